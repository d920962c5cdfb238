"""Pictures, damage and a direct call for the tests of the nonlocal solvers."""

import io
from importlib import import_module
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFilter, ImageFont
from scipy import ndimage

from imrestore.operators.base import Identity, Mask
from imrestore.solvers.interface import Problem

SAMPLES = Path(__file__).parents[1] / "sample_images" / "clean"


def photo(name="astronaut", size=96, mode="L", corner=(20, 60)):
    pixels = np.atleast_3d(Image.open(SAMPLES / f"{name}.png").convert(mode))
    top, left = corner
    return pixels[top : top + size, left : left + size].astype(np.float32)


def page(antialiased=True):
    sheet = Image.new("L", (200, 130), 255)
    pen = ImageDraw.Draw(sheet)
    pen.fontmode = "L" if antialiased else "1"
    lines = ["The quick brown fox jumps", "over 12,345 lazy dogs (i.e.", "Sphinx of black quartz!"]
    for index, line in enumerate(lines):
        pen.text((6, 6 + 24 * index), line, 0, ImageFont.load_default(16))
    pen.line((0, 95, 199, 112), 0)
    pen.line((5, 122, 195, 122), 0)
    return np.atleast_3d(sheet).astype(np.float32)


def brush_stroke(width, softness, size=128):
    """The coverage, from 0 to 1, of a bent, antialiased stroke."""
    canvas = Image.new("L", (4 * size, 4 * size))
    path = [0.5 * size, size, 2 * size, 2.2 * size, 3.5 * size, 1.9 * size]
    ImageDraw.Draw(canvas).line(path, 255, 4 * width, "curve")
    return np.asarray(canvas.reduce(4).filter(ImageFilter.GaussianBlur(softness))) / 255


def struck(image, rate, kind, whole_pixels=False):
    random = np.random.default_rng(0)
    shape = (*image.shape[:2], 1) if whole_pixels else image.shape
    extreme, anything = random.integers(0, 2, shape) * 255, random.integers(0, 256, shape)
    mixed = np.where(random.random(shape) < 0.5, extreme, anything)
    values = {"salt-pepper": extreme, "random": anything, "mixed": mixed}[kind]
    return np.where(random.random(shape) < rate, values, image).astype(np.float32)


def noisy(values, sigma):
    return (values + np.random.default_rng(0).normal(0, sigma, values.shape)).astype(np.float32)


def psnr(clean, found):
    return 10 * np.log10(255**2 / np.mean((clean - np.clip(found, 0, 255)) ** 2))


def solve(task, observed, operator=None, preset="balanced", bounded=True, **parameters):
    solver = import_module(f"imrestore.solvers.default.patches.{task}").SOLVER
    operator = operator or Identity(observed.shape)
    problem = Problem(observed=observed, operator=operator, bounded=bounded)
    return solver.solve(problem, solver.parameters(**solver.presets.get(preset, {}) | parameters))


def fill(image, holes, **options):
    known = ~np.atleast_3d(holes)
    return solve("inpaint", image * known, Mask(image.shape, known), **options).image


def to_bytes(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def jpeg(image, quality):
    stream = io.BytesIO()
    Image.fromarray(to_bytes(image).squeeze()).save(stream, "JPEG", quality=quality)
    return np.atleast_3d(Image.open(stream)).astype(np.float32)


def camera_noise(image, shot=0.02):
    """Shot noise in linear light, spread as by demosaicing, under a tone curve."""
    light = (image / 255) ** 2.2
    noise = noisy(np.zeros_like(image), 1) * np.sqrt(shot * light + shot / 50)
    return 255 * np.clip(light + ndimage.gaussian_filter(noise, (0.6, 0.6, 0)), 0, 1) ** (1 / 2.2)


def shake():
    """A bent PSF, 11 pixels long."""
    time = np.linspace(0, 1, 200)
    path = 7 + 5 * (2 * time - 1), 5 + 4 * np.sin(3.6 * time) ** 2
    kernel = ndimage.gaussian_filter(np.histogram2d(*path, 15, [(-0.5, 14.5)] * 2)[0], 0.5)
    return kernel / kernel.sum()


def blurred(image, kernel, sigma=1.0):
    return to_bytes(noisy(ndimage.convolve(image, kernel[..., None]), sigma))
