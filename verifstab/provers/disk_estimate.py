"""The disk margin of one plant's mean, from its frequency response. It steers a search, and proves nothing.

With d added to the command c, let M take d to z = c + d/2. The margin is 1 over the peak of M's structured singular
value (Seiler, Packard and Gahinet, 2020). Noise can only lower it.
"""

import math

import numpy as np
import scipy.linalg

from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member

_POINTS = 200
_BALANCING_ROUNDS = 8


def disk_size(loop: Deployment, member: Member) -> float:
    """For a stable loop that has a `disk`, and neither losses nor a latency with a period. NaN where doubles fail."""
    try:
        own, m = Dynamics.of(loop, member).explicit(), loop.system.m
        N = own.order
        F = own.F if member.period is None else scipy.linalg.expm(own.F[:, :N] * member.period) @ own.after
        is_discrete = loop.system.discrete or member.period is not None
        dead_time = member.latency or 0.0

        def sizes(frequencies: Array) -> Array:
            s = np.exp(1j * frequencies) if is_discrete else 1j * frequencies
            # The unknowns are w and the plant's input behind any dead time. The last columns are those of d.
            equations = s[:, None, None] * own.E - F
            if loop.timing.dead_time:
                late = np.eye(m, N + 2 * m, N) - np.exp(-s * dead_time)[:, None, None] * own.sent
                equations = np.concatenate([equations, late], axis=1)
            response = np.linalg.solve(equations[..., :-m], -equations[..., -m:])
            return _balanced_norms(own.command[:, :-m] @ response + own.command[:, -m:] + np.eye(m) / 2)

        grid = _frequencies(np.linalg.eigvals(F[:, :N]), is_discrete, dead_time)
        peak = int(sizes(grid).argmax())
        near = np.linspace(grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)], _POINTS // 4)
        return float(1 / sizes(np.append(near, grid[peak])).max())
    except BREAKDOWNS:
        return math.nan


def _frequencies(poles: Array, is_discrete: bool, dead_time: float) -> Array:
    """A wide sweep, and the frequency of each pole, since a resonance may be narrower than the sweep's steps."""
    poles = np.log(poles[poles != 0].astype(complex)) if is_discrete else poles
    rates = [*np.abs(poles[np.abs(poles) > 0]), *([1 / dead_time] if dead_time else [])] or [1.0]
    highest = math.pi if is_discrete else 100 * max(rates)
    sweep = np.geomspace(max(min(*rates, highest) / 100, highest * 1e-12), highest, _POINTS)
    return np.unique([0.0, *sweep, *np.abs(poles.imag)])


def _balanced_norms(M: Array) -> Array:
    """The norm of each matrix of a stack under Osborne's diagonal scaling, which is near its structured value."""
    squares, scale = np.abs(M) ** 2 * (1 - np.eye(M.shape[1])) + 1e-30, np.ones(M.shape[:2])
    for _ in range(_BALANCING_ROUNDS * (M.shape[1] > 1)):
        scaled = squares * (scale[:, :, None] / scale[:, None, :]) ** 2
        scale *= (scaled.sum(axis=1) / scaled.sum(axis=2)) ** (1 / 8)
    return np.asarray(np.linalg.norm(M * scale[:, :, None] / scale[:, None, :], 2, axis=(1, 2)))
