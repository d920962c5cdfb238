"""The MRI operator against numpy's transform, and its calibration against the simulated truth."""

import numpy as np
import pytest
from instrument_files import scanned

from imrestore.core.errors import InputError
from imrestore.sensing.calibration import coil_compression, espirit, noise_sigma
from imrestore.sensing.mri import Mri, as_channels, as_complex


def lines(shape, centre=12):
    column = np.arange(shape[1]) - shape[1] // 2
    return np.broadcast_to((column % 3 == 0) | (np.abs(column) < centre / 2), shape)


@pytest.mark.parametrize("size", [(16, 20), (15, 21)])
def test_samples_are_those_of_the_centred_transform(size):
    image, maps, kspace = scanned(3, *size)
    mask = lines(size, 4)
    found = as_complex(Mri(mask, maps).forward(as_channels(image)))
    np.testing.assert_allclose(found, kspace[:, mask].ravel(), atol=1e-3)


@pytest.mark.parametrize(("centre", "least"), [(8, 0.98), (20, 0.995)])
def test_espirit_finds_the_sensitivities_but_for_a_phase(centre, least):
    image, maps, kspace = scanned(6)
    mask = lines(image.shape, centre)
    agreement = np.abs((espirit(kspace * mask, mask) * maps.conj()).sum(axis=0))
    assert agreement[image != 0].min() > least


def test_espirit_needs_a_centre():
    image, _, kspace = scanned(4)
    mask = lines(image.shape, 1)
    with pytest.raises(InputError, match="too few samples at the centre"):
        espirit(kspace * mask, mask)


@pytest.mark.parametrize("sigma", [1, 10])
def test_several_coils_show_their_noise(sigma):
    image, _, kspace = scanned(8)
    noisy = kspace + np.random.default_rng(0).normal(0, sigma, (*kspace.shape, 2)) @ [1, 1j]
    mask = lines(image.shape, 20)
    assert noise_sigma(noisy * mask, mask) == pytest.approx(sigma, rel=0.1)


def test_many_coils_are_compressed_with_little_loss():
    kspace = scanned(32)[2]
    compressed = np.tensordot(coil_compression(kspace), kspace, 1)
    assert len(compressed) == 12
    assert np.linalg.norm(compressed) == pytest.approx(np.linalg.norm(kspace), rel=1e-4)
