"""Exact guesses at the part of the state that no input can steer."""

import math

import numpy as np
import scipy.linalg
from flint import fmpq, fmpz_mod_ctx, fmpz_mod_mat

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.linalg.rationals import Exact, kernel_of_echelon, simplest


def unreached(pairs: list[tuple[Exact, Exact]]) -> Exact | None:
    """Rows w with w'x = 0 on every state that the pairs (state map, input map) reach, if there are any.

    Rationals would grow with every product, so the work is done modulo a Mersenne prime and lifted back.
    """
    n = pairs[0][0].nrows()
    prime = 2 ** (2203 if n <= sizes.LONGEST_PRIME_UP_TO else 521 if n <= sizes.LONG_PRIME_UP_TO else 61) - 1
    field = fmpz_mod_ctx(prime)

    def modular(matrix: Exact) -> Exact:
        numerators = matrix.transpose().numer_denom()[0]
        return fmpz_mod_mat(numerators, field)  # a common factor changes no span

    def span(*blocks: Exact) -> Exact:
        budget.check()
        rows = sum(block.nrows() for block in blocks)
        reduced, rank = fmpz_mod_mat(rows, n, [x for block in blocks for x in block.entries()], field).rref()
        return fmpz_mod_mat(max(rank, 1), n, reduced.entries()[: max(rank, 1) * n], field)

    reached, maps, rank = span(*(modular(U) for _, U in pairs)), [modular(X) for X, _ in pairs], 0
    while rank < reached.nrows():
        rank = reached.nrows()
        for power in maps:
            # Each squaring doubles the length of the Krylov sequence.
            while (wider := span(reached, reached * power)).nrows() > reached.nrows():
                reached, power = wider, power * power
    rows = [[_lifted(int(x), prime) for x in row] for row in reached.tolist()]
    basis = kernel_of_echelon([row for row in rows if any(x != 0 for x in row)], n)
    return basis if basis.nrows() else None


def _lifted(residue: int, prime: int) -> Exact:
    """The small fraction with this residue (Wang's rational reconstruction)."""
    bound = math.isqrt(prime // 2)
    (a, b), (s, t) = (prime, residue), (0, 1)
    while b > bound:
        (a, b), (s, t) = (b, a % b), (t, s - a // b * t)
    return fmpq(b, t)


def dominant_rows(P: Array) -> list[Exact]:
    """Small rational bases for the range of a nearly singular P, at its widest gaps between eigenvalues."""
    values, vectors = np.linalg.eigh(P)
    values, vectors = np.maximum(values[::-1], 1e-14 * abs(values[-1])), vectors[:, ::-1]
    gaps = values[:-1] / values[1:]
    bases = []
    for rank in [k + 1 for k in np.argsort(-gaps)[:2] if gaps[k] > 1e3]:
        rows = vectors[:, :rank].T
        pivots = scipy.linalg.qr(rows, pivoting=True, mode="r")[1][:rank]
        echelon = np.linalg.solve(rows[:, pivots], rows)
        bases += [simplest(echelon, 32), simplest(echelon, 2000)]
    return bases
