"""Logs with one row for each sample, as a table holds them. NaN inputs on a path's last row mean held inputs."""

from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.logs.clock import check_order, check_period, without_repeats
from verifstab.formats.logs.merging import merged
from verifstab.formats.logs.samples import Samples
from verifstab.model.trajectories import Batch, Trajectories


def trajectories_of(samples: Samples, time: str | None, dt: float | None = None) -> Trajectories:
    if not len(samples.values):
        raise InputError("it has a header but no rows of data")
    samples, starts = _by_path(merged(*_by_path(samples)))
    if not samples.timed and dt is not None:
        counts = np.arange(len(samples.rows)) - np.repeat(starts, np.diff(starts, append=len(samples.rows)))
        samples.values[:, 0] = counts * dt
    check_order(samples, starts)
    ends, held = _ends(samples, starts)
    _check_cells(samples, (ends - 1)[held] if held.all() or time == "discrete" else ends[:0], ends - 1)
    samples, starts = _by_path(without_repeats(samples, starts, dt))
    values, n, (ends, held) = samples.values, samples.n, _ends(samples, starts)
    if (ends - starts < 2).any():
        row = samples.rows[starts[(ends - starts).argmin()]]
        raise InputError(f"row {row} is the only sample of its path, and a path needs two; check the row or remove it")
    batches: list[Batch] = []
    kinds = 2 * (ends - starts) + held
    for kind in dict.fromkeys(kinds.tolist()):
        length, is_held = divmod(kind, 2)
        alike = values[starts[kinds == kind, None] + np.arange(length)]
        t, x, applied = alike[..., 0], alike[..., 1 : n + 1].copy(), alike[:, : length - is_held]
        u = applied[..., samples.inputs].copy()
        exploration = applied[..., samples.inputs.stop :].copy() if samples.signals else None
        batches += Trajectories((t[0] if (t == t[0]).all() else t).copy(), x, u, exploration=exploration).batches
    check_period((batch.t for batch in batches), dt)
    return Trajectories.from_batches(batches, time, notes=samples.notes)


def _ends(samples: Samples, starts: Any) -> tuple[Any, Any]:
    """Where each path ends, and whether its inputs are held."""
    ends = np.append(starts[1:], len(samples.values))
    return ends, np.isnan(samples.values[ends - 1, samples.inputs]).all(axis=1)


def _by_path(samples: Samples) -> tuple[Samples, Any]:
    """Each path's rows together, paths in the order of their first rows, and where each starts."""
    if samples.paths is None:
        return samples, np.zeros(1, dtype=int)
    _, first, inverse = np.unique(samples.paths, return_index=True, return_inverse=True)
    keys = first[inverse]
    if (np.diff(keys) < 0).any():
        order = np.argsort(keys, kind="stable")
        samples, keys = samples.only(order), keys[order]
    return samples, np.flatnonzero(np.diff(keys, prepend=-1))


def _check_cells(samples: Samples, held_ends: Any, ends: Any) -> None:
    bad = ~np.isfinite(samples.values)
    bad[held_ends, samples.n + 1 :] = False
    if not bad.any():
        return
    faulty = np.flatnonzero(bad.any(axis=1))
    # A gap within a path explains more than the empty inputs at the end of another.
    sample = min(
        np.setdiff1d(faulty, ends) if not np.isin(faulty, ends).all() else faulty, key=samples.rows.__getitem__
    )
    column = int(bad[sample].argmax())
    place = f"row {samples.rows[sample]}, column {samples.names[column]}"
    if np.isinf(samples.values[sample, column]):
        raise InputError(f"{place} is infinite; end the path before that row")
    if sample in ends and column > samples.n:
        raise InputError(f"{place} is missing; leave all inputs out of every path's last row (held), or of none")
    raise InputError(f"{place} is missing; fill it in, or end the path there and start a new one after the gap")


def long_form(trajectories: Trajectories) -> tuple[Any, Array]:
    """Each sample's path, counted from 1, and its time, states, inputs and exploration."""
    blocks, lengths = [], []
    for batch in trajectories.batches:
        applied = batch.u if batch.exploration is None else np.concatenate([batch.u, batch.exploration], axis=2)
        block = np.full((batch.paths, batch.intervals + 1, 1 + trajectories.n + applied.shape[2]), np.nan)
        block[..., 0], block[..., 1 : trajectories.n + 1] = batch.t, batch.x
        block[:, : batch.u.shape[1], trajectories.n + 1 :] = applied
        blocks.append(block.reshape(-1, block.shape[-1]))
        lengths += [batch.intervals + 1] * batch.paths
    return np.repeat(np.arange(1, len(lengths) + 1), lengths), blocks[0] if len(blocks) == 1 else np.vstack(blocks)
