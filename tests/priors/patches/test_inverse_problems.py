import io

import numpy as np
import pytest
from patch_scenes import noisy, page, photo, psnr, solve, struck
from PIL import Image
from scipy import ndimage

import imrestore
from imrestore.estimation.noise.observed import sigma_behind_blur
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.operators.base import Composition, Identity, Mask
from imrestore.operators.blur import Blur, OpenBlur
from imrestore.operators.downsample import Downsample
from imrestore.operators.kernels import parse_kernel
from imrestore.sensing.fourier import PartialFourier
from imrestore.sensing.hadamard import Hadamard
from imrestore.sensing.matrix import ExplicitMatrix
from imrestore.sensing.permuted_dct import StructurallyRandom
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.tree import weighted

RANDOM = np.random.default_rng
FREQUENCY = np.hypot(*np.meshgrid(*[np.fft.fftfreq(64)] * 2))
SENSORS = {
    "rate 0.02": lambda shape: StructurallyRandom(shape, 0.02, 1),
    "rate 0.9": lambda shape: StructurallyRandom(shape, 0.9, 1),
    "hadamard": lambda shape: Hadamard(shape, np.arange(1200), RANDOM(0).permutation(4096)),
    "fourier": lambda shape: PartialFourier(shape, RANDOM(0).random((64, 64)) * FREQUENCY < 0.05),
    "matrix": lambda shape: ExplicitMatrix(shape, RANDOM(0).integers(0, 2, (300, 4096)) * 3.0),
}


def wavelet_recovery(observed, operator, sigma=None):
    problem = Problem(observed=observed, operator=operator)
    return weighted.SOLVER.solve(problem, weighted.SOLVER.parameters(sigma=sigma)).image


@pytest.mark.parametrize("sensor", SENSORS)
def test_recovery_explains_the_measurements_and_beats_wavelets(sensor):
    image = photo(size=64)
    operator = SENSORS[sensor](image.shape)
    observed = operator.forward(image)
    found = solve("sensing", observed, operator).image
    np.testing.assert_allclose(operator.forward(found), observed, atol=1e-4 * observed.max())
    assert psnr(image, found) > psnr(image, wavelet_recovery(observed, operator)) + 0.5


@pytest.mark.parametrize(("mode", "sigma"), [("L", 15.0), ("RGB", 2.0)])
def test_recovery_from_noisy_measurements(mode, sigma):
    image = photo(size=64, mode=mode)
    operator = StructurallyRandom(image.shape, 0.3, 1)
    observed = noisy(operator.forward(image), sigma)
    found = solve("sensing", observed, operator, sigma=sigma).image
    assert psnr(image, found) > psnr(image, wavelet_recovery(observed, operator, sigma)) + 1.5


@pytest.mark.parametrize("sensor", ["rate 0.9", "hadamard"])
def test_unstated_noise_in_measurements_is_found(sensor):
    image = photo(size=64)
    operator = SENSORS[sensor](image.shape)
    observed = noisy(operator.forward(image), 20)
    found, exact = (solve("sensing", observed, operator, sigma=sigma) for sigma in (None, 0.0))
    assert found.estimates["sigma"] == pytest.approx(20, rel=0.3)
    assert psnr(image, found.image) > psnr(image, exact.image) + 2


@pytest.mark.parametrize("sigma", [10, 25, 50])
def test_sigma_is_estimated(sigma):
    image = noisy(photo("camera", 200, corner=(0, 0)), sigma)
    assert estimate_sigma(image) == pytest.approx(sigma, rel=0.08)


@pytest.mark.parametrize("sigma", [0, 5, 25])
def test_print_is_not_taken_for_noise(sigma):
    image = np.rint(noisy(page(), sigma)).clip(0, 255)
    assert estimate_sigma(image) == pytest.approx(sigma, rel=0.2, abs=0.1)


def test_a_blown_out_background_does_not_hide_the_noise():
    image = np.pad(noisy(photo("camera", 128), 10), [(0, 128), (0, 128), (0, 0)])
    image[128:] = image[:, 128:] = image.max()
    assert estimate_sigma(image) == pytest.approx(10, rel=0.1)


def test_denoising_colour_together_beats_each_channel_alone():
    image = photo(size=64, mode="RGB")
    damaged = noisy(image, 25)
    together = solve("denoise", damaged, bounded=False).image
    apart = [solve("denoise", damaged[..., [c]], bounded=False).image for c in range(3)]
    assert psnr(image, together) > psnr(image, np.concatenate(apart, axis=2)) + 1


@pytest.mark.parametrize("kind", ["alike in all channels", "blotchy"])
def test_noise_that_is_not_white_is_removed(kind):
    image = photo(size=128, mode="RGB")
    noise = noisy(np.zeros_like(image), 1)
    noise = ndimage.gaussian_filter(noise, (0.7, 0.7, 0)) if kind == "blotchy" else noise[..., :1]
    damaged = image + 10 * noise / noise.std()
    as_white = solve("denoise", damaged, preset="fast", sigma=estimate_sigma(damaged)).image
    assert psnr(image, solve("denoise", damaged, preset="fast").image) > psnr(image, as_white) + 2


def test_a_grey_picture_stored_as_colour_is_denoised_as_grey():
    image = photo(size=64)
    damaged = noisy(image, 15)
    grey, colour = (
        solve("denoise", each, bounded=False).image for each in (damaged, damaged.repeat(3, axis=2))
    )
    assert np.ptp(colour, axis=2).max() < 0.01
    assert psnr(image, colour) == pytest.approx(psnr(image, grey), abs=0.2)


def test_clipped_noise_does_not_lift_the_shadows():
    unclipped = noisy(np.full((64, 64, 1), 8), 25)
    damaged = unclipped.clip(0, 255)
    assert damaged.mean() > unclipped.mean() + 6
    found = solve("denoise", damaged, sigma=25.0).image
    assert found.mean() == pytest.approx(unclipped.mean(), abs=1.5)


@pytest.mark.parametrize(("solver", "gain"), [("nonlocal", 2), ("tv", 1)])
@pytest.mark.parametrize(("kernel", "quality"), [("gaussian:1.6", 70), ("motion:9,30", 90)])
def test_deblurring_a_jpeg_does_not_blow_up_its_artefacts(solver, gain, kernel, quality):
    image, file = photo(size=128, mode="RGB"), io.BytesIO()
    blurred = Blur(image.shape, parse_kernel(kernel)).forward(image)
    Image.fromarray(blurred.round().astype(np.uint8)).save(file, "JPEG", quality=quality)
    stored = np.asarray(Image.open(file))
    found = imrestore.deblur(stored, kernel, solver=solver, preset="fast")
    assert psnr(image, found) > psnr(image, stored) + gain


@pytest.mark.parametrize("sigma", [0.3, 2, 10])
@pytest.mark.parametrize("kernel", ["gaussian:1", "gaussian:3", "box:5", "motion:9,30"])
def test_white_noise_behind_a_blur_keeps_its_sigma(kernel, sigma):
    image, weights = photo("camera", 200, corner=(0, 0)), parse_kernel(kernel)
    observed = noisy(Blur(image.shape, weights).forward(image), sigma)
    assert sigma_behind_blur(observed, weights, sigma) == sigma


@pytest.mark.parametrize("kernel", ["gaussian:1.6", "disk:4", "motion:13,30"])
def test_light_from_beyond_the_frame_does_not_ring(kernel):
    scene, inside, weights = photo(size=120), np.s_[20:-20, 20:-20], parse_kernel(kernel)
    image = scene[inside]
    blur = Blur(image.shape, weights)
    framed = noisy(Blur(scene.shape, weights).forward(scene)[inside], 1)
    mirrored = noisy(blur.forward(image), 1)
    found, ideal = (solve("deblur", each, blur).image for each in (framed, mirrored))
    # Most of the outermost pixels' light left the frame, but that must not spread inwards.
    inner = np.s_[6:-6, 6:-6]
    assert psnr(image[inner], found[inner]) > psnr(image[inner], ideal[inner]) - 0.25
    strictly_mirrored = solve("deblur", framed, Composition([blur])).image
    assert psnr(image, found) > max(psnr(image, framed), psnr(image, strictly_mirrored)) + 3


def test_open_blur_has_its_adjoint_and_its_fit_converges():
    operator = OpenBlur((12, 15, 2), parse_kernel("motion:5,30"))
    image, observed = RANDOM(0).random(operator.input_shape), RANDOM(1).random((12, 15, 2))
    forward = np.vdot(operator.forward(image), observed)
    assert forward == pytest.approx(np.vdot(image, operator.adjoint(observed)))
    for _ in range(8):
        found = operator.fit(image, observed, 0.01)
    gradient = operator.adjoint(operator.forward(found) - observed) + 0.01 * (found - image)
    assert np.abs(gradient).max() < 1e-6


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_upscaling_beats_lanczos(factor):
    image = photo()
    reduction = Downsample(image.shape, factor)
    small = np.rint(reduction.forward(image))
    lanczos = Image.fromarray(small[..., 0]).resize((96, 96), Image.Resampling.LANCZOS)
    found = solve("upscale", small, reduction).image
    assert psnr(image, found) > psnr(image, np.atleast_3d(lanczos)) + 0.5


@pytest.mark.parametrize("task", ["inpaint", "deblur", "upscale"])
def test_a_chain_of_operators_is_undone(task):
    image = photo(size=64)
    known = RANDOM(0).random(image.shape) < 0.7
    blur = Blur(image.shape, parse_kernel("gaussian:1"))
    chain = Composition([blur, Mask(image.shape, known)])
    options = {"sigma": 1.0} if task == "deblur" else {}
    found = solve(task, np.rint(chain.forward(image)), chain, **options).image
    assert psnr(image, found) > psnr(image, blur.forward(image)) + 1


@pytest.mark.parametrize("task", ["inpaint", "impulse", "denoise", "deblur", "upscale"])
def test_tiles_match_the_whole_and_leave_no_seam(task):
    image = photo("camera", 240, corner=(0, 0))
    operator = {
        "inpaint": Mask(image.shape, RANDOM(0).random(image.shape) < 0.4),
        "deblur": Blur(image.shape, parse_kernel("gaussian:1.6")),
        "upscale": Downsample(image.shape, 2),
    }.get(task, Identity(image.shape))
    observed = noisy(operator.forward(image), {"denoise": 20, "deblur": 2}.get(task, 0))
    if task == "impulse":
        observed = struck(image, 0.4, "salt-pepper")
    whole, tiled = (solve(task, observed, operator, tile=size).image for size in (1024, 120))
    assert psnr(image, tiled) > psnr(image, whole) - 0.05
    seam = np.s_[:, 118:122]
    assert psnr(image[seam], tiled[seam]) > psnr(image[seam], whole[seam]) - 0.5
