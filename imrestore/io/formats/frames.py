"""What the formats that Pillow decodes have in common."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from PIL import Image

from imrestore.core.picture import FRAME_MILLISECONDS, Picture, Storage
from imrestore.io.files.limits import Limits


def read_frames(image: Image.Image, count: int, mode: str, limits: Limits) -> list[Picture]:
    """Return each frame as it is shown, with its timing if there are several."""
    pages = []
    for number in range(count):
        image.seek(number)
        limits.check_image(count * image.width * image.height, len(mode), count)
        page = Picture.from_samples(np.asarray(image.convert(mode)))
        if count > 1:
            timing = Storage(
                duration=image.info.get("duration", 0), loops=image.info.get("loop", 1)
            )
            page = replace(page, storage=timing)
        pages.append(page)
    return pages


def durations(pages: Sequence[Picture]) -> list[int]:
    """Return each frame's milliseconds."""
    stated = (page.storage.duration for page in pages)
    return [FRAME_MILLISECONDS if duration is None else duration for duration in stated]
