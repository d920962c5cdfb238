"""Choosing the task that reads what a recipe's first step needs."""

from typing import Any

from imrestore.config.commands import COMMANDS
from imrestore.config.recipe import Recipe
from imrestore.pipeline.restore import RestoreTask
from imrestore.pipeline.task import Task


def task_of(recipe: Recipe, **fields: Any) -> Task:
    """Return the task that applies `recipe` to one file. The `fields` are those of `Task`."""
    reads = COMMANDS[recipe.steps[0].command].reads if recipe.steps else "images"
    if reads == "audio":
        from imrestore.pipeline.declick import DeclickTask

        return DeclickTask(step=recipe.steps[0], **fields)
    if reads == "measurements":
        from imrestore.pipeline.recover import RecoverTask

        return RecoverTask(recipe=recipe, **fields)
    return RestoreTask(recipe=recipe, **fields)
