"""Clicks go, and everything else stays."""

import numpy as np
import pytest
from scipy import signal

from imrestore.operators.base import Identity
from imrestore.solvers.interface import Problem
from imrestore.solvers.papers.idt import declick

RATE = 44100
TIME = np.arange(RATE // 2) / RATE
BEAT = TIME % 0.125
NOISE = np.random.default_rng(0).standard_normal(len(TIME))
CHORD = sum(0.2 * np.sin(2 * np.pi * pitch * TIME + pitch) for pitch in (220, 331, 554, 1760))
CLEAN = {
    "chord": CHORD,
    "chord and hiss": CHORD + 0.003 * NOISE,
    "plucked notes": 0.5 * np.exp(-12 * BEAT) * np.sin(2 * np.pi * 311 * BEAT),
    "white noise": 0.1 * NOISE,
    "snare": 0.3 * NOISE * np.exp(-60 * BEAT),
    "kick": 0.7 * np.cos(2 * np.pi * 60 * BEAT) * np.exp(-25 * BEAT),
    "sawtooth": 0.4 * signal.sawtooth(2 * np.pi * 82 * TIME),
    "silence": 0 * TIME,
}
CLICKS = {
    "one sample": np.ones(1),
    "square": np.ones(6),
    "soft": np.hanning(14),
    "ringing": np.exp(-np.arange(30) / 5) * np.cos(0.7 * np.arange(30)),
}


def solve(sound):
    sound = (np.round(sound * 32768) / 32768).astype(np.float32).reshape(len(sound), -1)
    problem = Problem(observed=sound, operator=Identity(sound.shape), sample_rate=RATE)
    return sound, declick.solve(problem, declick.DeclickParameters())


def scattered(click, length, count):
    rng = np.random.default_rng(1)
    pulses = np.zeros(length)
    pulses[rng.integers(50, length - 50, count)] = rng.uniform(0.1, 0.4, count)
    return np.convolve(pulses * rng.choice([-1, 1], length), click)[:length]


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_recording_is_left_alone(name):
    sound, solution = solve(CLEAN[name])
    np.testing.assert_array_equal(solution.image, sound)


@pytest.mark.parametrize("click", CLICKS)
@pytest.mark.parametrize("name", ["chord", "chord and hiss"])
def test_clicks_on_tones_fall_by_9_db_and_the_other_channel_is_untouched(name, click):
    clean, clicks = CLEAN[name], scattered(CLICKS[click], len(TIME), 12)
    sound, solution = solve(np.stack([clean + clicks, clean], axis=1))
    assert 10 * np.log10(np.sum(clicks**2) / np.sum((solution.image[:, 0] - clean) ** 2)) > 9
    np.testing.assert_array_equal(solution.image[:, 1], sound[:, 1])


def test_a_click_on_the_seam_of_two_stretches_goes():
    clean = 0.4 * np.sin(0.05 * np.arange(300_000))
    _, solution = solve(clean + 0.3 * (np.abs(np.arange(300_000) - 150_000) < 3))
    np.testing.assert_allclose(solution.image[:, 0], clean, atol=0.01)
    assert solution.estimates == {"clicks": 1}


@pytest.mark.parametrize("length", [1, 2, 33, 1024, 1025])
def test_any_length_is_taken(length):
    sound, solution = solve(CHORD[:length])
    np.testing.assert_array_equal(solution.image, sound)
