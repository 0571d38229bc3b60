"""The rows of a table of logs, as numbers. A row that could be a sample is never passed over without a note."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.io.numerals import Notation, is_failure, is_number_like, is_numeric, number
from verifstab.formats.io.refusals import shown
from verifstab.formats.logs.header import CLOCK, LogTable
from verifstab.formats.logs.samples import Samples, rows_text
from verifstab.formats.tables.delimited import Row, is_blank, is_comment
from verifstab.limits import MAX_SYSTEM_ENTRIES

_CELLS_AT_ONCE = 20_000
_STARTS_AS_NUMBER = frozenset("0123456789-+.")
_RECIPROCAL_UNIT = re.compile(r"\W*(1\s*/\s*[^\W\d].*|1\W*)")  # 1/s, or the [1] of a pure number


@dataclass
class _Passed:
    """The numbers of the rows that are no samples, by why."""

    emptied: list[int] = field(default_factory=list)
    headers: list[int] = field(default_factory=list)
    cut: list[int] = field(default_factory=list)


def table_samples(table: LogTable) -> Samples:
    layout, notation, start = table.layout, Notation(comma_expected=table.delimiter == ";"), None
    blocks, paths, rows, entries = [], [], [], 0
    labels: dict[Any, int] = {}
    data = _data_rows(table, passed := _Passed())
    while chunk := list(islice(data, max(100, _CELLS_AT_ONCE // len(layout.used)))):
        numbers, cells = zip(*chunk, strict=True)
        columns: dict[int, Sequence[Any]] = dict(zip(layout.used, zip(*cells, strict=True), strict=True))
        if layout.t is not None:
            start = start if entries else _moment(columns[layout.t][0])
            if start is not None:
                columns[layout.t] = _seconds(columns[layout.t], numbers, start)
        block = [_column(columns[k], numbers, table.header.label(k), notation) for k in layout.numeric]
        rows.append(np.array(numbers))
        blocks.append(np.column_stack([rows[-1], *block] if layout.t is None else block))
        if layout.path is not None:
            paths.append(_paths(columns[layout.path], numbers, table.header.label(layout.path), labels))
        if (entries := entries + blocks[-1].size) > MAX_SYSTEM_ENTRIES:
            raise InputError(f"it is past the limit of {MAX_SYSTEM_ENTRIES:,} entries; keep fewer paths")
    if not blocks:
        raise InputError("it has a header but no rows of data")
    notation.settle()
    names = ["t"] * (layout.t is None) + [table.header.label(k) for k in layout.numeric]
    path = np.hstack(paths) if paths else None
    samples = Samples(np.vstack(blocks), len(layout.x), path, np.hstack(rows), names, layout.t is not None)
    return _with_notes(samples._replace(notes=tuple(table.notes), signals=len(layout.exploration)), passed)


def _with_notes(samples: Samples, passed: _Passed) -> Samples:
    def among(rows: list[int]) -> list[int]:
        return [row for row in rows if first < row < last]

    first, last = int(samples.rows[0]), int(samples.rows[-1])
    if emptied := among(passed.emptied):
        even = "" if samples.timed else ", and no time was counted for them"
        samples = samples.noting(f"Blank or commented-out samples in {rows_text(emptied)} were left out{even}.")
    if (headers := among(passed.headers)) and not samples.timed and samples.paths is None:
        samples = samples._replace(paths=np.searchsorted(headers, samples.rows))
        samples = samples.noting(f"The header comes again in {rows_text(headers)}, so a new path starts there.")
    if passed.cut:
        samples = samples.noting(f"The file ends in the middle of {rows_text(passed.cut)}, which was left out.")
    return samples


def _column(cells: Sequence[Any], rows: Sequence[int], name: str, notation: Notation) -> Array:
    return notation.read(cells, lambda k: f"row {rows[k]}, column {name}")


def _data_rows(table: LogTable, passed: _Passed) -> Iterator[Row]:
    """The chosen cells of each row, without blank rows, comments, a row of units and repeats of the header."""
    names, lead, after_header = table.header.names, table.layout.numeric[0], True
    width, used = len(names), table.layout.used
    chosen, last_named = itemgetter(*used), max((k for k, name in enumerate(names) if name), default=width - 1)
    for row, cells in table.rows:
        plain = len(cells) == width and type(cells[lead]) is str and cells[lead][:1] in _STARTS_AS_NUMBER
        if plain and not after_header:
            yield row, chosen(cells)
        elif all(map(is_blank, cells)):
            passed.emptied += [row] * (len(cells) > 1 and table.layout.t is None)
        elif is_comment(str(cells[0])) and _is_remark(cells, table):
            passed.emptied += [row] * (2 * sum(map(is_numeric, cells)) >= width)
        elif [str(cell).strip() for cell in cells] == names:
            after_header = True
            passed.headers.append(row)
        elif not (after_header and _is_units(cells, table)):
            after_header = False
            if _is_short(cells, table, last_named):
                if not all(all(map(is_blank, later)) for _, later in table.rows):
                    raise InputError(f"row {row} has {len(cells)} cells, {_expected(table)}; a cell is missing")
                passed.cut.append(row)
                return
            if table.delimiter is not None and not all(map(is_blank, cells[width:])):
                comma = ". With decimal commas, put semicolons between the cells" * (table.delimiter == ",")
                raise InputError(f"row {row} has {len(cells)} cells, {_expected(table)}; correct it{comma}")
            yield row, [cells[k] if k < len(cells) else "" for k in used]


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


def _paths(cells: Sequence[Any], rows: Sequence[int], name: str, labels: dict[Any, int]) -> Any:
    known = {}
    for cell in dict.fromkeys(cells):
        if not (text := str(cell).strip()):
            raise InputError(f"row {rows[cells.index(cell)]}, column {name} is missing; give every row its path")
        value = number(text.replace(",", "."))
        # 1 and 1.0 are one path, but 1.1 and 1.10 are two.
        label = str(int(value)) if value is not None and value.is_integer() and abs(value) < 2**53 else text
        known[cell] = labels.setdefault(label, len(labels))
    return np.fromiter(map(known.__getitem__, cells), int, len(cells))


def _seconds(cells: Sequence[Any], rows: Sequence[int], start: Any) -> list[Any]:
    """A column of ISO dates and clock times, as seconds since `start`, the first of them."""
    seconds: list[Any] = []
    for cell, row in zip(cells, rows, strict=True):
        try:
            seconds.append("" if is_blank(cell) else (_moment(cell) - start).total_seconds())
        except TypeError:
            raise InputError(
                f"row {row} has the time {shown(str(cell))!r}, which is not written like the first; correct it"
            ) from None
    return seconds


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
