"""Carrying on where the discount path fails only because P has outgrown doubles.

Close the loop with the gain so far, and change to the coordinates in which the last P is the identity. That
system is well conditioned, and K = 0 stabilizes it at the discount reached, so the method starts afresh.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.balancing import whitening
from verifstab.linalg.rationals import doubles, high_precision, inverse, precise
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.synthesis.discount import Plan, discount_path
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import TIGHT, Policy, optimise, policy_iteration

_LEGS = 12
_STEPS_PER_LEG = 8  # P grows by at most zeta a step, so a leg stays well within doubles
_NO_PROGRESS = 0.999  # of the discount that is left


def rescued_gain(system: System, last: Policy, plan: Plan) -> Array | None:
    """A gain that appears to reach the plan's target, from the last policy of a path that did not."""
    plan = replace(plan, max_steps=_STEPS_PER_LEG, tolerance=TIGHT, on_step=None, inner_step=policy_iteration)
    with high_precision():
        pairs = [(precise(X), precise(U)) for X, U in zip((system.A, *system.C), (system.B, *system.D), strict=True)]
        S, total = precise(np.eye(system.n)), precise(last.gain)
        for _ in range(_LEGS):
            budget.check()
            S = (precise(whitening(last.P, 1e-12)) * S).mid()
            back = inverse(S)
            A, *C = (doubles(S * (X + U * total) * back) for X, U in pairs)
            B, *D = (doubles(S * U) for _, U in pairs)
            effort = (np.vstack([B, *D]) ** 2).sum(axis=0)
            if not all(np.isfinite(M).all() for M in (A, *C, effort)):
                return None
            speed = system.domain.speed(abs(last.alpha - plan.target) or np.abs(A).max())
            weights = Weights(np.eye(system.n), np.diag(np.where(effort > 0, effort, 1)) / speed**2, np.eye(system.n))
            # A hair above the last discount, and above the target, so that the leg takes a step.
            start = max(last.alpha, plan.target) + 0.1 * max(abs(last.alpha - plan.target), 1e-3 * speed)
            path = discount_path(ModelSource(System(A, B, C, D, system.time)), weights, start, plan)
            if path.policy is None:
                return None
            if path.reached:
                gain = path.gain
                with suppress(budget.OutOfTime):
                    gain = optimise(path.policy)[0].gain
                return doubles(total + precise(gain) * S)
            if path.policy.alpha - plan.target > _NO_PROGRESS * (last.alpha - plan.target):
                return None  # the stall is the plant's own
            last, total = path.policy, (total + precise(path.policy.gain) * S).mid()
    return None
