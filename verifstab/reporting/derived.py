"""What the pages and the plots of a report both derive from a result."""

from typing import TypedDict

from verifstab.arrays import Array
from verifstab.linalg.time_domain import CONTINUOUS, TIME_DOMAINS, TimeDomain
from verifstab.results.record import ResultRecord, Verdict
from verifstab.results.wording import has_no_input


class Plots(TypedDict):
    plots: dict[str, str]  # as SVG, by name
    curves: dict[str, bool]  # for the open and the closed loop, whether E|x|^2 could be computed


def reported_gain(result: ResultRecord) -> Array | None:
    """Where no gain stabilizes, the one at which the search stopped is of no interest."""
    return None if result.verdict == Verdict.UNSTABILIZABLE else result.gain


def proved_decay(result: ResultRecord) -> float | None:
    bracket = (result.margins or {}).get("decay_rate")
    return None if bracket is None else bracket["lower"]


def target_discount(result: ResultRecord) -> float:
    rate, domain = result.settings.get("decay") or 0, time_domain(result)
    return domain.discount_of(-rate) + 0.0 if rate < domain.fastest_decay else 0.0


def time_domain(result: ResultRecord) -> TimeDomain:
    if result.system is not None:
        return result.system.domain
    return CONTINUOUS if result.learning is None else TIME_DOMAINS[result.learning["data"]["time"]]


def has_input(result: ResultRecord) -> bool:
    """A system with no B is stated with a column of zeros, under a gain of zeros."""
    loop = result.loop
    return loop is None or result.gain is None or bool(result.gain.any()) or not has_no_input(loop.statement())


def has_feedback(result: ResultRecord) -> bool:
    gain = reported_gain(result)
    return result.controller is not None or (gain is not None and bool(gain.any()))
