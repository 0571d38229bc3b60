"""The value of an expression. What cannot be worked out is an `Unknown`, and so is all that depends on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Flag, auto
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.matlab.scripts import algebra, control, indexing, syntax
from verifstab.formats.matlab.scripts.parsing import SETS_ANYTHING
from verifstab.formats.matlab.scripts.syntax import Chain, Expr, Reference
from verifstab.formats.matlab.scripts.values import (
    Budget,
    Cell,
    Closure,
    Model,
    Part,
    Transfer,
    Unknown,
    Unsupported,
    normal,
)

# Names that mean a sampling period wherever they stand, in lower case and without underscores.
PERIODS = {
    "ts",
    "tsam",
    "tsamp",
    "tsample",
    "tsampling",
    "sampletime",
    "samplingtime",
    "sampleperiod",
    "samplingperiod",
}
STEPS = {"dt", "deltat", "timestep"}  # as often the step of a simulation


class Origin(Flag):
    """What a value was computed from."""

    NONE = 0
    GAIN = auto()  # a designed gain, or the form A - B*K
    RECOMPUTED = auto()  # a gain that was computed here
    PERIOD = auto()
    TRANSPOSED = auto()  # it is another variable's transpose. Unlike the others, this is not inherited.


@dataclass
class Scope:
    variables: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, dict[str, Origin]] = field(default_factory=dict)  # by variable, and by path within it
    shared: set[str] = field(default_factory=set)  # global names, which any function may set
    hidden: Unknown | None = None  # why there may be variables that are not listed

    def value(self, path: str) -> Any:
        """At a path such as p.K or sys.a, or None where that is not known."""
        name, *fields = path.split(".")
        found = self.variables.get(name)
        for key in fields:
            if isinstance(found, Model):
                found = found.fields.get(key.capitalize())
            elif not isinstance(found, Unknown):
                found = found.get(key) if isinstance(found, dict) else None
                found = None if isinstance(found, Unknown) else found  # it may have been set again
        return found

    def origin(self, path: str) -> Origin:
        found = Origin.NONE
        for other, origin in self.origins.get(path.partition(".")[0], {}).items():
            if f"{path}.".startswith(f"{other}.") or other.startswith(f"{path}."):
                found |= origin
        return found


class Evaluator(ABC):
    def __init__(self) -> None:
        self.budget, self.scope, self.line = Budget(), Scope(), 1
        self.origin = Origin.NONE  # of all that has been read since it was last reset
        self.doubt: Unknown | None = None  # why the statement at hand may not be reached
        self.elsewhere = ""  # the place of the statement at hand, where it is in a script that this one calls
        self.closed_loops: dict[int, tuple[Any, dict[str, Any]]] = {}  # each A - B*K and its call's fields, by id
        self.wider_loop: str | None = None  # the first sign that A - B*K is only a part of the loop
        self._ends: list[Any] = []

    @abstractmethod
    def call(self, name: str, arguments: list[Expr], outputs: int) -> list[Any]:
        """The outputs of a function, at least one."""

    @abstractmethod
    def call_closure(self, closure: Closure, arguments: list[Any]) -> Any: ...

    @abstractmethod
    def taint_all(self, cause: str) -> Unknown: ...

    @abstractmethod
    def combined(self, sign: str, left: Part, right: Part) -> Any:
        """An operation of which an operand is a model."""

    @abstractmethod
    def closed_by_gain(self, sign: str, A: Part, B: Part, K: Part, closed: Any) -> None:
        """The script forms A - B*K, or A + B*K, which gives `closed`."""

    def under_mass_matrix(self, closed: Any, E: Any = None) -> None:
        """A matrix, which may be such a loop's, goes with this mass matrix, or is divided by what may be one."""
        if id(closed) in self.closed_loops:
            remedy = "Give --matrix E=NAME if that is a mass matrix, or else --matrix E=none"
            _, fields = self.closed_loops[id(closed)]
            if E is None:
                E = self.unknown("A - B*K is divided by a matrix", remedy)
            fields["E"] = replace(self.doubt, remedy=remedy) if self.doubt else E

    def unknown(self, cause: str, *remedy: str) -> Unknown:
        return Unknown(self.line, cause + self.elsewhere, *remedy)

    def attempt(self, function: Callable[..., Any], *operands: Any) -> Any:
        """function(budget, *operands), or why that has no value."""
        self.budget.step()
        self.budget.visit(len(operands))
        try:
            result = function(self.budget, *operands)
            parts = result if isinstance(result, tuple) else (result,)
            parts = tuple(
                part if any(part is x for x in operands) else self.budget.hold(normal(part)) for part in parts
            )
            return parts if isinstance(result, tuple) else parts[0]
        except Unsupported as error:
            why = error.args
        except InputError as error:
            why = str(error), "Simplify the line"
        except (ArithmeticError, ValueError, TypeError, LookupError):
            why = ("an operation fails, or has arguments that verifstab does not evaluate",)
        self.budget.read(*operands)  # it may have gone through them before it failed
        return self.unknown(*why)

    def apply(self, function: Callable[..., Any], *operands: Any) -> Any:
        """As `attempt`, for a function that needs every operand."""
        return next((x for x in operands if isinstance(x, Unknown)), None) or self.attempt(function, *operands)

    def value(self, expression: Expr) -> Any:
        """Every operand is evaluated even where one is unknown, since a later one may have an effect."""
        match expression:
            case syntax.Constant(value):
                return value
            case Reference():
                return self.outputs(expression, 1)[0]
            case Chain():
                return self._chain(expression)
            case syntax.Brackets(rows, is_cell):
                return self._brackets([[self.value(entry) for entry in row] for row in rows], is_cell)
            case syntax.End() if self._ends:
                return self._ends[-1]
            case syntax.Lambda():
                self.budget.steps -= len(self.scope.variables) // 20
                return Closure(expression, dict(self.scope.variables))
        text = getattr(expression, "text", "end")
        if any(word in text for word in SETS_ANYTHING):
            return self.taint_all(f"{shown(text)!r} may change any variable")
        return self.unknown(f"{shown(text)!r} is outside what verifstab evaluates")

    def _chain(self, chain: Chain) -> Any:
        result = self.value(chain.first)
        if chain.rest and chain.rest[0][0] == ":":
            return self.apply(algebra.span, result, *(self.value(operand) for _, operand in chain.rest))
        for k, (sign, operand) in enumerate(chain.rest):
            left = Part(None if k else self.name_of(chain.first), result)
            if operand is None and sign in "+-" and isinstance(result, Model | Transfer):
                result = self.combined("*", Part(None, normal(float(f"{sign}1"))), left)
            elif operand is None:
                result = self.apply(algebra.unary, sign, result)
            elif sign in ("&&", "||"):
                result = self.truth(result)
                if not isinstance(result, Unknown) and result.item() == (sign == "||"):
                    return result
                result = self.apply(algebra.binary, sign, result, self.truth(self.value(operand)))
            else:
                A, loop = left if len(chain.rest) == 1 else Part(None, result), []
                if sign in "+-" and np.size(result) > 1:
                    loop = self._feedback_factors(A, operand)
                right = Part(self.name_of(operand), self.value(operand))
                if isinstance(result, Model | Transfer) or isinstance(right.value, Model | Transfer):
                    result = self.combined(sign, left, right)
                else:
                    result = self.apply(algebra.binary, sign, result, right.value)
                if loop:
                    self.closed_by_gain(sign, A, loop[0], loop[1], result)
                is_divided = sign == "\\" or (sign == "*" and getattr(chain.first, "name", "") == "inv")
                may_be_matrix = isinstance(left.value, Unknown) or np.size(left.value) > 1
                if is_divided and len(chain.rest) == 1 and may_be_matrix:  # unlike the similar T\(A - B*K)*T
                    self.under_mass_matrix(right.value)
        return result

    def name_of(self, expression: Expr) -> str | None:
        is_variable = isinstance(expression, Reference) and expression.name in self.scope.variables
        return expression.path if is_variable and expression.is_plain else None

    def _feedback_factors(self, A: Part, term: Expr) -> list[Part]:
        """The B and K of a term that is added to a matrix and closes a loop. One such as L*C closes an observer."""
        factors = syntax.operands(term, "*")
        first, *others = (x.path.rpartition(".")[2][:1] if isinstance(x, Reference) else "" for x in factors)
        is_loop = bool(others) and first in ("B", "b") and others[0] in ("K", "k", "F", "L")
        is_observer = bool(others) and first in ("L", "K") and others[-1] in ("C", "c")
        if is_observer:
            self.wider_loop = self.wider_loop or f"an observer on line {self.line}"
        if is_loop or is_observer:
            self.origin |= Origin.GAIN
        names = [name for name in map(self.name_of, factors) if name]
        if A.name and len(names) == len(factors) == 2:
            of_A, of_B, of_K = map(self.scope.origin, (A.name, *names))
            if (is_loop or Origin.GAIN in of_K) and not (of_A | of_B) & Origin.GAIN and Origin.TRANSPOSED not in of_A:
                return list(map(Part, names, map(self.value, factors)))
        return []

    def truth(self, value: Any) -> Any:
        return self.apply(algebra.is_true, value)

    def _brackets(self, rows: list[list[Any]], is_cell: bool) -> Any:
        self.budget.visit(sum(map(len, rows)))
        if len(rows) > 1 and not is_cell and any(id(x) in self.closed_loops for row in rows for x in row):
            self.wider_loop = self.wider_loop or f"a larger matrix around A - B*K on line {self.line}"
        if is_cell:
            rows = [[boxed(item) for item in row] for row in rows] or [[Cell(np.empty((0, 0), dtype=object))]]
        return self.apply(algebra.joined, 0, *(self.apply(algebra.joined, 1, *row) for row in rows))

    def outputs(self, reference: Reference, count: int) -> list[Any]:
        self.budget.step()
        name, steps = reference.name, reference.steps
        self.budget.visit(sum(len(arguments) for _, arguments in steps))
        self.budget.steps -= len(self.scope.origins.get(name, ())) // 50  # each field's origin is looked at
        if name in self.scope.variables:
            value = self.scope.variables[name]
            self.origin |= self.scope.origin(reference.path) & ~Origin.TRANSPOSED
            if reference.path.rpartition(".")[2].lower().replace("_", "") in PERIODS | STEPS:
                self.origin |= Origin.PERIOD
        else:
            called = bool(steps) and steps[0][0] == "("
            results = self.call(name, steps[0][1] if called else [], count if len(steps) == called else 1)
            if len(steps) == called:
                return results
            value, steps = results[0], steps[called:]
        for kind, arguments in steps:
            value = self.step_into(value, kind, self.subscripts(value, arguments))
        return [value]

    def subscripts(self, value: Any, arguments: list[Expr]) -> list[Any]:
        array, found = value.items if isinstance(value, Cell) else value, []
        for k, argument in enumerate(arguments):
            if isinstance(array, np.ndarray):
                self._ends.append(np.array([[float(indexing.folded(array.shape, len(arguments))[k])]]))
            else:
                self._ends.append(value if isinstance(value, Unknown) else self.unknown("end is used in no array"))
            found.append(self.value(argument))
            self._ends.pop()
        self.budget.read(*found)
        return found

    def step_into(self, value: Any, kind: str, subscripts: list[Any]) -> Any:
        if isinstance(value, Closure) and kind == "(":
            return self.call_closure(value, subscripts)
        if kind == "." and isinstance(value, dict) and isinstance(name := subscripts[0], str):
            return value[name] if name in value else self.scope.hidden or self.unknown(f"there is no field {name:.40}")
        return self.apply(_member, value, kind, *subscripts)

    def replaced(self, old: Any, steps: list[tuple[str, list[Expr]]], new: Any, deleting: bool) -> Any:
        """`old`, which is None where there is none yet, with the part that `steps` lead to set to `new`."""
        if not steps:
            return new
        (kind, arguments), rest = steps[0], steps[1:]
        if old is None:
            old = {} if kind == "." else self.scope.hidden or np.zeros((0, 0))
        if kind != "(" and isinstance(old, np.ndarray) and not old.size:
            old = {} if kind == "." else Cell(np.empty((0, 0), dtype=object))
        subscripts = self.subscripts(old, arguments)
        if kind == "." and isinstance(name := subscripts[0], str):
            if isinstance(old, dict):
                self.budget.steps -= len(old) // 20
                return old | {name: self.replaced(old.get(name), rest, new, deleting)}
            if isinstance(old, Model | Transfer):
                held = old.fields.get(name.capitalize(), self.unknown(f"a part of the property {name:.40} is set"))
                inner = self.replaced(held, rest, new, deleting)
                return self.changed_model(old, [name, inner])
        if kind == "{" and isinstance(old, Cell):
            inner = self.replaced(self.step_into(old, kind, subscripts), rest, new, deleting) if rest else new
            return self.apply(_with_member, old, boxed(inner), False, *subscripts)
        if kind == "(" and not rest:
            return self.apply(_with_member, old, new, deleting, *subscripts)
        return old if isinstance(old, Unknown) else self.unknown("an array of structs, or a field of no struct, is set")

    @abstractmethod
    def changed_model(self, model: Model | Transfer, pairs: list[Any]) -> Model | Transfer: ...


def boxed(value: Any) -> Cell:
    items = np.empty((1, 1), dtype=object)
    items[0, 0] = value
    return Cell(items)


def _member(budget: Budget, value: Any, kind: str, *subscripts: Any) -> Any:
    if kind == "." and isinstance(value, Model | Transfer) and isinstance(subscripts[0], str):
        return control.property_of(value, subscripts[0])
    if kind == "(" and isinstance(value, np.ndarray):
        return indexing.part(budget, value, list(subscripts))
    if kind != "." and isinstance(value, Cell):
        items = indexing.part(budget, value.items, list(subscripts))
        if kind == "(" or items.size == 1:
            return Cell(items) if kind == "(" else items.item()
    raise Unsupported("something is indexed in a way that verifstab does not evaluate")


def _with_member(budget: Budget, old: Any, new: Any, deleting: bool, *subscripts: Any) -> Any:
    if subscripts and isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
        places = list(subscripts)
        return indexing.without_part(budget, old, places) if deleting else indexing.with_part(budget, old, places, new)
    if subscripts and isinstance(old, Cell) and isinstance(new, Cell):
        return Cell(indexing.with_part(budget, old.items, list(subscripts), new.items, np.zeros((0, 0))))
    raise Unsupported("something is assigned to in a way that verifstab does not evaluate")
