import json

import numpy as np
import pytest
import tifffile
from patch_scenes import noisy, to_bytes
from PIL import Image
from scipy import ndimage
from skimage import data

import imrestore
from imrestore.batch import memory
from imrestore.core import pages
from imrestore.pipeline import regions


def psnr(truth, image):
    return imrestore.psnr(np.float32(truth), np.float32(image), data_range=255)


CLEAN = data.astronaut()[:256, 100:420]


@pytest.fixture
def both(cli, monkeypatch):
    """Run a command on a page that is held, and by small regions; return the two results."""

    def run(line, image, **layout):
        tifffile.imwrite("in.btf", image, bigtiff=True, **(layout or {"tile": (64, 64)}))
        cli(f"{line} in.btf -o whole.tif")
        with monkeypatch.context() as patch:
            patch.setattr(memory, "LARGEST_HELD", 1000)
            patch.setattr(pages, "REGION", 192)
            patch.setattr(regions, "SAMPLE_SIDE", 128)
            patch.setattr(regions, "OVERVIEW_PIXELS", 30_000)
            # No page of this size may be held.
            done = cli(f"{line} in.btf -o parts.tif --json --limit pixels=81000")
        run.report = json.loads(done.stdout)["results"][0]
        return tifffile.imread("whole.tif"), tifffile.imread("parts.tif")

    return run


def specks(image):
    return np.where(np.random.default_rng(0).random(image.shape) < 0.05, np.uint8(255), image)


GREY = CLEAN[..., 1]
CASES = {
    "denoise --solver learned": to_bytes(noisy(CLEAN, 12)),
    "denoise --preset fast": to_bytes(noisy(GREY, 12)),
    "denoise-impulse --preset fast": specks(GREY),
    "deblur --kernel gaussian:1.2 --preset fast": to_bytes(
        noisy(ndimage.gaussian_filter(GREY * 1.0, 1.2), 1)
    ),
    "auto --preset fast": to_bytes(noisy(GREY, 12)),
}


@pytest.mark.parametrize("line", CASES)
def test_regions_restore_as_well_as_the_whole_and_leave_no_seam(both, line):
    truth = CLEAN if CASES[line].ndim == 3 else GREY
    whole, parts = both(line, CASES[line])
    assert psnr(truth, parts) > max(psnr(truth, whole) - 0.3, psnr(truth, CASES[line]) + 2)
    for seam in np.s_[190:194], np.s_[:, 190:194]:
        errors = [np.std(each[seam] - 1.0 * truth[seam]) for each in (parts, whole)]
        assert errors[0] < errors[1] + 0.25


@pytest.mark.parametrize("factor", [2, 3])
def test_an_enlargement_by_regions_is_the_same(both, factor):
    image = GREY[:, :160]
    whole, parts = both(f"upscale --factor {factor} --solver learned", image, rowsperstrip=16)
    assert np.abs(whole.astype(int) - parts).max() <= 1


def test_every_region_gets_the_same_curves(both):
    faded = (CLEAN * (0.4, 0.7, 0.6) + (140, 40, 50)).astype(np.uint16) * 257
    whole, parts = both("unfade --neutral 200,200,16,16", faded)
    assert psnr(whole / 257, parts / 257) > 35
    for level in np.unique(faded[..., 0])[::9]:
        assert np.ptp(parts[..., 0][faded[..., 0] == level]) == 0


def test_a_mask_is_read_by_regions(both, cli):
    holes = np.zeros(GREY.shape, bool)
    holes[40:44, 150:230] = True
    tifffile.imwrite("mask.tif", holes * np.uint8(255), tile=(64, 64))
    whole, parts = both("inpaint --mask mask.tif --preset fast", GREY * ~holes)
    assert np.array_equal(parts[~holes], GREY[~holes])
    assert psnr(GREY, parts) > psnr(GREY, whole) - 0.5
    assert both.report["warnings"] == []


def test_floats_share_one_scale_and_keep_their_voids(both):
    heights = noisy(GREY, 10).astype(np.float32) * 30 - 500
    heights[:20, :20] = np.nan
    whole, parts = both("denoise --solver learned", heights)
    assert np.array_equal(np.isnan(parts), np.isnan(heights))
    assert np.nanmax(np.abs(whole - parts)) < 60


def test_what_cannot_stream_says_what_it_needs(cli, monkeypatch):
    monkeypatch.setattr(memory, "LARGEST_HELD", 1000)
    Image.fromarray(CLEAN).save("in.png")
    assert "GiB; use a tiled or striped TIFF" in cli("unfade in.png -o out.tif").stderr
    tifffile.imwrite("in.tif", CLEAN, tile=(64, 64))
    assert "need the whole picture" in cli("unfade in.tif -o o.tif --report r.html").stderr
