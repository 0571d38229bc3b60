"""Re-check a certificate, and tie it to the auditor's own plants, timing, feedback and claim."""

from collections.abc import Mapping
from typing import Any

from verifstab import checker
from verifstab.checker import Outcome
from verifstab.errors import InputError
from verifstab.results.certificates import check_certificate
from verifstab.results.consistency import Statement, check_result
from verifstab.results.learning import ESTIMATE
from verifstab.results.requirements import held_against, shortfall
from verifstab.results.ties import tie
from verifstab.results.wording import has_no_input, reason
from verifstab.version import RESULT_FORMAT


def check(
    certificate: Any,
    *,
    system: Any = None,
    gain: Any = None,
    expect: str | None = None,
    vary: Mapping[str, Any] | None = None,
    period: Any = None,
    delay: int | None = None,
    controller: Any = None,
    latency: Any = None,
    loss: Any = None,
    burst: float | None = None,
    on_loss: str | None = None,
    negative_feedback: bool | None = None,
    discretize: str | None = None,
    require: Mapping[str, Any] | None = None,
) -> Outcome:
    """Decide a certificate in exact arithmetic.

    The inequalities and their proofs are in certificates/README.md. Nothing is searched for, and nothing is assumed
    beyond the model that the certificate states.

    Args:
        certificate: A certificate, a result, or the dictionary of one. A result is valid where its certificates
            are, and it says no more than they prove.
        system: Accept only a claim about exactly this system, or this family with its ranges, in any form that
            `certify` takes. A latency that it or the controller states names all of the timing.
        gain: Accept only a claim about exactly this gain, for u = Kx. `unstabilizable` covers every gain.
        expect: Accept only this claim, such as "stable", "unstable" or "unstabilizable".
        vary: More ranges for `system`, as for `certify`.
        period: Accept only a claim about exactly this timing. Any of the timing's arguments names all of it.
        delay: Whole samples; 0 where only a period is given.
        controller: Accept only a claim about exactly this controller.
        latency: As for `certify`, like the next three.
        loss: The share of lost commands.
        burst: The mean length of a run of them.
        on_loss: "hold" or "zero".
        negative_feedback: The gain or the controller gives -u. With a transfer function it must be True or False.
        discretize: How the controller, which is continuous, became the one in the certificate.
        require: Accept only a stable loop whose certificates prove each of these margins to be at least its value,
            as in {"gain_margin": 6, "phase_margin": 45}.

    Returns:
        A named tuple with `valid`, `claim` and `reason`. A malformed certificate is not valid.
    """
    document = certificate.to_dict() if hasattr(certificate, "to_dict") else certificate
    outcome = decided(document, expect)
    if not outcome.valid:
        return outcome
    timing = {"period": period, "delay": delay, "latency": latency, "loss": loss, "burst": burst, "on_loss": on_loss}
    own = auditors_statement(document, system, gain, vary, timing, controller, negative_feedback, discretize)
    fault = tie(document, own, expect).mismatch or shortfall(document, held_against(document, require))
    return Outcome(False, fault) if fault else qualified(outcome, document, own)


def decided(document: Any, expect: str | None) -> Outcome:
    """A certificate or a stored result on its own."""
    if expect is not None and expect not in tuple(checker.CLAIMS):
        raise InputError(f"expect must be one of {', '.join(checker.CLAIMS)}, not {expect!r:.40}")
    is_result = isinstance(document, dict) and document.get("format") == RESULT_FORMAT
    outcome = check_result(document) if is_result else check_certificate(document)
    if not outcome.valid or outcome.claim not in ("stable", "unstable"):
        return outcome
    if has_no_input(certificate := document.get("certificate", document)):
        sentence = reason(certificate)  # the checker speaks of the gain of zeros that stands for no feedback
        return outcome._replace(reason=sentence[0].lower() + sentence[1:].removesuffix("."))
    return outcome


def qualified(outcome: Outcome, document: Statement, own: Statement) -> Outcome:
    """A valid outcome, which says so where the document or the auditor's own system is an estimate."""
    if ESTIMATE not in (document["system"].get("name"), own.get("carried", {}).get("name")):
        return outcome
    return outcome._replace(reason=f"{outcome.reason}. {ESTIMATE}")


def auditors_statement(
    document: Statement,
    system: Any,
    gain: Any,
    vary: Any,
    timing: Mapping[str, Any],
    controller: Any,
    negative: bool | None,
    discretize: str | None,
) -> Statement:
    """The arguments of `check` as a certificate would state them, for a valid document. What is None is left out."""
    if all(given is None for given in (system, gain, vary, controller, negative or None, discretize, *timing.values())):
        return {}
    from verifstab.api.auditor import statement  # brings NumPy

    return statement(document, system, gain, vary, timing, controller, negative, discretize)
