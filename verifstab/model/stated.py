"""A system as a certificate states it, in lists of exact numbers and expressions. This needs no NumPy."""

import math
from functools import cache
from typing import Any

from verifstab import checker


def is_expression(entry: Any) -> bool:
    return isinstance(entry, str) and not checker.RATIONAL.fullmatch(entry)


def has_expressions(system: dict[str, Any]) -> bool:
    matrices = (system["A"], system["B"], *system["C"], *system["D"], *(system.get(role, []) for role in "EHJ"))
    return any(str in map(type, row) and any(map(is_expression, row)) for M in matrices for row in M)


def with_noise_times(system: dict[str, Any], factor: float) -> dict[str, Any]:
    """A system, as a certificate states it, with every C and D multiplied exactly."""
    a, b = checker.ratio(factor, "the noise factor")
    below = cache(lambda d: str(b * d))

    def times(entry: Any) -> Any:
        if type(entry) is float and math.isfinite(entry):
            c, d = entry.as_integer_ratio()
        elif is_expression(entry):
            return f"{factor!r}*({entry})"
        else:
            c, d = checker.ratio(entry, "a number")
        return f"{a * c}/{below(d)}" if c else 0

    return system | {key: [[list(map(times, row)) for row in M] for M in system[key]] for key in "CD"}
