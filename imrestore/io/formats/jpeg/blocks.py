"""Coding a changed JPEG so that every block with no changed pixel keeps its coefficients."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from imrestore.core.arrays import Array, Bools
from imrestore.io.formats.jpeg import rewrite as jpeg_rewrite
from imrestore.io.formats.jpeg import segments as jpeg_segments
from imrestore.io.formats.jpeg.segments import APP0, END, HUFFMAN, SCAN, START, Jpeg, Segment, Space

# A picture is coded afresh when more than the first share of its pixels changed and less than the
# second of its blocks has untouched detail. The old tables would undo a filter's work, as they
# round its result back towards the input; but a large hole must not pass for a filter.
_FILTERED_PIXELS, _UNTOUCHED_DETAIL = 0.3, 0.02
_TO_YCBCR = np.array(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32
)
_BLOCKS_AT_ONCE = 4096  # Memory against the number of calls.
_TIME_LIMIT = 600  # Seconds; only there so that nothing hangs.
_BASELINE, _EXTENDED = 0xC0, 0xC1


def changed_pixels(old: Array, new: Array) -> Bools:
    """Return where two pictures differ in any channel."""
    changed: Bools = old[..., 0] != new[..., 0]
    for channel in range(1, old.shape[2]):
        changed |= old[..., channel] != new[..., channel]
    return changed


def is_filtered(old: Array, changed: Bools) -> bool:
    """Whether the picture was changed as a whole, so that no block is worth keeping."""
    if np.count_nonzero(changed) <= _FILTERED_PIXELS * changed.size:
        return False
    rows, columns = np.nonzero(~(touched := _any_in_blocks(changed, 8, 8)))
    blocks = _gather(old, rows, columns, 8, 8)
    detailed = (blocks != blocks[:, :1, :1]).any(axis=(1, 2, 3))
    return bool(np.count_nonzero(detailed) < _UNTOUCHED_DETAIL * touched.size)


def recoded(file: Jpeg, pixels: Array, changed: Bools) -> bytes | None:
    """Return the coding segments of `file` with its changed pixels, or None if that fails."""
    if not changed.any():
        return file.coding()
    sampling = file.frame.sampling if len(file.frame.sampling) > 1 else [(1, 1)]
    most_down, most_across = np.max(sampling, axis=0).tolist()
    if any(most_down % down or most_across % across for down, across in sampling):
        return None
    try:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for number, (down, across) in enumerate(sampling):
                cell = most_down // down, most_across // across
                where, samples = _changed_blocks(pixels, changed, file.space(), number, *cell)
                np.save(folder / f"where_{number}.npy", where)
                np.save(folder / f"samples_{number}.npy", samples)
            return _rewritten(file, folder)
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def _rewritten(file: Jpeg, folder: Path) -> bytes:
    header = b"".join(each.written() for each in file.segments if each.marker == APP0)
    (folder / "in.jpg").write_bytes(START + header + file.coding() + END)
    count = len(file.frame.names)
    scans = "progressive" if file.frame.is_progressive and count < 4 else "sequential"
    command = [sys.executable, "-P", jpeg_rewrite.__file__, str(folder), scans]
    subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=_TIME_LIMIT
    )
    parts = [jpeg_segments.parse(path.read_bytes()) for path in sorted(folder.glob("?.jpg"))]
    segments = [each for each in file.segments if each.is_coding and each.marker >= APP0]
    if count < 4:
        segments += [each for each in parts[0].segments if each.marker < APP0]
    else:
        segments += _scan_for_each(file, parts)
    return b"".join(each.written() for each in segments)


def _scan_for_each(file: Jpeg, parts: list[Jpeg]) -> list[Segment]:
    """Return a frame whose components are the scans of grey files."""
    segments = [each for each in file.segments if each.marker == jpeg_segments.TABLES]
    marker = _BASELINE if file.frame.marker == _BASELINE else _EXTENDED
    segments.append(Segment(marker, file.find(file.frame.marker)[0]))
    for name, part in zip(file.frame.names, parts, strict=True):
        for each in part.segments:
            if each.marker == HUFFMAN:
                segments.append(each)
            elif each.marker == SCAN:
                segments.append(each._replace(body=bytes([1, name]) + each.body[2:]))
    return segments


def _changed_blocks(
    pixels: Array, changed: Bools, space: Space, component: int, down: int, across: int
) -> tuple[Array, Array]:
    """Return a component's changed blocks and their samples, each of `down` by `across` pixels."""
    where = np.array(np.nonzero(_any_in_blocks(changed, 8 * down, 8 * across)))
    samples = np.empty((where.shape[1], 8, 8), np.float32)
    for start in range(0, len(samples), _BLOCKS_AT_ONCE):
        part = slice(start, start + _BLOCKS_AT_ONCE)
        colours, is_new = (
            _gather(each, where[0, part], where[1, part], 8 * down, 8 * across)
            for each in (pixels, changed)
        )
        cells = (-1, 8, down, 8, across)
        means = _component(colours, space, component).reshape(cells).mean(axis=(2, 4))
        samples[part] = np.where(is_new.reshape(cells).any(axis=(2, 4)), means, np.nan)
    return where, samples


def _component(colours: Array, space: Space, number: int) -> Array:
    if space == "cmyk" or number == 3:
        return np.asarray(255 - colours[..., number], np.float32)
    if space in ("grey", "rgb"):
        return colours[..., number].astype(np.float32)
    weighted = (weight * colours[..., n] for n, weight in enumerate(_TO_YCBCR[number]))
    return np.asarray(sum(weighted) + 128 * (number > 0))


def _any_in_blocks(marks: Bools, height: int, width: int) -> Bools:
    padded = np.pad(marks, ((0, -len(marks) % height), (0, -marks.shape[1] % width)))
    rows = np.asarray(padded.reshape(-1, height, padded.shape[1]).any(axis=1))
    return np.asarray(rows.reshape(len(rows), -1, width).any(axis=2))


def _gather(samples: Array, rows: Array, columns: Array, height: int, width: int) -> Array:
    """Return the blocks at `rows` and `columns`; past the border, the last sample repeats."""
    y = np.minimum(rows[:, None] * height + np.arange(height), samples.shape[0] - 1)
    x = np.minimum(columns[:, None] * width + np.arange(width), samples.shape[1] - 1)
    return np.asarray(samples[y[:, :, None], x[:, None, :]])
