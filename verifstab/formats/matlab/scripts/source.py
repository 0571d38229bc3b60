"""Cut a script into statements of one line each, in the spelling that the grammar knows.

The grammar knows nothing of Octave's dialect, and guesses its way past a syntax error. With the statements apart,
one that does not parse can be set aside without its neighbours being misread.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.io.numerals import numbers
from verifstab.limits import MAX_NESTING

TABLE = "table__"  # stands in a statement's text for its `table`

_COMMON = r"(?P<comment>[%#].*)|(?P<dots>\.\.\..*\n?)|(?P<open>[\[{(])|(?P<close>[\]})])"
# A quote straight after a value transposes it; anywhere else it opens a string.
_STRING = r"""(?<![\w\]}).'"])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_OUTSIDE = re.compile(rf"{_COMMON}|(?P<end>[;,\n])|{_STRING}|\w++|.")
_INSIDE = re.compile(rf"""{_COMMON}|(?P<end>[;\n])|{_STRING}|(?:[^%#.;\n!\[\]{{}}()'"]++|\.(?!\.\.))++|.""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.M)
_COMMENT_LINE = re.compile(r"[ \t]*[%#]")
_CLOSERS = dict(zip("[{(", "]})", strict=True))
_OCTAVE = {"!": "~"} | dict.fromkeys(
    ("endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch"), "end"
)
_UPDATE = re.compile(r"([A-Za-z][\w.]*+(?:\([^=()]*+\))?) *+(?:([-+*/^])=(.+)|(\+\+|--))")
_TABLE = re.compile(r"([\w.{} ]++=) *+\[([-+0-9.eEdD,; \t]{2000,}+)\]((?:\.?')?)")


class Line(NamedTuple):
    number: int
    text: str
    table: Array | None = None  # a long matrix of plain numbers, which as a tree would take 100 times the memory


def lines(text: str) -> Iterator[Line]:
    text = _without_block_comments(text) + "\n"
    pieces: list[str] = []
    brackets: list[tuple[str, int]] = []
    position, line, first_line, row_is_empty = 0, 1, 1, False
    while token := (_INSIDE if brackets else _OUTSIDE).match(text, position):
        budget.check()
        kind, piece, position = token.lastgroup, token[0], token.end()
        _track_brackets(brackets, kind, piece, line)
        line += piece.count("\n")
        if kind == "end" and not brackets:
            if statement := "".join(pieces).strip():
                yield _line(first_line, statement)
            pieces, first_line = [], line
        elif kind == "end":
            pieces.append(" " if row_is_empty or (piece == "\n" and brackets[-1][0] == "(") else ";")
            row_is_empty = True
        elif kind == "dots":
            # Where MATLAB and Octave would end a row or an entry differently, the statement is made a syntax error.
            in_row = bool(brackets) and not row_is_empty
            after_sign = in_row and brackets[-1][0] != "(" and pieces[-1][-2:] in (" -", " +")
            pieces.append(" = = " if after_sign or (in_row and _COMMENT_LINE.match(text, position)) else " ")
        elif kind != "comment":
            pieces.append(piece if piece == "!" and not pieces else _OCTAVE.get(piece, piece))
            row_is_empty = kind == "open" or (row_is_empty and piece.isspace())
    if brackets:
        raise InputError(f"the {brackets[0][0]} on line {brackets[0][1]} is never closed; is the file cut short?")
    if "".join(pieces).strip():
        raise InputError(f"the statement on line {first_line} never ends; is the file cut short?")


def _line(number: int, text: str) -> Line:
    if update := _UPDATE.fullmatch(text):
        target, sign, operand, step = update.groups()
        return Line(number, f"{target} = {target} {sign or step[0]} ({operand or 1})")
    if (table := _TABLE.fullmatch(text)) and not re.search(r"[,;]\s*+,", table[2]):
        with suppress(ValueError):  # arithmetic or ragged rows, which are left to the grammar
            rows = [numbers(words) for row in table[2].split(";") if (words := row.replace(",", " ").split())]
            return Line(number, f"{table[1]} {TABLE}{table[3]}", np.vstack(rows))
    return Line(number, text)


def _track_brackets(brackets: list[tuple[str, int]], kind: str | None, piece: str, line: int) -> None:
    if kind == "open":
        brackets.append((piece, line))
        if len(brackets) > MAX_NESTING:
            raise InputError(f"line {line} nests brackets past the limit of {MAX_NESTING} levels")
    elif kind == "close" and (not brackets or _CLOSERS[brackets.pop()[0]] != piece):
        raise InputError(f"the {piece} on line {line} closes no bracket of its kind; correct the line")


def _without_block_comments(text: str) -> str:
    kept, depth, position = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        between = text[position : mark.start()]
        kept.append("\n" * between.count("\n") if depth else between)
        depth, position = max(0, depth + (1 if mark[1] == "{" else -1)), mark.end()
    return "".join(kept) + ("" if depth else text[position:])
