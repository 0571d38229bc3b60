"""Witnesses for one plant with fixed timing, built from the exact flow of its second moments, with no SDP.

Each mode has a P that depends on the clock. The loop is stable if P > 0 after a sample, V decreases along the flow,
and its mean does not rise at a jump (the clock-dependent conditions of C. Briat). The P that meets these with
equality, for a given slack, is a matrix exponential. It is interpolated by polynomials, on pieces that are as long as
that slack allows, so that a stiff loop gets short pieces only where its fast modes are alive.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from verifstab import budget, sizes
from verifstab.arrays import Array, symmetric_part
from verifstab.checker import Interval
from verifstab.linalg.balancing import unit_diagonal_scale, whitening
from verifstab.linalg.moments import MomentFlow
from verifstab.linalg.packed import pack, unpack
from verifstab.linalg.rationals import integers
from verifstab.model.dynamics import Dynamics
from verifstab.model.modes import Modes
from verifstab.model.ranges import Range
from verifstab.model.rounds import Round
from verifstab.provers.parametric import bernstein
from verifstab.provers.proof import search, written

DEGREE = 8
_LOWER_DEGREES = (2, 4)  # which give a shorter witness, where one piece of them covers a mode
_MOST_PIECES, _MOST_ENTRIES = 800, 200_000  # of a mode, which then takes a few megabytes and seconds to check
_ALWAYS_PIECES = 8  # are allowed however large the loop is
_FINEST = 44  # halvings of a period; doubles resolve no shorter piece
_FRAMES = 2
_FRAME_RESOLUTION = 1e-12  # how far below its largest eigenvalue a P in doubles can be trusted
_SHARE_OF_SLACK = 0.8  # that interpolation may use up; the rest is for round-off
_SHARE_FOR_GRID = 0.02  # of the slack, that rounding to whole numbers may use up

Pieces = tuple[list[Fraction], Array]  # their ends, and the Bernstein coefficients, which neighbours share


class Flow(MomentFlow):
    """dP/ds = L(P) + rate P + forcing, for a loop whose E is the identity, and polynomials that follow it."""

    def __init__(self, loop: Dynamics, rate: float, forcing: Array) -> None:
        super().__init__(loop.F, loop.noise, rate, forcing)
        self.loop = loop

    def values(self, start: Array, length: float, degree: int) -> Array:
        """Packed, at the nodes of a polynomial on a piece."""
        values = [unpack(start)]
        for _ in range(degree):
            values.append(self.after(values[-1], length / degree))
        return pack(np.array(values))

    def periodic(self, period: float, slack: Array) -> Array:
        """The P(0) with J'P(period)J + slack = P(0). It is definite only if the loop is stable."""
        return Round.sampled(self.loop, period).periodic(self, slack)[0]

    def pieces(
        self, start: Array, period: Range | Interval, slack: Array, degree: int = DEGREE, fewest: int = 1
    ) -> Pieces | None:
        """Polynomials from P(0) = start that meet the equation to within the form `slack`, and break at each period."""
        ends, coefficients = [Fraction(0)], [pack(start)]
        most = min(_MOST_PIECES, max(_MOST_ENTRIES // (degree * start.size), _ALWAYS_PIECES))
        for stop in sorted({Fraction(period.low), Fraction(period.high)} - {0}):
            span, level, done = stop - ends[-1], 0, Fraction(0)
            while done < 1:
                budget.check()
                share = min(Fraction(1, fewest * 2**level), 1 - done)
                if (change := self.change(coefficients[-1], float(span * share), degree, slack)) is not None:
                    ends.append(ends[-1] + span * share)
                    coefficients += list(coefficients[-1] + change[1:])
                    done, level = done + share, max(level - 1, 0)
                else:
                    level += 1
                if level > _FINEST or len(ends) > most:
                    return None
        return ends[1:], unpack(np.array(coefficients))

    def change(self, start: Array, length: float, degree: int, slack: Array) -> Array | None:
        """One piece's packed coefficients less `start`, if they meet the equation to within `slack`.

        Differences keep their digits on a piece that is short beside the slow modes. Degree 1 follows the tangent,
        so it serves even where doubles cannot tell the two ends of the piece apart.
        """
        if degree == 1:
            change = np.array([0 * start, length * pack(self.slope(unpack(start)))])
        else:
            change = np.tensordot(bernstein.interpolation(degree), self.values(start, length, degree) - start, 1)
            change[0] = 0
        error = (
            self.slope(unpack(start + change)) - unpack(np.tensordot(bernstein.derivative(degree), change, 1)) / length
        )
        unit = np.linalg.inv(np.linalg.cholesky(slack))
        is_near = np.isfinite(error).all() and np.abs(np.linalg.eigvalsh(unit @ error @ unit.T)).max() < _SHARE_OF_SLACK
        return change if is_near else None


def graded_slack(loop: Dynamics, period: float | None) -> Array:
    """A form whose size in each direction is the loop's speed there, so that slow modes count like fast ones."""
    _, speeds, axes = np.linalg.svd(loop.domain.factors(loop.F, 0.0)[0])
    speeds = np.hypot(speeds, 1 / period) if period else np.maximum(speeds, _FRAME_RESOLUTION * speeds[0])
    return symmetric_part(axes.T * speeds @ axes)


class Frame(NamedTuple):
    """Coordinates z = SEw, a flow in them whose forcing is a slack, and its periodic V for a slack of I at a jump."""

    S: Array
    round: Round
    flow: Flow
    V: Array


def frames(stated: Round, rate: float) -> Iterator[Frame]:
    """The first is balanced, and each later one makes the last V the identity.

    An even slack gives the shorter witness, but only a graded one covers the round-off in a very stiff loop.
    """
    identity, duration = np.eye(stated.order), stated.duration
    for graded in (False, True)[: 1 + stated.loop.F.any()]:
        S = stated.balancing()
        for _ in range(_FRAMES):
            own = stated.in_frame(S)
            flow = Flow(own.loop, rate, graded_slack(own.loop, duration) if graded else identity / duration)
            if not np.isfinite(V := own.periodic(flow, identity)).all():
                return
            yield Frame(S, own, flow, V)
            if flow.noise and stated.order > sizes.SAMPLED_NOISE_UP_TO:  # the buffer must stay apart from what moves
                S = S / unit_diagonal_scale(V[0])[:, None]
            else:
                S = bernstein.rounded_frame(whitening(V.mean(axis=0), _FRAME_RESOLUTION) @ S)


@search
def witnesses(
    modes: Modes, stated: Round, rate: float, refutes: bool, period: Range | None = None
) -> Iterator[dict[str, Any]]:
    """The fields of a certificate that the loop decays at `rate`, or, if this `refutes`, that it grows at that rate.

    A witness with one mode may be asked to cover a whole range as `period`, which the slack often allows.
    """
    exponent = -2 * modes.deployment.system.domain.discount_of(rate if refutes else -rate)
    for frame in frames(stated, exponent):
        if (np.linalg.eigvalsh(frame.V).min() < 0) == refutes and (
            fields := written_from(modes, frame, refutes, period)
        ):
            yield fields | {"rate": rate or 0}


class _Curve(NamedTuple):
    """A stage's forms, from its end backwards. The coefficients are the sum of `parts`, which is taken exactly."""

    ends: list[Fraction] | None  # None where the clock does not run
    parts: list[Array]


def written_from(modes: Modes, frame: Frame, refutes: bool, period: Range | None = None) -> dict[str, Any] | None:
    """The witness V, or -V and a direction in which that is positive."""
    S, own, flow, V = frame
    at_ends, least_slack = at_every_end(own, flow, V)
    direction = {}
    if refutes:
        start = modes.start // own.channels
        first = flow.after(at_ends[start], float(own.legs[start].length)) if modes.are_written else V
        values, vectors = np.linalg.eigh(first[0])
        if not values[0] < 0:
            return None
        direction["direction"] = direction_in(S, vectors[:, 0])
    curves = []
    for stage, leg in enumerate(own.legs):
        has_clock = leg.length and not modes.deployment.system.discrete
        if (curve := _curve(flow, at_ends[stage], leg.length if has_clock else Fraction(0), period)) is None:
            return None
        curves.append(curve)

    grid = _grid(frame, curves, least_slack) * (-1 if refutes else 1)
    whole_frame, leaves = np.array(integers(S), dtype=object), []
    axes = 0 if refutes else modes.deployment.family.axes  # of parameters that have a range, but are not used
    for stage, (ends, parts) in enumerate(curves):
        coefficients: Any = sum(np.frompyfunc(int, 1, 1)(np.rint(part / grid)) for part in parts)
        if ends and modes.are_written and (clock := modes.modes[stage * own.channels].clock):  # its clock runs forwards
            coefficients, ends = coefficients[::-1], [clock.high - end for end in [*ends[-2::-1], Fraction(0)]]
        coefficients = np.expand_dims(coefficients, tuple(range(2, 2 + axes)))
        for channel in range(own.channels):
            budget.check()
            leaves.append(bernstein.cell(coefficients[:, channel], whole_frame, ends, Fraction(1)))
    return {"witness": {"modes": leaves} if modes.are_written else leaves[0]} | direction


def at_every_end(own: Round, flow: Flow, V: Array) -> tuple[dict[int, Array], float]:
    """The forms at the end of every stage, for a slack of I at a jump, and the least slack that any jump is left."""
    identity = np.eye(own.order)
    at_ends = own.at_ends(flow, V, identity)
    # A stage off the path is reached by a jump that the path does not take, and whose slack must cover the stage's own.
    least = 0.1 / (1 + max(np.linalg.norm(branch.after, 2) for leg in own.legs for branch in leg.branches) ** 2)
    for stage, leg in enumerate(own.legs):
        if stage not in own.path:
            following = flow.after(at_ends[leg.next_stage], float(own.legs[leg.next_stage].length))
            at_ends[stage] = leg.pulled_back(following) + least * identity
    return at_ends, least


def _curve(flow: Flow, V: Array, length: Fraction, period: Range | None) -> _Curve | None:
    if not length:
        return _Curve(None, [unpack(pack(V))[None]])
    if not (period and period.varies):
        for degree in (1, *_LOWER_DEGREES):
            if (change := flow.change(pack(V), float(length), degree, flow.forcing)) is not None:
                return _Curve([length], [unpack(pack(V))[None], unpack(change)])
        period = None
    pieces = flow.pieces(V, period or Interval(length, length), flow.forcing)
    return pieces and _Curve(pieces[0], [pieces[1]])


def _grid(frame: Frame, curves: list[_Curve], least_slack: float) -> float:
    """A power of two so small that the slack covers rounding every coefficient to a multiple of it."""
    flow = frame.flow
    shortest = min((float(min(np.diff([0, *ends]))) for ends, _ in curves if ends), default=math.inf)
    speed = 2 * np.linalg.norm(flow.F) + sum(np.linalg.norm(G) ** 2 for G in flow.noise) + abs(flow.rate)
    per_flow = np.linalg.eigvalsh(flow.forcing)[0] / (speed + 2 * DEGREE / shortest + 1 / frame.round.duration)
    return 2.0 ** math.floor(math.log2(_SHARE_FOR_GRID * min(per_flow, least_slack**2) / frame.round.order))


def constant(modes: Modes, P: list[list[Any]]) -> dict[str, Any]:
    """The witness that is P in every mode, at every clock."""
    form = {"P": [[[0], P]]}
    leaves = [
        {"pieces": [{"end": written(clock.high)} | form]} if clock and clock.low < clock.high else form
        for *_, clock in modes.modes
    ]
    return {"modes": leaves} if modes.are_written else leaves[0]


def direction_in(S: Array, z: Array) -> list[Any]:
    return [written(x) for x in integers(np.linalg.solve(S, z)[None])[0]]


def refutation_rates(modes: Modes, growth: float) -> list[float]:
    """Rates of growth to claim. One near the loop's own keeps P within doubles over a long period."""
    shares = (0.7, 0.98, 0.999) if 0 < growth < math.inf else ()
    return [float(f"{modes.deployment.system.domain.growth_of(share * growth / 2):.5g}") for share in shares] + [0.0]
