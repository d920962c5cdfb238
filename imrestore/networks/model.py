"""A user's own network: how it is fed, read from the ONNX file or found by trial, and its tiles."""

import hashlib
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from textwrap import shorten
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from imrestore.core.arrays import Floats, Window
from imrestore.core.errors import InputError
from imrestore.core.progress import Progress, ignore_progress
from imrestore.core.tiling import map_tiles, reduced, solve_in_tiles
from imrestore.core.validation import validate
from imrestore.networks.runner import as_rgb, open_session, self_ensemble

RANGES = (0.0, 1.0), (0.0, 255.0), (-1.0, 1.0)  # the commonest first
OUTPUTS = "image", "noise", "change"
TRIAL_SIGMA = 20.0  # in levels: a denoiser has surely been trained on it
# A later reading must divide the trial's squared error by this, or chance would decide for a
# network that takes any range.
CLEARLY_BETTER = 1.25
MOST_ERROR = 1.5 * TRIAL_SIGMA  # RMS; doing nothing errs by `TRIAL_SIGMA`, and grey by twice that
_TYPES = {"float": np.float32, "float16": np.float16, "double": np.float64, "uint8": np.uint8}
_sessions: dict[bytes, Any] = {}


class ModelSpec(msgspec.Struct, frozen=True, kw_only=True):
    """The ``model`` of a config. What is left out is taken from the file."""

    file: str
    layout: Literal["nchw", "nhwc"] | None = None
    order: Literal["rgb", "bgr"] | None = None
    range: tuple[float, float] | None = None
    output: Literal["image", "noise", "change"] | None = None
    scale: Annotated[int, Meta(ge=1, le=16)] | None = None
    multiple: Annotated[int, Meta(ge=1, le=256)] | None = None
    margin: Annotated[int, Meta(ge=0, le=256)] | None = None

    @property
    def files(self) -> tuple[str, str]:
        """The network, and where PyTorch's exporter puts its weights."""
        return self.file, f"{self.file}.data"

    def __post_init__(self) -> None:
        if self.range and not -1e9 < self.range[0] < self.range[1] < 1e9:
            raise InputError("range is the values of black and of white; write it as [0, 255]")


@dataclass(frozen=True, repr=False)
class Model:
    """A network with every setting decided. It holds the file, and so can go to any machine."""

    data: bytes
    weights: Mapping[str, bytes]  # the file beside it that holds them, if any, by its name
    digest: bytes
    spec: ModelSpec
    channels: int  # 1 or 3
    level: Literal["channel", "input"] | None  # where it is told the noise's standard deviation
    size: tuple[int, int] | None  # if it takes no other

    @property
    def scale(self) -> int:
        return self.spec.scale or 1

    def __call__(
        self,
        image: Floats,
        sigma: float = 0.0,
        views: int = 1,
        progress: Progress = ignore_progress,
    ) -> Floats:
        """Return the network's result for an image in 0-255 of any size and any channels."""

        def each_view(tile: Floats) -> Floats:
            return self_ensemble(lambda view: self._predict(view, sigma), tile, views)

        def restore(tile: Floats) -> Floats:
            if self.channels == 3:
                return as_rgb(each_view, tile)
            return np.dstack([each_view(plane) for plane in np.dsplit(tile, tile.shape[2])])

        margin, align = self.spec.margin or 0, self.spec.multiple or 1
        if not self.size:
            return map_tiles(
                restore, image, margin=margin, align=align, scale=self.scale, progress=progress
            )

        def solve(window: Window, _: Progress) -> Floats:
            return restore(image[reduced(window, self.scale)])

        margin = min(margin, min(self.size) // 4)
        return solve_in_tiles(
            solve,
            (image.shape[0] * self.scale, image.shape[1] * self.scale, image.shape[2]),
            progress,
            margin=margin * self.scale,
            size=(min(self.size) - 2 * margin) * self.scale,
            align=self.scale,
            threaded=True,
        )

    def _predict(self, tile: Floats, sigma: float) -> Floats:
        height, width = tile.shape[:2]
        if self.size:
            padding = (0, self.size[0] - height), (0, self.size[1] - width), (0, 0)
            tile = np.pad(tile, padding, "symmetric")
        answer = self.answer(tile, sigma)
        if answer.shape != (tile.shape[0] * self.scale, tile.shape[1] * self.scale, self.channels):
            raise self.refusal(
                f"turns {_sides(tile)} into {_sides(answer)}", "state `multiple` in the config"
            )
        return self.image_of(answer, tile)[: height * self.scale, : width * self.scale]

    def answer(self, tile: Floats, sigma: float) -> Floats:
        """Return the first output as it is, but as (height, width, channels)."""
        session, (low, high) = _session(self), self.spec.range or RANGES[0]
        unit, order = (high - low) / 255, -1 if self.spec.order == "bgr" else 1
        values = tile[..., ::order] * unit + low
        if self.level == "channel":
            values = np.dstack([values, np.full(tile.shape[:2], sigma * unit, np.float32)])
        first, *others = session.get_inputs()
        is_planar = self.spec.layout == "nchw"
        feeds = {
            first.name: _fed((values.transpose(2, 0, 1) if is_planar else values)[None], first)
        }
        for port in others:
            spatial = (1, 1, *tile.shape[:2]) if is_planar else (1, *tile.shape[:2], 1)
            free = spatial if len(port.shape) == 4 else (1,) * len(port.shape)
            shape = [_fixed(side) or usual for side, usual in zip(port.shape, free, strict=True)]
            feeds[port.name] = _fed(np.full(shape, sigma * unit), port)
        try:
            result = np.asarray(session.run(None, feeds)[0], np.float32)
        except Exception as error:  # onnxruntime's errors have no other base.
            fault = f"fails on {_sides(tile)} ({_cause(error)})"
            raise self.refusal(fault, "check `layout` and `multiple` in the config") from None
        if result.ndim != 4:
            raise self.refusal(f"gives {list(result.shape)}, which is no image")
        return np.moveaxis(result.squeeze(0), 0 if is_planar else 2, 2)[..., ::order]

    def image_of(self, answer: Floats, tile: Floats) -> Floats:
        """Return the image in 0-255 that the `answer` for `tile` stands for."""
        low, high = self.spec.range or RANGES[0]
        if self.spec.output == "image":
            return (answer - low) * (255 / (high - low))
        sign = -1 if self.spec.output == "noise" else 1
        image: Floats = _repeated(tile, self.scale) + answer * (sign * 255 / (high - low))
        return image

    def stating(self, **settings: Any) -> "Model":
        """Return the model with other settings."""
        return replace(self, spec=msgspec.structs.replace(self.spec, **settings))

    def refusal(self, fault: str, remedy: str = "give a network from image to image") -> InputError:
        """Return the error that says so of this file."""
        return InputError(f"{self.spec.file}: {fault}; {remedy}")


def load_model(spec: ModelSpec, read: Callable[[Path], bytes]) -> Model:
    """Complete `spec` from the file's metadata, then its shapes, then a trial on a test picture."""
    data, beside = read(Path(spec.file)), Path(spec.files[1])
    weights = {beside.name: read(beside)} if beside.name.encode() in data else {}
    digest = hashlib.sha256(b"".join([data, *weights.values()])).digest()
    model = Model(data, weights, digest, spec, 3, None, None)
    try:
        session = _session(model)
    except Exception as error:
        fault = f"cannot be loaded ({_cause(error)})"
        raise model.refusal(
            fault, f"give an ONNX file whose weights are in it or in {beside.name}"
        ) from None
    stated = {"order": "rgb", "margin": 32} | _metadata(session)
    stated |= {key: value for key, value in msgspec.to_builtins(spec).items() if value is not None}
    model = _with_ports(replace(model, spec=validate(stated, ModelSpec, spec.file)), session)
    return _with_reading(_with_sizes(model))


def _metadata(session: Any) -> dict[str, Any]:
    found = {}
    for key, text in session.get_modelmeta().custom_metadata_map.items():
        if key in ModelSpec.__struct_fields__:
            found[key] = text
            with suppress(ValueError):
                found[key] = json.loads(text)
    return found


def _with_ports(model: Model, session: Any) -> Model:
    ports = session.get_inputs()
    shapes = " and ".join(f"{port.type} {port.shape}" for port in ports) or "nothing"
    wrong = model.refusal(
        f"takes {shapes}",
        "give a network that takes a grey or RGB image, and at most a noise level",
    )
    if len(ports) not in (1, 2) or len(ports[0].shape) != 4 or not all(map(_type_of, ports)):
        raise wrong
    batch, *sides = map(_fixed, ports[0].shape)
    is_last = sides[2] in (1, 2, 3, 4) and sides[0] not in (1, 2, 3, 4)
    layout = model.spec.layout or ("nhwc" if is_last else "nchw")
    planes = sides.pop(0 if layout == "nchw" else 2) or 3
    has_channel = planes in (2, 4)
    if planes > 4 or batch > 1 or (has_channel and ports[1:]):
        raise wrong
    if any(sides) and not all(sides):
        raise model.refusal(f"takes {shapes}", "export it with both sides fixed, or both free")
    if _type_of(ports[0]) == np.uint8:
        model = model.stating(range=model.spec.range or RANGES[1])
    return replace(
        model.stating(layout=layout),
        channels=planes - has_channel,
        level="channel" if has_channel else "input" if ports[1:] else None,
        size=(sides[0], sides[1]) if all(sides) else None,
    )


def _with_sizes(model: Model) -> Model:
    """Find how much it enlarges, and of what its sides must be multiples."""
    for multiple in [model.spec.multiple] if model.spec.multiple else [32, 64]:
        tile = _test_picture(model := model.stating(multiple=multiple))
        try:
            answer = model.answer(tile, 0.0)
            break
        except InputError as error:
            failure = error
    else:
        raise failure
    scale = answer.shape[0] // tile.shape[0]
    if answer.shape != (tile.shape[0] * scale, tile.shape[1] * scale, model.channels) or not scale:
        raise model.refusal(f"turns {_sides(tile)} into {_sides(answer)}")
    if model.spec.scale not in (None, scale):
        raise model.refusal(f"enlarges {scale} times, not {model.spec.scale}", "leave `scale` out")
    return model.stating(scale=scale)


def _with_reading(model: Model) -> Model:
    """Choose the range and the meaning of the output under which it restores a picture best."""
    spec = model.spec
    if spec.range and spec.output:
        return model
    clean, sigma = _test_picture(model), TRIAL_SIGMA * (model.scale == 1)
    noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    answers = {
        ends: model.stating(range=ends).answer(noisy, sigma)
        for ends in ([spec.range] if spec.range else RANGES)
    }
    inside = tuple(slice(side // 8, model.scale * side - side // 8) for side in clean.shape[:2])
    best, least = None, CLEARLY_BETTER * MOST_ERROR**2
    for ends, output in product(answers, [spec.output] if spec.output else OUTPUTS):
        reading = model.stating(range=ends, output=output)
        with np.errstate(all="ignore"):
            image = reading.image_of(answers[ends], noisy)
            error = float(np.square(image - _repeated(clean, model.scale))[inside].mean())
        if CLEARLY_BETTER * error + 1 < least:
            best, least = reading, error
    if best is None:
        raise model.refusal(
            "does not give a test picture back",
            "if it does restore images, state its `range` and `output` in the config",
        )
    return best


def _test_picture(model: Model) -> Floats:
    """Return soft blotches of colour, with sides that are odd multiples of the model's."""
    multiple = model.spec.multiple or 1
    side = multiple * (64 // multiple | 1)
    rows, columns = np.indices(model.size or (side, side + 2 * multiple))[..., None]
    phases = np.arange(model.channels) / 2
    waves = np.sin(rows / 9 + phases) + np.cos(columns / 13 - phases)
    return np.asarray(128 + 55 * np.tanh(2 * waves), np.float32)


def _session(model: Model) -> Any:
    if (session := _sessions.get(model.digest)) is None:
        if len(_sessions) > 3:  # A long-lived worker may be sent many.
            _sessions.clear()
        session = _sessions[model.digest] = open_session(model.data, model.weights)
    return session


def _repeated(image: Floats, scale: int) -> Floats:
    return image if scale == 1 else image.repeat(scale, 0).repeat(scale, 1)


def _type_of(port: Any) -> Any:
    return _TYPES.get(port.type.removeprefix("tensor(").removesuffix(")"))


def _fed(values: Floats, port: Any) -> Floats:
    kind = _type_of(port)
    return np.asarray(np.rint(values).clip(0, 255) if kind == np.uint8 else values, kind, "C")


def _fixed(side: object) -> int:
    """Return a port's side, or 0 if it is free."""
    return side if isinstance(side, int) and side > 0 else 0


def _sides(image: Floats) -> str:
    return f"{image.shape[1]}x{image.shape[0]}x{image.shape[2]}"


def _cause(error: Exception) -> str:
    return shorten(str(error).split(" : ")[-1].split("Status Message:")[-1], 200)
