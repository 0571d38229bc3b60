"""Runs of the discount method on a model, from the most faithful to the most forgiving."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.balancing import natural_units
from verifstab.steps import Step
from verifstab.synthesis.discount import DiscountPath, Plan, follow
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import TIGHT, Policy, evaluate, optimise
from verifstab.synthesis.rules import adaptive_rule, paper_rule, paper_step
from verifstab.synthesis.start import first_discount, require_stabilizing
from verifstab.system import System
from verifstab.weights import Weights

_LOOSE_FROM = 31  # states; from here on, solves along the path are only as exact as the step rule needs
_LOOSE = 5e-3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A gain to be put to the provers, with its cost under the user's weights."""

    gain: Array
    cost: float | None
    optimal: bool


@dataclass(frozen=True, eq=False)
class Attempt:
    """One run of the loop. `source` and `path` are in scaled units; all that it hands out is in the user's."""

    source: ModelSource
    weights: Weights
    path_weights: Weights
    alpha0: float
    plan: Plan
    path: DiscountPath

    @property
    def steps(self) -> tuple[Step, ...]:
        return tuple(
            step if step.gain is None else replace(step, gain=self.source.unscaled_gain(step.gain))
            for step in self.path.steps
        )

    @property
    def last_cost_matrix(self) -> Array | None:
        return None if self.path.policy is None else self.source.unscaled_form(self.path.policy.P)

    def candidates(self) -> Iterator[Candidate]:
        """The optimal gain, unless the rule is the paper's, and then the gain with which the path ended."""
        if self.path.failure is not None:
            return
        weights, start = self.source.scaled(self.weights), self.path.policy
        if start is None or start.alpha != self.plan.target or self.path_weights is not self.weights:
            start = evaluate(self.source, weights, self.path.gain, self.plan.target)
        if start is not None and self.plan.rule is not paper_rule:
            best, converged = optimise(start)
            if converged:
                yield Candidate(self.source.unscaled_gain(best.gain), best.cost, optimal=True)
            elif weights.definite:
                yield Candidate(self.source.unscaled_gain(best.gain), best.cost, optimal=False)
        yield Candidate(self.source.unscaled_gain(self.path.gain), None if start is None else start.cost, False)

    def step_bound(self, candidate: Candidate) -> float | None:
        """ceil(alpha0 / alpha~) of Theorem 3.1, from the optimal cost for the path's weights."""
        cost = candidate.cost
        if not (candidate.optimal and self.path_weights is self.weights):
            start: Policy | None = evaluate(
                self.source, self.source.scaled(self.path_weights), self.path.gain, self.plan.target
            )
            cost = None if start is None else optimise(start)[0].cost
        if cost is None:
            return None
        least = paper_step(self.path_weights.step_constant, cost, self.plan.zeta, self.source.discrete)
        bound = max(self.alpha0 - self.plan.target, 0) / least if least > 0 else math.inf
        return None if not bound < math.inf else math.ceil(bound) if bound < 2**53 else bound


def attempts(system: System, weights: Weights, plan: Plan, alpha0: float | None) -> Iterator[Attempt]:
    """The user's weights first. The adaptive rule then tries weights that suit the plant's own scales."""
    units = natural_units([system.A, *system.C], [system.B, *system.D], system.discrete)
    plain, balanced = ModelSource(system), ModelSource(system, *units)
    lemma = first_discount(plain, plan.target)
    if alpha0 is not None:
        require_stabilizing(balanced, alpha0, max(lemma, 0))
    elif plan.rule is adaptive_rule:
        alpha0 = min(lemma, first_discount(balanced, plan.target))
    else:
        alpha0 = lemma

    def run(source: ModelSource, path_weights: Weights, tolerance: float) -> Attempt:
        scaled = source.scaled(path_weights)
        path = follow(source, scaled, alpha0, replace(plan, tolerance=tolerance), path_weights.step_constant)
        return Attempt(source, weights, path_weights, alpha0, plan, path)

    loose = plan.rule is adaptive_rule and system.n >= _LOOSE_FROM
    yield run(balanced, weights if weights.definite else _made_definite(weights, balanced), _LOOSE if loose else TIGHT)
    if plan.rule is adaptive_rule:
        even = Weights.checked(system.n, system.m)
        yield run(balanced, balanced.unscaled(even), TIGHT)
        yield run(plain, even, TIGHT)


def _made_definite(weights: Weights, source: ModelSource) -> Weights:
    """Q plus a multiple of the identity in the source's units, of Q's own size."""
    scaled = source.scaled(weights)
    size = float(np.diag(scaled.Q).max()) or float(np.diag(scaled.R).max())
    return replace(weights, Q=weights.Q + np.diag(size / source.states**2))
