"""The ``imrestore`` group. Its commands import little more than click until one of them runs."""

from typing import Any

import click

from imrestore import __version__
from imrestore.cli import damaging, metric, restoring, solvers
from imrestore.cli.exits import exit_statuses
from imrestore.core.install import require_full_install


class _Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in self.commands or ctx.resilient_parsing:
            return self.commands.get(cmd_name)
        from imrestore.core.validation import unknown

        raise click.UsageError(unknown("command", cmd_name, self.commands), ctx)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with exit_statuses(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with exit_statuses(ctx):
            return super().invoke(ctx)


@click.group(
    cls=_Group,
    commands=[
        each
        for module in (restoring, metric, damaging, solvers)
        for each in vars(module).values()
        if isinstance(each, click.Command)
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__)
@click.pass_context
def imrestore(context: click.Context) -> None:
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
    if context.invoked_subcommand != "metric":
        require_full_install(f"imrestore {context.invoked_subcommand}")
