"""How far a loop is from being lost: in its tolerances, its period, its decay rate and its noise.

Each margin is a bracket, whose lower end has a certificate of its own. `brackets.py` does the searching, and
`input_margins.py` has those of the actuator.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from verifstab import budget, progress, sizes
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.edge import LARGEST_NOISE_FACTOR, critical_discount, critical_noise
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.ranges import Range
from verifstab.provers.brackets import Edge, Margin, bracket, find_edge, short
from verifstab.provers.counterexamples import worst
from verifstab.provers.parametric import hurwitz
from verifstab.provers.parametric.cells import past_limit
from verifstab.provers.perron import PerronRoots
from verifstab.provers.proof import PastLimit, Unstable
from verifstab.provers.verdicts import provable, refute, seems_to_decay
from verifstab.results.margins import Bracket, Certificate, MarginName, Margins

_COARSE = 0.35  # the width at which a search ends whose every failure is slow
_CELLS = 4  # for each try; a share that needs more gives way to the next
_NOMINAL_SECONDS = 5.0  # past the time limit, to say at least whether the nominal plant is stable

Varied = Callable[[float], Deployment]


def margins(loop: Deployment, stable: Certificate | None) -> Margins:
    """Each bracket that applies, in the time that is left. `stable` is the certificate of the loop as stated, if any.

    The decay rate is a certificate's `rate`: E|x|^2 falls like exp(-rate t), or like (1 - rate)^k in discrete time.
    The noise factor multiplies every C_i and D_i, and its certificate states them multiplied, exactly.
    """
    searches: dict[MarginName, Callable[[], Bracket | None]] = {}
    spectrum = _Spectrum(loop) if loop.is_time_invariant else None
    if loop.family.varies:
        searches["tolerance_scale"] = lambda: tolerance_scale(loop, stable)
    if period := loop.timing.period:
        searches["longest_period"] = lambda: bracket(_by_search(lambda h: at_period(loop, h), period.high, stable))
    if stable:
        searches["decay_rate"] = lambda: bracket(_decay_rate(loop, spectrum))
    if stable and loop.system.channels:
        searches["noise_factor"] = lambda: bracket(_noise_factor(loop, spectrum))
    found: Margins = {"decay_rate": None, "noise_factor": None}
    for done, (name, search) in enumerate(searches.items()):
        found[name] = None
        with budget.share(1 / (len(searches) - done)), suppress(budget.OutOfTime, *BREAKDOWNS):
            found[name] = search()
    return found


def tolerance_scale(loop: Deployment, stable: Certificate | None, below: float = math.inf) -> Bracket | None:
    """The factor on every range and tolerance, about the nominal plant. No proof is tried at `below` or above."""

    def scaled(factor: float) -> Deployment:
        return replace(loop, family=loop.family.scaled(factor))

    margin = replace(_by_search(scaled, 1.0, stable), fails_at=below)
    if not stable:
        with budget.extended(_NOMINAL_SECONDS):
            if (nominal := provable(scaled(0.0), most_cells=1)) is None:
                return None
        margin = replace(margin, certificate=nominal.certificate)
    return bracket(margin)


def _by_search(at: Varied, stated: float, stable: Certificate | None) -> Margin:
    """A margin whose edge is found by searching for unstable plants."""

    def edge() -> Edge:
        progress.stage(f"searching for the edge of stability, from {stated:g}")
        if not stable and not at(stated).is_fixed and past_limit(at(stated)):
            return Edge(0.0, math.inf)
        return find_edge(lambda value: _seems_stable(at(value)), stated)

    return Margin(
        prove=lambda value: _stable(at(value)),
        edge=edge,
        is_decisive=False,
        width=_COARSE,
        known=stated if stable else 0.0,
        certificate=stable,
        refute=lambda value: refute(at(value), worst(at(value))[0]),
    )


def _seems_stable(loop: Deployment) -> bool:
    """Where the Hurwitz witness applies, it answers sooner than a search for an unstable plant does."""
    try:
        with suppress(PastLimit):
            if hurwitz.applies(loop):
                return bool(hurwitz.prove(loop))
    except Unstable:
        return False
    return seems_to_decay(loop, 0.0)


def _stable(loop: Deployment, rate: float = 0.0) -> list[Certificate]:
    proof = provable(loop, rate, _CELLS)
    return [proof.certificate] if proof else []


def at_period(loop: Deployment, period: float) -> Deployment:
    stated = loop.timing.period
    low = min(stated.low, period) if stated and stated.varies else period
    return replace(loop, timing=replace(loop.timing, period=Range(low, period, period)))


def _decay_rate(loop: Deployment, spectrum: "_Spectrum | None") -> Margin:
    domain = loop.system.domain

    def prove(rate: float) -> list[Certificate]:
        if rate >= domain.fastest_decay:
            return []
        with progress.within(f"decay rate {rate:g}"):
            return _stable(loop, rate)

    def edge() -> Edge:
        rate = spectrum.decay_rate() if spectrum else -domain.growth_of(max(worst(loop)[1], -1e300) / 2)
        return Edge(rate, rate)

    is_large = loop.order > sizes.MARGIN_PROBE_UP_TO
    margin = Margin(prove, edge, is_decisive=True, limit=domain.fastest_decay, trusts_edge=is_large)
    return margin if spectrum else replace(margin, is_decisive=False, width=_COARSE)


def _noise_factor(loop: Deployment, spectrum: "_Spectrum | None") -> Margin:
    margin = _by_search(lambda factor: replace(loop, noise_factor=factor), 1.0, None)
    if spectrum is None:
        return margin

    def prove(factor: float) -> list[Certificate]:
        with progress.within(f"{factor:g} times the noise"):
            return _stable(replace(loop, noise_factor=factor))

    is_large = loop.order > sizes.MARGIN_PROBE_UP_TO
    return Margin(
        prove,
        lambda: Edge(factor := spectrum.noise_factor(), factor),
        is_decisive=True,
        known=1.0,
        limit=LARGEST_NOISE_FACTOR,
        # Every saved report of a plain loop has this margin, and a refutation would state the plant once more.
        refute=None if loop.is_plain else margin.refute,
        trusts_edge=is_large,
        short=_short_in_binary if is_large else short,
    )


class _Spectrum:
    """The edges of one unsampled loop, from its own operator."""

    def __init__(self, loop: Deployment) -> None:
        self._loop = loop

    @cached_property
    def _operator(self) -> ClosedLoop:
        return Dynamics.closed(self._loop)

    @cached_property
    def _roots(self) -> PerronRoots | None:
        with suppress(*BREAKDOWNS):
            if self._operator.noise and self._operator.n > sizes.MARGIN_PROBE_UP_TO:
                return PerronRoots(self._operator)
        return None

    def decay_rate(self) -> float:
        progress.stage("estimating the decay rate")
        operator = self._operator
        rate = self._roots and self._roots.decay_rate()
        rate = rate or -operator.domain.growth_of(critical_discount(operator, 5e-4))
        return rate if rate > 0 else 1e-12 * np.abs(operator.A).max()

    def noise_factor(self) -> float:
        progress.stage("estimating how much more noise the loop bears")
        return (self._roots and self._roots.noise_factor()) or critical_noise(self._operator)


def _short_in_binary(value: float) -> float:
    """As fine as `short`. A certificate states a large plant's noise times this, in little over half the digits."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2**12), exponent - 12) if math.isfinite(value) else value
