"""Drawing the pages of a PDF, so that two can be compared."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np

from imrestore.core.errors import InputError
from imrestore.core.pages import Pages, header
from imrestore.core.picture import Picture
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import decoding

SIGNATURE = b"%PDF-"
_SCALE = 2  # Pixels to a point, so 144 to an inch: memory against telling 6-point digits apart.
_LOCK = Lock()  # PDFium must never run in two threads, even on two documents.


def open_pdf(data: bytes | Path, name: str, limits: Limits) -> Pages:
    """Return the pages, each drawn when asked for: RGB on white, with annotations and forms."""

    def draw(index: int) -> Picture:
        with _opened(data, name) as document:
            limits.check_image(math.prod(sizes[index]), 3)
            document.init_forms()
            bitmap = document[index].render(_SCALE, rev_byteorder=True)
            page = Picture.from_samples(bitmap.to_numpy()[..., :3].copy())
            bitmap.close()  # Here, and not when it is collected, which is outside the lock.
            return page

    with _opened(data, name) as document:
        limits.check("pages", len(document))
        points = map(document.get_page_size, range(len(document)))
        sizes = [(math.ceil(h * _SCALE), math.ceil(w * _SCALE)) for w, h in points]
    pixel = Picture.from_samples(np.zeros((1, 1, 3), np.uint8))
    return Pages([header(pixel, size) for size in sizes], draw)


@contextmanager
def _opened(data: bytes | Path, name: str) -> Iterator[Any]:
    try:
        import pypdfium2
    except ImportError:
        raise InputError(
            f"{name}: comparing PDFs needs pypdfium2; install imrestore with the extra [pdf]"
        ) from None
    with _LOCK, decoding(name, "PDF"):
        try:
            document = pypdfium2.PdfDocument(data)
        except pypdfium2.PdfiumError as error:
            if "password" in str(error):
                raise InputError("is encrypted; save it without a password") from None
            raise
        with document:
            yield document
