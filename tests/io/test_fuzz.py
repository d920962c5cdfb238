"""Mutated files give a picture or an `InputError`: no traceback, noise, hang or crash.

A round runs in a process of its own, under a cap on memory and on each file's time. For a longer
one: ``python tests/io/test_fuzz.py SEED FILES_OF_EACH_KIND``, with ``tests`` on PYTHONPATH.
"""

import os
import signal
import struct
import subprocess
import sys
import tempfile
import traceback
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
from file_pictures import by_numpy, by_pillow, by_tifffile, camera_exif, enlarged, noise, paletted
from file_samples import WRITERS, Pieces, micro_manager, wav

from imrestore.core.errors import InputError
from imrestore.io.files.limits import Limits
from imrestore.io.formats.wav import decode_wav, encode_wav
from imrestore.io.images import decode_image, detect_suffix, encode_image

LIMITS = Limits(pixels=100_000, pages=50, array_bytes=10**7, metadata_bytes=10**6)
MEMORY, SECONDS = 3 * 2**30, 10
TELLING_BYTES = (
    b"\0",
    b"\1",
    b"\xff",
    b"\x7f",
    b"\x80",
    b"\xff" * 4,
    bytes(4),
    b"\xff\xff\xff\x7f",
)


def sources():
    frames = {"save_all": True, "append_images": [paletted(colours=5)]}
    grey = paletted().convert("L")
    scale = [(33550, "d", 3, (1, 1, 0)), (33922, "d", 6, (0,) * 6), (42113, "s", 0, "7")]
    return [
        *(write(Pieces(1)) for write in WRITERS.values()),
        *(by_pillow(paletted(), format, **frames) for format in ("PNG", "GIF", "WEBP", "TIFF")),
        by_pillow(grey, "MPO", exif=camera_exif(6), save_all=True, append_images=[grey]),
        by_pillow(paletted(), "BMP"),
        by_pillow(noise((4, 4, 3)), "TIFF", exif=camera_exif(6), dpi=(72, 72)),
        by_tifffile(noise((2, 4, 5), "f4"), imagej=True, extratags=scale),
        by_numpy(noise((5, 6, 7))),
        micro_manager(),
        Path(__file__).with_name("ramp.heic").read_bytes(),
        b"P2 3 1 1000 # text\n0 500 1000\n",
        b"P7\nWIDTH 2\nHEIGHT 1\nDEPTH 2\nMAXVAL 255\nENDHDR\nabcd",
        wav(bits=24, used=20),
    ]


def mutated(source, random):
    data = bytearray(source)
    for _ in range(random.integers(1, 4)):
        at = random.integers(min(len(data), random.choice([48, 400, 1500, 10**6])))
        at = len(data) - 1 - at if random.random() < 0.15 else at
        kind, length = random.integers(8), random.integers(1, 30)
        if kind < 6:
            new = TELLING_BYTES[random.integers(8)] if kind < 3 else random.bytes(1)
            data[at : at + len(new)] = new
        else:
            data[at : at + length] = data[at : at + length] * 2 if kind == 6 else b"\0"
    return bytes(with_checksums(data) if data.startswith(b"\x89PNG") else data)


def with_checksums(png):
    """Mend the checksums, or no mutation would reach the code behind them."""
    at = 8
    while (end := at + 8 + int.from_bytes(png[at : at + 4])) + 4 <= len(png):
        struct.pack_into(">I", png, end, zlib.crc32(png[at + 4 : end]))
        at = end + 4
    return png


def use(data, random):
    if data[8:12] == b"WAVE":
        audio = decode_wav(data, "a", LIMITS)
        encode_wav(audio.mended(audio.signal()))
        return
    pages = decode_image(data, "a", LIMITS)
    pages = [enlarged(page) for page in pages] if random.random() < 0.3 else pages
    suffix = random.choice([detect_suffix(data)] * 3 + [".tif", ".png", ".jpg"])
    written = encode_image(pages, suffix)[0]
    try:
        decode_image(written, "the output")
    except InputError as error:
        raise AssertionError(error) from None


def main(seed, count):
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    warnings.simplefilter("error")
    random, accepted = np.random.default_rng(seed), 0
    for data in (mutated(source, random) for source in sources() for _ in range(count)):
        signal.setitimer(signal.ITIMER_PROF, SECONDS)  # Its signal ends the process.
        try:
            use(data, random)
            accepted += 1
        except Exception as error:
            if not isinstance(error, InputError) or "\n" in str(error) or "memory" in str(error):
                with tempfile.NamedTemporaryFile(prefix="fuzz-", delete=False) as file:
                    file.write(data)
                print(file.name, traceback.format_exc(-2), file=sys.stderr)
    print(accepted)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's caps on a process")
def test_a_mutated_file_is_a_picture_or_one_line():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    environment |= {"OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}  # They reserve memory.
    command = [sys.executable, __file__, "0", "12"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert 30 < int(done.stdout) < 270


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
