"""The first discount, at which K = 0 is stabilizing."""

import math

import numpy as np

from verifstab.errors import InputError
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import evaluate
from verifstab.weights import Weights


def first_discount(source: ModelSource, target: float = 0.0) -> float:
    """A short number a little above Lemma 3.1's bound, or the target where that is above the bound already."""
    bound = source.safe_discount()
    speed = 1.0 if source.discrete else float(np.abs(source.A).max()) or 1.0
    if bound < target - 1e-12 * speed:
        return target
    if not abs(bound) < 1e300:
        return math.inf
    alpha0 = bound + 0.05 * max(abs(bound), 0.01 * speed)
    return float(f"{alpha0:.3g}") if abs(bound) > 1e-3 * speed else alpha0


def require_stabilizing(source: ModelSource, alpha0: float, suggestion: float) -> None:
    """Refuse a given alpha0 at which K = 0 is not stabilizing. Lemma 3.1's bound is not needed, only enough."""
    n, m = source.B.shape
    if alpha0 < suggestion and evaluate(source, Weights.checked(n, m), np.zeros((m, n)), alpha0) is None:
        raise InputError(
            f"alpha0 = {alpha0:g} does not make K = 0 stabilizing; alpha0 = {suggestion:g} does, by Lemma 3.1. "
            "Leave alpha0 out to have it chosen for you"
        )
