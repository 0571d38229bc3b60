"""Scalar transfer functions, as expressions in which s or z is one more symbol. Nothing is ever cancelled."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from verifstab.formats.matlab.scripts import control
from verifstab.formats.matlab.scripts.values import (
    DELAYS,
    Budget,
    Model,
    Transfer,
    Unknown,
    Unsupported,
    fixed,
    normal,
    numeric,
    scalar,
    whole,
)
from verifstab.limits import MAX_EXPONENT, MAX_TRANSFER_ORDER
from verifstab.model.expression import Expression

_STEPS = 5  # what one operation on the text of an expression costs


def opaque(why: Unknown) -> Transfer:
    return Transfer({"G": why})


def _made(G: Any, period: float, degrees: tuple[int, int], delay: Any = 0.0, slope: Any = None) -> Transfer:
    delays = {"Delay": normal(delay)} if isinstance(delay, Expression) or delay else {}
    degrees = degrees if isinstance(G, Expression) else (0, 0)
    return Transfer({"G": G, "Ts": normal(period)} | delays, degrees=degrees, slope=slope)


def _variable(period: float) -> Transfer:
    return _made(Expression("z"), period, (1, 0)) if period else _made(Expression("s"), 0.0, (1, 0), slope=1.0)


def _number(value: Any) -> Any:
    if (array := numeric(value)).size != 1 or array.dtype.kind == "c":
        raise Unsupported("a model is combined with a matrix or a complex number")
    return array.item()


def _scalar_model(value: Any) -> Transfer:
    if isinstance(value, Model):
        raise Unsupported("a state-space model is combined with something else, in states that only MATLAB knows")
    if isinstance(value, Transfer) and value.extra:
        raise Unsupported(f"a model has {value.extra:.40}")
    return value if isinstance(value, Transfer) else _made(_number(normal(value)), 0.0, (0, 0))


def _delay(model: Transfer | Model) -> Any:
    return sum((_number(model.fields[name]) for name in DELAYS if name in model.fields), 0.0)


def _period(a: Transfer, b: Transfer) -> float:
    """A gain takes the other's period, and so does a discrete model that states none."""
    periods = {x.fields["Ts"].item() for x in (a, b) if not x.is_static or x.fields["Ts"].item()}
    if len(periods - {-1.0}) > 1 or periods == {0.0, -1.0}:
        raise Unsupported("models with different sampling periods are combined", "Correct the line")
    return max(periods, default=0.0)


def binary(budget: Budget, sign: str, left: Any, right: Any) -> Any:
    budget.steps -= _STEPS
    if why := next((x.why for x in (left, right) if isinstance(x, Transfer) and x.why), None):
        return why
    for model, other in ((left, right), (right, left)):
        if sign == "*" and isinstance(model, Model) and isinstance(other, Transfer) and other.is_delay:
            return _delayed(model, other)
    a = _scalar_model(left)
    if sign == "^":
        return _power(a, whole(right, "a power of a model"))
    b = _scalar_model(right)
    if sign in ("+", "-"):
        return _sum(sign, a, b)
    if sign not in ("*", "/") or (sign == "/" and b.has_delay):
        raise Unsupported(f"{sign} is used on models in a way that verifstab does not evaluate")
    F, G = a.fields["G"], b.fields["G"]
    above, below = b.degrees if sign == "*" else b.degrees[::-1]
    slope = None
    if a.slope is not None and b.is_static:
        slope = a.slope * G if sign == "*" else a.slope / G
    elif b.slope is not None and a.is_static and sign == "*":
        slope = F * b.slope
    degrees = a.degrees[0] + above, a.degrees[1] + below
    return _made(F * G if sign == "*" else F / G, _period(a, b), degrees, _delay(a) + _delay(b), slope)


def _sum(sign: str, a: Transfer, b: Transfer) -> Transfer:
    if a.has_delay or b.has_delay:
        raise Unsupported("a model with a delay is a term of a sum, which puts the delay inside the model")
    F, G = a.fields["G"], b.fields["G"]
    above = max((x.degrees[0] + y.degrees[1] for x, y in ((a, b), (b, a)) if x.fields["G"] != 0), default=0)
    return _made(F + G if sign == "+" else F - G, _period(a, b), (above, a.degrees[1] + b.degrees[1]))


def _raised(G: Any, exponent: int) -> Any:
    if exponent > MAX_TRANSFER_ORDER:
        raise Unsupported(f"a transfer function is past the limit of order {MAX_TRANSFER_ORDER}")
    if exponent > MAX_EXPONENT:
        return G**MAX_EXPONENT * _raised(G, exponent - MAX_EXPONENT)
    return G**exponent if exponent else 1.0


def _power(a: Transfer, exponent: int) -> Transfer:
    if a.has_delay and exponent < 0:
        raise Unsupported("a delay is inverted")
    above, below = (abs(exponent) * degree for degree in (a.degrees if exponent > 0 else a.degrees[::-1]))
    G = _raised(a.fields["G"], abs(exponent))
    return _made(G if exponent >= 0 else 1.0 / G, _period(a, a), (above, below), _delay(a) * exponent)


def _delayed(model: Model, delay: Transfer) -> Model:
    if control.time_of(model) != "continuous":
        raise Unsupported("exp(-T*s) multiplies a model that is not continuous")
    earlier = _number(model.fields["Delay"]) if "Delay" in model.fields else 0.0
    return replace(model, fields=model.fields | {"Delay": normal(earlier + _delay(delay))})


def exp(budget: Budget, exponent: Transfer) -> Any:
    if exponent.why:
        return exponent.why
    if exponent.slope is None or (not isinstance(exponent.slope, Expression) and exponent.slope > 0):
        raise Unsupported("exp is given a model other than -T*s")
    return _made(1.0, 0.0, (0, 0), -exponent.slope)


def _coefficients(value: Any) -> list[Any]:
    if (array := numeric(value)).ndim > 2 or len(array) != 1 or not array.size or array.dtype.kind == "c":
        raise Unsupported("tf is given coefficients that are not one real row")
    return array[0].tolist()


def _polynomial(budget: Budget, coefficients: list[Any], x: Transfer) -> Transfer:
    """From the highest power down."""
    budget.afford((len(coefficients),), flops=1e6 * len(coefficients))
    terms = [(k, c) for k, c in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True) if c != 0]
    total: Any = 0.0
    for k, c in terms:
        total -= -c * _raised(x.fields["G"], k)  # which writes a - b, and not a + -b
    return _made(total, x.fields["Ts"].item(), (terms[0][0] if terms else 0, 0))


def _with_roots(budget: Budget, roots: Any, x: Transfer) -> Transfer:
    """A pair of complex roots is one real factor."""
    if min(numeric(roots).shape) > 1:
        raise Unsupported("zpk is given a matrix of roots")
    budget.afford((roots.size,), flops=1e6 * roots.size)
    entries = numeric(roots).ravel().tolist()
    paired = [r for r in entries if isinstance(r, complex) and r.imag]
    if not np.array_equal(np.sort_complex(np.array(paired)), np.sort_complex(np.conj(paired))):
        raise Unsupported("zpk is given complex roots that are not in conjugate pairs")
    factors = [[1.0, -getattr(r, "real", r)] for r in entries if r not in paired]
    factors += [[1.0, -2 * r.real, r.real**2 + r.imag**2] for r in paired if r.imag > 0]
    return product(budget, *(_polynomial(budget, factor, x) for factor in factors))


def product(budget: Budget, *factors: Any) -> Any:
    return reduce(
        lambda a, b: a if isinstance(a, Unknown) else binary(budget, "*", a, b), factors or [_scalar_model(1)]
    )


def made(function: str, budget: Budget, *arguments: Any) -> Transfer:
    """What tf or zpk makes of numbers, or of the name of its variable."""
    count = 1 if isinstance(arguments[0], str) or len(arguments) == 1 else 2 if function == "tf" else 3
    given, options = arguments[:count], list(arguments[count:])
    is_z = isinstance(given[0], str) and given[0] == "z"
    period = options.pop(0) if len(options) % 2 else normal(-1.0 if is_z else 0.0)
    pairs = list(zip(options[::2], options[1::2], strict=True))
    period = next((value for name, value in pairs if isinstance(name, str) and name.lower() == "ts"), period)
    x = _variable(scalar(fixed(period, "a sampling period"), function) if numeric(period).size else -1.0)
    if isinstance(given[0], str):
        if given[0] != str(x.fields["G"]):
            raise Unsupported(f"{function} is given the variable {given[0]:.10}, and not s, or z with a period")
        model = x
    elif count == 1:
        model = _scalar_model(given[0])
    elif function == "tf":
        model = binary(budget, "/", *(_polynomial(budget, _coefficients(row), x) for row in given))
    else:
        zeros, poles, gain = given
        model = binary(budget, "/", product(budget, gain, _with_roots(budget, zeros, x)), _with_roots(budget, poles, x))
    kept = [item for pair in pairs if str(pair[0]).lower() != "ts" for item in pair]
    return control.with_properties(replace(model, fields=model.fields | {"Ts": x.fields["Ts"]}), kept)


def pid(budget: Budget, *arguments: Any) -> Transfer:
    """Kp + Ki/s + Kd s/(Tf s + 1). With a period, s is (z - 1)/Ts, which is MATLAB's default."""
    if len(arguments) > 5 or not all(isinstance(x, np.ndarray) for x in arguments):
        raise Unsupported("pid is given a model or options")
    Kp, Ki, Kd, Tf, Ts = [_number(x) for x in arguments] + [0.0] * (5 - len(arguments))
    if (period := scalar(normal(Ts), "a sampling period")) < 0:
        raise Unsupported("pid is given no sampling period", "Correct the line")
    s = (Expression("z") - 1) / period if period else Expression("s")
    integrates, derives, filters = Ki != 0, Kd != 0, Kd != 0 and Tf != 0
    above = max(integrates + filters if Kp != 0 else 0, integrates + 1 if derives else 0)
    return _made(Kp + Ki / s + Kd * s / (Tf * s + 1), period, (above, integrates + filters))
