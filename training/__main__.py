"""The command that trains, resumes and exports a network."""

from importlib import import_module
from pathlib import Path

import click
import cv2
import torch

from imrestore.networks.runner import WEIGHTS
from training import manifest, weights
from training.loop import Recipe, train
from training.pictures import SCALES, load


@click.command()
@click.argument("name")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--minutes", default=20.0, show_default=True, help="How long to train.")
@click.option("--rate", default=1.0, show_default=True, help="Multiplies the learning rates.")
@click.option("--fresh", is_flag=True, help="Start from random weights.")
@click.option("--anchor", default=0.0, help="The share of the first weights in the result.")
@click.option("--start", type=Path, help="Resume from this file.  [default: the package's]")
@click.option("--output", type=Path, help="Export to this file.  [default: the package's]")
@click.option("--seed", default=0, show_default=True, help="Change it when resuming.")
@click.option("--threads", default=1, show_default=True)
def main(
    *,
    name: str,
    folder: Path,
    minutes: float,
    rate: float,
    fresh: bool,
    anchor: float,
    start: Path | None,
    output: Path | None,
    seed: int,
    threads: int,
) -> None:
    """Train the network of training/NAME.py on the clean pictures in FOLDER."""
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)
    torch.manual_seed(seed)
    cv2.setNumThreads(0)
    recipe: Recipe = import_module(f"training.{name}").RECIPE
    shipped = WEIGHTS / f"{name}.onnx"
    network = recipe.network()
    if not fresh:
        weights.restore(network, start or shipped)
    earlier = [] if fresh else manifest.runs_of(start or shipped)
    pictures, held_out = load(folder)
    line = f"python -m training {name} PHOTOS --minutes {minutes:g} --rate {rate:g} --seed {seed}"
    line += " --fresh" * fresh + f" --anchor {anchor:g}" * (anchor > 0)
    counts = [len(each.photos) // len(SCALES) for each in (pictures, held_out)]
    data = "{} photographs, and {} held out".format(*counts)
    run = {"data": data, "command": line, "seed": seed}

    def save(trained: torch.nn.Module, figures: dict[str, float]) -> None:
        weights.export(trained, recipe.inputs, output or shipped)
        manifest.write(output or shipped, [*earlier, run | figures])

    train(
        network,
        recipe,
        pictures,
        held_out,
        seconds=60 * minutes,
        rate=rate,
        seed=seed,
        anchor=anchor,
        save=save,
    )


if __name__ == "__main__":
    main()
