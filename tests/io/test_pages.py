import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from file_pictures import by_numpy, lossless, noise, picture, read, refusal

from imrestore.core.channels import with_channels
from imrestore.core.pages import Pages, header
from imrestore.io.images import open_image, read_image, write_image

WRITERS = {
    "plain.tif": lambda path, stack: tifffile.imwrite(path, stack, imagej=True),
    "run.tif": lambda path, stack: tifffile.imwrite(path, stack, imagej=True, truncate=True),
    "zstd.tif": lambda path, stack: tifffile.imwrite(path, stack, compression="zstd"),
    "cube.fits": fits.writeto,
    "stack.npy": np.save,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_is_worked_in_place_a_page_at_a_time(name, tmp_path):
    path, stack = tmp_path / name, np.resize(noise((7, 256), np.uint16), (40, 256, 512))
    WRITERS[name](path, stack)
    write_image(tmp_path / f"first {name}", [open_image(path, name)[0]])  # Imports take memory too.
    taken = []

    def inverted(page):
        taken.append(None)
        return replace(page, pixels=~page.pixels)

    tracemalloc.start()
    try:
        pages = open_image(path, name)
        warnings = write_image(path, Pages(pages.headers, lambda index: inverted(pages[index])))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (warnings, len(taken), peak < stack.nbytes / 3) == ([], 40, True)
    assert np.array_equal([page.pixels[..., 0] for page in read_image(path)], ~stack)


def test_a_damaged_page_is_refused_when_its_turn_comes(tmp_path):
    data = bytearray(lossless([picture(), picture(seed=1)], ".tif"))
    data[400:410] = bytes(10)
    pages = open_image(bytes(data), "a.tif")
    assert np.array_equal(pages[0].pixels, picture().pixels)
    assert refusal(write_image, tmp_path / "b.tif", pages).startswith("a.tif: damaged")
    assert list(tmp_path.iterdir()) == []


def test_pages_are_sliced_without_being_made():
    pages = Pages([header(picture())] * 5, lambda index: picture(seed=index))
    assert np.array_equal(pages[1::2][-1].pixels, picture(seed=3).pixels)


@pytest.mark.parametrize(
    ("count", "channels", "mode", "has_alpha"),
    [(4, "bands", "bands", False), (3, "bands", "bands", False), (6, "alpha", "bands", True)],
)
def test_the_last_channel_is_read_as_asked_and_written_as_it_was(count, channels, mode, has_alpha):
    source = by_numpy(noise((9, 11, count)))
    page = with_channels(read(source), channels)
    assert (page.mode, page.alpha is not None) == (mode, has_alpha)
    assert lossless(page, ".npy") == source
    if count <= 4:
        assert np.array_equal(read(lossless(page, ".png")).samples(), page.samples())
