"""The peers, each as its users would call it: ``python peer_tools.py TOOL INPUT OUTPUT``.

Each imports only what it needs, as its start-up is timed too. Strengths are the best of a sweep
on the default picture.
"""

import sys

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Pixels = NDArray[np.uint8]

FISTA_PENALTY = 4.0


def read(name: str) -> Pixels:
    return np.asarray(Image.open(name))


def holes(name: str) -> Pixels:
    return (read(name.replace(".png", "-mask.png")) > 0).astype(np.uint8)


def fsr(name: str) -> Pixels:
    import cv2

    filled = np.zeros_like(read(name))
    cv2.xphoto.inpaint(read(name), 1 - holes(name), filled, cv2.xphoto.INPAINT_FSR_FAST)
    return filled


def telea(name: str) -> Pixels:
    import cv2

    return cv2.inpaint(read(name), holes(name), 3, cv2.INPAINT_TELEA)


def biharmonic(name: str) -> NDArray[np.floating]:
    from skimage.restoration import inpaint_biharmonic

    return 255 * inpaint_biharmonic(read(name), holes(name))


def median(name: str) -> Pixels:
    import cv2

    return cv2.medianBlur(read(name), 5)


def bm3d(name: str) -> NDArray[np.floating]:
    import bm3d

    return bm3d.bm3d(read(name).astype(float), 25)


def nl_means(name: str) -> NDArray[np.floating]:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(read(name).astype(np.float32), 5, 6, h=15, sigma=25)


def wiener(name: str) -> NDArray[np.floating]:
    from skimage.restoration import wiener

    profile = np.exp(-0.5 * (np.arange(-6, 7) / 1.6) ** 2)
    kernel = np.outer(profile, profile) / profile.sum() ** 2
    mirrored = np.pad(read(name) / 255, 32, "symmetric")
    return 255 * wiener(mirrored, kernel, 0.003)[32:-32, 32:-32]


def lanczos(name: str) -> Pixels:
    small = Image.open(name)
    return np.asarray(small.resize((2 * small.width, 2 * small.height), Image.Resampling.LANCZOS))


def fista(name: str) -> NDArray[np.floating]:
    """Recover from the very same measurements, through the operator that took them."""
    from pathlib import Path

    import pylops

    from imrestore.io.arrays.measurements import decode_measurements
    from imrestore.sensing.permuted_dct import StructurallyRandom

    [measured] = decode_measurements(Path(name).read_bytes(), name)
    shape = measured.picture.pixels.shape
    sensor = StructurallyRandom(shape, measured.rate, measured.seed)
    sensing = pylops.FunctionOperator(
        lambda image: sensor.forward(image.reshape(shape)).ravel(),
        lambda values: sensor.adjoint(values.reshape(-1, 1)).ravel(),
        measured.values.size,
        shape[0] * shape[1],
        dtype="float32",
    )
    wavelets = pylops.signalprocessing.DWT2D(shape[:2], wavelet="sym8", level=4, dtype="float32")
    coefficients, *_ = pylops.optimization.sparsity.fista(
        sensing @ wavelets.H, measured.values.ravel(), niter=300, eps=FISTA_PENALTY, alpha=1.0
    )
    return (wavelets.H @ coefficients).reshape(shape[:2])


if __name__ == "__main__":
    tool, source, target = sys.argv[1:]
    result = globals()[tool](source)
    Image.fromarray(np.clip(np.rint(result), 0, 255).astype(np.uint8)).save(target)
