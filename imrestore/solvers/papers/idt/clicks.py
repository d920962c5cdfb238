"""Where one channel of a recording has clicks.

A click is a short run of samples that neither the audio before it nor the audio after it predicts.
A drum hit stays unpredictable for longer, and the edges of a buzzing tone come back every period.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from imrestore.core.arrays import Array, Floats
from imrestore.priors.shrinkage import hard

# Lengths are in samples.
ORDER = 32  # of the predictor: higher follows more tones, and smears a click further
_HOP = 1024  # longer fits the predictor better, and follows changes of note later
_BLOCK = 32  # has one peak: longer is steadier, and hides a click beside a loud note
_BLOCKS_A_SIDE = 7  # more outvote a burst of clicks, and lag behind the loudness
# One step of 16-bit audio: in digital silence anything would stand out.
_QUIETEST = 2.0**-15
# A click lasts while it is this far above the usual peaks, with short gaps joined, and a margin.
# A longer run leaves no tail behind, and replaces more of the audio.
_EDGE = 1.2
_MARGIN = 2
_JOIN = 8
# A tone is this many times the median of two bands of frequencies. A lower factor removes more
# music from the search, and more of a click with it.
_BAND = 64
_TONE = 3
# This share of a click seems to be tones, and spreads over its frame.
_LEAKAGE = 0.12
_LOWEST_PITCH = 45  # in hertz: lower spares deeper buzzes, and more evenly spaced clicks


class Predictor:
    """A linear predictor for each stretch of a channel, which serves in both directions."""

    def __init__(self, samples: Floats) -> None:
        padded = np.pad(samples.astype(np.float64), (_HOP // 2, _HOP // 2 + -len(samples) % _HOP))
        frames = sliding_window_view(padded, 2 * _HOP)[::_HOP] * np.hanning(2 * _HOP)
        power = np.abs(fft.rfft(frames, 2 * _HOP + 256)) ** 2
        lags = fft.irfft(power)[:, : ORDER + 1]
        lags[:, 0] += 1e-7 * lags[:, 0] + _HOP * _QUIETEST**2 / 12
        distance = np.abs(np.arange(ORDER) - np.arange(ORDER)[:, None])
        weights = np.linalg.solve(lags[:, distance], lags[:, 1:, None])[..., 0]
        self._taps = np.pad(-weights, ((0, 0), (1, 0)), constant_values=1)

    def errors(self, samples: Floats) -> tuple[Floats, Floats]:
        """Return each sample less what the past predicts, and less what the future predicts."""
        length = len(samples)
        padded = np.pad(samples.astype(np.float64), (ORDER, ORDER + -length % _HOP))
        forward, backward = np.empty((2, len(self._taps), _HOP))
        for index, taps in enumerate(self._taps):
            stretch = padded[index * _HOP : (index + 1) * _HOP + 2 * ORDER]
            forward[index] = np.convolve(stretch[:-ORDER], taps, "valid")
            backward[index] = np.correlate(stretch[ORDER:], taps, "valid")
        before, after = forward.ravel()[:length], backward.ravel()[:length]
        before[:ORDER] = after[-ORDER:] = 0
        return before, after


class ClickCandidates:
    """The `runs` of `samples` that look like clicks, beside the audio of a `cleaner` version."""

    def __init__(
        self, samples: Floats, cleaner: Floats, rate: int, prominence: float, longest: int
    ) -> None:
        block = max(round(_BLOCK * rate / 44100), _BLOCK)
        self._predictor = Predictor(cleaner)
        errors = self._predictor.errors(samples)
        self._error = np.abs(errors).max(axis=0)
        background, self._quiet = _usual_peaks(self._error_of(cleaner), block)
        # Each error rings on in its own direction, so only the click itself is high in both.
        sharpness = ndimage.maximum_filter1d(np.abs(errors), 3).min(axis=0) / background
        # Prediction sees sharp clicks. Soft ones show better once the tones are taken away.
        self._samples, self._hop = samples, _HOP * block // _BLOCK
        tones = _tones(cleaner, self._hop)
        rest = np.abs(samples - tones)
        leakage = _LEAKAGE * ndimage.maximum_filter1d(rest, self._hop)
        size = rest / np.maximum(_usual_peaks(np.abs(cleaner - tones), block)[0], leakage)
        size[: 4 * block] = size[-4 * block :] = 0
        height = np.maximum(sharpness, size)
        groups, _ = ndimage.label(ndimage.maximum_filter1d(height > _EDGE, 2 * _JOIN + 1))
        self.runs = []
        for (group,) in ndimage.find_objects(groups):
            high = group.start + np.flatnonzero(height[group] > _EDGE)
            run = slice(max(high[0] - _MARGIN, 0), min(high[-1] + 1 + _MARGIN, len(samples)))
            if (
                height[run].max() > prominence
                and high[-1] - high[0] <= longest
                and not _recurs(errors[0], run, rate // _LOWEST_PITCH)
            ):
                self.runs.append(run)

    def confirmed(self, repaired: Floats) -> list[slice]:
        """Return the runs where `repaired` is as predictable as the audio nearby.

        Interpolation only rounds off the start of a note, which so fails this test.
        """
        error, rest = self._error_of(repaired), np.abs(repaired - _tones(repaired, self._hop))

        def is_confirmed(run: slice) -> bool:
            around = slice(max(run.start - ORDER, 0), run.stop + ORDER)
            before, after = self._error[run].max(), error[around].max()
            quiet = self._quiet[run].max()
            removed = np.abs(self._samples[run] - repaired[run]).max()
            if after < min(2.5 * quiet, before / 2):
                return True
            # Between pure tones the least error stands out, so a close fill must do.
            close = after < 15 * quiet or (
                after < before / 30 and not _steps(repaired, run, removed)
            )
            return bool(close and rest[around].max() < removed / 4)

        return list(filter(is_confirmed, self.runs))

    def _error_of(self, samples: Floats) -> Floats:
        error: Floats = np.abs(self._predictor.errors(samples)).max(axis=0)
        return error


def _tones(samples: Floats, hop: int) -> Floats:
    """Return the frequencies that stand out from their neighbours, as those of a click do not."""
    spectra = fft.rfft(framed(samples, hop) * taper(hop) ** 2)
    size = np.abs(spectra)
    bands = sliding_window_view(np.pad(size, ((0, 0), (0, 2 * _BAND)), "reflect"), 2 * _BAND, 1)
    floor = np.median(bands[:, ::_BAND], axis=2)
    kept = hard(spectra, _TONE * floor.repeat(_BAND, axis=1)[:, : hop + 1])
    return overlap_added(fft.irfft(kept), len(samples))


def _usual_peaks(error: Floats, block: int) -> tuple[Floats, Floats]:
    """Return how high `error` may be expected to peak at each sample, and on its quieter side."""
    peaks = np.maximum.reduceat(error, range(0, len(error), block))
    sides = sliding_window_view(np.pad(peaks, _BLOCKS_A_SIDE, "reflect"), _BLOCKS_A_SIDE)
    usual = np.maximum(np.median(sides, axis=1), _QUIETEST)
    before, after = usual[: len(peaks)], usual[_BLOCKS_A_SIDE + 1 :]
    # Where one side is louder, as after a drum hit, the peaks may be higher still in between.
    loud, quiet = np.maximum(before, after) + np.abs(before - after), np.minimum(before, after)
    return loud.repeat(block)[: len(error)], quiet.repeat(block)[: len(error)]


def _steps(repaired: Floats, run: slice, removed: float) -> bool:
    """Whether the audio leaves `run` at another level, as after a step and not after a click."""
    lag = run.stop - run.start
    reach = lag + 4 * _BLOCK
    nearby = repaired.take(range(run.start - reach, run.stop + reach), mode="clip")
    before, across, after = np.split(
        np.abs(nearby[lag:] - nearby[:-lag]), [4 * _BLOCK, -4 * _BLOCK]
    )
    return bool(across.max() > max(removed, 1.5 * before.max(), 1.5 * after.max()))


def _recurs(error: Floats, run: slice, longest_period: int) -> bool:
    """Whether the run's peak is one of four like it at even spacing, as in a voice or a buzz."""
    peak = run.start + int(np.abs(error[run]).argmax())
    reach = 3 * longest_period
    around = error[max(peak - reach, 0) : peak + reach + 1] * np.sign(error[peak])
    nearby_peak = ndimage.maximum_filter1d(np.pad(around, (max(reach - peak, 0), reach)), 5)
    alike = (nearby_peak > abs(error[peak]) / 2) & (nearby_peak < abs(error[peak]) * 2)
    found = alike[reach + np.outer(np.arange(-3, 4), np.arange(ORDER, longest_period + 1))]
    return bool(sliding_window_view(found, 4, axis=0).all(axis=2).any())


def framed(samples: Array, hop: int) -> Array:
    """Return a view of (frames, 2 * hop) in which each sample appears twice."""
    padded = np.pad(samples, (hop, hop + -len(samples) % hop), "reflect")
    return sliding_window_view(padded, 2 * hop)[::hop]


def taper(hop: int) -> Floats:
    """Return the window whose squares add up to one across overlapping frames."""
    return np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)).astype(np.float32)


def overlap_added(frames: Floats, length: int) -> Floats:
    """Add up frames that are laid out as `framed` gives them."""
    hop = frames.shape[1] // 2
    return (frames[1:, :hop] + frames[:-1, hop:]).ravel()[:length]
