"""Where a table's data begin, below any title, and what its columns are. That settles the delimiter or the sheet."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from verifstab.errors import InputError
from verifstab.formats.io.numerals import is_failure, is_number_like, is_numeric
from verifstab.formats.io.refusals import listing, shown
from verifstab.formats.logs.columns import Choices, Header, Layout, MissingColumnError
from verifstab.formats.logs.samples import rows_text
from verifstab.formats.tables.delimited import DELIMITERS, Row, is_blank, is_comment, lines, rows, split_line
from verifstab.formats.tables.spreadsheet import Workbook
from verifstab.text import counted

CLOCK = re.compile(r"(?:(\d{4}-\d\d-\d\d)[T ])?(\d{1,6}):(\d\d):(\d\d(?:[.,]\d+)?)(Z|[+-]\d\d:?\d\d)?", re.A)
_SEARCHED = 200  # rows that are not blank
_LONGEST_HEADER = 1 << 18
_NO_HEADER = (
    "it has no header; give its columns by number, as in --column t=1 --column x=2,3 --column u=4, "
    "or put a row such as t,x1,x2,u1 above the numbers"
)


class LogTable(NamedTuple):
    header: Header
    layout: Layout
    rows: Iterator[Row]  # those below the header
    delimiter: str | None  # None in a workbook
    notes: list[str]
    unterminated: bool = False  # whether its last line has no end


class _Line(NamedTuple):
    """One way to split a row."""

    number: int
    delimiter: str | None
    cells: Sequence[Any]
    comment: bool = False


class _Start(NamedTuple):
    first: int  # the row from which there are data
    delimiter: str | None
    header: Header
    layout: Layout
    numbers_are_names: bool = False


def text_table(text: str, chosen: Choices) -> LogTable:
    if chosen.part is not None:
        raise InputError("--column sheet and matrix are for workbooks and workspaces, and this is text; leave it out")
    top = list(islice(lines(text), _SEARCHED))

    def split() -> Iterator[_Line]:
        for number, line in top:
            comment = is_comment(line)
            bare = line[:_LONGEST_HEADER].lstrip("#%" if comment else "")
            ways = [_Line(number, mark, split_line(bare, mark), comment) for mark in DELIMITERS if mark in line]
            yield from ways or [_Line(number, None, [bare], comment)]

    start = _start(split, chosen)
    assert start.delimiter is not None
    below = rows(text, start.delimiter, start.first, stray_quotes=True)
    return LogTable(start.header, start.layout, below, start.delimiter, _notes(split(), start), text[-1] != "\n")


def sheet_table(book: Workbook, chosen: Choices) -> LogTable:
    offered = listing(repr(shown(title)) for title in book.titles)
    wanted = (chosen.part or "").strip().casefold()
    found, refusals = {}, []
    for title in (
        title for title in book.titles if wanted in ("", title.strip().casefold(), repr(shown(title)).casefold())
    ):
        try:
            found[title] = _sheet(book.rows(title), chosen)
        except MissingColumnError as error:
            refusals.append(f"sheet {shown(title)!r}: {error}" if len(book.titles) > 1 else str(error))
    if len(found) > 1:
        sheets = listing(repr(shown(title)) for title in found)
        raise InputError(f"the sheets {sheets} all hold logs; choose one with --column sheet=NAME")
    if not found:
        raise MissingColumnError("\n".join(refusals[:5]) or f"it has no sheet {shown(wanted)!r}, only {offered}")
    return next(iter(found.values()))


def _sheet(remaining: Iterator[Row], chosen: Choices) -> LogTable:
    top = list(islice(remaining, _SEARCHED))
    width = max((len(cells) for _, cells in top), default=0) if chosen.by_number else 0
    split = [_Line(k, None, [*cells, *[""] * (width - len(cells))], is_comment(str(cells[0]))) for k, cells in top]
    start = _start(lambda: iter(split), chosen)
    below = chain((row for row in top if row[0] >= start.first), remaining)
    return LogTable(start.header, start.layout, below, None, _notes(iter(split), start))


def _start(split: Callable[[], Iterator[_Line]], chosen: Choices) -> _Start:
    if chosen.by_number:
        return _numbers_as_names(split(), chosen) or _first_numbers(list(split()), chosen)
    return _first_header(split(), chosen)


def _filled(line: _Line) -> list[Any]:
    return [cell for cell in line.cells if not is_blank(cell)]


def _is_mostly_numbers(line: _Line) -> bool:
    first = _filled(line)[:20]
    return 2 * sum(map(is_numeric, first)) > len(first)


def _first_header(split: Iterator[_Line], chosen: Choices) -> _Start:
    """The first row that names every column. Failing that, the refusal is about the row most like a header."""
    refusal: InputError = MissingColumnError(_NO_HEADER)
    best, numeric_rows = (False, 0), 0
    for line in split:
        filled = _filled(line)
        if len(filled) < 2:
            continue
        if _is_mostly_numbers(line):
            numeric_rows += 1
            if not chosen.roles or numeric_rows > len(DELIMITERS):  # the user's columns may be called time, 1 and 2
                continue
        header = Header(line.cells)
        try:
            return _Start(line.number + 1, line.delimiter, header, header.layout(chosen))
        except InputError as error:
            words = sum(not is_numeric(cell) for cell in filled[:100])
            likeness = (not isinstance(error, MissingColumnError), words * (1 if line.delimiter == " " else 100))
            if likeness > best and words > 1 and numeric_rows <= len(DELIMITERS):
                refusal, best = error, likeness
    raise refusal


def _numbers_as_names(split: Iterator[_Line], chosen: Choices) -> _Start | None:
    """A header such as the 0,1,2 of pandas, or a logger's channels 101,102,103, whose names the user has given."""
    for line in split:
        names = [str(cell).strip() for cell in line.cells]
        whole = [int(name) for name in names if name.isascii() and name.isdigit() and len(name) < 10]
        if whole and len(set(whole)) == len(whole) and set(map(str, chosen.numbers)) <= set(names):
            no_positions = not 0 < min(chosen.numbers) <= max(chosen.numbers) <= len(names)
            if no_positions or (whole == list(range(whole[0], whole[0] + len(whole))) and _is_header(names)):
                header = Header(names)
                return _Start(line.number + 1, line.delimiter, header, header.layout(chosen), True)
        if not line.comment and len(line.cells) > 1 and _has_data(line.cells, list(range(len(line.cells)))):
            break
    return None


def _is_header(names: list[str]) -> bool:
    return all(name.isdigit() or not is_numeric(name) for name in names)


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or is_numeric(cell) or CLOCK.fullmatch(cell.strip()) is not None


def _first_numbers(split: list[_Line], chosen: Choices) -> _Start:
    """For columns given by number: the rows that have values there, and any header above them."""
    used = [number - 1 for number in chosen.without("path").numbers]
    if min(chosen.numbers) < 1:
        raise InputError("--column counts columns from 1, so there is no column 0")
    shapes: Counter[tuple[str | None, int]] = Counter()
    for line in split:
        wanted = [line.cells[k] for k in used if k < len(line.cells) and not is_blank(line.cells[k])]
        if not line.comment and len(line.cells) > 1:
            shapes[line.delimiter, len(line.cells)] += sum(map(_is_value, wanted))
    if not any(shapes.values()):
        raise MissingColumnError(f"it has no numbers in columns {listing(map(str, chosen.numbers))}; check --column")
    # On a tie the earlier delimiter wins, since "1, 2, 3" also splits at its spaces.
    (delimiter, width), _ = shapes.most_common(1)[0]
    alike = [line for line in split if line.delimiter == delimiter]
    data = [
        line
        for line in alike
        if not line.comment and len(line.cells) >= width - (delimiter == " ") and _has_data(line.cells, used)
    ]
    first = data[0].number if data else alike[-1].number
    # Split at spaces, a line with more words than there are columns does not line up with them.
    widths = range(width, width + 1 if delimiter == " " else _LONGEST_HEADER)
    above = [line for line in alike if line.number < first and len(line.cells) in widths and len(_filled(line)) > 1]
    headers = [Header(line.cells[:width], named=False) for line in above if not _is_mostly_numbers(line)]
    header = next((header for header in headers if header.names_time), None)
    header = header or (headers[-1] if headers else Header([""] * width, named=False))
    return _Start(first, delimiter, header, header.layout(chosen))


def _has_data(cells: Sequence[Any], used: list[int]) -> bool:
    wanted = [cells[k] for k in used if k < len(cells) and not is_blank(cells[k])]
    spoilt = sum(is_failure(cell) or is_number_like(cell) for cell in wanted)
    return bool(wanted) and (2 * sum(map(_is_value, wanted)) >= len(wanted) or spoilt == len(wanted))


def _notes(split: Iterator[_Line], start: _Start) -> list[str]:
    """On rows above the data that could be data too."""
    if start.numbers_are_names:
        return [f"The numbers in row {start.first - 1} were taken as a header, and those of --column as names in it."]
    above = []
    for line in split:
        alike = line.delimiter in (start.delimiter, None) and not line.comment
        if line.number > start.first:
            break
        if line.number == start.first and alike and [str(cell) for cell in line.cells] == _pandas_header(line):
            return [f"Row {line.number} reads 0, 1, 2 and was taken as a sample. If it is a header, remove it."]
        if line.number < start.first and alike and _is_mostly_numbers(line):
            above.append(line.number)
    if not above:
        return []
    return [
        f"The numbers in {rows_text(above)} were taken as a title, a header or a cut row, not as samples, "
        f"which leaves out {counted(len(above), 'row')}."
    ]


def _pandas_header(line: _Line) -> list[str]:
    return list(map(str, range(len(line.cells))))
