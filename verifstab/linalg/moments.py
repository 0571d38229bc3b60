"""The exact flow of a quadratic form along a noisy linear loop, backwards in time."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from verifstab.arrays import Array
from verifstab.linalg.packed import pack, symmetric_kron, unpack


class MomentFlow:
    """dP/ds = F'P + PF + sum_i G_i'PG_i + rate P + forcing, where s is the time that is left. P may be a stack.

    Noise needs the exponential of an operator on symmetric matrices, whose cost is the sixth power of their order. It
    is taken only on the states that move or drive others, so commands that wait in a buffer cost no more than a cube.
    """

    def __init__(self, F: Array, noise: Sequence[Array], rate: float, forcing: Array) -> None:
        self.F, self.noise, self.rate, self.forcing = F, [G for G in noise if G.any()], rate, forcing
        self.transition, self._without_noise = cache(self._transition), cache(self._noise_free_transition)

    def slope(self, P: Array) -> Array:
        half = P @ self.F
        return sum((G.T @ P @ G for G in self.noise), half + half.swapaxes(-1, -2) + self.rate * P + self.forcing)

    def after(self, P: Array, time: float, is_forced: bool = True) -> Array:
        """P(s + time), from P(s)."""
        if not time:
            return P
        result = np.empty_like(P)
        if not self.noise or len(self._moving) < len(self.F):
            step, gained = self._without_noise(time)
            result = step.T @ P @ step + gained * is_forced
        if self.noise:
            (step, gained), block = self._core.transition(time), (..., self._moving[:, None], self._moving)
            result[block] = unpack(pack(P[block]) @ step.T + gained * is_forced)
        return result

    def mean_map(self, time: float) -> Array:
        """The M for which, with no noise and no forcing, P(s + time) = M'P(s)M."""
        return self._without_noise(time)[0]

    def fastest_growth(self) -> float:
        """The largest exponent in the flow."""
        if self.noise:
            return float(np.linalg.eigvals(self._core.operator).real.max())
        return 2 * float(np.linalg.eigvals(self.F).real.max()) + self.rate

    @cached_property
    def operator(self) -> Array:
        """The linear part of `slope`, on packed matrices."""
        drift = 2 * symmetric_kron(self.F.T, np.eye(len(self.F)))
        return sum((symmetric_kron(G.T) for G in self.noise), drift + self.rate * np.eye(len(drift)))

    @cached_property
    def _moving(self) -> NDArray[np.intp]:
        is_used = np.any([self.F, *self.noise], axis=0)
        return np.flatnonzero(is_used.any(axis=0) | is_used.any(axis=1))

    @cached_property
    def _core(self) -> "MomentFlow":
        block = np.ix_(self._moving, self._moving)
        return MomentFlow(self.F[block], [G[block] for G in self.noise], self.rate, self.forcing[block])

    def _transition(self, time: float) -> tuple[Array, Array]:
        """On packed matrices, P(s + time) is the first of these times P(s), plus the second."""
        size, norm = len(self.operator), float(np.abs(self.forcing).max() * time) or 1.0
        generator = np.zeros((size + 1, size + 1))
        generator[:size] = np.column_stack([self.operator, pack(self.forcing) / norm]) * time
        step = scipy.linalg.expm(generator)
        return step[:size, :size], step[:size, size] * norm

    def _noise_free_transition(self, time: float) -> tuple[Array, Array]:
        """M and W with P(s + time) = M'P(s)M + W: Van Loan's exponential over a short time, which is then doubled."""
        N, F = len(self.F), self.F + self.rate / 2 * np.eye(len(self.F))
        if not (norm := np.abs(self.forcing).max()):
            return scipy.linalg.expm(F * time), self.forcing
        doublings = max(math.frexp(np.abs(F).sum(axis=0).max() * time)[1], 0)
        short = math.ldexp(time, -doublings)
        both = scipy.linalg.expm(np.block([[-F.T * short, self.forcing / norm], [np.zeros((N, N)), F * short]]))
        step = both[N:, N:]
        gained = step.T @ both[:N, N:] * (norm * short)
        for _ in range(doublings):
            step, gained = step @ step, gained + step.T @ gained @ step
        return step, (gained + gained.T) / 2
