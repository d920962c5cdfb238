"""Running a recipe on arrays. Every public function that restores comes through here."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from imrestore.api.arrays import (
    ChannelAxis,
    Layout,
    as_array,
    as_audio,
    as_pages,
    layout_of,
    layout_warnings,
)
from imrestore.config.recipe import command_of, make_recipe
from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.channels import with_channels
from imrestore.core.convert import Depth
from imrestore.core.picture import Picture
from imrestore.core.progress import ignore_progress
from imrestore.core.threads import single_threaded_blas, thread_budget
from imrestore.core.validation import convert, normal_keys
from imrestore.io.images import read_image
from imrestore.operators.specs import Count
from imrestore.pipeline.chain import DrawnMask
from imrestore.pipeline.sequence import chain_for
from imrestore.pipeline.step import Recipe, Step, StepReport
from imrestore.solvers.interface import Solver

Overrides = Mapping[str, object] | None
Method = str | Solver[Any] | None
ModelFile = str | os.PathLike[str] | Mapping[str, object] | None
Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = {
    "image": """image : array_like
        (height, width) or (height, width, channels), of any integer or floating type.""",
    "layout": """channel_axis : int, None or "auto"
        The axis of the channels; "auto" is the last of three. With None there is none, so three
        axes are a stack of grey pages. A stack of colour pages has four.
    axes : str, optional
        Instead, a letter for each axis, as in "TZYX" or "TYXC". T and Z make it a sequence.
    channels : {"auto", "bands", "alpha"}
        With "auto", the last of 2 or 4 channels is alpha; with "bands", every channel is data.
    depth : {8, 16, "float"}, optional
        The result's type, if not that of `image`: uint8, uint16, or float32 from 0 to 1.""",
    "sequence": """sequence : bool, optional
        Whether the pages, along the first axis, are one scene in order.""",
    "sigma": """sigma : float, optional
        Standard deviation of the noise. It is estimated by default.
    sigma_units : {"levels", "data"}
        Levels are a 0-255 scale over the type's range, which for floats is 0 to 1. "data" is the
        array's own unit.""",
    "wishes": """strength : float
        How much to do about marks, noise and fading.
    skip : sequence of {"flicker", "impulses", "marks", "blur", "noise", "fading"}
        The faults to leave as they are.""",
    "model": """model : path or mapping, optional
        Your own network in an ONNX file, or the ``model`` of a config.""",
    "prior": """prior : callable, optional
        Your own denoiser, ``prior(image, sigma)``, on (height, width, channels) in 0 to 255.""",
    "method": """solver : str or Solver, optional
        One of those that ``imrestore solvers`` lists for the command, or your own.
    parameters : mapping, optional
        The solver's own settings, by name.
    {effort}""",
    "effort": """preset : {"fast", "balanced", "best"}
        The effort.
    jobs : int, optional
        Cores to use; all by default.""",
    "alike": """Returns
    -------
    ndarray
        Of the shape and type of `image`.""",
}


def documented(function: Function) -> Function:
    """Write out, in a docstring, the parts that the functions share."""
    for name, text in _SHARED.items():
        function.__doc__ = function.__doc__ and function.__doc__.replace(f"{{{name}}}", text)
    return function


@dataclass(frozen=True)
class Restoration:
    """What `restore` returns.

    Attributes
    ----------
    image : ndarray
        The result.
    steps : sequence of StepReport
        For each step: its `estimates`, `iterations`, why it `stopped`, its iteration `history`,
        `warnings`, and the `holes` or the `psf`. Of a stack, the last three are the first page's.
    config : dict
        Every setting, as a config.
    """

    image: Array
    steps: Sequence[StepReport]
    config: dict[str, Any]

    @property
    def estimates(self) -> dict[str, float | str]:
        """What the steps worked out from the data, such as ``"sigma"``."""
        return {key: value for step in self.steps for key, value in step.estimates.items()}

    @property
    def history(self) -> list[Mapping[str, float]]:
        """The figures of each iteration, of the solvers that keep them."""
        return [entry for step in self.steps for entry in step.history]

    @property
    def holes(self) -> Bools | None:
        """The pixels that the last step with a mask filled, detected ones among them."""
        return next((step.holes for step in self.steps[::-1] if step.holes is not None), None)

    @property
    def psf(self) -> Floats | None:
        """The kernel of the last deconvolution, given or estimated."""
        return next((step.psf for step in self.steps[::-1] if step.psf is not None), None)


@documented
def restore(
    data: Any,
    config: Mapping[str, Any],
    *,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    sample_rate: int | None = None,
    jobs: int | None = None,
) -> Restoration:
    """Run one command or a chain, and return what it found as well as the pixels.

    Parameters
    ----------
    data : array_like or Measurements
        What the first step reads: an image, measurements or audio.
    config : mapping
        As in YAML: ``{"command": ..., ...}`` or ``{"steps": [...]}``. Arrays can stand in place
        of files.
    channel_axis : int, None or "auto"
    axes : str, optional
        As in `denoise`.
    sample_rate : int, optional
        In hertz, for ``declick``.
    jobs : int, optional
        Cores to use; all by default.

    Returns
    -------
    Restoration

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> noisy = np.random.default_rng(0).normal(0.5, 0.1, (64, 64))
    >>> done = imrestore.restore(noisy, {"command": "denoise", "sigma_units": "data"})
    >>> round(done.estimates["sigma"], 1), done.image.shape
    (0.1, (64, 64))
    """
    config = normal_keys(config, "config")
    command = "run" if "steps" in config else command_of(config, "config").name
    return run(make_recipe(command, config), data, channel_axis, jobs, sample_rate, axes)


def call(command: str, arguments: Mapping[str, Any]) -> Array:
    """Return the pixels that a public function's `arguments`, its ``locals()``, ask for."""
    options = dict(arguments)
    (data,) = (options.pop(key) for key in ("image", "samples", "measurements") if key in options)
    axis, jobs = options.pop("channel_axis", "auto"), options.pop("jobs")
    axes = options.pop("axes", None)
    config, sample_rate = (
        {"operator": options.pop("operator", None)},
        options.pop("sample_rate", None),
    )
    recipe = make_recipe(command, config, [*(options.pop("parameters") or {}).items()], options)
    return run(recipe, data, axis, jobs, sample_rate, axes).image


def run(
    recipe: Recipe,
    data: Any,
    axis: ChannelAxis,
    jobs: int | None,
    sample_rate: int | None = None,
    axes: str | None = None,
) -> Restoration:
    """Apply a recipe to what its first step reads."""
    reads = recipe.steps[0].command.reads if recipe.steps else "images"
    with cores(jobs):
        if reads == "audio":
            image, reports = _declick(recipe.steps[0], data, sample_rate)
        elif reads == "measurements":
            image, reports = _recover(recipe.steps, data, recipe.depth)
        else:
            samples = np.asarray(data)
            given, layout = pages_of(samples, axis, axes, recipe)
            pages, reports = _chain(given, recipe)
            image = as_array(pages, samples, layout, keep_type=not recipe.depth)
            if len(pages) < len(given) and not isinstance(layout, str):
                image = image.squeeze(1 if layout in (0, -samples.ndim) else 0)
    warn([text for report in reports for text in report.warnings])
    return Restoration(image, reports, recipe.config())


@contextmanager
def cores(jobs: int | None) -> Iterator[None]:
    """Use `jobs` threads of our own and none of BLAS's, as the command line does."""
    with thread_budget(convert(jobs, Count | None, "jobs")), single_threaded_blas():
        yield


def pages_of(
    samples: Array, axis: ChannelAxis, axes: str | None, recipe: Recipe
) -> tuple[list[Picture], Layout]:
    """Return an array's pages, with their channels read as the recipe says, and its layout."""
    layout = layout_of(samples, axis, axes, recipe.is_of_frames())
    pages = [with_channels(page, recipe.channels) for page in as_pages(samples, layout)]
    warn(layout_warnings(samples, layout))
    return pages, layout


def warn(messages: Sequence[str]) -> None:
    """Warn at the line that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("imrestore."):
        frame, level = frame.f_back, level + 1
    for message in dict.fromkeys(messages):
        warnings.warn(str(message), stacklevel=level)


def _chain(pages: Sequence[Picture], recipe: Recipe) -> tuple[list[Picture], list[StepReport]]:
    chain = chain_for(pages, recipe, [_mask_of(step, len(pages) > 1) for step in recipe.steps])
    warn(chain.warnings)
    return list(chain.restored(pages, ignore_progress)), chain.reports()


def _mask_of(step: Step, is_stack: bool) -> DrawnMask | None:
    if not (step.mask and (name := step.mask.file)):
        return None
    if name in step.arrays:
        mask = step.arrays[name]
        mask = mask.reshape(-1, *mask.shape[-2:]) if is_stack and mask.ndim > 3 else mask
        return name, as_pages(mask, None if is_stack else "auto", name)
    return name, read_image(Path(name))


def _declick(step: Step, samples: Any, sample_rate: int | None) -> tuple[Array, list[StepReport]]:
    from imrestore.commands.declick import declick_audio

    audio = as_audio(samples, convert(sample_rate, Count, "sample_rate"))
    mended, report = declick_audio(audio, step, ignore_progress)
    return mended.samples.reshape(np.shape(samples)), [report]


def _recover(
    steps: Sequence[Step], measurements: Any, depth: Depth | None
) -> tuple[Array, list[StepReport]]:
    from imrestore.commands.cs_recover import keeps_phase, recover, sensed_arrays

    is_complex = keeps_phase(steps, by_default=False)
    found = recover(sensed_arrays(measurements, steps[0]), steps, ignore_progress)
    if is_complex and found.complex_image is not None:
        return found.complex_image, [found.report]
    pages, later = _chain(found.pages, Recipe(steps=steps[1:], depth=depth))
    samples = np.stack([page.samples() for page in pages]) if pages[1:] else pages[0].samples()
    return samples[..., 0] if samples.shape[-1] == 1 else samples, [found.report, *later]
