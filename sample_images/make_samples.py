"""Make every sample again, from scikit-image's pictures: python sample_images/make_samples.py"""

import os
import shutil
import subprocess
import sys
import wave
from pathlib import Path

import numpy as np
from matplotlib import cbook
from PIL import Image, ImageDraw, ImageFilter
from scipy import ndimage
from scipy.linalg import hadamard
from skimage import data

SIZES = {
    "astronaut": (256, 256),
    "brick": (256, 256),
    "camera": (256, 256),
    "chelsea": (226, 150),
    "coffee": (300, 200),
}
FINE = 4  # marks are drawn this many times too large, for smooth edges
COMMANDS = """
degrade clean/astronaut.png --text --mask-out masks/ -o scratched/
degrade clean/coffee.png --scratches 14 --mask-out masks/ -o scratched/
degrade clean/brick.png --keep 0.3 --mask-out brick-sparse-mask.png -o brick-sparse.png
degrade clean/camera.png --salt-pepper 0.3 -o camera-speckled.png
degrade clean/camera.png --kernel gaussian:1.6 --sigma 2 -o camera-blurred.png
degrade clean/chelsea.png --sigma 20 -o chelsea-grainy.png
degrade clean/astronaut.png --factor 2 -o astronaut-small.png
degrade clean/chelsea.png --sigma 8 --salt-pepper 0.02 --scratches 6 --seed 1 \
    --mask-out chelsea-old-mask.png -o chelsea-old.png
degrade clean/chord.wav --clicks 20 -o chord-clicked.wav
cs-measure clean/camera.png --rate 0.2 -o camera-measured.npz
"""


def write_chord(path, rate=22050):
    time = np.arange(rate) / rate
    notes = sum(np.sin(2 * np.pi * pitch * time) for pitch in (220, 277.18, 329.63, 440, 659.26))
    with wave.open(path, "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes((3000 * notes * np.exp(-time)).astype("<i2").tobytes())


def write_single_pixel_readings(side=64, count=1600):
    """Simulate a camera that shows patterns of +1 and -1 and reads one photodiode."""
    scene = Image.open("clean/camera.png").resize((side, side), Image.Resampling.LANCZOS)
    scene.save("single-pixel-scene.png")
    random = np.random.default_rng(0)
    permutation = random.permutation(side * side)
    readings = hadamard(side * side)[:count] @ np.asarray(scene, int).ravel()[permutation]
    np.savetxt("single-pixel-permutation.csv", permutation, "%d")
    np.savetxt("single-pixel-readings.csv", readings, "%d")


def write_noisy_jpeg():
    """Simulate a small sensor in poor light: shot noise, spread by demosaicing, then JPEG."""
    light = (np.asarray(Image.open("clean/chelsea.png")) / 255) ** 2.2
    noise = np.random.default_rng(0).normal(size=light.shape) * np.sqrt(0.012 * light + 2e-4)
    noisy = np.clip(light + ndimage.gaussian_filter(noise, (0.6, 0.6, 0.5)), 0, 1) ** (1 / 2.2)
    Image.fromarray(np.rint(255 * noisy).astype(np.uint8)).save("chelsea-noisy.jpg", quality=75)


def write_dusty_scan():
    scan = Image.fromarray(data.astronaut()[:256, 100:356])
    scan.paste((250, 250, 246), mask=marks(scan.width, specks=40, hairs=3, scratches=1, seed=1))
    scan.paste((14, 12, 10), mask=marks(scan.width, specks=20, hairs=2, scratches=0, seed=2))
    scan.save("astronaut-dusty.png", optimize=True)


def write_faded_slide():
    light = (np.asarray(Image.open("clean/astronaut.png")) / 255) ** 2.2 + 0.004
    scan = 255 * (light ** (0.4, 0.8, 0.65) * (0.9, 0.7, 0.6)) ** (1 / 2.2)
    Image.fromarray(np.rint(scan).astype(np.uint8)).save("astronaut-faded.png", optimize=True)


def write_old_print():
    """Fade each dye, soften, add grain, then crack the emulsion and mount the print."""
    random, side = np.random.default_rng(4), 512
    light = ndimage.gaussian_filter((data.astronaut() / 255) ** 2.2, (0.7, 0.7, 0)) + 0.004
    scan = 255 * (light ** (0.42, 0.72, 0.6) * (0.86, 0.68, 0.52)) ** (1 / 2.2)
    scan += 5 * ndimage.gaussian_filter(random.normal(size=(side, side, 1)), 0.6)
    layer = Image.new("L", (side * FINE,) * 2)
    pen = ImageDraw.Draw(layer)
    # Each crack's start, heading, length and width.
    for start, heading, steps, width in [
        (20j, 0.45, 190, 3), (330j, -0.12, 180, 4.5), (330, 1.2, 110, 2), (90 + 512j, -1.2, 80, 2),
    ]:  # fmt: skip
        turns = random.normal(0, 0.03, steps).cumsum() + random.normal(0, 0.35, steps)
        path = FINE * (start + 3 * np.exp(1j * (heading + turns)).cumsum())
        widths = width * np.exp(ndimage.gaussian_filter(random.normal(0, 1.1, steps), 2))
        for a, b, wide in zip(path, path[1:], widths, strict=False):
            pen.line([(a.real, a.imag), (b.real, b.imag)], 240, round(FINE * wide))
    cover = np.maximum(layer.reduce(FINE), marks(side, 45, 0, 0, 2))
    cover = ndimage.gaussian_filter(cover / 255, 0.5)[..., None]
    scan *= 1 - 0.25 * np.roll(cover, (2, 1), (0, 1))
    scan += cover * ((244, 232, 214) - scan)
    Image.fromarray(np.rint(scan.clip(0, 255)).astype(np.uint8)).save(
        "astronaut-old.jpg", quality=92
    )


def marks(side, specks, hairs, scratches, seed):
    """Return the opacity of some marks."""
    random, side = np.random.default_rng(seed), side * FINE
    layer = Image.new("L", (side, side))
    pen = ImageDraw.Draw(layer)
    corners = np.exp(2j * np.pi * np.arange(7) / 7)
    for _ in range(specks):
        radii = FINE * random.uniform(1, 2.6) * random.uniform(0.6, 1.4, 7)
        outline = complex(*random.uniform(0, side, 2)) + radii * corners
        pen.polygon([(z.real, z.imag) for z in outline], int(random.integers(180, 256)))
    for _ in range(hairs):
        angles = random.uniform(0, 7) + random.normal(0, 0.04, 24).cumsum().cumsum()
        path = complex(*random.uniform(0, side, 2)) + 2 * FINE * np.exp(1j * angles).cumsum()
        pen.line([(z.real, z.imag) for z in path], 220, 6, "curve")
    for left in random.uniform(0.7, 0.9, scratches) * side:
        pen.line([(left, 0), (left + 3 * FINE, side)], 190, 6)
    return layer.reduce(FINE).filter(ImageFilter.GaussianBlur(0.5))


if __name__ == "__main__":
    os.chdir(Path(__file__).parent)
    Path("clean").mkdir(exist_ok=True)
    for name, size in SIZES.items():
        picture = Image.fromarray(getattr(data, name)())
        picture.resize(size, Image.Resampling.LANCZOS).save(f"clean/{name}.png", optimize=True)
    write_chord("clean/chord.wav")
    write_single_pixel_readings()
    write_noisy_jpeg()
    write_dusty_scan()
    write_faded_slide()
    write_old_print()
    Path("real").mkdir(exist_ok=True)
    Image.fromarray(data.clock()).save("real/clock.png", optimize=True)
    shutil.copy(cbook.get_sample_data("grace_hopper.jpg", asfileobj=False), "real/hopper.jpg")
    for line in COMMANDS.strip().splitlines():
        subprocess.run([sys.executable, "-m", "imrestore", *line.split()], check=True)
