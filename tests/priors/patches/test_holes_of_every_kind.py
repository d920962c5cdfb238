import numpy as np
import pytest
from patch_scenes import fill, noisy, photo, psnr, solve
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

from imrestore.core.threads import thread_budget
from imrestore.operators.base import Mask
from imrestore.priors.patches import native


def holes_of(kind, size=96):
    y, x = np.mgrid[:size, :size]
    chance = np.random.default_rng(0).random((size, size))
    blocks = (y // 16 % 3 == 1) & (x // 16 % 3 == 1)
    return {
        "scattered": chance > 0.3,
        "sparse": chance > 0.1,
        "dust": chance < 0.02,
        "scratches": (abs(y - x - 9) < 3) | (abs(2 * y + x - 120) < 4),
        "dead lines": (y % 17 == 0) | (x % 23 == 0),
        "border": (y < 4) | (x > size - 4),
        "blocks": blocks,
        "mixture": blocks | (chance > 0.5),
    }[kind]


KINDS = ["scattered", "sparse", "dust", "scratches", "dead lines", "border", "blocks", "mixture"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_hole_ends_better_than_a_biharmonic_fill(kind):
    image, holes = photo("brick"), holes_of(kind)
    found = fill(image, holes)
    assert (found[~holes] == image[~holes]).all()
    smooth = inpaint_biharmonic(image[..., 0] * ~holes, holes)[..., None]
    assert psnr(image, found) > psnr(image, smooth) + 1


def test_channels_damaged_in_different_places_mend_each_other():
    image = photo(size=64, mode="RGB")
    holes = np.random.default_rng(0).random(image.shape) > 0.4
    apart = np.concatenate([fill(image[..., [c]], holes[..., c]) for c in range(3)], axis=2)
    assert psnr(image, fill(image, holes)) > psnr(image, apart) + 3


def test_the_work_follows_the_damage_not_the_image(monkeypatch):
    run, searched = native.run, []

    def counting(kernel, *arguments):
        if kernel == "block_matching":
            searched.append(arguments[7])
        run(kernel, *arguments)

    monkeypatch.setattr(native, "run", counting)
    counts = []
    for repeats in (2, 12):
        image = np.tile(photo(), (repeats, repeats, 1))
        holes = np.zeros(image.shape[:2], bool)
        holes[60:63, 60:90] = True
        searched.clear()
        fill(image, holes)
        counts.append(sum(searched))
    assert 0 < counts[0] == counts[1]


def test_dim_data_is_filled_as_well_as_bright():
    image, holes = photo(size=64), holes_of("scattered", 64)
    assert psnr(image, fill(image / 100, holes) * 100) > psnr(image, fill(image, holes)) - 0.2


def test_threads_do_not_change_the_result():
    image, holes, found = photo(), holes_of("mixture"), []
    for count in (1, 3):
        with thread_budget(count):
            found.append(fill(image, holes, preset="fast"))
    assert (found[0] == found[1]).all()


def test_each_preset_is_better_than_the_quicker_one():
    image, holes = photo("brick"), holes_of("scattered")
    scores = [psnr(image, fill(image, holes, preset=p)) for p in ("fast", "balanced", "best")]
    assert scores == sorted(scores)


@pytest.mark.parametrize("sigma", [0, 3, 10])
def test_grain_in_a_hole_is_as_strong_as_around_it_and_copies_no_edge(sigma):
    scene = np.full((96, 96, 1), 80, np.float32)
    scene[:, 60:] = 200
    image, holes = noisy(scene, sigma), np.zeros((96, 96), bool)
    holes[8:88, 40:50] = True
    plain, grainy = (fill(image, holes, grain=grain) for grain in (False, True))
    assert (grainy[~holes] == image[~holes]).all()
    assert plain[holes].std() <= 0.5 * sigma + 0.1
    assert grainy[holes].std() == pytest.approx(sigma, rel=0.3, abs=0.3)


@pytest.mark.parametrize("shape", [(1, 9, 1), (9, 1, 3), (3, 3, 5)])
def test_grain_fits_the_smallest_images(shape):
    image, holes = noisy(np.full(shape, 100), 5), np.zeros(shape[:2], bool)
    holes.flat[4] = True
    assert np.abs(fill(image, holes, grain=True) - 100).max() < 20


def test_the_history_shows_the_rounds_settling():
    image, known = photo(size=64), ~holes_of("scattered", 64)[..., None]
    solution = solve("inpaint", image * known, Mask(image.shape, known))
    changes = [record["change"] for record in solution.history]
    assert len(changes) == solution.iterations
    assert 0 < changes[-1] < changes[0] / 3


def grainy(scene, sigma, size, colour):
    noise = noisy(np.zeros(scene.shape), 1)
    noise = ndimage.gaussian_filter(noise if colour else noise[..., :1], (size, size, 0))
    return (scene + sigma * noise / noise.std()).astype(np.float32)


@pytest.mark.parametrize(("size", "colour"), [(0, True), (0.6, False), (1.2, False)])
def test_automatic_grain_has_the_strength_size_and_colour_of_the_scan(size, colour):
    y, x = np.mgrid[:160, :160]
    scene = (70 + x / 3 + 60 * (y > 120))[..., None] * np.float32([1, 0.9, 0.7])
    image, holes = grainy(scene, 6, size, colour), (x % 50 // 10 == 2) & (y > 8) & (y < 110)
    inner = ndimage.binary_erosion(holes)

    def statistics(picture):
        grain = picture - scene
        tint = (grain[..., 0] - grain[..., 2])[inner].std()
        return grain[inner].std(), np.diff(grain, axis=0)[inner[1:]].std(), tint

    found = fill(image, holes, grain="auto", preset="fast")
    assert statistics(found) == pytest.approx(statistics(image), rel=0.2, abs=0.5)


@pytest.mark.parametrize("name", ["astronaut", "camera", "chelsea", "coffee"])
def test_automatic_grain_adds_none_to_a_clean_photograph(name):
    image = photo(name, 256, "RGB", (0, 0))
    holes = np.zeros(image.shape[:2], bool)
    holes[50:54, 40:70] = True
    assert (fill(image, holes, grain="auto") == fill(image, holes)).all()


def test_grain_is_added_among_scattered_holes_too():
    image, holes = noisy(np.full((64, 64, 1), 100), 8), holes_of("scattered", 64)
    assert fill(image, holes, grain=True, preset="fast")[holes].std() == pytest.approx(8, rel=0.25)
