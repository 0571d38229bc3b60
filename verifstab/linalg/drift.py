"""The left-hand side of Lemma 2.1, and the link between a discount and a rate."""

import math
from collections.abc import Sequence

import numpy as np

from verifstab.arrays import Array


def discounted_drift(A: Array, noise: Sequence[Array], discrete: bool, alpha: float, P: Array) -> Array:
    """L_alpha(P) of a closed loop, for a symmetric P."""
    spread = sum(C.T @ P @ C for C in noise)
    if discrete:
        return math.exp(-2 * alpha) * (A.T @ P @ A + spread) - P
    half = P @ A
    return half + half.T + spread - 2 * alpha * P


def discount_of(growth: float, discrete: bool) -> float:
    """The discount at which L_alpha(P) is a positive multiple of L(P) - growth P."""
    return math.log1p(growth) / 2 if discrete else growth / 2


def growth_of(alpha: float, discrete: bool) -> float:
    return math.expm1(min(2 * alpha, 700)) if discrete else 2 * alpha


def safe_discount(A: Array, noise: Sequence[Array], discrete: bool) -> float:
    """Lemma 3.1's bound: above this discount, P = I shows that the loop is stable."""
    if not all(np.isfinite(M).all() for M in (A, *noise)):
        return math.inf
    spread = sum(_squared_norm(C) for C in noise)
    if discrete:
        total = _squared_norm(A) + spread
        return math.log(total) / 2 if total > 0 else -math.inf
    return float(np.linalg.eigvalsh(A / 2 + A.T / 2)[-1]) + spread / 2


def _squared_norm(M: Array) -> float:
    gram = M.T @ M
    return float(np.linalg.eigvalsh(gram)[-1]) if np.isfinite(gram).all() else math.inf
