"""Statistical evidence from logs for the user's own gain or controller."""

from typing import Any

import numpy as np

from verifstab import budget
from verifstab.api.results import Result
from verifstab.arrays import as_choice, as_matrix, as_number
from verifstab.errors import InputError
from verifstab.learning import advice, verdict
from verifstab.learning.arguments import check_period, check_sizes, checked_confidence, input_holds, kind_of_time
from verifstab.learning.design import MAX_SIGNALS, Specification
from verifstab.learning.outcome import assessed
from verifstab.learning.realisation import static
from verifstab.linalg.floating import numerics
from verifstab.linalg.time_domain import TIME_DOMAINS
from verifstab.model.closing import signed
from verifstab.model.controller import Controller
from verifstab.model.discretization import METHODS, discretized
from verifstab.model.ranges import as_range
from verifstab.model.system import TIMES
from verifstab.model.trajectories import Trajectories
from verifstab.model.weights import Weights
from verifstab.pipeline import LONG_LIMIT
from verifstab.results.record import Settings
from verifstab.synthesis.discount import Plan


def certify_logs(
    data: Trajectories,
    K: Any,
    controller: Any,
    *,
    negative_feedback: bool | None,
    period: Any,
    discretize: str | None,
    time_limit: float | None,
    confidence: float | None,
    time: str | None,
    input_kind: str,
    dt: float | None,
) -> Result:
    """The evidence that `learn` gives for its own feedback: `likely-stable` or `inconclusive`. See `certify`."""
    check_sizes(data.n, data.m, None)
    confidence = checked_confidence(0.95 if confidence is None else confidence)
    data = data if dt is None else data.evenly_timed(as_number(dt, "dt", above=0))
    stated = kind_of_time(data, None if time is None else as_choice(time, "time", TIMES), None)
    domain = TIME_DOMAINS[stated or "continuous"]
    holds = input_holds(data, domain, as_choice(input_kind, "input_kind", ("auto", "held", "sampled")))
    feedback, held = _as_it_runs(_feedback(data, K, controller, negative_feedback), data, stated, period, discretize)
    # The weights and the rule serve only the advice, which asks whether the data support any gain at all.
    weights, plan = Weights.checked(data.n, data.m, None, None, None, None), Plan.checked("adaptive", 10)
    spec = Specification(weights, False, plan, None, domain, stated is not None, holds, 1 - confidence)
    seconds = LONG_LIMIT if time_limit is None else as_number(time_limit, "time_limit", above=0)
    try:
        with numerics(data.n), budget.limited(seconds):
            outcome = assessed(data, spec, feedback, held)
            return Result(
                "certify",
                *verdict.verdict(outcome, confidence),
                feedback.D if controller is None else None,
                controller=None if controller is None else feedback,
                settings=Settings(negative_feedback=bool(negative_feedback)),
                learning=verdict.learning_record(outcome, confidence),
                notes=data.notes + advice.notes(outcome),
            )
    except budget.OutOfTime:
        raise InputError(f"the time limit of {seconds:g} s ran out while the logs were fitted; raise it") from None


def _feedback(data: Trajectories, K: Any, controller: Any, negative: bool | None) -> Controller:
    if (K is None) == (controller is None):
        raise InputError(
            "give a gain or a controller, not both"
            if K is not None
            else "these are logs, so give the feedback to test with --gain or --controller; `learn` finds one"
        )
    if controller is None:
        return signed(static(as_matrix(K, "K", data.m, data.n, "inputs by states")), negative)
    feedback = signed(Controller.checked(controller, data.m, data.n), negative)
    if feedback.latency:
        raise InputError(
            "the controller states a latency, which logs cannot test; write it as states of the controller"
        )
    if feedback.order > 2 * MAX_SIGNALS:
        raise InputError(f"the controller has {feedback.order:,} states, past the limit of {2 * MAX_SIGNALS} for logs")
    return feedback


def _as_it_runs(
    feedback: Controller, data: Trajectories, stated: str | None, period: Any, discretize: str | None
) -> tuple[Controller, bool]:
    """The controller that steps once a row, and whether it is known to run so."""
    step = float(np.median(np.concatenate([np.diff(batch.t).ravel() for batch in data.batches])))
    span = None if period is None else as_range(period, "period")
    for end in (span.low, span.high) if span else ():
        check_period(end, "the call asks for", step)
    if feedback.period:
        check_period(feedback.period, "the controller has", step)
    held = bool(span or feedback.period or discretize or feedback.time == "discrete")
    if discretize is not None:
        as_choice(discretize, "discretize", METHODS)
        if feedback.time == "discrete":
            raise InputError("the controller is in discrete time already; leave --discretize out")
        return discretized(feedback, discretize, span.nominal if span else step), held
    if feedback.time == "continuous" or (feedback.order and stated == "continuous" and not held):
        steps = "" if feedback.time else f", or with --period {step:g} that its A and B are for one step already"
        raise InputError(
            "logs can test a controller with states only as it runs once a row; say how it is discretized with "
            f"--discretize tustin, zoh or backward{steps}"
        )
    return feedback, held
