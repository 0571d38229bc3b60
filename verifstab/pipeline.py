"""The one way from a problem to its result: find a feedback or take the user's, prove, annotate, and measure."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from verifstab import budget, progress
from verifstab.arrays import Array, as_number
from verifstab.linalg.floating import numerics
from verifstab.model.deployment import Deployment
from verifstab.model.problem import Problem
from verifstab.provers.input_margins import input_margins
from verifstab.provers.margins import margins, tolerance_scale
from verifstab.provers.proof import PastLimit, proved, within_doubles
from verifstab.provers.requirements import requirements
from verifstab.provers.verdicts import decide, negation_stabilizes
from verifstab.results.margins import MarginName, Margins, left_out_notes
from verifstab.results.record import Record, ResultRecord, Verdict
from verifstab.results.wording import SIGN_ADVICE
from verifstab.synthesis.advice import advised
from verifstab.synthesis.bounds import bounds
from verifstab.synthesis.diagnostics import verdict_notes
from verifstab.synthesis.discount import Plan
from verifstab.synthesis.stabilization import stabilized

LONG_LIMIT = 3600.0  # seconds for work that comes to an end by itself
SHORT_LIMIT = 60.0  # seconds for a proof in which anything varies, since its search can always be refined further
_SHARE_FOR_PROOF = 0.6  # of the time limit; the rest is for finding what share of the tolerances can be proved
_SHARE_FOR_ADVICE = 0.25  # of the time limit, for trying out other designs


def proof_seconds(loop: Deployment, time_limit: Any = None) -> float:
    """The time for a proof about this loop, and again for its margins and for its bounds."""
    if time_limit is None:
        return LONG_LIMIT if loop.is_fixed else SHORT_LIMIT
    return as_number(time_limit, "time_limit", above=0)


def certification(problem: Problem, time_limit: Any = None) -> ResultRecord:
    """The verdict on the problem's own feedback."""
    loop, seconds = problem.loop, proof_seconds(problem.loop, time_limit)
    result = ResultRecord.about(problem, "certify", {"negative_feedback": problem.negative_feedback})
    with numerics(loop.order), budget.limited(seconds):
        with budget.share(_SHARE_FOR_PROOF if loop.family.varies else 1):
            result = _decided(result, problem)
        result = _with_notes(_with_proved_share(result), None)
        if result.verdict != Verdict.STABLE and negation_stabilizes(loop):
            result = replace(result, reason=f"{result.reason} {SIGN_ADVICE[problem.negative_feedback]}")
    return _measured(result, problem, seconds, SHORT_LIMIT if time_limit is None else seconds)


def stabilization(
    problem: Problem, plan: Plan, alpha0: float | None = None, seconds: float = LONG_LIMIT
) -> ResultRecord:
    """A feedback for the problem's plants, with its verdict. The search has `seconds`."""
    later, for_ranges = min(seconds, proof_seconds(problem.loop)), min(seconds, SHORT_LIMIT)
    with numerics(problem.loop.order):
        with budget.limited(seconds):
            result = _with_notes(*stabilized(problem, plan, alpha0))
        with budget.limited(later / 2):
            result = _with_proved_share(result)
    result = _measured(result, problem, later, for_ranges)
    if result.requirements is None:
        return result
    quiet = replace(plan, on_step=None)
    with numerics(problem.loop.order), budget.limited(for_ranges * _SHARE_FOR_ADVICE):
        advice = advised(result, problem, lambda other: stabilized(other, quiet, alpha0).result)
    return replace(result, requirements=advice)


def with_margins(result: Record, seconds: float) -> Record:
    """The result with each margin that it does not have yet. A loop with none to give is left as it is."""
    loop, stable = result.loop, result.certificate if result.verdict == Verdict.STABLE else None
    if loop is None or loop.feedback is None:
        return result
    if loop.is_time_invariant and (result.margins is not None or not stable):
        return result
    with numerics(loop.order), budget.limited(seconds), progress.within("margins"):
        return replace(result, margins=margins(loop, stable) | (result.margins or {}))


def with_input_margins(result: Record, seconds: float, spared: Mapping[MarginName, str]) -> Record:
    """The result with each margin at the input, or a note on why it is left out. `spared` has some such reasons."""
    loop, stable = result.loop, result.certificate if result.verdict == Verdict.STABLE else None
    if loop is None or loop.feedback is None or result.margins is None:
        return result
    with numerics(loop.order), budget.limited(seconds), progress.within("margins"):
        found, left_out = input_margins(loop, stable, spared)
    return replace(result, margins=result.margins | found, notes=result.notes + left_out_notes(left_out))


def with_bounds(result: Record, seconds: float) -> Record:
    """The result with its bounds, where it is proved stable and has none yet."""
    if result.verdict != Verdict.STABLE or result.bounds is not None or (loop := result.loop) is None:
        return result
    weights = result.weights or loop.system.weights()
    is_optimal = bool(result.optimal and not result.settings.get("decay"))
    with numerics(loop.order), budget.limited(seconds):
        return replace(result, weights=weights, bounds=bounds(loop, weights, result.gain if is_optimal else None))


def _decided(result: ResultRecord, problem: Problem) -> ResultRecord:
    try:
        with within_doubles():
            return proved(result, decide(problem.loop, problem.prover))
    except (PastLimit, budget.OutOfTime) as limit:
        return replace(result, reason=f"Nothing was proved about the loop as stated: {limit}.")


def _with_notes(result: ResultRecord, cost_matrix: Array | None) -> ResultRecord:
    with suppress(budget.OutOfTime):
        return replace(result, notes=result.notes + verdict_notes(result, cost_matrix))
    return result


def _with_proved_share(result: ResultRecord) -> ResultRecord:
    """An inconclusive result gains the largest share of its tolerances that can be proved in the time that is left."""
    loop = result.loop
    if result.verdict != Verdict.INCONCLUSIVE or loop is None or loop.feedback is None or not loop.family.varies:
        return result
    with progress.within("finding the share of the tolerances that can be proved"):
        bracket = tolerance_scale(loop, None, below=1.0)
    if bracket is None:
        return replace(result, reason=f"{result.reason} No share of the tolerances was proved.")
    share = (
        f"{bracket['lower']:.1%} of the tolerances"
        if bracket["lower"]
        else "the nominal plant only, which is 0% of the tolerances"
    )
    found: Margins = {"decay_rate": None, "noise_factor": None, "tolerance_scale": bracket}
    return replace(result, reason=f"{result.reason} Stability is proved for {share}.", margins=found)


def _measured(result: ResultRecord, problem: Problem, seconds: float, for_ranges: float) -> ResultRecord:
    """A requirement or a margin at the input is a range even where nothing else varies, and has `for_ranges`."""
    if problem.required and (loop := result.loop):
        with numerics(loop.order), budget.limited(for_ranges):
            result = replace(result, requirements=requirements(loop, result.verdict, problem.required))
    if problem.margins:
        result = with_input_margins(with_margins(result, seconds), for_ranges, {})
    return with_bounds(result, seconds) if problem.bounds else result
