"""The true cost of a gain, the true optimum, and how far from them doubles may fairly land."""

import math
from functools import cached_property

import numpy as np
from flint import arb

from verifstab.arrays import Array
from verifstab.auditing.reference.kronecker import KroneckerOperator
from verifstab.auditing.reference.precise import (
    Precise,
    congruent,
    inner,
    is_definite,
    precise,
    rounded,
    scaled_spectrum,
    whitener,
)
from verifstab.auditing.reference.tolerances import IllConditioned
from verifstab.model.system import System
from verifstab.model.weights import Weights

_ROUND_OFF = 32 * float(np.finfo(float).eps)  # the backward error that a stable solver in doubles may make
_FLOOR = 1e-9  # iterative solves stop short of round-off
_REGRESSION = 16  # how much least squares on the experiments can magnify the round-off in their moments
_ITERATIONS = 200  # of Newton's method, which from a far start only halves the error each time
_CONVERGED = 1e-11  # a change in P a hundred times below _FLOOR; what is left is about its square


class Reference:
    """A system and weights with a definite Q - N R^-1 N', in high precision.

    ADP knows the system through rounded moments. `units` are the sizes of x and u in its experiments, which widen
    the error bounds and change nothing else.
    """

    def __init__(self, system: System, weights: Weights, units: Array | None = None) -> None:
        self.system, self.weights, self.units = system, weights, units
        self.pairs = [(system.A, system.B), *zip(system.C, system.D, strict=True)]
        self.sizes = np.abs([system.A, *system.C]), np.abs([system.B, *system.D])
        self.maps = [(precise(X), precise(U)) for X, U in self.pairs]
        self.Q, self.R, self.sigma0 = precise(weights.Q), precise(weights.R), precise(weights.sigma0)
        self.N = precise(weights.M[: system.n, system.n :])
        self.least_stage = self.Q - congruent(self.R.inv(), self.N.transpose())
        self.frame = whitener(rounded(self.least_stage))
        self._operators: dict[bytes, KroneckerOperator] = {}
        self._values: dict[tuple[bytes, float], Value] = {}

    def operator(self, gain: Array) -> KroneckerOperator:
        if (key := gain.tobytes()) not in self._operators:
            K = precise(gain)
            F, *noise = (X + U * K for X, U in self.maps)
            self._operators = {key: KroneckerOperator(F, noise, self.system.discrete)}
        return self._operators[key]

    def value(self, gain: Array, alpha: float) -> "Value":
        if (key := (gain.tobytes(), alpha)) not in self._values:
            self._values[key] = Value(self, gain, alpha)
        return self._values[key]

    def stage(self, gain: Array) -> Precise:
        cross = self.N * precise(gain)
        return self.Q + cross + cross.transpose() + congruent(self.R, precise(gain))

    def input_blocks(self, P: Precise, alpha: float) -> tuple[Precise, Precise]:
        """The (u, x) and (u, u) blocks of the discounted N(P)."""
        (_, B), discrete = self.maps[0], self.system.discrete
        cross, curvature = B.transpose() * P * (0 if discrete else 1), self.R * 0
        for X, U in self.maps[0 if discrete else 1 :]:
            cross, curvature = cross + U.transpose() * P * X, curvature + congruent(P, U)
        damping = arb(-2 * alpha).exp() if discrete else 1
        return cross * damping, curvature * damping

    def optimum(self, start: "Value") -> "Value":
        """The optimal gain at the discount of a stable start: Newton's method on the Riccati equation (3.12)."""
        value = start
        for _ in range(_ITERATIONS):
            cross, curvature = self.input_blocks(value.P, value.alpha)
            greedy = rounded((self.R + curvature).solve((cross + self.N.transpose()) * -1, algorithm="approx"))
            better = self.value(greedy, value.alpha)
            if not better.stable:
                break
            if value.distance(better.P) < _CONVERGED:
                return better
            value = better
        raise IllConditioned

    @cached_property
    def moment_sizes(self) -> Array:
        """How fast each E x_i x_j changes in ADP's experiments. Its round-off blurs every term of that change."""
        assert self.units is not None
        states = self.units[: self.system.n]
        drift, *noise = (np.abs(np.hstack(pair) * self.units).max(axis=1) for pair in self.pairs)
        if self.system.discrete:
            return sum((np.outer(row, row) for row in (drift, *noise)), np.outer(states, states))
        return sum((np.outer(row, row) for row in noise), np.outer(drift, states) + np.outer(states, drift))

    def paper_step(self, cost: float, zeta: float) -> float:
        """The right-hand side of (3.1), or its discrete-time form."""
        # The least eigenvalues come through the inverses, which keeps their relative accuracy.
        sigma, q = (1 / float(np.linalg.eigvalsh(rounded(W.inv()))[-1]) for W in (self.sigma0, self.least_stage))
        share = sigma * q / cost * (1 - 1 / zeta)
        return math.log1p(share) / 2 if self.system.discrete else share / 2


class Value:
    """The P of (2.6) for a gain at a discount. As L(P) < 0, the gain stabilizes just if P > 0 (Lemma 2.1)."""

    def __init__(self, reference: Reference, gain: Array, alpha: float) -> None:
        self.gain, self.alpha = gain, alpha
        P, solve = reference.operator(gain).solved(alpha, reference.stage(gain), reference.frame)
        # A long path has thousands of these, so P is kept as the sum of two arrays of doubles.
        self.nearest = rounded(P)
        self._remainder = rounded(P - precise(self.nearest))
        spectrum = scaled_spectrum(self.nearest)
        self.stable = is_definite(P, spectrum[0])
        self.cost = inner(P, reference.sigma0) if self.stable else math.inf
        self.frame = whitener(self.nearest, spectrum)
        # The relative change in P that a relative change in the terms of its equation can cause.
        response = self.frame.T @ solve(self._terms(reference)) @ self.frame
        size = float(np.linalg.norm(response))
        self.condition = size if size > 0 else math.inf

    def _terms(self, reference: Reference) -> Array:
        """A diagonal form above every form whose entries are no larger than the terms of (2.6)."""
        P, K = np.abs(self.nearest), np.abs(self.gain)
        maps = reference.sizes[0] + reference.sizes[1] @ K
        spread = maps.mT @ P @ maps
        if reference.system.discrete:
            size = np.exp(-2 * self.alpha) * spread.sum(axis=0) + P * (1 + 2 * abs(self.alpha))
        else:
            size = spread[1:].sum(axis=0) + maps[0].T @ P + P @ maps[0] + 2 * abs(self.alpha) * P
        closing = np.vstack([np.eye(len(P)), K])
        size = size + closing.T @ np.abs(reference.weights.M) @ closing
        if (units := reference.units) is not None:
            states, inputs = np.split(units, [len(P)])
            reach = 1 / states + (1 / inputs) @ K
            size = size + _REGRESSION * np.vdot(P, reference.moment_sizes) * np.outer(reach, reach)
        root = np.sqrt(np.diag(size))
        return np.diag(root * (size / root).sum(axis=1))

    @cached_property
    def P(self) -> Precise:
        return precise(self.nearest) + precise(self._remainder)

    @property
    def allowance(self) -> float:
        """The relative error in P, and so in the cost, that a backward stable solver in doubles may make."""
        return _FLOOR + _ROUND_OFF * self.condition

    @property
    def room(self) -> float:
        """About the relative change in the loop's entries that would destabilize it; -1 where it is unstable."""
        return min(1 / self.condition, 1.0) if self.stable else -1.0

    def compared(self, other: Precise) -> Array:
        """The eigenvalues of other - P, relative to P."""
        relative = rounded(congruent(other - self.P, precise(self.frame)))
        return np.array(np.linalg.eigvalsh(relative) if np.isfinite(relative).all() else [math.inf], dtype=float)

    def distance(self, other: Precise) -> float:
        return float(np.abs(self.compared(other)).max())
