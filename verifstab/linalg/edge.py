"""Floating-point estimates of where a loop stops being stable."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.balancing import balance_loop
from verifstab.linalg.drift import safe_discount
from verifstab.linalg.lyapunov import LyapunovSolver

_MAX_SOLVES = 120
_TOLERANCE = 1e-2  # a residual well below W is enough to tell stable from unstable
LARGEST_NOISE_FACTOR = 2.0**20


def critical_discount(A: Array, noise: Sequence[Array], discrete: bool, accuracy: float = 1e-6) -> float:
    """The least discount at which the loop is stable. It is negative for a stable loop."""
    scale = balance_loop(A, noise)
    A, *noise = (M * scale / scale[:, None] for M in (A, *noise))
    solver = LyapunovSolver(A, noise, discrete)
    unsafe = solver.noise_free_growth()
    if not any(C.any() for C in noise):
        return unsafe
    safe = safe_discount(A, noise, discrete)
    return _edge(
        lambda alpha: solver.solve(alpha, np.eye(len(A)), None, _TOLERANCE),
        safe,
        max(unsafe, -20) if discrete else unsafe,
        accuracy,
    )


def critical_noise(A: Array, noise: Sequence[Array], discrete: bool, accuracy: float = 1e-3) -> float:
    """The factor on every noise matrix at which a stable loop is lost; infinite if none is found."""
    W = np.diag(balance_loop(A, noise) ** -2)

    def solve(variance: float) -> Array | None:
        return LyapunovSolver(A, [math.sqrt(variance) * C for C in noise], discrete).solve(0, W, None, _TOLERANCE)

    safe = 1.0
    while _closeness(solve(4 * safe)) is not None:
        safe *= 4
        if safe >= LARGEST_NOISE_FACTOR**2:
            return math.inf
    return math.sqrt(_edge(solve, safe, 4 * safe, accuracy))


def _closeness(P: Array | None) -> float | None:
    """1 / trace(P) for a stable loop's P. It falls to zero at the edge, almost linearly."""
    if P is None or not (np.diag(P) > 0).all():
        return None
    try:
        np.linalg.cholesky(P + 1e-11 * np.diag(np.diag(P)))
    except np.linalg.LinAlgError:
        return None
    return 1 / float(np.trace(P))


def _edge(solve: Callable[[float], Array | None], safe: float, unsafe: float, accuracy: float) -> float:
    """Bisection, with a secant step from the safe side at every other turn."""
    known: list[tuple[float, float]] = []
    for turn in range(_MAX_SOLVES):
        if not abs(safe - unsafe) > accuracy * min(abs(safe), abs(unsafe)):
            break
        share = 0.5
        if len(known) > 1 and turn % 3 and known[-2][1] != known[-1][1]:
            (far, far_value), (near, near_value) = known[-2:]
            reach = near_value * (near - far) / (far_value - near_value) / (unsafe - safe)
            # Just short of the secant's root, then just past it, so that both ends close in.
            share = min(max(reach * (0.95 if turn % 3 == 1 else 1.5), 1e-3), 0.95)
        point = safe + share * (unsafe - safe)
        if point in (safe, unsafe):
            break
        if (value := _closeness(solve(point))) is None:
            unsafe = point
        else:
            safe = point
            known.append((point, value))
    return (safe + unsafe) / 2
