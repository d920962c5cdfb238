"""Write docs/commands.md from the commands themselves: `make docs`."""

import inspect
import re
from pathlib import Path

import click

from imrestore.cli.group import imrestore

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
OPENING = """\
# Commands

<!-- Generated from the commands' own help by `make docs`. -->

`imrestore COMMAND --help` adds details, ranges and examples. An input is a file, a
[folder](batches.md), or `-` for standard input.

The exit status is 0 when done, 1 if a comparison failed, and 2 for bad usage or any bad input.
It is 130 after Ctrl-C, and 143 after SIGTERM.

## Shell completion

Add the line for your shell to its start-up file.

```sh
eval "$(_IMRESTORE_COMPLETE=bash_source imrestore)"
eval "$(_IMRESTORE_COMPLETE=zsh_source imrestore)"
_IMRESTORE_COMPLETE=fish_source imrestore | source
```

## Shared options

A command takes all of these unless its section says otherwise.
"""
RANGE = re.compile(r" \[[^]\s]*x[<>][^]\s]*\]$")


def commands():
    context = click.Context(imrestore)
    return {name: imrestore.get_command(context, name) for name in imrestore.list_commands(context)}


def options_of(command):
    context = click.Context(command)
    options = [option for option in command.params if isinstance(option, click.Option)]
    return [option.get_help_record(context) for option in options]


def flags(rows):
    return ", ".join(f"`{name.split()[0].rstrip(',')}`" for name, _ in rows)


def bullets(rows):
    return [f"- `{name}`: {RANGE.sub('', ' '.join(text.split()))}" for name, text in rows]


def section(name, command, shared, first_with):
    """`first_with` names, for each option, the command under which it is described."""
    prose = inspect.cleandoc(command.help).partition("\b\nExamples:\n")[0]
    arguments = command.collect_usage_pieces(click.Context(command))[1:]
    rows = options_of(command)
    own = [row for row in rows if row not in shared]
    lines = bullets(row for row in own if first_with[row] == name)
    for other in dict.fromkeys(first_with[row] for row in own):
        if other != name:
            lines.append(
                f"- {flags(row for row in own if first_with[row] == other)}: as in `{other}`."
            )
    taken = [row for row in shared if row in rows]
    lacking = [row for row in shared if row not in rows]
    if len(taken) < len(lacking):
        lines.append(f"- Shared options: {flags(taken) or 'none'}.")
    elif lacking:
        lines.append(f"- Shared options: all but {flags(lacking)}.")
    if arguments == ["INPUT..."]:
        prose = prose.partition("\n\n")[0]
    else:  # The rest of its help explains the arguments.
        prose = f"`imrestore {name} {' '.join(arguments)}`\n\n{prose}"
    return "\n\n".join(filter(None, [f"## {name}", prose.strip(), "\n".join(lines)]))


def render():
    found = commands()
    shared = [row for row in options_of(found["denoise"]) if row in options_of(found["inpaint"])]
    first_with = {row: name for name in reversed(found) for row in options_of(found[name])}
    sections = [section(name, command, shared, first_with) for name, command in found.items()]
    return "\n\n".join([OPENING.rstrip(), "\n".join(bullets(shared)), *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
