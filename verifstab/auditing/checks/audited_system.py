"""Runs of the method on one system, made once and shared by the checks."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from verifstab import sizes
from verifstab.arrays import Array
from verifstab.auditing.generators.draws import Draw
from verifstab.auditing.reference.costs import Reference, Value
from verifstab.auditing.reference.tolerances import MOST_FORGIVEN, CheckSkipped, IllConditioned
from verifstab.learning.adp import AdpSource, RankError
from verifstab.learning.exact_moments import exact_source
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.model.problem import Problem
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.pipeline import stabilization
from verifstab.results.record import ResultRecord, Verdict
from verifstab.results.steps import Step
from verifstab.synthesis.discount import Plan, discount_path
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.outputs.designer import Designer
from verifstab.synthesis.policy import Policy, evaluate
from verifstab.synthesis.rules import RULES, Rule

MODEL, ADP = SOURCES = ("model", "ADP")
_OUTPUT_STEPS = 12  # of a run on outputs; each takes some tens of solves, and a run that stalls would take hundreds
_DECISIVE = MOST_FORGIVEN / 1000  # the largest allowance of a probe, so that checks on it are not skipped


class DiscountRun(NamedTuple):
    """One run of the discount loop. Checks read its discounts and gains, and recompute all else."""

    reference: Reference  # for the weights along this path
    alpha0: float
    steps: tuple[Step, ...]
    gain: Array | None  # what it returned

    @property
    def end(self) -> float:
        return self.steps[-1].alpha - self.steps[-1].delta if self.steps else self.alpha0


class AuditedSystem:
    """Everything random here is drawn from the system's entries and zeta, so a system file replays it."""

    def __init__(self, system: System, zeta: float, rules: Mapping[str, Rule], max_steps: int) -> None:
        self.system, self.zeta, self.rules, self.max_steps = system, zeta, rules, max_steps
        self.result, self.run, self.optimum = cache(self._result), cache(self._run), cache(self._optimum)
        self.reference_for = cache(self._reference_for)

    def random(self, purpose: str, *shape: int) -> Array:
        """Numbers between 0 and 1."""
        draw = Draw(purpose, self.zeta, self.system.A.tolist(), self.system.B.tolist())
        return (draw.block(shape) + 0.5) / 256

    def _result(self, rule: str) -> ResultRecord:
        """What `stabilize` gives a user."""
        plan = Plan(self.rules.get(rule) or RULES[rule], self.zeta, max_steps=self.max_steps)
        return stabilization(Problem(Deployment(Family.of(self.system)), self.system.weights()), plan)

    @cached_property
    def reference(self) -> Reference:
        """For the system's own weights, or for those that the method took in place of a singular Q."""
        weights = self.system.weights()
        return Reference(self.system, weights if weights.definite else self.first_result.path_weights or weights)

    @property
    def first_result(self) -> ResultRecord:
        return self.result(next(iter(self.rules)))

    def _reference_for(self, source: str, weights: Weights | None = None) -> Reference:
        """The reference for other weights, or with the error bounds that suit ADP."""
        if source == MODEL:
            return self.reference if weights is None else Reference(self.system, weights)
        return Reference(self.system, weights or self.reference.weights, 1 / np.diag(self._adp.drift.frame))

    @cached_property
    def _adp(self) -> AdpSource:
        if self.system.n + self.system.m > sizes.AUDIT_ADP_UP_TO:
            raise CheckSkipped(
                f"more than {sizes.AUDIT_ADP_UP_TO} states and inputs, too many for ADP on exact moments"
            )
        try:
            return exact_source(self.system)
        except RankError:
            raise CheckSkipped("the moments fail the rank condition in doubles") from None

    def _run(self, rule: str, source: str) -> DiscountRun:
        """ADP starts from the model's alpha0, and takes the weights of its path."""
        adp, result = None if source == MODEL else self._adp, self.result(rule)
        if (alpha0 := result.settings["alpha0"]) is None:
            raise IllConditioned
        weights = result.path_weights
        reference = self.reference_for(source) if weights is None else self._reference_for(source, weights)
        if adp is None:
            return DiscountRun(reference, alpha0, result.steps, result.gain)
        plan = Plan(self.rules[rule], self.zeta, max_steps=self.max_steps)
        path = discount_path(adp, reference.weights, alpha0, plan)
        return DiscountRun(reference, alpha0, path.steps, path.gain if path.reached else None)

    @cached_property
    def output_run(self) -> DiscountRun:
        """The first run for a static gain F on y = Hx, whose steps have K = FH. With no H, the last state is hidden."""
        system, n = self.system, self.system.n
        H = np.eye(max(n - 1, 1), n) if system.H is None else system.H
        loop = Deployment(Family.of(System(system.A, system.B, system.C, system.D, system.time, H=H)))
        plan = Plan(next(iter(self.rules.values())), self.zeta, max_steps=min(self.max_steps, _OUTPUT_STEPS))
        designer = Designer(Problem(loop, order=0), self.reference.weights, plan)
        if (run := next(designer.runs(0, [loop.nominal], None, None))) is None:
            raise IllConditioned
        return DiscountRun(self.reference, run.alpha0, run.path.steps, None)

    def _optimum(self, reference: Reference) -> Value:
        """The optimum with no discount, from any gain that the reference itself finds stabilizing."""
        # The rule under audit may be too faulty to find one, so the adaptive rule is asked in any case.
        result = self.result("adaptive")
        for gain in (result.gain, self.system.K):
            if gain is not None and self.reference.value(gain, 0.0).stable:
                return reference.optimum(reference.value(gain, 0.0))
        if result.verdict is Verdict.UNSTABILIZABLE:
            raise CheckSkipped("does not apply: the system is proved unstabilizable")
        raise CheckSkipped("no stabilizing gain is known")

    def probes(self, source: str) -> list[Value]:
        """A random gain and the zero gain, each at a random discount at which it is stabilizing."""
        return [self.reference_for(source).value(probe.gain, probe.alpha) for probe in self._probes]

    @cached_property
    def _probes(self) -> tuple[Value, Value]:
        zero = np.zeros((self.system.m, self.system.n))
        steps = self.first_result.steps
        typical = steps[min(len(steps) // 2, 3)].gain if steps else self.first_result.gain
        factors = 3 * self.random("gain", *zero.shape) - 1
        near, far = 10 ** (-2 * self.random("discount", 2))
        return self._stabilized(factors if typical is None else factors * typical, near), self._stabilized(zero, far)

    def _stabilized(self, gain: Array, nearness: float) -> Value:
        """The gain near its edge of stability, but far enough from it for checks to be decisive."""
        edge, scale = self.reference.operator(gain).edge
        for widening in range(20):
            with suppress(CheckSkipped):
                value = self.reference.value(gain, max(edge, 0.0) + float(nearness) * scale * 4**widening)
                if value.stable and value.allowance < _DECISIVE:
                    return value
        raise IllConditioned

    def evaluated(self, source: str, gain: Array, alpha: float) -> Policy | None:
        """The method's own evaluation of a gain."""
        solver = ModelSource(self.system) if source == MODEL else self._adp
        return evaluate(solver, self.reference.weights, gain, alpha)
