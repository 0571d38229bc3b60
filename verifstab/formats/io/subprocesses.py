"""Work that may crash or hang, in a fresh interpreter that can be killed alone.

A message, in either direction, is a line of JSON and then raw bytes. Nothing here unpickles, so a worker that a file
has corrupted cannot run code in its parent. A worker never imports the caller's script, which needs no main guard.
"""

import json
import os
import queue
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from subprocess import PIPE, Popen
from typing import IO, Any

from verifstab import budget

START_SECONDS = 300  # for a worker's first reply, which waits on its imports; a cold network disk takes minutes
_THREADED = ("OMP", "OPENBLAS", "MKL", "BLIS", "RAYON")

Message = tuple[Any, bytes]


class WorkerProcess:
    """Runs `python -m` with the `arguments`, on one BLAS thread. That module calls `serve`. `options` go to Popen."""

    def __init__(self, arguments: list[str], environment: dict[str, str], **options: Any) -> None:
        common = {f"{library}_NUM_THREADS": "1" for library in _THREADED} | {"VECLIB_MAXIMUM_THREADS": "1"}
        common["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        command = [sys.executable, "-P", "-m", *arguments]
        self._process: Any = Popen(command, stdin=PIPE, stdout=PIPE, env=os.environ | common | environment, **options)
        self.closed = False

    def ask(self, request: Message, seconds: float) -> Message:
        """The reply. With none, the worker is closed, and OutOfTime, TimeoutError or ChildProcessError says why."""
        watchdog = threading.Timer(min(seconds, budget.seconds_left(), threading.TIMEOUT_MAX), self.close)
        watchdog.daemon = True
        watchdog.start()
        try:
            _send(self._process.stdin, request)
            return _receive(self._process.stdout)
        except (OSError, ValueError):
            late = self.closed
            self.close()
            budget.check()
            raise (TimeoutError if late else ChildProcessError) from None
        finally:
            watchdog.cancel()

    def close(self) -> None:
        self.closed = True
        self._process.kill()
        self._process.wait()
        with suppress(OSError), self._process:  # closes the pipes
            pass


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serve(answer: Callable[[Any, bytes], Message], idle_seconds: float | None = None) -> None:
    """A worker's side: answer requests until the parent is gone, or has been silent for `idle_seconds`."""
    # What a library or a user's code reads and prints must not get among the messages.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Message] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError, ValueError):
            while True:
                requests.put(_receive(incoming))
        os._exit(0)  # even in the middle of a request

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            _send(outgoing, answer(*requests.get(timeout=idle_seconds)))
    finally:
        os._exit(1)  # a thread that a user's code left must not keep a silent worker alive


def limit_memory(allowed: int) -> None:
    """A worker's side: past this many bytes, allocation fails. Only Linux has such a limit."""
    if sys.platform == "linux":
        import resource

        with suppress(ValueError, OverflowError):  # a stricter limit is already in force
            resource.setrlimit(resource.RLIMIT_DATA, (allowed, resource.getrlimit(resource.RLIMIT_DATA)[1]))


def _send(stream: IO[bytes], message: Message) -> None:
    stream.writelines([json.dumps([message[0], len(message[1])]).encode() + b"\n", message[1]])
    stream.flush()


def _receive(stream: IO[bytes]) -> Message:
    content, size = json.loads(stream.readline())
    if len(data := stream.read(size)) < size:
        raise ValueError("the message was cut short")
    return content, data
