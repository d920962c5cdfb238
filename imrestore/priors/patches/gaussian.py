"""Three estimates from the model that each group of patches is one Gaussian.

Images are (height, width, channels), and a patch holds all the channels it is given.
"""

from functools import cache

import numpy as np

from imrestore.core.arrays import Array, Floats
from imrestore.priors.patches import native
from imrestore.priors.patches.groups import Groups, aggregate, mirrored_to

# Between the channels, in the smooth covariance: higher borrows more from the channels that are
# known, and holds the colour stiffer.
CHANNEL_CORRELATION = 0.9
# How closely a group's model follows its reference: the last patch weighs exp(-first) of it, and
# the smooth covariance falls to 1/e in so many pixels. Close is sharper; broad reaches further.
BROAD, CLOSE = (1.5, 1.0), (2.5, 0.7)


def predict(
    groups: Groups,
    estimate: Floats,
    known: Floats,
    holes: Array,
    *,
    floor: float,
    leave_out: float,
    relative: float = 0.0,
    closeness: tuple[float, float] = BROAD,
    solved: int = native.LANES,
) -> Floats:
    """Return the conditional mean of the samples at `holes`; their estimate, where no group is.

    Parameters
    ----------
    estimate, known : ndarray
        From `native.scratch`, with the groups' height and width. `known` holds 0 and 1.
    holes : ndarray
        Ascending flat indices. The work follows their number, not the size of the image.
    floor : float
        The variance of the smooth covariance that is added to each group's own.
    relative : float
        The floor is multiplied by 1 and this times the group's own variance, as the estimate is
        less sure where there is more contrast.
    leave_out : float
        From 0 to 1: how far a patch is taken out of the statistics that predict it. Leaving it
        in holds the patch near its present value.
    solved : int
        How many of each group's nearest patches are predicted; a multiple of 8.
    """
    model = _model(groups, estimate, floor, closeness)
    arguments = estimate, known, *model, solved, float(leave_out), float(relative)
    sums, weights = aggregate(
        "conditional_mean", groups, estimate.shape, arguments, taper=1.0, samples=holes
    )
    return np.asarray(np.divide(sums, weights, out=estimate.take(holes), where=weights > 0))


def cross_validate(
    groups: Groups,
    estimate: Floats,
    observed: Floats,
    variance: Floats,
    *,
    floor: float,
    solved: int = native.LANES,
) -> tuple[Floats, Floats]:
    """Predict each observed sample from the others, which have noise of the given `variance`.

    Returns
    -------
    error, spread : ndarray
        The observation less its prediction, and the prediction's variance. Both are zero where
        no group reaches.
    """
    images = _readable(groups, estimate), _readable(groups, observed), _readable(groups, variance)
    arguments = *images, *_model(groups, estimate, floor), solved
    errors, precisions, weights = aggregate(
        "cross_validation", groups, estimate.shape, arguments, taper=1.0, outputs=3
    )
    precisions = np.where(weights > 0, precisions, 1)
    return errors / precisions, weights / (2 * precisions)


def shrink(
    groups: Groups,
    noisy: Floats,
    variance: Floats | float,
    *,
    pilot: Floats | None = None,
    excess: float = 1.0,
    mix_patches: bool = True,
) -> Floats:
    """Wiener-filter each group of `noisy`, with the covariance of `pilot` or else its own.

    A direction in which the pilot has variance s is scaled by ``1 - excess * v / (s + v)``.

    Parameters
    ----------
    variance : float or (height, width) ndarray
        Of the noise, v. A group takes the value at the middle of its reference patch.
    mix_patches : bool
        Whether the filter combines a group's patches, or the samples within each patch.
    """
    image = _readable(groups, noisy)
    model = image if pilot is None else _readable(groups, pilot)
    noise = _readable(groups, np.broadcast_to(variance, noisy.shape[:2]))
    shares = np.full(groups.search.size, 1 / groups.search.size, np.float32)
    arguments = image, model, int(pilot is not None), noise, shares, int(mix_patches), float(excess)
    sums, weights = aggregate("wiener", groups, noisy.shape, arguments, taper=0.5)
    return np.asarray(sums / weights)


def smooth_covariance(patch: int, channels: int, length: float) -> Floats:
    """Return a unit covariance between a patch's samples that falls off with their distance."""
    rows, columns = np.divmod(np.arange(patch * patch), patch)
    spatial = np.exp(-np.hypot(rows[:, None] - rows, columns[:, None] - columns) / length)
    return np.kron(spatial, CHANNEL_CORRELATION + (1 - CHANNEL_CORRELATION) * np.eye(channels))


def rank_weights(size: int, decay: float) -> Floats:
    """Return the weight of each patch in its group's statistics, nearest first."""
    shares = np.exp(-decay * np.arange(size, dtype=np.float32) / size)
    return np.asarray(shares / shares.sum())


def _model(
    groups: Groups, image: Floats, floor: float, closeness: tuple[float, float] = BROAD
) -> tuple[Floats, Floats]:
    unit = _padded_covariance(groups.search.patch, image.shape[2], closeness[1])
    return rank_weights(groups.search.size, closeness[0]), unit * np.float32(floor)


@cache
def _padded_covariance(patch: int, channels: int, length: float) -> Floats:
    covariance = smooth_covariance(patch, channels, length)
    spare = native.padded(len(covariance)) - len(covariance)
    return np.pad(covariance, (0, spare)).astype(np.float32)


def _readable(groups: Groups, image: Array) -> Floats:
    """Copy an image to the size, type and spare room that the kernels need."""
    copy = native.scratch(*groups.shape, *image.shape[2:])
    copy[...] = mirrored_to(image, groups.shape)
    return copy
