"""The pytest fixture `assert_matches_baseline`.

pytest imports this in every test suite, so it imports the rest only when the fixture is called.
"""

import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the update flag, and the settings for the two folders."""
    parser.getgroup("imrestore").addoption(
        "--imrestore-update",
        action="store_true",
        help="accept the images that assert_matches_baseline would fail as the new baselines",
    )
    parser.addini(
        "imrestore_baseline", "the folder of baselines, beside each test file", default="baseline"
    )
    parser.addini(
        "imrestore_results",
        "the folder for failed images and their differences, under the root",
        default="imrestore-results",
    )


@pytest.fixture
def assert_matches_baseline(request: pytest.FixtureRequest) -> Callable[..., None]:
    """Return ``check(image, name=None, **criteria)``, which fails if `image` looks different.

    `image` is an array, a path, the bytes of an image file, or a Pillow image. `criteria` are the
    keys of a ``metric`` config; with no gate among them, ``max_visible_changes=0`` applies.
    """
    config, module, calls = request.config, request.path, [0]
    baselines = module.parent / config.getini("imrestore_baseline") / module.stem
    inside = module.is_relative_to(config.rootpath)
    results = config.rootpath / config.getini("imrestore_results")
    results /= (module.relative_to(config.rootpath) if inside else Path(module.name)).with_suffix(
        ""
    )

    def check(image: Any, name: str | None = None, **criteria: Any) -> None:
        __tracebackhide__ = True
        if name is None:
            calls[0] += 1
            name = _file_name(request.node.nodeid.partition("::")[2], calls[0])
        update = config.getoption("imrestore_update")
        if message := _compare(image, name, criteria, module.parent, baselines, results, update):
            raise AssertionError(message)

    return check


def _file_name(test: str, call: int) -> str:
    """Return a name that any file system takes, and that no other test or call has."""
    name = test.replace("::", ".") + f".{call}" * (call > 1)
    plain = re.sub(r"[^\w.\[\]=,+-]", "_", name, flags=re.ASCII)[:120]
    return name if plain == name else f"{plain}-{zlib.crc32(ascii(name).encode()):08x}"


def _compare(
    image: Any,
    name: str,
    criteria: dict[str, Any],
    folder: Path,
    baselines: Path,
    results: Path,
    update: bool,
) -> str | None:
    """Return why the image fails, if it does; it then stays in `results`, with its difference."""
    from imrestore.compare.matching import Request
    from imrestore.compare.outputs import remove_difference
    from imrestore.compare.rules import read_changes
    from imrestore.compare.run import Run
    from imrestore.io.files.atomic import write_atomically
    from imrestore.io.images import detect_suffix
    from imrestore.reports.text import notes

    if not any(key.startswith(("min_", "max_")) for key in criteria):
        criteria = {"max_visible_changes": 0, **criteria}
    options = read_changes({"metrics": [], **criteria}, folder, "assert_matches_baseline")
    data = _encoded(image)
    suffix = detect_suffix(data)
    name = name.removesuffix(suffix)
    baseline, new = baselines / f"{name}{suffix}", results / f"{name}{suffix}"
    diff = results / f"{name}.diff.png"
    remove_difference(diff)
    write_atomically(new, data)

    def run(**more: Any) -> Any:
        comparison = Run(Request(baseline, new, options, **more))
        comparison.compare_all()
        return comparison.finished()[0]

    record = run(update=update) if update or baseline.exists() else None
    if record and record.status == "passed":
        new.unlink()
        return None
    record = record and run(diff=diff)
    lines = [f"the image differs from {baseline}", *notes(record)] if record else []
    lines = lines or [f"there is no baseline {baseline} yet"]
    lines += [f"new image: {new}", *([f"difference: {diff}"] if record and record.diff else [])]
    return "\n  ".join([*lines, "accept it with: pytest --imrestore-update"])


def _encoded(image: Any) -> bytes:
    from io import BytesIO
    from os import PathLike

    import numpy as np

    from imrestore.core.errors import InputError
    from imrestore.core.install import require_full_install
    from imrestore.core.picture import Picture
    from imrestore.io.files.reading import read_bytes
    from imrestore.io.images import encode_image

    if isinstance(image, str | PathLike):
        return read_bytes(Path(image))
    if isinstance(image, BytesIO):
        return image.getvalue()
    if isinstance(image, bytes | bytearray):
        return bytes(image)
    if hasattr(image, "getpalette"):
        image.save(file := BytesIO(), "TIFF" if image.mode in ("CMYK", "F", "I") else "PNG")
        return file.getvalue()
    array = np.asarray(image)
    if array.dtype.kind not in "buif" or array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"{type(image).__name__} is no image; give an array of (height, width) or "
            "(height, width, channels), a path, or the bytes of a file"
        )
    page = Picture.from_samples(array)
    fits_png = array.dtype in (bool, np.uint8, np.uint16) and page.mode != "bands"
    if not fits_png:
        require_full_install("an array that only TIFF can hold")
    return encode_image([page], ".png" if fits_png else ".tif")[0]
