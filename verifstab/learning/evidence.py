"""The one kind of evidence: by what margin the fit shows that a feedback stabilizes.

A margin is a number of standard errors that the fit can be moved, in any direction, with the loop still mean-square
stable. The margin that is required covers every feedback at once, so the same data can find a feedback and test it,
and a feedback from elsewhere is tested in the same way. `validation.lyapunov` bounds the margin of a fit on the
present sample, and `validation.small_gain` that of a fit with earlier samples.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from verifstab.learning.estimation.discretisation import discretisations
from verifstab.learning.estimation.drift import Estimate
from verifstab.learning.estimation.excitation import ExcitationError
from verifstab.learning.identification import Identification
from verifstab.learning.validation.lyapunov import LARGEST_MARGIN, MomentLoop, bisected
from verifstab.learning.validation.small_gain import LaggedLoop
from verifstab.model.controller import Controller

_FREQUENCIES = 2  # at which the errors of a lagged fit are nearly independent, for each window; they share the risk
_UNIT_ROOT = 2  # degrees of freedom that lift a quantile past Dickey and Fuller's, for a mode that drifts
_SKEWNESS = math.sqrt(8)  # of the square of a Gaussian


@dataclass(frozen=True)
class Loops:
    """How a controller may be run, and so must be tested."""

    continuous: bool  # as feedback that acts at once
    held: bool  # at the log's own rate, with its output held over each sample


@dataclass(frozen=True, eq=False)
class Evidence:
    """Margins are in standard errors. A decay is the fall of log E|x|^2 from one sample to the next."""

    loops: list[MomentLoop | LaggedLoop]  # one for each reading of the data; empty where doubles fail on one
    required: float

    @cached_property
    def margins(self) -> list[float]:
        """-inf where the fit itself shows no decay."""
        return self._each(lambda loop: loop.margin(0.0))

    def _each(self, figure: Callable[[MomentLoop | LaggedLoop], float]) -> list[float]:
        try:
            return list(map(figure, self.loops))
        except (np.linalg.LinAlgError, ValueError):
            return [-math.inf]

    @property
    def margin(self) -> float:
        return min(self.margins, default=-math.inf)

    @property
    def passed(self) -> bool:
        return self.margin > self.required

    @property
    def hangs_on_sampling(self) -> bool:
        """Whether the fit is in no doubt, and yet another account of the time between samples shows no decay."""
        own = bool(self.loops) and isinstance(self.loops[0], MomentLoop) and self.margins[0] > self.required
        return own and self.margin == -math.inf

    @cached_property
    def decay(self) -> float | None:
        least = float(np.min(self._each(lambda loop: loop.decay) or math.nan))
        return least if math.isfinite(least) else None

    @property
    def least_decay(self) -> float | None:
        """The lower confidence bound, where the test passed."""
        if not self.passed or self.decay is None:
            return None
        needed = self.required
        return bisected(lambda decay: min(self._each(lambda loop: loop.margin(decay, needed))) > needed, self.decay, 0)


def tested_fits(data: Identification, loops: Loops) -> list[Estimate]:
    """The fit under each reading that the data leave open. The first is the one that is reported."""
    if loops.continuous or data.lagged:
        return data.lagged + data.estimates * loops.continuous
    try:
        return [data.stepped(0)]
    except ExcitationError:
        return []


def weigh(feedback: Controller, loops: Loops, data: Identification, risk: float) -> Evidence | None:
    """None where the data give no fit on which this feedback can be tested."""
    fits = tested_fits(data, loops)
    if not fits or (feedback.order and (loops.continuous or not data.lagged)):
        return None
    # Half of the risk is for errors that are not quite Gaussian. The fits to small and large signals must pass too.
    required = max(required_margin(fit, risk / 2) for fit in fits)
    required += data.nonlinearity.errors if data.nonlinearity else 0.0
    try:
        return Evidence(list(_closed_loops(feedback, fits, loops.held and not data.lagged)), required)
    except np.linalg.LinAlgError:
        return Evidence([], required)


def _closed_loops(feedback: Controller, fits: list[Estimate], held: bool) -> Iterator[MomentLoop | LaggedLoop]:
    for fit in fits:
        if fit.weighting.terms.windows:
            yield LaggedLoop.of(feedback, fit)
        else:
            yield from (MomentLoop(fit, feedback.D, scheme) for scheme in discretisations(fit, held))


def required_margin(fit: Estimate, risk: float) -> float:
    """The standard errors that the fit's error exceeds with that risk, in the worst direction that a loop can have.

    With earlier samples, that is an n by m error at the worst frequency, whose squared norm has about the tail of a
    chi-square with n + m - 1 degrees of freedom. Without, it is an n by n + m error, since a loop's motion (x, Kx)
    may point anywhere. The quantile is Hotelling's, since the errors' size is estimated too.
    """
    n, m, terms = fit.weighting.n, fit.weighting.m, fit.weighting.terms
    if terms.windows:
        spare, entries = fit.intervals - len(fit.weighting.frame) - n + 1, n + m - 1 + _UNIT_ROOT
        if spare < 2:
            return LARGEST_MARGIN
        share = risk / (_FREQUENCIES * (terms.windows + 1))
        return math.sqrt(entries * scipy.special.fdtri(entries, spare, 1 - share) * (spare + n - 1) / spare)
    entries = 2 * n + m - 1 + _UNIT_ROOT * terms.constant
    quantile = math.sqrt(entries * scipy.special.fdtri(entries, len(fit.mean_errors) - 1, 1 - risk))
    # A small sample that understates a squared noise understates its error too. `skew` is Cornish and Fisher's
    # correction for that. The term in its square was set by simulation, for samples of a few dozen intervals.
    skew = _SKEWNESS * (2 * scipy.special.ndtri(risk) ** 2 + 1) / (6 * math.sqrt(fit.intervals / (n + m)))
    return float(quantile + skew + 2 * skew**2)
