"""Dictionaries for square patches: one atom of unit length to a column, pixels in raster order."""

from typing import Literal

import numpy as np

from imrestore.core.arrays import Floats, Shape

Family = Literal["dct", "haar-packet", "sym4-packet"]


def patch_dictionary(family: Family, size: int, *, overcomplete: bool = False) -> Floats:
    """Return an orthonormal basis of `size` x `size` patches, or twice as many atoms.

    The overcomplete DCT has frequencies spaced more finely. The overcomplete wavelet packets join
    the two deepest levels of the packet tree. Packets need a `size` that is a power of two.
    """
    if family != "dct":
        wavelet, deepest = family.removesuffix("-packet"), size.bit_length() - 1
        depths = [deepest, deepest - 1] if overcomplete else [deepest]
        bases = [_packets(wavelet, size, depth) for depth in depths]
        return np.hstack([np.kron(basis, basis) for basis in bases])
    count = size * 3 // 2 if overcomplete else size
    atoms = np.kron(cosines(size, count), cosines(size, count))
    if not overcomplete:
        return atoms
    frequencies = np.add.outer(np.arange(count), np.arange(count)).ravel()
    return atoms[:, np.argsort(frequencies, kind="stable")[: 2 * size**2]]


def cosines(length: int, count: int) -> Floats:
    """Return `count` cosines as columns: the orthonormal DCT-II when there are `length` of them.

    All but the first, which is constant, have no mean.
    """
    atoms = np.cos(np.pi / count * np.outer(np.arange(length) + 0.5, np.arange(count)))
    atoms[:, 1:] -= atoms[:, 1:].mean(axis=0)
    return np.asarray(atoms / np.linalg.norm(atoms, axis=0))


def _packets(wavelet: str, length: int, depth: int) -> Floats:
    import pywt

    packets = [np.eye(length)]
    for _ in range(depth):
        packets = [
            half for packet in packets for half in pywt.dwt(packet, wavelet, "periodization")
        ]
    return np.hstack(packets)


def laplacian_eigenvalues(shape: Shape) -> Floats:
    """Return those of minus the Laplacian with mirrored borders, laid out as the DCT is."""
    rows, columns = (2 - 2 * np.cos(np.pi * np.arange(side) / side) for side in shape[:2])
    return np.asarray(np.add.outer(rows, columns)[..., None])
