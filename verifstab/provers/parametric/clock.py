"""Witnesses for one sampled loop, built from the exact flow of its second moments, with no SDP.

Let P depend on the time s that is left until the next sample. The loop is stable if P(0) > 0, L(P) - dP/ds < 0 on
the way, and J'P(h)J < P(0) at the sample (the clock-dependent conditions of C. Briat). The P that meets these with
equality, for a given slack, is a matrix exponential. It is interpolated by polynomials, on pieces that are as long as
that slack allows, so that a stiff loop gets short pieces only where its fast modes are alive.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.balancing import whitening
from verifstab.linalg.packed import pack, symmetric_kron, unpack
from verifstab.linalg.rationals import integers
from verifstab.model.dynamics import Dynamics
from verifstab.model.ranges import Range
from verifstab.provers.parametric import bernstein
from verifstab.provers.proof import search, written

DEGREE = 8
_MOST_PIECES, _MOST_ENTRIES = 800, 200_000  # of a witness, which then takes a few megabytes and seconds to check
_FINEST = 44  # halvings of a period; doubles resolve no shorter piece
_FRAMES = 2
_FRAME_RESOLUTION = 1e-12  # how far below its largest eigenvalue a P in doubles can be trusted
_SHARE_OF_SLACK = 0.8  # that interpolation may use up; the rest is for round-off

Pieces = tuple[list[Fraction], Array]  # their ends, and the Bernstein coefficients, which neighbours share


class Flow:
    """dP/ds = L(P) + rate P + forcing, for a loop whose E is the identity."""

    def __init__(self, loop: Dynamics, rate: float, forcing: Array) -> None:
        self.loop, operator = loop, loop.operator()
        self.operator, self.forcing = operator + rate * np.eye(len(operator)), pack(forcing)
        self.transition = cache(self._transition)

    def _transition(self, time: float) -> tuple[Array, Array]:
        """P(s + time) is the first of these times P(s), plus the second."""
        size, norm = len(self.forcing), float(np.abs(self.forcing).max() * time) or 1.0
        generator = np.zeros((size + 1, size + 1))
        generator[:size] = np.column_stack([self.operator, self.forcing / norm]) * time
        step = scipy.linalg.expm(generator)
        return step[:size, :size], step[:size, size] * norm

    def after(self, P: Array, time: float) -> Array:
        step, gained = self.transition(time)
        return unpack(step @ pack(P) + gained)

    def values(self, start: Array, length: float, degree: int) -> Array:
        """Packed, at the nodes of a polynomial on a piece."""
        (step, gained), values = self.transition(length / degree), [start]
        for _ in range(degree):
            values.append(step @ values[-1] + gained)
        return np.array(values)

    def periodic(self, period: float, slack: Array) -> Array:
        """The P(0) with J'P(period)J + slack = P(0). It is definite only if the loop is stable."""
        jump, (step, gained) = symmetric_kron(self.loop.after.T), self.transition(period)
        return unpack(np.linalg.solve(np.eye(len(step)) - jump @ step, jump @ gained + pack(slack)).astype(float))

    def pieces(self, start: Array, period: Range, slack: Array, degree: int = DEGREE, fewest: int = 1) -> Pieces | None:
        """Polynomials from P(0) = start that meet the equation to within the form `slack`, and break at each period."""
        ends, coefficients, fit = [Fraction(0)], [pack(start)], bernstein.interpolation(degree)
        unit = np.linalg.inv(np.linalg.cholesky(slack))
        most = min(_MOST_PIECES, _MOST_ENTRIES // (degree * start.size))
        for stop in sorted({Fraction(period.low), Fraction(period.high)}):
            span, level, done = stop - ends[-1], 0, Fraction(0)
            while done < 1:
                budget.check()
                share = min(Fraction(1, fewest * 2**level), 1 - done)
                values = self.values(coefficients[-1], length := float(span * share), degree)
                # Differences from the first value keep their digits on a piece that is short beside the slow modes.
                change = fit @ (values - values[0])
                change[0] = 0
                own = values[0] + change
                error = unpack(own @ self.operator.T + self.forcing - bernstein.derivative(degree) @ change / length)
                if (
                    np.isfinite(error).all()
                    and np.abs(np.linalg.eigvalsh(unit @ error @ unit.T)).max() < _SHARE_OF_SLACK
                ):
                    ends.append(ends[-1] + span * share)
                    coefficients += list(own[1:])
                    done, level = done + share, max(level - 1, 0)
                else:
                    level += 1
                if level > _FINEST or len(ends) > most:
                    return None
        return ends[1:], unpack(np.array(coefficients))


def graded_slack(loop: Dynamics, period: float | None) -> Array:
    """A form whose size in each direction is the loop's speed there, so that slow modes count like fast ones."""
    _, speeds, axes = np.linalg.svd(loop.domain.factors(loop.F, 0.0)[0])
    speeds = np.hypot(speeds, 1 / period) if period else np.maximum(speeds, _FRAME_RESOLUTION * speeds[0])
    return symmetric_part(axes.T * speeds @ axes)


def frames(dynamics: Dynamics, period: float, rate: float) -> Iterator[tuple[Array, Flow, Array]]:
    """Coordinates S, a flow in them whose forcing is a slack, and its periodic P(0) for a slack of I at the sample.

    The first are balanced, and each later one makes the last P the identity. An even slack gives the shorter witness,
    but only a graded one covers the round-off in a very stiff loop.
    """
    identity = np.eye(dynamics.order)
    for graded in (False, True):
        S = dynamics.balancing(period)
        for _ in range(_FRAMES):
            loop = dynamics.explicit(S)
            flow = Flow(loop, rate, graded_slack(loop, period) if graded else identity / period)
            if not np.isfinite(start := flow.periodic(period, identity)).all():
                return
            yield S, flow, start
            S = bernstein.rounded_frame(whitening(start, _FRAME_RESOLUTION) @ S)


@search
def witnesses(dynamics: Dynamics, period: Range, rate: float, axes: int = 0) -> Iterator[dict[str, Any]]:
    """The fields of a certificate that the loop decays at least at `rate`, or, if that is negative, grows at -rate.

    The witness has `axes` parameters, on which it does not depend.
    """
    for S, flow, start in frames(dynamics, period.high, rate):
        values, vectors = np.linalg.eigh(start)
        if (pieces := flow.pieces(start, period, unpack(flow.forcing))) is None:
            continue
        ends, coefficients = pieces
        if values[0] > 0:
            yield {"witness": bernstein.cell(np.expand_dims(coefficients, tuple(range(1, 1 + axes))), S, ends)}
        else:
            direction = direction_in(S, vectors[:, 0])
            yield {"witness": bernstein.cell(-coefficients, S, ends), "direction": direction}


def direction_in(S: Array, z: Array) -> list[Any]:
    return [written(x) for x in integers(np.linalg.solve(S, z)[None])[0]]


def refutation_rates(growth: float) -> list[float]:
    """Rates of growth to claim. One near the loop's own keeps P within doubles over a long period."""
    return [float(f"{share * growth:.4g}") for share in (0.7, 0.98)] + [0.0] if 0 < growth < math.inf else [0.0]
