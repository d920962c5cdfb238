"""What is not colour: nodata, alpha and bands."""

import numpy as np
import pytest
import tifffile
from command_probes import photo, results, stripe

import imrestore


def save_heights(heights, nodata):
    tifffile.imwrite("in.tif", heights, extratags=[(42113, "s", 0, str(nodata), True)])


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("i2", -32768), ("u2", 65535), ("f4", -3.4028234663852886e38), ("u1", 0)]
)
@pytest.mark.parametrize(
    "line", ["denoise", "deblur --kernel box:3", "upscale --factor 2", "denoise-impulse"]
)
def test_nodata_reaches_no_solver_and_comes_back(cli, probe, line, dtype, nodata):
    save_heights(np.where(stripe(), nodata, 100.0 + photo(channels=1) // 8).astype(dtype), nodata)
    assert not cli(f"{line} in.tif --solver probe --set add=1 -o out.tif").stderr
    out = tifffile.imread("out.tif")
    void = stripe().repeat(len(out) // 24, 0).repeat(len(out) // 24, 1)
    np.testing.assert_array_equal(out == nodata, void)
    seen = probe[0].observed[..., 0]
    if line.startswith("deblur"):  # Its operator leaves them out.
        assert not probe[0].operator.forward(np.ones_like(probe[0].observed))[stripe()].any()
        return
    assert seen[~stripe()].min() - 1e-3 <= seen[stripe()].min()
    assert seen[stripe()].max() <= seen[~stripe()].max() + 1e-3 < 256


def test_deblurring_does_not_ring_beside_a_void():
    rows, columns = np.indices((96, 96))
    land = 500 + 300 * np.sin(rows / 5) * np.cos(columns / 17)
    void = np.abs(rows - 44 - 0.15 * columns) < 14
    heights = np.where(void, np.nan, np.random.default_rng(0).normal(land, 3)).astype(np.float32)
    with pytest.warns(UserWarning, match="NaN"):
        sharp = imrestore.deblur(heights, kernel="gaussian:1", preset="fast")
    assert np.abs(sharp - land)[~void].max() < 45


def test_a_restored_sample_does_not_turn_into_nodata(cli, probe):
    save_heights(np.full((8, 8), 5, np.uint8), 0)
    cli("denoise in.tif --solver probe --set add=-20 -o out.tif")
    assert (tifffile.imread("out.tif") == 1).all()


def test_missing_nodata_fills_the_files_own_value(cli, probe):
    save_heights(np.where(stripe(), -9999, 250).astype("f4"), -9999)
    cli("inpaint in.tif --missing nodata --solver probe -o out.tif")
    np.testing.assert_allclose(tifffile.imread("out.tif"), 250)


def test_alpha_is_filled_along_with_the_colour():
    clean = np.dstack([photo(48, 48), np.tile(np.arange(48) >= 24, (48, 1)) * np.uint8(255)])
    marked = np.where(stripe(48, 48)[..., None], np.uint8(255), clean)
    alpha = imrestore.inpaint(marked, stripe(48, 48), preset="fast")[..., 3]
    assert np.abs(alpha - clean[..., 3].astype(int)).max() < 16


def test_enlarged_alpha_does_not_ring(probe):
    image = np.zeros((8, 24, 2), np.uint8)
    image[..., 1] = np.repeat([0, 60, 200, 255], 6)
    alpha = imrestore.upscale(image, 3, solver="probe")[..., 1].astype(int)
    assert (np.diff(alpha) >= 0).all()


def test_each_band_has_its_own_range_and_noise():
    sigmas = np.array([1, 30, 0.01, 300])
    noisy = 1000 * sigmas + np.random.default_rng(0).normal(0, 1, (48, 48, 4)) * sigmas
    result = imrestore.denoise(noisy, channels="bands")
    assert (result.std(axis=(0, 1)) < sigmas / 3).all()
    np.testing.assert_array_equal(imrestore.denoise(noisy)[..., 3], noisy[..., 3])


def test_sigma_can_be_in_the_datas_units(cli, probe):
    tifffile.imwrite("in.tif", np.full((64, 64), 30_000, np.uint16))
    cli("degrade in.tif --sigma 514 --sigma-units data -o noisy.tif")
    assert tifffile.imread("noisy.tif").std() == pytest.approx(514, rel=0.05)
    line = "denoise noisy.tif --solver nonlocal --preset fast --json"
    [result] = results(cli(f"{line} --sigma-units data -o data.tif"))
    assert result["estimates"]["sigma"] == pytest.approx(514, rel=0.1)
    cli(f"{line} --sigma 514 --sigma-units data -o data.tif --report r.json")
    cli(f"{line} --sigma 2 -o levels.tif")
    cli("denoise noisy.tif --config r.json -o again.tif")
    for name in ("levels.tif", "again.tif"):
        np.testing.assert_array_equal(tifffile.imread(name), tifffile.imread("data.tif"))
