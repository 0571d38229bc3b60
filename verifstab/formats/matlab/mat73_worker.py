"""The process that reads a MAT 7.3 file for `mat73`.

A request is a handle, 0 being the file, or None to ask whether the process has started.
MATLAB stores arrays by columns, so every HDF5 shape is the reverse of the variable's.
"""

import math
import sys
from typing import Any

import h5py
import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import decoding
from verifstab.formats.io.subprocesses import Message, limit_memory, serve
from verifstab.formats.io.workspace import check_count, checked_sparse

_NUMERIC = {"double", "single", "logical", "canonical empty"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_OUTSIDE = "is a link, or is stored outside the file, which verifstab does not follow; save it again from MATLAB"
_BASE_MEMORY = 400 << 20  # bytes for the interpreter and HDF5; a damaged file may ask for any amount
_LONGEST_TEXT = 1 << 20


class Hdf5Reader:
    def __init__(self, path: str) -> None:
        self._path = path
        self._known: list[tuple[Any, str, tuple[int, ...]]] = [(None, "struct", ())]
        self._descriptions: dict[Any, dict[str, Any]] = {}

    def answer(self, handle: int | None, _: bytes) -> Message:
        try:
            with decoding("MAT-file"):
                return ({}, b"") if handle is None else self._read(handle)
        except InputError as error:
            return {"refusal": str(error)}, b""

    def _read(self, handle: int) -> Message:
        item, kind, shape = self._known[handle]
        limit_memory(_BASE_MEMORY + (64 * math.prod(shape) if kind == "numbers" else 0))
        if kind == "struct":
            group = item if handle else h5py.File(self._path, "r", locking=False)
            check_count(len(self._known) + len(group))
            names = [name for name in group if not name.startswith("#")]
            return {"names": names, "members": [self._described(member(group, name)) for name in names]}, b""
        if kind == "cell":
            check_count(len(self._known) + math.prod(shape))
            references = () if 0 in shape else item[()].ravel()
            return {"members": [self._described(item.file[reference]) for reference in references]}, b""
        if kind == "text":
            codes = _dense(item, shape) if math.prod(shape) <= _LONGEST_TEXT else np.zeros(0)
            return {"text": codes.astype("<u2").tobytes().decode("utf-16-le", errors="replace")}, b""
        array = _sparse(item, shape) if isinstance(item, h5py.Group) else _dense(item, shape)
        return {"dtype": array.dtype.str}, array.tobytes()

    def _described(self, item: Any) -> dict[str, Any]:
        key = None if item is None else item.id
        if (known := self._descriptions.get(key)) is not None:
            self._known.append(self._known[known["handle"]])  # so that it counts towards the limit
            # MATLAB stores each struct once. One that is met again may hold itself.
            return known | {"kind": "unreadable", "note": _OUTSIDE} if known["kind"] == "struct" else known
        kind, shape, note = _description(item)
        self._known.append((item, kind, shape))
        self._descriptions[key] = {"kind": kind, "shape": shape, "handle": len(self._known) - 1, "note": note}
        return self._descriptions[key]


def member(group: h5py.Group, name: str) -> Any:
    """None for a link, which could lead to any file on the machine."""
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def is_local(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and not item.is_virtual and not item.external


def _description(item: Any) -> tuple[str, tuple[int, ...], str]:
    if not (isinstance(item, h5py.Group) or is_local(item)):
        return "unreadable", (), _OUTSIDE
    stated = item.attrs.get("MATLAB_class", "")
    matlab_class = stated.decode("latin-1") if isinstance(stated, bytes) else str(stated)
    if matlab_class not in {*_NUMERIC, "", "char", "cell", "struct"}:
        return "object", (), matlab_class
    if isinstance(item, h5py.Group):
        if "MATLAB_sparse" not in item.attrs:
            return "struct", (), ""
        if not all(is_local(member(item, part)) for part in item):
            return "unreadable", (), _OUTSIDE
        return "numbers", (int(np.ravel(item.attrs["MATLAB_sparse"])[0]), max(item["jc"].size - 1, 0)), ""
    shape = (0, 0) if item.attrs.get("MATLAB_empty", 0) or item.shape is None else item.shape[::-1]
    if matlab_class == "cell" or h5py.check_ref_dtype(item.dtype):
        return "cell", shape, ""
    return "text" if matlab_class == "char" else "numbers", shape, matlab_class


def _dense(dataset: h5py.Dataset, shape: tuple[int, ...]) -> Any:
    if 0 in shape:
        return np.zeros(0)
    if dataset.dtype.names == ("real", "imag"):
        parts = dataset[()]
        return parts["real"] + 1j * parts["imag"] if parts["imag"].any() else parts["real"]
    if dataset.dtype.kind not in "iuf":
        raise ValueError(f"{dataset.name} holds no numbers")
    return np.asarray(dataset[()])


def _sparse(group: h5py.Group, shape: tuple[int, ...]) -> Any:
    from scipy.sparse import csc_array

    if "data" not in group:  # a matrix of zeros has only its column pointers
        return np.zeros(shape)
    data, rows, starts = (_dense(group[part], group[part].shape).ravel() for part in ("data", "ir", "jc"))
    matrix = csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)
    return checked_sparse(matrix).toarray().T


if __name__ == "__main__":
    serve(Hdf5Reader(sys.argv[1]).answer)
