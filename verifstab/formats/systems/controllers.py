"""A controller from JSON, from a result or a certificate, or from a model object."""

import dataclasses
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import listing, shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.systems import properties
from verifstab.formats.systems.documents import format_of, stated_parts
from verifstab.formats.systems.dynamics import check_size
from verifstab.formats.systems.feedback import closed_loop
from verifstab.formats.systems.sources import File
from verifstab.formats.systems.transfers import transfer_text
from verifstab.formats.systems.uses import Use, is_zero, object_time, objects, uses_in
from verifstab.formats.systems.variation import check_certain
from verifstab.limits import MAX_STATES
from verifstab.model.controller import Controller
from verifstab.model.ranges import as_latency


def document_controller(document: Any, member: str | None, m: int, p: int) -> Controller:
    if format_of(document):
        parts = stated_parts(document)
        if not isinstance(stated := parts.get("controller"), dict):
            raise InputError("it holds no controller" + "; give its gain with --gain" * (parts.get("K") is not None))
        # Its matrices mean something else in the other kind of time.
        is_for_logs = document.get("learning") and not document.get("system")
        time = "discrete" if document.get("period") or is_for_logs else parts.get("time")
        on_state = not (parts.get("H") or parts.get("J") or document.get("transfer_functions"))
        return dataclasses.replace(Controller.checked(stated | {"time": time}, m, p), measured_state=on_state)
    if isinstance(document, dict) and (member or list(document) == ["controller"]):
        if (key := member or "controller") not in document:
            raise InputError(f"it has no key {shown(key)!r}, only {listing(map(shown, document))}")
        document = document[key]
    if not isinstance(document, dict):
        raise InputError('a controller is an object with "A", "B", "C" and "D"; write a static one as {"D": ...}')
    return Controller.checked(document, m, p)


def only_controller(file: File, plant: list[Use] | None = None) -> Node:
    """That of the script's loop, the workspace's one model, or the workspace if it holds A, B, C and D and no more.

    `plant` are the uses that are known to be about the plant, where this file has that too.
    """
    root, uses = file.root, uses_in(file)
    is_bare = root.kind != "struct" or (root.fields and {name.upper() for name in root.fields} <= {*"ABCD", "TS"})
    if is_bare and plant is None and not objects(root):
        return root
    if plant is None and (loop := closed_loop([use for use in uses if use.is_model], root)):
        return loop.node
    models = [node for node in objects(root) if "G" not in node.fields or node.fields["G"].text() not in ("s", "z")]
    models += [node for node in root.leaves() if node.variable.matlab_class in ("ss", "tf", "zpk", "pid")]
    meant = {use.plant for use in uses if use.purpose in (Purpose.DESIGN, Purpose.LOOP)}
    is_plant = len(models) == 1 and Use("", Purpose.MODEL, models[0], None).plant in meant | {
        x.plant for x in plant or ()
    }
    if len(models) == 1 and not (is_plant and models[0].kind == "struct"):
        return models[0]
    held = listing(node.label for node in models) + ", which is the plant" * is_plant if models else root.contents()
    raise InputError(f"it holds {held}; say which is the controller, as in {root.where}:NAME, with a model's name")


def node_controller(file: File, node: Node, named: dict[str, Node], m: int, p: int) -> Controller:
    for part in (node, *named.values()) if node.parent else named.values():
        check_certain(file, part)
    if node.variable.matlab_class and "G" in node.fields and not named:
        text = transfer_text(node, node.fields["G"].text())
        return Controller.checked({"G": text, "period": properties.stated_period(node)}, m, p)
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
    latency = as_latency(properties.delay_in_time(node)) if node.variable.matlab_class else None
    return dataclasses.replace(controller, time=time, period=seconds if seconds > 0 else None, latency=latency)
