import numpy as np
import pytest
from patch_scenes import fill, noisy, photo, psnr
from scipy import ndimage

from imrestore.core.threads import thread_budget
from imrestore.priors.patches.contours import continue_contours
from imrestore.solvers.default.patches.wide_holes import find_wide

Y, X = np.mgrid[:160, :160]


def disc(radius, row=80, column=80):
    return np.hypot(Y - row, X - column) < radius


def beyond(distance):
    """The coverage of an antialiased edge."""
    return np.clip(distance + 0.5, 0, 1)[..., None]


def test_discs_are_wide_and_small_blocks_and_scratches_are_not():
    scratch, block = abs(Y - X) < 3, (Y // 16 == 1) & (X // 16 == 7)
    assert find_wide(scratch | block, 1) is None
    wide = find_wide(scratch | block | disc(12), 1)
    assert wide[disc(12)].all()
    assert not wide[~disc(24)].any()


@pytest.mark.parametrize("radius", [12, 20, 32])
def test_a_hole_in_texture_keeps_its_contrast(radius):
    image = ndimage.gaussian_filter(noisy(np.full((160, 160, 1), 120), 80), 1.2)
    inner = fill(image, disc(radius))[disc(radius - 4)]
    assert inner.std() == pytest.approx(image.std(), rel=0.25)


@pytest.mark.parametrize("corner", [50, 0])
def test_a_pattern_goes_on_in_step(corner):
    clean = (128 + 60 * np.sin(X / 2 + Y / 5))[..., None] * [1, 0.8, 0.5]
    image, holes = noisy(clean, 4), np.zeros((160, 160), bool)
    holes[corner : corner + 60, corner : corner + 60] = True
    found = fill(image, holes)
    assert psnr(clean[holes], found[holes]) > 28
    assert (found[~holes] == image[~holes]).all()


@pytest.mark.parametrize("degrees", [0, 27, 64, 118])
def test_a_wire_and_an_edge_cross_a_hole_straight(degrees):
    turned = (X - 77 + 1j * (Y - 83)) * np.exp(1j * np.radians(degrees))
    clean = 90 + 80 * beyond(turned.imag - 0.4 * turned.real - 12)
    clean += (230 - clean) * beyond(1.5 - abs(turned.real))
    assert psnr(clean[disc(40)], fill(noisy(clean, 2), disc(40))[disc(40)]) > 28


def test_a_round_outline_stays_round():
    clean = 60 + 120 * beyond(np.hypot(Y - 150, X - 70) - 75)
    assert psnr(clean[disc(26)], fill(noisy(clean, 2), disc(26))[disc(26)]) > 26


def test_a_line_that_leaves_the_picture_inside_the_hole_goes_on():
    clean = 200 - 150 * beyond(2 - abs(X - 60 - Y / 4))
    assert psnr(clean[Y < 50], fill(noisy(clean, 2), Y < 50)[Y < 50]) > 28


def test_no_edge_is_seen_in_noise():
    image = ndimage.gaussian_filter(noisy(np.full((160, 160, 1), 120), 80), 1)
    assert not continue_contours(image, ~disc(30), disc(30)).weights.any()


def test_a_gradient_of_light_shows_no_seam():
    clean = (40 + 0.7 * X + 0.4 * Y)[..., None]
    error = fill(noisy(clean, 1), disc(36)) - clean
    assert abs(ndimage.gaussian_filter(error, 2)).max() < 3


def test_a_hole_that_leaves_only_a_sliver_is_still_filled():
    image = photo(size=150)
    for width in (2, 9):
        found = fill(image, X[:150, :150] >= width, tile=64, preset="fast")
        assert image[:, :width].min() <= found.min() <= found.max() <= image[:, :width].max()


def test_threads_do_not_change_the_texture():
    found = []
    for count in (1, 3):
        with thread_budget(count):
            found.append(fill(photo(size=160), disc(20)))
    assert (found[0] == found[1]).all()
