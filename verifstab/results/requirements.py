"""Requirements as users write them, and what a checked file says about them. This needs only the standard library."""

import math
import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from itertools import chain
from typing import Any

from verifstab.errors import InputError
from verifstab.limits import MAX_DELAY
from verifstab.results.certificates import rational
from verifstab.results.margins import LARGEST_PHASE, WORDING, Status, requirement_text
from verifstab.results.perturbed import Statement

Held = dict[str, tuple[float, Status]]  # an auditor's requirements, by name

# A loop that is not stable as it is stated has none of these. The others may hold at less than what is stated.
NEED_STABILITY = WORDING.keys() - {"highest_loss", "longest_period", "tolerance_scale", "noise_factor"}

_GAINS = ("gain_margin", "gain_margin_up", "gain_margin_down")
_UNITS = {name: {"db": 1.0} for name in _GAINS} | {
    "phase_margin": {"deg": 1.0, "degrees": 1.0, "°": 1.0, "rad": math.degrees(1)},
    "delay_margin": {"samples": 1.0, "sample": 1.0},
    "highest_loss": {"%": 0.01},
    "tolerance_scale": {"%": 0.01},
}
_HIGHEST = dict.fromkeys(_GAINS, 120.0) | {"phase_margin": LARGEST_PHASE, "disk_margin": 2.0}
_FIGURE = re.compile(r"\s*([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?)\s*(\S*)\s*")


def checked_requirements(given: Any, loop: Statement) -> dict[str, float]:
    """The least value of each margin, by name. Each must be one that this loop has."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"require must map margins to values, as in {{'phase_margin': 45}}, not {given!r:.40}")
    required: dict[str, float] = {}
    for typed, spec in (given or {}).items():
        if (name := str(typed).strip().lower().replace("-", "_")) not in WORDING:
            raise InputError(f"cannot require {typed!r:.40}; the margins are {', '.join(WORDING)}")
        if name in required:
            raise InputError(f"{name} is required twice; give it once")
        required[name] = _value(name, spec, loop["system"]["time"] == "discrete")
        if fault := _fault(name, required[name], loop):
            raise InputError(f"cannot require {name}={spec!s:.40}: {fault}")
    return required


def _value(name: str, spec: Any, is_discrete: bool) -> float:
    value = math.nan
    if isinstance(spec, numbers.Real) and not isinstance(spec, bool):
        with suppress(OverflowError):
            value = float(spec)
    elif isinstance(spec, str) and len(spec) < 100 and (parts := _FIGURE.fullmatch(spec)):
        units = {} if name == "delay_margin" and not is_discrete else _UNITS.get(name, {})
        if (unit := parts[2].lower()) and unit not in units:
            is_time = name in ("delay_margin", "longest_period")
            own = next(iter(units), "the model's own unit of time" if is_time else "").replace("db", "dB")
            wanted = f"a number in {own}" if own else "a plain number"
            raise InputError(f"{name} takes {wanted}, and cannot be given in {parts[2]!r:.20}")
        value = float(f"{float(parts[1]) * units[unit]:.15g}" if unit else parts[1])
    if not 0 < value < 1e300:
        both = ", also for a fall in gain" * (name in _GAINS)
        raise InputError(f"the required {name} must be a positive number{both}, not {spec!r:.40}")
    return value


def _fault(name: str, value: float, loop: Statement) -> str | None:
    system = loop["system"]
    is_discrete = system["time"] == "discrete"
    if value > _HIGHEST.get(name, math.inf):
        return f"the limit is {_HIGHEST[name]:g}{WORDING[name].unit}"
    if name in NEED_STABILITY - {"decay_rate"} and not any(map(any, chain(system["B"], *system["D"]))):
        return "the system has no input"
    if name == "delay_margin" and is_discrete and (value != int(value) or value > MAX_DELAY):
        return f"the plant is in discrete time, so its delay margin is in whole samples, up to {MAX_DELAY:,}"
    if name == "decay_rate" and is_discrete and value >= 1:
        return "in discrete time the decay rate is the share of E|x|^2 that is lost in a step, so it is below 1"
    if name == "highest_loss" and "loss" not in loop:
        return "no loss is stated; give the share that is expected (--loss P), and what happens on a loss"
    if name == "highest_loss" and not (value < 1 and value <= highest_share(loop["loss"].get("burst"))):
        return "a loss is a share below 1, such as 0.2 or 20%, and bursts of N allow at most N/(N + 1)"
    if name == "longest_period" and "period" not in loop:
        return "the loop is not sampled; give its period (--period H)"
    if name == "noise_factor" and not system["C"]:
        return "the system has no noise"
    if name == "tolerance_scale" and not loop.keys() & {"parameters", "tolerances"}:
        return "nothing has a range or a tolerance; give one with --vary"
    return None


def highest_share(burst: Any) -> Fraction:
    """Of lost commands. Between two bursts at least one command is delivered."""
    return Fraction(1) if burst is None else rational(burst) / (rational(burst) + 1)


def held_against(document: dict[str, Any], require: Any) -> Held:
    """Each of an auditor's requirements, with what a valid result or certificate says about it."""
    required = checked_requirements(require, document.get("certificate", document))
    return {name: (value, _status_in(document, name, value)) for name, value in required.items()}


def shortfall(document: dict[str, Any], held: Held) -> str | None:
    """Why a valid document does not meet the requirements that it was held against, if there are any."""
    main = document.get("certificate", document)
    is_discrete = main["system"]["time"] == "discrete"
    if held and main["claim"] != "stable":
        return f"the certificate proves {main['claim']}, and a requirement asks for a stable loop"
    for wanted, words in {"refuted": "refute", "open": "do not prove"}.items():
        for name, (value, status) in held.items():
            if status == wanted:
                return f"the certificates {words} the required {requirement_text(name, value, is_discrete)}"
    return None


def _status_in(document: dict[str, Any], name: str, value: float) -> Status:
    if name == "gain_margin":
        statuses = {_status_in(document, way, value) for way in _GAINS[1:]}
        is_refuted = "refuted" in statuses or any(at <= value for at in _refuted_at(document, name))
        return "refuted" if is_refuted else "open" if "open" in statuses else "proved"
    if any(at >= value for at in _proved_at(document, name)):
        return "proved"
    is_unstable = document.get("certificate", document)["claim"] in ("unstable", "unstabilizable")
    if (is_unstable and name in NEED_STABILITY) or any(at <= value for at in _refuted_at(document, name)):
        return "refuted"
    return "open"


def _proved_at(document: dict[str, Any], name: str) -> Iterator[float | Fraction]:
    if bracket := (document.get("margins") or {}).get(name):
        yield bracket["lower"]
    for own, requirement in (document.get("requirements") or {}).items():
        if requirement["status"] == "proved" and (own == name or (own == "gain_margin" and name in _GAINS)):
            yield requirement["required"]
    if (main := document.get("certificate", document))["claim"] == "stable":
        share = main.get("loss", {}).get("share", [1, 0])
        implied = {
            "decay_rate": main["rate"],
            "disk_margin": main.get("disk", 0),
            "highest_loss": 0 if rational(share[0]) else share[1],
            "longest_period": main.get("period", [0, 0])[1],
            "noise_factor": 1,
            "tolerance_scale": 1,
        }
        yield rational(implied.get(name, 0))


def _refuted_at(document: dict[str, Any], name: str) -> Iterator[float]:
    bracket = (document.get("margins") or {}).get(name)
    if bracket and bracket["upper"] is not None and not bracket["upper_is_estimate"]:
        yield bracket["upper"]
    if (requirement := (document.get("requirements") or {}).get(name)) and requirement["status"] == "refuted":
        yield requirement["required"]
