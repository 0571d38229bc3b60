"""The Control System Toolbox: what its calls say about the plant, and the values of a few of them."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from verifstab.formats.matlab.scripts import algebra
from verifstab.formats.matlab.scripts.functions import SAMPLING_REMEDY, expm
from verifstab.formats.matlab.scripts.values import (
    DELAYS,
    Branches,
    Budget,
    Model,
    Part,
    Transfer,
    Unknown,
    Unsupported,
    fixed,
    matrix,
    normal,
    real,
    scalar,
)


class Purpose(Enum):
    DESIGN = auto()  # of a state feedback, for the plant
    LOOP = auto()  # that is closed around the plant
    MODEL = auto()  # an object that may be the plant
    OTHER = auto()  # an observer, a closed loop or a matrix equation: it can tell only the kind of time


@dataclass(eq=False)
class Call:
    """A call that is given a state matrix or a model, or a loop that is closed around one."""

    function: str
    line: int
    purpose: Purpose
    fields: dict[str, Any]  # its arguments, by role
    names: dict[str, str] = field(default_factory=dict)  # of those that are plain variables
    time: str | None = None
    model: Model | Transfer | None = None  # the object that it makes or is given
    sampled_from: dict[str, Any] | None = None  # the fields of the plant that c2d was given
    doubt: Unknown | None = None  # why it may not be reached
    branches: Branches = ()
    from_period: bool = False  # whether A was computed from a sampling period, or by expm
    label: str = ""
    result: Part | None = None  # the variable that is set to its first output, and to nothing more
    model_name: str | None = None  # of the variable that holds its model in the end
    given: Part | None = None  # its model, as the script wrote it
    feedback: Part | None = None  # a loop's controller, or the gain of A - B*K
    factors: list[Part] = field(default_factory=list)  # of that feedback, as the script wrote them
    negative: bool = True  # whether that feedback is subtracted


_C, _D = "continuous", "discrete"
# The roles of each function's arguments where it is given matrices, its kind of time, and its purpose.
SIGNATURES: dict[str, tuple[str, str | None, Purpose]] = {
    "lqr": ("ABQRNE", _C, Purpose.DESIGN),  # E is Octave's
    "dlqr": ("ABQRNE", _D, Purpose.DESIGN),
    **dict.fromkeys(("lqrd", "lqry"), ("AB", _C, Purpose.DESIGN)),
    "dlqry": ("AB", _D, Purpose.DESIGN),
    **dict.fromkeys(("place", "acker"), ("ABp", None, Purpose.DESIGN)),
    **dict.fromkeys(("care", "icare"), ("ABQRNE", _C, Purpose.OTHER)),
    **dict.fromkeys(("dare", "idare"), ("ABQRNE", _D, Purpose.OTHER)),
    **dict.fromkeys(("lyap", "lqe", "c2dm"), ("A", _C, Purpose.OTHER)),
    **dict.fromkeys(
        (
            "dlyap",
            "dlyapchol",
            "dlqe",
            "dlsim",
            "dstep",
            "dimpulse",
            "dinitial",
            "dbode",
            "dgram",
            "d2c",
            "d2cm",
            "d2d",
        ),
        ("A", _D, Purpose.OTHER),
    ),
}
_LABELS = ("statename", "inputname", "outputname", "stateunit", "inputunit", "outputunit", "inputgroup", "outputgroup")
_HARMLESS = (*_LABELS, "name", "notes", "userdata", "timeunit", "scaled", "stname", "inname", "outname", "u", "y")
_DELAYS = {"inputdelay": "InputDelay", "outputdelay": "OutputDelay", "iodelay": "IODelay", "iodelaymatrix": "IODelay"}


def time_of(model: Model | Transfer) -> str | None:
    period = model.fields.get("Ts")
    return None if not isinstance(period, np.ndarray) or period.size != 1 else _D if period.item() != 0 else _C


def made(function: str, arguments: list[Any], names: list[str | None]) -> Model:
    """What ss or dss makes. A matrix that is unknown leaves the others known."""
    roles = "ABCDE" if function == "dss" or (function == "sparss" and len(arguments) > 4) else "ABCD"
    if len(arguments) == 1 and isinstance(gain := arguments[0], np.ndarray):
        arguments = [np.zeros((0, 0)), np.zeros((0, gain.shape[1])), np.zeros((len(gain), 0)), gain]
        names = []
    if len(arguments) < len(roles) or not all(isinstance(x, np.ndarray | Unknown) for x in arguments[: len(roles)]):
        raise Unsupported(f"{function} converts a model, in coordinates that only MATLAB knows")
    fields, options = dict(zip(roles, arguments, strict=False)), arguments[len(roles) :]
    period = options.pop(0) if len(options) % 2 else normal(0.0)
    _, B, C, D = (fields[role] for role in "ABCD")
    if all(isinstance(x, np.ndarray) for x in (B, C, D)) and D.size <= 1 and not (D != 0).any() and B.size * C.size:
        fields["D"] = np.broadcast_to(0.0, (len(C), B.shape[1]))
    model = Model(fields, None, {role: name for role, name in zip(roles, names, strict=False) if name})
    return with_properties(model, ["Ts", period, *options])


def with_properties(model: Any, pairs: list[Any]) -> Any:
    """An ss or tf model with these properties set. One that is not understood is kept by name, and refuses it."""
    is_ss = isinstance(model, Model)
    fields, extra, names = dict(model.fields), model.extra, dict(model.names if is_ss else {})
    for name, value in zip(pairs[::2], pairs[1::2], strict=True):
        key = name.lower() if isinstance(name, str) else "a property that is not known"
        if is_ss and key == "ts" and isinstance(value, Model | Transfer):  # ss(A, B, C, D, sys) inherits from sys
            fields["Ts"], extra = value.fields.get("Ts", value.fields.get("G")), extra or value.extra
            extra = "the delays of another model" if value.fields.keys() & DELAYS else extra
        elif is_ss and key in ("a", "b", "c", "d", "e", "ts"):
            unspecified = key == "ts" and isinstance(value, np.ndarray) and not value.size
            fields[key.capitalize()] = normal(-1.0) if unspecified else value
            names.pop(key.capitalize(), None)
        elif key in _DELAYS and "Delay" not in fields:  # which property holds that one is MATLAB's choice
            fields[_DELAYS[key]] = value
            if isinstance(value, np.ndarray) and not (value != 0).any():
                del fields[_DELAYS[key]]
        elif not any(known.startswith(key) for known in _HARMLESS):
            extra = name if isinstance(name, str) else key
    if is_ss:
        return replace(model, fields=fields, extra=extra, names=names)
    return replace(model, fields=fields, extra=extra, slope=None if pairs else model.slope, operation="set")


def property_of(model: Model | Transfer, name: str) -> Any:
    if (key := name.capitalize()) not in model.fields.keys() & {*"ABCDE", "Ts"} and (key != "E" or "G" in model.fields):
        raise Unsupported(f"the property {name:.40} of a model is read")
    return model.fields.get(key, np.zeros((0, 0)))


def _first_unknown(*values: Any) -> Unknown | None:
    return next((value for value in values if isinstance(value, Unknown)), None)


def explicit(budget: Budget, fields: dict[str, Any]) -> tuple[Any, Any]:
    """A and B, with any E divided out."""
    A, B, E = fields["A"], fields["B"], fields.get("E", np.zeros((0, 0)))
    if unknown := _first_unknown(A, B, E):
        return unknown, unknown
    return (normal(algebra.solve(budget, E, A)), normal(algebra.solve(budget, E, B))) if matrix(E).size else (A, B)


def held(budget: Budget, fields: dict[str, Any], period: Any, *method: Any) -> tuple[Any, Any]:
    """A and B under a zero-order hold: the top of exp([A B; 0 0] period)."""
    if unknown := _first_unknown(fields["A"], fields["B"], period, *method):
        return unknown, unknown
    if "E" in fields or (
        method and not (len(method) == 1 and isinstance(method[0], str) and method[0].lower() in ("z", "zoh"))
    ):
        raise Unsupported("c2d is given a dss model or a method other than zoh, whose coordinates only MATLAB knows")
    top = algebra.joined(budget, 1, algebra.square(fields["A"]), matrix(fields["B"]))
    n, length = len(top), scalar(fixed(period, "c2d", SAMPLING_REMEDY), "c2d")
    budget.afford((top.shape[1],) * 2)
    whole = expm(budget, normal(np.vstack([top * length, np.zeros((top.shape[1] - n, top.shape[1]))])), "c2d")
    return whole[:n, :n].copy(), whole[:n, n:].copy()


def gain(budget: Budget, call: Call) -> tuple[Any, ...]:
    """The outputs of lqr, dlqr, place or acker that are the same whoever computes them, up to round-off."""
    A, B = explicit(budget, call.fields)
    if unknown := _first_unknown(A, *(value for role, value in call.fields.items() if role not in "CD")):
        return unknown, unknown
    A, B = real(algebra.square(A), call.function), real(matrix(B), call.function)
    budget.afford((20, A.size + B.size), flops=2000 * (len(A) + B.shape[1]) ** 3 + 2e7)
    if call.function in ("place", "acker"):
        return (_placed(budget, A, B, fixed(call.fields["p"], call.function).ravel()),)
    if call.time is None or (call.model and (call.model.extra or call.fields.keys() & DELAYS)):
        raise Unsupported(f"{call.function} is called in a way that verifstab does not evaluate")
    from scipy import linalg

    Q, R = (real(call.fields[role], call.function) for role in "QR")
    Q, R = ((M + M.T) / 2 if M.size > 1 else M.item() * np.eye(k) for M, k in zip((Q, R), B.shape, strict=True))
    N = real(call.fields.get("N", np.zeros(B.shape)), call.function)
    N = N if N.any() else np.zeros(B.shape)
    if call.time == _D:
        S = linalg.solve_discrete_are(A, B, Q, R, s=N if N.any() else None)
        K = np.linalg.solve(R + B.T @ S @ B, B.T @ S @ A + N.T)
    else:
        S = linalg.solve_continuous_are(A, B, Q, R, s=N if N.any() else None)
        K = np.linalg.solve(R, B.T @ S + N.T)
    return (K,) if np.size(call.fields.get("E", [])) else (K, S)


def _placed(budget: Budget, A: Any, B: Any, poles: Any) -> Any:
    """Ackermann's formula, in exact arithmetic since it is ill-conditioned. With one input the gain is unique."""
    from flint import fmpq, fmpq_mat

    from verifstab.linalg.rationals import doubles, exact

    if B.shape != (len(A), 1) or len(poles) != len(A) or len(A) > 16 or np.iscomplexobj(coefficients := np.poly(poles)):
        raise Unsupported("poles are placed with several inputs or over 16 states, or are not in conjugate pairs")
    budget.afford((1,), flops=2e3 * len(A) ** 6)

    state, columns = exact(A), [exact(B)]
    for _ in range(len(A) - 1):
        columns.append(state * columns[-1])
    last = fmpq_mat([column.entries() for column in columns]).solve(exact(np.eye(len(A))[:, -1:])).transpose()
    K = last
    for coefficient in coefficients[1:].tolist():
        K = K * state + last * fmpq(*coefficient.as_integer_ratio())
    return doubles(K)
