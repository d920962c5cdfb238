"""``run`` with a folder of plans, as ``auto --plan`` writes: each input has its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

from imrestore.core.errors import InputError
from imrestore.core.progress import Progress
from imrestore.pipeline.restore import RestoreTask
from imrestore.pipeline.step import Recipe
from imrestore.pipeline.task import Request, Result


@dataclass(frozen=True, kw_only=True)
class PlansTask(RestoreTask):
    """`plans` are by their paths within `folder`, less the suffix. `recipe` has all their steps."""

    folder: Path
    plans: Mapping[PurePath, Recipe]

    def config(self) -> dict[str, Any]:
        return {"plans": str(self.folder.absolute())}

    def perform(self, request: Request, progress: Progress) -> Result:
        stem = PurePath(request.source.name).with_suffix("")
        ends = (PurePath(*stem.parts[start:]) for start in range(len(stem.parts)))
        if not (recipe := next(filter(None, map(self.plans.get, ends)), None)):
            raise InputError(f"{self.folder} has no plan named {stem.name}.yaml; add one")
        result = RestoreTask.perform(replace(self, recipe=recipe), request, progress)
        return result._replace(record=replace(result.record, parameters=recipe.config()))


def plans_task(folder: Path, plans: Mapping[Path, Recipe], **fields: Any) -> PlansTask:
    """Return the task for the recipes of the files in `folder`. The `fields` are `Task`'s."""
    steps: Sequence[Any] = [step for recipe in plans.values() for step in recipe.steps]
    if not plans or any(step.command.reads != "images" for step in steps):
        raise InputError(f"{folder}: holds no plans for images; `auto --plan {folder}` writes them")
    named = {PurePath(path.relative_to(folder).with_suffix("")): plans[path] for path in plans}
    return PlansTask(
        recipe=Recipe(steps=steps, is_chain=True), folder=folder, plans=named, **fields
    )
