"""The closed loop's response to a unit step d that is added to one command.

Each kind of timing becomes a recurrence w -> Mw, whose state ends with d. That is exact but for a dead time, in which
the command is taken to be linear over each of many short steps.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from verifstab.arrays import Array
from verifstab.reporting.responses.linear_loop import Block, LinearLoop

_POINTS = 600
_WITHIN_PERIOD = 5  # points
_LEAST_SLOTS, _MOST_SLOTS = 32, 160  # steps in a dead time; the second is for all the inputs together
_SLOTS_PER_RADIAN = 5
_MOST_OSCILLATIONS = 40  # that the points can resolve
_SETTLED = 0.02  # of the largest distance from the final value


class StepResponse(NamedTuple):
    times: Array
    command: Array  # negated, so that it is the step response of L/(1 + L)
    outputs: Array  # a column for each


@dataclass(frozen=True, eq=False)
class Recurrence:
    """One round takes `duration`. At each of `offsets` into it, `readouts` times w is the commands and the outputs."""

    M: Array
    duration: float
    offsets: Array
    readouts: Array
    inputs: int

    @cached_property
    def poles(self) -> Array:
        """As rates in continuous time."""
        roots = np.linalg.eigvals(self.M[: -self.inputs, : -self.inputs]).astype(complex)
        return np.asarray(np.log(roots[np.abs(roots) > 1e-6]) / self.duration)

    @property
    def is_stable(self) -> bool:
        return bool((self.poles.real * self.duration < -1e-13).all())

    def response(self, i: int, horizon: float) -> StepResponse:
        rounds = max(math.ceil(horizon / self.duration), 1)
        stride = math.ceil(rounds / _POINTS)
        leap, states = np.linalg.matrix_power(self.M, stride), [np.eye(len(self.M))[i - self.inputs]]
        for _ in range(math.ceil(rounds / stride)):
            states.append(leap @ states[-1])
        within = slice(None if stride == 1 else 1)
        times = (np.arange(len(states))[:, None] * (stride * self.duration) + self.offsets[within]).ravel()
        signals = (self.readouts[within] @ np.transpose(states)).transpose(2, 0, 1).reshape(len(times), -1)
        return StepResponse(times, -signals[:, i], signals[:, self.inputs :])

    def horizon(self, i: int) -> float:
        """Long enough to see the response settle, or grow."""
        if not self.poles.size:
            return 2 * len(self.M) * self.duration
        slowest = self.poles[self.poles.real.argmax()]
        longest = _MOST_OSCILLATIONS * 2 * math.pi / abs(slowest.imag) if slowest.imag else math.inf
        if not self.is_stable:
            moving = np.abs(self.poles)[np.abs(self.poles) * self.duration > 1e-7]
            growing = 4 / slowest.real if slowest.real * self.duration > 1e-7 else 20 / min(moving, default=1.0)
            return float(max(min(growing, longest), 5 * self.duration))
        horizon = 10 / -slowest.real + len(self.M) * self.duration
        times, command, outputs = self.response(i, horizon)
        signals = np.column_stack([command, outputs[:, np.abs(outputs).max(axis=0).argmax()]])
        away = np.abs(signals - signals[-1])
        unsettled = times[(away > _SETTLED * away.max(axis=0)).any(axis=1)].max(initial=horizon / _POINTS)
        return float(max(min(1.5 * unsettled, longest), 10 * self.duration))


def closed(loop: LinearLoop, but: int | None = None) -> Recurrence:
    """With every input closed, or all `but` one."""
    wires = np.diag([float(i != but) for i in range(loop.inputs)])
    if loop.period:
        return _in_steps(loop, wires, loop.period)
    return _behind_dead_time(loop, wires) if loop.latency else _continuous(loop, wires)


def _parts(*sizes: int) -> list[Array]:
    """The maps from a vector to its consecutive parts."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])


def _signals(loop: LinearLoop, command: Array, x: Array, u: Array) -> Array:
    H, J = loop.outputs
    return np.vstack([command, H @ x[: H.shape[1]] + J @ u])


def _applied(wires: Array, own: Array, through: Array, d: Array) -> Array:
    """The input u with no delay, where the command is `own` + `through` u."""
    return np.asarray(np.linalg.solve(np.eye(len(d)) - wires @ through, wires @ own + d), dtype=float)


def _continuous(loop: LinearLoop, wires: Array) -> Recurrence:
    series, m = loop.plant.then(loop.feedback), loop.inputs
    x, d = _parts(len(series.A), m)
    u = _applied(wires, series.C @ x, series.D, d)
    F = np.vstack([series.A @ x + series.B @ u, 0 * d])
    step = 0.002 / (np.abs(np.linalg.eigvals(F)).max() or 1.0)
    readout = _signals(loop, series.C @ x + series.D @ u, x, u)
    return Recurrence(scipy.linalg.expm(step * F), step, np.zeros(1), readout[None], m)


def _behind_dead_time(loop: LinearLoop, wires: Array) -> Recurrence:
    """Each slot holds the command at both ends of its step, since feedthrough makes it jump between them."""
    series, m = loop.plant.then(loop.feedback), loop.inputs
    n, fastest = len(series.A), np.abs(loop.poles.imag).max(initial=0)
    slots = max(math.ceil(_SLOTS_PER_RADIAN * fastest * loop.latency), min(_LEAST_SLOTS, _MOST_SLOTS // m))
    if slots * m > _MOST_SLOTS:
        raise FloatingPointError("the dead time spans too many oscillations")
    step = loop.latency / slots
    x, waiting, first, last, d = _parts(n, 2 * m * (slots - 1), m, m, m)
    ramped = Block(np.zeros((m, m)), np.eye(m) / step, np.eye(m), np.zeros((m, m))).then(series)
    flow, rise = ramped.held(step)
    after = (flow @ np.vstack([first, x]) + rise @ (last - first))[m:]
    ends = [(series.C @ state + series.D @ u, state, u) for state, u in ((x, first), (after, last))]
    M = np.vstack([after, *(wires @ command + d for command, _, _ in ends), waiting, d])
    return Recurrence(M, step, np.array([0, step]), np.array([_signals(loop, *end) for end in ends]), m)


def _in_steps(loop: LinearLoop, wires: Array, period: float) -> Recurrence:
    """A discrete or a sampled loop. The state has the commands that were sent, the latest first."""
    plant, feedback, m = loop.plant, loop.feedback, loop.inputs
    if loop.cycle and loop.latency >= min(loop.cycle):
        raise FloatingPointError("the number of commands in flight changes within the cycle")
    whole, early = divmod(loop.latency, period)
    lag = loop.delay + int(whole)
    x, z, *sent, d = _parts(len(plant.A), len(feedback.A), *[m] * (lag + 2))
    start, offsets, readouts = 0.0, [], []
    for length in loop.cycle or (period,):
        own, through = feedback.C @ z + feedback.D @ plant.C @ x, feedback.D @ plant.D
        acting = sent[lag - 1] if lag else _applied(wires, own, through, d)
        command, z = own + through @ acting, feedback.A @ z + feedback.B @ (plant.C @ x + plant.D @ acting)
        times = np.linspace(0, length, _WITHIN_PERIOD if loop.is_sampled else 2)
        if loop.is_sampled:
            states = [_flowed(plant, _flowed(plant, x, sent[lag], min(t, early)), acting, t - early) for t in times]
            x = states[-1]
        else:
            states, x = [x, x], plant.A @ x + plant.B @ acting
        offsets += list(start + times)
        readouts += [_signals(loop, command, state, acting) for state in states]
        start, sent = start + length, [wires @ command + d, *sent[:-1]]
    return Recurrence(np.vstack([x, z, *sent, d]), start, np.array(offsets), np.array(readouts), m)


def _flowed(plant: Block, x: Array, u: Array, time: float) -> Array:
    return np.hstack(plant.held(time)) @ np.vstack([x, u]) if time > 0 else x
