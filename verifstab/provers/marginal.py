"""Witnesses against loops exactly on the edge of stability, where rounding any P would spoil it."""

from collections.abc import Iterator

from flint import fmpq, fmpq_mat

from verifstab.provers.kronecker import operator_matrix, unpacked
from verifstab.provers.loop import Loop
from verifstab.provers.proof import Witness
from verifstab.provers.rationals import Exact, identity, integers, kernel

_OPERATOR_UP_TO = 14  # states, for the null space of the whole operator
_POLYNOMIAL_UP_TO = 130  # states, for factoring the characteristic polynomial
_SOLVER = {"name": "exact null space", "options": {}}


def witnesses(loop: Loop) -> Iterator[Witness]:
    for P in _mode_forms(loop.maps[0], loop.discrete):
        yield singular_witness(P)
    if loop.n <= _OPERATOR_UP_TO:
        # Any P other than 0 with L(P) = 0 will do, since P or -P is positive somewhere.
        for entries in kernel(operator_matrix(loop.maps, loop.discrete)).tolist()[:1]:
            P = fmpq_mat(unpacked(entries, loop.n))
            yield from (singular_witness(form) for form in (P, -P))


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


def _mode_forms(A: Exact, discrete: bool) -> Iterator[Exact]:
    """|w'x|^2 for each left eigenvector w whose eigenvalue is rational or quadratic, and does not decay.

    These forms are semidefinite, so noise only adds to their drift.
    """
    for coefficients in _small_factors(A, discrete):
        if len(coefficients) == 1:
            root = -coefficients[0]
            if abs(root) >= 1 if discrete else root >= 0:
                for w in _rows(kernel((A - identity(A.nrows()) * root).transpose())):
                    yield w.transpose() * w
            continue
        determinant, trace = coefficients[0], -coefficients[1]
        if trace**2 < 4 * determinant and (determinant >= 1 if discrete else trace >= 0):
            for w in _rows(kernel((A * A - A * trace + identity(A.nrows()) * determinant).transpose())):
                real_part = w * A - w * (trace / 2)
                yield real_part.transpose() * real_part + w.transpose() * w * (determinant - trace**2 / 4)


def _small_factors(A: Exact, discrete: bool) -> list[list[Exact]]:
    """The lower coefficients of the monic factors of degree 1 and 2; for a large A, those of an integrator."""
    if A.nrows() > _POLYNOMIAL_UP_TO:
        return [[fmpq(-int(discrete))]]
    factors = [factor.coeffs() for factor, _ in A.charpoly().factor()[1] if factor.degree() <= 2]
    return [[c / coefficients[-1] for c in coefficients[:-1]] for coefficients in factors]


def _rows(basis: Exact) -> list[Exact]:
    return [fmpq_mat([row]) for row in basis.tolist()[:1]]
