"""Lemma 2.1's linear matrix inequality, in CVXPY: find P > 0 with L(P) < 0.

This prover sees only a closed loop, and has no help from the Lyapunov solver. It first asks for P >= I and
L(P) <= -I, since a small margin would let a solver's tolerance pass for a solution. Where that fails, it asks
for the widest margin, which always has an answer, and solves again in the coordinates of that answer.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from verifstab import progress
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.precise.frame import Frame
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import high_precision, integers, precise
from verifstab.provers.proof import Witness, search
from verifstab.provers.sdp import described, solved

QUICK_UP_TO = 12  # states; past this, the Lyapunov route is much the quicker
MAX_STATES = 64  # the solvers' data grow as n^4
_RESOLUTION = 1e-6  # how far below its largest eigenvalue a solver's P can be trusted


@search
def witnesses(loop: ExactLoop, rate: float = 0.0, rounds: int = 6) -> Iterator[Witness]:
    """Proposals for `stable` at the given decay rate."""
    progress.stage("solving the LMI")
    alpha = loop.domain.discount_of(-rate)
    with high_precision():
        frame = Frame(loop)
    if not frame.fits_doubles:
        return
    problem, variable = _normalised(frame, alpha)
    for solver in ("SCS", "CLARABEL"):
        if (P := solved(problem, variable, solver)) is not None:
            yield from _lifted(frame, P, rate, solver, (30, 53))
    for graded in (False, True):
        yield from _in_own_coordinates(frame, alpha, rate, rounds, graded)


def _in_own_coordinates(frame: Frame, alpha: float, rate: float, rounds: int, graded: bool) -> Iterator[Witness]:
    for _ in range(rounds):
        if not frame.fits_doubles or (P := solved(*_widest_margin(frame, alpha, graded), "CLARABEL")) is None:
            return
        yield from _lifted(frame, P, rate, "CLARABEL", (53, 160))
        with high_precision():
            frame = frame.fitted_to(P, _RESOLUTION)


def _scaled_drift(frame: Frame, alpha: float, P: Any, graded: bool) -> Any:
    """T'L(P)T, for a T that takes out the loop's speed or, if `graded`, the speed of each direction.

    Without the latter, the margin of a stiff loop's slow modes lies below the solvers' tolerances.
    """
    loop = frame.rounded
    identity = np.eye(loop.n)
    change, total = loop.domain.factors(loop.A, alpha)
    _, speeds, directions = np.linalg.svd(change)
    fastest = speeds[0] or 1.0
    T = directions.T / np.sqrt(np.maximum(speeds, 1e-15 * fastest)) if graded else identity / math.sqrt(fastest)
    spread = sum((C @ T).T @ P @ (C @ T) for C in loop.noise)
    return symmetric_part((change @ T).T @ P @ (total @ T) + loop.domain.damping(alpha) * spread)


def _normalised(frame: Frame, alpha: float) -> tuple[Any, Any]:
    import cvxpy

    identity = np.eye(frame.loop.n)
    P = cvxpy.Variable(identity.shape, symmetric=True)
    return cvxpy.Problem(
        cvxpy.Minimize(0), [P >> identity, _scaled_drift(frame, alpha, P, graded=False) << -identity]
    ), P


def _widest_margin(frame: Frame, alpha: float, graded: bool) -> tuple[Any, Any]:
    import cvxpy

    identity = np.eye(frame.loop.n)
    P, margin = cvxpy.Variable(identity.shape, symmetric=True), cvxpy.Variable()
    constraints = [P >> margin * identity, _scaled_drift(frame, alpha, P, graded) << -margin * identity]
    return cvxpy.Problem(cvxpy.Maximize(margin), [*constraints, cvxpy.trace(P) == len(identity)]), P


def _lifted(frame: Frame, P: Array, rate: float, solver: str, lengths: tuple[int, ...]) -> list[Witness]:
    with high_precision():
        lifted = frame.lift(precise(P))
        return [Witness(integers(lifted, bits), None, rate, "lmi", described(solver)) for bits in lengths]
