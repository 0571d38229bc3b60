"""MAT-files of version 7.3, which are HDF5.

The HDF5 library can crash or loop on a damaged file, so h5py runs in a process of its own: `mat73_worker`.
"""

import math
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.rawtext import on_disk
from verifstab.formats.io.refusals import damage
from verifstab.formats.io.subprocesses import START_SECONDS, WorkerProcess
from verifstab.formats.io.workspace import INTEGER_CLASSES, Variable
from verifstab.formats.matlab.objects import NO_PLUGINS, Objects, Place

_PATIENCE = 7.0  # seconds for one request, and one more for each million entries
_PATIENCE_BYTES = 2_000_000  # of the file, for which it is given again


class _Source(NamedTuple):
    worker: WorkerProcess
    seconds: float
    objects: Objects


def is_mat73(head: bytes) -> bool:
    return head.startswith(b"MATLAB 7.3") or head[124:128] in (b"\0\2IM", b"\2\0MI")


@contextmanager
def mat73_variables(file: BinaryIO) -> Iterator[dict[str, Variable]]:
    with ExitStack() as stack:
        path = on_disk(file, stack)
        arguments = ["verifstab.formats.matlab.mat73_worker", path]
        worker = stack.enter_context(closing(WorkerProcess(arguments, NO_PLUGINS, stderr=subprocess.DEVNULL)))
        try:
            worker.ask((None, b""), START_SECONDS)
        except OSError:
            raise RuntimeError("the process that reads MAT 7.3 files did not start; is h5py installed?") from None
        seconds = _PATIENCE * (1 + os.path.getsize(path) / _PATIENCE_BYTES)
        yield _value(_Source(worker, seconds, Objects(file)), (), 0, "struct", ())


def _value(source: _Source, place: Place, handle: int, kind: str, shape: tuple[int, ...]) -> Any:
    try:
        reply, data = source.worker.ask((handle, b""), source.seconds + min(math.prod(shape) / 1e6, 100))
    except OSError:
        raise damage("MAT-file", "the HDF5 library could not get through it") from None
    if "refusal" in reply:
        raise InputError(reply["refusal"])
    if kind == "numbers":
        return np.frombuffer(data, reply["dtype"]).reshape(shape, order="F")
    if kind == "text":
        return reply["text"]
    steps = range(len(reply["members"])) if kind == "cell" else reply["names"]
    members = [_variable(source, (*place, step), **each) for step, each in zip(steps, reply["members"], strict=True)]
    return members if kind == "cell" else dict(zip(reply["names"], members, strict=True))


def _variable(source: _Source, place: Place, kind: Any, shape: list[int], handle: int, note: str) -> Variable:
    if kind == "object":
        return source.objects.variable(note, place)
    if kind == "unreadable":
        return Variable.unreadable(note)
    read = partial(_value, source, place, handle, kind, tuple(shape))
    return Variable(kind, tuple(shape), read, integer_class=note if note in INTEGER_CLASSES else None)
