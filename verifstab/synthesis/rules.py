"""How far the discount falls in one step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from verifstab.synthesis.policy import Policy, evaluate

_MAX_HALVINGS = 60


def paper_step(step_constant: float, cost: float, zeta: float, discrete: bool) -> float:
    """The explicit step of Lemma 3.2, and its discrete-time form. At the optimal cost it is alpha~."""
    share = (zeta - 1) / zeta * step_constant / cost if cost > 0 else math.inf
    return (math.log1p(share) if discrete else share) / 2


def most_steps(distance: float, least_step: float) -> float | None:
    """ceil(alpha0 / alpha~) of Theorem 3.1, or None where that is past the range of doubles."""
    bound = distance / least_step if least_step > 0 else math.inf
    return None if not bound < math.inf else math.ceil(bound) if bound < 2**53 else bound


@dataclass(frozen=True, eq=False)
class StepContext:
    """What a step rule may ask about the current gain."""

    policy: Policy
    zeta: float
    remaining: float  # alpha less the discount at which the loop ends
    _trials: dict[float, Policy | None] = field(default_factory=dict, init=False)

    @property
    def alpha(self) -> float:
        return self.policy.alpha

    @property
    def cost(self) -> float:
        return self.policy.cost

    @property
    def paper_step(self) -> float:
        return paper_step(self.policy.weights.step_constant, self.cost, self.zeta, self.policy.source.discrete)

    def after(self, delta: float) -> Policy | None:
        """The same gain at alpha - delta, or None where it no longer stabilizes."""
        if delta not in self._trials:
            now = self.policy
            self._trials[delta] = evaluate(now.source, now.weights, now.gain, now.alpha - delta, None, now.tolerance)
        return self._trials[delta]

    def slope(self) -> float:
        """|dJ/dalpha| at the current gain, or NaN where the solve fails."""
        now = self.policy
        forcing = 2 * (now.P - now.stage if now.source.discrete else now.P)
        derivative = now.source.solve(now.gain, now.alpha, forcing, None, 0.2)
        return math.nan if derivative is None else abs(float(np.vdot(derivative.P, now.weights.sigma0)))


StepRule = Callable[[StepContext], float]


def paper_rule(context: StepContext) -> float:
    """Algorithm 1 as published. Its last step may pass zero."""
    return context.paper_step


def adaptive_rule(context: StepContext) -> float:
    """The Newton step on 1/J, halved until it keeps what Lemma 3.2 promises, and never below the paper's."""
    floor = min(context.paper_step, context.remaining)
    slope = context.slope()
    newton = (context.zeta - 1) / context.zeta * context.cost / slope if slope > 0 else math.inf
    delta = min(newton, context.remaining)
    # Neither round-off nor a loose solve may let a step through whose true cost is over the limit.
    limit = (1 + 0.999 * (context.zeta - 1)) * context.cost * (1 - 10 * context.policy.tolerance)
    for attempt in range(_MAX_HALVINGS):
        if delta <= floor:
            break
        trial = context.after(delta)
        if trial is not None and context.cost / 2 <= trial.cost <= limit:
            return delta
        # Where 1/J is nearly linear, a Newton step that stays stable misses the limit only narrowly.
        delta *= 0.9 if attempt == 0 and trial is not None else 0.5
    return floor


RULES: dict[str, StepRule] = {"adaptive": adaptive_rule, "paper": paper_rule}
