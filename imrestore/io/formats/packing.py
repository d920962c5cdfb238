"""Packing samples of any depth into rows of bytes."""

import numpy as np

from imrestore.core.arrays import Array


def pack_rows(values: Array, bits: int) -> Array:
    """Pack (height, width) unsigned values of up to 16 bits, the first in the highest bits."""
    if bits == 8:
        return values
    if bits == 1:
        return np.packbits(values, axis=1)
    if bits not in (2, 4):
        digits = np.unpackbits(values.astype(">u2", order="C")[..., None].view(np.uint8), axis=2)
        return np.packbits(digits[..., 16 - bits :].reshape(len(values), -1), axis=1)
    per_byte = 8 // bits
    rows = np.zeros((len(values), -(-values.shape[1] // per_byte)), np.uint8)
    for place in range(per_byte):
        part = values[:, place::per_byte]
        rows[:, : part.shape[1]] |= part << 8 - bits * (place + 1)
    return rows
