import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from command_probes import ROOT, results
from patch_scenes import blurred, camera_noise, jpeg, page, photo, shake, struck, to_bytes
from PIL import Image

import imrestore

CLEAN = photo("astronaut", 200, "RGB", (0, 20))
DUSTY = ROOT / "sample_images/astronaut-dusty.png"


def save(name, image):
    Path(name).parent.mkdir(exist_ok=True)
    Image.fromarray(to_bytes(image).squeeze()).save(name)


def load(name):
    return np.asarray(Image.open(name))


@pytest.mark.parametrize(
    ("image", "commands"),
    [
        (CLEAN, []),
        (page(), []),
        (camera_noise(CLEAN), ["denoise"]),
        (camera_noise(CLEAN, 0.15), ["denoise"]),
        (jpeg(CLEAN, 15), ["denoise"]),
        (struck(CLEAN, 0.1, "salt-pepper"), ["denoise-impulse"]),
        (struck(camera_noise(CLEAN), 0.02, "salt-pepper"), ["denoise-impulse", "denoise"]),
        (load(DUSTY), ["inpaint"]),
        (camera_noise(load(DUSTY).astype(np.float32), 0.01), ["inpaint", "denoise"]),
        (blurred(CLEAN, shake()), ["deblur"]),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, list) else "",
)
def test_the_faults_are_found_in_their_order(image, commands):
    steps = imrestore.diagnose(to_bytes(image)).plan["steps"]
    assert [step["command"] for step in steps] == commands


@pytest.mark.parametrize("image", [camera_noise(load(DUSTY).astype(np.float32), 0.01), CLEAN])
def test_the_plan_and_the_api_repeat_the_bytes(cli, image):
    save("in.png", image)
    cli("auto in.png -o auto.png --plan plan.yaml --preset fast")
    cli("run plan.yaml in.png -o run.png")
    assert Path("auto.png").read_bytes() == Path("run.png").read_bytes()
    assert np.array_equal(imrestore.auto(load("in.png"), preset="fast"), load("auto.png"))


def test_with_no_output_it_only_diagnoses(cli):
    save("in.png", jpeg(CLEAN, 15))
    assert "Found JPEG blocks" in cli("auto in.png").output
    assert [path.name for path in Path().iterdir()] == ["in.png"]


def test_each_picture_of_a_folder_gets_its_own_plan(cli):
    save("in/sound.png", CLEAN)
    save("in/noisy.png", camera_noise(CLEAN))
    noisy, sound = results(cli("auto in -o out --plan plans --json --report page.html"))
    assert "coarse noise" in noisy["findings"][0]
    assert "coarse noise" in Path("page.html").read_text()
    assert "left the picture as it is" in sound["findings"][0]
    assert np.array_equal(load("out/sound.png"), load("in/sound.png"))
    assert yaml.safe_load(Path("plans/sound.yaml").read_text())["steps"] == []


def test_a_sound_jpeg_is_not_compressed_again(cli):
    Image.fromarray(to_bytes(CLEAN)).save("in.jpg", quality=95, subsampling=0)
    cli("auto in.jpg -o out.jpg")
    assert np.array_equal(load("in.jpg"), load("out.jpg"))


@pytest.mark.parametrize("is_clear", ["true", "false"])
def test_the_detected_mask_can_be_given_back_and_added_to(cli, is_clear):
    shutil.copy(DUSTY, "in.png")
    line = f"inpaint in.png --preset fast --set grain=false --set show_through={is_clear}"
    [result] = results(cli(f"{line} --detect --mask-out mask.png -o first.png --json"))
    assert result["estimates"]["mark_share"] == pytest.approx((load("mask.png") > 0).mean())
    cli(f"{line} --mask mask.png -o again.png")
    assert np.array_equal(load("first.png"), load("again.png"))
    drawn = np.zeros((256, 256))
    drawn[:6, :6] = 255
    save("drawn.png", drawn)
    cli(f"{line} --detect --mask drawn.png --mask-out both.png -o both-out.png")
    assert np.array_equal(load("both.png") > 0, (load("mask.png") > 0) | (drawn > 0))


def test_the_estimated_kernel_can_be_given_back(cli):
    save("in.png", blurred(CLEAN[..., 1:2], shake()))
    line = "deblur in.png --preset fast --sigma 2"
    cli(f"{line} --kernel-out psf.csv -o blind.png")
    cli(f"{line} --kernel psf.csv -o known.png")
    assert imrestore.psnr(load("blind.png"), load("known.png")) > 45


def test_a_sharp_picture_is_not_deblurred(cli):
    save("in.png", CLEAN)
    assert "no blur was found" in cli("deblur in.png -o out.png").output
    assert np.array_equal(load("in.png"), load("out.png"))
