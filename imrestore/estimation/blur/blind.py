"""One scale of blind deconvolution: a picture with few edges and a PSF, each fitted to the other.

The latent picture minimises ``|k * x - y|^2 + penalty |grad x|_0`` (Xu, Zheng and Jia, 2013). The
PSF is then the nonnegative, sparse fit of its gradients to the observed ones. What the latent
picture leaves out, texture and shading, is neither white nor evenly spread, so that fit is
weighted by the inverse of the residual's power, in space and in frequency.

Pictures are stacks of windows, (count, height, width). Constants were chosen on photographs
blurred by simulated shake and defocus, with noise and JPEG.
"""

import numpy as np
from scipy import fft, ndimage

from imrestore.core.arrays import Array, Bools, Floats, Shape
from imrestore.operators.blur import transfer_function

# The L0 penalty in the first and last round, over the mean squared gradient. A higher one escapes
# from "no blur", and a lower one keeps the thin edges that fix the PSF's detail.
PENALTIES = 1.0, 0.2
NOISE_PENALTY = 4.0  # times the noise variance: less lets noise pass for edges, more loses edges
COUPLING_GROWTH = 2.5  # of half-quadratic splitting: slower finds cleaner edges, in more steps
LAST_COUPLING = 2.0  # beyond it the edges no longer change
GROWTH = 4  # pixels that the PSF may spread at each scale: lost tails return, but so does clutter
OVERSHOOT = 1.5  # lengthens the PSF's step, as alternation creeps; at 2 it oscillates
SMOOTHNESS = 0.03  # penalises speckle in the PSF, and thickens a thin streak
SPARSITY_KNEE = 0.05  # of the peak: weights above it are hardly shrunk, weights below it are
FAINTEST = 0.015  # of the peak: weights below it are dropped, and a faint tail with them
LIGHTEST_PART = 0.06  # of the heaviest: lighter islands are clutter rather than a fast stroke
WIENER_DAMPING = 0.01  # less lets noise widen a range, more hides what the PSF does to it
FIT_STEPS = 20  # the weighted fit is well conditioned, and starts near its answer


def refine_psf(
    windows: Floats, usable: Bools, psf: Floats, *, noise: float, sparsity: float, rounds: int
) -> Floats:
    """Return a better PSF for `windows`, square and centred on its centre of mass.

    Parameters
    ----------
    usable : ndarray of bool
        The pixels that obey the convolution, which clipped ones do not.
    noise : float
        The standard deviation of the noise in `windows`.
    sparsity : float
        The weight of the PSF's own prior.
    """
    _, height, width = windows.shape
    psf = centred(psf, GROWTH, largest=min(height, width) // 6 + 2)
    side = len(psf)
    shape = tuple(fft.next_fast_len(length + side + 8, real=True) for length in (height, width))
    canvas = _wrapped(windows, shape)
    seen, fitted = np.zeros((2, *canvas.shape), bool)
    seen[:, :height, :width] = usable
    inner = np.s_[:, side // 4 : height - side // 4 - 1, side // 4 : width - side // 4 - 1]
    fitted[inner] = usable[inner]
    observed, laplacian = _gradient(canvas), _laplacian(shape)
    energy = 2 * float(np.square(observed[..., : height - 1, : width - 1]).mean())
    if energy == 0:
        return centred(psf)
    for share in np.geomspace(*PENALTIES, rounds).tolist():
        penalty = share * energy + NOISE_PENALTY * noise**2
        response = transfer_function(psf, shape)
        latent = _latent_picture(canvas, response, laplacian, penalty, energy)
        blurred = fft.irfft2(response * fft.rfft2(latent), shape)
        # Beyond the frame, and above a clipped highlight, the model is the best guess there is.
        canvas = np.where(seen, canvas, blurred)
        canvas[:, :height, :width] = np.maximum(canvas[:, :height, :width], windows)
        edges = _strong(_gradient(latent), penalty / 2)
        residual = (fft.irfft2(fft.rfft2(edges) * response, shape) - observed) * fitted
        if not (edges.any() and residual.any()):
            continue
        psf = _pruned(_fit_psf(psf, *_normal_equations(edges, residual, side), sparsity))
    return centred(psf)


def contrast_gain(windows: Floats, psf: Floats) -> float:
    """Return the factor by which a Wiener filter for `psf` widens the range of `windows`."""
    _, height, width = windows.shape
    shape = tuple(fft.next_fast_len(length + len(psf), real=True) for length in (height, width))
    response = transfer_function(psf, shape)
    wiener = response.conj() / (np.abs(response) ** 2 + WIENER_DAMPING * _laplacian(shape))
    sharp = fft.irfft2(fft.rfft2(_wrapped(windows, shape)) * wiener, shape)[:, :height, :width]
    after, before = (np.ptp(np.quantile(each, (0.002, 0.998))) for each in (sharp, windows))
    return float(after / max(before, 1e-9))


def centred(psf: Floats, margin: int = 0, largest: int | None = None) -> Floats:
    """Return the least square about the centre of mass that holds `psf`, and `margin` around it."""
    offsets = np.argwhere(psf > 0) - np.rint(ndimage.center_of_mass(psf)).astype(int)
    reach = int(np.abs(offsets).max()) + margin
    square = np.zeros((2 * reach + 1,) * 2, np.float32)
    square[tuple((offsets + reach).T)] = psf[psf > 0]
    if largest is not None and reach > largest:
        square = square[reach - largest : largest - reach, reach - largest : largest - reach]
        square[largest, largest] += 1e-6  # The middle of a ring is empty.
    return np.asarray(square / square.sum())


def enlarged(psf: Floats, factor: float) -> Floats:
    """Return the PSF of the same blur in a picture that is `factor` times as wide."""
    middle = len(psf) // 2 + 1
    steps = np.arange(-int(middle * factor), int(middle * factor) + 1) / factor + middle
    grid = np.meshgrid(steps, steps, indexing="ij")
    return centred(_pruned(ndimage.map_coordinates(np.pad(psf, 1), grid, order=1)))


def _latent_picture(
    canvas: Floats, response: Array, laplacian: Floats, penalty: float, energy: float
) -> Floats:
    """Deconvolve under the L0 penalty on gradients, by half-quadratic splitting."""
    target, power = response.conj() * fft.rfft2(canvas), np.abs(response) ** 2
    # The first threshold, some thirty times the usual gradient, lets no edge through.
    latent, coupling = canvas, min(penalty / energy / 800, LAST_COUPLING / 2)
    while coupling < LAST_COUPLING:
        down, across = _strong(_gradient(latent), penalty / coupling)
        pull = np.roll(down, 1, -2) - down + np.roll(across, 1, -1) - across
        spectrum = (target + coupling * fft.rfft2(pull)) * (1 / (power + coupling * laplacian))
        latent = fft.irfft2(spectrum, canvas.shape[1:], overwrite_x=True)
        coupling *= COUPLING_GROWTH
    return latent


def _normal_equations(edges: Floats, residual: Floats, side: int) -> tuple[Floats, Floats]:
    """Return the weighted fit's Hessian, as an autocorrelation, and its gradient, on the PSF."""
    shape = edges.shape[-2:]
    local = ndimage.uniform_filter(np.square(residual).sum(axis=0), (1, side, side))
    spatial = 1 / (local + local.mean() / 2)
    errors = fft.rfft2(residual * spatial)
    power = ndimage.uniform_filter(_power(errors), 5, mode=("wrap", "reflect"))
    # The floor keeps frequencies that JPEG has emptied from taking all the weight.
    spectral = 1 / (np.maximum(power, np.median(power[::3, ::3])) + 1e-6 * power.mean())
    hessian = fft.irfft2(spectral * _power(fft.rfft2(edges * np.sqrt(spatial))), shape)
    gradient = fft.irfft2(spectral * (fft.rfft2(edges).conj() * errors).sum(axis=(0, 1)), shape)
    lags = np.arange(side) - side // 2
    return hessian / hessian[0, 0], gradient[np.ix_(lags, lags)] / hessian[0, 0]


def _fit_psf(psf: Floats, hessian: Floats, gradient: Floats, sparsity: float) -> Floats:
    """Minimise the quadratic model about `psf`, with a reweighted L1 term, by projected FISTA."""
    side = len(psf)
    size = fft.next_fast_len(2 * side - 1, real=True)
    lags = np.rint(np.fft.fftfreq(size, 1 / size)).astype(int)
    curvature = fft.rfft2(hessian[np.ix_(lags, lags)]).real
    curvature += SMOOTHNESS * (_laplacian((size, size)) + 1)
    smooth = ndimage.gaussian_filter(psf, 0.7)
    gradient = OVERSHOOT * gradient - SMOOTHNESS * ndimage.laplace(psf, mode="constant")
    gradient += sparsity * smooth.max() / (1 + smooth / (SPARSITY_KNEE * smooth.max()))
    step = 1 / curvature.max()
    ahead = fitted = psf
    for index in range(FIT_STEPS):
        bend = fft.irfft2(curvature * fft.rfft2(ahead - psf, (size, size)), (size, size))
        previous, fitted = fitted, np.maximum(ahead - step * (bend[:side, :side] + gradient), 0)
        ahead = fitted + index / (index + 3) * (fitted - previous)
    return fitted if fitted.any() else psf


def _pruned(psf: Floats) -> Floats:
    labels, _ = ndimage.label(psf > FAINTEST * psf.max(), np.ones((3, 3)))
    masses = np.bincount(labels.ravel(), psf.ravel())
    masses[0] = 0
    kept = psf * (masses > LIGHTEST_PART * masses.max())[labels]
    return np.asarray(kept / kept.sum())


def _wrapped(windows: Floats, shape: Shape) -> Floats:
    """Pad to `shape` with ramps from each border to the opposite one, so that no seam rings."""
    for axis, length in enumerate(shape, start=1):
        lines = np.moveaxis(windows, axis, -1)
        ramp = np.linspace(0, 1, length - lines.shape[-1] + 2, dtype=np.float32)[1:-1]
        bridge = lines[..., -1:] * (1 - ramp) + lines[..., :1] * ramp
        windows = np.moveaxis(np.concatenate([lines, bridge], axis=-1), -1, axis)
    return np.ascontiguousarray(windows)


def _gradient(windows: Floats) -> Floats:
    return np.stack([np.roll(windows, -1, axis) - windows for axis in (-2, -1)])


def _strong(gradient: Floats, least_square: float) -> Floats:
    gradient *= gradient[0] ** 2 + gradient[1] ** 2 > least_square
    return gradient


def _laplacian(shape: Shape) -> Floats:
    """The eigenvalues of minus the periodic Laplacian, laid out as by `rfft2`."""
    down, across = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
    squares = np.sin(np.pi * down) ** 2, np.sin(np.pi * across) ** 2
    return np.asarray(4 * np.add.outer(*squares, dtype="f4"))


def _power(spectra: Array) -> Floats:
    return np.asarray((spectra.real**2 + spectra.imag**2).sum(axis=(0, 1)))
