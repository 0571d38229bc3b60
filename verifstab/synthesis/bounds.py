"""A stable loop's proved bounds. The lower one needs the optimal gain, which is why this is not among the provers."""

from contextlib import suppress
from typing import Any

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.model.deployment import Deployment
from verifstab.model.weights import Weights
from verifstab.provers import bounds as provers
from verifstab.results.record import Bounds
from verifstab.synthesis.attempts import attempts
from verifstab.synthesis.design_plant import DesignPlant
from verifstab.synthesis.discount import Plan

_SECONDS_FOR_LOWER = 5.0  # past the time limit, which a family's upper bound may use up; this one is about one plant


def bounds(loop: Deployment, weights: Weights, best: Array | None = None) -> Bounds:
    """Each bound, or None where it is not proved. `best` is the nominal plant's optimal gain, if that is known."""
    system = loop.system
    best = _optimal_gain(loop, weights) if best is None else best
    upper = provers.cost_upper(loop, weights)
    with budget.extended(_SECONDS_FOR_LOWER):
        lower = None if best is None else provers.optimum_lower(loop, weights, best)
    proofs = {
        "cost_upper": upper,
        "optimum_lower": lower,
        "rms": None if system.W is None else provers.rms(loop, system.W),
    }
    figures: dict[str, Any] = {name: proof.certificate["bound"] if proof else None for name, proof in proofs.items()}
    rms = figures["rms"]
    return {
        "cost_upper": figures["cost_upper"],
        "optimum_lower": figures["optimum_lower"],
        "rms": rms and {"x": rms[: system.n], "u": rms[system.n :]},
        "certificates": {name: proof.certificate for name, proof in proofs.items() if proof},
    }


def _optimal_gain(loop: Deployment, weights: Weights) -> Array | None:
    """The best gain for the nominal plant with this timing, on x and the delayed commands."""
    with suppress(budget.OutOfTime, *BREAKDOWNS):
        plant = DesignPlant.of(loop, loop.nominal, weights)
        for attempt in attempts(plant.system, plant.weights, Plan(), None):
            for candidate in attempt.candidates():
                return candidate.gain
    return None
