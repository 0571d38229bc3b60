"""A known model as a source for the discount loop, in units of our choosing."""

import math

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.drift import safe_discount
from verifstab.linalg.lyapunov import LyapunovSolver
from verifstab.synthesis.source import Solution
from verifstab.system import System
from verifstab.weights import Weights


class ModelSource:
    """The system in the variables x = states * z and u = inputs * w. Scales are powers of two, so this is exact."""

    def __init__(self, system: System, states: Array | None = None, inputs: Array | None = None) -> None:
        self.discrete = system.discrete
        self.states = np.ones(system.n) if states is None else states
        self.inputs = np.ones(system.m) if inputs is None else inputs
        column = self.states[:, None]
        self.A, *self.C = (M * (self.states / column) for M in (system.A, *system.C))
        self.B, *self.D = (M * (self.inputs / column) for M in (system.B, *system.D))
        self._latest: tuple[Array, LyapunovSolver] | None = None

    def scaled(self, weights: Weights) -> Weights:
        states, inputs = np.outer(self.states, self.states), np.outer(self.inputs, self.inputs)
        return Weights(weights.Q * states, weights.R * inputs, weights.sigma0 / states)

    def unscaled(self, weights: Weights) -> Weights:
        states, inputs = np.outer(self.states, self.states), np.outer(self.inputs, self.inputs)
        return Weights(weights.Q / states, weights.R / inputs, weights.sigma0 * states)

    def unscaled_gain(self, gain: Array) -> Array:
        return gain * (self.inputs[:, None] / self.states) + 0.0  # adding zero turns -0.0 into 0.0

    def unscaled_form(self, P: Array) -> Array:
        return P / np.outer(self.states, self.states)

    def safe_discount(self) -> float:
        """Lemma 3.1's bound, in these units."""
        return safe_discount(self.A, self.C, self.discrete)

    def begin_step(self, gain: Array, alpha: float) -> bool:
        return False

    def solve(self, gain: Array, alpha: float, W: Array, guess: Array | None, tolerance: float) -> Solution | None:
        # The solves of one step share a gain, and with it one Schur form.
        if self._latest is None or not np.array_equal(self._latest[0], gain):
            noise = [C + D @ gain for C, D in zip(self.C, self.D, strict=True)]
            self._latest = gain.copy(), LyapunovSolver(self.A + self.B @ gain, noise, self.discrete)
        P = self._latest[1].solve(alpha, W, guess, tolerance)
        return None if P is None else Solution(P, lambda: self._input_blocks(P, alpha))

    def _input_blocks(self, P: Array, alpha: float) -> tuple[Array, Array]:
        pairs = list(zip(self.C, self.D, strict=True))
        if self.discrete:
            pairs.append((self.A, self.B))
        n, m = self.B.shape
        cross = np.zeros((m, n)) if self.discrete else self.B.T @ P
        curvature = np.zeros((m, m))
        for state_map, input_map in pairs:
            weighted = input_map.T @ P
            cross += weighted @ state_map
            curvature += weighted @ input_map
        damping = math.exp(-2 * alpha) if self.discrete else 1.0
        return damping * cross, damping * curvature
