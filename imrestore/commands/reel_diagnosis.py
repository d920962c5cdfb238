"""The faults that only a sequence shows: flicker, and dirt that lasts one frame."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from imrestore.commands import deflicker, inpaint
from imrestore.commands.diagnosis import Fault, Wishes
from imrestore.core.order import Order
from imrestore.core.picture import Picture
from imrestore.core.progress import ignore_progress
from imrestore.estimation.flicker import strength
from imrestore.operators.specs import MaskSpec
from imrestore.pipeline.frames import Frames, observed
from imrestore.pipeline.holes import find_dirt, frame_blots
from imrestore.pipeline.step import Work
from imrestore.pipeline.temporal import has_lingering_noise

# The step in gain from which flicker shows. Steady clips reach 0.005, and wild motion 0.0097.
_FLICKER = 0.01
# A reel is dirty if half of so many frames have so many plain blots; or one, if it flickers as film
# does. Plainer misses more reels, and takes fewer glints for dirt.
_SAMPLES, _BLOTS, _PLAIN = 6, 3, 0.35
_CHURNING = 0.1  # Where more of the frame churns, as water does, the blots may be its spray.
_DARK_GROUND = 40  # A grey frame whose median is under this level is an instrument's.


def diagnose_reel(
    pages: Sequence[Picture], order: Order, wishes: Wishes, of_a_frame: Sequence[Fault]
) -> list[Fault]:
    """Return them, and those `of_a_frame` that the other frames bear out.

    In an instrument's data flicker and dirt may be what was measured, and are only named.
    """
    spec = MaskSpec(detect=True, sensitivity=wishes.strength or 1)
    mending = inpaint.COMMAND.step(wishes.preset, spec)

    def work(index: int) -> Work:
        page = pages[index]
        return Work(page, mending, ignore_progress, not page.is_float, page.pixels.dtype)

    frames, faults = Frames(work, order, 8), []
    first, line = frames.work(0).page, order.line(0)
    is_film = first.mode in ("grey", "rgb") and first.nodata is None and len(line) == len(pages)
    if first.storage.duration is None:
        is_lit = first.mode == "rgb" or np.median(observed(frames, 0).image) > _DARK_GROUND
        is_declared = first.storage.format and Order(first.storage.stack).letters()
        is_film = is_film and bool(is_lit) and not (is_declared or first.is_float)
    if (
        "T" in order.letters()
        and strength((gains := deflicker.flicker(pages, order))[line]) > _FLICKER
    ):
        step = deflicker.COMMAND.step(wishes.preset, parameters={"strength": wishes.strength})
        fault = wishes.fault("flicker", "flicker", replace(step, measured={"gains": gains}))
        faults.append(fault if is_film else Fault("flicker", "flicker", is_sure=False))
    if is_film and first.storage.palette is None:
        chosen = np.unique(np.linspace(0, len(pages) - 1, _SAMPLES + 2)[1:-1].round().astype(int))
        found = [find_dirt(frames, int(index), _PLAIN) for index in chosen]
        counts = [0 if dirt is None else ndimage.label(dirt)[1] for dirt in found]
        if np.median(counts) >= (1 if faults else _BLOTS):
            blots = filter(None, (frames.once(frame_blots, int(index)) for index in chosen))
            is_calm = np.median([each.churning for each in blots]) < _CHURNING
            fault = wishes.fault("marks", "dirt that lasts one frame", mending)
            faults.append(fault if is_calm or faults else fault._replace(step=None, is_sure=False))
    for fault in of_a_frame:
        # A codec's errors linger too, but only in a lossy file.
        is_grain = fault.step and fault.remedy == "denoise" and not first.storage.lossy_bytes
        is_texture = is_grain and has_lingering_noise(frames, len(pages) // 2)
        faults.append(fault._replace(step=None, is_sure=False) if is_texture else fault)
    return faults
