"""Guarantees about what the method ends with: its gain, its verdict, and the checker that they rest on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.auditing.checks.audited_system import MODEL, AuditedSystem
from verifstab.auditing.checks.guarantee import guarantee
from verifstab.auditing.reference.certificates import certificate_of, proves_its_claim
from verifstab.auditing.reference.precise import scaled_spectrum
from verifstab.auditing.reference.tolerances import CheckSkipped, Margin, broken
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.provers.proof import NoWitness
from verifstab.provers.verdicts import prove_stable
from verifstab.results.certificates import check_certificate
from verifstab.results.consistency import FEEDBACK, PLANT, difference
from verifstab.results.record import Verdict


@guarantee("final-gain", "Lemma 2.1", "The final gain is certified by the LMI prover, in CVXPY.")
def final_gain(audited: AuditedSystem, rule: str, source: str) -> Margin:
    run = audited.run(rule, source)
    if (gain := run.gain) is None:
        raise CheckSkipped("does not apply: the run returned no gain")
    value = audited.reference.value(gain, 0.0)
    if not value.stable:
        last = run.reference.value(gain, run.steps[-1].alpha) if run.steps else None
        allowance = audited.zeta * last.allowance if last and last.stable else 0.0
        return broken(allowance, "the final gain is not stabilizing")
    result = audited.result(rule)
    loop = Deployment(Family.of(audited.system), gain)
    try:
        proof: Any = result if source == MODEL and result.prover == "lmi" else prove_stable(loop, "lmi")
    except NoWitness:
        return broken(value.allowance, "the final gain is stabilizing, but the LMI prover found no witness for it")
    if not _is_proof(audited, proof.certificate, "stable", gain):
        return Margin(-1.0, "the LMI prover's certificate does not prove the final gain stable")
    return Margin(value.room, "")


@guarantee("verdict", "Lemma 2.1", "The certificate of a verdict passes a second, independent exact test.")
def verdict(audited: AuditedSystem, rule: str) -> Margin:
    result = audited.result(rule)
    if result.verdict is Verdict.INCONCLUSIVE:
        raise CheckSkipped("does not apply: the run gave no verdict")
    proved = _is_proof(audited, result.certificate, result.verdict, result.gain)
    return Margin(1.0 if proved else -1.0, f"the verdict is {result.verdict}, which its certificate does not prove")


def _is_proof(audited: AuditedSystem, certificate: Any, claim: str, gain: Array | None) -> bool:
    statement = Deployment(Family.of(audited.system), gain).statement()
    accepted = check_certificate(certificate).claim == claim and not difference(
        certificate, statement, PLANT + FEEDBACK
    )
    return accepted and proves_its_claim(certificate)


@guarantee("checker-soundness", "Lemma 2.1", "The checker agrees with that test on true and forged certificates.")
def checker_soundness(audited: AuditedSystem) -> Margin:
    gains = [gain for gain in (audited.probes(MODEL)[0].gain, audited.first_result.gain) if gain is not None]
    for certificate in (certificate for gain in gains for certificate in _true_and_forged(audited, gain)):
        if check_certificate(certificate).valid != proves_its_claim(certificate):
            claim = certificate["claim"]
            return Margin(-1.0, f"the checker and a second exact test disagree on a claim that a gain is {claim}")
    return Margin(1.0, "")


def _true_and_forged(audited: AuditedSystem, gain: Array) -> Iterator[dict[str, Any]]:
    """Both claims about a gain. The P of (2.6) meets the drift condition of each, so only its sign tells them apart."""
    try:
        P = audited.reference.value(gain, 0.0).nearest
    except CheckSkipped:
        P = np.eye(audited.system.n)  # a loop on the very edge has no such P
    for witness in (P, np.eye(len(P))):
        yield certificate_of(audited.system, "stable", witness, gain=gain)
    yield certificate_of(audited.system, "unstable", -P, gain=gain, direction=scaled_spectrum(P)[1][:, 0])
