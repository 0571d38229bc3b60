"""Silence a library in the calling thread alone, and leave the process as it was found.

The warnings filters, `sys.stdout` and the BLAS thread count belong to the whole process. Where threads each save and
restore one of them, the last to leave restores another's change for good.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from verifstab.locks import fork_safe_lock

_silenced: ContextVar[bool] = ContextVar("silenced", default=False)


class Shared:
    """A change to the process, which the first thread to enter makes and the last to leave undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[Any]]) -> None:
        self._change, self._lock, self._users, self._undo = change, fork_safe_lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


class _WhileSilenced(type):
    def __subclasscheck__(cls, _: type) -> bool:
        return _silenced.get()


class _SilencedWarning(Warning, metaclass=_WhileSilenced):
    """As a filter's category, it matches every warning of a silenced thread and none of another."""


class _Output:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> Any:
        return len(text) if _silenced.get() else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def _filtered_output() -> Iterator[None]:
    stream, filtered = sys.stdout, _Output(sys.stdout)
    if stream is not None:
        sys.stdout = filtered
    try:
        yield
    finally:
        if sys.stdout is filtered:  # or else another thread has redirected it since
            sys.stdout = stream


_filters = Shared(lambda: warnings.catch_warnings(action="ignore", category=_SilencedWarning))
_output = Shared(_filtered_output)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop this thread's warnings, and what it prints on standard output, which may be carrying JSON."""
    token = _silenced.set(True)
    try:
        with _filters, _output:
            yield
    finally:
        _silenced.reset(token)
