"""Show each main kernel's share of one core's peak arithmetic rate.

    python -m benchmarks.kernels

The peak is that of the BLAS on a large float32 product. Only the operations that the formula
needs are counted, so moving patches about and sorting them count against the share.
"""

import time
from collections.abc import Callable

import numpy as np
from skimage import data
from threadpoolctl import threadpool_limits

from imrestore.core.threads import thread_budget
from imrestore.priors.patches import native
from imrestore.priors.patches.gaussian import cross_validate, predict, shrink
from imrestore.priors.patches.groups import Search, find_groups


def best_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(6):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> None:
    square = np.ones((1500, 1500), np.float32)
    peak = 2 * len(square) ** 3 / best_seconds(lambda: square @ square)
    image = data.camera()[..., None].astype(np.float32)
    known = np.random.default_rng(0).random(image.shape) < 0.3
    searches = Search(8, 56, 32, 5), Search(6, 40, 32, 5), Search(7, 48, 32, 5)
    filling, shrinking, testing = (find_groups([image], search) for search in searches)
    estimate, flags = native.scratch(2, *image.shape)
    estimate[...], flags[...], holes = image, known, np.flatnonzero(~known)
    seen, unit = 0.3 * 64, np.ones_like(image)
    # Operations for each group: its covariance, then its factorisations and products.
    kernels = {
        "block_matching": (filling, 3 * 64 * 32**2, lambda: find_groups([image], searches[0])),
        "conditional_mean": (
            filling,
            56 * 64**2 + 8 * (seen**3 / 3 + 3 * seen**2 + 2 * seen * 64),
            lambda: predict(filling, estimate, flags, holes, floor=20, leave_out=1),
        ),
        "wiener": (shrinking, 3 * 36 * 40**2 + 40**3, lambda: shrink(shrinking, image, 100.0)),
        "cross_validation": (
            testing,
            48 * 49**2 + 8 * (2 * 49**3 / 3 + 3 * 49**2),
            lambda: cross_validate(testing, image, image, unit, floor=20),
        ),
    }
    print(f"Peak: {peak / 1e9:.1f} GFLOP/s on one core\n")
    print("| kernel | microseconds per group | GFLOP/s | share of peak |")
    print("| --- | ---: | ---: | ---: |")
    for name, (groups, operations, work) in kernels.items():
        seconds = best_seconds(work) / sum(map(len, groups.strips))
        rate = operations / seconds
        print(f"| `{name}` | {seconds * 1e6:.1f} | {rate / 1e9:.1f} | {100 * rate / peak:.0f} % |")


if __name__ == "__main__":
    with threadpool_limits(1), thread_budget(1):
        main()
