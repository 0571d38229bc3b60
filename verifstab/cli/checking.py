"""What `verifstab check` does and prints, apart from its arguments."""

import json
import os
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from verifstab import progress
from verifstab.api.check import decided, qualified
from verifstab.checker import Outcome
from verifstab.cli.output import say, status
from verifstab.errors import InputError
from verifstab.formats.io.attachments import read_document
from verifstab.results import wording
from verifstab.results.certificates import rational
from verifstab.results.consistency import Statement
from verifstab.results.margins import requirement_text
from verifstab.results.requirements import Held, held_against, shortfall
from verifstab.results.serialising import Unproved, certificate_digest
from verifstab.results.ties import Ties, tie
from verifstab.text import counted, printable

_PROGRESS_FROM = 500_000  # bytes; a smaller file is checked sooner than a progress line loads


def check_file(
    file: Path,
    expect: str | None = None,
    own: Callable[[Any], Statement] | None = None,
    as_json: bool = False,
    require: Any = None,
) -> int:
    """Print the outcome and return the exit code. `own` reads the auditor's files, given the valid document."""
    fields, text = checked_file(file, expect, own, require)
    say(json.dumps(fields) if as_json else text)
    return exit_code(fields)


def exit_code(fields: dict[str, Any]) -> int:
    """0 for a valid proof. With requirements it is 0 only for a stable loop that is proved to meet them all."""
    statuses = {own["status"] for own in fields.get("requirements", {}).values()}
    if not fields["valid"] or "refuted" in statuses or (statuses and fields["claim"] in ("unstable", "unstabilizable")):
        return 1
    return 3 if statuses and (fields["claim"] != "stable" or "open" in statuses) else 0


def checked_file(
    file: Path, expect: str | None, own: Callable[[Any], Statement] | None, require: Any = None
) -> tuple[dict[str, Any], str]:
    """The outcome, as the fields of --json and in words."""
    try:
        with status("reading") if _is_large(file) else nullcontext():
            document = read_document(file)
            progress.stage("checking the certificate in exact arithmetic")
            outcome, ties = decided(document, expect), Ties(None, [], [])
    except Unproved as failure:
        return _report(Outcome(False, failure.reason), {}, Ties(None, [], []), None)
    if not outcome.readable:
        raise InputError(f"{printable(str(file))}: {outcome.reason}")
    if outcome.valid:
        statement = {} if own is None else own(document)
        outcome, ties = qualified(outcome, document, statement), tie(document, statement, expect)
        ties.not_checked.extend(["the report's pages"] * (file.suffix.lower() == ".pdf"))
    return _report(Outcome(False, ties.mismatch) if ties.mismatch else outcome, document, ties, require)


def _is_large(file: Path) -> bool:
    return os.path.isfile(file) and os.path.getsize(file) > _PROGRESS_FROM


def _report(outcome: Outcome, document: Any, ties: Ties, require: Any) -> tuple[dict[str, Any], str]:
    certificate = document.get("certificate", document) if outcome.valid else None
    digest = certificate and certificate_digest(certificate)
    fields: dict[str, Any] = {
        "valid": outcome.valid,
        "claim": outcome.claim,
        "reason": outcome.reason,
        "sha256": digest,
    }
    fields |= {"compared": ties.compared, "not_checked": ties.not_checked}
    if not certificate:
        return fields, f"INVALID: {printable(outcome.reason)}."
    if held := held_against(document, require):
        fields["requirements"] = {name: {"required": value, "status": own} for name, (value, own) in held.items()}
    lines = [f"VALID ({outcome.claim}): {outcome.reason}.", *_subject(document)]
    lines += [*_transfer_functions(document), *_also_proved(document), *_requirement_lines(document, held)]
    lines += [f"matches your {_joined(ties.compared)}"] * bool(ties.compared)
    lines += [f"not checked: {'; '.join(ties.not_checked)}"] * bool(ties.not_checked)
    lines += ["--system, --gain and the like tie it to your own files"] * (not set(ties.compared) - {"claim"})
    return fields, "\n  ".join([*lines, f"SHA-256 {digest}"])


def _requirement_lines(document: dict[str, Any], held: Held) -> list[str]:
    """The auditor's requirements, or else those that the result was made with."""
    stored = {name: (own["required"], own["status"]) for name, own in (document.get("requirements") or {}).items()}
    is_discrete, whose = document["system"]["time"] == "discrete", "required" if held else "made with a required"
    lines = [f"{whose} {requirement_text(name, x, is_discrete)}: {own}" for name, (x, own) in (held or stored).items()]
    return lines + ([f"NOT MET: {fault}"] if (fault := shortfall(document, held)) else [])


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _subject(document: dict[str, Any]) -> list[str]:
    certificate = document.get("certificate", document)
    model, bound = certificate["system"], certificate.get("bound")
    inputs = "no input" if wording.has_no_input(certificate) else counted(len(model["B"][0]), "input")
    noise = counted(len(model["C"]), "noise channel") if model["C"] else "no noise"
    parts = [counted(len(model["B"]), "state"), inputs, noise, f"{model['time']} time"]
    # The E of a transfer function's realization is no mass, and a bare certificate does not say which it has.
    if "E" in model and not (document.get("transfer_functions") or {}).get("plant"):
        parts.append("in descriptor form" if certificate is document else "a mass matrix")
    parts += [f"rate {wording.short(certificate['rate'])}"] if rational(certificate.get("rate", 0)) else []
    parts += [] if bound is None or isinstance(bound, list) else [f"bound {wording.short(bound)}"]
    spread, plant = ", ".join(wording.spread(certificate)), wording.plant(certificate)
    return list(
        filter(None, [", ".join(parts), spread, wording.timing(certificate), plant and f"the one plant: {plant}"])
    )


def _transfer_functions(document: dict[str, Any]) -> list[str]:
    stated = document.get("transfer_functions") or {}
    how = [f"u = {'-' if stated.get('negative_feedback') else '+'}Cy", stated.get("discretize")]
    lines = [f"plant {stated['plant']}"] if stated.get("plant") else []
    lines += [f"controller {stated['controller']} ({', '.join(filter(None, how))})"] if stated.get("controller") else []
    return list(map(printable, lines))


def _also_proved(document: dict[str, Any]) -> list[str]:
    margins, bounds = document.get("margins") or {}, document.get("bounds") or {}
    names = [name for name in margins if margins[name]] + [
        x for x in ("cost_upper", "optimum_lower", "rms") if bounds.get(x) is not None
    ]
    return [f"also proved: {', '.join(names).replace('_', ' ')}"] * bool(names)
