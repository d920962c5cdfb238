"""One list drives the tests that every operator must pass."""

import numpy as np
import pytest

from imrestore.operators.base import Composition, Identity, Mask
from imrestore.operators.blur import Blur
from imrestore.operators.curvelet import Curvelet
from imrestore.operators.dct import Dct
from imrestore.operators.downsample import Downsample
from imrestore.operators.kernels import parse_kernel
from imrestore.operators.wavelet import Wavelet
from imrestore.sensing.fourier import PartialFourier
from imrestore.sensing.hadamard import Hadamard
from imrestore.sensing.matrix import Blocks, ExplicitMatrix
from imrestore.sensing.mri import Mri
from imrestore.sensing.patterns import Patterns
from imrestore.sensing.permuted_dct import PermutedDct, StructurallyRandom


def random(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def order(shape, share=1.0):
    pixels = shape[0] * shape[1]
    return np.random.default_rng(1).permutation(pixels)[: int(np.ceil(share * pixels))]


def marks(shape):
    return random(shape[:2]) > 0


def matrix(shape, rows):
    return random((rows, shape[0] * shape[1]))


def reduction(shape):
    return Downsample(shape, min(2, *shape[:2]))


OPERATORS = {
    "identity": Identity,
    "mask": lambda shape: Mask(shape, marks(shape)[..., None]),
    "symmetric blur": lambda shape: Blur(shape, parse_kernel("gaussian:1")),
    "oblique blur": lambda shape: Blur(shape, parse_kernel("motion:5,30")),
    "downsample": reduction,
    "composition": lambda shape: Composition([Blur(shape, np.ones((3, 3)) / 9), reduction(shape)]),
    "structurally random": lambda shape: StructurallyRandom(shape, 0.4, 1),
    "permuted dct": lambda shape: PermutedDct(shape, order(shape, 0.4), order(shape)),
    "hadamard": lambda shape: Hadamard(shape, order(shape, 0.4)),
    "walsh": lambda shape: Hadamard(shape, order(shape, 0.4), order(shape), "sequency"),
    "fourier": lambda shape: PartialFourier(shape, marks(shape)),
    "centred fourier": lambda shape: PartialFourier(shape, marks(shape), centred=True),
    "wide matrix": lambda shape: ExplicitMatrix(shape, matrix(shape, 9) > 0),
    "tall matrix": lambda shape: ExplicitMatrix(shape, matrix(shape, 300)),
    "blocks": lambda shape: Blocks(shape, random((6, 25))),
    "patterns": lambda shape: Patterns(shape, random((9, *shape[:2])) > 0),
    "many patterns": lambda shape: Patterns(shape, random((300, *shape[:2])), unknown_offset=True),
    "mri": lambda shape: Mri(marks(shape)),
    "mri with coils": lambda shape: Mri(marks(shape), random((3, *shape[:2], 2)) @ [0.4, 0.4j]),
    "dct": Dct,
    "wavelet": Wavelet,
    "curvelet": Curvelet,
}
SHAPES = [(16, 16, 1), (13, 18, 3), (1, 7, 2), (1, 1, 1)]


@pytest.fixture(params=SHAPES, ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=OPERATORS)
def operator(request, shape):
    return OPERATORS[request.param](shape)


def test_adjoint_passes_the_dot_test(operator):
    image, observed = random(operator.input_shape, 2), random(operator.output_shape, 3)
    left, right = operator.forward(image) * observed, image * operator.adjoint(observed)
    assert left.sum() == pytest.approx(right.sum(), abs=1e-6 * np.abs(left).sum())


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_shapes_and_types_are_kept_and_arguments_are_not_written(operator, dtype):
    image = random(operator.input_shape).astype(dtype)
    observed = random(operator.output_shape).astype(dtype)
    image.flags.writeable = observed.flags.writeable = False
    results = operator.forward(image), operator.adjoint(observed), operator.fit(image, observed, 1)
    assert [result.shape for result in results] == [observed.shape, image.shape, image.shape]
    assert all(result.dtype == dtype for result in results)


def test_fit_zeroes_the_gradient_of_its_objective(operator):
    estimate, observed = random(operator.input_shape, 2), random(operator.output_shape, 3)
    fitted = operator.fit(estimate, observed, 0.3)
    gradient = operator.adjoint(operator.forward(fitted) - observed) + 0.3 * (fitted - estimate)
    np.testing.assert_allclose(gradient, 0, atol=2e-3)


def test_fit_without_weight_explains_the_observation_and_nears_the_truth(operator):
    truth, estimate = random(operator.input_shape, 2), random(operator.input_shape, 3)
    observed = operator.forward(truth)
    fitted = operator.fit(estimate, observed)
    np.testing.assert_allclose(operator.forward(fitted), observed, atol=0.02)
    assert np.linalg.norm(fitted - truth) <= np.linalg.norm(estimate - truth) * 1.001


def test_rows_are_orthonormal_where_that_is_claimed(operator):
    observed = random(operator.output_shape)
    returned = operator.forward(operator.adjoint(observed))
    assert not operator.orthonormal_rows or np.allclose(returned, observed, atol=1e-6)


@pytest.mark.parametrize("transform", [Dct, Wavelet, Curvelet])
@pytest.mark.parametrize("size", [*SHAPES, (50, 67, 1)], ids=str)
def test_transforms_invert_at_any_size(transform, size):
    image, frame = random(size), transform(size)
    np.testing.assert_allclose(frame.adjoint(frame.forward(image)), image, atol=2e-4)
