"""The verdict on a feedback, from logs, and its record."""

import math

import numpy as np

from verifstab.learning.advice import advise, objections
from verifstab.learning.description import felt_poles, state_space
from verifstab.learning.evidence import Evidence
from verifstab.learning.outcome import Outcome
from verifstab.learning.realisation import static, steady_rms, without_delay
from verifstab.learning.validation.prediction import predict
from verifstab.linalg.packed import packed_size
from verifstab.results import learning
from verifstab.results.record import Verdict

_VISIBLE_GROWTH = 20  # of log E|x|^2 along a path; in simulation, noise and an offset hid modes that grew by 14
_FASTER, _QUIETER = 1.5, 0.8  # factors on the decay and on some state's rms, short of which a feedback buys little


def verdict(outcome: Outcome, confidence: float) -> tuple[Verdict, str]:
    """The verdict where there is no model, and the reason."""
    level, evidence = learning.percent(confidence), outcome.evidence
    subject = "controller" if outcome.feedback and outcome.feedback.order else "gain"
    if outcome.contradicted:
        return Verdict.INCONCLUSIVE, "The data put an assumption in doubt, so they give no assurance. See the notes."
    if evidence is None:
        return Verdict.INCONCLUSIVE, f"The data give no fit on which the {subject} can be tested."
    if evidence.passed:
        weighting, in_time = outcome.estimate.weighting, outcome.loops.held and not outcome.spec.domain.discrete
        held = f", applied every {weighting.usual_step:.4g} and held," * in_time
        bounded = ", apart from the steady effect of noise" * weighting.terms.constant
        assumed = learning.EXOGENOUS[outcome.fit.sample.explored]
        return Verdict.LIKELY_STABLE, (
            f"The data show, with {level} confidence, that under the {subject}{held} every deviation dies out in mean "
            f"square{bounded}. This is statistical evidence and no proof; a proof takes a model. It assumes that "
            f"{assumed[0].lower()}{assumed[1:]}"
        )
    if evidence.hangs_on_sampling:
        return Verdict.INCONCLUSIVE, "Whether the gain stabilizes depends on what happened between the samples."
    fails = " Under it, the fitted plant does not decay." * (evidence.decay is not None and evidence.decay <= 0)
    return Verdict.INCONCLUSIVE, f"The data do not show, with {level} confidence, that the {subject} stabilizes.{fails}"


def failure_reason(outcome: Outcome) -> str:
    assert outcome.design is not None
    path, cause = outcome.design.path, " The data put an assumption in doubt; see the notes."
    if not outcome.contradicted:
        cause = "" if path.plan.rule.steps_only_shrink else " The plant may be unstabilizable, or the data too few."
    return f"No gain was found: {path.message}.{cause}"


def learning_record(outcome: Outcome, confidence: float | None) -> learning.Learning:
    """With no confidence, the gain is certified on a model, and the record has no evidence."""
    data, fit, estimate, loops, plant = outcome.data, outcome.fit, outcome.estimate, outcome.loops, outcome.plant
    step, terms, evidence = fit.weighting.usual_step, estimate.weighting.terms, confidence and outcome.evidence
    benefit = _benefit(outcome) if evidence else None
    advice = advise(outcome, bool(benefit and benefit["little"])) if confidence or not outcome.feedback else None
    more, doubted = advice and advice.more, {objection.assumption for objection in objections(outcome)}
    model, growth = _model(outcome)
    statements = learning.ASSUMPTIONS | (learning.AFFINE_ASSUMPTIONS if terms.constant else {})
    statements |= learning.LAGGED_ASSUMPTIONS if terms.windows else {}
    statements["exogenous"] = learning.EXOGENOUS[fit.sample.explored]
    return {
        "estimator": outcome.spec.estimator,
        "data": {
            "time": "discrete" if outcome.in_steps else "continuous",
            "states": data.n,
            "inputs": data.m,
            "paths": data.paths,
            "steps": data.intervals,
            "dt": step,
            "input_kind": "held" if fit.holds[0] else "sampled",
            "experiments": outcome.experiments,
            "learned_from": data.intervals,
            "held_out": 0,
            "split": None,
        },
        "excitation": {
            "unknowns": packed_size(estimate.weighting.noisy_rows) - len(estimate.undetermined),
            "condition_number": estimate.condition_number,
            "exploration_share": fit.exploration_share,
            "coarseness": None if outcome.in_steps else fit.coarseness,
        },
        "confidence": confidence,
        "evidence": _evidence_record(outcome, evidence) if evidence else None,
        "benefit": benefit,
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
            "memory": outcome.design.memory if outcome.design else 0,
        },
        "operating_point": {
            "x": plant.operating_point[: data.n].tolist(),
            "u": plant.operating_point[data.n :].tolist(),
        },
        "model": model,
        "noise": {
            "process": plant.process.tolist(),
            "sensor": plant.sensor.tolist(),
            "resolution": plant.resolution.tolist(),
            "multiplicative": not estimate.weighting.even and bool((plant.process > plant.noticeable).any()),
        },
        "prediction": predict(data, estimate, growth),
    }


def _model(outcome: Outcome) -> tuple[learning.FittedModel, float]:
    """Also returns the logarithm of its largest growth in a step."""
    weighting, n, plant = outcome.estimate.weighting, outcome.data.n, outcome.plant
    (A, B, channels), discrete, step = state_space(outcome.estimate), weighting.domain.discrete, weighting.usual_step
    poles = felt_poles(A, B, outcome.estimate)
    rates = np.log(poles + 1e-300) / step if discrete else poles
    poles = (poles if outcome.spec.domain.discrete else rates)[np.argsort(-rates.real, kind="stable")]
    settles = weighting.domain.mode_discount(np.linalg.eigvals(A)) < -1e-9 / (1 if discrete else step)
    W = np.pad(plant.noise * np.outer(weighting.sizes[:n], weighting.sizes[:n]), (0, len(A) - n))
    return {
        "estimate": True,
        "time": weighting.domain.value,
        "period": step if discrete else None,
        "A": A.tolist(),
        "B": without_delay(B, n, plant.delay).tolist(),
        "B_with_delay": B.tolist(),
        "C": np.eye(n, len(A)).tolist(),
        "noise_C": channels[:, :, : len(A)].tolist(),
        "noise_D": channels[:, :, len(A) :].tolist(),
        "W": _listed(W / (1 if discrete else step)) if weighting.even else None,
        "delay": plant.delay,
        "lags": weighting.terms.depth,
        "poles": [[pole.real, pole.imag] for pole in poles.tolist()],
        "pole_plane": "z" if outcome.spec.domain.discrete else "s",
        "steady_gain": _listed(np.linalg.solve(discrete * np.eye(len(A)) - A, B)[:n]) if settles else None,
    }, float(rates.real.max()) * step


def _listed(values: np.ndarray | None) -> list | None:
    return values.tolist() if values is not None and np.isfinite(values).all() else None


def _rate(outcome: Outcome, decay: float | None) -> float | None:
    """As the share of E|x|^2 that is lost in a step, or for a unit of time."""
    if decay is None:
        return None
    return -math.expm1(min(-decay, 700)) if outcome.in_steps else decay / outcome.fit.weighting.usual_step


def _evidence_record(outcome: Outcome, evidence: Evidence) -> learning.EvidenceSummary:
    hides = outcome.estimate.weighting.terms.constant  # otherwise the state is seen whole, and its decay is bounded
    span = outcome.fit.sample.longest * outcome.fit.weighting.usual_step
    return {
        "passed": evidence.passed,
        "margin": evidence.margin if math.isfinite(evidence.margin) else None,
        "required_margin": evidence.required,
        "decay_rate": _rate(outcome, evidence.decay),
        "decay_rate_bound": _rate(outcome, evidence.least_decay),
        "groups": len(outcome.estimate.mean_errors),
        "longest_doubling": span * 2 * math.log(2) / _VISIBLE_GROWTH if hides and outcome.assured else None,
    }


def _benefit(outcome: Outcome) -> learning.Benefit:
    assert outcome.evidence is not None
    assert outcome.feedback is not None
    fit, n, plant = outcome.estimate, outcome.data.n, outcome.plant
    decay, alone = outcome.evidence.decay, outcome.open_loop.decay if outcome.open_loop else None
    rms = rms_alone = None
    if fit.weighting.terms.windows and (plant.process + plant.sensor > plant.noticeable / 100).any():
        rms = steady_rms(fit, outcome.feedback, plant.noise) if decay and decay > 0 else None
        rms_alone = steady_rms(fit, static(0 * outcome.feedback.D), plant.noise) if alone and alone > 0 else None
    quieter = rms is not None and rms_alone is not None and (rms < _QUIETER * rms_alone)[:n].any()
    return {
        "open_loop_decay_rate": _rate(outcome, alone),
        "rms": _listed(None if rms is None else rms[:n]),
        "input_rms": _listed(None if rms is None else rms[n:]),
        "open_loop_rms": _listed(None if rms_alone is None else rms_alone[:n]),
        "little": bool(decay and alone and 0 < decay < _FASTER * alone and not quieter),
    }
