import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from imrestore.core import imageops


def flags(share, shape=(40, 50)):
    return np.random.default_rng(0).random(shape) < share


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (20, 31, 3)])
def test_box_means_are_scipys(shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    expected = ndimage.uniform_filter(image, 5, axes=(0, 1))
    assert np.allclose(imageops.box_mean(image, 5), expected, atol=1e-6)


@pytest.mark.parametrize("radius", [0, 1, 2, 5, 60])
def test_dilation_and_erosion_are_by_squares(radius):
    mask = flags(0.004)
    expected = ndimage.maximum_filter(mask, 2 * radius + 1, mode="constant")
    assert (imageops.dilate(mask, radius) == expected).all()
    assert (imageops.erode(~mask, radius) == ~expected).all()


@pytest.mark.parametrize("side", [1, 2, 3, 4, 45])
def test_opening_is_by_a_square(side):
    expected = ndimage.binary_opening(flags(0.85), np.ones((side, side)))
    assert (imageops.opening(flags(0.85), side) == expected).all()


def test_box_sums_stay_right_when_the_running_total_wraps():
    mask = flags(0.9, (6, 30_000))
    expected = sliding_window_view(mask, (5, 5)).sum(axis=(2, 3))
    assert (imageops.box_sums(mask, 5) == expected).all()


@pytest.mark.parametrize("channels", [(), (2,)])
def test_a_pyramid_fill_continues_a_ramp_and_reads_no_hole(channels):
    ramp = np.indices((41, 50, *channels), np.float32)[1]
    known = np.ones(ramp.shape, bool)
    known[12:29, 15:33] = False
    filled = imageops.pyramid_fill(np.where(known, ramp, np.nan), known)
    assert (filled[known] == ramp[known]).all()
    assert np.abs(filled - ramp).max() < 1


@pytest.mark.parametrize("channels", [1, 3])
def test_few_holes_are_filled_as_many_are(monkeypatch, channels):
    image = np.random.default_rng(1).random((40, 50, channels), np.float32)
    known = flags(0.96)[..., None]
    quick = imageops.pyramid_fill(image, known)
    monkeypatch.setattr(imageops, "FEW_HOLES", 0)
    np.testing.assert_allclose(quick, imageops.pyramid_fill(image, known), atol=1e-5)
