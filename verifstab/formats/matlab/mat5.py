"""MAT-files of version 5, which MATLAB writes for -v6 and -v7.

scipy.io decodes the arrays, but only one at a time and once its tags are known to be sound. Given a whole file, it
allocates whatever a struct declares, loses the names of objects, and can crash on a damaged tag.
The layout is that of MathWorks' "MAT-File Format".
"""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, BinaryIO

from verifstab.errors import InputError
from verifstab.formats.io.refusals import decoding
from verifstab.formats.io.workspace import INTEGER_CLASSES, Kind, Variable, check_count, checked_sparse
from verifstab.formats.matlab.mat5_stream import Allowance, Stream
from verifstab.formats.matlab.objects import Objects, Place
from verifstab.formats.matlab.octave import MODEL_CLASSES, octave_model
from verifstab.limits import MAX_NESTING

_HEADER_LENGTH = 128
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED = 1, 5, 6, 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_INTEGER_CLASSES = dict(enumerate(INTEGER_CLASSES, start=8))
_COMPLEX, _LOGICAL = 0x800, 0x200
_LONGEST_LABEL = 1 << 23  # bytes of a list of field names, or of a text
_LONGEST_NAME = 1 << 12  # bytes of a name or a shape; MATLAB allows a name 2,048


def is_mat5(head: bytes) -> bool:
    return head[124:_HEADER_LENGTH] in (b"\0\1IM", b"\1\0MI")


def mat5_variables(file: BinaryIO) -> dict[str, Variable]:
    size = file.seek(0, io.SEEK_END)
    file.seek(_HEADER_LENGTH - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    variables, start, tally = {}, _HEADER_LENGTH, count(1)
    allowance, objects = Allowance(size), Objects(file)
    with decoding("MAT-file"):
        while start < size:
            file.seek(start)
            kind, length = struct.unpack(order + "II", file.read(8))
            if kind not in (_MATRIX, _COMPRESSED) or start + 8 + length > size:
                raise ValueError(f"no whole variable at byte {start:,}")
            packed = kind == _COMPRESSED
            stream = Stream(file, start + 8 * packed, length + 8 * (not packed), order, packed, allowance)
            array = _Array(stream, 0, 0, tally, objects)
            if array.name:  # the one with no name holds the insides of objects
                variables[array.name] = array.variable((array.name,))
            stream.release()
            start += 8 + length
    return variables


class _Array:
    """The header of one array, at any depth."""

    def __init__(self, stream: Stream, offset: int, depth: int, tally: Iterator[int], objects: Objects) -> None:
        check_count(next(tally))
        self._stream, self._depth, self._tally, self._objects = stream, depth, tally, objects
        kind, self._next, length, self.end = stream.tag(offset)
        if kind != _MATRIX:
            raise ValueError("an array has the wrong tag")
        self._flags = self._integers()[0] if length else 0
        self._class = self._flags & 0xFF
        self._shape = self._integers() if length and self._class != _OPAQUE else (0, 0)
        self.name = self._label() if length else ""
        if (length and not 0 < self._class <= _OPAQUE) or not 2 <= len(self._shape) <= 32:
            raise ValueError("an array has an unknown class or shape")

    def variable(self, place: Place) -> Variable:
        self._place = place
        if self._class == _OPAQUE:
            self._label()
        if self._class in (_OBJECT, _OPAQUE):
            classname = self._label()
            if self._class == _OBJECT and classname in MODEL_CLASSES and math.prod(self._shape) == 1:
                with suppress(InputError, LookupError, TypeError, ValueError):  # it is not laid out as Octave's
                    return octave_model(classname, dict(self._container().read()))
            return self._objects.variable(classname, place)
        if self._class == _FUNCTION:
            return Variable.opaque("function_handle")
        if self._class in (_CELL, _STRUCT):
            return self._container()
        kind: Kind = "text" if self._class == _CHAR else "numbers"
        integer_class = None if self._flags & _LOGICAL else _INTEGER_CLASSES.get(self._class)
        return Variable(kind, self._shape, self._decoded, integer_class=integer_class)

    def _container(self) -> Variable:
        if self._depth >= MAX_NESTING:
            return Variable.unreadable(f"nests past the limit of {MAX_NESTING} levels; save the matrices alone")
        if self._class == _CELL or math.prod(self._shape) != 1:
            return Variable("cell", self._shape, partial(self._members, self._next))
        if self._depth:  # listed on the way past, since going back in a compressed stream means starting again
            return Variable.of(self._members(self._next)[0])
        return Variable("struct", (), lambda start=self._next: self._members(start)[0])  # type: ignore[misc]

    def _members(self, start: int) -> list[Any]:
        """The items of a cell, or a dict of fields for each element of a struct array."""
        self._next, elements = start, math.prod(self._shape)
        check_count(elements)
        with decoding("MAT-file"):
            if self._class == _CELL:
                return [self._member(k) for k in range(elements)]
            width, joined = self._integers()[0], self._element(_LONGEST_LABEL)
            check_count(len(joined) // (width or 1))
            names = [joined[k : k + width].split(b"\0")[0].decode("latin-1") for k in range(0, len(joined), width or 1)]
            structs = [{name: self._member(*[k] * (elements > 1), name) for name in names} for k in range(elements)]
            return structs if elements == 1 else [Variable.of(fields) for fields in structs]

    def _member(self, *steps: str | int) -> Variable:
        member = _Array(self._stream, self._next, self._depth + 1, self._tally, self._objects)
        self._next = member.end
        return member.variable((*self._place, *steps))

    def _element(self, longest: int = _LONGEST_NAME) -> bytes:
        _, start, length, self._next = self._stream.tag(self._next)
        if length > longest:
            raise ValueError("a name is too long")
        return self._stream.read(start, length)

    def _integers(self) -> tuple[int, ...]:
        data = self._element()
        return struct.unpack(f"{self._stream.order}{len(data) // 4}I", data)

    def _label(self) -> str:
        return self._element().decode("utf-8", errors="replace")

    def _decoded(self) -> Any:
        import numpy as np
        from scipy.io import loadmat

        if 0 in self._shape or (self._class == _CHAR and math.prod(self._shape) > _LONGEST_LABEL):
            return "" if self._class == _CHAR else np.zeros(self._shape)
        with decoding("MAT-file"):
            self._stream.verify()
            value = loadmat(self._alone(), spmatrix=False)["v"]
            if self._class == _SPARSE:
                return checked_sparse(value)
            return "".join(value.ravel()) if self._class == _CHAR else value

    def _alone(self) -> BinaryIO:
        """A MAT-file that holds just this array, under the name v."""
        order = self._stream.order
        elements = [
            (_UINT32, struct.pack(order + "II", self._flags, 0)),
            (_INT32, struct.pack(f"{order}{len(self._shape)}i", *self._shape)),
            (_INT8, b"v"),
        ]
        offset = self._next
        for _ in range((3 if self._class == _SPARSE else 1) + bool(self._flags & _COMPLEX)):
            kind, start, length, offset = self._stream.tag(offset)
            if kind not in _DATA_TYPES or length > 8 * math.prod(self._shape) + 1024:
                raise ValueError("an array's data do not fit its header")
            elements.append((kind, self._stream.read(start, length)))
        body = [
            part
            for kind, data in elements
            for part in (struct.pack(order + "II", kind, len(data)), data, bytes(-len(data) % 8))
        ]
        header = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(
            order + "HHII", 0x100, 0x4D49, _MATRIX, sum(map(len, body))
        )
        return io.BytesIO(b"".join([header, *body]))
