"""The fitted model against a stretch of the log that it was not fitted to, for an engineer's eye."""

import math

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.estimation.drift import Estimate
from verifstab.learning.estimation.samples import PILOT, Sample
from verifstab.model.trajectories import Batch, Trajectories
from verifstab.results.learning import Prediction

_LONGEST, _POINTS = 4000, 240  # samples predicted, and of those, kept for the plot
_RESTARTS = 8  # from the measured state, in a stretch; no free run can follow an unstable or disturbed plant for long
_SHORTEST_RUN, _GROWTH = 20, 10  # samples in a run, unless the plant's own growth would multiply an error by more


def predict(data: Trajectories, fit: Estimate, growth: float) -> Prediction | None:
    """Refit without the last quarter of the longest path, and run that model on it under the logged inputs.

    `growth` is the logarithm of the plant's largest growth in a step. None where the rest cannot determine the fit.
    """
    batch, weighting = max(data.batches, key=lambda batch: batch.intervals), fit.weighting
    n, m, terms, last = weighting.n, weighting.m, weighting.terms, batch.paths - 1
    first = max(batch.intervals - min(data.intervals // 4, _LONGEST), terms.depth)
    parts = _part(batch, slice(last), 0), _part(batch, slice(last, None), batch.intervals - first)
    rest = [other for other in (*data.batches, *parts) if other is not batch and other.paths and other.intervals]
    sample = Sample(Trajectories.from_batches(rest, data.time))
    pilot = sample.pilot(fit.held, PILOT, terms)[0]
    instruments = sample.instruments.pilot(fit.held, PILOT, terms)[0] if sample.explored else None
    try:
        model = weighting.to_user @ weighting.mean_fit(*weighting.instrumented(pilot, instruments)) @ weighting.frame
    except np.linalg.LinAlgError:
        return None
    taps, constant = model @ terms.taps(n, m), model[:, n + m] if terms.constant else 0.0
    t, x, u = np.broadcast_to(batch.t, batch.x.shape[:2])[last], batch.x[last], batch.u[last]
    u = u[: batch.intervals] if fit.held else (u[1:] + u[:-1]) / 2
    horizon = max((batch.intervals - first) // _RESTARTS, _SHORTEST_RUN)
    horizon = min(horizon, max(1, int(math.log(_GROWTH) / growth))) if growth > 0 else horizon
    predicted, past = x[first + 1 :].copy(), np.empty(0)
    for k in range(first, batch.intervals):
        budget.check()
        if (k - first) % horizon == 0 or not len(past):
            past = np.hstack([x[k - terms.depth : k + 1], u[k - terms.depth : k + 1]])[::-1]
        change = np.einsum("lij,lj->i", taps, past) + constant
        if not weighting.domain.discrete:
            change = np.linalg.solve(np.eye(n) / (t[k + 1] - t[k]) - taps[0, :, :n] / 2, change)
        elif weighting.is_gap(t[k + 1] - t[k]):
            past = np.empty(0)
            continue
        predicted[k - first] = past[0, :n] + change
        past = np.vstack([np.append(predicted[k - first], u[min(k + 1, len(u) - 1)]), past[:-1]])
    measured = x[first + 1 :]
    error = np.hypot.reduce(predicted - measured, axis=0) / math.sqrt(max(len(measured), 1))
    if len(measured) < 2 or not np.isfinite(error).all():
        return None
    shown = slice(None, None, math.ceil(len(measured) / _POINTS))
    return {
        "t": t[first + 1 :][shown].tolist(),
        "measured": _rounded(measured[shown].T),
        "predicted": _rounded(predicted[shown].T),
        "horizon": min(horizon, len(measured)),
        "error": error.tolist(),
    }


def _part(batch: Batch, paths: slice, dropped: int) -> Batch:
    """Those paths, less so many of their last samples."""
    signals = np.broadcast_to(batch.t, batch.x.shape[:2]), batch.x, batch.u, batch.exploration
    return Batch(*(each[paths, : each.shape[1] - dropped] for each in signals if each is not None))


def _rounded(rows: Array) -> list[list[float]]:
    """To more digits than a plot shows, which keeps a result small."""
    return [[float(f"{value:.8g}") for value in row] for row in rows]
