"""Show how time and peak memory grow with the image, as whole processes.

python -m benchmarks.scaling [WORD ...] [--megapixels N ...]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import IMRESTORE, apart, run

SCRATCHES_PER_MEGAPIXEL = 10
OLD_PRINT = Path(__file__).parent.parent / "sample_images" / "astronaut-old.jpg"
WARM_UP = 0.2  # megapixels, for a first round that compiles and is not shown
NL_MEANS = (
    "import cv2; "
    "cv2.imwrite('out.jpg', cv2.fastNlMeansDenoisingColored(cv2.imread('noisy.jpg'), None, 5, 5))"
)
FSR = (
    "import cv2; image = cv2.imread('noisy.jpg'); filled = 0 * image; "
    "cv2.xphoto.inpaint(image, ~cv2.imread('mask.png', 0), filled, cv2.xphoto.INPAINT_FSR_FAST); "
    "cv2.imwrite('out.jpg', filled)"
)
JOBS = {
    "`denoise`": [*IMRESTORE, "denoise", "noisy.jpg", "-o", "out.jpg"],
    "`denoise --preset fast`": [
        *IMRESTORE,
        "denoise",
        "noisy.jpg",
        "--preset=fast",
        "-o",
        "out.jpg",
    ],
    "OpenCV NL means": [sys.executable, "-c", NL_MEANS],
    "`auto`, diagnosing": [*IMRESTORE, "auto", "noisy.jpg"],
    "`inpaint --detect`": [
        *IMRESTORE,
        "inpaint",
        "noisy.jpg",
        "--detect",
        "-o",
        "out.jpg",
    ],
    "`auto`, on an old print": [*IMRESTORE, "auto", "old.jpg", "-o", "out.jpg"],
    "`denoise`, on that print": [*IMRESTORE, "denoise", "old.jpg", "-o", "out.jpg"],
    "`inpaint --mask`": [*IMRESTORE, "inpaint", "noisy.jpg", "--mask", "mask.png", "-o", "out.jpg"],
    "OpenCV FSR fast": [sys.executable, "-c", FSR],
    "`deblur`": [*IMRESTORE, "deblur", "blurred.tif", "--kernel=gaussian:1.6", "-o", "out.tif"],
    "`denoise-impulse`, 0.02 %": [*IMRESTORE, "denoise-impulse", "0.0002.tif", "-o", "out.tif"],
    "`denoise-impulse`, 5 %": [*IMRESTORE, "denoise-impulse", "0.05.tif", "-o", "out.tif"],
}
DAMAGES = {
    "blurred.tif": ["--kernel=gaussian:1.6", "--sigma=2"],
    **{f"{rate}.tif": [f"--salt-pepper={rate}"] for rate in (0.0002, 0.05)},
}


def write_mosaic(path: Path, height: int, width: int) -> None:
    """Mirror one photograph out to the size, so that every size has the same detail."""
    import numpy as np
    from PIL import Image
    from skimage import data

    photo = data.coffee()
    mosaic = np.pad(photo, [(0, height), (0, width), (0, 0)], "symmetric")[:height, :width]
    Image.fromarray(mosaic).save(path, compress_level=1)


def scratch(folder: Path) -> None:
    """Draw scratches of the same size and density whatever the size of the picture."""
    import numpy as np
    from PIL import Image, ImageDraw

    with Image.open(folder / "clean.png") as picture:
        size = picture.size
    mask, random = Image.new("L", size), np.random.default_rng(0)
    for _ in range(round(size[0] * size[1] / 1e6 * SCRATCHES_PER_MEGAPIXEL)):
        path = random.random(2) * size + random.normal(0, 60, (6, 2)).cumsum(axis=0)
        ImageDraw.Draw(mask).line(path.ravel().tolist(), 255, int(random.integers(2, 6)))
    mask.save(folder / "mask.png")


def write_noisy_jpeg(folder: Path) -> None:
    """Add a camera's noise: stronger in the light, and spread over neighbours."""
    import numpy as np
    from PIL import Image
    from scipy import ndimage

    light = (np.asarray(Image.open(folder / "clean.png"), np.float32) / 255) ** 2.2
    noise = np.random.default_rng(0).standard_normal(light.shape, np.float32)
    light += ndimage.gaussian_filter(noise * np.sqrt(0.008 * light + 1e-4), (0.6, 0.6, 0.4))
    pixels = np.rint(255 * light.clip(0, 1) ** (1 / 2.2)).astype(np.uint8)
    Image.fromarray(pixels).save(folder / "noisy.jpg", quality=92)


def write_old_print(folder: Path) -> None:
    """Enlarge the cracked, faded sample to the size, and add the grain that a scan would show."""
    import numpy as np
    from PIL import Image
    from scipy import ndimage

    with Image.open(folder / "clean.png") as picture:
        size = picture.size
    # Nine prints side by side, or the picture would be softer than any scan.
    prints = np.pad(np.asarray(Image.open(OLD_PRINT)), [(0, 1024), (0, 1024), (0, 0)], "symmetric")
    scan = np.asarray(Image.fromarray(prints).resize(size, Image.Resampling.BICUBIC), np.float32)
    grain = np.random.default_rng(0).standard_normal(scan.shape, np.float32)
    scan += ndimage.gaussian_filter(grain * 20, (0.7, 0.7, 0.6))
    Image.fromarray(np.rint(scan.clip(0, 255)).astype(np.uint8)).save(
        folder / "old.jpg", quality=92
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""], help="run only the jobs that hold one")
    parser.add_argument("--megapixels", type=float, nargs="*", default=[2, 6, 24])
    arguments = parser.parse_args()
    jobs = {name: job for name, job in JOBS.items() if any(w in name for w in arguments.words)}
    print("| job | megapixels | seconds | seconds per megapixel | peak MiB |")
    print("| --- | ---: | ---: | ---: | ---: |")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index, megapixels in enumerate([WARM_UP, *arguments.megapixels]):
            height = round((megapixels * 1e6 / 1.5) ** 0.5)
            apart(write_mosaic, folder / "clean.png", height, height * 3 // 2)
            apart(scratch, folder)
            apart(write_noisy_jpeg, folder)
            apart(write_old_print, folder)
            for file in DAMAGES.keys() & {word for job in jobs.values() for word in job}:
                run([*IMRESTORE, "degrade", "clean.png", *DAMAGES[file], "-o", file], folder)
            for label, command in jobs.items():
                found = run(command, folder)
                figures = found.seconds, found.seconds / megapixels, found.mebibytes
                if index:
                    row = "| {} | {:g} | {:.1f} | {:.2f} | {:.0f} |"
                    print(row.format(label, megapixels, *figures), flush=True)


if __name__ == "__main__":
    main()
