"""The margins at the plant's input: its gain, its phase, a disk of both, further delay, and lost commands.

Each is proved on a loop in which that change is one more range, so the ordinary provers and the checker serve.
"""

import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import islice

import numpy as np

from verifstab import budget, progress, sizes
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.growth import growth
from verifstab.model.timing import Timing
from verifstab.provers.brackets import Edge, Margin, bracket, find_edge
from verifstab.provers.counterexamples import highest, worst
from verifstab.provers.disk_estimate import disk_size
from verifstab.provers.perturbations import refutation, to_prove, to_refute
from verifstab.provers.proof import Proof
from verifstab.provers.verdicts import UNPROVED, prove_stable, refute, require_size
from verifstab.results.margins import LARGEST_GAIN, LARGEST_PHASE, WORDING, Bracket, Certificate, MarginName, Margins
from verifstab.results.perturbed import PER_INPUT, added_parameter
from verifstab.results.requirements import highest_share

GAIN_AND_PHASE: tuple[MarginName, ...] = ("gain_margin_up", "gain_margin_down", "phase_margin")
ALL: tuple[MarginName, ...] = (*GAIN_AND_PHASE, "disk_margin", "delay_margin", "highest_loss")

_SHARE = 1 / 6  # of the time, for one margin; most need far less, and one that fails takes all that it is given
_PHASE_SHARE = 1 / 2  # its loop is twice the size, and no review goes without it
_CELLS = 8  # for each try; a value that needs more gives way to a lower one
_FINE, _COARSE = 0.03, 0.1  # the width at which the search ends, for one loop and for a family
_SLOW = ("phase_margin", "delay_margin")  # in a sampled family, a proof at their very edge seldom ends in time
_APPROACH = (0.7, 0.9)  # so these shares of the edge are proved first
_STRIDE = 1.3  # of the scan for an edge; short, since stability may come back further out
_ROUNDS = 4  # of looking for a plant that is lost sooner than the last
_LARGEST_DISK, _LARGEST_LOSS = 1.99, 0.99
_LONGEST_DELAY = 20  # times the loop's slowest time constant
_REFUTATION_SECONDS = 2.0  # behind a dead time, where one that fails is slow
_JUST_INSIDE = 0.9999  # a range that refutes is rounded inward


def input_margins(
    loop: Deployment, stable: Certificate | None, spared: Mapping[MarginName, str]
) -> tuple[Margins, dict[MarginName, str]]:
    """Those that apply and are not `spared`, in the time that is left; and, for each that is left out, why."""
    applies = dict.fromkeys(ALL, stable and loop.system.has_input) | {"highest_loss": loop.timing.loss}
    wanted = [name for name in ALL if applies[name]]
    left_out = {name: reason for name in wanted if (reason := _obstacle(loop, name) or spared.get(name))}
    wanted = [name for name in wanted if name not in left_out]
    found: Margins = {}
    whole = budget.seconds_left()
    for name in wanted:
        with (
            budget.limited(whole * (_PHASE_SHARE if name == "phase_margin" else _SHARE)),
            progress.within(WORDING[name].label),
        ):
            found[name], seconds = None, budget.seconds_left()
            with suppress(budget.OutOfTime, *BREAKDOWNS):
                found[name] = _bracket(loop, name, stable)
            if found[name] is None and budget.seconds_left() <= seconds / 2:
                del found[name]
                left_out[name] = "the time ran out; raise --time-limit, or --require one value"
    return found, left_out


def _obstacle(loop: Deployment, name: str) -> str | None:
    """Why this margin is not searched for."""
    timing, is_noisy = loop.timing, bool(loop.system.channels)
    most = sizes.NOISY_INPUT_MARGINS_UP_TO if is_noisy else sizes.INPUT_MARGINS_UP_TO
    if loop.order > most or (name in PER_INPUT and loop.system.m > sizes.MARGIN_INPUTS_UP_TO):
        limits = f"{'noisy ' * is_noisy}loop of up to {most} states and {sizes.MARGIN_INPUTS_UP_TO} inputs"
        return f"the search is made only for a {limits}; --require tries one value on a larger one"
    if name == "delay_margin" and timing.period and "J" in loop.statement()["system"]:
        return "a certificate cannot state a latency for a sampled plant with feedthrough"
    return None


def _bracket(loop: Deployment, name: str, stable: Certificate | None) -> Bracket | None:
    if name == "delay_margin" and loop.system.discrete and stable:
        return bracket(_whole_samples(loop, stable))
    search = _Search(loop, name)
    margin = Margin(
        search.prove,
        search.edge,
        is_decisive=False,
        width=_FINE if loop.is_fixed else _COARSE,
        retreat=2.0,  # the range starts from nothing, so one that is a little narrower would take as long
        approach=_APPROACH if loop.timing.period and loop.family.varies and name in _SLOW else (),
        limit=search.limit,
        refute=None if name == "disk_margin" else search.refute,
    )
    if (found := bracket(margin)) and name in PER_INPUT and loop.system.m > 1:
        found["input"] = search.limiting
    return found


def _all_stable(loops: Iterable[Deployment]) -> list[Certificate]:
    """A certificate for each, or else none. The edge is known, so no unstable plant is looked for first."""
    certificates = []
    with suppress(*UNPROVED):
        for loop in loops:
            require_size(loop)
            certificates.append(prove_stable(loop, "lyapunov", most_cells=_CELLS).certificate)
        return certificates
    return []


class _Search:
    """One margin that has a range. `limiting` is the input that loses stability first, once `edge` has run."""

    def __init__(self, loop: Deployment, name: str) -> None:
        self.loop, self.name, self.limiting = loop, name, 0
        self._first_lost: dict[int, Member] = {}  # by input

    @cached_property
    def limit(self) -> float:
        if self.name == "delay_margin":
            return float(f"{_LONGEST_DELAY / self._speeds.min():.1g}")
        if self.name == "highest_loss" and (loss := self.loop.timing.loss):
            return min(_LARGEST_LOSS, math.floor(999 * highest_share(loss.burst)) / 1000)
        return {"phase_margin": LARGEST_PHASE, "disk_margin": _LARGEST_DISK}.get(self.name, LARGEST_GAIN)

    def prove(self, value: float) -> list[Certificate]:
        progress.stage(f"proving {value:g}")
        loops = list(to_prove(self.loop, self.name, value))
        return _all_stable([loops.pop(self.limiting), *loops])

    def refute(self, value: float) -> Proof | None:
        member = self._first_lost[self.limiting]
        if value > self.limit or (self.name == "phase_margin" and member.deviations):
            return None
        own = next(islice(to_refute(self.loop, self.name, value), self.limiting, None))
        with budget.limited(_REFUTATION_SECONDS) if own.timing.dead_time else nullcontext():
            return refute(own, self._moved(member, value * _JUST_INSIDE))

    def edge(self) -> Edge:
        progress.stage("searching for the edge of stability")
        if self.name == "disk_margin":
            return self._disk_edge()
        edges = [self._edge_of(i, widest) for i, widest in enumerate(to_prove(self.loop, self.name, self.limit))]
        self.limiting = edges.index(min(edges))
        return min(edges)

    def _edge_of(self, i: int, widest: Deployment) -> Edge:
        """Follow one plant out to its edge, and then any other that is lost before that."""

        def followed(member: Member, limit: float) -> Edge:
            start = min(self._start, limit)
            return find_edge(lambda value: growth(widest, self._moved(member, value)) < 0, start, limit, _STRIDE)

        edge, self._first_lost[i] = followed(widest.nominal, self.limit), widest.nominal
        with suppress(budget.OutOfTime):
            for _ in range(0 if self.loop.is_fixed else _ROUNDS):
                if not edge.safe:
                    break
                member, fastest = worst(next(islice(to_prove(self.loop, self.name, 0.999 * edge.safe), i, None)))
                if fastest < 0 or (own := followed(member, edge.safe)).unsafe == math.inf:
                    break
                edge, self._first_lost[i] = own, member
        return edge

    @cached_property
    def _start(self) -> float:
        """A change that is too small to turn any mode of the loop far."""
        return 0.1 / float(self._speeds.max()) if self.name == "delay_margin" else self.limit / 64

    @cached_property
    def _speeds(self) -> Array:
        """The sizes of the loop's poles, without its dead time. For a sampled loop, its least and greatest rate."""
        if period := self.loop.timing.period:
            return np.array([max(-growth(self.loop, self.loop.nominal) / 2, 1e-6 / period.high), 0.4 / period.high])
        own = Dynamics.of(replace(self.loop, timing=Timing()), self.loop.nominal).explicit()
        speeds = np.abs(np.linalg.eigvals(own.F))
        return np.asarray(np.maximum(speeds, 1e-9 * speeds.max()))

    def _moved(self, member: Member, value: float) -> Member:
        timing = self.loop.timing
        if self.name == "highest_loss":
            return member._replace(loss=value)
        if self.name == "delay_margin" and timing.period:
            return member._replace(added_latency=value)
        if self.name == "delay_margin":
            return member._replace(latency=value + (timing.latency.high if timing.latency else 0.0))
        decibels = value if self.name == "gain_margin_up" else -value
        change = math.tan(math.radians(value) / 2) if self.name == "phase_margin" else 10 ** (decibels / 20)
        return member._replace(parameters=member.parameters | {self._parameter: change})

    @cached_property
    def _parameter(self) -> str:
        return added_parameter(self.loop.statement())

    def _disk_edge(self) -> Edge:
        """From the frequency response. Where the loop has none, from the gains and the phases that the disk holds."""
        if self.loop.timing.has_modes:
            up, down, phase = (_Search(self.loop, name).edge().unsafe for name in GAIN_AND_PHASE)
            by_gain = 2 * math.tanh(min(up, down) * math.log(10) / 40)
            size = min(by_gain, 2 * math.tan(math.radians(min(phase, 90)) / 2))
        else:
            with_disk = replace(self.loop, disk=1.0)
            size = -highest(self.loop, lambda member: -disk_size(with_disk, member))[1]
        return Edge(size, size if size < _LARGEST_DISK else math.inf)


def _whole_samples(loop: Deployment, stable: Certificate) -> Margin:
    """The delay margin of a discrete plant, which has a certificate for each delay."""
    most = sizes.MARGIN_DELAYS_UP_TO // loop.system.m

    def delayed(more: int) -> Deployment:
        return replace(loop, timing=replace(loop.timing, delay=loop.timing.delay + more))

    def edge() -> Edge:
        with suppress(budget.OutOfTime):
            for more in range(1, most + 1):
                if not worst(delayed(more))[1] < 0:
                    return Edge(more - 1, more)
        return Edge(more, math.inf)

    certificate = cache(lambda more: _all_stable([delayed(more)]) if more else [stable])

    def prove(samples: float) -> list[Certificate]:
        each = range(int(samples) + 1)
        return [certificate(more)[0] for more in reversed(each)] if all(map(certificate, each)) else []

    def unstable(samples: float) -> Proof | None:
        return refutation(loop, [delayed(int(samples))])

    return Margin(prove, edge, False, certificate=stable, limit=most, refute=unstable, short=_whole)


def _whole(value: float) -> float:
    return float(np.rint(value))
