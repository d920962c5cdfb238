import numpy as np
import pytest
from patch_scenes import jpeg, noisy, photo, solve, struck
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from imrestore.estimation.impulses.screening import has_impulses

SPOTS = tuple(
    np.mgrid[8:128:22, 8:128:22].reshape(2, -1) + np.random.default_rng(0).integers(-4, 5, 36)
)


def dim_photo():
    return np.rint(photo("astronaut", 128, "RGB") * 0.6)


def specked(image, kind):
    hot = np.zeros_like(image)
    if kind == "demosaiced":
        hot[(*SPOTS, np.arange(36) % 3)] = 200
        hot = ndimage.convolve(hot, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5])[..., None])
    else:
        hot[SPOTS] = 255
        hot = ndimage.maximum_filter(hot, (2, 2, 1)) if kind == "cluster" else hot
    return np.minimum(image + hot, 255)


def sky(psf=1.5):
    random, light = np.random.default_rng(3), np.zeros((128, 128, 1))
    light[(*random.integers(6, 122, (2, 20)), 0)] = np.geomspace(1e3, 5e5, 20)
    light = ndimage.gaussian_filter(light, (psf, psf, 0)) + 200
    return light, random.poisson(light).astype(np.float32)


def small_print(size):
    sheet = Image.new("L", (240, 130), 255)
    pen = ImageDraw.Draw(sheet)
    pen.fontmode = "1"
    text = "It is in. Mix i.e. j: 3.14; fin... etc.\n" * 4 + "Index . . . . . . . 12 .......... 3"
    pen.text((16, 16), text, 0, ImageFont.load_default(size))
    return np.atleast_3d(sheet).astype(np.float32)


@pytest.mark.parametrize("quality", [None, 92])
@pytest.mark.parametrize("kind", ["white", "cluster", "demosaiced"])
def test_specks_go_and_the_rest_stays(kind, quality):
    clean = dim_photo()
    damaged = jpeg(specked(clean, kind), quality) if quality else specked(clean, kind)
    mended = solve("impulse", damaged).image
    left = ndimage.maximum_filter(np.abs(mended - clean).max(axis=2), 3)[SPOTS]
    assert np.mean(left < 40) > (0.75 if quality else 0.9)
    near = ndimage.maximum_filter((specked(clean, kind) != clean).any(axis=2), 7)
    assert (mended != damaged)[~near].mean() < 0.001


def test_dead_clusters_go():
    clean = dim_photo() + 100
    mended = solve("impulse", 255 - specked(255 - clean, "cluster")).image
    assert np.mean(np.abs(mended - clean)[SPOTS] < 40) > 0.9


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee"])
def test_glints_stay(name):
    image = photo(name, 256, "RGB", (0, 0))
    assert (solve("impulse", image).image != image).any(axis=2).mean() < 0.0005


@pytest.mark.parametrize("psf", [0.9, 2])
def test_cosmic_rays_go_and_stars_keep_their_light(psf):
    light, frame = sky(psf)
    hits = np.zeros(frame.shape, bool)
    hits[SPOTS[0][::4], SPOTS[1][::4]] = True
    for width in range(3):
        hits[np.arange(20, 50), np.arange(30) // 2 + 60 + width] = True
    scale = np.float32(255 / frame.max())
    damaged = (frame + 1500 * hits).astype(np.float32) * scale
    found = solve("impulse", damaged, bounded=False)
    assert found.estimates["noise"] == "cosmic-rays"
    assert np.mean((np.abs(found.image / scale - light) < 6 * np.sqrt(light))[hits]) > 0.9
    away = ~ndimage.maximum_filter(hits, 5)
    assert (found.image != damaged)[away].mean() < 0.001
    stars = away & (light > 300)
    assert found.image[stars].sum() == pytest.approx(damaged[stars].sum(), rel=1e-3)
    assert has_impulses(damaged, False)
    assert not has_impulses(frame * scale, False)


def test_the_stars_of_a_photograph_stay():
    random, light = np.random.default_rng(0), np.zeros((128, 128, 3), np.float32)
    light[tuple(random.integers(0, 128, (2, 80)))] = random.uniform(150, 900, (80, 1))
    night = np.rint(noisy(ndimage.gaussian_filter(light, (0.8, 0.8, 0)) + 20, 2)).clip(0, 255)
    assert np.array_equal(solve("impulse", night).image, night)
    assert not has_impulses(night, True)


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("size", [8, 10, 12])
def test_small_print_keeps_its_dots(size, inverted):
    page = 255 - small_print(size) if inverted else small_print(size)
    assert np.array_equal(solve("impulse", page).image, page)
    assert not has_impulses(page, True)


def test_a_speckled_page_loses_its_specks_and_keeps_its_dots():
    page = small_print(12)
    labels, _ = ndimage.label(page[..., 0] == 0, np.ones((3, 3)))
    dots = np.bincount(labels.ravel())[labels] <= 2
    damaged = struck(page, 0.004, "salt-pepper")
    mended = solve("impulse", damaged).image
    assert np.mean(mended[dots] < 128) > 0.85
    assert (mended[-25:] > 200).all()


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lambda image: image, False),
        (lambda image: np.rint(noisy(image, 15)).clip(0, 255), False),
        (lambda image: np.rint(noisy(image, 50)).clip(0, 255), False),
        (lambda image: jpeg(image, 20), False),
        (lambda image: struck(image, 0.01, "salt-pepper"), True),
        (lambda image: struck(image, 0.7, "salt-pepper"), True),
        (lambda image: struck(image, 0.2, "random"), True),
        (lambda image: specked(image, "demosaiced"), True),
    ],
)
def test_screening_tells_impulses_from_other_damage(damage, expected):
    assert has_impulses(damage(dim_photo()), True) == expected


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 40, 3), (9, 9, 2), (20, 17, 5)])
def test_any_shape_is_taken(shape):
    image = noisy(np.full(shape, 20), 1)
    image[0, 0] = 255
    assert np.isfinite(solve("impulse", image, bounded=False).image).all()
    assert has_impulses(image, False) in (False, True)
