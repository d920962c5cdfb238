"""``declick``: mend the clicks of a recording."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from imrestore.core.arrays import Floats
from imrestore.core.errors import InputError
from imrestore.core.progress import Progress
from imrestore.io.formats.wav import SUFFIXES, Audio, decode_wav, encode_wav, is_wav
from imrestore.operators.base import Identity
from imrestore.pipeline.solve import record_of, solve
from imrestore.pipeline.step import Command, Recipe, Step, StepReport
from imrestore.pipeline.task import Request, Result, Task
from imrestore.solvers.interface import Problem


class AudioTask(Task):
    """Reads and writes WAV files."""

    def accepts(self, path: Path) -> bool:
        return is_wav(path)

    def check_output(self, path: Path) -> None:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"{path}: audio is written as WAV; end the name in .wav")


@dataclass(frozen=True, kw_only=True)
class DeclickTask(AudioTask):
    """Mends the clicks of a WAV file, and leaves every other byte of it."""

    recipe: Recipe

    def config(self) -> dict[str, Any]:
        return self.recipe.config()

    def perform(self, request: Request, progress: Progress) -> Result:
        audio = decode_wav(request.source.data, request.source.name, self.limits)
        reference = request.sidecars[self.reference] if self.reference else None
        truth = reference and decode_wav(reference.data, reference.name, self.limits)
        if reference and truth and truth.samples.shape != audio.samples.shape:
            raise InputError(
                f"its length or channels are not those of the reference {reference.name}; "
                "give one that matches"
            )
        mended, report = declick_audio(audio, self.recipe.steps[0], progress)
        record = record_of(request.source.name, self.recipe.steps, [report])
        if reference and truth:
            before, after = (_snr(truth.signal(), each.signal()) for each in (audio, mended))
            record = replace(
                record,
                reference=reference.name,
                identical=after == math.inf,
                metrics={"snr": after},
                metrics_before={"snr": before},
            )
        return Result(record, encode_wav(mended))


def declick_audio(audio: Audio, step: Step, progress: Progress) -> tuple[Audio, StepReport]:
    """Return the audio with its clicks mended."""
    signal = audio.signal()
    problem = Problem(
        observed=signal,
        operator=Identity(signal.shape),
        bounded=audio.samples.dtype.kind != "f",
        sample_rate=audio.sample_rate,
        progress=progress,
    )
    mended, report = solve(step, problem)
    changed = np.count_nonzero(mended != signal) / signal.size
    return audio.mended(mended), report.adding(changed_share=changed)


def _snr(truth: Floats, signal: Floats) -> float:
    power, error = (np.square(each).sum(dtype=np.float64) for each in (truth, signal - truth))
    with np.errstate(divide="ignore"):
        return float(10 * np.log10(power / error)) if error else math.inf


COMMAND = Command(name="declick", solvers=("idt",), reads="audio", task=DeclickTask)
