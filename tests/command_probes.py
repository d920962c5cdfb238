"""Solvers that show what the commands give them, and pictures for the commands' tests."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from imrestore import Parameters, Solution, Solver
from imrestore.core.picture import Picture
from imrestore.core.threads import thread_count
from imrestore.io.images import read_image, write_image

ROOT = Path(__file__).parents[1]
COMMANDS = ("inpaint", "denoise", "denoise-impulse", "deblur", "upscale", "cs-recover")
# The first pixel of an image that makes the probe die, wait for a file to go, or raise.
DIES, WAITS, RAISES = 13, 17, 19

problems = []


class ProbeParameters(Parameters, frozen=True, kw_only=True):
    add: float = 0.0
    sigma: float | None = None
    gate: str | None = None


def probe(problem, parameters):
    """Return the plainest image that fits the observation, plus `add`."""
    problems.append(problem)
    if parameters.gate:
        _misbehave(problem.observed.flat[0], Path(parameters.gate))
    operator, observed = problem.operator, problem.observed
    if operator.input_shape == observed.shape:
        known = np.broadcast_to(getattr(operator, "known", True), observed.shape)
        means = observed.mean(axis=(0, 1), where=known)
        image = np.where(known, observed, means)
    else:
        image = operator.fit(np.zeros(operator.input_shape, np.float32), observed)
    estimates = {"threads": thread_count(), "process": os.getpid()}
    return Solution(
        image=image + np.float32(parameters.add),
        iterations=1,
        stopped="direct",
        estimates=estimates,
    )


def _misbehave(first_pixel, gate):
    if first_pixel == DIES:
        os.kill(os.getpid(), signal.SIGKILL)
    if first_pixel == RAISES:
        raise ZeroDivisionError("on purpose")
    if first_pixel == WAITS and gate.exists():
        (gate.parent / f"waiting-{os.getpid()}").touch()
        wait_until(lambda: not gate.exists())


PROBE = Solver(
    summary="For tests", parameters=ProbeParameters, solve=probe, presets={"fast": {"add": 1}}
)


def register(folder, entries):
    """Make `folder`, once it is on the path, look like an installed plugin."""
    info = folder / "probes-1.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: probes\nVersion: 1\n")
    lines = [f"{name} = {target}" for name, target in entries.items()]
    (info / "entry_points.txt").write_text("\n".join(["[imrestore.solvers]", *lines]))


def start(line, **options):
    """Start the command as a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-m", "imrestore", *line.split()], **pipes | options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def photo(height=24, width=32, channels=3):
    """Return a crop of a real picture, in bytes."""
    crop = load(ROOT / "sample_images/clean/astronaut.png")[40 : 40 + height, 84 : 84 + width]
    return np.array(crop if channels == 3 else crop[..., 1])


def stripe(height=24, width=32):
    holes = np.zeros((height, width), bool)
    holes[height // 2 : height // 2 + 3, width // 4 : width * 3 // 4] = True
    return holes


def save(path, *arrays):
    pages = [each * np.uint8(255) if each.dtype == bool else each for each in arrays]
    write_image(Path(path), [Picture.from_samples(page) for page in pages])


def load(path, page=0):
    samples = read_image(Path(path))[page].samples()
    return samples[..., 0] if samples.shape[2] == 1 else samples


def results(run):
    return json.loads(run.stdout)["results"]


def tree(folder):
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
