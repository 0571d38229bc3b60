"""Prove one plant unstable behind a dead time.

The LMI is that of a proof of stability, with no sign asked of V. Where V still falls all the time, a start at which it
is negative can never come to rest.
"""

from contextlib import suppress

from verifstab import progress, sizes
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.provers.parametric.box import Goal, Setting
from verifstab.provers.parametric.box_lmi import BoxLmi
from verifstab.provers.parametric.loops import CellLoops, Loops
from verifstab.provers.parametric.shapes import shapes
from verifstab.provers.proof import PastLimit, Proof, certified


def refute_with_dead_time(loop: Deployment, member: Member) -> Proof | None:
    """None too where the member has a cycle of periods, or its dead time is zero."""
    dead_time = member.added_latency if loop.timing.period else member.latency
    if member.cycle or not dead_time or loop.order > sizes.FAMILY_UP_TO:
        return None
    progress.stage("refuting a plant behind its dead time")
    goal = Goal("unstable")
    statement = loop.statement() | {"plant": member.to_dict(), "rate": 0}
    with suppress(PastLimit, *BREAKDOWNS):
        cell = CellLoops(Loops(loop, member), {})
        for shape in shapes(cell, goal):
            lmi = BoxLmi(Setting(cell, goal, shape))
            if lmi.entries() > sizes.BOX_LMI_CLARABEL_UP_TO:
                break
            for leaf, fields, solver in lmi.proposals():
                if proof := certified("unstable", statement | fields | {"witness": leaf}, "lmi", solver):
                    return proof
    return None
