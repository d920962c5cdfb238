"""Some frequencies of the two-dimensional Fourier transform, as real numbers."""

import numpy as np
from scipy import fft

from imrestore.core.arrays import Array, Bools, Floats, Shape
from imrestore.core.errors import InputError
from imrestore.operators.base import Operator

# Of the pairs, in `asymmetry`. Fewer let less noise in, and see only a smoother phase.
_STRONG_SHARE = 0.05


class PartialFourier(Operator):
    """The orthonormal DFT at the frequencies that `mask`, (height, width), marks.

    The mask is laid out as `numpy.fft.fft2` returns, or with zero frequency in the middle if it
    is `centred`. In a real image a frequency and its opposite say the same, so each such pair is
    measured once: real parts first, then the imaginary parts that are not always zero.
    """

    orthonormal_rows = True

    def __init__(self, shape: Shape, mask: Bools, *, centred: bool = False) -> None:
        height, width = shape[:2]
        if mask.shape != (height, width):
            raise InputError(f"the frequency mask has shape {mask.shape}, not {(height, width)}")
        if not mask.any():
            raise InputError("the frequency mask is empty; mark the measured frequencies in white")
        row, column = np.nonzero(mask)
        if centred:
            row, column = (row - height // 2) % height, (column - width // 2) % width
        # Numbered column by column, the lesser of a pair lies in the half that rfft2 returns.
        own, opposite = column * height + row, -column % width * height + -row % height
        pairs, self._pair_of_sample = np.unique(np.minimum(own, opposite), return_inverse=True)
        self._mirrored = own > opposite
        self._column, self._row = np.divmod(pairs, height)
        self._opposite_in_half = -self._column % width == self._column
        self._complex = ~self._opposite_in_half | (-self._row % height != self._row)
        self._gain = np.where(self._complex, 2**0.5, 1.0)[:, None]
        self.input_shape = shape
        self.output_shape = (len(pairs) + int(self._complex.sum()), shape[2])

    def from_complex(self, samples: Array) -> Floats:
        """Return what `forward` gives, from one complex sample a marked frequency and channel.

        `samples` follow the mask row by row. Two samples of one pair are averaged.
        """
        if len(samples) != len(self._mirrored):
            raise InputError(
                f"there are {len(samples)} measurements, but the frequency mask marks "
                f"{len(self._mirrored)}; give one complex number for each"
            )
        samples = samples.reshape(len(samples), -1)
        sums = np.zeros((len(self._row), samples.shape[1]), np.complex128)
        np.add.at(
            sums, self._pair_of_sample, np.where(self._mirrored[:, None], samples.conj(), samples)
        )
        return self._split(sums / np.bincount(self._pair_of_sample)[:, None])

    def asymmetry(self, samples: Array) -> float:
        """Return how far the samples are from a real image's, as a share of their amplitude.

        Only frequencies whose opposite was measured can tell. The strongest of those are taken,
        since a phase changes them most and noise changes all alike.
        """
        samples = samples.reshape(len(samples), -1).astype(np.complex128)
        folded = np.where(self._mirrored[:, None], samples.conj(), samples)
        order = np.argsort(self._pair_of_sample, kind="stable")
        twice = np.flatnonzero(np.diff(self._pair_of_sample[order]) == 0)
        own_opposite = folded[~self._complex[self._pair_of_sample]]
        one = np.concatenate([folded[order[twice]], own_opposite])
        other = np.concatenate([folded[order[twice + 1]], own_opposite.conj()])
        power = np.square(np.abs(one) + np.abs(other)).sum(axis=1)
        if not power.any():
            return 0.0
        strong = power >= np.quantile(power, 1 - _STRONG_SHARE)
        return float(np.sqrt(np.square(np.abs(one - other))[strong].sum() / power[strong].sum()))

    def forward(self, image: Floats) -> Floats:
        return self._split(fft.rfft2(image, axes=(0, 1), norm="ortho")[self._row, self._column])

    def adjoint(self, observed: Floats) -> Floats:
        height, width = self.input_shape[:2]
        values = observed[: len(self._row)].astype(np.result_type(observed, np.complex64))
        values.imag[self._complex] = observed[len(self._row) :]
        values /= self._gain
        half = np.zeros((height, width // 2 + 1, observed.shape[1]), values.dtype)
        half[self._row, self._column] = values
        both = self._opposite_in_half
        half[-self._row[both] % height, self._column[both]] = values[both].conj()
        image: Floats = fft.irfft2(half, (height, width), axes=(0, 1), norm="ortho")
        return image

    def _split(self, values: Array) -> Floats:
        values *= self._gain
        return np.concatenate([values.real, values.imag[self._complex]])
