"""A transfer function with one input and one output, from text such as k*exp(-0.2*s)/(s*(s+1)), and its realization.

No coefficient is rounded: one that no double holds stays an expression in the user's own numbers. No pole is
cancelled either, since a hidden mode is still a mode of the loop.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import product, zip_longest
from typing import Any

from verifstab.errors import InputError
from verifstab.limits import MAX_TRANSFER_ORDER
from verifstab.model.coefficients import Coefficient, constant, minus, over, plus, times
from verifstab.model.expression import NAME, Expression
from verifstab.model.ranges import Range, decimal

Polynomial = tuple[Coefficient, ...]  # from the constant term up, with no zero at the end

VARIABLES = {"continuous": "s", "discrete": "z"}
_EXPONENTIAL = re.compile(r"(?<![\w.])exp ?\(")
_NAMES = re.compile(rf"(?<![\w.]){NAME.pattern}")
_DELAY = "_exp_"  # begins the name that stands for a factor exp(...) while the rest is parsed
_MOST_UNCERTAIN_DELAYS = 8


@dataclass(frozen=True)
class TransferFunction:
    """numerator / denominator times exp(-delay s). `time` is None where it mentions neither s nor z."""

    numerator: Polynomial
    denominator: Polynomial = (1.0,)
    delay: Coefficient = 0.0
    time: str | None = None

    @classmethod
    def parsed(cls, text: Any, parameters: Collection[str] = ()) -> "TransferFunction":
        """From text in s or z, in which any other name must be one of `parameters`."""
        if not isinstance(text, str):
            raise InputError(f"a transfer function is text such as '1/(s*(s+1))', not {text!r:.40}")
        if "[" in text or ";" in text:
            raise InputError(
                f"{text!r:.60} is not one transfer function, such as 1/(s*(s+1)). With several inputs or outputs, "
                "give a state-space model"
            )
        if text.count("(") != text.count(")"):
            raise InputError(f"the brackets of {text!r:.60} do not pair up")
        if "e" not in parameters and re.search(r"(?<![\w.])e ?\^", text):
            raise InputError(f"{text!r:.60} has a power of e; write a delay as exp(-T*s)")
        if hit := re.search(r"\) ?[\w(]|(?<![\w.])(?:[0-9]+\.?[0-9]*|\.[0-9]+) ?[sz(]|(?<![\w.])[sz] ?\(", text):
            raise InputError(f"{text!r:.60} lacks a * in {hit[0]!r:.20}; write each product out, as in 2*s*(s+1)")
        rational, exponents = _without_exponentials(Expression(text).text)
        names = Expression(rational).names
        time = "continuous" if "s" in names else "discrete" if "z" in names else None
        if names >= {"s", "z"} and "z" not in parameters:
            raise InputError(f"{text!r:.60} has both s and z; a transfer function is in one kind of time")
        variable = VARIABLES[time or "continuous"]
        if variable in parameters:
            raise InputError(f"{variable} is the variable of the transfer function, so it cannot be a parameter too")
        if unknown := sorted(names_in(text) - {"s", variable, *parameters}):
            name = f"{unknown[0]:.40}"
            raise InputError(f"{name} in {text!r:.60} has no value; give it one, or a range, as in --vary {name}=1:9")
        values = {name: cls((Expression(name),)) for name in parameters} | dict.fromkeys(
            ("s", variable), cls((0.0, 1.0))
        )
        try:
            values |= {name: cls((1.0,), delay=_delay(part, values)) for name, part in exponents.items()}
            found = Expression(rational).evaluate(values, _number)
        except ZeroDivisionError:
            raise InputError(f"{text!r:.60} divides by zero") from None
        return cls(found.numerator, found.denominator, found.delay, time)

    @property
    def order(self) -> int:
        return len(self.denominator) - 1

    @property
    def excess(self) -> int:
        """How many more zeros than poles it has."""
        return len(self.numerator) - len(self.denominator)

    def common_factor(self) -> list[float]:
        """Of the numerator and the denominator, found exactly. Their coefficients must have no parameter."""
        from flint import fmpq, fmpq_poly

        def exact(polynomial: Polynomial) -> Any:
            values = (x.evaluate({}) if isinstance(x, Expression) else x for x in polynomial)
            return fmpq_poly([fmpq(*value.as_integer_ratio()) for value in values])

        return [float(x) for x in exact(self.numerator).gcd(exact(self.denominator)).coeffs()]

    def realization(self) -> dict[str, Any]:
        """E, A, B, H and J of a proper one, in observer form: the first state is y - Ju.

        The denominator's leading coefficient stands in E, so that nothing is divided by it unless there is feedthrough.
        """
        n, (*rest, leading) = self.order, self.denominator
        *lower, top = self.numerator + (0.0,) * -self.excess
        J = over(top, leading)
        return {
            "E": [[leading if i == j == 0 else float(i == j) for j in range(n)] for i in range(n)],
            "A": [[minus(0.0, a), *(float(j == i + 1) for j in range(1, n))] for i, a in enumerate(rest[::-1])],
            "B": [[minus(b, times(a, J))] for a, b in zip(rest[::-1], lower[::-1], strict=True)],
            "H": [[float(j == 0) for j in range(n)]],
            "J": [[J]],
        }

    def without_derivative(self) -> tuple["TransferFunction", Coefficient]:
        """The proper part and the factor of s, of one that has one more zero than poles."""
        factor = over(self.numerator[-1], self.denominator[-1])
        pairs = zip(self.numerator[:-1], (0.0, *self.denominator[:-1]), strict=True)
        rest = _trimmed([minus(b, times(factor, a)) for b, a in pairs])
        return TransferFunction(rest, self.denominator, self.delay, self.time), factor

    def latency(self, parameters: Mapping[str, Range]) -> Range | None:
        return delay_range(Expression.of(self.delay), parameters, self.names)

    @property
    def names(self) -> set[str]:
        """The parameters of the numerator and the denominator."""
        return {name for c in self.numerator + self.denominator if isinstance(c, Expression) for name in c.names}

    def __add__(self, other: "TransferFunction") -> "TransferFunction":
        if str(self.delay) != str(other.delay):
            raise InputError("exp(-T*s) must multiply the whole transfer function, and not one term of a sum")
        above = _product(self.numerator, other.denominator), _product(other.numerator, self.denominator)
        numerator = _trimmed([plus(a, b) for a, b in zip_longest(*above, fillvalue=0.0)])
        return TransferFunction(numerator, _product(self.denominator, other.denominator), self.delay)

    def __neg__(self) -> "TransferFunction":
        return TransferFunction(tuple(minus(0.0, b) for b in self.numerator), self.denominator, self.delay)

    def __sub__(self, other: "TransferFunction") -> "TransferFunction":
        return self + -other

    def __mul__(self, other: "TransferFunction") -> "TransferFunction":
        numerator, denominator = (
            _product(self.numerator, other.numerator),
            _product(self.denominator, other.denominator),
        )
        if self.delay == 0 or other.delay == 0:
            return TransferFunction(numerator, denominator, plus(self.delay, other.delay))
        return TransferFunction(numerator, denominator, Expression(str(self.delay)) + other.delay)

    def __truediv__(self, other: "TransferFunction") -> "TransferFunction":
        if not other.numerator:
            raise ZeroDivisionError
        return self * TransferFunction(other.denominator, other.numerator, minus(0.0, other.delay))

    def __pow__(self, exponent: int) -> "TransferFunction":
        return self * self ** (exponent - 1) if exponent else TransferFunction((1.0,))


def plant_arguments(text: Any, parameters: Mapping[str, Range], given: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of the `System` or `Family` that realizes a plant. `given` are the others that came with it."""
    if clash := [role for role in (*"ABCDEHJKNW", "tolerances") if given.get(role) is not None]:
        raise InputError(
            f"{clash[0]} is about states, and a transfer function G has none that you chose; leave it out, or give "
            "a state-space model"
        )
    G, time = TransferFunction.parsed(text, parameters), given.get("time")
    if G.excess > 0:
        raise InputError(f"the plant {text!r:.60} has more zeros than poles; add the poles that the real plant has")
    if not G.order or not G.time:
        raise InputError(f"the plant {text!r:.60} has no pole, so it has no state; add the lag that the real plant has")
    if time not in (None, G.time):
        raise InputError(f"time is {time!r:.20}, but {text!r:.60} is in {VARIABLES[G.time]}, and so in {G.time} time")
    leading = Expression(str(G.denominator[-1]))
    if not leading.evaluate({name: Fraction(parameters[name].nominal) for name in leading.names}):
        raise InputError(
            f"the denominator's leading coefficient, {leading.text:.60}, is 0 at the nominal values, where the plant "
            "loses a pole; keep it away from 0, or leave that term out"
        )
    if (latency := G.latency(parameters)) and given.get("latency") is not None:
        raise InputError("the model states its delay twice, as exp(-T*s) and as latency; give the whole of it once")
    return G.realization() | {"time": G.time} | ({"latency": latency} if latency else {})


def delay_range(delay: Expression, parameters: Mapping[str, Range], elsewhere: set[str]) -> Range | None:
    """It is worked out in decimals, so that 0.1 + 0.2 is the 0.3 that a user would type."""
    if unknown := sorted(delay.names - parameters.keys()):
        raise InputError(f"the delay's {unknown[0]:.40} is not among the parameters; give it a value or a range")
    uncertain = [name for name in _NAMES.findall(delay.text) if parameters[name].varies]
    if shared := sorted(elsewhere & set(uncertain)):
        raise InputError(
            f"{shared[0]} is both in the delay and in the rest of the model, and the two cannot vary "
            "together; give the delay a parameter of its own"
        )
    is_monotonic = len(set(uncertain)) == len(uncertain) and not re.search(r"\^|/.*[A-Za-z_]", delay.text)
    if uncertain and not (is_monotonic and len(uncertain) <= _MOST_UNCERTAIN_DELAYS):
        raise InputError(f"the range of the delay {delay.text:.60} is not plain; make it one parameter, exp(-T*s)")

    def at(ends: Mapping[str, float]) -> float:
        values = {name: decimal(ends.get(name, parameters[name].nominal)) for name in delay.names}
        try:
            return float(delay.evaluate(values, lambda number: decimal(float(number))))
        except (ZeroDivisionError, OverflowError):
            raise InputError(f"the delay {delay.text:.60} is not finite") from None

    corners = product(*((parameters[name].low, parameters[name].high) for name in uncertain))
    lengths = [at(dict(zip(uncertain, corner, strict=True))) for corner in corners]
    if min(lengths) < 0:
        raise InputError(f"a delay is exp(-T*s) with T >= 0, but here T is {min(lengths):g}")
    return Range(min(lengths), at({}), max(lengths)) if max(lengths) else None


def has_exponential(text: str) -> bool:
    return bool(_EXPONENTIAL.search(text))


def names_in(text: str) -> set[str]:
    return set(_NAMES.findall(_EXPONENTIAL.sub("(", text)))


def substituted(text: str, values: Mapping[str, float]) -> str:
    """The text with a number in place of each of these names."""

    def number(hit: re.Match[str]) -> str:
        if (value := values.get(hit[0])) is None:
            return hit[0]
        return f"({number_text(value)})" if value < 0 else number_text(value)

    return _NAMES.sub(number, text)


def number_text(value: float) -> str:
    """Text that reads back as the same double."""
    return repr(float(value)).removesuffix(".0")


def polynomial_text(coefficients: list[str], variable: str) -> str:
    """From the text of each coefficient, highest power first."""
    terms = []
    for power, text in zip(range(len(coefficients) - 1, -1, -1), coefficients, strict=True):
        whole, rest = divmod(power, 12)  # an expression's largest exponent
        factors = [f"{variable}^12"] * whole + [variable if rest == 1 else f"{variable}^{rest}"] * bool(rest)
        size = text.removeprefix("-")
        if size != "0":
            terms.append(("- " if size != text else "+ ") + "*".join([size] * (size != "1" or not power) + factors))
    return re.sub(r"^- ", "-", " ".join(terms).removeprefix("+ ")) or "0"


def ratio_text(numerator: str, denominator: str) -> str:
    if denominator == "1":
        return numerator
    above = f"({numerator})" if " " in numerator else numerator
    return f"{above}/({denominator})" if " " in denominator or "*" in denominator else f"{above}/{denominator}"


def _without_exponentials(text: str) -> tuple[str, dict[str, str]]:
    """The text with a name in place of each exp(...), and the exponent that each name stands for."""
    exponents: dict[str, str] = {}
    while hit := _EXPONENTIAL.search(text):
        depth, end = 1, hit.end()
        while depth and end < len(text):
            depth, end = depth + (text[end] == "(") - (text[end] == ")"), end + 1
        exponents[name := f"{_DELAY}{len(exponents)}"] = text[hit.end() - 1 : end]
        text = text[: hit.start()] + name + text[end:]
    return text, exponents


def _delay(exponent: str, values: Mapping[str, TransferFunction]) -> Coefficient:
    found = Expression(exponent).evaluate(values, _number)
    if not found.numerator:
        return 0.0
    if found.order or len(found.numerator) != 2 or found.numerator[0] != 0 or "s" not in names_in(exponent):
        raise InputError(f"exp{exponent:.60} is no delay, which is written exp(-T*s); give any other as a number")
    return minus(0.0, over(found.numerator[1], found.denominator[0]))


def _number(value: Fraction) -> TransferFunction:
    return TransferFunction(_trimmed([constant(value)]))


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if len(left) + len(right) - 2 > MAX_TRANSFER_ORDER:
        raise InputError(
            f"a transfer function is past the limit of order {MAX_TRANSFER_ORDER}; give a state-space model"
        )
    terms: list[Coefficient] = [0.0] * (len(left) + len(right))
    for (i, a), (j, b) in product(enumerate(left), enumerate(right)):
        terms[i + j] = plus(terms[i + j], times(a, b))
    return _trimmed(terms)


def _trimmed(coefficients: list[Coefficient]) -> Polynomial:
    while coefficients and coefficients[-1] == 0:
        coefficients.pop()
    return tuple(coefficients)
