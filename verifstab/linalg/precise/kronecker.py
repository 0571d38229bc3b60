"""The Lyapunov operator of a small loop as one matrix, in exact or high-precision arithmetic."""

from itertools import product
from typing import Any

from flint import arb_mat

from verifstab import budget
from verifstab.linalg.rationals import Precise
from verifstab.linalg.time_domain import TimeDomain


def operator_matrix(maps: list[Any], domain: TimeDomain, growth: Any = 0) -> Any:
    """P -> L(P) - growth P on the upper triangle of P, in the arithmetic of `maps` (drift, then noise)."""
    kind, order = type(maps[0]), maps[0].nrows()
    identity = kind([[int(i == j) for j in range(order)] for i in range(order)])
    terms = [*domain.terms(identity, maps[0]), *((C, C) for C in maps[1:])]
    pairs = upper_triangle(order)
    place = unpacked(list(range(len(pairs))), order)
    rows: list[list[Any]] = [[0] * len(pairs) for _ in pairs]
    for X, Y in terms:
        left, right = ([[(k, x) for k, x in enumerate(c) if x != 0] for c in M.transpose().tolist()] for M in (X, Y))
        for row, (i, j) in zip(rows, pairs, strict=True):
            budget.check()
            for (k, x), (l, y) in product(left[i], right[j]):
                row[place[k][l]] += x * y
    for index, row in enumerate(rows):
        row[index] -= growth
    return kind(rows)


def upper_triangle(order: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(order) for j in range(i, order)]


def unpacked(entries: list[Any], order: int) -> list[list[Any]]:
    value = dict(zip(upper_triangle(order), entries, strict=True))
    return [[value[min(i, j), max(i, j)] for j in range(order)] for i in range(order)]


def solve_precisely(maps: list[Precise], domain: TimeDomain, growth: float, W: Precise) -> Precise | None:
    """The solution of L(P) - growth P + W = 0."""
    order = maps[0].nrows()
    rhs = arb_mat([[-W[i, j]] for i, j in upper_triangle(order)])
    try:
        solution = operator_matrix(maps, domain, growth).mid().solve(rhs, algorithm="approx").mid().entries()
    except ZeroDivisionError:
        return None
    return arb_mat(unpacked(solution, order)) if all(x.is_finite() for x in solution) else None


def negative_direction(P: Precise) -> Precise | None:
    """A row z with zPz' < 0, by symmetric elimination on the largest diagonal entries; None if P looks definite."""
    rows = P.tolist()
    basis = [[int(i == j) for j in range(len(rows))] for i in range(len(rows))]
    left = list(range(len(rows)))
    while left:
        budget.check()
        lowest, pivot = min(left, key=lambda i: rows[i][i]), max(left, key=lambda i: rows[i][i])
        if not rows[lowest][lowest] > 0:
            return arb_mat([basis[lowest]])
        left.remove(pivot)
        for i in left:
            ratio = rows[i][pivot] / rows[pivot][pivot]
            for table in (rows, basis):
                table[i] = [(x - ratio * y).mid() for x, y in zip(table[i], table[pivot], strict=True)]
    return None
