"""Close the loop that a plant, a controller and the user's timing describe, with all that each says of itself."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from verifstab.arrays import as_choice, as_count
from verifstab.errors import InputError
from verifstab.limits import MAX_DELAY
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.discretization import METHODS, discretized
from verifstab.model.family import Family
from verifstab.model.measurement import on_whole_state, with_derivative
from verifstab.model.origin import Origin
from verifstab.model.ranges import Range, added, as_latency, as_range
from verifstab.model.system import System
from verifstab.model.timing import Timing
from verifstab.model.transfer import has_exponential
from verifstab.text import counted

SAME_PERIOD = 1e-6  # relative; a period that a model was discretized for, as typed or as computed
_WHOLE = 1e-9  # how far from a whole number of periods the quotient of two decimals may be

_STATE_NOTE = "The model's outputs are not used: this controller is as wide as the state, so it measures y = x."


def fitted(family: Family, given: Any, constants: Mapping[str, Range] | None = None) -> tuple[Family, Controller]:
    """The controller, checked against the plant's sizes, and the plant with the outputs that it measures."""
    system = family.nominal
    if not is_for_state(given):
        check_measurement_known(system)
    if system.offers_state and (system.outputs != system.n or is_for_state(given)):
        with suppress(InputError):
            if (controller := Controller.checked(given, system.m, system.n)).G is None:
                return on_whole_state(family, _STATE_NOTE), controller
    parameters = family.parameters | family.outside | dict(constants or {})
    return family, Controller.checked(given, system.m, system.outputs, parameters)


def check_measurement_known(system: System) -> None:
    if system.open_outputs and system.H is None:
        raise InputError(
            "the plant's models have outputs that differ, cannot be read or are set under a condition that is not "
            "known, so it is open what the controller measures; name one model with --matrix A=NAME, or give "
            "--matrix H=NAME, or --matrix H=none for y = x"
        )


def is_for_state(controller: Any) -> bool:
    """Whether it comes from a result in which it measured the whole state."""
    return isinstance(controller, Controller) and controller.measured_state


def signed(controller: Controller, negative: bool | None) -> Controller:
    """The controller that gives u. One that came as a transfer function has no sign by default."""
    if negative is None and controller.G is not None:
        raise InputError(
            "say which sign the controller has: --negative-feedback for u = -Cy, as in textbooks and MATLAB, or "
            "--positive-feedback for u = +Cy (in Python, negative_feedback=True or False)"
        )
    return controller.negated() if negative else controller


def closed(
    family: Family,
    options: Mapping[str, Any],
    controller: Controller | None = None,
    negative: bool | None = None,
    discretize: str | None = None,
) -> Deployment:
    """The loop under a fitted controller, or with no feedback yet. `options` are the arguments of `Timing.checked`."""
    system = family.nominal
    timing, step, notes = loop_timing(system, controller, options, discretize)
    origin = Origin(system.G if _is_realization(family) else None, period=step, parameters=family.outside)
    if controller is not None:
        controller = as_it_runs(signed(controller, negative), system.discrete, timing, step, discretize)
        origin = replace(origin, controller=controller.G, negative_feedback=bool(negative), discretize=discretize)
        if discretize and controller.order:
            notes.append(f"The controller was discretized by {METHODS[discretize]}, for a period of {step:g}.")
        family = with_derivative(family) if controller.has_derivative else family
        _check_feedthrough(family, controller, timing)
    elif discretize is not None:
        raise InputError("--discretize is for a controller in continuous time; give that with --controller")
    if notes or system.latency:  # the timing has the plant's own latency from here on
        family = family.replace(latency=None, notes=(*system.notes, *notes))
    loop = Deployment(family, None, timing, origin=origin if origin.plant or origin.controller else None)
    return loop.under(controller)


def loop_timing(
    system: System, controller: Controller | None, options: Mapping[str, Any], discretize: str | None
) -> tuple[Timing, float | None, list[str]]:
    """The timing with the models' own periods and delays in it, the time of one step where known, and notes."""
    period, step, notes = _period(system, controller, options.get("period"), discretize)
    latency = as_latency(options.get("latency"))
    delay = as_count(options.get("delay") or 0, "delay", 0, MAX_DELAY)
    delayed = [model for model in (system, controller) if model is not None and model.latency]
    own = added(*(model.latency for model in delayed))
    if own and latency:
        is_restated = any(span and span[::2] == latency[::2] for span in (own, *(model.latency for model in delayed)))
        if is_restated or not all(has_exponential(model.G or "") for model in delayed):
            raise InputError(
                f"the model states a latency of {_span(own)}, so --latency {_span(latency)} could be the whole of it, "
                "or come on top; state the whole latency in one place"
            )
        notes.append(f"The latency is the model's own delay of {_span(own)}, plus the {_span(latency)} that was given.")
    latency = added(own, latency)
    if latency and system.discrete and step:
        samples = latency.low / step
        if latency.varies or not samples <= MAX_DELAY or not math.isclose(samples, round(samples), rel_tol=_WHOLE):
            raise InputError(
                f"a discrete plant is delayed by a fixed, whole number of its periods, up to {MAX_DELAY:,}, and "
                f"{_span(latency)} is no such multiple of {step:g}; give the continuous plant with --period"
            )
        notes.append(f"The latency of {_span(latency)} is counted as {counted(round(samples), 'sample')} of delay.")
        latency, delay = None, delay + round(samples)
    elif own and system.discrete:
        raise InputError("the model is in discrete time and states a delay in time, so it must state its period too")
    given = dict(options) | {"period": period, "delay": delay, "latency": latency}
    return Timing.checked(system.discrete, **given), step, notes


def as_it_runs(
    controller: Controller, discrete: bool, timing: Timing, step: float | None, discretize: str | None
) -> Controller:
    """The controller in the loop's kind of time."""
    is_sampled = bool(timing.period or discrete)
    if discretize is not None:
        as_choice(discretize, "discretize", METHODS)
        if controller.time == "discrete":
            raise InputError("the controller is in discrete time already; leave --discretize out")
        if not step:
            raise InputError("--discretize needs the period at which the controller runs; give it with --period H")
        return discretized(controller, discretize, step)
    if controller.time == "continuous" and is_sampled:
        raise InputError(
            "the controller is in continuous time, but this loop is sampled; say how it is discretized with "
            "--discretize tustin, zoh or backward, or give the discretized controller that will really run"
        )
    if controller.time == "discrete" and not is_sampled:
        raise InputError("the controller is in discrete time, so give its period too (--period H)")
    return controller


def is_within(own: float, period: Range) -> bool:
    return period.low * (1 - SAME_PERIOD) <= own <= period.high * (1 + SAME_PERIOD)


def check_outputs(family: Family, timing: Timing) -> None:
    """Refuse the timing under which a certificate cannot say which input y = Hx + Ju sees."""
    if "J" in family.measurement_dict() and (timing.loss or (timing.period and timing.latency)):
        cause = "loss" if timing.loss else "a period together with a latency"
        raise InputError(
            f"feedthrough from u to y does not combine with {cause}; give the plant or its sensor the lag that it "
            "really has, so that it has more poles than zeros"
        )


def _period(
    system: System, controller: Controller | None, given: Any, discretize: str | None
) -> tuple[Range | None, float | None, list[str]]:
    period = None if given is None else as_range(given, "period")
    own = None if controller is None else controller.period
    if own and period and not is_within(own, period):
        raise InputError(
            f"the controller was made for a period of {own:g}, which is not the period given. If it really runs at "
            "another rate, give its A, B, C and D alone"
        )
    if not system.discrete:
        if own and period is None:
            return Range(own, own, own), own, [f"The loop is sampled at the controller's own period, {own:g}."]
        return period, own or (period.nominal if period else None), []
    step = system.period or own
    if system.period and own and not math.isclose(own, system.period, rel_tol=SAME_PERIOD):
        raise InputError(f"the plant has a period of {step:g} and the controller one of {own:g}; they must be the same")
    if period is None:
        return None, step, []
    if period.varies or not period.low > 0 or not (step or system.G or discretize):
        raise InputError(
            "this plant is in discrete time already, so it has no period to give; leave period out, or choose the "
            "continuous plant with --time continuous if the file has that too"
        )
    if step and not is_within(step, period):
        raise InputError(
            f"this plant is in discrete time already, with a period of {step:g}, which is not the period given; leave "
            "period out, or choose the continuous plant with --time continuous if the file has that too"
        )
    return None, step or period.low, []


def _check_feedthrough(family: Family, controller: Controller, timing: Timing) -> None:
    check_outputs(family, timing)
    J = family.nominal.J
    if J is None or timing.delay or timing.latency:
        return
    with np.errstate(all="ignore"):
        is_singular = not np.linalg.det(np.eye(family.m) - controller.D @ J)
    if is_singular:
        raise InputError(
            "the loop is not well posed: the feedthrough of the plant and of the controller make a loop of gain "
            "exactly 1, so no input solves it; check the sign, or give one of them a lag"
        )


def _is_realization(family: Family) -> bool:
    """Whether the family is still exactly that of its transfer function, which one of its plants is not."""
    if (G := family.nominal.G) is None:
        return False
    try:
        own = Family(G=G, parameters=family.parameters | family.outside)
    except InputError:
        return False
    is_delayed_alike = own.nominal.latency in (None, family.nominal.latency)
    return (
        is_delayed_alike
        and own.model_dict() | own.measurement_dict() == family.model_dict() | family.measurement_dict()
    )


def _span(span: Range) -> str:
    return f"{span.low:g}" + f":{span.high:g}" * span.varies
