"""What the table of formats calls."""

from imrestore.io.formats.video.reader import read
from imrestore.io.formats.video.writer import write

__all__ = ["read", "write"]
