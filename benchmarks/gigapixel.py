"""Restore and score tiled TIFFs that are too large to hold, as whole processes.

python -m benchmarks.gigapixel [--megapixels N ...]

A gigapixel needs 9 GB in the temporary folder.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.processes import IMRESTORE, apart, run
from benchmarks.scaling import write_mosaic, write_noisy_jpeg

TILE, PERIOD = 512, 2048
JOBS = {
    "`denoise`": [*IMRESTORE, "denoise", "noisy.tif", "-o", "out.tif"],
    "`metric`": [*IMRESTORE, "metric", "clean.tif", "out.tif"],
}


def write_tiled(source: Path, side: int) -> None:
    """Repeat a picture of `PERIOD` pixels out to a square TIFF beside it."""
    import numpy as np
    import tifffile
    from PIL import Image

    picture, starts = np.asarray(Image.open(source)), np.arange(0, side, TILE) % PERIOD
    tiles = (picture[top : top + TILE, left : left + TILE] for top in starts for left in starts)
    layout = {"shape": (side, side, 3), "dtype": np.uint8, "tile": (TILE, TILE), "bigtiff": True}
    tifffile.imwrite(source.with_suffix(".tif"), tiles, photometric="rgb", **layout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megapixels", type=float, nargs="*", default=[60, 1000])
    print("| job | megapixels | seconds | CPU seconds per megapixel | peak MiB | said |")
    print("| --- | ---: | ---: | ---: | ---: | --- |")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        apart(write_mosaic, folder / "clean.png", PERIOD, PERIOD)
        apart(write_noisy_jpeg, folder)
        for megapixels in parser.parse_args().megapixels:
            side = -(-round((megapixels * 1e6) ** 0.5) // TILE) * TILE
            for source in "clean.png", "noisy.jpg":
                apart(write_tiled, folder / source, side)
            for label, command in JOBS.items():
                found, size = run(command, folder), side**2 / 1e6
                figures = size, found.seconds, found.cpu_seconds / size, found.mebibytes
                row = "| {} | {:.0f} | {:.0f} | {:.3f} | {:.0f} | {} |"
                print(row.format(label, *figures, found.output.strip()), flush=True)


if __name__ == "__main__":
    main()
