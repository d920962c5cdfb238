import doctest
import inspect
import subprocess
import sys

import numpy as np
import pytest
from command_probes import load, photo, save, stripe
from command_reference import commands

import imrestore
from imrestore.commands import every


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(imrestore, name).__doc__ for name in imrestore.__all__)
    assert not hasattr(imrestore, "inpiant")


@pytest.mark.parametrize("name", imrestore.__all__)
def test_the_examples_in_the_docstrings_run(name):
    value = getattr(imrestore, name)
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(value, name, globs={}):
        runner.run(example)
    assert runner.failures == 0
    assert runner.tries or not inspect.isfunction(value)


@pytest.mark.parametrize("command", every())
def test_each_option_of_a_command_is_a_flag_and_a_keyword(command):
    function = getattr(imrestore, command.replace("-", "_"))
    flags = {option.name for option in commands()[command].params}
    assert set(every()[command].options) <= flags & set(inspect.signature(function).parameters)


def test_a_function_gives_the_pixels_of_its_command(cli):
    save("in.png", photo())
    save("mask.png", stripe())
    cli("inpaint in.png --mask mask.png --preset fast -o out.png")
    image = photo()
    np.testing.assert_array_equal(
        imrestore.inpaint(image, stripe(), preset="fast"), load("out.png")
    )
    np.testing.assert_array_equal(image, photo())


def test_the_result_is_never_the_input(probe):
    image = photo()
    with pytest.warns(UserWarning, match="empty") as caught:
        result = imrestore.inpaint(image, np.zeros((24, 32)), solver="probe")
    assert not np.shares_memory(result, image)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("dtype", [">u2", bool, np.int8, np.float16])
def test_unusual_types_and_layouts_come_back_as_they_went(probe, dtype):
    image = np.asfortranarray(photo() % 100).astype(dtype)[::-1]
    result = imrestore.denoise(image, solver="probe")
    assert result.dtype == image.dtype
    np.testing.assert_array_equal(result, image)


def test_a_kernel_can_be_an_array(probe):
    imrestore.deblur(photo(), np.array([1, 2, 1]), solver="probe")
    np.testing.assert_allclose(probe[0].operator.kernel, [[0.25, 0.5, 0.25]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: imrestore.denoise(np.zeros(5)), "shape"),
        (lambda: imrestore.denoise("photo.png"), "integers or floats"),
        (lambda: imrestore.denoise(photo(), preset="quick"), "one of"),
        (lambda: imrestore.denoise(photo(), jobs=0), "jobs cannot be 0"),
        (lambda: imrestore.denoise(photo(), parameters={"sigam": 1}), "nearest is 'sigma'"),
        (lambda: imrestore.inpaint(photo(), stripe(8, 8)), "the mask is 8x8"),
        (lambda: imrestore.upscale(photo(), 0.5), "at least 1"),
        (lambda: imrestore.cs_recover(np.ones(9)), "their operator"),
        (lambda: imrestore.declick(np.zeros(9, np.int64), 8000), "int16"),
    ],
)
def test_bad_arguments_raise_input_error(call, message):
    with pytest.raises(imrestore.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", "numpy numba scipy msgspec"),
        ("inpaint --help", "numpy numba scipy msgspec"),
        ("inpaint in.png --missing 0 --solver probe -o o.png", "scipy yaml tqdm jinja2 dask"),
    ],
)
def test_start_up_imports_only_what_is_used(cli, probe, line, unwanted):
    save("in.png", photo() * ~stripe()[..., None])
    words = [sys.executable, "-X", "importtime", "-m", "imrestore", *line.split()]
    log = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    imported = {row.rpartition("|")[2].strip() for row in log.splitlines()}
    assert "click" in imported
    assert not imported & set(unwanted.split())


def test_a_sigma_in_the_wrong_unit_is_warned_of(probe):
    with pytest.warns(UserWarning, match="levels of 255.*`sigma_units`"):
        imrestore.denoise(photo() / 255, sigma=0.1, solver="probe")


@pytest.mark.parametrize(
    ("shape", "axis", "seen"),
    [
        ((3, 10, 12), 0, [(10, 12, 3)]),
        ((5, 10, 12), None, [(10, 12, 1)] * 5),
        ((2, 3, 10, 12), 1, [(10, 12, 3)] * 2),
        ((10, 12), -1, [(10, 12, 1)]),
    ],
)
def test_the_channel_axis_can_be_anywhere(probe, shape, axis, seen):
    image = np.random.default_rng(0).integers(0, 200, shape, np.uint8)
    result = imrestore.denoise(image, channel_axis=axis, solver="probe", parameters={"add": 1})
    np.testing.assert_array_equal(result, image + 1)
    assert [problem.observed.shape for problem in probe] == seen


def test_a_stack_that_is_taken_for_channels_is_warned_of(probe):
    with pytest.warns(UserWarning, match="64 channels; give `channel_axis`"):
        imrestore.denoise(np.zeros((12, 64, 64)), solver="probe")


def test_restore_runs_a_chain_and_says_what_it_found():
    steps = [{"command": "inpaint", "mask": stripe(), "grow": 1}, {"command": "denoise"}]
    done = imrestore.restore(photo(), {"steps": steps, "preset": "fast"})
    assert done.holes.sum() == 5 * 18 == round(done.estimates["hole_share"] * 24 * 32)
    assert done.estimates["sigma"] == done.steps[1].estimates["sigma"]
    assert len(done.steps[0].history) == done.steps[0].iterations
    assert done.config["steps"][0]["operator"]["grow"] == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: imrestore.inpaint(photo()),
        lambda: imrestore.inpaint(photo(), missing="alpha"),
        lambda: imrestore.inpaint(photo(), stripe(), grow=99),
        lambda: imrestore.upscale(photo()),
        lambda: imrestore.denoise(photo(), parameters={"what.ever": 1}),
    ],
)
def test_errors_name_keywords_and_no_flags(call):
    with pytest.raises(imrestore.InputError) as caught:
        call()
    assert "--" not in str(caught.value)


def test_the_error_for_a_group_size_gives_the_whole_rule():
    with pytest.raises(imrestore.InputError, match="a multiple of 8, at least 16"):
        imrestore.inpaint(photo(), stripe(), parameters={"group_size": 20})
