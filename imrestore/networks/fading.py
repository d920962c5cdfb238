"""The network that judges fading, and the densities that it works in. Training shares this code.

It sees no picture, only a set of places: each one's colour and that of a place near to it. Arrays
are (..., places, 3), and tones are sRGB values from 0 to 1.
"""

from typing import TypeVar

import numpy as np

from imrestore.core.arrays import Floats

Values = TypeVar("Values")

# Added to linear light, as a scanner's flare is. Less lets the noise of the shadows set a dye's
# contrast; more bends the straight line that fading is in density.
FLARE = 0.004
# The share of the places that lie beyond a channel's lightest and darkest tones.
TAIL = 0.004
# A set has this many places, from a thumbnail of about this side.
PLACES, SIDE = 512, 192


def density(tones: Floats) -> Floats:
    """Return minus the logarithm of linear light; white is 0."""
    light = np.where(tones > 0.04045, ((np.abs(tones) + 0.055) / 1.055) ** 2.4, tones / 12.92)
    return np.asarray(-np.log10((np.maximum(light, 0) + FLARE) / (1 + FLARE)))


def tone(densities: Floats) -> Floats:
    """Undo `density`."""
    light = 10.0**-densities * (1 + FLARE) - FLARE
    curved = 1.055 * np.maximum(light, 1e-9) ** (1 / 2.4) - 0.055
    return np.asarray(np.where(light > 0.0031308, curved, 12.92 * light))


def describe(here: Floats, beside: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the network's input, and each dye's fog and its mean density above the fog."""
    dyes, others = density(here), density(beside)
    tail = int(TAIL * here.shape[-2])
    ordered = np.sort(dyes, axis=-2)
    fog, darkest = ordered[..., [tail], :], ordered[..., [-1 - tail], :]
    mean = np.maximum(dyes.mean(axis=-2, keepdims=True) - fog, 0.02)
    # What fading leaves unchanged, then what tells how far it went.
    relative, step = (dyes - fog) / mean, np.abs(dyes - others) / mean
    plain = [np.log(relative.clip(0) + 0.3), np.sqrt(step), 2 * here - 1]
    plain += [np.broadcast_to(each, here.shape) for each in (2 * fog, np.log(mean), darkest - 1.5)]
    greys = [each.mean(axis=-1, keepdims=True) for each in plain]
    colours = [4 * (each - grey) for each, grey in zip(plain, greys, strict=True)]
    return np.concatenate([*greys, *colours], axis=-1, dtype=np.float32), fog, mean


def restored(relative: Values, answer: Values) -> Values:
    """Return the densities before fading, given those above the fog as multiples of their mean.

    The `answer` is the network's: for each dye its lightest density, its mean and its curve's bend.
    """
    lightest, mean, bend = (answer[..., n : n + 3] for n in (0, 3, 6))  # type: ignore[index]
    return lightest + mean * relative * (1 + bend * (relative - 1) / (abs(relative) + 1))  # type: ignore[operator,arg-type,no-any-return]
