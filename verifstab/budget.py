"""The one time budget of a call. Every loop that can run long calls `check`, and no function takes a deadline.

A public call opens the budget with `limited`. A step that has something to fall back on, such as the last gain that
it found, catches `OutOfTime`; any other lets it pass.
"""

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(Exception):
    """The budget is spent."""

    def __init__(self, message: str = "the time limit ran out") -> None:
        super().__init__(message)


def seconds_left() -> float:
    """Infinite where no budget is open, and never negative."""
    return max(_deadline.get() - time.monotonic(), 0.0)


def is_spent() -> bool:
    return not seconds_left()


def check() -> None:
    """Raise `OutOfTime` if the budget is spent."""
    if is_spent():
        raise OutOfTime


@contextmanager
def _until(deadline: float) -> Iterator[None]:
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def limited(seconds: float) -> AbstractContextManager[None]:
    """Give the block `seconds`, or what is left if that is less."""
    return _until(min(time.monotonic() + seconds, _deadline.get()))


def share(fraction: float) -> AbstractContextManager[None]:
    """Give the block this fraction of what is left, so that a try that fails leaves time for the next."""
    return limited(fraction * seconds_left())


def extended(seconds: float) -> AbstractContextManager[None]:
    """Let the block run `seconds` past the budget. It is for work that is promised even once the time has run out."""
    return _until(_deadline.get() + seconds)
