"""Decoding a text file, however an editor or a spreadsheet saved it."""

import codecs
import re

UNREADABLE = "\N{REPLACEMENT CHARACTER}"
# UTF-32 comes first: its little-endian mark begins as UTF-16's does.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")
_WIDE_SPACE = re.compile("[\u00a0\u2002-\u200a\u202f\u3000]")


def decode_text(data: bytes) -> str:
    """Return the text, with plain line ends and spaces.

    A legacy code page cannot be told from its bytes, so its letters become `UNREADABLE`. That is
    harmless in a comment or a heading; the caller refuses it in a value.
    """
    text = data.decode(_encoding(data), "replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = _WIDE_SPACE.sub(" ", _INVISIBLE.sub("", text))
    return text.rstrip("\0\x1a")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each ASCII character.
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
