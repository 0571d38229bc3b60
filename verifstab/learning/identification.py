"""The one fit: the drift of all the data, with the terms that they call for, its sampling error and its faults."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from verifstab.learning.adp import Drift
from verifstab.learning.estimation import excitation
from verifstab.learning.estimation.discretisation import coarseness
from verifstab.learning.estimation.drift import Estimate, estimate_drift
from verifstab.learning.estimation.input_kind import clearly_sampled, plausible_holds, runs_straight
from verifstab.learning.estimation.lags import choose_terms
from verifstab.learning.estimation.rounding import without_round_off
from verifstab.learning.estimation.samples import PILOT, Intervals, Sample
from verifstab.learning.estimation.terms import AFFINE, PLAIN, Terms
from verifstab.learning.estimation.weighting import Weighting, fit_weighting, noise_vanishes, where_input_counts
from verifstab.learning.validation.diagnostics import Nonlinearity, Residuals, has_copies, late_input
from verifstab.learning.validation.inputs import Inputs, examine_inputs
from verifstab.linalg.packed import packed_size
from verifstab.linalg.time_domain import DISCRETE, TimeDomain
from verifstab.model.trajectories import Trajectories

_PILOT_PER_UNKNOWN = 20  # so that a large plant still has many intervals for each unknown
_FAINT = 1e-3  # a share of exploration that may be nothing but the rounding of u = Kx
_LEAST_EFFECT = 10  # standard errors by which so faint an exploration must move the state to count as real
_EVEN = 0.75  # the least share of intervals that are one step long, in a log that has a rate of its own
COARSE, TOO_COARSE = 0.5, 1.5  # dt times the fastest rate; the trapezoid rule sees a decay of any speed as below 2


class Fault(Enum):
    """What ends an assurance."""

    ANTICIPATION = "a state that depends on later inputs"
    NONLINEAR = "a response that depends on the size of the signals"
    COPIES = "data that repeat others"
    LATE_INPUT = "a delay longer than the windows"
    NO_PAST = "noise that may be a sensor's, in paths too short or uneven for a lagged fit"
    PREDICTABLE_INPUT = "an input that the past determines, so that its effect at each lag is unknown"


@dataclass(frozen=True, eq=False)
class Identification:
    """Each list has an estimate for each hypothesis (inputs held, or not) that the data leave open, the likelier first.

    `estimates` are in the kind of time that was asked for, and have no earlier samples. `lagged` are in steps, and
    have them. It is empty where the data rule out all that they would take up, or cannot support them.
    """

    sample: Sample
    estimates: list[Estimate]
    lagged: list[Estimate]
    exploration_share: float
    inputs: Inputs | None  # what earlier samples explain of them
    coarseness: float | None
    state_dominates: bool  # the state dwarfs the input in most of the sample
    gaps: bool  # some intervals are not one step, so a fit in steps leaves them out
    remembers: bool  # earlier samples matter to the next
    nonlinearity: Nonlinearity | None
    late_input: int | None
    faults: frozenset[Fault]
    _stepped: dict[int, Estimate] = field(default_factory=dict, init=False)

    @property
    def drift(self) -> Drift:
        return self.estimates[0].drift

    @property
    def weighting(self) -> Weighting:
        return self.estimates[0].weighting

    @property
    def holds(self) -> list[bool]:
        return [fit.held for fit in self.estimates]

    @property
    def fullest(self) -> Estimate:
        return (self.lagged or self.estimates)[0]

    def stepped(self, memory: int) -> Estimate:
        """The fit in steps on the present sample and so many before it, from which a sampled controller is learned."""
        if memory == 0 and self.weighting.domain.discrete:
            return self.estimates[0]
        if memory not in self._stepped:
            terms = self.fullest.weighting.terms
            terms = replace(
                terms, constant=terms.constant or memory > 0, windows=memory, step=self.weighting.usual_step
            )
            with _singular_as_excitation():
                self._stepped[memory] = Pilot.of(self.sample, self.holds[0], DISCRETE, terms).estimate()
        return self._stepped[memory]


@dataclass(frozen=True, eq=False)
class Pilot:
    """Some intervals of a sample, read in one way, and the weights that suit them."""

    sample: Sample
    held: bool
    now: Intervals
    before: Intervals
    weighting: Weighting
    shares: np.ndarray  # of each input that is exploration

    @classmethod
    def of(cls, sample: Sample, held: bool, domain: TimeDomain, terms: Terms) -> "Pilot":
        now, before = sample.pilot(held, _pilot_size(sample), terms)
        return cls(sample, held, now, before, *fit_weighting(now, *sample.sizes, domain, terms))

    def read_as(self, held: bool) -> "Pilot":
        weighting = self.weighting
        return self if held == self.held else Pilot.of(self.sample, held, weighting.domain, weighting.terms)

    def residuals(self) -> Residuals:
        return Residuals.of(self.now, self.before, self.weighting)

    def centred(self) -> tuple[Intervals, Intervals, Weighting]:
        """As a fit with no constant takes them: about the centre, and less the drift there. In continuous time only."""
        weighting, order, centre = self.weighting, sum(self.sample.sizes), self.weighting.centre[:, None]
        if not weighting.terms.constant:
            return self.now, self.before, weighting
        drift = np.zeros((order, 1))
        on_constant = weighting.mean_fit(weighting.apply(self.now)[0])[:, order] * weighting.frame[order, order]
        drift[: weighting.n, 0] = weighting.to_user @ on_constant
        now, before = (
            Intervals(z.start[:order] - centre, z.change[:order] - drift * np.nan_to_num(z.length), z.length)
            for z in (self.now, self.before)
        )
        floor = weighting.floor + float(np.square(weighting.spread[:, order] * weighting.frame[order, order]).sum())
        frame, spread = weighting.frame[:order, :order], weighting.spread[:, :order]
        return now, before, replace(weighting, frame=frame, spread=spread, floor=floor, terms=PLAIN)

    def estimate(self) -> Estimate:
        straight = not (self.held or self.weighting.domain.discrete) and runs_straight(*self.centred())
        return estimate_drift(self.sample, self.now, self.weighting, self.held, straight)


class Reading(NamedTuple):
    """How a sample is to be fitted."""

    pilot: Pilot
    holds: list[bool]
    may_be_late: bool = False  # inputs that are read as held may have been smooth, which hides half a sample of delay


def identify(data: Trajectories, domain: TimeDomain, holds: list[bool] | None, affine: bool = False) -> Identification:
    """`holds` say whether the inputs had a zero-order hold, with one entry for each hypothesis. None asks the data.

    The terms are the paper's alone only where the data show those to be enough, and `affine` is not set.
    """
    excitation.check_count(data.intervals, data.n, data.m)
    sample = Sample(without_round_off(data))
    with _singular_as_excitation():
        reading = (None if affine else _plain(sample, domain, holds)) or _read(sample, domain, holds, AFFINE)
        pilot, holds, may_be_late = reading
        if sample.explored:
            excitation.check_exploration(sample.past(PILOT, 0), sample.instruments.past(PILOT, 0), data.n)
        weighting, residuals = pilot.weighting, pilot.residuals()
        estimates = [pilot.read_as(held).estimate() for held in holds]
        coarse = None if domain.discrete else coarseness(estimates[0])
        gaps = weighting.is_gap(pilot.now.length)
        remembers, slight = weighting.terms.constant and residuals.show_memory(), residuals.slight
        lagged, late, faults = [], None, set()
        # What is left of a sampled input with no noise is the error of the quadrature, which no lag need take up.
        if weighting.terms.constant and (holds[0] or not slight):
            # Where a lagged fit is singular, the gain can still be learned, and only its test is lost.
            with suppress(np.linalg.LinAlgError, excitation.ExcitationError):
                if gaps.mean() < 1 - _EVEN and (terms := choose_terms(sample, holds[0], weighting)):
                    pilots = [Pilot.of(sample, held, DISCRETE, terms) for held in holds]
                    lagged, residuals = [each.estimate() for each in pilots], pilots[0].residuals()
            if lagged:
                lagged += [replace(lagged[0], late=True)] if may_be_late else []
                late, fresh = late_input(sample, holds[0], lagged[0].weighting), _fresh_share(residuals)
                faults |= {Fault.LATE_INPUT} if late else set()
                faults |= set() if fresh > excitation.LEAST_INPUT_SHARE else {Fault.PREDICTABLE_INPUT}
            elif remembers or not slight:
                faults.add(Fault.NO_PAST)
        nonlinearity = residuals.nonlinearity()
        inputs = examine_inputs(sample, holds[0]) if weighting.terms.constant else None
    faults |= {Fault.ANTICIPATION} if inputs and inputs.anticipated else set()
    faults |= {Fault.NONLINEAR} if nonlinearity and nonlinearity.clear else set()
    faults |= {Fault.COPIES} if not slight and has_copies(sample, holds[0], _pilot_size(sample)) else set()
    share = float(pilot.shares.min())
    if share < _FAINT and (faults or remembers or estimates[0].input_effect < _LEAST_EFFECT):
        raise excitation.unexplored(int(pilot.shares.argmin()), nearly=True)
    dominates = where_input_counts(pilot.now, *sample.sizes) is not None
    return Identification(
        sample, estimates, lagged, share, inputs, coarse, dominates, bool(gaps.any()), remembers, nonlinearity,
        late, frozenset(faults),
    )  # fmt: skip


def _pilot_size(sample: Sample) -> int:
    return max(PILOT, _PILOT_PER_UNKNOWN * packed_size(sum(sample.sizes)))


@contextmanager
def _singular_as_excitation() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError:
        raise excitation.ExcitationError(
            "too little excitation: the regression is singular in floating point, as when a few samples dwarf the "
            "rest; record more and shorter paths from varied initial states, with exploration in every input"
        ) from None


def _read(sample: Sample, domain: TimeDomain, holds: list[bool] | None, terms: Terms) -> Reading:
    pilot = Pilot.of(sample, bool(holds and holds[0]), domain, terms)
    if holds:
        return Reading(pilot, holds)
    now, _, weighting = centred = pilot.centred()
    holds = plausible_holds(*centred)
    likelier = pilot.read_as(holds[0])
    # A dependence on earlier samples spoils all but the plainest sign of a sampled input, and rigs hold theirs.
    if terms.constant and not all(holds) and likelier.residuals().show_memory() and not clearly_sampled(now, weighting):
        return Reading(pilot.read_as(True), [True], may_be_late=True)
    return Reading(likelier, holds)


def _plain(sample: Sample, domain: TimeDomain, holds: list[bool] | None) -> Reading | None:
    """The reading with the paper's terms, if the noise is seen to vanish with z and nothing else is seen at all."""
    with suppress(np.linalg.LinAlgError):
        pilot, holds, _ = _read(sample, domain, holds, PLAIN)
        if noise_vanishes(pilot.now, pilot.weighting):
            residuals = pilot.residuals()
            if not (residuals.show_offset() or residuals.show_memory() or residuals.show_additive_noise()):
                return Reading(pilot, holds)
    return None


def _fresh_share(fit: Residuals) -> float:
    """It is nil for a few tones, and for the output of a controller with memory to which nothing was added."""
    weighting, rows = fit.weighting, fit.raw.start * fit.root
    n, m, windows = weighting.n, weighting.m, weighting.terms.windows
    rows = rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-300)
    rows = excitation.centred(rows, rows[n + m])
    inputs = np.vstack([rows[n : n + m], rows[n + m + 1 :][: m * windows]])
    given_all = excitation.new_shares(np.vstack([rows[n + m + 1 :], rows[: n + m]]))[-m:]
    return float(min(given_all.min(), excitation.new_shares(inputs).min()))
