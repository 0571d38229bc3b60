"""A loop's frequency response on a grid that resolves it, and the margins that can be read from it."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.reporting.responses.linear_loop import LinearLoop

_POINTS, _MOST_POINTS, _REFINEMENTS = 120, 3000, 10
_LARGEST_STEP = 0.08  # of log L between neighbours, in nepers and radians
_FAINT = 1e-3  # |L| beyond which the plot need not go on
_LAG_SHOWN, _MOST_LAG = 12, 400  # radians of a dead time: drawn if L is small beyond, and drawn at the most
_RESONANCE = np.array([-3, -1, -0.3, 0.3, 1, 3])  # half-widths from a pole's frequency


class Crossing(NamedTuple):
    frequency: float
    gain: float  # dB
    phase: float  # degrees, on the curve's own branch

    @property
    def phase_margin(self) -> float:
        return abs(self.phase % 360 - 180)


@dataclass(frozen=True, eq=False)
class FrequencyResponse:
    frequencies: Array
    values: Array
    static: float  # L at frequency 0; not finite where there is an integrator

    @cached_property
    def gain(self) -> Array:
        return np.asarray(20 * np.log10(np.abs(self.values)))

    @cached_property
    def phase(self) -> Array:
        """In degrees. It starts at -90 for each integrator, and 180 lower where the gain is negative."""
        steps = np.angle(self.values[1:] / self.values[:-1], deg=True)
        # The contour passes to the right of an undamped pole or zero, so the phase falls at one and rises at the other.
        is_peak = self.gain[1:] > np.concatenate([self.gain[3:], self.gain[-1:], self.gain[-1:]])
        steps = np.where(np.abs(steps) > 170, steps % 360 - 360 * is_peak, steps)
        slope = (self.gain[1] - self.gain[0]) / (20 * math.log10(self.frequencies[1] / self.frequencies[0]))
        first = float(np.angle(self.values[0], deg=True))
        first += 360 * round((90 * round(slope) - 90 - first) / 360)
        return np.asarray(first + np.concatenate([[0], np.cumsum(steps)]))

    @cached_property
    def margins(self) -> dict[str, Crossing]:
        """The crossings that limit a stable loop's gain, each way, and its phase."""
        turns = np.floor(self.phase / 360 + 0.5)
        passes = np.flatnonzero((np.diff(turns) != 0) & (np.abs(np.diff(self.phase)) < 90))
        negative = [self._between(k, self.phase, 360 * max(turns[k : k + 2]) - 180) for k in passes]
        for end, frequency, value in ((0, 0.0, self.static), (-1, self.frequencies[-1], self.values[-1])):
            if -math.inf < value.real < 0 and not value.imag:
                phase = 360 * math.floor(self.phase[end] / 360) + 180
                negative.append(Crossing(frequency, 20 * math.log10(-value.real), phase))
        unit = [self._between(k, self.gain, 0) for k in np.flatnonzero(np.diff(self.gain > 0))]
        found = {
            "gain_margin_up": max((c for c in negative if c.gain < 0), key=lambda c: c.gain, default=None),
            "gain_margin_down": min((c for c in negative if c.gain > 0), key=lambda c: c.gain, default=None),
            "phase_margin": min(unit, key=lambda c: c.phase_margin, default=None),
        }
        return {name: crossing for name, crossing in found.items() if crossing}

    def _between(self, k: int | np.integer, curve: Array, level: float) -> Crossing:
        share = (level - curve[k]) / (curve[k + 1] - curve[k])
        curves = (self.frequencies, self.gain, self.phase)
        return Crossing(*(float(own[k] + share * (own[k + 1] - own[k])) for own in curves))


def band(loop: LinearLoop, i: int, closed_poles: Array) -> tuple[float, float]:
    """The frequencies worth drawing: a decade beyond the poles, open and closed, or up to the Nyquist frequency."""
    opened, closed = np.abs(loop.poles), np.abs(closed_poles)
    closed = closed[closed > 1e-13 * closed.max(initial=0)]
    # An open-loop pole that is much slower than the closed loop is as good as an integrator, and may be one.
    corners = np.concatenate([closed, opened[opened > 1e-4 * min(closed, default=1e-3 * opened.max(initial=0))]])
    low, high = (corners.min() / 10, corners.max() * 10) if corners.size else (0.1, 10.0)
    if loop.period:
        high = math.pi / loop.period
    elif loop.latency:
        high = _MOST_LAG / loop.latency
    low = min(low, high / 100)
    if not loop.period:
        grid = np.sort(np.concatenate([np.geomspace(low, high, _POINTS), _resonances(loop, low, high)]))
        size = np.abs(loop.broken_at(i, grid))
        high = min(high, 1.5 * grid[size > _FAINT * min(np.nanmax(size), 1)].max(initial=100 * low))
        if loop.latency:
            # Once L has levelled off, a dead time only turns it round the same circle.
            matters = (size > 0.3) & (np.abs(size - size[-1]) > 0.05 * size)
            high = min(high, max(_LAG_SHOWN / loop.latency, 3 * grid[matters].max(initial=0)))
    return float(min(low, high / 100)), float(high)


def frequency_response(loop: LinearLoop, i: int, low: float, high: float) -> FrequencyResponse:
    """A discrete or sampled loop goes up to its own Nyquist frequency, whatever `high` is."""
    high = math.pi / loop.period if loop.period else high
    turning = np.linspace(low, high, min(math.ceil(high * loop.lag), _MOST_POINTS))[1:-1]
    grid = np.unique(np.concatenate([np.geomspace(low, high, _POINTS), _resonances(loop, low, high), turning]))
    values = loop.broken_at(i, grid)
    for _ in range(_REFINEMENTS):
        coarse = np.flatnonzero(np.abs(np.log(values[1:] / values[:-1])) > _LARGEST_STEP)
        if not coarse.size or len(grid) + coarse.size > _MOST_POINTS:
            break
        middles = grid[coarse] + 0.49 * np.diff(grid)[coarse]  # off centre, where an undamped pole would be
        grid, values = np.insert(grid, coarse + 1, middles), np.insert(values, coarse + 1, loop.broken_at(i, middles))
    if loop.period:
        values[-1] = values[-1].real
    is_known = np.isfinite(values) & (np.abs(values) > 1e-12 * np.nanmedian(np.abs(values)))
    is_known[-1] &= abs(values[-1]) < 1e6 * abs(values[-2])  # a pole at z = -1
    if is_known.sum() < _POINTS / 2:
        raise FloatingPointError("the loop's gain is zero, or past the range of doubles")
    return FrequencyResponse(grid[is_known], values[is_known], _static(loop, i, low))


def _resonances(loop: LinearLoop, low: float, high: float) -> Array:
    poles = loop.poles[(loop.poles.imag > 0) & (np.abs(loop.poles.real) < 0.1 * loop.poles.imag)][:, None]
    near = (poles.imag + np.maximum(np.abs(poles.real), 1e-3 * poles.imag) * _RESONANCE).ravel()
    return np.asarray(near[(low < near) & (near < high)])


def _static(loop: LinearLoop, i: int, low: float) -> float:
    """As a limit, since a pole at zero may be one that L does not show."""
    with suppress(*BREAKDOWNS):
        near, nearer = loop.broken_at(i, low * np.array([1e-3, 1e-4]))
        if abs(near - nearer) < 0.01 * abs(nearer):
            return float(nearer.real)
    return math.inf
