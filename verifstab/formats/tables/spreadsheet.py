"""Rows of cells from an xlsx workbook, through openpyxl.

A formula gives the value that was last calculated for it. One that never was gives its own text, which is no number.
"""

import posixpath
import zipfile
from collections.abc import Iterator
from typing import Any, BinaryIO
from xml.etree import ElementTree

from verifstab import budget
from verifstab.errors import InputError
from verifstab.formats.io.numerals import tidy
from verifstab.formats.io.refusals import decoding
from verifstab.formats.tables.delimited import Row
from verifstab.limits import MAX_PACKING_RATIO

MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384  # Excel's own limits
_WHAT = "workbook"
_FREE_TAGS, _TAGS_PER_BYTE = 100_000, 2  # a sheet of zeros, the densest that is real, has under one to a packed byte
_FREE_BLANKS, _BLANKS_PER_CELL = 2_000_000, 50  # empty cells to the left of filled ones, which take no room in the file
_LIBRARY_ENGINE = "124519"  # the calcId of openpyxl and XlsxWriter, which store 0 or nothing unless given a value


class Workbook:
    def __init__(self, file: BinaryIO, archive: zipfile.ZipFile) -> None:
        from openpyxl import load_workbook

        with decoding(_WHAT):
            _check_packing(archive)
            settings = _calculation_settings(archive)
            self._book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            self._sheets = {sheet.title: sheet for sheet in self._book.worksheets}
            self.subject: str | None = self._book.properties.subject
        self.titles: list[str] = list(self._sheets)
        yes, no = ("1", "true"), ("0", "false")
        self._pending = settings.get("fullCalcOnLoad") in yes or settings.get("calcCompleted") in no
        self._pending |= settings.get("calcMode") == "manual" and settings.get("calcOnSave") in no
        self._written_afresh = settings.get("calcId") == _LIBRARY_ENGINE
        self._blanks_left = _FREE_BLANKS

    def rows(self, title: str) -> Iterator[Row]:
        """The rows that are not blank, with "" for an empty cell."""
        remaining = self._rows(self._sheets[title])
        while True:
            with decoding(_WHAT):
                row = next(remaining, None)
            if row is None:
                return
            yield row

    def _rows(self, sheet: Any) -> Iterator[Row]:
        # openpyxl's public rows give a formula or its value but never both, and pass over rows that are out of order.
        from openpyxl.utils import range_boundaries
        from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

        def parse_cell(element: Any) -> dict[str, Any]:
            cell: dict[str, Any] = WorkSheetParser.parse_cell(parser, element)
            formula = element.find(FORMULA_TAG)
            if formula is not None and not self._is_calculated(cell["value"], element.get("t")):
                cell["value"] = f"={formula.text or '...'}"
                if formula.get("t") == "array":  # the other cells of its range have a value alone
                    left, _, right, bottom = range_boundaries(formula.get("ref"))
                    spilt.update(dict.fromkeys(range(left, min(right, MAX_COLUMNS) + 1), (bottom, cell["value"])))
                    self._blanks_left -= right - left
            elif cell["column"] in spilt and cell["row"] <= spilt[cell["column"]][0]:
                cell["value"] = spilt[cell["column"]][1]
            return cell

        spilt: dict[int, tuple[int, str]] = {}
        book, last = self._book, 0
        with sheet._get_source() as source:
            formats = book.epoch, book._date_formats, book._timedelta_formats
            parser = WorkSheetParser(source, sheet._shared_strings, True, *formats)
            parser.parse_cell = parse_cell
            for number, cells in parser.parse():
                budget.check()
                if not last < number <= MAX_ROWS:
                    raise ValueError(f"row {number} is out of order, or outside the sheet")
                last = number
                if row := self._filled_in(cells):
                    yield number, row

    def _is_calculated(self, value: Any, cell_type: str | None) -> bool:
        if self._pending:
            return self._written_afresh and bool(value)
        return value is not None or cell_type == "str"  # a formula may come out as empty text

    def _filled_in(self, cells: list[dict[str, Any]]) -> list[Any]:
        values = {cell["column"]: cell["value"] for cell in cells}
        if len(values) < len(cells) or max(values, default=0) > MAX_COLUMNS:
            raise ValueError("a cell is given twice, or lies outside the sheet")
        cleaned = ((k, tidy(value).strip() if type(value) is str else value) for k, value in values.items())
        filled = {k: value for k, value in cleaned if value is not None and value != ""}
        width = max(filled, default=0)
        self._blanks_left += _BLANKS_PER_CELL * len(filled) - width
        if self._blanks_left < 0:
            raise InputError("its cells are scattered over a sheet that is nearly empty; move them together")
        return [filled.get(k, "") for k in range(1, width + 1)]


def _check_packing(archive: zipfile.ZipFile) -> None:
    """Numbers in XML pack about tenfold. openpyxl makes an object of every tag, and holds some parts whole."""
    parts, tags = archive.infolist(), 0
    packed = sum(part.compress_size for part in parts)
    if sum(part.file_size for part in parts) > MAX_PACKING_RATIO * packed + (1 << 20):
        raise InputError(f"it unpacks past the limit of {MAX_PACKING_RATIO} times its size; save it as CSV")
    for part in parts:
        with archive.open(part) as content:
            tail = b""
            while block := content.read(1 << 20):
                tags += block.count(b"<") - block.count(b"</")
                if b"<!ENTITY" in (tail + block).replace(b"\0", b"") and not part.filename.endswith(".svg"):
                    raise InputError("it defines XML entities, which no spreadsheet program does; save it again")
                tail = block[-32:]
        if tags > _FREE_TAGS + _TAGS_PER_BYTE * packed:
            raise InputError(f"it is past the limit of {_TAGS_PER_BYTE} XML tags for each of its bytes; save it as CSV")


def _calculation_settings(archive: zipfile.ZipFile) -> dict[str, str]:
    """As the file states them, since openpyxl fills in its own. Sheets that share their cells are refused."""
    name = next(name for name in archive.namelist() if name.startswith("xl/workbook") and name.endswith(".xml"))
    book = ElementTree.fromstring(archive.read(name))
    links = ElementTree.fromstring(archive.read(f"xl/_rels/{posixpath.basename(name)}.rels"))
    targets = {link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", ""))) for link in links}
    ids = [value for sheet in book.iterfind(".//{*}sheet") for key, value in sheet.items() if key.endswith("}id")]
    if len({targets.get(key, key) for key in ids if key}) < sum(map(bool, ids)):
        raise ValueError("two sheets are stored in one place")
    return next((dict(element.attrib) for element in book.iterfind("{*}calcPr")), {})
