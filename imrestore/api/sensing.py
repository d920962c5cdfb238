"""Compressive measurements of arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imrestore.api.arrays import ChannelAxis, as_pages, layout_warnings
from imrestore.api.running import Method, ModelFile, Overrides, call, documented, warn
from imrestore.commands.cs_measure import Sampling, measure_page
from imrestore.core.arrays import Array
from imrestore.core.errors import InputError
from imrestore.core.validation import normal_keys, validate
from imrestore.io.arrays.measurements import Measurements
from imrestore.operators.specs import FILE_KEYS
from imrestore.pipeline.step import SigmaUnits
from imrestore.solvers.interface import Denoiser, Preset


@documented
def cs_measure(
    image: ArrayLike,
    rate: float = 0.3,
    *,
    seed: int = 0,
    sigma: float = 0.0,
    sigma_units: SigmaUnits = "levels",
    channel_axis: ChannelAxis = "auto",
) -> Measurements:
    """Take structurally random measurements of an image.

    Parameters
    ----------
    {image}
    rate : float
        Measurements per pixel, up to 1.
    seed : int
        Chooses the operator and the noise.
    sigma : float
        Standard deviation of the noise to add.
    sigma_units, channel_axis
        As in `denoise`.

    Returns
    -------
    Measurements
        For `cs_recover`. Its `values` are (measurements, channels), of the image in 0 to 255.

    References
    ----------
    .. [1] T. Do, L. Gan, N. Nguyen and T. Tran, "Fast and efficient compressive sensing using
           structurally random matrices", 2012. :arXiv:`1106.5037`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> imrestore.cs_measure(np.zeros((20, 20, 3), np.uint8), rate=0.25).values.shape
    (100, 3)
    """
    settings = {"rate": rate, "seed": seed, "sigma": sigma, "sigma_units": sigma_units}
    page, *others = as_pages(image, channel_axis)
    if others:
        raise InputError("image is a stack; measure its pages one by one")
    measurements, warnings = measure_page(page, validate(settings, Sampling, "cs_measure"))
    warn([*layout_warnings(np.asarray(image), channel_axis), *warnings])
    return measurements


@documented
def cs_recover(
    measurements: Measurements | ArrayLike,
    operator: Mapping[str, Any] | None = None,
    *,
    sigma: float | None = None,
    sigma_units: SigmaUnits = "levels",
    model: ModelFile = None,
    prior: Denoiser | None = None,
    solver: Method = None,
    preset: Preset = "balanced",
    parameters: Overrides = None,
    jobs: int | None = None,
) -> Array:
    """Recover an image from compressive measurements.

    Parameters
    ----------
    measurements : Measurements or array_like
        From `cs_measure`, or an instrument's readings: (count,) or (count, 3), or k-space.
    operator : mapping, optional
        For readings, the instrument as a config describes it, with arrays in place of files.
    {sigma}
    {model}
    {prior}
    {method}

    Returns
    -------
    ndarray
        (height, width) or (height, width, channels), of the measured image's type. From readings
        it is float32, in their units. From k-space it is the magnitude, with slices first if there
        are several; it is complex if the operator has ``"keep_phase": True``.

    References
    ----------
    .. [1] S. Venkatakrishnan, C. Bouman and B. Wohlberg, "Plug-and-play priors for model based
           reconstruction", 2013. :DOI:`10.1109/GlobalSIP.2013.6737048`
    .. [2] M. Uecker and others, "ESPIRiT: an eigenvalue approach to autocalibrating parallel
           MRI", 2014. :DOI:`10.1002/mrm.24751`

    Examples
    --------
    >>> import numpy as np, imrestore
    >>> ramp = np.tile(np.arange(0, 256, 8, dtype=np.uint8), (32, 1))
    >>> imrestore.psnr(ramp, imrestore.cs_recover(imrestore.cs_measure(ramp, 0.3))) > 35
    True
    """
    operator = {
        key: np.asarray(value) if key in FILE_KEYS and not isinstance(value, str | None) else value
        for key, value in normal_keys(operator or {}, "operator").items()
    }
    return call("cs-recover", locals())
