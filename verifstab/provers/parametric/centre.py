"""The coordinates in which the loop at the centre of a cell has the identity for a solution, and for its slack."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg

from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.balancing import whitening
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.model.dynamics import Dynamics
from verifstab.model.ranges import Range
from verifstab.provers.parametric.bernstein import rounded_frame
from verifstab.provers.parametric.clock import Flow, graded_slack
from verifstab.provers.proof import PastLimit

_RESOLUTION = 1e-13  # how far below its largest eigenvalue a form in doubles can be trusted
_LEAST_MOVE = 1e-10  # of the state in one period; less is round-off
_SHORT = 0.7  # a period times the second moments' fastest rate; below this, a parabola in the clock is worth a try
# Otherwise, for an ordinary and for a fine clock: its degree, and the error that interpolation may have, in units of
# the slack. The solver chooses its own P, which needs fewer pieces than interpolation does.
_CLOCKS = ((4, 4.0), (5, 0.1))


@dataclass(frozen=True, eq=False)
class Centre:
    """P is sought as a form in SEw. Inequalities are posed for w = `flow` v between samples, and `jump` v at one."""

    S: Array
    flow: Array
    jump: Array
    ends: list[Fraction]  # of the clock's pieces; none where the loop is not sampled
    degree: int  # in the clock

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        period: Range | None,
        rate: float,
        fineness: int,
        burden: Array | None = None,
        scale: Array | None = None,
    ) -> "Centre":
        """The solution is for a graded slack, found in the coordinates of one for an even slack.

        The slack between samples also covers the square of `burden` times w. The even slack is for `scale` times Ew,
        which by default balances the loop.
        """
        h = period.high if period else None
        S, identity = dynamics.balancing(h) if scale is None else scale, np.eye(dynamics.order)
        for graded in (False, True):
            loop = dynamics.explicit(S)
            slack, at_sample = _graded_slacks(loop, h) if graded else (identity / (h or 1), identity)
            if graded and burden is not None:
                own = burden @ np.linalg.inv(S @ dynamics.E)
                slack = slack + own.T @ own
            if period:
                P: Array | None = Flow(loop, rate, slack).periodic(period.high, at_sample)
            else:
                alpha = loop.domain.discount_of(-rate)
                P = ClosedLoop(loop.F, loop.noise, loop.domain, alpha).solve(slack * loop.domain.damping(alpha))
            if P is None or not np.isfinite(P).all():
                raise np.linalg.LinAlgError
            back, S = np.linalg.inv(S), rounded_frame(_root(P) @ S)
        flow = np.linalg.solve(dynamics.E, back @ np.linalg.inv(_root(slack)))
        jump = np.linalg.solve(dynamics.before, back @ np.linalg.inv(_root(at_sample)))
        return cls(S, flow, jump, *_clock(dynamics.explicit(S), period, rate, fineness))


def _graded_slacks(loop: Dynamics, period: float | None) -> tuple[Array, Array]:
    """The slack between samples and at one, each in proportion to how much the loop moves in that direction.

    Over a short period the plant hardly moves, and the held inputs are replaced. A slack that treated them alike would
    give the inputs so little of P that no other plant or period could share it.
    """
    identity = np.eye(loop.order)
    if period is None:
        return graded_slack(loop, None), identity
    _, moves, axes = np.linalg.svd(identity - scipy.linalg.expm(loop.F * period) @ loop.after)
    at_sample = symmetric_part(axes.T * np.clip(moves, _LEAST_MOVE, 1) @ axes)
    _, speeds, axes = np.linalg.svd(loop.F)
    return at_sample / period + symmetric_part(axes.T * np.maximum(speeds - 1 / period, 0) @ axes), at_sample


def _root(form: Array) -> Array:
    """R with R'R = |form|."""
    R = whitening(form, _RESOLUTION)
    inverse = np.linalg.inv(R)
    return R * np.sqrt(np.abs(np.linalg.eigvalsh(inverse.T @ form @ inverse)).max())


def _clock(loop: Dynamics, period: Range | None, rate: float, fineness: int) -> tuple[list[Fraction], int]:
    """The ends of the pieces, and their degree."""
    if period is None:
        return [], 0
    identity = np.eye(loop.order)
    flow = Flow(loop, rate, identity / period.high)
    if fineness == 0 and period.high * np.abs(np.linalg.eigvals(flow.operator)).max() < _SHORT:
        return sorted({Fraction(period.low), Fraction(period.high)}), 2
    degree, error = _CLOCKS[fineness > 1]
    if pieces := flow.pieces(identity, period, error / period.high * identity, degree):
        return pieces[0], degree
    raise PastLimit("the loop changes too fast within one period for the pieces that a proof may have")
