"""Readings that lie on a grid, as an encoder's do, and zeros that were saved with round-off."""

from dataclasses import replace

import numpy as np

from verifstab.arrays import Array
from verifstab.learning.estimation.samples import PILOT, Intervals, Sample
from verifstab.model.trajectories import Trajectories

_ROUND_OFF = 1e-9  # of the largest value; two readings this close are the same
_SAVED_ZERO = 1e-13  # of the largest value; what a few operations in doubles leave of a zero
_ON_GRID = 0.05  # of a step
_COARSE = 0.1  # a step, against the state's change in a sample, at which readings begin to stick


def resolution_of(values: Array) -> float:
    """The step of the grid that the values lie on, or zero if they lie on none."""
    gaps = np.diff(np.unique(values))
    gaps = gaps[gaps > _ROUND_OFF * np.abs(values).max()]
    if not len(gaps):
        return 0.0
    step = float(np.quantile(gaps, 0.1, method="lower"))
    return step if np.quantile(np.abs(gaps / step - np.round(gaps / step)), 0.9) < _ON_GRID else 0.0


def coarsely_rounded(steps: Intervals, n: int) -> bool:
    return any(resolution_of(steps.start[row]) > _COARSE * np.abs(steps.change[row]).mean() for row in range(n))


def without_round_off(data: Trajectories) -> Trajectories:
    """With zero for the values that lie many decades below all others. Weights would hand the fit to those.

    A state that grows or dies away passes through every decade, and is left alone.
    """
    sizes = np.sort(np.abs(Sample(data).past(PILOT, 0)))
    below, above = sizes[:, :-1], sizes[:, 1:]
    gaps = (below > 0) & (below < _ROUND_OFF * above) & (below < _SAVED_ZERO * sizes[:, -1:])
    if not gaps.any():
        return data
    of_x, of_u = np.split((gaps * np.sqrt(below) * np.sqrt(above)).max(axis=1), [data.n])
    batches = [replace(b, x=b.x * (np.abs(b.x) >= of_x), u=b.u * (np.abs(b.u) >= of_u)) for b in data.batches]
    return Trajectories.from_batches(batches, data.time, notes=data.notes)
