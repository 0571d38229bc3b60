"""Ranges of parameters and of the sampling period, as users write them. This needs only the standard library."""

import math
import numbers
from fractions import Fraction
from typing import Any, NamedTuple

from verifstab.errors import InputError


class Range(NamedTuple):
    """The values that a parameter may have. A constant has all three equal."""

    low: float
    nominal: float
    high: float

    @property
    def varies(self) -> bool:
        return self.low < self.high

    def scaled(self, factor: float) -> "Range":
        """With each end `factor` times as far from the nominal value."""
        nominal, times = decimal(self.nominal), decimal(factor)
        low, high = (float(nominal + times * (decimal(end) - nominal)) for end in (self.low, self.high))
        return Range(low, self.nominal, high)


def scaled_share(share: float, factor: float) -> float:
    return float(decimal(share) * decimal(factor))


def decimal(value: float) -> Fraction:
    """The short decimal that a double stands for, so that 10% below 0.3 is the 0.27 that a user would type."""
    return Fraction(repr(float(value)))


def as_range(spec: Any, name: str, nominal: float | None = None) -> Range:
    """A number, [low, high], [low, nominal, high], the same with colons, or a share of `nominal` such as "10%".

    With two ends, the nominal value is the given one where they enclose it, and otherwise their midpoint.
    """
    if isinstance(spec, str) and spec.strip().endswith("%"):
        if not nominal:
            known = "its value is 0" if nominal == 0 else "it has no value to take a share of"
            raise InputError(f"{name} cannot vary by {spec:.20}, since {known}; give its two ends, as LOW:HIGH")
        width = decimal(as_share(spec, name)) * abs(decimal(nominal))
        return Range(float(decimal(nominal) - width), nominal, float(decimal(nominal) + width))
    parts = spec.split(":") if isinstance(spec, str) else spec.tolist() if hasattr(spec, "tolist") else spec
    values = [_number(part) for part in (parts if isinstance(parts, list | tuple) else [parts])]
    if not 1 <= len(values) <= 3 or not all(map(math.isfinite, values)):
        raise InputError(f"{name} must be a number, or a range such as 0.8:1.2 or [0.8, 1.2], not {spec!r:.40}")
    if values != sorted(values):
        order = "low, nominal, high" if len(values) == 3 else "low, high"
        raise InputError(f"the range of {name} must be in the order {order}, but is {spec!r:.40}")
    low, high = values[0], values[-1]
    if len(values) == 3:
        return Range(*values)
    middle = float((decimal(low) + decimal(high)) / 2)
    return Range(low, nominal if nominal is not None and low <= nominal <= high else middle, high)


def as_latency(spec: Any) -> Range | None:
    """None for no latency."""
    span = None if spec is None else as_range(spec, "latency")
    if span and span.low < 0:
        raise InputError(f"latency must not be negative, but is {span.low:g}")
    return span if span and span.high else None


def added(*spans: Range | None) -> Range | None:
    """The range of a sum, worked out in decimals. None stands for no term."""
    terms = [span for span in spans if span]
    return Range(*(float(sum(map(decimal, ends))) for ends in zip(*terms, strict=True))) if terms else None


def as_share(spec: Any, name: str) -> float:
    """A tolerance such as "2%", as 0.02. A bare number is refused, since 2 and 0.02 could each mean it."""
    percent = _number(spec.strip().lstrip("±").removesuffix("%")) if isinstance(spec, str) and "%" in spec else math.nan
    if not 0 <= percent < math.inf:
        raise InputError(f"the tolerance of {name} must be a share such as {name}=2%, not {spec!r:.40}")
    return float(decimal(percent) / 100)


def _number(value: Any) -> float:
    try:
        return float(value) if isinstance(value, str | numbers.Real) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        return math.nan
