"""Time ``imrestore metric`` beside scikit-image, ffmpeg and odiff, as whole processes.

    python -m benchmarks.metric [pairs] [screens] [memory] [--repeats N] [--npm DIR]

Every pixel of the test photographs is noisy, so no tile can be skipped as unchanged. ffmpeg's SSIM
is another variant (8x8 boxes, 4 apart), and much less work.
"""

import argparse
import json
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import IMRESTORE, Run, apart, run
from benchmarks.screenshots import ODIFF, node

PAIRS = 12
SCREENS = 42
# What happens to a page of a test suite. The last two touch most of it.
EDITS = ("digit", "word", "button", "rule", "label", "row", "half-pixel")
FFMPEG, SINK = ("ffmpeg", "-nostdin", "-v", "error"), ("-f", "null", "-")
TARGETS = {1: 4, PAIRS: 7}

SCIKIT_IMAGE = """
import sys
from skimage.io import imread
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
for name in sys.argv[1:]:
    reference, test = imread("base/" + name), imread("new/" + name)
    print(peak_signal_noise_ratio(reference, test), structural_similarity(
        reference, test, channel_axis=2, gaussian_weights=True, use_sample_covariance=False))
"""
METRIC = [*IMRESTORE, "metric", "--json"]


def write_pairs(folder: Path, count: int, width: int, height: int) -> None:
    """Write enlarged photographs with a little grain to base/, and noisier ones to new/."""
    import numpy as np
    from PIL import Image
    from skimage import data

    photos = data.astronaut(), data.coffee(), data.chelsea()
    random = np.random.default_rng(0)
    for index in range(count):
        pixels = np.array(Image.fromarray(photos[index % len(photos)]).resize((width, height)))
        for side, sigma in (("base", 1), ("new", 4)):
            for row in pixels:
                row[:] = np.clip(np.rint(row + random.normal(0, sigma, row.shape)), 0, 255)
            (folder / side).mkdir(parents=True, exist_ok=True)
            level = 6 if count > 1 else 1
            Image.fromarray(pixels).save(folder / side / f"{index:02}.png", compress_level=level)


def commands(count: int) -> dict[str, list[str]]:
    """Return each tool's command for the first `count` pairs."""
    paths = ["base/00.png", "new/00.png"] if count == 1 else ["base", "new"]
    tools = {
        "imrestore": [*METRIC, *paths],
        "imrestore --jobs 1": [*METRIC, *paths, "--jobs", "1"],
        "scikit-image": [
            sys.executable,
            "-c",
            SCIKIT_IMAGE,
            *(f"{i:02}.png" for i in range(count)),
        ],
    }
    if shutil.which("ffmpeg"):
        old, new = paths if count == 1 else ("base/%02d.png", "new/%02d.png")
        tools["ffmpeg"] = [*FFMPEG, "-i", new, "-i", old, "-lavfi", "[0][1]psnr;[0][1]ssim", *SINK]
    return tools


def compare_speed(folder: Path, repeats: int) -> None:
    apart(write_pairs, folder, PAIRS, 1920, 1080)
    for command in commands(1).values():
        run(command, folder)
    print(
        "| 1080p RGB pairs | tool | seconds | CPU seconds | MiB | times faster than scikit-image |"
    )
    print("| ---: | --- | ---: | ---: | ---: | ---: |")
    verdicts = []
    for count, target in TARGETS.items():
        tools = commands(count)
        rounds = [{name: run(tools[name], folder) for name in tools} for _ in range(repeats)]
        medians = {
            name: [statistics.median(runs[name][field] for runs in rounds) for field in range(3)]
            for name in tools
        }
        ratios = {name: medians["scikit-image"][0] / medians[name][0] for name in tools}
        for name, (seconds, cpu, mebibytes) in medians.items():
            figures = f"{seconds:.2f} | {cpu:.2f} | {mebibytes:.0f} | {ratios[name]:.1f}"
            print(f"| {count} | {name} | {figures} |", flush=True)
        verdicts.append(
            f"{count}: {'met' if ratios['imrestore'] >= target else 'MISSED'} the target of "
            f"{target} times; SSIM within {ssim_gap(rounds[0]):.0e} of scikit-image's"
        )
    print("", *verdicts, sep="\n")


def write_screens(folder: Path) -> None:
    """Write 1080p pages of text beside a photograph to base/, and each with one edit to new/."""
    from PIL import Image, ImageDraw, ImageFont
    from skimage import data

    font, photo = ImageFont.load_default(15), Image.fromarray(data.coffee())
    for index in range(SCREENS):
        for side, edit in (("base", ""), ("new", EDITS[index % len(EDITS)])):
            page = Image.new("RGB", (1920, 1080), "white")
            page.paste(photo, (1250, 80))
            pen = ImageDraw.Draw(page)
            pen.rounded_rectangle(
                (1250, 520, 1450, 560), 6, "green" if edit == "button" else "blue"
            )
            for row in range(40):
                here = edit if row == 9 else ""
                total, means = 7 * row * (index + 3) + (here == "digit"), "post"
                means = "rail" if here == "word" else means
                line = f"Order {index}-{row} of the quick brown fox, sent by {means}: {total} items"
                x = 40 + 600 * (row % 2) + 5 * (here == "label") + 0.5 * (edit == "half-pixel")
                y = 30 + 25 * (row + (edit == "row" and row > 8))
                pen.text((x, y), line, (30, 30, 50), font)
                if here != "rule":
                    pen.line((40, y + 21, 1200, y + 21), (220, 220, 225))
            (folder / side).mkdir(parents=True, exist_ok=True)
            page.save(folder / side / f"{index:02}.png")


def compare_screens(folder: Path, repeats: int, npm: Path | None) -> None:
    apart(write_screens, folder)
    gate = [*METRIC, "--metrics=visible-changes", "--max-visible-changes=99", "base"]
    tools = {"`visible-changes`": [*gate, "new"], "the same, on equal files": [*gate, "base"]}
    if npm:
        tools["odiff"] = node(ODIFF, npm, folder / "base", folder / "new")
    rounds = [{name: run(tools[name], folder) for name in tools} for _ in range(repeats + 1)][1:]
    print(f"\n| {SCREENS} screenshots that differ | seconds |\n| --- | ---: |")
    for name in tools:
        print(f"| {name} | {statistics.median(runs[name].seconds for runs in rounds):.2f} |")


def ssim_gap(runs: dict[str, Run]) -> float:
    ours = [result["metrics"]["ssim"] for result in json.loads(runs["imrestore"].output)["results"]]
    theirs = [float(line.split()[1]) for line in runs["scikit-image"].output.splitlines()]
    return max(abs(a - b) for a, b in zip(ours, theirs, strict=True))


def measure_memory(folder: Path, megapixels: float) -> None:
    side = round((megapixels * 1e6) ** 0.5)
    apart(write_pairs, folder / "large", 1, side, side)
    decoded = 2 * 3 * side**2 / 2**20
    print(f"\n| {megapixels:g} megapixels, RGB | seconds | peak MiB | beyond the decoded images |")
    print("| --- | ---: | ---: | ---: |")
    for options in ("", "--metrics local-ssim,ms-ssim,fsim", "--diff diffs --report page.html"):
        found = run([*METRIC, "large/base", "large/new", *options.split()], folder)
        figures = f"{found.seconds:.1f} | {found.mebibytes:.0f} | {found.mebibytes - decoded:.0f}"
        print(f"| {f'`{options}`' if options else 'defaults'} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["pairs", "screens", "memory"])
    parser.add_argument("--repeats", type=int, default=5, help="runs for each median")
    parser.add_argument("--megapixels", type=float, default=100, help="for memory")
    parser.add_argument(
        "--npm", type=Path, help="where odiff-bin is installed; else it is left out"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if "pairs" in arguments.parts:
            compare_speed(Path(folder), arguments.repeats)
        if "screens" in arguments.parts:
            compare_screens(Path(folder, "screens"), arguments.repeats, arguments.npm)
        if "memory" in arguments.parts:
            measure_memory(Path(folder), arguments.megapixels)


if __name__ == "__main__":
    main()
