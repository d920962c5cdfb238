"""``auto``: diagnose a picture, then run the chain that its faults call for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from imrestore.commands.diagnosis import Fault, diagnose
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.pipeline.restore import RestoreTask
from imrestore.pipeline.step import Recipe, Step
from imrestore.pipeline.task import Request, Result
from imrestore.reports.record import Record
from imrestore.solvers.interface import Preset

UNDAMAGED = "Found nothing that is sure to be damage"
# Twigs, mortar and handwriting look the same, so only the user can tell.
UNSURE = "For scratches or cracks, try `imrestore inpaint --detect`"


@dataclass(frozen=True, kw_only=True)
class AutoTask(RestoreTask):
    """Its `recipe` has no steps until a picture is seen. The side output is the plan."""

    preset: Preset = "balanced"

    def config(self) -> dict[str, Any]:
        return {"preset": self.preset, **self.recipe.file_options()}

    def needs_output(self) -> bool:
        return False

    def check_side(self, path: Path) -> None:
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{path}: a plan is written as YAML; end the name in .yaml")

    def side_suffix(self, source: Path) -> str:
        return ".yaml"

    def perform(self, request: Request, progress: Progress) -> Result:
        pages = self._pages(request)
        faults, recipe = plan(pages, self.preset, self.recipe)
        if request.suffix is None:
            result = Result(Record(input=request.source.name, findings=findings(faults)))
        else:
            task = replace(self, recipe=recipe)
            result = task._apply(replace(request, side_suffix=None), pages, progress)
            done = findings(faults, [step["estimates"] for step in result.record.steps])
            result = result._replace(record=replace(result.record, findings=done))
        return result._replace(side=_plan_file(faults, recipe) if request.side_suffix else b"")


def plan(pages: Sequence[Picture], preset: Preset, base: Recipe) -> tuple[list[Fault], Recipe]:
    """Return the faults and the chain that mends them. A stack is judged by its middle page."""
    faults = diagnose(pages[len(pages) // 2], preset, is_stack=len(pages) > 1)
    return faults, replace(base, steps=[fault.step for fault in faults], is_chain=True)


def findings(faults: Sequence[Fault], done: Sequence[dict[str, Any]] | None = None) -> list[str]:
    """Say in plain words what was found and, given each step's estimates, what was done."""
    if not faults:
        deed = "" if done is None else "; left the picture as it is"
        return [f"{UNDAMAGED}{deed}. {UNSURE}."]
    if done is None:
        return [
            f"Found {fault.what}; `{_command_line(fault.step)}` would mend that."
            for fault in faults
        ]
    return [
        f"Found {fault.what}; {_deed(fault.step.command.name, estimates)}."
        for fault, estimates in zip(faults, done, strict=True)
    ]


def _command_line(step: Step) -> str:
    return f"imrestore {step.command.name}" + " --detect" * bool(step.mask)


def _deed(command: str, estimates: dict[str, Any]) -> str:
    if command == "denoise-impulse":
        return f"replaced {100 * estimates['changed_share']:.2g} % of the samples"
    if command == "inpaint":
        count, share = estimates["marks"], estimates["mark_share"]
        return f"filled {count:,.0f} marks, {100 * share:.2g} % of the picture"
    if command == "deblur":
        if estimates["blur"] == "none":
            return "left it, since its PSF could not be estimated with confidence"
        return f"undid it with an estimated PSF of {estimates['blur']}"
    return (
        "left it, since too little remained" if estimates.get("noise") == "none" else "removed that"
    )


def _plan_file(faults: Sequence[Fault], recipe: Recipe) -> bytes:
    import yaml

    lines = [f"# Found {fault.what}.\n" for fault in faults] or [f"# {UNDAMAGED}.\n"]
    return ("".join(lines) + yaml.safe_dump(recipe.config(), sort_keys=False)).encode()
