"""Files that hold several named arrays, and choosing the one that is meant."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from imrestore.core.arrays import Array, Shape
from imrestore.core.errors import InputError

_MOST_NAMED = 20  # in an error, which must stay one readable line


class Variable(NamedTuple):
    """An array in a file, which is read only if it is wanted."""

    shape: Shape
    load: Callable[[], Array]


# A file of one array with no name, such as .npy, has the name "".
Variables = Mapping[str, Variable]


def choose(variables: Variables, name: str | None, key: str = "variable") -> Variable:
    """Return the named array, or the only one. `key` is the setting that gives the name."""
    if "" in variables:
        return variables[""]
    # Scalars saved beside the data, such as its size or a seed, are no candidates.
    arrays = [each for each in variables if math.prod(variables[each].shape) > 1] or [*variables]
    name = arrays[0] if name is None and len(arrays) == 1 else name and name.lstrip("/")
    if name is None or name not in variables:
        cause = f"has no array {name!r}" if name else f"holds {len(arrays)} arrays"
        names = ", ".join(arrays[:_MOST_NAMED])
        remedy = f"name one of {names} as the {key}" if arrays else "save numbers"
        raise InputError(f"{cause}; {remedy}")
    return variables[name]
