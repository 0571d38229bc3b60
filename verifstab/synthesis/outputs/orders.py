"""Which orders of controller are tried, and what became of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from verifstab.arrays import Array
from verifstab.model.problem import Problem
from verifstab.synthesis.outputs.designer import Run

_SHARE_BEFORE_PROOF = 1 / 3  # of the time left, for an order that `auto` tries while the observer is still to come


@dataclass
class Orders:
    """The order that is asked for. Or else 0, 1, 2 and an observer's, and then a bisection below the least proved."""

    problem: Problem
    full: int  # the order of an observer
    proved: int | None = None
    tried: dict[int, Run | None] = field(default_factory=dict)  # each order tried, with the run that got furthest
    limits: dict[int, Exception] = field(default_factory=dict)  # what cut an order short, or ended its last proof

    def __iter__(self) -> Iterator[int]:
        if isinstance(self.problem.order, int):
            yield self.problem.order
            return
        # For one plant an observer is quick and all but sure, so it is there to keep if time runs out.
        for order in (0, self.full, 1, 2) if self.problem.loop.is_fixed else (0, 1, 2, self.full):
            if order not in self.tried and order <= self.full and (self.proved is None or order < self.proved):
                yield order
        while self.proved and (low := max(order for order in self.tried if order < self.proved)) < self.proved - 1:
            yield (low + self.proved) // 2

    def begin(self, order: int) -> float:
        """Returns the share of the time left that this order may take."""
        self.tried[order] = None
        is_last_hope = isinstance(self.problem.order, int) or self.full in self.tried
        return 1.0 if is_last_hope or self.proved is not None else _SHARE_BEFORE_PROOF

    def record(self, run: Run) -> None:
        nearest = self.tried[run.structure.order]
        if nearest is None or run.path.alpha < nearest.path.alpha:
            self.tried[run.structure.order] = run

    @property
    def nearest(self) -> Run | None:
        """The best run of the highest order that has one."""
        return next(filter(None, map(self.tried.get, sorted(self.tried, reverse=True))), None)

    def smaller(self, order: int) -> Array | None:
        """The best gain of the next lower order that failed."""
        lower = [run for own, run in sorted(self.tried.items()) if run and own < order]
        return lower[-1].path.gain if lower else None
