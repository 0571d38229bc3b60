"""Numbers as people type them. Each becomes the nearest double."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown

_LOOK_ALIKES = (
    dict.fromkeys("−–‐‑‒﹣－", "-")
    | dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {chr(ord(char) + 0xFEE0): char for char in "0123456789.+"}  # the full-width forms
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d++(?:\.\d*+)?|\.\d++)(?:[ed][+-]?\d++)?|inf(?:inity)?|nan)", re.I | re.A)
_PLAIN = re.compile(r"[0-9eE+\-. ]*+")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ '’,.])\d{3}(?:\1\d{3})*+(?:(?!\1)([.,])\d*+)?", re.A)
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_ABSENT = {"", "na", "n/a", "null", "none"}
# A spreadsheet's errors, in any language (#DIV/0!, #NV, #ЗНАЧ!, Err:502), a column too narrow, and a formula.
_FAILURE = re.compile(
    r"#(?:[^\s!?,;#a-z]{2,20}[!?]|N/[ADB]|NV|N\.?[AD]\.?|Н/Д|PUUTTUU|SAKNAS|BRAK|YOK|NOMBRE|GETTING_DATA|#++)"
    r"(?![^\s,;|\"])|Err:\d{3}|=[^=]"
)
# A formula, or a negative number as accountants write it. To pass over these would leave out one kind of value only.
_DELIBERATE = re.compile(r"=[-+($\w]|\([\d.,]++\)$|[\d.,]++-$", re.A)
_CONSTANT = r"(?:pi|π|eps|sqrt|exp|log|ln|sin|cos|tan)\b"
_NUMBER_LIKE = re.compile(rf"[-+~≈<>$€£'(\[{{\s]*+(?:[.,]?[\d¼-¾⅐-⅞√∞]|{_CONSTANT}\s*(?:$|[-+*/^(]))")


def tidy(text: str) -> str:
    """The same text with plain minus signs, spaces and line ends."""
    if not text.isascii():
        for look_alike, plain in _LOOK_ALIKES.items():
            text = text.replace(look_alike, plain)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def number(token: str) -> float | None:
    """With a decimal point, and with Fortran's 1D3 for 1e3."""
    return float(token.lower().replace("d", "e")) if _NUMBER.fullmatch(token) else None


def _all_plain(tokens: Sequence[str], joined: str) -> Array | None:
    """The quick way. float() alone would also take 1_0 and the digits of other scripts."""
    try:
        return np.fromiter(map(float, tokens), float, len(tokens)) if _PLAIN.fullmatch(joined) else None
    except ValueError:
        return None


def numbers(tokens: Sequence[str]) -> Array:
    """Raises ValueError with the first token that is no number."""
    if (plain := _all_plain(tokens, "".join(tokens))) is not None:
        return plain
    values = [number(token) for token in tokens]
    if None in values:
        raise ValueError(tokens[values.index(None)])
    return np.array(values, dtype=float)


def is_numeric(cell: Any) -> bool:
    """Whether a table's cell holds a number, in any notation."""
    if not isinstance(cell, str):
        return type(cell) in (int, float)
    return number(cell.strip().replace(",", ".")) is not None or _GROUPED.fullmatch(cell.strip()) is not None


def is_failure(cell: Any) -> bool:
    """Whether a cell holds a spreadsheet's error, or a formula in place of its value."""
    return isinstance(cell, str) and _FAILURE.match(cell.strip()) is not None


def is_absent(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _ABSENT


def is_number_like(cell: Any) -> bool:
    """Whether a cell was meant as a value, readable or not: 1/2, 5%, (3), pi/2, a date or TRUE. It is never a label."""
    return not isinstance(cell, str) or _NUMBER_LIKE.match(cell) is not None or cell.strip() in ("TRUE", "FALSE")


class Notation:
    """Reads the cells of one table, and learns from them whether its decimal mark is a point or a comma."""

    def __init__(self, comma_expected: bool) -> None:
        self._comma_certain = comma_expected
        self._examples: dict[str, str] = {}

    @property
    def saw_decimal_comma(self) -> bool:
        return self._comma_certain and "." not in self._examples

    def read(self, cells: Sequence[Any], place: Callable[[int], str], unread: list[int] | None = None) -> Array:
        """NaN stands for a cell with no value. `place` says where the cell with a given index is.

        A cell that is no number is refused, unless there is a list `unread` to take its index.
        """
        values = self._quickly(cells)
        if values is None:
            values = np.array([self._cell(cell, k, place, unread) for k, cell in enumerate(cells)], dtype=float)
        return values

    def _quickly(self, cells: Sequence[Any]) -> Array | None:
        try:
            joined = "".join(cells)
        except TypeError:
            return None
        if any(mark in joined and mark not in self._examples for mark in ".,"):
            return None
        if "," in joined:
            if not self._comma_certain:
                return None
            cells, joined = [cell.replace(",", ".") for cell in cells], joined.replace(",", ".")
        return _all_plain([cell or "nan" for cell in cells] if "" in cells else cells, joined)

    def _cell(self, cell: Any, index: int, place: Callable[[int], str], unread: list[int] | None) -> float:
        if type(cell) is float:
            return cell
        if type(cell) is int:
            return float(str(cell))  # through text, so that an integer too large for a double is infinite
        text = str(cell).strip()
        if is_absent(text):
            return math.nan
        value, mark = number(text.replace(",", ".")), next((mark for mark in ".," if mark in text), None)
        if value is None and (grouped := _GROUPED.fullmatch(text)):
            value, mark = float(text.replace(grouped[1], "").replace(",", ".")), grouped[2]
            mark = mark or {",": ".", ".": ","}.get(grouped[1])
        if value is None and unread is not None and not _DELIBERATE.match(text):
            unread.append(index)
            return math.nan
        if value is None and text.startswith("="):
            raise InputError(
                f"{place(index)}: the formula {shown(text)!r} was saved without being calculated; open the file in a "
                "spreadsheet program, recalculate it and save it again, or enter the number"
            )
        if value is None:
            raise InputError(f"{place(index)}: {shown(text)!r} is not a number; correct the cell")
        if mark and mark not in self._examples:
            self._examples[mark] = f"{shown(text)!r} in {place(index)}"
        if mark == "," and not _MAY_BE_THOUSANDS.fullmatch(text):
            self._comma_certain = True
        return value

    def settle(self) -> None:
        """Refuse a table in which a point or a comma might be grouping thousands."""
        remedy = "save it with one decimal mark and no thousands separators"
        if len(self._examples) == 2:
            point, comma = self._examples["."], self._examples[","]
            raise InputError(f"it mixes decimal points ({point}) with commas ({comma}); {remedy}")
        if "," in self._examples and not self._comma_certain:
            raise InputError(
                f"the comma of {self._examples[',']} may be a decimal comma or may group thousands; "
                "save it with decimal points, or with semicolons between the cells"
            )
