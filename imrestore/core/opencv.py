"""OpenCV, which comes with the extra ``[video]`` and follows motion."""

import os
from importlib.util import find_spec
from typing import Any

from imrestore.core.errors import InputError

REMEDY = "install imrestore with its [video] extra"


def has_opencv() -> bool:
    """Whether it is installed."""
    return find_spec("cv2") is not None


def opencv() -> Any:
    """Return the module, which starts no threads of its own unless it was imported before."""
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    try:
        import cv2
    except ImportError:
        raise InputError(f"following motion needs OpenCV; {REMEDY}") from None
    return cv2
