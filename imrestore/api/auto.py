"""Diagnosing an array, and restoring it in one call."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from imrestore.api.arrays import ChannelAxis
from imrestore.api.running import cores, documented, pages_of, run
from imrestore.commands.auto import findings, plan
from imrestore.commands.diagnosis import Fault, FaultName
from imrestore.config.recipe import auto_settings
from imrestore.core.arrays import Array
from imrestore.core.channels import Channels
from imrestore.core.convert import Depth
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
    strength: float = 1.0,
    skip: FaultName | Sequence[FaultName] = (),
    sequence: bool | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    preset: Preset = "balanced",
    jobs: int | None = None,
) -> Diagnosis:
    """Look for impulses, dust and cracks, noise, JPEG blocks, blur and fading.

    Parameters
    ----------
    {image}
    {wishes}
    {sequence}
    {layout}
    {effort}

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
    faults, recipe = _plan(**locals())
    return Diagnosis(findings(faults), recipe.config())


@documented
def auto(
    image: ArrayLike,
    *,
    strength: float = 1.0,
    skip: FaultName | Sequence[FaultName] = (),
    sequence: bool | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    preset: Preset = "balanced",
    jobs: int | None = None,
) -> Array:
    """Mend what `diagnose` finds, in the right order, and nothing else.

    Parameters
    ----------
    {image}
    {wishes}
    {sequence}
    {layout}
    {effort}

    {alike}

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> noisy = np.random.default_rng(0).normal(128, 15, (96, 96)).astype(np.uint8)
    >>> bool(imrestore.auto(noisy).std() < 5)
    True
    """
    image = np.asarray(image)
    return run(_plan(**locals())[1], image, channel_axis, jobs, axes=axes).image


def _plan(
    image: ArrayLike,
    channel_axis: ChannelAxis,
    axes: str | None,
    jobs: int | None,
    **options: object,
) -> tuple[list[Fault], Recipe]:
    wishes, base = auto_settings({}, options, "auto")
    pages, _ = pages_of(np.asarray(image), channel_axis, axes, base)
    with cores(jobs):
        return plan(pages, wishes, base)
