"""The cost of a gain, right to more digits than are printed, or not at all.

A solve in doubles is corrected against a residual in extended precision, and the size of that correction is its
error. Only where the corrections do not die away is the work done again in high precision.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from verifstab import budget, sizes
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.balancing import unit_diagonal_scale
from verifstab.linalg.floating import BREAKDOWNS, numerics
from verifstab.linalg.precise import lyapunov
from verifstab.linalg.precise.riccati import Pairs, closed, stage
from verifstab.linalg.rationals import Precise, high_precision, inverse, precise
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.synthesis.extended import Extended
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import evaluate, looks_positive, relative_change

ACCURACY = 1e-9  # of a cost, which is printed to seven digits
_CORRECTIONS = 8
_CORRECTION_TOLERANCE = 1e-4  # of the solve for a correction, whose first digits are all that count
_CORRECTED = 1e-7  # a correction to P, each entry against its own diagonal, that shows the solves to be sound
_EPS = float(np.finfo(float).eps)


def cost_of(system: System, weights: Weights, gain: Array, alpha: float = 0.0) -> float | None:
    """trace(P Sigma0), where L_alpha(P) + [I; K]' M [I; K] = 0, to about nine digits.

    It is the cost of the very doubles in `gain`, with any mass matrix as it is given. It is an estimate and proves
    nothing. Returns None where the gain is found not to stabilize, or where its cost cannot be found that well.
    """
    with numerics(system.n):
        source = ModelSource(system.explicit)
        if (value := appraise(system, source, weights, gain, alpha)) is not None and (
            # A singular weight can miss a mode that grows.
            weights.definite or evaluate(source, weights.made_definite(), gain, alpha)
        ):
            return value.cost
        return precise_cost(system, weights, gain, alpha)


def precise_cost(system: System, weights: Weights, gain: Array, alpha: float) -> float | None:
    """`cost_of`, in high precision."""
    if system.n > sizes.PRECISE_COST_UP_TO:
        return None
    with high_precision():
        (pairs, M, growth), K = precise_problem(system, weights, alpha), precise(gain)
        P = lyapunov.solve(closed(pairs, K), system.domain, stage(M, K), ACCURACY / 1000, growth)
        return None if P is None else traced(P, weights)


def precise_problem(system: System, weights: Weights, alpha: float) -> tuple[Pairs, Precise, float]:
    """The pairs, the weight M and the growth for which L(P) - growth P takes the place of L_alpha(P)."""
    pairs = [(precise(X), precise(U)) for X, U in zip((system.A, *system.C), (system.B, *system.D), strict=True)]
    if system.E is not None:
        divisor = inverse(precise(system.E))
        pairs = [(divisor * X, divisor * U) for X, U in pairs]
    return pairs, precise(weights.M) / system.domain.damping(alpha), system.domain.growth_of(alpha)


def traced(P: Precise, weights: Weights) -> float | None:
    """trace(P Sigma0), unless it is past the range of doubles, or negative through round-off in the weights."""
    cost = float((P * precise(weights.sigma0)).trace())
    return cost if 0 <= cost < math.inf else None


class _Problem:
    """N_alpha(P) + M under one gain, in extended precision, and in the units x = scale * z."""

    def __init__(self, system: System, weights: Weights, gain: Array, alpha: float, scale: Array) -> None:
        self.system, self.alpha, self.scale, self.congruence = system, alpha, scale, np.outer(scale, scale)
        K, n = Extended.of(gain * scale), system.n
        self._mass = None if system.E is None else system.E * scale / scale[:, None]
        self._mass_factors = None if self._mass is None else scipy.linalg.lu_factor(self._mass, check_finite=False)
        # The drift and then each noise: the states that it reads, their map, and that of the input if it has one.
        self.channels: list[tuple[Any, Extended, Any]] = []
        for X, U in zip((system.A, *system.C), (system.B, *system.D), strict=True):
            driven = not self.channels or U.any()
            read = slice(None) if driven or X.any(axis=0).all() else np.flatnonzero(X.any(axis=0))
            if driven or X.any():
                G = self._divided(X[:, read] * scale[read] / scale[:, None])
                inputs = self._divided(U / scale[:, None]) if driven else None
                self.channels.append((read, G if inputs is None else G + inputs @ K, inputs))
        N = Extended.of((np.zeros((n, system.m)) if weights.N is None else weights.N) * scale[:, None])
        self.stage_slope = N.T + Extended.of(weights.R) @ K
        self.stage = Extended.of(weights.Q * self.congruence) + K.T @ self.stage_slope
        if weights.N is not None:
            self.stage += N @ K

    def _divided(self, X: Array) -> Extended:
        if self._mass is None:
            return Extended.of(X)
        rough = scipy.linalg.lu_solve(self._mass_factors, X, check_finite=False)
        excess = Extended.of(self._mass) @ Extended.of(rough)
        left = X - excess.high - excess.low
        return Extended(rough, scipy.linalg.lu_solve(self._mass_factors, left, check_finite=False))

    def _times(self, factor: float, X: Extended) -> Extended:
        return X if factor == 1 else Extended.of(factor * np.eye(len(X.high))) @ X

    def residual(self, P: Extended) -> Array:
        """L_alpha(P) plus the stage cost, as a form in x."""
        domain, total = self.system.domain, self.stage
        if domain.discrete:
            total += -P
        else:
            half = P @ self.channels[0][1]
            half = half + self._times(-self.alpha, P) if self.alpha else half
            total += half + half.T
        for read, G, _ in self.channels[0 if domain.discrete else 1 :]:
            term = self._times(domain.damping(self.alpha), G.T @ (P @ G))
            total = total + term if isinstance(read, slice) else total.plus_block(read, term)
        return symmetric_part(total.rounded) / self.congruence

    def slope(self, P: Extended) -> Array:
        """Half the derivative of the residual in the gain, which is zero at the optimum."""
        domain, inputs = self.system.domain, self.channels[0][2]
        total = self.stage_slope if domain.discrete else self.stage_slope + inputs.T @ P
        for _, G, U in self.channels[0 if domain.discrete else 1 :]:
            if U is not None:
                total += self._times(domain.damping(self.alpha), U.T @ P @ G)
        return total.rounded / self.scale


@dataclass(frozen=True, eq=False)
class Appraisal:
    """A gain's cost matrix, corrected until its cost is right."""

    P: Array
    cost: float
    _problem: _Problem
    _corrected: Extended

    @cached_property
    def slope(self) -> Array:
        """(R + N_uu)(K - K+), where K+ is the greedy gain. It is a small difference of large terms."""
        return self._problem.slope(self._corrected)


def _is_negligible(residual: Array, W: Array) -> bool:
    """A residual between -e and e times the stage cost W puts P within a factor 1 +- e, with no solve for its error."""
    return looks_positive(ACCURACY * W - residual, True) and looks_positive(ACCURACY * W + residual, True)


def appraise(
    system: System, source: ModelSource, weights: Weights, gain: Array, alpha: float, guess: Array | None = None
) -> Appraisal | None:
    """The gain's cost by corrections in doubles to `guess`, or None where those cannot settle it."""
    with suppress(*BREAKDOWNS):
        if guess is None:
            if (rough := evaluate(source, weights, gain, alpha)) is None:
                return None
            guess = rough.P
        problem = _Problem(system, weights, gain, alpha, unit_diagonal_scale(guess))
        corrected, P, change = Extended.of(guess * problem.congruence), guess, math.inf
        for _ in range(_CORRECTIONS):
            budget.check()
            residual = problem.residual(corrected)
            if source.large and weights.definite and _is_negligible(residual, weights.stage(gain)):
                cost = float(np.vdot(P, weights.sigma0))
                return Appraisal(P, cost, problem, corrected) if cost < math.inf and looks_positive(P, True) else None
            source.prepare(gain, guess)
            if (solved := source.solve(gain, alpha, residual, None, _CORRECTION_TOLERANCE)) is None:
                break
            corrected += Extended.of(solved.P * problem.congruence)
            P = corrected.rounded / problem.congruence
            previous, change = change, relative_change(solved.P, P, weights.definite)
            cost = float(np.vdot(P, weights.sigma0))
            error = np.vdot(np.abs(solved.P) + _EPS * np.abs(P), np.abs(weights.sigma0))
            if change <= _CORRECTED and error <= ACCURACY * cost < math.inf:
                return Appraisal(P, cost, problem, corrected) if looks_positive(P, weights.definite) else None
            if not change < previous / 2:
                break
    return None
