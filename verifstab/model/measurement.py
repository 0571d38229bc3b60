"""What a feedback measures: the whole state, the outputs y = Hx + Ju, or also dy/dt."""

from functools import reduce
from typing import Any

import numpy as np

from verifstab.errors import InputError
from verifstab.model.coefficients import Coefficient, over, plus, times
from verifstab.model.family import Family

EITHER_GAIN = (
    "the system has a measurement y = Hx of the same size as x, so K could be for u = Kx or for u = Ky. "
    'For u = Ky give it as a controller, {"D": K}; for u = Kx leave H out, as System(A, B) does'
)
_FILTER = "give the derivative a filter, as in Kd*s/(Tf*s + 1)"


def on_whole_state(family: Family, note: str) -> Family:
    """The family without its measurement, and with a note of that."""
    if not family.measurement_dict():
        return family
    return family.replace(H=None, J=None, notes=(*family.nominal.notes, note))


def check_state_gain(family: Family) -> None:
    """Refuse a gain that could as well be meant for the outputs. `System.from_control` promises one on the state."""
    system = family.nominal
    if family.measurement_dict() and system.outputs == system.n and not system.offers_state:
        raise InputError(EITHER_GAIN)


def with_derivative(family: Family) -> Family:
    """A family with one output y, and with dy/dt = H E^-1 (Ax + Bu) as a second one, for an ideal PID."""
    system = family.nominal
    stated = {role: np.eye(system.n).astype(object) for role in "EH"} | family.matrices(lambda entry: entry)
    H, E = stated["H"][0], stated["E"]
    seen = [i for i, entry in enumerate(H) if entry != 0]
    if "J" in stated:
        raise InputError(f"the plant has feedthrough, so y jumps with u and has no derivative; {_FILTER}")
    if family.tolerances:
        raise InputError(f"dy/dt moves with entry-wise tolerances; write those entries as parameters, or {_FILTER}")
    if any(entry != 0 for i in seen for j, entry in enumerate(E[i]) if j != i):
        raise InputError(f"the mass matrix E couples the measured state to others; divide it out, or {_FILTER}")

    def derivative(M: Any) -> list[Coefficient]:
        columns = np.asarray(M, dtype=object).T
        return [reduce(plus, [0.0, *(over(times(H[i], column[i]), E[i, i]) for i in seen)]) for column in columns]

    noise = (*stated["C"], *stated["D"], *([] if system.W is None else [system.W]))
    if any(entry != 0 for M in noise for entry in derivative(M)):
        raise InputError(f"noise enters the measured state directly, so y has no derivative; {_FILTER}")
    return family.replace(H=[list(H), derivative(stated["A"])], J=[[0.0], derivative(stated["B"])])
