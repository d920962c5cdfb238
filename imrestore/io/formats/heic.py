"""HEIC, which is only read: libheif decodes the primary image and turns it upright."""

import numpy as np
import pi_heif

from imrestore.core.picture import Picture
from imrestore.io.files.limits import Limits
from imrestore.io.formats import heif
from imrestore.io.metadata.orientation import upright


def decode(data: bytes, limits: Limits) -> list[Picture]:
    """Return the primary image."""
    file = heif.parse(data)
    height, width = file.size()
    limits.check_image(height * width, 8)
    for item in file.items.values():
        # pi-heif crashes on a name that is not text.
        role = (item.find(b"auxC") or b"")[4:].partition(b"\0")[0]
        if not (item.info[:4] + item.info[4:].partition(b"\0")[2] + role).isascii():
            raise ValueError("the type of one of its parts is unreadable")
    opened = pi_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = opened[opened.primary_index]
    samples = np.array(image)  # A view would outlive the memory that libheif owns.
    bits = 8 if samples.itemsize == 1 else image.info["bit_depth"]
    page = Picture.from_samples(samples, None, (0, 2**bits - 1))
    return [upright(heif.with_metadata(page, file), 1)]
