"""Locks that a fork cannot leave held."""

import os
import threading
from typing import Any


def fork_safe_lock() -> Any:
    """A reentrant lock that a fork waits for. A child has none of the other threads, so nothing would release it."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock
