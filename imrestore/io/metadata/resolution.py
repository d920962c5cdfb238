"""Resolution, between pixels per inch and the units that files use."""

Resolution = tuple[float, float]
CENTIMETRES_PER_INCH = 2.54
_INCHES_PER_METRE = 100 / CENTIMETRES_PER_INCH
_LARGEST = 2**32 - 1


def plausible(x: float, y: float) -> Resolution | None:
    """Return the pair, unless it is the zero that files use for "not stated"."""
    return (float(x), float(y)) if x > 0 and y > 0 else None


def from_per_metre(x: int, y: int) -> Resolution | None:
    """Return pixels per inch, whole where the file's rounding allows: 11811 is 300."""

    def per_inch(count: int) -> float:
        exact = count / _INCHES_PER_METRE
        return round(exact) if round(round(exact) * _INCHES_PER_METRE) == count else exact

    return plausible(per_inch(x), per_inch(y))


def to_per_metre(resolution: Resolution) -> tuple[int, int]:
    """Return whole pixels per metre, as PNG and BMP hold them."""
    x, y = (min(round(value * _INCHES_PER_METRE), _LARGEST // 2) for value in resolution)
    return x, y


def as_fraction(value: float) -> tuple[int, int]:
    """Return the numerator and denominator, of 32 bits each, that TIFF and EXIF hold."""
    from fractions import Fraction

    value = min(value, _LARGEST)
    fraction = Fraction(value).limit_denominator(max(1, int(_LARGEST / (value + 1))))
    return fraction.numerator, fraction.denominator
