"""The Python functions read arrays as the command reads files."""

import json

import numpy as np
import pytest
from metric_pictures import noisy, save, scene

import imrestore
from imrestore import psnr, ssim
from imrestore.core.errors import InputError

PUBLIC = ["psnr", "ssim", "csim", "visible-changes", "mse", "ms-ssim", "fsim"]


def with_alpha(image, alpha=255):
    return np.dstack([image, np.broadcast_to(alpha, image.shape[:2])]).astype(np.uint8)


@pytest.mark.parametrize(
    ("reference", "test", "channels"),
    [
        (with_alpha(scene()), with_alpha(noisy(scene())), "auto"),
        (scene(channels=4), noisy(scene(channels=4)), "auto"),
        (scene(channels=4), noisy(scene(channels=4)), "bands"),
        (scene(channels=2), noisy(scene(channels=2)), "auto"),
        (scene(), noisy(scene()), "alpha"),
        (scene(channels=1)[..., 0], with_alpha(scene(), 200), "auto"),
    ],
)
def test_the_functions_give_the_numbers_of_the_command(cli, tmp_path, reference, test, channels):
    save(tmp_path / "a.png", reference), save(tmp_path / "b.png", test)
    run = cli(f"metric a.png b.png --json --metrics {','.join(PUBLIC)} --channels {channels}")
    for name, value in json.loads(run.stdout)["results"][0]["metrics"].items():
        name = name.replace("-", "_")
        function = getattr(imrestore, name)
        assert function(reference, test, channels=channels) == pytest.approx(value, rel=1e-6)


def test_channel_axis():
    reference, test = scene(channels=5), noisy(scene(channels=5))
    test[..., 2] = 0
    planes = [np.moveaxis(image, 2, 0) for image in (reference, test)]
    assert ssim(*planes, channel_axis=0) == ssim(reference, test)
    assert ssim(*planes, channel_axis=None) == ssim(reference[..., 2], test[..., 2])
    with pytest.warns(UserWarning, match="64 channels; give `channel_axis`"):
        psnr(*planes)
    for axis, image in ((3, reference), (0, reference[..., 0]), ("last", reference)):
        with pytest.raises(InputError, match="channel_axis"):
            psnr(image, image, channel_axis=axis)
