"""How the readers word a refusal."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice

from verifstab.budget import OutOfTime
from verifstab.errors import InputError
from verifstab.linalg.quiet import silenced
from verifstab.text import printable


class LocatedError(InputError):
    """Its message already names the file."""


@contextmanager
def within(where: str) -> Iterator[None]:
    """Put the file's name in front of any refusal that names no file yet."""
    try:
        yield
    except LocatedError:
        raise
    except InputError as error:
        raise LocatedError(f"{where}: {error}" if where else str(error)) from None


def damage(what: str, detail: object) -> InputError:
    return InputError(f"this {what} is damaged or cut short ({shown(str(detail), 100)}); save or copy it again")


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Libraries meet a damaged file with every kind of exception, and none is a fault of ours."""
    try:
        with silenced():
            yield
    except (InputError, ImportError, OutOfTime):
        raise
    except Exception as error:
        raise damage(what, str(error) or type(error).__name__) from None


def shown(text: str, length: int = 60) -> str:
    """Text from a file, cut short and made safe for one line of a message."""
    return printable(text if len(text) <= length else text[: length - 3] + "...")


def listing(names: Iterable[str], most: int = 12) -> str:
    first = list(islice(names, most + 1))
    return ", ".join(first[:most]) + (" and more" if len(first) > most else "") or "nothing"
