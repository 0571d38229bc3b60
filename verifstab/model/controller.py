"""A linear controller on measured outputs."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab.arrays import Array, as_array, as_choice, as_matrix, as_number
from verifstab.errors import InputError
from verifstab.linalg.time_domain import TIME_DOMAINS
from verifstab.model.coefficients import Coefficient, over
from verifstab.model.expression import Expression
from verifstab.model.interop import is_model_object, model_parts
from verifstab.model.ranges import Range, as_latency
from verifstab.model.transfer import (
    VARIABLES,
    TransferFunction,
    names_in,
    number_text,
    polynomial_text,
    ratio_text,
    substituted,
)
from verifstab.text import counted

KEYS = (*"ABCDG", "time", "period", "latency")

_RATIO = re.compile(r"-?[0-9]{1,4000}/(?!0+$)[0-9]{1,4000}")
_Exact = dict[tuple[str, int], Fraction | Expression]  # by matrix, and by place in it when it is read row by row


@dataclass(frozen=True, eq=False)
class Controller:
    """z[+] = Az + By (dz/dt in an unsampled continuous loop) and u = Cz + Dy. With no state, it is u = Dy.

    `time`, `period` and `latency` are what the controller says of itself, and `G` is the transfer function that it was
    given as, before any change of sign or discretization. A, B, C and D are doubles. Where no double holds an entry,
    `exact` has it, and certificates state that.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    time: str | None = None
    period: float | None = None
    latency: Range | None = None
    G: str | None = None
    has_derivative: bool = False  # as an ideal PID has: its second input is dy/dt
    exact: _Exact = field(default_factory=dict)
    loop_period: float | None = None  # of the loop that it is in; unlike `period`, it binds no other loop
    measured_state: bool = False  # whether y is x in that loop

    @classmethod
    def checked(cls, given: Any, m: int, p: int, parameters: Mapping[str, Range] | None = None) -> "Controller":
        """For m inputs and p outputs of the plant, from text in s or z, a number, a model object, or a mapping.

        A mapping has G, or A, B, C and D (or D alone), and perhaps time, period and latency. Text may name those of
        the plant's `parameters` that are constants.
        """
        if isinstance(given, Controller) and given.has_derivative:
            return given if (m, p) == (1, 1) else cls.checked(given.G, m, p)
        parts = vars(given) | given.entries() if isinstance(given, Controller) else stated_parts(given)
        if parts.get("D") is None and parts.get("G") is not None:
            if (m, p) != (1, 1):
                raise InputError(
                    f"a transfer function has one input and one output, but this plant has {counted(p, 'measurement')} "
                    f"and {counted(m, 'input')}; give the plant its output H, or the controller as a state-space model"
                )
            parts = _realized(parts, parameters or {})
            p += parts["has_derivative"]
        exact: _Exact = {}
        present = [key for key in "ABCD" if parts.get(key) is not None]
        arrays = {key: array for key in present if (array := _doubles(parts[key], key, exact)).size}
        if not arrays or arrays.keys() - {"D"} not in (set(), set("ABC")):
            raise InputError("a controller needs A, B and C together, or D alone if it is static")
        k = len(np.atleast_1d(arrays["A"])) if "A" in arrays else 0
        shapes = {"A": (k, k), "B": (k, p), "C": (m, k), "D": (m, p)}
        meaning = f"for {counted(p, 'measurement')} y = Hx and {counted(m, 'input')}"
        A, B, C, D = (
            as_matrix(arrays[key], f"the controller's {key}", *shape, meaning) if key in arrays else np.zeros(shape)
            for key, shape in shapes.items()
        )
        has_derivative = bool(parts.get("has_derivative"))
        time = parts.get("time") if k or has_derivative else None
        latency = as_latency(parts.get("latency"))
        controller = cls(A, B, C, D, time, parts.get("period"), latency, parts.get("G"), has_derivative, exact)
        return replace(controller, measured_state=bool(parts.get("measured_state")))

    @property
    def order(self) -> int:
        return len(self.A)

    def matrices(self, exactly: bool) -> tuple[Any, ...]:
        """A, B, C and D, as arrays of doubles or of fractions."""
        if not exactly:
            return (self.A, self.B, self.C, self.D)
        return tuple(map(np.frompyfunc(_value, 1, 1), self.entries().values()))

    def entries(self) -> dict[str, Any]:
        """A, B, C and D, as arrays of doubles, fractions and expressions."""
        entries = {key: np.array(self[key], dtype=object, order="C") for key in "ABCD"}
        for (key, place), entry in self.exact.items():
            entries[key].flat[place] = entry
        return entries

    def negated(self) -> "Controller":
        """The controller that gives -u."""
        exact = {place: -entry if place[0] in "CD" else entry for place, entry in self.exact.items()}
        return replace(self, C=0.0 - self.C, D=0.0 - self.D, exact=exact)

    def transfer_function(self, digits: int | None = None) -> str | None:
        """From y to u, as text in z where the controller is discrete and otherwise in s, with no pole cancelled.

        It is None with several inputs or outputs. Each coefficient is the nearest double, or has `digits` digits.
        """
        if self.D.shape != (1, 1 + self.has_derivative):
            return None
        from verifstab.linalg.rationals import exact

        A, B, C, D = self.matrices(exactly=True)

        def characteristic(M: Any) -> Any:
            coefficients = exact(M).charpoly().coeffs()[::-1] if self.order else [1]
            return np.array([Fraction(str(c)) for c in coefficients], dtype=object)

        below = characteristic(A)
        above = characteristic(A - B[:, :1] @ C) + (D[0, 0] - 1) * below
        if self.has_derivative:
            above = np.append(0, above) + np.append(D[0, 1] * below, 0)
        written = number_text if digits is None else lambda c: f"{float(c):.{digits}g}"
        variable = VARIABLES[self.time or "continuous"]
        return ratio_text(*(polynomial_text([written(c) for c in part], variable) for part in (above, below)))

    def to_control(self) -> Any:
        """As a state-space object of python-control, from y to u, with its period. Close the loop with sign=+1.

        An ideal PID, which has no state-space form, comes as a transfer function.
        """
        import control

        if self.has_derivative:
            proper = control.ss(self.A, self.B[:, :1], self.C, self.D[:, :1], 0)
            return control.tf(proper) + control.tf([self.D[0, 1], 0], [1])
        dt = self.period or self.loop_period or {"discrete": True, "continuous": 0, None: None}[self.time]
        return control.ss(self.A, self.B, self.C, self.D, dt)

    def __getitem__(self, key: str) -> Array:
        """`controller["A"]` reads like the stored form."""
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        """As a certificate states it."""
        entries = self.entries()
        return {
            key: [[x if isinstance(x, float) else str(x) for x in row] for row in entries[key]]
            for key in ("ABCD" if self.order else "D")
        }


def stated_parts(given: Any) -> dict[str, Any]:
    """What a controller that is given in any form says, under the names of a controller file."""
    if isinstance(given, str):
        return {"G": given}
    if isinstance(given, numbers.Real):
        return {"G": number_text(as_number(given, "the controller"))}
    if is_model_object(given):
        parts = model_parts(given)
        if "E" in parts and not np.array_equal(parts["E"], np.eye(len(parts["E"]))):
            raise InputError("the controller has a mass matrix E; divide it out of its A and B")
        return parts | {"C": parts.get("H"), "D": parts.get("J")}
    if not isinstance(given, Mapping):
        raise InputError(
            "a controller is a transfer function as text, a model of python-control or scipy.signal, or a dict with "
            f"A, B, C and D (D alone if it is static), not {type(given).__name__}"
        )
    if unknown := given.keys() - set(KEYS):
        raise InputError(
            f"a controller has only A, B, C and D, or G, and its time, period and latency, not "
            f"{min(map(str, unknown))!r:.40}"
        )
    parts = {key: value for key, value in given.items() if value is not None}
    if "G" in parts and parts.keys() & set("ABCD"):
        raise InputError("a controller has either a transfer function G, or A, B, C and D; give one or the other")
    if "time" in parts:
        as_choice(parts["time"], "the controller's time", TIME_DOMAINS)
    if "period" in parts:
        parts["period"] = as_number(parts["period"], "the controller's period", above=0)
        if parts.setdefault("time", "discrete") != "discrete":
            raise InputError("a controller in continuous time has no period of its own; use --period and --discretize")
    return parts


def _realized(parts: dict[str, Any], parameters: Mapping[str, Range]) -> dict[str, Any]:
    """The parts, with the A, B, C and D of their transfer function."""
    text = parts["G"]
    named = sorted(names_in(text) & parameters.keys() - {"s"}) if isinstance(text, str) else []
    named = [name for name in named if name != "z" or "s" in names_in(text)]
    if uncertain := [name for name in named if parameters[name].varies]:
        raise InputError(
            f"{uncertain[0]} has a range, but a controller's numbers are fixed, so write its value there. An uncertain "
            "gain belongs in the plant, as a factor"
        )
    text = substituted(text, {name: parameters[name].nominal for name in named}) if named else text
    G = TransferFunction.parsed(text)
    if G.time and parts.get("time") not in (None, G.time):
        raise InputError(f"the controller is said to be in {parts['time']} time, but {text!r:.60} is in {G.time} time")
    if G.excess > (G.time == "continuous"):
        fault = "needs measurements that are not made yet" if G.time == "discrete" else "differentiates y twice"
        raise InputError(f"the controller {text!r:.60} has more zeros than poles, and {fault}; add a filter's poles")
    if (latency := G.latency({})) and parts.get("latency") is not None:
        raise InputError(
            "the controller states its delay twice, as exp(-T*s) and as latency; give the whole of it once"
        )
    proper, factor = G.without_derivative() if G.excess > 0 else (G, None)
    form, derivative = proper.realization(), [] if factor is None else [factor]

    def explicit(rows: list[list[Coefficient]]) -> list[list[Coefficient]]:
        return [[over(x, form["E"][i][i]) for x in row] for i, row in enumerate(rows)]

    B = [row + [0.0] * len(derivative) for row in explicit(form["B"])]
    matrices = {"A": explicit(form["A"]), "B": B, "C": form["H"], "D": [form["J"][0] + derivative]}
    own = {"G": " ".join(text.split()), "time": G.time, "latency": latency or parts.get("latency")}
    return parts | matrices | own | {"has_derivative": factor is not None}


def _doubles(matrix: Any, key: str, exact: _Exact) -> Array:
    """The nearest doubles. Each entry that is text or a fraction, and that no double holds, is put in `exact`."""
    name = f"the controller's {key}"
    if not isinstance(matrix, list | tuple | str | Fraction) and getattr(matrix, "dtype", None) != np.dtype(object):
        return as_array(matrix, name)
    try:
        entries = np.array(matrix, dtype=object, order="C")
    except ValueError:
        return as_array(matrix, name)
    for place, entry in enumerate(entries.flat):
        if isinstance(entry, str):
            entry = Fraction(entry) if _RATIO.fullmatch(entry) else Expression(entry)
        if isinstance(entry, Expression) and entry.names:
            raise InputError(f"{name} has the parameter {min(entry.names):.40}, but a controller's numbers are fixed")
        if isinstance(entry, Expression | Fraction):
            try:
                entries.flat[place] = double = float(value := _value(entry))
            except (ZeroDivisionError, OverflowError):
                raise InputError(f"{name} has the entry {entry!s:.40}, which is not a finite double") from None
            if double != value:
                exact[key, place] = entry
    return as_array(entries, name)


def _value(entry: float | Fraction | Expression) -> Fraction:
    return entry.evaluate({}) if isinstance(entry, Expression) else Fraction(entry)
