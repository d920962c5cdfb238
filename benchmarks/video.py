"""`denoise` on video beside ffmpeg's filters, and its memory as a video grows.

    python -m benchmarks.video quality CLIP     any clean video, of which 720p frames are taken
    python -m benchmarks.video memory CLIP

Needs ffmpeg and the extra [video]. Each filter has the best of its settings, chosen on a crop.
"""

import tempfile
from itertools import cycle, islice
from pathlib import Path

import av
import click
import numpy as np
from scipy import ndimage

from benchmarks.processes import IMRESTORE, apart, run

FILTERS = {
    "nlmeans": [f"nlmeans=s={s}" for s in (3, 4.5, 6, 8)],
    "hqdn3d": [f"hqdn3d={s}:{s}:{t}:{t}" for s in (6, 12, 20) for t in (6, 12, 24)],
    "atadenoise": [
        "atadenoise=" + ":".join(f"{plane}a={a}:{plane}b={2 * a}" for plane in range(3))
        for a in (0.04, 0.08, 0.14)
    ],
    "bm3d": [f"bm3d=sigma={s}" for s in (8, 13, 20, 30, 45)],
}
OURS = {
    "imrestore --preset fast": ["--preset", "fast"],
    "imrestore": [],
    "imrestore --no-sequence": ["--no-sequence"],
}
GAIN = 0.004  # of the simulated sensor: the variance at full scale


def read(path: Path, count: int, size: tuple[int, int] | None = None, skip: int = 0) -> np.ndarray:
    with av.open(str(path)) as file:
        shape = dict(zip(("width", "height"), size, strict=True)) if size else {}
        frames = islice(file.decode(video=0), skip, skip + count)
        return np.array([frame.to_ndarray(format="rgb24", **shape) for frame in frames])


def write(path: Path, frames: np.ndarray, count: int, noisy: bool) -> None:
    rng = np.random.default_rng(0)
    with av.open(str(path), "w") as file:
        track = file.add_stream("ffv1", 25)
        track.height, track.width = frames.shape[1:3]
        for frame in islice(cycle([*frames, *frames[::-1]]), count):
            light = (frame / 255) ** 2.2
            noise = ndimage.gaussian_filter(rng.normal(size=frame.shape), (0.6, 0.6, 0))
            light += noisy * noise / noise.std() * np.sqrt(GAIN * light + (GAIN / 2) ** 2)
            pixels = np.rint(255 * light.clip(0, 1) ** (1 / 2.2)).astype(np.uint8)
            file.mux(track.encode(av.VideoFrame.from_ndarray(pixels)))
        file.mux(track.encode())


def psnr(one: Path, other: Path) -> float:
    errors = read(one, 10**6).astype(np.float32) - read(other, 10**6)
    return float(10 * np.log10(255**2 / np.mean(np.square(errors))))


def ffmpeg(source: str, graph: str) -> list[str]:
    return ["ffmpeg", "-v", "error", "-y", "-i", source, "-vf", graph, "-c:v", "ffv1", "out.mkv"]


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("clip", type=Path)
@click.option("--frames", "count", default=16, show_default=True)
@click.option("--skip", default=0, help="Frames of the clip to pass over.")
def quality(clip: Path, count: int, skip: int) -> None:
    """PSNR and time at 720p, under a camera's noise."""
    frames = read(clip, count, (1280, 720), skip)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for prefix, part in (("", frames), ("small-", frames[:9, 280:440, 520:760])):
            write(folder / f"{prefix}clean.mkv", part, len(part), noisy=False)
            write(folder / f"{prefix}noisy.mkv", part, len(part), noisy=True)

        def tried(graph: str) -> float:
            run(ffmpeg("small-noisy.mkv", graph), folder)
            return psnr(folder / "small-clean.mkv", folder / "out.mkv")

        best = [max(graphs, key=tried) for graphs in FILTERS.values()]
        commands = {graph[:24]: ffmpeg("noisy.mkv", graph) for graph in best}
        ours = [*IMRESTORE, "denoise", "-o", "out.mkv"]
        run([*ours, "small-noisy.mkv"], folder)
        commands |= {name: [*ours, "noisy.mkv", *words] for name, words in OURS.items()}
        print(f"{'input':26} {psnr(folder / 'clean.mkv', folder / 'noisy.mkv'):.2f} dB")
        for label, command in commands.items():
            done, score = run(command, folder), psnr(folder / "clean.mkv", folder / "out.mkv")
            print(f"{label:26} {score:.2f} dB {done.seconds:6.1f} s {done.cpu_seconds:6.1f} CPU s")


@main.command()
@click.argument("clip", type=Path)
@click.option("--width", default=320, show_default=True)
def memory(clip: Path, width: int) -> None:
    """Peak memory for 100 and for 1,000 frames."""
    frames = read(clip, 50, (width, width * 9 // 32 * 2))
    with tempfile.TemporaryDirectory() as name:
        for count in (100, 1000):
            apart(write, Path(name, "noisy.mkv"), frames, count, True)
            done = run([*IMRESTORE, "denoise", "noisy.mkv", "-o", "out.mkv"], Path(name))
            print(f"{count:5} frames {done.mebibytes:6.0f} MiB {done.seconds:6.1f} s")


if __name__ == "__main__":
    main()
