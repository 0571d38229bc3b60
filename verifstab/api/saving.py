"""From a result to its files. Saving and `verifstab report` share one route, so they give the same bytes."""

import hashlib
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from verifstab import budget, progress, sizes
from verifstab.errors import InputError
from verifstab.formats.io.atomic import write_together
from verifstab.formats.io.attachments import read_document
from verifstab.linalg.floating import numerics
from verifstab.pipeline import SHORT_LIMIT, proof_seconds, with_bounds, with_input_margins, with_margins
from verifstab.provers.input_margins import ALL
from verifstab.provers.verdicts import negation_stabilizes
from verifstab.results import serialising
from verifstab.results.audit import AuditRecord, Failure, Violation
from verifstab.results.certificates import check_certificate, check_unless_proved
from verifstab.results.consistency import Check
from verifstab.results.learning import system_document
from verifstab.results.margins import MarginName
from verifstab.results.record import ResultRecord, Verdict
from verifstab.results.serialising import CERTIFICATE_FILE, REPORT_FILE, RESULT_FILE, Unproved
from verifstab.results.stored import result_from_dict

_ADDED = {"margins", "bounds", "weights", "notes"}
_SLOW: tuple[MarginName, ...] = ("delay_margin",)  # even for a small loop
_SECONDS = 15.0  # for the margins at the input; far more than a small loop takes, so that its report is reproducible
ESTIMATE_FILE = "estimated-system.json"
REPLAYS = "replays"  # the folder of the systems that replay an audit's violations and failures
_REPLAY_NAME = re.compile(r"(?:[^\W_]|-)+\.json")  # a stored result may come from anywhere, and may not choose a path


class Report(NamedTuple):
    pdf: bytes
    verdict: Verdict
    digest: str | None  # of the certificate, where there is one


def save_result(result: ResultRecord | AuditRecord, directory: Path) -> list[Path]:
    """Write result.json, certificate.json, report.pdf and any replays, in place of all that an earlier run wrote."""
    attached, extras = None, _replays(result) | _estimate(result)
    try:
        result = completed(result)
        attached = _json_files(document := result.to_dict())
        pdf = _report(serialising.as_read(document), attached, check_unless_proved).pdf
    except Exception as error:
        # The JSON holds all that the run found, so no fault of the report may cost it.
        saved = _replace_run(directory, (attached or _json_files(result.to_dict())) | extras)
        kept = f"No report was made, but {' and '.join(map(str, saved))} {'were' if saved[1:] else 'was'} written."
        if isinstance(error, InputError):
            raise InputError(f"{error}. {kept}") from None
        error.add_note(kept)
        raise
    return _replace_run(directory, attached | {REPORT_FILE: pdf} | extras)


def _replace_run(directory: Path, files: dict[str, bytes]) -> list[Path]:
    """Returns what `directory` itself then holds of the run, so one folder stands for all the replays."""
    stale: dict[str, bytes | None] = dict.fromkeys((RESULT_FILE, CERTIFICATE_FILE, REPORT_FILE))
    try:
        write_together(directory, stale | dict.fromkeys(_earlier_replays(directory)) | files)
    finally:
        with suppress(OSError, ValueError):  # unless it is empty, it stays
            (directory / REPLAYS).rmdir()
    return list(dict.fromkeys(directory / Path(name).parts[0] for name in files))


def _estimate(result: ResultRecord | AuditRecord) -> dict[str, bytes]:
    """The plant that was fitted to logs, as a system file."""
    model = result.learning.get("model") if isinstance(result, ResultRecord) and result.learning else None
    return (
        {ESTIMATE_FILE: serialising.document_bytes(system_document(model))} if model and model.get("estimate") else {}
    )


def _replays(result: ResultRecord | AuditRecord) -> dict[str, bytes]:
    if not isinstance(result, AuditRecord):
        return {}
    records: list[Violation | Failure] = [*result.violations, *result.failures]
    systems = {record.replay: record.system for record in records if record.replay}
    for name in systems:
        if not _REPLAY_NAME.fullmatch(name):
            raise InputError(f"the replay name {name!r:.60} is not one of ours; run the audit again")
    return {f"{REPLAYS}/{name}": serialising.document_bytes(system) for name, system in systems.items()}


def _earlier_replays(directory: Path) -> list[str]:
    """Those that the folder's result.json lists. Any other file among the replays is the user's."""
    with suppress(OSError, InputError, LookupError, TypeError):  # there is no audit's result here
        if (directory / REPLAYS).is_dir() and (directory / RESULT_FILE).is_file():
            earlier = read_document(directory / RESULT_FILE)
            names = [record["replay"] for record in earlier["violations"] + earlier["failures"]]
            return [f"{REPLAYS}/{name}" for name in names if _REPLAY_NAME.fullmatch(name)]
    return []


def completed(
    result: ResultRecord | AuditRecord, bounds: bool = True, at_input: bool = True
) -> ResultRecord | AuditRecord:
    """The result as it is saved: a feedback that is proved on one plant gets margins and bounds, if the size allows."""
    if not isinstance(result, ResultRecord) or (loop := result.loop) is None:
        return result
    if not loop.is_time_invariant:
        return result
    system = loop.system
    entries = (1 + system.channels) * system.n * (system.n + system.m)
    is_plain = loop.is_state_feedback and system.n <= sizes.MARGINS_UP_TO and entries <= sizes.MARGINS_UP_TO_ENTRIES
    most = sizes.SAVED_NOISY_MARGINS_UP_TO if system.channels else sizes.SAVED_INPUT_MARGINS_UP_TO
    is_quick = at_input and loop.order * system.m <= most
    if result.margins is None and (is_plain or is_quick):
        result = with_margins(result, proof_seconds(loop))
        if at_input:
            why = "--margins was not given" + (
                "" if is_quick else ", and for a loop of this size the search takes a while"
            )
            result = with_input_margins(result, _SECONDS, dict.fromkeys(_SLOW if is_quick else ALL, why))
    return with_bounds(result, proof_seconds(loop)) if bounds and is_plain else result


def report_of(document: Any, where: str) -> Report:
    """Check a stored result again, and typeset it."""
    try:
        return _report(document, None, check_certificate)
    except Unproved as failure:
        raise Unproved(failure.reason, where) from None
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _report(document: Any, attached: dict[str, bytes] | None, check: Check) -> Report:
    progress.stage("checking the result against its certificates")
    stored = result_from_dict(document, check)
    # A result from before there were bounds, or margins at the input, gains none.
    result = completed(stored, bounds="bounds" in document, at_input="requirements" in document)
    if isinstance(result, ResultRecord) and result is not stored:
        document, attached = (
            document | {key: value for key, value in result.to_dict().items() if key in _ADDED & document.keys()},
            None,
        )
    attached, advice = attached or _json_files(document), _sign_is_wrong(result)
    digest = hashlib.sha256(attached[CERTIFICATE_FILE]).hexdigest() if CERTIFICATE_FILE in attached else None
    with progress.within("report"):
        from verifstab.reporting.pdf.typesetting import typeset

        return Report(typeset(result, attached, advice), result.verdict, digest)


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
