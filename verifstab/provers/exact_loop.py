"""A plant and a closed loop in doubles and, on demand, exactly.

Where there is a mass matrix, the state here is Ex, since that is what a certificate's P is a form in.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import Exact, exact
from verifstab.model.system import System


@dataclass(frozen=True, eq=False)
class ExactPlant:
    """The plant that a certificate is about. Searches start on `rounded`, and turn to `pairs` where that fails."""

    rounded: System
    _exact: Callable[[], list[tuple[Exact, Exact]]]

    @classmethod
    def of(cls, system: System) -> "ExactPlant":
        maps, inputs, E = [system.A, *system.C], [system.B, *system.D], system.E

        def exactly() -> list[tuple[Exact, Exact]]:
            return list(
                zip(divided_by([exact(X) for X in maps], E if E is None else exact(E)), map(exact, inputs), strict=True)
            )

        if E is None:
            return cls(system, exactly)
        A, *C = divided_by(maps, E)
        return cls(System(A, system.B, C, system.D, system.time), exactly)

    @cached_property
    def pairs(self) -> list[tuple[Exact, Exact]]:
        """(A, B), then each (C_i, D_i), exactly."""
        return self._exact()


def divided_by(maps: list[Any], E: Any) -> list[Any]:
    """Maps of x as maps of Ex, in doubles or exactly."""
    if E is None:
        return maps
    if isinstance(E, np.ndarray):
        return list(np.vsplit(np.linalg.solve(E.T, np.vstack(maps).T).T, len(maps)))
    inverse = E.inv()
    return [M * inverse for M in maps]


def closed_exactly(system: System, gain: Array, noise_factor: float = 1.0) -> ExactLoop:
    """The loop that a certificate is about: the plant under u = Kx, with every noise matrix times `noise_factor`."""
    E, pairs = system.E, list(zip([system.A, *system.C], [system.B, *system.D], strict=True))

    def exactly() -> list[Exact]:
        K, factor = exact(gain), fmpq(*noise_factor.as_integer_ratio())
        A, *noise = (exact(X) + exact(U) * K for X, U in pairs)
        return divided_by([A, *(C * factor for C in noise)], E if E is None else exact(E))

    A, *noise = divided_by([X + U @ gain for X, U in pairs], E)
    return ExactLoop(ClosedLoop(A, noise, system.domain).with_noise_times(noise_factor), exactly)
