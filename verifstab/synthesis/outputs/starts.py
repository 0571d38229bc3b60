"""Gains from which the local search starts. None need stabilize, since the first discount is chosen to suit it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.synthesis.attempts import attempts
from verifstab.synthesis.discount import Plan
from verifstab.synthesis.outputs.descent import JointPolicy
from verifstab.synthesis.outputs.plant import OWN_SHARE, MeasuredPlant, Structure
from verifstab.synthesis.policy import optimise

_AT_REST = 1e-9  # of the fastest pole; a slower one says nothing of the loop's speed
_FAINTLY = 1e-3  # of a random gain
_WEAKLY = 0.1  # of a random gain, for the couplings of a state that joins a controller


@dataclass(frozen=True, eq=False)
class Starts:
    """The starts for one choice of weights. They come from one plant, with its losses taken to be independent."""

    loop: Deployment
    member: Member
    weights: Weights
    memory: int
    target: float  # the discount, in the user's time

    @cached_property
    def plant(self) -> MeasuredPlant:
        timing = self.loop.timing
        loop = replace(self.loop, timing=replace(timing, loss=timing.loss and replace(timing.loss, burst=None)))
        return MeasuredPlant.of(loop, self.member, self.weights, Structure(0, self.memory), 1.0)

    @cached_property
    def state_gain(self) -> Array:
        return _regulator(self.plant.system, self.plant.weights, self.target * self.plant.period)

    @cached_property
    def speed(self) -> float:
        """The geometric mean of the plant's poles under the best state feedback, in the user's time."""
        plant = self.plant
        poles = np.linalg.eigvals(plant.loop(self.state_gain).A) - plant.domain.discrete
        rates = np.sort(np.abs(poles))[: self.loop.system.n]  # the rest are those of the link
        rates = rates[rates > _AT_REST * rates[-1]]
        return float(np.exp(np.log(rates).mean())) / plant.period if len(rates) else 1.0

    @cached_property
    def observer(self) -> Array:
        """The state gain on an estimate of the whole state, whose own gain solves the dual problem."""
        plant, K = self.plant, self.state_gain
        A, B, H, sigma0 = plant.system.A, plant.system.B, plant.H, plant.weights.sigma0
        speed = min(self.speed * plant.period, plant.domain.fastest_decay)  # at which the estimate should settle
        dual = Weights(speed**2 * sigma0, np.diag(self._spread**2), np.asarray(np.linalg.inv(sigma0), dtype=float))
        L = _regulator(System(A.T, H.T, time=plant.domain.value), dual, self.target * plant.period).T
        seen = H if plant.J is None else H + plant.J @ K
        change = A + B @ K + L @ seen - np.eye(len(A)) * plant.domain.discrete
        return np.block([[np.zeros(plant.shape), K], [-L, change]])

    @cached_property
    def _spread(self) -> Array:
        """The size of each measurement at the start."""
        variances = np.diag(self.plant.H @ self.plant.weights.sigma0 @ self.plant.H.T)
        return np.sqrt(np.where(variances > 0, variances, 1.0))

    def faint(self, random: np.random.Generator) -> Array:
        """Next to no feedback. None at all can be a saddle point, which a descent would never leave."""
        return _FAINTLY * self.random(0, random)

    def projected(self) -> Array:
        """The state gain, on the likeliest state for the measurements."""
        root = np.linalg.cholesky(self.plant.weights.sigma0)
        return self.state_gain @ root @ np.linalg.pinv(self.plant.H @ root / self._spread[:, None]) / self._spread

    def random(self, order: int, random: np.random.Generator) -> Array:
        """Each entry has the size at which it starts to count in the cost."""
        typical = float(np.vdot(self.weights.Q, self.weights.sigma0)) / self.loop.system.n
        own, speed = np.full(order, (OWN_SHARE * typical) ** 0.25), self.speed * self.plant.period
        rows, columns = np.r_[np.sqrt(typical / np.diag(self.weights.R)), speed * own], np.r_[self._spread, own]
        F = random.normal(size=(len(rows), len(columns))) * rows[:, None] / columns / np.sqrt(len(columns))
        return F - block_diag(np.zeros(self.plant.shape), speed * np.eye(order))

    def grown(self, F: Array, order: int, random: np.random.Generator) -> Array:
        """A smaller controller with more states, which are stable and weakly coupled to it."""
        m, p = self.plant.shape
        poles = block_diag(np.zeros((m, p)), self.speed * self.plant.period * np.eye(order))
        larger = _WEAKLY * (self.random(order, random) + poles) - poles
        larger[: len(F), : F.shape[1]] = F
        return larger


def _regulator(system: System, weights: Weights, target: float) -> Array:
    """The best state feedback or, where none is found, the gain that got nearest."""
    for attempt in attempts(system, weights, Plan(target=target), None):
        budget.check()
        if attempt.path.reached:
            return attempt.path.gain if attempt.path.policy is None else optimise(attempt.path.policy)[0].gain
    return np.zeros((system.m, system.n))


def balanced(policy: JointPolicy, order: int) -> Array:
    """The same controller in the states that cost least, with those that matter most to the loop first.

    In those states, the controller's own blocks of P and of Y are equal and diagonal.
    """
    F = policy.gain
    if order:
        with suppress(*BREAKDOWNS):
            P, Y = (
                np.sum(
                    [
                        M[end - order : end, end - order : end]
                        for M, plant in zip(matrices, policy.plants, strict=True)
                        for end in range(len(M), 0, -len(M) // plant.copies)
                    ],
                    axis=0,
                )
                for matrices in ([part.P for part in policy.parts], policy.covariances)
            )
            left, right = np.linalg.cholesky(P), np.linalg.cholesky(Y)
            U, values, Vt = np.linalg.svd(left.T @ right)
            to, back = (U / np.sqrt(values)).T @ left.T, right @ Vt.T / np.sqrt(values)
            return block_diag(np.eye(len(F) - order), to) @ F @ block_diag(np.eye(F.shape[1] - order), back)
    return F


def reduced(F: Array, fewer: int, at_rest: bool) -> Array:
    """A controller without its last `fewer` states, which are taken to be zero, or else to have come to rest."""
    kept = F[:-fewer, :-fewer]
    return kept - F[:-fewer, -fewer:] @ np.linalg.solve(F[-fewer:, -fewer:], F[-fewer:, :-fewer]) if at_rest else kept
