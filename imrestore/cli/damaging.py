"""The commands that make something to restore: ``cs-measure`` and ``degrade``."""

from typing import Any

import click

from imrestore.cli import options

_SHARE = click.FloatRange(0, 1)
_seed = click.option(
    "--seed", type=click.IntRange(0), metavar="N", help="Of the random choices.  [default: 0]"
)
_sigma = options.together(
    options.amount(
        "--sigma", "S", "Add Gaussian noise of this standard deviation, on a 0-255 scale."
    ),
    options.sigma_units,
)


@click.command("cs-measure")
@options.files
@click.option(
    "--rate",
    type=click.FloatRange(0, 1, min_open=True),
    metavar="R",
    help="Measurements per pixel.  [default: 0.3]",
)
@_seed
@_sigma
@options.config
@options.batching
def cs_measure(**given: Any) -> None:
    """Take compressive measurements, for cs-recover.

    \b
    Examples:
      imrestore cs-measure photo.png --rate 0.2 --seed 7 -o measured.npz
    """
    from imrestore.cli.running import merged, run_task
    from imrestore.commands.cs_measure import MeasureTask, Sampling
    from imrestore.core.validation import validate

    run, settings = merged(given)
    sampling = validate(settings, Sampling, str(run.paths.config or "cs-measure"))
    run_task("cs-measure", MeasureTask(sampling=sampling, limits=run.limits), run)


@click.command()
@options.files
@click.option("--kernel", metavar="KERNEL", help="Blur with this kernel, as deblur names it.")
@click.option("--factor", type=click.IntRange(1), metavar="N", help="Reduce N times.")
@_sigma
@click.option("--random-impulses", type=_SHARE, metavar="SHARE", help="Give samples random values.")
@click.option("--salt-pepper", type=_SHARE, metavar="SHARE", help="Make samples black or white.")
@click.option("--keep", type=_SHARE, metavar="SHARE", help="Lose all but this share of the pixels.")
@click.option("--blocks", type=_SHARE, metavar="SHARE", help="Lose this share of the 16x16 blocks.")
@click.option("--scratches", type=click.IntRange(0), metavar="N", help="Draw N scratches.")
@click.option("--text", is_flag=True, default=None, help="Cover the image with text.")
@click.option("--clicks", type=click.IntRange(0), metavar="N", help="Add N clicks to a WAV file.")
@_seed
@options.side_output(
    "--mask-out", "Write the mask of the holes or, if there are none, of the impulses."
)
@options.config
@options.encoding
@options.batching
def degrade(**given: Any) -> None:
    """Damage an image or a recording, repeatably, for trials.

    The kinds of damage can be combined, and are done in the order of the options below. Holes
    are set to zero. A SHARE runs from 0 to 1.

    \b
    Examples:
      imrestore degrade photo.png --scratches 12 --mask-out mask.png -o scratched.png
      imrestore degrade photo.png --kernel gaussian:1.6 --sigma 2 --seed 3 -o soft.png
    """
    from imrestore.cli.running import merged, run_task
    from imrestore.commands.degrade import ClickTask, Damage, DegradeTask
    from imrestore.config.arrays import read_arrays
    from imrestore.config.recipe import Quality
    from imrestore.core.validation import convert, validate

    run, settings = merged(given)
    where = str(run.paths.config or "degrade")
    quality = convert(settings.pop("quality", None), Quality | None, f"{where}: quality")
    damage = validate(settings, Damage, where)
    if damage.clicks:
        if run.paths.side:
            raise click.UsageError("--mask-out is for images; drop it")
        return run_task("degrade", ClickTask(damage=damage, limits=run.limits), run)
    arrays = read_arrays(damage.blurs(), run.limits, {})
    task = DegradeTask(damage=damage, arrays=arrays, quality=quality, **run.for_task())
    return run_task("degrade", task, run)
