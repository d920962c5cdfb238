"""One step's input as a scene: its frames, what has been worked out of each, and their motion."""

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future
from itertools import pairwise, zip_longest
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar, cast

import numpy as np

from imrestore.core.arrays import Bools, Floats
from imrestore.core.order import Order
from imrestore.core.scale import Scale
from imrestore.pipeline.step import Work
from imrestore.pipeline.working import working_image

if TYPE_CHECKING:
    from imrestore.estimation.motion import Guide
    from imrestore.priors.temporal import Neighbour

Found = TypeVar("Found")

# The pixels on which motion is measured. More follow smaller things, at 0.2 s for each megapixel.
GUIDE_PIXELS = 2.5e5


class Layer(NamedTuple):
    """A frame in the working units of its own `scale`.

    `filled` marks the samples that were made up; `hidden`, the pixels that do not show the motion.
    """

    image: Floats
    scale: Scale
    filled: Bools | None = None
    hidden: Bools | None = None


View = Callable[["Frames", int], Layer]


class Frames:
    """The frames that `load` gives by their index. Threads may share it.

    Everything is a function of the index alone, so no result depends on what is still held.
    """

    def __init__(self, load: Callable[[int], Work], order: Order, held: int) -> None:
        self.order, self._load, self._held = order, load, held
        self._found: dict[Hashable, OrderedDict[Hashable, Future[Any]]] = defaultdict(OrderedDict)
        self._lock = threading.Lock()

    def once(self, function: Callable[..., Found], *arguments: Hashable) -> Found:
        """Return ``function(self, *arguments)``, which is held for the latest few arguments."""
        with self._lock:
            found = self._found[function]
            is_mine = arguments not in found
            future = found.setdefault(arguments, Future())
            found.move_to_end(arguments)
            # A frame has a flow each way along each axis.
            if len(found) > self._held * (
                2 * len(self.order.letters()) if function is _flow else 1
            ):
                found.popitem(last=False)
        if is_mine:
            try:
                future.set_result(function(self, *arguments))
            except BaseException as error:  # Those who wait must hear of it.
                future.set_exception(error)
        return cast(Found, future.result())

    def work(self, index: int) -> Work:
        """Return the step's work on a frame."""
        # Not held with the work, as the cycle would keep a finished run's frames in memory.
        frames = self if self.order.axes else None
        return self.once(_loaded, index)._replace(frames=frames, index=index)

    def changed(self, change: Callable[[Work], Work]) -> "Frames":
        """Return the same frames, each after a `change`."""
        return Frames(lambda index: change(self.once(_loaded, index)), self.order, self._held)

    def is_one_shot(self, index: int, other: int, view: View) -> bool:
        """Whether no cut lies between two frames of the main axis."""
        between = range(min(index, other), max(index, other) + 1, self.order.line(index).step)
        return all(self.once(_flow, view, *pair) is not None for pair in pairwise(between))

    def neighbours(
        self, index: int, view: View, reach: int, motion: View | None = None
    ) -> Iterator["Neighbour"]:
        """Yield the `view` of the frames within `reach`, nearest first, moved onto this one.

        They are at its exposure, and end at a cut. The `motion` may be that of another view.
        """
        from imrestore.estimation.flicker import match_exposure
        from imrestore.operators.warp import then

        def along(ray: range) -> Iterator[tuple[int, Floats]]:
            flow, last = None, index
            for other in ray:
                if (step := self.once(_flow, motion or view, last, other)) is None:
                    return
                flow, last = step if flow is None else then(flow, step), other
                yield other, flow

        rays, own = self.order.rays(index, reach), view(self, index)
        for ray in rays[:1]:  # The furthest first, so that threads on adjacent frames share out.
            for other in ray[::-1]:
                self.once(_guide, motion or view, other)
        for distance, ring in enumerate(zip_longest(*map(along, rays)), 1):
            for other, flow in filter(None, ring):
                near = moved(view(self, other), flow, own)
                image = match_exposure(near.image, own.image, near.seen)
                yield near._replace(image=image, lag=distance if other > index else -distance)


def observed(frames: Frames, index: int) -> Layer:
    """The view of a frame as it came."""
    work = frames.work(index)
    image, scale, prefilled, _ = working_image(work.page, work.integer)
    return Layer(image, scale, prefilled)


def moved(layer: Layer, flow: Floats, onto: Layer, taps: Literal[4, 8] = 4) -> "Neighbour":
    """Return a layer moved along a flow, in the units of `onto`."""
    from imrestore.operators.warp import inside, places, warp
    from imrestore.priors.temporal import Neighbour

    at = places(flow, layer.image.shape)
    image, seen = warp(layer.image, at, taps), inside(at)
    if layer.scale.span != onto.scale.span:
        (low, high), (own_low, own_high) = layer.scale.span, onto.scale.span
        image *= np.float32((high - low) / (own_high - own_low))
        image += np.float32(255 * (low - own_low) / (own_high - own_low))
    filled = None if layer.filled is None else warp(layer.filled, at, taps=2) > 0.3
    return Neighbour(image, seen, filled)


def _loaded(frames: Frames, index: int) -> Work:
    return frames._load(index)


def _guide(frames: Frames, view: View, index: int) -> "Guide":
    from imrestore.estimation.motion import guide

    layer = view(frames, index)
    return guide(layer.image, GUIDE_PIXELS, layer.hidden)


def _flow(frames: Frames, view: View, index: int, other: int) -> Floats | None:
    from imrestore.estimation.motion import find_flow
    from imrestore.operators.warp import inverse

    one, two = frames.once(_guide, view, index), frames.once(_guide, view, other)
    # In a large frame the way back is not worth a search of its own.
    if other < index and one.plane.size > 0.9 * GUIDE_PIXELS:
        onward = frames.once(_flow, view, other, index)
        return None if onward is None else inverse(onward)
    return find_flow(one, two)
