import math
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from imrestore.core.threads import container_limits, single_threaded_blas


@pytest.mark.parametrize(
    ("membership", "files", "limits"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, (math.inf, math.inf)),
        ("0::/", {"cpu.max": "150000 100000", "memory.max": "1024"}, (1.5, 1024)),
        ("0::/pod/job", {"pod/cpu.max": "200 100", "pod/job/cpu.max": "400 100"}, (2, math.inf)),
        (
            "4:cpu,cpuacct:/docker/x\n5:memory:/docker/x",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "300",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
                "memory/memory.limit_in_bytes": "2048",
            },
            (3, 2048),
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "9"}, (math.inf,) * 2),
    ],
)
def test_both_versions_of_cgroups_are_read(tmp_path, membership, files, limits):
    for name, text in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert container_limits(tmp_path, tmp_path / "membership") == limits


def test_calls_that_overlap_give_back_the_callers_blas_threads():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    inside, leave = threading.Event(), threading.Event()

    def second_call():
        with single_threaded_blas():
            inside.set()
            leave.wait()

    with threadpool_limits(3, "blas"):
        before, second = threads(), threading.Thread(target=second_call)
        with single_threaded_blas():
            second.start()
            inside.wait()
        meanwhile = threads()
        leave.set()
        second.join()
        assert (meanwhile, threads()) == ({1}, before)
