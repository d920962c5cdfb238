"""Run imrestore and its peers side by side, as whole processes on the same inputs.

    python -m benchmarks.peers [--every-solver] [--repeats N] [--image FILE] [WORD ...]

With words, only the jobs whose names hold one of them are run. bm3d and G'MIC take part if they
are installed.
"""

import argparse
import json
import os
import shutil
import statistics
import sys
import tempfile
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path

from benchmarks.processes import IMRESTORE, Run, apart, run

PEER_TOOLS = [sys.executable, str(Path(__file__).resolve().with_name("peer_tools.py"))]
PEER_NAMES = {
    "fsr": "OpenCV FSR fast",
    "telea": "OpenCV Telea",
    "biharmonic": "scikit-image biharmonic",
    "median": "OpenCV median 5",
    "bm3d": "bm3d, told sigma 25",
    "nl_means": "scikit-image NL means",
    "wiener": "scikit-image Wiener",
    "lanczos": "Pillow Lanczos",
    "fista": "PyLops FISTA",
    "pde": "G'MIC inpaint_pde",
    "patches": "G'MIC denoise",
    "lucy": "G'MIC Richardson-Lucy",
}
GMIC_SCRIPTS = {
    "pde": "in-mask.png inpaint_pde[0] [1] keep[0]",
    "patches": "denoise 10,10,5,6,1",
    "lucy": "deblur_richardsonlucy 1.6,20",
}
BATCH = 8
BATCH_TARGET = 1.7
COMPILE_TARGET = 20


@dataclass(frozen=True)
class Job:
    """One kind of damage. Times are compared with the first peer's.

    `ours` maps each of imrestore's command lines to the speed ratio that it should reach.
    """

    name: str
    damage: str
    ours: dict[str, float | None]
    peers: list[str] = field(default_factory=list)


INPAINT = "inpaint --mask in-mask.png"
JOBS = [
    Job(
        "30 % kept",
        "degrade --keep 0.3 --mask-out in-mask.png",
        {INPAINT: 15, f"{INPAINT} --preset fast": 15},
        ["fsr", "biharmonic", "telea", "pde"],
    ),
    Job(
        "scratches",
        "degrade --scratches 20 --mask-out in-mask.png",
        {INPAINT: None},
        ["fsr", "biharmonic", "telea", "pde"],
    ),
    Job(
        "noise, sigma 25",
        "degrade --sigma 25",
        {"denoise": 2},
        ["bm3d", "nl_means", "patches"],
    ),
    Job(
        "30 % salt and pepper",
        "degrade --salt-pepper 0.3",
        {"denoise-impulse": None},
        ["median"],
    ),
    Job(
        "30 % random impulses",
        "degrade --random-impulses 0.3",
        {"denoise-impulse": 1},
        ["bm3d", "median"],
    ),
    Job(
        "measured at rate 0.3",
        "cs-measure --rate 0.3",
        {"cs-recover": 1, "cs-recover --solver tssp --preset fast": 3},
        ["fista"],
    ),
    Job(
        "blur, gaussian:1.6",
        "degrade --kernel gaussian:1.6 --sigma 2",
        {"deblur --kernel gaussian:1.6": None},
        ["wiener", "lucy"],
    ),
    Job("half size", "degrade --factor 2", {"upscale --factor 2": None}, ["lanczos"]),
]


def write_clean(folder: Path, image: Path | None) -> None:
    from PIL import Image
    from skimage import data

    picture = Image.open(image) if image else Image.fromarray(data.astronaut())
    picture.convert("L").save(folder / "clean.png")


def ours(line: str, folder: Path) -> Run:
    return run([*IMRESTORE, *line.split()], folder)


def median_seconds(runs: list[Run]) -> float:
    return statistics.median(each.seconds for each in runs)


def verdict(reached: bool, target: object) -> str:
    return f"{target}, {'met' if reached else 'MISSED'}"


def peer_command(peer: str, source: str) -> list[str] | None:
    """Return the command, all but its output, if the peer is installed."""
    if script := GMIC_SCRIPTS.get(peer):
        command = f"gmic -v -1 {source} {script} round cut 0,255 output".split()
        return command if shutil.which("gmic") else None
    return [*PEER_TOOLS, peer, source] if peer != "bm3d" or find_spec("bm3d") else None


def with_every_solver(job: Job, folder: Path) -> Job:
    """Add the other presets of the job's default solver, and its other solvers."""
    line = next(iter(job.ours))
    listed = json.loads(ours("solvers --json", folder).output)["results"]
    names = [s["name"] for s in listed if s["command"] == line.split()[0] and not s["default"]]
    options = ["--preset fast", "--preset best", *(f"--solver {name}" for name in names)]
    lines = dict.fromkeys([line, *(f"{line} {option}" for option in options)])
    return replace(job, ours=lines | job.ours)


def label(name: str, job: Job) -> str:
    if name not in job.ours:
        return name
    options = name.removeprefix(next(iter(job.ours))).strip()
    return f"`{options}`" if options else f"**`{name.split()[0]}`**"


def compare(job: Job, folder: Path, repeats: int) -> None:
    source = "in.npz" if job.damage.startswith("cs-") else "in.png"
    ours(f"{job.damage} clean.png -o {source}", folder)
    commands = {line: [*IMRESTORE, *line.split(), "--quiet", source, "-o"] for line in job.ours}
    for peer in job.peers:
        if command := peer_command(peer, source):
            commands[PEER_NAMES[peer]] = command
    for command in commands.values():
        run([*command, "warm.png"], folder)
    runs: dict[str, list[Run]] = {name: [] for name in commands}
    for _ in range(repeats):
        for index, (name, command) in enumerate(commands.items()):
            runs[name].append(run([*command, f"{index}.png"], folder))
    yardstick = runs.get(PEER_NAMES[job.peers[0]])
    for index, name in enumerate(commands):
        [result] = json.loads(ours(f"metric clean.png {index}.png --json", folder).output)[
            "results"
        ]
        seconds, mebibytes = median_seconds(runs[name]), max(r.mebibytes for r in runs[name])
        cpu = statistics.median(each.cpu_seconds for each in runs[name])
        ratio = median_seconds(yardstick) / seconds if yardstick else float("nan")
        target = job.ours.get(name) if yardstick else None
        cells = [
            job.name if index == 0 else "",
            label(name, job),
            "{psnr:.2f} | {ssim:.4f}".format(**result["metrics"]),
            f"{seconds:.2f} | {cpu:.2f} | {mebibytes:.0f} | {ratio:.2f}",
            verdict(ratio >= target, target) if target else "",
        ]
        print("|", " | ".join(cells), "|", flush=True)


def compare_batches(folder: Path, repeats: int) -> None:
    ours("degrade --keep 0.3 --mask-out in-mask.png clean.png -o in.png", folder)
    (folder / "batch").mkdir()
    for index in range(BATCH):
        shutil.copy(folder / "in.png", folder / "batch" / f"{index}.png")
    lines = [f"{INPAINT} batch -o out{jobs} --quiet --jobs {jobs}" for jobs in (1, 2)]
    rounds = [[ours(line, folder) for line in lines] for _ in range(repeats)]
    one, two = (median_seconds(list(runs)) for runs in zip(*rounds, strict=True))
    print(
        f"\nA batch of {BATCH}: {one:.1f} s with --jobs 1, {two:.1f} s with --jobs 2, "
        f"{one / two:.2f} times faster; target {verdict(one / two >= BATCH_TARGET, BATCH_TARGET)}"
    )


def time_first_runs(folder: Path) -> None:
    """Time each command on a tiny image, with nothing compiled and then again."""
    ours("degrade clean.png --factor 8 -o tiny.png", folder)
    print(f"\n| first run of | seconds compiling | target under {COMPILE_TARGET} |")
    print("| --- | ---: | --- |")
    for index, (damage, line) in enumerate(
        [
            ("--keep 0.3 --mask-out in-mask.png", INPAINT),
            ("--sigma 25", "denoise"),
            ("--random-impulses 0.3", "denoise-impulse"),
        ]
    ):
        ours(f"degrade tiny.png {damage} -o in.png", folder)
        os.environ["IMRESTORE_CACHE_DIR"] = str(folder / f"cache{index}")
        cold, warm = (ours(f"{line} in.png -o out.png --quiet", folder).seconds for _ in range(2))
        outcome = "met" if cold - warm < COMPILE_TARGET else "MISSED"
        print(f"| `{line.split()[0]}` | {cold - warm:.1f} | {outcome} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--every-solver", action="store_true", help="and every preset")
    parser.add_argument("--repeats", type=int, default=3, help="runs for each median")
    parser.add_argument("--image", type=Path, help="instead of scikit-image's astronaut")
    arguments = parser.parse_args()

    def chosen(name: str) -> bool:
        return any(word in name for word in arguments.words)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        apart(write_clean, folder, arguments.image)
        print("| damage | tool | PSNR | SSIM | seconds | CPU seconds | MiB | ratio | target |")
        print("| --- | --- | ---: | ---: | ---: | ---: | ---: | ---: | --- |")
        for job in JOBS:
            if chosen(job.name):
                wider = with_every_solver(job, folder) if arguments.every_solver else job
                compare(wider, folder, arguments.repeats)
        if chosen("batch"):
            compare_batches(folder, arguments.repeats)
        if chosen("compile"):
            time_first_runs(folder)


if __name__ == "__main__":
    main()
