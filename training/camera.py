"""A camera's noise: made at the sensor, then shaped by demosaicing, tone curves and smoothing."""

import cv2
import numpy as np

from training.fields import OPPONENT, blur, log_uniform, mix, normal, rms
from training.pictures import Pixels

_TENT = np.float32([[1, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4
_CROSS = np.float32([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
# Green between two greens, corrected by the curvature of the pixel's own colour.
_ALONG = np.float32([[-1, 2, 2, 2, -1]]) / 4


def developed_raw(clean: Pixels, rng: np.random.Generator, shot: float) -> Pixels:
    """Return the picture as developed from a noisy Bayer sensor, with no smoothing.

    The development is undone first, after Brooks and others (2019). `shot` is the variance at
    full scale.
    """
    gamma, contrast = rng.uniform(1.9, 2.5), rng.random() < 0.5
    toned = 0.5 - np.sin(np.arcsin(1 - 2 * clean) / 3) if contrast else clean
    linear = np.maximum(toned, 1e-6) ** gamma
    crosstalk = rng.uniform(0, 0.7) * rng.uniform(0.3, 1.2, (3, 3))
    crosstalk *= [[0, 1, 0.3], [0.4, 0, 0.5], [0.15, 1, 0]]
    to_srgb = np.float32(np.diag(1 + crosstalk.sum(axis=1)) - crosstalk)
    gains = np.float32([rng.uniform(1.2, 2.5), 1, rng.uniform(1.3, 2.8)])
    balanced = mix(linear, np.linalg.inv(to_srgb))

    sites = np.zeros_like(clean)
    sites[::2, ::2, 0] = sites[1::2, ::2, 1] = sites[::2, 1::2, 1] = sites[1::2, 1::2, 2] = 1
    mosaic, gain = (balanced * sites) @ np.ones(3, np.float32), sites @ gains
    read = shot * log_uniform(rng, 0.001, 0.05) + (shot * rng.uniform(0, 1.2)) ** 2
    noise = normal(rng, mosaic.shape)
    if rng.random() < 0.3:  # Read noise has heavy tails.
        noise = noise * np.exp(0.25 * normal(rng, mosaic.shape))
    noisy = mosaic + noise * np.sqrt(shot * gain * np.maximum(mosaic, 0) + read * gain**2)
    if rng.random() < 0.15:  # Banding.
        noisy += 0.2 * read**0.5 * gain * normal(rng, (len(mosaic), 1))
    # Not clipped at black: a network that undid that cast would shift sound colours too.

    # Only the noise goes through the demosaicing, whose own faults are not to be mended.
    linear += mix(_demosaic(noisy - mosaic, sites, int(rng.integers(4))), to_srgb)
    toned = np.clip(linear, 1e-9, 1) ** (1 / gamma)
    if not contrast and rng.random() < 0.7:  # A straight toe, as sRGB has.
        toned = clean + _srgb(linear) - _srgb(np.maximum(clean, 1e-6) ** gamma)
    return toned * toned * (3 - 2 * toned) if contrast else toned


def finished_in_camera(clean: Pixels, rng: np.random.Generator) -> Pixels:
    """Return the picture with the faint, coarse noise that a camera's own smoothing leaves."""
    noise = developed_raw(clean, rng, log_uniform(rng, 2e-4, 6e-3)) - clean
    planes = list(cv2.split(mix(noise, OPPONENT)))
    edges = clean[..., 1] - blur(clean[..., 1], 1.5)
    # Smoothing spares edges, and so leaves more noise there.
    busy = np.minimum(blur(np.abs(edges), 1.5) * log_uniform(rng, 5, 80), 1)

    luma = planes[0]
    if rng.random() < 0.8:
        smooth = blur(luma, log_uniform(rng, 0.5, 2))
        fine = luma - smooth
        if rng.random() < 0.35:  # Coring lets the largest specks through.
            limit = rms(fine) * rng.uniform(0.5, 2)
            fine = fine - 0.8 * np.clip(fine, -limit, limit)
        kept = rng.uniform(0, 0.9) ** 2
        luma = smooth + fine * (kept + (1 - kept) * rng.random() * busy)
    if rng.random() < 0.6:
        luma = luma + rng.uniform(0.3, 2) * (luma - blur(luma, rng.uniform(0.7, 1.8)))
    if rng.random() < 0.4:  # Some cameras leave a tenth as much at the finest scale as at coarse.
        luma = blur(luma, rng.uniform(0.5, 0.85))
    planes[0] = luma / rms(luma)

    width, share = log_uniform(rng, 0.6, 4.5), log_uniform(rng, 0.2, 1.3)
    fine_share = rng.choice([0, rng.uniform(0, 0.4)]).item()
    fine_width = rng.uniform(0.3, 0.8)
    for index in (1, 2):
        chroma = blur(planes[index], width) + fine_share * blur(planes[index], fine_width)
        planes[index] = chroma * (share * rng.uniform(0.7, 1.3) / rms(chroma))
    noise = mix(cv2.merge(planes), OPPONENT.T.copy())
    noise *= log_uniform(rng, 2, 11) / 255 / rms(noise)
    if rng.random() < 0.7:  # Where it sees texture, smoothing spares noise of every kind.
        texture = blur(np.abs(edges), log_uniform(rng, 1.5, 4)) * log_uniform(rng, 15, 70)
        more = log_uniform(rng, 0.4, 2)
        noise *= ((1 + more * np.minimum(texture, 1)) / (1 + more) ** 0.3)[..., None]
    if rng.random() < 0.6:  # Demosaicing and sharpening fray the edges, and tint them.
        slope = np.hypot(*np.gradient(clean[..., 1]))
        fray = blur(normal(rng, clean.shape), rng.uniform(0.3, 0.8))
        fray = mix(fray * np.float32([1, *[rng.random()] * 2]), OPPONENT.T.copy())
        noise += fray * (np.minimum(slope, 0.12) * (rng.uniform(0.05, 0.3) / rms(fray)))[..., None]
    return clean + noise


def _srgb(linear: Pixels) -> Pixels:
    linear = np.clip(linear, 1e-9, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def _demosaic(mosaic: Pixels, sites: Pixels, method: int) -> Pixels:
    """Interpolate bilinearly (0), by colour differences (1, 2), or along edges (3)."""
    red, green, blue = cv2.split(sites)

    def spread(plane: Pixels, kernel: Pixels) -> Pixels:
        return cv2.filter2D(plane, -1, kernel)

    if method == 0:
        pairs = (red, _TENT), (green, _CROSS), (blue, _TENT)
        return cv2.merge([spread(mosaic * site, kernel) for site, kernel in pairs])
    across, down = spread(mosaic, _ALONG), spread(mosaic, _ALONG.T)
    between = (across + down) / 2
    if method == 3:
        slope = np.float32([[1, 0, -1]])
        flatter = np.abs(spread(mosaic, slope)) < np.abs(spread(mosaic, slope.T))
        between = np.where(flatter, across, down)
    full = between + green * (mosaic - between)
    first, last = (full + spread((mosaic - full) * site, _TENT) for site in (red, blue))
    return cv2.merge([first, full, last])
