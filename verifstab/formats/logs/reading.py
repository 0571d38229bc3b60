"""Logs, from any kind of file."""

from itertools import islice
from typing import Any

from verifstab.arrays import as_number
from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.logs.columns import Choices, MissingColumnError
from verifstab.formats.logs.header import sheet_table, text_table
from verifstab.formats.logs.long_form import trajectories_of
from verifstab.formats.logs.table import table_samples
from verifstab.formats.logs.variables import workspace_logs
from verifstab.formats.sniffing import Arrays, Content, Json
from verifstab.formats.systems.documents import format_of, json_variable
from verifstab.formats.systems.dynamics import find_state_matrix
from verifstab.formats.systems.timing import settled_time
from verifstab.formats.tables.delimited import lines
from verifstab.formats.tables.spreadsheet import Workbook
from verifstab.model.system import TIMES
from verifstab.model.trajectories import Trajectories


def may_be_logs(content: Content, where: str) -> bool:
    """Whether to read a file as logs when the caller has not said what it holds."""
    if isinstance(content, str):  # words make a header; numbers alone make a matrix
        return any(char.isalpha() and char not in "eE" for _, line in islice(lines(content), 3) for char in line[:200])
    if isinstance(content, Workbook):
        return not any(title.strip().upper() == "A" for title in content.titles)
    root = _root(content, where)
    if root.kind != "struct" or (isinstance(content, Json) and (root.field("A") or root.field("B"))):
        return False
    A = find_state_matrix(root)
    if A is not None and A.parent is not None and A.parent.field("B"):
        return False
    return any(
        (scope.field("t") or scope.field("time")) and (scope.field("x") or scope.field("x1"))
        for scope in root.structs()
    )


def _root(content: Json | Arrays, where: str) -> Node:
    return Node(content.root if isinstance(content, Arrays) else json_variable(content.value), where)


def content_logs(
    content: Content, where: str, chosen: dict[str, Any], time: str | None, dt: float | None = None
) -> Trajectories:
    """`dt` is the sampling period. It gives the times where the file has none, and must agree with any that it has."""
    choices = Choices.of(chosen, None if dt is None else as_number(dt, "dt", above=0))
    if isinstance(content, str):
        return trajectories_of(table_samples(text_table(content, choices)), settled_time(None, time), choices.dt)
    if isinstance(content, Workbook):
        stated = next((kind for kind in TIMES if content.subject == f"{kind} time"), None)
        return trajectories_of(table_samples(sheet_table(content, choices)), settled_time(stated, time), choices.dt)
    root = _root(content, where)
    if root.kind != "struct" and not choices.by_number:
        raise InputError(
            "it holds one array; give its columns by number, as in --column t=1 --column x=2,3 --column u=4, "
            "or save t, x and u in one .npz or .mat file"
        )
    if isinstance(content, Json) and not chosen:
        if format_of(content.value) or "A" in content.value:
            raise InputError("it holds a system or a result, not logs; `verifstab simulate` makes logs of a system")
        for key in content.value:
            if key.strip().lower() not in ("t", "x", "u", "time", "path", "exploration"):
                raise InputError(f"unknown key {shown(key)!r}; logs have t, x, u and time, or name yours with --column")
    try:
        return workspace_logs(root, choices, time)
    except MissingColumnError as error:
        if root.field("A") and root.field("B") and not chosen:
            raise InputError(f"{error}. It looks like a system; `verifstab simulate` makes logs of one") from None
        raise
