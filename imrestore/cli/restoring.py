"""The commands that restore. Only click is imported until one of them runs."""

from typing import Any

import click

from imrestore.cli import options
from imrestore.cli.options import PATH, PATH_AS_TYPED, together


def _complete_solver(ctx: click.Context, _: click.Parameter, start: str) -> list[str]:
    from imrestore.solvers.registry import solver_names

    return [name for name in solver_names(str(ctx.command.name)) if name.startswith(start)]


_preset = options.choice("--preset", "fast balanced best", "The effort.  [default: balanced]")
_reference = click.option(
    "--reference",
    type=PATH_AS_TYPED,
    metavar="FILE|DIR",
    help="The undamaged original, for scores before and after.",
)
_method = together(
    click.option(
        "--solver",
        metavar="NAME",
        shell_complete=_complete_solver,
        help="The method; `imrestore solvers` lists them.",
    ),
    _preset,
    options.config,
    click.option(
        "--set",
        "assignments",
        multiple=True,
        metavar="KEY=VALUE",
        help="A parameter of the solver, operator.KEY or model.KEY. Repeatable.",
    ),
    _reference,
)
_channels = options.choice(
    "--channels",
    "auto bands alpha",
    "Take every channel as data, or the last one as alpha.  [default: as the file says]",
)
_images = together(_channels, options.depth, options.encoding, options.batching)
_shared = together(_method, _images)
_strength = options.amount(
    "--strength",
    "X",
    "How much noise to remove: under 1 leaves some grain, over 1 smooths more.  [default: 1]",
)
_sigma = together(
    options.amount(
        "--sigma", "S", "Standard deviation of the noise, on a 0-255 scale.  [default: estimated]"
    ),
    options.sigma_units,
)


_sequence = click.option(
    "--sequence/--no-sequence",
    default=None,
    help="The pages, or a folder's files, are one scene in order.  "
    "[default: for video, animations, and a time or z axis]",
)


def _model(help: str) -> options.Decorator:
    return click.option("--model", type=PATH_AS_TYPED, metavar="FILE.onnx", help=help)


_model_as_prior = _model("Your own denoising network, as the prior.")


@click.command()
@options.files
@options.side_output("--plan", "Write the steps as a YAML config, which `imrestore run` repeats.")
@options.amount("--strength", "X", "How much to do about marks, noise and fading.  [default: 1]")
@options.choice(
    "--skip",
    "flicker impulses marks blur noise fading",
    "Leave this fault as it is. Repeatable.",
    multiple=True,
)
@_sequence
@_preset
@options.config
@_reference
@_images
def auto(**given: Any) -> None:
    """Find what is wrong with a picture, and mend it.

    It looks for impulses, dust and cracks, noise, JPEG blocks, blur, fading and flicker, and does
    nothing that it is not sure of. With no output it only says what it finds.

    \b
    Examples:
      imrestore auto photo.jpg -o mended.jpg
      imrestore auto scans/
      imrestore auto scan.tif --plan plan.yaml
    """
    _restore("auto", given)


@click.command()
@options.files
@click.option(
    "--detect", is_flag=True, default=None, help="Find dust, scratches, cracks and stains."
)
@click.option(
    "--sensitivity",
    type=click.FloatRange(0, min_open=True),
    metavar="X",
    help="Of --detect: over 1 finds fainter marks, under 1 only the plainest.  [default: 1]",
)
@click.option(
    "--mask",
    type=PATH_AS_TYPED,
    metavar="FILE|DIR",
    help="White marks the holes. In a folder, NAME_mask or NAME matches each input.",
)
@click.option("--region", multiple=True, metavar="X,Y,W,H", help="A rectangle to fill. Repeatable.")
@click.option("--invert-mask", is_flag=True, default=None, help="Black marks the holes instead.")
@click.option("--grow", type=click.IntRange(0), metavar="N", help="Widen the holes by N pixels.")
@click.option(
    "--missing",
    metavar="alpha|nan|nodata|VALUE|#RRGGBB",
    help="The holes are the pixels that are transparent, are not finite, or hold the file's "
    "nodata value or this one.",
)
@click.option(
    "--tolerance",
    type=click.FloatRange(0, 255),
    metavar="N",
    help="How far from the value of --missing still counts, on a 0-255 scale.  "
    "[default: its soft fringe]",
)
@options.side_output(
    "--mask-out", "Write the mask of all the holes, to correct and give back with --mask."
)
@_sequence
@_shared
def inpaint(**given: Any) -> None:
    """Fill dust, scratches, unwanted objects and other holes.

    Every pixel outside the holes is returned bit for bit.

    \b
    Examples:
      imrestore inpaint slides/ --detect -o mended/
      imrestore inpaint scratched.png --mask scratches.png -o mended.png
      imrestore inpaint scans/ --mask masks/ --grow 1 --set grain=true -o mended/
      imrestore inpaint heights.tif --missing nan -o filled.tif
    """
    _restore("inpaint", given)


@click.command()
@options.files
@options.amount("--strength", "X", "The share of the correction that is made.  [default: 1]")
@click.option("--negative", is_flag=True, default=None, help="Invert a colour or silver negative.")
@click.option("--neutral", metavar="X,Y,W,H", help="A patch that is known to be white or grey.")
@options.side_output(
    "--curves-out", "Write the curves as a YAML config, to give the rest of a roll with --config."
)
@_shared
def unfade(**given: Any) -> None:
    """Restore the colour and contrast of a faded print, slide or negative.

    A sepia or black-and-white print keeps its tone. Borders and mounts are not measured.

    \b
    Examples:
      imrestore unfade slides/ -o restored/
      imrestore unfade negative.tif --negative --neutral 40,10,8,8 -o positive.tif
    """
    _restore("unfade", given)


@click.command("denoise-impulse")
@options.files
@options.choice(
    "--noise", "auto salt-pepper random mixed", "The kind of impulses.  [default: auto]"
)
@options.side_output(
    "--noise-map",
    "Write the noise that was removed: signed in .npy, its magnitude in other formats.",
)
@_sequence
@_shared
def denoise_impulse(**given: Any) -> None:
    """Remove salt-and-pepper, hot pixels and other impulses.

    Their kind and density are estimated. Every other pixel is returned bit for bit.

    \b
    Examples:
      imrestore denoise-impulse speckled.png -o clean.png
      imrestore denoise-impulse speckled.png --solver idt --noise-map noise.png -o clean.png
    """
    _restore("denoise-impulse", given)


@click.command()
@options.files
@options.choice(
    "--noise",
    "auto white correlated jpeg poisson periodic",
    "The kind of noise; periodic is stripes, halftone and paper texture.  [default: auto]",
)
@click.option("--gain", type=float, metavar="X", help="What one photon adds, in the file's units.")
@click.option("--offset", type=float, metavar="X", help="The value of no light, in those units.")
@_sigma
@_strength
@_model("Your own network, as the solver.")
@_sequence
@_shared
def denoise(**given: Any) -> None:
    """Remove sensor noise, film grain and JPEG artefacts.

    The kind and strength of the noise are measured. An undamaged picture is left alone.

    \b
    Examples:
      imrestore denoise grainy.png -o clean.png
      imrestore denoise photos/ --strength 0.7 -o clean/
    """
    _restore("denoise", given)


@click.command()
@options.files
@click.option(
    "--kernel",
    metavar="KERNEL",
    help="The blur: gaussian:S, box:N, disk:R, motion:L,DEG, or an image or table of its "
    "weights.  [default: estimated]",
)
@options.side_output("--kernel-out", "Write the PSF, as an image, .npy or .csv.")
@_sigma
@_model_as_prior
@_shared
def deblur(**given: Any) -> None:
    """Undo camera shake, defocus or a known blur.

    With no --kernel the PSF is estimated, and a sharp picture is left alone.

    \b
    Examples:
      imrestore deblur shaken.jpg --kernel-out psf.png -o sharp.jpg
      imrestore deblur soft.png --kernel gaussian:1.6 -o sharp.png
    """
    _restore("deblur", given)


@click.command()
@options.files
@click.option("--factor", type=click.FloatRange(1), metavar="X", help="How many times wider.")
@click.option("--size", metavar="WxH", help="The result's size; Wx or xH keeps the proportions.")
@_strength
@_model("Your own network, as the solver. Its factor is then the default.")
@_shared
def upscale(**given: Any) -> None:
    """Enlarge an image, and remove its noise and JPEG blocks.

    The input is taken to be an antialiased bicubic reduction, unless a config says otherwise.

    \b
    Examples:
      imrestore upscale small.png --factor 2 -o large.png
      imrestore upscale thumbnail.jpg --size 1200x -o large.png
    """
    _restore("upscale", given)


@click.command()
@options.files
@click.option(
    "--base",
    type=lambda text: int(text) if text.isascii() and text.isdigit() else text,
    metavar="N|FILE",
    help="The shot to align to, and whose metadata is kept.  [default: 1]",
)
@_strength
@_shared
def merge(**given: Any) -> None:
    """Make one clean, sharp picture from many shots.

    The shots are files, a folder, or the pages of a stack or a video.

    \b
    Examples:
      imrestore merge burst/ --base 3 -o merged.png
    """
    _restore("merge", given)


@click.command()
@options.files
@options.amount("--strength", "X", "The share of the correction that is made.  [default: 1]")
@_shared
def deflicker(**given: Any) -> None:
    """Even out brightness and colour from frame to frame.

    Fades and cuts are kept.

    \b
    Examples:
      imrestore deflicker burst/ -o even/
    """
    _restore("deflicker", given)


@click.command("cs-recover")
@options.files
@_sigma
@_model_as_prior
@_method
@options.depth
@options.encoding
@options.batching
def cs_recover(**given: Any) -> None:
    """Recover an image from compressive measurements.

    An input is a file from cs-measure, or an instrument's readings or k-space (.npy, .csv, .mat,
    .cfl, .h5) with its operator in --config.

    \b
    Examples:
      imrestore cs-recover measured.npz -o recovered.png
      imrestore cs-recover readings.csv --config single-pixel.yaml -o recovered.tif
    """
    _restore("cs-recover", given)


@click.command()
@options.files
@click.option(
    "--coefficients",
    type=click.IntRange(0, 64),
    metavar="N",
    help="How many to keep in each 8x8 block.  [default: 18]",
)
@_shared
def approximate(**given: Any) -> None:
    """Keep only a few DCT coefficients of each block.

    \b
    Examples:
      imrestore approximate photo.png --coefficients 6 --reference photo.png -o sparse.png
    """
    _restore("approximate", given)


@click.command()
@options.files
@_method
@options.batching
def declick(**given: Any) -> None:
    """Remove clicks from WAV recordings.

    Every other sample is returned bit for bit. --reference adds the signal-to-noise ratio.

    \b
    Examples:
      imrestore declick record.wav -o clean.wav
    """
    _restore("declick", given)


@click.command()
@click.argument("config", metavar="FILE.yaml", type=PATH)
@options.files
@_preset
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="STEP.KEY=VALUE",
    help="A parameter of the step with that number, as in 2.sigma=5. Repeatable.",
)
@_sequence
@_reference
@_images
def run(**given: Any) -> None:
    """Apply a chain of steps, in floating point between them.

    FILE.yaml lists the steps. It may also give the input and the output. In a folder of plans,
    as `auto --plan` writes, each input has the one of its own name.

    \b
    Examples:
      imrestore run old-photo.yaml scans/ -o restored/
    """
    _restore("run", given)


def _restore(command: str, given: dict[str, Any]) -> None:
    from imrestore.cli.running import restore

    restore(command, given)
