"""What a valid certificate says, in words. A result's reason comes from here, and never from a stored sentence."""

from decimal import Context, Decimal
from typing import Any

from verifstab.results.certificates import rational
from verifstab.text import counted, printable

SIGN_ADVICE = {  # by whether the gain came as u = -Kx
    True: "With the other sign it is stable: if your gain is for u = Kx, leave out --negative-feedback.",
    False: "But -K is stable: if your gain is for u = -Kx, as in MATLAB and python-control, "
    "use --negative-feedback (negative_feedback=True).",
}
LEARNED_UNSTABLE = (
    "The learned gain does not make the model mean-square stable. "
    "Record more data, or check that they come from this model, with u as it was applied."
)
_MOST_NAMED = 8  # parameters


def short(number: Any) -> str:
    """Six digits of a certificate's number, however long it is written and whatever its size."""
    exact = rational(number)
    if not exact or 1e-300 < abs(exact) < 1e300:
        return f"{float(exact):.6g}"
    return f"{Context(prec=6).divide(Decimal(exact.numerator), Decimal(exact.denominator)).normalize():g}"


def reason(certificate: dict[str, Any]) -> str:
    claim, feedback = certificate["claim"], "controller" if "controller" in certificate else "gain"
    loop = "loop" if certificate.keys() & {"period", "delay", "latency", "loss", "controller"} else "system"
    if has_no_input(certificate):
        return _reason_without_input(certificate)
    if claim == "stable":
        return f"The {feedback} makes the {loop} mean-square stable{_for_all(certificate)}."
    where = f" {place}" if (place := plant(certificate)) else ""
    if claim == "unstable":
        return f"The {feedback} does not make the {loop} mean-square stable{where}."
    if "unseen" in certificate:
        return (
            f"No linear feedback from the measurement y makes the loop mean-square stable{where}, since H cannot see "
            "a mode that does not decay."
        )
    return f"No {'gain' if loop == 'system' else 'feedback'} makes the {loop} mean-square stable{where}."


def has_no_input(certificate: dict[str, Any]) -> bool:
    """As a system with no B is stated: with a column of zeros, under a gain of zeros."""
    model = certificate["system"]
    inputs = (model["B"], certificate.get("gain", [[1]]), *model["D"])
    return not any(entry != 0 for M in inputs for row in M for entry in row)


def _reason_without_input(certificate: dict[str, Any]) -> str:
    if certificate["claim"] != "stable":
        return f"With no input, the system is not mean-square stable{f' {at}' if (at := plant(certificate)) else ''}."
    return f"With no input, the system is mean-square stable{_for_all(certificate)}."


def _for_all(certificate: dict[str, Any]) -> str:
    rate = f", with a decay rate of at least {short(certificate['rate'])}" if rational(certificate["rate"]) else ""
    return " for every plant of the family" * bool(spread(certificate)) + rate


def genuine_reasons(certificate: dict[str, Any]) -> list[str]:
    """Every reason that a command gives with this certificate."""
    own = reason(certificate)
    advised = [f"{own} {advice}" for advice in SIGN_ADVICE.values()]
    return [own, *advised, LEARNED_UNSTABLE] if certificate["claim"] == "unstable" else [own]


def varying(statement: dict[str, Any]) -> dict[str, list[Any]]:
    ranges = statement.get("parameters", {}).items()
    return {printable(name)[:40]: ends for name, ends in ranges if rational(ends[0]) < rational(ends[1])}


def spread(statement: dict[str, Any]) -> list[str]:
    """A phrase for each range and each tolerance."""
    ranges = [f"{name} from {short(low)} to {short(high)}" for name, (low, high) in varying(statement).items()]
    ranges[_MOST_NAMED:] = [f"{len(ranges) - _MOST_NAMED} more parameters"] * (len(ranges) > _MOST_NAMED)
    shares = statement.get("tolerances", {}).items()
    return ranges + [f"each entry of {role} within {short(str(100 * rational(x)))}%" for role, x in shares]


def timing(statement: dict[str, Any]) -> str | None:
    lags = [f"a delay of {counted(statement['delay'], 'sample')}"] if statement.get("delay") else []
    if "latency" in statement:
        lags.append(f"a {'latency' if 'period' in statement else 'dead time'} of {_span(statement['latency'])}")
    if "added_latency" in statement:
        lags.append(f"a further dead time of {_span(statement['added_latency'])}")
    clause = " and ".join(lags)
    if "period" in statement:
        low, high = map(short, statement["period"])
        sampled = f"every {low}" if low == high else f"at any intervals from {low} to {high}"
        clause = f"sampled and held {sampled}, with {clause or 'no delay'}"
    return "; ".join(filter(None, [clause, _loss(statement["loss"]) if "loss" in statement else None])) or None


def _span(ends: list[Any]) -> str:
    return " to ".join(dict.fromkeys(map(short, ends)))


def _loss(loss: dict[str, Any]) -> str:
    share = _span([str(100 * rational(end)) for end in loss["share"]])
    how = f"in runs of {short(loss['burst'])} on average" if "burst" in loss else "independently"
    actuator = "holds its last value" if loss["on_loss"] == "hold" else "gives zero"
    return f"{share}% of the commands are lost {how}, and the actuator then {actuator}"


def plant(certificate: dict[str, Any]) -> str | None:
    """Which plant of the family a claim about one of them means, where there is a choice."""
    if (own := certificate.get("plant")) is None:
        return None
    values = {printable(name)[:40]: value for name, value in own["parameters"].items()}
    named = [f"{name} = {short(values[name])}" for name in list(varying(certificate))[:_MOST_NAMED]]
    ranges: dict[str, Any] = {name: certificate.get(name) for name in ("period", "latency", "added_latency")}
    for name, ends in (ranges | {"loss": certificate.get("loss", {}).get("share")}).items():
        if name in own and rational(ends[0]) != rational(ends[1]):
            named.append(f"a {name.replace('added_', 'further ')} of {short(own[name])}")
    if "cycle" in own:
        periods = [*map(short, own["cycle"][:_MOST_NAMED]), *["..."] * (len(own["cycle"]) > _MOST_NAMED)]
        named.append(f"periods of {', '.join(periods)} in turn")
    parts = [f"at {', '.join(named)}"] * bool(named)
    if own.get("deviations"):
        parts.append(f"with the entries of {' and '.join(own['deviations'])} moved within their tolerance")
    return ", ".join(parts) or None
