"""A floating-point search of a family for its least stable plant. What it finds counts only once it is proved."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import combinations, islice, product
from typing import Any

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.growth import growth

_MOST_CORNERS, _INNER_POINTS = 64, 24  # the latter for each thing that varies
_SUSPECT_CORNERS = 16  # each costs a run of the discount method
_CLIMBS, _EVALUATIONS = 3, 40  # local searches, from the best points; and each one's budget for each thing
_SIGN_STARTS, _SIGN_ROUNDS = 12, 6  # from the slowest modes, and as many again at random
_SECONDS = 5  # for one search; only a large loop needs them, and its corners come first
_LONGEST_PATTERN, _LONG_RUNS = 6, (7, 10, 15)  # every cycle of the two extreme periods; and runs of short ones
_INNER_PERIODS = 5  # every pair of these is tried as a cycle
_ABOVE_ZERO = 1e-3  # of its upper end; where a range starts at 0 and the search must not, it starts here


def worst(deployment: Deployment, box: Mapping[str, Any] | None = None) -> tuple[Member, float]:
    """The plant and constant timing whose mean square grows fastest, as far as a search finds, and that growth."""
    member, value = highest(deployment, lambda member: growth(deployment, member), box)
    if deployment.family.tolerances and not value > 0:
        member, value = _worst_entries(deployment, member, value)
        if deployment.family.varying and not value > 0:
            shares = member.deviations
            other, own = highest(deployment, lambda at: growth(deployment, at._replace(deviations=shares)), box)
            member, value = max((member, value), _worst_entries(deployment, other, own), key=lambda pair: pair[1])
    return member, value


def has_stable_corners(deployment: Deployment) -> bool:
    """A glance at the ranges, where `worst` is a search."""
    return highest(deployment, lambda member: growth(deployment, member), only_corners=True)[1] < 0


def worst_cycle(deployment: Deployment, member: Member, is_thorough: bool) -> tuple[Member, float]:
    """The short cycle of periods under which the mean square grows fastest, as far as a search from `member` finds.

    Jitter can be unstable where each constant period is stable. A thorough search also moves the periods inside their
    range; any search moves the parameters.
    """
    low, high = _timing_spans(deployment, {})["period"]
    cycles = [tuple((low, high)[slot] for slot in pattern) for pattern in _patterns()]
    cycles += combinations([float(f"{h:.4g}") for h in np.linspace(low, high, _INNER_PERIODS)[1:-1]] + [low, high], 2)

    def objective(at: Member) -> float:
        return growth(deployment, at._replace(deviations=member.deviations))

    found = [(member, -math.inf)]
    with suppress(budget.OutOfTime), budget.limited(_SECONDS):
        for cycle in cycles:
            if low <= min(cycle) and max(cycle) <= high:
                own = member._replace(period=None, cycle=cycle)
                found.append((own, objective(own)))
            if found[-1][1] > 0:  # the shortest cycle is the easiest to read, and to prove
                return found[-1]
    best = _fastest(found)[0].cycle
    patterns = [(0, 1), (0, 1, 2)] if is_thorough else []
    if best and (is_thorough or deployment.family.varying):
        patterns.insert(0, tuple(int(period != best[0]) for period in best))
    for pattern in dict.fromkeys(patterns):
        if not _fastest(found)[1] > 0:
            own, value = highest(deployment, objective, pattern=pattern)
            found.append((own._replace(deviations=member.deviations), value))
    return _fastest(found)


def _patterns() -> Iterator[tuple[int, ...]]:
    """Cycles of 0 and 1, the shortest first, without rotations and repetitions."""
    for length in range(2, _LONGEST_PATTERN + 1):
        for pattern in product((0, 1), repeat=length):
            if all(pattern < pattern[i:] + pattern[:i] for i in range(1, length)):
                yield pattern
    yield from ((0,) * run + (1,) for run in _LONG_RUNS)


def _fastest(found: list[tuple[Member, float]]) -> tuple[Member, float]:
    return max(found, key=lambda pair: -math.inf if math.isnan(pair[1]) else pair[1])


def _timing_spans(deployment: Deployment, box: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The ends of each range of the timing, or of the part of it in `box`, by its name in a `Member`."""
    timing, spans = deployment.timing, {}
    for name, stated in timing.ranges.items():
        is_dead_time = name == ("added_latency" if timing.period else "latency")
        span = box.get("(latency)" if is_dead_time else "(loss)", stated) if is_dead_time or name == "loss" else stated
        low, high = float(span[0]), float(span[-1])
        # A refutation needs a positive period or dead time, and a run of losses that can begin.
        must_be_positive = name == "period" or is_dead_time or (name == "loss" and timing.loss and timing.loss.burst)
        if low < high or stated.varies:
            spans[name] = (high * _ABOVE_ZERO if must_be_positive and not low else low, high)
    return spans


def highest(
    deployment: Deployment,
    objective: Callable[[Member], float],
    box: Mapping[str, Any] | None = None,
    pattern: tuple[int, ...] = (),
    only_corners: bool = False,
) -> tuple[Member, float]:
    """Maximise over the ranges, or over a `box` within them: corners and inner points, and then local climbs.

    With a `pattern`, such as (0, 0, 1), the periods form a cycle, in which equal numbers stand for equal periods.
    """
    family, nominal, timing = deployment.family, deployment.nominal, _timing_spans(deployment, box or {})
    periods = [timing.pop("period")] * (max(pattern) + 1) if pattern else []
    spans = [*((box or family.parameters)[name] for name in family.varying), *timing.values(), *periods]
    low, high = (np.array([float(span[end]) for span in spans]) for end in (0, -1))

    def member_at(values: Array) -> Member:
        listed = iter(np.clip(values, low, high).tolist())
        parameters = nominal.parameters | dict(zip(family.varying, listed, strict=False))
        member = nominal._replace(parameters=parameters, **dict(zip(timing, listed, strict=False)))
        own = list(listed)
        return member._replace(period=None, cycle=tuple(own[slot] for slot in pattern)) if pattern else member

    if not spans:
        return nominal, objective(nominal)
    best, t = _climbed(lambda t: objective(member_at(low * (1 - t) + high * t)), len(spans), only_corners)
    point = low * (1 - np.array(t)) + high * np.array(t)
    # Short values are easier to read, and only they can hit a fault that lies at one exact value, such as zero.
    for digits in (2, 4, 6):
        places = digits - np.floor(np.log10(high - low)).astype(int)
        short = [
            x if end in (0, 1) else round(x, int(d)) + 0.0 for x, d, end in zip(point.tolist(), places, t, strict=True)
        ]
        if (own := objective(member := member_at(np.array(short)))) >= best - 0.01 * abs(best):
            return member, own
    return member_at(point), best


def suspects(deployment: Deployment) -> Iterator[Member]:
    """Plants that no feedback may stabilize, at the slowest timing: the least reachable one, and the corners."""
    family, plants = deployment.family, Deployment(deployment.family)
    slowest: dict[str, Any] = {name: span.high for name, span in deployment.timing.ranges.items()}
    yield highest(plants, lambda member: _unreachability(plants, member))[0]._replace(**slowest)
    spans = [(family.parameters[name].low, family.parameters[name].high) for name in family.varying]
    for corner in islice(product(*spans), _SUSPECT_CORNERS):
        yield Member(family.nominal_values | dict(zip(family.varying, corner, strict=True)), {}, **slowest)


def _unreachability(plants: Deployment, member: Member) -> float:
    """Minus the distance to losing control of a mode that does not decay (Hautus's test)."""
    with suppress(*BREAKDOWNS):
        loop = Dynamics.of(plants, member).explicit()
        modes = [z for z in np.linalg.eigvals(loop.F[:, : loop.order]) if loop.domain.mode_discount([z]) > -1e-9]
        return -min((np.linalg.svd(loop.F - z * loop.E, compute_uv=False)[-1] for z in modes), default=math.inf)
    return math.nan


def _climbed(objective: Callable[[Array], float], k: int, only_corners: bool) -> tuple[float, tuple[float, ...]]:
    """The highest value that a few seconds find on the unit cube of k dimensions, and where."""
    import scipy.optimize  # slow to load, and one plant does without it

    ranked: list[tuple[float, tuple[float, ...]]] = [(-1e300, (0.5,) * k)]

    def lowered(t: Array) -> float:
        budget.check()
        value = objective(t)
        ranked.append((-1e300 if math.isnan(value) else max(value, -1e300), tuple(t)))
        return -ranked[-1][0]

    corners = list(islice(product((0.0, 1.0), repeat=k), _MOST_CORNERS))
    random, count = np.random.default_rng(0), _INNER_POINTS * min(k, 4)
    inner = np.array([(random.permutation(count) + 0.5) / count for _ in range(k)]).T  # a Latin hypercube
    with suppress(budget.OutOfTime), budget.limited(_SECONDS):
        for t in np.vstack([corners] if only_corners else [corners, np.full(k, 0.5), inner]):
            lowered(t)
        for _, start in [] if only_corners or max(ranked)[0] > 0 else sorted(ranked, reverse=True)[:_CLIMBS]:
            steps = np.diag(np.where(np.array(start) < 0.5, 1, -1)) / count ** (1 / k) / 2
            simplex = np.vstack([start, start + steps])
            options = {"maxfev": _EVALUATIONS * min(k, 4), "initial_simplex": simplex, "xatol": 1e-7, "fatol": math.inf}
            scipy.optimize.minimize(lowered, start, method="Nelder-Mead", bounds=[(0, 1)] * k, options=options)
    return max(ranked)


def _worst_entries(deployment: Deployment, member: Member, value: float) -> tuple[Member, float]:
    """Move each entry to the end of its tolerance that the gradient favours, from several starts."""
    family, system = deployment.family, deployment.system
    plant, n = family.plant(member._replace(deviations={})), system.n
    entries, random = np.hstack([plant.A, plant.B]), np.random.default_rng(0)

    def moved(gradient: Array) -> Member:
        signs = dict(zip("AB", np.hsplit(np.sign(gradient * entries), [n]), strict=True))
        return member._replace(
            deviations={role: share * signs[role] + 0.0 for role, share in family.tolerances.items()}
        )

    def in_entries(loop: Dynamics, gradient: Array) -> Array:
        return np.linalg.solve(loop.E.T, gradient)[:n] @ loop.signals.T

    best, seen = (member, value), set()
    with suppress(budget.OutOfTime, *BREAKDOWNS), budget.limited(_SECONDS):
        loop = Dynamics.of(deployment, member._replace(deviations={}))
        modes, right = np.linalg.eig(np.linalg.solve(loop.E, loop.F))
        left, turns = np.linalg.pinv(right), np.conj(modes) if system.discrete else np.ones(len(modes))
        slowest = sorted(range(len(modes)), key=lambda i: -system.domain.mode_discount(modes[i]))[:_SIGN_STARTS]
        starts = [in_entries(loop, (turns[i] * np.outer(left[i], right[:, i])).real) for i in slowest]
        for gradient in [*starts, *random.normal(size=(_SIGN_STARTS, *entries.shape))]:
            for _ in range(_SIGN_ROUNDS):
                if (key := np.sign(gradient * entries).tobytes()) in seen:
                    break
                seen.add(key)
                loop = Dynamics.of(deployment, candidate := moved(gradient))
                if (own := loop.growth()) > best[1]:
                    best = candidate, own
                if own > 0 or (slope := _growth_gradient(loop, own)) is None:
                    break
                gradient = in_entries(loop, slope)
            if best[1] > 0:
                break
    return best


def _growth_gradient(loop: Dynamics, own: float) -> Array | None:
    """A positive multiple of the gradient of the growth by E^-1 F, from the two resolvents just above that growth."""
    F, *noise = (np.linalg.solve(loop.E, M) for M in (loop.F, *loop.noise))
    alpha, identity = own / 2 + 1e-3 * abs(own), np.eye(loop.order)
    P = ClosedLoop(F, noise, loop.domain, alpha).solve(identity)
    Y = ClosedLoop(F.T, [G.T for G in noise], loop.domain, alpha).solve(identity)
    return None if P is None or Y is None else P @ F @ Y if loop.domain.discrete else P @ Y
