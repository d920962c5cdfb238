"""Which faults a picture has for sure, in the order in which they are mended."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imrestore.commands import deblur, denoise, denoise_impulse, inpaint
from imrestore.core.arrays import Floats
from imrestore.core.picture import Picture
from imrestore.estimation.sampling import mosaic
from imrestore.operators.base import Identity
from imrestore.operators.specs import BlurSpec, MaskSpec
from imrestore.pipeline.solve import solve
from imrestore.pipeline.step import Step
from imrestore.pipeline.working import seen_image
from imrestore.solvers.interface import Preset, Problem

# The crops in which impulses are mended, to see the noise under them. More are more typical of the
# picture, and cost about two seconds for each megapixel.
_CROPS, _SIDE = 4, 192
# In levels. Nearer to its neighbours' median, an impulse misleads no estimator of marks or blur.
_FAR_OFF = 20
_NOISE_WORDS = {
    "white": "fine, even noise",
    "correlated": "coarse noise, as cameras and film leave it",
    "signal-dependent": "noise that grows with the light",
    "jpeg": "JPEG blocks and ringing",
}


class Fault(NamedTuple):
    """A fault in plain words, and the step that mends it."""

    what: str
    step: Step


def diagnose(page: Picture, preset: Preset, is_stack: bool = False) -> list[Fault]:
    """Return the faults, the last to have happened first."""
    from imrestore.estimation.blur.psf import is_blurred
    from imrestore.estimation.impulses.screening import has_impulses
    from imrestore.estimation.marks import has_marks
    from imrestore.estimation.noise.model import assess_noise

    image, scale, _, _ = seen_image(page, not page.is_float)
    faults, noisy = [], image
    if has_impulses(image, scale.bounded):
        what = "specks: single pixels that are far off"
        faults.append(Fault(what, denoise_impulse.COMMAND.step(preset)))
        image, noisy = _roughly_mended(image), _mended_crops(image, scale.bounded)
    # In an instrument's data, what looks like dust or blur may be what was measured.
    is_photo = not (is_stack or page.mode == "bands" or page.nodata is not None)
    if is_photo and has_marks(image):
        faults.append(
            Fault("dust or scratches", inpaint.COMMAND.step(preset, MaskSpec(detect=True)))
        )
    # Deconvolution deals with the noise itself, and needs the detail that denoising would remove.
    if is_photo and is_blurred(image):
        faults.append(Fault("blur from shake or defocus", deblur.COMMAND.step(preset, BlurSpec())))
    elif (noise := assess_noise(noisy, scale.bounded)).kind != "none":
        step = denoise.COMMAND.step(preset)
        # A measurement is passed on if the step will see the very pixels that were measured.
        if not (faults or is_stack) and page.mode in ("grey", "rgb") and page.alpha is None:
            step = replace(step, measured={"noise": noise})
        faults.append(Fault(_NOISE_WORDS.get(noise.kind, f"{noise.kind} noise"), step))
    return faults


def _roughly_mended(image: Floats) -> Floats:
    """Put a median of 3x3 in place of the samples that are far from it."""
    median = np.pad(
        image, [(1, 1), (1, 1), (0, 0)], "reflect" if min(image.shape[:2]) > 1 else "edge"
    )
    for _ in range(2):
        low, high = np.minimum(median[:-2], median[2:]), np.maximum(median[:-2], median[2:])
        median = np.clip(median[1:-1], low, high, out=low).swapaxes(0, 1)
    return np.where(np.abs(image - median) > _FAR_OFF, median, image)


def _mended_crops(image: Floats, bounded: bool) -> Floats:
    crops = mosaic(lambda window: image[window], image.shape, _CROPS, _SIDE)
    problem = Problem(observed=crops, operator=Identity(crops.shape), bounded=bounded)
    return solve(denoise_impulse.COMMAND.step("fast"), problem)[0]
