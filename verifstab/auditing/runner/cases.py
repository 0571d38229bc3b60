"""The units of a campaign's work: one system at one zeta."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from verifstab import sizes
from verifstab.auditing.generators.draws import Draw
from verifstab.auditing.generators.systems import random_system
from verifstab.model.system import System

# A given system is audited at each of these and a random one at one, so a system file alone replays any case.
ZETAS = (10.0, 1.5, 3.0, 100.0)
GIVEN_STEPS, RANDOM_STEPS = 1000, 60  # the budget of a run; random systems are many, so each gets less

# Plain systems are the ones on which the paper's rule gets to its end, so they are drawn most.
_MIX = ("plain", "plain", "plain", "stiff", "non-normal", "badly-scaled", "marginal", "marginal")
_UNSTABILIZABLE_ONE_IN = 12


@dataclass(frozen=True)
class Case:
    position: int
    label: str  # names its replay, and tells it from any other system
    name: str
    zeta: float
    max_steps: int
    given: System | None = None  # a random system is drawn from the label, wherever it is needed

    @property
    def key(self) -> str:
        return f"{self.label} {self.zeta!r} {self.max_steps}"

    def system(self) -> System:
        if self.given is not None:
            return self.given
        draw = Draw(self.label)
        stabilizable, family = draw.integer(1, _UNSTABILIZABLE_ONE_IN) > 1, _MIX[draw.integer(0, len(_MIX) - 1)]
        return random_system(draw, stabilizable, family, name=self.name).system


class CaseResult(NamedTuple):
    findings: list[list[Any]]  # each a `Finding`, as JSON gives it
    failure: str | None = None  # why there may be more to find


@dataclass(frozen=True)
class Cases:
    """The given systems, and then `random` drawn ones. Each of those depends on the seed and its own number alone."""

    given: Sequence[tuple[str, System]]
    random: int
    seed: int
    zetas: tuple[float, ...]
    max_steps: int | None

    def __len__(self) -> int:
        return sum(len(self._zetas_of(system)) for _, system in self.given) + self.random

    def __iter__(self) -> Iterator[Case]:
        positions = iter(range(len(self)))
        for number, (name, system) in enumerate(self.given, start=1):
            label = f"system-{number}-{_digest(system)}"
            for zeta in self._zetas_of(system):
                yield Case(next(positions), label, name, zeta, self.max_steps or GIVEN_STEPS, system)
        for number in range(self.random):
            label = f"random-{self.seed}-{number}"
            zeta = self.zetas[Draw(label, "zeta").integer(0, len(self.zetas) - 1)]
            yield Case(next(positions), label, label, zeta, self.max_steps or RANDOM_STEPS)

    def _zetas_of(self, system: System) -> tuple[float, ...]:
        return self.zetas if system.n <= sizes.AUDIT_REFERENCE_UP_TO else self.zetas[:1]


def _digest(system: System) -> str:
    digest = hashlib.blake2b(system.describe().encode(), digest_size=8)
    for matrix in (system.A, system.B, *system.C, *system.D, system.Q, system.R, system.sigma0, system.K):
        digest.update(b"absent" if matrix is None else matrix.tobytes())
    digest.update(b"" if system.H is None else system.H.tobytes())
    return digest.hexdigest()
