"""What is to be proved on one cell, how richly, and in which coordinates."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from verifstab.arrays import Array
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
        self.typical = self._typical(shape.order)
        timing = self.deployment.timing
        period = Range(*[timing.period.high] * 3) if timing.period and timing.has_modes else timing.period
        self.centre = centre = Centre.of(self.typical, period, goal.rate, shape.fineness, scale=self._scale())
        if timing.dead_time:
            self.centre = Centre.of(self.typical, period, goal.rate, shape.fineness, self._burden(), self._scale())
        if timing.added_latency:  # P need not follow the fast poles of a long approximant, which would take many pieces
            centre = Centre.of(self._typical(1), period, goal.rate, min(shape.fineness, 1))
        if timing.has_modes:
            self.pieces = pieces.of_modes(cell.loops.modes, centre.ends, centre.degree, 4**shape.fineness)
        else:
            self.pieces = [Pieces((Fraction(0), *centre.ends), centre.degree)]

    def _typical(self, order: int) -> Dynamics:
        """With no loss and no disk, the mean held input for a latency, and the Padé approximant for a dead time."""
        loop, timing, m = self.middle, self.deployment.timing, self.legendre.m
        loop = loop.without_free(keeping=m * bool(timing.dead_time))
        if timing.period and timing.latency:
            held = self._mean_held(loop, timing.latency, timing.period)
            loop = replace(loop, after=np.vstack([loop.after[:-m], held]))
        if timing.dead_time:  # near the edge, a solution with the noise in it would make poor coordinates
            loop = approximated(replace(loop, noise=[]), self.dead_time, order)
        return loop.adjoint() if self.goal.claim == "rms" else loop

    def _scale(self) -> Array:
        """That which balances the typical loop, with the commands in flight in the unit of the held input."""
        timing, N, m = self.deployment.timing, self.N, self.legendre.m
        scale = np.diag(self.typical.balancing(timing.period.high if timing.period else None)).copy()
        if count := timing.in_flight:
            scale[N - m * (count + 1) : N - m] = np.tile(scale[N - m : N], count)
        return np.diag(scale)

    def _mean_held(self, loop: Dynamics, latency: Range, period: Range) -> Array:
        """The held input's mean over the next period and over the latency's range, as a map of w before a sample.

        Each command in the queue then has some effect, as in the true loop, and so gets its share of P.
        """
        m, count = self.legendre.m, self.deployment.timing.in_flight
        queue = slice(self.N - m * (count + 1), self.N - m)
        commands = np.vstack([loop.after[queue][:m], loop.before[queue]]).reshape(count + 1, m, -1)  # newest first
        ages = np.linspace(latency.low, latency.high, 2 * count + 1) / period.high
        shares = np.maximum(1 - np.abs(ages[:, None] - np.arange(count + 1)), 0).mean(axis=0)
        return np.asarray(np.tensordot(shares, commands, 1))

    def is_like(self, other: "Setting") -> bool:
        """Whether the two pose one LMI. A finer clock often has the same pieces."""
        return self.pieces == other.pieces and self.shape._replace(fineness=0) == other.shape._replace(fineness=0)

    @property
    def dead_time(self) -> float:
        """At the cell's centre."""
        return float(self.cell.quantity(LATENCY).at(self.cell.middle))

    @property
    def size(self) -> int:
        """The number of rows of P."""
        return self.N + self.legendre.size

    def late(self) -> Array:
        """The input behind the dead time, as the Padé approximant's map of (w, xi)."""
        return self.legendre.late(self.middle.sent[:, : self.N + self.legendre.m])

    def _burden(self) -> Array:
        """The signal in the dead time, weighted as the witness will have to weigh it.

        A derivative makes that large in the fast modes, whose slack would otherwise be lost beside it.
        """
        m = self.legendre.m
        sent = self.middle.sent[:, : self.N + m] @ np.vstack([np.eye(self.N, self.size), self.late()])
        return np.asarray(sent / self.flow_units()[:m, None])

    def flow_units(self) -> Array:
        """Those of the free variables between samples."""
        loop, N, m, timing = self.middle, self.N, self.legendre.m, self.deployment.timing
        drive = loop.F
        if timing.dead_time:
            now, _, past = self.legendre.rates()
            drive = np.vstack([drive, (now @ loop.sent + past @ np.eye(m, drive.shape[1], N)) / self.dead_time])
        free = m * (bool(timing.dead_time) + bool(self.deployment.disk and not timing.period))
        return self._units(drive[:, N : N + free], self.centre.flow, loop.domain.discrete)

    def sample_units(self) -> Array:
        """Those of a disk's free variables at a sample."""
        drive = np.pad(self.middle.after[:, -self.legendre.m :], ((0, self.legendre.size), (0, 0)))
        return self._units(drive, self.centre.jump, is_step=True)

    def _units(self, drive: Array, state: Array, is_step: bool) -> Array:
        """Those in which free variables that `drive` (Ew, xi) change V about as much as the slack allows."""
        S = self.centre.S
        effect = np.vstack([(S @ self.typical.E @ state).T @ S @ drive, S @ drive * is_step])
        size = np.linalg.norm(effect, axis=0)
        return np.asarray(1 / np.where(size > 0, size, 1.0))
