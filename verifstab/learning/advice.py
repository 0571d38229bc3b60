"""In words: what the logs showed, and the one thing to do next."""

import math
from dataclasses import dataclass, replace

import numpy as np

from verifstab.learning.description import Description
from verifstab.learning.design import best_design, closed_loop_speed
from verifstab.learning.evidence import SAFE_MARGIN
from verifstab.learning.holdout import LearningOutcome
from verifstab.learning.identification import COARSE, TOO_COARSE, Fault, Identification
from verifstab.text import counted

_OPTIMISM = 2.5  # standard errors: about what the learner's own margin loses on held-out data, and one for luck
_LARGEST_FACTOR = 1e6  # nobody can record more than this many times as much
_CLEAR_EFFECT = 30  # standard errors of an input's effect at which the discount loop seldom fails for want of data
_FRESH = 0.15  # the share of an input that its past does not predict, below which it shows little of fast responses
_EXPLORE = (
    "Record again with a random two-level signal added to each input, of about a third of that input's size, "
    "and switching every 2 to 10 samples."
)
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


def objections(outcome: LearningOutcome) -> list[Objection]:
    found = {fault: _objection(fault, part) for part in outcome.parts[::-1] for fault in Fault if fault in part.faults}
    if not outcome.too_coarse:
        return list(found.values())
    coarse = max(part.coarseness or 0.0 for part in outcome.parts)
    note = (
        f"The sampling is too coarse: dt times the fastest rate is {coarse:.2g} or more, so the samples do not follow "
        "the plant or its input."
    )
    step = "Sample more often or, if the controller will hold its output over each sample, use --time discrete."
    return [*found.values(), Objection("sampling", note, step)]


def _objection(fault: Fault, data: Identification) -> Objection:
    if fault is Fault.NONLINEAR and (bend := data.nonlinearity):
        if bend.saturated is None:
            note = f"The data look nonlinear: x{bend.state + 1} responds differently to small and to large signals."
            return Objection("linear", note, _NEARER)
        name = f"u{bend.saturated + 1}"
        note = f"The data look nonlinear: large values of {name} have less effect than small ones, as in saturation."
        return Objection("linear", note, f"Log {name} after any limit, or record again with smaller signals.")
    return {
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
            "Record longer paths at a steady rate.",
        ),
        Fault.PREDICTABLE_INPUT: Objection(
            "measured",
            "An input follows from earlier samples, as a few tones or a controller's own output do. So the data cannot "
            "show a delay, or how the plant answers a fast change.",
            _EXPLORE,
        ),
    }[fault]


def advise(outcome: LearningOutcome) -> Advice:
    """For an outcome with no gain, or with too little evidence for it."""
    design, training, spec = outcome.design, outcome.training, outcome.spec
    if found := objections(outcome):
        return Advice(found[0].step)
    if spec.estimator == "paper" and design.gain is None and not design.path.steps and spec.alpha0:
        return Advice("Raise alpha0, or leave it out: the paper's regression is least accurate near its lower limit.")
    if spec.estimator == "paper" and design.margin <= 0:
        return Advice("Try the default estimator, which gets far more from the same data.")
    if design.gain is None and design.path.plan.rule.steps_only_shrink:
        return Advice("Try the adaptive rule, whose steps are far longer.")
    if limited_by_sampling(outcome):
        return Advice("Sample more often, or raise R for a gentler gain.")
    also = ""
    if training.lagged and design.margin < SAFE_MARGIN:
        if spec.weights_given and best_design(training, replace(spec, weights_given=False)).margin >= SAFE_MARGIN:
            return Advice("Leave out the weights, or change them: these data support a gain for other ones.")
        if spec.memory is not None and training.remembers:
            if (other := best_design(training, replace(spec, memory=None))).margin >= SAFE_MARGIN:
                kept = f"that keeps {counted(other.memory, 'earlier sample')}" if other.memory else "with no memory"
                return Advice(f"Use --memory auto: these data support a controller {kept}.")
            also = "" if spec.memory else " Then use --memory auto."
        bend = training.nonlinearity
        if bend and any(test.required > test.margin > test.required - bend.errors for test in outcome.evidence):
            return Advice(_NEARER + also)
        if training.fresh_share < _FRESH or bend:
            return Advice(_EXPLORE + also)
    more = _more_factor(outcome)
    return Advice(f"Record roughly {more:,g} times as much, or explore harder.{also}", more)


def limited_by_sampling(outcome: LearningOutcome) -> bool:
    """Whether another discretisation fails on the training data too, where the fitted one is in no doubt."""
    own = [item.training_margin for item in outcome.evidence]
    return bool(own) and not outcome.parts[-1].lagged and own[0] > SAFE_MARGIN and min(own) == -math.inf


def _more_factor(outcome: LearningOutcome) -> float:
    """Margins grow as the root of the amount of data. With no margin to go by, ask for a clear effect of each input."""
    if outcome.evidence:
        needed = max(item.required for item in outcome.evidence) + _OPTIMISM
        margin = min(item.training_margin for item in outcome.evidence)
    else:
        needed, margin = SAFE_MARGIN * math.sqrt(2), outcome.design.margin
    if margin > 0:
        factor = max(2.0, (needed / margin) ** 2)
    else:
        factor = max(10.0, (_CLEAR_EFFECT / max(outcome.training.fullest.input_effect, 1e-3)) ** 2)
    power = 10.0 ** math.floor(math.log10(factor := min(factor, _LARGEST_FACTOR)))
    return math.ceil(factor / power) * power


def notes(outcome: LearningOutcome, plant: Description) -> tuple[str, ...]:
    against = (objection.note for objection in objections(outcome))
    return (*against, *_on_the_plant(outcome, plant), *_on_the_run(outcome))


def _on_the_plant(outcome: LearningOutcome, plant: Description) -> list[str]:
    """Each cause that the fit took up, apart from the others."""
    training, bend = outcome.training, outcome.training.nonlinearity
    fit, rounding = training.fullest, plant.resolution / math.sqrt(12)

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
            plant.delay and outcome.spec.on_model and not outcome.design.memory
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


def _on_the_run(outcome: LearningOutcome) -> list[str]:
    training, design, spec, loops = outcome.training, outcome.design, outcome.spec, outcome.loops
    fit, coarseness = training.estimates[0], (training.coarseness or 0.0) * loops.continuous
    outruns = design.gain is not None and not loops.held and closed_loop_speed(design.gain, fit) > 1
    step, in_steps = fit.weighting.usual_step, design.domain.discrete or training.lagged
    applies = {
        f"The sampling is coarse: dt times the fastest rate is {coarseness:.2g}, so the gain may be far from "
        "optimal. Sample more often, to bring that to about 0.1.": COARSE < coarseness <= TOO_COARSE,
        "The inputs are logged at every sample, but they look held from each sample to the next, and were read "
        "that way. Say which they were with --input-kind (input_kind=).": spec.holds is None and training.holds[0],
        f"Intervals far from the usual {step:g} were taken for gaps, and left out.": training.gaps and in_steps,
        "In most samples the state dwarfs the input, and those say nothing of its effect. Record more and shorter "
        "paths, or explore harder.": training.state_dominates and not outcome.passed,
        f"The feedback was designed in discrete time, to be applied every {step:g} and held, so its discount and "
        "cost are for steps.": design.domain is not spec.domain and spec.domain_given,
        "The paper's regression has no term for an offset, additive noise, sensor noise or a delay, and these data "
        "do not rule those out. They would bias the gain, and the default estimator fits them.": (
            spec.estimator == "paper" and training.weighting.terms.constant
        ),
        "The noise is poorly determined, "
        "so the gain and its cost are for a little more than was estimated.": design.inflated,
        "Identity weights gave no gain that these data support, so Q and R follow the sizes of the signals.": (
            design.rescaled
        ),
        "The closed loop is faster than the sampling, so this gain must be applied more often than the data "
        "were sampled. For a gain to be held over each sample, use --time discrete, or raise R.": outruns,
    }
    return [note for note, true in applies.items() if true]
