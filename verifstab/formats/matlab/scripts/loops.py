"""Take a product of models apart into its plant and its controller."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from verifstab.formats.matlab.scripts.values import Model, Part, Transfer, Unknown

_CONTROLLER = re.compile(
    r"(?:[CK](?:_?[pidsz]+)?|k[pid]?|D_?[csz]|[GH]_?[cCrR](?:_?s)?|(?i:pid?|pd))_?[0-9]*|(?:[CK]|G_?cs?)_\w+"
    r"|(?i:\w*(?:ctrl|contro?l?l?e?r|regulat|regler|compensat)\w*|comp|reg|[gc]_?p[id])"
)
_SHAPER = re.compile(r"(?i)lead|lag|pid")  # which an actuator's lag may have in its name too
_PLANT = re.compile(r"(?:[GP]_?[psz0]?|(?i:sys))_?[0-9]*|P_\w+|(?i:\w*(?:plant|process|motor)\w*)")
_LOOP = re.compile(r"(?i)loop|open|plant|(?:^|_)ol(?:$|_)")  # as in loop_lead, which is more than the controller
_CLOSED_LOOP = re.compile(r"(?i)closed|cl(?:$|[_0-9])")
_SENSOR = re.compile(r"H|(?i:\w*(?:sens|meas|filt))")
PIDS = ("pid", "pidstd")
CLOSED = "feedback"


def _last(name: str | None) -> str:
    return (name or "").rpartition(".")[2]


def named_as_plant(name: str | None) -> bool:
    return bool(_PLANT.fullmatch(_last(name))) and not named_as_no_plant(name)


def named_as_controller(name: str | None) -> bool:
    return bool(_CONTROLLER.fullmatch(_last(name)) or _SHAPER.search(_last(name))) and not (
        _LOOP.search(_last(name)) or named_as_closed(name)
    )


def named_as_closed(name: str | None) -> bool:
    return bool(_CLOSED_LOOP.search(_last(name)))


def named_as_no_plant(name: str | None) -> bool:
    return named_as_controller(name) or named_as_closed(name)


def is_dynamic(value: Any) -> bool:
    """A model with states, or one of which that is not known."""
    if isinstance(value, Model):
        return getattr(value.fields["A"], "size", 1) > 0
    return isinstance(value, Transfer) and (value.why is not None or value.degrees[1] > 0)


def within(value: Any) -> Iterator[Part]:
    """All that a model was made from, at any depth."""
    for part in value.parts if isinstance(value, Transfer) else ():
        yield part
        yield from within(part.value)


def written(part: Part) -> str | None:
    """As the script could write it, where it is a product of variables and numbers."""
    name, value = part
    if name or getattr(value, "shape", None) == (1, 1):
        return name or f"{value.item()}".removesuffix(".0")
    factors = [written(x) or "" for x in value.parts] if getattr(value, "operation", "") == "*" else [""]
    return "*".join(factors) if all(factors) else None


def is_closed(value: Any) -> bool:
    """Whether it is a closed loop, or was made from one."""
    models = [value, *(part.value for part in within(value))]
    return any(getattr(x, "operation", "") == CLOSED or getattr(x, "from_gain", False) for x in models)


def is_scaled(value: Any) -> bool:
    """Whether it is one model times gains."""
    return getattr(value, "operation", "") == "*" and sum(not _is_gain(part.value) for part in value.parts) == 1


def is_outer_loop(value: Any) -> bool:
    """Whether it is a closed loop in series with more dynamics, as the open loop of a cascade is."""
    return getattr(value, "operation", "") == "*" and is_closed(value) and not is_scaled(value)


def is_controller(part: Part) -> bool:
    name, value = part
    if isinstance(value, Transfer) and (value.operation in (*PIDS, CLOSED) or value.is_delay):
        return value.operation in PIDS
    if any(named_as_plant(x.name) and is_dynamic(x.value) for x in within(value)):  # as sys_pid = C*G is not
        return False
    if _is_strictly_proper(part) and not _CONTROLLER.fullmatch(_last(name)):
        return False
    return named_as_controller(name) or getattr(value, "from_gain", False)


def _is_gain(value: Any) -> bool:
    return value.is_static if isinstance(value, Transfer) else not (isinstance(value, Unknown) or is_dynamic(value))


def _is_compensator(part: Part) -> bool:
    """A controller that is more than a gain."""
    return is_controller(part) and not _is_gain(part.value)


def _factors(part: Part, gains_too: bool) -> list[Part]:
    """A product that has a name stays whole, unless it is a controller times a plant."""
    name, value = part
    if not isinstance(value, Transfer) or value.operation != "*" or is_controller(part):
        return [part]
    inner = [factor for operand in value.parts for factor in _factors(operand, gains_too)]
    rest = [x for x in inner if (x.name or isinstance(x.value, Model)) and is_dynamic(x.value) and not is_controller(x)]
    is_loop = bool(rest) and any(_is_compensator(x) and not isinstance(x.value, Unknown) for x in inner)
    if gains_too and not named_as_plant(name) and any(map(is_controller, inner)):
        is_loop |= any(named_as_plant(x.name) or isinstance(x.value, Model) for x in rest)
    return inner if name is None or is_loop or len(value.parts) == 1 else [part]


def split(forward: Part, back: Part | None = None) -> tuple[list[Part], list[Part]] | None:
    """The factors of the plant and those of the controller, or None where the script leaves open which are which.

    A gain or a pid is a controller. A model is one where its name says so and its form or the other's name agrees.
    """
    for gains_too in (False, True):
        ahead, behind = _factors(forward, gains_too), _factors(back, gains_too) if back else []
        if any(map(_is_compensator, ahead + behind)):
            break
    models = [x for x in ahead + behind if not _is_gain(x.value)]
    if len(models) == 1 and getattr(models[0].value, "operation", "") not in PIDS:
        controller: list[Part] | None = []
    elif controller := [x for x in models if is_controller(x)]:
        if any(map(_is_strictly_proper, controller)) and not any(named_as_plant(x.name) for x in models):
            return None
    else:
        controller = _unnamed_controller(ahead, behind)
    if controller is None or not (plant := _without(models, controller)):
        return None
    if not any(x.name for x in plant if is_dynamic(x.value)):  # it is written out, with its own gain, as in 10/(s + 1)
        plant += [x for x in ahead if _is_gain(x.value) and (controller or not is_controller(x))]
    return plant, _without(ahead + behind, plant)


def _unnamed_controller(ahead: list[Part], behind: list[Part]) -> list[Part] | None:
    """Of a loop with several models, none of which is named as a controller."""
    forward, back = (
        [x for x in side if not _is_gain(x.value) and not getattr(x.value, "is_delay", False)]
        for side in (ahead, behind)
    )
    named, has_gain = [x for x in forward if x.name and is_dynamic(x.value)], any(map(is_controller, ahead + behind))
    if len(named) > 1 or any(named_as_plant(x.name) for x in back):
        return [] if has_gain else None
    if named and (written := _without(forward, named)):  # as in K*(s + 2)/(s + 5)*G
        excess = sum(x.value.degrees[0] - x.value.degrees[1] for x in written if isinstance(x.value, Transfer))
        return written if named_as_plant(named[0].name) and excess >= 0 else None
    return [] if has_gain else [x for x in back if not _SENSOR.match(_last(x.name))]


def _without(parts: list[Part], others: list[Part]) -> list[Part]:
    return [x for x in parts if not any(x is y for y in others)]


def _is_strictly_proper(part: Part) -> bool:
    """As a plant is, and few controllers."""
    if isinstance(value := part.value, Model):
        return not value.from_gain and isinstance(D := value.fields["D"], np.ndarray) and not (D != 0).any()
    return isinstance(value, Transfer) and value.operation not in PIDS and value.degrees[0] < value.degrees[1]
