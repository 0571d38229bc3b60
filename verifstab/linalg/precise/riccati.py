"""The stabilizing solution of the Riccati equation, by Newton's method (policy iteration) in high precision."""

import math
from enum import Enum, auto
from typing import Any

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.precise.frame import Frame
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.precise.lyapunov import Solver, solved
from verifstab.linalg.rationals import Exact, Precise, doubles, high_precision, precise
from verifstab.linalg.time_domain import TimeDomain

Pairs = list[tuple[Any, Any]]  # (A, B), then each (C_i, D_i), exactly or in high precision

_ITERATIONS = 300  # a far start only halves the error each time, and weights can be off by 2^200
_SETTLED = 1e-2  # a change in the loop's slowest time; it doubles at each step on the way to the edge of stability
_AT_EDGE = 100  # such steps in a row; a decay that is 1e-30 of an earlier gain's is taken for none
_LONGEST_STEP = 100  # the cost of the inputs that a step adds, against the stage cost so far


class Failure(Enum):
    """Why Newton's method gave no optimum."""

    EDGE = auto()  # the gains approach the edge of stability, so no stabilizing gain is the best
    UNSTABLE_START = auto()
    UNSOLVED = auto()


def solve(
    pairs: Pairs, domain: TimeDomain, M: Array | Exact | Precise, gain: Array | Exact | Precise, accuracy: float
) -> tuple[Precise, Precise] | None:
    """The optimal P and K for the stage cost (x, u)' M (x, u), from a stabilizing `gain`; or None.

    P is the cost matrix of K, and within a factor 1 +- accuracy of the optimal one. `accuracy` may be 1e-20.
    """
    found = newton(pairs, domain, M, gain, accuracy)
    return None if isinstance(found, Failure) else found


def newton(
    pairs: Pairs,
    domain: TimeDomain,
    M: Array | Exact | Precise,
    gain: Array | Exact | Precise,
    accuracy: float,
    growth: float = 0.0,
    effort: float = math.inf,
) -> tuple[Precise, Precise] | Failure:
    """`solve` for L(P) - growth P, with the reason for a failure.

    It gives up once the `Solver.effort` of its steps adds up to `effort`.
    """
    with high_precision(), np.errstate(all="ignore"):
        pairs, M, K = [(precise(X), precise(U)) for X, U in pairs], precise(M), precise(gain)
        last: Solver | None = None
        doublings = 0
        for _ in range(_ITERATIONS):
            budget.check()
            W = stage(M, K)
            found = solved(ExactLoop.of(closed(pairs, K), domain), W, accuracy / 4, growth, last)
            if found is None or not found[1].stable:
                return Failure.UNSOLVED if last else Failure.UNSTABLE_START
            framed, solver = found
            P = solver.frame.lift(framed)
            if (improved := greedy(pairs, domain, M, P)) is None:
                break
            step, curvature = improved[0] - K, improved[1]
            # The Riccati residual of P. It also bounds the fall in P that the next step can bring.
            residual = doubles(solver.frame.lower(step.transpose() * curvature * step))
            if last is not None and last.frame.S is solver.frame.S:
                slowing = math.log2(solver.reach) - math.log2(last.reach)
                if abs(slowing) < _SETTLED and np.linalg.norm(residual) <= accuracy / 4 * solver.resolution(framed):
                    return P, K
                if (doublings := doublings + 1 if slowing > _SETTLED else 0) > _AT_EDGE:
                    return Failure.EDGE
            K, last, effort = (K + step * _damping(step, M, W, solver.frame)).mid(), solver, effort - solver.effort
            if effort < 0:
                break
    return Failure.UNSOLVED


def _damping(step: Precise, M: Precise, W: Precise, frame: Frame) -> float:
    """The share of a step to take. Any share lowers P, and a whole one can overshoot a cheap input by many decades."""
    added = _selectors(step.ncols(), step.nrows())[1] * step
    ratio = float(frame.lower(W).trace() / frame.lower(added.transpose() * M * added).trace())
    return min(math.sqrt(_LONGEST_STEP * ratio), 1.0) if ratio > 0 else 1.0


def closed(pairs: Pairs, K: Precise) -> list[Precise]:
    """The drift and each noise matrix under u = Kx."""
    return [(X + U * K).mid() for X, U in pairs]


def stage(M: Precise, K: Precise) -> Precise:
    """[I; K]' M [I; K]."""
    x, u = _selectors(K.ncols(), K.nrows())
    closing = x + u * K
    return (closing.transpose() * M * closing).mid()


def _selectors(n: int, m: int) -> tuple[Precise, Precise]:
    return precise(np.eye(n + m, n)), precise(np.eye(n + m, m, -n))


def greedy(pairs: Pairs, domain: TimeDomain, M: Precise, P: Precise) -> tuple[Precise, Precise] | None:
    """The gain (3.11) that minimises N(P) + M, and the (u, u) block of that form."""
    B = pairs[0][1]
    x, u = _selectors(B.nrows(), B.ncols())
    cross, curvature = u.transpose() * M * x, u.transpose() * M * u
    if not domain.discrete:
        cross += B.transpose() * P
    for X, U in pairs[0 if domain.discrete else 1 :]:
        weighted = U.transpose() * P
        cross, curvature = cross + weighted * X, curvature + weighted * U
    try:
        return curvature.mid().solve(-cross.mid(), algorithm="approx").mid(), curvature
    except ZeroDivisionError:
        return None
