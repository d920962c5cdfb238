import pickle
from pathlib import Path

import numpy as np
import pytest
from command_probes import load, photo, results, save
from onnx_files import BINOMIAL, node, repeater, smoother, write
from scipy import ndimage

import imrestore
from imrestore.config.recipe import make_recipe

INSIDE = np.s_[1:-1, 1:-1]


def noise(*shape):
    return np.random.default_rng(0).integers(20, 236, shape, np.uint8)


def smoothed(image):
    return ndimage.convolve(image * 1.0, BINOMIAL.reshape(3, 3, *[1] * (image.ndim - 2)))


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"channels": 1},
        {"apart": True},
        {"layout": "nhwc"},
        {"size": (24, 40)},
        {"size": (32, 32), "layout": "nhwc", "channels": 1},
        {"output": "noise"},
        {"output": "change"},
        {"ends": (0, 255)},
        {"ends": (0, 4000), "range": "[0, 4000]"},
    ],
    ids=str,
)
@pytest.mark.parametrize("shape", [(45, 430, 3), (7, 5)])
def test_every_kind_of_network_gives_its_own_result_with_no_seams(tmp_path, kind, shape):
    image = noise(*shape)
    done = imrestore.denoise(image, model=Path(smoother(tmp_path / "m.onnx", **kind)))
    assert abs(done - smoothed(image))[INSIDE].max() <= 0.501


@pytest.mark.parametrize("where", ["channel", (), (1,), ("n", 1, "h", "w")], ids=str)
def test_the_noise_level_reaches_the_network(tmp_path, where):
    if where == "channel":
        parts = [node("Conv", "x w", "y")], {"x": (1, 2, "h", "w")}, {"w": np.ones((1, 2, 1, 1))}
    else:
        parts = [node("Add", "x s", "y")], {"x": (1, 1, "h", "w"), "s": where}, {}
    model = {"file": write(tmp_path / "m.onnx", *parts), "range": [0, 1], "output": "image"}
    assert (imrestore.denoise(noise(9, 9), sigma=7, model=model) == noise(9, 9) + 7).all()


def test_a_batch_keeps_depth_and_alpha_and_its_report_repeats_it(cli):
    image = noise(20, 30, 4).astype(np.uint16) * 257
    Path("in").mkdir()
    for name in "ab":
        save(f"in/{name}.png", image)
    smoother("m.onnx", output="noise")
    first, _ = results(cli("denoise in --model m.onnx --jobs 2 -o out/ --json --report r.json"))
    assert (first["solver"], first["parameters"]["model"]["output"]) == ("model", "noise")
    done = load("out/b.png")
    assert (done[..., 3] == image[..., 3]).all()
    assert abs(done - smoothed(image))[INSIDE][..., :3].max() < 0.6
    cli("denoise in/a.png --config r.json -o again.png")
    assert (load("again.png") == done).all()
    cli("denoise in/a.png --config r.json --set model.output=change -o sharp.png")
    assert load("sharp.png").std() > image.std()
    assert (
        results(cli("denoise in/a.png --config r.json --solver tv --json -o tv.png"))[0]["solver"]
        == "tv"
    )


def test_a_step_carries_its_model_to_a_machine_without_the_file(tmp_path):
    sent = pickle.dumps(make_recipe("denoise", {"model": smoother(tmp_path / "m.onnx")}).steps[0])
    (tmp_path / "m.onnx").unlink()
    step, image = pickle.loads(sent), noise(9, 9, 3).astype(np.float32)
    problem = imrestore.Problem(observed=image, operator=imrestore.operators.Identity(image.shape))
    done = step.implementation().solve(problem, step.parameters).image
    assert np.allclose(done[INSIDE], smoothed(image)[INSIDE], atol=1e-3)


def test_an_upscaler_has_its_own_factor_and_reaches_any_other(tmp_path):
    model, image = repeater(tmp_path / "m.onnx"), noise(10, 14, 3)
    assert (imrestore.upscale(image, model=model) == image.repeat(2, 0).repeat(2, 1)).all()
    assert (imrestore.upscale(image, 4, model=model) == image.repeat(4, 0).repeat(4, 1)).all()
    assert imrestore.upscale(image, 1.5, model=model).shape == (15, 21, 3)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("denoise --model none.onnx", "none.onnx"),
        ("denoise --model in.png", "cannot be loaded"),
        ("denoise --model twice.onnx", "enlarges 2 times"),
        ("deblur --model twice.onnx", "enlarges 2 times"),
        ("upscale --model same.onnx", "does not enlarge"),
        ("upscale --model twice.onnx --set model.scale=3", "not 3"),
        ("denoise --model labels.onnx", "no image"),
        ("denoise --model bands.onnx", "grey or RGB"),
        ("denoise --model negative.onnx --set model.output=image", "test picture"),
        ("denoise --model same.onnx --solver tv", "keep one"),
        ("denoise --model same.onnx --set model.range=[1,0]", "black and of white"),
        ("denoise --set model.layout=nhwc", "file is missing"),
        ("denoise --model same.png -o same.png", "same.png"),
    ],
)
def test_a_wrong_model_is_refused_and_nothing_is_written(cli, line, words):
    save("in.png", photo())
    repeater("twice.onnx")
    smoother("same.onnx")
    original = Path(smoother("same.png")).read_bytes()
    smoother("bands.onnx", channels=7)
    write("labels.onnx", [node("Flatten", "x", "y")], {"x": (1, 3, 8, 8)}, {})
    write("negative.onnx", [node("Neg", "x", "y")], {"x": (1, 3, 8, 8)}, {})
    run = cli(f"{line} in.png" + " -o out.png" * ("-o" not in line), status=2)
    assert words in run.stderr
    assert not Path("out.png").exists()
    assert Path("same.png").read_bytes() == original


def test_a_function_or_a_network_is_the_prior(tmp_path):
    rows, columns = np.indices((48, 48))
    clean = np.uint8(128 + 90 * np.sin(rows / 3) * np.cos(columns / 4))
    sigmas = []

    def prior(image, sigma):
        sigmas.append(sigma)
        return ndimage.gaussian_filter(image[..., 0], 0.7)

    soft, measured = ndimage.gaussian_filter(clean, 2.5), imrestore.cs_measure(clean, 0.4)
    for own in ({"prior": prior}, {"model": smoother(tmp_path / "m.onnx", ends=(-1, 1))}):
        sharp = imrestore.deblur(soft, "gaussian:2.5", sigma=1, **own)
        assert imrestore.psnr(clean, sharp) > imrestore.psnr(clean, soft) + 2
        assert imrestore.psnr(clean, imrestore.cs_recover(measured, **own)) > 24
    assert sigmas[0] > sigmas[-1] > 0
    with pytest.raises(imrestore.InputError, match="turned the shape"):
        imrestore.cs_recover(measured, prior=lambda image, sigma: image[1:])


def test_a_solver_object_sees_the_raw_counts():
    class Settings(imrestore.Parameters, frozen=True, kw_only=True):
        add: float = 0

    seen, counts = [], noise(8, 8).astype(np.uint16) + 1000

    def solve(problem, parameters):
        seen.append(problem.raw)
        return imrestore.Solution(image=problem.units.apply(problem.raw + parameters.add))

    solver = imrestore.Solver(summary="", parameters=Settings, solve=solve)
    assert (imrestore.denoise(counts, solver=solver, parameters={"add": 3}) == counts + 3).all()
    assert (seen[0].dtype, seen[0].flags.writeable) == (np.uint16, False)
    assert (seen[0][..., 0] == counts).all()
