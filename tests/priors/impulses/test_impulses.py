import numpy as np
import pytest
from patch_scenes import noisy, page, photo, psnr, solve, struck
from scipy import ndimage

from imrestore.core.threads import thread_budget
from imrestore.estimation.impulses.screening import Rates, has_impulses
from imrestore.priors.patches.groups import Search
from imrestore.solvers.default.patches import impulse, posterior

SCENES = {
    "photo": photo,
    "clipped": lambda: np.clip(np.rint((photo() - 128) * 2.2 + 128), 0, 255),
    "page": page,
    "bilevel": lambda: page(antialiased=False),
}


def median(image):
    return ndimage.median_filter(image, (3, 3, 1))


@pytest.mark.parametrize("scene", SCENES)
def test_a_clean_picture_is_left_alone(scene):
    image = SCENES[scene]()
    assert np.mean(solve("impulse", image).image != image) < 0.002


@pytest.mark.parametrize(("kind", "rate"), [("salt-pepper", 0.05), ("random", 0.1), ("mixed", 0.3)])
@pytest.mark.parametrize("scene", SCENES)
def test_every_scene_ends_better_than_under_a_median(scene, kind, rate):
    image = SCENES[scene]()
    damaged = struck(image, rate, kind)
    assert psnr(image, solve("impulse", damaged).image) > psnr(image, median(damaged)) + 1


@pytest.mark.parametrize(
    ("kind", "rate", "gain"),
    [("salt-pepper", 0.01, 12), ("salt-pepper", 0.9, 12), ("random", 0.6, 5), ("mixed", 0.4, 6)],
)
def test_the_kind_and_density_are_found(kind, rate, gain):
    image = photo("camera", 128).clip(1, 254)
    damaged = struck(image, rate, kind)
    found = solve("impulse", damaged)
    assert found.estimates == {"noise": kind, "density": pytest.approx(rate, rel=0.2)}
    assert psnr(image, found.image) > psnr(image, median(damaged)) + gain


@pytest.mark.parametrize("kind", ["salt-pepper", "random"])
@pytest.mark.parametrize("whole_pixels", [False, True])
def test_colour_impulses_in_one_channel_or_in_all(kind, whole_pixels):
    image = photo(size=64, mode="RGB")
    damaged = struck(image, 0.2, kind, whole_pixels)
    assert psnr(image, solve("impulse", damaged).image) > psnr(image, median(damaged)) + 4


def test_impulses_on_top_of_gaussian_noise():
    grainy = np.clip(np.rint(noisy(photo(), 8)), 0, 255)
    damaged = struck(grainy, 0.2, "random")
    found = solve("impulse", damaged).image
    assert psnr(grainy, found) > psnr(grainy, median(damaged)) + 4
    assert np.mean((found != grainy)[damaged == grainy]) < 0.1


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_hot_pixels_go_and_little_else_changes(scale):
    image = photo("camera", 128) * np.float32(scale / 2)
    damaged, hot = image.copy(), np.s_[9::17, 7::19]
    damaged[hot] = np.linspace(200, 255, 49).reshape(7, 7, 1)
    found = solve("impulse", damaged, bounded=False).image
    assert np.abs(found - image)[hot].mean() < np.abs(median(damaged) - image)[hot].mean()
    assert (found < ndimage.maximum_filter(image, 3) + scale)[hot].all()
    assert np.count_nonzero(found != damaged) <= 49 + 8


@pytest.mark.parametrize("kind", ["salt-pepper", "random"])
def test_thin_lines_survive(kind):
    image = photo("camera", 128) / 2 + 100
    lines = np.eye(128, dtype=bool)
    lines[0] = lines[:, 90] = True
    image[lines] = 0
    found = solve("impulse", struck(image, 0.1, kind)).image
    assert np.mean(found[lines] < 40) > 0.9


def test_a_named_kind_is_the_only_one_removed():
    damaged = struck(photo(), 0.2, "mixed")
    found = solve("impulse", damaged, noise="salt-pepper").image
    between = (damaged > 0) & (damaged < 255)
    assert (found[between] == damaged[between]).all()
    assert np.mean((found != damaged)[~between & (damaged != photo())]) > 0.9


@pytest.mark.parametrize(
    ("kind", "rate"), [("salt-pepper", 0.3), ("salt-pepper", 0.5), ("random", 0.3)]
)
def test_dense_impulses_on_a_page_are_noticed(kind, rate):
    sheet = np.tile(page(), (3, 2, 1))
    assert has_impulses(struck(sheet, rate, kind), True)
    assert not has_impulses(sheet, True)


def test_dense_impulses_on_a_dull_picture_are_no_cosmic_rays():
    image = np.rint(photo("camera", 80) / 7 + 80)
    assert psnr(image, solve("impulse", struck(image, 0.2, "salt-pepper")).image) > 40


def test_a_few_suspects_get_the_verdict_that_the_whole_picture_would_give(monkeypatch):
    image = photo(size=128, mode="RGB")
    damaged = image.copy()
    damaged[20::30, 20::30, 1] = (image[20::30, 20::30, 1] + 128) % 256
    judged = damaged != image
    judged[35::30, 35::30, 0] = True
    none = np.zeros_like(judged)
    data = posterior.Observation(damaged, none, none, none, 0 * image, 256, Rates(0, 0, 1e-4))
    for reach in (posterior.SQUARE_REACH, 1000):
        monkeypatch.setattr(posterior, "SQUARE_REACH", reach)
        found, hits = posterior.judge(data, damaged, judged, Search(7, 48, 32, 5), 5)
        assert (hits == (damaged != image)).all()
        assert np.abs(found - image)[hits].mean() < 3


def test_a_large_picture_is_mended_alike_by_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(impulse, "LARGE", 0)
    image = photo(size=72, mode="RGB")
    damaged, results = struck(image, 0.1, "mixed"), []
    for count in (1, 3):
        with thread_budget(count):
            results.append(solve("impulse", damaged, tile=64))
    assert (results[0].image == results[1].image).all()
    assert results[0].estimates == results[1].estimates
    assert psnr(image, results[0].image) > 37


@pytest.mark.parametrize("speck", [(130, 130, 130), (0, 130, 0)])
def test_specks_beside_the_lines_of_a_plain_wall_are_not_print(speck):
    random = np.random.default_rng(0)
    wall = np.rint(random.normal(120, 1, (160, 160, 3))).astype(np.float32)
    wall[:, 20::40], wall[136:] = 30, wall[136:] - 90
    rows, columns = np.mgrid[10:160:15, 4:160:20].reshape(2, -1)
    damaged = wall.copy()
    for down, across in np.ndindex(2, 2):
        damaged[rows + down, columns + across] += speck
    left = np.abs(solve("impulse", damaged).image - wall).max(axis=2)
    assert np.mean(left[rows, columns] < 20) > 0.95
