"""A log as rows of numbers, before its rows are known to make paths."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from verifstab.arrays import Array
from verifstab.formats.io.refusals import listing


class Samples(NamedTuple):
    values: Array  # the time, then n states, then the inputs, then any exploration signals
    n: int
    paths: Any  # equal for the samples of one path; None where the file names no paths
    rows: Any  # the number of each sample's row in the file
    names: list[str]  # of the columns of `values`
    timed: bool = True  # or else the file has no times, and the first column only counts the rows
    notes: tuple[str, ...] = ()
    signals: int = 0  # of exploration

    @property
    def inputs(self) -> slice:
        return slice(self.n + 1, self.values.shape[1] - self.signals)

    def only(self, kept: Any) -> "Samples":
        paths = None if self.paths is None else self.paths[kept]
        return self._replace(values=self.values[kept], paths=paths, rows=self.rows[kept])

    def noting(self, note: str) -> "Samples":
        return self._replace(notes=(*self.notes, note))


def rows_text(rows: Iterable[int]) -> str:
    numbers = list(rows)
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"rows {numbers[0]} to {numbers[-1]}"
    return f"{len(numbers):,} rows ({listing(map(str, numbers), 4)})"
