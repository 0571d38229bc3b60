"""From a gain to a proof that it stabilizes, or that it does not."""

from dataclasses import replace
from typing import Any

from verifstab.errors import InputError
from verifstab.linalg.floating import numerics
from verifstab.provers import margins as margin_provers
from verifstab.provers.gains import checked_prover, decide, prove_stable
from verifstab.provers.proof import Proof
from verifstab.result import Result
from verifstab.system import System, as_system

_REASONS = {
    "stable": "The gain makes the system mean-square stable.",
    "unstable": "The gain does not make the system mean-square stable.",
    "unstabilizable": "No gain makes the system mean-square stable.",
}


def certify(
    system: System, K: Any = None, prover: str = "auto", *, negative_feedback: bool = False, margins: bool = False
) -> Result:
    """Prove that u = Kx makes the system mean-square stable, or that it does not.

    The verdict is `stable`, `unstable` or `inconclusive`. K may come from anywhere, and defaults to the
    system's own. With `negative_feedback` it is read as u = -Kx; the result's gain is always for u = Kx.
    """
    system = as_system(system)
    prover = checked_prover(prover, system)
    if K is None and system.K is None:
        raise InputError(
            "there is no gain to certify; give one with --gain FILE, as K in a JSON system file, "
            "or by naming a variable of the workspace (--matrix K=K)"
        )
    gain = system.checked_gain(system.K if K is None else K)
    gain = 0.0 - gain if negative_feedback else gain
    advice = "Try the prover 'auto'." if prover == "lmi" else "The loop may be on the very edge of stability."
    reason = f"No witness for or against this gain passed the exact check. {advice}"
    settings = {"negative_feedback": bool(negative_feedback)}
    result = Result("certify", "inconclusive", reason, gain, system=system, settings=settings)
    with numerics(system.n):
        if proof := decide(system, gain, prover):
            result = proved(result, proof)
        if result.verdict != "stable" and gain.any() and prove_stable(system, -gain, "lyapunov"):
            result = replace(result, reason=f"{result.reason} {_sign_advice(negative_feedback)}")
    return with_margins(result) if margins else result


def _sign_advice(negative_feedback: bool) -> str:
    if negative_feedback:
        return "With the other sign it is stable: if your gain is for u = Kx, leave out --negative-feedback."
    return (
        "But -K is stable: if your gain is for u = -Kx, as in MATLAB and python-control, "
        "use --negative-feedback (negative_feedback=True)."
    )


def proved(result: Result, proof: Proof) -> Result:
    """The result with a proof's verdict. No other code gives a result a proved verdict."""
    reason, rate = _REASONS[proof.claim], proof.certificate["rate"]
    if proof.claim == "stable" and rate:
        reason = f"{reason[:-1]}, with a decay rate of at least {rate:g}."
    return replace(
        result,
        verdict=proof.claim,
        reason=reason,
        certificate=proof.certificate,
        prover=proof.prover,
        solver=proof.solver,
    )


def with_margins(result: Result) -> Result:
    """The result with its margins, where it is proved stable and has none yet."""
    if result.verdict != "stable" or result.margins is not None or result.system is None or result.gain is None:
        return result
    with numerics(result.system.n):
        return replace(result, margins=margin_provers.margins(result.system, result.gain))
