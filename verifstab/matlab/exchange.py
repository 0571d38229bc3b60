"""The two files of a call: the request that +internal/encoded.m writes, and the reply that +internal/call.m loads."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from verifstab.errors import InputError

VERSION = 1


class Model(dict[str, Any]):
    """The parts of a model object, as +internal/parts.m names them. A plain dict is a struct."""


def read_request(path: Path) -> tuple[str, list[Any]]:
    """The command and its arguments. A matrix keeps its shape, and a cell array is an array of objects."""
    text = path.read_bytes().decode("utf-8", "surrogateescape")
    request = _value(json.loads(text, parse_int=float, strict=False))  # as an int, -0 would lose its sign
    if request["version"] != VERSION:
        raise InputError("this toolbox is of another release; addpath the folder that `verifstab matlab-path` prints")
    return request["command"], list(request["given"].flat)


def _value(node: Any) -> Any:
    if isinstance(node, str):
        return node
    for key, kind in (("struct", dict), ("model", Model)):
        if key in node:
            return kind({name: _value(member) for name, member in node[key].items()})
    if "cell" in node:
        entries = _cell([_value(item) for item in node["cell"]])
    elif "imag" in node:
        entries = np.array(list(map(complex, node["real"], node["imag"])))
    else:
        entries = np.array(node["real"], dtype=float)
    return np.ascontiguousarray(entries.reshape(list(map(int, node["size"])), order="F"))


def write_reply(path: Path, reply: dict[str, Any]) -> None:
    savemat(path, {"reply": _stored(reply)}, long_field_names=True)


def _stored(value: Any) -> Any:
    """None is [], a list of numbers is a row, a list of such rows is a matrix, and any other list is a cell array."""
    if value is None:
        return np.zeros((0, 0))
    if isinstance(value, str):
        return np.frombuffer(value.encode("utf-8", "surrogateescape"), np.uint8).reshape(1, -1)
    if isinstance(value, bool | np.bool_):
        return np.int8(value)
    if isinstance(value, dict):
        return {name: _stored(member) for name, member in value.items()} or _stored(None)
    if isinstance(value, list | tuple):
        has_rows = bool(value) and all(isinstance(row, list) and row and not isinstance(row[0], list) for row in value)
        rows = value if has_rows and len(set(map(len, value))) == 1 else [value]
        entries = [entry for row in rows for entry in row]
        if entries and all(isinstance(entry, int | float) and not isinstance(entry, bool) for entry in entries):
            return np.array(rows, dtype=float)
        return _cell(list(map(_stored, entries))).reshape(len(rows), len(rows[0]))
    return np.asarray(value, dtype=float)


def _cell(items: list[Any]) -> np.ndarray:
    return np.fromiter(items, dtype=object, count=len(items))
