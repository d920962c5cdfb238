import numpy as np
import pytest
from patch_scenes import SAMPLES, noisy, page, photo, psnr, to_bytes
from PIL import Image
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.estimation.marks import detection
from imrestore.estimation.marks.detection import detect_marks
from imrestore.estimation.marks.tramlines import tramlines
from imrestore.priors.veils import show_through

CLEAN = data.astronaut()[:256, 100:356].astype(np.float32)
DUSTY = np.asarray(Image.open(SAMPLES.parent / "astronaut-dusty.png"))
SPOILT = np.abs(DUSTY - CLEAN).mean(axis=2) > 40


def has_marks(image):
    found = detection.damage(detection.screen(image))
    return bool(found and found[1])


@pytest.mark.parametrize(
    "convert",
    [
        lambda image: image,
        lambda image: image.astype(np.uint16) * 257,
        lambda image: image.mean(axis=2, keepdims=True) / 255,
    ],
    ids=["colour", "16-bit", "grey floats"],
)
def test_marks_are_found_and_the_rest_keeps_its_bits(convert):
    scan, clean = convert(DUSTY), convert(to_bytes(CLEAN))
    done = imrestore.restore(scan, {"command": "inpaint", "detect": True, "preset": "fast"})
    assert done.holes[SPOILT].mean() > 0.48  # Those in the hair and by the eye are missed.
    assert done.estimates["marks"] > 35
    assert np.array_equal(done.image[~done.holes], scan[~done.holes])
    assert imrestore.psnr(clean, done.image) > imrestore.psnr(clean, scan) + 2.6


def test_a_fine_scan_s_wide_marks_are_found():
    side = 6 * len(DUSTY)
    scan = np.asarray(Image.fromarray(DUSTY).resize((side, side), Image.Resampling.BICUBIC))
    assert detect_marks(scan.astype(np.float32))[3::6, 3::6][SPOILT].mean() > 0.3


def starry():
    random, light = np.random.default_rng(0), np.zeros((160, 160, 3), np.float32)
    light[tuple(random.integers(0, 160, (2, 120)))] = 80 * (1 + random.pareto(1.5, (120, 1)))
    return noisy(ndimage.gaussian_filter(light, (0.9, 0.9, 0)) + 15, 2).clip(0, 255)


@pytest.mark.parametrize(
    "image",
    [CLEAN, photo("chelsea", 226, "RGB", (0, 0)), noisy(CLEAN, 8), page(), starry()],
    ids=["eyes", "whiskers", "grain", "print", "stars"],
)
def test_what_belongs_to_the_picture_stays(image):
    assert detect_marks(image).mean() < 0.001
    assert not has_marks(image)


@pytest.mark.parametrize(("reach", "is_dust"), [(470, True), (200, False)])
def test_specks_that_crowd_are_not_surely_dust(reach, is_dust):
    image = np.full((480, 480, 1), 90, np.float32)
    for top, left in np.random.default_rng(0).integers(5, reach, (60, 2)):
        image[top : top + 3, left : left + 4] = 240
    assert has_marks(noisy(ndimage.gaussian_filter(image, 0.6), 1)) == is_dust


@pytest.mark.parametrize(("tone", "width", "slope"), [(15, 2, 0), (15, 3, 0.012), (250, 6, 0)])
@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2)])
def test_a_scratch_from_edge_to_edge_is_found_whole(tone, width, slope, axes):
    rows, columns = np.indices(CLEAN.shape[:2])
    cover = np.clip(width / 2 + 0.5 - np.abs(columns - 120 - slope * rows), 0, 1)[..., None]
    scan = (CLEAN + 0.8 * cover * (tone - CLEAN)).astype(np.float32).transpose(axes)
    marks = detect_marks(scan).transpose(axes[:2])
    assert marks[cover[..., 0] > 0.3].all()
    assert marks.mean() < (width + 4) / len(marks)


def wire():
    sky = noisy(np.full((200, 200, 1), 190), 2)
    sky[80:82] = 30
    return sky


def ruled():
    paper = CLEAN.copy()
    paper[::24] = 255
    return paper


@pytest.mark.parametrize(
    "image", [wire(), ruled(), data.page()[..., None], data.brick()[..., None]]
)
def test_the_scene_s_own_lines_are_no_tramlines(image):
    assert not tramlines(image.astype(np.float32), 1).any()


def test_sensitivity_moves_the_balance():
    scan = DUSTY.astype(np.float32)
    low, usual, high = (detect_marks(scan, sensitivity=s).sum() for s in (0.4, 1, 2.5))
    assert low < usual < high
    assert has_marks(scan)


def test_infrared_is_the_better_evidence():
    faint = np.zeros(SPOILT.shape, bool)
    faint[100:104, 30:34] = faint[200, 50:150] = True
    infrared = noisy((200 + 0.1 * CLEAN[..., 0]) * np.where(faint, 0.7, 1), 1)
    marks = detect_marks(CLEAN, infrared=infrared)
    assert marks[faint].all()
    assert not marks[~ndimage.maximum_filter(faint, 7)].any()


def test_the_infrared_of_silver_film_is_not_trusted():
    scan = DUSTY.astype(np.float32)
    assert np.array_equal(detect_marks(scan, infrared=scan.mean(axis=2)), detect_marks(scan))


def test_mends_in_a_grainy_scan_are_grainy():
    scan = to_bytes(noisy(np.full((128, 128, 1), 90), 8))
    scan[:, 60:65] = 250
    done = imrestore.restore(scan, {"command": "inpaint", "detect": True, "preset": "fast"})
    assert psnr(90, done.image[:, 60:65].mean()) > 40
    assert done.image[:, 60:65].std() == pytest.approx(8, rel=0.3)


def cracked(zoom):
    """Return a soft sepia print with a ragged crack that has a dark edge, and the crack."""
    random = np.random.default_rng(3)
    grey = ndimage.gaussian_filter(CLEAN.mean(axis=2), 0.8) * 0.6 + 40
    rows, columns = np.indices(grey.shape)
    middle = 190 + 0.15 * (np.arange(256) - 128) + random.normal(0, 0.7, 256).cumsum()
    half = 3 * np.exp(ndimage.gaussian_filter(random.normal(0, 1.1, 256), 2))
    cover = np.clip(half[rows] + 0.5 - np.abs(columns - middle[rows]), 0, 1)
    scan = grey * (1 - 0.35 * np.roll(cover, 2, 1))
    scan += cover * (235 - scan)
    sepia = [each[..., None] + np.array([12, 0, -20]) for each in (scan, grey)]
    large = (ndimage.zoom(each, (zoom, zoom, 1), order=1) for each in (*sepia, cover[..., None]))
    scan, truth, cover = large
    return to_bytes(noisy(scan, 3)), truth, cover[..., 0] > 0.5


@pytest.mark.parametrize("zoom", [1, 4])
def test_auto_mends_a_crack_at_any_size_and_leaves_no_scar(zoom):
    scan, truth, crack = cracked(zoom)
    mended = imrestore.auto(scan, skip=["noise", "blur", "fading"], preset="fast")
    around = ndimage.binary_dilation(crack, iterations=3 * zoom)
    assert psnr(truth[around], mended[around]) > psnr(truth[around], scan[around]) + 11
    assert np.mean(mended[~around] != scan[~around]) < 0.01


def test_a_stain_keeps_the_detail_that_shows_through():
    truth = ndimage.gaussian_filter(noisy(np.full((64, 64, 1), 150), 30), 0.6).astype(np.float32)
    distance = np.hypot(*(np.indices((64, 64)) - 32))
    stain, scan = distance < 14, truth - 50 * np.exp(-((distance[..., None] / 8) ** 2))
    filled = np.where(stain[..., None], np.float32(150), truth)
    before = psnr(truth, filled)
    show_through(filled, lambda window: scan[window], stain)
    assert psnr(truth, filled) > before + 2
    assert np.array_equal(filled[~stain], truth[~stain])


@pytest.mark.parametrize("tone", [20, 240])
def test_a_scratch_that_is_half_clear_is_mended_by_what_shows_through(tone):
    truth = to_bytes(data.gravel()[:128, :128, None] * np.array([1, 0.9, 0.7]))
    scratch = np.zeros((128, 128), bool)
    scratch[60:66] = True
    scan = np.where(scratch[..., None], (truth + np.float32(tone)) / 2, truth)
    filled = imrestore.inpaint(to_bytes(scan), scratch, preset="fast").astype(np.float32)
    before = psnr(truth, filled)
    show_through(filled, lambda window: scan[window], scratch)
    assert psnr(truth, filled) > before + 2


def old_print():
    return noisy(CLEAN.mean(axis=2, keepdims=True) * 0.7 + 30, 2)


def test_a_crease_s_fine_crumbs_go():
    random, truth = np.random.default_rng(0), old_print()
    away = np.abs(np.arange(256) - 170)[:, None]
    crumbs = ndimage.gaussian_filter(random.normal(0, 1, (256, 256)), (1.6, 0.4))
    cover = np.clip(crumbs / crumbs.std() - 0.4 - away / 14 + 2 * (away < 2), 0, 1)[..., None]
    scan = to_bytes(truth + cover * (250 - truth))
    mended = imrestore.inpaint(scan, detect=True, preset="fast")
    assert psnr(truth, mended) > psnr(truth, scan) + 9


@pytest.mark.parametrize(("dark", "is_doubted"), [(2, True), (30, False)])
def test_the_odd_dark_line_among_light_cracks_is_the_picture_s_own(dark, is_doubted):
    image, odds = np.full((96, 96, 1), 120, np.float32), np.full((96, 96), -5, np.float32)
    image[20:22], odds[20:22] = 240, 6
    image[22], odds[22] = 60, 1  # The crack's own edge.
    image[60:62, : 2 * dark], odds[60:62, : 2 * dark] = 20, 3.5
    detection._doubt_other_shade(odds, image, 1, 1)
    assert (odds[60, 0] < 0) == is_doubted
    assert odds[20:23].min() == 1


def test_an_edge_carries_across_a_wide_crack():
    truth = np.where(np.add.outer(np.arange(128), np.arange(128) // 3) > 80, 200, 60).astype("u1")
    hole = np.broadcast_to(np.abs(np.arange(128) - 64) < 15, truth.shape)
    filled = imrestore.inpaint(truth, hole, preset="fast", parameters={"texture": False})
    assert np.mean(np.abs(filled[hole] - 1.0 * truth[hole]) > 30) < 0.06
