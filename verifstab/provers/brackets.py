"""The one search behind every margin: estimate where stability is lost, prove just short of it, and refute past it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from verifstab import budget
from verifstab.provers.proof import Proof
from verifstab.results.margins import Bracket

WIDTH = 0.01  # of a bracket, relative to its lower end
_MOST_PROOFS = 40
_SHARES = (0.995, 0.97, 0.9, 0.75, 0.5, 0.25, 0.1, 0.01)  # of the edge, tried in turn where a failure says little
_FARTHEST = 256  # times the stated value, either way; no edge is looked for beyond
_BISECTIONS = 9  # of a factor of at most 2, which leaves 0.14%

Certificate = dict[str, Any]


class Edge(NamedTuple):
    """Estimated values on either side of the first loss of stability; 0 or infinity where a side was not found."""

    safe: float
    unsafe: float


def short(value: float) -> float:
    return float(f"{value:.4g}")


@dataclass(frozen=True)
class Margin:
    """One way of pushing a loop towards instability, by a value that is raised."""

    prove: Callable[[float], Proof | None]  # that the loop is stable at a value
    edge: Callable[[], Edge]
    is_decisive: bool  # `prove` fails only past the edge, so that it can correct a poor estimate
    known: float = 0.0  # a value up to which there is nothing to search for
    certificate: Certificate | None = None  # for `known`, where there is one already
    limit: float = math.inf  # the highest value that is tried
    refute: Callable[[float], Proof | None] | None = None  # that the loop is unstable at a value
    trusts_edge: bool = False  # where the proof just below the edge holds, a costly one above it is not tried
    short: Callable[[float], float] = short  # rounds a value that a certificate is to state


def bracket(margin: Margin) -> Bracket | None:
    """The margin from both sides, within the time that is left. None where nothing is proved."""
    with budget.share(1 / 2):
        edge = margin.edge()
    lower, proof, upper = (_by_bisection if margin.is_decisive else _by_shares)(margin, edge)
    if proof is None:
        return None
    found: Bracket = {"lower": lower, "upper": None, "upper_is_estimate": True, "certificate": proof}
    if upper < math.inf:
        found["upper"] = upper
        with suppress(budget.OutOfTime):
            if margin.refute and (refuted := margin.refute(upper)):
                found |= {"upper_is_estimate": False, "upper_certificate": refuted.certificate}
    return found


def find_edge(is_stable: Callable[[float], bool], stated: float) -> Edge:
    """Step away from the stated value until stability changes, and then bisect, for as long as there is time."""
    safe, unsafe = 0.0, math.inf
    with suppress(budget.OutOfTime):
        safe, unsafe = (stated, math.inf) if is_stable(stated) else (0.0, stated)
        stride, halvings = 1.1, 0
        while halvings < _BISECTIONS:
            if safe and unsafe < math.inf:
                value, halvings = math.sqrt(safe * unsafe), halvings + 1
            else:
                value, stride = safe * stride or unsafe / stride, min(stride * 1.1, 2)
                if not stated / _FARTHEST < value < stated * _FARTHEST:
                    break
            safe, unsafe = (value, unsafe) if is_stable(value) else (safe, value)
    return Edge(safe, unsafe)


def _by_bisection(margin: Margin, edge: Edge) -> tuple[float, Certificate | None, float]:
    """Prove just below the estimate. Where the estimate is off, search with the prover itself."""
    known, limit, rounded = margin.known, margin.limit, margin.short
    lower, proof, upper = known, None, math.inf
    trial, stride = max(min(rounded(edge.safe * (1 - WIDTH / 3)), limit), known), 1 + 2 * WIDTH / 3
    for _ in range(_MOST_PROOFS):
        if found := margin.prove(trial):
            lower, proof = trial, found.certificate
        elif budget.is_spent():
            break
        else:
            upper = trial
        if proof and margin.trusts_edge and upper == math.inf and edge.safe < limit:
            upper = rounded(lower * stride)
        if (proof and upper <= lower * (1 + 0.9 * WIDTH)) or lower >= limit or upper <= known:
            break
        if upper == math.inf:
            trial = min(rounded(lower * stride), limit)
        elif proof:
            trial = rounded(math.sqrt(lower) * math.sqrt(upper))
        else:
            trial = max(rounded(upper / stride), known)
        stride = min(stride**3, 1e3)
    return lower, proof, upper


def _by_shares(margin: Margin, edge: Edge) -> tuple[float, Certificate | None, float]:
    """Prove the largest share of the estimate that can be. A failure is slow here, and shows nothing about the edge."""
    lower, proof = margin.known, margin.certificate
    if edge.safe <= margin.limit:
        values = [margin.short(share * edge.safe) for share in _SHARES]
        for value in (value for value in values if value > margin.known):
            with budget.share(1 / 2):  # a try that fails may take all the time that it is given
                if found := margin.prove(value):
                    lower, proof = value, found.certificate
                    break
    else:  # the proof has failed at the limit already, so climb until it fails again
        for value in (margin.short(share * margin.limit) for share in reversed(_SHARES[3:])):
            if not (found := margin.prove(value)):
                break
            lower, proof = value, found.certificate
    return lower, proof, max(margin.short(edge.unsafe * 1.002), lower)
