"""Turn correlated channels into a brightness plane and colour differences, and back."""

from collections.abc import Sequence

import numpy as np

from imrestore.core.arrays import Floats


def split(image: Floats) -> list[Floats]:
    """Return (height, width, 1) planes, brightness first. White noise keeps its strength."""
    if image.shape[2] == 1:
        return [image]
    return [(image @ row)[..., None] for row in cosine_basis(image.shape[2])]


def merge(planes: Sequence[Floats]) -> Floats:
    """Undo `split`."""
    if len(planes) == 1:
        return planes[0]
    return np.concatenate(planes, axis=2) @ cosine_basis(len(planes))


def cosine_basis(channels: int) -> Floats:
    """Return the orthonormal DCT, a cosine to a row. For RGB it is the opponent colour space."""
    index = np.arange(channels)
    basis = np.cos(np.pi / channels * np.outer(index, index + 0.5))
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True), np.float32)
