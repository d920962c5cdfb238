"""Between pixels and indices into a palette, packed at any depth."""

from dataclasses import replace

import numpy as np

from imrestore.core.arrays import Array
from imrestore.core.picture import Picture, Storage

ENTRIES = 256
_STRIP_ROWS = 64  # Memory against the number of calls.
_SAMPLED_PIXELS = 100_000  # For choosing new colours: time against missing a rare one.


def from_colours(samples: Array, palette: Array, bits: int, icc: bytes | None = None) -> Picture:
    """Wrap the RGB or RGBA `samples` that came from `palette`; an all-grey one gives grey.

    A picture with an RGB profile stays RGB, as the profile would not describe a grey one.
    """
    if (palette[:, :3] == palette[:, :1]).all() and not (icc and icc[16:20] == b"RGB "):
        kept = [0, *range(3, palette.shape[1])]
        samples, palette = np.take(samples, kept, axis=2), palette[:, kept]
    storage = Storage(palette=palette, index_bits=bits)
    return replace(Picture.from_samples(samples), icc=icc, storage=storage)


def source_palette(picture: Picture) -> Array | None:
    """Return the palette that the picture came with, if it still has the picture's layout."""
    palette = picture.storage.palette
    channels = picture.pixels.shape[2] + (picture.alpha is not None)
    if palette is None or palette.shape[1] != channels or palette.dtype != picture.pixels.dtype:
        return None
    return palette


def covering(samples: Array, palette: Array | None) -> Array | None:
    """Return a palette with every colour of `samples`, or None if 256 are too few.

    Colours that are in `palette` keep their index, which in a map of labels is the content.
    """
    keys = np.unique(_keys(samples))
    if len(keys) > ENTRIES:
        return None
    entries = [] if palette is None else _keys(palette[:ENTRIES]).tolist()
    used = set(keys.tolist())
    spare = [
        index for index, key in enumerate(entries) if key not in used or key in entries[:index]
    ]
    for key in sorted(used.difference(entries)):
        if len(entries) < ENTRIES:
            entries.append(key)
        else:
            entries[spare.pop()] = key
    return _colours(np.array(entries, np.uint64), samples)


def indices_in(palette: Array, samples: Array) -> Array:
    """Return where each pixel's colour first stands in a palette that covers `samples`."""
    keys, places = np.unique(_keys(palette), return_index=True)
    indices = np.empty(samples.shape[:2], np.uint8)
    for top in range(0, len(samples), _STRIP_ROWS):
        strip = np.s_[top : top + _STRIP_ROWS]
        indices[strip] = places[keys.searchsorted(_keys(samples[strip]))]
    return indices


def reindexed(picture: Picture) -> tuple[Array, Array, int] | None:
    """Return indices, an RGB(A) palette and the index depth, if the picture can keep a palette."""
    palette = source_palette(picture)
    if palette is None or (palette := covering(picture.samples(), palette)) is None:
        return None
    indices = indices_in(palette, picture.samples())
    needed = max(picture.storage.index_bits, (len(palette) - 1).bit_length())
    return indices, as_rgb(palette), next((bits for bits in (1, 2, 4) if bits >= needed), 8)


def pack_rows(values: Array, bits: int) -> Array:
    """Pack (height, width) unsigned values into rows of bytes, the first in the highest bits."""
    if 8 % bits == 0:  # As in PNG, which the light install writes too.
        padded = np.pad(values.astype(np.uint8), ((0, 0), (0, -values.shape[1] % (8 // bits))))
        parts = (padded[:, n :: 8 // bits] << 8 - bits * (n + 1) for n in range(8 // bits))
        return np.asarray(sum(parts))
    import imagecodecs

    packed = imagecodecs.packints_encode(np.array(values, order="C"), bits, runlen=values.shape[1])
    return np.frombuffer(packed, np.uint8).reshape(len(values), -1)


def as_rgb(palette: Array) -> Array:
    """Return a grey palette, with or without alpha, as RGB; any other as it is."""
    if palette.shape[1] > 2:
        return palette
    return palette[:, [0, 0, *range(palette.shape[1])]]


def reduced(colours: Array, palette: Array | None, room: int) -> Array:
    """Return the 8-bit RGB `colours`, (count, 3), drawn from at most `room` different ones.

    Colours of `palette` are left alone, so that mending one spot does not shift the rest.
    """
    from PIL import Image

    keys, inverse = np.unique(_keys(colours), return_inverse=True)
    if len(keys) <= room:
        return colours
    distinct = _colours(keys, colours)
    is_old = np.isin(keys, [] if palette is None else _keys(as_rgb(palette)[:, :3]))
    chosen = distinct[is_old][:room]
    if len(chosen) < room:
        others = colours[~is_old[inverse]]
        sample = others[:: len(others) // _SAMPLED_PIXELS + 1]
        new = Image.fromarray(sample[None]).quantize(room - len(chosen))
        entries = np.array(new.getpalette(), np.uint8).reshape(-1, 3)[: room - len(chosen)]
        chosen = np.vstack([chosen, entries])
    # These sums of products of bytes are exact in float32, whatever order BLAS takes them in.
    wide = chosen.astype(np.float32)
    nearest = [
        (np.square(wide).sum(axis=1) - 2 * part.astype(np.float32) @ wide.T).argmin(axis=1)
        for part in np.array_split(distinct, len(distinct) // 16384 + 1)
    ]
    return np.asarray(chosen[np.concatenate(nearest)[inverse]])


def _keys(samples: Array) -> Array:
    """Pack up to four channels of up to 16 bits into one number for each pixel."""
    keys = np.zeros(samples.shape[:-1], np.uint32 if samples.itemsize == 1 else np.uint64)
    for channel in range(samples.shape[-1]):
        keys |= samples[..., channel].astype(keys.dtype) << 8 * samples.itemsize * channel
    return keys


def _colours(keys: Array, like: Array) -> Array:
    shifts = 8 * like.itemsize * np.arange(like.shape[-1], dtype=keys.dtype)
    return np.asarray(keys[:, None] >> shifts).astype(like.dtype)
