"""What surrounds the discount loop: its plan, the record of its steps, and every reason to end it early."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import Any

from verifstab import budget
from verifstab.arrays import Array, as_number
from verifstab.model.weights import Weights
from verifstab.progress import stage
from verifstab.results.steps import Step
from verifstab.synthesis.policy import TIGHT, Policy, evaluate, policy_iteration
from verifstab.synthesis.rules import Rule, StepContext, StepRule, adaptive_rule, as_rule
from verifstab.synthesis.source import Source

MAX_STEPS = 10_000
_STALLED = 1e-11  # a step this small, relative to alpha, is lost in the round-off of the solves

# Given a policy and the tolerance of its solves, this yields the policy that it starts from, and then ever cheaper
# ones at the same discount. Lemma 3.2 holds for any inner step, but Theorem 3.1 needs one that reaches the optimum.
InnerStep = Callable[[Policy, float], Iterator[Policy]]


class Termination(Enum):
    """Why the discount loop ended, with the words for it."""

    REACHED = "the discount reached its target"
    OVERFLOW = "the entries are too large for a first discount to be found in doubles"
    STEP_LIMIT = "the budget of {max_steps:,} steps ran out at alpha = {alpha:.6g}"
    TOO_SLOW = (
        "the paper's step has shrunk to {delta:.3g} at alpha = {alpha:.6g}, so at least {needed:.3g} more "
        "steps are needed, past the budget of {max_steps:,}"
    )
    TIME_LIMIT = "the time limit ran out at alpha = {alpha:.6g}"
    NOT_STABILIZING = "the gain could not be shown to stabilize at alpha = {alpha:.6g}"
    LAST_NOT_STABILIZING = "the last gain could not be shown to stabilize at alpha = 0"
    NO_STEP = "the step rule gave no positive step at alpha = {alpha:.6g}"
    STALLED = "the discount stalled at alpha = {alpha:.6g}"

    @property
    def out_of_steps(self) -> bool:
        return self in (Termination.STEP_LIMIT, Termination.TOO_SLOW)


@dataclass(frozen=True)
class Plan:
    """How to run the loop."""

    rule: Rule = adaptive_rule
    zeta: float = 10.0
    target: float = 0.0  # the discount to reach; below zero, it asks for a decay rate
    max_steps: int = MAX_STEPS
    tolerance: float = TIGHT  # of the solves along the path
    on_step: Callable[[Step], None] | None = None
    inner_step: InnerStep = policy_iteration

    @classmethod
    def checked(cls, rule: str | StepRule, zeta: Any, **others: Any) -> "Plan":
        return cls(as_rule(rule), as_number(zeta, "zeta", above=1), **others)


@dataclass(frozen=True, eq=False)
class DiscountPath:
    """Where the loop ended, and why."""

    steps: tuple[Step, ...]
    gain: Array
    alpha: float
    policy: Policy | None  # the last evaluation of `gain` that succeeded
    termination: Termination
    plan: Plan
    overshot: bool  # a step longer than Lemma 3.2's lost the gain, so the rule is to blame and not round-off

    @property
    def reached(self) -> bool:
        return self.termination is Termination.REACHED

    @property
    def message(self) -> str:
        """The termination in words, for people only."""
        delta = self.steps[-1].delta if self.steps else math.nan
        needed = (self.alpha - self.plan.target) / delta
        return self.termination.value.format(
            alpha=self.alpha, delta=delta, needed=needed, max_steps=self.plan.max_steps
        )


class Stopped(Exception):
    """The loop cannot go on."""

    def __init__(self, termination: Termination) -> None:
        super().__init__(termination)
        self.termination = termination


class PathRecorder:
    """Keeps the steps of one run, and raises `Stopped` or `OutOfTime` where the run must end short of its target."""

    def __init__(
        self, source: Source, weights: Weights, plan: Plan, gain: Array, alpha0: float, first: Policy | None
    ) -> None:
        self._source, self._weights, self._plan, self._alpha0 = source, weights, plan, alpha0
        self._steps: list[Step] = []
        # As of the last whole step. The fields of `DiscountPath` say what they are.
        self._gain, self._alpha, self._policy, self._overshot = gain, alpha0, first, False

    def begin_step(self, gain: Array, alpha: float) -> Policy:
        """The gain with its cost at this discount. The last step has found that already, unless there are new data."""
        self._require_progress(alpha)
        budget.check()
        number, plan = len(self._steps) + 1, self._plan
        stage(f"discount step {number}: alpha = {alpha:.4g}, from {self._alpha0:.4g} down to {plan.target:.4g}")
        new_data = self._source.begin_step(gain, alpha)
        if self._policy is not None and self._policy.alpha == alpha and not new_data:
            return self._policy
        if self._policy is None:
            policy = evaluate(self._source, self._weights, gain, alpha, None, plan.tolerance)
        else:
            policy = self._policy.at(alpha, plan.tolerance)
        if policy is None:
            raise Stopped(Termination.NOT_STABILIZING)
        return policy

    def end_step(self, context: StepContext, iterations: int, delta: float, next_alpha: float) -> None:
        """Record a step, with the cost of its gain before and after it."""
        before = context.policy
        if not 0 < delta < math.inf:
            self._gain, self._policy = before.gain, before
            raise Stopped(Termination.NO_STEP)
        after = context.after(delta)
        step = Step(before.alpha, delta, before.cost, None if after is None else after.cost, iterations, before.gain)
        self._steps.append(step)
        self._gain, self._alpha, self._policy = before.gain, next_alpha, after or before
        self._overshot = after is None and delta > context.paper_step
        if self._plan.on_step is not None:
            self._plan.on_step(step)

    def ended(self, termination: Termination) -> DiscountPath:
        steps = tuple(self._steps)
        return DiscountPath(steps, self._gain, self._alpha, self._policy, termination, self._plan, self._overshot)

    def _require_progress(self, alpha: float) -> None:
        plan, steps_left = self._plan, self._plan.max_steps - len(self._steps)
        if self._steps:
            delta = self._steps[-1].delta
            if plan.rule.steps_only_shrink and (alpha - plan.target) / delta > steps_left:
                raise Stopped(Termination.TOO_SLOW)
            if delta < max(_STALLED * abs(alpha), self._source.resolution):
                raise Stopped(Termination.STALLED)
        if steps_left <= 0:
            raise Stopped(Termination.STEP_LIMIT)
