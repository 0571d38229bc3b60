"""Named variables, whatever file they came from. Sizes are known first, and values are read only on demand."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from verifstab import budget
from verifstab.arrays import Array, as_array
from verifstab.errors import InputError
from verifstab.formats.io.refusals import listing, shown, within
from verifstab.limits import MAX_NESTING, MAX_SYSTEM_ENTRIES, MAX_VARIABLES

Kind = Literal["numbers", "text", "cell", "struct", "unreadable"]

INTEGER_CLASSES = tuple(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u"))  # in MATLAB's order

_STEP = re.compile(r"\.?([^.{(]+)|[{(]\s*([0-9]{1,9})\s*[})]")
_MODEL_EXPORT = "[A, B, ~, ~, Ts] = ssdata({name}); save('plant.mat', 'A', 'B', 'Ts')"
_EXPORTS = {
    **dict.fromkeys(("ss", "tf", "zpk", "idss", "idtf", "idgrey", "uss", "genss"), _MODEL_EXPORT),
    "table": "writetable({name}, 'logs.csv')",
    "timetable": "writetimetable({name}, 'logs.csv')",
    "timeseries": "t = {name}.Time; x = {name}.Data; save('logs.mat', 't', 'x', 'u')",
    "iddata": "t = {name}.SamplingInstants; x = {name}.y; u = {name}.u; save('logs.mat', 't', 'x', 'u')",
}
_ANY_EXPORT = "M = double({name}); save('matrix.mat', 'M')"


@dataclass(frozen=True)
class Variable:
    """By kind, `read` gives an array, a str, a list of variables, a dict of them, or why it cannot be read."""

    kind: Kind
    shape: tuple[int, ...]
    read: Callable[[], Any]
    matlab_class: str | None = None  # of an object
    integer_class: str | None = None  # such as "int16", where MATLAB would round what is computed from it

    @classmethod
    def of(cls, value: Any) -> "Variable":
        """A value that is already in memory: a str, a dict or a list of such values, or an array."""
        if isinstance(value, Variable):
            return value
        if isinstance(value, str):
            return cls("text", (), lambda: value)
        if isinstance(value, dict):
            return cls("struct", (), lambda: {name: cls.of(field) for name, field in value.items()})
        if isinstance(value, list):
            return cls("cell", (len(value),), lambda: [cls.of(item) for item in value])
        return cls("numbers", np.shape(value), lambda: value)

    @classmethod
    def unreadable(cls, why: str) -> "Variable":
        """`why` follows the variable's name in a sentence, and may hold that name again as {name}."""
        return cls("unreadable", (), lambda: why)

    @classmethod
    def opaque(cls, matlab_class: str) -> "Variable":
        export = _EXPORTS.get(matlab_class, _ANY_EXPORT)
        why = f"is a MATLAB {shown(matlab_class)} object, which only MATLAB can open. Export it there with:\n  {export}"
        return cls("unreadable", (), lambda: why, matlab_class)


def check_count(count: int) -> None:
    """Every reader calls this as it goes from one variable to the next, so it also keeps the time limit."""
    budget.check()
    if count > MAX_VARIABLES:
        raise InputError(
            f"it is past the limit of {MAX_VARIABLES:,} variables, fields and cells; save only what is needed"
        )


def checked_sparse(matrix: Any) -> Any:
    """A compressed sparse matrix whose indices are in range. Any other would crash the process in toarray."""
    matrix.check_format(full_check=True)
    if matrix.indptr[-1] < 0 or (matrix.indptr[1:] < matrix.indptr[:-1]).any():  # scipy skips this with no entries
        raise ValueError("the pointers of a sparse matrix run backwards")
    return matrix


@dataclass(frozen=True, eq=False)
class Node:
    """A variable with its place in a file. The file itself is the struct with no name."""

    variable: Variable
    where: str
    name: str = ""
    parent: "Node | None" = None

    @property
    def kind(self) -> Kind:
        return self.variable.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def empty(self) -> bool:
        return 0 in self.shape

    @property
    def label(self) -> str:
        return shown(self.name) or "the matrix"

    @cached_property
    def fields(self) -> dict[str, "Node"]:
        prefix = f"{self.name}." if self.name else ""
        members = self._read() if self.kind == "struct" else {}
        return {name: Node(member, self.where, prefix + name, self) for name, member in members.items()}

    @cached_property
    def items(self) -> list["Node"]:
        members = self._read() if self.kind == "cell" else []
        return [Node(member, self.where, f"{self.name}{{{k}}}", self) for k, member in enumerate(members, start=1)]

    def field(self, name: str) -> "Node | None":
        """The field of that name, or else the only one that differs from it in letter case or stray spaces."""
        if name in self.fields:
            return self.fields[name]
        alike = [node for key, node in self.fields.items() if key.strip().casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else None

    def find(self, path: str) -> "Node | None":
        """The variable at a path such as plant.noise{2}."""
        if path in self.fields or _STEP.sub("", path):
            return self.fields.get(path)
        node: Node | None = self
        for name, index in _STEP.findall(path):
            if node is not None and name:
                node = node.field(name)
            elif node is not None:
                node = node.items[int(index) - 1] if 0 < int(index) <= len(node.items) else None
        return node

    def structs(self) -> Iterator["Node"]:
        """This struct and those inside it, outermost first."""
        level, seen = [self], 0
        for _ in range(MAX_NESTING + 1):
            for struct in level:
                yield struct
                seen += len(struct.fields)
                check_count(seen)
            level = [node for struct in level for node in struct.fields.values() if node.kind == "struct"]
        if level:
            raise InputError(f"its structs nest past the limit of {MAX_NESTING} levels; save the matrices alone")

    def leaves(self) -> list["Node"]:
        return [node for struct in self.structs() for node in struct.fields.values() if node.kind != "struct"]

    def contents(self) -> str:
        """What there is to choose from, matrices first."""
        return listing(node.summary() for node in sorted(self.leaves(), key=lambda node: math.prod(node.shape) <= 1))

    def summary(self) -> str:
        size = " x ".join(map(str, self.shape)) or "1 x 1"
        other = {"numbers": size, "cell": f"{size} cell", "unreadable": self.variable.matlab_class or "not readable"}
        return f"{self.label} ({other.get(self.kind, self.kind)})"

    def text(self) -> str:
        return str(self._read())

    def refusal(self) -> InputError:
        """Why this variable is no array of numbers."""
        if self.kind == "unreadable":
            return InputError(f"{self.label} {self.text().replace('{name}', self.label)}")
        inner = {"struct": f"; name one of its fields: {listing(node.label for node in self.fields.values())}"}
        inner["cell"] = f"; name one of its items, such as {self.label}{{1}}"
        return InputError(f"{self.summary()} is not a matrix of numbers{inner.get(self.kind, '')}")

    def raw(self) -> Any:
        """The numbers as stored, which may be sparse or hold NaN."""
        with within(self.where):
            if self.kind != "numbers":
                raise self.refusal()
            if math.prod(max(length, 1) for length in self.shape) > MAX_SYSTEM_ENTRIES:
                raise InputError(f"{self.summary()} is past the limit of {MAX_SYSTEM_ENTRIES:,} entries")
            return self.variable.read()

    def array(self) -> Array:
        with within(self.where):
            return as_array(self.raw(), self.label)

    def _read(self) -> Any:
        with within(self.where):
            return self.variable.read()
