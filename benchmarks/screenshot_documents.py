"""Render labelled pairs of plots and documents, for `benchmarks.screenshots`.

Each is a PDF made by matplotlib. Under same/, PDFium drew one picture, and poppler's Splash, cairo
or matplotlib's own Agg the other. Under different/, one thing was changed, and perhaps
the renderer too.
"""

import random
import subprocess
from io import BytesIO
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pypdfium2
from matplotlib.figure import Figure
from PIL import Image

FONTS = ["DejaVu Sans", "Liberation Serif", "Liberation Sans", "DejaVu Serif", "Lato", "Caladea"]
WORDS = "the parties agree that goods will be sent within days of payment unless stock is short"
CHANGES = {
    "lines": ["digit", "colour", "point", "dashes"],
    "bars": ["digit", "colour", "point"],
    "scatter": ["digit", "colour", "point"],
    "letter": ["digit", "word", "rule"],
    "table": ["digit", "word", "rule"],
}


def figure(kind: str, seed: int, change: str = "") -> Figure:
    chance = np.random.default_rng(seed)
    made = Figure((4, 3))
    number = 2468 if change == "digit" else 2463
    if kind in ("letter", "table"):
        made.text(0.08, 0.9, "Terms of sale", size=13, weight="bold")
        for row in range(9):
            words, y = chance.choice(WORDS.split(), 7 if kind == "letter" else 2), 0.78 - row / 12
            words[1] = ("not" if change == "word" else "now") if row == 5 else words[1]
            made.text(0.08, y, " ".join(words))
            if kind == "table" or row == 3:
                made.text(0.92, y, f"{number if row == 3 else 317 * row:,}.00", ha="right")
            if (kind == "table" or row == 8) and (row, change) != (8, "rule"):
                made.add_artist(mpl.lines.Line2D([0.08, 0.92], [y - 0.025] * 2, lw=0.5, c="0.3"))
        return made
    axes, values = made.add_subplot(), chance.uniform(1, 8, (2, 6 if kind == "bars" else 14))
    values[0, 3] += 0.5 * (change == "point")
    colour, places = "C2" if change == "colour" else "C0", np.arange(values.shape[1])
    if kind == "lines":
        axes.plot(values[0], color=colour, ls="--" if change == "dashes" else "-", label="north")
        axes.plot(values[1], "C1", lw=0.8, label="south")
        axes.legend(loc="upper right")
    elif kind == "bars":
        axes.bar(places, values[0], color=colour, edgecolor="k", lw=0.6)
    else:
        axes.scatter(values[1], values[0], 18, colour)
    axes.set(ylim=(0, 11), title=f"Sales in {number} shops")
    axes.grid(seed % 2 == 0)
    return made


def drawn(made: Figure, renderer: str, dpi: int) -> Image.Image:
    made.savefig(file := BytesIO(), format="png" if renderer == "agg" else "pdf", dpi=dpi)
    data = file.getvalue()
    if renderer == "pdfium":
        picture = pypdfium2.PdfDocument(data)[0].render(dpi / 72).to_pil()
    else:
        if renderer != "agg":
            program = {"splash": ["pdftoppm", "-"], "cairo": ["pdftocairo", "-", "-"]}[renderer]
            options = ["-png", "-singlefile", "-r", str(dpi)]
            data = subprocess.check_output([*program, *options], input=data)
        picture = Image.open(BytesIO(data))
    return picture.convert("RGB").crop((0, 0, 4 * dpi, 3 * dpi))


def write_pairs(folder: Path, seed: int) -> None:
    """Fill same/ and different/ in `folder`, each with ref/ and new/."""
    chance = random.Random(seed)
    for kind, changes in CHANGES.items():
        for dpi in (96, 100, 150):
            font, size, data = chance.choice(FONTS), chance.randint(8, 10), chance.randrange(999)
            with mpl.rc_context({"font.family": font, "font.size": size, "pdf.fonttype": 42}):
                made = figure(kind, data)
                reference = drawn(made, "pdfium", dpi)
                others = {("same", r): drawn(made, r, dpi) for r in ("splash", "cairo", "agg")}
                for change in changes:
                    others["different", change] = drawn(figure(kind, data, change), "pdfium", dpi)
                change = chance.choice(changes)
                for renderer in ("cairo", "agg"):
                    both = drawn(figure(kind, data, change), renderer, dpi)
                    others["different", f"{change}-under-{renderer}"] = both
            for (label, name), other in others.items():
                for side, picture in (("ref", reference), ("new", other)):
                    look = f"{kind}-{font.replace(' ', '')}-{size}-{dpi}"
                    path = folder / label / side / f"{name}_{look}.png"
                    path.parent.mkdir(parents=True, exist_ok=True)
                    picture.save(path, compress_level=1)
