"""A closed loop as the operator L_alpha of `time_domain`, and the one place that chooses how its equation is solved."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from verifstab import budget, sizes
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.balancing import balance_loop
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.kronecker import KroneckerForm
from verifstab.linalg.large.feedback import FeedbackSolver, Unstable
from verifstab.linalg.schur import SchurForm
from verifstab.linalg.time_domain import TimeDomain, spread, squared_norm


class Search(NamedTuple):
    """What a search over the gains of one plant knows of a loop, beyond its matrices."""

    gain: Array
    scale: Array  # the units x = scale * z to work in; the best give P a unit diagonal
    shared: FeedbackSolver  # keeps the work that was done for the earlier gains


def suits_eigenvectors(n: int, shared: FeedbackSolver | None) -> bool:
    """Whether a search on a plant of n states solves in eigenvectors, given its work so far."""
    return n >= sizes.LARGE_FROM and not (shared and shared.is_ill_conditioned)


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """The operator P -> L_alpha(P) of dX = AX dt + sum_i C_i X dW_i, or of its discrete-time counterpart.

    The loop is mean-square stable at the discount `alpha` exactly where L_alpha(P) + W = 0 has a solution P > 0
    for some, and then for every, W > 0 (Lemma 2.1 of Zhang and Jia).
    """

    A: Array
    noise: Sequence[Array]
    domain: TimeDomain
    alpha: float = 0.0
    _forms: dict[Any, Any] = field(default_factory=dict, repr=False)  # factorisations, which shifts share

    @property
    def n(self) -> int:
        return len(self.A)

    def apply(self, P: Array) -> Array:
        """L_alpha(P), for a symmetric P."""
        return self.domain.drift(self.A, self.noise, self.alpha, P)

    def spread(self, P: Array) -> Array:
        """The part of L(P) that is due to the noise."""
        return spread(self.noise, P)

    def shift(self, alpha: float) -> "ClosedLoop":
        """The same loop at the discount `alpha`."""
        return replace(self, alpha=alpha)

    def rescale(self, scale: Array) -> "ClosedLoop":
        """The same loop for z, where x = scale * z. A form P in x becomes P * outer(scale, scale)."""
        similarity = scale / scale[:, None]
        return ClosedLoop(self.A * similarity, [C * similarity for C in self.noise if C.any()], self.domain, self.alpha)

    def with_noise_times(self, factor: float) -> "ClosedLoop":
        return ClosedLoop(self.A, [factor * C for C in self.noise], self.domain, self.alpha)

    def balancing_scale(self) -> Array:
        """The scale that evens out the rows and columns of the loop."""
        return balance_loop(self.A, self.noise)

    def safe_discount(self) -> float:
        """Lemma 3.1's bound: above this discount, P = I shows that the loop is stable."""
        if not all(np.isfinite(M).all() for M in (self.A, *self.noise)):
            return math.inf
        return self.domain.safe_discount(self.A, sum(map(squared_norm, self.noise)))

    def noise_free_discount(self) -> float:
        """The least discount at which A alone is stable; NaN where its Schur form cannot be found."""
        try:
            return self._form(SchurForm).edge
        except np.linalg.LinAlgError:
            return math.nan

    def kronecker(self) -> Array:
        """The matrix of order n^2 that takes P.ravel() to L_alpha(P).ravel()."""
        return self._form(KroneckerForm).matrix(self.alpha)

    def solve(
        self, W: Array, guess: Array | None = None, tolerance: float = 1e-12, search: Search | None = None
    ) -> Array | None:
        """The P with L_alpha(P) + W = 0, or None where floating point cannot find it.

        A small loop takes the Kronecker form, and any other a Schur form. A large loop in a search first tries
        eigenvectors, which can serve for several gains.

        Args:
            W: A symmetric matrix.
            guess: A P that starts the iteration.
            tolerance: The residual is about this share of W, or as small as round-off lets it be.
            search: The search that the loop is part of. It has no use for an unstable loop, so the answer is None
                as soon as A alone is seen to be unstable at the discount.
        """
        budget.check()
        if search and suits_eigenvectors(self.n, search.shared):
            try:
                with suppress(*BREAKDOWNS):
                    return search.shared.solve(search.gain, self.alpha, W, guess, tolerance)
            except Unstable:
                return None
        loop, congruence = self.in_working_units(search.scale if search else None)
        if search and not loop.noise_free_discount() < self.alpha:
            return None
        W, guess = W * congruence, None if guess is None else guess * congruence
        try:
            if self.n <= sizes.KRONECKER_UP_TO:
                P = loop._form(KroneckerForm).solve(self.alpha, W)
            else:
                P = loop._form(SchurForm).solve(self.alpha, W, guess, tolerance)
        except BREAKDOWNS:
            return None
        return symmetric_part(P / congruence) if np.isfinite(P).all() else None

    def in_working_units(self, scale: Array | None = None) -> "tuple[ClosedLoop, Array]":
        """The rescaled loop that `solve` works on, balanced by default, and the factors that take a form to it."""
        key = "balanced" if scale is None else scale.tobytes().hex()
        if key not in self._forms:
            scale = self.balancing_scale() if scale is None else scale
            self._forms[key] = self.rescale(scale), np.outer(scale, scale)
        loop, congruence = self._forms[key]
        return loop.shift(self.alpha), congruence

    def _form(self, kind: type[KroneckerForm | SchurForm]) -> Any:
        if kind not in self._forms:
            self._forms[kind] = kind(self.A, self.noise, self.domain)
        return self._forms[kind]
