"""Which plant a file means, by what its calls are given and its model objects hold."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.objects import lacks_decoder
from verifstab.formats.matlab.scripts.control import Call, Purpose
from verifstab.formats.matlab.scripts.script import DELAY_REMEDY, as_variable
from verifstab.formats.systems.sources import File
from verifstab.limits import MAX_STATES

_MOST_LISTED = 8


@dataclass(frozen=True, eq=False)
class Use:
    """A call that is given a state matrix, or a model object that holds one."""

    words: str  # such as "lqr on line 5"
    purpose: Purpose
    node: Node  # a struct of its matrices
    time: str | None
    call: Call | None = None
    _prints: dict[str, Hashable] = field(default_factory=dict)

    @property
    def is_model(self) -> bool:
        return self.call is None or self.call.model is not None

    def print_of(self, role: str) -> Hashable:
        if role not in self._prints:
            self._prints[role] = fingerprint(self.node.fields.get(role))
        return self._prints[role]

    @property
    def plant(self) -> Hashable:
        return self.print_of("A"), self.print_of("B")

    def variable(self, role: str, root: Node) -> Node | None:
        """The variable that was passed in this role, as the script leaves it."""
        path = self.call.names.get(role) if self.call else None
        return node if path and (node := root.find(path)) and node.name == path else None

    def matrix(self, role: str, root: Node) -> Node:
        """Under the user's own name for it, where that still holds it."""
        node = self.variable(role, root)
        return node if node and fingerprint(node) == self.print_of(role) else self.node.fields[role]


def fingerprint(node: Node | None, transposed: bool = False) -> Hashable:
    """Equal for equal matrices, and for those that are unreadable for the same cause."""
    if node is None or node.empty:
        return None
    if node.kind != "numbers" or max(node.shape, default=0) > MAX_STATES:
        return node.text() if node.kind == "unreadable" else node
    raw = node.raw()
    matrix = np.atleast_2d(raw.toarray() if hasattr(raw, "toarray") else raw)
    matrix = (matrix.T if transposed else matrix).astype(np.result_type(matrix, float)) + 0.0
    return matrix.shape, hashlib.sha256(matrix.tobytes()).digest()


def is_zero(node: Node) -> bool:
    return node.empty or (
        node.kind == "numbers" and max(node.shape, default=0) <= MAX_STATES and not node.array().any()
    )


def objects(root: Node) -> list[Node]:
    return [struct for struct in root.structs() if struct.variable.matlab_class and "A" in struct.fields]


def object_time(period: Node) -> str:
    return "continuous" if is_zero(period) else "discrete"


def uses_in(file: File) -> list[Use]:
    if file.script is not None:
        return [
            Use(f"{call.function} on line {call.line}", call.purpose, file.calls.fields[call.label], call.time, call)
            for call in file.script.calls
        ]
    if file.root.kind != "struct" or file.ours:
        return []
    for node in file.root.leaves():
        if lacks_decoder(node.variable):  # it may be the plant, or give the plant's E or its kind of time
            raise node.refusal()
    models = objects(file.root)
    return [Use(f"the model {node.label}", Purpose.MODEL, node, object_time(node.fields["Ts"])) for node in models]


def stated_plant(root: Node, uses: list[Use], time: str | None, by_name: tuple[Node, Node] | None) -> Use | None:
    """The one plant that the file's calls and objects are about, or None to leave it to the names.

    `by_name` are the A and B that the names alone would give. Only a design for another plant overrules them.
    """
    every = {use.plant for use in uses if use.purpose is not Purpose.OTHER}
    if not (plants := _candidates(root, uses, time)):
        return None
    first, named = plants[0], by_name and tuple(map(fingerprint, by_name))
    if first.call is None and any(use.plant == named for use in plants):  # the other objects may be closed loops
        return None
    options = [_option(use, root) for use in plants[:_MOST_LISTED]]
    if first.call is None:
        closed = (node for node in root.leaves() if node.variable.matlab_class in ("ss", "idss"))
        options += [f"--matrix A={node.label}  for a model that cannot be read" for node in closed]
    if len(plants) == 1 and (changed := _changed_since(first, root)):
        A, B = (first.variable(role, root) or first.matrix(role, root) for role in "AB")
        options.append(f"--matrix A={A.label} --matrix B={B.label}  as the script leaves them: {changed}")
    elif by_name and named not in every:
        is_dual = first.print_of("A") == fingerprint(by_name[0], transposed=True) != fingerprint(by_name[0])
        if first.purpose is not Purpose.DESIGN or is_dual or len(plants) > 1:
            options.append(f"--matrix A={by_name[0].label} --matrix B={by_name[1].label}  for those variables")
    if len(options) > 1:
        lines = ["it has several plants. Choose one (in Python, with matrices=):", *options[: _MOST_LISTED + 1]]
        raise InputError("\n  ".join(lines + ["and more"] * (len(plants) > _MOST_LISTED)))
    return first


def _candidates(root: Node, uses: list[Use], time: str | None) -> list[Use]:
    """One use for each plant that may have this kind of time, with designs first."""
    groups: dict[Hashable, list[Use]] = {}
    for use in sorted(uses, key=lambda use: use.purpose is not Purpose.DESIGN):
        if use.purpose is not Purpose.OTHER:
            groups.setdefault(use.plant, []).append(use)
    said = {key: {use.time for use in own} - {None} for key, own in groups.items()}
    groups = {key: own for key, own in groups.items() if time in said[key] or not (time and said[key])} or groups
    # A plant and its sampled form are one plant, which is meant in the form that the gain is designed for.
    designed = {key for key, own in groups.items() if own[0].purpose is Purpose.DESIGN}
    for use in uses:
        if use.call and (source := use.call.sampled_from):
            pair = {use.plant, tuple(fingerprint(Node(as_variable(source[role]), root.where)) for role in "AB")}
            for key in pair - designed if pair & designed else ():
                groups.pop(key, None)
    return [own[0] for own in groups.values()]


def _option(use: Use, root: Node) -> str:
    A, B = use.matrix("A", root), use.matrix("B", root)
    if use.call and use.call.model and A.parent is use.node:  # an object's own name reads better than c2d@5
        held = (node.fields for node in objects(root) if tuple(fingerprint(node.fields[x]) for x in "AB") == use.plant)
        A, B = next(((fields["A"], fields["B"]) for fields in held), (A, B))
    facts = [f"{A.shape[0]} states" if A.shape else "not readable" if A.kind == "unreadable" else "", use.time]
    return f"--matrix A={A.label} --matrix B={B.label}  for {use.words} ({', '.join(filter(None, facts))})"


def _changed_since(use: Use, root: Node) -> str | None:
    for role in "AB":
        if (node := use.variable(role, root)) and fingerprint(node) != use.print_of(role):
            why = str(node.refusal()).partition("\n")[0].rpartition(". ")[0] if node.kind == "unreadable" else ""
            return why or f"{node.label} is changed later"
    return None


def about(A: Node, uses: list[Use]) -> list[Use]:
    """Those that are given this state matrix. An observer's design is given its transpose."""
    if not uses:
        return []
    own, dual = fingerprint(A), fingerprint(A, transposed=True)
    found = [use for use in uses if use.print_of("A") in (own, dual if use.purpose is Purpose.OTHER else own)]
    # Where A was named as a member of one of them, that one speaks for it.
    return [use for use in found if use.is_model and use.node is A.parent] or found


def check_no_delay(uses: list[Use]) -> None:
    for use in uses:
        if use.call and use.call.model and (extra := use.call.model.extra):
            raise InputError(f"the model of {use.words} has {shown(extra)}. {DELAY_REMEDY}")


def stated_mass_matrix(uses: list[Use], root: Node, B: Node) -> Node | None:
    """That of a model, or of a Riccati equation for this plant and not for its dual."""
    uses = [use for use in uses if use.is_model or (use.print_of("E") and use.print_of("B") == fingerprint(B))]
    stating = {use.print_of("E"): use for use in uses}
    found = [use.matrix("E", root) for key, use in stating.items() if key is not None]
    if len(stating) > 1:
        options = " or ".join(f"--matrix E={node.label}" for node in found[:_MOST_LISTED])
        first, second, *_ = (use.words for use in stating.values())
        raise InputError(f"{first} and {second} differ in their mass matrix; give {options}, or --matrix E=none")
    return found[0] if found else None
