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
from verifstab.linalg.floating import numerics
from verifstab.provers.gains import checked_prover, prove_stable
from verifstab.provers.proof import Proof
from verifstab.provers.unstabilizable import refute
from verifstab.result import Result
from verifstab.steps import Step
from verifstab.synthesis.attempts import Attempt, Candidate, attempts
from verifstab.synthesis.discount import MAX_STEPS, Plan
from verifstab.synthesis.rules import StepRule, adaptive_rule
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
    """Put each attempt's gains to the provers, and try to refute the system where the first one fails."""
    tried: list[Attempt] = []
    for attempt in attempts(system, weights, plan, alpha0):
        for candidate in attempt.candidates():
            if proof := prove_stable(system, candidate.gain, prover, rate):
                return proved(_with_gain(blank, attempt, candidate), proof)
        if not tried and (proof := _refutation(attempt, system)):
            return proved(_recorded(blank, attempt), proof)
        tried.append(attempt)
        if attempt.out_of_budget:
            break
    for attempt in tried:
        if (rescued := attempt.rescued()) and (proof := prove_stable(system, rescued.gain, prover, rate)):
            return proved(_with_gain(blank, attempt, rescued), proof)
    return replace(_recorded(blank, tried[0]), reason=_why_not(tried[0], prover, rate))


def _refutation(attempt: Attempt, system: System) -> Proof | None:
    """Only the adaptive rule gets near enough to a stall for its P to point at the witness."""
    path, deadline = attempt.path, attempt.plan.deadline
    if path.failure is not None and path.alpha < 0:
        return None  # it got past zero, and only the decay rate was too much
    if attempt.plan.rule is not adaptive_rule:
        adaptive = next(attempts(system, attempt.weights, Plan(deadline=deadline), None))
        if adaptive.path.failure is None and prove_stable(system, adaptive.path.gain, "lyapunov"):
            return None
        path = adaptive.path
    return refute(system, None if path.policy is None else path.policy.P, deadline)


def _recorded(blank: Result, attempt: Attempt) -> Result:
    alpha0 = attempt.alpha0 if math.isfinite(attempt.alpha0) else None
    return replace(
        blank,
        steps=attempt.path.steps,
        path_weights=None if attempt.path_weights is attempt.weights else attempt.path_weights,
        settings=blank.settings | {"alpha0": alpha0, "step_bound": None},
    )


def _with_gain(blank: Result, attempt: Attempt, candidate: Candidate) -> Result:
    record, notes = _recorded(blank, attempt), [candidate.caveat] if candidate.caveat else []
    if attempt.plan.target < 0:
        notes.append("The cost weighs later times more, at the decay rate that was asked for.")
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
    elif attempt.out_of_budget:
        advice = "Allow more steps or more time."
    else:
        advice = "The system may be unstabilizable, or too ill-conditioned for doubles; try other weights or units."
    return f"No gain was found, and no proof that there is none: {path.failure}. {advice}"
