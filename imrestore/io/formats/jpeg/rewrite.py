"""Change some blocks of a JPEG file, and keep the coefficients of the rest.

This runs as a program of its own, given a folder: on damaged data, jpeglib's libjpeg prints to
standard error and may end the process. It needs nothing of the package.

The folder has ``in.jpg`` and, for each component N, ``where_N.npy`` with the rows and columns of
the changed blocks and ``samples_N.npy`` with their samples, NaN where a sample stays. The result is
``0.jpg``; or, as jpeglib cannot write a fourth component, one grey file for each of four.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

_LARGEST_COEFFICIENT = 1023
_BASIS = np.cos(np.outer(np.arange(8), np.arange(0.5, 8)) * np.pi / 8) / 2
_BASIS[0] /= np.sqrt(2)
_BLOCKS_AT_ONCE = 4096  # Memory against the number of calls.


def _change(coefficients: Any, table: Any, where: Any, samples: Any) -> None:
    for start in range(0, len(samples), _BLOCKS_AT_ONCE):
        part = slice(start, start + _BLOCKS_AT_ONCE)
        places = tuple(where[:, part])
        old = _BASIS.T @ (coefficients[places] * table.astype(float)) @ _BASIS
        new = np.where(np.isnan(samples[part]), old, samples[part] - 128)
        quantised = np.rint(_BASIS @ new @ _BASIS.T / table)
        coefficients[places] = quantised.clip(-_LARGEST_COEFFICIENT - 1, _LARGEST_COEFFICIENT)


def main(folder: Path, is_progressive: bool) -> None:
    import jpeglib

    # Of jpeglib's builds, only MozJPEG writes coefficients progressively.
    jpeglib.version.set("mozjpeg403" if is_progressive else "turbo210")
    image = jpeglib.read_dct(str(folder / "in.jpg"))
    components = [each for each in (image.Y, image.Cb, image.Cr, image.K) if each is not None]
    tables = [image.qt[number] for number in image.quant_tbl_no]
    for number, coefficients in enumerate(components):
        where, samples = (np.load(folder / f"{name}_{number}.npy") for name in ("where", "samples"))
        _change(coefficients, tables[number], where, samples)
    image.qt, image.markers = -1, []  # Given tables, it would rename the components.
    images = [image]
    if len(components) == 4:
        images = [jpeglib.from_dct(each, qt=np.ones((1, 8, 8), np.uint16)) for each in components]
    for number, each in enumerate(images):
        each.write_dct(str(folder / f"{number}.jpg"), flags=["+OPTIMIZE_CODING"])


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2] == "progressive")
