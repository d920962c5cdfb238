"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Whether a path can be read is checked later, with a message that says what to do.
PATH = click.Path(path_type=Path, allow_dash=True, readable=False)
PATH_AS_TYPED = click.Path(allow_dash=True, readable=False)


def together(*decorators: Decorator) -> Decorator:
    """Return one decorator that adds the options in the order given."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def side_output(flag: str, help: str) -> Decorator:
    """Return the option that names a command's other file."""
    return click.option(flag, "side", type=PATH_AS_TYPED, metavar="FILE|DIR", help=help)


def choice(flag: str, words: str, help: str, multiple: bool = False) -> Decorator:
    """Return an option that takes one of the `words`, in any case."""
    kind = click.Choice(words.split(), case_sensitive=False)
    return click.option(flag, type=kind, multiple=multiple, help=help)


def amount(flag: str, metavar: str, help: str) -> Decorator:
    """Return an option that takes a number from zero up."""
    return click.option(flag, type=click.FloatRange(0), metavar=metavar, help=help)


reporting = together(
    click.option("--json", "as_json", is_flag=True, help="Print the report as JSON."),
    click.option(
        "--report",
        "reports",
        multiple=True,
        type=PATH,
        metavar="FILE",
        help="Write a report: .json, .csv, .xml (JUnit), .md or .html. Repeatable.",
    ),
    click.option(
        "--jobs", type=click.IntRange(1), metavar="N", help="Cores to use.  [default: all]"
    ),
    click.option(
        "--limit",
        "limits",
        multiple=True,
        metavar="NAME=NUMBER",
        help="Change a limit on the size of inputs, as in pixels=2e9. Repeatable.",
    ),
    click.option("--quiet", is_flag=True, help="Show no progress."),
)

files = together(
    click.argument("inputs", nargs=-1, metavar="INPUT...", type=PATH_AS_TYPED),
    click.option(
        "-o",
        "--output",
        type=PATH_AS_TYPED,
        metavar="OUT",
        help="A file, a folder, or - for standard output.",
    ),
)

encoding = together(
    click.option(
        "--format",
        "suffix",
        metavar="SUFFIX",
        help="The format of outputs in a folder or on standard output, such as png.  "
        "[default: the input's]",
    ),
    click.option(
        "--quality",
        type=click.IntRange(1, 100),
        metavar="N",
        help="Of lossy output; 100 makes video lossless.  [default: near the input's]",
    ),
)

depth = choice("--depth", "8 16 float", "The output's type of sample.  [default: the input's]")

sigma_units = choice(
    "--sigma-units",
    "levels data",
    "The unit of --sigma: a 0-255 scale, or the file's own values.  [default: levels]",
)

config = click.option(
    "--config", type=PATH, metavar="FILE", help="Settings in YAML, or a JSON report to repeat."
)

batching = together(
    click.option("--in-place", is_flag=True, help="Let each output replace its input."),
    click.option("--backup", is_flag=True, help="Keep what --in-place replaces, as NAME.EXT.bak."),
    click.option("--skip-existing", is_flag=True, help="Pass over inputs that are done already."),
    click.option("--scheduler", metavar="ADDRESS", help="Do the work on this Dask cluster."),
    reporting,
)
