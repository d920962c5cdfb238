"""Making the world coordinates of a FITS header true of an enlarged image."""

import re
from collections.abc import Container
from itertools import product

from imrestore.io.formats.fits.units import Header

# Keywords for a pixel's size, and the axis that each is along.
_PIXEL_SIZES = dict.fromkeys(("XPIXSZ", "PIXSIZE1", "PIXSCAL1", "SECPIX1", "PIXSCALE", "SECPIX"), 1)
_PIXEL_SIZES |= dict.fromkeys(("YPIXSZ", "PIXSIZE2", "PIXSCAL2", "SECPIX2"), 2)
_TABULATED = re.compile(r"C[PQ]DIS\d|D2IMDIS\d|AMDX1$")
_SECTION = re.compile(r"\[(\d+):(\d+), ?(\d+):(\d+)\]")


def zoom_header(header: Header, y: float, x: float, inherited: Container[str] = ()) -> bool:
    """Put `y` and `x` times the pixels on the same sky; return whether all could follow.

    The `inherited` keywords stand in the primary header, which is zoomed on its own.
    """
    zooms = {1: x, 2: y}
    _state_defaults(header, inherited)
    for key in list(dict.fromkeys(header)):
        if key in ("DATASEC", "TRIMSEC", "BIASSEC"):
            header[key] = _SECTION.sub(lambda found: _section(found, y, x), str(header[key]))
        elif found := re.fullmatch(r"(?:CRPIX|LTV)([12])[A-Z]?", key):
            # Pixels count from 1 at the first one's centre.
            if _is_number(header[key]):
                header[key] = (header[key] - 0.5) * zooms[int(found[1])] + 0.5
        elif (factor := _factor(key, zooms)) != 1 and _is_number(header[key]):
            header[key] *= factor
    return not any(_TABULATED.match(key) for key in header)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _state_defaults(header: Header, inherited: Container[str]) -> None:
    """Write out the reference pixels and steps that a coordinate system leaves unsaid."""
    keys = list(header)
    matches = (re.fullmatch(r"(?:CRVAL|CTYPE|CRPIX|CDELT)[12]([A-Z]?)", key) for key in keys)
    for system in sorted({found[1] for found in matches if found}):
        has_matrix = any(re.fullmatch(rf"CD\d_\d{system}", key) for key in keys)
        defaults = {"CRPIX": 0.0} if has_matrix else {"CRPIX": 0.0, "CDELT": 1.0}
        for axis, name in product((1, 2), defaults):
            if f"{name}{axis}{system}" not in inherited:
                header.setdefault(f"{name}{axis}{system}", defaults[name])


def _factor(key: str, zooms: dict[int, float]) -> float:
    def zoom(axis: str | int) -> float:
        return zooms.get(int(axis), 1)

    if found := re.fullmatch(r"(?:CDELT|CD\d_)(\d)[A-Z]?", key):
        return 1 / zoom(found[1])
    if found := re.fullmatch(r"PC0*(\d)_?0*(\d)[A-Z]?", key):
        return zoom(found[1]) / zoom(found[2])
    if found := re.fullmatch(r"LTM(\d)_\d", key):
        return zoom(found[1])
    if found := re.fullmatch(r"([AB])P?_(\d)_(\d)", key):  # SIP's polynomials, in pixels.
        axis = "AB".index(found[1]) + 1
        return zoom(axis) / zoom(1) ** int(found[2]) / zoom(2) ** int(found[3])
    return 1 / zoom(_PIXEL_SIZES.get(key, 0))


def _section(found: re.Match[str], y: float, x: float) -> str:
    left, right, bottom, top = map(int, found.groups())
    spans = ((left, right, x), (bottom, top, y))
    return f"[{','.join(f'{round((a - 1) * z) + 1}:{round(b * z)}' for a, b, z in spans)}]"
