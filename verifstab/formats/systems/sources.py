"""The files of one reading, and what `--matrix NAME=SOURCE` points at in them."""

import os
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.io.numerals import Notation
from verifstab.formats.io.rawtext import StrPath
from verifstab.formats.io.refusals import listing, shown, within
from verifstab.formats.io.workspace import Node, Variable
from verifstab.formats.matlab.scripts.script import Script, as_variable, exported
from verifstab.formats.matlab.scripts.toolbox import toolbox_advice
from verifstab.formats.sniffing import Arrays, Content, Json, open_content
from verifstab.formats.systems.documents import STATED, json_variable, members, timing_notes
from verifstab.formats.tables.grid import table_matrix, text_matrix
from verifstab.formats.tables.spreadsheet import Workbook

ROLES = ("A", "B", "C", "D", "E", "H", "J", "Q", "R", "N", "Sigma0", "W", "K")
NOTHING = "none"


def checked_matrices(matrices: Mapping[str, Any] | None) -> dict[str, str]:
    if not isinstance(matrices, Mapping | None):
        raise InputError(f"matrices must be a dict such as {{'A': 'Atrue'}}, not {matrices!r:.40}")
    named: dict[str, str] = {}
    for name, source in (matrices or {}).items():
        role = next((role for role in ROLES if role.lower() == str(name).strip().lower()), None)
        if role is None or role in named:
            raise InputError(f"--matrix takes {', '.join(ROLES)}, each once, before the = sign; not {name!r:.40}")
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"matrices[{name!r}] must name a variable or a file; give arrays to System() instead")
        named[role] = str(source).strip()
    return named


@dataclass(frozen=True)
class File:
    root: Node  # a struct, or a single matrix
    ours: bool = False  # JSON, in which every name means what it means to us
    pages_last: bool = True
    script: Script | None = None
    spread: dict[str, Any] = field(default_factory=dict)  # the keys of JSON that are no matrices, `STATED`
    notes: tuple[str, ...] = ()

    @cached_property
    def calls(self) -> Node:
        """The arguments of a script's calls, under names such as lqr@12.Q and feedback@20.controller."""
        calls = self.script.calls if self.script else []
        feedback = {call.label: {"controller": call.feedback.value} for call in calls if call.feedback}
        fields = {call.label: exported(call.fields) | feedback.get(call.label, {}) for call in calls}
        return Node(as_variable(fields), self.root.where)


def script_file(script: Script, where: str) -> File:
    return File(Node(script.root, where), script=script)


class Sources(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self._files: dict[str, File] = {}
        self._decimal_comma = False

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        """Whatever was refused in a script, the toolbox can be given its live objects."""
        super().__exit__(kind, error, traceback)
        script = next((file.script for file in self._files.values() if file.script), None)
        if isinstance(error, InputError) and script is not None:
            raise type(error)(f"{str(error).rstrip()}\n{toolbox_advice(script)}") from None

    def open(self, path: StrPath, also_known: Collection[str] = (), content: Content | None = None) -> File:
        """`content` is given where the file is open already, since a pipe can be read only once."""
        where = str(path)
        if where not in self._files:
            content = open_content(path, self) if content is None else content
            with within(where):
                self._files[where] = self._file(content, where, also_known)
        return self._files[where]

    def file_of(self, node: Node) -> File:
        return self._files[node.where]

    def _file(self, content: Content, where: str, also_known: Collection[str]) -> File:
        if isinstance(content, Arrays):
            return File(Node(content.root, where), False, content.pages_last, content.script)
        if isinstance(content, Json):
            if not isinstance(content.value, dict):
                return File(Node(json_variable(content.value), where), ours=True, pages_last=False)
            kept = members(content.value, also_known)
            spread = {key: kept.pop(key) for key in STATED if key in kept}
            root = Node(json_variable(kept), where)
            return File(root, ours=True, pages_last=False, spread=spread, notes=timing_notes(content.value))
        if isinstance(content, Workbook):
            return File(Node(_sheets(content), where))
        matrix, decimal_comma = text_matrix(content, self._decimal_comma)
        self._decimal_comma |= decimal_comma
        return File(Node(Variable.of(_flattened(matrix)), where))

    def resolve(self, role: str, source: str, scopes: list[Node]) -> list[Node]:
        """A variable in one of `scopes`, a file, or FILE:VARIABLE. Noise may list several, or none."""
        if node := self._lookup(role, source, scopes):
            return [node]
        if source.lower() == NOTHING and role not in ("A", "B"):
            return []
        if "," in source and role in ("C", "D"):
            return [node for part in source.split(",") for node in self.resolve(role, part.strip(), scopes)]
        variables = f"no variable of that name here, only {scopes[-1].contents()}; and " if scopes else ""
        raise InputError(f"--matrix {role}={shown(source, 200)}: there is {variables}no such file")

    def variable(self, name: str, scopes: list[Node]) -> Node | None:
        return (self.file_of(scopes[-1]).calls.find(name) if scopes and name else None) or _variable(name, scopes)

    def _lookup(self, role: str, source: str, scopes: list[Node]) -> Node | None:
        if node := self.variable(source, scopes):
            return node
        if os.path.exists(source):
            return only_matrix(self.open(source).root, f"--matrix {role}={source}:NAME")
        path, _, name = source.rpartition(":")
        if not os.path.isfile(path):
            return None
        root = self.open(path, [name.split(".")[0]]).root
        with within(path):
            if node := self.variable(name, [root]):
                return node
            raise InputError(f"it has no variable {shown(name)!r}, only {root.contents()}")


def _variable(name: str, scopes: list[Node]) -> Node | None:
    if not name or not scopes:
        return None
    if node := next(filter(None, (scope.find(name) for scope in scopes)), None):
        return node
    if os.path.exists(name):
        return None
    inner = [node for struct in scopes[-1].structs() if (node := struct.find(name))]
    if len(inner) > 1:
        raise InputError(f"{shown(name)} could be {listing(node.label for node in inner)}; give the name in full")
    return inner[0] if inner else None


def only_matrix(root: Node, option: str) -> Node:
    leaves = [node for node in root.leaves() if node.kind != "text"] if root.kind == "struct" else [root]
    if len(leaves) != 1:
        with within(root.where):
            raise InputError(f"it holds {root.contents()}; choose one with {option}")
    return leaves[0]


def _flattened(matrix: Array) -> Array:
    """A table does not tell a row from a column: numpy.savetxt writes either as a column."""
    return matrix.ravel() if 1 in matrix.shape else matrix


def _sheets(book: Workbook) -> Variable:
    """Each sheet that is not blank as a variable, or the matrix itself where there is just one."""

    def variable(title: str) -> Variable:
        try:
            return Variable.of(_flattened(table_matrix(book.rows(title), Notation(comma_expected=False))))
        except InputError as error:  # a sheet of notes matters only if it is asked for
            refusal = f"sheet {shown(title)!r}: {error}"
            if len(titles) == 1:
                raise InputError(refusal) from None
            return Variable.unreadable(f"cannot be read: {refusal}")

    titles = [title for title in book.titles if next(book.rows(title), None)]
    if len(titles) == 1:
        return variable(titles[0])
    return Variable.of({title.strip(): variable(title) for title in titles})
