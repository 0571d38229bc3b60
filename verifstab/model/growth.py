"""How fast the mean square of one plant's loop grows, in floating point. It steers searches, and proves nothing."""

import math

from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member


def growth(deployment: Deployment, member: Member) -> float:
    """The long-run slope of log E|w|^2, negative for a stable loop; NaN where doubles fail on that plant."""
    try:
        return Dynamics.of(deployment, member).growth(member.period)
    except (*BREAKDOWNS, ValueError):
        return math.nan
