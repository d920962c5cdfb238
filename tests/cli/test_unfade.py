import json
from pathlib import Path

import numpy as np
import pytest
from patch_scenes import page, to_bytes
from PIL import Image
from skimage import data

import imrestore
from imrestore.estimation.fading import _signs
from imrestore.networks.fading import density, tone


def psnr(truth, image):
    return imrestore.psnr(np.float32(truth), np.float32(image), data_range=255)


CLEAN = data.astronaut()[::2, ::2]


def faded(image, left=(0.45, 0.85, 0.7), fog=(0.03, 0.12, 0.2)):
    return 255 * tone(density(image / 255) * left + fog)


def chroma(image):
    return np.ptp(image.reshape(-1, 3).mean(axis=0))


RED = to_bytes(faded(CLEAN))


@pytest.mark.parametrize(
    ("dtype", "white"), [(np.uint8, 255), (np.uint16, 65535), (np.uint16, 4095), (np.float32, 1)]
)
def test_faded_dyes_come_back_at_any_depth(dtype, white):
    restored = imrestore.unfade((faded(CLEAN) * (white / 255)).astype(dtype))
    assert restored.dtype == dtype
    assert psnr(CLEAN, restored * (255 / white)) > psnr(CLEAN, RED) + 6


def test_no_tone_that_had_detail_is_clipped():
    scan = np.rint(faded(CLEAN) * 257).astype(np.uint16)
    restored = imrestore.unfade(scan)
    for channel in range(3):
        order = np.unique(scan[..., channel], return_index=True)[1]
        assert np.diff(restored[..., channel].ravel()[order].astype(int)).min() > 0


def test_sepia_keeps_its_tone_and_gains_contrast():
    grey = data.camera()[::2, ::2, None] * 0.4 + 110
    sepia = to_bytes(grey + np.array([14, 0, -22]))
    restored = imrestore.unfade(sepia).astype(float)
    assert restored.std() > 1.5 * grey.std()
    assert np.median(restored[..., 0] - restored[..., 2]) == pytest.approx(36, abs=5)


def test_grey_stored_as_colour_stays_grey():
    restored = imrestore.unfade(to_bytes(np.dstack([data.camera() * 0.4 + 110] * 3)))
    assert np.ptp(restored, axis=2).max() == 0


def test_a_lawn_stays_green():
    lawn = to_bytes(data.grass()[:256, :256, None] * np.array([0.6, 1, 0.3]))
    lawn[:40] = CLEAN[:40]
    red, green, blue = imrestore.unfade(lawn)[40:].mean(axis=(0, 1))
    assert green > max(red, blue) + 25


@pytest.mark.parametrize("frame", [(0, 0, 0), (255, 255, 255), (120, 160, 90)])
def test_the_mount_and_the_lid_are_no_part_of_the_picture(frame):
    scan = np.full((420, 380, 3), 250, np.uint8)
    scan[20:340, 20:340] = frame
    scan[52:308, 52:308] = RED
    assert psnr(imrestore.unfade(RED), imrestore.unfade(scan)[52:308, 52:308]) > 30


def test_strength_sets_the_share():
    assert np.array_equal(imrestore.unfade(RED, strength=0), RED)
    changes = [np.abs(imrestore.unfade(RED, strength=s) - 1.0 * RED).mean() for s in (0.5, 1, 1.3)]
    assert changes == sorted(set(changes))


@pytest.mark.parametrize("negative", [False, True])
def test_a_patch_is_made_neutral(negative):
    scan = (255 - RED) if negative else RED.copy()
    scan[10:20, 30:50] = (110, 140, 150) if negative else (160, 120, 110)
    restored = imrestore.unfade(scan, neutral=(30, 10, 20, 10), negative=negative)
    assert chroma(restored[10:20, 30:50]) <= 1


@pytest.mark.parametrize("mask", [(0.2, 0.6, 0.85), (0.25,)])
def test_a_negative_is_inverted_and_loses_its_mask(mask):
    truth = CLEAN if len(mask) == 3 else CLEAN[..., 1:2]
    negative = to_bytes(255 * tone(0.55 * (2.4 - density(truth / 255)) + mask))
    assert psnr(truth, imrestore.unfade(negative, negative=True)) > 19


def test_one_slide_s_curves_serve_the_roll(cli):
    Image.fromarray(RED).save("one.png")
    Image.fromarray(RED[:90]).save("two.png")
    done = cli("unfade one.png -o 1.png --curves-out roll.yaml --json")
    assert (
        json.loads(done.stdout)["results"][0]["estimates"]["curves"]
        in Path("roll.yaml").read_text()
    )
    cli("unfade two.png --config roll.yaml -o 2.png")
    assert np.array_equal(np.asarray(Image.open("2.png")), np.asarray(Image.open("1.png"))[:90])


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--neutral 1,2,3", "give X,Y,W,H"),
        ("--neutral 250,0,20,20", "outside the picture"),
        ("--set curves=0>0", "cannot be read"),
        ("--set 'curves=0>0 90>300 255>255'", "cannot be read"),
        ("--set 'curves=0>0 255>255' --negative", "used as they are"),
        ("--curves-out c.png", "YAML"),
    ],
)
def test_bad_settings_are_refused(cli, options, said):
    Image.fromarray(RED).save("in.png")
    assert said in cli(f"unfade in.png -o out.png {options}", 2).stderr
    assert not Path("out.png").exists()


@pytest.mark.parametrize("shape", [(1, 1), (1, 9, 3), (3, 700, 3), (40, 40, 4)])
@pytest.mark.parametrize("level", [0, 90, 255])
def test_a_blank_picture_is_no_error(shape, level):
    restored = imrestore.unfade(np.full(shape, level, np.uint8))
    assert restored.shape == shape
    assert (restored == level).all()


def test_auto_unfades_last_and_can_be_told_not_to():
    assert [step["command"] for step in imrestore.diagnose(RED).plan["steps"]][-1:] == ["unfade"]
    assert psnr(CLEAN, imrestore.auto(RED)) > psnr(CLEAN, RED) + 6
    assert np.array_equal(imrestore.auto(RED, skip="fading"), RED)
    assert "as asked" in imrestore.diagnose(RED, skip=["fading"]).findings[0]
    halfway = psnr(RED, imrestore.auto(RED, strength=0.4))
    assert halfway > psnr(RED, imrestore.auto(RED)) + 4


def test_a_cast_that_differs_between_lights_and_shadows_goes_from_both():
    truth = CLEAN.copy()
    truth[:40] = np.linspace(70, 225, truth.shape[1])[:, None]
    crossed = faded(truth) + 14 * np.cos(np.pi * truth / 255) * [0, 0, 1]
    restored = imrestore.unfade(to_bytes(crossed))
    assert max(chroma(restored[:40, left : left + 32]) for left in range(0, 256, 32)) < 14


def test_auto_takes_a_violet_slide_for_faded_and_a_violet_night_not():
    slide = to_bytes(faded(CLEAN, (0.7, 0.8, 0.35), (0.22, 0.25, 0.08)))
    assert "Found faded colours" in imrestore.diagnose(slide).findings[-1]
    night = CLEAN.reshape(-1, 3).mean(axis=1, keepdims=True) * [0.75, 0.55, 0.95] / 255
    assert _signs(night, night[::-1], False) == 0
    assert _signs(0.8 * night + 0.1, night[::-1], False) > 0.5


@pytest.mark.parametrize("stars", [0, 400])
def test_auto_leaves_a_sky_of_a_faded_colour(stars):
    random, down = np.random.default_rng(0), np.linspace(0, 1, 256)[:, None, None]
    sky = [70, 50, 100] + down * [130, 80, 50] + random.normal(0, 0.5, (256, 256, 3))
    sky[tuple(random.integers(0, 256, (2, stars)))] += 50
    assert not any("faded" in each for each in imrestore.diagnose(to_bytes(sky)).findings)


def test_a_warm_lamp_speaks_against_fading_and_a_yellow_fog_does_not():
    lit = CLEAN.reshape(-1, 3).mean(axis=1, keepdims=True) * [0.85, 0.75, 0.4] / 255
    assert _signs(lit, lit[::-1], False) == -1
    assert _signs(0.8 * lit + 0.1, lit[::-1], False) == 0


@pytest.mark.parametrize(
    "image",
    [
        CLEAN,
        data.coffee(),
        data.chelsea(),
        data.rocket(),
        data.camera(),
        data.brick(),
        data.immunohistochemistry(),
        data.shepp_logan_phantom(),
        to_bytes(page()),
    ],
)
def test_auto_takes_no_undamaged_picture_for_faded(image):
    assert "unfade" not in [step["command"] for step in imrestore.diagnose(image).plan["steps"]]
