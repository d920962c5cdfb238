"""How to choose CSIM's k2 / k1, by section II-B of Javaheri et al.

A higher ratio makes CSIM mind noise more than a change of brightness. Two theorems cap it, for a
dictionary with an atom to a column. For common dictionaries they give nothing usable, and the
result says why.
"""

import math
from typing import NamedTuple

import numpy as np

from imrestore.core.arrays import Floats

ROUNDING = 1e-9  # a slope below it is zero but for rounding


class Bound(NamedTuple):
    """The largest k2 / k1 that a theorem allows, or None; and the reason."""

    ratio: float | None
    reason: str


def sensitivity_ratio(k1: float, k2: float, length: int) -> float:
    """Return the mean CSIM of random signs over that of a constant error of the same size."""
    return k2 / k1 + 1 / length


def condition_bound(atoms: Floats, largest_condition: float = 4.0) -> Bound:
    """Theorem 2: the ratio up to which the least-squares solution stays well conditioned."""
    length, count = atoms.shape
    if np.linalg.matrix_rank(atoms) < count:
        return Bound(None, "the atoms are dependent, and the theorem needs full column rank")
    singular = np.linalg.svd(atoms, compute_uv=False)
    condition = singular[0] / singular[-1]
    constant_share = np.square(atoms.sum(axis=0)).sum() / (length * singular[0] ** 2)
    slope = condition * length / (length - 1) * (condition**-2 - constant_share)
    if slope <= ROUNDING:
        return Bound(None, "its estimate of the condition number does not grow with the ratio")
    ratio = float((largest_condition - condition * constant_share) / slope)
    if ratio <= 1:
        return Bound(None, f"no ratio above 1 keeps the condition within {largest_condition:g}")
    return Bound(ratio, "set by the condition number")


def isometry_bound(atoms: Floats, sparsity: int, isometry: float = 0.4) -> Bound:
    """Theorem 3: the ratio up to which `sparsity` atoms keep the restricted `isometry` constant.

    C2 is taken from the paper's equation 56; the one printed in the theorem does not follow.
    """
    length, others = len(atoms), 2 * sparsity - 1
    if not (2 < 2 * sparsity <= min(atoms.shape) and 0 < isometry < math.sqrt(2) - 1):
        return Bound(None, "the sparsity or the isometry constant is outside the theorem's range")
    unit = atoms / np.linalg.norm(atoms, axis=0)
    coherence = float(np.abs(unit.T @ unit - np.eye(unit.shape[1])).max())
    if others * coherence >= isometry:
        return Bound(None, f"the coherence, {coherence:.2f}, is too high for that sparsity")
    first = others * (length - 1) * (length - 1 + coherence) / length**2
    second = others * (length - 1 + coherence * (length + 1)) / length
    ratio = first / (second - isometry)
    if ratio <= 1:
        return Bound(None, "the atoms are too short for any ratio above 1")
    return Bound(ratio, "set by the restricted isometry")


def largest_ratio(atoms: Floats, sparsity: int) -> Bound:
    """Corollary 1: the lower of the two bounds, if both theorems give one."""
    bounds = {"Theorem 2": condition_bound(atoms), "Theorem 3": isometry_bound(atoms, sparsity)}
    failures = [f"{name}: {bound.reason}" for name, bound in bounds.items() if bound.ratio is None]
    return Bound(None, "; ".join(failures)) if failures else min(bounds.values())
