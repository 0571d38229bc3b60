"""From a path to bytes, and from bytes to text, however it was saved."""

import codecs
import io
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from verifstab.errors import InputError
from verifstab.formats.io.refusals import LocatedError
from verifstab.limits import MAX_FILE_BYTES

StrPath = str | os.PathLike[str]

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}
# Western words have accents one or two at a time, and next to never the first bytes of Japanese kana.
_NOT_WESTERN = re.compile(r"[\udc80-\udcff][^\x00-\x7f]{3}|[\udc81-\udc83]")


@contextmanager
def opened(path: StrPath) -> Iterator[BinaryIO]:
    """A seekable binary file within the size limit. A pipe is read into memory."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    if "\0" in os.fspath(path):
        raise InputError(f"cannot read {os.fspath(path)!r}: a file's name cannot hold a null character")
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder; give the name of a file in it")
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
            raise InputError(f"{path} is a device or a socket; give a file or a pipe")
        _check_size(status.st_size, path)
        with open(path, "rb") as file:
            yield file if file.seekable() else _drained(file, path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check its name and folder") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def _drained(pipe: BinaryIO, path: StrPath) -> BinaryIO:
    buffer = io.BytesIO()
    while block := pipe.read(1 << 20):
        buffer.write(block)
        _check_size(buffer.tell(), path)
    buffer.seek(0)
    return buffer


def on_disk(file: BinaryIO, stack: ExitStack) -> str:
    """A path at which another process can read the file, until `stack` closes."""
    if hasattr(file, "name") and os.path.isfile(path := os.path.realpath(file.name)):
        return path
    path = os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "piped")
    file.seek(0)
    with open(path, "wb") as copy:
        shutil.copyfileobj(file, copy)
    return path


def _check_size(size: int, path: StrPath) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_FILE_BYTES:,} bytes; save only what is needed")


def read_bytes(path: StrPath) -> bytes:
    with opened(path) as file:
        return file.read()


def decode_text(data: bytes, where: str, line_noise: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a mark, or else a legacy code page.

    Code pages agree on digits and punctuation, so taking each for Windows-1252 can garble a name but no number.
    With `line_noise`, text that is largely digits may have null characters, as a serial port leaves them.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_encoding(data[:4096])
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise LocatedError(
                f"{where} is not text, or is {encoding.upper()} that is damaged at byte {error.start:,}; "
                "save it again as UTF-8"
            ) from None
        text = legacy_text(data)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text and not (line_noise and 4 * sum(map(text.count, "0123456789")) > len(text)):
        refuse_nulls(text, where)
    return text


def refuse_nulls(text: str, where: str) -> None:
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise LocatedError(
            f"{where} is not text (line {line} has a null character), nor a binary format that verifstab reads here"
        )


def legacy_text(data: bytes) -> str:
    """UTF-8 where the bytes are that, and Windows-1252 where they are not."""
    return data.decode("utf-8", errors="surrogateescape").translate(_WESTERN)


def check_code_page(data: bytes, where: str) -> None:
    """Refuse a code page that Windows-1252 would garble, for a file whose words are shown to people."""
    if data.isascii() or b"\0" in data[:4096] or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return
    if _NOT_WESTERN.search(data.decode("utf-8", errors="surrogateescape")):
        raise LocatedError(f"{where} is in a legacy code page, and does not say which; save it as UTF-8")


def _unmarked_encoding(head: bytes) -> str:
    """Mostly-ASCII text in a wide encoding shows itself by where its zero bytes fall."""
    zeros = [lane.count(0) > len(lane) / 2 for lane in (head[start::4] for start in range(4))]
    if zeros[1] and zeros[2] and zeros[0] != zeros[3]:
        return "utf-32-be" if zeros[0] else "utf-32-le"
    if zeros[0] != zeros[1] and zeros[:2] == zeros[2:]:
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8"
