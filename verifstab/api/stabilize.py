"""From a model to a stabilizing gain with its certificate."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from verifstab.api.certify import proved, with_margins
from verifstab.arrays import as_number
from verifstab.errors import InputError
from verifstab.linalg.drift import discount_of, growth_of
from verifstab.linalg.threads import numerics
from verifstab.provers.gains import checked_prover, prove_stable
from verifstab.provers.unstabilizable import refute
from verifstab.result import Result
from verifstab.steps import Step
from verifstab.synthesis.attempts import Attempt, Candidate, attempts
from verifstab.synthesis.discount import MAX_STEPS, Plan
from verifstab.synthesis.rules import StepRule, adaptive_rule, paper_rule
from verifstab.system import System, as_system
from verifstab.weights import Weights

TIME_LIMIT = 3600.0


def stabilize(
    system: System,
    Q: Any = None,
    R: Any = None,
    sigma0: Any = None,
    rule: str | StepRule = "adaptive",
    alpha0: float | None = None,
    zeta: float = 10,
    prover: str = "auto",
    *,
    decay: float | None = None,
    margins: bool = False,
    max_steps: int = MAX_STEPS,
    time_limit: float = TIME_LIMIT,
    on_step: Callable[[Step], None] | None = None,
) -> Result:
    """Find a gain K (u = Kx) by the discount method of Zhang and Jia, and prove that it stabilizes.

    The verdict is `stable`, `unstabilizable` or `inconclusive`. Weights that are left out are the system's
    own, or identities. The adaptive rule ends at the optimal gain; "paper" is Algorithm 1 as published.
    `decay` asks for a proof that E|x|^2 falls like exp(-decay t), or like (1 - decay)^k in discrete time.
    `max_steps` and `time_limit` (seconds) bound the discount loop, and `on_step` hears of each step.
    """
    system = as_system(system)
    weights, prover = system.weights(Q, R, sigma0), checked_prover(prover, system)
    rate = _checked_decay(decay, system)
    plan = Plan.checked(
        rule,
        zeta,
        target=discount_of(-rate, system.discrete) + 0.0,
        max_steps=int(as_number(max_steps, "max_steps", at_least=1)),
        deadline=time.monotonic() + as_number(time_limit, "time_limit", above=0),
        on_step=on_step,
    )
    start = None if alpha0 is None else as_number(alpha0, "alpha0", at_least=0)
    settings = {"rule": rule if isinstance(rule, str) else "custom", "zeta": plan.zeta, "decay": rate or None}
    blank = Result("stabilize", "inconclusive", "", system=system, weights=weights, settings=settings)
    with numerics(system.n):
        result = _search(blank, system, weights, plan, start, prover, rate)
    return with_margins(result) if margins else result


def _checked_decay(decay: Any, system: System) -> float:
    rate = 0.0 if decay is None else as_number(decay, "decay", at_least=0)
    if system.discrete and rate >= 1:
        raise InputError(f"in discrete time, decay is the share of E|x|^2 lost in a step, so below 1, not {rate:g}")
    return rate


def _search(
    blank: Result, system: System, weights: Weights, plan: Plan, alpha0: float | None, prover: str, rate: float
) -> Result:
    """Put each attempt's gains to the provers, and try to refute the system where an attempt stalls."""
    failures: list[Result] = []
    for attempt in attempts(system, weights, plan, alpha0):
        record = _recorded(blank, attempt)
        unproved = None
        for candidate in attempt.candidates():
            if proof := prove_stable(system, candidate.gain, prover, rate):
                return proved(_with_gain(record, attempt, candidate), proof)
            unproved = candidate.gain
        failures.append(replace(record, reason=_why_not(attempt, prover, rate), gain=unproved))
        worth_refuting = len(failures) == 1 and _may_be_unstabilizable(attempt)
        if worth_refuting and (proof := refute(system, _stalled_cost(attempt, system))):
            return proved(record, proof)
        if time.monotonic() > plan.deadline or len(attempt.path.steps) >= plan.max_steps:
            break
    return failures[0]


def _may_be_unstabilizable(attempt: Attempt) -> bool:
    path = attempt.path
    return time.monotonic() <= attempt.plan.deadline and not (path.failure and path.alpha < 0)


def _stalled_cost(attempt: Attempt, system: System) -> Any:
    """The P that points at a witness. Only the adaptive rule gets near enough to the stall to see it."""
    if attempt.plan.rule is not adaptive_rule:
        plan = Plan(deadline=attempt.plan.deadline)
        attempt = next(attempts(system, attempt.weights, plan, None))
    return None if attempt.path.policy is None else attempt.path.policy.P


def _recorded(blank: Result, attempt: Attempt) -> Result:
    alpha0 = attempt.alpha0 if math.isfinite(attempt.alpha0) else None
    return replace(
        blank,
        steps=attempt.path.steps,
        path_weights=None if attempt.path_weights is attempt.weights else attempt.path_weights,
        settings=blank.settings | {"alpha0": alpha0, "step_bound": None},
    )


def _with_gain(record: Result, attempt: Attempt, candidate: Candidate) -> Result:
    notes = []
    if not candidate.optimal and attempt.plan.rule is not paper_rule:
        notes.append(
            "Policy iteration did not settle in floating point, so this gain is certified but may not be optimal."
            if attempt.weights.definite
            else "No stabilizing optimum was found for this semidefinite Q, which misses a mode on the edge of "
            "stability. This gain is certified, but it is not optimal."
        )
    if attempt.plan.target < 0:
        notes.append("To give the decay rate, the cost grows with time at that same rate.")
    return replace(
        record,
        gain=candidate.gain,
        cost=candidate.cost,
        optimal=candidate.optimal,
        notes=tuple(notes),
        settings=record.settings | {"step_bound": attempt.step_bound(candidate)},
    )


def _why_not(attempt: Attempt, prover: str, rate: float) -> str:
    path = attempt.path
    if path.failure is None:
        advice = "Try the prover 'auto'." if prover == "lmi" else "The system may be on the edge of stabilizability."
        return f"The discount method ended with a gain, but no witness for it passed the exact check. {advice}"
    if rate and path.alpha < 0:
        best = -growth_of(path.alpha, attempt.source.discrete)
        return (
            f"The decay rate {rate:g} was not reached: {path.failure}, which is a rate of about {best:.4g}. "
            "Ask for less than that."
        )
    if attempt.plan.rule is not adaptive_rule:
        advice = "Try the adaptive rule, whose steps are far longer."
    elif "ran out" in path.failure:
        advice = "Allow more steps or more time."
    else:
        advice = "The system may be unstabilizable, or too ill-conditioned for doubles; try other weights or units."
    return f"No gain was found, and no proof that there is none: {path.failure}. {advice}"
