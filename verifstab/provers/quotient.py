"""A system seen through z = Wx alone, exactly.

A witness against stabilizability is often singular, P = W'SW. In terms of S it can be strict, and a strict
witness survives rounding. So W is found exactly, and S in floating point.
"""

from dataclasses import dataclass

import numpy as np
from flint import fmpq_mat

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import Exact, exact, identity, integers, kernel, pivot_columns, stacked
from verifstab.linalg.time_domain import TimeDomain
from verifstab.provers.exact_loop import ExactPlant
from verifstab.provers.proof import Witness


@dataclass(frozen=True, eq=False)
class Quotient:
    """z, its drift and its noise, as maps E, F and G_i of whatever part of (x, u) matters to them."""

    W: Exact
    maps: list[Exact]  # E, F, then each G_i
    domain: TimeDomain

    @classmethod
    def of(cls, plant: ExactPlant, states: Array, inputs: Array) -> "Quotient":
        """The whole system, in the units x = states * z, u = inputs * w."""
        n, m = len(states), len(inputs)
        maps = [exact(np.eye(n, n + m)), *(stacked(X.transpose(), U.transpose()).transpose() for X, U in plant.pairs)]
        W, units = exact(np.diag(1 / states)), exact(np.diag(np.concatenate([states, inputs])))
        return cls(W, [W * M * units for M in maps], plant.rounded.domain)

    @property
    def n(self) -> int:
        return self.W.nrows()

    def through(self, rows: Exact) -> "Quotient":
        """The quotient for `rows` z, with the variables that no longer matter dropped."""
        maps = [rows * M for M in self.maps]
        echelon, rank = stacked(*maps).rref()
        kept = pivot_columns(echelon.tolist()[:rank])
        narrow = [fmpq_mat([[row[j] for j in kept] for row in M.tolist()]) for M in maps]
        return Quotient(rows * self.W, narrow, self.domain)

    def without_free_directions(self) -> "Quotient | None":
        """Factor out whatever an input moves with no noise; None if that is everything.

        In continuous time such an input could make the drift as negative as it liked, so every witness
        vanishes there. The states that it moves then act as inputs in their turn (facial reduction).
        """
        quotient = self.through(identity(self.n))
        while True:
            budget.check()
            E, F, *Gs = quotient.maps
            quiet = kernel(stacked(E, *Gs))
            if quiet.nrows() == 0:
                return quotient
            rows = kernel(quiet * F.transpose())
            if rows.nrows() == 0:
                return None
            quotient = quotient.through(rows)

    def as_loop(self) -> ExactLoop | None:
        """The loop that z follows on its own, where nothing else moves it."""
        E, *maps = self.maps
        if E.ncols() != self.n:
            return None
        inverse = E.inv()
        return ExactLoop.of([M * inverse for M in maps], self.domain)

    def noise_free(self) -> "Quotient":
        return Quotient(self.W, self.maps[:2], self.domain).through(identity(self.n))

    def lift(self, witness: Witness) -> Witness:
        P = self.W.transpose() * fmpq_mat(witness.P) * self.W
        z = fmpq_mat([witness.direction]).transpose()
        x = self.W.transpose() * (self.W * self.W.transpose()).solve(z)
        return Witness(integers(P), integers(x.transpose())[0], witness.rate, witness.prover, witness.solver)
