"""A known model as a source for the discount loop."""

import math
from contextlib import suppress

import numpy as np
import scipy.linalg

from verifstab.arrays import Array
from verifstab.linalg.balancing import balance_loop, unit_diagonal_scale
from verifstab.linalg.closed_loop import ClosedLoop, Search, suits_eigenvectors
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.large.doubling import cayley_shift, riccati
from verifstab.linalg.large.feedback import FeedbackSolver
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.synthesis.source import Solution


class ModelSource:
    """Policy evaluation by the Lyapunov equation (3.10) of Zhang and Jia, for a system with no mass matrix."""

    def __init__(self, system: System) -> None:
        self.system, self.domain, self.resolution = system, system.domain, system.domain.least_step
        self._latest: tuple[ClosedLoop, Search] | None = None

    @property
    def _shared(self) -> FeedbackSolver | None:
        return None if self._latest is None else self._latest[1].shared

    @property
    def large(self) -> bool:
        """Whether solves are iterative throughout, so that a loose one costs far less than a tight one."""
        return suits_eigenvectors(self.system.n, self._shared)

    def begin_step(self, gain: Array, alpha: float) -> bool:
        return False

    def prepare(self, gain: Array, P: Array) -> None:
        """Work in the units that P gives the states, for solves whose right-hand sides say nothing of units."""
        self._under(gain, 0.0, P, P)

    def solve(self, gain: Array, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Solution | None:
        loop, search = self._under(gain, alpha, W, guess)
        if (P := loop.shift(alpha).solve(W, guess, tolerance, search)) is None:
            return None
        return Solution(P, lambda: self.input_blocks(P, alpha))

    def _under(self, gain: Array, alpha: float, W: Array, guess: Array | None) -> tuple[ClosedLoop, Search]:
        """The loop under this gain. The solves of one step share it, and with it their units and factorisations."""
        if self._latest is None or not np.array_equal(self._latest[1].gain, gain):
            system = self.system
            noise = [C + D @ gain if D.any() else C for C, D in zip(system.C, system.D, strict=True)]
            loop = ClosedLoop(system.A + system.B @ gain, noise, self.domain)
            scale = _working_scale(loop.shift(alpha), W, guess)
            shared = self._shared or FeedbackSolver(system.A, system.B, system.C, system.D, self.domain, scale)
            self._latest = loop, Search(gain.copy(), scale, shared)
        return self._latest

    def open_loop_edge(self, weights: Weights, alpha0: float, target: float) -> float | None:
        """The least discount at which A alone is stable. The eigenvectors then serve for the solves at K = 0."""
        zero = np.zeros_like(weights.cheapest_gain)
        with suppress(*BREAKDOWNS):
            return self._under(zero, alpha0, weights.Q, None)[1].shared.diagonalised(zero, target).edge
        return None

    @property
    def lightly_damped(self) -> bool:
        """Whether the last loop that was diagonalised has many lightly damped modes."""
        modes = None if self._shared is None else self._shared.modes
        return modes is not None and modes.lightly_damped

    def doubled(self, weights: Weights, gain: Array, alpha: float) -> tuple[Array, Array] | None:
        """The optimal gain and its P by doubling, for a large plant with no noise. `gain` must stabilize it."""
        system, domain = self.system, self.domain
        if not (self.large and weights.definite) or any(M.any() for M in (*system.C, *system.D)):
            return None
        with suppress(*BREAKDOWNS):
            solver = self._shared or self._under(gain, alpha, weights.Q, None)[1].shared
            scale = solver.scale
            congruence, shift = np.outer(scale, scale), 1.0
            A = domain.discounted(solver.A + solver.B @ (weights.cheapest_gain * scale), alpha)
            B = scipy.linalg.solve_triangular(np.linalg.cholesky(weights.R), solver.B.T, lower=True, check_finite=False)
            if not domain.discrete:
                shift = cayley_shift((solver.modes or solver.diagonalised(gain, alpha)).values - alpha)
            B = B.T * math.sqrt(domain.damping(alpha))
            P = riccati(A, B, weights.least_stage * congruence, domain, shift) / congruence
            cross, curvature = self.input_blocks(P, alpha)
            cross = cross if weights.N is None else cross + weights.N.T
            return -np.asarray(np.linalg.solve(weights.R + curvature, cross), dtype=float), P
        return None

    def input_blocks(self, P: Array, alpha: float) -> tuple[Array, Array]:
        """The (u, x) and (u, u) blocks of N_alpha(P), from which (3.11) takes the next gain."""
        system = self.system
        pairs = [(C, D) for C, D in zip(system.C, system.D, strict=True) if D.any()]
        if system.discrete:
            pairs.append((system.A, system.B))
        cross = np.zeros((system.m, system.n)) if system.discrete else system.B.T @ P
        curvature = np.zeros((system.m, system.m))
        for state_map, input_map in pairs:
            weighted = input_map.T @ P
            cross += weighted @ state_map
            curvature += weighted @ input_map
        damping = self.domain.damping(alpha)
        return damping * cross, damping * curvature


def _working_scale(loop: ClosedLoop, W: Array, guess: Array | None) -> Array:
    """The units that the last P gives the states; before there is one, those that balance the discounted loop."""
    if guess is not None:
        return unit_diagonal_scale(guess)
    scale = unit_diagonal_scale(W)
    scaled = loop.rescale(scale)
    shift = math.exp(min(loop.alpha, 700)) if loop.domain.discrete else abs(loop.alpha)
    return scale * balance_loop(np.abs(scaled.A) + shift * np.eye(loop.n), scaled.noise)
