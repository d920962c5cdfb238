"""Time how long the HTML report of many failed screenshots takes to open in each browser.

    python -m benchmarks.review_page [--pairs N]

The time runs from the start of navigation until the page has loaded and been drawn.
"""

import argparse
import statistics
import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from benchmarks.processes import IMRESTORE
from tests import browsers

TARGET_SECONDS = 2


def write_pairs(folder: Path, count: int) -> None:
    """Write pages of text that differ in one number."""
    font, page = ImageFont.load_default(15), Image.new("RGB", (960, 540), "white")
    for row in range(19):
        line = f"Order {37 * row} of the quick brown fox was packed, and then sent by post"
        ImageDraw.Draw(page).text((30, 30 + 25 * row), line, (30, 30, 50), font)
    for side, more in (("base", 0), ("new", 5)):
        (folder / side).mkdir()
        for index in range(count):
            shot = page.copy()
            ImageDraw.Draw(shot).text((700, 30 + index % 470), f"{index + more} items", 0, font)
            shot.save(folder / side / f"{index:04}.png", compress_level=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=500)
    count = parser.parse_args().pairs
    with tempfile.TemporaryDirectory() as name:
        folder, page = Path(name), Path(name, "page.html")
        write_pairs(folder, count)
        words = ["metric", "base", "new", "--max-visible-changes", "0", "--report", page]
        subprocess.run([*IMRESTORE, *words], cwd=folder, capture_output=True)
        print(f"{count} pairs, {page.stat().st_size / 1e6:.1f} MB; target {TARGET_SECONDS} s\n")
        print("| browser | seconds, median of 3 | cards with a close-up |\n| --- | ---: | ---: |")
        for program in filter(browsers.program, browsers.PROGRAMS):
            (folder / program).mkdir()
            with browsers.started(program, folder / program) as browser:
                times = []
                for _ in range(3):
                    browser.open(page)
                    times.append(browser.ask("performance.now()") / 1000)
                cards = "$$('.card').map((card) => card.querySelector('template')?.content ?? card)"
                shown = browser.ask(
                    f"{cards}.filter((card) => card.querySelector('.close-up')).length"
                )
            print(f"| {program} | {statistics.median(times):.2f} | {shown} |", flush=True)


if __name__ == "__main__":
    main()
