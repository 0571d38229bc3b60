"""From a result to its files. Saving and `verifstab report` share one route, so they give the same bytes."""

import hashlib
from pathlib import Path
from typing import Any, NamedTuple

from verifstab import budget, progress
from verifstab.errors import InputError
from verifstab.formats.io.atomic import write_together
from verifstab.linalg.floating import numerics
from verifstab.pipeline import SHORT_LIMIT, proof_seconds, with_bounds, with_margins
from verifstab.provers.verdicts import negation_stabilizes
from verifstab.reporting.plots.plotter import Plotter
from verifstab.results import serialising
from verifstab.results.audit import AuditRecord
from verifstab.results.certificates import check_certificate, check_unless_proved
from verifstab.results.consistency import Check
from verifstab.results.record import ResultRecord, Verdict
from verifstab.results.serialising import CERTIFICATE_FILE, REPORT_FILE, RESULT_FILE, Unproved
from verifstab.results.stored import result_from_dict

MARGINS_UP_TO = 300  # states; past this, a report has margins and bounds only where they were asked for
_MARGINS_UP_TO_ENTRIES = 400_000  # of A, B, C and D together, since each margin's certificate repeats them
_ADDED = {"margins", "bounds", "weights"}
_REMOVED: dict[str, bytes | None] = dict.fromkeys((RESULT_FILE, CERTIFICATE_FILE, REPORT_FILE))  # unless written anew


class Report(NamedTuple):
    pdf: bytes
    verdict: Verdict
    digest: str | None  # of the certificate, where there is one


def save_result(result: ResultRecord | AuditRecord, directory: Path, plotter: Plotter | None = None) -> list[Path]:
    """Write result.json, certificate.json and report.pdf, and remove whichever of them an earlier run left stale."""
    attached = None
    try:
        result = completed(result)
        attached = _json_files(document := result.to_dict())
        pdf = _report(serialising.as_read(document), attached, check_unless_proved, plotter).pdf
    except Exception as error:
        # The JSON holds all that the run found, so no fault of the report may cost it.
        saved = write_together(directory, _REMOVED | (attached or _json_files(result.to_dict())))
        kept = f"No report was made, but {' and '.join(map(str, saved))} {'were' if saved[1:] else 'was'} written."
        if isinstance(error, InputError):
            raise InputError(f"{error}. {kept}") from None
        error.add_note(kept)
        raise
    return write_together(directory, _REMOVED | attached | {REPORT_FILE: pdf})


def completed(
    result: ResultRecord | AuditRecord, bounds: bool = True, plotter: Plotter | None = None
) -> ResultRecord | AuditRecord:
    """The result as it is saved: one plain loop that is proved stable gains margins and bounds, if its size allows.

    A `plotter` is set going as soon as the plots are settled, which is before the bounds.
    """
    if not isinstance(result, ResultRecord) or (loop := result.loop) is None:
        return result
    if not (loop.is_fixed and loop.is_state_feedback):
        return result
    system = loop.system
    entries = (1 + system.channels) * system.n * (system.n + system.m)
    if is_small := system.n <= MARGINS_UP_TO and entries <= _MARGINS_UP_TO_ENTRIES:
        result = with_margins(result, proof_seconds(loop))
    if plotter is not None:
        plotter.begin(result)
    return with_bounds(result, proof_seconds(loop)) if bounds and is_small else result


def report_of(document: Any, where: str) -> Report:
    """Check a stored result again, and typeset it."""
    try:
        return _report(document, None, check_certificate)
    except Unproved as failure:
        raise Unproved(failure.reason, where) from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _report(document: Any, attached: dict[str, bytes] | None, check: Check, plotter: Plotter | None = None) -> Report:
    progress.stage("checking the result against its certificates")
    stored = result_from_dict(document, check)
    result = completed(stored, bounds="bounds" in document)  # a result from before there were bounds stays as it is
    if isinstance(result, ResultRecord) and result is not stored:
        document, attached = (
            document | {key: value for key, value in result.to_dict().items() if key in _ADDED & document.keys()},
            None,
        )
    attached, advice = attached or _json_files(document), _sign_is_wrong(result)
    digest = hashlib.sha256(attached[CERTIFICATE_FILE]).hexdigest() if CERTIFICATE_FILE in attached else None
    with progress.within("report"):
        from verifstab.reporting.pdf.typesetting import typeset

        return Report(typeset(result, attached, advice, plotter), result.verdict, digest)


def _sign_is_wrong(result: ResultRecord | AuditRecord) -> bool:
    """Proved afresh, since no certificate of the result vouches for the advice to change the sign."""
    if not isinstance(result, ResultRecord) or result.command != "certify" or result.verdict == Verdict.STABLE:
        return False
    if (loop := result.loop) is None:
        return False
    with numerics(loop.order), budget.limited(SHORT_LIMIT):
        return negation_stabilizes(loop)


def _json_files(document: dict[str, Any]) -> dict[str, bytes]:
    progress.stage("writing the result as JSON")
    matrices: dict[bytes, str] = {}
    files = {RESULT_FILE: serialising.document_bytes(document, matrices)}
    if document["certificate"] is not None:
        files[CERTIFICATE_FILE] = serialising.certificate_bytes(document["certificate"], matrices)
    return files
