"""The Lyapunov operator of a small loop as one matrix, in exact or high-precision arithmetic."""

from typing import Any

from flint import arb_mat

from verifstab.linalg.rationals import Precise


def operator_matrix(maps: list[Any], discrete: bool, growth: Any = 0) -> Any:
    """P -> L(P) - growth P on the upper triangle of P, in the arithmetic of `maps` (drift, then noise)."""
    A, *noise = (M.tolist() for M in maps)
    pairs = upper_triangle(len(A))
    place = {pair: index for index, pair in enumerate(pairs)}
    rows = []
    for i, j in pairs:
        row = [0] * len(pairs)
        for M in [A, *noise] if discrete else noise:
            for index, (k, l) in enumerate(pairs):
                row[index] += M[k][i] * M[l][j] + (M[l][i] * M[k][j] if k != l else 0)
        if not discrete:
            for k in range(len(A)):
                row[place[min(k, j), max(k, j)]] += A[k][i]
                row[place[min(k, i), max(k, i)]] += A[k][j]
        row[place[i, j]] = row[place[i, j]] - growth - int(discrete)
        rows.append(row)
    return type(maps[0])(rows)


def upper_triangle(order: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(order) for j in range(i, order)]


def unpacked(entries: list[Any], order: int) -> list[list[Any]]:
    value = dict(zip(upper_triangle(order), entries, strict=True))
    return [[value[min(i, j), max(i, j)] for j in range(order)] for i in range(order)]


def solve_precisely(maps: list[Precise], discrete: bool, growth: float) -> Precise | None:
    """The solution of L(P) - growth P = -I."""
    order = maps[0].nrows()
    rhs = arb_mat([[-int(i == j)] for i, j in upper_triangle(order)])
    try:
        solution = operator_matrix(maps, discrete, growth).mid().solve(rhs, algorithm="approx").mid().entries()
    except ZeroDivisionError:
        return None
    return arb_mat(unpacked(solution, order)) if all(x.is_finite() for x in solution) else None


def negative_direction(P: Precise) -> Precise | None:
    """A row z with zPz' < 0, by symmetric elimination on the largest diagonal entries; None if P looks definite."""
    rows = P.tolist()
    basis = [[int(i == j) for j in range(len(rows))] for i in range(len(rows))]
    left = list(range(len(rows)))
    while left:
        lowest, pivot = min(left, key=lambda i: rows[i][i]), max(left, key=lambda i: rows[i][i])
        if not rows[lowest][lowest] > 0:
            return arb_mat([basis[lowest]])
        left.remove(pivot)
        for i in left:
            ratio = rows[i][pivot] / rows[pivot][pivot]
            for table in (rows, basis):
                table[i] = [(x - ratio * y).mid() for x, y in zip(table[i], table[pivot], strict=True)]
    return None
