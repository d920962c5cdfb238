import math
import tracemalloc

import numpy as np
import pytest
from metric_pictures import noisy, scene, smeared, speckle
from skimage import metrics as skimage

from imrestore import csim, fsim, ms_ssim, mse, psnr, ssim
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.threads import thread_budget
from imrestore.metrics.boxes import Box
from imrestore.metrics.differences import differences
from imrestore.metrics.pair import Pair
from imrestore.metrics.ssim import local_ssim, locate, structure
from imrestore.metrics.table import METRICS

PERFECT = {psnr: math.inf, mse: 0, csim: 0, ssim: 1, ms_ssim: 1, fsim: 1}


def wang(reference, test, data_range=255, **options):
    return skimage.structural_similarity(
        reference.astype(float),
        test.astype(float),
        channel_axis=2,
        data_range=data_range,
        gaussian_weights=True,
        use_sample_covariance=False,
        **options,
    )


def pair_of(reference, test, **options):
    return Pair(*map(Picture.from_samples, (reference, test)), **options)


def plain_csim(error, k1=0.25, k2=1):
    variance = error.var(axis=0, ddof=1) if len(error) > 1 else 0
    return np.mean(k1 * error.mean(axis=0) ** 2 + k2 * variance)


@pytest.mark.parametrize("shape", [(11, 11, 1), (12, 75, 3), (135, 530, 3), (300, 13, 5)])
@pytest.mark.parametrize("damage", [noisy, smeared, np.invert])
def test_scores_equal_scikit_image(shape, damage):
    reference = scene(*shape)
    test = damage(reference)
    assert ssim(reference, test) == pytest.approx(wang(reference, test), abs=1e-5)
    assert psnr(reference, test) == pytest.approx(skimage.peak_signal_noise_ratio(reference, test))
    assert mse(reference, test) == pytest.approx(skimage.mean_squared_error(reference, test))


def test_ssim_of_flat_areas_survives_single_precision():
    for level in range(255, 0, -23):
        for step in (1, 9, 21, 30, 31, 60, 150):
            reference, test = np.full((2, 16, 16, 1), level, np.uint8)
            test[:] = abs(level - step)
            assert ssim(reference, test) == pytest.approx(wang(reference, test), abs=1e-5)


def test_ssim_of_bright_opposed_ripples_survives_single_precision():
    for amplitude in (2, 4, 7):
        ripple = amplitude * (-1) ** np.indices((16, 16, 1)).sum(axis=0)
        for level in range(230, 249, 3):
            reference, test = np.uint8([level + ripple, level - ripple])
            assert ssim(reference, test) == pytest.approx(wang(reference, test), abs=1e-5)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset", "data_range"),
    [("u2", 257, 0, None), (">u2", 16, 0, 4095), ("f4", 1 / 255, 0, None), ("f8", 1, 1e4, 255)],
)
def test_ssim_at_other_depths(dtype, gain, offset, data_range):
    reference, test = (
        (image * float(gain) + offset).astype(dtype) for image in (scene(), noisy(scene()))
    )
    expected = wang(reference, test, data_range or round(255 * gain))
    assert ssim(reference, test, data_range=data_range) == pytest.approx(expected, abs=1e-5)


# From pytorch-msssim 1.0.0 (ms_ssim) and piq 0.8.0 (fsim, chromatic for RGB), in float64 with
# data_range=255. piq's multi_scale_ssim gives the same MS-SSIM within 1e-6.
@pytest.mark.parametrize(
    ("shape", "damage", "expected_ms_ssim", "expected_fsim"),
    [
        ((192, 256, 1), noisy, 0.981731, 0.903295),
        ((192, 256, 1), smeared, 0.970062, 0.919927),
        ((192, 256, 3), noisy, 0.980369, 0.929303),
        ((192, 256, 3), smeared, 0.969902, 0.899746),
        ((512, 544, 1), smeared, 0.974167, 0.964409),
    ],
)
def test_ms_ssim_and_fsim_equal_independent_values(shape, damage, expected_ms_ssim, expected_fsim):
    reference = scene(*shape)
    assert ms_ssim(reference, damage(reference)) == pytest.approx(expected_ms_ssim, abs=1e-5)
    assert fsim(reference, damage(reference)) == pytest.approx(expected_fsim, abs=1e-5)


def test_fsim_of_odd_sides_equals_piq():
    reference = scene(201, 233)
    assert fsim(reference, noisy(reference)) == pytest.approx(0.929005, abs=1e-5)


def test_csim_follows_its_formula():
    reference = scene(140, 600)
    test = noisy(reference * [1, 0.9, 1] + 5)
    error = (test - reference.astype(float)).reshape(-1, 3)
    assert csim(reference, test) == pytest.approx(plain_csim(error))
    assert csim(reference, test, k1=2, k2=0.5) == pytest.approx(plain_csim(error, 2, 0.5))
    assert csim(reference / 255, test / 255) == pytest.approx(plain_csim(error))


def test_csim_forgives_a_change_of_level():
    assert csim(np.full((9, 9), 10, np.uint8), np.full((9, 9), 14, np.uint8)) == 4


@pytest.mark.parametrize(("shape", "side"), [((17, 25), 8), ((150, 560), 45), ((9, 9), 64)])
def test_block_csim_weighs_each_block_by_its_pixels(shape, side):
    reference = scene(*shape)
    test = smeared(reference)
    error = test - reference.astype(float)
    blocks = [error[box.slices].reshape(-1, 3) for box in Box(0, 0, *shape[::-1]).cut(side, side)]
    expected = np.average([plain_csim(block) for block in blocks], weights=[*map(len, blocks)])
    assert csim(reference, test, block=side) == pytest.approx(expected)


def test_ignored_pixels_count_in_no_mean():
    reference = scene(150, 600)
    test = noisy(reference)
    box = Box(490, 120, 60, 20)
    pair = pair_of(reference, test, ignore=[box])
    kept = np.ones((150, 600), bool)
    kept[box.slices] = False
    _, similarity = wang(reference, np.where(kept[..., None], test, reference), full=True)
    expected = similarity[5:-5, 5:-5][kept[5:-5, 5:-5]].mean()
    assert structure(pair).ssim.mean() == pytest.approx(expected, abs=1e-6)
    error = (test - reference.astype(float))[kept]
    assert METRICS["csim"].measure(pair, k1=0.25, k2=1, block=600) == pytest.approx(
        plain_csim(error)
    )


@pytest.mark.parametrize("corner", [(0, 0), (124, 508), (123, 0), (60, 510)])
def test_local_ssim_is_the_worst_square_of_the_map(corner):
    reference = scene(130, 514)
    test = noisy(reference, 8)
    test[corner[0] : corner[0] + 7, corner[1] : corner[1] + 7] = 0
    _, similarity = wang(reference, test, full=True)
    pair = pair_of(reference, test)
    value, region = local_ssim(pair), locate(pair)
    squares = [
        similarity[y : y + 16, x : x + 16] for y in range(0, 122, 8) for x in range(0, 506, 8)
    ]
    assert value == pytest.approx(min(square.mean() for square in squares), abs=1e-5)
    assert similarity[region.slices].mean() == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 2), (10, 10)])
def test_a_side_shorter_than_the_window_is_mirrored(shape):
    reference = scene(*shape)
    test = noisy(reference)
    margins = [(5, 5) if side < 11 else (0, 0) for side in shape] + [(0, 0)]
    mirrored = [np.pad(image, margins, mode="symmetric") for image in (reference, test)]
    assert ssim(reference, test) == pytest.approx(wang(*mirrored), abs=1e-5)
    assert 0 < ms_ssim(reference, test) < 1
    assert 0 < fsim(reference, test) < 1


@pytest.mark.parametrize("metric", PERFECT)
@pytest.mark.parametrize("image", [scene(), np.zeros((1, 1)), np.ones((20, 20), bool)])
def test_identical_images_get_the_perfect_score(metric, image):
    assert metric(image, image) == PERFECT[metric]


@pytest.mark.parametrize("metric", PERFECT)
def test_scores_do_not_depend_on_the_threads(metric):
    reference = scene(140, 530, 1)
    with thread_budget(1):
        alone = metric(reference, noisy(reference))
    with thread_budget(3):
        assert metric(reference, noisy(reference)) == alone


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.finfo(float).max])
def test_missing_values_match_only_themselves(missing):
    reference = speckle((10, 10), 0)
    test = reference.copy()
    reference[3, 4] = missing
    assert psnr(reference, test, data_range=1) == pytest.approx(20)
    assert -1 < ssim(reference, test, data_range=1) < 1
    assert psnr(reference, reference, data_range=1) == math.inf


def test_floats_far_outside_the_assumed_range_get_a_warning():
    with pytest.warns(UserWarning, match="data_range"):
        psnr(scene() * 1.0, scene() + 1.0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: psnr(scene(), scene(49)), "shapes"),
        (lambda: ssim(np.zeros(5), np.zeros(5)), "no image"),
        (lambda: ssim(np.zeros((0, 5)), np.zeros((0, 5))), "no image"),
        (lambda: ssim(scene() * 1j, scene()), "no image"),
        (lambda: psnr(scene().astype(int), scene()), "data_range"),
        (lambda: psnr(scene(), scene(), data_range=0), "data range"),
        (lambda: psnr(scene(), scene(), data_range=math.nan), "data range"),
        (lambda: csim(scene(), scene(), k1=-1), "k1"),
        (lambda: csim(scene(), scene(), block=1), "block"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_memory_does_not_follow_the_image():
    reference = np.broadcast_to(np.uint8(7), (3000, 3000))
    test = reference.copy()
    test[::1000, ::1000] = 9
    pair = pair_of(reference, test)
    tracemalloc.start()
    with thread_budget(1):
        differences(pair), structure(pair), structure(pair, 16)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < test.size
