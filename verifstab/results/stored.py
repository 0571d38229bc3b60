"""From a stored result back to the object. A proved verdict is checked again on the way."""

from dataclasses import replace
from typing import Any

from verifstab import checker
from verifstab.arrays import Array, as_array, as_matrix
from verifstab.errors import InputError
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.weights import Weights
from verifstab.results import wording
from verifstab.results.audit import AuditRecord
from verifstab.results.certificates import check_certificate
from verifstab.results.consistency import TIMING, Check, check_result, overstatement, statement_of
from verifstab.results.record import ResultRecord, Verdict
from verifstab.results.schema import malformed, require_schema
from verifstab.results.serialising import Unproved
from verifstab.results.steps import Step
from verifstab.version import RESULT_FORMAT as FORMAT
from verifstab.version import RESULT_VERSION as VERSION

_KEPT_AS_STORED = ("command", "reason", "certificate", "prover", "cost", "optimal", "settings", "solver")


def result_from_dict(document: Any, check: Check = check_certificate) -> ResultRecord | AuditRecord:
    """The inverse of `to_dict`. Raises `Unproved` where a result says more than its certificates prove."""
    _require_known_version(document)
    if document.get("verdict") in tuple(checker.MEANINGS) and document.get("certificate") is None:
        raise Unproved(f"the result's verdict is {document['verdict']}, but it holds no certificate")
    if document.get("command") == AuditRecord.command:
        return AuditRecord.from_dict(document)
    require_schema(document)
    try:
        result = _gain_result(document)
    except InputError as error:
        raise malformed(error) from None
    if result.certificate is not None and not (outcome := check_result(document, check)).valid:
        raise Unproved(outcome.reason) if outcome.readable else InputError(f"its certificate: {outcome.reason}")
    if result.certificate is None and (excess := overstatement(document, check)):
        raise Unproved(excess)
    if result.certificate is not None and result.reason not in wording.genuine_reasons(result.certificate):
        result = replace(result, reason=wording.reason(result.certificate))
    if result.verdict == Verdict.LIKELY_STABLE:
        evidence = document["learning"]["evidence"]
        if not evidence["margin"] > evidence["required_margin"] > 0:
            raise Unproved("the result's verdict is likely-stable, but its own evidence falls short of that")
    return result


def _require_known_version(document: Any) -> None:
    kind = document.get("format") if isinstance(document, dict) else None
    if kind == checker.FORMAT:
        raise InputError("this is a certificate, not a result; give the result.json that was written beside it")
    if kind != FORMAT:
        raise InputError(f'this is not a result: its format is not "{FORMAT}"; --out and --json write one')
    if type(version := document.get("version")) is int and version != VERSION:
        raise InputError(
            f"this result has the unknown version {version!r:.20}, and this release reads version {VERSION}; "
            "upgrade verifstab"
        )


def _gain_result(document: dict[str, Any]) -> ResultRecord:
    model, loop = document["system"], None
    if model is not None:
        stated = statement_of(document) | {key: document.get(key) for key in ("parameters", "transfer_functions")}
        if wording.has_no_input(stated) and not stated.keys() & {"controller", *TIMING}:
            stated["system"] = statement_of(document)["system"] | {"B": None}
        loop = Deployment.stated(stated, name=model["name"], W=model.get("W"), period=model.get("period"))
    system = loop.system if loop else None
    if system is not None:
        n, m = system.n, system.m
    elif document["learning"] is not None:
        n, m = (document["learning"]["data"][key] for key in ("states", "inputs"))
    elif document["gain"] is not None:
        m, n = as_array(document["gain"], "gain").shape
    elif document["weights"] is not None:
        n, m = (len(document["weights"][key]) for key in "QR")
    else:
        raise InputError("it has no system, no data and no gain")

    def gain(stored: Any, name: str) -> Array | None:
        return None if stored is None else as_matrix(stored, name, m, n, "inputs by states")

    def weights(name: str) -> Weights | None:
        if (stored := document[name]) is None:
            return None
        orders = {"Q": n, "R": m, "Sigma0": n}
        N = None if stored.get("N") is None else as_matrix(stored["N"], f"{name}.N", n, m, "states by inputs")
        Q, R, sigma0 = (as_matrix(stored[key], f"{name}.{key}", k, k, "square") for key, k in orders.items())
        return Weights(Q, R, sigma0, N)

    controller = (
        loop.feedback if loop else document.get("controller") and Controller.checked(document["controller"], m, n)
    )
    figures = ("alpha", "delta", "cost", "next_cost", "iterations")
    return ResultRecord(
        **{key: document[key] for key in (*_KEPT_AS_STORED, "margins", "learning", "versions")},
        verdict=Verdict(document["verdict"]),
        gain=gain(document["gain"], "gain"),
        steps=tuple(
            Step(**{key: step[key] for key in figures}, gain=gain(step["gain"], f"steps[{index}].gain"))
            for index, step in enumerate(document["steps"])
        ),
        system=system,
        deployment=None if loop is None or loop.is_plain else loop,
        controller=controller if isinstance(controller, Controller) else None,
        bounds=document.get("bounds"),
        requirements=document.get("requirements"),
        weights=weights("weights"),
        path_weights=weights("path_weights"),
        notes=tuple(document["notes"]),
    )
