"""From a scanner's k-space to one calibrated problem for each slice."""

import math
from collections.abc import Mapping

import numpy as np

from imrestore.core.arrays import Array, Bools
from imrestore.core.errors import InputError
from imrestore.core.scale import Scale
from imrestore.sensing import calibration
from imrestore.sensing.mri import Mri, as_complex, to_images, to_kspace
from imrestore.sensing.readings import Sensed, blank
from imrestore.sensing.specs import MriSpec

# Of the low-resolution energy, sensitivities explain over 99 % unless the coils see different
# things or little but noise. Higher warns of fainter fold-over, and of more noisy scans.
_LEAST_EXPLAINED = 0.9
# Of the strongest sensitivity: where given ones are fainter, the image would be noise alone.
_FAINTEST_SENSITIVITY = 1e-3
# The share of the zero-filled image that is below working white: a few bright voxels may pass it.
_WHITE_QUANTILE = 0.999


def from_scan(
    spec: MriSpec,
    arrays: Mapping[str, Array],
    stored: Array,
    mask: Array | None = None,
    axes: str | None = None,
    size: tuple[int, ...] | None = None,
) -> list[Sensed]:
    """Return each slice's measurements, all on one scale.

    `mask`, `axes` and `size` are what the file says, and the spec overrides them.
    """
    stored = _complex(stored)
    axes = spec.axes or axes or _likely_axes(stored.shape)
    if not (peak := float(np.abs(stored).max())):
        raise InputError("holds only zeros; export the k-space again")
    # Scanners' units run from 1e-9 to 1e9, which squared would leave float32's range.
    kspace = _arranged((stored / peak).astype(np.complex64), axes)
    taken = (kspace != 0).any(axis=2)
    if (mask := arrays[spec.mask] if spec.mask else mask) is not None:
        taken &= _arranged_mask(mask != 0, stored.shape, axes, taken.shape)
    kspace, taken = _centred(kspace, taken, spec.centred)
    kspace, taken = _slices(kspace * taken[:, :, None], taken)
    size = spec.shape or tuple(map(min, size or taken.shape[1:], taken.shape[1:]))
    if size[0] > taken.shape[1] or size[1] > taken.shape[2]:
        raise InputError(f"has k-space of shape {taken.shape[1:]}; give no larger a shape")
    maps: list[Array | None] = [None] * len(kspace)
    if spec.sensitivities:
        maps = [*_arranged_maps(arrays[spec.sensitivities], stored.shape, axes, kspace.shape)]
    elif size[0] < taken.shape[1] and (taken == taken[:, :1]).all():
        # The readout is oversampled and complete, so the rows that are not wanted can go at once.
        kspace = to_kspace(middle(to_images(kspace, (2,)), (size[0], taken.shape[2])), (2,))
        taken = taken[:, : size[0]]

    slices = [_calibrated(*each) for each in zip(kspace, taken, maps, strict=True)]
    zero_filled = [np.abs(as_complex(operator.adjoint(values))) for operator, values, *_ in slices]
    high = float(np.quantile(zero_filled, _WHITE_QUANTILE) or np.max(zero_filled) or 1)
    span = (0, high * peak / spec.gain)
    nominal = (0, spec.white or span[1])
    scale, page = Scale(span, nominal, False, False), blank((*size, 1), nominal)
    explained, total = np.sum([each[4] for each in slices], axis=0)
    warnings = []
    if explained < _LEAST_EXPLAINED * total:
        warnings.append(
            f"one image explains only {explained / total:.0%} of the coils' signal: it may be "
            "faint or fold over; if they are slices and not coils, say so in the operator's axes"
        )
    return [
        Sensed(
            values * np.float32(255 / high),
            operator,
            scale,
            page,
            sigma=noise and noise * 255 / high / scale.level,
            unknown=None if spec.white else "white",
            phase=phase,
            warnings=warnings,
            estimates={"coils": kspace.shape[1], "rate": float(operator.mask.mean())},
        )
        for operator, values, phase, noise, _ in slices
    ]


def middle(images: Array, size: tuple[int, ...]) -> Array:
    """Crop the last two axes about the origin."""
    top, left = (have // 2 - want // 2 for have, want in zip(images.shape[-2:], size, strict=True))
    return images[..., top : top + size[0], left : left + size[1]]


def _calibrated(
    kspace: Array, taken: Bools, maps: Array | None
) -> tuple[Mri, Array, Array, float | None, tuple[float, float]]:
    """Return the operator, its measurements, the phase and the noise, and two energies.

    Those are of the coils' images at low resolution: what the sensitivities explain, and all.
    """
    compression = calibration.coil_compression(kspace)
    kspace = np.tensordot(compression, kspace, 1)
    shading: Array = np.ones((), np.float32)
    if maps is None:
        maps = calibration.espirit(kspace, taken)
    else:
        maps = np.tensordot(compression, maps, 1)
        length = np.linalg.norm(maps, axis=0)
        shading = 1 / np.where(length > _FAINTEST_SENSITIVITY * length.max(), length, np.inf)
        maps = maps * shading
    views = calibration.low_resolution(kspace)
    combined = (maps.conj() * views).sum(axis=0)
    phase = np.exp(1j * np.angle(combined)).astype(np.complex64)
    operator = Mri(taken, maps * phase)
    energies = float(np.linalg.norm(combined)) ** 2, float(np.linalg.norm(views)) ** 2
    noise = calibration.noise_sigma(kspace, taken)
    return operator, operator.from_kspace(kspace), phase * shading, noise, energies


def _complex(stored: Array) -> Array:
    if stored.dtype.kind == "c":
        return stored
    if stored.ndim < 3 or stored.shape[-1] != 2:
        raise InputError(
            "holds no imaginary parts, so it is no k-space; give complex numbers, or a last axis "
            "of two: real, imaginary"
        )
    return np.asarray(stored[..., 0] + 1j * stored[..., 1])


def _likely_axes(shape: tuple[int, ...]) -> str:
    """Tell the axes by their lengths: coils and slices are fewer than the image's pixels."""
    used = [length for length in shape if length > 1]
    if len(used) == 2:
        letters = "yx"
    elif len(used) == 3:
        letters = "cyx" if used[0] <= used[2] else "yxc"
    elif len(used) == 4 and used[1] < min(used[2:]):
        letters = "scyx"
    else:
        raise InputError(
            f"has shape {shape}, whose axes are not clear; name them in the operator, as in "
            "axes: yxcs for height, width, coils and slices"
        )
    remaining = iter(letters)
    return "".join(next(remaining) if length > 1 else "s" for length in shape)


def _arranged(array: Array, axes: str) -> Array:
    """Return (slices, z, coils, height, width)."""
    if len(axes) != array.ndim:
        raise InputError(f"has shape {array.shape}, but axes is {axes}; give a letter for each")
    places = [[n for n, axis in enumerate(axes) if axis == letter] for letter in "szcyx"]
    shape = [math.prod(array.shape[n] for n in each) for each in places]
    return array.transpose([n for each in places for n in each]).reshape(shape)


def _arranged_mask(
    mask: Bools, stored: tuple[int, ...], axes: str, wanted: tuple[int, ...]
) -> Bools:
    """Return a mask that is of lines, of a slice or of the whole array, as `wanted` is laid out."""
    height, width = wanted[-2:]
    readings = [_arranged(mask, axes).any(axis=2)] if mask.ndim == len(stored) else []
    plane = mask if mask.ndim == 2 else mask.squeeze()
    if plane.ndim == 2:
        readings.append(plane.T if axes.index("x") < axes.index("y") else plane)
    elif plane.ndim == 1:
        readings.append(plane if len(plane) == width else plane[:, None])
    for each in readings:
        if all(n in (1, m) for n, m in zip(each.shape[::-1], wanted[::-1], strict=False)):
            return np.asarray(each)
    raise InputError(
        f"its mask has shape {mask.shape}, but a slice of its k-space {(height, width)}; "
        "give the right one as the operator's mask or mask_variable"
    )


def _arranged_maps(
    maps: Array, stored: tuple[int, ...], axes: str, wanted: tuple[int, ...]
) -> Array:
    """Return sensitivities, laid out as the k-space was or for one slice, for every slice."""
    if maps.squeeze().shape == tuple(length for length in stored if length > 1):
        return _arranged(maps.reshape(stored), axes).reshape(wanted)
    for each in (maps.squeeze(), np.moveaxis(np.atleast_1d(maps.squeeze()), -1, 0)):
        if each.shape == wanted[1:]:
            return np.broadcast_to(each, wanted)
    raise InputError(
        f"the sensitivities have shape {maps.shape}, but its k-space {stored}; give one set, "
        "laid out alike"
    )


def _centred(kspace: Array, taken: Bools, centred: bool | None) -> tuple[Array, Bools]:
    """Return both with zero frequency in the middle. It is where the energy is, unless stated."""
    power = np.square(np.abs(kspace)).sum(axis=(0, 1, 2))
    is_kept = taken.any(axis=(0, 1))
    if power[is_kept].sum() < power[~is_kept].sum():
        raise InputError(
            "its mask leaves out most of the signal; check that it is centred as the k-space is, "
            "and marks the samples that were taken"
        )
    if centred is None:
        half = tuple(-(-side // 2) for side in power.shape)
        centred = middle(power, half).sum() >= middle(np.fft.fftshift(power), half).sum()
    if centred:
        return kspace, taken
    # As numpy's fft2 leaves it, the image's origin is in the corner too.
    return to_kspace(np.fft.ifft2(kspace, norm="ortho")), np.fft.fftshift(taken, (-2, -1))


def _slices(kspace: Array, taken: Bools) -> tuple[Array, Bools]:
    """Return (slices, coils, height, width) and its mask. A third axis of k-space gives slices."""
    depth = kspace.shape[1]
    if depth > 1:
        # A readout may start late, but it is the same in every line.
        lines = taken.any(axis=1, keepdims=True)
        if (taken != (lines & taken.any(axis=(2, 3), keepdims=True))).any():
            raise InputError(
                "is a volume whose axis z, the readout, is not sampled in full; only slices are "
                "recovered, so name the full axis z in the operator's axes"
            )
        kspace, taken = to_images(kspace, (1,)), lines.repeat(depth, axis=1)
    taken = taken.reshape(-1, *taken.shape[2:])
    if not (has_samples := taken.any(axis=(1, 2))).all():
        raise InputError(f"slice {has_samples.argmin() + 1} has no samples; take it out")
    return kspace.reshape(-1, *kspace.shape[2:]), taken
