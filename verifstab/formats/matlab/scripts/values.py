"""What a script's variables hold, and the budget for working it out.

Numbers are arrays with at least two axes: of doubles, truth values or complex numbers, or of objects where some
entry is an `Expression`. Text is a str and a struct is a dict. No value is ever changed in place.
"""

import math
import weakref
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from verifstab import budget as time_budget
from verifstab.errors import InputError
from verifstab.formats.matlab.scripts.syntax import Lambda
from verifstab.limits import MAX_SCRIPT_ENTRIES, MAX_SCRIPT_STEPS
from verifstab.model.expression import Expression

EIGENVALUES = "eigenvalues"
DELAYS = ("InputDelay", "OutputDelay", "IODelay", "Delay")  # a model's fields; the last is that of a factor exp(-T*s)

_ENTRIES_PER_STEP = 2000  # about as long to fill as one operation takes to interpret
_FLOPS_PER_STEP = 200_000
_ITEMS_PER_STEP = 10  # of a list, a cell or an array of expressions, which are visited one by one

# The way to a statement: each choice on it that cannot be decided, with the number of the branch that it takes.
Branches = tuple[tuple[object, int], ...]


class Unsupported(Exception):
    """An operation has no value here. Its arguments are the cause, as a clause, and optionally the remedy."""


@dataclass(frozen=True, eq=False)
class Unknown:
    """A value that only running the script would give, with the line that is to blame."""

    line: int
    cause: str
    remedy: str = ""
    kind: str | None = None  # what it is, where that much is known

    def __str__(self) -> str:
        return f"{self.cause}, on line {self.line}. {self.remedy}".rstrip()


@dataclass(frozen=True, eq=False)
class Cell:
    items: Any  # an array of objects


@dataclass(frozen=True, eq=False)
class Closure:
    definition: Lambda
    variables: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Model:
    """An ss object: A, B, C, D, Ts, and perhaps E and delays. `extra` names another property that changes it."""

    fields: dict[str, Any]
    extra: str | None = None
    names: dict[str, str] = field(default_factory=dict)  # of the variables that it was made from
    from_gain: bool = False  # a closed loop, an observer, or a controller that is built on one


class Part(NamedTuple):
    """An operand, with the name of the variable that held it."""

    name: str | None
    value: Any


@dataclass(frozen=True, eq=False)
class Transfer:
    """Any other model: G, Ts and perhaps delays. G is an expression in s or z, a number, or an `Unknown`.

    What it was made from is known even where G is not, so that a loop can be taken apart.
    """

    fields: dict[str, Any]
    extra: str | None = None
    degrees: tuple[int, int] = (0, 0)  # of its numerator and denominator, at most
    slope: Any = None  # k, where it is k*s
    line: int = 0
    operation: str = ""  # the function or operator that made it
    parts: tuple[Part, ...] = ()  # the operands of that
    size: int = 1  # of the whole tree of parts

    @property
    def why(self) -> Unknown | None:
        return self.fields["G"] if isinstance(self.fields["G"], Unknown) else None

    @property
    def has_delay(self) -> bool:
        return any(name in self.fields for name in DELAYS)

    @property
    def is_static(self) -> bool:
        return not self.why and self.degrees == (0, 0) and not self.has_delay

    @property
    def is_delay(self) -> bool:
        return self.has_delay and self.fields["G"] == 1 and not self.extra and not self.fields["Ts"].item()


class Budget:
    """Steps bound the time, and the entries of the arrays that are alive bound the memory."""

    def __init__(self) -> None:
        self.steps, self._entries = MAX_SCRIPT_STEPS, 0

    def step(self) -> None:
        time_budget.check()
        self.steps -= 1
        if self.steps < 0:
            raise InputError(f"it is past the limit of {MAX_SCRIPT_STEPS:,} steps for a script")

    def visit(self, count: int) -> None:
        """Pay for going through this many items. The next step raises if that was too much."""
        self.steps -= count // _ITEMS_PER_STEP

    def read(self, *values: Any) -> None:
        """Pay for looking at every entry, where the size of no result accounts for that."""
        for value in values:
            if is_varied(value):
                self.visit(value.size)
            elif isinstance(value, np.ndarray):
                self.steps -= value.size // _ENTRIES_PER_STEP
            elif isinstance(value, str):
                self.steps -= len(value) // _ENTRIES_PER_STEP

    def afford(self, shape: Any, *operands: Any, flops: float = 0) -> None:
        """Pay for a result before it is made. No one operation may take more than half of what is left."""
        entries = math.prod(max(length, 1) for length in shape)
        if self._entries + 2 * entries > MAX_SCRIPT_ENTRIES:
            raise Unsupported(f"an array takes the script past its limit of {MAX_SCRIPT_ENTRIES:,} entries")
        slow = any(map(is_varied, operands))
        cost = int(entries + flops if slow else entries / _ENTRIES_PER_STEP + flops / _FLOPS_PER_STEP)
        if cost > self.steps / 2:
            raise Unsupported(f"an operation takes the script past its limit of {MAX_SCRIPT_STEPS:,} steps")
        self.steps -= cost

    def hold(self, value: Any) -> Any:
        array = value.items if isinstance(value, Cell) else value
        if isinstance(array, np.ndarray) and array.size >= 100:
            owner = array.base if isinstance(array.base, np.ndarray) else array
            self._entries += array.size
            weakref.finalize(owner, self._release, array.size)
        return value

    def _release(self, entries: int) -> None:
        self._entries -= entries


def is_varied(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


class Integers(np.ndarray):
    """Doubles that stand for an array of an integer class, as does whatever NumPy computes from them."""

    __array_priority__ = 1.0
    limits: Any

    def check(self) -> None:
        entries, limits = np.asarray(self), self.limits
        if entries.dtype.kind in "cO" or (entries != np.clip(np.round(entries * 1.0), limits.min, limits.max)).any():
            raise Unsupported(f"MATLAB rounds this, as a loaded variable is of class {limits.dtype}", "Use double()")


@cache
def integers(matlab_class: str) -> type[Integers]:
    return type(matlab_class, (Integers,), {"limits": np.iinfo(matlab_class)})


def normal(value: Any) -> Any:
    """Numbers in the plainest type that holds them, with MATLAB's axes. Anything else is left as it is."""
    if not isinstance(value, np.ndarray | np.generic | float | int | complex | Expression):
        return value
    array = value if isinstance(value, np.ndarray) and value.ndim >= 2 else np.array(value, ndmin=2)
    while array.ndim > 2 and array.shape[-1] == 1:
        array = array[..., 0]
    if isinstance(array, Integers):
        array.check()
        array = np.asarray(array) if array.dtype == bool else array
    if array.dtype == object:
        if any(isinstance(entry, complex) for entry in array.flat):
            raise Unsupported("a varied parameter meets a complex number")
        return array if any(isinstance(entry, Expression) for entry in array.flat) else array.astype(float)
    if array.dtype.kind == "c":
        return array if array.imag.any() else array.real.astype(float)
    return array if array.dtype in (float, bool) else array.astype(float)


def numeric(value: Any) -> Any:
    """An operand of arithmetic, which may be varied."""
    if not isinstance(value, np.ndarray):
        raise Unsupported("text, a cell, a struct or a model is used as a number")
    return value.astype(float) if value.dtype == bool else value


def matrix(value: Any) -> Any:
    if (array := numeric(value)).ndim > 2:
        raise Unsupported("an array with more than two axes is used as a matrix")
    return array


def fixed(value: Any, use: str, remedy: str | None = None) -> Any:
    """Numbers that no varied parameter reaches, for a `use` that is not rational."""
    if is_varied(value):
        names = sorted({name for entry in value.flat if isinstance(entry, Expression) for name in entry.names})
        raise Unsupported(
            f"the varied {', '.join(names)} reaches {use}",
            remedy
            or "Only + - * /, whole powers and inverses carry a range. Give the result a variable of its own, "
            "and vary that in its place",
        )
    return numeric(value)


def real(value: Any, use: str) -> Any:
    if (array := fixed(value, use)).dtype.kind == "c":
        raise Unsupported(f"a complex number reaches {use}")
    return array


def scalar(value: Any, use: str) -> float:
    if (array := real(value, use)).size != 1:
        raise Unsupported(f"{use} is given a matrix where it takes a number")
    return array.item()


def whole(value: Any, use: str) -> int:
    if not (number := scalar(value, use)).is_integer():
        raise Unsupported(f"{use} is given {number:g} where it takes a whole number")
    return int(number)


def size_text(array: Any) -> str:
    return " x ".join(map(str, array.shape))
