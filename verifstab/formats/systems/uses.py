"""The calls of a script and the model objects of a workspace, as evidence of what its matrices are."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

import numpy as np

from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.objects import lacks_decoder
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.values import DELAYS
from verifstab.formats.systems.sources import File
from verifstab.limits import MAX_STATES


@dataclass(frozen=True, eq=False)
class Use:
    """A call or a loop that is given a state matrix or a transfer function, or a model object that holds one."""

    words: str  # such as "lqr on line 5"
    purpose: Purpose
    node: Node  # a struct of its matrices
    time: str | None
    call: Call | None = None
    _prints: dict[str, Hashable] = field(default_factory=dict)

    @property
    def is_model(self) -> bool:
        return self.call is None or self.call.model is not None

    @property
    def is_transfer(self) -> bool:
        return "G" in self.node.fields

    @property
    def name(self) -> str | None:
        """Of the variable that holds its model in the end."""
        return self.call.model_name if self.call else self.node.name

    def print_of(self, role: str) -> Hashable:
        if role not in self._prints:
            self._prints[role] = fingerprint(self.node.fields.get(role))
        return self._prints[role]

    @property
    def plant(self) -> Hashable:
        return tuple(map(self.print_of, ("G", "Ts", *DELAYS) if self.is_transfer else "AB"))

    def variable(self, role: str, root: Node) -> Node | None:
        """The variable that was passed in this role, as the script leaves it."""
        path = self.call.names.get(role) if self.call else None
        return node if path and (node := root.find(path)) and node.name == path else None

    def matrix(self, role: str, root: Node) -> Node:
        """Under the user's own name for it, where that still holds it."""
        node = self.variable(role, root)
        return node if node and fingerprint(node) == self.print_of(role) else self.node.fields[role]


def fingerprint(node: Node | None, transposed: bool = False) -> Hashable:
    """Equal for equal matrices, texts and models, and for those that are unreadable for the same cause."""
    if node is None or node.empty:
        return None
    if node.kind in ("unreadable", "text"):
        return node.text()
    if node.kind == "struct" and node.variable.matlab_class:
        return tuple((name, fingerprint(member)) for name, member in node.fields.items())
    if node.kind != "numbers" or max(node.shape, default=0) > MAX_STATES:
        return node
    raw = node.raw()
    matrix = np.atleast_2d(raw.toarray() if hasattr(raw, "toarray") else raw)
    matrix = (matrix.T if transposed else matrix).astype(np.result_type(matrix, float)) + 0.0
    return matrix.shape, hashlib.sha256(matrix.tobytes()).digest()


def is_zero(node: Node) -> bool:
    return node.empty or (
        node.kind == "numbers" and max(node.shape, default=0) <= MAX_STATES and not node.array().any()
    )


def objects(root: Node) -> list[Node]:
    return [struct for struct in root.structs() if struct.variable.matlab_class and struct.fields.keys() & {"A", "G"}]


def object_time(period: Node) -> str:
    return "continuous" if is_zero(period) else "discrete"


def uses_in(file: File) -> list[Use]:
    if file.script is not None:
        return [
            Use(_words(call), call.purpose, file.calls.fields[call.label], call.time, call)
            for call in file.script.calls
        ]
    if file.root.kind != "struct" or file.ours:
        return []
    for node in file.root.leaves():
        if lacks_decoder(node.variable):  # it may be the plant, or give the plant's E or its kind of time
            raise node.refusal()
    models = objects(file.root)
    return [Use(f"the model {node.label}", Purpose.MODEL, node, object_time(node.fields["Ts"])) for node in models]


def _words(call: Call) -> str:
    what = {"loop": "the closed loop", "tf": "the model"}.get(call.function, call.function)
    return (
        f"{what}{f' {shown(call.model_name)}' if call.function == 'tf' and call.model_name else ''} on line {call.line}"
    )


def about(A: Node, uses: list[Use], is_named: bool) -> list[Use]:
    """Those that are given this state matrix, or this transfer function. An observer's design is given A'."""
    if not uses:
        return []
    if A.kind == "text" and A.parent:
        key = tuple(fingerprint(A.parent.fields.get(role)) for role in ("G", "Ts", *DELAYS))
        return [use for use in uses if use.plant == key]
    own, dual = fingerprint(A), fingerprint(A, transposed=True)
    found = [use for use in uses if use.print_of("A") in (own, dual if use.purpose is Purpose.OTHER else own)]
    # Where A was named as a member of one of them, that one speaks for it.
    holders = [use for use in found if is_named and use.is_model and A.parent and _holds(use, A.parent)]
    return [_as_reached(use) for use in holders] or found


def _as_reached(use: Use) -> Use:
    """A model that no variable holds can be named only by its call, and to name that call is to choose it."""
    if use.call is None or not use.call.doubt or use.name:
        return use
    return replace(use, call=replace(use.call, doubt=None, branches=()))


def _holds(use: Use, model: Node) -> bool:
    return use.node is model or bool(model.variable.matlab_class and use.name == model.name)
