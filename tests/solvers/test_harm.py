"""What is not damage stays, light stays measured, and a result must explain its input."""

import numpy as np
import pytest
from patch_scenes import (
    blurred,
    camera_noise,
    jpeg,
    noisy,
    page,
    photo,
    psnr,
    shake,
    struck,
    to_bytes,
)
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.estimation.blur.psf import _without_margins, estimate_psf
from imrestore.estimation.drawings import is_plot
from imrestore.estimation.impulses.cosmic_rays import find_cosmic_rays
from imrestore.estimation.impulses.screening import has_impulses
from imrestore.estimation.noise.counts import fit_counts
from imrestore.estimation.noise.model import assess_noise
from imrestore.estimation.noise.patterns import column_steps, finest_tone, has_stripes, is_mosaic
from imrestore.operators import Blur, Downsample, Identity
from imrestore.operators.kernels import parse_kernel
from imrestore.priors.periodic import without_stripes
from imrestore.solvers.check import checked
from imrestore.solvers.default.noise_bias import match_light
from imrestore.solvers.default.patches import deblur

SCENE = photo("camera", 128, corner=(0, 40))
RANDOM = np.random.default_rng
pytestmark = pytest.mark.filterwarnings("ignore:.*held back")


def halftone(tones, pitch, angle=0.5):
    """Print at three times the size, and scan."""
    large = ndimage.zoom(tones[..., 0], 3, order=1, grid_mode=True, mode="nearest")
    y, x = np.indices(large.shape) * 2 * np.pi / (3 * pitch)
    turned = (x + 1j * y) * np.exp(1j * angle)
    screen = np.cos(turned.real) + np.cos(turned.imag)
    ink = large > 255 * screen.argsort(None).argsort().reshape(screen.shape) / screen.size
    return np.atleast_3d(Image.fromarray(to_bytes(255 * ink)).reduce(3)).astype(np.float32)


def sprite():
    places = np.zeros((64, 64), int)
    places[10:40, 14:50], places[20:23, 20:44] = 1, 2
    places[48:] = 2 + np.indices((16, 64)).sum(axis=0) % 2
    places[(4, 6, 30, 44), (9, 55, 5, 58)] = 4
    palette = [[70, 130, 220], [230, 190, 40], [30, 20, 20], [60, 170, 80], [255, 255, 255]]
    return np.float32(palette)[places]


def figures():
    sheet = Image.new("1", (200, 100), 1)
    ImageDraw.Draw(sheet).text((3, 3), "No. 1.25; 0.5 i.u. at 7.30 a.m., p. 4.1\n" * 7, 0)
    return 255 * np.atleast_3d(sheet).astype(np.float32)


def lawn():
    """Texture that is just like noise, under a clean sky."""
    field = np.linspace(210, 150, 192)[:, None, None] + np.zeros((192, 192, 3))
    field[96:] = camera_noise(np.full((96, 192, 3), (90, 120, 60), np.float32))
    return np.rint(field + noisy(0 * field, 0.3)).astype(np.float32)


def stars(flux, sky, width=1.3, step=24):
    light = np.zeros((144, 144))
    light[step // 2 :: step, step // 2 :: step] = flux
    return light, ndimage.gaussian_filter(light, width) + sky


UNDAMAGED = {
    "fine screentone": lambda: halftone(np.full((128, 128, 1), 170.0), 3.3),
    "coarse screentone": lambda: halftone(np.full((128, 128, 1), 90.0), 6.1, 0.8),
    "sprite": sprite,
    "figures": figures,
    "lawn": lawn,
}


@pytest.mark.parametrize("name", UNDAMAGED)
def test_what_only_looks_like_damage_is_not_found(name):
    image = UNDAMAGED[name]()
    assert assess_noise(image).kind == "none"
    assert not has_impulses(image, True)
    assert not has_stripes(image)


@pytest.mark.parametrize("rate", [0.01, 0.03])
@pytest.mark.parametrize("kind", ["salt-pepper", "random"])
def test_impulses_on_a_drawing_are_still_found(kind, rate):
    assert has_impulses(struck(page(), rate, kind), True)


def plot(data):
    sheet = np.full((200, 200, 3), 255, np.uint8)
    sheet[19:181, 19:181] = 0
    sheet[20:180, 20:180] = to_bytes(data + np.zeros((160, 160, 3)))
    return sheet


def retina():
    y, x = np.indices((160, 160)) - 80
    light = 0.6 + np.pad(SCENE, [(16, 16), (16, 16), (0, 0)], "reflect") / 640
    return to_bytes(noisy(light * [235, 100, 65], 0.5) * (np.hypot(y, x) < 78)[..., None])


def stipple():
    tones = np.pad(SCENE[..., 0] / 4 + 190, 24, constant_values=255)
    return np.asarray(Image.fromarray(to_bytes(tones)).convert("1").convert("L"))


MEANT = {
    "scatter plot": lambda: plot(255 * (RANDOM(0).random((160, 160, 1)) > 0.03)),
    "plot of stripes": lambda: plot(RANDOM(0).normal(150, 25, (1, 160, 1))),
    "retina": retina,
    "stipple": stipple,
    "enlarged ramps": lambda: to_bytes(
        (255 - np.arange(1024).reshape(32, 32, 1) + [256, 0, 512])
        .clip(0, 255)
        .repeat(4, 0)
        .repeat(4, 1)
    ),
}


@pytest.mark.parametrize("name", MEANT)
def test_auto_leaves_dots_stripes_and_colours_that_are_meant(name):
    assert imrestore.diagnose(MEANT[name]()).plan["steps"] == []


def test_a_photograph_with_a_margin_is_no_plot_and_a_struck_page_no_stipple():
    assert not is_plot(np.pad(SCENE, [(8, 8), (8, 8), (0, 0)], constant_values=255))
    for rate in (0.01, 0.05):
        assert has_impulses(
            struck(255 * (page() > 128).astype(np.float32), rate, "salt-pepper"), True
        )


def test_bright_stars_are_not_dust():
    frame = RANDOM(0).poisson(stars(np.geomspace(3e3, 2e5, 36).reshape(6, 6), 150)[1])
    steps = imrestore.diagnose(frame.astype(np.float32)).plan["steps"]
    assert {step["command"] for step in steps} <= {"denoise"}


@pytest.mark.parametrize("operator", [Identity, lambda shape: Blur(shape, shake())])
def test_a_result_gives_way_only_where_it_does_not_explain_the_input(operator):
    operator = operator(SCENE.shape)
    observed, ruined = noisy(operator.forward(SCENE), 3), SCENE.copy()
    ruined[40:80, 40:80] += 90
    problem, noise = imrestore.Problem(observed=observed, operator=operator), ([0], [3])
    good = checked(problem, imrestore.Solution(image=SCENE, noise=noise))
    assert good.image is SCENE
    assert (good.warnings, good.estimates) == ([], {})
    found = checked(problem, imrestore.Solution(image=ruined, noise=noise))
    assert np.array_equal(found.image[44:76, 44:76], observed[44:76, 44:76])
    assert np.array_equal(found.image[112:], SCENE[112:])
    assert found.estimates["held_back"] == pytest.approx(0.15, abs=0.08)
    assert "did not explain" in found.warnings[0]
    assert checked(problem, imrestore.Solution(image=ruined)).image is ruined


def test_the_check_leaves_no_seam_between_its_strips(monkeypatch):
    problem = imrestore.Problem(observed=noisy(SCENE, 3), operator=Identity(SCENE.shape))
    ruined = SCENE.copy()
    ruined[:21, :50] += 9
    ruined[77:91, 60:] -= 9
    whole = checked(problem, imrestore.Solution(image=ruined.copy(), noise=([0], [3]))).image
    monkeypatch.setattr("imrestore.core.threads.STRIP_SAMPLES", 1)
    strips = checked(problem, imrestore.Solution(image=ruined.copy(), noise=([0], [3]))).image
    assert np.abs(whole - ruined).max() > 9
    assert np.allclose(strips, whole, atol=1e-3)


def test_an_enlargement_and_a_shifted_mean_are_checked_too():
    reduction = Downsample(SCENE.shape, 2)
    problem = imrestore.Problem(observed=reduction.forward(SCENE), operator=reduction)
    found = checked(problem, imrestore.Solution(image=SCENE[::-1], noise=([0], [1])))
    assert psnr(SCENE, found.image) > psnr(SCENE, SCENE[::-1]) + 15
    problem = imrestore.Problem(observed=noisy(SCENE, 5), operator=Identity(SCENE.shape))
    found = checked(problem, imrestore.Solution(image=SCENE - 11, noise=([0], [5])))
    assert found.image.mean() == pytest.approx(SCENE.mean(), abs=0.5)


def test_the_summary_says_what_was_held_back(cli):
    Image.fromarray(to_bytes(np.pad(blurred(SCENE, shake())[:64, :64, 0], 16))).save("in.png")
    np.save("psf.npy", shake())
    assert "held back" in cli("deblur in.png --kernel psf.npy --preset fast -o out.png").stderr


@pytest.mark.parametrize("kernel", [shake(), parse_kernel("disk:3")])
@pytest.mark.parametrize("overlay", ["margin", "caption"])
def test_what_was_never_blurred_does_not_ring(kernel, overlay):
    plain = blurred(SCENE, kernel)[..., 0]
    # Nearer than this, the scene's light fell under the overlay.
    canvas, inside = Image.fromarray(plain.copy()), np.s_[:72, :]
    if overlay == "caption":
        ImageDraw.Draw(canvas).text((8, 100), "24 Dec 98", 250, ImageFont.load_default(18))
    else:
        ImageDraw.Draw(canvas).rectangle((0, 96, 128, 128), 240)
    found, ideal = (imrestore.deblur(each, kernel, preset="fast") for each in (canvas, plain))
    clean = SCENE[..., 0]
    assert psnr(clean[inside], found[inside]) > psnr(clean[inside], ideal[inside]) - 3
    assert psnr(np.asarray(canvas)[102:118, 8:90] * 1.0, found[102:118, 8:90] + 0.01) > 35


def test_a_margin_does_not_hide_a_blur():
    shaken = blurred(photo("astronaut", 160), shake()).astype(np.float32)
    assert (
        estimate_psf(np.pad(shaken, [(12, 12), (12, 12), (0, 0)], constant_values=245)) is not None
    )


def test_a_margin_beside_a_pale_sky_is_cut_off_too():
    picture = np.float32(photo("astronaut", 160) / 2)
    picture[:50] = 236
    framed = np.pad(picture, [(12, 12), (12, 12), (0, 0)], constant_values=245)
    assert np.array_equal(_without_margins(framed), picture[2:-2, 2:-2])


def test_a_kernel_that_the_picture_refutes_changes_nothing():
    sharp = to_bytes(photo("camera", 160, corner=(0, 20)))
    with pytest.warns(UserWarning, match="sharper than"):
        assert np.array_equal(imrestore.deblur(sharp, "disk:4"), sharp)


def test_mottle_is_not_drawn_out_into_filaments(monkeypatch):
    scene = np.pad(SCENE, [(0, 0), (0, 96), (0, 0)], constant_values=190)
    mottle = ndimage.gaussian_filter(noisy(0 * scene, 1), (0.9, 0.9, 0))
    observed = blurred(scene, parse_kernel("motion:15,30"), 0) + 5 * mottle / mottle.std()
    found = imrestore.deblur(to_bytes(observed), "motion:15,30", preset="fast")
    monkeypatch.setattr(deblur, "MOTTLE", np.inf)
    filaments = imrestore.deblur(to_bytes(observed), "motion:15,30", preset="fast")
    assert found[:, 170:].std() < 0.75 * filaments[:, 170:].std()


def test_sharpened_stars_have_no_pits_beside_them():
    sharp = stars(np.geomspace(2e3, 4e5, 36).reshape(6, 6), 900, 0.9)[1]
    frame = RANDOM(0).poisson(ndimage.gaussian_filter(sharp, 1.5)).astype(np.float32)
    found = imrestore.deblur(frame, "gaussian:1.5", preset="fast")
    assert (found - sharp).std() < 0.6 * (frame - sharp).std()
    assert found.min() > 900 - 4 * 30


@pytest.mark.parametrize(("photons", "read_noise"), [(0.15, 1.2), (0.4, 0), (1.4, 0)])
def test_a_dim_mean_survives_diagnosis_and_rounding(photons, read_noise):
    counts = RANDOM(0).poisson(photons, (96, 96))
    frame = np.rint(noisy(counts + 50 * bool(read_noise), read_noise)).astype(np.uint16)
    assert not has_impulses(frame[..., None].astype(np.float32), False)
    assert imrestore.denoise(frame, preset="fast").mean() == pytest.approx(frame.mean(), abs=0.03)


def test_the_gain_is_found_though_the_brightest_tones_are_saturated():
    light = np.linspace(4, 275, 192)[:, None, None] * np.ones((1, 192, 1))
    frame = to_bytes(3 * RANDOM(0).poisson(light / 3)).astype(np.float32)
    assert 1 / fit_counts(frame, bounded=True).gain == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee"])
def test_the_gain_is_found_though_some_tones_are_all_texture(name):
    scene = ndimage.gaussian_filter(photo(name, 192), (1, 1, 0)) / 255  # without its own grain
    rough = ndimage.gaussian_filter(RANDOM(1).normal(size=scene.shape), 0.6)
    light = 5 + 200 * (scene + 0.3 * rough * (scene > np.quantile(scene, 0.65))).clip(0, 1) ** 2.2
    frame = to_bytes(RANDOM(0).poisson(light)).astype(np.float32)
    assert 1 / fit_counts(frame, bounded=True, is_noisy=True).gain == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("tone", [3, 120])
def test_faint_camera_noise_leaves_the_tone_though_black_cuts_it_off(tone):
    noise = ndimage.gaussian_filter(RANDOM(0).normal(size=(192, 192, 3)), (0.7, 0.7, 0))
    observed = to_bytes(tone + 8 * noise / noise.std())
    found = imrestore.denoise(observed, noise="correlated")
    assert found.mean() == pytest.approx(tone, abs=0.7)


def test_a_tone_curve_does_not_darken_or_tint_a_noisy_colour():
    colour = np.float32([150, 90, 40])
    light = ((colour / 255 + 0.055) / 1.055) ** 2.4 + RANDOM(0).normal(0, 0.04, (192, 192, 3))
    observed = np.float32(255 * (1.055 * light.clip(1e-3, 1) ** (1 / 2.4) - 0.055))
    smooth = np.broadcast_to(observed.mean(axis=(0, 1)), observed.shape).copy()
    assert np.abs(smooth[0, 0] - colour).max() > 2
    match_light(smooth, observed)
    assert smooth.mean(axis=(0, 1)) == pytest.approx(colour, abs=0.8)


def test_compressed_gravel_is_no_camera_noise():
    gravel = np.float32(data.gravel()[40:296, 150:406, None])
    assert assess_noise(np.float32(jpeg(gravel, 75))).kind == "jpeg"
    assert assess_noise(np.float32(jpeg(camera_noise(SCENE, 0.01), 75))).kind == "correlated"


def test_a_hit_beside_a_star_does_not_take_the_star():
    spots = np.zeros((96, 96))
    spots[24, 24], spots[70, 70] = 27e3, 9e5
    frame = RANDOM(0).poisson(ndimage.gaussian_filter(spots, 1.6) + 300).astype(np.float32)
    frame[25:29, 22] = 2500, 1450, 2300, 2050
    hits = find_cosmic_rays(frame[..., None], reduced=False)[..., 0]
    assert hits[25:29, 22].all()
    assert not hits[22:27, 24:27].any()


@pytest.mark.parametrize("seed", range(4))
def test_faint_spots_keep_their_light(seed):
    spots, light = stars(100, 3)
    frame = noisy(RANDOM(seed).poisson(light), 0.7)
    near = ndimage.distance_transform_edt(spots == 0) <= 4
    before, after = (x[near].mean() - x[~near].mean() for x in (frame, imrestore.denoise(frame)))
    assert after == pytest.approx(before, rel=0.05)


@pytest.mark.parametrize("command", ["upscale", "denoise"])
def test_an_outlier_changes_only_its_surroundings(command):
    data = (camera_noise(SCENE) / 255).astype(np.float32)
    spoilt, config = data.copy(), {"command": command, "preset": "fast"}
    spoilt[:8, :8] = -9999
    config |= {"factor": 2} if command == "upscale" else {}
    plain, found = (imrestore.restore(each, config).image[-64:] for each in (data, spoilt))
    assert psnr(255 * plain, 255 * found) > 36


def test_a_mosaic_keeps_its_colours():
    sites = np.tile([[0.5, 1], [1, 0.3]], (48, 48))
    light = sites * (200 + 4 * SCENE[:96, :96, 0])
    frame = (8 * RANDOM(0).poisson(light / 8)).astype(np.uint16)
    assert is_mosaic(frame[..., None] * 1.0)
    assert not is_mosaic(noisy(SCENE, 30))
    found = imrestore.denoise(frame, preset="fast")
    for site in (0.3, 0.5, 1):
        assert found[sites == site].mean() == pytest.approx(frame[sites == site].mean(), rel=0.01)
    assert (found - light).std() < 0.7 * (frame - light).std()


def test_grey_stays_grey():
    scan = to_bytes(camera_noise(SCENE[:64, :64])).repeat(3, axis=2)
    assert not np.ptp(imrestore.denoise(scan), axis=2).any()
    assert not np.ptp(imrestore.upscale(scan, 2), axis=2).any()


def test_a_cut_out_s_edge_is_enlarged_like_the_rest():
    canvas = Image.new("L", (384, 384))
    ImageDraw.Draw(canvas).regular_polygon((192, 192, 150), 5, 10, 255)
    alpha = canvas.reduce(4)
    small = alpha.resize((32, 32), Image.Resampling.BICUBIC)
    found = imrestore.upscale(np.dstack([to_bytes(SCENE[:32, :32]), small]), 3)[..., 1]
    plain = small.resize((96, 96), Image.Resampling.LANCZOS)
    assert psnr(np.asarray(alpha) * 1.0, found) > psnr(np.asarray(alpha) * 1.0, np.asarray(plain))


@pytest.mark.parametrize("shape", [(1, 128, 1), (128, 1, 1)])
def test_auto_finds_stripes_and_removes_them(shape):
    striped = to_bytes(noisy(SCENE * 0.8 + 25, 1) + RANDOM(1).normal(0, 6, shape))
    [step] = imrestore.diagnose(striped).plan["steps"]
    assert step["solver"]["noise"] == "periodic"
    assert psnr(SCENE * 0.8 + 25, imrestore.auto(striped)) > psnr(SCENE * 0.8 + 25, striped) + 5


def test_periodic_removes_a_screen_and_a_weave_and_spares_a_plain_picture():
    tones = ndimage.zoom(SCENE[:96, :96], (2, 2, 1), order=1)
    dots = halftone(tones, 5.2)
    smoothed = max(psnr(tones, ndimage.gaussian_filter(dots, (s, s, 0))) for s in (1.5, 2, 2.5))
    assert psnr(tones, imrestore.denoise(to_bytes(dots), noise="periodic")) > smoothed + 1
    y, x, _ = np.indices(tones.shape)
    woven = to_bytes(tones + 7 * np.sin(1.3 * x + 0.4 * y) + 6 * np.sin(1.2 * y - 0.5 * x))
    assert psnr(tones, imrestore.denoise(woven, noise="periodic")) > psnr(tones, woven) + 8
    assert psnr(tones, imrestore.denoise(to_bytes(tones), noise="periodic")) > 48


def test_a_screen_leaves_no_dots_along_the_border():
    found = imrestore.denoise(
        to_bytes(halftone(np.full((128, 128, 1), 120.0), 7)), noise="periodic"
    )
    assert np.ptp(found) < 16


def test_a_smooth_halftone_is_cut_off_lower_than_a_detailed_one():
    smooth, detailed = (ndimage.gaussian_filter(SCENE, (width, width, 0)) for width in (8, 0))
    low, high = (finest_tone(halftone(tones, 5)[..., 0], 0.2) for tones in (smooth, detailed))
    assert 0.05 < low < high < 0.15


def test_a_named_kind_and_a_known_gain_are_used():
    light = 5 + SCENE[:64, :64] / 4
    frame = (300 + 6 * RANDOM(0).poisson(light)).astype(np.uint16)

    def error(**options):
        found = imrestore.restore(frame, {"command": "denoise", "preset": "fast", **options})
        return found.estimates["noise"], ((found.image - 300.0) / 6 - light).std()

    kind, told = error(gain=6, offset=300)
    assert kind == "signal-dependent"
    assert told < 0.6 * np.sqrt(light.mean()) < error(gain=0.1, offset=300)[1]
    assert [error(noise=kind)[0] for kind in ("white", "correlated", "jpeg", "poisson")] == [
        "white",
        "correlated",
        "jpeg",
        "signal-dependent",
    ]


@pytest.mark.parametrize(
    "options", [{"noise": "jpeg", "gain": 2}, {"noise": "poisson", "sigma": 3}]
)
def test_options_that_disagree_are_refused(options):
    with pytest.raises(imrestore.InputError, match="describe"):
        imrestore.denoise(to_bytes(SCENE), **options)


@pytest.mark.parametrize("noise", ["white", "correlated", "jpeg", "poisson", "periodic"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 40, 3), (40, 37)])
def test_every_kind_takes_any_picture(noise, shape):
    flat = np.full(shape, 90, np.uint8)
    assert np.array_equal(imrestore.denoise(flat, noise=noise, preset="fast"), flat)
    grainy = to_bytes(noisy(flat, 9))
    found = imrestore.denoise(grainy, noise=noise, preset="fast")
    assert found.mean() == pytest.approx(grainy.mean(), abs=1.5)


def test_stripes_go_and_a_pole_and_a_gradient_stay():
    scene = np.tile(np.linspace(60, 160, 192, dtype=np.float32), (96, 1))
    scene[:, 80:82] += 90
    plane = np.float32(noisy(scene, 1) + RANDOM(1).normal(0, 3, 192))
    errors = (without_stripes(plane, column_steps(plane)) - scene).mean(axis=0)
    assert abs(errors[80:82]).max() < 20
    assert np.delete(errors, [80, 81]).std() < 1.5
