import re
import subprocess
import sys
import tomllib
import zipfile

import numpy as np
import pytest
from command_probes import ROOT, load, register, results, save

from imrestore import commands


def documented(language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.S)[1]


@pytest.fixture
def installed(plugins, tmp_path):
    """Pack the manual's example as a wheel, and install it with pip."""
    project = tomllib.loads(documented("toml"))["project"]
    [(name, target)] = project["entry-points"]["imrestore.solvers"].items()
    module = target.partition(":")[0]
    wheel, info = tmp_path / f"{module}-1.0-py3-none-any.whl", f"{module}-1.0.dist-info"
    with zipfile.ZipFile(wheel, "w") as archive:
        for path, text in {
            f"{module}.py": documented("python"),
            f"{info}/METADATA": f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1.0\n",
            f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            f"{info}/entry_points.txt": f"[imrestore.solvers]\n{name} = {target}\n",
            f"{info}/RECORD": "",
        }.items():
            archive.writestr(path, text)
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*pip, "--target", tmp_path / "site", wheel], check=True, capture_output=True)
    plugins(tmp_path / "site")


@pytest.mark.usefixtures("installed")
def test_an_installed_plugin_is_a_solver_like_any_other(cli):
    image = np.full((12, 12), 1000, np.uint16)
    image[2, 2], image[6:9, 6:9] = 60_000, 60_000
    save("in.png", image)
    cli("denoise-impulse in.png --solver median --preset fast -o small.png")
    assert (load("small.png")[2, 2], load("small.png")[7, 7]) == (1000, 60_000)
    cli("denoise-impulse in.png --solver median -o large.png")
    assert (load("large.png") == 1000).all()
    [listed] = results(cli("solvers median --json"))
    assert (listed["command"], listed["parameters"]["size"]["default"]) == ("denoise-impulse", 5)
    assert "size: 5" in cli("solvers denoise-impulse.median").stdout
    run = cli("denoise-impulse in.png --solver median --set size=1 -o out.png", status=2)
    assert "at least 2" in run.stderr


def test_broken_plugins_warn_and_the_rest_work(cli, plugins, tmp_path):
    entries = {
        "denoise.absent": "no_such_module:SOLVER",
        "denoise.wrong": "os:getcwd",
        "denoise.tv": "os:getcwd",
        "nameless": "os:getcwd",
    }
    register(tmp_path / "site", entries)
    plugins(tmp_path / "site")
    run = cli("solvers denoise --json")
    assert [line.split()[3] for line in sorted(run.stderr.splitlines())] == sorted(entries)
    assert {"nonlocal", "tv"} <= {solver["name"] for solver in results(run)}
    save("in.png", np.zeros((4, 4), np.uint8))
    cli("denoise in.png --solver tv -o out.png")
    assert "probes" in cli("denoise in.png --solver absent -o out.png", status=2).stderr


def test_every_built_in_solver_loads_and_explains_its_parameters(cli):
    entries = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
    found = results(cli("solvers --json"))
    assert {f"{each['command']}.{each['name']}" for each in found} >= {
        *entries["imrestore.solvers"]
    }
    assert {each["command"]: each["name"] for each in found if each["default"]} == {
        name: row.solvers[0] for name, row in commands.every().items()
    }
    unexplained = [
        (solver["name"], key)
        for solver in found
        for key, parameter in solver["parameters"].items()
        if not parameter["description"]
    ]
    assert unexplained == []


def test_a_broken_library_costs_only_the_solver_that_needs_it():
    script = """
import sys
sys.modules["curvelets"] = None
import numpy as np, imrestore
image = np.full((32, 32), 90, np.uint8)
image[24:, :4] = 91
for solver in ("csim-dct", "csim-wavelet", "csim-curvelet"):
    try:
        print(imrestore.inpaint(image, np.eye(32) > 0, solver=solver)[5, 5])
    except imrestore.InputError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    dct, wavelet, curvelet = done.stdout.splitlines()
    assert dct == wavelet == "90"
    assert "curvelets cannot be imported" in curvelet
