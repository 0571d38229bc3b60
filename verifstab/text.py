"""Wording shared by summaries and messages."""

import unicodedata

_INVISIBLE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: str) -> str:
    """Escape what could move the cursor, start a line or reorder one, so users' text stays text."""
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in _INVISIBLE or unicodedata.bidirectional(char) in _REORDERING
        else char
        for char in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
