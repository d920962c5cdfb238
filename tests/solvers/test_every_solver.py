"""Every installed solver, with its defaults, on every kind of image."""

import numpy as np
import pytest
from command_probes import photo
from PIL import Image
from scipy import ndimage

import imrestore
from imrestore import commands
from imrestore.solvers.registry import solver_names

SOLVERS = [
    pytest.param(command, name, id=f"{command}.{name}")
    for command in commands.every()
    if command != "declick"
    for name in solver_names(command)
]
# Height, width, channels with alpha, type, and white.
KINDS = {
    "odd grey bytes": (21, 19, 1, np.uint8, 255),
    "16-bit colour with alpha": (17, 18, 4, np.uint16, 65535),
    "float grey with alpha": (16, 12, 2, np.float32, 1),
    "one row of colour": (1, 23, 3, np.uint8, 255),
    "one column of floats": (13, 1, 1, np.float64, 1),
    "smaller than a patch": (3, 2, 3, np.uint16, 65535),
}


def holes_of(shape):
    holes = np.random.default_rng(1).random(shape[:2]) < 0.3
    holes.flat[:2] = False, True
    return holes


def restore(command, solver, image):
    if command == "cs-recover":
        return imrestore.cs_recover(imrestore.cs_measure(image, 0.4), solver=solver)
    if commands.find(command).needs_frames:
        done = imrestore.restore(
            np.stack([image] * 3),
            {"command": command, "solver": solver},
            axes="TYXC"[: image.ndim + 1],
        )
        return done.image.reshape(-1, *image.shape)[0]
    given = {"inpaint": [holes_of(image.shape)], "deblur": ["gaussian:1.2"], "upscale": [2]}
    function = getattr(imrestore, command.replace("-", "_"))
    return function(image, *given.get(command, []), solver=solver)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("command", "solver"), SOLVERS)
def test_the_result_keeps_the_kind_of_image(command, solver, kind):
    height, width, channels, dtype, white = KINDS[kind]
    colours = 3 if channels >= 3 else 1
    alpha = np.linspace(100, 255, height * width).reshape(height, width, 1)
    image = (np.dstack([photo(height, width, colours), alpha]) / 255 * white).astype(dtype)
    image = image[..., :channels]
    result = restore(command, solver, image).reshape(-1, channels)

    factor = 2 if command == "upscale" else 1
    assert (len(result), result.dtype) == (height * width * factor**2, dtype)
    assert abs(result[:, :colours].mean() - image[..., :colours].mean()) < 0.15 * white
    result = result.reshape(height * factor, width * factor, channels)
    if command == "inpaint":
        known = ~holes_of(image.shape)
        np.testing.assert_array_equal(result[known], image[known])
        # Alpha is filled with the colour.
        missed = np.abs(result[..., colours:] - image[..., colours:].astype(float))
        assert missed.sum() < 0.1 * white * np.count_nonzero(~known)
    elif factor == 1:
        np.testing.assert_array_equal(result[..., colours:], image[..., colours:])


@pytest.mark.parametrize(
    "image",
    [np.full((20, 17, 3), (200, 90, 31), np.uint8), np.full((9, 12), 41_234, np.uint16)],
    ids=["colour", "16-bit"],
)
@pytest.mark.parametrize(("command", "solver"), SOLVERS)
def test_a_constant_stays_constant(command, solver, image):
    result = restore(command, solver, image)
    np.testing.assert_array_equal(result, np.broadcast_to(image[0, 0], result.shape))


def damage(command, clean):
    """Return the input of the command, and the plain estimate that it has to beat."""
    random = np.random.default_rng(2)
    if command == "inpaint":
        damaged = np.where(holes_of(clean.shape), 0, clean)
        return damaged, np.where(holes_of(clean.shape), clean.mean(), clean)
    if command == "upscale":
        small = Image.fromarray(clean).resize((24, 24), Image.Resampling.BICUBIC)
        return np.asarray(small), np.asarray(small.resize((48, 48), Image.Resampling.BILINEAR))
    if command == "cs-recover":
        return clean, np.full(clean.shape, clean.mean())
    if command == "approximate":
        return clean, np.kron(clean.reshape(6, 8, 6, 8).mean(axis=(1, 3)), np.ones((8, 8)))
    if command == "denoise-impulse":
        hit = random.random(clean.shape) < 0.2
        damaged = np.where(hit, 255 * random.integers(0, 2, clean.shape), clean)
    elif command == "unfade":
        damaged = 0.35 * clean + 130
    elif command == "deblur":
        damaged = ndimage.gaussian_filter(clean * 1.0, 1.2) + random.normal(0, 1, clean.shape)
    else:
        damaged = clean + random.normal(0, 20, clean.shape)
    damaged = damaged.round().clip(0, 255).astype(np.uint8)
    return damaged, damaged


# Those of many frames have their own damage, in tests/frames.
@pytest.mark.parametrize(
    ("command", "solver"),
    [each for each in SOLVERS if not commands.find(each.values[0]).needs_frames],
)
def test_the_defaults_improve_a_damaged_image(command, solver):
    clean = photo(48, 48, 1)
    damaged, plain = damage(command, clean)
    before = imrestore.psnr(clean * 1.0, plain * 1.0, data_range=255)
    assert imrestore.psnr(clean, restore(command, solver, damaged)) > before + 1


@pytest.mark.parametrize("solver", solver_names("declick"))
@pytest.mark.parametrize(("dtype", "full"), [(np.int16, 2**15), (np.float32, 1)])
def test_declick_mends_clicks_and_little_else(solver, dtype, full):
    time = np.arange(6000)[:, None] / 22050
    clean = (0.3 * full * np.sin(2 * np.pi * time * [440, 660])).astype(dtype)
    clicked = clean.copy()
    clicked[500::1000] += dtype(0.4 * full)
    result = imrestore.declick(clicked, 22050, solver=solver)
    assert (result.shape, result.dtype) == (clean.shape, dtype)
    assert np.abs(result - clean).max() < 0.02 * full
    assert (result != clicked).mean() < 0.02
