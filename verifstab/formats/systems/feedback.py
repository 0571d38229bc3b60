"""The feedback of the loop that a script closes."""

from typing import Any, NamedTuple

from verifstab.errors import InputError
from verifstab.formats.io.refusals import shown
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts import loops
from verifstab.formats.matlab.scripts.control import Purpose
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


def closed_loop(uses: list[Use], where: str) -> Loop | None:
    """The one loop among these, if there is any."""
    found: dict[Any, tuple[Use, Loop]] = {}
    for use in uses:
        if use.purpose is Purpose.LOOP and use.call and (part := use.call.feedback):
            node, is_gain, negative = use.node.fields["controller"], not use.is_model, use.call.negative
            law = f"u = {'-' if negative else '+'}{'Kx' if is_gain else 'Cy'}"
            name = f" ({shown(written)})" if (written := loops.written(part)) else ""
            note = f"The {'gain' if is_gain else 'controller'}{name} is that of {use.words}, with {law}."
            found[fingerprint(node), is_gain, negative] = use, Loop(node, is_gain, negative, note)
    if len(found) > 1:
        options = [
            f"{'--matrix K=' if loop.is_gain else f'--controller {where}:'}{loop.node.label} "
            f"--{'negative' if loop.negative else 'positive'}-feedback  for {use.words}"
            for use, loop in list(found.values())[:MOST_LISTED]
        ]
        raise InputError("\n  ".join(["it closes several loops around the plant. Choose one:", *options]))
    return next((loop for _, loop in found.values()), None)
