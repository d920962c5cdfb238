"""``auto``: diagnose a picture, then run the chain that its faults call for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imrestore.commands.diagnosis import Fault, Wishes, diagnose
from imrestore.core.errors import InputError
from imrestore.core.opencv import has_opencv
from imrestore.core.pages import Pages
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.pipeline.restore import RestoreTask
from imrestore.pipeline.step import Recipe
from imrestore.pipeline.task import Request, Result
from imrestore.reports.record import Record

if TYPE_CHECKING:
    from imrestore.pipeline.regions import Survey

NOTHING = "Found nothing that is sure to be damage"
_DIAGNOSIS_SHARE = 0.1  # of the progress bar


@dataclass(frozen=True, kw_only=True)
class AutoTask(RestoreTask):
    """Its `recipe` has no steps until a picture is seen. The side output is the plan."""

    wishes: Wishes

    def config(self) -> dict[str, Any]:
        return self.wishes.config() | self.recipe.file_options()

    def needs_output(self) -> bool:
        return False

    def check_side(self, path: Path) -> None:
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{path}: a plan is written as YAML; end the name in .yaml")

    def side_suffix(self, source: Path) -> str:
        return ".yaml"

    def unstreamable(self, by_regions: bool, has_side: bool) -> str | None:
        return super().unstreamable(by_regions, has_side=False)

    def perform(self, request: Request, progress: Progress) -> Result:
        pages, surveys = self._pages(request), {}
        if request.spread:
            from imrestore.pipeline.regions import Survey

            surveys[len(pages) // 2] = Survey(pages, len(pages) // 2)
        faults, recipe = plan(pages, self.wishes, self.recipe, *surveys.values())
        progress(_DIAGNOSIS_SHARE if len(pages) == 1 else 0)

        def rest(fraction: float) -> None:
            share = _DIAGNOSIS_SHARE + (1 - _DIAGNOSIS_SHARE) * fraction
            progress(fraction if len(pages) > 1 else share)

        def explained(result: Result) -> Result:
            done = [step["estimates"] for step in result.record.steps]
            lines = findings(faults, None if request.suffix is None else done)
            side = _plan_file(faults, recipe) if request.side_suffix else b""
            record = (
                result.record if result.record.error else replace(result.record, findings=lines)
            )
            return result._replace(record=record, side=side)

        def deliver(index: int, result: Result) -> None:
            request.deliver[index](explained(result))

        if request.suffix is None:
            for index in [*request.deliver]:
                deliver(
                    index, Result(Record(input=request.frames[index]().source.name, seconds=0.0))
                )
            return explained(Result(Record(input=request.source.name)))
        frames = [partial(_without_side, frame) for frame in request.frames]
        takers = {index: partial(deliver, index) for index in request.deliver}
        plain = replace(request, side_suffix=None, frames=frames, deliver=takers)
        result = replace(self, recipe=recipe)._apply(plain, pages, rest, surveys=surveys)
        return result if takers else explained(result)


def _without_side(frame: Callable[[], Request]) -> Request:
    return replace(frame(), side_suffix=None)


def plan(
    pages: Sequence[Picture], wishes: Wishes, base: Recipe, survey: "Survey | None" = None
) -> tuple[list[Fault], Recipe]:
    """Return the faults and the chain that mends them. A stack is judged by its middle page."""
    page = survey.samples if survey else pages[len(pages) // 2]
    faults = diagnose(page, wishes, len(pages) > 1, survey)
    if len(pages) > 1 and not survey:
        from imrestore.pipeline.sequence import order_of

        order = order_of(Pages.of(pages).headers, base.sequence)
        if order and (base.sequence or has_opencv()):
            from imrestore.commands.reel_diagnosis import diagnose_reel

            faults = diagnose_reel(pages, order, wishes, faults)
            # Impulses would be dimmed with the frame; the rest is surer on even frames.
            faults.sort(
                key=lambda fault: ["impulses", "flicker", "marks", "noise"].index(fault.name)
            )
    return faults, replace(base, steps=[each.step for each in faults if each.step], is_chain=True)


def findings(faults: Sequence[Fault], done: Sequence[Mapping[str, Any]] | None = None) -> list[str]:
    """Say in plain words what was found and, given each step's estimates, what was done."""
    lines, estimates = [], iter(done or ())
    if not any(fault.is_sure for fault in faults):
        lines.append(f"{NOTHING}{'' if done is None else '; left the picture as it is'}.")
    for fault in faults:
        if not fault.is_sure:
            lines.append(f"There may be {fault.what}; if so, try `imrestore {fault.remedy}`.")
        elif not fault.step:
            lines.append(f"Found {fault.what}; left that, as asked.")
        elif done is None:
            lines.append(f"Found {fault.what}; `imrestore {fault.remedy}` would mend that.")
        else:
            lines.append(f"Found {fault.what}; {_deed(fault.name, next(estimates))}.")
    return lines


def _deed(fault: str, estimates: Mapping[str, Any]) -> str:
    if fault == "impulses":
        return f"replaced {100 * estimates['changed_share']:.2g} % of the samples"
    if fault == "flicker":
        return f"evened out the frames, by {100 * estimates['flicker_share']:.2g} % on average"
    if fault == "marks":
        count, share = estimates["marks"], estimates["mark_share"]
        return f"filled {count:,.0f} marks, {100 * share:.2g} % of the picture"
    if fault == "fading":
        is_silver = estimates.get("print") == "silver"
        return "restored the contrast" + (
            ", and kept the tone" if is_silver else " and the colours"
        )
    if fault == "blur":
        if estimates["blur"] == "none":
            return "left it, since its PSF could not be estimated with confidence"
        return f"undid it with an estimated PSF of {estimates['blur']}"
    return (
        "left it, since too little remained" if estimates.get("noise") == "none" else "removed that"
    )


def _plan_file(faults: Sequence[Fault], recipe: Recipe) -> bytes:
    import yaml

    lines = [f"# Found {fault.what}.\n" for fault in faults if fault.step] or [f"# {NOTHING}.\n"]
    return ("".join(lines) + yaml.safe_dump(recipe.config(), sort_keys=False)).encode()
