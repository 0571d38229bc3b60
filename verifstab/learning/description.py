"""The fit in an engineer's terms: its operating point, delay, noise and model."""

import math
from dataclasses import dataclass

import numpy as np

from verifstab.arrays import Array
from verifstab.learning.estimation.discretisation import as_flow
from verifstab.learning.estimation.drift import Estimate
from verifstab.learning.estimation.rounding import resolution_of
from verifstab.learning.estimation.samples import PILOT
from verifstab.learning.estimation.weighting import RESOLVED
from verifstab.learning.identification import Identification
from verifstab.learning.realisation import noise_channels, observer_form
from verifstab.learning.validation.diagnostics import MATTERS
from verifstab.linalg.packed import packed_size

_BEYOND_CHANCE = 4  # standard errors of the drift at zero, past which zero is no equilibrium
_HIDDEN_GAIN = 3  # how many times earlier samples cut a residual's variance; sensor noise alone gives about two
_HIDDEN_CORRELATION = 0.2  # of one residual with the next, which sensor noise makes negative
_FELT, _INSTANT = 0.25, 0.05  # of the n-th largest peak that a pole makes; and a pole that stands for a delay
_AT_LIMIT = 0.01  # of an input's values, that pile up at one end


@dataclass(frozen=True, eq=False)
class Description:
    """Rough figures, on which no verdict rests."""

    operating_point: Array  # (x0, u0)
    delay: int
    noise: Array  # the covariance of what the fit leaves of a step, with each state in units of its own size
    process: Array  # the root mean square of each state's noise in one step
    sensor: Array  # the same of its sensor, rounding included
    resolution: Array  # the step of its readings, or zero
    noticeable: Array  # the noise, for each state, below which it is not worth a word
    hidden: list[int]  # the states whose change shows dynamics that the logged states do not hold
    limited: list[int]  # the inputs that sit at a limit


def describe(data: Identification) -> Description:
    fit, sample = data.fullest, data.sample
    weighting, n = fit.weighting, fit.weighting.n
    now = sample.pilot(fit.held, PILOT, weighting.terms)[0]
    steps, root = weighting.apply(now)

    def size(rows: Array) -> Array:
        return np.hypot.reduce(rows, axis=1) / np.hypot.reduce(root)

    residuals = weighting.to_user @ (steps.change[:n] - fit.mean @ weighting.integral(steps))
    innovation, shares = size(residuals), residuals / weighting.sizes[:n, None] / np.hypot.reduce(root)
    noticeable = MATTERS * size(now.change[:n] * root)
    process, sensor, hidden, delay = innovation, np.zeros(n), [], 0
    # The test for memory looks one sample back, so under a white input it misses a longer delay.
    if weighting.terms.windows and (data.remembers or weighting.terms.delay):
        delay = weighting.terms.delay
        residual, correlation, carried = _first_order(data, delay, root)
        sensor = residual * np.sqrt(np.clip(-correlation / carried, 0, 1 / (1 + carried**2)))
        unexplained = (residual > math.sqrt(_HIDDEN_GAIN) * innovation) | (correlation > _HIDDEN_CORRELATION)
        hidden = np.flatnonzero(unexplained & (residual > noticeable)).tolist()
        process = np.minimum(
            residual * np.sqrt(np.abs(1 - (1 + carried**2) * (sensor / (residual + 1e-300)) ** 2)), innovation
        )
        sensor = np.minimum(sensor, innovation)
    resolution = np.array([resolution_of(values) for values in now.start[:n]])
    limited = [index for index, values in enumerate(now.start[n : n + weighting.m]) if _sits_at_limit(values)]
    point = _operating_point(fit)
    return Description(point, delay, shares @ shares.T, process, sensor, resolution, noticeable, hidden, limited)


def _operating_point(fit: Estimate) -> Array:
    """Zero if that is an equilibrium amid the data, and otherwise the equilibrium that is nearest to their centre."""
    weighting, order = fit.weighting, fit.weighting.n + fit.weighting.m
    centre, sizes = weighting.centre, weighting.sizes
    if not weighting.terms.constant:
        return centre
    drift, errors = (mean @ weighting.frame[:, order] for mean in (fit.mean, fit.mean_errors))
    round_off = RESOLVED * np.abs(fit.mean).max() * abs(weighting.frame[order, order])
    at_rest = np.abs(drift) < _BEYOND_CHANCE * np.linalg.norm(errors, axis=0) + round_off
    if at_rest.all() and (np.abs(centre) < sizes).all():
        return np.zeros(order)
    slopes = fit.mean @ fit.taps.sum(axis=0)
    return centre - sizes * np.linalg.lstsq(slopes * sizes, drift + slopes @ centre, rcond=RESOLVED)[0]


def state_space(fit: Estimate) -> tuple[Array, Array, Array]:
    """A, B and the noise channels [C_i D_i] of the fit, in the user's units. The first n states are x."""
    weighting, n, order = fit.weighting, fit.weighting.n, fit.weighting.n + fit.weighting.m
    frame, variation = weighting.frame[:order, :order], fit.variation[:, : packed_size(order)]
    if weighting.domain.discrete:
        A, B = observer_form(fit)
        sizes = np.resize(weighting.sizes[:n], len(A))
        A, B = A * (sizes[:, None] / sizes), B * (sizes[:, None] / weighting.sizes[n:])
    else:
        moments = as_flow(fit.nominal, fit)
        (A, B), variation = np.hsplit(weighting.to_user @ moments.mean[:n] @ frame, [n]), moments.variation
    quiet = weighting.even or not np.isfinite(variation).all() or np.abs(variation).max() < RESOLVED
    on_z = weighting.to_user @ (np.empty((0, n, order)) if quiet else noise_channels(variation, n)) @ frame
    return A, B, np.pad(np.insert(on_z, [n] * (len(A) - n), 0, axis=2), ((0, 0), (0, len(A) - n), (0, 0)))


def felt_poles(A: Array, B: Array, fit: Estimate) -> np.ndarray:
    """The poles that carry the inputs' effect, and any that grow. A lagged fit's others only shape its noise."""
    n, (poles, vectors) = fit.weighting.n, np.linalg.eig(A)
    if len(A) > n:
        seen = np.linalg.norm(vectors[:n] / fit.weighting.sizes[:n, None], axis=0)
        driven = np.linalg.norm(np.linalg.lstsq(vectors, B * fit.weighting.sizes[n:])[0], axis=1)
        peaks = seen * driven / (np.abs(1 - np.abs(poles)) + 1 / fit.intervals) * (np.abs(poles) > _INSTANT)
        least = max(_FELT * np.sort(peaks)[-n], np.sort(peaks)[-2 * n] * (1 - RESOLVED))
        poles = poles[(peaks > least) | (np.abs(poles) >= 1)] if peaks.any() else poles[:n]
    return poles.astype(complex)


def _first_order(data: Identification, delay: int, root: Array) -> tuple[Array, Array, Array]:
    """For a fit on x and the delayed u alone: each state's residual, its correlation with the last, and its own pole.

    Sensor noise v leaves the residual w + v[+] - Av, so its variance is about minus that covariance over the pole.
    """
    n, weighting = data.weighting.n, data.fullest.weighting
    z = {lag: data.sample.past(PILOT, lag) for lag in {0, 1, delay, delay + 1}}
    centre, sizes = weighting.centre[:, None], weighting.sizes[:, None]
    now, before = (np.vstack([z[lag][:n], z[lag + delay][n:]]) for lag in (0, 1))
    changes = np.array([data.sample.pilot(True, PILOT)[0].change[:n], now[:n] - before[:n]]) / sizes[:n] * root
    regressors = np.array([np.vstack([(rows - centre) / sizes * root, root]) for rows in (now, before)])
    fitted = np.linalg.lstsq(regressors[0].T, changes[0].T)[0].T
    present, last = changes - fitted @ regressors
    squares = np.square(present).sum(axis=1)
    residual = np.sqrt(squares / (root @ root)) * sizes[:n, 0]
    return residual, (present * last).sum(axis=1) / (squares + 1e-300), np.maximum(1 + np.diag(fitted), 0.5)


def _sits_at_limit(values: Array) -> bool:
    """Whether an input of many levels is often at its largest or least, and seldom at the level next to that."""
    counts = np.unique(values, return_counts=True)[1]
    ends = (counts[[0, -1]] > _AT_LIMIT * len(values) + 2) & (counts[[0, -1]] > 10 * np.median(counts))
    return bool((ends & (values.min() != 0, values.max() != 0)).any())
