"""What k-space tells of its own scanner: the coils' sensitivities, the phase and the noise.

K-space is (coils, height, width), centred, and zero where its mask is not set.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from imrestore.core.arrays import Array, Bools
from imrestore.core.errors import InputError
from imrestore.sensing.mri import to_images

# The side of the calibration region. More is slower, and adds samples that are mostly noise.
CENTRE = 32
# Sides of ESPIRiT's kernel. A larger one follows sharper sensitivities, and needs more samples.
KERNELS = (6, 5, 4, 3)
# The signal fills up to about this many dimensions for each sample of the kernel.
WINDOWS_PER_TAP = 2.5
# Of the largest singular value. Lower lets noise into the maps, higher cuts dim anatomy out.
SIGNAL_THRESHOLD = 0.02
# Each one refines the maps less; the low-resolution start is already near.
POWER_ITERATIONS = 12
# Virtual coils kept. The time grows with them, and the weakest hold little but noise.
MOST_COILS = 12
_STRIP = 16  # rows at a time, whose matrices stay in the cache


def coil_compression(kspace: Array) -> Array:
    """Return the (virtual coils, coils) matrix onto the principal components, strongest first."""
    centre = _centre(kspace).reshape(len(kspace), -1).astype(np.complex128)
    vectors = np.linalg.eigh(centre @ centre.conj().T)[1][:, ::-1][:, :MOST_COILS]
    # An eigenvector's phase is arbitrary; fix it, so that slices and machines agree.
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return np.asarray((vectors * np.exp(-1j * np.angle(largest))).conj().T, np.complex64)


def low_resolution(kspace: Array) -> Array:
    """Return each coil's image from the centre alone, tapered so that it does not ring."""
    down, across = (
        np.cos(np.pi * np.clip((np.arange(side) - side // 2) / CENTRE, -0.5, 0.5)) ** 2
        for side in kspace.shape[1:]
    )
    return to_images(kspace * np.outer(down, across).astype(np.float32))


def espirit(kspace: Array, mask: Bools) -> Array:
    """Return sensitivities of unit length, with the phase of the first coil taken out.

    Windows of k-space lie in a subspace. Projecting onto it is, at each pixel, a matrix across the
    coils, and their sensitivities are its eigenvector of eigenvalue 1 (Uecker and others, 2014).
    """
    coils, height, width = kspace.shape
    if coils == 1:
        return np.ones(kspace.shape, np.complex64)
    windows = _windows(kspace, mask)
    if windows is None:
        raise InputError(
            "has too few samples at the centre of k-space to estimate the coils' sensitivities; "
            "they need about 8 by 8 with no gap. Give them as the operator's sensitivities"
        )
    side = windows.shape[2]
    _, singular, rows = linalg.svd(windows.reshape(len(windows), -1), full_matrices=False)
    noise_edge = _noise_in(singular, windows) * (len(windows) ** 0.5 + windows[0].size ** 0.5)
    signal = rows[singular >= min(max(SIGNAL_THRESHOLD * singular[0], noise_edge), singular[0])]
    projection = (signal.T @ signal.conj()).reshape(2 * (coils, side, side))
    # The projection, averaged over the windows that hold a sample, is a convolution.
    kernel = np.zeros((2 * side - 1, 2 * side - 1, coils, coils), np.complex64)
    for row, column in np.ndindex(side, side):
        taps = projection[..., side - 1 - row, side - 1 - column].transpose(1, 2, 0, 3)
        kernel[row : row + side, column : column + side] += taps / side**2
    down, across = _waves(height, side), _waves(width, side)
    lines = (across @ kernel.reshape(len(kernel), len(kernel), -1)).reshape(len(kernel), -1)
    maps = low_resolution(kspace).transpose(1, 2, 0).astype(np.complex64, order="C")
    for top in range(0, height, _STRIP):
        matrices = (down[top : top + _STRIP] @ lines).reshape(-1, width, coils, coils)
        vectors = _unit(maps[top : top + _STRIP])[..., None]
        for _ in range(POWER_ITERATIONS):
            vectors = matrices @ vectors
        maps[top : top + _STRIP] = _unit(vectors[..., 0].astype(np.complex128))
    return np.asarray((maps * np.exp(-1j * np.angle(maps[..., :1]))).transpose(2, 0, 1))


def noise_sigma(kspace: Array, mask: Bools) -> float | None:
    """Return the standard deviation of the noise in the real or the imaginary part of a sample.

    It shows in the small singular values of the centre's windows. With one coil the signal fills
    them all, and the result is None.
    """
    windows = _windows(kspace, mask) if len(kspace) > 1 else None
    if windows is None:
        return None
    return float(_noise_in(linalg.svdvals(windows.reshape(len(windows), -1)), windows) / 2**0.5)


def _noise_in(singular: Array, windows: Array) -> float:
    """Return the noise's root mean square, from what is left beyond the signal's subspace.

    That ends where the rest spread no more than noise does by Marchenko and Pastur's law (Veraart
    and others, 2016).
    """
    rank = np.arange(len(singular))
    short, long = len(singular) - rank, max(len(windows), windows[0].size) - rank
    power = np.square(singular, dtype=np.float64)
    variance = np.cumsum(power[::-1])[::-1] / (short * long)
    is_noise = power <= variance * (np.sqrt(short) + np.sqrt(long)) ** 2
    return float(variance[is_noise.argmax()] ** 0.5)


def _windows(kspace: Array, mask: Bools) -> Array | None:
    """Return the centre's fully sampled windows, (count, coils, side, side), if enough."""
    values, taken = _centre(kspace), _centre(mask)
    for side in KERNELS:
        if side <= min(taken.shape):
            full = sliding_window_view(taken, (side, side)).all(axis=(2, 3))
            if full.sum() >= WINDOWS_PER_TAP * side**2:
                windows = sliding_window_view(values, (side, side), axis=(1, 2))
                return np.asarray(windows[:, full].transpose(1, 0, 2, 3))
    return None


def _centre(grid: Array) -> Array:
    top, left = (max(side // 2 - CENTRE // 2, 0) for side in grid.shape[-2:])
    return grid[..., top : top + CENTRE, left : left + CENTRE]


def _waves(length: int, side: int) -> Array:
    """Return the (length, 2 * side - 1) inverse DFT of a kernel's taps."""
    turns = np.outer(np.arange(length) - length // 2, np.arange(1 - side, side)) / length
    return np.asarray(np.exp(2j * np.pi * turns), np.complex64)


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1))
