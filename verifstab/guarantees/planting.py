"""Systems that are stabilizable, or unstabilizable, by construction.

A closed loop with a known witness is opened by taking a gain out of it, and disguised by changes of coordinates
that round nothing. Campaigns and the Hypothesis strategies both draw through `plant`.
"""

import hashlib
import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from verifstab import checker
from verifstab.arrays import Array
from verifstab.guarantees import seeds
from verifstab.guarantees.seeds import Draw, Seed, Shape, integers
from verifstab.system import TIMES, System

FAMILIES = ("plain", "stiff", "non-normal", "badly-scaled", "marginal")
MAX_PLANTED_STATES = 8  # past this, the shears could need more digits than a double has


@dataclass(frozen=True, eq=False)
class Planted:
    """A system with random weights, and a certificate that it is `stable` under its K, or `unstabilizable`."""

    system: System
    family: str
    certificate: dict[str, Any]

    def __repr__(self) -> str:
        stated = {"sigma0" if key == "Sigma0" else key: value for key, value in self.system.to_dict().items()}
        arguments = ", ".join(f"{key}={value!r}" for key, value in stated.items())
        return f"Planted(System({arguments}), {self.family!r})"


def seeded_draw(*key: object) -> Draw:
    """Integers that depend on the key alone, whatever the versions of Python and NumPy."""
    counter = itertools.count()

    def draw(low: int, high: int) -> int:
        word = hashlib.blake2b(repr((key, next(counter))).encode(), digest_size=8).digest()
        return low + int.from_bytes(word) % (high - low + 1)

    return draw


def plant(
    draw: Draw, stabilizable: bool, family: str, time: str | None = None, max_states: int = 5, name: str | None = None
) -> Planted:
    time = time or TIMES[draw(0, 1)]
    n = draw(2 if family in ("stiff", "non-normal") and max_states > 1 else 1, max_states)
    shape = Shape(n, draw(1, 3), draw(0, 3), time == "discrete")
    seed, K = _seed(draw, shape, stabilizable, family), integers(draw, 2, shape.m, n) / 2
    if family == "stiff":
        seed, K = _stiffened(draw, seed, K, shape.discrete)
    T, inverse = _coordinates(draw, n, family)
    inputs = 2.0 ** integers(draw, 10, shape.m) if family == "badly-scaled" else np.ones(shape.m)
    root = 2.0 ** draw(-1, 5) if family in ("stiff", "badly-scaled") and not shape.discrete else 1.0  # of the speed
    system = System(
        inverse @ (seed.F - seed.B @ K) @ T * root**2 + 0.0,
        inverse @ seed.B * inputs * root**2 + 0.0,
        [inverse @ (G - D @ K) @ T * root + 0.0 for G, D in zip(seed.G, seed.D, strict=True)],
        [inverse @ D * inputs * root + 0.0 for D in seed.D],
        time,
        name=name,
        Q=_weight(draw, n),
        R=_weight(draw, shape.m),
        sigma0=_weight(draw, n),
        K=K @ T / inputs[:, None] + 0.0 if stabilizable else None,
    )
    return Planted(system, family, _certificate(system, T.T * seed.witness @ T, inverse[:, -1]))


def _seed(draw: Draw, shape: Shape, stabilizable: bool, family: str) -> Seed:
    marginal = family == "marginal"
    if stabilizable and not marginal:
        return seeds.stable(draw, shape)
    growth = 2.0 ** -(draw(6, 18) if marginal else draw(0, 3)) * (-1 if stabilizable else 1)
    # In discrete time, slowing states down keeps an upper bound on the growth, but not a lower one.
    by_noise = shape.channels and not (family == "stiff" and shape.discrete) and draw(0, 2)
    return (seeds.noise_bound if by_noise else seeds.out_of_reach)(draw, shape, growth)


def _stiffened(draw: Draw, seed: Seed, K: Array, discrete: bool) -> tuple[Seed, Array]:
    """Slow the states down by different factors, up to 4^8. The first keeps its speed."""
    n, slowest = len(seed.F), draw(4, 8)
    pace = 2.0 ** -np.array([0, *(draw(0, slowest) for _ in range(n - 2)), slowest][:n])
    F = seed.F * np.outer(pace, pace) + (np.diag(1 - pace**2) if discrete else 0)
    return replace(seed, F=F, G=seed.G * pace, B=seed.B * pace[:, None]), K * pace


def _coordinates(draw: Draw, n: int, family: str) -> tuple[Array, Array]:
    """A product of integer shears and powers of two, and its exact inverse."""
    T, inverse = np.eye(n), np.eye(n)
    count, limit = (3, 12) if family == "non-normal" else (draw(0, 2), 1)
    for _ in range(count if n > 1 else 0):
        row = draw(0, n - 1)
        column, amount = (row + draw(1, n - 1)) % n, draw(-limit, limit)
        T[row] += amount * T[column]
        inverse[:, column] -= amount * inverse[:, row]
    units = 2.0 ** integers(draw, 10, n) if family == "badly-scaled" else np.ones(n)
    return T * units, inverse / units[:, None]


def _weight(draw: Draw, order: int) -> Array:
    """A positive definite matrix that shrinks to I."""
    coupling = integers(draw, 1, order)
    diagonal = [1 + draw(0, 2) / 2 for _ in range(order)]
    return (np.diag(diagonal) + np.outer(coupling, coupling) / 2) * 2.0 ** draw(-2, 2)


def _certificate(system: System, P: Array, direction: Array) -> dict[str, Any]:
    common = {"format": checker.FORMAT, "version": checker.VERSION, "system": system.model_dict()}
    if system.K is None:
        return common | {"claim": "unstabilizable", "P": P.tolist(), "direction": direction.tolist(), "rate": 0}
    return common | {"claim": "stable", "gain": system.K.tolist(), "P": P.tolist(), "rate": 0}
