"""A real scheduler and two workers, all on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from importlib.metadata import PackageNotFoundError
from operator import attrgetter
from pathlib import Path

import clips
import numpy as np
import pytest
import tifffile
from command_probes import WAITS, photo, save, start, stripe, tree, wait_until
from onnx_files import smoother

from imrestore import InputError
from imrestore.batch import cluster, memory
from imrestore.commands.cs_measure import MeasureTask, Sampling
from imrestore.core import pages
from imrestore.pipeline.task import Contents, Request

distributed = pytest.importorskip("distributed")
LOOPBACK = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"


@pytest.fixture
def running(probe, tmp_path_factory):
    """Start the cluster in a folder of its own, where the inputs' paths mean nothing."""
    folder = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:

        def launch(line):
            words = [sys.executable, "-m", "dask", *line.split(), *LOOPBACK.split()]
            process = subprocess.Popen(words, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = launch("scheduler --port 0 --scheduler-file scheduler.json")
        for _ in range(2):
            launch("worker --scheduler-file scheduler.json --nthreads 1 --no-nanny")
        file = str(folder / "scheduler.json")
        wait_until(Path(file).exists)
        with distributed.Client(scheduler_file=file, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, scheduler


def test_a_cluster_gives_the_local_bytes_though_a_worker_is_killed(
    cli, running, tmp_path, monkeypatch
):
    address, scheduler = running
    for number in range(6):
        save(f"in/{number}.png", photo(24 + number, 32))
        save(f"masks/{number}.png", stripe(24 + number, 32))
    save("in/2.png", np.full((26, 32), WAITS, np.uint8))
    gate = tmp_path / "gate"
    Path("c.yaml").write_text(
        f"steps:\n- {{command: denoise, solver: {{name: probe, gate: '{gate}'}}}}\n"
        "- {command: inpaint, mask: masks, solver: fista, preset: fast}"
    )
    cli("run c.yaml in -o local")
    gate.touch()
    with start(f"run c.yaml in -o remote --reference in --scheduler {address}") as run:
        wait_until(lambda: list(Path().glob("waiting-*")) or run.poll() is not None)
        [marker] = Path().glob("waiting-*")
        os.kill(int(marker.name.split("-")[1]), signal.SIGKILL)
        gate.unlink()
        output, errors = run.communicate()
    assert (run.returncode, errors) == (0, "")
    assert output.count("PSNR") == 6
    assert tree("remote") == tree("local")

    tifffile.imwrite("large.tif", np.tile(photo(32, 32), (8, 8)), tile=(64, 64))
    with monkeypatch.context() as patch:
        patch.setattr(memory, "LARGEST_HELD", 1000)
        patch.setattr(pages, "REGION", 64)
        cli("denoise large.tif --solver probe -o here.tif")
        done = cli(f"denoise large.tif --solver probe -o there.tif --scheduler {address} --json")
    assert Path("there.tif").read_bytes() == Path("here.tif").read_bytes()
    assert json.loads(done.stdout)["results"][0]["estimates"]["process"] != os.getpid()

    # With the one worker that is left, only two requests may have been read and not answered.
    taken, data = [], Path("in/0.png").read_bytes()
    requests = (taken.append(n) or (n, Request(Contents("a", data))) for n in range(7))
    results = cluster.on_cluster(MeasureTask(sampling=Sampling()), requests, address)
    assert max(len(taken) - answered for answered, _ in enumerate(results)) == 2
    assert len(taken) == 7

    gate.touch()
    marker.unlink()
    with start(f"run c.yaml in -o lost --report lost.csv --scheduler {address}") as run:
        wait_until(lambda: list(Path().glob("waiting-*")) or run.poll() is not None)
        scheduler.kill()
        line = run.communicate()[1]
    assert line.count("\n") == 1, line
    assert run.returncode == 2
    assert "the scheduler was lost" in line
    assert len(Path("lost.csv").read_text().splitlines()) == 7


@pytest.mark.parametrize("moment", ["Client.run_on_scheduler", "Client.submit", "Future.result"])
def test_no_file_is_blamed_for_a_lost_scheduler(cli, running, monkeypatch, moment):
    address, scheduler = running
    method = attrgetter(moment)(distributed)

    def after_the_loss(*arguments, **options):
        scheduler.kill()
        scheduler.wait()
        return method(*arguments, **options)

    monkeypatch.setattr(f"distributed.{moment}", after_the_loss)
    for name in "ab":
        save(f"in/{name}.png", photo())
    run = cli(f"denoise in --solver probe -o out --scheduler {address}", status=2)
    [line] = run.stderr.splitlines()
    assert line.startswith(f"error: {address}: the scheduler was lost")


def test_a_call_that_fails_on_a_sound_cluster_is_blamed(running):
    with pytest.raises(InputError, match=r"the cluster failed it \(ZeroDivisionError"):
        list(cluster.in_order(running[0], divmod, [(1, 0)]))


@pytest.mark.parametrize("listens", [False, True], ids=["refusing", "silent"])
def test_an_unreachable_scheduler_is_one_line(cli, probe, monkeypatch, listens):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    save("in.png", photo())
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        if listens:
            closed.listen()
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        run = cli(f"denoise in.png --solver probe -o out.png --scheduler {address}", status=2)
    [line] = run.stderr.splitlines()
    assert f"{address}: no Dask scheduler answers" in line
    assert not Path("out.png").exists()


def test_a_worker_without_imrestore_is_named():
    class Client:
        def nthreads(self):
            return {"tcp://good": 1, "tcp://bare": 1}

        def run(self, function, package, workers, on_error):
            answers = {"tcp://good": function(package), "tcp://bare": PackageNotFoundError(package)}
            return {worker: answers[worker] for worker in workers}

    with pytest.raises(InputError, match="the worker tcp://bare has no imrestore"):
        cluster._slots(Client(), "tcp://scheduler", set())


def test_a_scheduler_without_imrestore_is_named():
    class Client:
        def run_on_scheduler(self, function, package):
            raise PackageNotFoundError(package)

    with pytest.raises(InputError, match="tcp://bare: the scheduler has no imrestore"):
        cluster._check_scheduler(Client(), "tcp://bare")


def test_a_model_goes_to_workers_that_cannot_see_its_file(cli, running):
    save("in.png", photo())
    smoother("m.onnx", apart=True)
    cli(f"denoise in.png --model m.onnx --scheduler {running[0]} -o far.png")
    cli("denoise in.png --model m.onnx -o near.png")
    assert Path("far.png").read_bytes() == Path("near.png").read_bytes()


def test_stretches_of_a_video_give_the_local_bytes(cli, running):
    clips.write("in.mkv", clips.noisy(clips.pan(30, (0, 1), (32, 40))), "ffv1")
    Path("c.yaml").write_text("steps: [deflicker, {command: inpaint, region: '4,4,3,3'}, denoise]")
    cli("run c.yaml in.mkv -o here.mkv --preset fast")
    cli(f"run c.yaml in.mkv -o there.mkv --preset fast --scheduler {running[0]}")
    assert Path("there.mkv").read_bytes() == Path("here.mkv").read_bytes()
