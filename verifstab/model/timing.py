"""What lies between the feedback and the plant: sampling, delay, latency and lost commands."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from verifstab.arrays import as_choice, as_count, as_number
from verifstab.errors import InputError
from verifstab.limits import MAX_DELAY
from verifstab.model.ranges import Range, as_range, as_share

ON_LOSS = ("hold", "zero")


@dataclass(frozen=True)
class Loss:
    """A `share` of the commands never act, and the actuator then holds its last value or gives zero.

    Losses are independent, unless `burst` is the mean length of a run of them (Gilbert's two-state chain).
    """

    share: Range
    on_loss: str = "hold"
    burst: float | None = None

    @classmethod
    def checked(cls, loss: Any, burst: Any, on_loss: Any) -> "Loss | None":
        on_loss = as_choice("hold" if on_loss is None else on_loss, "on_loss", ON_LOSS)
        if loss is None:
            if burst is not None or on_loss != "hold":
                name = "on_loss" if burst is None else "burst"
                raise InputError(f"{name} describes lost commands, so give their share too (--loss P)")
            return None
        if isinstance(loss, str) and "%" in loss:
            loss = [as_share(end, "loss") for end in loss.split(":")]
        share = as_range(loss, "loss")
        if not 0 <= share.low <= share.high < 1:
            raise InputError(f"loss is a share of the commands, from 0 to below 1, such as 0.2, not {loss!r:.40}")
        length = None if burst is None else as_number(burst, "burst", at_least=1)
        if length is not None and Fraction(share.high) * (Fraction(length) + 1) > length:
            raise InputError(
                f"runs of {length:g} lost commands cannot add up to a loss of {share.high:g}, even with a single "
                f"delivery between them; burst must be above {share.high / (1 - share.high):.4g}"
            )
        return cls(share, on_loss, length) if share.high else None

    def to_dict(self) -> dict[str, Any]:
        burst = {} if self.burst is None else {"burst": self.burst}
        return {"share": [self.share.low, self.share.high], "on_loss": self.on_loss} | burst


@dataclass(frozen=True)
class Timing:
    """The controller samples the plant at each `period`. Its command acts `delay` samples and then `latency` later.

    With a period, each interval and each latency may have any length in its range, so long as the commands keep
    their order. With none, the latency is dead time, and a range is an unknown constant.
    """

    period: Range | None = None
    delay: int = 0
    latency: Range | None = None
    loss: Loss | None = None
    added_latency: Range | None = None  # an unknown constant dead time after the hold, for a sampled delay margin

    @classmethod
    def checked(
        cls,
        discrete: bool,
        period: Any = None,
        delay: Any = 0,
        latency: Any = None,
        loss: Any = None,
        burst: Any = None,
        on_loss: Any = None,
    ) -> "Timing":
        """From the user's options, for a plant that is in discrete time or not."""
        lag = None if latency is None else as_range(latency, "latency")
        if lag and lag.low < 0:
            raise InputError(f"latency must not be negative, but is {lag.low:g}")
        timing = cls(
            None if period is None else as_range(period, "period"),
            as_count(delay or 0, "delay", 0, MAX_DELAY),
            lag if lag and lag.high else None,
            Loss.checked(loss, burst, on_loss),
        )
        if fault := timing._fault(discrete):
            raise InputError(fault)
        return timing

    @classmethod
    def stated(cls, fields: dict[str, Any], discrete: bool) -> "Timing":
        """From the fields of a stored result."""
        loss = fields.get("loss") or {}
        period, delay, latency = (fields.get(key) for key in ("period", "delay", "latency"))
        return cls.checked(discrete, period, delay, latency, loss.get("share"), loss.get("burst"), loss.get("on_loss"))

    def _fault(self, discrete: bool) -> str | None:
        period, latency = self.period, self.latency
        if period and discrete:
            return "this plant is in discrete time already, so it has no period to give; leave period out"
        if period and not (period.low >= 0 and period.high > 0):
            return f"period must be greater than 0, but is {period.low:g}"
        if self.delay and not (period or discrete):
            return "delay counts whole samples, so a continuous plant needs a period too (--period H), or --latency T"
        if self.loss and not (period or discrete):
            return "loss counts commands, so a continuous plant needs a period too (--period H)"
        if latency and discrete:
            return "this plant is in discrete time, so give its latency in whole samples (--delay N)"
        if latency and period and not period.low:
            return "latency does not combine with a period's range that starts at 0; give the shortest period"
        if latency and period and latency.high / period.low + self.delay > MAX_DELAY:
            return f"the latency is past the limit of {MAX_DELAY:,} periods"
        return None

    def __bool__(self) -> bool:
        return bool(self.period or self.delay or self.latency or self.loss)

    @property
    def dead_time(self) -> Range | None:
        """The constant dead time in front of the plant, if there is one."""
        return self.added_latency if self.period else self.latency

    @property
    def has_modes(self) -> bool:
        """Whether the loop switches between modes that each need a P of their own, or is proved as if it did."""
        return bool(self.loss or (self.period and (self.latency or not self.period.low)))

    @property
    def ranges(self) -> dict[str, Range]:
        """Each quantity that is stated, by its name in a `Member`."""
        share = self.loss and self.loss.share
        named = {"period": self.period, "latency": self.latency, "added_latency": self.added_latency, "loss": share}
        return {name: span for name, span in named.items() if span}

    @property
    def varies(self) -> bool:
        return any(span.varies for span in self.ranges.values())

    @property
    def in_flight(self) -> int:
        """The most commands whose latency can be running at once. One that is due at a sample still counts there."""
        return int(Fraction(self.latency.high) / Fraction(self.period.low)) + 1 if self.period and self.latency else 0

    @property
    def buffered(self) -> int:
        """The commands that the loop's state holds: those that are delayed or in flight, and the one being held."""
        is_held = bool(self.period or (self.loss and self.loss.on_loss == "hold"))
        return self.delay + self.in_flight + is_held

    def at_nominal(self) -> "Timing":
        """With each range shrunk to its nominal value."""
        period, latency, added = (span and span.scaled(0) for span in (self.period, self.latency, self.added_latency))
        loss = self.loss and Loss(self.loss.share.scaled(0), self.loss.on_loss, self.loss.burst)
        return Timing(period, self.delay, latency, loss, added)

    def to_dict(self) -> dict[str, Any]:
        """As a certificate states it."""
        fields: dict[str, Any] = {name: [span.low, span.high] for name, span in self.ranges.items()}
        fields |= {"loss": self.loss.to_dict()} if self.loss else {}
        return fields | ({"delay": self.delay} if self.delay else {})
