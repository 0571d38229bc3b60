"""`verifstab check`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from verifstab.api.check import check
from verifstab.checker import Outcome
from verifstab.cli import options
from verifstab.cli.inputs import system_and_gain
from verifstab.cli.output import say, status
from verifstab.errors import InputError
from verifstab.reporting.attachments import read_document
from verifstab.reporting.serialising import Unproved, certificate_digest
from verifstab.text import counted, printable


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A certificate, a result or a PDF report.")],
    expect: Annotated[
        str | None, Option(metavar="CLAIM", help="Accept only this claim: stable, unstable or unstabilizable.")
    ] = None,
    system: Annotated[Path | None, Option(metavar="FILE", help="Accept only a claim about this system.")] = None,
    gain: options.Gain = None,
    negative_feedback: options.NegativeFeedback = False,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a certificate again, in exact arithmetic. Exits with 0 where it is valid, whatever it claims."""
    with status("checking"):
        try:
            document = read_document(file)
            outcome = check(document, expect=expect) if system is gain is None else None
        except Unproved as failure:
            document, outcome = None, Outcome(False, failure.reason)
        certificate = document.get("certificate", document) if isinstance(document, dict) else {}
        if outcome is None:
            model, K = _own_files(certificate, system, gain, matrix, no_noise, time)
            outcome = check(
                document, system=model, gain=-K if negative_feedback and K is not None else K, expect=expect
            )
    if not outcome.readable:
        raise InputError(f"{printable(str(file))}: {outcome.reason}")
    digest = certificate_digest(certificate) if outcome.valid else None
    if as_json:
        say(json.dumps({"valid": outcome.valid, "claim": outcome.claim, "reason": outcome.reason, "sha256": digest}))
    elif outcome.valid:
        say(f"VALID ({outcome.claim}): {outcome.reason}.\n  {_subject(certificate, system, gain)}\n  SHA-256 {digest}")
    else:
        say(f"INVALID: {printable(outcome.reason)}.")
    raise Exit(0 if outcome.valid else 1)


def _own_files(
    certificate: Any, system: Path | None, gain: Path | None, matrix: list[str] | None, no_noise: bool, time: str | None
) -> tuple[Any, Any]:
    if system is not None:
        return system_and_gain(system, gain, matrix, no_noise, time)
    from verifstab.formats.loading import parse_assignments, read_gain

    try:
        n, m = len(certificate["system"]["B"]), len(certificate["system"]["B"][0])
    except (KeyError, TypeError, IndexError):
        return None, None  # the checker will say what is wrong with it
    return None, gain and read_gain(gain, n, m, parse_assignments(matrix, "--matrix"))


def _subject(certificate: dict[str, Any], system: Path | None, gain: Path | None) -> str:
    model = certificate["system"]
    sizes = [counted(len(model["B"]), "state"), counted(len(model["B"][0]), "input")]
    text = ", ".join([*sizes, counted(len(model["C"]), "noise channel"), f"{model['time']} time"])
    if certificate["rate"]:
        text += f", rate {certificate['rate']!s:.40}"
    compared = [printable(str(path)) for path in (system, gain if "gain" in certificate else None) if path is not None]
    return text + (
        f"; matches {' and '.join(compared)}" if compared else "; --system and --gain tie it to your own files"
    )
