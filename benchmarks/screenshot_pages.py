"""Render labelled pairs of screenshots in Chromium, for `benchmarks.screenshots`.

Two small pages are drawn in several fonts, sizes, themes and scale factors. Each variant differs
either in rendering alone (same/) or by one change that a person would report (different/). One
start of the browser draws a whole sheet of variants.
"""

import os
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

WIDTH, HEIGHT, COLUMNS = 320, 240, 12
# Debian's fonts-inter, -roboto-unhinted, -open-sans, -lato, -crosextra-caladea and -firacode.
FONTS = ["Inter", "Roboto", "Open Sans", "Lato", "Caladea", "Fira Code", "DejaVu Serif"]
# Page, card, text, secondary text, rules, accent, and another hue as bright as the accent.
THEMES = {
    "white": ("#f3f4f6", "#ffffff", "#111111", "#757575", "#ebebeb", "#1a73e8", "#a04fd0"),
    "night": ("#0d1117", "#161b22", "#e6edf3", "#8b949e", "#2a2f37", "#238636", "#a05a28"),
    "paper": ("#eee8d5", "#fdf6e3", "#586e75", "#839496", "#e4ddc8", "#cb4b16", "#6c6f9a"),
    "navy": ("#10243e", "#1b3a63", "#ffffff", "#9fb8d9", "#33527b", "#d9822b", "#5aa87a"),
}
SCALES = {1: 8, 1.25: 2, 1.5: 2, 2: 2}
"""The number of looks that are drawn at each device scale factor."""

STYLE = """
body { margin: 0 }
.cell { position: absolute; width: 320px; height: 240px; overflow: hidden; background: var(--page) }
.card { margin: 9px; padding: 6px 10px; height: 208px; background: var(--card); color: var(--ink);
  border: 1px solid var(--rule); border-radius: 8px;
  box-shadow: 0 2px 6px color-mix(in srgb, var(--ink) 25%, transparent);
  white-space: nowrap; line-height: 22px }
h1 { margin: 0; font-size: 1.25em }
.row { display: flex; border-bottom: 1px solid var(--rule) }
.row span { width: 50% }
small { display: block; font-size: .87em; color: var(--quiet) }
a { color: var(--accent); text-decoration: underline }
.tools { display: flex; gap: 14px; align-items: center; margin: 4px 0 }
.button { padding: 3px 12px; border-radius: 7px; background: var(--accent); color: #fff }
.badge { width: 7px; height: 7px; border-radius: 50%; background: #e5484d }
.count { width: 20px; border-radius: 50%; font-size: 12px; line-height: 20px; text-align: center;
  background: var(--ink); color: var(--card) }
.banner { height: 22px; background: linear-gradient(100deg, var(--accent), var(--page)) }
.field { margin: 7px 0; padding: 2px 8px; width: 170px; border-radius: 4px;
  border: 1px solid color-mix(in srgb, var(--ink) 24%, var(--card)) }
.chip { padding: 4px 12px; border-radius: 4px; background: var(--rule) }
.panel { margin: 10px 0; padding: 4px 10px; width: 150px; border-radius: 8px;
  border: 1px solid var(--quiet) }
"""
PAGE = """<div class="card"><h1>Invoice {number}</h1>
<div class="row"><span class="item">A {word} licence</span><span>{price}</span></div>
<div class="row"><span>Help (daily)</span><span class="sum">{sign}2{comma}417.50</span></div>
<small>Billed on {day} May{stop} <a>View all receipts</a></small>
<div>顧客 Quick jazz; &ldquo;WAVE&rdquo; 90% @ $4</div>
<div class="tools"><span class="button">Export</span>
<svg width="96" height="34" fill="none" stroke="var(--accent)">
<path d="M2 28 20 12 38 {bend} 56 6 70 18" stroke-width="{stroke}"/>
<circle cx="84" cy="16" r="8.3" stroke="var(--ink)" stroke-width="1.5"/>
<path class="tick" d="m80 16 3 3 5-6" stroke="var(--ink)" stroke-width="1.5"/></svg>
<span class="badge"></span><span class="count">{count}</span><input type="checkbox" {ticked}></div>
<div class="banner"></div></div>"""
FORM = """<div class="card"><h1>Delivery</h1><div class="field">Flat 12, Quay Road</div>
<small><span class="hint">We never share it.</span> <a>Why?</a></small>
<div class="panel">Leave by the gate</div>
<div class="tools"><span class="button">Save</span><span class="chip">Not now</span>
<svg width="20" height="20" fill="none" stroke="var(--ink)" stroke-width="1.5">
<path d="M3 10h13m-5-5 5 5-5 5"/></svg></div></div>"""

DIGITS = ["38", "68", "08", "56", "98", "17", "09", "35"]
WORDS = [("file", "fire"), ("cost", "cast"), ("fill", "flll"), ("seat", "seal"), ("nut", "hut")]
WORDS += [("lot", "let"), ("sale", "sole"), ("test", "text")]
HALF = "& .card { transform: translate(.5px, 0) }"
NOISE = {
    "half-pixel": HALF,
    "quarter-pixel": "& .card { transform: translate(.25px, .25px) }",
    "diagonal": "& .card { transform: translate(-.6px, .5px) }",
    "fractional-layout": "& .card { position: relative; left: .4px; top: .3px }",
    "fractional-text": "& span, & small, & h1 { text-indent: .5px }",
    "layer": "& .card { will-change: transform; opacity: .999 }",
    "resampled-layer": "& .card { will-change: transform; transform: translate(.4px, .3px) }",
    "edges-unsmoothed": "& svg { shape-rendering: crispEdges }",
}
CHANGES = {
    "bold": "& .item { font-weight: bold }",
    "italic": "& .sum { font-style: italic }",
    "larger-text": "& .sum { font-size: 1.08em }",
    "hairline-gone": "& .row { border-color: transparent }",
    "underline-gone": "& a { text-decoration: none }",
    "same-brightness": "& .button { background: var(--hue) }",
    "link-colour": "& a { color: var(--hue) }",
    "text-colour": "& .sum { color: color-mix(in srgb, var(--ink) 65%, var(--card)) }",
    "background": "& .row { background: color-mix(in srgb, var(--ink) 5%, var(--card)) }",
    "moved-3px": "& .button { position: relative; left: 3px }",
    "text-moved-3px": "& .sum { position: relative; top: 3px }",
    "corners": "& .button { border-radius: 0 }",
    "badge-gone": "& .badge { visibility: hidden }",
    "tick-gone": "& .tick { visibility: hidden }",
    "shadow-gone": "& .card { box-shadow: none }",
}
FORM_NOISE = NOISE | {
    "one-label": "& .field { text-indent: .5px }",
    "one-button": "& .button { transform: translate(.5px, .3px) }",
    "one-panel": "& .panel { will-change: transform; transform: translate(.4px, .5px) }",
    "one-icon": "& svg { transform: translate(-.6px, .4px) }",
}
FORM_CHANGES = {
    "border-darker": "& .field { border-color: color-mix(in srgb, var(--ink) 38%, var(--card)) }",
    "border-paler": "& .field { border-color: color-mix(in srgb, var(--ink) 12%, var(--card)) }",
    "border-hue": "& .panel { border-color: var(--accent) }",
    "border-dashed": "& .field { border-style: dashed }",
    "border-dotted": "& .panel { border-style: dotted }",
    "field-radius": "& .field { border-radius: 10px }",
    "panel-radius": "& .panel { border-radius: 2px }",
    "button-radius": "& .button { border-radius: 3px }",
    "chip-radius": "& .chip { border-radius: 12px }",
    "button-shadow": "& .button { box-shadow: 0 1px 3px #0006 }",
    "panel-shadow": "& .panel { box-shadow: 0 1px 4px color-mix(in srgb, var(--ink) 20%, #0000) }",
    "button-moved-2px": "& .button { position: relative; left: 2px }",
    "field-moved-2px": "& .field { position: relative; top: 2px }",
    "text-moved-2px": "& .hint { position: relative; left: 2px }",
    "icon-moved-2px": "& svg { position: relative; top: -2px }",
}
# Another machine: fontconfig's settings, and Chromium's own flags.
MACHINES = {
    "lcd-text": ('<edit name="rgba"><const>rgb</const></edit>', "--enable-lcd-text"),
    "unhinted": ('<edit name="hinting"><bool>false</bool></edit>', "--disable-lcd-text"),
}
GREY_TEXT = ('<edit name="rgba"><const>none</const></edit>', "--disable-lcd-text")


class Variant(NamedTuple):
    look: str
    label: str
    name: str
    html: str
    css: str


def variants(look: str, chance: random.Random) -> list[Variant]:
    """Return the page itself, then its variants."""
    (old, new), (word, typo) = chance.choice(DIGITS), chance.choice(WORDS)
    small_old, small_new = chance.choice(DIGITS)
    fields = {
        "number": f"204{old}", "word": word, "price": f"1{old}4.2{old}", "sign": "", "comma": ",",
        "day": f"1{small_old}", "stop": ".", "bend": 22, "stroke": chance.choice([1, 1.5, 2]),
        "count": small_old, "ticked": "checked",
    }  # fmt: skip
    edits = {
        "digit": {"price": f"1{new}4.2{old}"},
        "last-digit": {"price": f"1{old}4.2{new}"},
        "bold-digit": {"number": f"204{new}"},
        "small-digit": {"day": f"1{small_new}"},
        "comma-to-stop": {"comma": "."},
        "small-stop-to-comma": {"stop": ","},
        "letter": {"word": typo},
        "count": {"count": small_new},
        "unticked": {"ticked": ""},
        "minus": {"sign": "-"},
        "chart": {"bend": 26},
    }
    page = PAGE.format(**fields)
    found = [Variant(look, "ref", "", page, "")]
    found += [Variant(look, "same", name, page, css) for name, css in NOISE.items()]
    found += [Variant(look, "different", name, page, css) for name, css in CHANGES.items()]
    for name, edit in edits.items():
        edited = PAGE.format(**fields | edit)
        found.append(Variant(look, "different", name, edited, ""))
        if name in ("digit", "small-digit", "comma-to-stop"):
            found.append(Variant(look, "different", f"{name}-under-half-pixel", edited, HALF))
    return found


def form_variants(look: str) -> list[Variant]:
    """Return the form itself, then its variants."""
    kinds = {"ref": {"": ""}, "same": FORM_NOISE, "different": FORM_CHANGES}
    return [Variant(look, k, name, FORM, css) for k in kinds for name, css in kinds[k].items()]


def draw(
    cells: list[Variant], looks: dict[str, str], scale: float, machine: tuple[str, str]
) -> list[np.ndarray]:
    """Return the pixels of each cell."""
    corners = [(i % COLUMNS * WIDTH, i // COLUMNS * HEIGHT) for i in range(len(cells))]
    parts = [f'<!doctype html><meta charset="utf-8"><style>{STYLE}</style>']
    for index, (cell, (x, y)) in enumerate(zip(cells, corners, strict=True)):
        place = f"left: {x}px; top: {y}px; {looks[cell.look]}"
        parts.append(f"<style>{cell.css.replace('&', f'#c{index}')}</style>")
        parts.append(f'<div class="cell" id="c{index}" style="{place}">{cell.html}</div>')
    sheet = screenshot("".join(parts), corners[-1][1] + 2 * HEIGHT, scale, machine)
    boxes = [[round(n * scale) for n in (x, y, x + WIDTH, y + HEIGHT)] for x, y in corners]
    return [sheet[top:bottom, left:right] for left, top, right, bottom in boxes]


def screenshot(html: str, height: int, scale: float, machine: tuple[str, str]) -> np.ndarray:
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        sys.exit("Chromium is not on the PATH")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sheet.html").write_text(html, "utf-8")
        (folder / "fonts.conf").write_text(
            "<fontconfig><include>/etc/fonts/fonts.conf</include>"
            f'<match target="font">{machine[0]}</match></fontconfig>'
        )
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
        flags += "disable-component-update disable-sync hide-scrollbars screenshot=sheet.png "
        flags += f"user-data-dir=profile window-size={COLUMNS * WIDTH},{height} "
        flags += f"force-device-scale-factor={scale}"
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags += " no-sandbox"
        command = [browser, *(f"--{flag}" for flag in flags.split()), machine[1]]
        environment = os.environ | {"FONTCONFIG_FILE": str(folder / "fonts.conf")}
        address = (folder / "sheet.html").as_uri()
        subprocess.run(
            [*command, address], cwd=folder, env=environment, capture_output=True, check=True
        )
        return np.asarray(Image.open(folder / "sheet.png").convert("RGB"))


def write_pairs(folder: Path, seed: int, forms: bool = False) -> None:
    """Fill same/ and different/ in `folder`, each with ref/ and new/."""
    chance, noise = random.Random(seed), np.random.default_rng(seed)
    fonts, themes = chance.sample(FONTS, len(FONTS)), chance.sample(list(THEMES), len(THEMES))
    drawn = 0
    for scale, count in SCALES.items():
        looks = {}
        for index in range(drawn, drawn + count):
            font, theme = fonts[index % len(fonts)], themes[index % len(themes)]
            size = chance.randint(13, 17)
            names = ("page", "card", "ink", "quiet", "rule", "accent", "hue")
            colours = "".join(f"--{a}: {b};" for a, b in zip(names, THEMES[theme], strict=True))
            look = f"{font.replace(' ', '')}-{size}-{theme}-{scale}x"
            looks[look] = f"{colours} font: {size}px '{font}'"
        drawn += count
        cells = [
            cell
            for look in looks
            for cell in (form_variants(look) if forms else variants(look, chance))
        ]
        pictures = list(zip(cells, draw(cells, looks, scale, GREY_TEXT), strict=True))
        originals = {cell: pixels for cell, pixels in pictures if cell.label == "ref"}
        for cell, pixels in originals.items():
            dithered = np.clip(pixels + noise.integers(-2, 3, pixels.shape), 0, 255)
            pictures.append((cell._replace(label="same", name="dither"), dithered.astype("u1")))
        for name, machine in MACHINES.items() if scale == 1 else ():
            again = [cell._replace(label="same", name=name) for cell in originals]
            pictures += zip(again, draw(again, looks, scale, machine), strict=True)
        references = {cell.look: pixels for cell, pixels in originals.items()}
        for cell, pixels in pictures:
            if not np.array_equal(pixels, references[cell.look]):
                for side, picture in (("ref", references[cell.look]), ("new", pixels)):
                    path = folder / cell.label / side / f"{cell.name}_{cell.look}.png"
                    path.parent.mkdir(parents=True, exist_ok=True)
                    Image.fromarray(picture).save(path, compress_level=1)
