"""From trajectories to a gain, with statistical evidence or, given a model, a certificate."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from verifstab.api.certify import certify
from verifstab.api.results import Result
from verifstab.arrays import as_choice, as_number
from verifstab.errors import InputError
from verifstab.learning import advice, verdict
from verifstab.learning.arguments import (
    check_period,
    check_sizes,
    checked_confidence,
    checked_memory,
    fully_measured,
    input_holds,
    kind_of_time,
    live_plant,
    weights_for,
)
from verifstab.learning.design import ESTIMATORS, Specification
from verifstab.learning.estimation.groups import check_groups
from verifstab.learning.live import COLLECTIONS, Plant, from_plant
from verifstab.learning.outcome import Outcome, learned
from verifstab.linalg.floating import numerics
from verifstab.linalg.time_domain import TIME_DOMAINS
from verifstab.model.family import Family
from verifstab.model.system import TIMES, System
from verifstab.model.trajectories import Trajectories
from verifstab.provers.gains import checked_prover
from verifstab.results.record import Settings, Verdict
from verifstab.results.steps import Step
from verifstab.synthesis.discount import Plan
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import evaluate
from verifstab.synthesis.rules import StepRule


def learn(
    data: Trajectories | Plant,
    Q: Any = None,
    R: Any = None,
    model: System | Family | None = None,
    rule: str | StepRule = "adaptive",
    alpha0: float | None = None,
    zeta: float = 10,
    *,
    sigma0: Any = None,
    time: str | None = None,
    confidence: float = 0.95,
    input_kind: str = "auto",
    prover: str = "auto",
    on_step: Callable[[Step], None] | None = None,
    states: int | None = None,
    inputs: int | None = None,
    collect: str = "as-needed",
    max_experiments: int = 32,
    exploration: str = "noise",
    amplitude: Any = 1.0,
    frequency: float = 10.0,
    seed: int = 0,
    N: Any = None,
    memory: int | str | None = None,
    dt: float | None = None,
    estimator: str = "fitted",
) -> Result:
    """Learn a gain K (u = Kx) from data alone, by the discount method of Zhang and Jia.

    The default estimator is not the paper's: it fits A and B first, by least squares, then the noise, and runs the
    discount method on that fit. `estimator="paper"` runs Algorithm 2's own regression, which fits no model.

    The plant is taken to be linear. Unless the data show that its noise is multiplicative only, the fit also allows
    for an operating point, additive noise, sensor noise, a delay and states that are not logged. The feedback is then
    u = u0 + K(x - x0), with x0 and u0 in `result.learning["operating_point"]`. Where the logs have an
    `exploration`, it serves as an instrument, so the rest of u may answer disturbances that were not logged.

    Args:
        data: Logs, or a live plant: a function `plant(K, e)` that runs u = Kx + e(t) once and returns (t, x, u).
        Q: The state weight, positive semidefinite. Each weight that is left out is the model's, or I.
        R: The input weight, positive definite. If nobody chose Q or R, both may be rescaled to the data.
        model: A system, or a family of them, on which to certify the gain. With none, the data test it.
            Its H is not used, since the feedback acts on the whole logged state.
        rule: "adaptive", "paper", or a function from a step's context to its length.
        alpha0: The first discount, at which K = 0 must stabilize. Left out, it comes from the data.
        zeta: The factor, above 1, by which one step may raise the cost.
        sigma0: E xx' of the initial state, or "data" to take it from the paths.
        time: "continuous" or "discrete". Left out, that of the data or the model, or else continuous; but then
            a gain from held inputs must also work when it is held at the rate of the data.
        confidence: Of the verdict `likely-stable`; at least 0.5 and below 1.
        input_kind: Whether inputs logged at every sample were "held" or "sampled"; "auto" asks the data.
        prover: What searches for the witness P on the model: "auto", "lmi" or "lyapunov".
        on_step: Called with each discount step as it is taken.
        states: The number of states, unless a model gives it. This and the next seven are for a live plant only.
        inputs: The number of inputs, unless a model gives it.
        collect: "as-needed", or "each-step" for an experiment at each discount step, as published.
        max_experiments: The most calls of the plant, at least 2.
        exploration: The kind of e: "noise" or "sinusoids".
        amplitude: The root mean square of e, or of each entry.
        frequency: Of the fastest sinusoid, in radians per unit of time.
        seed: Of the exploration.
        N: The cross weight, of the stage cost x'Qx + 2x'Nu + u'Ru.
        memory: How many earlier samples of x and u the feedback may use, or "auto" for the fewest that the data
            support. With any, the result has a `controller` in place of a `gain`.
        dt: The time from one sample to the next. It replaces the times in the data, such as row numbers.
        estimator: "fitted", or "paper" for (3.13) to (3.15), with one equation for each group of paths that share a
            start, as from `simulate(starts=...)`. The gain of either is tested in the same way.

    Returns:
        With a model, the verdict of `certify` on the gain. With none, `likely-stable`, which is statistical evidence
        and no proof, or `inconclusive`. A run that finds no gain is `inconclusive`.

    Raises:
        InputError: Where an argument is malformed, or the data have too little excitation.
    """
    family = None if model is None else fully_measured(model)
    model = None if family is None else family.nominal
    prover = prover if model is None else checked_prover(prover, model)
    plan = Plan.checked(rule, zeta, on_step=on_step)
    start = None if alpha0 is None else as_number(alpha0, "alpha0", at_least=0)
    confidence = checked_confidence(confidence)
    time = None if time is None else as_choice(time, "time", TIMES)
    input_kind = as_choice(input_kind, "input_kind", ("auto", "held", "sampled"))
    each_step = as_choice(collect, "collect", COLLECTIONS) == "each-step"
    estimator = as_choice(estimator, "estimator", ESTIMATORS)
    live = None
    if callable(data):
        live = live_plant(data, model, (states, inputs), (exploration, amplitude, frequency), max_experiments, seed)
        # Refuse what can be refused before the plant is run.
        weights_for(live.n, live.m, None, model, Q, R, sigma0, N)
        kind_of_time(None, time, model)
        if memory or dt is not None:
            raise InputError(
                "memory and dt are for logs; a live plant is run under a static gain, and returns its times"
            )
        data = live.collect(np.zeros((live.m, live.n)))
    elif not isinstance(data, Trajectories):
        raise InputError(
            f"expected verifstab.Trajectories or a function that runs an experiment, not {type(data).__name__}; "
            "build them with Trajectories(t, x, u) or verifstab.load(path)"
        )
    check_sizes(data.n, data.m, model)
    kept = checked_memory(memory, data, family, estimator)
    if estimator == "paper":
        check_groups(data)
    data = data if dt is None else data.evenly_timed(as_number(dt, "dt", above=0))
    stated = kind_of_time(data, time, model)
    weights, given = weights_for(data.n, data.m, data, model, Q, R, sigma0, N)
    domain = TIME_DOMAINS[stated or "continuous"]
    holds = input_holds(data, domain, input_kind)
    spec = Specification(
        weights, given, plan, start, domain, stated is not None, holds, 1 - confidence, kept, bool(model), estimator
    )
    with numerics(data.n):
        outcome = from_plant(live, spec, each_step) if live else learned(data, spec)
        if model is not None and model.period:
            check_period(model.period, "the model has", outcome.fit.weighting.usual_step)
        design, result = outcome.design, _with_verdict(outcome, family, prover, confidence)
        assert design is not None
        return replace(
            result,
            command="learn",
            steps=design.path.steps,
            weights=design.weights,
            path_weights=None if design.path_weights is design.weights else design.path_weights,
            settings=Settings(rule=plan.rule.name, zeta=plan.zeta, alpha0=design.alpha0, step_bound=design.step_bound),
            learning=verdict.learning_record(outcome, None if model else confidence),
            notes=data.notes + result.notes + advice.notes(outcome),
        )


def _with_verdict(outcome: Outcome, family: Family | None, prover: str, confidence: float) -> Result:
    assert outcome.design is not None
    gain, controller = outcome.design.gain, outcome.feedback if outcome.design.memory else None
    if gain is None:
        why = verdict.failure_reason(outcome)
        return Result("learn", Verdict.INCONCLUSIVE, why, system=None if family is None else family.nominal)
    if family is None:
        answer = verdict.verdict(outcome, confidence)
        return Result("learn", *answer, None if controller else gain, cost=outcome.design.cost, controller=controller)
    model = family.nominal
    if controller:
        period = None if model.discrete else outcome.fit.weighting.usual_step
        return certify(family, prover=prover, controller=controller, period=period, delay=outcome.plant.delay)
    result = certify(family, gain, prover)
    if result.verdict == Verdict.UNSTABLE:
        if result.counterexample is not None:
            return result
        advice = "Record more data, or check that they come from this model, with u as it was applied."
        return replace(result, reason=f"The learned gain does not make the model mean-square stable. {advice}")
    true = (
        evaluate(ModelSource(model.explicit), outcome.design.weights, gain, 0.0)
        if result.verdict == Verdict.STABLE
        else None
    )
    return replace(result, cost=true.cost if true else None)
