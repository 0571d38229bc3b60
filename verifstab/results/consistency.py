"""Hold a certificate to what it is said to be about: by the result that carries it, or by an auditor.

Both are given as a statement: the fields of a certificate that say what it is about.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any, get_args

from verifstab import checker, progress
from verifstab.checker import Outcome
from verifstab.model.ranges import as_range, scaled_share
from verifstab.results.certificates import check_certificate, first_difference, rational
from verifstab.results.margins import WORDING, MarginName
from verifstab.results.perturbed import PER_INPUT, is_doubled, to_prove, to_refute
from verifstab.results.requirements import NEED_STABILITY
from verifstab.version import RESULT_VERSION

Statement = dict[str, Any]
Check = Callable[[Any], Outcome]  # what decides a certificate

PLANT = ("system", "parameters", "tolerances", "disk")
TIMING = ("period", "delay", "latency", "added_latency", "loss")
FEEDBACK = ("gain", "controller")
LOOP = PLANT + TIMING + FEEDBACK
_BOUNDS = {"cost_upper": "cost-upper", "optimum_lower": "optimum-lower", "rms": "rms"}
_COST_ROUND_OFF = 1e-6  # how far an estimated cost may lie outside its proved bounds


def difference(certificate: Statement, expected: Statement, keys: tuple[str, ...]) -> str | None:
    """Where a valid certificate differs from a statement in exact value, in any of `keys`. Absent means none."""
    for key in keys:
        stated, own = certificate.get(key) or None, expected.get(key) or None
        if key == "system" and stated and own:
            if not certificate.keys() & {"controller", "unseen"}:
                own = {role: value for role, value in own.items() if role not in ("H", "J")}
            if stated["time"] != own["time"]:
                return f"time is {stated['time']}"
        if found := first_difference(stated, own, "" if key == "system" else key):
            return found
    return None


def check_result(stored: dict[str, Any], check: Check = check_certificate) -> Outcome:
    """Decide a result's certificate, and then whether the rest of the result agrees with it."""
    if type(stored.get("version")) is not int or stored["version"] != RESULT_VERSION:
        unknown = f"unknown version: this release reads results of version {RESULT_VERSION}"
        return Outcome(False, unknown, readable=False)
    if stored.get("certificate") is None:
        return Outcome(False, "this result holds no certificate, so it proves nothing", readable=False)
    outcome = check(stored["certificate"])
    return Outcome(False, excess) if outcome.valid and (excess := overstatement(stored, check)) else outcome


def overstatement(result: dict[str, Any], check: Check = check_certificate) -> str | None:
    """What a stored result says that its certificates do not. Its main one, if it has one, must be valid."""
    try:
        faults = (
            _verdict_faults(result),
            _origin_faults(result),
            _margin_faults(result, check),
            _requirement_faults(result, check),
            _bound_faults(result, check),
        )
        return next((fault for kind in faults for fault in kind), None)
    except (KeyError, IndexError, TypeError, AttributeError, ValueError, ArithmeticError):
        return "the result's system, gain, margins or bounds are malformed"


def statement_of(result: dict[str, Any], scale: float = 1.0) -> Statement:
    """What a stored result says that it is about, with its ranges and tolerances `scale` times as wide."""
    ranges = {name: as_range(spec, name) for name, spec in (result.get("parameters") or {}).items()}
    ranges = ranges if scale == 1 else {name: span.scaled(scale) for name, span in ranges.items()}
    shares = (result.get("tolerances") or {}).items()
    fields = {
        "system": {role: M for role, M in result["system"].items() if role in (*"ABCDEHJ", "time")},
        "parameters": {name: [span.low, span.high] for name, span in ranges.items()},
        "tolerances": {role: x if scale == 1 else scaled_share(x, scale) for role, x in shares if scale},
    }
    return {key: value for key, value in fields.items() if value} | {
        key: result[key] for key in ("period", "delay", "latency", "loss", *FEEDBACK) if result.get(key)
    }


def _verdict_faults(result: dict[str, Any]) -> Iterator[str]:
    if (certificate := result.get("certificate")) is None:
        return
    claim, statement = certificate["claim"], statement_of(result)
    if result.get("verdict") != claim or claim not in checker.MEANINGS:
        yield f"the result's verdict is not its certificate's claim, which is {claim}"
    for name, keys in {"system": PLANT, "timing": TIMING, "gain": FEEDBACK}.items():
        if found := difference(certificate, statement, keys):
            yield f"the result's {name} is not its certificate's, whose {found}"
    negated = [[-x for x in row] for row in result.get("control_gain") or []]
    if negated and (found := first_difference(certificate.get("gain"), negated, "gain")):
        yield f"the result's gain is not its certificate's, whose {found}"
    if claim == "stable" and rational((result.get("settings") or {}).get("decay") or 0) > rational(certificate["rate"]):
        yield "the result's decay rate is more than its certificate proves"
    if claim != "stable" and (result.get("cost") is not None or result.get("optimal")):
        yield "the result gives a cost, but its certificate proves that the loop is not stable"
    if result.get("counterexample") is not None:
        from verifstab.model.deployment import Deployment  # brings NumPy, which only this needs

        own = Deployment.stated(statement_of(result) | {"parameters": result.get("parameters")}).counterexample(
            certificate
        )
        if own is None or first_difference(own, result["counterexample"], "counterexample"):
            yield "the result's counterexample is not the plant that its certificate refutes"


def _origin_faults(result: dict[str, Any]) -> Iterator[str]:
    if result.get("transfer_functions") is None:
        return
    from verifstab.model.deployment import Deployment  # brings NumPy
    from verifstab.results.origins import origin_fault

    loop = Deployment.stated(statement_of(result) | {"parameters": result.get("parameters")})
    if fault := origin_fault(result["transfer_functions"], loop):
        yield fault


def _proves(check: Check, certificate: Any, claim: str, statement: Statement, keys: tuple[str, ...] = FEEDBACK) -> bool:
    return check(certificate).claim == claim and not difference(certificate, statement, PLANT + TIMING + keys)


def _margin_faults(result: dict[str, Any], check: Check) -> Iterator[str]:
    for name, bracket in (result.get("margins") or {}).items():
        progress.stage("checking the certificates of the margins")
        if bracket is not None and not (name in get_args(MarginName) and _is_bracketed(name, bracket, result, check)):
            yield f"the result's margin {name!a:.40} is not proved by the certificate that comes with it"


def _requirement_faults(result: dict[str, Any], check: Check) -> Iterator[str]:
    for name, requirement in (result.get("requirements") or {}).items():
        progress.stage("checking the certificates of the requirements")
        status, value, certificates = (requirement[key] for key in ("status", "required", "certificates"))
        if status == "proved":
            holds = _is_reached(name, value, certificates, result, check)
        elif status == "refuted" and certificates:
            holds = all(_is_refuted(name, value, own, result, check) for own in certificates)
        elif status == "refuted":
            claim = (result.get("certificate") or {}).get("claim")
            holds = name in NEED_STABILITY and claim in ("unstable", "unstabilizable")
        else:
            holds = status == "open" and not certificates
        if not (name in WORDING and 0 < value <= sys.float_info.max and holds):
            yield f"the result's requirement {name!a:.40} is not decided by the certificates that come with it"


def _is_bracketed(name: str, bracket: dict[str, Any], result: dict[str, Any], check: Check) -> bool:
    lower, upper, own = bracket["lower"], bracket["upper"], bracket["certificate"]
    if not _is_reached(name, lower, [own, *bracket.get("other_certificates", [])], result, check):
        return False
    if "input" in bracket:
        by_input = dict(enumerate(to_prove(statement_of(result), name, lower))) if name in PER_INPUT else {}
        if difference(own, by_input[bracket["input"]], LOOP):
            return False
    if upper is None or bracket["upper_is_estimate"]:
        return upper is None or upper >= lower
    return _is_refuted(name, upper, bracket["upper_certificate"], result, check)


def _is_reached(name: str, value: float, certificates: list[Any], result: dict[str, Any], check: Check) -> bool:
    """Whether all these prove stability, and each loop that the margin covers has one."""
    if not (value >= 0 and all(check(own).claim == "stable" for own in certificates)):
        return False
    if name == "decay_rate" and any(rational(own["rate"]) < rational(value) for own in certificates):
        return False
    loops = to_prove(statement_of(result, value if name == "tolerance_scale" else 1.0), name, value)
    return all(any(not difference(own, loop, LOOP) for own in certificates) for loop in loops)


def _is_refuted(name: str, value: float, certificate: Any, result: dict[str, Any], check: Check) -> bool:
    stated = statement_of(result, value if name == "tolerance_scale" else 1.0)
    if check(certificate).claim != "unstable":
        return False
    if is_doubled(certificate, stated) and certificate.get("plant", {}).get("deviations"):
        return False
    return any(not difference(certificate, loop, LOOP) for loop in to_refute(stated, name, value))


def _bound_faults(result: dict[str, Any], check: Check) -> Iterator[str]:
    bounds = result.get("bounds") or {}
    for name, claim in _BOUNDS.items():
        if (value := bounds.get(name)) is None:
            continue
        progress.stage("checking the certificates of the bounds")
        own, statement = bounds["certificates"][name], statement_of(result)
        statement |= {"weights": result["weights"], "W": result["system"].get("W")}
        statement["bound"] = value["x"] + value["u"] if name == "rms" else value
        keys = ("W", *FEEDBACK) if name == "rms" else ("weights", *FEEDBACK * (name == "cost_upper"))
        proved = _proves(check, own, claim, statement, (*keys, "bound"))
        if name == "optimum_lower":
            nominal = {key: as_range(spec, key).nominal for key, spec in (result.get("parameters") or {}).items()}
            proved = (
                proved
                and not first_difference(own["plant"]["parameters"], nominal, "")
                and not own["plant"].get("deviations")
            )
        if not proved or (name == "rms" and len(value["x"]) != len(statement["system"]["A"])):
            yield f"the result's bound {name} is not proved by the certificate that comes with it"
    if (cost := result.get("cost")) is not None and not (result.get("settings") or {}).get("decay"):
        lower, upper = bounds.get("optimum_lower") or 0, bounds.get("cost_upper")
        if cost < lower - _COST_ROUND_OFF * abs(lower) or (upper is not None and cost > upper * (1 + _COST_ROUND_OFF)):
            yield "the result's cost is outside its own proved bounds"
