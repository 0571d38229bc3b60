"""One gain for several plants: the discount method on the sum of their costs.

That sum is infinite unless the gain stabilizes every plant, so it keeps each iterate stabilizing, as the cost of one
plant does in Algorithm 1. Its gradient is 2 sum_j (H_j K + G_j) Y_j, where G_j and H_j are the (u, x) and (u, u) blocks
of N(P_j) + M_j, and Y_j is the integral of E xx'. Setting that to zero for fixed P_j and Y_j is policy iteration for
one plant, and a direction of descent for several (as in the Anderson-Moore method for output feedback). Unlike the
method for one plant, this can stall although a common gain exists.
"""

import math
from collections.abc import Sequence

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.edge import critical_discount
from verifstab.synthesis.design_plant import DesignPlant
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import Policy, evaluate

_MOST_STEPS = 60
_SHARE_OF_GAP = 0.7  # between the discount and the edge of stability, that one step takes
_ITERATIONS, _LAST_ITERATIONS = 6, 60
_SETTLED = 1e-4  # a fall in the cost, as a share of it, that is not worth another iteration
_HALVINGS = 25
_STALLED = 1e-5  # of the way left; with a gap this small, the plants have no common gain nearby


def common_gain(plants: Sequence[DesignPlant], gain: Array, target: float) -> Array | None:
    """A gain that appears to stabilize every plant at the discount `target`, in the user's time, from any `gain`."""
    edge = _edge(plants, gain)
    alpha = max(target, edge + 0.3 * abs(edge - target) + 1e-9 * abs(edge)) if edge >= target else target
    for _ in range(_MOST_STEPS):
        budget.check()
        if not math.isfinite(alpha):
            return None
        if (improved := _improved(plants, gain, alpha, _LAST_ITERATIONS if alpha == target else _ITERATIONS)) is None:
            return None
        if alpha == target:
            return improved
        gain, gap = improved, alpha - _edge(plants, improved)
        if not gap > _STALLED * (alpha - target):
            return None
        alpha = max(target, alpha - _SHARE_OF_GAP * gap)
    return None


def _edge(plants: Sequence[DesignPlant], gain: Array) -> float:
    return max(critical_discount(plant.system.loop(gain), 1e-7) / plant.period for plant in plants)


def _policies(plants: Sequence[DesignPlant], gain: Array, alpha: float) -> list[Policy] | None:
    policies = []
    for plant in plants:
        budget.check()
        weights = plant.weights if plant.weights.definite else plant.weights.made_definite()
        if (policy := evaluate(ModelSource(plant.system.explicit), weights, gain, alpha * plant.period)) is None:
            return None
        policies.append(policy)
    return policies


def _improved(plants: Sequence[DesignPlant], gain: Array, alpha: float, iterations: int) -> Array | None:
    if (policies := _policies(plants, gain, alpha)) is None:
        return None
    cost, length = sum(policy.cost for policy in policies), 1.0
    for _ in range(iterations):
        if (step := _descent(plants, policies)) is None:
            break
        for _ in range(_HALVINGS):
            trial = _policies(plants, gain + length * step, alpha)
            if trial is not None and (lower := sum(policy.cost for policy in trial)) < cost:
                break
            length /= 2
        else:
            break
        gain, policies, fall, cost, length = gain + length * step, trial, cost - lower, lower, min(2 * length, 1.0)
        if fall < _SETTLED * cost:
            break
    return gain


def _descent(plants: Sequence[DesignPlant], policies: Sequence[Policy]) -> Array | None:
    gain = policies[0].gain
    matrix, gradient = np.zeros((gain.size, gain.size)), np.zeros(gain.shape)
    for plant, policy in zip(plants, policies, strict=True):
        loop = plant.system.loop(gain)
        Y = ClosedLoop(loop.A.T, [C.T for C in loop.noise], loop.domain, policy.alpha).solve(policy.weights.sigma0)
        if Y is None or policy.improvement is None:
            return None
        greedy, curvature = policy.improvement
        matrix += np.kron(curvature, Y)
        gradient += curvature @ (gain - greedy) @ Y
    return np.asarray(-np.linalg.solve(matrix, gradient.ravel()), dtype=float).reshape(gain.shape)
