"""Blind estimation of the PSF of camera shake or defocus, and whether there is one."""

import math

import numpy as np
from PIL import Image

from imrestore.core.arrays import Bools, Floats
from imrestore.core.imageops import any_channel, dilate
from imrestore.core.progress import Progress, ignore_progress
from imrestore.estimation.blur.sharpness import SHARP, edge_sharpness, fine_noise, sharpest_windows
from imrestore.operators.kernels import parse_kernel

LEAST_SIDE = 64  # A smaller picture has too few edges to tell a PSF from its scene.
COARSEST_SIDE = 40  # Coarser levels reach longer blurs, and have too few pixels to fit.
LONGEST_REACH = 32  # A wider PSF is estimated at a reduced size: quicker, and less detailed.
VIEWING_SIDE = 1024  # Blur that does not show at this size may be a lens's own softness.
# The priors of a thin streak and of a filled disc. The second wins below this share of the misfit.
SPARSITIES, PREFERENCE = (0.18, 0.06), 0.9
ROUNDS = 10, 5  # At the coarse levels, where rounds are cheap, and at the two finest.
WINDOW = 272  # Larger windows hold more edges, and more change of blur across the frame.
# A PSF is trusted below this share of the misfit of "no blur", and by `auto` below the second.
# Higher mends more pictures, and lets more ring: enlarged and noisy crops measure 0.94 and up.
TRUSTED, SURE = 0.9, 0.82
# Mortar or a fence passes for a streak, whose undoing multiplies the contrast by 5 and more; real
# blurs give up to 3. So beyond this gain a PSF must be under the share `BEYOND_DOUBT`.
MOST_CONTRAST_GAIN, BEYOND_DOUBT = 4.0, 0.55
# Above this share the spectrum speaks against the PSF, as for a glossy object; soft focus gives 1.
REFUTED = 1.25
# In levels. More than this where a PSF passes nothing is not noise but the scene, which refutes
# it. A lower limit would also give up on blurred pictures that are coarsely compressed.
MOST_UNEXPLAINED = 16.0
NEGLIGIBLE = 0.4  # With more of its weight in one pixel, a PSF is any sharp lens's.
# A streak or a disc replaces the free estimate up to this times its misfit, if that is under
# `SHAPE_TRUSTED` of no blur's. Chosen on simulated blurs of four photographs.
SHAPE_PREFERENCE, SHAPE_TRUSTED = 1.04, 0.85
# Soft focus prints no ripples on the spectrum, so edges alone must show it. Higher undoes fainter
# blur; the softest of the training photographs, which are to be left alone, measures 0.62.
SOFT_FOCUS = 0.6
PLAIN_MARGIN = 4.0  # in levels; more takes in grainier paper, and then misses pale pictures


def estimate_psf(image: Floats, progress: Progress = ignore_progress) -> Floats | None:
    """Return the PSF, or None if the picture is sharp or the estimate cannot be trusted."""
    pyramid = _Pyramid(image, 1)
    if (sharpness := pyramid.sharpness(1)) >= SHARP:
        return None
    psf, misfit = _coarse_to_fine(pyramid, 4, progress)
    if misfit < TRUSTED:
        return psf
    is_soft = sharpness < SOFT_FOCUS and pyramid.sharpness(_to_viewing(image)) < SHARP
    return _inscribed_gaussian(psf) if is_soft and misfit <= REFUTED else None


def is_blurred(image: Floats) -> bool:
    """Return whether the picture is blurred all over, plainly enough to see and to undo."""
    pyramid = _Pyramid(image, _to_viewing(image))
    return pyramid.sharpness(1) < SHARP and _coarse_to_fine(pyramid, 1, ignore_progress)[1] < SURE


def _to_viewing(image: Floats) -> int:
    return max(round(math.sqrt(image.shape[0] * image.shape[1]) / VIEWING_SIDE), 1)


def _without_margins(image: Floats) -> Floats:
    """Cut off a print's plain margins, whose sharp edges were never blurred."""
    sides = []
    for turn in range(4):
        side = np.rot90(image, turn)
        lines = side[: len(side) // 4, :: side.shape[1] // 256 or 1].mean(axis=2)
        if len(lines) <= 8:
            return image
        tone = np.median(lines[0])
        spread = np.abs(lines - tone).mean(axis=1)
        end = int(np.argmax(np.append(spread, np.inf) > PLAIN_MARGIN))
        # A sky passes into the scene; a margin ends all at once, along its whole length.
        is_abrupt = 0 < end < len(lines) and spread[: end + 3][-1] > 4 * PLAIN_MARGIN
        sides.append((tone, end, is_abrupt))
    papers = [tone for tone, _, is_abrupt in sides if is_abrupt]
    # Beside a pale sky the margin's end is faint, and is known by the paper of the other sides.
    top, right, bottom, left = (
        end + 2 if end and any(abs(tone - paper) < PLAIN_MARGIN for paper in papers) else 0
        for tone, end, _ in sides
    )
    return image[top : len(image) - bottom, left : image.shape[1] - right]


class _Pyramid:
    """A picture's brightness, and its clipped highlights, at any reduction."""

    def __init__(self, image: Floats, reduction: int) -> None:
        image = _without_margins(image)
        plane = image @ np.full(image.shape[2], 1 / image.shape[2], np.float32)
        self._plane = Image.fromarray(plane.astype(np.float32, copy=False)).reduce(reduction)
        self._clipped = Image.fromarray(any_channel(image > 253)).convert("L").reduce(reduction)
        self.short, self.pixels = min(self._plane.size), math.prod(self._plane.size)

    def at(self, reduction: float) -> tuple[Floats, Bools]:
        width, height = (int(side / reduction) for side in self._plane.size)
        right, bottom = np.minimum((width * reduction, height * reduction), self._plane.size)
        box = 0, 0, float(right), float(bottom)
        plane = self._plane.resize((width, height), Image.Resampling.BICUBIC, box)
        clipped = self._clipped.resize((width, height), Image.Resampling.BOX, box)
        return np.asarray(plane), np.asarray(clipped) > 64

    def sharpness(self, reduction: float, without_edges: float = 1.0) -> float:
        found = edge_sharpness(*self.at(reduction)) if self.short >= LEAST_SIDE else None
        return without_edges if found is None else found


def _coarse_to_fine(pyramid: _Pyramid, count: int, progress: Progress) -> tuple[Floats, float]:
    """Return the PSF, and its misfit as a share of that of no blur."""
    from imrestore.estimation.blur.blind import centred, contrast_gain, enlarged, refine_psf
    from imrestore.estimation.blur.likelihood import Periodogram, best_shape
    from imrestore.estimation.noise.observed import sigma_behind_blur

    sharp_at = 2
    while pyramid.short / sharp_at > 4 * COARSEST_SIDE and pyramid.sharpness(sharp_at, 0) < SHARP:
        sharp_at *= 2
    levels = int(2 * math.log2(min(4 * sharp_at, pyramid.short / COARSEST_SIDE)))
    candidates = dict.fromkeys(SPARSITIES, np.ones((1, 1), np.float32))
    for level in range(levels, -1, -1):
        plane, clipped = pyramid.at(2 ** (level / 2))
        reach = max(len(psf) // 2 for psf in candidates.values())
        chosen = sharpest_windows(plane, clipped, WINDOW, count)
        windows = np.stack([plane[window] for window in chosen]) / np.float32(255)
        usable = np.stack([~dilate(clipped[window], 1) for window in chosen])
        noise = fine_noise(windows[0])
        is_last = level == 0 or reach > LONGEST_REACH / math.sqrt(2)
        if is_last:
            periodogram = Periodogram(windows, 2 * reach + 1)
            sparse, dense = (periodogram.misfit(psf) for psf in candidates.values())
            del candidates[SPARSITIES[int(dense >= PREFERENCE * sparse)]]
        rounds = ROUNDS[is_last or level == 1]
        for sparsity, psf in candidates.items():
            weight = SPARSITIES[1] if is_last else sparsity
            psf = refine_psf(windows, usable, psf, noise=noise, sparsity=weight, rounds=rounds)
            candidates[sparsity] = psf if is_last else enlarged(psf, math.sqrt(2))
        progress(1 if is_last else 1 - level / (levels + 1))
        if is_last:
            break
    misfit = periodogram.misfit(psf) / periodogram.misfit(np.ones((1, 1)))
    fine = Periodogram(windows, max(LEAST_SIDE * 2 // 3, len(psf)))
    shape, shape_misfit = best_shape(fine, psf)
    unblurred = fine.misfit(np.ones((1, 1)))
    if shape_misfit < min(SHAPE_PREFERENCE * fine.misfit(psf), SHAPE_TRUSTED * unblurred):
        psf, misfit = centred(shape), min(misfit, shape_misfit / unblurred)
    if misfit > BEYOND_DOUBT and contrast_gain(windows, psf) > MOST_CONTRAST_GAIN:
        misfit = math.inf
    unexplained = sigma_behind_blur(255 * windows[0, ..., None], psf, 255 * noise)
    if unexplained > max(MOST_UNEXPLAINED, 3 * 255 * noise):
        misfit = math.inf
    psf = enlarged(psf, 2 ** (level / 2)) if level else psf
    return psf, math.inf if psf.max() > NEGLIGIBLE else misfit


def _inscribed_gaussian(rough: Floats) -> Floats:
    """Return a Gaussian as wide as `rough` is at its narrowest: too little undone cannot ring."""
    from imrestore.estimation.blur.likelihood import principal_axes

    sigma = max(float(principal_axes(rough)[0][0]), 0.25) ** 0.5
    return parse_kernel(f"gaussian:{sigma:.2f}").astype(np.float32)
