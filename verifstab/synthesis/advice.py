"""What would most likely make a design meet a requirement that it misses."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from verifstab import budget, progress
from verifstab.errors import InputError
from verifstab.model.problem import Problem
from verifstab.provers.requirements import requirements
from verifstab.results.margins import Requirements
from verifstab.results.record import ResultRecord, Verdict

# On R. A gentler feedback mostly bears more gain and more delay, and a firmer one less gain.
_GENTLER_FIRST, _FIRMER_FIRST = (10, 0.1, 100, 0.01, 1e4, 1e-4), (0.1, 10, 0.01, 100, 1e-4, 1e4)
_BY_OPTION = {
    "decay_rate": "Design for it with --decay {value:g}.",
    "longest_period": "Design for it with --period {low:g}:{value:g}.",
    "highest_loss": "Design for it with --loss 0:{value:g}.",
    "tolerance_scale": "Design for ranges that are {value:g} times as wide (--vary), and certify that feedback.",
    "noise_factor": "Design for C and D that are {value:g} times as large, and certify that feedback.",
}


def advised(result: ResultRecord, problem: Problem, design: Callable[[Problem], ResultRecord]) -> Requirements:
    """The result's requirements, with advice on each that a stable design misses. Other weights are tried out."""
    found = dict(result.requirements or {})
    missed = {name: own["required"] for name, own in found.items() if own["status"] != "proved"}
    if result.verdict != Verdict.STABLE or not missed:
        return found
    period = problem.loop.timing.period
    advice = {
        name: _BY_OPTION[name].format(value=value, low=min(period.low, value) if period else 0)
        for name, value in missed.items()
        if name in _BY_OPTION
    }
    if by_weights := [name for name in missed if name not in advice]:
        # Those that are met already must stay met.
        required = {name: own["required"] for name, own in found.items() if name not in advice}
        factor = _factor_on_input_weight(problem, required, design, "gain_margin_down" in missed)
        advice |= {name: _weight_advice(factor, problem, name, missed[name]) for name in by_weights}
    for name, text in advice.items():
        found[name] = found[name].copy()
        found[name]["advice"] = " ".join(filter(None, [found[name]["advice"], text]))
    return found


def _factor_on_input_weight(
    problem: Problem, required: dict[str, float], design: Callable[[Problem], ResultRecord], is_too_weak: bool
) -> float | None:
    """One with which the design is proved to meet all these, if one is found in the time that is left."""
    weights = problem.weights or problem.loop.system.weights()
    for factor in _FIRMER_FIRST if is_too_weak else _GENTLER_FIRST:
        if factor < 1 and weights.N is not None:  # the cost might no longer be positive
            continue
        with suppress(budget.OutOfTime, InputError), budget.share(1 / 2), progress.within(f"trying {factor:g} R"):
            budget.check()
            other = design(replace(problem, weights=replace(weights, R=factor * weights.R)))
            if other.verdict == Verdict.STABLE and (loop := other.loop):
                each = (requirements(loop, other.verdict, {name: value})[name] for name, value in required.items())
                if all(own["status"] == "proved" for own in each):
                    return factor
    return None


def _weight_advice(factor: float | None, problem: Problem, name: str, value: float) -> str:
    if factor is not None:
        change = f"{factor:g} times as large" if factor > 1 else f"{1 / factor:g} times as small"
        return f"With the input weight R {change} (R= in Python, or --matrix R=FILE), the design is proved to meet it."
    loop, tried = problem.loop, "No other size of the input weight R was found to meet it."
    if name == "delay_margin" and loop.timing.period:
        return (
            f"{tried} Design for it, by adding {value:g} to the top of --latency LOW:HIGH, and certify that feedback."
        )
    if name.startswith("gain_margin"):
        return f"{tried} Design for it, with a parameter of that range on the input, and certify that feedback."
    if problem.order is not None:
        return f"{tried} A higher --order, or more measurements, is the most likely to help."
    if loop.timing:
        return f"{tried} Less delay, or a shorter --period, is the most likely to help."
    return f"{tried} The plant's unstable modes or its noise may not allow it."
