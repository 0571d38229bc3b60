"""What the models of a plant say of it besides A and B: its mass matrix, outputs, delay and period.

Each is used, or the file is refused.
"""

from collections.abc import Callable, Collection, Hashable
from operator import methodcaller
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.objects import has_internal_delays
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.matlab.scripts.script import DELAY_CODE, UNREAD_PROPERTY
from verifstab.formats.matlab.scripts.values import DELAYS
from verifstab.formats.systems import reach
from verifstab.formats.systems.plants import MOST_LISTED
from verifstab.formats.systems.sources import File
from verifstab.formats.systems.uses import Use, fingerprint, is_zero
from verifstab.model.expression import Expression
from verifstab.model.ranges import decimal


def speaking(own: list[Use]) -> list[Use]:
    """The models that say what the plant is: those in a loop, where there are any."""
    models = [use for use in own if use.is_model and use.purpose is not Purpose.OTHER]
    for use in models:
        if use.call and use.call.model and (extra := use.call.model.extra):
            raise InputError(f"the model of {use.words} has {shown(extra)}, {UNREAD_PROPERTY}")
    closed = [use for use in models if use.purpose is Purpose.LOOP]
    return closed if closed and not reach.in_doubt(closed, lambda use: use.purpose) else models


def check_reached(own: list[Use], chosen: Collection[str]) -> None:
    """Refuse a mass matrix, a period or a delay that only calls which may not be reached give the plant."""
    for role, what in {"E": "mass matrix", "Ts": "period", **dict.fromkeys(DELAYS, "delay")}.items():
        stating = [use for use in own if role in use.node.fields and not is_zero(use.node.fields[role])]
        for use in () if role in chosen else reach.in_doubt(stating, methodcaller("print_of", role)):
            option = f"--matrix E={use.node.label}.E" if role == "E" else f"--matrix A={use.node.label}"
            raise reach.refusal(use, f"the plant's {what}", option)


def _agreed(models: list[Use], key: Callable[[Use], Hashable], what: str) -> Use | None:
    distinct = list({key(use): use for use in models}.values())
    if len(distinct) > 1:
        options = [f"--matrix A={use.name or use.node.label}  for {use.words}" for use in distinct[:MOST_LISTED]]
        raise InputError("\n  ".join([f"its models of the plant differ in their {what}. Choose one:", *options]))
    return distinct[0] if distinct else None


def mass_matrix(uses: list[Use], root: Node, B: Node) -> Node | None:
    """That of a model, or of a Riccati equation for this plant and not for its dual."""
    uses = [use for use in uses if use.is_model or (use.print_of("E") and use.print_of("B") == fingerprint(B))]
    stating = {use.print_of("E"): use for use in uses}
    found = [use.matrix("E", root) for key, use in stating.items() if key is not None]
    if len(stating) > 1:
        options = " or ".join(f"--matrix E={node.label}" for node in found[:MOST_LISTED])
        first, second, *_ = (use.words for use in stating.values())
        raise InputError(f"{first} and {second} differ in their mass matrix; give {options}, or --matrix E=none")
    return found[0] if found else None


def outputs(models: list[Use], B: Node) -> tuple[Node, Node] | None:
    """The C and D of the plant's model. There are none where they are the state, or its models leave them open."""
    models = [use for use in models if use.print_of("B") == fingerprint(B)]
    models = [use for use in models if use.purpose is Purpose.DESIGN] or models
    if len(set(map(_outputs_print, models))) != 1 or reach.in_doubt(models, _outputs_print):
        return None
    C, D = (models[0].node.fields[role] for role in "CD")
    is_state = C.kind == "numbers" and C.shape == B.shape[:1] * 2 and np.array_equal(C.array(), np.eye(C.shape[0]))
    return None if is_state and is_zero(D) else (C, D)


def _outputs_print(use: Use) -> Hashable:
    return use.print_of("C"), use.print_of("D")


def has_other_outputs(models: list[Use], n: int) -> bool:
    """Whether a controller that is as wide as x may be meant for the outputs of one of these."""
    doubtful = reach.in_doubt(models, _outputs_print)
    for use in models:
        C, D = (use.node.fields[role] for role in "CD")
        is_rival = use in doubtful or C.shape == (n, n)
        if C.kind != "numbers" or (is_rival and not (np.array_equal(C.array(), np.eye(n)) and is_zero(D))):
            return True
    return False


def feedthrough(H: Node, uses: list[Use], used: Collection[Node]) -> Node | None:
    """The D that goes with an output matrix which the user has named."""
    partners = [use.node.fields["D"] for use in uses if use.is_model and use.print_of("C") == fingerprint(H)]
    name = H.name.rpartition(".")[2]
    if H.parent and name[:1] in ("C", "c") and (H.parent.variable.matlab_class or not partners):
        partners = [D] if (D := H.parent.fields.get({"C": "D", "c": "d"}[name[0]] + name[1:])) else []
    partners = [D for D in partners if D not in used and (D.kind == "unreadable" or D.shape[:1] == H.shape[:1])]
    if len(distinct := {None if is_zero(D) else fingerprint(D): D for D in partners}) > 1:
        options = " or ".join(f"--matrix J={D.label}" for D in list(distinct.values())[:MOST_LISTED])
        raise InputError(f"the models that have the outputs {H.label} differ in their feedthrough; give {options}")
    return next((D for key, D in distinct.items() if key is not None), None)


def period(own: list[Use]) -> float | None:
    """Of a discrete plant, where its models state one."""
    stating = [use for use in own if use.purpose is not Purpose.OTHER and "Ts" in use.node.fields]
    use = _agreed([use for use in stating if stated_period(use.node)], lambda use: use.print_of("Ts"), "period")
    return stated_period(use.node) if use else None


def stated_period(model: Node) -> float | None:
    Ts = model.fields["Ts"]
    return seconds if Ts.kind == "numbers" and Ts.array().size == 1 and (seconds := Ts.array().item()) > 0 else None


def delayed_model(file: File, models: list[Use], is_named: bool) -> Node | None:
    """The model that gives the plant its delay."""
    use = _agreed(models, lambda use: tuple(map(use.print_of, DELAYS)), "delay")
    if use and use.node.fields.keys() & DELAYS:
        return use.node
    if file.script and not is_named and (mention := file.script.mention(DELAY_CODE)):
        raise InputError(
            f"it has {mention}, which may give the plant a delay that cannot be read. If the plant has none, or you "
            "give it with --latency, name the plant with --matrix A=NAME"
        )
    for node in [] if is_named or file.ours else file.root.leaves():
        if has_internal_delays(node.variable):
            raise InputError(f"{node.refusal()}\nIf it is not the plant, name that with --matrix A=NAME")
    return None


def delay(model: Node, read: Callable[[Node], Any] = Node.array) -> Any:
    """In the model's own unit, which is a sample in discrete time. It is an expression where a parameter reaches it."""
    lengths = []
    for node in (model.fields[name] for name in DELAYS if name in model.fields):
        first, *others = read(node).ravel().tolist() or [0.0]
        if any(str(other) != str(first) for other in others):
            raise InputError(f"{node.label} differs between the channels, and a loop has one latency for all of them")
        if not isinstance(first, Expression) and first < 0:
            raise InputError(f"{node.label} is negative")
        lengths.append(first)
    if any(isinstance(length, Expression) for length in lengths):
        return sum(lengths)
    return float(sum(map(decimal, lengths)))


def delay_in_time(model: Node, read: Callable[[Node], Any] = Node.array) -> Any:
    length = delay(model, read)
    if is_zero(model.fields["Ts"]) or length == 0:
        return length
    if (seconds := stated_period(model)) is None or isinstance(length, Expression):
        raise InputError(
            f"{model.label} has a delay in samples that varies, or no period; take it out, and give --delay"
        )
    return float(decimal(length) * decimal(seconds))
