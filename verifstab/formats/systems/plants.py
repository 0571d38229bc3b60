"""Which plant a file means, by the loops that it closes, what its designs are given, and the models that it holds."""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from verifstab import sizes
from verifstab.errors import InputError
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts import loops
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.matlab.scripts.script import as_variable
from verifstab.formats.matlab.scripts.values import DELAYS, Model
from verifstab.formats.systems.uses import Use, fingerprint, objects
from verifstab.model.family import Family

MOST_LISTED = 8
_SAME_POLE = 0.01  # of its size: a transfer function that was typed from a printout has about four digits

_Pair = tuple[Node, Node]


def stated_plant(root: Node, uses: list[Use], time: str | None, by_name: _Pair | None) -> Use | None:
    """The one plant that the file's calls and objects are about, or None to leave it to the names.

    `by_name` are the A and B that the names alone would give. Only a design for another plant overrules them.
    """
    every = {use.plant for use in uses if use.purpose is not Purpose.OTHER}
    if not (plants := _candidates(root, uses, time, by_name)):
        return None
    first, named = plants[0], by_name and tuple(map(fingerprint, by_name))
    if first.call is None and any(use.plant == named for use in plants):  # the other objects may be closed loops
        return None
    options = [_option(use, root) for use in plants[:MOST_LISTED]]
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
        lines = ["it has several plants. Choose one (in Python, with matrices=):", *options[: MOST_LISTED + 1]]
        lines += ["and more"] * (len(plants) > MOST_LISTED)
        if {"continuous", "discrete"} <= {use.time for use in uses if use.purpose is not Purpose.OTHER}:
            lines.append(
                "A continuous plant under a sampled controller takes the script's sampling period as --period."
            )
        raise InputError("\n  ".join(lines))
    return first


def _candidates(root: Node, uses: list[Use], time: str | None, by_name: _Pair | None) -> list[Use]:
    """One use for each plant that may have this kind of time and that no other accounts for, with designs first."""
    meant = _meant(uses)
    groups: dict[Hashable, list[Use]] = {}
    for use in sorted(uses, key=lambda use: use.purpose.value):
        if use.purpose is not Purpose.OTHER and (use.is_model or use.purpose is not Purpose.LOOP or use.plant in meant):
            groups.setdefault(use.plant, []).append(use)
    said = {key: {use.time for use in own} - {None} for key, own in groups.items()}
    groups = {key: own for key, own in groups.items() if time in said[key] or not (time and said[key])} or groups
    meant &= groups.keys()
    # A plant and its sampled form are one plant, which is meant in the form that the gain is designed for.
    for use in uses:
        if use.call and (source := use.call.sampled_from):
            pair = {use.plant, tuple(fingerprint(Node(as_variable(source[role]), root.where)) for role in "AB")}
            for key in pair - meant if pair & meant else ():
                groups.pop(key, None)
    plants = [own[0] for own in groups.values()]
    # A model with the A of a plant that is meant only adds inputs to it, as for a Kalman filter's noise.
    states = {use.print_of("A") for use in plants if use.plant in meant and not use.is_transfer}
    plants = [use for use in plants if use.plant in meant or use.print_of("A") not in states]
    if any(use.plant in meant or loops.named_as_plant(use.name) for use in plants):
        plants = [use for use in plants if use.plant in meant or not loops.named_as_no_plant(use.name)]
    others = [use for use in plants if not use.is_transfer]
    matrices = [use.node.fields["A"] for use in others if not loops.named_as_controller(use.name)] + [*(by_name or ())][
        :1
    ]
    is_designed = any(use.purpose is Purpose.DESIGN for use in others)
    return [use for use in plants if not (use.is_transfer and matrices and _is_aside(use, matrices, is_designed))]


def _meant(uses: list[Use]) -> set[Hashable]:
    """The plants that a gain is designed for, and that the loops are closed around unless one is around those."""
    designs = [use for use in uses if use.purpose is Purpose.DESIGN]
    meant, closed = {use.plant for use in designs}, [use for use in uses if use.purpose is Purpose.LOOP]
    if any(use.plant in meant for use in closed):
        return meant
    if designs:  # an A - B*K that comes before every design, or has other states, is part of how the plant is built
        shapes, later = {use.node.fields["A"].shape for use in designs}, uses[uses.index(designs[0]) :]
        closed = [use for use in later if use.purpose is Purpose.LOOP and not use.is_model]
        closed = [use for use in closed if use.node.fields["A"].shape in shapes]
        closed += [use for use in uses if use.purpose is Purpose.LOOP and use.is_model]
    return meant | {use.plant for use in closed}


def _is_aside(use: Use, matrices: list[Node], is_designed: bool) -> bool:
    """Whether a transfer function says nothing against a plant that has one of these state matrices."""
    model, is_held = use.call and use.call.model, use.purpose is not Purpose.LOOP
    parts = [part.value for part in loops.within(model)]
    if is_designed and is_held and loops.is_scaled(model) and len(parts) <= 2 and not loops.named_as_plant(use.name):
        return True  # as for the response to a scaled reference
    if use.node.fields.keys() & DELAYS or any(isinstance(x, Model) or getattr(x, "has_delay", False) for x in parts):
        return False  # it may be that plant, with a delay or with more states
    if use.call is None:
        return True
    if is_held and (is_designed or loops.named_as_controller(use.name)):
        return True
    return use.node.fields["G"].kind != "text" or any(_has_poles_of(use.node.fields["G"], A) for A in matrices)


def _has_poles_of(G: Node, A: Node) -> bool:
    with suppress(InputError, np.linalg.LinAlgError):
        if A.kind == "numbers" and max(A.shape, default=0) <= sizes.TIMING_SPECTRUM_UP_TO:
            poles, modes = np.linalg.eigvals(Family(G=G.text()).nominal.explicit.A), np.linalg.eigvals(A.array())
            slack = _SAME_POLE * np.maximum(np.abs(poles), _SAME_POLE * np.abs(modes).max())
            return bool((np.abs(poles[:, None] - modes).min(axis=1) <= slack).all())
    return False


def _option(use: Use, root: Node) -> str:
    first = use.node.fields["G" if use.is_transfer else "A"]
    if first.kind == "unreadable":
        return f"the plant of {use.words} {first.text()}"
    if use.is_transfer:
        return f"--matrix A={use.name or use.node.label}  for {use.words} (a transfer function, {use.time})"
    A, B = use.matrix("A", root), use.matrix("B", root)
    if use.call and A.parent is use.node:  # an object's own name reads better than c2d@5
        held = (x.fields for x in objects(root) if tuple(fingerprint(x.fields.get(role)) for role in "AB") == use.plant)
        A, B = next(((fields["A"], fields["B"]) for fields in held), (A, B))
    facts = [f"{A.shape[0]} states" if A.shape else "", use.time]
    return f"--matrix A={A.label} --matrix B={B.label}  for {use.words} ({', '.join(filter(None, facts))})"


def _changed_since(use: Use, root: Node) -> str | None:
    for role in "AB":
        if (node := use.variable(role, root)) and fingerprint(node) != use.print_of(role):
            return (
                str(node.refusal()).partition("\n")[0]
                if node.kind == "unreadable"
                else f"{node.label} is changed later"
            )
    return None
