"""The score of each default path, held so closely that no stage can go unnoticed.

A gain fails too, since a stage that serves other pictures may cost a little on these: record it
once the benchmarks agree. `MARGIN` is for other processors' rounding.
"""

import numpy as np
import pytest
from patch_scenes import (
    blurred,
    brush_stroke,
    camera_noise,
    jpeg,
    noisy,
    photo,
    psnr,
    shake,
    struck,
    to_bytes,
)
from PIL import Image
from scipy import ndimage

import imrestore
from imrestore.operators.blur import Blur
from imrestore.operators.kernels import parse_kernel
from imrestore.solvers.default.patches import deblur

MARGIN = 0.03
FACE, CAMERA = photo("astronaut", 96, "RGB"), photo("camera", 96)
SMALL, FUR = FACE[:64, :64], photo("chelsea", 96)
SKY = ndimage.gaussian_filter(photo("astronaut", 128, "RGB"), (12, 12, 0))


def denoised(clean, damaged, **options):
    return psnr(clean, imrestore.denoise(to_bytes(damaged), **options))


def counted(**options):
    light = 1.5 + 200 * (photo("camera", 128) / 255) ** 5
    counts = 4 * np.random.default_rng(0).poisson(light / 4)
    found = imrestore.denoise(counts.astype(np.float32), **options)
    # Square roots weigh the dim parts as their noise does.
    return psnr(16 * np.sqrt(light), 16 * np.sqrt(found.clip(0)))


def dim():
    """Data that one hot pixel confines to a tenth of the range."""
    data = camera_noise(CAMERA).astype(np.float32)
    data[0, 0] = 2550
    return psnr(CAMERA[8:], imrestore.denoise(data)[8:])


def mended(kind, rate, clean=CAMERA):
    return psnr(clean, imrestore.denoise_impulse(to_bytes(struck(clean, rate, kind))))


def filled(clean, holes, **options):
    return psnr(clean, imrestore.inpaint(to_bytes(clean), holes, **options))


def sharpened(clean, damage=lambda image: image, **options):
    damaged = to_bytes(damage(blurred(clean, shake())))
    return psnr(clean.clip(0, 255), imrestore.deblur(damaged, shake(), **options))


def sharpened_blindly():
    clean = photo("astronaut", 200, corner=(0, 20))
    found = imrestore.deblur(blurred(clean, parse_kernel("motion:27,70")), preset="fast")
    return psnr(clean, found)


def sharpened_roughly():
    """With a PSF that is too long, whose ghosts show in the flat half."""
    clean = np.pad(CAMERA[:64, :48], [(0, 0), (0, 80), (0, 0)], constant_values=200)
    observed = blurred(clean, parse_kernel("motion:21")).astype(np.float32)
    blur = Blur(clean.shape, parse_kernel("motion:25"))
    problem = imrestore.Problem(observed=observed, operator=blur, operator_estimated=True)
    return psnr(clean[:, 80:], deblur.solve(problem, deblur.SOLVER.parameters()).image[:, 80:])


def enlarged(damage=lambda image: image, **options):
    small = np.asarray(Image.fromarray(to_bytes(FACE)).resize((48, 48), Image.Resampling.BICUBIC))
    return psnr(FACE, imrestore.upscale(to_bytes(damage(small)), 2, **options))


def recovered(clean=CAMERA[:64, :64], **options):
    clean = to_bytes(clean)
    return psnr(
        clean * 1.0,
        np.atleast_3d(imrestore.cs_recover(imrestore.cs_measure(clean, 0.08), **options)),
    )


def lights():
    points = np.zeros_like(CAMERA)
    points[12::24, 12::24] = 9000
    return CAMERA / 2 + ndimage.gaussian_filter(points, (1, 1, 0))


SCATTERED = np.random.default_rng(0).random((64, 64)) < 0.7
PATHS = {
    "white noise": (lambda: denoised(SMALL, noisy(SMALL, 25)), 30.27),
    "white noise, best": (lambda: denoised(SMALL, noisy(SMALL, 25), preset="best"), 30.45),
    "clipped white noise": (lambda: denoised(CAMERA, noisy(CAMERA, 50)), 24.62),
    "camera": (lambda: denoised(FACE, camera_noise(FACE, 0.005)), 34.02),
    "camera, fast": (lambda: denoised(FACE, camera_noise(FACE, 0.005), preset="fast"), 31.44),
    "strong camera": (lambda: denoised(SKY, camera_noise(SKY, 0.15)), 36.28),
    "dim data": (dim, 29.51),
    "photon counts": (counted, 33.20),
    "photon counts, network": (lambda: counted(solver="learned"), 32.34),
    "JPEG": (lambda: denoised(FACE, jpeg(FACE, 30)), 30.45),
    "fine JPEG": (lambda: denoised(FUR, jpeg(FUR, 75)), 35.25),
    "salt and pepper": (lambda: mended("salt-pepper", 0.3), 35.33),
    "salt and pepper in colour": (lambda: mended("salt-pepper", 0.1, FACE), 49.82),
    "random impulses": (lambda: mended("random", 0.2), 32.74),
    "scattered holes": (lambda: filled(SMALL, SCATTERED), 27.65),
    "stroke": (lambda: filled(FACE, brush_stroke(11, 0, 96) > 0), 25.19),
    "blur": (lambda: sharpened(CAMERA), 33.03),
    "blur in colour": (lambda: sharpened(SMALL), 31.68),
    "blur, best": (lambda: sharpened(CAMERA[:64, :64], preset="best"), 34.46),
    "blur and JPEG": (lambda: sharpened(CAMERA, lambda image: jpeg(image, 70)), 27.79),
    "blur and highlights": (lambda: sharpened(lights()), 32.22),
    "blind": (sharpened_blindly, 26.98),
    "wrong PSF": (sharpened_roughly, 58.14),
    "upscale": (enlarged, 30.66),
    "upscale a JPEG": (lambda: enlarged(lambda image: jpeg(image, 50)), 25.40),
    "upscale, best": (lambda: enlarged(preset="best"), 30.61),
    "cs-recover, best": (lambda: recovered(FACE[:40, :40], preset="best"), 25.97),
    "cs-recover": (recovered, 27.78),
}


@pytest.mark.parametrize("path", PATHS)
def test_the_path_keeps_its_score(path):
    score, reached = PATHS[path]
    assert score() == pytest.approx(reached, abs=MARGIN)
