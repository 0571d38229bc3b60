"""Octave's text format, which `save` writes there by default.

A variable is a `# name:` line, a `# type:` line, further `# key: value` lines and then its data.
The members of a cell or a struct follow it as variables of their own.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.numerals import numbers
from verifstab.formats.io.refusals import decoding, shown
from verifstab.formats.io.workspace import INTEGER_CLASSES, Variable, check_count
from verifstab.formats.matlab.objects import model_variable
from verifstab.limits import MAX_NESTING

_WHAT = "Octave text file"
_START = re.compile(r"^[ \t]*[#%] *name: *(\S+)\s*?\n[ \t]*[#%] *type: *(?:global )?(.*)$", re.M | re.I)
_KEY = re.compile(r"^[ \t]*[#%] *(\w+): *(.*)$", re.M)
_COMMENT = re.compile(r"^[ \t]*[#%].*$", re.M)
_NUMERIC = re.compile(r"(float |u?int\d+ |bool |sparse |diagonal |complex |null_)*(scalar|matrix|bool)")
_CONTAINERS = ("cell", "scalar struct", "struct", "class", "function handle")
MODEL_CLASSES = ("ss", "tf", "lti", "tfpoly")


@dataclass(frozen=True)
class _Block:
    name: str
    type: str
    keys: dict[str, str]
    body: str

    def size(self, key: str) -> int:
        if not self.keys.get(key, "").isdecimal():
            raise ValueError(f"{self.name} does not state its {key}")
        return int(self.keys[key])

    def shape(self) -> tuple[int, ...]:
        if "ndims" in self.keys:
            sizes = _COMMENT.sub("", self.body).split(None, self.size("ndims"))[: self.size("ndims")]
            if not 2 <= len(sizes) == self.size("ndims") <= 32 or not all(map(str.isdecimal, sizes)):
                raise ValueError(f"{self.name} does not state its size")
            return tuple(map(int, sizes))
        return (1, 1) if self.type.endswith(("scalar", "bool")) else (self.size("rows"), self.size("columns"))


def is_octave(text: str) -> bool:
    return _START.search(text[:4096]) is not None


def octave_variables(text: str) -> dict[str, Variable]:
    blocks = _blocks(text)
    with decoding(_WHAT):
        return {block.name: _variable(block, blocks, 0) for block in blocks}


def _blocks(text: str) -> Iterator[_Block]:
    start, count = _START.search(text), 0
    while start:
        check_count(count := count + 1)
        following = _START.search(text, start.end())
        body = text[start.end() : following.start() if following else None]
        keys = {key.lower(): value.strip() for key, value in _KEY.findall(body)}
        if "name" in keys and "string" not in start[2]:
            raise ValueError(f"{keys['name']} does not state its type")
        yield _Block(start[1], start[2].strip().lower(), keys, body)
        start = following


def _variable(block: _Block, blocks: Iterator[_Block], depth: int) -> Variable:
    if block.type in _CONTAINERS:
        return _container(block, blocks, depth)
    if _NUMERIC.fullmatch(block.type):
        integer_class = next((name for name in INTEGER_CLASSES if block.type.startswith(name)), None)
        return Variable("numbers", block.shape(), partial(_array, block), integer_class=integer_class)
    if block.type.endswith("string"):
        return Variable.of(_COMMENT.sub("", block.body).strip("\n"))
    if block.type.endswith("range"):
        return _range(block)
    return Variable.unreadable(
        f"has the Octave type {shown(block.type)!r}. Save it there as a plain matrix:\n  {{name}} = full({{name}})"
    )


def _container(block: _Block, blocks: Iterator[_Block], depth: int) -> Variable:
    if depth >= MAX_NESTING:
        raise InputError(f"its structs and cells nest past the limit of {MAX_NESTING} levels; save the matrices alone")
    count = math.prod(block.shape()) if block.type == "cell" else block.size("length") if "length" in block.keys else 0
    members = []
    for _ in range(count):
        if (member := next(blocks, None)) is None:
            raise ValueError(f"{block.name} lacks some of its members")
        members.append((member.name, _variable(member, blocks, depth + 1)))
    if block.keys.get("classname") in MODEL_CLASSES:
        with suppress(LookupError, TypeError, ValueError):  # a layout that we do not know, or several channels
            return octave_model(block.keys["classname"], {name: _only(member) for name, member in members})
    if block.type in ("class", "function handle"):
        return Variable.opaque(block.keys.get("classname", "function_handle"))
    if block.type == "cell":
        return Variable.of([member for _, member in members])
    if block.type == "scalar struct":
        return Variable.of(dict(members))
    # A struct array stores each field as a cell, with an item for each element.
    columns = [member.read() for _, member in members]
    elements = [dict(zip((name for name, _ in members), row, strict=True)) for row in zip(*columns, strict=True)]
    return Variable.of(elements[0] if len(elements) == 1 else elements)


def octave_model(classname: str, fields: dict[str, Variable]) -> Variable:
    """An object of the control package, which has no delays. Its zpk and pid make a tf."""
    if classname in ("lti", "tfpoly"):  # the parts of the others
        return Variable.of(fields)
    period = fields["lti"].read()["tsam"].read()
    timing = {"Ts": np.zeros((1, 1)) if period.item() == -2 else period}  # which marks a static gain
    if classname == "ss":
        parts = {name.upper(): fields[name] for name in "abcde" if name != "e" or 0 not in fields[name].shape}
    else:  # always in falling powers of s or z, however it is displayed
        above, below = (_only(fields[name]).read()["poly"].read() for name in ("num", "den"))
        parts = {"numerator": above, "denominator": below}
    return replace(model_variable(parts | timing), matlab_class=classname)


def _only(cell: Variable) -> Variable:
    (item,) = cell.read()
    if not isinstance(item, Variable):
        raise TypeError("it is no cell")
    return item


def _range(block: _Block) -> Variable:
    base, limit, step = numbers(_COMMENT.sub("", block.body).split()[:3]).tolist()
    steps = (limit - base) / step if step else math.nan
    if not math.isfinite(steps):
        return Variable.unreadable("is a range with no end; save it as a plain matrix")
    count = max(0, math.floor(steps * (1 + 2.0**-50)) + 1)
    return Variable(
        "numbers", (1, count), lambda: np.clip(base + step * np.arange(count), *sorted((base, limit)))[None]
    )


def _array(block: _Block) -> Any:
    shape = block.shape()
    tokens = _COMMENT.sub("", block.body).split()[len(shape) if "ndims" in block.keys else 0 :]
    if "complex" in block.type:
        raise InputError(f"{shown(block.name)} has complex entries; give a real state-space form")
    try:
        values = numbers(["nan" if token == "NA" else token for token in tokens])
    except ValueError as error:
        raise InputError(f"{shown(block.name)} has the entry {shown(str(error))!r}, which is not a number") from None
    with decoding(_WHAT):
        if "sparse" in block.type:
            return _sparse(block, values)
        if len(values) != (expected := min(shape) if "diagonal" in block.type else math.prod(shape)):
            raise ValueError(f"{block.name} has {len(values):,} entries and not {expected:,}")
        if "float" in block.type:
            values = values.astype(np.float32)
        elif "int64" in block.type:  # kept whole, so that one which no double holds is refused and not rounded
            values = np.array([int(token) for token in tokens], dtype=object)
        if "diagonal" in block.type:
            matrix = np.zeros(shape)
            np.fill_diagonal(matrix, values)
            return matrix
        return values.reshape(shape, order="F" if "ndims" in block.keys else "C")


def _sparse(block: _Block, triplets: Any) -> Any:
    from scipy.sparse import coo_array

    if len(triplets) != 3 * block.size("nnz") or (triplets.reshape(-1, 3)[:, :2] % 1).any():
        raise ValueError(f"{block.name} does not have the {block.size('nnz'):,} entries that it declares")
    rows, columns, values = triplets.reshape(-1, 3).T
    return coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)), shape=block.shape())
