"""Tests of a fit. Where it is right, nothing known at an interval's start predicts its residual.

Each is a score test that allows for unequal variances. It objects only where the effect is both beyond chance and
large enough to matter, since rounding and quadrature leave tiny patterns in data with no noise. An offset, additive
noise and a dependence on earlier samples call for more terms. The other faults end the assurance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from verifstab.arrays import Array
from verifstab.learning.adp import regress
from verifstab.learning.estimation.regression import unexplained
from verifstab.learning.estimation.rounding import coarsely_rounded, resolution_of
from verifstab.learning.estimation.samples import Intervals, Sample
from verifstab.learning.estimation.weighting import Weighting
from verifstab.linalg.packed import squares

MATTERS = 0.02  # of the size of a state's change; rounding and quadrature leave less
_CHANCE = 1e-5  # of a false alarm from one test
_MOST, _ROWS_PER_SIGNAL = 0.7, 4  # a share of a residual's variance that chance seldom explains, with so many rows
_TRACE = 1e-6  # of a state's change; under held inputs there is no quadrature, and this much can be a real effect
_CLEARLY_NONLINEAR = 0.1  # of a state's change; every rig shows less, which is then charged to the margin
_KNEE = 0.15  # the share of a signal's values, at each end, for which another slope is tried
_MOST_REPEATED = 0.2  # the share of equal intervals past which they are copies
_FINGERPRINT_LAGS = (1, 2, 3, 7, 17, 59, 211)  # samples back at which two pasts are compared
_LATE_PILOT, _LATEST = 4000, 250  # intervals, and samples back, searched for an input that acts late
_LATE_CORRELATION = 0.3  # the tail of a filter, which the windows cut off, leaves far less


@dataclass(frozen=True)
class Nonlinearity:
    """How a state responds differently to small and to large signals."""

    state: int
    share: float  # of that state's change
    errors: float  # standard errors by which the fits for small and large signals depart from the one for all
    clear: bool
    saturated: int | None  # the input whose large values have less effect, if that is most of it


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of the pilot intervals that have weight. Each state's are in units of the size of its change."""

    raw: Intervals
    before: Intervals
    steps: Intervals
    root: Array
    weighting: Weighting

    @classmethod
    def of(cls, now: Intervals, before: Intervals, weighting: Weighting) -> "Residuals":
        steps, root = weighting.apply(now)
        return cls(now[root > 0], before[root > 0], steps[root > 0], root[root > 0], weighting)

    @cached_property
    def _to_shares(self) -> Array:
        to_user = self.weighting.to_states
        sizes = np.linalg.norm(to_user @ self.steps.change[: self.weighting.n], axis=1) / math.sqrt(len(self.steps))
        return to_user / (sizes[:, None] + 1e-300)

    @cached_property
    def values(self) -> Array:
        return self._to_shares @ self.weighting.residuals(self.steps)

    @property
    def slight(self) -> bool:
        """Whether the fit leaves too little of any state's change to matter."""
        return bool(np.square(self.values).mean(axis=1).max() < MATTERS**2)

    @property
    def _constant(self) -> Array:
        return np.minimum(self.root / np.quantile(self.root, 0.9), 1)[None]

    @property
    def _least(self) -> float:
        weighting = self.weighting
        return MATTERS if self.raw.change[weighting.n : weighting.n + weighting.m].any() else _TRACE

    def show_offset(self) -> bool:
        return _predicted(self.values, unexplained(self._constant, self.steps.start), self._least) is not None

    def show_memory(self) -> bool:
        linked, weighting = np.isfinite(self.before.length), self.weighting
        if linked.sum() <= 10 * len(self.steps.start):
            return False
        order, start = weighting.n + weighting.m, self.steps.start[:, linked]
        earlier = (weighting.frame[:order, :order] @ (self.before.start - weighting.centre[:, None]) * self.root)[
            :, linked
        ]
        earlier /= np.maximum(1, np.linalg.norm(earlier, axis=0) / np.linalg.norm(start, axis=0) / 3)
        return _predicted(self.values[:, linked], unexplained(earlier, start), self._least) is not None

    def show_additive_noise(self) -> bool:
        steps, constant = self.steps, self._constant
        at_start, relative = squares(steps.start), steps.length / steps.length.mean()
        integral = self.weighting.square_integral(steps, at_start) / relative
        variation = np.square(self.values) / relative
        rest = variation - regress(at_start @ integral.T, at_start @ variation.T) @ integral
        signal = unexplained(constant**2, at_start)
        signal *= np.sign(signal @ constant[0] ** 2)[:, None]
        return _predicted(rest * ((rest @ signal.T).sum(axis=1) > 0)[:, None], signal) is not None

    def nonlinearity(self) -> Nonlinearity | None:
        weighting, start = self.weighting, self.steps.start
        n, m, delay = weighting.n, weighting.m, min(weighting.terms.delay, weighting.terms.windows)
        acting = n + (m * delay + 1 if delay else 0)
        z = np.vstack([self.raw.start[:n], self.raw.start[acting : acting + m]])
        low, high = np.quantile(z, [_KNEE, 1 - _KNEE], axis=1)[:, :, None]
        knees = np.stack([np.minimum(z - low, 0), np.maximum(z - high, 0)], axis=1) / weighting.sizes[:, None, None]
        knees *= self.root
        largeness = np.argsort(np.argsort(np.linalg.norm(start[: n + m], axis=0) / self.root)) / len(self.root)
        signals = unexplained(np.vstack([start[: n + m] * largeness, *knees]), start)
        if (found := _predicted(self.values, signals)) is None:
            return None
        state, share, chi_square = found
        change = np.hypot.reduce(self.raw.change[state]) / math.sqrt(len(self.root))
        if share * change < resolution_of(z[state]) / math.sqrt(12):  # no more than the rounding of the readings
            return None
        saturated = None
        for index, knee in enumerate(knees[n:]):
            own = unexplained(knee, start) @ self.values[state] / len(self.root)
            linear = z[n + index] / weighting.sizes[n + index] * self.root
            moves = self._to_shares[state] @ self.steps.change[:n]
            slopes = np.linalg.lstsq(np.vstack([knee, linear, np.delete(start, n + index, axis=0)]).T, moves)[0]
            if own @ own > share**2 / 2 and (slopes[:2] * slopes[2] <= 0).all():
                saturated = index
        clear = share > _CLEARLY_NONLINEAR or saturated is not None or not weighting.terms.constant
        return Nonlinearity(state, share, math.sqrt(chi_square - len(signals)), clear, saturated)


def has_copies(sample: Sample, held: bool, size: int) -> bool:
    """Whether many of the intervals in which the state moves are equal to others.

    Rounded readings repeat by chance, so they count only with the same past. Those that stick, as a coarse encoder's
    do, must also be at the same place in two paths.
    """
    now, n = sample.pilot(held, size)[0], sample.sizes[0]
    rows = np.vstack([now.start, now.change])
    if (coarse := coarsely_rounded(now, n)) or all(map(resolution_of, now.start[:n])):
        places = coarse * sample.places(size) * np.abs(rows).max()
        rows = np.vstack([rows, places, *(sample.past(size, lag) for lag in _FINGERPRINT_LAGS)])
    mixed = (np.cos(np.arange(len(rows)))[:, None] * rows).sum(axis=0)[now.change[:n].any(axis=0)]
    return len(np.unique(mixed)) < (1 - _MOST_REPEATED) * len(mixed)


def late_input(sample: Sample, held: bool, weighting: Weighting) -> int | None:
    """A lag beyond the windows at which a change of the input moves the state: a delay too long to be fitted."""
    now, before = sample.pilot(held, _LATE_PILOT, weighting.terms)
    fit, counted = Residuals.of(now, before, weighting), weighting.apply(now)[1] > 0
    lags = range(weighting.terms.depth, min(_LATEST, sample.longest // 3))
    if len(lags) < 2 or fit.slight:
        return None
    inputs = np.array([sample.past(_LATE_PILOT, lag)[weighting.n :, counted] for lag in lags])
    jumps = (np.diff(inputs, axis=0) / weighting.sizes[weighting.n :, None] * fit.root).reshape(-1, len(fit.root))
    residuals = fit.values[np.square(fit.values).mean(axis=1) > MATTERS**2]
    sizes = np.outer(np.linalg.norm(jumps, axis=1), np.linalg.norm(residuals, axis=1)) + 1e-300
    errors = np.sqrt(np.square(jumps) @ np.square(residuals).T)
    sums = np.abs(jumps @ residuals.T)
    correlations = (sums / sizes * (sums > -scipy.special.ndtri(_CHANCE / sums.size) * errors)).max(axis=1)
    return lags[int(correlations.argmax()) // weighting.m] if correlations.max() > _LATE_CORRELATION else None


def _predicted(residuals: Array, signals: Array, least: float = MATTERS) -> tuple[int, float, float] | None:
    """The state whose residual the signals predict best, if by more than `least`; by how much; and the chi-square.

    The score test is blind to a residual that sits in a few samples, as that of a delay does under a staircase. So
    signals that explain most of a residual count as well.
    """
    count = residuals.shape[1]
    sizes = np.linalg.norm(residuals @ signals.T, axis=1) / count
    for state in np.argsort(-sizes)[: int((sizes > least).sum())]:
        scores = signals * residuals[state]
        total = scores.sum(axis=1)
        chi_square = total @ np.linalg.lstsq(scores @ scores.T, total)[0]
        most = (
            count > _ROWS_PER_SIGNAL * len(signals) and sizes[state] ** 2 > _MOST * np.square(residuals[state]).mean()
        )
        if most or (sizes[state] > MATTERS and scipy.special.chdtrc(len(total), chi_square) < _CHANCE / len(sizes)):
            return int(state), float(sizes[state]), float(max(chi_square, len(signals)))
    return None
