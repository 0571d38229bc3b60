"""How a command ends, and how it shows progress until then."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from verifstab import progress
from verifstab.errors import InputError
from verifstab.text import printable


def say(text: str) -> None:
    """Print to standard output now, so that a full disk or a closed pipe is met while we can still tell."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from None


def finish(result: Any, as_json: bool, out: Path | None) -> NoReturn:
    """Print a result, save it where asked, and exit. Printing comes first, so a failed save loses nothing."""
    if out is not None:
        with status("proving margins and bounds"):
            from verifstab.api.saving import completed

            result = completed(result)  # so that what is printed is what is saved
    say(json.dumps(result.to_dict(), allow_nan=False) if as_json else str(result))
    if out is not None:
        with status("writing the report"):
            written = result.save(out)
        if not as_json:
            say("wrote " + ", ".join(printable(str(path)) for path in written))
    sys.exit(result.exit_code)


@contextmanager
def status(activity: str) -> Iterator[Callable[[str], None]]:
    """On a terminal only, a line on standard error with the stage and the time so far. Yields `progress.stage`."""
    if not sys.stderr.isatty():
        yield progress.stage
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=5) as line:
        task = line.add_task(activity, total=None)
        with progress.listening(lambda text: line.update(task, description=text)):
            yield progress.stage
