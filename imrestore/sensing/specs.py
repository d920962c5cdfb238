"""The operators that take measurements, as configs describe them."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from imrestore.core.errors import InputError
from imrestore.operators.specs import Count, Rate, Seed, Spec

Direction = Literal["rows", "columns"]
Pairs = Literal["alternating", "halves"]


class SensingSpec(Spec, frozen=True, kw_only=True):
    """An instrument. Its readings are `gain` times the operator's, and `white` is image white."""

    shape: tuple[Count, Count] | None = None
    gain: Annotated[float, Meta(gt=0)] = 1.0
    white: Annotated[float, Meta(gt=0)] | None = None
    variable: str | None = None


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


class MriSpec(SensingSpec, frozen=True, kw_only=True, tag="mri"):
    """`shape` is the middle of the image that is kept.

    `axes` has a letter for each: `y` and `x` of the image, `c` for coils, `s` for slices, and `z`
    for a third axis of k-space that is sampled in full.
    """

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


INSTRUMENTS = (
    *(RandomSpec, PermutedDctSpec, HadamardSpec, FourierSpec, MatrixSpec),
    *(BlocksSpec, PatternsSpec, MriSpec),
)
