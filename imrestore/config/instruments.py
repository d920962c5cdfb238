"""The operators that take measurements, as configs describe them."""

import logging
import re
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from imrestore.config.operators import Count, Rate, Seed, Spec
from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.io.arrays.patterns import read_patterns
from imrestore.io.arrays.vectors import read_array, read_stored
from imrestore.io.files.limits import Limits
from imrestore.io.images import is_image

Direction = Literal["rows", "columns"]
Pairs = Literal["alternating", "halves"]

_warn = logging.getLogger("imrestore").warning


class SensingSpec(Spec, frozen=True, kw_only=True):
    """An instrument. Its readings are `gain` times the operator's, and `white` is image white."""

    shape: tuple[Count, Count] | None = None
    gain: Annotated[float, Meta(gt=0)] = 1.0
    white: Annotated[float, Meta(gt=0)] | None = None
    variable: str | None = None

    def read_file(self, key: str, path: Path, limits: Limits) -> Array | None:
        """Return the array in the file that `key` names, or None if that is a plain picture."""
        if _is_picture(path):
            return None
        return read_array(path, getattr(self, "file_variable", None), limits, _warn)


class SizedSpec(SensingSpec, frozen=True, kw_only=True):
    shape: tuple[Count, Count]


class RandomSpec(SizedSpec, frozen=True, kw_only=True, tag="structurally-random"):
    rate: Rate
    seed: Seed = 0


class OrderedSpec(SizedSpec, frozen=True, kw_only=True):
    pixel_order: Direction = "rows"


class SelectionSpec(OrderedSpec, frozen=True, kw_only=True):
    rows: str | list[int] | None = None
    permutation: str | list[int] | None = None
    first_index: Literal[0, 1] = 0


class PermutedDctSpec(SelectionSpec, frozen=True, kw_only=True, tag="permuted-dct"):
    pass


class HadamardSpec(SelectionSpec, frozen=True, kw_only=True, tag="hadamard"):
    order: Literal["natural", "sequency", "walsh", "zigzag", "zig-zag", "cake-cutting"] = "natural"
    normalised: bool = True
    pairs: Pairs | None = None


class FourierSpec(OrderedSpec, frozen=True, kw_only=True, tag="fourier"):
    mask: str
    centred: bool = False
    normalised: bool = True


class MatrixSpec(OrderedSpec, frozen=True, kw_only=True, tag="matrix"):
    file: str
    file_variable: str | None = None


class BlocksSpec(SensingSpec, frozen=True, kw_only=True, tag="blocks"):
    """`block_order` is that of `pixel_order` unless it is given."""

    file: str
    file_variable: str | None = None
    pixel_order: Direction = "rows"
    block_order: Direction | None = None


class PatternsSpec(SensingSpec, frozen=True, kw_only=True, tag="patterns"):
    """`offset` is what the detector adds to every reading; it and `pairs` are found if absent."""

    file: str
    file_variable: str | None = None
    pixel_order: Direction = "rows"
    pairs: Pairs | None = None
    offset: float | None = None

    def read_file(self, key: str, path: Path, limits: Limits) -> Array | None:
        return read_patterns(path, self.file_variable, limits, _warn)


class MriSpec(SensingSpec, frozen=True, kw_only=True, tag="mri"):
    """`shape` is the middle of the image that is kept. See `io.arrays.kspace` for `axes`."""

    mask: str | None = None
    mask_variable: str | None = None
    sensitivities: str | None = None
    file_variable: str | None = None
    axes: str | None = None
    centred: bool | None = None
    keep_phase: bool | None = None

    def __post_init__(self) -> None:
        if self.axes is not None and not re.fullmatch("c?s*xyz?", "".join(sorted(self.axes))):
            raise InputError(
                f"axes cannot be {self.axes!r}; give a letter for each axis, as in cyx: y and x, "
                "c for coils, s for slices, z for a third axis of k-space"
            )

    def read_file(self, key: str, path: Path, limits: Limits) -> Array | None:
        if _is_picture(path):
            return None
        variable = self.mask_variable if key == "mask" else self.file_variable
        return read_stored(path, variable, limits, _warn)


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() not in (".npy", ".cfl") and is_image(path)


INSTRUMENTS = (
    *(RandomSpec, PermutedDctSpec, HadamardSpec, FourierSpec, MatrixSpec),
    *(BlocksSpec, PatternsSpec, MriSpec),
)
