"""``degrade``: seeded damage of each kind that imrestore mends, for trials."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta
from PIL import Image, ImageDraw, ImageFont

from imrestore.commands.declick import AudioTask
from imrestore.commands.inpaint import encode_masks
from imrestore.core.arrays import Array, Bools
from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.core.progress import Progress
from imrestore.io.formats.wav import decode_wav, encode_wav
from imrestore.io.images import decode_image
from imrestore.io.metadata.resizing import resized
from imrestore.operators.blur import Blur
from imrestore.operators.downsample import Downsample
from imrestore.operators.specs import BlurSpec, Rate, Seed, Sigma, anchored
from imrestore.pipeline.output import Encoder
from imrestore.pipeline.page import resized_alpha
from imrestore.pipeline.solve import kernel_of, levels_per_unit
from imrestore.pipeline.step import SigmaUnits
from imrestore.pipeline.task import Request, Result, Task
from imrestore.pipeline.working import working_image
from imrestore.reports.record import Record

_LONGEST_CLICK = 4  # samples
_BLOCK = 16  # A video codec's macroblock.
_TEXT = "quick brown foxes jump over lazy dogs while 47 Wizards Mix 1350 Grey Potions"
_TEXT_SIZE, _LINE_HEIGHT = 16, 28

Share = Annotated[float, Meta(ge=0, le=1)]
Number = Annotated[int, Meta(ge=0, le=1_000_000)]


class Damage(msgspec.Struct, frozen=True, kw_only=True):
    """The settings of ``degrade``, in the order in which it is done. The defaults do none."""

    kernel: str | list[list[float]] | None = None
    factor: Annotated[int, Meta(ge=1, le=64)] = 1
    sigma: Sigma = 0.0
    sigma_units: SigmaUnits = "levels"
    random_impulses: Share = 0.0
    salt_pepper: Share = 0.0
    keep: Rate = 1.0
    blocks: Share = 0.0
    scratches: Number = 0
    text: bool = False
    clicks: Number = 0
    seed: Seed = 0

    def __post_init__(self) -> None:
        kinds = {
            field.name
            for field in msgspec.structs.fields(self)
            if field.name not in ("seed", "sigma_units")
            if getattr(self, field.name) != field.default
        }
        if not kinds:
            raise InputError("no damage is given; add some, such as `sigma` 20 or `scratches` 10")
        if "clicks" in kinds and len(kinds) > 1:
            raise InputError("`clicks` is for audio and the rest for images; give one or the other")
        self.blurs()

    def blurs(self) -> list[BlurSpec]:
        """Return the blur, if there is one."""
        return [] if self.kernel is None else [BlurSpec(kernel=self.kernel)]


@dataclass(frozen=True, kw_only=True)
class DegradeTask(Task):
    """Damages an image. The side output, if wanted, is the mask of what was lost."""

    damage: Damage
    arrays: Mapping[str, Array]
    quality: int | None = None

    def files_read(self) -> Sequence[str]:
        return list(self.arrays)

    def config(self) -> dict[str, Any]:
        config = anchored(msgspec.structs.asdict(self.damage), Path.cwd())
        return config | ({"quality": self.quality} if self.quality else {})

    def perform(self, request: Request, progress: Progress) -> Result:
        pages = decode_image(request.source.data, request.source.name, self.limits)
        random = np.random.default_rng(self.damage.seed)
        damaged, masks = zip(
            *(damage_page(page, self.damage, self.arrays, random) for page in pages), strict=True
        )
        lost = sum(np.count_nonzero(mask) for mask in masks) / sum(mask.size for mask in masks)
        record = Record(input=request.source.name, estimates={"lost_share": lost} if lost else {})
        record, data = Encoder(self, request, damaged, self.quality).finish(record, pages, damaged)
        if not request.side_suffix:
            return Result(record, data)
        return Result(record, data, encode_masks(masks, request.side_suffix))


@dataclass(frozen=True, kw_only=True)
class ClickTask(AudioTask):
    """Adds short clicks to a WAV file."""

    damage: Damage

    def config(self) -> dict[str, Any]:
        return {"clicks": self.damage.clicks, "seed": self.damage.seed}

    def perform(self, request: Request, progress: Progress) -> Result:
        audio = decode_wav(request.source.data, request.source.name, self.limits)
        signal, random = audio.signal(), np.random.default_rng(self.damage.seed)
        for start in random.integers(0, len(signal), self.damage.clicks):
            click = signal[start : start + random.integers(1, _LONGEST_CLICK + 1)]
            click += random.uniform(0.1, 0.5, click.shape) * random.choice([-1, 1])
        return Result(Record(input=request.source.name), encode_wav(audio.mended(signal)))


def damage_page(
    page: Picture, damage: Damage, arrays: Mapping[str, Array], random: np.random.Generator
) -> tuple[Picture, Bools]:
    """Return the damaged page, and the pixels that were lost to holes or, if none, to impulses."""
    clean, scale, replaced, _ = working_image(page, not page.is_float)
    image = clean.copy()
    for spec in damage.blurs():
        image = Blur(image.shape, kernel_of(spec, arrays)).forward(image)
    if damage.factor > 1:
        image = Downsample(image.shape, damage.factor).forward(image)
    if damage.sigma:
        sigma = damage.sigma * levels_per_unit(damage.sigma_units, page.value_range)
        image += sigma * scale.level * random.standard_normal(image.shape, np.float32)
    hit = np.zeros(image.shape, bool)
    if damage.random_impulses:
        hit |= random.random(image.shape, np.float32) < damage.random_impulses
        image[hit] = random.uniform(0, 255, np.count_nonzero(hit))
    if damage.salt_pepper:
        extreme = random.random(image.shape, np.float32) < damage.salt_pepper
        image[extreme] = 255 * random.integers(0, 2, np.count_nonzero(extreme))
        hit |= extreme
    pixels = scale.stored(image, page.pixels.dtype)
    if image.shape == clean.shape:
        np.copyto(pixels, page.pixels, where=image == clean)
        if replaced is not None:
            np.copyto(pixels, page.pixels, where=replaced)
    holes = _draw_holes(image.shape[0], image.shape[1], damage, random)
    pixels[holes] = 0
    damaged = replace(page, pixels=pixels)
    if image.shape != clean.shape:
        damaged = resized(page, pixels, resized_alpha(page.alpha, image.shape))
    return damaged, holes if holes.any() else np.asarray(hit.any(axis=2))


def _draw_holes(height: int, width: int, damage: Damage, random: np.random.Generator) -> Bools:
    """Return (height, width), true in the holes."""
    canvas = Image.new("1", (width, height))
    pen = ImageDraw.Draw(canvas)
    for _ in range(damage.scratches):
        _scratch(pen, height, width, random)
    if damage.text:
        font = ImageFont.load_default(_TEXT_SIZE)
        for top in range(0, height, _LINE_HEIGHT):
            pen.text((2, top), " ".join(random.choice(_TEXT.split(), width // 20 + 1)), 1, font)
    holes = np.asarray(canvas, np.uint8) > 0
    if damage.blocks:
        lost = random.random((-(-height // _BLOCK), -(-width // _BLOCK))) < damage.blocks
        holes |= lost.repeat(_BLOCK, 0).repeat(_BLOCK, 1)[:height, :width]
    if damage.keep < 1:
        holes |= random.random((height, width), np.float32) >= damage.keep
    return holes


def _scratch(
    pen: ImageDraw.ImageDraw, height: int, width: int, random: np.random.Generator
) -> None:
    """Draw a line that bends a little, of a fifth to a half of the image's size."""
    pieces = 12
    headings = random.uniform(0, 2 * math.pi) + random.normal(0, 0.15, pieces).cumsum()
    length = random.uniform(0.2, 0.5) * math.sqrt(height * width) / pieces
    path = length * np.column_stack([np.cos(headings), np.sin(headings)]).cumsum(axis=0)
    path += random.random(2) * (width, height) - path[pieces // 2]
    pen.line(path.ravel().tolist(), 1, int(random.integers(1, 5)), joint="curve")
