"""Reading and writing part of an array or a cell, by MATLAB's rules."""

import math
from typing import Any

import numpy as np

from verifstab.formats.matlab.scripts.values import Budget, Unsupported, is_varied, real, size_text
from verifstab.limits import MAX_SCRIPT_ENTRIES


def folded(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """The shape as `count` subscripts see it: the last one runs over all the axes that are left."""
    return (*(shape + (1,) * count)[: count - 1], math.prod(shape[count - 1 :]))


def _positions(subscript: Any, length: int) -> Any:
    """From 0, in the order of the columns."""
    if isinstance(subscript, slice):
        return np.arange(length)
    if isinstance(subscript, np.ndarray) and subscript.dtype == bool:
        return np.flatnonzero(subscript.ravel("F"))
    numbers = real(subscript, "an index").ravel("F")
    if not ((numbers >= 1) & (numbers <= MAX_SCRIPT_ENTRIES) & (numbers == np.floor(numbers))).all():
        raise Unsupported("an index is not a positive whole number within the limits", "Correct the line")
    return numbers.astype(int) - 1


def _is_vector(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and 1 in shape and shape != (1, 1)


def part(budget: Budget, array: Any, subscripts: list[Any]) -> Any:
    if not subscripts:
        return array
    shape = folded(array.shape, len(subscripts))
    places = [_positions(subscript, length) for subscript, length in zip(subscripts, shape, strict=True)]
    if any(place.size and place.max() >= length for place, length in zip(places, shape, strict=True)):
        raise Unsupported(f"an index is past the end of a {size_text(array)} array", "Correct the line")
    budget.afford(map(len, places), array)
    if shape != array.shape:
        budget.afford(array.shape)
    taken = array.reshape(shape, order="F")[np.ix_(*places)]
    if len(subscripts) > 1:
        return taken
    (subscript,) = subscripts
    if isinstance(subscript, slice):
        return taken[:, None]
    layout = subscript.shape
    if subscript.dtype == bool:
        layout = (len(taken),) * 2 if layout == (1, 1) else (1, len(taken)) if layout[0] == 1 else (len(taken), 1)
    if _is_vector(array.shape) and _is_vector(layout):
        layout = (1, len(taken)) if len(array) == 1 else (len(taken), 1)
    return taken.reshape(layout, order="F")


def with_part(budget: Budget, array: Any, subscripts: list[Any], value: Any, filler: Any = 0.0) -> Any:
    """The array after array(subscripts) = value, grown with `filler` where it must be."""
    shape = folded(array.shape, len(subscripts))
    lengths = list(shape)
    if len(subscripts) > 1 and not any(array.shape):  # a colon then takes its length from the value
        free = [k for k, x in enumerate(subscripts) if isinstance(x, slice) or np.size(x) != 1]
        given = value.shape if len(free) == value.ndim else [length for length in value.shape if length != 1]
        for k, length in zip(free, [*given, *[1] * len(free)], strict=False):
            lengths[k] = length
    places = [_positions(subscript, length) for subscript, length in zip(subscripts, lengths, strict=True)]
    counts = [len(place) for place in places]
    fits = value.size == counts[0] if len(counts) == 1 else _squeezed(counts) == _squeezed(value.shape)
    if value.size != 1 and not fits:
        raise Unsupported(f"a {size_text(value)} value does not fit where it is assigned", "Correct the line")
    grown = tuple(max(length, int(place.max(initial=-1)) + 1) for length, place in zip(shape, places, strict=True))
    if grown == shape:
        final = array.shape
    elif len(subscripts) >= array.ndim:
        final = grown
    elif len(subscripts) == 1 and array.ndim == 2 and (len(array) <= 1 or array.shape[1] == 1):
        final = (1, *grown) if len(array) <= 1 else (*grown, 1)
    else:
        raise Unsupported("a matrix is grown by too few subscripts", "Correct the line")
    budget.afford(grown, array, value)
    budget.afford(counts)
    kind = np.result_type(array, value) if array.size else value.dtype
    if array.dtype == bool and array.size and kind.kind != "b":
        if is_varied(value) or not np.isin(value, (0, 1)).all():
            raise Unsupported(
                "a number is put in a logical array, which MATLAB and Octave may treat differently",
                "Convert the array with double first",
            )
        kind = np.dtype(bool)
    result = np.empty(grown, dtype=kind)
    result.fill(filler)
    if is_varied(result):
        array, value = (x.astype(float) if x.dtype == bool else x for x in (array, value))
    if array.size:
        result[tuple(map(slice, shape))] = array.reshape(shape, order="F")
    result[np.ix_(*places)] = value.reshape(counts if value.size != 1 else [1] * len(counts), order="F")
    return result.reshape(final, order="F")


def _squeezed(shape: Any) -> list[int]:
    return [length for length in shape if length != 1]


def without_part(budget: Budget, array: Any, subscripts: list[Any]) -> Any:
    """The array after array(subscripts) = []."""
    budget.afford(array.shape)
    axes = [k for k, subscript in enumerate(subscripts) if not isinstance(subscript, slice)]
    if len(axes) != 1 or not (len(subscripts) == array.ndim or (len(subscripts) == 1 and _is_vector(array.shape))):
        raise Unsupported("entries are deleted that are not whole rows or columns")
    axis = axes[0] if len(subscripts) > 1 else int(len(array) == 1)
    return np.delete(array, _positions(subscripts[axes[0]], 0), axis)
