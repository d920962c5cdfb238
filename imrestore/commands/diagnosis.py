"""Which faults a picture has for sure, in the order in which they are mended."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import msgspec
import numpy as np

from imrestore.commands import deblur, denoise, denoise_impulse, inpaint, unfade
from imrestore.core.arrays import Floats
from imrestore.core.picture import Picture
from imrestore.core.tiling import spread_windows
from imrestore.operators.base import Identity
from imrestore.operators.specs import BlurSpec, MaskSpec
from imrestore.pipeline.solve import solve
from imrestore.pipeline.step import Step
from imrestore.pipeline.working import seen_image
from imrestore.solvers.interface import Preset, Problem

if TYPE_CHECKING:
    from imrestore.pipeline.regions import Survey

# The crops in which impulses are mended, to see the noise under them. More are more typical of the
# picture, and cost about two seconds for each megapixel.
_CROPS, _SIDE = 4, 192
# In levels. Nearer to its neighbours' median, an impulse misleads no estimator of marks or blur.
_FAR_OFF = 20
# From this share of flat or transparent pixels it may be a logo. Lower ones take in turned scans.
_GROUND_SHARE = 0.35
_BLOCK_SHARE = 0.95  # So flat, it is enlarged pixel art. Lower would take in a shaken, white page.
_NOISE_WORDS = {
    "white": "fine, even noise",
    "correlated": "coarse noise, as cameras and film leave it",
    "signal-dependent": "noise that grows with the light",
    "jpeg": "JPEG blocks and ringing",
}
# Log odds of fading: from the first it is suggested, and from the second undone. Lower ones take
# more close-ups, mist and blue hours; the second takes 1 of 255 undamaged pictures.
_MAYBE_FADED, _FADED = 1.0, 3.5

FaultName = Literal["flicker", "impulses", "marks", "blur", "noise", "fading"]
_REMEDIES = {"impulses": "denoise-impulse", "marks": "inpaint --detect", "blur": "deblur"}
_REMEDIES |= {"noise": "denoise", "fading": "unfade", "flicker": "deflicker"}


class Wishes(msgspec.Struct, frozen=True, kw_only=True):
    """The settings of ``auto``."""

    preset: Preset = "balanced"
    strength: Annotated[float, msgspec.Meta(ge=0, le=4)] = 1.0
    skip: FaultName | tuple[FaultName, ...] = ()

    def fault(self, name: FaultName, what: str, step: Step) -> "Fault":
        """Return a sure fault, with its step unless it is to be left."""
        skipped = (self.skip,) if isinstance(self.skip, str) else self.skip
        return Fault(name, what, None if name in skipped or not self.strength else step)

    def config(self) -> dict[str, Any]:
        """Return the preset, and whatever else is not at its default."""
        changed = {"strength": self.strength} if self.strength != 1 else {}
        return {"preset": self.preset, **changed, **({"skip": self.skip} if self.skip else {})}


class Fault(NamedTuple):
    """A fault in plain words, and the step that mends it unless it is doubtful or to be left."""

    name: FaultName
    what: str
    step: Step | None = None
    is_sure: bool = True

    @property
    def remedy(self) -> str:
        """The command, as one would type it."""
        is_periodic = self.step and getattr(self.step.parameters, "noise", None) == "periodic"
        return _REMEDIES[self.name] + (" --noise periodic" if is_periodic else "")


def diagnose(
    page: Picture, wishes: Wishes, is_stack: bool = False, survey: "Survey | None" = None
) -> list[Fault]:
    """Return the faults, the last to have happened first. `page` is a `survey`'s samples."""
    from imrestore.estimation.blur.psf import is_blurred
    from imrestore.estimation.drawings import is_drawn, is_plot
    from imrestore.estimation.fading import measure_fading
    from imrestore.estimation.impulses.screening import has_impulses, is_8_bit, shows_sky
    from imrestore.estimation.marks.detection import damage, screen
    from imrestore.estimation.noise.model import assess_noise
    from imrestore.estimation.noise.patterns import has_stripes, is_mosaic

    faults: list[Fault] = []
    # In an instrument's data, what looks like dust, blur or fading may be what was measured.
    is_photo = not (is_stack or page.mode == "bands" or page.nodata is not None)
    is_plain = is_photo and page.mode != "cmyk" and page.alpha is None and not survey

    def found(name: FaultName, what: str, step: Step, **measured: object) -> None:
        # A measurement is passed on if the step will see the very pixels that were measured.
        if is_plain and not any(fault.step for fault in faults):
            step = replace(step, measured=measured)
        faults.append(wishes.fault(name, what, step))

    preset, strength = wishes.preset, {"strength": wishes.strength}
    noisy, scale, _, _ = seen_image(page, not page.is_float, survey.scale if survey else None)
    whole = detail = noisy
    if is_raw := is_mosaic(noisy):
        noisy = noisy[::2, 1::2]
    # Nor are a colour mosaic's steps damage, a plot's dots, or an instrument's stars.
    is_meant = is_raw or is_plot(noisy)
    is_cut_out = page.alpha is not None and np.mean(page.alpha[::4, ::4] == 0) > _GROUND_SHARE
    if is_meant or is_cut_out or (not is_8_bit(noisy, scale.bounded) and shows_sky(noisy)):
        is_photo = is_plain = False
    if not is_meant and has_impulses(noisy, scale.bounded):
        what = "specks: single pixels that are far off"
        found("impulses", what, denoise_impulse.COMMAND.step(preset))
        whole = detail = _roughly_mended(noisy)
        noisy = _mended_crops(noisy, scale.bounded)
    if survey:
        whole = seen_image(survey.overview, scale.integer, scale).image
        detail = seen_image(survey.detail, scale.integer, scale).image
    if is_photo and not is_drawn(whole) and (marks := damage(evidence := screen(whole))):
        step = inpaint.COMMAND.step(preset, MaskSpec(detect=True, sensitivity=wishes.strength or 1))
        if marks[1] and (evidence.is_old or not is_drawn(whole, _GROUND_SHARE)):
            found("marks", marks[0], step, marks=evidence)
        else:
            faults.append(Fault("marks", marks[0], is_sure=False))
    # Deconvolution would strengthen stripes. It deals with other noise itself, and needs the
    # detail that denoising would remove.
    if not is_meant and has_stripes(detail):
        step = denoise.COMMAND.step(preset, parameters={**strength, "noise": "periodic"})
        found("noise", "stripes, as a sensor or a scanner leaves them", step)
    elif is_photo and not is_drawn(detail, _BLOCK_SHARE) and is_blurred(detail):
        found("blur", "blur from shake or defocus", deblur.COMMAND.step(preset, BlurSpec()))
    elif (noise := assess_noise(noisy, scale.bounded)).kind != "none":
        what = _NOISE_WORDS.get(noise.kind, f"{noise.kind} noise")
        # Fine moving detail passes for a codec's ringing, so a grid or the file must agree.
        if is_stack and noise.kind == "jpeg" and not (noise.grid or page.storage.lossy_bytes):
            faults.append(Fault("noise", "traces of compression", is_sure=False))
        else:
            found("noise", what, denoise.COMMAND.step(preset, parameters=strength), noise=noise)
    # Last, as it would magnify the rest. Data that had to be stretched to be seen is no print.
    if is_photo and page.mode != "cmyk" and scale.span == unfade.unstretched(scale).span:
        fading = measure_fading(whole)
        what = "faded silver" if fading.is_silver else "faded colours"
        if fading.odds > _FADED:
            found("fading", what, unfade.COMMAND.step(preset, parameters=strength), fading=fading)
        elif fading.odds > _MAYBE_FADED:
            faults.append(Fault("fading", what, is_sure=False))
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
    rows = spread_windows(image.shape, _SIDE, _SIDE, _CROPS)
    crops = np.vstack([np.hstack([image[at] for at in row]) for row in rows])
    problem = Problem(observed=crops, operator=Identity(crops.shape), bounded=bounded)
    return solve(denoise_impulse.COMMAND.step("fast"), problem)[0]
