"""What earlier samples say of each input: how much of it is news, and whether the states knew it too early."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from verifstab.arrays import Array
from verifstab.learning.estimation.samples import Sample
from verifstab.learning.estimation.weighting import RESOLVED

_PILOT, _LAGS, _ROWS_PER_UNKNOWN = 4000, 8, 4
_CHANCE = 1e-5  # of a false alarm
# Gains from a state's usual change to an input's usual size. A controller that only differences noise has 1,
# and no controller at all made the exploration.
_MOST_GAIN, _MOST_EXPLORED_GAIN = 1.2, 0.3
_RIDGES = np.geomspace(1e-20, 1e8, 200)[:, None]
_FEW_LEVELS = 4
_JUMP, _FEWEST_JUMPS = 8, 10  # times the median surprise; and so many that they are no glitches


@dataclass(frozen=True)
class Inputs:
    """Of the input that its past and the states predict best. The shares are of its size."""

    index: int
    unrepeated: float  # what its own past does not predict
    fresh: float  # what the states and the other inputs' past do not either
    dwell: float | None  # samples from one switch to the next, where it has few levels or a part that jumps
    anticipated: bool  # whether some state depends on later inputs


def examine_inputs(sample: Sample, held: bool) -> Inputs | None:
    """None where the paths are too short to show it."""
    n, m = sample.sizes
    lags = min(_LAGS, sample.longest // 3, sample.data.intervals // (_ROWS_PER_UNKNOWN * (n + m)) - 1)
    whole = sample.places(_PILOT) >= lags
    if lags < 1 or whole.sum() <= 2 * (n + m) * (lags + 1):
        return None

    def history(of: Sample) -> tuple[Array, Array]:
        z = np.array([of.past(_PILOT, lag)[:, whole] for lag in range(lags + 1)])
        z = z - z.mean(axis=2, keepdims=True)
        sizes = np.hypot.reduce(np.vstack([z[0, :n] - z[1, :n], z[0, n:]]), axis=1)
        return z[:, :n] / (sizes[:n, None] + 1e-300), z[:, n:] / (sizes[n:, None] + 1e-300)

    x, u = history(sample)
    surprises = _left_by(np.vstack([*x, *u[1:]]), u[0])
    index = int(np.linalg.norm(surprises, axis=1).argmin())
    own, surprise = u[:, index], np.abs(surprises[index])
    jumps = surprise > _JUMP * np.median(surprise) + RESOLVED
    jumps &= jumps.sum() >= _FEWEST_JUMPS and np.linalg.norm(surprise[jumps]) > np.linalg.norm(surprise[~jumps])
    if len(np.unique(own[0])) <= _FEW_LEVELS:
        jumps = np.abs(own[0] - own[1] - np.median(own[0] - own[1])) > RESOLVED
    tested = history(sample.with_inputs(lambda batch: batch.exploration))[1] if sample.explored else u
    # An input that is not held has moved the state already when it is logged.
    anticipated = _least_gain(x if held else x[1:], tested) > (_MOST_EXPLORED_GAIN if sample.explored else _MOST_GAIN)
    unrepeated, fresh = float(np.linalg.norm(_left_by(own[1:], own[:1]))), float(np.linalg.norm(surprise))
    return Inputs(index, unrepeated, fresh, float(1 / jumps.mean()) if jumps.any() else None, anticipated)


def _left_by(known: Array, signals: Array) -> Array:
    return signals - np.linalg.lstsq(known.T, signals.T, RESOLVED)[0].T @ known


def _least_gain(x: Array, u: Array) -> float:
    """The least gain on earlier states with which some controller could have made these inputs.

    Feedback also lets the states predict later inputs, so that alone shows nothing. But a state that was smoothed
    with later samples gives them away only in its high differences, at gains that no controller has. The gain on the
    present state is left free, and the least of the rest within the confidence region is found by ridge regression.
    """
    rest = _left_by(np.vstack([x[0], *u[1:]]), np.vstack([u[0], *x[1:]]))
    _, values, rows = np.linalg.svd(rest[len(u[0]) :], full_matrices=False)
    values, rows, least = values[values > RESOLVED], rows[values > RESOLVED], 0.0
    for signal in rest[: len(u[0])] if len(values) else ():
        parts, spare = rows @ signal, len(signal) - len(x) * (x.shape[1] + u.shape[1])
        variance = np.square(signal - parts @ rows).sum() / max(spare, 1)
        allowed = variance * len(values) * scipy.special.fdtri(len(values), max(spare, 1), 1 - _CHANCE) + 1e-12
        plausible = np.square(parts * _RIDGES / (values**2 + _RIDGES)).sum(axis=1) <= allowed
        gains = np.linalg.norm(values * parts / (values**2 + _RIDGES), axis=1)
        least = max(least, float(gains[plausible].min(initial=gains[0])))
    return least
