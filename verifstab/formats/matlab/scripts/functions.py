"""The pure functions that a script may call. Each takes the budget first, and a tuple is several outputs."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from verifstab.formats.matlab.scripts import algebra
from verifstab.formats.matlab.scripts.indexing import folded
from verifstab.formats.matlab.scripts.values import (
    Budget,
    Cell,
    Model,
    Transfer,
    Unsupported,
    fixed,
    matrix,
    normal,
    numeric,
    real,
    scalar,
    whole,
)

SAMPLING_REMEDY = "Read the continuous plant, with --time continuous, and have it sampled by --period"
CONSTANTS = {
    "pi": math.pi,
    "eps": 2.0**-52,
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "i": 1j,
    "j": 1j,
    "true": True,
    "false": False,
}


def _sind(x: Any, quarter_turns: int = 0) -> Any:
    """Exact at the multiples of 90 degrees, as in MATLAB."""
    turns = np.round(x / 90)
    angle, quadrant = np.deg2rad(x - 90 * turns), (turns + quarter_turns) % 4
    return np.where(quadrant % 2, np.cos(angle), np.sin(angle)) * np.where(quadrant >= 2, -1, 1) + 0.0


def _in_degrees(function: Any, x: Any) -> Any:
    return np.rad2deg(function(x))


def _remainder(rounded: Any, a: Any, b: Any) -> Any:
    if (a != np.round(a)).any() or (b != np.round(b)).any() or not b.all():
        raise Unsupported("mod or rem is given fractions or a zero, which MATLAB treats in a way of its own")
    return rounded(a, b)


_COMPLEX_TOO = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "abs", "conj")},
    **{name: getattr(np.emath, name) for name in ("sqrt", "log", "log10")},
    "real": lambda x: x.real.copy(),
    "imag": lambda x: x.imag.copy(),
}
_REAL = {
    **{name: getattr(np, name) for name in ("floor", "ceil", "sign", "log2", "log1p", "expm1", "isnan", "isinf")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}d": partial(_in_degrees, getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    "fix": np.trunc,
    "round": lambda x: np.trunc(x) + np.sign(x) * (np.abs(x - np.trunc(x)) >= 0.5),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "cot": lambda x: 1 / np.tan(x),
    "sind": lambda x: _sind(x),
    "cosd": lambda x: _sind(x, 1),
    "tand": lambda x: _sind(x) / _sind(x, 1),
}
_OF_TWO = {
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "mod": partial(_remainder, np.mod),
    "rem": partial(_remainder, np.fmod),
}


def _entrywise(name: str, budget: Budget, x: Any) -> Any:
    budget.afford(numeric(x).shape, flops=1000 * x.size)
    if name in _COMPLEX_TOO:
        return _COMPLEX_TOO[name](fixed(x, name))
    if np.isnan(result := _REAL[name](real(x, name))).any():
        raise Unsupported(f"{name} has no real value")
    return result


def _of_two(name: str, function: Any, budget: Budget, a: Any, b: Any) -> Any:
    return function(*algebra.aligned(budget, real(a, name), real(b, name)))


def _shape(budget: Budget, *sizes: Any) -> list[int]:
    lengths = [whole(normal(x), "a size") for size in sizes for x in real(size, "a size").flat[:5]] if sizes else [1]
    if not 0 < len(lengths) <= 4:
        raise Unsupported("a size has no axes, or more than four")
    shape = [max(length, 0) for length in (lengths * 2 if len(lengths) == 1 else lengths)]
    budget.afford(shape)
    return shape


def _eye(budget: Budget, *sizes: Any) -> Any:
    rows, columns = _shape(budget, *sizes)
    return np.eye(rows, columns)


def _dimensions(value: Any) -> tuple[int, ...]:
    if isinstance(value, Model | Transfer | str):
        raise Unsupported("the size of a model or a text is asked for")
    return value.items.shape if isinstance(value, Cell) else getattr(value, "shape", (1, 1))


def size(outputs: int, budget: Budget, value: Any, axis: Any = None) -> Any:
    shape = _dimensions(value)
    if axis is not None:
        if (k := whole(axis, "size")) < 1:
            raise Unsupported("size is given an axis below 1")
        return shape[k - 1] if k <= len(shape) else 1
    return folded(shape, outputs) if outputs > 1 else np.array(shape)


def _diag(budget: Budget, x: Any, offset: Any = None) -> Any:
    x, k = matrix(x), 0 if offset is None else whole(offset, "diag")
    if 1 not in x.shape:
        return np.diag(x, k)[:, None].copy() if any(x.shape) else x.copy()
    budget.afford((x.size + abs(k),) * 2, x)
    return np.diag(x.ravel(), k)


def _blkdiag(budget: Budget, *blocks: Any) -> Any:
    blocks = tuple(map(matrix, blocks))
    corners = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    budget.afford(corners[-1].tolist(), *blocks)
    result = np.zeros(corners[-1]).astype(reduce(np.promote_types, (block.dtype for block in blocks)))
    for block, (top, left), (bottom, right) in zip(blocks, corners, corners[1:], strict=False):
        result[top:bottom, left:right] = block
    return result


def _kron(budget: Budget, a: Any, b: Any) -> Any:
    budget.afford((matrix(a).size, matrix(b).size), a, b)
    return np.kron(matrix(a), matrix(b))


def _repmat(budget: Budget, x: Any, *sizes: Any) -> Any:
    rows, columns = _shape(budget, *sizes)
    budget.afford((matrix(x).size, rows, columns), x)
    return np.tile(x, (rows, columns))


def _reshape(budget: Budget, x: Any, *sizes: Any) -> Any:
    lengths = [
        -1 if not numeric(size).size else whole(normal(k), "a size")
        for size in sizes
        for k in size.flat[:5].tolist() or [0]
    ]
    budget.afford(numeric(x).shape)
    return x.reshape(lengths if len(lengths) > 1 else None, order="F").copy()


def _along(function: Any, budget: Budget, x: Any, axis: Any = None) -> Any:
    """By default along the first axis that is longer than 1."""
    if not (x := matrix(x)).size or (k := int(len(x) == 1) + 1 if axis is None else whole(axis, "an axis")) not in (
        1,
        2,
    ):
        raise Unsupported("an empty array is reduced, or one along an axis that it lacks")
    budget.afford(x.shape, x)
    return function(x, axis=k - 1, keepdims=True)


def _extreme(function: Any, budget: Budget, a: Any, b: Any = None) -> Any:
    if b is None:
        return _along(function.reduce, budget, real(a, "max or min"))
    return _of_two("max or min", function, budget, a, b)


def _rearranged(function: Any, budget: Budget, x: Any, *offset: Any) -> Any:
    budget.afford(matrix(x).shape, x)
    return function(x, *(whole(k, "an offset") for k in offset)).copy()


def _dense(name: str, budget: Budget, x: Any, remedy: str | None = None) -> Any:
    """The argument of a factorisation."""
    x = matrix(fixed(x, name, remedy))
    budget.afford((10, x.size), flops=40 * x.size * min(x.shape))
    if not np.isfinite(x).all():
        raise Unsupported(f"{name} is given a NaN or an infinite number")
    return x


def expm(budget: Budget, x: Any, name: str = "expm") -> Any:
    from scipy import linalg

    return linalg.expm(_dense(name, budget, algebra.square(x), SAMPLING_REMEDY))


def _trace(budget: Budget, x: Any) -> Any:
    budget.afford((len(algebra.square(x)),), x)
    return np.trace(algebra.square(x))


def _norm(budget: Budget, x: Any) -> Any:
    return np.linalg.norm(_dense("norm", budget, x), 2)


def ctrb(budget: Budget, A: Any, B: Any) -> Any:
    budget.afford((len(algebra.square(A)), matrix(B).size), A, B, flops=A.size * B.size)
    blocks = [matrix(B)]
    for _ in range(len(A) - 1):
        blocks.append(matrix(A) @ blocks[-1])
    return np.hstack(blocks)


def _linspace(budget: Budget, first: Any, last: Any, count: Any = None) -> Any:
    budget.afford((length := 100 if count is None else whole(count, "linspace"),))
    ends = scalar(first, "linspace"), scalar(last, "linspace")
    return np.linspace(*ends, length) if length != 1 else ends[1]


def _conv(budget: Budget, a: Any, b: Any) -> Any:
    """The product of two polynomials, as rows, which is how tf is given a product of factors."""
    if len(matrix(a)) != 1 or len(matrix(b)) != 1:
        raise Unsupported("conv is given something other than two rows")
    budget.afford((a.size + b.size,), a, b, flops=a.size * b.size)
    return np.convolve(matrix(a)[0], matrix(b)[0])


def _poly(budget: Budget, roots: Any) -> Any:
    if 1 not in (roots := matrix(fixed(roots, "poly"))).shape:
        raise Unsupported("poly is given a matrix, and not a list of roots")
    budget.afford((roots.size + 1,), flops=roots.size**2 + 1e4 * roots.size)
    return np.poly(roots.ravel())


def _struct(budget: Budget, *pairs: Any) -> Any:
    if any(isinstance(value, Cell) for value in pairs) or not all(isinstance(name, str) for name in pairs[::2]):
        raise Unsupported("struct is given cells, which make an array of structs")
    return dict(zip(pairs[::2], pairs[1::2], strict=True))


def _cell(budget: Budget, *sizes: Any) -> Cell:
    (items := np.empty(_shape(budget, *sizes), dtype=object)).fill(np.zeros((0, 0)))
    return Cell(items)


def _cat(budget: Budget, axis: Any, *blocks: Any) -> Any:
    return algebra.joined(budget, range(4).index(whole(axis, "cat") - 1), *blocks)


def _same_text(fold: Any, budget: Budget, a: Any, b: Any) -> bool:
    if not (isinstance(a, str) and isinstance(b, str)):
        raise Unsupported("strcmp is given something other than two texts")
    return fold(a) == fold(b)


def _scaled(factor: float, budget: Budget, x: Any) -> Any:
    return algebra.binary(budget, "*", normal(factor), x)


def _truth(function: Any, budget: Budget, x: Any) -> Any:
    return _along(function, budget, real(x, "a comparison"))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_entrywise, name) for name in _COMPLEX_TOO | _REAL},
    **{name: partial(_of_two, name, function) for name, function in _OF_TWO.items()},
    **{name: partial(_rearranged, getattr(np, name)) for name in ("fliplr", "flipud", "triu", "tril")},
    **{name: partial(_along, getattr(np, name)) for name in ("sum", "prod")},
    **{name: partial(_truth, getattr(np, name)) for name in ("all", "any")},
    **dict.fromkeys(("full", "sparse"), partial(_scaled, 1.0)),
    "double": lambda budget, value: np.asarray(_scaled(1.0, budget, value)),  # which is no `Integers`
    "deg2rad": partial(_scaled, math.pi / 180),
    "rad2deg": partial(_scaled, 180 / math.pi),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "zeros": lambda budget, *sizes: np.zeros(_shape(budget, *sizes)),
    "ones": lambda budget, *sizes: np.ones(_shape(budget, *sizes)),
    "eye": _eye,
    "speye": _eye,
    "length": lambda budget, x: max(_dimensions(x)) * (0 not in _dimensions(x)),
    "numel": lambda budget, x: math.prod(_dimensions(x)),
    "isempty": lambda budget, x: 0 in _dimensions(x),
    "transpose": lambda budget, x: algebra.unary(budget, ".'", x),
    "ctranspose": lambda budget, x: algebra.unary(budget, "'", x),
    "power": lambda budget, a, b: algebra.binary(budget, ".^", a, b),
    "mpower": lambda budget, a, b: algebra.binary(budget, "^", a, b),
    "mldivide": lambda budget, a, b: algebra.binary(budget, "\\", a, b),
    "horzcat": lambda budget, *blocks: algebra.joined(budget, 1, *blocks),
    "vertcat": lambda budget, *blocks: algebra.joined(budget, 0, *blocks),
    "trace": _trace,
    "rank": lambda budget, x: np.linalg.matrix_rank(_dense("rank", budget, x)),
    "obsv": lambda budget, A, C: ctrb(budget, matrix(A).T, matrix(C).T).T,
    "deal": lambda budget, *values: values,
    "strcmp": partial(_same_text, str),
    "strcmpi": partial(_same_text, str.lower),
    "inv": algebra.inverse,
    "det": algebra.determinant,
    "diag": _diag,
    "blkdiag": _blkdiag,
    "kron": _kron,
    "conv": _conv,
    "poly": _poly,
    "repmat": _repmat,
    "reshape": _reshape,
    "linspace": _linspace,
    "norm": _norm,
    "expm": lambda budget, x: expm(budget, x),
    "ctrb": ctrb,
    "struct": _struct,
    "cell": _cell,
    "cat": _cat,
}
