"""What the frames beside one, moved onto it, say of it: less noise, and what lies in its holes.

The constants were chosen on six short clips of people, traffic and animals, under added damage.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Array, Bools, Floats
from imrestore.core.colour import cosine_basis
from imrestore.core.imageops import any_channel, pyramid_fill
from imrestore.core.opencv import opencv
from imrestore.core.progress import ignore_progress
from imrestore.core.tiling import map_tiles, sample

cv2 = opencv()

OCTAVES = 3  # More reach wider blotches, which are hard to tell from a change of light.
WINDOW = 7  # over which a mismatch is measured; wider is surer, and rejects more beside an edge
# A neighbour counts in full while its difference is within `MARGIN` times the noise's energy, and
# half at `HALF` more. Higher leaves less noise, and more ghosts.
MARGIN, HALF = 1.15, 1 / 3
REPEATED = 0.2  # Under this share of the noise, a frame is this one again, as pulldown makes it.
LEAK = 0.35  # of a mismatch, to the next finer octave, where noise would hide it
# The noise's energy is so many times that of the best-matched quarter of the cells. Lest a poor
# match pass for noise, it is bounded by the frame's own flattest cells, and by the stated variance.
MATCHED, ABOVE_MATCHED, FLATTEST, ABOVE_FLATTEST = 0.25, 1.2, 0.1, 1.3
# Each octave's is at most this share of the finer one's, or of that variance: in colour, in light.
FALLS = (5.0, 5.0), (1.5, 0.8), (0.8, 0.35), (0.6, 0.45)
# A pixel this many times the local energy off is an event of its own, such as a blinking spot.
SPIKE = 2.5
# A neighbour's error in a hole: so many times how unevenly it differs around it and, deep inside,
# so much of all that it differs. Lower trust it further, and let in what has moved.
UNEVEN, DEEP = 1.3, 0.4
FILLED = 1.2  # What a neighbour's own fill counts beside this frame's; it steadies them both.
UNSEEN_ERROR = 20.0  # in levels, of a fill that no neighbour can judge
AGREEMENT = 15.0  # A neighbour counts half at so many variances from the others.
OUTLIER, OUTLIER_RATIO = 16.0, 5.0  # in levels, and times the usual mismatch; lower takes glints
# A codec copies its errors into the frames that are this near, so further ones say more.
NEAR = 2
CODED_MISMATCH = 40.0  # The squared levels at which one counts half. More lets in what has moved.
_LEFT = 32  # what the context has where all the noise is left
_FAR_OFF = 96  # in levels; a neighbour that differs more says only that it does


class Neighbour(NamedTuple):
    """Another frame, moved onto this one.

    `seen` is false where it has nothing to show, and `filled` is true of its own holes' samples.
    `lag` counts the frames from this one to it, and is negative for an earlier one.
    """

    image: Floats
    seen: Bools
    filled: Bools | None = None
    lag: int = 1


def _fuse(
    image: Floats, differences: Iterable[tuple[Floats, Bools]], variance: Floats
) -> tuple[Floats, Floats]:
    """Return the mean of the frames, octave by octave where they match, and each pixel's count."""
    channels = image.shape[2]
    basis = cosine_basis(channels)
    variances = [np.maximum(variance, 1e-6, dtype=np.float32)]
    for _ in range(OCTAVES):
        variances.append(cv2.pyrDown(variances[-1]))
    pyramids = ((_octaves(cv2.transform(each, basis)), seen) for each, seen in differences)
    if not (nearest := list(islice(pyramids, 2))):
        return image, np.ones(image.shape[:2], np.float32)
    # Brightness shows most of a mismatch.
    shares = np.array([1] if channels == 1 else [0.6] + [0.4 / (channels - 1)] * (channels - 1))
    mixes, most = [], np.ones(channels)
    for level, own in enumerate(_octaves(cv2.transform(image, basis))):
        pairs = [(bands[level], seen) for bands, seen in nearest]
        flattest = 2 * ABOVE_FLATTEST * _energy([(own, None)], variances[level], FLATTEST)
        matched = ABOVE_MATCHED * _energy(pairs, variances[level], MATCHED)
        most = np.minimum(matched, flattest).clip(
            1e-4, most * np.where(shares < 0.5, *FALLS[level])
        )
        mixes.append(shares / most)
    sums = [np.zeros_like(band) for band in nearest[0][0]]
    counts = [np.ones_like(each) for each in variances]
    for bands, seen in chain(nearest, pyramids):
        excess, visible = None, seen.astype(np.float32)
        for level in range(OCTAVES, -1, -1):
            band, size = bands[level], variances[level].shape[::-1]
            energy = cv2.transform(np.square(band), mixes[level][None]) / variances[level]
            wide, spike = cv2.blur(energy, (WINDOW, WINDOW)), cv2.blur(energy, (3, 3)) / SPIKE
            coarser = 0 if excess is None else cv2.resize(LEAK * np.minimum(excess, 2), size)
            excess = np.maximum(np.maximum(wide, spike, out=wide) - MARGIN, coarser)
            weight = cv2.resize(visible, size) / (1 + np.square(excess / HALF))
            cv2.accumulateProduct(band, cv2.merge([weight] * channels), sums[level])
            counts[level] += weight
    change = _times(sums[-1], 1 / counts[-1])
    for total, count in zip(sums[-2::-1], counts[-2::-1], strict=True):
        change = cv2.pyrUp(change, dstsize=count.shape[::-1]) + _times(total, 1 / count)
    change = cv2.transform(change, np.ascontiguousarray(basis.T))
    return image + change.reshape(image.shape), counts[0]


def fuse(
    image: Floats, neighbours: Iterable[Neighbour], variance: Floats
) -> tuple[Floats, Floats, float]:
    """Return the frames' mean where they match, its context, and the mean count of frames in it.

    `variance` is roughly the noise's, for each pixel. Its spectrum is measured on the first two
    neighbours, which should be the nearest. They are taken one at a time.

    The context is for a denoiser. It has, less the mean: the frame, and the two nearest together;
    then in grey all together, and how those two differ; and last the share of noise that is left.
    """
    nearest: list[Floats] = []
    total, count = np.zeros(image.shape[:2], np.float32), np.ones(image.shape[:2], np.float32)

    def differences() -> Iterator[tuple[Floats, Bools]]:
        for each in neighbours:
            difference = np.zeros_like(image)
            cv2.subtract(each.image, image, difference, each.seen.view(np.uint8))
            if np.mean(np.square(sample(difference))) < REPEATED * sample(variance).mean():
                continue
            if len(nearest) < 2:
                nearest.append(difference.clip(-_FAR_OFF, _FAR_OFF))
            total[:] += _mean(difference).clip(-_FAR_OFF, _FAR_OFF)
            count[:] += each.seen
            yield difference, each.seen

    image = np.ascontiguousarray(image)
    fused, counts = _fuse(image, differences(), variance)
    own = image - fused
    first, second = (nearest * 2 or [0 * own] * 2)[:2]
    greys = [_mean(own) + total / count, np.abs(_mean(first - second)) / 2, _LEFT / np.sqrt(counts)]
    return fused, np.dstack([own, own + (first + second) / 2, *greys]), float(counts.mean())


def coded_context(frame: Floats, cleaned: Floats, neighbours: Iterable[Neighbour]) -> Floats | None:
    """Return the context of an RGB frame that was `cleaned` alone, as were its neighbours, if any.

    It is what was removed; how the near and the far frames, earlier and later, differ in grey where
    they match; how well the near and the far ones do; and how all differ in colour.
    """
    sums, counts = np.zeros((2, 4, *frame.shape[:2]), np.float32)
    total = np.zeros_like(cleaned)
    for each in neighbours:
        difference, group = each.image - cleaned, 2 * (abs(each.lag) > NEAR) + (each.lag > 0)
        grey = _mean(difference)
        weight = each.seen / (1 + cv2.blur(np.square(grey), (WINDOW, WINDOW)) / CODED_MISMATCH)
        sums[group] += weight * grey
        counts[group] += weight
        cv2.accumulateProduct(difference, cv2.merge([weight] * 3), total)
    if not counts.any():
        return None
    means = (sums / (counts + 0.25)).clip(-_FAR_OFF, _FAR_OFF)
    colour = _times(total @ cosine_basis(3)[1:].T, 1 / (counts.sum(axis=0) + 0.5))
    matched = 4 * (counts[0] + counts[1]), 2 * (counts[2] + counts[3])
    return np.dstack([frame - cleaned, *means, *matched, colour.clip(-_FAR_OFF, _FAR_OFF)])


def counts_of(context: Floats) -> Floats:
    """Return how many frames are in each pixel's mean."""
    return np.asarray(np.square(_LEFT / context[..., -1]))


def refill(image: Floats, holes: Bools, neighbours: Sequence[Neighbour]) -> Floats:
    """Return the frame with its filled `holes` taken, as far as they match, from the neighbours.

    What a neighbour differs by around a hole is carried into it. How evenly it differs there says
    how far to trust it, against the error of the frame's own fill.
    """
    holes = np.broadcast_to(holes, image.shape)
    known = ~holes
    if not neighbours or not holes.any() or not known.any():
        return image.copy()  # The caller may write to it, and the frame is held for others.
    around = _mean(known.astype(np.float32))
    depth = np.square(np.maximum(1 - 2 * cv2.blur(around, (5, 5)), 0))
    changes, doubts, error = [], [], np.full(around.shape, np.inf, np.float32)
    for each in neighbours:
        difference = each.image - image
        # Channels mismatch alike, so those that are known at a pixel speak for the others.
        common = _spread(_mean(difference * known), around)[..., None]
        offset = pyramid_fill(difference - common, known) + common
        rough = offset - cv2.blur(offset, (3, 3)).reshape(offset.shape)
        uneven, size = (_local(_mean_square(part), around) for part in (rough, offset))
        doubts.append((UNEVEN * uneven + DEEP * depth * size + 0.5)[..., None])
        changes.append(difference - offset)
        # The frame's own error is at most what the best match would change, where that saw it.
        counted = holes & each.seen[..., None] & (True if each.filled is None else ~each.filled)
        weights = cv2.blur(_mean(counted.astype(np.float32)), (WINDOW, WINDOW))
        energy = cv2.blur(_mean_square(changes[-1] * counted), (WINDOW, WINDOW))
        np.minimum(error, energy / (weights + 1e-6), out=error, where=weights > 1e-3)
    error = np.where(np.isfinite(error), error, UNSEEN_ERROR**2)[..., None] + 1
    usual = np.median([np.zeros_like(image), *changes[:4]], axis=0)
    total, count = np.zeros_like(image), np.ones_like(image)
    for each, change, doubt in zip(neighbours, changes, doubts, strict=True):
        made_up = 0 if each.filled is None else each.filled * error / FILLED
        weight = each.seen[..., None] * error / (doubt + made_up)
        weight = weight / (1 + np.square(change - usual) / (AGREEMENT * (doubt + error)))
        total += weight * change
        count += weight
    return np.where(holes, image + total / count, image)


def fill_jointly(image: Floats, holes: Bools, neighbours: Sequence[Neighbour]) -> Floats:
    """Predict scattered holes from similar patches that have the best match as one more channel."""
    from imrestore.priors.patches.fill import Effort, fill_holes

    def fill(tile: Floats) -> Floats:
        samples, known = np.split(tile, 2, axis=2)
        wanted, kept = any_channel(known == 0), float(known.mean())
        samples = np.ascontiguousarray(samples)
        return fill_holes(samples, known > 0, wanted, Effort(8, 56, 32, 4), kept, ignore_progress)

    errors = (cv2.blur(_mean_square(each.image - image), (5, 5)) + 4 for each in neighbours)
    weights = [
        each.seen / error**1.5 + 1e-12 for each, error in zip(neighbours, errors, strict=True)
    ]
    match = np.average([_mean(each.image) for each in neighbours], 0, weights)
    both = np.dstack([image, match, ~holes, np.ones_like(match)]).astype(np.float32)
    filled = map_tiles(fill, both, margin=24, channels=image.shape[2] + 1)
    return np.where(holes, filled[..., :-1], image)


def outliers(image: Floats, neighbours: Sequence[Neighbour]) -> Bools:
    """Return the samples that stand out, in one way, from their match in each of two neighbours."""
    signs = []
    for each in neighbours[:2]:
        difference = np.where(each.seen[..., None], image - each.image, np.float32(0))
        planes = [plane - cv2.medianBlur(plane, 3) for plane in cv2.split(difference)]
        limit = OUTLIER + OUTLIER_RATIO * cv2.medianBlur(sum(map(np.abs, planes)) / len(planes), 5)
        signs.append(np.dstack([np.sign(plane) * (np.abs(plane) > limit) for plane in planes]))
    return np.asarray(signs[0] * signs[1] > 0 if signs[1:] else np.zeros(image.shape, bool))


def _octaves(image: Floats) -> list[Floats]:
    """Return the Laplacian pyramid."""
    bands = []
    for _ in range(OCTAVES):
        smaller = cv2.pyrDown(image)
        bands.append(image - cv2.pyrUp(smaller, dstsize=image.shape[1::-1]))
        image = smaller
    return [*bands, image]


def _energy(bands: Sequence[tuple[Floats, Bools | None]], variance: Floats, share: float) -> Array:
    """Return each channel's energy over `variance`, under which a `share` of the cells lie."""
    size = max(variance.shape[1] // 8, 1), max(len(variance) // 8, 1)

    def cells(values: Array) -> Array:
        planes = cv2.split(np.asarray(values, np.float32))
        return np.array(
            [cv2.resize(p, size, interpolation=cv2.INTER_AREA).ravel() for p in planes]
        ).T

    # In the dark the stated variance is the least sure, and matters the least.
    found, stated = [], cells(variance)
    is_noisy = stated[:, 0] >= 0.7 * stated.mean()
    for band, seen in bands:
        energies = cells(np.square(band)) / stated
        # A repeated frame or a clipped sky has none, and says nothing of the noise.
        counted = (energies[:, 0] > 1e-3) & is_noisy
        found.append(energies[counted if seen is None else counted & (cells(seen)[:, 0] > 0.99)])
    energies = np.concatenate(found)
    return np.asarray(np.quantile(energies, share, axis=0) if len(energies) else energies.sum(0))


def _times(image: Floats, plane: Floats) -> Floats:
    """Multiply each channel, several times as quickly as numpy's broadcasting does."""
    planes = cv2.merge([plane] * (image.size // plane.size))
    return np.asarray(image * planes.reshape(image.shape))


def _mean(image: Floats) -> Floats:
    return image @ np.full(image.shape[2], 1 / image.shape[2], np.float32)


def _mean_square(image: Floats) -> Floats:
    return _mean(np.square(image))


def _spread(weighted: Floats, weights: Floats) -> Floats:
    """Return `weighted` over `weights`, interpolated where there are none."""
    return pyramid_fill(weighted / np.maximum(weights, 1e-6), weights > 1e-3)


def _local(plane: Floats, weights: Floats) -> Floats:
    return _spread(*(cv2.blur(each, (WINDOW, WINDOW)) for each in (plane * weights, weights)))
