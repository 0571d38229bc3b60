"""Run Typst, also in a forked process.

Typst starts a pool of threads on first use and keeps it. A fork inherits the pool without its threads, and would wait
on them for ever. So Typst runs here only if it was loaded here, and otherwise in a fresh interpreter: this module's.
"""

import io
import math
import os
import sys
from contextlib import closing
from functools import cache
from typing import Any

from verifstab.formats.io.subprocesses import Message, WorkerProcess, serve
from verifstab.reporting.fonts import fallback_fonts

# Where the caller loaded Typst before us, that may have been before a fork.
_LOADED_BY = None if "typst" in sys.modules else os.getpid()


def compiled(sources: dict[str, bytes], **export: Any) -> list[bytes]:
    """The files that Typst makes of main.typ among the `sources`: one PDF, or a picture for each page."""
    if os.getpid() == _LOADED_BY:
        return _compiled_here(sources, export)
    request = {"sizes": {name: len(content) for name, content in sources.items()}, "export": export}
    with closing(WorkerProcess([__name__], {})) as worker:
        try:
            reply, data = worker.ask((request, b"".join(sources.values())), math.inf)
        except OSError:
            raise RuntimeError("the process that runs Typst ended without an answer") from None
    if "error" in reply:
        raise RuntimeError(f"Typst failed: {reply['error']}")
    return list(map(io.BytesIO(data).read, reply["sizes"]))


def _compiled_here(sources: Any, export: dict[str, Any]) -> list[bytes]:
    import typst

    made: Any = typst.compile(sources, font_paths=_fonts(), ignore_system_fonts=True, **export)
    return made if isinstance(made, list) else [made]


@cache
def _fonts() -> Any:
    import typst

    return typst.Fonts(include_system_fonts=False, font_paths=[fallback_fonts()])


def _answer(request: dict[str, Any], data: bytes) -> Message:
    stream = io.BytesIO(data)
    try:
        made = _compiled_here({name: stream.read(size) for name, size in request["sizes"].items()}, request["export"])
    except Exception as error:
        return {"error": str(error)}, b""
    return {"sizes": list(map(len, made))}, b"".join(made)


if __name__ == "__main__":
    serve(_answer)
