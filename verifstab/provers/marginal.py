"""Witnesses against loops exactly on the edge of stability, where rounding any P would spoil it."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq, fmpq_mat

from verifstab import budget, sizes
from verifstab.linalg.precise.kronecker import operator_matrix, unpacked
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import Exact, doubles, identity, integers, kernel, stacked
from verifstab.linalg.time_domain import TimeDomain
from verifstab.provers.proof import Witness, search
from verifstab.results.record import Solver

_CLEARLY_STABLE = 1e-6  # of a mode's speed; more than the error of a computed root
_SOLVER: Solver = {"name": "exact null space", "options": {}}


@search
def witnesses(loop: ExactLoop) -> Iterator[Witness]:
    for factor in small_factors(loop.maps[0], loop.domain):
        yield from map(singular_witness, _mode_forms(loop.maps[0], factor, loop.domain))
    if loop.n <= sizes.EXACT_OPERATOR_UP_TO:
        yield from map(singular_witness, _conserved_forms(loop.maps, loop.domain))


def singular_witness(P: Exact) -> Witness:
    """P at the rate 0, with a simple direction in which it is positive, if it has one."""
    rows = integers(P)
    order = range(len(rows))
    i = max(order, key=lambda k: rows[k][k])
    direction = [int(k == i) for k in order]
    if rows[i][i] == 0 and any(rows[i]):
        j = next(k for k in order if rows[i][k])
        direction[i], direction[j] = (1 - rows[j][j]) * rows[i][j], 1
    return Witness(rows, direction, solver=_SOLVER)


def _conserved_forms(maps: list[Exact], domain: TimeDomain) -> list[Exact]:
    """P and -P with L(P) = 0. Either is a witness if it is positive anywhere."""
    for entries in kernel(operator_matrix(maps, domain)).tolist()[:1]:
        P = fmpq_mat(unpacked(entries, maps[0].nrows()))
        return [P, -P]
    return []


def _mode_forms(A: Exact, factor: list[Exact], domain: TimeDomain) -> list[Exact]:
    """Forms that do not decay, on the modes of one factor of A's characteristic polynomial.

    For a real mode or a complex pair this is |w'x|^2, with w a left eigenvector. It is semidefinite, so noise
    only adds to its drift.
    """
    degree = len(factor) - 1
    companion = fmpq_mat(
        [[int(j == i + 1) for j in range(degree)] for i in range(degree - 1)] + [[-c for c in factor[:-1]]]
    )
    if np.isfinite(rough := doubles(companion)).all():
        roots = np.linalg.eigvals(rough)
        if domain.mode_discount(roots) < -_CLEARLY_STABLE * domain.speed(np.abs(roots).max()):
            return []
    if degree == 1:
        forms = [identity(1)]
    elif degree == 2 and factor[1] ** 2 < 4 * factor[0]:
        forms = [fmpq_mat([[factor[0], factor[1] / 2], [factor[1] / 2, 1]])]
    else:
        forms = _conserved_forms([companion], domain)
    # In the coordinates w'x, w'Ax, ... these modes follow the companion matrix.
    rows = [fmpq_mat([row]) for row in mode_rows(A, factor).tolist()[:1]]
    if not rows:
        return []
    while len(rows) < degree:
        rows.append(rows[-1] * A)
    return [stacked(*rows).transpose() * form * stacked(*rows) for form in forms]


def mode_rows(A: Exact, factor: list[Exact]) -> Exact:
    """Rows w' that span the left null space of a monic factor's value at A."""
    value = identity(A.nrows())
    for coefficient in reversed(factor[:-1]):
        budget.check()
        value = value * A + identity(A.nrows()) * coefficient
    return kernel(value.transpose())


def small_factors(A: Exact, domain: TimeDomain) -> list[list[Exact]]:
    """Coefficients of the characteristic polynomial's monic factors; for a large A, those of an integrator."""
    if A.nrows() > sizes.EXACT_POLYNOMIAL_UP_TO:
        return [[fmpq(-int(domain.discrete)), fmpq(1)]]
    budget.check()
    factors = [f.coeffs() for f, _ in A.charpoly().factor()[1] if f.degree() <= sizes.EXACT_FACTOR_UP_TO]
    return [[c / factor[-1] for c in factor] for factor in sorted(factors, key=len)]
