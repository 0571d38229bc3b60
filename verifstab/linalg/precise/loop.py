"""A closed loop that is known to more digits than doubles hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.rationals import Exact, Precise, doubles
from verifstab.linalg.time_domain import TimeDomain


@dataclass(frozen=True, eq=False)
class ExactLoop:
    """A loop in rationals or in high precision. Work starts on `rounded`, and turns to `maps` where that fails."""

    rounded: ClosedLoop
    _exact: Callable[[], list[Exact | Precise]]  # called on demand, since a large loop is slow to form exactly

    @classmethod
    def of(cls, maps: list[Exact | Precise], domain: TimeDomain) -> "ExactLoop":
        return cls(ClosedLoop(doubles(maps[0]), [doubles(C) for C in maps[1:]], domain), lambda: maps)

    @property
    def n(self) -> int:
        return self.rounded.n

    @property
    def domain(self) -> TimeDomain:
        return self.rounded.domain

    @cached_property
    def maps(self) -> list[Exact | Precise]:
        """The drift, then each noise matrix."""
        return self._exact()
