"""Which faults a picture has for sure, in the order in which they are mended."""

from typing import Any, NamedTuple

from imrestore.config.merge import make_step
from imrestore.core.arrays import Floats
from imrestore.core.picture import Picture
from imrestore.operators.base import Identity
from imrestore.pipeline.estimation import as_seen
from imrestore.pipeline.scale import working_image
from imrestore.pipeline.solve import solve
from imrestore.solvers.interface import Problem

# Of the central square in which impulses are mended to see what lies under them. A larger one is
# more typical of the picture, and costs about two seconds for each megapixel.
_WINDOW = 384
_NOISE_WORDS = {
    "white": "fine, even noise",
    "correlated": "coarse noise, as cameras and film leave it",
    "signal-dependent": "noise that grows with the light",
    "jpeg": "JPEG blocks and ringing",
}


class Fault(NamedTuple):
    """A fault in plain words, and the config of the step that mends it."""

    what: str
    step: dict[str, Any]

    @property
    def command_line(self) -> str:
        """The step as one would type it."""
        flags = [f"--{key}" for key, value in self.step.items() if value is True]
        return " ".join(["imrestore", self.step["command"], *flags])


def diagnose(page: Picture, is_stack: bool = False) -> list[Fault]:
    """Return the faults, the last to have happened first."""
    from imrestore.estimation.blur.psf import is_blurred
    from imrestore.estimation.impulses.screening import has_impulses
    from imrestore.estimation.marks import has_marks
    from imrestore.estimation.noise.model import assess_noise

    image, scale, _, _ = working_image(as_seen(page), not page.is_float, hide_invisible=True)
    faults, beneath = [], image
    if has_impulses(image, scale.bounded):
        faults.append(
            Fault("specks: single pixels that are far off", {"command": "denoise-impulse"})
        )
        beneath = _without_impulses(image, scale.bounded)
    # In an instrument's data, what looks like dust or blur may be what was measured.
    is_photo = not (is_stack or page.mode == "bands" or page.nodata is not None)
    if is_photo and (has_marks(beneath)):
        faults.append(Fault("dust or scratches", {"command": "inpaint", "detect": True}))
    # Deconvolution deals with the noise itself, and needs the detail that denoising would remove.
    if is_photo and is_blurred(beneath):
        return [*faults, Fault("blur from shake or defocus", {"command": "deblur"})]
    noise = assess_noise(beneath, scale.bounded)
    if noise.kind != "none":
        words = _NOISE_WORDS.get(noise.kind, f"{noise.kind} noise")
        faults.append(Fault(words, {"command": "denoise"}))
    return faults


def _without_impulses(image: Floats, bounded: bool) -> Floats:
    top, left = (max((side - _WINDOW) // 2, 0) for side in image.shape[:2])
    window = image[top : top + _WINDOW, left : left + _WINDOW].copy()
    problem = Problem(observed=window, operator=Identity(window.shape), bounded=bounded)
    return solve(make_step("denoise-impulse", {"preset": "fast"}), problem)[0]
