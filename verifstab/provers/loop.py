"""A closed loop in doubles and, on demand, exactly; and the same loop in better coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import arb_mat, fmpq

from verifstab.arrays import Array
from verifstab.linalg.balancing import balance_loop, whitening
from verifstab.linalg.rationals import Exact, Precise, doubles, exact, inverse, precise
from verifstab.system import System


@dataclass(frozen=True, eq=False)
class Loop:
    A: Array
    noise: list[Array]
    discrete: bool
    _exact: Callable[[], list[Exact]]

    @classmethod
    def closing(cls, system: System, gain: Array, noise_factor: float = 1.0) -> "Loop":
        def exactly() -> list[Exact]:
            K, factor = exact(gain), fmpq(*noise_factor.as_integer_ratio())
            noise = [(exact(C) + exact(D) * K) * factor for C, D in zip(system.C, system.D, strict=True)]
            return [exact(system.A) + exact(system.B) * K, *noise]

        A, noise = system.closed_loop(gain)
        return cls(A, [noise_factor * C for C in noise], system.discrete, exactly)

    @classmethod
    def of(cls, maps: list[Exact], discrete: bool) -> "Loop":
        return cls(doubles(maps[0]), [doubles(C) for C in maps[1:]], discrete, lambda: maps)

    @property
    def n(self) -> int:
        return len(self.A)

    @cached_property
    def maps(self) -> list[Exact]:
        """The drift, then each noise matrix, exactly."""
        return self._exact()


class Frame:
    """A loop in the coordinates z = Sx. The change is made in high precision, so it loses nothing.

    A witness that doubles cannot hold for x is often tame in the coordinates in which an earlier, rough
    witness is the identity.
    """

    def __init__(self, loop: Loop, S: Precise | None = None) -> None:
        self.loop = loop
        self._S = precise(np.diag(1 / balance_loop(loop.A, loop.noise))) if S is None else S
        self._inverse = inverse(self._S)
        self.maps = [(self._S * arb_mat(M) * self._inverse).mid() for M in loop.maps]
        self.A, *self.noise = (doubles(M) for M in self.maps)

    @property
    def fits_doubles(self) -> bool:
        """Whether the entries leave room to be multiplied."""
        return all(np.abs(M).max() < 1e150 for M in (self.A, *self.noise))

    def fitted_to(self, P: Array, resolution: float) -> "Frame":
        """The coordinates in which |P| is the identity, trusting its eigenvalues down to `resolution`."""
        return Frame(self.loop, (precise(whitening(P, resolution)) * self._S).mid())

    def lift(self, P: Precise) -> Precise:
        """The form z'Pz in terms of x."""
        lifted = (self._S.transpose() * P * self._S).mid()
        return (lifted + lifted.transpose()).mid()

    def lift_direction(self, z: Precise) -> Precise:
        return (z * self._inverse.transpose()).mid()

    def drift(self, P: Precise, growth: float) -> Precise:
        """L(P) - growth P."""
        A, *noise = self.maps
        half = P * A
        total = (A.transpose() * half - P if self.loop.discrete else half + half.transpose()) - P * growth
        for C in noise:
            total += C.transpose() * P * C
        return total.mid()
