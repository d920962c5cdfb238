"""Run every solver once. CI does so where only the declared dependencies are installed."""

from importlib.metadata import entry_points

import numpy as np

import imrestore

random = np.random.default_rng(0)
rows, columns = np.mgrid[:64, :64]
image = (128 + 60 * np.sin(rows / 5) * np.cos(columns / 7) + random.normal(0, 5, (64, 64))).astype(
    np.uint8
)
ARGUMENTS = {
    "inpaint": (image, random.random(image.shape) < 0.3),
    "deblur": (image, "gaussian:1"),
    "upscale": (image, 2),
    "cs-recover": (imrestore.cs_measure(image),),
    "merge": (np.stack([image] * 3),),
    "deflicker": (np.stack([image] * 3),),
    "declick": (np.sin(np.arange(4000) / 9), 8000),
}

for entry in entry_points(group="imrestore.solvers"):
    command, solver = entry.name.split(".")
    function = getattr(imrestore, command.replace("-", "_"))
    try:
        result = function(*ARGUMENTS.get(command, (image,)), solver=solver, preset="fast")
    except imrestore.InputError as error:
        if command not in ("merge", "deflicker") or "[video] extra" not in str(error):
            raise
        print(f"{entry.name} names its extra")
        continue
    assert np.isfinite(result).all(), entry.name
    assert np.ptp(result) > 0, entry.name
    print(f"{entry.name} runs")
