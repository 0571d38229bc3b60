"""Guarantees about the discount path: Lemmas 3.1 and 3.2, and Theorems 3.1 and 3.2 of Zhang and Jia."""

import math
from collections.abc import Iterator

import numpy as np

from verifstab.auditing.checks.audited_system import ADP, MODEL, AuditedSystem, DiscountRun
from verifstab.auditing.checks.guarantee import guarantee
from verifstab.auditing.checks.policy_iteration import refusal
from verifstab.auditing.reference import tolerances
from verifstab.auditing.reference.costs import Reference, Value
from verifstab.auditing.reference.tolerances import CheckSkipped, Margin, at_most, broken, negligible, tightest
from verifstab.synthesis.rules import StepContext

_JUST_ABOVE = 1e-6  # of the plant's speed; at Lemma 3.1's bound itself, the loop may be on the edge
_SHORT_OF_EDGE = 1000  # a step less 1 / (this zeta) of itself is off the edge, and still costs far over zeta times


@guarantee("initial-discount", "Lemma 3.1", "K = 0 stabilizes just above the lemma's bound, and at alpha0.")
def initial_discount(audited: AuditedSystem) -> Margin:
    system, reference = audited.system, audited.reference
    zero = np.zeros((system.m, system.n))
    speed = system.domain.speed(np.abs(system.A).max() + np.square(system.C).sum()) or 1.0
    lemma = max(system.loop(zero).safe_discount(), -speed) + _JUST_ABOVE * speed
    return tightest(
        Margin(reference.value(zero, alpha).room, f"K = 0 is not stabilizing at alpha0 = {alpha:.9g}")
        for alpha in [lemma, *(audited.run(rule, MODEL).alpha0 for rule in audited.rules)]
    )


@guarantee("step-stabilizes", "Lemma 3.2", "At every step, the gain still stabilizes at alpha - delta.")
def step_stabilizes(audited: AuditedSystem, rule: str, source: str) -> Margin:
    run = audited.run(rule, source)
    return tightest(_stays_stable(run.reference, *step, audited.zeta) for step in _steps(run))


@guarantee("step-cost", "Lemma 3.2", "At every step, J(alpha - delta) <= zeta J(alpha).")
def step_cost(audited: AuditedSystem, rule: str, source: str) -> Margin:
    run = audited.run(rule, source)
    return tightest(_cost_bounded(run.reference, *step, audited.zeta) for step in _steps(run))


@guarantee("output-stabilizes", "Lemma 3.2", "On measured outputs too, each step's gain stabilizes at alpha - delta.")
def output_stabilizes(audited: AuditedSystem) -> Margin:
    run = audited.output_run
    return tightest(_stays_stable(run.reference, *step, audited.zeta) for step in _steps(run))


@guarantee("output-cost", "Lemma 3.2", "On measured outputs too, J(alpha - delta) <= zeta J(alpha) at every step.")
def output_cost(audited: AuditedSystem) -> Margin:
    run = audited.output_run
    return tightest(_cost_bounded(run.reference, *step, audited.zeta) for step in _steps(run))


def _steps(run: DiscountRun) -> Iterator[tuple[str, Value, float]]:
    """The name of each step, the value of its gain before it, and the discount after it."""
    if not run.steps:
        raise CheckSkipped("does not apply: the run took no step")
    landings = [*(step.alpha for step in run.steps[1:]), run.end]
    for number, (step, landing) in enumerate(zip(run.steps, landings, strict=True), start=1):
        assert step.gain is not None
        yield f"step {number}", run.reference.value(step.gain, step.alpha), landing


@guarantee("step-any-gain", "Lemma 3.2", "A step keeps both promises from any stabilizing gain, optimal or not.")
def step_any_gain(audited: AuditedSystem, rule: str, source: str) -> Margin:
    def margin(before: Value) -> Margin:
        if (policy := audited.evaluated(source, before.gain, before.alpha)) is None:
            return refusal(before, before.alpha)
        delta = audited.rules[rule](StepContext(policy, audited.zeta, before.alpha))
        if not 0 < delta < math.inf:
            return broken(before.allowance, f"the rule gave the step {delta:g} at alpha = {before.alpha:.9g}")
        place = "a random gain" if before.gain.any() else "K = 0"
        return _cost_bounded(audited.reference_for(source), place, before, before.alpha - delta, audited.zeta)

    return tightest(map(margin, audited.probes(source)))


def _stays_stable(reference: Reference, place: str, before: Value, landing: float, zeta: float) -> Margin:
    after = reference.value(before.gain, landing)
    detail = f"{place}: from alpha = {before.alpha:.9g}, the gain is not stabilizing at {landing:.9g}"
    return Margin(after.room, detail) if after.stable else broken(zeta * before.allowance, detail)


def _cost_bounded(reference: Reference, place: str, before: Value, landing: float, zeta: float) -> Margin:
    try:
        after = reference.value(before.gain, landing)
    except CheckSkipped:
        # The step may have landed on the very edge. The cost just short of there is a lower bound.
        after = reference.value(before.gain, landing + (before.alpha - landing) / (_SHORT_OF_EDGE * zeta))
        if after.cost <= zeta * before.cost:
            raise
    if not (before.stable and after.stable):
        return _stays_stable(reference, place, before, after.alpha, zeta)
    ratio = after.cost / before.cost
    detail = f"{place}: from alpha = {before.alpha:.9g} to {landing:.9g}, the cost grew {ratio:.9g} times"
    # An error in the cost is an error in the step, which the cost after the step feels zeta times over.
    return at_most(ratio, zeta, zeta * before.allowance + min(after.allowance, tolerances.MOST_FORGIVEN), detail)


@guarantee("least-step", "Theorem 3.1", "Every step is at least alpha~, unless it reaches zero.")
def least_step(audited: AuditedSystem, rule: str, source: str) -> Margin:
    run = audited.run(rule, source)
    best = audited.optimum(run.reference)
    least = run.reference.paper_step(best.cost, audited.zeta)

    def margin(place: str, before: Value, delta: float) -> Margin:
        detail = f"{place} is {delta:.9g}, and alpha~ is {least:.9g}"
        return at_most(min(least, before.alpha), delta, best.allowance + before.allowance, detail)

    steps = zip(_steps(run), run.steps, strict=True)
    return tightest(margin(place, before, step.delta) for (place, before, _), step in steps)


@guarantee("termination", "Theorem 3.1", "The discount reaches zero within ceil(alpha0 / alpha~) steps.")
def termination(audited: AuditedSystem, rule: str, source: str) -> Margin:
    run = audited.run(rule, source)
    best = audited.optimum(run.reference)
    least, taken = run.reference.paper_step(best.cost, audited.zeta), len(run.steps)
    bound = float(np.ceil(np.float64(run.alpha0) / least * (1 + min(best.allowance, tolerances.MOST_FORGIVEN))))
    if run.end <= 0:
        return Margin(max(1 - taken / bound, -1.0) if taken else 1.0, f"{taken} steps, past the bound of {bound:g}")
    detail = f"the run stopped at alpha = {run.end:.9g} after {taken} steps, and the bound is {bound:g}"
    # The loop gives up on the paper's rule once its steps, which only shrink, cannot reach zero within the budget.
    budget, shrinking = audited.max_steps, audited.rules[rule].steps_only_shrink
    hopeless = shrinking and taken and run.end > run.steps[-1].delta * (budget - taken)
    if taken < bound and budget < bound and (taken >= budget or hopeless):
        raise CheckSkipped(f"the run needs more than the budget of {budget:,} steps, and the bound allows that")
    return broken(audited.zeta * best.allowance, detail)


@guarantee("adp-agreement", "Theorem 3.2", "ADP on exact moments takes the same steps as the model-based method.")
def adp_agreement(audited: AuditedSystem) -> Margin:
    model, adp = audited.run("paper", MODEL), audited.run("paper", ADP)
    if model.steps and not adp.steps:
        return refusal(adp.reference.value(np.zeros(audited.system.B.T.shape), adp.alpha0), adp.alpha0)
    margins, accumulated, allowance = [], 0.0, 0.0
    for (place, value, _), ours, theirs in zip(_steps(adp), model.steps, adp.steps, strict=False):
        accumulated += value.allowance  # a step's error moves every later discount
        allowance = tolerances.COMPOUNDED * accumulated
        detail = f"{place} is {theirs.delta:.9g} by ADP and {ours.delta:.9g} from the model"
        margins.append(negligible(abs(theirs.delta / ours.delta - 1), allowance, detail))
    if len(model.steps) != len(adp.steps) and tightest(margins).share >= 0:
        shorter = min(model, adp, key=lambda run: len(run.steps))
        if abs(shorter.end) <= allowance * model.alpha0:
            raise CheckSkipped("a step lands within round-off of zero")
        return broken(allowance, f"ADP took {len(adp.steps)} steps, and the model {len(model.steps)}")
    return tightest(margins)
