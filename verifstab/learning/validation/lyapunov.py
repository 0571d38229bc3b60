"""The margin of a fit on the present sample, from a Lyapunov function.

Take a P > 0 that solves Lemma 2.1's inequality for the fit. If the true loop is not stable, then v'L(P)v >= 0 for
some v. So where the estimate of v'L(P)v is r standard errors below zero for every v, the fit would have to err by r
standard errors on the motion (v, Kv).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.estimation.discretisation import Scheme
from verifstab.learning.estimation.drift import Estimate, Moments
from verifstab.linalg.packed import pack, symmetric_kron, unpack

LARGEST_MARGIN = 1e6  # standard errors; data without noise reach it
FASTEST_DECAY = 30.0  # of log E|x|^2 in a step, which stands for a loop that settles at once
_ROUNDS = 20  # of the search for the P with the best margin; any P is valid, so stopping early is safe
_AMPLE = 1000  # standard errors; past this margin a better P changes no verdict


@dataclass(frozen=True, eq=False)
class MomentLoop:
    """The second moments of the fit under a gain. Decays are as in `Evidence`."""

    fit: Estimate
    gain: Array
    scheme: Scheme

    def _operators(self, moments: list[Moments]) -> Array:
        drift, loop = self.fit.drift, symmetric_kron(self.fit.drift.loop(self.gain))
        return np.array([self.scheme(each, self.fit).rates(drift.n, drift.domain) @ loop for each in moments])

    @cached_property
    def operators(self) -> Array:
        """The fit's own, and then that of each replicate."""
        return self._operators([self.fit.nominal, *self.fit.replicates])

    @cached_property
    def decay(self) -> float:
        rate, weighting = -self.fit.drift.growth(self._operators([self.fit.nominal])[0]), self.fit.weighting
        return min(rate, FASTEST_DECAY) if weighting.domain.discrete else rate * weighting.usual_step

    def margin(self, decay: float, enough: float = _AMPLE) -> float:
        """For that decay or more. P solves L(P) = -W, and W moves to where the errors of L(P) are."""
        if not decay < self.decay:
            return -math.inf
        weighting = self.fit.weighting
        shift = -math.expm1(-decay) if weighting.domain.discrete else decay / weighting.usual_step
        factors = scipy.linalg.lu_factor(self.operators[0].T + shift * np.eye(self.operators.shape[1]))
        W, best = np.eye(weighting.n), -math.inf
        for _ in range(_ROUNDS):
            budget.check()
            P = unpack(scipy.linalg.lu_solve(factors, -pack(W)))
            L, errors = self._drift_of(P)
            if np.linalg.eigvalsh(P)[0] > 0:
                best = max(best, _margin(L + shift * P, errors))
            # The geometric mean of W and the sum of E W^-1 E, whose fixed point balances the first bound in `_margin`.
            root = np.linalg.cholesky(W)
            scaled = np.linalg.inv(root) @ errors @ np.linalg.inv(root).T
            values, vectors = np.linalg.eigh((scaled @ scaled).sum(axis=0))
            if values[0] > 0.95 * values[-1] or best > enough:
                break
            root = root @ vectors * np.maximum(values / values[-1], 1e-4) ** 0.25
            W = root @ root.T
            W += 1e-12 * np.trace(W) * np.eye(len(W))
        return best

    def _drift_of(self, P: Array) -> tuple[Array, Array]:
        """L(P), and matrices E such that the variance of v'L(P)v is the sum of (v'Ev)^2."""
        L = unpack(pack(P) @ self.operators)
        round_off = 1e-13 * np.diag(unpack(np.abs(pack(P)) @ np.abs(self.operators[0])).sum(axis=1))
        return L[0], np.concatenate([L[1:] - L[0], round_off[None]])


def _margin(L: Array, errors: Array) -> float:
    """A lower bound on -v'Lv over its standard error, for all v at once. Zero unless L < 0."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(-L))
    except np.linalg.LinAlgError:
        return 0.0
    scaled = root @ errors @ root.T
    # For a unit v, the sum of (v'Ev)^2 is at most that of |Ev|^2, and at most its largest value over all unit matrices.
    variance = min(np.linalg.eigvalsh((scaled @ scaled).sum(axis=0))[-1], np.linalg.norm(pack(scaled), 2) ** 2)
    return min(1 / math.sqrt(variance), LARGEST_MARGIN) if variance > 0 else LARGEST_MARGIN


def bisected(holds: Callable[[float], bool], failing: float, holding: float, halvings: int = 10) -> float:
    """The value nearest to `failing` that bisection finds to hold, where `holding` does."""
    for _ in range(halvings):
        middle = (failing + holding) / 2
        failing, holding = (failing, middle) if holds(middle) else (middle, holding)
    return holding
