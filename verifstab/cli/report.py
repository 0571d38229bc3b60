"""`verifstab report`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from verifstab.cli import options
from verifstab.cli.output import say, status
from verifstab.errors import InputError
from verifstab.text import printable


def command(
    result: Annotated[Path, Argument(metavar="RESULT", help="A result.json, or a report that carries one.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.pdf", help="Where to write the report.")],
    as_json: options.AsJson = False,
) -> None:
    """Make the PDF report of a stored result.

    Its proofs are checked again first. Where one fails, this exits with 1 and writes nothing.
    """
    from verifstab.api.saving import report_of
    from verifstab.formats.io.atomic import write_atomically
    from verifstab.formats.io.attachments import read_document
    from verifstab.results.serialising import Unproved

    if output.exists() and result.exists() and output.samefile(result):
        raise InputError(f"the report would replace {result}, which it is made from; give -o another name")
    try:
        with status("checking and typesetting"):
            report = report_of(read_document(result), str(result))
    except Unproved as failure:
        refusal = {"valid": False, "reason": failure.reason, "report": None}
        say(json.dumps(refusal) if as_json else f"INVALID: {printable(failure.reason)}. No report was written.")
        raise Exit(1) from None
    write_atomically(output, report.pdf)
    if as_json:
        say(json.dumps({"valid": True, "verdict": report.verdict, "sha256": report.digest, "report": str(output)}))
    else:
        checked = "checked again in exact arithmetic" if report.digest else "as recorded; it has no certificate"
        say(f"wrote {printable(str(output))}: {report.verdict}, {checked}")
