"""How fast the mean square of one plant's loop grows, in floating point. It steers searches, and proves nothing."""

import math
from dataclasses import replace

from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.dead_time import approximated, order_for, with_moments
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
    timing = deployment.timing
    try:
        if not (timing.period or timing.loss):
            loop = Dynamics.of(deployment, member)
            return (_behind(loop, member.latency or 0.0) if timing.latency else loop).growth()
        stated = Round.of(modes := Modes.of(deployment, member), member)
        if timing.added_latency:
            loop = _behind(modes.dynamics(member)[0], member.added_latency or 0.0)
            legs = (leg.mapped(lambda M, _: with_moments(M, loop.order - len(M))) for leg in stated.legs)
            stated = replace(stated, loop=loop, legs=tuple(legs))
        return stated.in_frame(stated.balancing()).growth()
    except (*BREAKDOWNS, ValueError):
        return math.nan


def _behind(loop: Dynamics, dead_time: float) -> Dynamics:
    return approximated(loop, dead_time, order_for(loop, dead_time))
