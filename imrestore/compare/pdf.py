"""Drawing the pages of a PDF, so that two can be compared."""

import math
from pathlib import Path
from threading import Lock

from imrestore.core.errors import InputError
from imrestore.core.picture import Picture
from imrestore.io.files.limits import Limits
from imrestore.io.files.reading import decoding

SIGNATURE = b"%PDF-"
_SCALE = 2  # Pixels to a point, so 144 to an inch: memory against telling 6-point digits apart.
_LOCK = Lock()  # PDFium must never run in two threads, even on two documents.


def draw_pages(data: bytes | Path, name: str, limits: Limits) -> list[Picture]:
    """Return each page as RGB on white, with its annotations and the contents of its forms."""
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
            document.init_forms()
            areas = (math.prod(document.get_page_size(index)) for index in range(len(document)))
            limits.check_image(round(sum(areas) * _SCALE**2), 3, len(document))
            pages = []
            for page in document:
                bitmap = page.render(_SCALE, rev_byteorder=True)
                pages.append(Picture.from_samples(bitmap.to_numpy()[..., :3].copy()))
                bitmap.close()  # Here, and not when it is collected, which is outside the lock.
                page.close()
            return pages
