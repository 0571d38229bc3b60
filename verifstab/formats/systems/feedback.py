"""The feedback of the loop that a script closes."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts import loops
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.matlab.scripts.script import Script, as_variable
from verifstab.formats.matlab.scripts.values import Part
from verifstab.formats.systems import reach
from verifstab.formats.systems.plants import MOST_LISTED
from verifstab.formats.systems.uses import Use, fingerprint


class Loop(NamedTuple):
    node: Node  # its controller or its gain, as the script has it
    is_gain: bool  # on the state, as in A - B*K
    negative: bool
    note: str


class Feedback(NamedTuple):
    """What `certify` is given for a `Loop`."""

    gain: Any
    controller: Any
    negative: bool
    note: str


def closed_loop(uses: list[Use], root: Node) -> Loop | None:
    """The one loop among these, if there is any."""
    found: dict[Any, tuple[Use, Loop]] = {}
    laws: dict[Use, Any] = {}
    for use in uses:
        if use.purpose is Purpose.LOOP and use.call and (part := use.call.feedback):
            node, is_gain, negative = use.node.fields["controller"], not use.is_model, use.call.negative
            law = f"u = {'-' if negative else '+'}{'Kx' if is_gain else 'Cy'}"
            name = f" ({shown(written)})" if (written := loops.written(part)) else ""
            note = f"The {'gain' if is_gain else 'controller'}{name} is that of {use.words}, with {law}."
            laws[use] = fingerprint(node), is_gain, negative
            found[laws[use]] = use, Loop(node, is_gain, negative, note)
    choices = [(loop.node.label, loop, f"for {use.words}") for use, loop in found.values()]
    fault = "it closes several loops around the plant"
    if len(found) == 1:
        ((use, loop),) = found.values()
        if reach.in_doubt(laws, laws.get):
            raise reach.refusal(use, "its loop", _option(loop, loop.node.label, root))
        if use.call and (changed := _changed_factor(use.call.factors, root)):
            fault = f"it changes {changed} after the loop is closed with it"
            is_whole = [factor.name for factor in use.call.factors] == [changed]
            choices += [(changed if is_whole else "NAME", loop, "as the script leaves it")]
    if len(choices) > 1:
        options = [f"{_option(loop, label, root)}  {words}" for label, loop, words in choices[:MOST_LISTED]]
        raise InputError("\n  ".join([f"{fault}. Choose one:", *options]))
    return next((loop for _, loop in found.values()), None)


def _option(loop: Loop, label: str, root: Node) -> str:
    source = "--matrix K=" if loop.is_gain else f"--controller {root.where}:"
    return f"{source}{label} --{'negative' if loop.negative else 'positive'}-feedback"


def _changed_factor(factors: Iterable[Part], root: Node) -> str | None:
    """A variable that the feedback was written with, and that ends with another value."""
    for name, value in factors:
        if name is None and (inner := _changed_factor(getattr(value, "parts", ()), root)):
            return inner
        final = root.find(name) if name else None
        if final and final.name == name and fingerprint(final) != fingerprint(Node(as_variable(value), root.where)):
            return name
    return None


def check_whole_loop(loop: Loop, script: Script | None, others: list[Use]) -> None:
    """Refuse to take A - B*K for the script's loop where it has more. `others` are the uses of other plants."""
    closed = (f"another plant in {use.words}" for use in others if use.purpose is Purpose.LOOP)
    if more := (script and script.wider_loop) or next(closed, None):
        raise InputError(
            f"it has {more}, so A - B*K may not be the loop that is meant. For feedback from the state of this plant, "
            f"give --matrix K={loop.node.label} --{'negative' if loop.negative else 'positive'}-feedback. An observer "
            "or an integrator belongs with the gain in one model, for --controller; --matrix A=NAME chooses a plant"
        )
