"""Bytes after the end of an image, such as the video of a phone's motion photo."""

from imrestore.core.picture import Extra, Picture

KEY = b"trailer"


def extras(format: str, data: bytes) -> list[Extra]:
    """Return the extra that holds a trailer, if there is one; mere padding has no name."""
    if not data.strip(b"\0\xff\r\n \x1a"):
        return [Extra("", format, KEY, data)] if data else []
    name = "the appended video" if b"ftyp" in data else f"the trailer of {len(data):,} bytes"
    return [Extra(name, format, KEY, data)]


def of(page: Picture, format: str) -> bytes:
    """Return the trailer of the page's file, if that had this format."""
    return b"".join(extra.body for extra in page.extras(format) if extra.key == KEY)
