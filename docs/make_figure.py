"""Draw the manual's pictures from the samples: ``python docs/make_figure.py``."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

from imrestore.io.images import read_image

DOCS = Path(__file__).resolve().parent
SAMPLES = DOCS.parent / "sample_images"
SIDE, LARGE, GAP = 256, 512, 6
# The command line, and the corner and side of the square of the result that is shown.
HEADLINE = "auto astronaut-old.jpg", (0, 0, 512)
CASES = {
    "noise": ("denoise chelsea-noisy.jpg", (60, 30, 64)),
    "faded": ("unfade astronaut-faded.png", (0, 0, 256)),
    "dust": ("inpaint astronaut-dusty.png --detect", (100, 10, 128)),
    "holes": ("inpaint scratched/astronaut.png --mask masks/astronaut.png", (50, 10, 128)),
    "specks": ("denoise-impulse camera-speckled.png", (60, 20, 128)),
    "blur": ("deblur camera-blurred.png", (60, 20, 128)),
    "small": ("upscale astronaut-small.png --factor 2", (80, 26, 64)),
}


def before_and_after(line: str, square: tuple[int, int, int], shown: int) -> list[Image.Image]:
    words, (x, y, side) = line.split(), square
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "imrestore", *words, "-o", f"{folder}/out.png"]
        subprocess.run(command, cwd=SAMPLES, check=True)
        after = Image.open(f"{folder}/out.png").convert("RGB")
    sharp = Image.Resampling.NEAREST
    before = Image.open(SAMPLES / words[1]).resize(after.size, sharp)
    method = Image.Resampling.BICUBIC if shown % side else sharp
    box = x, y, x + side, y + side
    return [picture.crop(box).resize((shown, shown), method) for picture in (before, after)]


def reel() -> Image.Image:
    with tempfile.TemporaryDirectory() as folder:
        source, output = SAMPLES / "coffee-reel.mp4", Path(folder, "out.mp4")
        subprocess.run(
            [sys.executable, "-m", "imrestore", "auto", source, "-o", output], check=True
        )
        rows = [
            np.hstack([page.pixels for page in read_image(each)[3:6]]) for each in (source, output)
        ]
    return Image.fromarray(np.vstack(rows))


def main() -> None:
    reel().save(DOCS / "pictures/frames.jpg", quality=92)
    sheet = Image.new("RGB", (2 * LARGE + GAP, LARGE), "white")
    for column, picture in enumerate(before_and_after(*HEADLINE, LARGE)):
        sheet.paste(picture, (column * (LARGE + GAP), 0))
    sheet.save(DOCS / "pictures/before-after.jpg", quality=92)
    for name, case in CASES.items():
        pair = Image.new("RGB", (SIDE + GAP, SIDE // 2), "white")
        for column, picture in enumerate(before_and_after(*case, SIDE // 2)):
            pair.paste(picture, (column * (SIDE // 2 + GAP), 0))
        pair.save(DOCS / f"pictures/{name}.png", optimize=True)


if __name__ == "__main__":
    main()
