"""In words: what the logs showed, and the one thing to do next."""

import math
from dataclasses import dataclass, replace

import numpy as np

from verifstab.learning.design import best_design, closed_loop_speed
from verifstab.learning.identification import COARSE, TOO_COARSE, Fault, Identification
from verifstab.learning.outcome import Outcome
from verifstab.text import counted

_LUCK = 2.0  # standard errors by which the margin of a new recording may fall short of this one's promise
_LARGEST_FACTOR = 1e6  # nobody can record more than this many times as much
_CLEAR_EFFECT = 30  # standard errors of an input's effect at which the discount loop seldom fails for want of data
_FRESH = 0.15  # the share of an input that its past does not predict, below which it shows little of fast responses
_DWELL = 10  # samples; a signal that switches less often leaves fast responses unseen
_QUICK = 0.1  # a decay in a step that leaves a sampled feedback little to add
_TIME_CONSTANTS = 30  # of the loop's slowest mode; a path with fewer can hardly show that it decays
_TRY_IT = "Check the fitted model against the plant, then try this with the input limited."
_NEARER = "Record again nearer the operating point, with signals that stay clear of limits and above any friction."


@dataclass(frozen=True)
class Advice:
    step: str
    more: float | None = None  # the factor on the amount of data, where more of the same is the step


@dataclass(frozen=True)
class Objection:
    """What the data say against an assumption, and the cure."""

    assumption: str
    note: str
    step: str


def objections(outcome: Outcome) -> list[Objection]:
    found, coarse = (
        [_objection(fault, outcome.fit) for fault in Fault if fault in outcome.fit.faults],
        outcome.fit.coarseness,
    )
    if not outcome.too_coarse:
        return found
    note = (
        f"The sampling is too coarse: dt times the fastest rate is {coarse:.2g} or more, so the samples do not follow "
        "the plant or its input."
    )
    step = "Sample more often or, if the controller will hold its output over each sample, use --time discrete."
    return [*found, Objection("sampling", note, step)]


def _objection(fault: Fault, data: Identification) -> Objection:
    if fault is Fault.NONLINEAR and (bend := data.nonlinearity):
        if bend.saturated is None:
            note = f"The data look nonlinear: x{bend.state + 1} responds differently to small and to large signals."
            return Objection("linear", note, _NEARER)
        name = f"u{bend.saturated + 1}"
        note = f"The data look nonlinear: large values of {name} have less effect than small ones, as in saturation."
        return Objection("linear", note, f"Log {name} after any limit, or record again with smaller signals.")
    return {
        Fault.ANTICIPATION: Objection(
            "independent",
            "A state depends on later inputs, as when it was smoothed after the recording (filtfilt, a centred mean, "
            "a spline). No controller can get that signal, and a fit to it is not the plant.",
            "Give the states as they were measured, or filtered only as the controller will filter them.",
        ),
        Fault.COPIES: Objection(
            "independent",
            "Some of the data are exact copies of others, noise included, so they are less evidence than they seem.",
            "Remove the copies; in a simulator, give each path its own random numbers.",
        ),
        Fault.LATE_INPUT: Objection(
            "measured",
            f"An input acts after a delay of about {data.late_input} samples, past the reach of the fit.",
            "Log and control at a lower rate, at which the delay is a few samples, and use --memory auto.",
        ),
        Fault.NO_PAST: Objection(
            "measured",
            "There may be sensor noise, a delay or a state that is not logged. These paths are too short or too "
            "unevenly sampled to rule that out, or to fit it.",
            "Log at a steady rate, with no rows dropped."
            if data.gaps
            else _on_the_input(data) or "Record longer paths.",
        ),
        Fault.PREDICTABLE_INPUT: Objection(
            "measured",
            "An input follows from earlier samples, as a few tones or a controller's own output do. So the data cannot "
            "show a delay, or how the plant answers a fast change.",
            _on_the_input(data) or "Make the inputs vary at random, each in its own way.",
        ),
    }[fault]


def advise(outcome: Outcome, buys_little: bool) -> Advice:
    """The cause that the fit found, and its cure."""
    design, fit, spec, evidence = outcome.design, outcome.fit, outcome.spec, outcome.evidence
    if found := objections(outcome):
        return Advice(found[0].step)
    if outcome.assured:
        return Advice(_for_more_effect(outcome) if design and buys_little else _TRY_IT)
    if evidence and evidence.hangs_on_sampling:
        return Advice("Sample more often, or use a gentler gain, as from a larger R.")
    if step := _on_the_options(outcome) if design else _on_the_feedback(outcome):
        return Advice(step)
    bend, plant, also = fit.nonlinearity, outcome.plant, ""
    if design and spec.memory == 0 and fit.lagged and (plant.hidden or plant.delay):
        cause = "The input acts late" if plant.delay else "The logged states are not the whole state"
        also = f" {cause}, so use --memory auto too."
    if bend and evidence and evidence.required > evidence.margin > evidence.required - bend.errors:
        return Advice(f"The response of x{bend.state + 1} is not quite linear. {_NEARER}{also}")
    if fit.lagged and (step := _on_the_input(fit)):
        return Advice(step + also)
    more, cause = _more_factor(outcome), "The noise hides too much"
    if evidence and evidence.decay and 0 < evidence.decay * fit.sample.longest < 2 * _TIME_CONSTANTS and fit.lagged:
        cause = f"The loop's slowest mode has a time constant of {2 / evidence.decay:,.0f} samples, long for this log"
    elif fit.fullest.input_effect < _CLEAR_EFFECT:
        whose = "named exploration's" if fit.sample.explored else "inputs'"
        cause = f"The {whose} effect stands only {fit.fullest.input_effect:.1f} standard errors above the noise"
    return Advice(f"{cause}. Record roughly {more:,g} times as much, or explore harder.{also}", more)


def _for_more_effect(outcome: Outcome) -> str:
    if outcome.open_loop and (outcome.open_loop.decay or 0.0) > _QUICK:
        return "The plant settles within tens of samples by itself. For feedback to do more, log and control faster."
    if outcome.design and outcome.design.rescaled:
        return "These data support no stronger gain. For one, record longer, or with larger and faster inputs."
    return "For a feedback that does more, lower R with --weights, as far as the data still support it."


def _on_the_options(outcome: Outcome) -> str | None:
    """Other options of `learn` that would do better on the same data."""
    design, fit, spec = outcome.design, outcome.fit, outcome.spec
    assert design is not None
    if spec.estimator == "paper" and design.gain is None and not design.path.steps and spec.alpha0:
        return "Raise alpha0, or leave it out: the paper's regression is least accurate near its lower limit."
    if spec.estimator == "paper" and design.support <= 0:
        return "Try the default estimator, which gets far more from the same data."
    if design.gain is None and design.path.plan.rule.steps_only_shrink:
        return "Try the adaptive rule, whose steps are far longer."
    if not fit.lagged or design.support > 1:
        return None
    if spec.weights_given and best_design(fit, replace(spec, weights_given=False)).support > 1:
        return "Leave out the weights, or change them: these data support a gain for other ones."
    if (
        spec.memory is not None
        and fit.remembers
        and (other := best_design(fit, replace(spec, memory=None))).support > 1
    ):
        kept = f"that keeps {counted(other.memory, 'earlier sample')}" if other.memory else "with no memory"
        return f"Use --memory auto: these data support a controller {kept}."
    return None


def _on_the_feedback(outcome: Outcome) -> str | None:
    """Of the user's own, where the doubt is about it and not about the data."""
    if outcome.evidence is None or outcome.feedback is None:
        return "Record longer paths at a steady rate, with the inputs held from each sample to the next."
    if (decay := outcome.evidence.decay) is not None and decay > 0:
        return None
    if replace(outcome, feedback=outcome.feedback.negated()).tested(outcome.spec.risk).assured:
        return "Check the sign: these data support the opposite feedback. --negative-feedback means u = -Kx."
    if best_design(outcome.fit, outcome.spec).support > 1:
        return "Check the feedback's units and the order of its columns. These data support another gain: run learn."
    return None


def _on_the_input(fit: Identification) -> str | None:
    """Why an input shows little of the plant, if it does."""
    if (found := fit.inputs) is None or (found.fresh > _FRESH and Fault.PREDICTABLE_INPUT not in fit.faults):
        return None
    name, share = f"u{found.index + 1}", f"{100 * found.fresh:.2g}%"
    if found.dwell and found.dwell > _DWELL:
        return (
            f"{name} switches only about every {found.dwell:,.0f} samples, so it shows little of the plant's fast "
            "response. Make it switch at random every 2 to 10 samples, or log and control at a lower rate."
        )
    if found.dwell and found.unrepeated < _FRESH:
        return f"{name} switches in a pattern that repeats. Make it switch at random times."
    cause = "changes so slowly" if found.unrepeated < 2 * found.fresh else "follows the states so closely"
    cure = "a larger or faster injected signal" if found.dwell or fit.sample.explored else "a random signal on top"
    return f"{name} {cause} that only {share} of it is new at each sample. Raise that to about a third, with {cure}."


def _more_factor(outcome: Outcome) -> float:
    """Margins grow as the root of the amount of data. With no margin to go by, ask for a clear effect of each input."""
    margin, needed = (outcome.evidence.margin, outcome.evidence.required + _LUCK) if outcome.evidence else (0, 0)
    if margin > 0:
        factor = max(2.0, (needed / margin) ** 2)
    else:
        factor = max(10.0, (_CLEAR_EFFECT / max(outcome.fit.fullest.input_effect, 1e-3)) ** 2)
    power = 10.0 ** math.floor(math.log10(factor := min(factor, _LARGEST_FACTOR)))
    return math.ceil(factor / power) * power


def notes(outcome: Outcome) -> tuple[str, ...]:
    against = (objection.note for objection in objections(outcome))
    return (*against, *_on_the_plant(outcome), *_on_the_run(outcome))


def _on_the_plant(outcome: Outcome) -> list[str]:
    """Each cause that the fit took up, apart from the others."""
    plant, bend = outcome.plant, outcome.fit.nonlinearity
    fit, rounding = outcome.fit.fullest, plant.resolution / math.sqrt(12)

    def named(letter: str, indices: list[int] | np.ndarray) -> str:
        return ", ".join(f"{letter}{index + 1}" for index in indices)

    def levels(sizes: np.ndarray, counts: np.ndarray) -> str:
        return ", ".join(f"{sizes[index]:.2g} in x{index + 1}" for index in np.flatnonzero(counts))

    rounded = levels(plant.resolution, rounding > plant.noticeable)
    sensor = levels(plant.sensor, plant.sensor > np.maximum(plant.noticeable, 1.5 * rounding))
    process = levels(plant.process, plant.process > np.maximum(plant.noticeable, plant.sensor / 2))
    applies = {
        "The data show an offset: the plant does not rest at zero, or was recorded far from it. The feedback is for "
        "deviations from the operating point, u = u0 + K(x - x0).": plant.operating_point.any(),
        f"The input acts after a delay of {counted(plant.delay, 'sample')}.": plant.delay,
        "The model has no such delay, so the verdict leaves it out. To include it, run certify with --delay.": (
            plant.delay and outcome.spec.on_model and outcome.design and not outcome.design.memory
        ),
        f"The change of {named('x', plant.hidden)} shows dynamics that the logged states do not hold: a state that is "
        "not logged, or a signal that is filtered or made by differences.": plant.hidden,
        f"The readings are rounded, to steps of {rounded}.": rounded,
        f"There is sensor noise, of about {sensor}.": sensor,
        f"There is additive noise, of about {process} at each step.": fit.weighting.terms.constant and process,
        f"The data are slightly nonlinear in x{bend and bend.state + 1}. The required margin is raised to cover "
        "that, within the recorded range only.": bend and not bend.clear,
        f"{named('u', plant.limited)} often sits at a limit, as in saturation. The result holds only while the "
        "feedback stays within it.": plant.limited,
        "These inputs cannot tell all multiplicative noise from additive, as inputs of few levels cannot. The evidence "
        "assumes the worse of the two.": len(fit.undetermined)
        and (plant.process + plant.sensor > plant.noticeable).any(),
    }
    return [note for note, true in applies.items() if true]


def _on_the_run(outcome: Outcome) -> list[str]:
    data, design, spec, loops = outcome.fit, outcome.design, outcome.spec, outcome.loops
    fit, coarseness = data.estimates[0], (data.coarseness or 0.0) * loops.continuous
    outruns = outcome.feedback and not loops.held and closed_loop_speed(outcome.feedback.D, fit) > 1
    step, in_steps = fit.weighting.usual_step, outcome.in_steps or data.lagged
    applies = {
        f"The sampling is coarse: dt times the fastest rate is {coarseness:.2g}, so the gain may be far from "
        "optimal. Sample more often, to bring that to about 0.1.": COARSE < coarseness <= TOO_COARSE,
        "The inputs are logged at every sample, but they look held from each sample to the next, and were read "
        "that way. Say which they were with --input-kind (input_kind=).": spec.holds is None and data.holds[0],
        f"Intervals far from the usual {step:g} were taken for gaps, and left out.": data.gaps and in_steps,
        "In most samples the state dwarfs the input, and those say nothing of its effect. Record more and shorter "
        "paths, or explore harder.": data.state_dominates and not outcome.assured,
        f"The feedback was designed in discrete time, to be applied every {step:g} and held, so its discount and "
        "cost are for steps.": design and design.domain is not spec.domain and spec.domain_given,
        "The paper's regression has no term for an offset, additive noise, sensor noise or a delay, and these data "
        "do not rule those out. They would bias the gain, and the default estimator fits them.": (
            spec.estimator == "paper" and data.weighting.terms.constant
        ),
        "The noise is poorly determined, so the gain and its cost are for a little more than was estimated.": design
        and design.inflated,
        "Identity weights gave no gain that these data support, so Q and R follow the sizes of the signals.": (
            design and design.rescaled
        ),
        "The closed loop is faster than the sampling, so this gain must be applied more often than the data "
        "were sampled. For a gain to be held over each sample, use --time discrete, or raise R.": outruns,
    }
    return [note for note, true in applies.items() if true]
