"""What the certificates of a margin must be about: the stated loop, so perturbed.

`check` trusts this, as it does the checker. It needs only the standard library. Each range is rounded outward where
stability is to be proved on it, and inward where a plant in it is to refute a margin.
"""

import math
from collections.abc import Callable, Iterator
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from verifstab.limits import MAX_DELAY
from verifstab.model.stated import with_noise_times
from verifstab.results.margins import LARGEST_PHASE

Statement = dict[str, Any]  # the fields of a certificate that say what it is about
Matrix = list[list[Any]]

PER_INPUT = ("gain_margin_up", "gain_margin_down", "phase_margin")
_DIGITS = 7  # of the end of a range
_PI = Fraction("3.14159265358979323846264338327950288")
_ERROR = Fraction(1, 10**20)  # relative; that of `_factor`, of `_root` and of `_half_tangent` is below 1e-30


def to_prove(loop: Statement, name: str, value: float) -> Iterator[Statement]:
    """The margin is at least `value` where all these are stable. Those of `PER_INPUT` go by input.

    The decay rate is the certificate's own `rate`, and for the tolerance scale `loop` must be scaled already.
    """
    if name == "disk_margin":
        yield loop | {"disk": _positive(value)}
    elif name == "decay_rate":
        yield loop
    else:
        yield from _perturbed(loop, name, value, outward=True)


def to_refute(loop: Statement, name: str, value: float) -> Iterator[Statement]:
    """The margin is less than `value` where one plant of one of these is unstable."""
    if name == "disk_margin":
        # The disk holds (1 + d/2)/(1 - d/2) for |d| <= a. A real d is a gain, and an imaginary one a phase.
        half = min(Fraction(_positive(value)) / 2, Fraction(999, 1000))
        low, high = _rounded((1 - half) / (1 + half), up=True), _rounded((1 + half) / (1 - half), up=False)
        yield from (with_gain(loop, i, low, high) for i in _inputs(loop))
        yield from (with_phase(loop, i, _rounded(half, up=False)) for i in _inputs(loop))
    elif name == "decay_rate":
        yield from _undamped(loop, _positive(value))
    else:
        yield from _perturbed(loop, name, value, outward=False)


def is_doubled(statement: Statement, loop: Statement) -> bool:
    """Whether this is the loop of a phase. A plant that has `deviations` there is not the double of a stated one."""
    return len(statement["system"]["A"]) != len(loop["system"]["A"])


def _perturbed(loop: Statement, name: str, value: float, outward: bool) -> Iterator[Statement]:
    if not 0 <= value < math.inf:
        raise ValueError("a margin is not negative")
    error = 1 + _ERROR if outward else 1 - _ERROR
    if name == "gain_margin":
        yield from _perturbed(loop, "gain_margin_up", value, outward)
        yield from _perturbed(loop, "gain_margin_down", value, outward)
    elif name == "gain_margin_up":
        yield from (with_gain(loop, i, 1.0, _rounded(_factor(value) * error, outward)) for i in _inputs(loop))
    elif name == "gain_margin_down":
        yield from (with_gain(loop, i, _rounded(1 / (_factor(value) * error), not outward), 1.0) for i in _inputs(loop))
    elif name == "phase_margin":
        yield from (with_phase(loop, i, _rounded(_half_tangent(value) * error, outward)) for i in _inputs(loop))
    elif name == "delay_margin":
        yield from _delayed(loop, value, outward)
    elif name == "highest_loss":
        yield loop | {"loss": loop["loss"] | {"share": [0.0, value]}}
    elif name == "longest_period":
        low, high = loop["period"]
        yield loop | {"period": [value if low == high else min(low, value), value]}
    elif name == "noise_factor":
        yield loop | {"system": with_noise_times(loop["system"], value)}
    elif name == "tolerance_scale":
        yield loop
    else:
        raise ValueError("no such margin")


def _delayed(loop: Statement, value: float, outward: bool) -> Iterator[Statement]:
    if loop["system"]["time"] == "discrete":
        if value != int(value) or value > MAX_DELAY:
            raise ValueError("the delay of a discrete plant is a count of samples")
        yield from (loop | {"delay": loop.get("delay", 0) + more} for more in range(int(value) + 1))
    elif "period" in loop:
        yield loop | {"added_latency": [0.0, _positive(value)]}
    else:
        low, high = loop.get("latency", (0.0, 0.0))
        yield loop | {"latency": [low, _rounded(Fraction(high) + Fraction(_positive(value)), outward)]}


def added_parameter(loop: Statement) -> str:
    """The name of the gain or of the phase's tangent, which is none of the loop's own."""
    name = "input_change"
    while name in loop.get("parameters", {}):
        name += "_"
    return name


def with_gain(loop: Statement, i: int, low: float, high: float) -> Statement:
    """With input i times any factor from `low` to `high`."""
    k = added_parameter(loop)

    def scaled(M: Matrix) -> Matrix:
        return [[_times(x, k) if j == i else x for j, x in enumerate(row)] for row in M]

    system = _mapped(loop["system"], scaled, lambda M: M)
    return loop | {"system": system, "parameters": loop.get("parameters", {}) | {k: [low, high]}}


def with_phase(loop: Statement, i: int, tangent: float) -> Statement:
    """With input i turned by any angle whose half has a tangent t from 0 to this, as a real loop of twice the size.

    Each signal is its real parts and then its imaginary parts, under the same noise and timing. The loop for the
    opposite angle is the complex conjugate, and is stable or not with this one.
    """
    t = added_parameter(loop)
    cosine, sine = f"(1 - {t}^2)/(1 + {t}^2)", f"2*{t}/(1 + {t}^2)"

    def turned(M: Matrix) -> Matrix:
        def part(row: list[Any], factor: str, keeps_others: bool) -> list[Any]:
            return [_times(x, factor) if j == i else x if keeps_others else 0.0 for j, x in enumerate(row)]

        real = [part(row, cosine, True) + part(row, f"(-{sine})", False) for row in M]
        return real + [part(row, sine, False) + part(row, cosine, True) for row in M]

    fields: Statement = {"system": _mapped(loop["system"], turned, _twice)}
    if "gain" in loop:
        fields["gain"] = _twice(loop["gain"])
    if "controller" in loop:
        fields["controller"] = {role: _twice(M) for role, M in loop["controller"].items()}
    return loop | fields | {"parameters": loop.get("parameters", {}) | {t: [0.0, tangent]}}


def _undamped(loop: Statement, rate: float) -> Iterator[Statement]:
    """The loop whose E|w|^2 is that of this one over exp(-rate t), or over at least (1 - rate)^k. Timing has none."""
    system = loop["system"]
    if loop.keys() & {"period", "delay", "latency", "loss"} or "A" in loop.get("tolerances", {}):
        return
    E, controller = system.get("E") or _identity(len(system["A"])), loop.get("controller", {})
    if system["time"] == "continuous":
        fields = {"system": system | {"A": _shifted(system["A"], E, rate)}}
        changes = {"A": _shifted(controller["A"], _identity(len(controller["A"])), rate)} if "A" in controller else {}
    else:
        radius = _rounded(_root(1 - Fraction(rate)) * (1 + _ERROR), up=True)
        fields = {"system": system | {"E": [[_times(x, repr(radius)) for x in row] for row in E]}}
        moving = controller.keys() & {"A", "B"}
        changes = {role: [[_times(x, f"1/{radius!r}") for x in row] for row in controller[role]] for role in moving}
    yield loop | fields | ({"controller": controller | changes} if controller else {})


def _mapped(system: Statement, on_input: Callable[[Matrix], Matrix], on_state: Callable[[Matrix], Matrix]) -> Statement:
    """The system with one change to each matrix that multiplies u, and another to each that multiplies x."""
    matrices = {role: (on_input if role in "BJ" else on_state)(system[role]) for role in "ABEHJ" if role in system}
    return system | matrices | {"C": list(map(on_state, system["C"])), "D": list(map(on_input, system["D"]))}


def _inputs(loop: Statement) -> range:
    return range(len(loop["system"]["B"][0]))


def _times(entry: Any, factor: str) -> Any:
    return f"{_text(entry)}*{factor}" if entry else entry


def _text(entry: Any) -> str:
    """The same for 2 and 2.0, since tools that rewrite JSON take one for the other."""
    return f"({float(entry) if isinstance(entry, int) and float(entry) == entry else entry})"


def _shifted(A: Matrix, E: Matrix, rate: float) -> Matrix:
    rows = zip(A, E, strict=True)
    return [[f"{_text(a)} + {_text(e)}*{rate!r}/2" if e else a for a, e in zip(*row, strict=True)] for row in rows]


def _twice(M: Matrix) -> Matrix:
    zeros = [0.0] * len(M[0])
    return [row + zeros for row in M] + [zeros + row for row in M]


def _identity(n: int) -> Matrix:
    return [[float(i == j) for j in range(n)] for i in range(n)]


def _positive(value: float) -> float:
    if not 0 < value < math.inf:
        raise ValueError("this margin is positive")
    return float(value)


def _factor(decibels: float) -> Fraction:
    """10^(x/20). The decimal module rounds each of these steps correctly."""
    if decibels > 1000:
        raise ValueError("the gain is past the range of a margin")
    exact = Context(prec=40)
    return Fraction(exact.exp(exact.multiply(exact.divide(Decimal(decibels), 20), exact.ln(10))))


def _root(number: Fraction) -> Fraction:
    exact = Context(prec=40)
    return Fraction(exact.sqrt(exact.divide(number.numerator, number.denominator)))


def _half_tangent(degrees: float) -> Fraction:
    """tan(x/2), by the series of the sine and the cosine. The first term that is left out is below 1e-40."""
    if degrees > LARGEST_PHASE:
        raise ValueError("the phase is past the range of a margin")
    angle = Fraction(degrees) * _PI / 360
    terms = [(-1) ** (k // 2) * angle**k / math.factorial(k) for k in range(42)]
    return Fraction(sum(terms[1::2]), sum(terms[::2]))


def _rounded(number: Fraction, up: bool) -> float:
    """A short double that is at least `number`, or else at most."""
    context = Context(prec=_DIGITS, rounding="ROUND_CEILING" if up else "ROUND_FLOOR")
    double = float(context.divide(number.numerator, number.denominator))
    is_safe = double >= number if up else double <= number
    return double if is_safe else math.nextafter(double, math.inf if up else -math.inf)
