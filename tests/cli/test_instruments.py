"""Measurements that were computed here by the textbook, as an instrument's owner would."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from command_probes import load, photo, results, save
from scipy import fft, linalg
from scipy.io import savemat

import imrestore
from imrestore.io.arrays.measurements import decode_measurements, encode_measurements

SCENE = photo(8, 16, 1)
SHUFFLE = np.random.default_rng(0).permutation(128)
ROWS = np.random.default_rng(1).permutation(128)
MATRIX = np.random.default_rng(2).normal(0, 30, (160, 128))
HALF = np.broadcast_to(np.arange(16) <= 8, (8, 16))
SPECTRUM = fft.fft2(SCENE)
CASES = {
    "permuted-dct, rows: rows.csv, permutation: shuffle.npy": fft.dct(
        SCENE.ravel()[SHUFFLE], norm="ortho"
    )[ROWS],
    "hadamard, normalised: false, gain: 0.01": 0.01 * linalg.hadamard(128) @ SCENE.ravel(),
    "hadamard, permutation: from-one.csv, first_index: 1, pixel_order: columns": (
        linalg.hadamard(128) @ SCENE.ravel("F")[SHUFFLE] / 128**0.5
    ),
    "matrix, file: matrix.npy, white: 255": MATRIX @ SCENE.ravel(),
    "matrix, file: both.mat, file_variable: A, pixel_order: columns": MATRIX @ SCENE.ravel("F"),
    "fourier, mask: half.png, normalised: false": SPECTRUM[HALF],
    "fourier, mask: half.png, normalised: false, pixel_order: columns": SPECTRUM.T[HALF.T],
    "fourier, mask: centred.png, centred: true": fft.fftshift(SPECTRUM * HALF) / 128**0.5,
}


@pytest.fixture
def recover(cli, probe):
    np.savetxt("rows.csv", ROWS, "%d")
    np.savetxt("from-one.csv", SHUFFLE + 1, "%d")
    np.save("shuffle.npy", SHUFFLE)
    np.save("matrix.npy", MATRIX)
    savemat("both.mat", {"A": MATRIX, "y": MATRIX @ SCENE.ravel()})
    save("half.png", HALF)
    save("centred.png", fft.fftshift(HALF))

    def run(operator, line, **options):
        Path("c.yaml").write_text(f"operator: {{shape: [8, 16], kind: {operator}}}")
        return cli(f"cs-recover --config c.yaml --solver probe {line}", **options)

    return run


@pytest.mark.parametrize("operator", CASES)
def test_complete_readings_give_the_scene(recover, operator):
    np.save("y.npy", CASES[operator])
    recover(operator, "y.npy -o out.png")
    np.testing.assert_array_equal(load("out.png"), SCENE)


def test_readings_come_in_tables_and_matlab_files(recover):
    recover("matrix, file: both.mat, file_variable: A, variable: y", "both.mat -o out.png")
    np.testing.assert_array_equal(load("out.png"), SCENE)
    np.savetxt("y.csv", np.c_[SPECTRUM[HALF].real, SPECTRUM[HALF].imag], delimiter=",")
    recover("fourier, mask: half.png, normalised: false", "y.csv -o out.png")
    np.testing.assert_array_equal(load("out.png"), SCENE)
    np.savetxt("y.csv", MATRIX @ photo(8, 16).reshape(128, 3), delimiter=",", header="r,g,b")
    recover("matrix, file: matrix.npy", "y.csv -o out.png")
    np.testing.assert_array_equal(load("out.png"), photo(8, 16))


@pytest.mark.parametrize(("unit", "white"), [(1 / 255, 1), (1, 255), (200, 65535)])
def test_floats_keep_the_units_of_the_readings(recover, unit, white):
    np.save("y.npy", MATRIX @ SCENE.ravel() * unit)
    [result] = results(recover("matrix, file: matrix.npy", "y.npy -o out/ --json"))
    np.testing.assert_allclose(load("out/y.tif") / unit, SCENE, atol=0.01)
    assert result["estimates"]["white"] == white


@pytest.mark.parametrize(
    ("operator", "readings", "message"),
    [
        ("matrix, file: matrix.npy", np.ones(100), "100 measurements, but the operator gives 160"),
        ("hadamard", np.ones((100, 2)), "give one column"),
        ("hadamard", np.ones(100) * 1j, "complex"),
        ("hadamard, permutation: from-one.csv", np.ones(100), "count from 0"),
        ("fourier, mask: half.png", np.ones(72), "no imaginary parts"),
    ],
)
def test_readings_that_do_not_fit_are_refused(recover, operator, readings, message):
    np.save("y.npy", readings)
    assert message in recover(operator, "y.npy -o out.png", status=2).stderr


def test_too_few_readings_are_recovered_alike_in_any_units():
    scene = photo(32, 32, 1) * 1.0
    order = np.random.default_rng(0).permutation(1024)
    readings = fft.dct(scene.ravel()[order], norm="ortho")[:500]
    operator = {"kind": "permuted-dct", "shape": scene.shape, "permutation": order}
    plain, tiny = (
        imrestore.cs_recover(readings * unit, operator, solver="tssp") for unit in (1, 1e-9)
    )
    assert imrestore.psnr(scene, plain, data_range=255) > 23
    np.testing.assert_allclose(tiny * 1e9, plain, atol=0.5)


def test_a_measurement_file_carries_the_picture_and_its_noise(cli, probe):
    image = np.dstack([photo(), photo(channels=1)]).astype(np.uint16) * 250
    save("in.png", image)
    cli("cs-measure in.png --rate 1 --seed 5 -o in.npz")
    cli("cs-recover in.npz --solver probe -o out/")
    np.testing.assert_array_equal(load("out/in.png"), image)
    cli("cs-measure in.png --rate 1 --sigma 4 -o noisy.npz")
    cli("cs-recover noisy.npz --solver probe -o noisy.png")
    assert np.std(load("noisy.png")[..., :3] - 1.0 * image[..., :3]) == pytest.approx(1028, rel=0.1)


def test_measurements_of_another_operator_are_refused(cli, probe):
    save("in.png", photo())
    cli("cs-measure in.png -o in.npz")
    [page] = decode_measurements(Path("in.npz").read_bytes(), "in.npz")
    Path("in.npz").write_bytes(encode_measurements([replace(page, seed=1)]))
    run = cli("cs-recover in.npz --solver probe -o out.png", status=2)
    assert "do not give the operator" in run.stderr
