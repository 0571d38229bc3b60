"""Write files so that a full disk or Ctrl-C leaves no half-written one and harms no earlier one."""

import errno
import io
import os
import signal
import stat
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from verifstab.errors import InputError
from verifstab.formats.io.rawtext import StrPath

_REMEDIES = {
    errno.ENOSPC: "free some space or write elsewhere",
    errno.EDQUOT: "free some space or write elsewhere",
    errno.ENOENT: "create its folder first",
    errno.EISDIR: "give the name of a file",
    errno.EBUSY: "close the program that has it open, or write elsewhere",
}


def write_atomically(path: StrPath, content: bytes) -> None:
    with atomic_writer(path) as file:
        file.write(content)


@contextmanager
def atomic_writer(path: StrPath) -> Iterator[BinaryIO]:
    """A seekable binary file that takes the place of `path` only if the block ends well."""
    with _reported(path):
        if _is_stream(path):
            # A device or a pipe, such as /dev/stdout, must be written to and never replaced.
            buffer = io.BytesIO()
            yield buffer
            Path(path).write_bytes(buffer.getvalue())
            return
        target = _replaceable(path)
        with _draft_beside(target) as draft:
            with _synced(draft, target) as file:
                yield file
            os.replace(draft, target)


def write_together(directory: StrPath, files: dict[str, bytes | None]) -> list[Path]:
    """Replace all the files or none, and return their paths. None removes a stale file. A name may have a subfolder."""
    folder = Path(directory)
    _make_folder(folder)
    with ExitStack() as stack:
        stale, drafts = [], {}
        for name, content in files.items():
            path = folder / name
            with _reported(path):
                target = _replaceable(path)
                if content is None:
                    stale.append(path)
                    continue
                _make_folder(path.parent)
                drafts[target] = stack.enter_context(_draft_beside(target))
                with _synced(drafts[target], target) as file:
                    file.write(content)
        with _interrupts_deferred():
            _exchange(stale, drafts)
    return [folder / name for name, content in files.items() if content is not None]


def _exchange(stale: list[Path], drafts: dict[Path, Path]) -> None:
    """Set every earlier file aside, then move each draft to its target. If one move fails, all are undone.

    A file may refuse to move at the last moment, as one that a viewer holds open on Windows does. In this order even
    a process that is killed leaves no earlier file beside a new one.
    """
    aside = {path: _name_beside(path, "earlier") for path in [*stale, *drafts] if os.path.lexists(path)}
    with ExitStack() as undo:
        for path, hidden in aside.items():
            _move(path, hidden, path)
            undo.callback(_move, hidden, path, path)
        for target, draft in drafts.items():
            _move(draft, target, target)
            undo.callback(_move, target, draft, target)
        undo.pop_all()
    for hidden in aside.values():
        with suppress(OSError):
            hidden.unlink()


def _move(source: Path, destination: Path, known_as: Path) -> None:
    with _reported(known_as):
        os.replace(source, destination)


def _make_folder(folder: Path) -> None:
    with _reported(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"cannot write into {folder}: it is a file; give the name of a folder")
        folder.mkdir(parents=True, exist_ok=True)


@contextmanager
def _reported(path: StrPath) -> Iterator[None]:
    if "\0" in os.fspath(path):
        raise InputError(f"cannot write {os.fspath(path)!r}: a file's name cannot hold a null character")
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "write elsewhere")
        raise InputError(f"cannot write {path}: {error.strerror or error}; {remedy}") from None


def _is_stream(path: StrPath) -> bool:
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def _replaceable(path: StrPath) -> Path:
    """The file that `path` stands for, so that a symbolic link stays one."""
    if os.path.isdir(path):
        raise OSError(errno.EISDIR, "it is a folder")
    if _is_stream(path):
        raise OSError(errno.EINVAL, "it is not a regular file")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    return Path(os.path.realpath(path))


def _name_beside(target: Path, suffix: str) -> Path:
    return target.with_name(f".verifstab-{os.urandom(8).hex()}.{suffix}")


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    draft = _name_beside(target, "part")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _synced(draft: Path, target: Path) -> Iterator[BinaryIO]:
    with open(draft, "x+b") as file:
        with suppress(OSError):  # a file that the user made private stays private
            os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
        yield file
        if not file.closed:
            file.flush()
            os.fsync(file.fileno())


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back, so that a folder never mixes the files of two runs."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    held: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: held.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            signal.raise_signal(signal.SIGINT)
