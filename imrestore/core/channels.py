"""Reading a page's last channel as a band or as alpha, whatever its file says."""

from dataclasses import replace
from typing import Literal

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.picture import Mode, Picture

Channels = Literal["auto", "bands", "alpha"]
_MODES: dict[int, Mode] = {1: "grey", 3: "rgb"}


def with_channels(page: Picture, channels: Channels) -> Picture:
    """Return the page with every channel a band, or with the last one alpha.

    It is written as the kind of file that it came from.
    """
    if channels == "auto" or (channels == "alpha" and page.alpha is not None):
        return page
    page = as_stored(page)
    role: Literal["alpha", "infrared"] | None = None
    if page.alpha is not None or page.infrared is not None:
        role = "infrared" if page.alpha is None else "alpha"
    samples = _joined(page, role)
    page = replace(page, alpha=None, infrared=None if role == "infrared" else page.infrared)
    page = page.with_storage(channels=(page.mode, role))
    count = samples.shape[2]
    if channels == "bands":
        return replace(page, pixels=samples, mode="grey" if count == 1 else "bands")
    if count == 1:
        raise InputError("it has one channel, which cannot be alpha; leave channels at auto")
    mode = _MODES.get(count - 1, "bands")
    return replace(page, pixels=samples[..., :-1], alpha=samples[..., -1], mode=mode)


def as_stored(page: Picture) -> Picture:
    """Undo `with_channels`."""
    if page.storage.channels is None:
        return page
    mode, role = page.storage.channels
    samples = page.samples()
    return replace(
        page.with_storage(channels=None),
        pixels=samples[..., :-1] if role else samples,
        alpha=samples[..., -1] if role == "alpha" else None,
        infrared=samples[..., -1] if role == "infrared" else page.infrared,
        mode=mode,
    )


def _joined(page: Picture, role: str | None) -> Array:
    if role is None:
        return page.pixels
    last = getattr(page, role)
    if not any(page.pixels.strides):  # A header stays one.
        return np.broadcast_to(last[..., None], (*last.shape, page.pixels.shape[2] + 1))
    return np.dstack([page.pixels, last])
