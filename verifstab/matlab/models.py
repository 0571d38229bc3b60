"""MATLAB's plants and feedbacks, as the public calls take them."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from verifstab.arrays import as_array, as_choice
from verifstab.errors import InputError
from verifstab.matlab.exchange import Model
from verifstab.matlab.options import is_numeric
from verifstab.model.family import Family
from verifstab.model.interop import plant_parts
from verifstab.model.system import TIMES
from verifstab.model.transfer import TransferFunction, names_in

_FIELDS = (*"ABCDE", "Ts")
_DELAYS = ("InputDelay", "OutputDelay", "IODelay")
_UNSPECIFIED, _STATIC = -1, -2  # values of Ts; the second is Octave's, for a gain that suits any kind of time
_NO_STATES = "a transfer function has no states that you chose"


@dataclass(frozen=True)
class Plant:
    system: Family | str
    samples: int = 0  # a discrete model's own delay
    delays_outputs: bool = False
    lacks_outputs: bool = False  # as ss(A, B, [], []) does

    @property
    def is_transfer(self) -> bool:
        return isinstance(self.system, str) or self.system.nominal.G is not None

    def check_measured(self, on_state: bool) -> None:
        if on_state and self.delays_outputs:
            raise InputError(
                "the model delays its outputs, and feedback from x does not pass through them. If x is measured as "
                "late, move the delay to InputDelay; if it is not, take the delay out"
            )
        if not on_state and self.lacks_outputs:
            raise InputError("the model has no outputs for a controller to measure; give it its C")


def plant_of(given: Any, options: dict[str, Any]) -> Plant:
    """Takes from `options` those that describe the plant, and the ranges of its expressions."""
    noise = {role: _channels(options.pop(name, None)) for role, name in (("C", "state_noise"), ("D", "input_noise"))}
    time = as_choice(options.pop("time"), "time", TIMES) if "time" in options else None
    if any(noise.values()) and (isinstance(given, str) or (isinstance(given, Model) and "A" not in given)):
        raise InputError(f"{_NO_STATES}, and noise needs them; give a state-space model")
    if isinstance(given, str):
        _check_time(time, TransferFunction.parsed(given, options.get("vary", {})).time)
        return Plant(given)
    if not isinstance(given, dict):
        raise InputError("the plant must be a model, a struct with A and B, those two matrices, or text in s or z")
    model, samples = _model(given, "plant")
    if not isinstance(given, Model) and "Ts" not in given:
        model.dt = time == "discrete"
    if model.dt is None:
        raise InputError("the plant is a static gain, with no kind of time; add the lag that the real plant has")
    _check_time(time, "discrete" if model.dt else "continuous")
    parts: dict[str, Any] = plant_parts(model) | noise
    used = {name for part in parts.values() for name in _names(part)}
    parameters = {name: options["vary"].pop(name) for name in sorted(used & options.get("vary", {}).keys())}
    delays_outputs = any(np.any(given.get(name, 0)) for name in ("OutputDelay", "IODelay"))
    lacks_outputs = "C" in given and not np.size(given["C"])
    return Plant(Family(**parts, parameters=parameters), samples, delays_outputs, lacks_outputs)


def controller_of(given: Any) -> tuple[Any, int]:
    """The controller, and its own delay in samples."""
    if isinstance(given, str):
        return given, 0
    if not isinstance(given, dict):
        return {"D": as_array(given, "the controller")}, 0
    model, samples = _model(given, "controller")
    if model.dt is None and np.size(getattr(model, "A", ())):
        raise InputError("the controller has states, so give its Ts: 0 if it is continuous, and otherwise its period")
    return model, samples


def is_on_state(K: Any, plant: Plant | None) -> bool:
    """Whether a matrix that came by position is for u = -Kx, and not for u = -Ky. Its size must leave no doubt."""
    if plant is None or isinstance(plant.system, str) or plant.is_transfer:
        if plant and K.size != 1:
            raise InputError(f"{_NO_STATES}, so a gain for it is one number; for u = -Kx give the model that K is for")
        return plant is None
    system = plant.system.nominal
    if not plant.system.measurement_dict():
        return True
    if system.outputs == system.n:
        raise InputError(
            "the model has as many outputs as states, and y is not x, so this matrix could be for either. "
            "Give it as 'gain', K for u = -Kx, or as 'controller', K for u = -Ky"
        )
    return K.shape != (system.m, system.outputs)


def under_gain(plant: Plant) -> Family:
    """The plant without the outputs that a gain on its state could be mistaken to act on."""
    if isinstance(plant.system, str) or plant.is_transfer:
        raise InputError(f"'gain' is for u = -Kx, and {_NO_STATES}; give 'controller', or a state-space model")
    return plant.system.replace(H=None)


def _model(given: dict[str, Any], role: str) -> tuple[SimpleNamespace, int]:
    """In the shape of a python-control object, and with its delay in samples where it is discrete."""
    parts = dict(given) if isinstance(given, Model) else _struct(given, role)
    if (unit := parts.pop("TimeUnit", "seconds")) != "seconds":
        raise InputError(f"the {role}'s time is in {unit}; convert it with chgTimeUnit(sys, 'seconds')")
    if np.any(parts.pop("InternalDelay", 0)):
        raise InputError(
            f"the {role} has internal delays, and a loop has one latency, between its measurement and its input; give "
            "the model without them, and the loop's delay as InputDelay or 'latency'"
        )
    delay = 0.0
    for name in _DELAYS:
        if len(lengths := set(np.ravel(parts.pop(name, 0.0)).tolist())) > 1:
            raise InputError(f"the {role}'s {name} differs between channels, and a loop has one latency for all")
        delay += sum(lengths)
    period = parts.pop("Ts", np.array(_STATIC))
    if not is_numeric(period) or period.size != 1 or np.iscomplexobj(period):
        raise InputError(f"the {role}'s Ts must be one real number")
    if (Ts := period.item()) not in (_UNSPECIFIED, _STATIC) and not 0 <= Ts < np.inf:
        raise InputError(f"the {role}'s Ts must be 0, its period, or -1 for a period that is unspecified, not {Ts:g}")
    dt = None if Ts == _STATIC else True if Ts == _UNSPECIFIED else Ts
    if is_numeric(E := parts.get("E")) and np.array_equal(E, np.eye(len(E))):
        del parts["E"]
    parts = {name: part.ravel() if name in ("zeros", "poles") else part for name, part in parts.items()}
    return SimpleNamespace(**parts, dt=dt, input_delay=0.0 if dt else delay), round(delay) if dt else 0


def _struct(given: dict[str, Any], role: str) -> dict[str, Any]:
    if unknown := [name for name in given if name not in _FIELDS]:
        raise InputError(
            f"the {role}'s struct has the field {unknown[0]:.40}, which would not be used; it may have only "
            f"{', '.join(_FIELDS)}, where C and D are outputs. Give the rest as options"
        )
    parts = {name: np.zeros((0, 0)) for name in "AB"} | {name: _entries(part) for name, part in given.items()}
    if "Ts" in given:
        parts["Ts"] = given["Ts"]
    D = parts.get("D")
    if is_numeric(D) and not np.any(D) and np.size(D) <= 1 and np.size(parts["A"]):  # MATLAB's D = 0
        del parts["D"]
    elif "D" in parts and "C" not in parts and np.size(parts["A"]):
        raise InputError(f"the {role}'s struct has the feedthrough D, but no C; noise is given as 'input_noise'")
    return parts


def _entries(matrix: Any) -> Any:
    """A cell array holds a matrix's entries, each a number or an expression."""
    if is_numeric(matrix):
        return matrix
    cells = matrix if isinstance(matrix, np.ndarray) else np.array([[matrix]], dtype=object)
    if not all(isinstance(x, str) or (is_numeric(x) and x.size == 1) for x in cells.flat):
        raise InputError("a matrix must be numbers, or a cell array with a number or an expression in each cell")
    return np.frompyfunc(lambda x: x if isinstance(x, str) else x.item(), 1, 1)(cells)


def _channels(noise: Any) -> list[Any] | None:
    """One matrix, the pages of an array, or a cell array with a matrix for each channel."""
    if noise is None or not np.size(noise):
        return None
    if is_numeric(noise):
        return list(np.moveaxis(np.atleast_3d(noise), 2, 0))
    return [_entries(channel) for channel in (noise.flat if isinstance(noise, np.ndarray) else [noise])]


def _names(part: Any) -> set[str]:
    if isinstance(part, list):
        return {name for channel in part for name in _names(channel)}
    is_cell = isinstance(part, np.ndarray) and part.dtype == object
    return {name for entry in part.flat if isinstance(entry, str) for name in names_in(entry)} if is_cell else set()


def _check_time(given: str | None, stated: str | None) -> None:
    if given and stated and given != stated:
        raise InputError(f"'time' is {given}, but the plant says that it is {stated}; leave 'time' out")
