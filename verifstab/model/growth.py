"""How fast the mean square of one plant's loop grows, in floating point. It steers searches, and proves nothing."""

import math
from dataclasses import replace

from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.modes import Modes
from verifstab.model.rounds import Round


def growth(deployment: Deployment, member: Member) -> float:
    """The long-run slope of log E|w|^2, negative for a stable loop; NaN where doubles fail on that plant.

    The dynamics that a disk allows are left out.
    """
    deployment = replace(deployment, disk=None) if deployment.disk else deployment
    try:
        if not (deployment.timing.period or deployment.timing.loss):
            return Dynamics.of(deployment, member).growth()
        stated = Round.of(Modes.of(deployment, member), member)
        return stated.in_frame(stated.balancing()).growth()
    except (*BREAKDOWNS, ValueError):
        return math.nan
