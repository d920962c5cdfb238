"""What a report must know of the command line to offer it again, with less strength."""

from typing import Any

import click
from click.core import ParameterSource

# These say which files a run takes and how it reports, not what is done to each.
_OF_THE_RUN = frozenset(
    "output side suffix in_place backup skip_existing reference reports as_json scheduler".split()  # noqa: SIM905
)


def repetition() -> dict[str, Any]:
    """Return the `options` and the `dial` of a `Report` of the current command."""
    context = click.get_current_context()
    values = context.params
    dial = "sensitivity" if values.get("detect") else "strength"
    words: list[str] = []
    for option in context.command.params:
        name = option.name or ""
        is_given = context.get_parameter_source(name) is ParameterSource.COMMANDLINE
        if isinstance(option, click.Option) and is_given and name not in {dial, *_OF_THE_RUN}:
            flag = max(option.opts, key=len)
            if option.is_flag:
                words.append(flag if values[name] else (option.secondary_opts or [flag])[0])
            else:
                each = values[name] if option.multiple else [values[name]]
                words += [f"{flag}={value}" for value in each]
    return {"options": words, "dial": (dial, values[dial] or 1) if dial in values else None}
