"""The equation L(P) - growth P + W = 0, past the accuracy of doubles.

Corrections are found in doubles, against residuals in high precision. Where they do not converge, the work moves to
the coordinates of the last P, and at last, for a small loop, wholly to high precision.

The solution X for W = I bounds the error: for a stable loop, a residual of norm r leaves P within rX of the truth.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np
from flint import arb_mat

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.precise.frame import Frame
from verifstab.linalg.precise.kronecker import negative_direction, solve_precisely
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import Exact, Precise, doubles, high_precision, precise
from verifstab.linalg.time_domain import TimeDomain

_FRAMES = 4
_FRAME_RESOLUTION = 1e-13  # how far below its largest eigenvalue a P in doubles can be trusted
_UNIT_REFINEMENTS, _REFINEMENTS = 8, 40
_UNIT_RESIDUAL = 0.5  # any norm below 1 leaves L(X) - growth X negative definite; this leaves room for round-off
_SINGULAR = 1e-30  # of a form's size; a smaller eigenvalue counts as this large, since zero has no digits to get right


class Solver:
    """Iterative refinement in one frame, whose coordinates every form here is in. Use it within `high_precision`."""

    def __init__(self, frame: Frame, growth: float, in_doubles: bool) -> None:
        self.frame, self.growth, self.in_doubles = frame, growth, in_doubles
        self.unit, self.works = arb_mat(frame.loop.n, frame.loop.n), False  # X, and whether it was found
        for X, residual in self._refined(precise(np.eye(frame.loop.n)), _UNIT_REFINEMENTS):
            self.unit, self.works = X, residual < _UNIT_RESIDUAL
            if self.works:
                break

    @property
    def effort(self) -> float:
        """The work of a solve, in units of a few microseconds. It stands in for time, so that runs can be repeated."""
        n = self.frame.loop.n
        return n**3 if self.in_doubles else n**4 + n**6 / 400

    @cached_property
    def reach(self) -> float:
        """The most error in P that a residual of norm 1 can leave."""
        return max(math.hypot(*doubles(self.unit).ravel()), math.ulp(0.0)) / (1 - _UNIT_RESIDUAL)

    @cached_property
    def stable(self) -> bool:
        """Whether the loop grows more slowly than `growth`, which is where X is definite (Lemma 2.1)."""
        return least_eigenvalue(doubles(self.unit)) > 0 or negative_direction(self.unit) is None

    def solve(self, W: Precise, accuracy: float) -> Precise | None:
        """P within a factor 1 +- accuracy of the truth. For a definite W, so is -L(P) of W."""
        if not (rough := doubles(W)).any():
            return W * 0
        least = least_eigenvalue(rough)
        for P, residual in self._refined(W, _REFINEMENTS):
            if residual <= accuracy * (least or self.resolution(P)):
                return P
        return None

    def resolution(self, P: Precise) -> float:
        """The norm of a change in W that can move no x'Px by more than itself."""
        rough = doubles(P)
        return max(least_eigenvalue(rough), _SINGULAR * float(np.abs(rough).max())) / self.reach

    def _refined(self, W: Precise, rounds: int) -> Iterator[tuple[Precise, float]]:
        """Ever better solutions with the norms of their residuals, for as long as those fall."""
        P, residual, error = W * 0, W, math.inf
        for _ in range(rounds):
            budget.check()
            if (correction := self._correction(residual)) is None:
                return
            P = (P + correction).mid()
            residual = (self.frame.drift(P, self.growth) + W).mid()
            previous, error = error, math.hypot(*doubles(residual).ravel())
            if not error < previous:
                return
            yield P, error

    def _correction(self, residual: Precise) -> Precise | None:
        domain = self.frame.loop.domain
        if not self.in_doubles:
            return solve_precisely(self.frame.maps, domain, self.growth, residual)
        alpha = domain.discount_of(self.growth)
        correction = self.frame.rounded.shift(alpha).solve(doubles(residual) * domain.damping(alpha))
        return None if correction is None else precise(correction)


def least_eigenvalue(form: Array) -> float:
    """A bound below the eigenvalues of a form that doubles show to be definite, and otherwise zero."""
    diagonal = np.diag(form)
    if not ((diagonal > 0).all() and np.isfinite(form).all()):
        return 0.0
    least = float(np.linalg.eigvalsh(form / np.sqrt(diagonal) / np.sqrt(diagonal)[:, None])[0])
    return least * float(diagonal.min()) if least > _FRAME_RESOLUTION else 0.0


def solvers(loop: ExactLoop, growth: float = 0.0, like: Solver | None = None) -> Iterator[Solver]:
    """Solvers that work for this loop, the cheapest first, or first the kind that worked for a loop `like` it."""
    if loop.n > sizes.PRECISE_SOLVE_UP_TO:
        return
    with suppress(*BREAKDOWNS):
        with high_precision():
            frame = Frame(loop, None if like is None else like.frame.S)
        for _ in range(_FRAMES if like is None or like.in_doubles else 0):
            with high_precision():
                solver = Solver(frame, growth, in_doubles=True)
            if solver.works:
                yield solver
            X = doubles(solver.unit)
            if not (np.isfinite(X).all() and X.any()):
                break
            with high_precision():
                frame = frame.fitted_to(X, _FRAME_RESOLUTION)
    if loop.n <= sizes.PRECISE_KRONECKER_UP_TO:
        with high_precision():
            solver = Solver(Frame(loop, like.frame.S if like and not like.in_doubles else None), growth, False)
        if solver.works:
            yield solver


def solved(
    loop: ExactLoop, W: Precise, accuracy: float, growth: float = 0.0, like: Solver | None = None
) -> tuple[Precise, Solver] | None:
    """P in the frame of the first solver that finds it, with that solver."""
    with high_precision(), np.errstate(all="ignore"):
        for solver in solvers(loop, growth, like):
            if (P := solver.solve(solver.frame.lower(W), accuracy)) is not None:
                return P, solver
    return None


def solve(
    maps: list[Exact | Precise], domain: TimeDomain, W: Array | Exact | Precise, accuracy: float, growth: float = 0.0
) -> Precise | None:
    """The P with L(P) - growth P + W = 0, for the stable loop `maps` = [F, G_1, ...].

    Every x'Px is right to the relative `accuracy`, which may be as small as 1e-20, or is negligible beside the
    largest. Where W is clearly definite, the residual also lies between -accuracy W and accuracy W. Returns None
    where the loop is not stable, or the equation cannot be solved that well.
    """
    with high_precision():
        found = solved(ExactLoop.of(maps, domain), precise(W), accuracy, growth)
        return found[1].frame.lift(found[0]) if found and found[1].stable else None
