"""Kovesi's phase congruency, with the filter bank that FSIM uses."""

import math

import numpy as np

from imrestore.core.arrays import Floats

# The filter bank is that of the FSIM paper; any other gives another index.
_WAVELENGTHS = np.array([6, 12, 24, 48])
_ORIENTATIONS = 4
_LOG_BANDWIDTH = math.log(0.55)
_ANGULAR_SIGMA = math.pi / _ORIENTATIONS / 1.2
# The mean plus two deviations of a Rayleigh variable, over Kovesi's correction for this measure.
_NOISE_THRESHOLD = (math.sqrt(math.pi / 2) + 2 * math.sqrt(2 - math.pi / 2)) / 1.7
_TINY = 1e-8


def phase_congruency(plane: Floats) -> Floats:
    """Return, from 0 to 1, how well the scales agree in phase at each pixel of a 2-D image."""
    down, across = _frequencies(plane.shape[0])[:, None], _frequencies(plane.shape[1])
    radial, direction = _log_gabors(np.hypot(down, across)), np.arctan2(-down, across)
    spectrum = np.fft.fft2(plane)
    energy, amplitude = np.zeros((2, *plane.shape))
    for angle in np.arange(_ORIENTATIONS) * math.pi / _ORIENTATIONS:
        turn = (direction - angle + math.pi) % (2 * math.pi) - math.pi
        filters = radial * np.exp(-0.5 * (turn / _ANGULAR_SIGMA) ** 2)
        responses = np.fft.ifft2(spectrum * filters)
        total = responses.sum(axis=0)
        deviations = responses * (total.conj() / (np.abs(total) + _TINY))
        agreement = (deviations.real - np.abs(deviations.imag)).sum(axis=0)
        magnitudes = np.abs(responses)
        energy += np.maximum(agreement - _NOISE_THRESHOLD * _noise(magnitudes[0], filters), 0)
        amplitude += magnitudes.sum(axis=0)
    congruency: Floats = energy / (amplitude + _TINY)
    return congruency


def _frequencies(count: int) -> Floats:
    """Return cycles per pixel in the FFT's order, stretched to reach 1/2 when `count` is odd."""
    return np.fft.fftfreq(count) * count / max(count - count % 2, 1)


def _log_gabors(radius: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        offsets = np.log(radius * _WAVELENGTHS[:, None, None])
    gabors: Floats = np.exp(-0.5 * (offsets / _LOG_BANDWIDTH) ** 2) / (1 + (radius / 0.45) ** 30)
    return gabors


def _noise(finest: Floats, filters: Floats) -> float:
    """Return the Rayleigh parameter of the summed response to noise, judged at the finest scale."""
    power = np.median(finest**2) / math.log(2) / (np.sum(filters[0] ** 2) + _TINY)
    impulse_response = np.fft.ifft2(filters.sum(axis=0), norm="ortho").real
    return math.sqrt(power * np.sum(impulse_response**2))
