"""Open a file as whatever its content shows it to be. The extension decides only where the content cannot."""

import re
import zipfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, BinaryIO

from verifstab.errors import InputError
from verifstab.formats.io.jsontext import parse_json
from verifstab.formats.io.numerals import tidy
from verifstab.formats.io.numpy_files import npy_variable, npz_variable
from verifstab.formats.io.rawtext import StrPath, decode_text, opened, refuse_nulls
from verifstab.formats.io.refusals import decoding, within
from verifstab.formats.io.workspace import Variable
from verifstab.formats.matlab.mat4 import is_mat4, mat4_variables
from verifstab.formats.matlab.mat5 import is_mat5, mat5_variables
from verifstab.formats.matlab.mat73 import is_mat73, mat73_variables
from verifstab.formats.matlab.octave import is_octave, octave_variables
from verifstab.formats.matlab.scripts.folder import Folder
from verifstab.formats.matlab.scripts.script import Script
from verifstab.formats.matlab.scripts.toolbox import toolbox_advice
from verifstab.formats.tables.market import market_variable
from verifstab.formats.tables.spreadsheet import Workbook
from verifstab.limits import MAX_FILE_BYTES

_SAVE_V7 = "save it from MATLAB or Octave with:\n  save('plant.mat', '-v7', 'A', 'B')"
_FOREIGN = {
    (b"\x89HDF",): f"it is HDF5 but no MAT-file, so its rows cannot be told from its columns; use .npz, or {_SAVE_V7}",
    (b"Octave-1-",): f"it is in Octave's binary format; {_SAVE_V7}",
    (b"\xd0\xcf\x11\xe0",): "it is an old .xls workbook, or one with a password; save it as a plain .xlsx or as CSV",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"): "it is compressed; unpack it first",
    (b"%PDF",): "it is a PDF; give the result.json that was written with it, or use it with `verifstab check`",
    (b"PAR1",): "it is a Parquet file; save it as CSV",
    tuple(bytes([0x80, k]) for k in range(2, 6)): "it is a pickle, which can run code; save it with numpy.savez",
    (b"version https://git-lfs",): "it is a Git LFS pointer and not the file itself; fetch that with `git lfs pull`",
}
_OTHER_ARCHIVE = (
    "it is a zip archive, but neither .npz nor .xlsx. Save a spreadsheet as .xlsx, or unpack an archive. "
    "For a Simulink model, run:\n  [A, B] = linmod('model'); save('plant.mat', 'A', 'B')"
)
_ECHOED = re.compile(r"^[ABK] =$", re.M)  # as MATLAB prints a matrix
_ASSIGNMENT = re.compile(r"^[ \t]*(?:[A-Za-z][\w.{}]*+[ \t]*=[ \t]*[\[{]|[ABKQRab][ \t]*=)", re.M)


@dataclass(frozen=True)
class Json:
    value: Any


@dataclass(frozen=True)
class Arrays:
    """A workspace, which is a struct, or a single matrix."""

    root: Variable
    pages_last: bool = True  # MATLAB stacks matrices along the last axis, NumPy along the first
    script: Script | None = None  # that leaves this workspace


Content = Json | Arrays | Workbook | str  # a str is a table


def open_content(path: StrPath, stack: ExitStack, line_noise: bool = False) -> Content:
    """Variables are read on demand, so the file stays open until `stack` closes.

    With `line_noise`, a table may have null characters.
    """
    file = stack.enter_context(opened(path))
    where = str(path)
    with within(where):
        head = file.read(4096)
        file.seek(0)
        if not head:
            raise InputError("it is empty")
        return _binary(file, head, stack) or _textual(file.read(), where, stack, line_noise)


def _binary(file: BinaryIO, head: bytes, stack: ExitStack) -> Content | None:
    if head.startswith(b"\x93NUMPY"):
        return Arrays(npy_variable(file), pages_last=False)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return _archive(file)
    if is_mat73(head):
        return Arrays(Variable.of(stack.enter_context(mat73_variables(file))))
    if is_mat5(head):
        return Arrays(Variable.of(mat5_variables(file)))
    if is_mat4(head):
        return Arrays(Variable.of(mat4_variables(file)))
    for signatures, refusal in _FOREIGN.items():
        if head.startswith(signatures):
            raise InputError(refusal)
    if head.startswith(b"MATLAB 5.0 MAT-file"):
        raise InputError("this MAT-file is damaged or cut short (in its header); save it or copy it again, as binary")
    return None


def _archive(file: BinaryIO) -> Content:
    with decoding("zip archive"):
        archive = zipfile.ZipFile(file)
    if sum(part.file_size for part in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(f"it unpacks past the limit of {MAX_FILE_BYTES:,} bytes; save only what is needed")
    # zipfile puts no bound on what one block of any other method unpacks to.
    if any(part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in archive.infolist()):
        raise InputError("it is compressed in a way that NumPy and Excel do not use; save it again with one of them")
    names = archive.namelist()
    if any(name.startswith("xl/workbook") and name.endswith(".xml") for name in names):
        return Workbook(file, archive)
    if names and not any(name.endswith(".npy") for name in names):
        raise InputError(_OTHER_ARCHIVE)
    return Arrays(npz_variable(archive), pages_last=False)


def _saved_variables(file: BinaryIO, stack: ExitStack) -> dict[str, Variable]:
    """What a script's load finds."""
    head = file.read(4096)
    file.seek(0)
    if (is_mat73(head) or is_mat5(head) or is_mat4(head)) and isinstance(content := _binary(file, head, stack), Arrays):
        return content.root.read()
    if is_octave(head.decode("latin-1")):
        return octave_variables(tidy(decode_text(file.read(), "it")))
    raise InputError("it is no MAT-file")


def _textual(data: bytes, where: str, stack: ExitStack, line_noise: bool) -> Content:
    text = decode_text(data, where, line_noise)
    suffix, first = PurePath(where).suffix.lower(), text[:4096].lstrip()[:1]
    if "\0" in text and suffix not in (".json", ".m", ".mtx"):
        return tidy(text)
    refuse_nulls(text, where)
    if suffix == ".json" or (first == "{" and suffix != ".m"):
        del text  # a result can take hundreds of megabytes
        return Json(parse_json(data, where))
    text = tidy(text)
    if suffix == ".mtx" or "%matrixmarket" in text[:200].lower():
        return Arrays(market_variable(text))
    if is_octave(text):
        return Arrays(Variable.of(octave_variables(text)))
    folder = Folder(where, _saved_variables, stack)
    if first == "[" and text.rstrip("; \t\n").endswith(("]", "]'")) and "=" not in text:
        return _bare_matrix(text, where, folder)
    if suffix == ".m" or (suffix not in (".csv", ".tsv") and _is_script(text)):
        try:
            script = Script(text, folder)
        except InputError as error:
            raise InputError(f"{error}\n{toolbox_advice(None)}") from None
        return Arrays(script.root, script=script)
    return text


def _is_script(text: str) -> bool:
    """Unlike a table, which may have a line such as `K = [1 2]` in its title but ends with a row of numbers."""
    last_line = text[-4096:].rstrip().rpartition("\n")[2]
    ends_as_table = re.fullmatch(r"[-+0-9.,;|eE \t]*[0-9][,;| \t]*", last_line) and not _ECHOED.search(text)
    return not ends_as_table and _ASSIGNMENT.search(text) is not None


def _bare_matrix(text: str, where: str, folder: Folder) -> Content:
    if re.match(r"\s*\[\s*\[", text) and ";" not in text:
        return Json(parse_json(text.encode(), where))
    script = Script(f"matrix = {text.lstrip()}", folder)
    if script.statements != 1 or "matrix" not in script.root.read():
        raise InputError("it must hold one matrix, such as [0 1; -2 -3]")
    return Arrays(script.root.read()["matrix"])
