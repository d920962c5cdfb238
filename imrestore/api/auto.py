"""Diagnosing an array, and restoring it in one call."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from imrestore.api.arrays import ChannelAxis
from imrestore.api.running import cores, documented, pages_of, run
from imrestore.commands.auto import findings, plan
from imrestore.commands.diagnosis import Fault
from imrestore.config.recipe import auto_settings
from imrestore.core.arrays import Array
from imrestore.core.channels import Channels
from imrestore.pipeline.step import Recipe
from imrestore.solvers.interface import Preset


class Diagnosis(NamedTuple):
    """What `diagnose` found in plain words, and the config that `restore` takes to mend it."""

    findings: list[str]
    plan: dict[str, Any]


@documented
def diagnose(
    image: ArrayLike,
    *,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
    preset: Preset = "balanced",
    jobs: int | None = None,
) -> Diagnosis:
    """Look for impulses, dust and scratches, noise, JPEG blocks and blur.

    Parameters
    ----------
    {image}
    {layout}
    preset : {"fast", "balanced", "best"}
        The effort of the plan's steps.
    jobs : int, optional
        Cores to use; all by default.

    Returns
    -------
    Diagnosis
        Its plan has no steps if nothing is sure to be damage.

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> noisy = np.random.default_rng(0).normal(128, 15, (96, 96)).astype(np.uint8)
    >>> [step["command"] for step in imrestore.diagnose(noisy).plan["steps"]]
    ['denoise']
    """
    faults, recipe = _plan(np.asarray(image), channel_axis, channels, preset, jobs)
    return Diagnosis(findings(faults), recipe.config())


@documented
def auto(
    image: ArrayLike,
    *,
    channel_axis: ChannelAxis = "auto",
    channels: Channels = "auto",
    preset: Preset = "balanced",
    jobs: int | None = None,
) -> Array:
    """Mend what `diagnose` finds, in the right order, and nothing else.

    Parameters
    ----------
    {image}
    {layout}
    preset : {"fast", "balanced", "best"}
        The effort.
    jobs : int, optional
        Cores to use; all by default.

    Returns
    -------
    ndarray
        Of the shape and type of `image`.

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> noisy = np.random.default_rng(0).normal(128, 15, (96, 96)).astype(np.uint8)
    >>> bool(imrestore.auto(noisy).std() < 5)
    True
    """
    samples = np.asarray(image)
    return run(
        _plan(samples, channel_axis, channels, preset, jobs)[1], samples, channel_axis, jobs
    ).image


def _plan(
    samples: Array, axis: ChannelAxis, channels: Channels, preset: Preset, jobs: int | None
) -> tuple[list[Fault], Recipe]:
    preset, base = auto_settings({}, {"preset": preset, "channels": channels}, "auto")
    pages = pages_of(samples, axis, base)
    with cores(jobs):
        return plan(pages, preset, base)
