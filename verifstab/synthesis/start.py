"""The first discount, at which K = 0 is stabilizing."""

import math

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.linalg.drift import safe_discount
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import evaluate
from verifstab.system import System
from verifstab.weights import Weights


def first_discount(system: System, target: float = 0.0, scale: Array | None = None) -> float:
    """A short number a little above Lemma 3.1's bound, or the target where that is above the bound already.

    The lemma holds in any units x = scale * z, and good ones make its bound far smaller.
    """
    A, *noise = (M if scale is None else M * (scale / scale[:, None]) for M in (system.A, *system.C))
    bound = safe_discount(A, noise, system.discrete)
    speed = 1.0 if system.discrete else float(np.abs(A).max()) or 1.0
    if bound < target - 1e-12 * speed:
        return target
    if not abs(bound) < 1e300:
        return math.inf
    alpha0 = bound + 0.05 * max(abs(bound), 0.01 * speed)
    return float(f"{alpha0:.3g}") if abs(bound) > 1e-3 * speed else alpha0


def require_stabilizing(system: System, alpha0: float) -> None:
    """Refuse a given alpha0 at which K = 0 is not stabilizing. Lemma 3.1's bound is enough, but not needed."""
    enough, zero = first_discount(system), np.zeros((system.m, system.n))
    if alpha0 < enough and evaluate(ModelSource(system), Weights.checked(system.n, system.m), zero, alpha0) is None:
        raise InputError(
            f"alpha0 = {alpha0:g} does not make K = 0 stabilizing; alpha0 = {enough:g} does, by Lemma 3.1. "
            "Leave alpha0 out to have it chosen for you"
        )
