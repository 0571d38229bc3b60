"""How far the discount falls in one step: by the paper's rule, by the adaptive rule, or by a user's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from verifstab.arrays import as_choice
from verifstab.linalg.time_domain import TimeDomain
from verifstab.synthesis.policy import TIGHT, Policy

_MAX_HALVINGS = 60  # more would go below the resolution of a double
_SHARE_OF_ZETA = 0.999  # of the rise that zeta allows; the rest is room for round-off in the cost
_EARLY_TRIES = 3  # of the rule before policy iteration has converged; each costs as much as an iteration


def paper_step(step_constant: float, cost: float, zeta: float, domain: TimeDomain) -> float:
    """The step on line 12 of Algorithm 1, which is the bound (3.1) of Lemma 3.2:

        delta alpha = lambda_1(Sigma0) lambda_1(Q) / (2 J) * (zeta - 1) / zeta

    `step_constant` is lambda_1(Sigma0) lambda_1(Q), and `cost` is J = trace(P_alpha Sigma0). The `domain` supplies the
    2: it takes x to x / 2 in continuous time, and to log(1 + x) / 2 in discrete time.

    A gain of cost J stays stabilizing over this step, at a cost of at most zeta J, provided that Q is definite.
    With a cross weight, Q - N R^-1 N' takes the place of Q, since the proof needs only a bound below the stage cost.
    At the optimal cost J* it is alpha~, the least step of Theorem 3.1.
    """
    return domain.discount_of((zeta - 1) / zeta * step_constant / cost if cost > 0 else math.inf)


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
        return paper_step(self.policy.weights.step_constant, self.cost, self.zeta, self.policy.source.domain)

    def after(self, delta: float) -> Policy | None:
        """The same gain at alpha - delta, or None where it no longer stabilizes."""
        if delta not in self._trials:
            self._trials[delta] = self.policy.at(self.alpha - delta, self.policy.tolerance)
        return self._trials[delta]

    def slope(self) -> float:
        """|dJ/dalpha| at the current gain, or NaN where the solve fails."""
        return self._slope

    @cached_property
    def _slope(self) -> float:
        return self.policy.slope()


StepRule = Callable[[StepContext], float]
EarlyStop = Callable[[int, StepContext], bool]  # whether the inner step may end at its i-th iterate


@dataclass(frozen=True)
class Rule:
    """A step rule, with what it needs of the loop and what it allows. A user's function gets the defaults."""

    step: StepRule
    name: str = "custom"
    ends_at_optimum: bool = True  # policy iteration follows the last step
    allows_retries: bool = True  # a failed path may be run again with other weights, or in other coordinates
    needs_exact_policy: bool = True  # asked only once policy iteration has converged, from the plain alpha0
    steps_only_shrink: bool = False  # so a run that cannot finish within its budget is known at once
    reaches_stall: bool = False  # its steps get near enough to the edge for P to point at a refutation

    def __call__(self, context: StepContext) -> float:
        return float(self.step(context))

    def early_stop(self, tolerance: float) -> EarlyStop:
        """A new test for one run of the loop, whose solves have this tolerance."""
        return (lambda i, context: False) if self.needs_exact_policy else _LongEnough(self, loose=tolerance > TIGHT)


def _published_step(context: StepContext) -> float:
    """Algorithm 1 as published. Its last step may pass zero."""
    return context.paper_step


def _newton_step(context: StepContext) -> float:
    """The Newton step on 1/J, halved until it keeps the guarantees of Lemma 3.2, and never below the paper's."""
    floor = min(context.paper_step, context.remaining)
    slope = context.slope()
    newton = (context.zeta - 1) / context.zeta * context.cost / slope if slope > 0 else math.inf
    delta = min(newton, context.remaining)
    # Neither round-off nor a loose solve may let a step through whose true cost is over the limit.
    limit = (1 + _SHARE_OF_ZETA * (context.zeta - 1)) * context.cost * (1 - 10 * context.policy.tolerance)
    for attempt in range(_MAX_HALVINGS):
        if delta <= floor:
            break
        trial = context.after(delta)
        if trial is not None and context.cost / 2 <= trial.cost <= limit:
            return delta
        # Where 1/J is nearly linear, a Newton step that stays stable misses the limit only narrowly.
        delta *= 0.9 if attempt == 0 and trial is not None else 0.5
    return floor


class _LongEnough:
    """Ends policy iteration as soon as the rule's step is provably long enough for Theorem 3.1.

    The theorem needs every step to be at least the paper's step at the optimal cost with no discount. A lower bound
    on the optimal cost at any discount so far is also one on that cost (Lemma 2.3), and so gives a step that is enough.
    """

    def __init__(self, rule: Rule, loose: bool) -> None:
        self._rule, self._loose = rule, loose
        self._least_cost, self._last_cost, self._refusals = 0.0, math.inf, 0

    def __call__(self, i: int, context: StepContext) -> bool:
        settled, self._last_cost = context.cost > self._last_cost / 2, context.cost
        if i == 0:
            self._refusals = 0
            return False
        if self._refusals >= _EARLY_TRIES or not (settled or self._can_finish(context)):
            return False
        policy = context.policy
        self._least_cost = max(self._least_cost, policy.least_cost())
        enough = paper_step(policy.weights.step_constant, self._least_cost, context.zeta, policy.source.domain)
        if self._rule(context) >= min(enough, context.remaining):
            return True
        self._refusals += 1
        return False

    def _can_finish(self, context: StepContext) -> bool:
        """Whether a large plant's gain is good for the rest of the way, so that improving it here would be wasted."""
        last = context.after(context.remaining) if self._loose else None
        return last is not None and last.cost < (1 + context.zeta) / 2 * context.cost


paper_rule = Rule(_published_step, "paper", ends_at_optimum=False, allows_retries=False, steps_only_shrink=True)
adaptive_rule = Rule(_newton_step, "adaptive", needs_exact_policy=False, reaches_stall=True)
RULES = {rule.name: rule for rule in (adaptive_rule, paper_rule)}


def as_rule(rule: str | StepRule) -> Rule:
    """One of ours by name, or a user's function."""
    if isinstance(rule, Rule):
        return rule
    return Rule(rule) if callable(rule) else RULES[as_choice(rule, "rule", RULES)]
