"""Read the intervals of paths, a chunk at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.estimation.terms import LAG_EDGES, PLAIN, Terms
from verifstab.model.trajectories import Batch, Trajectories

PILOT = 16_000  # intervals; enough to fit weights and choose terms, at a cost that does not grow with the data
_GLANCE, _RARE = 8, 100  # an input that moves at each of its first steps, or this often in all, is no step test


@dataclass(frozen=True, eq=False)
class Intervals:
    """One column for each step from a sample to the next: the regressor at its start, its change, and the length.

    Only z = (x, u) changes. The length is infinite where the step lacks the past that its regressor needs.
    """

    start: Array
    change: Array
    length: Array

    def __len__(self) -> int:
        return len(self.length)

    def __getitem__(self, chosen: NDArray | slice) -> "Intervals":
        return Intervals(self.start[:, chosen], self.change[:, chosen], self.length[chosen])


def _after_rare_jumps(batch: Batch) -> NDArray:
    """The steps of a step test, and the samples just after. A pilot that missed them would show nothing."""
    u = batch.u[:, : batch.intervals]
    if (u[0, 1:_GLANCE] != u[0, :-1][: _GLANCE - 1]).all(axis=0).any():
        return np.empty(0, dtype=int)
    row, step = np.nonzero((u[:, 1:] != u[:, :-1]).any(axis=2))
    after = (row * batch.intervals + step)[:, None] + np.arange(LAG_EDGES[-1] + 2) if len(row) < _RARE else step[:0]
    return after[after < batch.paths * batch.intervals]


def in_order(batch: Batch, held: bool, size: int, terms: Terms) -> Iterator[Intervals]:
    """Every interval of the batch, at most `size` at a time."""
    rows = max(1, size // batch.intervals)
    for path in range(0, batch.paths, rows):
        for step in range(0, batch.intervals, size):
            budget.check()
            paths, steps = range(batch.paths)[path : path + rows], range(batch.intervals)[step : step + size]
            part = _read(batch, slice(path, paths.stop), slice(step, steps.stop), slice(step + 1, steps.stop + 1), held)
            if terms.constant:
                part = _with_terms(part, batch, np.repeat(paths, len(steps)), np.tile(steps, len(paths)), held, terms)
            yield part


def _read(batch: Batch, rows: slice | NDArray, now: slice | NDArray, then: slice | NDArray, held: bool) -> Intervals:
    x = batch.x[rows, now]
    shape, n = x.shape[:-1], x.shape[-1]
    start, change = np.empty((n + batch.u.shape[2], *shape)), np.zeros((n + batch.u.shape[2], *shape))
    start[:n], start[n:] = np.moveaxis(x, -1, 0), np.moveaxis(batch.u[rows, now], -1, 0)
    np.subtract(np.moveaxis(batch.x[rows, then], -1, 0), start[:n], out=change[:n])
    if not held:
        np.subtract(np.moveaxis(batch.u[rows, then], -1, 0), start[n:], out=change[n:])
    t = np.broadcast_to(batch.t, batch.x.shape[:2])
    length = (t[rows, then] - t[rows, now]).ravel()
    return Intervals(start.reshape(len(start), -1), change.reshape(len(start), -1), length)


def _with_terms(steps: Intervals, batch: Batch, row: NDArray, step: NDArray, held: bool, terms: Terms) -> Intervals:
    rows, length = [steps.start, np.ones((1, len(steps)))], steps.length
    if terms.windows:
        lags, t = np.arange(1, terms.depth + 1)[:, None], np.broadcast_to(batch.t, batch.x.shape[:2])
        back = np.maximum(step - lags, 0)
        inputs = batch.u[row, back] if held else (batch.u[row, back] + batch.u[row, back + 1]) / 2
        for past in (inputs, batch.x[row, back]):
            rows.append((terms.averaging() @ past.transpose(2, 0, 1)).transpose(1, 0, 2).reshape(-1, len(steps)))
        broken = is_gap(t[row, back + 1] - t[row, back], terms.step).any(axis=0) | (step < terms.depth)
        length = np.where(broken, np.inf, length)
    start = np.vstack(rows)
    change = np.zeros_like(start)
    change[: len(steps.change)] = steps.change
    return Intervals(start, change, length)


def is_gap(length: Array, step: float) -> NDArray[np.bool_]:
    """In discrete time, whether an interval is something other than one step of the plant."""
    return np.abs(length / step - 1) > 0.5


def _joined(parts: list[Intervals]) -> Intervals:
    if len(parts) == 1:
        return parts[0]
    return Intervals(*(np.concatenate([getattr(part, name) for part in parts], -1) for name in vars(parts[0])))


@dataclass(frozen=True, eq=False)
class Sample:
    """The intervals of some paths, in full or as a pilot."""

    data: Trajectories
    _picked: dict[int, list[tuple[NDArray, NDArray]]] = field(default_factory=dict, repr=False)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.data.n, self.data.m

    @property
    def longest(self) -> int:
        """The intervals in the longest path."""
        return max(batch.intervals for batch in self.data.batches)

    @property
    def explored(self) -> bool:
        """Whether the injected signal was logged."""
        return bool(self.data.batches[0].signals)

    def with_inputs(self, inputs: Callable[[Batch], Any]) -> "Sample":
        """The same intervals and the same pilots, with other signals in place of u."""
        batches = [Batch(batch.t, batch.x, inputs(batch)) for batch in self.data.batches]
        return Sample(Trajectories.from_batches(batches, self.data.time), dict(self._picked))

    @cached_property
    def instruments(self) -> "Sample":
        """With each input replaced by the part of it that x and the injected signal explain.

        The rest of an input may answer a disturbance that is not logged, and would then seem to cause its effects.
        """

        def known(x: Array, exploration: Any) -> Array:
            return np.concatenate([x, exploration, np.ones((*x.shape[:-1], 1))], axis=-1)

        picks = self._picks(PILOT)
        rows = np.vstack([known(b.x[row, step], b.exploration[row, step]) for b, row, step in picks])  # type: ignore[index]
        sizes = np.abs(rows).max(axis=0) + 1e-300
        slopes = np.linalg.lstsq(rows / sizes, self.past(PILOT, 0)[self.sizes[0] :].T)[0] / sizes[:, None]
        return self.with_inputs(lambda batch: known(batch.x[:, : batch.u.shape[1]], batch.exploration) @ slopes)

    def chunks(self, held: bool, size: int, terms: Terms = PLAIN) -> Iterator[Intervals]:
        """Fewer than twice `size` intervals at a time."""
        waiting: list[Intervals] = []
        count = 0
        for part in (part for batch in self.data.batches for part in in_order(batch, held, size, terms)):
            waiting.append(part)
            count += len(part)
            if 2 * count >= size:
                yield _joined(waiting)
                waiting, count = [], 0
        if waiting:
            yield _joined(waiting)

    def pilot(self, held: bool, size: int, terms: Terms = PLAIN) -> tuple[Intervals, Intervals]:
        """At most about `size` intervals from all over, and the one before each (of length NaN where none is)."""
        now, before = [], []
        for batch, row, step in self._picks(size):
            now.append(_read(batch, row, step, step + 1, held))
            if terms.constant:
                now[-1] = _with_terms(now[-1], batch, row, step, held, terms)
            before.append(_read(batch, row, np.maximum(step - 1, 0), step, held))
            before[-1].length[step == 0] = np.nan
        return _joined(now), _joined(before)

    def past(self, size: int, lag: int) -> Array:
        """z = (x, u) so many samples before each interval of the pilot of that size, or at the start of its path."""
        picks = [(batch, row, np.maximum(step - lag, 0)) for batch, row, step in self._picks(size)]
        return np.vstack([np.hstack([batch.x[row, step], batch.u[row, step]]) for batch, row, step in picks]).T

    def places(self, size: int) -> NDArray:
        """How far into its path each interval of the pilot of that size is."""
        return np.concatenate([step for _, _, step in self._picks(size)])

    def _picks(self, size: int) -> list[tuple[Batch, NDArray, NDArray]]:
        """The paths and steps of a pilot, batch by batch."""
        if size not in self._picked:
            random, share, seen = np.random.default_rng(0), min(1.0, size / self.data.intervals), 0
            self._picked[size] = []
            for batch in self.data.batches:
                length = batch.paths * batch.intervals
                count = min(length, round((seen + length) * share) - round(seen * share))
                seen += length
                chosen = random.choice(length, count, replace=False)
                chosen = np.union1d(chosen, _after_rare_jumps(batch)) if share < 1 else np.sort(chosen)
                self._picked[size].append(np.divmod(chosen, batch.intervals))
        picks = zip(self.data.batches, self._picked[size], strict=True)
        return [(batch, row, step) for batch, (row, step) in picks if len(row)]
