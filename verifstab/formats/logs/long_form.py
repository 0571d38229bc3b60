"""Logs with one row for each sample, as a table holds them. NaN inputs on a path's last row mean held inputs."""

from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.logs.clock import check_order, check_period, without_repeats
from verifstab.formats.logs.gaps import held_paths, mostly_faults, split_at_gaps, without_unplaced
from verifstab.formats.logs.merging import merged
from verifstab.formats.logs.samples import Samples, by_path
from verifstab.model.trajectories import Batch, Trajectories


def trajectories_of(samples: Samples, time: str | None, dt: float | None = None) -> Trajectories:
    if len(samples.values):
        samples = without_unplaced(samples)
    if len(samples.faults) > len(samples.values):
        raise mostly_faults(list(samples.faults), len(samples.faults), len(samples.faults) + len(samples.values))
    if not len(samples.values):
        raise InputError("it has a header but no rows of data")
    samples, starts = by_path(merged(*by_path(samples)))
    samples, starts = by_path(split_at_gaps(samples, starts, held_paths(samples, starts, time)))
    if not samples.timed and dt is not None:
        counts = np.arange(len(samples.rows)) - np.repeat(starts, np.diff(starts, append=len(samples.rows)))
        samples.values[:, 0] = counts * dt
    check_order(samples, starts)
    samples, starts = by_path(without_repeats(samples, starts, dt))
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
