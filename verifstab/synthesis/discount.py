"""The discount loop, shared by the model-based and the model-free method (Algorithms 1 and 2)."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from verifstab.arrays import Array, as_choice, as_number
from verifstab.steps import Step
from verifstab.synthesis.policy import TIGHT, Policy, evaluate, iterate
from verifstab.synthesis.rules import RULES, StepContext, StepRule, adaptive_rule, paper_rule, paper_step
from verifstab.synthesis.source import Source
from verifstab.weights import Weights

MAX_STEPS = 10_000
_STALLED = 1e-11  # a step this small, relative to alpha, is lost in the round-off of the solves


@dataclass(frozen=True)
class Plan:
    """How to run the loop."""

    rule: StepRule = adaptive_rule
    zeta: float = 10.0
    target: float = 0.0  # the discount to reach; below zero, it asks for a decay rate
    max_steps: int = MAX_STEPS
    deadline: float = math.inf  # on time.monotonic()
    tolerance: float = TIGHT  # of the solves along the path
    on_step: Callable[[Step], None] | None = None

    @classmethod
    def checked(cls, rule: str | StepRule, zeta: Any, **others: Any) -> "Plan":
        step_rule = rule if callable(rule) else RULES[as_choice(rule, "rule", RULES)]
        return cls(step_rule, as_number(zeta, "zeta", above=1), **others)


@dataclass(frozen=True, eq=False)
class DiscountPath:
    """Where the loop ended. `failure` is None where it reached the target, and otherwise says why not."""

    steps: tuple[Step, ...]
    gain: Array
    alpha: float
    policy: Policy | None  # the last evaluation of `gain` that succeeded
    failure: str | None


def follow(source: Source, weights: Weights, alpha0: float, plan: Plan) -> DiscountPath:
    """Lower the discount from alpha0, starting at K = 0. Q must be definite."""
    gain, alpha = np.zeros((len(weights.R), len(weights.Q))), alpha0
    steps: list[Step] = []
    last: Policy | None = None
    least_cost = 0.0

    def end(failure: str | None) -> DiscountPath:
        return DiscountPath(tuple(steps), gain, alpha, last, failure)

    if not math.isfinite(alpha0):
        return end("the entries are too large for a first discount to be found in doubles")
    while alpha > plan.target:
        if len(steps) >= plan.max_steps:
            return end(f"the budget of {plan.max_steps:,} steps ran out at alpha = {alpha:.6g}")
        if time.monotonic() > plan.deadline:
            return end(f"the time limit ran out at alpha = {alpha:.6g}")
        start = _start(source, weights, gain, alpha, last, plan)
        if start is None:
            return end(f"the gain could not be shown to stabilize at alpha = {alpha:.6g}")
        context, delta, iterations, least_cost = _choose_step(start, plan, least_cost)
        last, gain = context.policy, context.policy.gain
        if not (math.isfinite(delta) and delta > 0):
            return end(f"the step rule gave no positive step at alpha = {alpha:.6g}")
        landed = context.after(delta)
        steps.append(Step(alpha, delta, last.cost, None if landed is None else landed.cost, iterations, gain))
        if plan.on_step is not None:
            plan.on_step(steps[-1])
        last = landed or last
        alpha = plan.target if delta == context.remaining else alpha - delta
        if alpha > plan.target and (stall := _stall(steps, alpha, plan, source.resolution)):
            return end(stall)
    return end(None)


def _start(
    source: Source, weights: Weights, gain: Array, alpha: float, last: Policy | None, plan: Plan
) -> Policy | None:
    """The gain's cost at the new discount: the step rule's own evaluation, unless there are new data."""
    refreshed = source.begin_step(gain, alpha)
    if last is not None and last.alpha == alpha and not refreshed:
        return last
    return evaluate(source, weights, gain, alpha, None, plan.tolerance)


def _choose_step(policy: Policy, plan: Plan, least_cost: float) -> tuple[StepContext, float, int, float]:
    """Improve the policy and ask the rule. Also returns the iterations and a lower bound on the optimal cost.

    Theorem 3.1 needs every step to be at least the paper's step at the optimal cost. The adaptive rule may
    cut policy iteration short where a lower bound on that cost shows that its step is long enough.
    """
    context = StepContext(policy, plan.zeta, policy.alpha - plan.target)
    iterations = refusals = 0
    for better, _ in iterate(policy, plan.tolerance):
        settled = better.cost > context.cost / 2
        context, iterations = replace(context, policy=better), iterations + 1
        if plan.rule is adaptive_rule and settled and refusals < 3:
            least_cost = max(least_cost, better.least_cost())
            needed = paper_step(better.weights.step_constant, least_cost, plan.zeta, better.source.discrete)
            if (delta := plan.rule(context)) >= min(needed, context.remaining):
                return context, delta, iterations, least_cost
            refusals += 1
        if time.monotonic() > plan.deadline:
            break
    return context, float(plan.rule(context)), iterations, least_cost


def _stall(steps: list[Step], alpha: float, plan: Plan, resolution: float) -> str | None:
    delta = steps[-1].delta
    # The paper's steps only shrink (Lemma 2.3), so a hopeless run is known at once.
    needed = (alpha - plan.target) / delta
    if plan.rule is paper_rule and needed > plan.max_steps - len(steps):
        return (
            f"the paper's step has shrunk to {delta:.3g} at alpha = {alpha:.6g}, so at least {needed:.3g} more "
            f"steps are needed, past the budget of {plan.max_steps:,}"
        )
    if delta < max(_STALLED * abs(alpha), resolution):
        return f"the discount stalled at alpha = {alpha:.6g}"
    return None
