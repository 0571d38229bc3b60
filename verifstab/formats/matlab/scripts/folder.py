"""The files beside a script, which are all that it may load or call."""

import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from verifstab.errors import InputError
from verifstab.formats.io.numerals import tidy
from verifstab.formats.io.rawtext import decode_text, opened
from verifstab.formats.io.workspace import Variable
from verifstab.limits import MAX_NEIGHBOUR_BYTES

_FUNCTION_FILE = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s++|[%#].*+)*+function\b")
_LONGEST_LOOK = 1 << 16  # bytes of a function's file

MatReader = Callable[[BinaryIO, ExitStack], dict[str, Variable]]


class Folder:
    def __init__(self, script: str, read: MatReader, stack: ExitStack) -> None:
        self._script, self._read, self._stack = Path(script), read, stack
        self._loaded: dict[Path, dict[str, Variable]] = {}
        self._texts: dict[str, bytes] = {}

    def _file(self, name: str) -> Path | None:
        """A regular file that lies in the folder, also once links are followed."""
        with suppress(OSError, ValueError, RuntimeError):
            folder = self._script.parent.resolve()
            if self._script.is_file() and (path := (folder / name).resolve()).parent == folder and path.is_file():
                return path
        return None

    def variables(self, name: str) -> dict[str, Variable]:
        if (path := self._file(name if Path(name).suffix else f"{name}.mat")) is None:
            raise InputError("there is no such file in the script's own folder")
        if path not in self._loaded:
            self._loaded[path] = self._read(self._stack.enter_context(opened(path)), self._stack)
        return self._loaded[path]

    def script(self, name: str) -> str | None:
        """The text of the script of this name, unless its file is a function's."""
        if self.defines(name) or (path := self._file(f"{name}.m")) is None or path.name == self._script.name:
            return None
        with opened(path) as file:
            if len(data := file.read(MAX_NEIGHBOUR_BYTES + 1)) > MAX_NEIGHBOUR_BYTES:
                raise InputError(f"it is past the limit of {MAX_NEIGHBOUR_BYTES:,} bytes for a script that is called")
        return tidy(decode_text(data, path.name))

    def defines(self, function: str) -> bool:
        """Whether a file here takes the place of one of MATLAB's functions."""
        return bool(_FUNCTION_FILE.match(self._text(function)))

    def reaches_in(self, function: str) -> bool:
        """Whether a function's file here may set its caller's variables."""
        return bool(re.search(rb"assignin|evalin", self._text(function)))

    def _text(self, function: str) -> bytes:
        if function not in self._texts:
            self._texts[function] = b""
            if (path := self._file(f"{function}.m")) and path.name != self._script.name:
                with suppress(OSError), path.open("rb") as file:
                    self._texts[function] = file.read(_LONGEST_LOOK)
        return self._texts[function]
