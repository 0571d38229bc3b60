"""A set of plants: parameters in ranges, and entries with tolerances."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from verifstab.arrays import Array, as_number
from verifstab.errors import InputError
from verifstab.limits import MAX_NESTING
from verifstab.model.expression import NAME, Expression
from verifstab.model.interop import is_model_object, plant_parts
from verifstab.model.ranges import Range, as_range, as_share, scaled_share
from verifstab.model.system import System, as_system
from verifstab.model.transfer import TransferFunction, delay_range, names_in, plant_arguments

MEASUREMENT = ("H", "J")
ROLES = ("A", "B", "C", "D", "E", *MEASUREMENT)  # the matrices whose entries may be expressions

# By matrix, and by place in it when it is read row by row and channel by channel.
Expressions = dict[str, dict[int, Expression]]


class Member(NamedTuple):
    """One plant of a family, with a value for each quantity of the timing that is stated.

    `deviations` holds, for A or B, the share of itself by which each entry has moved.
    """

    parameters: dict[str, float]
    deviations: dict[str, Array]
    period: float | None = None
    latency: float | None = None
    added_latency: float | None = None
    loss: float | None = None
    cycle: tuple[float, ...] = ()  # periods that follow each other for ever, in place of `period`

    def to_dict(self) -> dict[str, Any]:
        """As a certificate states it."""
        moved = {"deviations": {role: M.tolist() for role, M in self.deviations.items()}} if self.deviations else {}
        timing = {name: getattr(self, name) for name in ("period", "latency", "added_latency", "loss")}
        stated = {name: value for name, value in timing.items() if value is not None}
        return {"parameters": self.parameters} | moved | stated | ({"cycle": list(self.cycle)} if self.cycle else {})


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Family:
    """The plants that a model becomes as its parameters move in their ranges, and its entries within tolerances.

    Each parameter is an unknown constant: it does not change while the plant runs.

    Args:
        A: As for `System`, but an entry of A, B, C, D, E, H or J may be text in numbers, parameters, + - * /,
            whole powers with ^, and brackets, such as "-b/(m*l^2)".
        B: The input matrix.
        C: Noise that multiplies the state.
        D: Noise that multiplies the input.
        time: "continuous" or "discrete".
        parameters: For each name a range [low, high], the same with its nominal value between, or a constant.
        tolerances: Such as {"A": "1%"}: each entry of A, or of B, may move by that share of itself, independently.
        G: In place of A, B, H and J, a transfer function in s or z and the parameters, such as "k/(s*(s+1))". A factor
            exp(-T*s) is its latency.
        **others: The keyword arguments of `System`.

    Attributes:
        nominal: The `System` at the nominal values, with each entry rounded to a double.
        parameters: Each parameter's `low`, `nominal` and `high`.
        tolerances: The share for A and for B, where they have one.

    Raises:
        InputError: Where an expression is malformed, names an unknown parameter, or divides by zero.
    """

    nominal: System
    parameters: dict[str, Range]
    tolerances: dict[str, float]
    expressions: Expressions
    outside: dict[str, Range]  # the parameters of G or of the latency that are in no matrix
    delay: Expression | None  # the latency in terms of the parameters, where it was stated so

    def __init__(
        self,
        A: Any = None,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        time: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        tolerances: Mapping[str, Any] | None = None,
        G: str | None = None,
        **others: Any,
    ) -> None:
        ranges = {_checked_name(name): as_range(spec, name) for name, spec in _items(parameters, "parameters")}
        shares = _checked_tolerances(dict(_items(tolerances, "tolerances")))
        given = {"A": A, "B": B, "C": C, "D": D, "time": time} | others
        if G is not None:
            given |= plant_arguments(G, ranges, given | {"tolerances": shares or None})
        numbers, expressions = _read({role: given.get(role) for role in ROLES}, ranges)
        vars(self).update(expressions=expressions)
        delay = None
        if isinstance(latency := given.get("latency"), str) and names_in(latency):
            delay = Expression(latency)
            given["latency"] = delay_range(delay, ranges, self.used)
        elif G is not None and (own := TransferFunction.parsed(G, ranges).delay) != 0:
            delay = Expression.of(own)
        nominal = System(**given | numbers).marked(G=G and " ".join(G.split()))
        apart = ranges.keys() if G is not None else delay.names if delay else set()
        outside = {name: ranges.pop(name) for name in sorted(apart - self.used)}
        vars(self).update(nominal=nominal, parameters=ranges, tolerances=shares, outside=outside, delay=delay)

    @classmethod
    def of(cls, plant: Any) -> "Family":
        """A family as it is, and a system, a model object or a transfer function as the family of that one plant."""
        if isinstance(plant, Family):
            return plant
        if isinstance(plant, str):
            return cls(G=plant)
        if is_model_object(plant):
            return cls(**plant_parts(plant))
        family = cls.__new__(cls)
        none: Expressions = {role: {} for role in ROLES}
        vars(family).update(nominal=as_system(plant), expressions=none, delay=None)
        vars(family).update(parameters={}, tolerances={}, outside={})
        return family

    def replace(self, **changes: Any) -> "Family":
        """A copy with some of the arguments of `System` changed. A replaced matrix loses its old expressions."""
        if "H" in changes and changes["H"] is None:  # y is then x, with no feedthrough
            changes.setdefault("J", None)
        numbers, expressions = _read({role: changes[role] for role in ROLES if role in changes}, self.parameters)
        return self._with(
            nominal=self.nominal.replace(**changes | numbers),
            expressions=self.expressions | expressions,
            delay=None if "latency" in changes else self.delay,
        )

    def marked(self, **origin: Any) -> "Family":
        """A copy that says where it came from, as `System.marked` does."""
        return self._with(nominal=self.nominal.marked(**origin))

    def _with(self, **fields: Any) -> "Family":
        """The only way to a changed family. It keeps `nominal` at the nominal values of the parameters."""
        family = Family.__new__(Family)
        vars(family).update(vars(self) | fields)
        if family.nominal_values != self.nominal_values:
            vars(family).update(nominal=family.at())
        return family

    @property
    def n(self) -> int:
        """The number of states."""
        return self.nominal.n

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.nominal.m

    @property
    def nominal_values(self) -> dict[str, float]:
        return {name: span.nominal for name, span in self.parameters.items()}

    @property
    def used(self) -> set[str]:
        """The parameters that some entry mentions."""
        return {name for entries in self.expressions.values() for entry in entries.values() for name in entry.names}

    @property
    def varying(self) -> list[str]:
        """The parameters that make the plants differ, in alphabetical order."""
        return sorted(name for name in self.used if self.parameters[name].varies)

    @property
    def varies(self) -> bool:
        """Whether there is more than one plant."""
        return bool(self.tolerances or self.varying)

    @property
    def axes(self) -> int:
        """The number of parameters with a range, used or not. A witness is a polynomial in each."""
        return sum(span.varies for span in self.parameters.values())

    @property
    def has_doubles(self) -> bool:
        """Whether every entry is a double, so that `nominal` is exact."""
        return not any(self.expressions.values())

    @property
    def is_plain(self) -> bool:
        """Whether this is the nominal system and no more."""
        return self.has_doubles and not (self.parameters or self.tolerances)

    def at(self, **values: float) -> System:
        """The plant with these values of its parameters, and the nominal ones of the rest, rounded to doubles."""
        if unknown := sorted(values.keys() - self.parameters.keys()):
            raise InputError(f"{unknown[0]:.40} is no parameter of this family, which has {self._listed()}")
        return self.plant(Member({name: as_number(value, name) for name, value in values.items()}, {}))

    def plant(self, member: Member) -> System:
        if self.has_doubles and not member.deviations:
            return self.nominal
        values = self.nominal_values | member.parameters
        matrices = self.matrices(lambda entry: _rounded(entry, values), float)
        for role, shares in member.deviations.items():
            matrices[role] = matrices[role] * (1 + shares)
        return self.nominal.replace(**{role: list(M) if M.ndim == 3 else M for role, M in matrices.items()})

    def matrices(self, value_of: Any, dtype: type = object) -> dict[str, Any]:
        """A, B, the stacks C and D, and any E, H and J, as arrays with `value_of(expression)` for each expression."""
        system, matrices = self.nominal, {}
        shapes = {"C": (-1, system.n, system.n), "D": (-1, system.n, system.m)}
        for role, entries in self.expressions.items():
            if (numbers := getattr(system, role)) is not None or entries:
                absent = np.zeros((system.outputs, system.m)) if role == "J" else np.eye(system.n)
                matrix: Any = np.array(absent if numbers is None else numbers, dtype=dtype, order="C")
                matrices[role] = matrix = matrix.reshape(shapes.get(role, matrix.shape))
                for place, entry in entries.items():
                    matrix.flat[place] = value_of(entry)
        return matrices

    def varied(self, vary: Mapping[str, Any] | None) -> "Family":
        """The family with more ranges: {"m": "10%"} or {"m": (0.8, 1.2)} for a parameter, {"A": "1%"} for entries."""
        ranges, tolerances, G = self.parameters | self.outside, self.tolerances, self.nominal.G
        variable = self.used | (set() if self.delay is None else self.delay.names)
        for name, spec in _items(vary, "vary"):
            if name in variable:
                ranges[name] = as_range(spec, name, ranges[name].nominal)
            elif G is not None:
                raise InputError(f"cannot vary {name!s:.40}: it is no parameter of the transfer function {G:.60}")
            elif name in ("A", "B") and name not in ranges:
                tolerances = _checked_tolerances(tolerances | {name: as_share(spec, name)})
            else:
                raise InputError(
                    f"cannot vary {name!s:.40}: this plant's entries depend on {self._listed()}. A and B take an "
                    "entry-wise tolerance, as in A=1%. In Python, a script's own variables are varied as it is read: "
                    "verifstab.load(path, vary=...)"
                )
        outside = {name: ranges.pop(name) for name in self.outside}
        family = self._with(parameters=ranges, tolerances=tolerances, outside=outside)
        if self.delay is None:
            return family
        latency = delay_range(self.delay, ranges | outside, self.used)
        return family._with(nominal=family.nominal.replace(latency=latency))

    def without(self, unused: Collection[str]) -> "Family":
        """The family without these parameters, which no entry mentions."""
        family = self._with()
        vars(family).update(parameters={name: span for name, span in self.parameters.items() if name not in unused})
        return family

    def scaled(self, factor: float) -> "Family":
        """The family with every range and tolerance `factor` times as wide."""
        return self._with(
            parameters={name: span.scaled(factor) for name, span in self.parameters.items()},
            tolerances={role: scaled_share(share, factor) for role, share in self.tolerances.items() if factor},
        )

    def model_dict(self) -> dict[str, Any]:
        """The model alone, with its expressions, as a certificate states it."""
        if self.has_doubles:
            return self.nominal.model_dict()
        stated = {role: M.tolist() for role, M in self.matrices(str).items() if role not in MEASUREMENT}
        return self.nominal.model_dict() | stated

    def measurement_dict(self) -> dict[str, Any]:
        """H and J, where there are any, as a certificate states them."""
        matrices = (
            {role: getattr(self.nominal, role) for role in MEASUREMENT} if self.has_doubles else self.matrices(str)
        )
        return {role: matrices[role].tolist() for role in MEASUREMENT if matrices.get(role) is not None}

    def spread_dict(self) -> dict[str, Any]:
        """The ranges and the tolerances, as a system file has them."""
        ranges = {name: list(span) if span.varies else span.nominal for name, span in self.parameters.items()}
        return {key: value for key, value in {"parameters": ranges, "tolerances": self.tolerances}.items() if value}

    def to_dict(self) -> dict[str, Any]:
        """The content of a system file."""
        model = {role: M for role, M in self.model_dict().items() if role != "B" or self.nominal.has_input}
        return self.nominal.to_dict() | model | self.measurement_dict() | self.spread_dict()

    def _listed(self) -> str:
        return ", ".join(sorted(self.used)[:20]) or "no parameters"

    def __repr__(self) -> str:
        return f"<Family in {', '.join([*self.varying, *self.tolerances]) or 'nothing'} around {self.nominal!r}>"


def undelayed(family: Family, command: str) -> Family:
    """For a command that knows no timing, and must not drop a model's own."""
    if family.nominal.latency:
        raise InputError(f"the model states a latency, which {command} cannot take into account; give it without one")
    return family


def _read(given: dict[str, Any], parameters: dict[str, Range]) -> tuple[dict[str, Any], Expressions]:
    """The matrices with each expression at its nominal value, and those expressions."""
    values = {name: span.nominal for name, span in parameters.items()}
    expressions: Expressions = {role: {} for role in given}
    numbers = {}
    for role, matrix in given.items():
        try:
            numbers[role] = None if matrix is None else _evaluated(matrix, values, expressions[role], [0])
        except InputError as error:
            raise InputError(f"in {role}: {error}") from None
    return numbers, expressions


def _evaluated(
    value: Any, values: dict[str, float], found: dict[int, Expression], count: list[int], depth: int = 0
) -> Any:
    """`value` with each expression put in `found` and replaced by its value. `count` holds the entries so far."""
    if isinstance(value, list) and set(map(type, value)) == {float}:  # a row of a large matrix
        count[0] += len(value)
        return value
    if hasattr(value, "tolist") and getattr(getattr(value, "dtype", None), "kind", "O") in "OU":
        value = value.tolist()
    if isinstance(value, list | tuple) and depth < MAX_NESTING:
        return [_evaluated(item, values, found, count, depth + 1) for item in value]
    place = count[0]
    count[0] += int(np.prod(getattr(value, "shape", ())))
    if not isinstance(value, str | Expression | Fraction) and not hasattr(value, "free_symbols"):
        return value
    expression = found[place] = Expression(str(value))
    if unknown := sorted(expression.names - values.keys()):
        raise InputError(f"{unknown[0]:.40} is not among the parameters; give it a value or a range there")
    return _rounded(expression, values)


def _rounded(entry: Expression, values: Mapping[str, float]) -> float:
    try:
        return float(entry.evaluate({name: Fraction(values[name]) for name in entry.names}))
    except (ZeroDivisionError, OverflowError) as error:
        fault = "divides by zero" if isinstance(error, ZeroDivisionError) else "is too large for a double"
        where = ", ".join(f"{name} = {values[name]:g}" for name in sorted(entry.names))
        raise InputError(f"{entry.text!r:.60} {fault}{f' at {where}' if where else ''}") from None


def _items(mapping: Any, name: str) -> Any:
    if not isinstance(mapping, Mapping | None):
        raise InputError(f"{name} must map names to values, as in {{'m': [0.8, 1.2]}}, not {mapping!r:.40}")
    return (mapping or {}).items()


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and len(name) <= 63 and NAME.fullmatch(name)):
        raise InputError(f"a parameter's name must be ASCII letters, digits and _, as in m_1, not {name!r:.40}")
    return name


def _checked_tolerances(given: dict[str, Any]) -> dict[str, float]:
    if unknown := given.keys() - {"A", "B"}:
        raise InputError(f"only A and B take entry-wise tolerances, not {min(map(str, unknown)):.40}")
    shares = {
        role: as_share(spec, role) if isinstance(spec, str) else as_number(spec, f"the tolerance of {role}", at_least=0)
        for role, spec in sorted(given.items())
    }
    return {role: share for role, share in shares.items() if share}
