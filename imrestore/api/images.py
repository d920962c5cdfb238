"""Restoring images and audio held in arrays. `restore` also returns the estimates."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from imrestore.api.arrays import ChannelAxis
from imrestore.api.running import Method, ModelFile, Overrides, call, documented
from imrestore.core.arrays import Array
from imrestore.core.channels import Channels
from imrestore.core.convert import Depth
from imrestore.core.validation import Box
from imrestore.pipeline.step import SigmaUnits
from imrestore.solvers.interface import Denoiser, Preset


@documented
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    detect: bool | None = None,
    sensitivity: float | None = None,
    invert_mask: bool | None = None,
    missing: str | float | None = None,
    tolerance: float | None = None,
    grow: int = 0,
    region: Sequence[Box] | None = None,
    sequence: bool | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Fill the holes of an image, and return every other pixel bit for bit.

    Parameters
    ----------
    {image}
    mask : array_like, optional
        (height, width). True or white marks a hole, or black with `invert_mask`.
    detect : bool, optional
        Find dust, hairs, scratches and cracks, and fill them too.
    sensitivity : float, optional
        Of `detect`: over 1 finds fainter marks.
    invert_mask : bool, optional
    missing : "alpha", "nan", "#RRGGBB" or float, optional
        The pixels that are transparent, are not finite, or hold this value are holes too.
    tolerance : float, optional
        How far from the value of `missing` still counts, on a 0-255 scale.
    grow : int
        Widens the holes by this many pixels.
    region : sequence of (x, y, width, height), optional
        Rectangles that are holes too.
    {sequence}
    {layout}
    {method}

    {alike}

    References
    ----------
    .. [1] G. Yu, G. Sapiro and S. Mallat, "Solving inverse problems with piecewise linear
           estimators", 2012. :arXiv:`1006.3056`
    .. [2] C. Barnes, E. Shechtman, A. Finkelstein and D. Goldman, "PatchMatch", 2009.
           :DOI:`10.1145/1531326.1531330`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> ramp = np.tile(np.arange(32.0), (32, 1))
    >>> ramp[15, 10] = np.nan
    >>> round(float(imrestore.inpaint(ramp, missing=np.nan)[15, 10]))
    10
    """
    mask = None if mask is None else np.asarray(mask)
    return call("inpaint", locals())


@documented
def unfade(
    image: ArrayLike,
    *,
    strength: float | None = None,
    negative: bool | None = None,
    neutral: tuple[int, int, int, int] | str | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Give faded dyes and silver back their colour and contrast.

    Parameters
    ----------
    {image}
    strength : float, optional
        The share of the correction that is made; 1 by default.
    negative : bool, optional
        Invert a colour or black-and-white negative.
    neutral : (x, y, width, height), optional
        A patch that is known to be white or grey.
    {layout}
    {method}

    {alike}

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> pale = np.random.default_rng(0).integers(140, 200, (64, 64), np.uint8)
    >>> bool(imrestore.unfade(pale).std() > 1.5 * pale.std())
    True
    """
    return call("unfade", locals())


@documented
def denoise_impulse(
    image: ArrayLike,
    *,
    noise: Literal["auto", "salt-pepper", "random", "mixed"] | None = None,
    sequence: bool | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Remove impulse noise, hot pixels and cosmic rays; return every other pixel bit for bit.

    Parameters
    ----------
    {image}
    noise : str, optional
        The kind of impulses. It is estimated by default.
    {sequence}
    {layout}
    {method}

    {alike}

    References
    ----------
    .. [1] G. Yu, G. Sapiro and S. Mallat, "Solving inverse problems with piecewise linear
           estimators", 2012. :arXiv:`1006.3056`
    .. [2] S. Sadrizadeh et al., "A fast iterative method for removing impulsive noise from sparse
           signals", 2019. :arXiv:`1902.03988`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> image = np.full((32, 32), 90, np.uint8)
    >>> image[3::7, 2::5] = 255
    >>> int(imrestore.denoise_impulse(image).max())
    90
    """
    return call("denoise-impulse", locals())


@documented
def denoise(
    image: ArrayLike,
    *,
    noise: Literal["auto", "white", "correlated", "jpeg", "poisson", "periodic"] | None = None,
    gain: float | None = None,
    offset: float | None = None,
    sigma: float | None = None,
    sigma_units: SigmaUnits = "levels",
    strength: float | None = None,
    sequence: bool | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    model: ModelFile = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Remove sensor noise, film grain and JPEG artefacts.

    Parameters
    ----------
    {image}
    noise : {"auto", "white", "correlated", "jpeg", "poisson", "periodic"}, optional
        The kind, where it is known. Periodic is stripes, halftone screens and paper texture.
    gain, offset : float, optional
        For photon counts: what one photon adds to the image's values, and the value of no light.
    {sigma}
    strength : float, optional
        How much of the noise to remove: under 1 leaves some grain, over 1 smooths more.
    {sequence}
    {layout}
    {model}
    {method}

    {alike}

    References
    ----------
    .. [1] M. Lebrun, A. Buades and J.-M. Morel, "A nonlocal Bayesian image denoising
           algorithm", 2013. :DOI:`10.1137/120874989`
    .. [2] O. Ronneberger, P. Fischer and T. Brox, "U-Net", 2015. :arXiv:`1505.04597`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> noisy = np.random.default_rng(0).normal(0.5, 0.1, (64, 64))
    >>> bool(imrestore.denoise(noisy).std() < 0.03)
    True
    """
    return call("denoise", locals())


@documented
def deblur(
    image: ArrayLike,
    kernel: str | ArrayLike | None = None,
    *,
    sigma: float | None = None,
    sigma_units: SigmaUnits = "levels",
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    model: ModelFile = None,
    prior: Denoiser | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Deconvolve an image by a given PSF, or by one that is estimated from it.

    Parameters
    ----------
    {image}
    kernel : str or array_like, optional
        "gaussian:S", "box:N", "disk:R" or "motion:L,DEG", or weights; on three axes, those of a
        volume. Without it, an image that is sharp already comes back as it is.
    {sigma}
    {layout}
    {model}
    {prior}
    {method}

    {alike}

    References
    ----------
    .. [1] S. Venkatakrishnan, C. Bouman and B. Wohlberg, "Plug-and-play priors for model based
           reconstruction", 2013. :DOI:`10.1109/GlobalSIP.2013.6737048`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> from scipy.ndimage import gaussian_filter
    >>> edge = np.tile(np.arange(32) >= 16, (32, 1)) * 1.0
    >>> soft = gaussian_filter(edge, 1.5)
    >>> sharp = imrestore.deblur(soft, "gaussian:1.5")
    >>> imrestore.psnr(edge, sharp) > imrestore.psnr(edge, soft) + 3
    True
    """
    if not isinstance(kernel, str | None):
        kernel = np.atleast_2d(np.asarray(kernel, float))
    return call("deblur", locals())


@documented
def upscale(
    image: ArrayLike,
    factor: float | None = None,
    *,
    size: str | tuple[int, int] | None = None,
    strength: float | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    model: ModelFile = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Enlarge an image, and remove its noise and JPEG blocks.

    Parameters
    ----------
    {image}
    factor : float, optional
        How many times wider and higher.
    size : str or (width, height), optional
        The result's size, instead: "WxH", or "Wx" or "xH" to keep the proportions.
    strength : float, optional
        How much of the noise to remove: under 1 leaves some grain, over 1 smooths more.
    {layout}
    {model}
    {method}

    Returns
    -------
    ndarray
        Of the type of `image`.

    References
    ----------
    .. [1] W. Shi et al., "Real-time single image and video super-resolution using an efficient
           sub-pixel convolutional neural network", 2016. :arXiv:`1609.05158`
    .. [2] S. Venkatakrishnan, C. Bouman and B. Wohlberg, "Plug-and-play priors for model based
           reconstruction", 2013. :DOI:`10.1109/GlobalSIP.2013.6737048`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> imrestore.upscale(np.zeros((20, 30, 3), np.uint8), 1.5).shape
    (30, 45, 3)
    """
    size = size if isinstance(size, str | None) else "x".join(map(str, size))
    return call("upscale", locals())


@documented
def merge(
    image: ArrayLike,
    *,
    base: int | None = None,
    strength: float | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Make one clean, sharp picture from many shots.

    Parameters
    ----------
    image : array_like
        The shots: (shots, height, width) or (shots, height, width, channels).
    base : int, optional
        The shot to which the others are aligned, counted from 1.
    strength : float, optional
        Of the denoising after the merge; 0 does none.
    {layout}
    {method}

    Returns
    -------
    ndarray
        Of the shape and type of one shot.

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> shots = np.random.default_rng(0).normal(128, 12, (6, 64, 64)).astype(np.uint8)
    >>> bool(imrestore.merge(shots, strength=0).std() < 7)
    True
    """
    return call("merge", locals())


@documented
def deflicker(
    image: ArrayLike,
    *,
    strength: float | None = None,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Even out brightness and colour from frame to frame, and keep fades and cuts.

    Parameters
    ----------
    image : array_like
        The frames: (frames, height, width) or (frames, height, width, channels).
    strength : float, optional
        The share of the correction that is made; 1 by default.
    {layout}
    {method}

    {alike}

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> frames = np.full((12, 32, 32), 100, np.uint8)
    >>> frames[::2] = 120
    >>> int(np.ptp(imrestore.deflicker(frames))) < 3
    True
    """
    return call("deflicker", locals())


@documented
def approximate(
    image: ArrayLike,
    coefficients: int | None = None,
    *,
    channel_axis: ChannelAxis = "auto",
    axes: str | None = None,
    channels: Channels = "auto",
    depth: Depth | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Approximate an image by a few DCT coefficients in each 8x8 block.

    Parameters
    ----------
    {image}
    coefficients : int, optional
        How many to keep in each block; 18 by default.
    {layout}
    {method}

    {alike}

    References
    ----------
    .. [1] D. Otero, D. La Torre, O. Michailovich and E. Vrscay, "Optimization of structural
           similarity in mathematical imaging", 2020. :arXiv:`2002.02657`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> image = np.random.default_rng(0).integers(0, 256, (16, 16), np.uint8)
    >>> few, many = (imrestore.approximate(image, count) for count in (4, 32))
    >>> imrestore.ssim(image, few) < imrestore.ssim(image, many)
    True
    """
    return call("approximate", locals())


@documented
def declick(
    samples: ArrayLike,
    sample_rate: int,
    *,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Remove the clicks from a recording, and return every other sample bit for bit.

    Parameters
    ----------
    samples : array_like
        (frames,) or (frames, channels): uint8, int16, int32, or floats with full scale at 1.
    sample_rate : int
        In hertz.
    {method}

    Returns
    -------
    ndarray
        Of the shape and type of `samples`.

    References
    ----------
    .. [1] S. Sadrizadeh et al., "A fast iterative method for removing impulsive noise from sparse
           signals", 2019. :arXiv:`1902.03988`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> tone = 0.3 * np.sin(np.arange(4000) / 9)
    >>> clicked = tone + 0.5 * (np.arange(4000) == 2000)
    >>> bool(abs(imrestore.declick(clicked, 8000) - tone).max() < 0.02)
    True
    """
    return call("declick", locals())
