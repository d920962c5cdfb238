"""The ``imrestore`` group. A command's module is imported only when the command is wanted."""

from importlib import import_module
from typing import Any

import click

from imrestore.cli import restoring
from imrestore.cli.exits import exit_statuses

_MODULES = {
    **{str(c.name): "restoring" for c in vars(restoring).values() if isinstance(c, click.Command)},
    "metric": "metric",
    "cs-measure": "damaging",
    "degrade": "damaging",
    "solvers": "solvers",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _MODULES:
            module = import_module(f"imrestore.cli.{_MODULES[cmd_name]}")
            command: click.Command = getattr(module, cmd_name.replace("-", "_"))
            return command
        if ctx.resilient_parsing:
            return None
        from imrestore.core.validation import unknown

        raise click.UsageError(unknown("command", cmd_name, _MODULES), ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with exit_statuses(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with exit_statuses(ctx):
            return super().invoke(ctx)


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="imrestore")
def imrestore() -> None:
    """Restore damaged images and measure image quality.

    Exit status: 0 done, 1 a comparison failed, 2 bad usage or bad input, 130 interrupted,
    143 terminated.

    \b
    Examples:
      imrestore auto photo.jpg -o mended.jpg
      imrestore inpaint scratched.png --mask scratches.png -o mended.png
      imrestore denoise photos/ -o clean/
      imrestore metric baseline/ screenshots/ --max-visible-changes 0
    """
