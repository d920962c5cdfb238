"""The sensing operators and the wavelet, against independent statements of them."""

import hashlib
import struct

import numpy as np
import pytest
import pywt
from scipy import fft, linalg

from imrestore.core.errors import InputError
from imrestore.operators.wavelet import Wavelet
from imrestore.sensing.fourier import PartialFourier
from imrestore.sensing.hadamard import Hadamard
from imrestore.sensing.matrix import Blocks, ExplicitMatrix
from imrestore.sensing.permuted_dct import PermutedDct, StructurallyRandom


def random(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def documented_order(label, length):
    words = struct.unpack(f"<{length}I", hashlib.shake_128(label.encode()).digest(4 * length))
    return sorted(range(length), key=words.__getitem__)


@pytest.mark.parametrize(("shape", "firsts"), [((9, 7, 1), [0]), ((67, 71, 1), [0, 4608])])
def test_seeded_operator_follows_the_documented_rule(shape, firsts):
    image = random(*shape)
    permutation = documented_order("imrestore permutation 5", image.size)
    others = [row for row in documented_order("imrestore rows 5", image.size) if row not in firsts]
    rows = sorted((firsts + others)[: int(0.3 * image.size + 0.5)])
    blocks = np.split(image.ravel()[permutation], firsts[1:])
    expected = np.concatenate([fft.dct(block, norm="ortho") for block in blocks])[rows]
    operator = StructurallyRandom(shape, 0.3, 5)
    np.testing.assert_allclose(operator.forward(image)[:, 0], expected, atol=1e-12)
    indices = struct.pack(f"<{image.size + len(rows)}I", *permutation, *rows)
    assert operator.check == hashlib.sha256(indices).hexdigest()[:16]


def test_the_check_of_a_seed_never_changes():
    assert StructurallyRandom((67, 71, 1), 0.3, 1).check == "f5f384e8c9b35940"


@pytest.mark.parametrize("shape", [(8, 8, 1), (211, 223, 1)])
def test_the_mean_is_measured_at_any_rate(shape):
    operator = StructurallyRandom(shape, 1e-9, 0)
    np.testing.assert_allclose(operator.adjoint(operator.forward(np.ones(shape))), 1)


def test_own_rows_keep_their_order():
    image, rows, permutation = random(3, 4, 1), np.array([7.0, 0, 3]), np.roll(np.arange(12), 5)
    expected = fft.dct(image.ravel()[permutation], norm="ortho")[[7, 0, 3]]
    measured = PermutedDct(image.shape, rows, permutation).forward(image)
    np.testing.assert_allclose(measured[:, 0], expected)


@pytest.mark.parametrize("shape", [(8, 16, 2), (9, 11, 1)])
@pytest.mark.parametrize("order", ["natural", "sequency"])
def test_hadamard_rows_are_scipys(shape, order):
    image, rows, matrix = random(*shape), np.array([5, 0, 127, 64]), linalg.hadamard(128)
    if order == "sequency":
        matrix = matrix[np.argsort(np.count_nonzero(np.diff(matrix), axis=1))]
    pixels = image.reshape(-1, shape[2])
    expected = matrix[rows, : len(pixels)] @ pixels / 128**0.5
    np.testing.assert_allclose(Hadamard(shape, rows, order=order).forward(image), expected)


@pytest.mark.parametrize("shape", [(6, 8, 1), (7, 5, 3), (1, 6, 1)])
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("cut", [0, -9])
def test_complex_samples_become_the_operators_output(shape, centred, cut):
    image, mask = random(*shape), random(*shape[:2]) > cut
    spectrum = np.fft.fft2(image, axes=(0, 1), norm="ortho")
    samples = (np.fft.fftshift(spectrum, axes=(0, 1)) if centred else spectrum)[mask]
    operator = PartialFourier(shape, mask, centred=centred)
    np.testing.assert_allclose(operator.from_complex(samples), operator.forward(image), atol=1e-12)


@pytest.mark.parametrize("scales", [1e-12, 1e12, np.logspace(-5, 4, 40)[:, None]])
def test_a_matrix_of_any_scale_is_fitted_exactly(scales):
    image = random(5, 6, 1).astype(np.float32)
    operator = ExplicitMatrix(image.shape, scales * random(40, 30))
    fitted = operator.fit(np.zeros_like(image), operator.forward(image))
    np.testing.assert_allclose(fitted, image, atol=1e-3)


def test_repeated_rows_of_a_matrix_do_not_amplify_rounding():
    rows = random(10, 30)
    operator = ExplicitMatrix((5, 6, 1), np.vstack([rows, rows + 1e-9 * rows[:, ::-1]]))
    image = np.ones((5, 6, 1), np.float32)
    assert np.linalg.norm(operator.fit(0 * image, operator.forward(image))) < 30**0.5


@pytest.mark.parametrize("name", ["haar", "db4", "sym8"])
def test_wavelet_coefficients_are_pywavelets(name):
    image = random(128, 160, 1)
    expected, _ = pywt.coeffs_to_array(pywt.wavedec2(image[..., 0], name, "periodization", 3))
    coefficients = Wavelet(image.shape, name, 3).forward(image)
    np.testing.assert_allclose(coefficients[..., 0], expected, atol=1e-12)


SHAPE = (2, 2, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: StructurallyRandom(SHAPE, 0, 1), "rate cannot be 0"),
        (lambda: PermutedDct(SHAPE, np.array([1, 4])), "count from 0"),
        (lambda: PermutedDct(SHAPE, np.array([np.inf])), "count from 0"),
        (lambda: PermutedDct(SHAPE, np.array([1, 1])), "holds 1 twice"),
        (lambda: PermutedDct(SHAPE, np.array([0.5])), "whole numbers"),
        (lambda: Hadamard(SHAPE, np.array([])), "one or more"),
        (lambda: Hadamard(SHAPE, np.array([0]), np.arange(3)), "3 entries"),
        (lambda: PartialFourier(SHAPE, np.zeros((2, 2), bool)), "empty"),
        (lambda: PartialFourier(SHAPE, np.ones((2, 3), bool)), "has shape"),
        (lambda: PartialFourier(SHAPE, np.eye(2) > 0).from_complex(np.ones(3)), "marks 2"),
        (lambda: ExplicitMatrix(SHAPE, np.ones((4, 3))), "4 pixels"),
        (lambda: ExplicitMatrix(SHAPE, np.ones((1, 4), complex)), "not real"),
        (lambda: ExplicitMatrix(SHAPE, np.full((1, 4), np.nan)), "finite"),
        (lambda: Wavelet(SHAPE, "bior2.2"), "give haar"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def sign_changes(order, height=4, width=8):
    """Return how often each pattern of the order changes sign, down and across."""
    operator = Hadamard((height, width, 1), np.arange(height * width), order=order)
    patterns = np.sign(operator.adjoint(np.eye(height * width)))
    down, across = np.diff(patterns[:, 0], axis=0) != 0, np.diff(patterns[0], axis=0) != 0
    return list(zip(down.sum(axis=0).tolist(), across.sum(axis=0).tolist(), strict=True))


def test_two_dimensional_hadamard_orders():
    assert sign_changes("walsh") == list(np.ndindex(4, 8))
    as_in_jpeg = [0, 1, 8, 16, 9, 2, 3, 10, 17, 24, 32, 25, 18, 11, 4, 5]
    assert sign_changes("zigzag", 8, 8)[:16] == [divmod(place, 8) for place in as_in_jpeg]
    by_pieces = sorted(sign_changes("natural"), key=lambda each: (each[0] + 1) * (each[1] + 1))
    assert sign_changes("cake-cutting") == by_pieces
    with pytest.raises(InputError, match="powers of two"):
        sign_changes("zigzag", 4, 6)


def test_blocks_are_measured_row_by_row_with_zeros_past_the_edge():
    image, matrix = random(7, 10, 3), random(5, 16)
    padded = np.pad(image, ((0, 1), (0, 2), (0, 0)))
    blocks = [padded[y : y + 4, x : x + 4].reshape(16, 3) for y in (0, 4) for x in (0, 4, 8)]
    expected = np.concatenate([matrix @ block for block in blocks])
    np.testing.assert_allclose(Blocks(image.shape, matrix).forward(image), expected, atol=1e-12)
