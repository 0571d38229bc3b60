"""Runs of the discount method on a model, from the most faithful to the most forgiving."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.budget import OutOfTime
from verifstab.linalg.balancing import balance_loop, natural_units
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.progress import stage
from verifstab.synthesis.discount import DiscountPath, Plan, discount_path
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.optimum import Candidate, Objective
from verifstab.synthesis.policy import TIGHT, Policy, evaluate, optimise, policy_iteration
from verifstab.synthesis.rescue import rescued_gain
from verifstab.synthesis.rules import most_steps, paper_step
from verifstab.synthesis.start import first_discount, lower_start

_LOOSE = 5e-3  # a cost that is right to 0.5% is enough to choose a step on a large plant
_CHEAP_CONTROL = 1e-6  # the weight of an input, against what it does to the balanced state


@dataclass(frozen=True, eq=False)
class Attempt:
    """One run of the loop. It follows `path_weights`, and its gains are then judged by the user's `weights`.

    No method raises `OutOfTime`: a gain that reached the target is a candidate, however little time is left.
    """

    system: System
    source: ModelSource
    weights: Weights
    path_weights: Weights
    alpha0: float
    path: DiscountPath

    @property
    def plan(self) -> Plan:
        return self.path.plan

    def candidates(self) -> Iterator[Candidate]:
        """The optimal gain, where the rule asks for it, and then the gain with which the path ended."""
        if not self.path.reached:
            return
        last = self.path.policy
        P = last.P if last is not None and last.alpha <= self.plan.target else None
        yield from self._finished(self.path.gain, P, lambda: self._at_target(self.weights))

    def rescued(self) -> Iterator[Candidate]:
        """A last resort, where the path failed or its gains did."""
        system, last = self.source.system, self.path.policy
        if not self.may_retry or last is None or system.n > sizes.RESCUE_UP_TO:
            return
        try:
            gain = rescued_gain(system, last, self.plan)
        except (OutOfTime, *BREAKDOWNS):
            return
        if gain is not None and np.isfinite(gain).all():
            yield from self._finished(gain, None, lambda: None)

    def _finished(self, gain: Array, P: Array | None, start: Callable[[], Policy | None]) -> Iterable[Candidate]:
        objective = Objective(self.system, self.source, self.weights, self.plan.target)
        if self.plan.rule.ends_at_optimum:
            return objective.candidates(gain, P, start)
        return [objective.as_it_is(gain, P=P)]

    @property
    def out_of_budget(self) -> bool:
        return len(self.path.steps) >= self.plan.max_steps or budget.is_spent()

    @property
    def may_retry(self) -> bool:
        """Whether other weights or coordinates are worth a try. They cure round-off, and not a rule that overshoots."""
        return self.plan.rule.allows_retries and not self.path.overshot and not self.out_of_budget

    def _at_target(self, weights: Weights) -> Policy | None:
        last = self.path.policy
        if last is not None and last.alpha == self.plan.target and last.weights is weights:
            return last
        tolerance = self.plan.tolerance if self.source.large and weights.definite else TIGHT
        return evaluate(self.source, weights, self.path.gain, self.plan.target, None, tolerance)

    def step_bound(self, candidate: Candidate) -> float | None:
        """ceil(alpha0 / alpha~) of Theorem 3.1, from the optimal cost for the path's weights."""
        cost = candidate.cost
        if not (candidate.optimal and self.path_weights is self.weights):
            cost = None
            with suppress(OutOfTime):
                if self.path.reached and (start := self._at_target(self.path_weights)) is not None:
                    cost = optimise(start)[0].cost
        if cost is None:
            return None
        least = paper_step(self.path_weights.step_constant, cost, self.plan.zeta, self.source.domain)
        return most_steps(max(self.alpha0 - self.plan.target, 0), least)


def _doubling_first(source: ModelSource, start: Policy, tolerance: float) -> Iterator[Policy]:
    """The inner step for a large plant. If it is lightly damped, policy iteration starts from the optimum by doubling.

    There, a single greedy gain upsets the modes that it skips, and the steps get short.
    """
    found = source.doubled(start.weights, start.gain, start.alpha) if source.lightly_damped else None
    better = found and evaluate(source, start.weights, found[0], start.alpha, found[1], start.tolerance)
    return policy_iteration(better if better and better.cost <= start.cost else start, tolerance)


def attempts(system: System, weights: Weights, plan: Plan, alpha0: float | None) -> Iterator[Attempt]:
    """The user's weights first. Then weights that do not depend on the user's units.

    A given `alpha0` is taken as it is; `start.require_stabilizing` refuses a bad one with advice.
    """
    stage("finding the first discount")
    given, system = system, system.explicit

    def run(path_weights: Weights, scales: list[Array | None], tolerance: float) -> Attempt:
        start = min(first_discount(system, plan.target, scale) for scale in scales) if alpha0 is None else alpha0
        source, first = ModelSource(system), None
        if alpha0 is None and tolerance > TIGHT:
            with suppress(OutOfTime):
                first = lower_start(source, path_weights, start, plan.target, tolerance)
        inner_step = partial(_doubling_first, source) if tolerance > TIGHT else policy_iteration
        start = start if first is None else first.alpha
        own_plan = replace(plan, tolerance=tolerance, inner_step=inner_step)
        path = discount_path(source, path_weights, start, own_plan, first)
        return Attempt(given, source, weights, path_weights, start, path)

    definite = weights if weights.definite else weights.made_definite()
    balance = balance_loop(system.A, system.C)
    scales: list[Array | None] = [None] if (balance == 1).all() else [None, balance]
    if plan.rule.needs_exact_policy:
        yield run(definite, [None], TIGHT)
    else:
        yield run(definite, scales, _LOOSE if system.n >= sizes.LARGE_FROM else TIGHT)
    states, inputs = natural_units([system.A, *system.C], [system.B, *system.D], system.domain)
    yield run(Weights(np.diag(states**-2), np.diag(inputs**-2), np.diag(states**2)), [states], TIGHT)
    # Cheap control keeps P tame where a plant's unstable modes are only weakly reached.
    effort = np.abs(np.hstack([system.B.T / balance, *(D.T / balance for D in system.D)])).max(axis=1) ** 2
    R = np.diag(_CHEAP_CONTROL * np.where(effort > 0, effort, 1))
    yield run(Weights(np.diag(balance**-2), R, np.diag(balance**2)), scales, TIGHT)
