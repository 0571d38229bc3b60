"""A log as rows of numbers, before its rows are known to make paths."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from verifstab.arrays import Array
from verifstab.formats.io.refusals import listing


class Fault(NamedTuple):
    """A row that is no usable sample, and where one may have been lost."""

    row: int
    kind: str  # equal for faults that have one cause
    cause: str


class Samples(NamedTuple):
    values: Array  # the time, then n states, then the inputs, then any exploration signals
    n: int
    paths: Any  # equal for the samples of one path; None where the file names no paths
    rows: Any  # the number of each sample's row in the file
    names: list[str]  # of the columns of `values`
    timed: bool = True  # or else the file has no times, and the first column only counts the rows
    notes: tuple[str, ...] = ()
    signals: int = 0  # of exploration
    faults: tuple[Fault, ...] = ()  # rows of the file that are not among these
    pauses: tuple[int, ...] = ()  # rows, such as a repeated header, at which the logging may have stopped for a while

    @property
    def inputs(self) -> slice:
        return slice(self.n + 1, self.values.shape[1] - self.signals)

    def only(self, kept: Any) -> "Samples":
        paths = None if self.paths is None else self.paths[kept]
        return self._replace(values=self.values[kept], paths=paths, rows=self.rows[kept])

    def noting(self, note: str) -> "Samples":
        return self._replace(notes=(*self.notes, note))


def by_path(samples: Samples) -> tuple[Samples, Any]:
    """Each path's rows together, paths in the order of their first rows, and where each starts."""
    if samples.paths is None:
        return samples, np.zeros(1, dtype=int)
    _, first, inverse = np.unique(samples.paths, return_index=True, return_inverse=True)
    keys = first[inverse]
    if (np.diff(keys) < 0).any():
        order = np.argsort(keys, kind="stable")
        samples, keys = samples.only(order), keys[order]
    return samples, np.flatnonzero(np.diff(keys, prepend=-1))


def rows_text(rows: Iterable[int]) -> str:
    numbers = list(rows)
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"rows {numbers[0]} to {numbers[-1]}"
    return f"{len(numbers):,} rows ({listing(map(str, numbers), 4)})"
