"""Which samples of a page are holes: those that hold a marker, and those under marks."""

from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.errors import InputError
from imrestore.core.imageops import dilate
from imrestore.core.picture import Picture
from imrestore.estimation.paint import find_paint
from imrestore.operators.specs import MaskSpec
from imrestore.pipeline.frames import Frames, observed
from imrestore.pipeline.step import Work
from imrestore.pipeline.working import seen_image, voids, working_image

if TYPE_CHECKING:
    from imrestore.estimation.marks.dirt import Blots


def find_holes(page: Picture, spec: MaskSpec, drawn: Bools | None) -> Bools:
    """Return the holes, (height, width, 1) unless the channels of a pixel differ."""
    holes = np.zeros((*page.pixels.shape[:2], 1), bool) if drawn is None else drawn[..., None]
    if spec.missing is not None:
        holes = holes | _marked(page, spec.missing, spec.tolerance)
    holes = dilate(holes, spec.grow)
    if holes.all(axis=(0, 1)).any():
        raise InputError(
            "every pixel is a hole, so nothing is left to fill from; check `missing` and `grow`"
        )
    return holes


def find_marks(work: Work) -> tuple[Bools, bool, dict[str, float]]:
    """Return the pixels under marks, whether other frames saw there, and figures."""
    from scipy import ndimage

    assert work.step.mask
    dirt = find_dirt(work.frames, work.index, work.step.mask.sensitivity) if work.frames else None
    marks = _marks_alone(work) if dirt is None else dirt
    count, share = ndimage.label(marks, np.ones((3, 3)))[1], np.count_nonzero(marks) / marks.size
    return marks, dirt is not None, {"marks": count, "mark_share": share}


def find_dirt(frames: Frames, index: int, sensitivity: float = 1.0) -> Bools | None:
    """Return the dirt that lasts one frame; or None, if no frame beside it shows the same scene."""
    return frames.once(_dirt, index, sensitivity)


def _dirt(frames: Frames, index: int, sensitivity: float) -> Bools | None:
    from imrestore.estimation.marks.dirt import SEED, covered, moving

    if not (blots := frames.once(frame_blots, index)):
        return None
    if (is_dirt := blots.odds > SEED - 2.5 * np.log(sensitivity)).any():
        line = frames.order.line(index)
        near = {step: index + step * line.step for step in (1, -1, 2, -2)}
        found = {
            step: frames.once(frame_blots, other) for step, other in near.items() if other in line
        }
        is_dirt &= ~moving(blots, is_dirt, {step: each for step, each in found.items() if each})
    return covered(blots, is_dirt)


def frame_blots(frames: Frames, index: int) -> "Blots | None":
    """Return what the frames beside this one lack, if there are any."""
    from imrestore.estimation.marks.dirt import find_blots

    if frames.work(index).page.infrared is not None:  # That knows better.
        return None
    nearest = list(islice(frames.neighbours(index, observed, 2), 2))
    return find_blots(observed(frames, index).image, nearest) if nearest else None


def _marks_alone(work: Work) -> Bools:
    from imrestore.estimation.marks.detection import detect_marks

    page, step = work.page, work.step
    assert step.mask
    image, _, prefilled, _ = seen_image(page, work.integer, step.measured.get("scale"))
    infrared = None
    if page.infrared is not None:
        plane = Picture.from_samples(page.infrared, "grey", page.value_range)
        infrared = working_image(plane, work.integer).image[..., 0]
    marks = detect_marks(
        image,
        sensitivity=step.mask.sensitivity,
        infrared=infrared,
        screened=step.measured.get("marks"),
        is_whole="origin" not in step.measured,
        is_lossy=page.storage.lossy_bytes is not None,
        progress=work.progress,
    )
    del image
    if prefilled is not None:
        marks &= ~prefilled.any(axis=2)
    return marks


def _marked(page: Picture, marker: str | float, tolerance: float | None) -> Bools:
    black, white = page.value_range
    if marker == "alpha":
        if page.alpha is None:
            raise InputError("has no alpha channel for `missing` alpha; give `mask` instead")
        return (page.alpha < (black + white) / 2)[..., None]
    if marker == "nodata" and page.nodata is None:
        raise InputError("names no nodata value; give `missing` the number itself")
    if marker in ("nan", "nodata"):
        broken = ~np.isfinite(page.pixels) if marker == "nan" else voids(page)
        shared = _in_every_channel(broken)
        return shared if (broken == shared).all() else broken
    if isinstance(marker, str):
        colour = list(bytes.fromhex(marker[1:]))
        if page.mode == "rgb":
            return _painted(page, colour, tolerance)
        if page.mode == "grey" and len(set(colour)) == 1:
            return _painted(page, colour[:1], tolerance)
        raise InputError(f"is not RGB, so no pixel can be {marker}; give `missing` a number")
    if page.storage.lossy_bytes is not None and white == 255 and 0 <= marker <= 255:
        return _painted(page, [marker] * page.pixels.shape[2], tolerance)
    with np.errstate(over="ignore"):
        low, high = marker - (tolerance or 0), marker + (tolerance or 0)
        stored = _in_every_channel((page.pixels >= low) & (page.pixels <= high))
    if white == 255 or not 0 < marker <= 255:
        return stored
    # In a deeper file, 255 may be a stored value or white. A marker is the more common of the two.
    levels = _distances(page, [marker] * page.pixels.shape[2]) <= (tolerance or 0)
    return max(stored, levels[..., None], key=np.count_nonzero)


def _painted(page: Picture, colour: Sequence[float], tolerance: float | None) -> Bools:
    lossy, vivid = page.storage.lossy_bytes is not None, max(colour) - min(colour) > 127
    return find_paint(_distances(page, colour), tolerance, lossy=lossy, vivid=vivid)[..., None]


def _distances(page: Picture, levels: Sequence[float]) -> Floats:
    """Return each pixel's greatest difference from these levels of 255, less that of rounding."""
    black, white = page.value_range
    rounding = 1e-6 if page.is_float and white == 1 else 0.5
    distances = np.zeros(page.pixels.shape[:2], np.result_type(page.pixels, np.float32))
    for channel, level in enumerate(levels):
        value = distances.dtype.type(black + level / 255 * (white - black))
        np.maximum(distances, abs(page.pixels[..., channel] - value) - rounding, out=distances)
    distances *= 255 / (white - black)
    return np.fmin(distances, 1000, out=distances)  # NaN is far from every colour


def _in_every_channel(samples: Bools) -> Bools:
    return np.asarray(samples.all(axis=2, keepdims=True))
