"""Masks: which pixels of a picture mark a hole, and whether a mask suits an image."""

from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np

from imrestore.core.arrays import Array, Bools
from imrestore.core.convert import to_mode
from imrestore.core.errors import InputError
from imrestore.core.imageops import connected_to, dilate, erode
from imrestore.core.picture import Picture
from imrestore.io.files.limits import DEFAULT_LIMITS, Limits
from imrestore.io.images import read_image

# Coverage runs from 0 to 255, and from here on a pixel is more marked than not.
HALF = 128
# Paint this far above the ground is meant, though it is under half scale; less may be dither.
_DIMMEST_PAINT = 32
# A brush's skirt ends at 2 % cover, which leaves at most 5 levels of the damage.
_FAINTEST_SKIRT = 5
# Half-covered pixels for each pixel of outline. A hard mask in a JPEG of quality 50 has under
# 0.02, and an antialiased one over 0.3.
_SOFT_OUTLINE = 0.1
# Ringing is taken to reach a JPEG block from an edge, and a quarter of the paint's strength.
_BLOCK = 8
_STRONGEST_RINGING = 64
# The share of a photograph that is grey, not near its darkest or lightest level, is seldom lower;
# that of a mask is higher only if it is widely feathered.
_PHOTOGRAPH_GREYS = 0.25
# The share of those greys at which a row turns from rising to falling, or back. Feathering has
# under 0.03, and photographs over 0.1.
_PHOTOGRAPH_TURNS = 0.06
# With this much plain black or white it may yet be a mask, of soft lettering, and gets a warning.
_LEAST_GROUND = 0.15
# Scattered samples leave a known pixel beside most holes; the background of a drawing does not.
_SOLID_SHARE = 0.7
_REMEDY = "paint the holes white on black, or on a transparent layer"


def read_mask(path: Path, limits: Limits = DEFAULT_LIMITS) -> list[Bools]:
    """Return the pixels, (height, width), that each page of a mask file covers by half or more."""
    return [marked(page, str(path)) >= HALF for page in read_image(path, limits)]


def marked(page: Picture, name: str = "mask") -> Array:
    """Return each pixel's coverage, as uint8: how white it is, or how opaque on transparency.

    White is full scale in any channel, or 1 in a mask of 0 and 1. A photograph is refused.
    """
    pixels = (to_mode(page, "rgb") if page.mode == "cmyk" else page).pixels
    level = reduce(np.fmax, pixels.transpose(2, 0, 1))
    brightest = np.fmax.reduce(level, axis=None)
    scale = 255 if page.is_float and brightest > 2 else page.value_range[1]
    coverage = _as_bytes(level, 1 if brightest == 1 else scale)
    if page.alpha is not None:
        # A brush may be translucent, so paint is measured against the strongest there is.
        paint = _as_bytes(page.alpha, float(page.alpha.max()))
        painted = paint >= HALF
        if not painted.all():
            white = np.minimum(coverage, paint)
            is_black_and_white_sheet = painted.mean() > 0.5 and white.max() >= HALF
            coverage = white if is_black_and_white_sheet else paint
    if _looks_photographic(coverage) and not _has_plain_ground(coverage):
        raise InputError(f"{name}: this is a photograph, not a mask; {_REMEDY}")
    return coverage


def _as_bytes(level: Array, full: float) -> Array:
    if level.dtype == np.uint8 and full == 255:
        return level
    scaled = level.astype(np.float32)
    scaled *= 2 * HALF / full if full > 0 else 0
    return np.fmin(np.fmax(scaled, 0, out=scaled), 255, out=scaled).astype(np.uint8)


def _has_plain_ground(coverage: Array) -> bool:
    rows = coverage[:: len(coverage) // 256 + 1]
    ends = rows <= _FAINTEST_SKIRT, rows >= 255 - _FAINTEST_SKIRT
    return bool(max(end.mean() for end in ends) > _LEAST_GROUND)


def _looks_photographic(coverage: Array) -> bool:
    """Whether much of it is grey, with detail that is neither feathering nor white noise."""
    height, width = coverage.shape
    rows = coverage[:: height // 256 + 1, :: width // 256 + 1].astype(np.int16)
    low, high = int(rows.min()), int(rows.max())
    if high - low < _DIMMEST_PAINT or min(rows.shape) < 4 * _BLOCK:
        return False
    margin = (high - low) // 8
    grey = ((rows > low + margin) & (rows < high - margin))[:, 1:]
    steps = np.diff(rows)
    rising = steps[grey & (abs(steps) > 1)] > 0
    turns = np.count_nonzero(rising[1:] != rising[:-1])
    return bool(
        grey.mean() > _PHOTOGRAPH_GREYS
        and turns > _PHOTOGRAPH_TURNS * np.count_nonzero(grey)
        and abs(steps).mean() < 0.9 * rows.std()
    )


def holes_of(coverage: Array, invert: bool = False) -> Bools:
    """Return the pixels that are painted: a soft brush's skirt is, a JPEG's ringing is not."""
    if coverage.dtype == bool:
        return ~coverage if invert else coverage
    coverage = 255 - coverage if invert else coverage
    low, high = int(coverage.min()), int(coverage.max())
    if high - low < _DIMMEST_PAINT:
        return coverage >= HALF
    core: Bools = coverage >= min(HALF, (low + high + 1) // 2)
    quarter = (high - low) // 4
    greys = np.count_nonzero((coverage > low + quarter) & (coverage < high - quarter))
    if not greys or core.all() or greys < _SOFT_OUTLINE * np.count_nonzero(core & ~erode(core, 1)):
        return core
    from scipy import ndimage

    ground = int(np.quantile(coverage[~core], 0.25))
    # Ringing makes crests beside the paint, while a skirt only falls away from it.
    crests = coverage[dilate(core, _BLOCK) & (coverage == ndimage.maximum_filter(coverage, 3))]
    crests = crests[(crests > ground) & (crests < ground + _STRONGEST_RINGING)] - ground
    ringing = np.quantile(crests, 0.99) if len(crests) else 0
    skirt = coverage > ground + max(_FAINTEST_SKIRT * (high - low) / 255, ringing)
    holes = connected_to(core, skirt)
    # Among scattered samples, every known pixel is beside paint.
    return holes if np.count_nonzero(~holes) > np.count_nonzero(~core) / 4 else core


def fit_mask(
    masks: Sequence[Array], pages: Sequence[Picture], name: str, invert: bool = False
) -> tuple[list[Bools], list[str]]:
    """Return the holes of each page, and warnings; one mask serves every page of a stack."""
    if len(masks) not in (1, len(pages)):
        raise InputError(
            f"{name}: the mask has {len(masks)} pages and the image {len(pages)}; "
            "give one page, or one for each"
        )
    distinct = [holes_of(mask, invert) for mask in masks]
    holes = distinct * (len(pages) // len(masks))
    for mask, page in zip(holes, pages, strict=True):
        _check_size(mask, page, name)
    warnings = []
    if masks[0].dtype != bool and _looks_photographic(masks[0]):
        if np.array_equal(masks[0], reduce(np.fmax, pages[0].pixels.transpose(2, 0, 1))):
            raise InputError(f"{name}: this is the photograph itself, not its mask; {_REMEDY}")
        warnings.append(f"{name}: the mask has the greys of a photograph; check that it is a mask")
    flip = "drop `invert_mask`" if invert else "add `invert_mask`"
    if any(mask.all() for mask in distinct):
        raise InputError(
            f"{name}: the mask marks every pixel as a hole, so nothing is left to fill from; "
            "paint the holes white on black"
        )
    if not any(mask.any() for mask in distinct):
        return holes, [f"{name}: the mask is empty, so it mends nothing; paint the holes white"]
    if all(_looks_inverted(mask) for mask in distinct):
        share = np.mean([mask.mean() for mask in distinct])
        warnings.append(f"{name}: the mask marks {share:.0%} as a hole; if it is inverted, {flip}")
    return holes, warnings


def _check_size(mask: Bools, page: Picture, name: str) -> None:
    height, width = page.pixels.shape[:2]
    if mask.shape == (height, width):
        return
    is_turned = mask.shape == (width, height)
    remedy = "paint it on the image as viewers show it, upright" if is_turned else "make them equal"
    raise InputError(
        f"{name}: the mask is {mask.shape[1]}x{mask.shape[0]} and the image {width}x{height}; "
        + remedy
    )


def _looks_inverted(mask: Bools) -> bool:
    """Whether most of the image is solid hole, or nearly all of it is hole of any kind."""
    share = mask.mean()
    if share <= 0.5:
        return False
    rows, columns = (np.arange(0, length, _BLOCK) for length in mask.shape)
    solid = np.logical_and.reduceat(np.logical_and.reduceat(mask, rows), columns, axis=1)
    return bool(solid.mean() > _SOLID_SHARE * share or _is_strokes(~mask))


def _is_strokes(known: Bools) -> bool:
    """Whether the known pixels cling together, as text and scratches do and samples do not."""
    count = max(int(known.sum()), 1)
    across = (known[:, 1:] & known[:, :-1]).sum() / count
    down = (known[1:] & known[:-1]).sum() / count
    return bool(known.mean() < 0.3 and min(across, down) > known.mean() + 0.2)
