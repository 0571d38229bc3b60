"""A known model as a source for the discount loop."""

import math

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.balancing import balance_loop, unit_diagonal_scale
from verifstab.linalg.lyapunov import LyapunovSolver
from verifstab.synthesis.source import Solution
from verifstab.system import System


class ModelSource:
    def __init__(self, system: System) -> None:
        self.system = system
        self.discrete = system.discrete
        self.resolution = 2e-15 if system.discrete else 0.0  # less hardly moves exp(-2 alpha)
        self._latest: tuple[Array, LyapunovSolver] | None = None

    def begin_step(self, gain: Array, alpha: float) -> bool:
        return False

    def solve(self, gain: Array, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Solution | None:
        # The solves of one step share a gain, and with it one Schur form.
        if self._latest is None or not np.array_equal(self._latest[0], gain):
            self._latest = gain.copy(), self._solver(gain, alpha, W, guess)
        solver = self._latest[1]
        # Only stabilizing gains are of use to the loop, and the Schur form rules out many others for free.
        if not solver.noise_free_growth() < alpha:
            return None
        P = solver.solve(alpha, W, guess, tolerance)
        return None if P is None else Solution(P, lambda: self._input_blocks(P, alpha))

    def _solver(self, gain: Array, alpha: float, W: Array, guess: Array | None) -> LyapunovSolver:
        """Work in the units that the last P gives the states; before there is one, balance the discounted loop."""
        A, noise = self.system.closed_loop(gain)
        scale = unit_diagonal_scale(W if guess is None else guess)
        if guess is None:
            similarity = scale / scale[:, None]
            shift = math.exp(min(alpha, 700)) if self.discrete else abs(alpha)
            discounted = np.abs(A * similarity) + shift * np.eye(len(A))
            scale = scale * balance_loop(discounted, [C * similarity for C in noise])
        return LyapunovSolver(A, noise, self.discrete, scale)

    def _input_blocks(self, P: Array, alpha: float) -> tuple[Array, Array]:
        system = self.system
        pairs = list(zip(system.C, system.D, strict=True))
        if self.discrete:
            pairs.append((system.A, system.B))
        n, m = system.B.shape
        cross = np.zeros((m, n)) if self.discrete else system.B.T @ P
        curvature = np.zeros((m, m))
        for state_map, input_map in pairs:
            weighted = input_map.T @ P
            cross += weighted @ state_map
            curvature += weighted @ input_map
        damping = math.exp(-2 * alpha) if self.discrete else 1.0
        return damping * cross, damping * curvature
