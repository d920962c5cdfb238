"""The operators on images, as configs describe them, before there is an image to size them."""

import math
import re
from collections.abc import Mapping
from os.path import expanduser
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from msgspec.structs import force_setattr

from imrestore.core.errors import InputError
from imrestore.core.validation import Box, convert, parse_box
from imrestore.operators.kernels import as_kernel, is_kernel_name, parse_kernel

Count = Annotated[int, Meta(ge=1)]
Seed = Annotated[int, Meta(ge=0, lt=2**63 - 1)]
Rate = Annotated[float, Meta(gt=0, le=1)]
Sigma = Annotated[float, Meta(ge=0, le=1e6)]
Size = tuple[int, int]  # height, width

# In the order in which they act on a scene.
IMAGE_KINDS = ("blur", "downsample", "mask")
# The keys whose values may be paths or, from Python, arrays.
FILE_KEYS = ("file", "kernel", "mask", "rows", "permutation", "sensitivities")


class Spec(msgspec.Struct, frozen=True, kw_only=True, tag_field="kind"):
    """The settings of one operator."""


class MaskSpec(Spec, frozen=True, kw_only=True, tag="mask"):
    file: str | None = None
    invert: bool = False
    missing: float | str | None = None
    grow: Annotated[int, Meta(ge=0)] = 0
    tolerance: Annotated[float, Meta(ge=0, le=255)] | None = None
    detect: bool = False
    sensitivity: Annotated[float, Meta(gt=0, le=100)] = 1.0
    region: str | tuple[Box, ...] = ()

    def __post_init__(self) -> None:
        if self.file is None and self.missing is None and not self.detect and not self.region:
            raise InputError(
                "nothing marks the holes; give `detect`, `mask`, `region` or `missing`"
            )
        if self.file is None and self.invert:
            raise InputError("there is no mask to invert; give `mask`, or drop `invert_mask`")
        if self.missing is None and self.tolerance is not None:
            raise InputError("`tolerance` is that of a marker; give `missing`, or drop it")
        if self.sensitivity != 1 and not self.detect:
            raise InputError("`sensitivity` is that of `detect`; add that, or drop it")
        if self.missing is not None:
            force_setattr(self, "missing", _marker(self.missing))
        self.boxes()

    def boxes(self) -> list[tuple[slice, slice]]:
        """Return the rows and columns of each region."""
        given = [self.region] if isinstance(self.region, str) else self.region
        return [parse_box(box, "region") for box in given]


class BlurSpec(Spec, frozen=True, kw_only=True, tag="blur"):
    """With no `kernel`, the PSF is estimated from the image."""

    kernel: str | list[list[float]] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.kernel, list):
            if len({len(row) for row in self.kernel}) != 1:
                raise InputError("the kernel's rows differ in length; make them equal")
            as_kernel(np.array(self.kernel))
        elif self.kernel is not None and is_kernel_name(self.kernel):
            parse_kernel(self.kernel)


class DownsampleSpec(Spec, frozen=True, kw_only=True, tag="downsample"):
    """`size` is that before the reduction: "WxH", or "Wx" or "xH" to keep the proportions."""

    factor: Annotated[int, Meta(ge=1, le=64)] | Annotated[float, Meta(ge=1, le=64)] | None = None
    size: str | None = None
    reduction: str = "bicubic"

    def __post_init__(self) -> None:
        if self.factor is None and self.size is None:
            raise InputError("the enlargement is not given; give `factor`, such as 2, or `size`")
        if self.factor is not None and self.size is not None:
            raise InputError("`factor` and `size` are both given; keep one")
        if self.size is not None:
            _sides(self.size)
        if self.reduction != "bicubic":
            from imrestore.operators.downsample import Reduction  # It brings scipy with it.

            force_setattr(self, "reduction", convert(self.reduction, Reduction, "reduction"))

    def enlarged(self, small: Size) -> Size:
        """Return the size that this operator reduces to `small`."""
        if self.size is None:
            height, width = (side * (self.factor or 1) for side in small)
        else:
            height, width = _sides(self.size)
            height = height or width * small[0] / small[1]
            width = width or height * small[1] / small[0]
        large = math.floor(height + 0.5), math.floor(width + 0.5)
        if large[0] < small[0] or large[1] < small[1]:
            raise InputError(
                f"is {small[1]}x{small[0]}, so {large[1]}x{large[0]} is no enlargement; "
                "give a larger `size`"
            )
        return large


def _marker(marker: str | float) -> str | float:
    """Return "alpha", "nan", "nodata", "#rrggbb" or a finite number."""
    text = str(marker).strip().lower()
    if text in ("alpha", "nan", "nodata") or re.fullmatch(r"#[0-9a-f]{6}", text):
        return text
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise InputError(
        f"missing cannot be {marker!r}; give alpha, nan, nodata, a number or '#RRGGBB'"
    )


def _sides(size: str) -> Size:
    """Return the height and the width, with 0 for one that is left out."""
    found = re.fullmatch(r"\s*([1-9]\d{0,8})?\s*[x\u00d7]\s*([1-9]\d{0,8})?\s*", size.lower())
    if not found or not any(found.groups()):
        raise InputError(f"size cannot be {size!r}; write it as 1920x1080, 1920x or x1080")
    return int(found[2] or 0), int(found[1] or 0)


def file_names(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return those of the settings whose values are paths."""
    return {
        key: value
        for key, value in settings.items()
        if key in FILE_KEYS and isinstance(value, str)
        if not (key == "kernel" and is_kernel_name(value))
    }


def anchored(settings: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return the settings with their paths taken as relative to `folder`."""
    # Path.expanduser raises for a name that merely starts with a tilde.
    paths = {key: expanduser(name) for key, name in file_names(settings).items()}  # noqa: PTH111
    return {**settings, **{key: str(folder / path) for key, path in paths.items()}}
