"""Rows that have every cell, but whose first or last number may have lost digits where a capture broke off."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

from verifstab.formats.io.numerals import is_numeric, number

NEIGHBOURS = 50  # rows that show how a column is written
_FEWEST = 8  # of them, to tell anything from
_LEVEL = 3  # repeats of a value, which show that the signal does take it
_PRECISE = 8  # characters, beyond which whole numbers differ in length by chance
_FAR = 5  # times the longest step nearby


def lost_its_end(cell: str, column: Sequence[str], suspect: bool) -> bool:
    """Whether a line's last number is shorter than those above it. Less will do if the line is `suspect`."""
    cell, others = cell.strip(), [other.strip() for other in column if is_numeric(other)]
    if not is_numeric(cell) or others.count(cell) >= _LEVEL:
        return False
    if len(others) < _FEWEST:
        return suspect
    if (decimals := _fixed_decimals(others)) is not None:
        return _decimals(cell) < decimals
    lengths = sorted(len(other.lstrip("+-")) for other in others)
    usual = median(lengths) if suspect else max(lengths[0] - 1, min(lengths[len(lengths) // 4], _PRECISE))
    return len(cell.lstrip("+-")) < usual


def lost_its_start(cell: str, column: Sequence[str], is_time: bool, suspect: bool) -> bool:
    """Whether a line's first number is the tail of one like those below it. Only a clock can show that it is whole."""
    cell, others = cell.strip(), [other.strip() for other in column if is_numeric(other)]
    if not is_numeric(cell) or len(others) < _FEWEST:
        return suspect and not is_time
    if not is_time:
        return suspect or (_fixed_decimals(others) is not None and (_decimals(cell) == 0 or cell[0] in ".,"))
    t = [number(text.replace(",", ".")) or 0.0 for text in (cell, *others[:_FEWEST])]
    longest = max(later - earlier for earlier, later in pairwise(t[1:]))
    early = t[1] - t[0] > _FAR * longest and len(cell) < max(map(len, others))
    return longest > 0 and (early or t[0] - t[1] > longest)


def _decimals(cell: str) -> int:
    """The characters from the decimal mark on, with any exponent."""
    return len(re.sub(r"^[^.,]*", "", cell))


def _fixed_decimals(column: Sequence[str]) -> int | None:
    counts = set(map(_decimals, column))
    return counts.pop() or None if len(counts) == 1 else None
