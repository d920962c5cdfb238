"""Array type names shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Bools = NDArray[np.bool_]
Shape = tuple[int, ...]
Window = tuple[slice, slice]  # rows and columns
