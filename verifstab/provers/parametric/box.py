"""What is to be proved on one cell, how richly, and in which coordinates."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

from verifstab.model.dead_time import Legendre, approximated
from verifstab.model.dynamics import Dynamics
from verifstab.model.ranges import Range
from verifstab.provers.parametric import pieces
from verifstab.provers.parametric.centre import Centre
from verifstab.provers.parametric.loops import LATENCY, CellLoops
from verifstab.provers.parametric.pieces import Pieces


@dataclass(frozen=True, eq=False)
class Goal:
    """`stable` at a rate, `unstable`, `cost-upper` for a stage cost and a Sigma0, or `rms` for a noise W."""

    claim: str = "stable"
    rate: float = 0.0
    forcing: Any = None
    sigma0: Any = None


class Shape(NamedTuple):
    """How rich a witness is."""

    degrees: tuple[int, ...]  # of P, in each axis
    fineness: int = 0  # of the clock's pieces
    order: int = 0  # of the Legendre expansion of a dead time


class Setting:
    """A cell's loops and a goal, with the coordinates and each mode's pieces for a witness of one shape.

    The coordinates come from `typical`, a plain loop that is like the one at the cell's centre.
    """

    def __init__(self, cell: CellLoops, goal: Goal, shape: Shape) -> None:
        self.cell, self.goal, self.shape, self.deployment = cell, goal, shape, cell.deployment
        self.N, self.legendre = cell.deployment.order, Legendre(shape.order, cell.deployment.system.m)
        self.middle = cell.at(cell.middle)
        self.typical = self._typical()
        timing = self.deployment.timing
        period = Range(*[timing.period.high] * 3) if timing.period and timing.has_modes else timing.period
        self.centre = centre = Centre.of(self.typical, period, goal.rate, shape.fineness)
        if timing.has_modes:
            self.pieces = pieces.of_modes(cell.loops.modes, centre.ends, centre.degree, 4**shape.fineness)
        else:
            self.pieces = [Pieces((Fraction(0), *centre.ends), centre.degree)]

    def _typical(self) -> Dynamics:
        """With no loss and no disk, a latency of whole samples, and the Padé approximant for a dead time."""
        loop, timing, m = self.middle, self.deployment.timing, self.legendre.m
        loop = loop.without_free(keeping=m * bool(timing.dead_time))
        if timing.period and timing.latency:
            after, late = loop.after.copy(), int(timing.latency.nominal / timing.period.high)
            after[-m:] = after[self.N - m * (1 + timing.in_flight - late) :][:m]
            loop = replace(loop, after=after)
        if timing.dead_time:
            loop = approximated(loop, self.dead_time, self.shape.order)
        return loop.adjoint() if self.goal.claim == "rms" else loop

    @property
    def dead_time(self) -> float:
        """At the cell's centre."""
        return float(self.cell.quantity(LATENCY).at(self.cell.middle))

    @property
    def size(self) -> int:
        """The number of rows of P."""
        return self.N + self.legendre.size
