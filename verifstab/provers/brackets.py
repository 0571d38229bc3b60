"""The one search behind every margin: estimate where stability is lost, prove just short of it, and refute past it."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from verifstab import budget
from verifstab.provers.proof import Proof
from verifstab.results.margins import Bracket, Certificate

WIDTH = 0.01  # of a bracket, relative to its lower end
_MOST_PROOFS = 40
_LEAST_SHARE = 0.01  # of the edge; where a failure says little, nothing less is tried
_FARTHEST = 256  # times the stated value, either way; no edge is looked for beyond
_EDGE_WIDTH = 0.0014  # relative


class Edge(NamedTuple):
    """Estimated values on either side of the first loss of stability; 0 or infinity where a side was not found."""

    safe: float
    unsafe: float


def short(value: float) -> float:
    return float(f"{value:.4g}")


@dataclass(frozen=True)
class Margin:
    """One way of pushing a loop towards instability, by a value that is raised."""

    prove: Callable[[float], Sequence[Certificate]]  # all that it takes to show stability at a value, or else none
    edge: Callable[[], Edge]
    is_decisive: bool  # `prove` fails only past the edge, so that it can correct a poor estimate
    width: float = 0.9 * WIDTH  # the search ends where a failure is this near to a proof
    retreat: float = 1.0  # the least factor by which a try falls short of one that ran out of time
    approach: tuple[float, ...] = ()  # rising shares of the edge that go first, where a try near it is far slower
    known: float = 0.0  # a value up to which there is nothing to search for
    certificate: Certificate | None = None  # for `known`, where there is one already
    limit: float = math.inf  # the highest value that is tried
    fails_at: float = math.inf  # a proof has failed here already
    refute: Callable[[float], Proof | None] | None = None  # that the loop is unstable at a value
    trusts_edge: bool = False  # where the proof just below the edge holds, a costly one above it is not tried
    short: Callable[[float], float] = short  # rounds a value that a certificate is to state


def bracket(margin: Margin) -> Bracket | None:
    """The margin from both sides, within the time that is left. None where nothing is proved."""
    with budget.share(1 / 2):
        edge = margin.edge()
    lower, certificates, failed = _search(margin, edge)
    if not certificates:
        return None
    found: Bracket = {"lower": lower, "upper": None, "upper_is_estimate": True, "certificate": certificates[0]}
    if certificates[1:]:
        found["other_certificates"] = list(certificates[1:])
    upper = failed if margin.is_decisive else max(margin.short(edge.unsafe * 1.002), lower)
    if upper < math.inf:
        found["upper"] = upper
        with suppress(budget.OutOfTime):
            if margin.refute and (refuted := margin.refute(upper)):
                found |= {"upper_is_estimate": False, "upper_certificate": refuted.certificate}
    return found


def find_edge(
    is_stable: Callable[[float], bool], start: float, limit: float | None = None, longest_stride: float = 2.0
) -> Edge:
    """Step away from `start` until stability changes, and then bisect, for as long as there is time."""
    safe, unsafe, limit = 0.0, math.inf, limit or start * _FARTHEST
    with suppress(budget.OutOfTime):
        safe, unsafe = (start, math.inf) if is_stable(start) else (0.0, start)
        stride = 1.1
        while unsafe > safe * (1 + _EDGE_WIDTH):
            if safe and unsafe < math.inf:
                value = math.sqrt(safe) * math.sqrt(unsafe)
            else:
                value, stride = min(safe * stride, limit) or unsafe / stride, min(stride * 1.1, longest_stride)
                if value == safe or value < start / _FARTHEST:
                    break
            safe, unsafe = (value, unsafe) if is_stable(value) else (safe, value)
    return Edge(safe, unsafe)


def _search(margin: Margin, edge: Edge) -> tuple[float, Sequence[Certificate], float]:
    """The highest value that was proved, its certificates, and the lowest at which a proof failed.

    After any `approach`, the first try is just below the estimate. Strides then grow until a proof and a failure
    enclose the margin, and that interval is halved. A prover that is not decisive is slow to fail, and is never asked
    past the estimate.
    """
    known, limit, rounded = margin.known, margin.limit, margin.short
    lower, failed = known, margin.fails_at
    proofs: Sequence[Certificate] = [margin.certificate] if margin.certificate else []
    least = 0.0 if margin.is_decisive else _LEAST_SHARE * min(edge.safe, limit, failed)
    trial = limit if edge.safe >= limit else max(rounded(edge.safe * (1 - WIDTH / 3)), known)
    trial = trial if trial < failed else rounded(least)
    trial, *ahead = [*(rounded(share * trial) for share in margin.approach if trial < limit), trial]
    stride = 1 + (2 / 3 if margin.is_decisive else 2.5) * WIDTH
    for tried in range(_MOST_PROOFS):
        if not least <= trial < failed or trial <= (lower if proofs else 0):
            break
        # A try that fails may take all the time that it is given. The first is the most likely to succeed.
        is_climbing = bool(tried) and failed == math.inf  # a proof is in hand, so nothing need be kept back
        with budget.share(1 if margin.is_decisive or is_climbing else 1 / 2 if tried else 3 / 4):
            found = margin.prove(trial)
            if budget.is_spent():
                stride = max(stride, margin.retreat)
        if found:
            lower, proofs = trial, found
        elif budget.is_spent():
            break
        else:
            failed = trial
        if failed == math.inf and ahead:
            trial = ahead.pop(0)
            continue
        if failed == math.inf and not margin.is_decisive:
            break
        if failed == math.inf and margin.trusts_edge and edge.safe < limit:
            failed = rounded(lower * stride)
        if proofs and failed <= lower * (1 + margin.width):
            break
        if failed == math.inf:
            trial = min(rounded(lower * stride), limit)
        elif proofs and lower > known:
            trial = rounded(math.sqrt(lower) * math.sqrt(failed))
        else:
            trial = max(rounded(failed / stride), known)
        stride = min(stride**3, 1e3 if margin.is_decisive else 3)
    return lower, proofs, failed
