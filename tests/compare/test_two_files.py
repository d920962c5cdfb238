import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from imagecodecs import png_encode
from metric_pictures import noisy, save, scene, screenshot
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from imrestore import csim
from imrestore.metrics.boxes import Box, bounds_of
from imrestore.metrics.table import METRICS

ALL = f"--metrics {','.join(METRICS)}"
OUTLINE = (200, 0, 200)


@pytest.fixture
def compare(cli):
    """Compare two arrays as PNG files, or two files, and return the JSON result."""

    def run(reference, test, options="", status=0):
        names = []
        for name, image in (("a.png", reference), ("b.png", test)):
            if not isinstance(image, str):
                Path(name).write_bytes(png_encode(np.ascontiguousarray(image)))
            names.append(image if isinstance(image, str) else name)
        output = cli(f"metric {' '.join(names)} --json {options}", status).stdout
        return json.loads(output, parse_constant=pytest.fail)["results"][0]

    return run


def with_alpha(image, alpha=255):
    return np.dstack([image, np.broadcast_to(alpha, image.shape[:2])]).astype(image.dtype)


def read_rgb(name):
    return np.array(Image.open(name).convert("RGB")).astype(int)


def test_identical_images_pass_every_gate(compare):
    gates = "--min-psnr 99 --min-ssim 1 --max-csim 0 --min-local-ssim 1 --max-changed-pixels 0"
    result = compare(scene(), scene(), gates)
    assert (result["status"], result["identical"]) == ("passed", True)
    assert result["metrics"] == {
        "psnr": None,
        "ssim": 1,
        "csim": 0,
        "local-ssim": 1,
        "changed-pixels": 0,
    }


def test_with_no_gate_any_scores_pass(cli, compare):
    result = compare(scene(), 255 - scene())
    assert list(result["metrics"]) == ["psnr", "ssim", "csim"]
    assert result["identical"] is False
    assert f"PSNR {result['metrics']['psnr']:.2f} dB" in cli("metric a.png b.png").stdout


@pytest.mark.parametrize(
    "gate", ["min-psnr", "min-ssim", "max-csim", "min-local-ssim", "max-changed-pixels"]
)
def test_each_gate_is_named_for_its_metric_and_says_how_much_and_where(cli, compare, gate):
    test = scene()
    test[20:26, 40:46] = 0
    bound, _, metric = gate.partition("-")
    value = compare(scene(), test, f"--metrics {metric}")["metrics"][metric]
    assert compare(scene(), test, f"--{gate} {value!r}")["failures"] == []

    limit = value + 0.01 if bound == "min" else value - 1
    (failure,) = compare(scene(), test, f"--{gate} {limit!r}", status=1)["failures"]
    assert (failure["gate"], failure["value"], failure["limit"]) == (gate, value, limit)
    assert Box(**failure["region"]).within(Box(40, 20, 6, 6)) == (40, 20, 6, 6)
    assert failure["region"]["width"] <= 16
    assert f"is {'0.01 below' if bound == 'min' else '1 above'} {gate}" in failure["message"]
    assert failure["message"] in cli(f"metric a.png b.png --{gate} {limit!r}", 1).stdout


def test_changed_pixels_can_be_a_share(compare):
    test = scene(50, 20)
    test[0, :7, 1] ^= 1
    assert compare(scene(50, 20), test, "--max-changed-pixels 0.7%")["status"] == "passed"
    assert (
        compare(scene(50, 20), test, "--max-changed-pixels 0.69%", 1)["failures"][0]["limit"] == 6
    )


def test_local_ssim_catches_one_word_at_1080p(compare):
    options = "--min-ssim 0.999 --min-local-ssim 0.9"
    (failure,) = compare(screenshot("Submit"), screenshot("Submat"), options, 1)["failures"]
    assert failure["gate"] == "min-local-ssim"
    assert 1200 <= failure["region"]["x"] <= 1250
    assert 592 <= failure["region"]["y"] <= 608


@pytest.mark.parametrize("container", ["palette", "rgb", "16-bit", "alpha", "float", "signed"])
def test_the_container_changes_no_score(compare, container):
    grey = scene(channels=1)[..., 0]
    rgb = np.dstack([grey] * 3)
    name = "c.png" if container in ("palette", "rgb", "16-bit", "alpha") else "c.tif"
    if container == "palette":
        Image.fromarray(grey).convert("P").save(name)
    elif name == "c.tif":
        signed = (grey.astype(int) * 257 - 32768).astype(np.int16)
        tifffile.imwrite(name, signed if container == "signed" else (grey / 255).astype("f4"))
    else:
        stored = {"rgb": rgb, "16-bit": rgb * np.uint16(257), "alpha": with_alpha(rgb)}[container]
        Path(name).write_bytes(png_encode(stored))
    assert compare(grey, name)["identical"]
    expected, found = (compare(noisy(grey), test, ALL)["metrics"] for test in (grey, name))
    del expected["mse"], found["mse"]  # It is in the units of the wider range.
    assert found == pytest.approx(expected, abs=1e-5)


def test_the_last_bit_of_16_is_seen(compare):
    reference = scene() * np.uint16(257)
    test = reference.copy()
    test[3, 3, 2] ^= 1
    result = compare(reference, test, "--max-changed-pixels 0", 1)
    assert result["layout"]["data_range"] == 65535
    assert result["metrics"]["psnr"] == pytest.approx(peak_signal_noise_ratio(reference, test))


def test_alpha_is_compared_and_invisible_colour_is_not(compare):
    alpha = np.full((48, 64), 255)
    alpha[:10] = 0
    repainted = scene()
    repainted[:10] = 0
    assert compare(with_alpha(scene(), alpha), with_alpha(repainted, alpha))["identical"]
    result = compare(
        repainted, with_alpha(repainted, alpha), "--min-psnr 40 --max-changed-pixels 0", 1
    )
    assert result["metrics"]["changed-pixels"] == 640
    assert result["layout"]["alpha"]


def test_grey_with_alpha_scores_as_three_equal_channels_do(compare):
    images = [with_alpha(scene(channels=1), 200), with_alpha(noisy(scene(channels=1)), 180)]
    expected = compare(*(image[..., [0, 0, 0, 1]] for image in images), ALL)["metrics"]
    assert compare(*images, ALL)["metrics"] == expected


def test_range_and_layout_come_from_the_file_and_are_reported(cli, compare):
    reference, test = scene(40, 3, 1)[..., 0], noisy(scene(40, 3, 1))[..., 0]
    for name, image in (("a.tif", reference), ("b.tif", test)):
        tifffile.imwrite(name, image.astype("f4"), photometric="minisblack")
    result = compare("a.tif", "b.tif")
    assert list(result["layout"].values()) == [3, 40, 1, False, 1, 1]
    assert "--data-range" in result["warnings"][0]
    result = compare("a.tif", "b.tif", "--data-range 255")
    assert result["metrics"]["psnr"] == pytest.approx(peak_signal_noise_ratio(reference, test))
    assert not result["warnings"]
    assert "range 255" in cli("metric a.tif b.tif --data-range 255").stdout


def test_wide_integers_share_one_range(compare):
    reference = scene().astype(int)
    np.save("a.npy", reference)
    reference[0, 0, 0] = 300
    np.save("b.npy", reference)
    assert compare("a.npy", "b.npy", "--metrics changed-pixels")["metrics"] == {"changed-pixels": 1}


def test_cmyk_is_not_taken_for_rgba(compare):
    Image.fromarray(scene()).convert("CMYK").save("c.tif")
    result = compare(scene(), "c.tif")
    assert result["identical"]
    assert "CMYK" in result["warnings"][0]


def test_the_report_names_the_ssim_variant(cli, compare):
    compare(scene(), scene())
    assert (
        "Gaussian window 11" in json.loads(cli("metric a.png b.png --json").stdout)["ssim_variant"]
    )


def test_csim_options(compare):
    result = compare(scene(), noisy(scene()), "--csim-k1 2 --csim-k2 3 --csim-block 8")
    assert result["metrics"]["csim"] == csim(scene(), noisy(scene()), k1=2, k2=3, block=8)


@pytest.mark.parametrize("shape", [(49, 64), (48, 63), (64, 48)])
def test_any_change_of_size_fails_and_is_drawn(compare, shape):
    result = compare(scene(), scene(*shape), "--diff d.png --report r.html", 1)
    assert result["failures"][0]["message"] == f"size changed from 64x48 to {shape[1]}x{shape[0]}"
    assert read_rgb("d.png").shape == (max(48, shape[0]), 64, 3)


def test_each_page_is_gated(compare):
    stack = np.array([scene()] * 3)
    tifffile.imwrite("a.tif", stack, photometric="rgb")
    tifffile.imwrite("short.tif", stack[:2], photometric="rgb")
    stack[1, 5, 5] = 0
    tifffile.imwrite("b.tif", stack, photometric="rgb")
    result = compare("a.tif", "b.tif", "--max-changed-pixels 0 --diff d.png", 1)
    assert [failure["page"] for failure in result["failures"]] == [2]
    assert result["metrics"]["psnr"] == pytest.approx(peak_signal_noise_ratio(scene(), stack[1]))
    assert (read_rgb("d.png") == OUTLINE).all(axis=2).any()
    assert compare("a.tif", "short.tif", status=1)["failures"][0]["gate"] == "pages"


def test_another_number_of_bands_fails(compare):
    np.save("a.npy", scene(channels=5))
    assert (
        compare("a.npy", scene(), "--diff d.png --report r.html", 1)["failures"][0]["gate"]
        == "channels"
    )


@pytest.mark.parametrize("option", ["--ignore 10,20,30,5", "--ignore-mask mask.png"])
def test_ignored_regions_are_exact_and_drawn(compare, option):
    mask = np.zeros((48, 64), np.uint8)
    mask[20:25, 10:40] = 255
    save(Path("mask.png"), mask)
    test = np.where(mask[..., None], 255 - scene(), scene())
    assert compare(scene(), test, f"{option} --diff d.png")["identical"]
    picture = read_rgb("d.png")
    assert np.array_equal(picture[..., 2] > picture[..., 0], mask > 0)

    for y, x in ((22, 9), (22, 40), (19, 20), (25, 20), (22, 63)):
        test[y, x] ^= 8
    result = compare(scene(), test, f"{option} --metrics mse --max-changed-pixels 0", 1)
    assert result["metrics"] == {"changed-pixels": 5, "mse": 5 * 64 / (48 * 64 - 150)}


def test_a_change_is_seen_when_only_the_border_is_kept(compare):
    assert compare(scene(), noisy(scene()), "--ignore 2,2,60,44")["metrics"]["ssim"] < 1


def test_a_rectangle_outside_the_image_gets_a_warning(compare):
    assert "outside" in compare(scene(), scene(), "--ignore 64,0,5,5")["warnings"][0]


def test_the_diff_boxes_each_change_however_small(compare):
    reference = scene(200, 300)
    test = reference.copy()
    test[50, 250] ^= 1
    test[150, 30] ^= 1
    compare(reference, test, "--diff d.png")
    picture = read_rgb("d.png")
    red = (picture[..., 0] > 150) & (picture[..., 1:].sum(axis=2) < 50)
    assert np.argwhere(red).tolist() == [[50, 250], [150, 30]]
    outline = (picture == OUTLINE).all(axis=2)
    assert bounds_of(outline[:100]) == Box(248, 48, 8, 8).grown(4)
    assert bounds_of(outline[100:]) == Box(24, 44, 8, 8).grown(4)


def test_the_diff_takes_other_formats(compare):
    compare(scene(), noisy(scene()), "--diff d.png")
    compare(scene(), noisy(scene()), "--diff d.bmp")
    assert np.array_equal(read_rgb("d.bmp"), read_rgb("d.png"))


def test_an_image_can_come_from_standard_input(cli, compare):
    compare(scene(), scene())
    assert "identical" in cli("metric a.png -", stdin=Path("b.png").read_bytes()).stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.png absent.png", "absent.png: no such file"),
        ("absent.png a.png", "absent.png: no such file"),
        ("a.png .", "two of a kind"),
        ("a.png " + "x" * 300, "cannot be read"),
        ("- -", "standard input"),
        ("a.png b.png --min-ssim 95", "min-ssim 95 is out of range"),
        ("a.png b.png --min-psnr nan", "min-psnr nan"),
        ("a.png b.png --data-range 0", "data-range 0"),
        ("a.png b.png --max-changed-pixels 0.5", "neither a count nor a share"),
        ("a.png b.png --metrics vmaf", "no metric 'vmaf'"),
        ("a.png b.png --ignore 1,2,3", "X,Y,W,H"),
        ("a.png b.png --ignore 0,0,64,48", "every pixel is ignored"),
        ("a.png b.png --ignore-mask small.png", "make them equal"),
        ("a.png b.png --diff ./a.png", "would be overwritten"),
        ("a.png b.png --diff d.txt", "not an image format"),
        ("a.png b.png --diff " + "x" * 300 + ".png", "too long"),
        ("a.png b.png --diff -", "standard output"),
        ("a.png b.png --report r.txt", "unknown kind of report"),
        ("a.png b.png --report a.png/r.json", "cannot be written"),
        ("a.png b.png --limit pixels=100", "past the limit"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(cli, tmp_path, line, message):
    for name, image in (("a", scene()), ("b", noisy(scene())), ("small", np.eye(40, 64) > 0)):
        save(tmp_path / f"{name}.png", image)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    (error,) = cli(f"metric {line}", 2).stderr.splitlines()
    assert message in error
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_no_heavy_library_is_imported(tmp_path):
    paths = save(tmp_path / "a.png", scene()), save(tmp_path / "b.png", noisy(scene()))
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "imrestore",
        "metric",
        *paths,
        *ALL.split(),
    ]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "scipy", "PIL", "yaml", "msgspec", "jinja2", "tqdm", "tifffile"}
