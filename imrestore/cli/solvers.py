"""The ``solvers`` command."""

import json
from typing import Any

import click


@click.command()
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print the same as JSON, with parameters.")
def solvers(name: str | None, as_json: bool) -> None:
    """List the solvers, or show one's parameters.

    NAME is a solver, a command, or COMMAND.SOLVER.

    \b
    Examples:
      imrestore solvers
      imrestore solvers inpaint.nonlocal
      imrestore solvers tssp --json
    """
    from imrestore.cli.progress import notices
    from imrestore.config.catalogue import describe_solvers

    with notices(quiet=True):
        found = describe_solvers(name)
    if as_json:
        document = {"schema": 1, "command": "solvers", "passed": True, "results": found}
        click.echo(json.dumps(document, indent=2, allow_nan=False))
    elif name is None or all(solver["command"] == name for solver in found):
        click.echo(_listing(found))
    else:
        click.echo("\n\n".join(map(_details, found)))


def _listing(found: list[dict[str, Any]]) -> str:
    page = click.HelpFormatter(max_width=120)
    for command in dict.fromkeys(solver["command"] for solver in found):
        with page.section(command):
            page.write_dl(
                [
                    (solver["name"] + " (default)" * solver["default"], solver["summary"])
                    for solver in found
                    if solver["command"] == command
                ]
            )
    return page.getvalue().rstrip()


def _details(solver: dict[str, Any]) -> str:
    page = click.HelpFormatter(max_width=120)
    with page.section(f"{solver['command']} --solver {solver['name']}"):
        page.write_text(solver["summary"])
        page.write_paragraph()
        rows = [
            (f"{key}: {_shown(parameter['default'])}", _explanation(key, parameter, solver))
            for key, parameter in solver["parameters"].items()
        ]
        page.write_dl(rows or [("(no parameters)", "")])
    return page.getvalue().rstrip()


def _explanation(key: str, parameter: dict[str, Any], solver: dict[str, Any]) -> str:
    presets = [
        f"{preset}: {_shown(values[key])}"
        for preset, values in solver["presets"].items()
        if key in values
    ]
    return f"{parameter['description']} [{'; '.join([parameter['values'], *presets])}]".strip()


def _shown(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
