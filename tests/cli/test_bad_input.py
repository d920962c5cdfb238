"""Bad input gets one line and status 2 before any solver runs, and changes no file."""

from pathlib import Path

import pytest
from command_probes import photo, save, stripe, tree

TEXTS = {
    "text.png": "not an image",
    "typo.yaml": "solver: {name: probe, sigam: 3}",
    "top.yaml": "solvr: probe",
    "other.yaml": "command: deblur",
    "kind.yaml": "operator: {kind: blurr}",
    "order.yaml": "operator: [{kind: mask, missing: 0}, {kind: blur, kernel: 'box:3'}]",
    "blur.yaml": "operator: {kind: blur, kernel: 'box:3'}",
    "list.yaml": "solver: [probe]",
    "late.yaml": "steps: [{command: denoise, solver: probe}, {command: inpaint, solver: probe, "
    "mask: small.png}]",
    "step.yaml": "steps: [{command: denoize}]",
    "empty/notes.txt": "",
}
CASES = {
    "denoise absent.png -o out.png": "absent.png: no such file",
    "denoise text.png -o out.png": "text.png: damaged",
    "denoise empty -o out": "holds no file",
    "denoise -o out.png": "no input",
    "denoise in.png": "no output",
    "denoise in.png -o out.xyz": "not an image format",
    "denoise in.png -o out/ --format xyz": "not an image format",
    "denoise in.png -o in.png": "add --in-place",
    "denoise in.png -o .": "add --in-place",
    "denoise in.png -o link.png": "would be overwritten",
    "denoise in.png -o in.png/out.png": "cannot be written",
    f"denoise in.png -o {'x' * 300}.png": "cannot be written",
    "denoise in.png small.png -o out.png": "need a folder",
    "denoise in.png sub/in.png -o out": "both in.png and sub/in.png",
    "denoise stack.tif -o out.jpg": "cannot hold 2 pages",
    "denoise in.png -o - --json": "standard output",
    "denoise in.png -o out.png --backup": "--in-place",
    "denoise in.png -o out.png --report out.pdf": "unknown kind of report",
    "denoise in.png -o out.png --reference absent.png": "absent.png: no such file",
    "denoise in.png -o out.png --reference small.png": "would not match the reference",
    "denoise in.png -o sub/in.png --reference sub --in-place": "would be overwritten",
    "denoise in.png -o out.png --limit pixels=100": "past the limit",
    "denoise in.png -o out.png --sigma -1": "--sigma",
    "denoise in.png -o out.png --sigma nan": "sigma cannot be nan",
    "denoise in.png -o out.png --sigam 3": "--sigma",
    "denoise in.png -o out.png --jobs 0": "--jobs",
    "denoise in.png -o out.png --solver ssimtv": "nearest is 'ssim-tv'",
    "denoise in.png -o out.png --set ad=1": "nearest is 'add'",
    "denoise in.png -o out.png --set add": "KEY=VALUE",
    "denoise in.png -o out.png --set add=much": "add cannot be 'much'; give a number",
    "denoise in.png -o out.png --solver tv --set iterations=0": "a whole number at least 1",
    "denoise in.png -o out.png --config typo.yaml": "typo.yaml: solver probe: unknown key 'sigam'",
    "denoise in.png -o out.png --config top.yaml": "nearest is 'solver'",
    "denoise in.png -o out.png --config other.yaml": "is for deblur",
    "denoise in.png -o out.png --config blur.yaml": "denoise cannot undo blur",
    "denoise in.png -o out.png --config list.yaml": "solver cannot be",
    "denoise in.png -o out.png --config late.yaml": "imrestore run",
    "deblur in.png -o out.png --set operator.factor=2": "only a lone blur can be estimated",
    "upscale in.png -o out.png --size 16x": "no enlargement",
    "upscale in.png -o out.png --size large": "1920x1080",
    "upscale in.png -o out.png --size 64x48 --factor 2": "--factor and --size",
    "inpaint in.png -o out.png --missing nodata": "names no nodata value",
    "inpaint in.png -o out.png --mask mask.png --sensitivity 2": "--detect",
    "deblur in.png -o out.png --kernel gaussian:0": "impossible size",
    "deblur in.png -o out.png --kernel gausian:2": "no such kernel or file",
    "deblur in.png -o mask.png --kernel mask.png": "would be overwritten",
    "deblur in.png -o out.png --config kind.yaml": "nearest is 'blur'",
    "deblur in.png -o out.png --config order.yaml": "nothing can follow mask",
    "upscale in.png -o out.png": "--factor",
    "upscale in.png -o out.png --factor 9 --limit pixels=5000": "past the limit",
    "upscale in.png -o out.png --factor 2 --set operator.reduction=cubic": "one of bicubic",
    "inpaint in.png -o out.png": "--detect, --mask, --region or --missing",
    "inpaint in.png -o out.png --mask small.png": "the mask is 8x8 and the image 32x24",
    "inpaint in.png -o mask.png --mask mask.png": "would be overwritten",
    "inpaint in.png -o out.png --missing red": "missing cannot be 'red'",
    "inpaint in.png -o out.png --missing alpha": "no alpha channel",
    "inpaint in.png -o out.png --mask mask.png --grow 99": "every pixel is a hole",
    "denoise-impulse in.png -o out.png --noise-map out.png": "would be written for both",
    "cs-recover in.png -o out.png": "not made by cs-measure",
    "cs-measure in.png -o out.png": ".npz",
    "cs-measure in.png -o out.npz --rate 0": "--rate",
    "declick in.png -o out.wav": "not a WAV file",
    "degrade in.png -o out.png": "no damage",
    "run late.yaml in.png -o out.png": "the mask is 8x8",
    "run step.yaml in.png -o out.png": "step 1: unknown command 'denoize'",
    "run late.yaml in.png -o out.png --set add=1": "names no step",
    "solvers tsp": "nearest is 'tssp'",
    "inpiant": "nearest is 'inpaint'",
}
PROBED = ("denoise", "deblur", "upscale", "inpaint", "denoise-impulse", "cs-recover")


@pytest.mark.parametrize("line", CASES, ids=lambda line: line[:70])
def test_bad_input_gets_one_line_before_the_work(cli, probe, tmp_path, line):
    for name, image in {"in": photo(), "sub/in": photo(), "small": stripe(8, 8)}.items():
        save(f"{name}.png", image)
    save("mask.png", stripe())
    save("stack.tif", photo(), photo())
    Path("link.png").symlink_to("in.png")
    for name, text in TEXTS.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    before = tree(tmp_path)
    command, _, rest = line.partition(" ")
    run = cli(f"{command} {'--solver probe' * (command in PROBED)} {rest}", status=2)
    [message] = run.stderr.splitlines()
    assert CASES[line] in message
    assert not run.stdout
    assert not probe
    assert tree(tmp_path) == before


def test_a_solver_that_returns_infinities_writes_nothing(cli, probe):
    save("in.png", photo())
    with pytest.warns(RuntimeWarning, match="overflow"):
        run = cli("denoise in.png --solver probe --set add=1e300 -o out.png", status=2)
    assert "not finite" in run.stderr
    assert not Path("out.png").exists()
