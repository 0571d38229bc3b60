"""Compare a valid certificate with what an auditor says that it should be about."""

import math
from typing import Any, NamedTuple

from verifstab.model.stated import has_expressions
from verifstab.results.certificates import first_difference
from verifstab.results.consistency import FEEDBACK, PLANT, TIMING, Statement, difference
from verifstab.results.wording import has_no_input

_SAME_STEP = 1e-6  # relative


class Ties(NamedTuple):
    mismatch: str | None
    compared: list[str]
    not_checked: list[str]


def tie(document: dict[str, Any], own: Statement, expect: str | None = None) -> Ties:
    """`document` is a valid certificate, or a result with one. `own` has only the fields that the auditor gave.

    Under `carried` it may have the name, weights and W of the auditor's system, which may be there for another use.
    Under `step` it may have the period of a discrete model, which a result can state and a certificate cannot.
    """
    certificate = document.get("certificate", document)
    found: list[str] = []
    compared: list[str] = []
    not_checked: list[str] = []

    def compare(name: str, keys: tuple[str, ...], stated: Statement, hint: str = "") -> None:
        compared.append(name)
        if differs := difference(stated, own, keys):
            found.append(f"the certificate is about another {name}: its {differs}{hint}")

    compared += ["claim"] * (expect is not None)
    if expect not in (None, certificate["claim"]):
        found.append(f"the certificate proves {certificate['claim']}, not {expect}")
    if "system" in own:
        is_family = has_expressions(certificate["system"]) or "tolerances" in certificate
        unnamed = is_family and not own.keys() & {"parameters", "tolerances"}
        compare("system", PLANT, certificate, ". It is about a family of plants; give the same --vary" * unnamed)
        compared += ["ranges"] * bool(own.keys() & {"parameters", "tolerances"})
    else:
        if "time" in own:
            compare("kind of time", ("time",), certificate["system"])
        not_checked.append("that the system is yours")
    stated_step = (document.get("transfer_functions") or {}).get("period")
    stated_step = stated_step or (None if certificate is document else document["system"].get("period"))
    if stated_step and "step" in own and not math.isclose(stated_step, own["step"], rel_tol=_SAME_STEP):
        found.append(f"the result is about another period: it is {stated_step:g}, not {own['step']:g}")
    if own.keys() & set(TIMING):
        compare("timing", TIMING, certificate)
    elif certificate.keys() & set(TIMING):
        is_sampling_alone = not certificate.keys() & set(TIMING) - {"period", "delay"}
        not_checked.append(f"that {'the period and the delay are' if is_sampling_alone else 'the timing is'} yours")
    feedback = next((key for key in FEEDBACK if key in certificate), None)
    if feedback and own.keys() & set(FEEDBACK):
        compare(feedback, FEEDBACK, certificate, _sign_hint(certificate, own))
    elif feedback:
        not_checked += [] if has_no_input(certificate) else [f"that the {feedback} is yours"]
    elif own.keys() & set(FEEDBACK):
        not_checked.append("your gain or controller, since the claim covers every one")
    for key, name in {"weights": "set of weights", "W": "noise W"}.items():
        stated = stating(document, key)
        if stated and key in own:
            compare(name, (key,), stated)
        elif (
            stated
            and document.get("bounds", True)
            and key in own.get("carried", {})
            and not difference(stated, own["carried"], (key,))
        ):
            compared.append(name)
        elif stated and (certificate is document or document.get("bounds")):
            differs = key in own.get("carried", {})
            not_checked.append(f"the bounds' {name}" + ", which is not the one in your file" * differs)
    if certificate is not document:
        not_checked.append("the result's notes, steps and estimates")
    return Ties(next(iter(found), None), compared, not_checked)


def stating(document: dict[str, Any], key: str) -> Statement | None:
    """The part of a certificate or a result that states its `weights` or its `W`. A result's bounds are held to it."""
    return next((part for part in (document, document["system"]) if part.get(key)), None)


def _sign_hint(certificate: Statement, own: Statement) -> str:
    negated = [[-x for x in row] for row in own.get("gain", [])]
    flipped = negated and not first_difference(certificate.get("gain"), negated, "")
    return ". It is about -K; if your gain is for u = -Kx, use --negative-feedback" if flipped else ""
