"""The rows of a table of logs, as numbers. A row that could be a sample is never passed over without a note."""

import datetime
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.numerals import Notation, is_failure, is_number_like, is_numeric, number
from verifstab.formats.io.refusals import shown
from verifstab.formats.logs.cut_numbers import NEIGHBOURS, lost_its_end, lost_its_start
from verifstab.formats.logs.gaps import mostly_faults
from verifstab.formats.logs.header import CLOCK, LogTable
from verifstab.formats.logs.samples import Fault, Samples, rows_text
from verifstab.formats.tables.delimited import Row, is_blank, is_comment
from verifstab.limits import MAX_SYSTEM_ENTRIES
from verifstab.text import counted

_CELLS_AT_ONCE = 20_000
_STARTS_AS_NUMBER = frozenset("0123456789-+.")
_RECIPROCAL_UNIT = re.compile(r"\W*(1\s*/\s*[^\W\d].*|1\W*)")  # 1/s, or the [1] of a pure number


@dataclass
class _Passed:
    """The rows that are no samples."""

    faults: dict[int, Fault] = field(default_factory=dict)
    pauses: set[int] = field(default_factory=set)
    headers: set[int] = field(default_factory=set)
    commented: list[int] = field(default_factory=list)  # samples

    def fault(self, row: int, kind: str, cause: str) -> None:
        self.faults.setdefault(row, Fault(row, kind, cause))


def table_samples(table: LogTable) -> Samples:
    layout, notation, start = table.layout, Notation(comma_expected=table.delimiter == ";"), None
    blocks, paths, rows, entries = [], [], [], 0
    labels: dict[Any, int] = {}
    data = _data_rows(table, passed := _Passed())
    while chunk := list(islice(data, max(100, _CELLS_AT_ONCE // len(layout.used)))):
        numbers, cells = zip(*chunk, strict=True)
        columns: dict[int, Sequence[Any]] = dict(zip(layout.used, zip(*cells, strict=True), strict=True))
        if layout.t is not None:
            start = start if entries else _first_moment(columns[layout.t][:NEIGHBOURS])
            if start is not None:
                columns[layout.t] = _seconds(columns[layout.t], numbers, start, passed)
        block = [_column(columns[k], numbers, table.header.label(k), notation, passed) for k in layout.numeric]
        rows.append(np.array(numbers))
        blocks.append(np.column_stack([rows[-1], *block] if layout.t is None else block))
        if layout.path is not None:
            paths.append(_paths(columns[layout.path], numbers, table.header.label(layout.path), labels, passed))
        if (entries := entries + blocks[-1].size) > MAX_SYSTEM_ENTRIES:
            raise InputError(f"it is past the limit of {MAX_SYSTEM_ENTRIES:,} entries; keep fewer paths")
    faults = list(passed.faults.values())
    if not blocks:
        raise (
            mostly_faults(faults, len(faults), len(faults))
            if faults
            else InputError("it has a header but no rows of data")
        )
    notation.settle()
    names = ["t"] * (layout.t is None) + [table.header.label(k) for k in layout.numeric]
    path = np.hstack(paths) if paths else None
    samples = Samples(np.vstack(blocks), len(layout.x), path, np.hstack(rows), names, layout.t is not None)
    samples = samples._replace(notes=(*table.notes, *layout.notes), signals=len(layout.exploration))
    if commented := [row for row in passed.commented if samples.rows[0] < row < samples.rows[-1]]:
        samples = samples.noting(f"The commented-out samples in {rows_text(commented)} were left out.")
    samples = samples.only(~np.isin(samples.rows, list(passed.faults))) if faults else samples
    return samples._replace(faults=tuple(faults), pauses=tuple(sorted(passed.pauses)))


def _column(cells: Sequence[Any], rows: Sequence[int], name: str, notation: Notation, passed: _Passed) -> Any:
    unread: list[int] = []
    values = notation.read(cells, lambda k: f"row {rows[k]}, column {name}", unread)
    for k in unread:
        passed.fault(rows[k], name, f"row {rows[k]}, column {name}: {shown(str(cells[k]).strip())!r} is not a number")
    return values


def _data_rows(table: LogTable, passed: _Passed) -> Iterator[Row]:
    """The chosen cells of each row that may be a sample."""
    width, used = len(table.header.names), table.layout.used
    chosen, full = itemgetter(*used), _full_rows(table, passed)
    for row, cells in full if table.delimiter is None else _uncut(full, table, passed):
        yield row, chosen(cells) if len(cells) >= width else [cells[k] if k < len(cells) else "" for k in used]


def _full_rows(table: LogTable, passed: _Passed) -> Iterator[Row]:
    """Without blank rows, comments, a row of units, repeats of the header and rows of the wrong length."""
    names, lead, after_header = table.header.names, table.layout.numeric[0], True
    width, timed = len(names), table.layout.t is not None
    last_named = max((k for k, name in enumerate(names) if name), default=width - 1)
    for row, cells in table.rows:
        plain = len(cells) == width and type(cells[lead]) is str and cells[lead][:1] in _STARTS_AS_NUMBER
        if plain and not after_header:
            yield row, cells
        elif all(map(is_blank, cells)):
            if timed or len(cells) > 1:
                passed.pauses.add(row)
        elif is_comment(str(cells[0])) and _is_remark(cells, table):
            if was_sample := 2 * sum(map(is_numeric, cells)) >= width:
                passed.commented.append(row)
            if timed or was_sample:
                passed.pauses.add(row)
        elif [str(cell).strip() for cell in cells] == names:
            after_header = True
            passed.headers.add(row)
            passed.pauses.add(row)
        elif not (after_header and _is_units(cells, table)):
            after_header = False
            long = table.delimiter is not None and not all(map(is_blank, cells[width:]))
            if long or _is_short(cells, table, last_named):
                comma = "; decimal commas need semicolons between the cells" * (long and table.delimiter == ",")
                cause = f"row {row} has {counted(len(cells), 'cell')}, {_expected(table)}"
                passed.fault(row, "long" if long else "short", cause + comma * (len(cells) < 2 * width - 1))
            else:
                yield row, cells


def _uncut(rows: Iterator[Row], table: LogTable, passed: _Passed) -> Iterator[Row]:
    """The same rows. Those at the ends of the text, or beside a broken line, become faults if a number looks cut."""
    used, headed = table.layout.used, any(table.header.names)
    above: deque[Row] = deque(maxlen=NEIGHBOURS)
    below = deque(islice(rows, NEIGHBOURS))

    def is_broken(row: int) -> bool:
        return row in passed.faults and passed.faults[row].kind in ("short", "long")

    def column(near: deque[Row], k: int) -> list[str]:
        return [cells[k] for _, cells in near if k < len(cells)]

    while below:
        row, cells = current = below.popleft()
        if (following := next(rows, None)) is not None:
            below.append(following)
        cut, last = False, len(cells) - 1
        if (not above or (passed.faults and is_broken(row - 1))) and 0 in table.layout.numeric:
            # A broken line that is the very first has only lost its start, so the next one is whole.
            is_time, suspect = table.layout.t == 0, is_broken(row - 1) and (bool(above) or is_broken(row - 2))
            cut = (is_time or suspect or not headed) and lost_its_start(cells[0], column(below, 0), is_time, suspect)
        at_end = table.unterminated and not below
        if (at_end or row + 1 in passed.headers or (passed.faults and is_broken(row + 1))) and last in used:
            suspect = is_broken(row + 1) or (at_end and bool(passed.faults))
            cut = cut or lost_its_end(cells[last], column(above, last), suspect)
        if cut:
            passed.fault(row, "cut", f"row {row} may have a number that is cut short")
        above.append(current)
        yield current


def _is_remark(cells: Sequence[Any], table: LogTable) -> bool:
    """Unlike a row whose path is called #1."""
    first = str(cells[0]).strip()
    if len(cells) != len(table.header.names) or first[1:2] in ("", " "):
        return True
    return not any(is_numeric(cell) for cell in cells[1:]) or (table.layout.path != 0 and is_numeric(first[1:]))


def _is_units(cells: Sequence[Any], table: LogTable) -> bool:
    wanted = [cells[k] for k in table.layout.numeric if k < len(cells) and not is_blank(cells[k])]
    if not wanted:
        return not any(map(is_numeric, cells))
    return all(
        isinstance(cell, str)
        and not (is_numeric(cell) or is_failure(cell))
        and (not is_number_like(cell) or _RECIPROCAL_UNIT.fullmatch(cell))
        for cell in wanted
    )


def _expected(table: LogTable) -> str:
    return f"but {'the header has' if any(table.header.names) else 'others have'} {len(table.header.names)}"


def _is_short(cells: Sequence[Any], table: LogTable, last_named: int) -> bool:
    """In text, a cell too few shifts the others. Only held inputs may be left off the end of a row."""
    if table.delimiter is None:
        return False
    return len(cells) <= max(table.layout.t or 0, *table.layout.x) or max(table.layout.u) < len(cells) <= last_named


def _paths(cells: Sequence[Any], rows: Sequence[int], name: str, labels: dict[Any, int], passed: _Passed) -> Any:
    known = {}
    for cell in dict.fromkeys(cells):
        if not (text := str(cell).strip()):
            for row in (row for row, other in zip(rows, cells, strict=True) if other == cell):
                passed.fault(row, name, f"row {row}, column {name} is missing")
        value = number(text.replace(",", "."))
        # 1 and 1.0 are one path, but 1.1 and 1.10 are two.
        label = str(int(value)) if value is not None and value.is_integer() and abs(value) < 2**53 else text
        known[cell] = labels.setdefault(label, len(labels))
    return np.fromiter(map(known.__getitem__, cells), int, len(cells))


def _seconds(cells: Sequence[Any], rows: Sequence[int], start: Any, passed: _Passed) -> list[Any]:
    """A column of ISO dates and clock times, as seconds since `start`, the first of them."""
    seconds: list[Any] = []
    for cell, row in zip(cells, rows, strict=True):
        try:
            seconds.append("" if is_blank(cell) else (_moment(cell) - start).total_seconds())
        except TypeError:
            seconds.append("")
            passed.fault(
                row, "time", f"row {row} has the time {shown(str(cell))!r}, which is not written like the first"
            )
    return seconds


def _first_moment(cells: Sequence[Any]) -> Any:
    """The first time of the kind that most are, since the very first may be cut. None if they are plain numbers."""
    moments = [_moment(cell) for cell in cells if not is_blank(cell)]
    kinds = list(map(type, moments))
    return moments[kinds.index(max(kinds, key=kinds.count))] if moments else None


def _moment(cell: Any) -> Any:
    """A datetime, a timedelta for a time with no date, or None."""
    if isinstance(cell, datetime.datetime | datetime.timedelta):
        return cell
    match = CLOCK.fullmatch(str(cell).strip())
    if match is None:
        return None
    if match[1] is None:
        return datetime.timedelta(hours=int(match[2]), minutes=int(match[3]), seconds=float(match[4].replace(",", ".")))
    try:
        return datetime.datetime.fromisoformat(match[0])
    except ValueError:
        return None
