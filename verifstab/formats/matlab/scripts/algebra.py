"""MATLAB's operators, on doubles and on expressions in varied parameters alike."""

import math
import operator
from functools import cache
from typing import Any

import numpy as np

from verifstab.formats.matlab.scripts.values import (
    Budget,
    Cell,
    Unsupported,
    fixed,
    is_varied,
    matrix,
    normal,
    numeric,
    real,
    scalar,
    size_text,
    whole,
)
from verifstab.model.expression import Expression

_MOST_COUPLED = 6  # rows of a block that is inverted with parameters in it; its determinant has 720 terms
_SINGULAR = 1 / np.finfo(float).eps  # the condition number at which MATLAB warns that an inverse means nothing
_LONGEST_TEXT = 10_000
_ENTRYWISE = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_TESTS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "&&": np.logical_and,
    "||": np.logical_or,
}


def unary(budget: Budget, sign: str, a: Any) -> Any:
    if isinstance(a, Cell) and sign.endswith("'"):
        return Cell(a.items.T)
    budget.afford(numeric(a).shape, a)
    if sign.endswith("'"):
        matrix(a)
        return (a.conj() if sign == "'" and a.dtype.kind == "c" else a).T.copy()
    return real(a, "a comparison") == 0 if sign == "~" else -numeric(a) if sign == "-" else numeric(a).copy()


def binary(budget: Budget, sign: str, a: Any, b: Any) -> Any:
    a, b = numeric(a), numeric(b)
    if sign == "*" and a.size != 1 and b.size != 1:
        if matrix(a).shape[1] != matrix(b).shape[0]:
            raise Unsupported(f"a {size_text(a)} matrix is multiplied by a {size_text(b)} one", "Correct the line")
        budget.afford((len(a), b.shape[1]), a, b, flops=a.size * b.shape[1])
        return a @ b
    if sign == "\\" and a.size != 1:
        return solve(budget, a, b)
    if sign == "/" and b.size != 1:
        return solve(budget, matrix(b).T, matrix(a).T).T
    if sign == "^" and (a.size != 1 or b.size != 1):
        return _matrix_power(budget, a, whole(b, "a matrix power"))
    if sign.endswith("\\"):
        sign, a, b = "/", b, a
    a, b = aligned(budget, a, b)
    if sign in _TESTS:
        return _TESTS[sign](real(a, "a comparison"), real(b, "a comparison"))
    if sign.endswith("^"):
        return _power(a, fixed(b, "an exponent"))
    return _ENTRYWISE[sign.lstrip(".")](a, b)


def aligned(budget: Budget, a: Any, b: Any) -> tuple[Any, Any]:
    """Operands that NumPy expands as MATLAB does, which adds axes at the end."""
    if a.ndim != b.ndim:
        a, b = (x.reshape(x.shape + (1,) * (max(a.ndim, b.ndim) - x.ndim)) for x in (a, b))
    if any(i != j and 1 not in (i, j) for i, j in zip(a.shape, b.shape, strict=True)):
        raise Unsupported(f"the sizes {size_text(a)} and {size_text(b)} do not agree", "Correct the line")
    budget.afford(map(max, a.shape, b.shape), a, b)
    return a, b


def _power(a: Any, b: Any) -> Any:
    fractional = b.dtype.kind == "c" or (b != np.round(b)).any()
    if fractional:
        a = fixed(a, "a power that is not whole")
    return np.power(a.astype(complex) if fractional and (a.real < 0).any() else a, b)


def _matrix_power(budget: Budget, a: Any, exponent: int) -> Any:
    if exponent < 0:
        a = inverse(budget, a)
    budget.afford(square(a).shape, a, flops=2 * len(a) ** 3 * exponent.bit_length())
    return np.linalg.matrix_power(a, abs(exponent)).copy()


def square(a: Any) -> Any:
    if len(a := matrix(a)) != a.shape[1]:
        raise Unsupported(f"a {size_text(a)} matrix is used where a square one is needed")
    return a


def inverse(budget: Budget, a: Any) -> Any:
    budget.afford(square(a).shape)
    return solve(budget, a, np.eye(len(a)))


def solve(budget: Budget, a: Any, b: Any) -> Any:
    """a \\ b, for a square a."""
    a, b = square(a), matrix(b)
    if len(a) != len(b):
        raise Unsupported(f"the sizes {size_text(a)} and {size_text(b)} do not agree", "Correct the line")
    budget.afford(b.shape, a, b, flops=3 * a.size * (len(a) + b.shape[1]))
    if is_varied(a):
        return _solve_by_blocks(budget, a, b.astype(object))
    scaled = a / np.abs(a).max(axis=1, keepdims=True)
    if not np.linalg.cond(scaled / np.abs(scaled).max(axis=0), 1) < _SINGULAR:
        raise Unsupported("a singular matrix is inverted", "Correct the line")
    return np.linalg.inv(a) @ b if is_varied(b) else np.linalg.solve(a, b)


def _solve_by_blocks(budget: Budget, a: Any, b: Any) -> Any:
    """Cramer's rule on each irreducible diagonal block.

    Every divisor is then a factor of the determinant, so it vanishes only where `a` is singular. A pivot of
    Gaussian elimination could vanish elsewhere in the box.
    """
    from scipy.sparse import csgraph, csr_array

    pattern = a != 0
    rows = csgraph.maximum_bipartite_matching(csr_array(pattern))
    if (rows < 0).any():
        raise Unsupported("a singular matrix is inverted", "Correct the line")
    a, b, pattern = a[rows], b[rows], pattern[rows]
    count, labels = csgraph.connected_components(csr_array(pattern), connection="strong")
    x, solved = np.zeros(b.shape).astype(object), np.zeros(len(a), bool)
    blocks = [labels == label for label in range(count)]
    while blocks:
        block = blocks.pop(next(k for k, own in enumerate(blocks) if not pattern[own][:, ~(own | solved)].any()))
        side = b[block] - a[block][:, solved] @ x[solved] if solved.any() else b[block]
        own = normal(a[block][:, block])
        if len(own) == 1:
            x[block] = side / own
        elif is_varied(own):
            x[block] = _adjugate(budget, own) @ side / np.array([[determinant(budget, own)]], dtype=object)
        else:
            x[block] = solve(budget, own, side)
        solved |= block
    return x


def _adjugate(budget: Budget, a: Any) -> Any:
    adjugate = np.empty(a.shape, dtype=object)
    for i, j in np.ndindex(a.shape):
        minor = determinant(budget, np.delete(np.delete(a, i, 0), j, 1))
        adjugate[j, i] = 0.0 - minor if (i + j) % 2 else minor
    return adjugate


def determinant(budget: Budget, a: Any) -> Any:
    if not is_varied(a := square(a)):
        budget.afford((1,), flops=len(a) ** 3)
        return np.linalg.det(a)
    if len(a) > _MOST_COUPLED:
        raise Unsupported(
            f"a matrix with varied parameters is inverted that couples more than {_MOST_COUPLED} rows",
            "Keep it as a mass matrix, with dss or --matrix E=NAME",
        )
    budget.afford((2 ** len(a),), a)

    @cache
    def minor(columns: tuple[int, ...]) -> Any:
        total: Any = 0.0 if columns else 1.0
        for k, column in enumerate(columns):
            if isinstance(entry := a[-len(columns), column], Expression) or entry:
                term = entry * minor(columns[:k] + columns[k + 1 :])
                total = total - term if k % 2 else total + term
        return total

    return minor(tuple(range(len(a))))


def span(budget: Budget, *parts: Any) -> Any:
    """first:last, or first:step:last."""
    if len(parts) > 3:
        raise Unsupported("a range has more than three parts")
    first, *middle, last = (scalar(part, "a range") for part in parts)
    step = middle[0] if middle else 1.0
    # As in MATLAB, an end that is missed only by round-off is reached.
    slack = 2 * np.finfo(float).eps * max(abs(first), abs(last))
    steps = round((last - first) / step) if step else -1
    count = max(0, steps + 1 - int((first + steps * step - last) * math.copysign(1, step) > slack))
    budget.afford((count,))
    values = first + step * np.arange(count)
    return (np.minimum if step > 0 else np.maximum)(values, last)[None]


def joined(budget: Budget, axis: int, *blocks: Any) -> Any:
    """Concatenation, in which an empty block that does not fit is left out."""
    if blocks and all(isinstance(block, str) for block in blocks) and (axis == 1 or len(blocks) == 1):
        if sum(map(len, blocks)) > _LONGEST_TEXT:
            raise Unsupported(f"a text is past the limit of {_LONGEST_TEXT:,} characters")
        return "".join(blocks)
    if blocks and all(isinstance(block, Cell) for block in blocks):
        return Cell(joined(budget, axis, *(block.items for block in blocks)))
    arrays = [block if isinstance(block, np.ndarray) else numeric(block) for block in blocks]
    arrays = [x for x in arrays if x.size] or [x for x in arrays if any(x.shape)]
    if not arrays:
        return np.zeros((0, 0))
    axes = max(axis + 1, *(x.ndim for x in arrays))
    arrays = [x if x.ndim == axes else x.reshape(x.shape + (1,) * (axes - x.ndim)) for x in arrays]
    across = [x.shape[:axis] + x.shape[axis + 1 :] for x in arrays]
    if (odd := next((k for k, shape in enumerate(across) if shape != across[0]), None)) is not None:
        ragged = f"{across[odd][0]} entries in row {odd + 1} but {across[0][0]} in row 1"
        raise Unsupported(
            f"a matrix has {'blocks of different heights side by side' if axis else ragged}", "Correct the line"
        )
    budget.afford((sum(x.size for x in arrays),), *arrays)
    if any(map(is_varied, arrays)):
        arrays = [numeric(x) for x in arrays]
    return np.concatenate(arrays, axis)


def is_true(budget: Budget, value: Any) -> bool:
    budget.read(value)
    if np.isnan(array := real(value, "a condition")).any():
        raise Unsupported("a condition is NaN")
    return bool(array.size and array.all())
