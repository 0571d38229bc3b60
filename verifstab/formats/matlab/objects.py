"""The model objects of a MAT-file: ss (which dss makes too), idss, and tf and zpk with one input and one output.

Their contents lie in an undocumented part of the file, which mat-io decodes. It trusts every size that it finds there,
so it runs in a process of its own, this module's, under limits on time and memory.
"""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from typing import Any, BinaryIO

import numpy as np

from verifstab.formats.io.rawtext import on_disk
from verifstab.formats.io.subprocesses import START_SECONDS, Message, WorkerProcess, limit_memory, serve
from verifstab.formats.io.workspace import Variable
from verifstab.limits import MAX_NESTING, MAX_STATES, MAX_TRANSFER_ORDER
from verifstab.model.transfer import number_text, polynomial_text, ratio_text

Place = tuple[str | int, ...]  # a variable's name, then fields by name and items by their index in column order

NO_PLUGINS = {"HDF5_PLUGIN_PRELOAD": "::"}
_STATE_SPACE = ("ss", "idss")
_CLASSES = (*_STATE_SPACE, "tf", "zpk")
_DELAYS = {"input": "InputDelay", "output": "OutputDelay", "io": "IODelay"}
_SECONDS, _BYTES_A_SECOND = 6.0, 200_000  # for one file; mat-io reads several megabytes a second
_MEMORY, _MEMORY_PER_BYTE = 700 << 20, 50  # the libraries and one model of the most states; then by the file's size
_NO_DECODER = (
    "is a MATLAB model object. Reading one takes the package mat-io, which is not installed. Install it with\n"
    "  pip install mat-io\n(from Python 3.14 on, that may need a C compiler), or export the matrices in MATLAB with:\n"
    "  [A, B, ~, ~, Ts] = ssdata({name}); save('plant.mat', 'A', 'B', 'Ts')"
)
_FAULTS = {
    "array": "is an array of models. Pick one in MATLAB with:\n  G = {name}(:, :, 1); save('plant.mat', 'G')",
    "delay": (
        "has internal delays, which its matrices leave out. Make them states in MATLAB: exactly, for a discrete model, "
        "with\n  G = absorbDelay({name}); save('plant.mat', 'G')\nor approximately, with G = pade({name}, 3)"
    ),
    "channels": "is a transfer function with several inputs or outputs. Save it as a state-space model, ss({name})",
    "size": f"is past the limit of {MAX_STATES:,} states, inputs or outputs",
}


def lacks_decoder(variable: Variable) -> bool:
    """Whether this is a model that would be read if mat-io were installed."""
    return variable.kind == "unreadable" and variable.read() == _NO_DECODER


def has_internal_delays(variable: Variable) -> bool:
    return variable.kind == "unreadable" and variable.read() == _FAULTS["delay"]


class Objects:
    """Of one file. Nothing is started until a model is met."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def variable(self, matlab_class: str, place: Place) -> Variable:
        """What `model_variable` makes. What cannot be decoded says how to export it from MATLAB."""
        if matlab_class in _STATE_SPACE and find_spec("matio") is None:
            return replace(Variable.unreadable(_NO_DECODER), matlab_class=matlab_class)
        model = self._models.get(json.dumps(place)) if matlab_class in _CLASSES and find_spec("matio") else None
        return Variable.opaque(matlab_class) if model is None else replace(model, matlab_class=matlab_class)

    @cached_property
    def _models(self) -> dict[str, Variable]:
        with ExitStack() as stack:
            path = on_disk(self._file, stack)
            worker = stack.enter_context(closing(WorkerProcess([__name__], NO_PLUGINS, stderr=subprocess.DEVNULL)))
            try:
                worker.ask((None, b""), START_SECONDS)
                models, data = worker.ask((path, b""), _SECONDS + os.path.getsize(path) / _BYTES_A_SECOND)
            except OSError:
                return {}
        return {place: _received(model, data) for place, model in models.items()}


def _received(model: dict[str, Any], data: bytes) -> Variable:
    if "fault" in model:
        return Variable.unreadable(_FAULTS[model["fault"]])
    fields = {name: np.ndarray(shape, dtype, data, start) for name, (shape, dtype, start) in model.items()}
    return model_variable(fields)


def model_variable(fields: dict[str, Any]) -> Variable:
    """A struct of Ts, any delays, and either A, B, C, D and any E, or a numerator, a denominator and their ratio G."""
    if "numerator" not in fields:
        return Variable.of(fields)
    parts = fields["numerator"], fields["denominator"]
    if any(
        part.size > MAX_TRANSFER_ORDER + 1 or np.iscomplexobj(part) or not np.isfinite(part).all() for part in parts
    ):
        return Variable.unreadable(f"has coefficients that are not real numbers, or an order over {MAX_TRANSFER_ORDER}")
    variable = "z" if fields["Ts"].any() else "s"
    G = ratio_text(*(polynomial_text(list(map(number_text, part.flat)), variable) for part in parts))
    return Variable.of(fields | {"G": G})


def _answer(path: str | None, _: bytes) -> Message:
    import matio

    models: dict[str, Any] = {}
    data = bytearray()
    if path is None:
        return models, b""
    limit_memory(_MEMORY + _MEMORY_PER_BYTE * os.path.getsize(path))
    if not _is_self_contained(path):
        return models, b""
    classes = {name: matlab_class for name, (_, matlab_class) in matio.whosmat(path).items()}
    objects = [name for name in classes if classes[name] in _CLASSES]
    containers = [name for name in classes if classes[name] in ("struct", "cell")]
    try:
        variables = matio.load_from_mat(path, variable_names=objects + containers, raw_data=True)
    except Exception:  # one variable that it cannot read must not hide the others
        variables = {}
        for name in objects + containers:
            with suppress(Exception):
                variables |= matio.load_from_mat(path, variable_names=[name], raw_data=True)
    for place, found in (pair for name, value in variables.items() for pair in _models_in(value, (name,))):
        with suppress(AttributeError, LookupError, TypeError, ValueError):  # a layout that we do not know
            model = _model(found)
            for name, matrix in () if "fault" in model else list(model.items()):
                model[name] = (matrix.shape, matrix.dtype.str, len(data))
                data += matrix.tobytes()
            models[json.dumps(place)] = model
    return models, bytes(data)


def _is_self_contained(path: str) -> bool:
    """mat-io would follow the links of a version 7.3 file, which could lead to any file on the machine."""
    import h5py

    from verifstab.formats.matlab.mat73_worker import is_local, member

    if not h5py.is_hdf5(path):
        return True
    with h5py.File(path, "r", locking=False) as file:
        waiting, seen = [file], set()
        while waiting:
            item = waiting.pop()
            if not (isinstance(item, h5py.Group) or is_local(item)):
                return False
            if item.id not in seen:
                seen.add(item.id)
                waiting += [file[value] for value in item.attrs.values() if isinstance(value, h5py.Reference)]
                if isinstance(item, h5py.Group):
                    waiting += [member(item, name) for name in item]
                elif h5py.check_ref_dtype(item.dtype):
                    waiting += [file[reference] for reference in np.ravel(item[()]) if reference]
    return True


def _models_in(value: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    if getattr(value, "classname", None) in _CLASSES:
        yield place, value
    elif type(value) is np.ndarray and value.dtype.hasobject and len(place) <= 2 * MAX_NESTING:
        for index, item in enumerate(value.ravel(order="F")):
            if not value.dtype.names:
                yield from _models_in(item, (*place, index))
            for name in value.dtype.names or ():
                # Version 5 keeps a struct array by elements, and version 7.3 by fields.
                for steps in [(name,)] if value.size == 1 else [(index, name), (name, index)]:
                    yield from _models_in(item[name], (*place, *steps))


def _property(owner: Any, name: str) -> Any:
    """Releases of MATLAB differ in a property's case, and in a trailing underscore."""
    return {key.lower().rstrip("_"): value for key, value in owner.properties.items()}[name.lower()]


def _model(found: Any) -> dict[str, Any]:
    if isinstance(found, np.ndarray):
        if found.dtype.names or found.size == 1:
            raise TypeError("an object from before MATLAB had classes")
        return {"fault": "array"}
    if isinstance(inner := _property(found, "Data"), np.ndarray):
        return {"fault": "array"}
    delays = {kind.lower(): _property(inner, "Delay")[kind].item() for kind in _property(inner, "Delay").dtype.names}
    # Even an internal delay of zero adds channels to B, C and D.
    if np.size(delays.pop("internal", [])):
        return {"fault": "delay"}
    if found.classname in ("tf", "zpk"):
        if _property(inner, "num" if found.classname == "tf" else "z").size != 1:
            return {"fault": "channels"}
        parts = _coefficients(inner, found.classname)
    elif found.classname == "idss":
        parts = {name: _property(_property(_property(inner, "Structure"), name), "Value") for name in "ABCD"}
    else:
        parts = {name: _property(inner, name) for name in "ABCDE"}
    if max(max(matrix.shape) for matrix in parts.values()) > MAX_STATES:
        return {"fault": "size"}
    parts["Ts"] = _property(inner, "Ts").reshape(1, 1)
    parts |= {_DELAYS[kind]: lags for kind, lags in delays.items() if lags.any()}
    if "E" in parts and 0 in parts["E"].shape:
        del parts["E"]
    parts = {name: matrix.toarray() if hasattr(matrix, "toarray") else matrix for name, matrix in parts.items()}
    if any(matrix.dtype.kind not in "iufc" for matrix in parts.values()):
        raise TypeError("a matrix holds no numbers")
    return parts


def _coefficients(inner: Any, matlab_class: str) -> dict[str, Any]:
    if matlab_class == "tf":
        rows = [_property(inner, name).item() for name in ("num", "den")]
    else:
        zeros, poles = (_property(inner, name).item().ravel()[: MAX_TRANSFER_ORDER + 1] for name in "zp")
        rows = [_property(inner, "k").item() * np.poly(zeros), np.poly(poles)]
    return {name: np.reshape(row, (1, -1)) for name, row in zip(("numerator", "denominator"), rows, strict=True)}


if __name__ == "__main__":
    serve(_answer)
