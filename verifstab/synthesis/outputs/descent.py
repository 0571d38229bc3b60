"""The discount method's inner step for one gain F, on the outputs of one plant or of several: BFGS on log J.

J is the sum of the plants' costs. It is infinite unless F stabilizes every plant, so each iterate does, as in
Algorithm 1. For K = FH, one plant adds 2 (G + SK) Y H' to its gradient, where G and S are the (u, x) and (u, u) blocks
of N(P) + M, and Y is the integral of E xx'. The first direction sets that to zero for fixed P and Y (the Anderson-Moore
step), which for one plant with H = I is policy iteration. The search is local, so Theorem 3.1 does not hold for it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from verifstab import budget, sizes
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.edge import critical_discount
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.synthesis.discount import DiscountPath, Plan, Termination, discount_path
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.outputs.plant import MeasuredPlant
from verifstab.synthesis.path import Stopped
from verifstab.synthesis.policy import Policy, looks_positive
from verifstab.synthesis.source import Solution

_TOLERANCE = 1e-9  # of the solves; BFGS compares costs that differ in their seventh digit
_ITERATIONS, _LAST_ITERATIONS = 40, 300  # at each discount, and at the target
_SETTLED, _LAST_SETTLED = 3e-3, 1e-6  # a fall in log J, over the last few iterations, that is not worth more of them
_FEW = 3
_TRIALS = 30  # of a line search
_DECREASE, _CURVATURE = 1e-4, 0.9  # Wolfe's constants
_CLEARANCES = (1, 4, 64, 4096)  # times the first one above the edge, where round-off spoils the solve there


class _Part(NamedTuple):
    """One plant under the gain."""

    K: Array
    loop: ClosedLoop
    stage: Array
    P: Array


@dataclass(frozen=True, eq=False)
class JointPolicy(Policy):
    """A gain F that appears to stabilize every plant, with the sum of their costs.

    The discount is per step of the first plant, and the fields that a `Policy` has for one plant are the first's.
    """

    plants: Sequence[MeasuredPlant]
    parts: Sequence[_Part]

    @classmethod
    def of(cls, plants: Sequence[MeasuredPlant], F: Array, alpha: float) -> "JointPolicy | None":
        parts, cost, first = [], 0.0, plants[0]
        for plant in plants:
            if (part := _part(plant, F, alpha * plant.period / first.period)) is None:
                return None
            parts.append(part)
            cost += float(np.vdot(part.P, plant.weights.sigma0))
        if not 0 < cost < math.inf:
            return None
        source, own = ModelSource(first.system), parts[0]
        solution = Solution(own.P, partial(source.input_blocks, own.P, alpha))
        return cls(source, first.weights, F, alpha, own.stage, solution, cost, _TOLERANCE, plants, parts)

    def at(self, alpha: float, tolerance: float = _TOLERANCE) -> "JointPolicy | None":
        return self.of(self.plants, self.gain, alpha)

    @cached_property
    def covariances(self) -> list[Array]:
        """Each plant's Y. Raises `LinAlgError` where one is not found."""
        found = []
        for plant, (_, loop, _, _) in zip(self.plants, self.parts, strict=True):
            adjoint = ClosedLoop(loop.A.T, [C.T for C in loop.noise], loop.domain, loop.alpha)
            if (Y := adjoint.solve(plant.weights.sigma0, None, _TOLERANCE)) is None:
                raise np.linalg.LinAlgError
            found.append(Y)
        return found

    def slope(self) -> float:
        with suppress(*BREAKDOWNS):
            return abs(
                sum(
                    2 * plant.period * float(np.vdot(part.P - part.stage * plant.domain.discrete, Y))
                    for plant, part, Y in zip(self.plants, self.parts, self.covariances, strict=True)
                )
                / self.plants[0].period
            )
        return math.nan

    @cached_property
    def _derivatives(self) -> list[tuple[Array, Array, Array]]:
        return [
            _derivatives(plant, self.gain, part, Y)
            for plant, part, Y in zip(self.plants, self.parts, self.covariances, strict=True)
        ]

    @cached_property
    def gradient(self) -> Array:
        """Of log J by the entries of F."""
        return 2 / self.cost * np.sum([own[0] for own in self._derivatives], axis=0).ravel()

    def anderson_moore(self) -> Callable[[Array], Array]:
        """The inverse of the Hessian of log J at fixed P and Y. For several plants it is only near that."""
        _, curvatures, spreads = zip(*self._derivatives, strict=True)
        left, right = _inverse(np.mean(curvatures, axis=0)), _inverse(np.sum(spreads, axis=0)) * self.cost / 2
        return lambda gradient: (left @ gradient.reshape(self.gain.shape) @ right).ravel()


def _part(plant: MeasuredPlant, F: Array, alpha: float) -> _Part | None:
    with suppress(*BREAKDOWNS):
        K = plant.state_gain(F)
        loop, stage = plant.loop(K, alpha), plant.stage(K)
        if plant.J is not None:
            stage = stage + symmetric_part((F @ plant.H).T @ plant.restraint @ F @ plant.H)
        # A large loop has its Schur form anyway, and a solve past the edge would be slow.
        if loop.n <= sizes.KRONECKER_UP_TO or loop.in_working_units()[0].noise_free_discount() < alpha:
            P = loop.solve(stage, None, _TOLERANCE)
            return _Part(K, loop, stage, P) if P is not None and looks_positive(P, True) else None
    return None


def _derivatives(plant: MeasuredPlant, F: Array, part: _Part, Y: Array) -> tuple[Array, Array, Array]:
    """Half the gradient of one plant's cost by F, and the two factors of its curvature: S, and E yy'."""
    N, (m, _), H = plant.size, F.shape, plant.H
    maps = plant.maps if plant.domain.discrete else plant.maps[1:]
    rows = (maps[:, :, N:].transpose(0, 2, 1) @ part.P @ maps).sum(axis=0) * plant.domain.damping(part.loop.alpha)
    rows += plant.weights.M[N:]
    if not plant.domain.discrete:
        rows[:, :N] += plant.maps[0, :, N:].T @ part.P
    by_gain, curvature = (rows[:, :N] + rows[:, N:] @ part.K) @ Y, rows[:, N:]
    if (c := plant.copies) > 1:
        by_gain, curvature, Y = (M.reshape(c, len(M) // c, c, -1).trace(0, 0, 2) for M in (by_gain, curvature / c, Y))
    if plant.J is None:
        return by_gain @ H.T, curvature, H @ Y @ H.T
    back, y = np.linalg.inv(np.eye(m) - F @ plant.J), H + plant.J @ part.K
    return back.T @ by_gain @ y.T + plant.restraint @ F @ H @ Y @ H.T, back.T @ curvature @ back, y @ Y @ y.T


def _inverse(M: Array) -> Array:
    """Of a semidefinite matrix, on its range. Two sensors may measure the same thing."""
    root = np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1.0))
    scale = np.outer(root, root)
    return np.linalg.pinv(M / scale, 1e-12, hermitian=True) / scale


def descent(policy: JointPolicy, iterations: int, settled: float) -> Iterator[JointPolicy]:
    """Ever cheaper gains at the same discount.

    BFGS's inverse Hessian is kept as the first one plus its updates, so that a large F needs no square matrix.
    """
    costs, length = [policy.cost], 1.0
    with suppress(*BREAKDOWNS):
        first = policy.anderson_moore()
        steps, updates = np.zeros((2, iterations, policy.gain.size))

        def solved(g: Array, k: int) -> Array:
            return first(g) + (updates[:k] @ g) @ steps[:k] + (steps[:k] @ g) @ updates[:k]

        for k in range(iterations):
            # Near the edge of stability the full step is far too long, so the last length is the better guess.
            better, length = _line_search(policy, -solved(policy.gradient, k), min(4 * length, 1.0))
            if better is None:
                return
            yield better
            costs.append(better.cost)
            if len(costs) > _FEW and math.log(costs[-1 - _FEW] / better.cost) < settled:
                return
            s, y = (better.gain - policy.gain).ravel(), better.gradient - policy.gradient
            if (curvature := s @ y) > 0:
                image = solved(y, k)
                steps[k], updates[k] = s, ((1 + y @ image / curvature) / 2 * s - image) / curvature
            policy = better


def _line_search(policy: JointPolicy, direction: Array, length: float) -> tuple[JointPolicy | None, float]:
    """A step that meets the weak Wolfe conditions, or else the last that lowered the cost enough; and its length."""
    slope, best = float(policy.gradient @ direction), None
    low, high = 0.0, math.inf
    for _ in range(_TRIALS if slope < -_TOLERANCE else 0):
        budget.check()
        trial = policy.of(policy.plants, policy.gain + length * direction.reshape(policy.gain.shape), policy.alpha)
        if trial is None or not math.log(trial.cost / policy.cost) < _DECREASE * length * slope:
            high = length
        elif trial.gradient @ direction < _CURVATURE * slope:
            low, best = length, trial
        else:
            return trial, length
        length = 4 * low if high == math.inf else (low + high) / 2 if low else high / 4
    return best, low


def started(plants: Sequence[MeasuredPlant], F: Array, target: float, clearance: float) -> JointPolicy | None:
    """F at the target if it stabilizes there with room to spare, and otherwise at a discount above its edge."""
    with suppress(*BREAKDOWNS):
        edges = [critical_discount(plant.loop(plant.state_gain(F)), 1e-2) / plant.period for plant in plants]
        edge = max(edges) * plants[0].period
        if edge < target - 1e-6 * clearance and (policy := JointPolicy.of(plants, F, target)):
            return policy
        for times in _CLEARANCES:
            alpha = max(edge, target) + times * max(0.3 * (edge - target), clearance)
            if math.isfinite(alpha) and (policy := JointPolicy.of(plants, F, alpha)):
                return policy
    return None


def output_path(first: JointPolicy, plan: Plan, least_gap: float) -> DiscountPath:
    """The discount loop from this start, with the descent for its inner step.

    It stalls where a descent leaves the edge of stability nearer than `least_gap` times the way that is left.
    """

    def inner_step(policy: Policy, tolerance: float) -> Iterator[Policy]:
        assert isinstance(policy, JointPolicy)
        yield policy
        last = policy
        for last in descent(policy, _ITERATIONS, _SETTLED):
            yield last
        if last.cost / last.slope() < least_gap * (last.alpha - plan.target):  # J / |dJ/dalpha| is about the gap
            raise Stopped(Termination.STALLED)

    rule = replace(plan.rule, needs_exact_policy=True)  # there is no bound on the least cost by which to stop early
    own = replace(plan, rule=rule, inner_step=inner_step)
    return discount_path(first.source, first.weights, first.alpha, own, first)


def polished(policy: JointPolicy) -> JointPolicy:
    """The descent to its end, or as far as time allows."""
    iterations = _LAST_ITERATIONS if policy.gain.size <= sizes.LONG_DESCENT_UP_TO else _ITERATIONS
    with suppress(budget.OutOfTime):
        for _ in range(2):  # a new first Hessian helps where the gain has moved far
            start = policy
            for better in descent(start, iterations, _LAST_SETTLED):
                policy = better
            if start.cost < 1.01 * policy.cost:
                break
    return policy
