"""Lemma 2.1's linear matrix inequality, in CVXPY: find P > 0 with L(P) < 0.

This prover sees only a closed loop, and has no help from the Lyapunov solver. It first asks for P >= I and
L(P) <= -I, since a small margin would let a solver's tolerance pass for a solution. Where that fails, it asks
for the widest margin, which always has an answer, and solves again in the coordinates of that answer.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from verifstab import budget, progress
from verifstab.arrays import Array
from verifstab.linalg.precise.frame import Frame
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import high_precision, integers, precise
from verifstab.provers.proof import Witness, search
from verifstab.provers.sdp import described, solved

_RESOLUTION = 1e-6  # how far below its largest eigenvalue a solver's P can be trusted


def lemma_2_1(P: Any, A_BK: Array, C_DK: Sequence[Array], discrete: bool) -> Any:
    """L(P), the left-hand side of the lemma. K is a stabilizer if and only if some P > 0 has

        (A + BK)'P + P(A + BK) + (C + DK)'P(C + DK) < 0

    `A_BK` is A + BK, and `C_DK` has C + DK for each noise channel. The paper has one channel, and no discrete time.
    """
    if discrete:
        return A_BK.T @ P @ A_BK - P + sum(G.T @ P @ G for G in C_DK)
    return A_BK.T @ P + P @ A_BK + sum(G.T @ P @ G for G in C_DK)


def _feasibility(frame: Frame, alpha: float) -> tuple[Any, Any]:
    """P > 0 and L(P) < 0. Both are homogeneous in P, so asking for a margin of I loses no solution."""
    import cvxpy

    identity = np.eye(frame.loop.n)
    P = cvxpy.Variable(identity.shape, symmetric=True)
    L = lemma_2_1(P, *_discounted(frame, alpha))
    return cvxpy.Problem(cvxpy.Minimize(0), [P >> identity, _scaled(L, frame, alpha, graded=False) << -identity]), P


def _widest_margin(frame: Frame, alpha: float, graded: bool) -> tuple[Any, Any]:
    """The same inequalities, with the largest margin that a P of trace n allows. The margin may be negative."""
    import cvxpy

    identity = np.eye(frame.loop.n)
    P, margin = cvxpy.Variable(identity.shape, symmetric=True), cvxpy.Variable()
    L = lemma_2_1(P, *_discounted(frame, alpha))
    constraints = [P >> margin * identity, _scaled(L, frame, alpha, graded) << -margin * identity]
    return cvxpy.Problem(cvxpy.Maximize(margin), [*constraints, cvxpy.trace(P) == len(identity)]), P


@search
def witnesses(loop: ExactLoop, rate: float = 0.0, rounds: int = 6) -> Iterator[Witness]:
    """Proposals for `stable` at the given decay rate."""
    progress.stage("solving the LMI")
    alpha = loop.domain.discount_of(-rate)
    with high_precision():
        frame = Frame(loop)
    if not frame.fits_doubles:
        return
    problem, variable = _feasibility(frame, alpha)
    for solver in ("SCS", "CLARABEL"):
        if (P := solved(problem, variable, solver)) is not None:
            yield from _lifted(frame, P, rate, solver, (30, 53))
    for graded in (False, True):
        yield from _in_own_coordinates(frame, alpha, rate, rounds, graded)


def _in_own_coordinates(frame: Frame, alpha: float, rate: float, rounds: int, graded: bool) -> Iterator[Witness]:
    for _ in range(rounds):
        budget.check()
        if not frame.fits_doubles or (P := solved(*_widest_margin(frame, alpha, graded), "CLARABEL")) is None:
            return
        yield from _lifted(frame, P, rate, "CLARABEL", (53, 160))
        with high_precision():
            frame = frame.fitted_to(P, _RESOLUTION)


def _discounted(frame: Frame, alpha: float) -> tuple[Array, list[Array], bool]:
    """The lemma's arguments, in the frame's coordinates. A decay rate is stability at a discount below zero."""
    loop, domain = frame.rounded, frame.loop.domain
    noise = [math.sqrt(domain.damping(alpha)) * G for G in loop.noise]
    return domain.discounted(loop.A, alpha), noise, domain.discrete


def _scaled(L: Any, frame: Frame, alpha: float, graded: bool) -> Any:
    """T'LT, which is negative definite just where L is. T takes out the loop's speed or, if `graded`, each direction's.

    Without the latter, the margin of a stiff loop's slow modes lies below the solvers' tolerances.
    """
    change, _ = frame.loop.domain.factors(frame.rounded.A, alpha)
    _, speeds, directions = np.linalg.svd(change)
    fastest = speeds[0] or 1.0
    if not graded:
        return L / fastest
    T = directions.T / np.sqrt(np.maximum(speeds, 1e-15 * fastest))
    return T.T @ L @ T


def _lifted(frame: Frame, P: Array, rate: float, solver: str, lengths: tuple[int, ...]) -> list[Witness]:
    with high_precision():
        lifted = frame.lift(precise(P))
        return [Witness(integers(lifted, bits), None, rate, "lmi", described(solver)) for bits in lengths]
