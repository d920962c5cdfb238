"""``merge``: one clean, sharp picture from many shots."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.errors import InputError
from imrestore.core.pages import with_pixels
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress, part_of
from imrestore.pipeline.frames import Frames, moved, observed
from imrestore.pipeline.page import pose, solve_page
from imrestore.pipeline.solve import solve
from imrestore.pipeline.step import Command, StepReport, Work

if TYPE_CHECKING:
    from imrestore.priors.temporal import Neighbour

GUIDE_PIXELS = 1e6  # More align a large picture more finely, and take longer.


def solve_frame(frames: Frames, base: int) -> tuple[Floats, StepReport]:
    """Align every other shot with the base, and let the solver have them one at a time."""
    work, own = frames.work(base), observed(frames, base)
    shots = frames.order.line(base)
    if len(shots) < frames.order.pages():
        raise InputError("is a stack of several planes or channels; merge each on its own")
    flows, is_shaken = _flows(frames, base, shots, part_of(work.progress, 0, 2))

    def aligned() -> Iterator["Neighbour"]:
        for index in sorted(flows, key=lambda index: abs(index - base)):
            yield moved(observed(frames, index), flows[index].astype(np.float32), own, taps=8)

    problem = replace(pose(work)[0], neighbours=aligned, progress=part_of(work.progress, 1, 2))
    step = replace(
        work.step, measured={"is_shaken": is_shaken, "is_moved": any(map(np.any, flows.values()))}
    )
    image, report = solve(step, problem, work.page.value_range)
    others = ", ".join(str(index + 1) for index in shots if index != base and index not in flows)
    warnings = [f"left out, as they do not match the base: shots {others}"] if others else []
    return image, report.adding(warnings, shots=len(flows) + 1)


def _flows(
    frames: Frames, base: int, shots: range, progress: Progress
) -> tuple[dict[int, Floats], bool]:
    """Return the flow to each shot of the same scene, and whether any is sharper than the base."""
    from imrestore.estimation import motion
    from imrestore.operators.warp import then

    def guide(index: int) -> motion.Guide:
        return motion.guide(observed(frames, index).image, GUIDE_PIXELS, like=target)

    target = motion.guide(observed(frames, base).image, GUIDE_PIXELS)
    cameras, rigid, is_shaken = {}, set(), False
    for count, index in enumerate(each for each in shots if each != base):
        shot = guide(index)
        flow = motion.camera_flow(target, shot)
        if motion.is_same_scene(target, shot, flow):
            rigid.add(index)
            is_shaken |= motion.is_sharper(target, shot, flow)
        cameras[index] = flow.astype(np.float16)  # A long run has many.
        progress(count / len(shots) / 2)
    # A dense flow would bend a sharp shot to look like the blurred base.
    if is_shaken:
        return {index: cameras[index] for index in sorted(rigid)}, True
    flows: dict[int, Floats] = {}
    for ray in frames.order.rays(base, len(shots)):
        last, found = target, None
        for index in ray:
            shot, starts = guide(index), [cameras.pop(index).astype(np.float32)]
            # What has moved far is more easily followed from shot to shot.
            if found is not None and (step := motion.find_flow(last, shot)) is not None:
                starts.append(then(found, step))
            last, found = shot, motion.find_flow(target, shot, starts)
            flows |= {} if found is None else {index: found.astype(np.float16)}
            progress(1 - len(cameras) / len(shots) / 2)
    return flows, False


def restore(work: Work) -> tuple[Picture, StepReport]:
    """The result is no frame of anything, and has what the first page says of the whole file."""
    assert work.frames
    page, report = solve_page(work)
    first = work.frames.work(0).page
    if page.storage.source is not None and page.storage.source is first.storage.source:
        page = with_pixels(first, page)
    return page.with_storage(is_merged=True, is_filtered=True, duration=None, stack=()), report


COMMAND = Command(
    name="merge",
    solvers=("fusion",),
    options=("base", "strength"),
    restore=restore,
    needs_frames=True,
    merges=True,
    reach=1,
    solve_frame=solve_frame,
)
