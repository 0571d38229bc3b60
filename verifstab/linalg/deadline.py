"""The budget, for the loops that still pass a deadline."""

import time
from contextlib import AbstractContextManager

from verifstab import budget
from verifstab.budget import OutOfTime

__all__ = ["OutOfTime", "check_deadline", "until"]
check_deadline = budget.check


def until(deadline: float) -> AbstractContextManager[None]:
    return budget.limited(deadline - time.monotonic())
