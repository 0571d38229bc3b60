"""Decide that a margin is at least a required value, by a proof at that value, with no search."""

from collections.abc import Mapping
from contextlib import suppress

from verifstab import budget, progress
from verifstab.model.deployment import Deployment
from verifstab.provers.counterexamples import has_stable_corners
from verifstab.provers.perturbations import refutation, to_prove, to_refute
from verifstab.provers.proof import PastLimit, Unstable, within_doubles
from verifstab.provers.verdicts import UNPROVED, prove_stable, require_size, seems_to_decay
from verifstab.results.margins import WORDING, Certificate, Requirement, Requirements, Status
from verifstab.results.record import Verdict
from verifstab.results.requirements import NEED_STABILITY

_SEEMS_MISSED = "a plant seems to miss it, but that could not be proved"


def requirements(loop: Deployment, verdict: Verdict, required: Mapping[str, float]) -> Requirements:
    """Each of them, in the time that is left. `verdict` is that of the loop as stated."""
    found: Requirements = {}
    for done, (name, value) in enumerate(required.items()):
        with budget.share(2 / (len(required) - done + 1)), progress.within(f"required {WORDING[name].label}"):
            status, certificates, advice = _decided(loop, verdict, name, value)
        own: Requirement = {"required": value, "status": status, "certificates": certificates, "advice": advice}
        found[name] = own
    return found


def _decided(
    loop: Deployment, verdict: Verdict, name: str, value: float
) -> tuple[Status, list[Certificate], str | None]:
    if name in NEED_STABILITY and verdict in (Verdict.UNSTABLE, Verdict.UNSTABILIZABLE):
        return "refuted", [], None
    if loop.feedback is None:
        return "open", [], "There is no feedback to hold it against."
    if name == "disk_margin" and (certificates := _disk_at_once(loop, value)):
        return "proved", certificates, None
    with suppress(*UNPROVED), budget.share(1 / 2):
        require_size(loop)
        if refuted := refutation(loop, to_refute(loop, name, value)):
            return "refuted", [refuted.certificate], None
    try:
        with within_doubles():
            rate = value if name == "decay_rate" else 0.0
            return "proved", [_stable(own, rate) for own in to_prove(loop, name, value)], None
    except Unstable:
        reason = _SEEMS_MISSED
    except budget.OutOfTime as limit:
        return "open", [], f"It was neither proved nor refuted: {limit}. Raise --time-limit."
    except PastLimit as limit:
        reason = _SEEMS_MISSED if name == "decay_rate" and _seems_slower(loop, value) else str(limit)
    return "open", [], f"It was neither proved nor refuted: {reason}. --margins shows how much can be proved."


def _disk_at_once(loop: Deployment, size: float) -> list[Certificate]:
    """A disk's proof adds no range and no state, so on one cell it is quicker than the search for a refutation."""
    with suppress(*UNPROVED), budget.share(1 / 4):
        require_size(loop)
        if all(map(has_stable_corners, to_refute(loop, "disk_margin", size))):
            loops = to_prove(loop, "disk_margin", size)
            return [prove_stable(own, "lyapunov", most_cells=1).certificate for own in loops]
    return []


def _seems_slower(loop: Deployment, rate: float) -> bool:
    with suppress(*UNPROVED):
        require_size(loop)
        return not seems_to_decay(loop, rate)
    return False


def _stable(loop: Deployment, rate: float) -> Certificate:
    require_size(loop)
    return prove_stable(loop, "lyapunov", rate).certificate
