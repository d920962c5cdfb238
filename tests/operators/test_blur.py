import numpy as np
import pytest
from scipy import ndimage

from imrestore.core.errors import InputError
from imrestore.operators.blur import Blur
from imrestore.operators.kernels import as_kernel, is_kernel_name, parse_kernel

KERNELS = {
    "gaussian": parse_kernel("gaussian:1.6"),
    "disk": parse_kernel("disk:2.5"),
    "motion": parse_kernel("motion:7,30"),
    "even and lopsided": np.random.default_rng(0).random((4, 6)),
}
SHAPES = [(23, 18, 3), (1, 9, 1), (2, 3, 2)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_blur_is_scipys_reflecting_convolution_and_has_its_adjoint(kernel, shape):
    image, other = np.random.default_rng(1).random((2, *shape))
    blur = Blur(shape, kernel)
    expected = ndimage.convolve(image, kernel[..., None] / kernel.sum(), mode="reflect")
    np.testing.assert_allclose(blur.forward(image), expected, atol=1e-12)
    assert np.vdot(expected, other) == pytest.approx(np.vdot(image, blur.adjoint(other)))


@pytest.mark.parametrize("weight", [1e-3, 0.5])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_fit_zeroes_the_gradient_in_single_precision(kernel, shape, weight):
    estimate, observed = np.random.default_rng(2).random((2, *shape), np.float32)
    blur = Blur(shape, kernel)
    fitted = blur.fit(estimate, observed, weight)
    gradient = blur.adjoint(blur.forward(fitted) - observed) + weight * (fitted - estimate)
    assert fitted.dtype == np.float32
    assert np.abs(gradient).max() < (1e-5 if blur.symmetric else 5e-3)


def test_gaussian_kernel_is_scipys():
    image = np.random.default_rng(3).random((20, 30, 1))
    blurred = Blur(image.shape, parse_kernel("gaussian:1.6")).forward(image)
    np.testing.assert_allclose(blurred, ndimage.gaussian_filter(image, 1.6, axes=(0, 1)))


def test_named_kernels_have_their_shapes():
    np.testing.assert_allclose(parse_kernel("box:3"), np.full((3, 3), 1 / 9))
    np.testing.assert_allclose(parse_kernel("box:2")[1], [1 / 8, 1 / 4, 1 / 8])
    np.testing.assert_allclose(parse_kernel("motion:5"), np.full((1, 5), 0.2))
    np.testing.assert_allclose(parse_kernel("Motion: 5, 90"), np.full((5, 1), 0.2))
    assert parse_kernel("disk:6").max() == pytest.approx(1 / (36 * np.pi), rel=0.01)
    rising = parse_kernel("motion:9,45")
    assert rising[1, -2] > 0 == rising[1, 1]


@pytest.mark.parametrize(
    "text", ["gaussian", "gaussian:0", "box:-1", "disk:nan", "box:3,3", "lens:2", "disk:1e9"]
)
def test_bad_kernel_names_are_refused(text):
    with pytest.raises(InputError, match="kernel"):
        parse_kernel(text)


@pytest.mark.parametrize("weights", [[[0.0]], [[1, -1]], [[np.nan]], np.ones((3, 3, 3))])
def test_bad_kernel_arrays_are_refused(weights):
    with pytest.raises(InputError, match="kernel"):
        as_kernel(weights)


def test_paths_are_told_from_names():
    assert is_kernel_name("gaussian:x")
    assert not is_kernel_name("gaussian.png")
    assert not is_kernel_name(r"C:\psf.png")
