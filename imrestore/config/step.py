"""A restoration with every setting decided, and the arrays that its operators name."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import msgspec

from imrestore.config.instruments import SensingSpec
from imrestore.config.operators import (
    DownsampleSpec,
    MaskSpec,
    Size,
    Spec,
    anchored,
    file_names,
)
from imrestore.core.arrays import Array
from imrestore.core.convert import to_mode
from imrestore.core.errors import InputError
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import decoding
from imrestore.io.images import is_image, read_image
from imrestore.io.masks import read_mask
from imrestore.operators.kernels import FORMS, as_kernel
from imrestore.solvers.interface import Parameters

SigmaUnits = Literal["levels", "data"]


@dataclass(frozen=True, kw_only=True)
class Step:
    """One command's solver, parameters and operators. It can be sent to another machine.

    `arrays` holds the kernels, matrices and sampling patterns that the operators name, by path.
    """

    command: str
    solver: str
    parameters: Parameters
    operators: tuple[Spec, ...] = ()
    arrays: Mapping[str, Array] = field(default_factory=dict)
    sigma_units: SigmaUnits = "levels"

    @property
    def mask(self) -> MaskSpec | None:
        """The last operator, if it is a mask."""
        return next((spec for spec in self.operators if isinstance(spec, MaskSpec)), None)

    @property
    def instrument(self) -> SensingSpec | None:
        """The last operator, if it takes measurements."""
        return next((spec for spec in self.operators if isinstance(spec, SensingSpec)), None)

    def with_parameters(self, **changes: object) -> "Step":
        """Return the step with other values for some of its solver's parameters."""
        return replace(self, parameters=msgspec.structs.replace(self.parameters, **changes))

    def result_size(self, observed: Size) -> Size:
        """Return the height and width of the result."""
        for spec in reversed(self.operators):
            observed = spec.enlarged(observed) if isinstance(spec, DownsampleSpec) else observed
        return observed

    def config(self) -> dict[str, Any]:
        """Return the config that repeats the step, wherever it is saved."""
        config: dict[str, Any] = {}
        operators = [anchored(msgspec.to_builtins(spec), Path.cwd()) for spec in self.operators]
        if operators:
            config["operator"] = operators[0] if len(operators) == 1 else operators
        config["solver"] = {"name": self.solver, **msgspec.to_builtins(self.parameters)}
        if self.sigma_units != "levels":
            config["sigma_units"] = self.sigma_units
        return config


def read_arrays(
    specs: Sequence[Spec], limits: Limits, given: Mapping[str, Array]
) -> dict[str, Array]:
    """Return the `given` arrays, and by path the others that the operators name.

    Masks of holes are not read here: they may differ from input to input.
    """
    return dict(given) | {
        name: _read(spec, key, Path(name), limits)
        for spec in specs
        if not isinstance(spec, MaskSpec)
        for key, name in file_names(msgspec.structs.asdict(spec)).items()
        if name not in given
    }


def _read(spec: Spec, key: str, path: Path, limits: Limits) -> Array:
    if isinstance(spec, SensingSpec) and (own := spec.read_file(key, path, limits)) is not None:
        return own
    if key == "kernel" and not path.exists():
        raise InputError(f"{path}: no such kernel or file; write {FORMS}, or name a file")
    if path.suffix.lower() == ".npy" or not is_image(path):
        from imrestore.io.arrays.vectors import read_array

        values = read_array(path, None, limits, logging.getLogger("imrestore").warning)
    elif key == "mask":
        values = read_mask(path, limits)[0]
    else:
        values = to_mode(read_image(path, limits)[0], "grey").pixels[..., 0]
    with decoding(str(path), key):
        return as_kernel(values) if key == "kernel" else values
