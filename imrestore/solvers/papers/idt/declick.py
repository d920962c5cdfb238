"""Algorithm 2 of Sadrizadeh et al. for audio, in overlapping frames.

In each frame it seeks the fewest DCT coefficients that agree with the recording, with noise allowed
only where a click is suspected. Every other sample is returned as it was.

The paper takes the audio as one signal. Frames allow any length, and looking for the clicks first
leaves clean audio alone.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta
from scipy import fft

from imrestore.core.arrays import Floats
from imrestore.core.tiling import tiles
from imrestore.operators.dct import Dct
from imrestore.priors.shrinkage import exponential
from imrestore.solvers.interface import Parameters, Problem, Solution, Solver
from imrestore.solvers.papers.idt.clicks import ClickCandidates, framed, overlap_added, taper
from imrestore.solvers.papers.idt.separation import separate_in_turn

# The threshold of a frame's coefficients, as a share of the largest. A wider range follows fainter
# tones, and needs more iterations.
FIRST_SHARE, LAST_SHARE = 0.3, 1e-4
_STRETCH = 2**18  # samples at a time: bounds the memory; less repeats more margin
_DEFAULT_RATE = 44100


class DeclickParameters(Parameters, frozen=True, kw_only=True):
    iterations: Annotated[int, Meta(ge=1, le=10_000, description="Thresholding iterations")] = 60
    passes: Annotated[
        int, Meta(ge=1, le=10, description="Detection passes; a later one finds masked clicks")
    ] = 2
    prominence: Annotated[
        float,
        Meta(ge=1.5, le=1000, description="Detection threshold, as a multiple of nearby peaks"),
    ] = 3.0
    longest: Annotated[
        float, Meta(ge=0.1, le=20, description="The longest click, in milliseconds")
    ] = 4.0
    frame: Annotated[
        float, Meta(ge=5, le=500, description="The length of a frame, in milliseconds")
    ] = 46.0


def solve(problem: Problem, parameters: DeclickParameters) -> Solution:
    rate = problem.sample_rate or _DEFAULT_RATE
    hop = fft.next_fast_len(max(round(parameters.frame * rate / 2000), 64), real=True)
    longest = max(round(parameters.longest * rate / 1000), 64)
    audio, clicks = problem.observed.copy(), 0
    # Each stretch is one channel wide.
    stretches = [
        (tile.core[0], tile.window[0], channel)
        for tile in tiles((len(audio), 1), _STRETCH, margin=max(4 * hop, rate // 10))
        for channel in range(audio.shape[1])
    ]
    for done, (core, window, channel) in enumerate(stretches, start=1):
        samples = repaired = np.ascontiguousarray(problem.observed[window, channel])
        for _ in range(parameters.passes):
            candidates = ClickCandidates(samples, repaired, rate, parameters.prominence, longest)
            if not candidates.runs:
                break
            repaired = _repair(samples, candidates.runs, hop, parameters.iterations)
            for run in candidates.confirmed(repaired):
                if core.start <= window.start + run.start < core.stop:
                    is_new = np.array_equal(audio[window, channel][run], samples[run])
                    clicks += is_new
                    audio[window, channel][run] = repaired[run]
        problem.progress(done / len(stretches))
    return Solution(
        image=audio,
        iterations=parameters.iterations if clicks else 0,
        stopped="schedule finished",
        estimates={"clicks": clicks},
    )


def _repair(samples: Floats, runs: list[slice], hop: int, iterations: int) -> Floats:
    """Return `samples` less the noise in `runs`, from half-overlapping frames that hold any."""
    candidate = np.zeros(len(samples), bool)
    for run in runs:
        candidate[run] = True
    guess = samples.copy()
    guess[candidate] = np.interp(
        np.flatnonzero(candidate), np.flatnonzero(~candidate), samples[~candidate]
    )

    marks, window = framed(candidate, hop), taper(hop)
    touched = marks.any(axis=1)
    observed, start = ((framed(values, hop)[touched] * window).T for values in (samples, guess))
    only_candidates = np.where(marks[touched].T, np.float32(0), np.float32(np.inf))
    largest = np.abs(Dct(start.shape).forward(start)).max(axis=0)
    thresholds = (share * largest for share in exponential(FIRST_SHARE, LAST_SHARE, iterations))
    found, _ = separate_in_turn(observed, start, thresholds, lambda *_: only_candidates)

    noise = np.zeros(marks.shape, np.float32)
    noise[touched] = found.T * window
    return samples - overlap_added(noise, len(samples))


SOLVER = Solver(
    summary="Double thresholding in overlapping frames, at clicks found by linear prediction",
    parameters=DeclickParameters,
    solve=solve,
    presets={"fast": {"iterations": 25, "passes": 1}, "best": {"iterations": 150, "passes": 3}},
)
