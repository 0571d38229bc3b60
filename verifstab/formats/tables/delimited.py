"""Rows of cells from CSV, TSV and other delimited text."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from verifstab import budget
from verifstab.errors import InputError
from verifstab.formats.io.numerals import is_failure

Row = tuple[int, Sequence[Any]]  # its number in the file, from 1, and its cells

DELIMITERS = ("\t", ";", ",", "|", " ")
_LINE = re.compile(r".*\n|.+")
_SPACED_CELL = re.compile(r'"([^"]*)"|([^\s"]\S*+(?: [\[(][^\s\])]*+[\])])?)')  # a unit stays with its name


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number."""
    return ((k, line[0].rstrip("\n")) for k, line in enumerate(_LINE.finditer(text), start=1) if line[0].strip())


def rows(text: str, delimiter: str, first: int, stray_quotes: bool = False) -> Iterator[Row]:
    """The rows from line number `first` on. Skipping is by lines, so that a stray quote in a title does no harm.

    With `stray_quotes`, a line whose quote is never closed is a row of one cell, and is not refused.
    """
    remaining = (line[0] for line in _LINE.finditer(text))
    for _ in range(first - 1):
        next(remaining)
    if delimiter == " ":
        for number, line in enumerate(remaining, start=first):
            budget.check()
            yield number, split_line(line, " ") if '"' in line else line.split()
        return
    taken: list[str] = []  # the lines of the row being read
    again: deque[str] = deque()

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(remaining, ""):
            taken.append(line)
            yield line

    while True:
        try:
            for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
                budget.check()
                if len(taken) > 1 and _swallows_rows(cells, delimiter):
                    raise csv.Error
                yield first, cells
                first += len(taken)
                taken.clear()
            return
        except csv.Error:
            if not stray_quotes:
                raise InputError(f"row {first} has a quote that is never closed, or an over-long cell") from None
        budget.check()
        yield first, taken[:1]
        again.extendleft(reversed(taken[1:]))
        first += 1
        taken.clear()


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs on over what look like further rows, as after a stray quote in a note."""
    later = (line for cell in cells for line in cell.split("\n")[1:])
    return any(line.count(delimiter) >= max(len(cells) - 1, 2) for line in later)


def is_comment(line: str) -> bool:
    """Unlike a row that starts with one of Excel's errors, such as #DIV/0!. A rule of #s alone is one."""
    bare = line.strip()
    return bare[:1] in ("#", "%") and (not is_failure(bare) or re.match(r"#+(\s+[^-+.\d\s]|$)", bare) is not None)


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()
