"""The verdict and the record of a learned gain."""

import math

import numpy as np

from verifstab.learning.advice import Advice, advise, limited_by_sampling, objections
from verifstab.learning.description import Description
from verifstab.learning.holdout import LearningOutcome
from verifstab.learning.validation.prediction import predict
from verifstab.linalg.packed import packed_size
from verifstab.results import learning
from verifstab.results.record import Verdict

_TRY_IT = "Check the fitted model against the plant, then try this with the input limited."


def verdict(outcome: LearningOutcome, confidence: float) -> tuple[Verdict, str]:
    """The verdict where there is no model, and the reason."""
    level, subject = learning.percent(confidence), "controller" if outcome.design.memory else "gain"
    data = "Data that the learner did not use" if outcome.held_out else "The data"
    if outcome.contradicted:
        return Verdict.INCONCLUSIVE, "The data put an assumption in doubt, so they give no assurance. See the notes."
    if outcome.passed:
        weighting, loops = outcome.parts[-1].weighting, outcome.loops
        held = (
            f", applied every {weighting.usual_step:.4g} and held,"
            if loops.held and not outcome.spec.domain.discrete
            else ""
        )
        bounded = ": it returns to the operating point, but for a bounded noise" if weighting.terms.constant else ""
        return Verdict.LIKELY_STABLE, (
            f"{data} show, with {level} confidence, that the {subject}{held} makes the plant mean-square "
            f"stable{bounded}. This is statistical evidence and no proof; a proof takes a model."
        )
    if not outcome.evidence:
        return Verdict.INCONCLUSIVE, f"The data gave a {subject}, but none were left to test it."
    if limited_by_sampling(outcome):
        return Verdict.INCONCLUSIVE, "Whether the gain stabilizes depends on what happened between the samples."
    return Verdict.INCONCLUSIVE, f"{data} do not show, with {level} confidence, that the {subject} stabilizes."


def failure_reason(outcome: LearningOutcome) -> str:
    if outcome.contradicted:
        cause = " The data put an assumption in doubt; see the notes."
    elif outcome.design.path.plan.rule.steps_only_shrink:
        cause = ""
    else:
        cause = " The plant may be unstabilizable, or the data too few."
    return f"No gain was found: {outcome.design.path.message}.{cause}"


def learning_record(outcome: LearningOutcome, plant: Description, confidence: float | None) -> learning.Learning:
    """With no confidence, the gain is certified on a model, and the record has no evidence."""
    data, training, held_out, loops = outcome.data, outcome.training, outcome.held_out, outcome.loops
    fit, step = training.fullest, training.weighting.usual_step
    advice = None if confidence is None else Advice(_TRY_IT)
    if outcome.design.gain is None or (advice and (outcome.contradicted or not outcome.passed)):
        advice = advise(outcome)
    more, doubted = advice and advice.more, {objection.assumption for objection in objections(outcome)}
    poles = np.linalg.eigvals(plant.A).astype(complex)
    rates = np.log(poles + 1e-300) / step if plant.discrete else poles
    if not outcome.spec.domain.discrete:
        poles = rates
    statements = learning.ASSUMPTIONS | (learning.AFFINE_ASSUMPTIONS if fit.weighting.terms.constant else {})
    statements |= learning.LAGGED_ASSUMPTIONS if outcome.parts[-1].lagged else {}
    return {
        "estimator": outcome.spec.estimator,
        "data": {
            "time": outcome.design.domain.value,
            "states": data.n,
            "inputs": data.m,
            "paths": data.paths,
            "steps": data.intervals,
            "dt": step,
            "input_kind": "held" if training.holds[0] else "sampled",
            "experiments": outcome.experiments,
            "learned_from": data.intervals - (held_out.sample.intervals if held_out else 0),
            "held_out": held_out.sample.intervals if held_out else 0,
            "split": outcome.split,
        },
        "excitation": {
            "unknowns": packed_size(fit.weighting.noisy_rows) - len(fit.undetermined),
            "condition_number": fit.condition_number,
            "exploration_share": training.exploration_share,
            "coarseness": None if outcome.design.domain.discrete else training.coarseness,
        },
        "confidence": confidence,
        "evidence": _evidence_record(outcome) if outcome.evidence and confidence is not None else None,
        "more_data": {"factor": more, "steps": round(more * data.intervals)} if more else None,
        "assumptions": [
            {"name": name, "statement": statement, "contradicted": name in doubted}
            for name, statement in statements.items()
            if name != "sampling" or loops.continuous
        ],
        "next_step": advice.step if advice else None,
        "loop": {
            "continuous": loops.continuous,
            "period": step if loops.held else None,
            "memory": outcome.design.memory,
        },
        "operating_point": {
            "x": plant.operating_point[: data.n].tolist(),
            "u": plant.operating_point[data.n :].tolist(),
        },
        "model": {
            "time": "discrete" if plant.discrete else "continuous",
            "A": plant.A.tolist(),
            "B": plant.B.tolist(),
            "C": plant.C.tolist(),
            "delay": plant.delay,
            "lags": fit.weighting.terms.depth,
            "poles": [[pole.real, pole.imag] for pole in poles[np.argsort(-rates.real, kind="stable")].tolist()],
            "pole_plane": "z" if outcome.spec.domain.discrete else "s",
        },
        "noise": {
            "process": plant.process.tolist(),
            "sensor": plant.sensor.tolist(),
            "resolution": plant.resolution.tolist(),
            "multiplicative": not fit.weighting.even and bool((plant.process > plant.noticeable).any()),
        },
        "prediction": predict(data, fit, float(rates.real.max()) * step),
    }


def _evidence_record(outcome: LearningOutcome) -> learning.EvidenceSummary:
    weakest = min(outcome.evidence, key=lambda item: item.margin - item.required)
    rates = [item.rate for item in outcome.evidence if item.rate is not None]
    # A gain that was designed in steps has its rates for a step, even where feedback that acts at once is tested too.
    step = (
        outcome.training.weighting.usual_step if outcome.design.domain.discrete and outcome.loops.continuous else None
    )

    def in_units(rate: float) -> float:
        return rate if step is None else -math.expm1(min(-rate * step, 700))

    return {
        "passed": outcome.passed,
        "margin": weakest.margin if math.isfinite(weakest.margin) else None,
        "required_margin": weakest.required,
        "decay_rate": in_units(min(rates)) if len(rates) == len(outcome.evidence) else None,
        "decay_rate_bound": in_units(min(i.least_rate or 0.0 for i in outcome.evidence)) if outcome.passed else None,
        "groups": len(outcome.parts[-1].fullest.mean_errors),
    }
