"""Which of the models that a script ends with may be its plant, and which its loops account for."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from verifstab.formats.matlab.scripts import control, loops
from verifstab.formats.matlab.scripts.calls import Run
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.interpreter import members
from verifstab.formats.matlab.scripts.values import Cell, Model, Part, Transfer
from verifstab.limits import MAX_NESTING

_MAKERS = ("ss", "dss", "sparss", "load", "c2d")
_WHOLE_PLANT = ("g", "p", "gp", "plant", "sys")


def models_in(run: Run) -> list[Part]:
    """In variables, fields and cells. A container that several share is opened once."""
    found: list[Part] = []
    seen: set[int] = set()
    level = [Part(name, value) for name, value in run.workspace.variables.items()]
    for _ in range(MAX_NESTING):
        found += [part for part in level if isinstance(part.value, Model | Transfer)]
        containers = {id(x.value): x for x in level if isinstance(x.value, dict | Cell) and id(x.value) not in seen}
        seen |= containers.keys()
        level = [Part(f"{name}{key}", x) for name, value in containers.values() for key, x in members(value).items()]
    return found


def settled_calls(run: Run) -> list[Call]:
    """The script's calls, and one more for each transfer function that it holds and that may be the plant.

    A model that was changed and is gone has none, and a controller's call is about no plant.
    """
    held = models_in(run)
    closed = [call for call in run.calls if call.purpose is Purpose.LOOP and call.model]
    controllers = {id(value) for call in closed if call.feedback for value in _with_parts(call.feedback.value)}
    controllers -= {id(call.model) for call in closed}
    _record_transfers(run, held, controllers | _in_loops(closed, held))
    names = {id(value): name for name, value in reversed(held)}
    gone = set(map(id, run.superseded)) - names.keys()
    calls = [call for call in run.calls if id(call.model) not in gone or call.function not in _MAKERS]
    return [
        replace(
            call,
            purpose=Purpose.OTHER if id(call.model) in controllers else call.purpose,
            model_name=names.get(id(call.model)),
        )
        for call in calls
    ]


def _in_loops(closed: list[Call], held: list[Part]) -> set[int]:
    """The models that a loop's plant is made of, and those that are combined with a closed loop, as a prefilter is."""
    if not (plants := [call.model for call in closed if call.feedback]):
        return set()
    parts = [x for model in plants for x in _with_parts(model)]
    parts += [x for part in held if loops.is_closed(part.value) for x in _with_parts(part.value)]
    # The continuous form of a sampled plant stays on offer, since it can be read where that plant cannot.
    sampled = [x.parts[0].value for model in plants for x in _with_parts(model) if getattr(x, "operation", "") == "c2d"]
    return set(map(id, parts)) - set(map(id, sampled))


def _record_transfers(run: Run, held: list[Part], accounted: set[int]) -> None:
    plants = []
    for part in held:
        if isinstance(part.value, Transfer) and id(part.value) not in accounted and _may_be_plant(part.value):
            run.line = part.value.line
            plants.append(run.open_loop(part) or part)
    # G = G1*G2 is the plant, but G2 = G/s may be anything.
    accounted |= {
        id(x.value) for part in plants if _is_whole(part) for x in loops.within(part.value) if not _is_whole(x)
    }
    for part in plants:
        if isinstance(plant := part.value, Transfer) and id(plant) not in accounted:
            accounted.add(id(plant))
            call = Call("tf", plant.line, Purpose.MODEL, plant.fields, {}, control.time_of(plant), plant)
            run.record(call).given = part


def _with_parts(value: Any) -> Iterator[Any]:
    yield value
    yield from (part.value for part in loops.within(value))


def _is_whole(part: Part) -> bool:
    return (part.name or "").lower() in _WHOLE_PLANT


def _may_be_plant(model: Transfer) -> bool:
    return loops.is_dynamic(model) and model.operation not in loops.PIDS and not loops.is_closed(model)
