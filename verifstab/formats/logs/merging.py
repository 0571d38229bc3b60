"""Signals that were logged on separate rows, as ROS topics and CAN frames are, joined into samples."""

from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.logs.gaps import LONG_STEP, stretches
from verifstab.formats.logs.samples import Fault, Samples, rows_text

_MOST_WHOLE = 0.6  # the share of rows with every signal; a signal at half the rate leaves half, and lost cells far more
_LEAST_GAPS = 3  # in one column; fewer are dropouts and no pattern
_TOGETHER = 0.25  # of a step: stamps this close belong to one pass of the loop, whichever was written first
_STALE = 3  # of its own steps, after which a signal is no longer being logged
_REGULAR = 10  # values; an input with fewer was logged only when it changed


class _IncompleteError(InputError):
    """These rows never have all the signals."""


def merged(samples: Samples, starts: Any) -> Samples:
    """Unchanged where the rows are whole, or their gaps are faults. Otherwise the inputs come back as held."""
    ends = np.append(starts[1:], len(samples.values))
    if not _is_interleaved(samples, ends):
        return samples
    # A lost row may have changed any signal, so no value is carried over it.
    firsts = np.union1d(starts, np.flatnonzero(np.diff(stretches(samples))) + 1)
    paths, faults, refusals = [], list(samples.faults), []
    for first, end in zip(firsts, np.append(firsts[1:], ends[-1]), strict=True):
        stretch = samples.only(slice(first, end))
        try:
            paths.append(_merged_path(stretch))
        except _IncompleteError as error:
            if first in starts and end in ends:
                raise
            refusals.append(error)
            faults += [Fault(row, "incomplete", f"row {row} is among too few to make a sample") for row in stretch.rows]
    if not paths:
        raise refusals[0]
    values, rows, left_out, leads = zip(*paths, strict=True)
    labels = np.repeat(np.arange(len(rows)), [len(part) for part in rows])
    joined = samples._replace(values=np.vstack(values), rows=np.hstack(rows), faults=tuple(faults))
    joined = joined._replace(paths=None if samples.paths is None and len(rows) == 1 else labels)
    inputs = (
        "its mean over the step, each value holding until the next" if samples.timed else "as last logged in the step"
    )
    note = (
        f"The signals are on separate rows, so {len(samples.rows):,} rows were merged into {len(joined.rows):,} "
        f"samples, one for each value in column {leads[0]}. Each state is as last logged, and each input is {inputs}."
    )
    note += " --dt was taken as the time between these samples." * (not samples.timed)
    if len(unused := np.hstack(left_out)):
        note += f" Not every signal was being logged at {rows_text(unused)}, and those samples were left out."
    return joined.noting(note)


def _is_interleaved(samples: Samples, ends: Any) -> bool:
    missing = np.isnan(samples.values[:, 1:])
    if not missing.any():
        return False
    inner = np.delete(missing, ends - 1, axis=0)  # a path's last row has no inputs if they are held
    whole = ~inner.any(axis=1)
    if len(inner) < _LEAST_GAPS or missing.all(axis=0).any():
        return False
    # A row with no state is an input's own row, or another topic's, unless the states' rhythm skips a beat there.
    stateless = inner[:, : samples.n].all(axis=1)
    gaps = (inner[1:] & ~inner[:-1]).sum(axis=0) + inner[0]
    patterned = not whole.any() or (whole.mean() <= _MOST_WHOLE and gaps.max() >= _LEAST_GAPS)
    if patterned or not (samples.timed and (whole | stateless).all() and gaps.max() >= _LEAST_GAPS):
        return bool(patterned)
    steps, interrupted = np.diff(np.delete(samples.values[:, 0], ends - 1)[whole]), np.diff(np.flatnonzero(whole)) > 1
    if interrupted.all() or not interrupted.any():
        return True
    return bool(np.median(steps[interrupted]) <= LONG_STEP * np.median(steps[~interrupted]))


def _merged_path(path: Samples) -> tuple[Array, Any, Any, str]:
    """The samples, their rows, the rows of those left out, and the state whose times they have: the slowest."""
    t = path.values[:, 0]
    logged = [np.flatnonzero(~np.isnan(column)) for column in path.values.T]
    for column, at in enumerate(logged[1:], start=1):
        if len(at) < 1 + (column <= path.n):
            raise _IncompleteError(
                f"column {path.names[column]} has too few values in the path from row {path.rows[0]}"
            )
        if (backwards := np.diff(t[at]) < 0).any():
            raise InputError(
                f"time runs backwards at row {path.rows[at[backwards.argmax() + 1]]}; sort each path by time, "
                "or if it holds several runs, name their column with --column path=NAME"
            )
    states = range(1, path.n + 1)
    fewest = min(len(logged[column]) for column in states)
    # Of states at one rate, the last to be written completes a sample.
    lead = max((k for k in states if len(logged[k]) <= fewest + 1), key=lambda k: logged[k][0])
    times, rows = t[logged[lead]], path.rows[logged[lead]]
    if path.timed and (repeats := np.diff(times) == 0).any() and repeats.mean() > _TOGETHER:
        raise InputError(
            f"its signals are on separate rows, and time repeats from row {rows[repeats.argmax() + 1]} on, so they "
            "cannot be matched; log it with a finer clock"
        )
    near = _TOGETHER * float(np.median(np.diff(times))) * path.timed
    values, known = np.empty((len(times), len(logged))), np.ones((len(times), len(logged)), dtype=bool)
    values[:, 0] = times
    for column, at in enumerate(logged[1:], start=1):
        own, signal = t[at], path.values[at, column]
        if column <= path.n:
            latest = np.searchsorted(own, times + near, side="right") - 1
            if np.array_equal(at, logged[lead]):
                latest = np.arange(len(at))
            else:
                known[:, column] = (latest >= 0) & (times - own[latest] <= _STALE * np.median(np.diff(own)))
            values[:, column] = signal[latest]
        else:
            own = _aligned(own, times, near if path.timed else None)
            values[:, column] = _step_means(own, signal, times)
            known[:, column] = times >= own[0]
            if len(own) >= _REGULAR:
                known[:, column] &= times - own[-1] <= _STALE * np.diff(own).max()
    usable = np.flatnonzero(known.all(axis=1))
    if len(usable) < 2:
        raise _IncompleteError(
            f"from row {path.rows[0]} on, its signals are never logged at the same time; check --column"
        )
    kept = slice(usable[0], usable[-1] + 1)
    values[~known] = np.nan  # a dropout in the middle, at which the path is then split
    values[usable[-1], path.n + 1 :] = np.nan
    return values[kept], rows[kept], np.delete(rows, kept), path.names[lead]


def _aligned(changes: Array, times: Array, near: float | None) -> Array:
    """An input's times, moved to a sample's where they are `near` it. With no clock, to that of the sample above."""
    above = times[np.maximum(np.searchsorted(times, changes + (near or 0), side="right") - 1, 0)]
    return np.maximum.accumulate(above if near is None else np.where(np.abs(changes - above) <= near, above, changes))


def _step_means(changes: Array, signal: Array, times: Array) -> Array:
    """The mean, from each time to the next, of a signal that holds each value. Exact where it does not change."""
    knots = np.union1d(times, changes[(changes > times[0]) & (changes < times[-1])])
    level = signal[np.maximum(np.searchsorted(changes, knots, side="right") - 1, 0)]
    at = np.searchsorted(knots, times)
    step = np.searchsorted(times, knots[:-1], side="right") - 1
    excess = np.bincount(step, (level[:-1] - level[at][step]) * np.diff(knots), len(times))
    lengths = np.diff(times, append=times[-1])
    return np.array(level[at] + excess / np.where(lengths > 0, lengths, 1))
