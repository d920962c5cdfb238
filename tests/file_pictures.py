"""Pictures and files for the tests of reading and writing."""

import struct
import zlib
from dataclasses import replace
from io import BytesIO

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.io.images import decode_image, encode_image
from imrestore.io.metadata.losses import Loss
from imrestore.io.metadata.resizing import resized

SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def noise(shape, dtype=np.uint8, high=None, seed=0):
    random = np.random.default_rng(seed)
    if np.dtype(dtype).kind == "f":
        return random.random(shape).astype(dtype)
    limits = np.iinfo(dtype)
    return random.integers(limits.min, high or limits.max, shape, dtype, endpoint=True)


def picture(shape=(9, 11, 3), dtype=np.uint8, high=None, mode=None, seed=0, **metadata):
    samples = noise(shape, dtype, high, seed)
    return replace(Picture.from_samples(samples, mode, high and (0, high)), **metadata)


def read(data):
    (page,) = decode_image(data, "file")
    return page


def lossless(page, suffix):
    """Return the file for a page, having checked that nothing is said to be lost."""
    data, warnings = encode_image(page if isinstance(page, list) else [page], suffix)
    assert losses(warnings) == []
    return data


def losses(warnings):
    return [warning for warning in warnings if isinstance(warning, Loss)]


def scene(height=48, width=64, channels=3, seed=0):
    """Return a smooth picture with a little grain, which lossy formats treat as a photograph."""
    coarse = noise((channels, height // 12 + 2, width // 12 + 2), seed=seed)
    planes = [Image.fromarray(plane).resize((width, height), Image.BICUBIC) for plane in coarse]
    return np.dstack(planes) // 10 * 9 + noise((height, width, 1), high=12, seed=seed)


def mended(page, hole=np.s_[2:6, 3:7]):
    pixels = page.pixels.copy()
    pixels[hole] = page.pixels[-1, -1]
    return replace(page, pixels=pixels)


def enlarged(page, down=2, across=2):
    def repeated(samples):
        return None if samples is None else samples.repeat(down, 0).repeat(across, 1)

    return resized(page, repeated(page.pixels), repeated(page.alpha))


def with_segments(jpeg, *segments):
    parts = (struct.pack(">BBH", 255, marker, len(body) + 2) + body for marker, body in segments)
    end = 4 + int.from_bytes(jpeg[4:6]) if jpeg[3] == 0xE0 else 2
    return jpeg[:end] + b"".join(parts) + jpeg[end:]


def png_chunk(name, body):
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def iptc(caption):
    return b"\x1c\2\x78" + len(caption).to_bytes(2) + caption


def resource(number, body):
    """Return one of Photoshop's image resources."""
    return b"8BIM" + struct.pack(">H2xI", number, len(body)) + body + bytes(len(body) % 2)


def assert_same(page, other):
    assert (page.mode, page.value_range) == (other.mode, other.value_range)
    np.testing.assert_array_equal(page.samples(), other.samples(), strict=True)


def refusal(function, *arguments, **options):
    with pytest.raises(InputError) as caught:
        function(*arguments, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def by_pillow(image, format, **options):
    stream = BytesIO()
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    image.save(stream, format, **options)
    return stream.getvalue()


def by_tifffile(array, **options):
    stream = BytesIO()
    tifffile.imwrite(stream, array, **options)
    return stream.getvalue()


def by_numpy(array):
    stream = BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def in_pillow(data):
    return Image.open(BytesIO(data))


def paletted(shape=(9, 11), colours=12):
    image = Image.fromarray(noise(shape, high=colours - 1))
    image.putpalette(noise((colours, 3), seed=1).tobytes())
    return image


def camera_exif(orientation=1):
    tags = Image.Exif()
    tags.update({274: orientation, 271: "Maker", 33432: "Public domain"})
    tags[34665] = {36867: "2020:01:02 03:04:05", 33434: 0.25}
    tags[34853] = {1: "N", 2: (51.0, 30.0, 0.0)}
    return tags.tobytes()


def raw_png(samples, bits, colour, chunks=(), interlaced=False, later=()):
    """Write a PNG straight from the specification, with no code of the product."""
    passes = [(0, 0, 8, 8), (0, 4, 8, 8), (4, 0, 8, 4), (0, 2, 4, 4), (2, 0, 4, 2), (0, 1, 2, 2)]
    passes = [*passes, (1, 0, 2, 1)] if interlaced else [(0, 0, 1, 1)]
    stream = b""
    for top, left, down, along in passes:
        for row in samples[top::down, left::along]:
            digits = "".join(f"{value:0{bits}b}" for value in row.ravel().tolist())
            digits += "0" * (-len(digits) % 8)
            stream += b"\0" + int(digits, 2).to_bytes(len(digits) // 8) if digits else b""
    height, width = samples.shape[:2]
    header = struct.pack(">IIBBxxB", width, height, bits, colour, interlaced)
    chunks = [(b"IHDR", header), *chunks, (b"IDAT", zlib.compress(stream)), *later, (b"IEND", b"")]
    return b"\x89PNG\r\n\x1a\n" + b"".join(png_chunk(*chunk) for chunk in chunks)
