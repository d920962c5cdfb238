"""The one table of the commands that have solvers. It imports nothing heavy, for ``--help``."""

from typing import Literal, NamedTuple


class Command(NamedTuple):
    """What a command takes besides its solver's parameters.

    Attributes
    ----------
    defaults : tuple of str
        The default solver. Later ones take over when a parameter is set that only they have.
    options : tuple of str
        Its own options: flags, keywords and top-level config keys alike.
    kinds : tuple of str
        The operators that it can undo; "instrument" stands for all that take measurements.
    implies : str or None
        The one among them that it always has.
    reads : str
        What its input files hold.
    """

    defaults: tuple[str, ...]
    options: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()
    implies: str | None = None
    reads: Literal["images", "measurements", "audio"] = "images"


# In the order in which they act on a scene.
IMAGE_KINDS = ("blur", "downsample", "mask")
_HOLES = ("mask", "invert_mask", "grow", "missing", "tolerance", "detect", "sensitivity")
_SIGMA = ("sigma", "sigma_units")

COMMANDS = {
    "inpaint": Command(("nonlocal",), _HOLES, ("mask",), "mask"),
    "denoise-impulse": Command(("nonlocal",), ("noise",)),
    "denoise": Command(("auto", "nonlocal"), (*_SIGMA, "strength")),
    "deblur": Command(("nonlocal",), ("kernel", *_SIGMA), IMAGE_KINDS, "blur"),
    "upscale": Command(
        ("auto", "nonlocal"), ("factor", "size", "strength"), IMAGE_KINDS, "downsample"
    ),
    "cs-recover": Command(
        ("nonlocal",), _SIGMA, ("blur", "downsample", "instrument"), reads="measurements"
    ),
    "approximate": Command(("ssim-l1",), ("coefficients",)),
    "declick": Command(("idt",), reads="audio"),
}

# The options that describe an operator, with its kind and key. The rest go to the solver.
OPERATOR_OPTIONS = {
    "mask": ("mask", "file"),
    "invert_mask": ("mask", "invert"),
    **{key: ("mask", key) for key in ("grow", "missing", "tolerance", "detect", "sensitivity")},
    "kernel": ("blur", "kernel"),
    "factor": ("downsample", "factor"),
    "size": ("downsample", "size"),
}
