"""Give back the brightness that denoising took: a camera's light, or an instrument's counts."""

import numpy as np
import scipy  # Its parts load on first use, and most photographs need none.

from imrestore.core.arrays import Floats
from imrestore.core.contrast import Stretch
from imrestore.core.imageops import box_mean, cell_means, from_cells, resize
from imrestore.core.threads import map_strips, thread_map

# In cells of so many pixels. A narrower window follows the bias across edges, and lets coarse noise
# back in.
WINDOW, CELL = 7, 8
GAMMA, TOE = 2.4, 0.055 * 255  # sRGB's curve, without its straight part
# Residuals saturate no sooner than at this share of their mean size. Zero would be the median
# itself, which is noisier. `SLOPE` is the share of Gaussian noise within a small limit, over it.
SATURATION, SLOPE = 0.4, 0.64
LIGHT_ROUNDS = 2
# The window for photon counts. More rounds leave less light in the dark, and a little noise.
MEAN_WINDOW, MEAN_ROUNDS = 12, 5
# Dimmer pixels weigh as this count does. Lower lets the estimate's own dips darken the sky.
LEAST_COUNT = 0.5
# A pixel beside one this many times as bright keeps such a share of its own count. More leaks
# less light into it, and leaves more of its noise.
CONTRAST, OWN_SHARE = 4.0, 0.3
# A spot is about so many pixels wide, and so many deviations high. Lower mends fainter ones, and
# brightens peaks of the noise.
SPOT, LEAST_SPOT = 1.5, 2.0
# A wider window holds more spots, whose loss is surer, and less alike.
FLUX_WINDOW, LEAST_FLUX, MOST_FLUX_GAIN = 40, 0.02, 0.5
FLUX_ROUNDS = 2


def match_tones(image: Floats, observed: Floats) -> None:
    """Shift `image` smoothly, in place, until its local mean is that of `observed`."""

    def lost(rows: slice) -> Floats:
        return cell_means(observed[rows] - image[rows].clip(0, 255), CELL, by_channel=True)

    shifts = _window(np.concatenate(map_strips(lost, image.shape, CELL)))
    # The shift is too smooth for its steps to show.
    for index, row in enumerate(shifts.repeat(CELL, axis=1)[:, : image.shape[1]]):
        image[CELL * index : CELL * (index + 1)] += row


def match_light(image: Floats, observed: Floats) -> None:
    """Shift `image` smoothly, in place, until it holds as much linear light as `observed`.

    A tone curve skews a sensor's noise, which darkens and tints its mean. Black and white cut one
    tail of it, so the other is cut as short: near them, this matches the median.
    """
    black, white = TOE**GAMMA, (255 + TOE) ** GAMMA

    def match(channel: int) -> None:
        plane, seen = (each[..., channel].clip(0, 255) + TOE for each in (image, observed))
        seen, tone = seen**GAMMA, plane
        shift: Floats = np.zeros((1, 1), np.float32)
        for turn in range(LIGHT_ROUNDS):
            if turn:
                tone = (plane + from_cells(shift, CELL, plane.shape)[..., 0]).clip(TOE, 255 + TOE)
            light = tone**GAMMA
            in_levels = tone / (GAMMA * light)
            residual = (seen - light) * in_levels
            # The floor keeps rounding from counting as noise.
            spread = from_cells(_local(np.abs(residual)) + 0.3, CELL, plane.shape)[..., 0]
            room = np.minimum(light - black, white - light) * in_levels
            limit = np.maximum(room, SATURATION * spread)
            within = _local(np.minimum(SLOPE * limit / spread, 1))
            shift = shift + _local(residual.clip(-limit, limit)) / within
        image[..., channel] += from_cells(shift, CELL, image.shape)[..., 0]

    list(thread_map(match, range(image.shape[2])))


def _local(plane: Floats) -> Floats:
    return _window(cell_means(plane, CELL))


def _window(cells: Floats) -> Floats:
    return box_mean(box_mean(cells, WINDOW), WINDOW)


def match_mean(image: Floats, observed: Floats, counts: Stretch) -> None:
    """Fit a smooth offset and gain, in place, to the photon counts `observed`, as photometry needs.

    Smoothing moves light from bright detail into the dark beside it. Under Poisson's likelihood
    the dim pixels decide the offset, and the gain then gives the bright ones their flux back.
    """
    least = LEAST_COUNT / counts.gain
    for channel in range(image.shape[2]):
        plane, seen = image[..., channel], observed[..., channel]
        light = np.maximum(plane - counts.origin, least)
        shaded = (scipy.ndimage.maximum_filter(light, 5) / light - 1) / (CONTRAST - 1)
        plane += OWN_SHARE * np.minimum(shaded, 1) ** 2 * (seen - plane)
        for _ in range(MEAN_ROUNDS):
            light = np.maximum(plane - counts.origin, least)
            plane += _local_ratio((seen - plane) / light, 1 / light)
            light = np.maximum(plane - counts.origin, 0)
            plane += light * _local_ratio(seen - plane, light + least)


def match_flux(image: Floats, observed: Floats, with_background: bool) -> None:
    """Give the spots that stand out of a grey frame, in place, the light that they lost.

    One faint spot's loss is hidden in its noise, but those of a neighbourhood are dimmed alike.
    """
    plane, seen = image[..., 0], observed[..., 0]
    noise = _spread(np.square(seen - plane), FLUX_WINDOW) ** 0.5 / (2 * np.pi**0.5 * SPOT)
    detail = plane - _spread(plane, MEAN_WINDOW)
    spots = scipy.ndimage.gaussian_filter(detail, SPOT) > LEAST_SPOT * noise
    aperture = scipy.ndimage.maximum_filter(spots, 5)
    shape = aperture * np.maximum(detail, 0)
    # With few spots about, the loss is too uncertain to mend.
    kept, given = _spread(shape, FLUX_WINDOW) + LEAST_FLUX * noise + 1e-12, 0
    # What the spots lost lies in the background, so each is fitted after the other.
    for _ in range(FLUX_ROUNDS):
        if with_background:
            plane += _spread(seen - plane, FLUX_WINDOW)
        lost = _spread((seen - plane) * aperture, FLUX_WINDOW)
        gain = np.clip(given + lost / kept, 0, MOST_FLUX_GAIN)
        plane += (gain - given) * shape
        given = gain


def _spread(plane: Floats, window: float) -> Floats:
    return from_cells(_local_mean(plane, window), CELL, plane.shape)[..., 0]


def _local_ratio(above: Floats, below: Floats) -> Floats:
    return resize(_local_mean(above, MEAN_WINDOW) / _local_mean(below, MEAN_WINDOW), above.shape)


def _local_mean(plane: Floats, window: float) -> Floats:
    return np.asarray(scipy.ndimage.gaussian_filter(cell_means(plane, CELL), window / CELL))
