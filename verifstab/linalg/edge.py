"""Floating-point estimates of where a loop stops being stable."""

import math
from collections.abc import Callable

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop

_MAX_SOLVES = 120
_TOLERANCE = 1e-2  # a residual well below W is enough to tell stable from unstable
_DEADBEAT = -20  # a discrete loop that is stable at this discount loses all but 1e-17 of E|x|^2 in a step
_DEFINITE_WITHIN = 1e-11  # of its diagonal; the solves are no more accurate than that near the edge
LARGEST_NOISE_FACTOR = 2.0**20  # a loop that bears this much more noise is reported as having no limit


def critical_discount(loop: ClosedLoop, accuracy: float = 1e-6) -> float:
    """The least discount at which the loop is stable, to a relative `accuracy`. It is negative for a stable loop."""
    loop = loop.rescale(loop.balancing_scale())
    unsafe = loop.in_working_units()[0].noise_free_discount()
    if not loop.noise:
        return unsafe
    return edge_between(
        lambda alpha: loop.shift(alpha).solve(np.eye(loop.n), None, _TOLERANCE),
        loop.safe_discount(),
        max(unsafe, _DEADBEAT) if loop.domain.discrete else unsafe,
        accuracy,
    )


def critical_noise(loop: ClosedLoop, accuracy: float = 1e-3) -> float:
    """The factor on every noise matrix at which a stable loop is lost; infinite if none is found."""
    W = np.diag(loop.balancing_scale() ** -2)

    def solve(variance: float) -> Array | None:
        return loop.with_noise_times(math.sqrt(variance)).solve(W, None, _TOLERANCE)

    safe = 1.0
    while closeness(solve(4 * safe)) is not None:
        safe *= 4
        if safe >= LARGEST_NOISE_FACTOR**2:
            return math.inf
    return math.sqrt(edge_between(solve, safe, 4 * safe, accuracy))


def closeness(P: Array | None) -> float | None:
    """1 / trace(P) for a stable loop's P. It falls to zero at the edge, almost linearly."""
    if P is None or not (np.diag(P) > 0).all():
        return None
    try:
        np.linalg.cholesky(P + _DEFINITE_WITHIN * np.diag(np.diag(P)))
    except np.linalg.LinAlgError:
        return None
    return 1 / float(np.trace(P))


def edge_between(solve: Callable[[float], Array | None], safe: float, unsafe: float, accuracy: float) -> float:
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
        if (value := closeness(solve(point))) is None:
            unsafe = point
        else:
            safe = point
            known.append((point, value))
    return (safe + unsafe) / 2
