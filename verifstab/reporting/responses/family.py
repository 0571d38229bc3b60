"""The responses of a result's loop: for the nominal plant, the corners of its ranges, and any counterexample."""

import itertools
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np

from verifstab import sizes
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS, numerics
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.reporting.derived import has_feedback
from verifstab.reporting.responses.frequency import Crossing, FrequencyResponse, band, frequency_response
from verifstab.reporting.responses.linear_loop import LinearLoop, step_of
from verifstab.reporting.responses.step import StepResponse, closed
from verifstab.results.record import ResultRecord

Curve = TypeVar("Curve")

_MOST_CORNERS, _MOST_INPUTS = 16, 4
_FAILURES = (*BREAKDOWNS, ValueError)  # SciPy refuses what has overflowed, and a corner may be no plant at all


@dataclass(frozen=True, eq=False)
class Curves(Generic[Curve]):
    nominal: Curve
    corners: list[Curve]
    counterexample: Curve | None


@dataclass(frozen=True, eq=False)
class InputResponses:
    """The loop as one input sees it."""

    index: int
    frequency: Curves[FrequencyResponse]
    step: Curves[StepResponse] | None
    output: int  # the one that is drawn
    unstable_poles: int | None  # of L; None where doubles cannot tell
    is_stable: bool | None  # the nominal closed loop, without noise, loss or jitter

    @property
    def margins(self) -> dict[str, Crossing]:
        """Those of the nominal loop. One that is not stable has none."""
        return self.frequency.nominal.margins if self.is_stable else {}


@dataclass(frozen=True, eq=False)
class Responses:
    inputs: list[InputResponses]  # none where they are left out
    is_too_large: bool
    output_name: str  # "y" or "x"
    is_single: bool  # a controller between one output and one input
    counts_samples: bool  # time is in samples, since a discrete plant states no period


def responses(result: ResultRecord) -> Responses | None:
    """None where there is no model, or no feedback."""
    if (loop := result.loop) is None or not has_feedback(result):
        return None
    system, found = loop.system, []
    is_too_large = loop.order > sizes.RESPONSES_UP_TO or system.m > sizes.RESPONSE_INPUTS_UP_TO
    if not is_too_large:
        with numerics(loop.order), suppress(*_FAILURES):
            found = _by_input(loop, loop.refuted(result.certificate))
    name = "y" if loop.family.measurement_dict() or result.controller else "x"
    is_single = bool(result.controller and system.m == 1 and (system.outputs == 1 or _is_transfer_function(loop)))
    return Responses(found, is_too_large, name, is_single, system.discrete and not step_of(loop))


def corners(loop: Deployment) -> list[Member]:
    """Every corner of the ranges, or a seeded choice where they are many."""
    family, rng = loop.family, np.random.default_rng(0)
    timing = {name: span for name, span in loop.timing.ranges.items() if span.varies and name != "loss"}
    spans = [*(family.parameters[name] for name in family.varying), *timing.values()]
    if not (spans or family.tolerances) or loop.order > sizes.RESPONSE_SPREAD_UP_TO:
        return []
    choices: Iterable[Any] = itertools.product((0, 1), repeat=len(spans))
    if family.tolerances or 2 ** len(spans) > _MOST_CORNERS:
        choices = rng.integers(2, size=(_MOST_CORNERS, len(spans)))
    members = []
    for choice in choices:
        ends = [span.high if is_high else span.low for span, is_high in zip(spans, choice, strict=True)]
        parameters = family.nominal_values | dict(zip(family.varying, ends, strict=False))
        times: dict[str, Any] = dict(zip(timing, ends[len(family.varying) :], strict=True))
        if times.get("period") == 0:
            times["period"] = timing["period"].high / 20
        shares = sorted(family.tolerances.items())
        moved = {role: share * rng.choice([-1, 1], getattr(loop.system, role).shape) for role, share in shares}
        members.append(loop.nominal._replace(parameters=parameters, deviations=moved, **times))
    return members


def _by_input(loop: Deployment, refuted: Member | None) -> list[InputResponses]:
    nominal, others = LinearLoop.of(loop, loop.nominal), _each(lambda own: LinearLoop.of(loop, own), corners(loop))
    lost = _each(lambda own: LinearLoop.of(loop, own), [refuted] if refuted and not loop.is_fixed else [])
    recurrence = cache(closed)

    def curves(of: Callable[[LinearLoop], Curve], lost: list[LinearLoop]) -> Curves[Curve]:
        return Curves(of(nominal), _each(of, others), next(iter(_each(of, lost)), None))

    def at(i: int) -> InputResponses:
        step, output, is_stable, poles = None, 0, None, np.zeros(0)
        with suppress(*_FAILURES):
            own = recurrence(nominal)
            is_stable, poles = own.is_stable, own.poles
            horizon = own.horizon(i) * (1.3 if others else 1)  # some corners settle later
            step = curves(lambda plant: _finite(recurrence(plant).response(i, horizon)), lost)
            output = 0 if _is_transfer_function(loop) else int(np.abs(step.nominal.outputs).max(0).argmax())
        low, high = band(nominal, i, poles)
        periodic = [plant for plant in lost if not plant.cycle]
        frequency = curves(lambda plant: frequency_response(plant, i, low, high), periodic)
        return InputResponses(i, frequency, step, output, _unstable_poles(nominal, i), is_stable)

    return _each(at, range(min(loop.system.m, _MOST_INPUTS)))


def _is_transfer_function(loop: Deployment) -> bool:
    """Such a controller has one input. Any second output is only the derivative that an ideal PID needs."""
    return bool(loop.origin and loop.origin.controller)


def _each(function: Callable[[Any], Curve], items: Iterable[Any]) -> list[Curve]:
    """For those on which doubles do not fail."""
    found = []
    for item in items:
        with suppress(*_FAILURES):
            found.append(function(item))
    return found


def _finite(response: StepResponse) -> StepResponse:
    if not all(np.abs(part).max() < 1e200 for part in response):
        raise FloatingPointError("the response overflows")
    return response


def _unstable_poles(loop: LinearLoop, i: int) -> int | None:
    """Round-off moves a repeated pole off the axis, so one that is very near it leaves the count open."""
    with suppress(*_FAILURES):
        poles: Array = loop.poles if loop.inputs == 1 else closed(loop, but=i).poles
        growth = poles.real / max(np.abs(poles).max(initial=0), 1 / (loop.period or np.inf), 1e-300)
        if not ((growth > 1e-11) & (growth < 1e-5)).any():
            return int((growth >= 1e-5).sum())
    return None
