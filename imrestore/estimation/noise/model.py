"""The kind and strength of a picture's noise, from what the network removes in a few tiles."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.core.contrast import Stretch, find_stretch
from imrestore.core.imageops import box_mean
from imrestore.core.threads import thread_map
from imrestore.core.tiling import sample, spread_crops
from imrestore.estimation.noise.counts import fit_counts, has_few_counts
from imrestore.estimation.noise.jpeg_grid import JpegGrid, find_jpeg_grid
from imrestore.estimation.noise.sigma import estimate_sigma
from imrestore.networks.denoiser import NETWORK_RANGE, STRIDE, probe

Kind = Literal["none", "white", "correlated", "signal-dependent", "jpeg"]

TILE = 96  # Wider tiles let the network judge better, and take longer.
CELL = 16  # Smaller cells more often hold no texture, and measure the noise more roughly.
# Noise is everywhere, and texture is not. So a picture is noisy if the network removes more than
# `EVERYWHERE` from all but a tenth of its cells, or more than `PLAINLY` from a tenth that are then
# smooth. Lower values clean fainter noise, and touch more undamaged pictures. On a 0-255
# scale; set above what scikit-image's photographs and the held-out training pictures show.
EVERYWHERE, PLAINLY = 0.8, 2.2
# That tenth is texture if the cleanest cells, away from black and white, lose under this share of
# what it does. Higher spares more lawns and walls, and leaves noise that keeps to the shadows.
# Such textures in the training photographs reach 0.15.
EVENNESS, UNCLIPPED = 0.2, 115.0
# A tile holds a pattern if this share of what is removed is in a two-hundredth of the frequencies.
# A lower share spares rougher weaves, and takes JPEG's blocks for one.
PATTERN_SHARE = 0.5
# Noise and lossy coding take faint steps, up to so many levels. A drawing takes this few for each
# pixel that equals the next.
FAINT_STEP, DRAWN = 4.0, 0.1
# A JPEG with finer steps, from about quality 85, has no artefacts worth removing.
COARSE_STEP = 4.0
# Under this level of noise before compression, the artefacts are the whole damage.
QUIET = 0.8
# Texture passes for noise under compression, but noise is in nine tenths of the cells of these
# tones. Cameras leave little of it in brighter ones.
NOISY_TONES = 12, 170
# With no grid, it takes this share of cells that ring. Of 21 WebP and 21 resized JPEG files, that
# misses 4; lower takes sharp spokes and rigging for ringing.
RINGING_SHARE = 0.33
# Noise is white while neighbours and channels correlate less than this. Demosaicing gives 0.3.
MOST_CORRELATION = 0.2
TONES = 6  # More follow the noise more closely across brightness, each with fewer cells.
# Data whose bulk spans less than `NARROW` is stretched to `WIDE`, and starts at `BLACK`. Stretching
# sooner would take a hazy photograph's faint grain for noise.
NARROW, WIDE, BLACK = 64.0, 160.0, 10.0
MOST_GAIN = 4096.0  # Beyond this, float32's own rounding would be magnified into noise.
# Evenly spaced values at most this far apart were bytes, before their range was stretched.
WIDEST_QUANTUM = 2.5


@dataclass(frozen=True)
class NoiseModel:
    """What `assess_noise` found. The grid and the curves are of the image under `exposure`."""

    kind: Kind
    sigma: float  # the standard deviation in flat areas, in the image's units
    exposure: Stretch  # at which it looks like an 8-bit picture, which the networks know
    grid: JpegGrid | None  # the last compression, which noise of any kind may have gone through
    tones: Floats  # a few rising brightnesses
    deviations: Floats  # the noise's, at each of them
    levels: Floats  # and the pair that the network takes as a hint
    counts: Stretch | None = None  # from the image's units to photons, if it is signal-dependent

    @property
    def is_coded(self) -> bool:
        """Whether it is compression with no JPEG's grid, as a video codec leaves."""
        return self.kind == "jpeg" and not self.grid and self.exposure == Stretch()

    def variance(self, image: Floats) -> Floats:
        """Return the noise's at each pixel of the image, in its units."""
        tone = box_mean(image @ np.full(image.shape[2], 1 / image.shape[2], np.float32), 5)
        if self.counts:
            return np.asarray(np.maximum(self.counts.apply(tone), 0.5) / self.counts.gain**2)
        levels = np.arange(256)
        table = np.interp(levels, self.tones, np.maximum(self.deviations, 0.5)) / self.exposure.gain
        shown = self.exposure.apply(tone).clip(0, 255).astype(np.uint8)
        return np.asarray(np.square(table, dtype=np.float32)[shown])


class _Cells(NamedTuple):
    """Statistics of small squares; `removed` and `detail` are root mean squares."""

    tone: Floats
    removed: Floats
    detail: Floats
    correlation: Floats
    luma_level: Floats
    chroma_level: Floats
    flat: Floats  # the share of the pixels that equal the next


def assess_noise(image: Floats, bounded: bool = True) -> NoiseModel:
    """Measure the noise of a (height, width, channels) image in about 0-255.

    The time does not grow with the size. `bounded` says that values were clipped to 0 and 255.
    Of bands that are not RGB, the first is measured.
    """
    if image.shape[2] != 3:
        image = image[..., :1]
    exposure = _find_exposure(image)
    grid = find_jpeg_grid(image, exposure.gain) if exposure.gain <= 1 else None
    cells = _measure(image, exposure, grid)
    if not len(cells.tone):
        # Too small or too flat for the network to judge.
        sigma = estimate_sigma(image) if min(image.shape[:2]) < CELL else 0.0
        deviation = np.full(1, sigma * exposure.gain, np.float32)
        kind: Kind = "white" if deviation[0] > PLAINLY else "none"
        return NoiseModel(
            kind, sigma, exposure, None, deviation, deviation, deviation[:, None] * [1, 1]
        )
    by_tone = np.array_split(np.argsort(cells.tone), min(TONES, -(-len(cells.tone) // 6)))
    # Of each tone, the third that has the least detail.
    flat = [group[np.argsort(cells.detail[group])[: -(-len(group) // 3)]] for group in by_tone]
    curves = _Cells(*np.array([[np.median(values[group]) for group in flat] for values in cells]))
    kind = _classify(cells, curves, grid)
    counts = fit_counts(image, bounded, kind == "white") if kind in ("none", "white") else None
    if counts and kind == "none":
        # Dim parts may have too little noise for the network to see; the bright ones then decide.
        most = max(counts.apply(exposure.undo(cells.tone)).max(), 0)
        counts = counts if exposure.gain * most**0.5 / counts.gain > PLAINLY else None
    sigma = float(np.sqrt(np.square(curves.removed).mean())) / exposure.gain
    if kind == "white" and not counts and has_few_counts(image):
        # Even light gives no curve to fit, but Poisson's variance equals its mean.
        low, one = np.unique(sample(image))[:2].tolist()
        photons = Stretch(1 / (one - low), low)
        ratio = (sigma * photons.gain) ** 2 / photons.apply(sample(image)).mean()
        counts = photons if 0.6 < ratio < 1.6 else None
    levels = np.stack([curves.luma_level, curves.chroma_level], axis=1)
    kind = "signal-dependent" if counts else kind
    return NoiseModel(kind, sigma, exposure, grid, curves.tone, curves.removed, levels, counts)


def _find_exposure(image: Floats) -> Stretch:
    """Return the exposure that suits all but the brightest hundredth of the picture."""
    values = np.unique(sample(image))
    if len(values) < 2 or np.array_equal(values, np.rint(values)):
        return Stretch()
    gaps = np.diff(values)
    if 1 < gaps.min() <= WIDEST_QUANTUM:
        return Stretch(1 / float(np.median(gaps[gaps < 1.5 * gaps.min()])))
    gain, low = find_stretch(sample(image), WIDE, most=MOST_GAIN, top=0.01)
    return Stretch(gain, low - BLACK / gain) if gain > WIDE / NARROW else Stretch()


def _classify(cells: _Cells, curves: _Cells, grid: JpegGrid | None) -> Kind:
    # In a picture that is texture throughout, faint noise can neither be told nor seen.
    shows = np.mean(cells.removed > cells.detail) > 0.1
    everywhere = np.quantile(cells.removed, 0.1) > (EVERYWHERE if shows else PLAINLY)
    smoothed = cells.removed[cells.removed > np.maximum(PLAINLY, 2 * cells.detail)]
    plain = len(smoothed) > 0.1 * len(cells.removed)
    if plain and len(unclipped := cells.removed[np.abs(cells.tone - 127.5) < UNCLIPPED]):
        plain = np.quantile(unclipped, 0.1) > EVENNESS * np.median(smoothed)
    quiet = np.median(curves.luma_level) < QUIET
    if grid and grid.step >= COARSE_STEP:
        dim = cells.luma_level[(cells.tone > NOISY_TONES[0]) & (cells.tone < NOISY_TONES[1])]
        quiet |= np.quantile(dim if len(dim) > 4 else cells.luma_level, 0.1) < QUIET
        return "jpeg" if quiet or not (everywhere or plain) else "correlated"
    # WebP, and JPEGs that were resized or clipped, have no grid; the network still knows them.
    # Their ringing leaves no exactly flat ground beside a line, as a plot has.
    ringing = (cells.removed > np.maximum(PLAINLY, 2 * cells.luma_level)) & (cells.flat < 0.5)
    if ringing.mean() > RINGING_SHARE and quiet:
        return "jpeg"
    if not (everywhere or plain):
        return "none"
    if np.median(curves.correlation) > MOST_CORRELATION:
        return "correlated"
    return "white"


def _measure(image: Floats, exposure: Stretch, grid: JpegGrid | None) -> _Cells:
    """Denoise tiles from all over the picture, and return the cells that could hold noise."""
    top, left = grid.origin if grid else (0, 0)
    image = image[top:, left:]
    height, width = (min(TILE, side // CELL * CELL) for side in image.shape[:2])
    if not height or not width:
        return _Cells(*np.zeros((len(_Cells._fields), 0), np.float32))

    def measure_tile(raw: Floats) -> Floats:
        tile = np.clip(exposure.apply(raw), *NETWORK_RANGE)
        clean, levels = probe(tile, grid.step if grid else None)
        noise = tile - clean
        power = _means(noise * noise) + 1e-12
        # Noise is correlated with its neighbours, or with the next channel.
        pairs = [_means(noise * np.roll(noise, 1, axis)) for axis in range(2 + (raw.shape[2] == 3))]
        steps = np.abs(np.concatenate([tile - np.roll(tile, 1, axis) for axis in (0, 1)], axis=2))
        cells = _Cells(
            _means(clean),
            np.sqrt(power),
            np.sqrt(_means(np.square(clean - box_mean(clean, 5)))),
            np.max([(pairs[0] + pairs[1]) / 2, *pairs[2:]], axis=0) / power,
            _means(levels[..., :1], CELL // STRIDE),
            _means(levels[..., 1:], CELL // STRIDE),
            _means(steps == 0),
        )
        # Borders, burnt-out skies and drawn grounds say nothing of the noise beside them.
        faint = _means((steps > 0) & (steps <= FAINT_STEP))
        is_scene = may_be_drawn & (cells.flat > 0.5) & (faint < DRAWN * cells.flat) | _is_pattern(
            noise
        )
        return np.array([*cells, is_scene], np.float32)[:, cells.flat < 0.9]

    may_be_drawn = not (grid or has_few_counts(image))
    *cells, is_scene = np.hstack(thread_map(measure_tile, spread_crops(image, height, width)))
    # Among so much that is drawn, the rest is drawn too.
    kept = (is_scene == 0) & (2 * is_scene.sum() < len(is_scene))
    return _Cells(*(values[kept] for values in cells))


def _is_pattern(removed: Floats) -> bool:
    plane = removed.mean(axis=2)
    power = np.sort(np.abs(np.fft.rfft2(plane - plane.mean())) ** 2, axis=None)
    return bool(power[-max(len(power) // 200, 4) :].sum() > PATTERN_SHARE * power.sum())


def _means(values: Array, side: int = CELL) -> Floats:
    """Return the mean of each square, over all channels, in one row."""
    squares = values.reshape(len(values) // side, side, values.shape[1] // side, -1)
    return np.asarray(squares.mean(axis=(1, 3), dtype=np.float32).ravel())
