"""Policy iteration at one discount: lines 5 to 9 of Algorithm 1 of Zhang and Jia, with (3.10) and (3.11)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
import scipy.linalg

from verifstab import budget, progress
from verifstab.arrays import Array, symmetric_part
from verifstab.model.weights import Weights
from verifstab.synthesis.source import Solution, Source

TIGHT = 1e-12  # the tolerance of a solve that is as exact as doubles allow
_MAX_ITERATIONS = 100  # convergence is quadratic in the end, but a far start only halves the error each time
_SLOPE_TOLERANCE = 0.2  # the slope only proposes a step, which is then evaluated

# Changes in P, each entry against its own diagonal.
_CONVERGED = 1e-8  # the next change would be about its square, which is round-off
_QUADRATIC = 1e-6  # the same, where the last change also fell a hundredfold
_ROUND_OFF_BELOW = 1e-3  # a change this small that neither shrinks nor lowers the cost is round-off
_NEAR_OPTIMAL = 1e-4  # the cost is then within about its square of the optimum

# Shares of the cost.
_COST_MAY_RISE = 1e-3  # in exact arithmetic it never does (Proposition 3.1), so more means a failed solve
_COST_FELL = 1e-13  # a smaller fall is round-off in the trace
_COST_SETTLED = 1e-3  # far below the doubling that iterates show as they near the edge of stability

# How far below zero an eigenvalue of P may lie: against its own diagonal entry, or the largest for a singular Q.
_DEFINITE_WITHIN, _SEMIDEFINITE_WITHIN = 1e-13, 1e-8


class Convergence(Enum):
    """How policy iteration ended."""

    OPTIMAL = auto()
    UNSETTLED = auto()
    NO_OPTIMUM = auto()  # unsettled with singular weights, for which the gains may be nearing the edge of stability

    @classmethod
    def failed(cls, weights: Weights) -> "Convergence":
        return cls.UNSETTLED if weights.definite else cls.NO_OPTIMUM


@dataclass(frozen=True, eq=False)
class Policy:
    """A gain that appears to stabilize the plant at the discount `alpha`, with its cost."""

    source: Source
    weights: Weights
    gain: Array
    alpha: float
    stage: Array  # [I; K]' M [I; K]
    solution: Solution
    cost: float
    tolerance: float

    @property
    def P(self) -> Array:
        return self.solution.P

    @cached_property
    def improvement(self) -> tuple[Array, Array] | None:
        """Policy improvement, (3.11): the greedy gain K+ = -(R + D'PD)^-1 (B'P + D'PC), and the curvature R + D'PD.

        The source supplies D'PD and B'P + D'PC, or their discrete forms, and a cross weight adds N' to the latter.
        Returns None where the curvature is not definite.
        """
        cross, curvature = self.solution.input_blocks()
        cross = cross if self.weights.N is None else cross + self.weights.N.T
        curvature = symmetric_part(self.weights.R + curvature)
        _, solved, failed = scipy.linalg.lapack.dposv(curvature, cross)
        if failed or not np.isfinite(curvature).all():
            return None
        gain = -solved
        return (gain, curvature) if np.isfinite(gain).all() else None

    def at(self, alpha: float, tolerance: float) -> "Policy | None":
        """The same gain at another discount, or None where it does not stabilize there."""
        return evaluate(self.source, self.weights, self.gain, alpha, None, tolerance)

    def slope(self) -> float:
        """|dJ/dalpha|, or NaN where the solve fails."""
        forcing = 2 * (self.P - self.stage if self.source.domain.discrete else self.P)
        derivative = self.source.solve(self.gain, self.alpha, forcing, None, _SLOPE_TOLERANCE)
        return math.nan if derivative is None else abs(float(np.vdot(derivative.P, self.weights.sigma0)))

    def least_cost(self) -> float:
        """A lower bound on the optimal cost at this discount, for definite weights.

        The Riccati residual of P is -G, with G = (K+ - K)' (R + N_uu) (K+ - K). The Riccati map is concave,
        so P / (1 + g) is a subsolution, and lies below the optimal P, wherever G <= g (Q - N R^-1 N').
        """
        if self.improvement is None:
            return 0.0
        gain, curvature = self.improvement
        try:
            excess = self.weights.share_of_stage(np.linalg.cholesky(curvature).T @ (gain - self.gain))
        except (np.linalg.LinAlgError, ValueError):
            return 0.0
        return self.cost / (1 + excess) / (1 + 10 * self.tolerance) if excess >= 0 else 0.0


def evaluate(
    source: Source,
    weights: Weights,
    gain: Array,
    alpha: float,
    guess: Array | None = None,
    tolerance: float = TIGHT,
) -> Policy | None:
    """Policy evaluation, (3.10) and (2.6): the P of the gain K, whose cost is trace(P Sigma0) by (2.5).

        (A_alpha + BK)'P + P(A_alpha + BK) + (C + DK)'P(C + DK) + Q + K'RK = 0

    The source solves this, or its discrete form. A cross weight adds NK + K'N' to the stage cost Q + K'RK.

    Returns None where P is not positive, which shows that K does not stabilize at `alpha` (Lemma 2.1), or where the
    solve fails. `guess` and `tolerance` go to the source's solver.
    """
    budget.check()
    stage = weights.stage(gain)
    solution = source.solve(gain, alpha, stage, guess, tolerance)
    if solution is None or not looks_positive(solution.P, weights.definite):
        return None
    cost = float(np.vdot(solution.P, weights.sigma0))
    if not math.isfinite(cost) or (weights.definite and cost <= 0):
        return None
    return Policy(source, weights, gain, alpha, stage, solution, cost, tolerance)


def looks_positive(P: Array, strictly: bool) -> bool:
    """Definiteness up to round-off: a stiff plant's P can have a condition number past 1e16."""
    diagonal = np.diag(P)
    if not np.isfinite(P).all():
        return False
    slack = _DEFINITE_WITHIN * diagonal if strictly else np.full(len(P), _SEMIDEFINITE_WITHIN * diagonal.max() + 1e-300)
    raised = P.astype(float)
    raised.flat[:: len(P) + 1] += slack
    return bool(scipy.linalg.lapack.dpotrf(raised.T, lower=True, overwrite_a=True, clean=False)[1] == 0)


def relative_change(change: Array, P: Array, definite: bool) -> float:
    """The largest change in P, each entry against its own diagonal so that units do not matter."""
    diagonal = np.abs(np.diag(P))
    floor = 0 if definite else 1e-9 * diagonal.max()
    root = np.sqrt(diagonal + floor + 1e-300)
    return float(np.abs(change / root / root[:, None]).max())


def iterate(policy: Policy, tolerance: float = TIGHT) -> Iterator[tuple[Policy, float]]:
    """Lines 5 to 9 of Algorithm 1. Yield each improved policy, which stabilizes too (Proposition 3.1), and P's change.

    A `Policy` comes with its P, so line 6 is done for the first gain already, and here it follows line 7.
    """
    source, weights, alpha, test = policy.source, policy.weights, policy.alpha, _ConvergenceTest(tolerance)
    for _ in range(_MAX_ITERATIONS):  # 5, 8: repeat, with i <- i + 1
        if policy.improvement is None:
            return
        gain = policy.improvement[0]  # 7: update K via (3.11)
        better = evaluate(source, weights, gain, alpha, policy.P, test.tolerance)  # 6: solve P from (3.10)
        if better is None or better.cost > policy.cost * (1 + _COST_MAY_RISE + 10 * policy.tolerance):
            return
        converged = test.passes(policy, better)
        yield better, test.change
        if converged:  # 9: until |P(i+1) - P(i)| < epsilon
            return
        policy = better


def policy_iteration(start: Policy, tolerance: float) -> Iterator[Policy]:
    """The paper's inner step, as the discount loop takes it: K(0), K(1) and so on, until they converge."""
    yield start
    yield from (policy for policy, _ in iterate(start, tolerance))


class _ConvergenceTest:
    """The paper's epsilon, in floating point: P has stopped changing, or round-off has taken over.

    `tolerance` is that of the next solve. It tightens as the changes shrink, which they do quadratically.
    """

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self.change = tolerance, math.inf

    def passes(self, policy: Policy, better: Policy) -> bool:
        moved = relative_change(better.P - policy.P, policy.P, policy.weights.definite)
        previous, change = self.change, max(moved, self.tolerance)  # less than the solve's own error says nothing
        # In exact arithmetic the cost falls every time, even while the changes grow.
        round_off = previous <= change < _ROUND_OFF_BELOW and better.cost >= policy.cost * (1 - _COST_FELL)
        quadratic = change < min(_QUADRATIC, previous / 100)
        converged = change < _CONVERGED or (self.tolerance <= TIGHT and (quadratic or round_off))
        self.tolerance, self.change = min(self.tolerance, max(TIGHT, min(change, 1) ** 3 / 10)), change
        return converged


def optimise(policy: Policy, on_policy: Callable[[Policy], None] = lambda policy: None) -> tuple[Policy, Convergence]:
    """Policy iteration to its end, which is the stabilizing solution of the Riccati equation where it converges.

    `on_policy` is given each iterate, so that a caller whose time runs out keeps the last.
    """
    last_change = math.inf
    for better, change in iterate(policy, policy.tolerance):
        policy, last_change = better, change
        on_policy(policy)
        progress.stage(f"optimising the gain: cost {policy.cost:.7g}")
    if last_change >= _NEAR_OPTIMAL or not (policy.weights.definite or _keeps_its_margin(policy)):
        return policy, Convergence.failed(policy.weights)
    # P is now far more exact than the gain that it came from, so its own greedy gain is the better one.
    return policy if policy.improvement is None else replace(policy, gain=policy.improvement[0]), Convergence.OPTIMAL


def _keeps_its_margin(policy: Policy) -> bool:
    """Whether the iterates have stopped short of the edge of stability.

    Where Q misses a marginal mode, P settles while each iterate halves that mode's decay. A cost that
    sees every mode then keeps doubling.
    """
    if policy.improvement is None:
        return False
    weights = policy.weights.made_definite()
    now, after = (evaluate(policy.source, weights, K, policy.alpha) for K in (policy.gain, policy.improvement[0]))
    return now is not None and after is not None and abs(after.cost - now.cost) < _COST_SETTLED * now.cost
