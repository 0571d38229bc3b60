"""Take a model from python-control or scipy.signal, without importing either."""

import math
import numbers
from collections import Counter
from typing import Any

import numpy as np

from verifstab.arrays import as_array, as_choice
from verifstab.errors import InputError
from verifstab.linalg.time_domain import TIME_DOMAINS
from verifstab.model.transfer import VARIABLES, number_text, polynomial_text, ratio_text

_DELAYS = ("input_delay", "output_delay", "io_delay", "InputDelay", "OutputDelay", "IODelay", "ioDelay")
_SEVERAL = (
    "this transfer function has several inputs or outputs, and its realization decides which hidden modes there are; "
    "give a state-space model, as from control.ss(sys)"
)


def is_model_object(value: Any) -> bool:
    return hasattr(value, "dt") and (_is_state_space(value) or hasattr(value, "den") or _is_zpk(value))


def model_parts(model: Any, time: str | None = None) -> dict[str, Any]:
    """What an object says, under a system's names: G, or A, B, H, J and E; and its time, period and latency.

    `time` settles what the object leaves open. It stays None where neither says.
    """
    if not is_model_object(model):
        raise InputError(
            f"expected a state-space model or a transfer function of python-control or scipy.signal, not "
            f"{type(model).__name__}; linearize a nonlinear system, or give matrices to System(A, B)"
        )
    stated = _stated_time(model)
    if time is not None and stated not in (None, as_choice(time, "time", TIME_DOMAINS)):
        raise InputError(f"time is {time!r}, but the object has dt={model.dt!r} and so is {stated}; leave time out")
    has_period = stated == "discrete" and not isinstance(model.dt, bool | np.bool_ | None)
    timing = {"time": time or stated, "period": float(model.dt) if has_period else None}
    timing["latency"] = _stated_delay(model, stated)
    if not _is_state_space(model):
        return timing | {"G": _transfer_text(model, time or stated)}
    parts = {role: getattr(model, name, None) for role, name in zip("ABHJE", "ABCDE", strict=True)}
    return timing | {role: M for role, M in parts.items() if M is not None and np.size(M)}


def plant_parts(model: Any, time: str | None = None) -> dict[str, Any]:
    parts = model_parts(model, time)
    if parts["time"] is None:
        raise _open_time()
    if not parts.keys() & {"A", "G"}:
        raise InputError("the plant has no state; add the lag that the real plant has")
    return parts


def _is_state_space(model: Any) -> bool:
    return hasattr(model, "A") and hasattr(model, "B")


def _is_zpk(model: Any) -> bool:
    return all(hasattr(model, name) for name in ("gain", "zeros", "poles"))


def _open_time() -> InputError:
    return InputError(
        "the object has dt=None, which leaves its kind of time open; give it dt=0 or its period, or pass "
        "time='continuous' or time='discrete' to System.from_control"
    )


def _stated_time(model: Any) -> str | None:
    # scipy.signal tells the two apart by class, and its dt=None means continuous, not open.
    scipy_bases = {base.__name__ for base in type(model).__mro__ if base.__module__.startswith("scipy.signal")}
    if scipy_bases:
        return "discrete" if "dlti" in scipy_bases else "continuous"
    if model.dt is None:
        return None
    if not isinstance(model.dt, numbers.Real | np.bool_) or not 0 <= float(model.dt) < math.inf:
        raise InputError(f"dt must be 0, a sampling period, True or None, not {model.dt!r:.40}")
    return "discrete" if model.dt else "continuous"


def _stated_delay(model: Any, time: str | None) -> float | None:
    total = 0.0
    for name in _DELAYS:
        lengths = set(as_array(getattr(model, name, None) if hasattr(model, name) else 0, name).flat)
        if len(lengths) > 1:
            raise InputError(f"the object's {name} differs between channels, and a loop has one latency for all")
        total += sum(lengths)
    if total and time != "continuous":
        raise InputError(
            "the discrete object states a delay, in samples or in time; take it out, and give it as delay=N"
        )
    return total or None


def _transfer_text(model: Any, time: str | None) -> str:
    """With every number bit for bit."""
    variable = VARIABLES[time or "continuous"]
    if _is_zpk(model):
        if np.ndim(model.zeros) > 1 or np.size(model.gain) > 1:
            raise InputError(_SEVERAL)
        gain = number_text(as_array(model.gain, "the gain").item())
        above, below = ("*".join(_factors(roots, variable)) for roots in (model.zeros, model.poles))
        return gain + f"*{above}" * bool(above) + f"/({below})" * bool(below)
    if getattr(model, "ninputs", 1) * getattr(model, "noutputs", 1) > 1:
        raise InputError(_SEVERAL)
    is_nested = hasattr(model, "ninputs")
    parts = [as_array(p[0][0] if is_nested else p, "a transfer function") for p in (model.num, model.den)]
    if any(part.ndim > 1 and len(part) > 1 for part in parts):
        raise InputError(_SEVERAL)
    if time is None and max(part.size for part in parts) > 1:
        raise _open_time()
    return ratio_text(*(polynomial_text(list(map(number_text, part.flat)), variable) for part in parts))


def _factors(roots: Any, variable: str) -> list[str]:
    """One for each real root, and one for each pair of complex ones."""
    values = np.asarray(roots, dtype=complex).ravel()
    as_array(np.abs(values), "a zero or a pole")
    if Counter(values.tolist()) != Counter(values.conj().tolist()):
        raise InputError("the complex zeros and poles must come in exact conjugate pairs")
    shifted = [(polynomial_text(["1", number_text(0.0 - x.real)], variable), x.imag) for x in values if x.imag >= 0]
    return [f"(({real})^2 + {number_text(imag)}^2)" if imag else f"({real})" for real, imag in shifted]
