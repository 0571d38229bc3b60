"""Where a log has lost samples. A path ends before each gap, and a new one starts after it."""

from collections import Counter
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.logs.clock import check_order
from verifstab.formats.logs.samples import Fault, Samples, by_path, rows_text
from verifstab.text import counted

LONG_STEP = 1.5  # of the usual step: nearer to two steps than to one
_FAR = 50  # a time this many times further off than its two neighbours are from each other has garbled digits


def without_unplaced(samples: Samples) -> Samples:
    """Rows with no time, a garbled time or an infinite value become faults, which end every path that spans them."""
    samples, starts = by_path(samples)
    bad = np.isinf(samples.values)
    bad[:, 0] |= np.isnan(samples.values[:, 0])
    faults = _cell_faults(samples, bad)
    t, garbled = np.where(bad[:, 0], np.nan, samples.values[:, 0]), np.zeros(len(bad), dtype=bool)
    if samples.timed and len(t) > 2:
        reach = _FAR * np.maximum(t[2:] - t[:-2], np.diff(t)[np.diff(t) > 0].min(initial=np.inf))
        garbled[1:-1] = (t[2:] > t[:-2]) & (np.abs(t[1:-1] - t[:-2]) > reach) & ~bad[1:-1].any(axis=1)
        garbled[starts] = garbled[starts - 1] = False
        garbled &= ~np.isnan(samples.values).any(axis=1)  # signals on separate rows need not be in order
    faults += [Fault(row, "time", f"row {row} has a time far from its neighbours'") for row in samples.rows[garbled]]
    if not faults:
        return samples
    return samples.only(~(bad.any(axis=1) | garbled))._replace(faults=(*samples.faults, *faults))


def stretches(samples: Samples) -> Any:
    """For each row, the number of faults above it. Rows with different numbers have a gap between them."""
    return np.searchsorted(sorted(fault.row for fault in samples.faults), samples.rows)


def held_paths(samples: Samples, starts: Any, time: str | None) -> Any:
    """Whether each path's inputs are held, as its last row shows. One that has lost that row follows the others."""
    last = np.append(starts[1:], len(samples.rows)) - 1
    held: Any = np.isnan(samples.values[last, samples.inputs]).all(axis=1)
    intact: Any = ~np.isnan(samples.values[last, : samples.n + 1]).any(axis=1)
    intact &= held | ~np.isin(samples.rows[last] + 1, [fault.row for fault in samples.faults])
    if time == "discrete":
        return held & intact
    if 2 * held[intact].sum() < max(intact.sum(), 1):
        return np.zeros_like(held)
    if not held[intact].all():
        raise InputError(
            f"row {samples.rows[last[held & intact][0]]}, column {samples.names[samples.n + 1]} is missing; "
            "leave all inputs out of every path's last row (held), or of none"
        )
    return np.ones_like(held)


def split_at_gaps(samples: Samples, starts: Any, held: Any) -> Samples:
    """Whole rows only, with a label for each unbroken run of them. The last inputs of a held run are NaN."""
    count = len(samples.rows)
    path = np.repeat(np.arange(len(starts)), np.diff(starts, append=count))
    same_path = np.diff(path) == 0
    missing = np.isnan(samples.values)
    unbroken = same_path & (np.diff(stretches(samples)) == 0)
    missing[np.append(~unbroken, True) & held[path], samples.n + 1 :] = False
    lost: Any = missing.any(axis=1)
    paused = _paused(samples, same_path)
    if not (lost.any() or paused.any() or samples.faults):
        return samples
    check_order(samples, np.flatnonzero(np.append(True, ~unbroken | paused)))  # a lost cell is no restart
    joined = unbroken & ~paused & ~lost[1:] & ~lost[:-1]
    kept, ends = np.append(joined, False) | np.append(False, joined), np.append(~joined, True)
    faults = [*samples.faults, *_cell_faults(samples, missing)]
    left_out = sorted({*(fault.row for fault in faults), *samples.rows[~kept].tolist()})
    if len(left_out) > kept.sum():
        raise mostly_faults(faults, len(left_out), len(left_out) + int(kept.sum()))
    values = samples.values.copy()
    values[ends & held[path], samples.n + 1 :] = np.nan
    split = samples._replace(values=values, paths=np.append(0, np.cumsum(~joined))).only(kept)
    if left_out:
        cause = f" ({_usual_cause(faults)})" if faults else ""
        where = rows_text(left_out).removeprefix(f"{len(left_out):,} rows (").removesuffix(")")
        split = split.noting(
            f"{counted(len(left_out), 'row')} could not be used{cause}. Left out: {where}. "
            f"No step spans a gap, so the log has {counted(int((ends & kept).sum()), 'path')}."
        )
    if (resumed := samples.rows[1:][paused & unbroken]).size:
        why = "the time jumps" if samples.timed else "samples may be lost"
        split = split.noting(
            f"A new path starts at {rows_text(resumed)}, since {why} at the header, comment or empty row above it."
        )
    return split


def mostly_faults(faults: list[Fault], lost: int, rows: int) -> InputError:
    cause = _usual_cause(faults) if faults else "headers or empty rows leave single samples"
    return InputError(f"{cause}. That leaves out {lost:,} of its {rows:,} rows; correct them, or check --column")


def _usual_cause(faults: list[Fault]) -> str:
    kind, _ = Counter(fault.kind for fault in faults).most_common(1)[0]
    return min(fault for fault in faults if fault.kind == kind).cause


def _cell_faults(samples: Samples, bad: Any) -> list[Fault]:
    faults = []
    for sample in np.flatnonzero(bad.any(axis=1)):
        row, column = int(samples.rows[sample]), int(bad[sample].argmax())
        state = "infinite" if np.isinf(samples.values[sample, column]) else "missing"
        faults.append(Fault(row, state, f"row {row}, column {samples.names[column]} is {state}"))
    return faults


def _paused(samples: Samples, same_path: Any) -> Any:
    """The steps over a pause, unless the clock shows that no sample was lost in it."""
    over = same_path & (np.diff(np.searchsorted(samples.pauses, samples.rows)) > 0)
    if not (samples.timed and over.any()):
        return over
    steps = np.diff(samples.values[:, 0])
    others = steps[same_path & ~over & (steps > 0)]
    return over & ((steps < 0) | (steps > LONG_STEP * (np.median(others) if others.size else np.inf)))
