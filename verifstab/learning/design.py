"""From an identified drift to a controller, by Algorithm 2: the first of a few candidates that the data support."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.learning.adp import AdpSource, Drift
from verifstab.learning.estimation.drift import Estimate
from verifstab.learning.estimation.excitation import ExcitationError
from verifstab.learning.estimation.groups import paper_source
from verifstab.learning.estimation.terms import MAX_MEMORY
from verifstab.learning.evidence import Evidence, Loops, weigh
from verifstab.learning.identification import COARSE, TOO_COARSE, Identification
from verifstab.learning.paper_regression import PaperSource
from verifstab.learning.realisation import static
from verifstab.linalg.time_domain import TimeDomain
from verifstab.model.controller import Controller
from verifstab.model.weights import Weights
from verifstab.synthesis.discount import DiscountPath, Plan, Termination, discount_path
from verifstab.synthesis.policy import Convergence, evaluate, optimise
from verifstab.synthesis.rules import most_steps, paper_step
from verifstab.synthesis.source import Source

ESTIMATORS = ("fitted", "paper")
MAX_SIGNALS = 32  # states and inputs, with any memory; the unknowns grow as its square, and the work as its sixth power
_NOISE_INFLATIONS = (0.5, 1.0, 2.0, 4.0)  # standard errors of noise to add, least first, where there is no gain
_INPUT_PRICES = (1.0, 100.0, 0.01)  # factors on R: balanced, dear and cheap control
_PAPER_HEADROOM = 2  # on the first discount: near the edge P is all but singular, and (3.15) may miss its sign
_SLIGHT = 0.2  # of the required margin; so little is no reason to prefer a later candidate
_MEMORIES = (1, 2, 4, 8)  # tried in turn, after as many samples as the delay has


@dataclass(frozen=True, eq=False)
class Specification:
    """What the user asked for."""

    weights: Weights
    weights_given: bool
    plan: Plan
    alpha0: float | None
    domain: TimeDomain
    domain_given: bool  # where nobody said, the loop is taken to run as the logged one did
    holds: list[bool] | None  # see `identify`
    risk: float  # one less the confidence
    memory: int | None = 0  # earlier samples that the controller keeps; None leaves that to the data
    on_model: bool = False  # the gain will be certified on a model, in that model's kind of time
    estimator: str = "fitted"  # one of ESTIMATORS

    def loops(self, data: Identification, domain: TimeDomain, memory: int) -> Loops:
        """For a controller that was designed in that kind of time."""
        held = self.domain.discrete or (not self.domain_given and any(data.holds))
        at_once = not (self.domain.discrete or memory) and (self.domain_given or not data.holds[0])
        return Loops(at_once or not domain.discrete, held or domain.discrete or bool(data.lagged))


@dataclass(frozen=True, eq=False)
class GainDesign:
    """One run of the loop. `gain` is None where it failed. The cost and the bound are estimates."""

    path: DiscountPath
    weights: Weights
    path_weights: Weights
    alpha0: float
    domain: TimeDomain
    gain: Array | None = None
    cost: float | None = None
    step_bound: float | None = None
    inflated: bool = False  # whether the drift had noise added for its sampling error
    evidence: Evidence | None = None
    memory: int = 0  # the gain acts on x, and then on x and u of this many earlier samples
    rescaled: bool = False  # whether the weights follow the sizes of the signals

    @property
    def support(self) -> float:
        """The margin as a share of that required; zero for a gain with none, and less where there is no gain."""
        if self.evidence is None:
            return -math.inf if self.gain is None else 0.0
        return max(0.0, self.evidence.margin / self.evidence.required)

    @property
    def feedback(self) -> Controller | None:
        """Where there is memory, its state is those earlier samples, the latest first."""
        if self.gain is None or not self.memory:
            return None if self.gain is None else static(self.gain)
        m, order = len(self.gain), self.gain.shape[1] - len(self.weights.Q)
        D, C = np.hsplit(self.gain, [n := len(self.weights.Q)])
        A, B = np.eye(order, k=-(n + m)), np.eye(order, n)
        A[n : n + m], B[n : n + m] = C, D
        return Controller(A, B, C, D)

    @property
    def may_retry(self) -> bool:
        """Other weights or more noise cure a poor estimate, and not a rule that overshoots or runs out of steps."""
        return self.path.plan.rule.allows_retries and not self.path.overshot and not self.path.termination.out_of_steps


def best_design(data: Identification, spec: Specification) -> GainDesign:
    """The first candidate that the data support. A later one must otherwise do far better."""
    if spec.estimator == "paper":
        return _paper_design(data, spec)
    best, support = None, -math.inf
    for fit, memory in _fits(data, spec):
        if not _admits(fit.drift, _alpha0_for(fit, spec)):
            # The advice must suit every fit that may be tried, or following it would be refused again.
            others = (other for other, _ in _fits(data, spec))
            enough = max(first_discount(o.drift, o.weighting.usual_step) / _time_unit(o, spec) for o in others)
            raise _alpha0_too_small(spec.alpha0, enough)
        for design in _candidates(fit, spec, memory):
            budget.check()
            if _too_fast(design, fit, data, spec):
                best = best or _weighed(design, data, spec)
                break
            design = _weighed(design, data, spec)
            if best is None or design.support > (min(1, max(2 * support, _SLIGHT)) if support > 0 else support):
                best, support = design, design.support
            if support > 1:
                return best
    assert best is not None
    return best


def source_of(data: Identification, spec: Specification, alpha: float = 0.0) -> AdpSource | PaperSource:
    """What evaluates a static gain in the kind of time that was asked for, at discounts down to `alpha`."""
    if spec.estimator == "paper":
        return paper_source(data.sample.data, data.holds[0], spec.domain, data.weighting.usual_step, alpha)
    return AdpSource(data.drift)


def _paper_design(data: Identification, spec: Specification) -> GainDesign:
    """One run, as published. The fit has no part in the gain, and only says how well the data support it."""
    source, dt = source_of(data, spec), data.weighting.usual_step
    alpha0 = _PAPER_HEADROOM * first_discount(source.drift, dt) if spec.alpha0 is None else spec.alpha0
    return _weighed(design_gain(source, source.drift, spec.weights, spec.plan, alpha0, dt), data, spec)


def _weighed(design: GainDesign, data: Identification, spec: Specification) -> GainDesign:
    loops, feedback = spec.loops(data, design.domain, design.memory), design.feedback
    return replace(design, evidence=weigh(feedback, loops, data, spec.risk) if feedback else None)


def most_memory(n: int, m: int) -> int:
    return min(MAX_MEMORY, MAX_SIGNALS // (n + m) - 1)


def closed_loop_speed(gain: Array, fit: Estimate) -> float:
    """The step times the fastest rate of the mean, under feedback that acts at once."""
    closed_loop = fit.nominal.mean[: fit.weighting.n] @ fit.drift.loop(gain)
    return fit.step * float(np.abs(np.linalg.eigvals(closed_loop)).max())


def _too_fast(design: GainDesign, fit: Estimate, data: Identification, spec: Specification) -> bool:
    """Whether a gain that is optimal in continuous time will be held over samples that are long for it."""
    if design.gain is None or design.domain.discrete or spec.domain_given or not data.holds[0]:
        return False
    return closed_loop_speed(design.gain, fit) > COARSE


def _fits(data: Identification, spec: Specification) -> Iterator[tuple[Estimate, int]]:
    """The fits to learn from, each with the memory of its controller, the simplest first."""
    if spec.memory:
        yield data.stepped(spec.memory), spec.memory
        return
    own = data.estimates[0]
    in_steps = not spec.domain.discrete and not spec.on_model and spec.loops(data, spec.domain, 0).held
    coarse = (data.coarseness or 0.0) > TOO_COARSE
    if in_steps and not spec.domain_given and data.holds[0] and (coarse or (data.remembers and data.lagged)):
        yield data.stepped(0), 0
    else:
        yield own, 0
        with suppress(ExcitationError):
            if in_steps:
                yield data.stepped(0), 0
    if spec.memory is None and data.lagged:
        terms, most = data.lagged[0].weighting.terms, most_memory(own.weighting.n, own.weighting.m)
        memories = {min(max(memory, terms.delay), most, terms.windows) for memory in _MEMORIES}
        with suppress(ExcitationError):
            yield from ((data.stepped(memory), memory) for memory in sorted(memories - {0}))


def _candidates(fit: Estimate, spec: Specification, memory: int) -> Iterator[GainDesign]:
    """For the stated weights and then, if nobody chose them, for weights in the data's own units."""
    yield (design := _robust_design(fit, spec, spec.weights, memory))
    if spec.weights_given or not design.may_retry:
        return
    sizes, n = fit.weighting.sizes, fit.weighting.n
    prices = np.array([float(f"{weight:.1g}") for weight in np.square(sizes[:n].max() / sizes)])
    for price in _INPUT_PRICES:
        weights = replace(spec.weights, Q=np.diag(prices[:n]), R=price * np.diag(prices[n:]))
        yield replace(_robust_design(fit, spec, weights, memory), rescaled=True)


def _robust_design(fit: Estimate, spec: Specification, weights: Weights, memory: int) -> GainDesign:
    """On the drift as estimated or, where that gives no gain, on drifts with ever more noise.

    Estimated noise can be negative in some direction, and policy iteration seeks that direction out.
    """
    dt, alpha0 = fit.weighting.usual_step, _alpha0_for(fit, spec)
    if memory:
        return _design_with_memory(fit, spec.plan, weights, alpha0, memory)
    plain = design_gain(AdpSource(fit.drift), fit.drift, weights, spec.plan, alpha0, dt)
    for errors in _NOISE_INFLATIONS if plain.gain is None and plain.may_retry and not fit.weighting.even else ():
        with suppress(InputError):  # the user's alpha0 may be too small for the extra noise
            source = AdpSource(fit.inflated_drift(errors))
            if (design := design_gain(source, source.drift, weights, spec.plan, alpha0, dt)).gain is not None:
                return replace(design, inflated=True)
            if design.path.termination is Termination.STALLED:  # too much noise already
                break
    return plain


def _design_with_memory(fit: Estimate, plan: Plan, weights: Weights, alpha0: float | None, memory: int) -> GainDesign:
    """A sample's cost is spread over the steps for which it is kept. That keeps Q definite, and the optimum."""
    n, m = fit.weighting.n, fit.weighting.m
    Q, sizes = scipy.linalg.block_diag(weights.Q, *[weights.M] * memory), fit.weighting.sizes
    start = np.diag(np.square(sizes / sizes[:n].max()))
    spread = Weights(
        Q / (memory + 1),
        weights.R / (memory + 1),
        scipy.linalg.block_diag(start[:n, :n], *[start] * memory),
        None if weights.N is None else np.vstack([weights.N, np.zeros((len(Q) - n, m))]) / (memory + 1),
    )
    design = design_gain(AdpSource(fit.drift), fit.drift, spread, plan, alpha0, fit.weighting.usual_step)
    # A result's steps have gains on the state alone, so they keep the part that acts on the present sample.
    steps = tuple(replace(step, gain=np.asarray(step.gain)[:, :n]) for step in design.path.steps)
    path = replace(design.path, steps=steps)
    return replace(design, path=path, weights=weights, path_weights=weights, cost=None, memory=memory)


def design_gain(
    source: Source, drift: Drift, weights: Weights, plan: Plan, alpha0: float | None, dt: float
) -> GainDesign:
    """Lower the discount to zero, then iterate to the optimal gain where the rule asks for it (Algorithm 2).

    `drift` is the source's own, and decides the first discount. `alpha0` is in its unit of time.
    """
    if not _admits(drift, alpha0):
        raise _alpha0_too_small(alpha0, first_discount(drift, dt))
    path_weights = weights if weights.definite else weights.made_definite()
    start = first_discount(drift, dt) if alpha0 is None else alpha0
    path = discount_path(source, path_weights, start, plan)
    landed = evaluate(source, path_weights, path.gain, 0.0) if path.reached else None
    if landed is None:
        termination = Termination.LAST_NOT_STABILIZING if path.reached else path.termination
        return GainDesign(replace(path, termination=termination), weights, path_weights, start, source.domain)
    best, _ = optimise(landed)
    step_bound = most_steps(start, paper_step(path_weights.step_constant, best.cost, plan.zeta, source.domain))
    ended = best if plan.rule.ends_at_optimum else landed
    own = evaluate(source, weights, ended.gain, 0.0)
    if own is not None and not weights.definite and plan.rule.ends_at_optimum:
        optimum, convergence = optimise(own)
        own = optimum if convergence is Convergence.OPTIMAL else own
    gain, cost = (own or ended).gain, own.cost if own else None
    return GainDesign(path, weights, path_weights, start, source.domain, gain, cost, step_bound)


def _time_unit(fit: Estimate, spec: Specification) -> float:
    """The fit's unit of time in the user's: one sample, where a continuous plant is fitted in steps."""
    return 1.0 if fit.weighting.domain is spec.domain else fit.weighting.usual_step


def _alpha0_for(fit: Estimate, spec: Specification) -> float | None:
    return None if spec.alpha0 is None else spec.alpha0 * _time_unit(fit, spec)


def _open_loop(drift: Drift) -> tuple[Array, float]:
    """The drift under K = 0, and the discount above which that gain stabilizes."""
    zero = np.zeros((len(drift.frame) - drift.n, drift.n))
    open_loop = drift.closed_loop(zero)
    return open_loop, drift.growth(open_loop, zero) / 2


def _admits(drift: Drift, alpha0: float | None) -> bool:
    return alpha0 is None or alpha0 > _open_loop(drift)[1]


def first_discount(drift: Drift, dt: float) -> float:
    """A short number above half the open loop's estimated growth rate, and positive even if that is stable."""
    open_loop, edge = _open_loop(drift)
    speed = 1.0 if drift.domain.discrete else np.abs(np.linalg.eigvals(open_loop)).max() / 2 + 0.1 / dt
    return float(f"{max(edge, 0) + max(0.2 * edge, 0.01 * speed):.3g}")


def _alpha0_too_small(given: float | None, enough: float) -> InputError:
    return InputError(
        f"by these data, alpha0 = {given:g} does not make K = 0 stabilizing; alpha0 = {enough:.3g} does. "
        "Leave alpha0 out to have it chosen for you"
    )
