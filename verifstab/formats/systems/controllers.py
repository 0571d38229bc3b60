"""A controller from JSON, from a result or a certificate, or from an ss object."""

import dataclasses
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import listing, shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.systems.documents import format_of, stated_parts
from verifstab.formats.systems.dynamics import check_size
from verifstab.formats.systems.plants import fingerprint, is_zero, object_time, objects, uses_in
from verifstab.formats.systems.sources import File
from verifstab.limits import MAX_STATES
from verifstab.model.controller import Controller


def document_controller(document: Any, member: str | None, m: int, p: int) -> Controller:
    if format_of(document):
        parts = stated_parts(document)
        if not isinstance(stated := parts.get("controller"), dict):
            raise InputError("it holds no controller" + "; give its gain with --gain" * (parts.get("K") is not None))
        # Its matrices mean something else in the other kind of time.
        document = stated | {"time": "discrete" if document.get("period") else parts.get("time")}
    elif isinstance(document, dict) and (member or list(document) == ["controller"]):
        if (key := member or "controller") not in document:
            raise InputError(f"it has no key {shown(key)!r}, only {listing(map(shown, document))}")
        document = document[key]
    if not isinstance(document, dict):
        raise InputError('a controller is an object with "A", "B", "C" and "D"; write a static one as {"D": ...}')
    return Controller.checked(document, m, p)


def only_controller(file: File) -> Node:
    """The workspace's one model, or the workspace itself where it holds A, B, C and D and no more."""
    root = file.root
    if root.kind != "struct" or (root.fields and {name.upper() for name in root.fields} <= {*"ABCD", "TS"}):
        return root
    models = objects(root) + [
        node for node in root.leaves() if node.variable.matlab_class in ("ss", "tf", "zpk", "pid")
    ]
    designed = {use.print_of("A") for use in uses_in(file) if use.purpose is Purpose.DESIGN}
    if len(models) == 1 and (models[0].kind != "struct" or fingerprint(models[0].fields["A"]) not in designed):
        return models[0]
    held = listing(node.label for node in models) if models else root.contents()
    raise InputError(f"it holds {held}; say which is the controller, as in {root.where}:NAME, with an ss object's name")


def node_controller(node: Node, named: dict[str, Node], m: int, p: int) -> Controller:
    if node.kind not in ("struct", "numbers"):
        raise node.refusal()
    parts = {role: node.field(role) for role in (*"ABCDE", "Ts")} if node.kind == "struct" else {"D": node}
    found = {role: part for role, part in (parts | named).items() if part is not None and not part.empty}
    for part in found.values():
        check_size(part, MAX_STATES)
    if (E := found.pop("E", None)) and not np.array_equal(E.array(), np.eye(max(E.shape, default=1))):
        raise InputError(f"the controller has a mass matrix {E.label}; divide it out of its A and B")
    period = found.pop("Ts", None)
    arrays = {role: part.array() for role, part in found.items()}
    if "D" in found and arrays["D"].size == 1 and is_zero(found["D"]):  # MATLAB's D = 0
        arrays["D"] = np.zeros((m, p))
    controller = Controller.checked(arrays, m, p)
    if period is None:
        return controller
    seconds = period.array().item() if period.array().size == 1 else -1
    time = object_time(period) if controller.order else None
    return dataclasses.replace(controller, time=time, period=seconds if seconds > 0 else None)
