"""A linear controller on measured outputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab.arrays import Array, as_array, as_matrix
from verifstab.errors import InputError
from verifstab.model.interop import stated_time
from verifstab.text import counted


@dataclass(frozen=True, eq=False)
class Controller:
    """z[+] = Az + By (dz/dt in an unsampled continuous loop) and u = Cz + Dy. With no state, it is u = Dy.

    `time` and `period` are what the controller says of itself, where it came as an object that knows them.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    time: str | None = None
    period: float | None = None

    @classmethod
    def checked(cls, given: Any, m: int, p: int) -> "Controller":
        """From a mapping with A, B, C and D (or D alone), or a state-space object, for m inputs and p outputs."""
        time = period = None
        if isinstance(given, Mapping):
            if unknown := given.keys() - set("ABCD"):
                raise InputError(f"a controller has only A, B, C and D, not {min(map(str, unknown))!r:.40}")
            parts = {key: given.get(key) for key in "ABCD"}
        elif isinstance(given, Controller):
            parts, time, period = vars(given), given.time, given.period
        elif all(hasattr(given, key) for key in (*"ABCD", "dt")):
            parts, time = {key: getattr(given, key) for key in "ABCD"}, stated_time(given)
            period = float(given.dt) if time == "discrete" and given.dt is not True else None
        else:
            raise InputError(
                "a controller is a dict with A, B, C and D (D alone if it is static), or a state-space object, not "
                f"{type(given).__name__}; convert a transfer function with control.ss(controller)"
            )
        arrays = {key: as_array(parts[key], f"the controller's {key}") for key in "ABCD" if parts[key] is not None}
        arrays = {key: array for key, array in arrays.items() if array.size}
        if not arrays or arrays.keys() - {"D"} not in (set(), set("ABC")):
            raise InputError("a controller needs A, B and C together, or D alone if it is static")
        k = len(np.atleast_1d(arrays["A"])) if "A" in arrays else 0
        shapes = {"A": (k, k), "B": (k, p), "C": (m, k), "D": (m, p)}
        meaning = f"for {counted(p, 'measurement')} y = Hx and {counted(m, 'input')}"
        A, B, C, D = (
            as_matrix(arrays[key], f"the controller's {key}", *shape, meaning) if key in arrays else np.zeros(shape)
            for key, shape in shapes.items()
        )
        return cls(A, B, C, D, time if k else None, period)

    @property
    def order(self) -> int:
        return len(self.A)

    def matrices(self, exactly: bool) -> tuple[Any, ...]:
        """A, B, C and D, as arrays of doubles or of fractions."""
        parts = (self.A, self.B, self.C, self.D)
        return tuple(map(np.frompyfunc(Fraction, 1, 1), parts)) if exactly else parts

    def negated(self) -> "Controller":
        """The controller that gives -u."""
        return Controller(self.A, self.B, 0.0 - self.C, 0.0 - self.D, self.time, self.period)

    def __getitem__(self, key: str) -> Array:
        """`controller["A"]` reads like the stored form."""
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        return {key: self[key].tolist() for key in ("ABCD" if self.order else "D")}
