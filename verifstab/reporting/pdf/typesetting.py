"""Typeset a result as PDF/A-3, with its JSON files attached.

The templates get their data as JSON, so no user's text is ever read as markup. Nothing depends on the clock, the
network or the machine's own fonts.
"""

import hashlib
import json
from importlib import metadata
from importlib.resources import files
from typing import Any

from verifstab import progress
from verifstab.reporting.pdf.campaign import campaign_contents
from verifstab.reporting.pdf.compiler import compiled
from verifstab.reporting.pdf.contents import pairs, result_contents
from verifstab.reporting.pdf.responses import responses_contents
from verifstab.reporting.plots.figures import report_plots
from verifstab.reporting.responses.family import responses
from verifstab.results.audit import AuditRecord
from verifstab.results.record import ResultRecord
from verifstab.version import __version__

# PDF/A demands a date and a result has none, so it is the start of 1970. The reviewer dates the page.
_ARCHIVAL: dict[str, Any] = {"pdf_standards": ["a-3b"], "timestamp": 0}


def typeset(result: ResultRecord | AuditRecord, attached: dict[str, bytes], sign_advice: bool = False) -> bytes:
    """The caller must have checked the result's certificates: the report says that they were.

    With `sign_advice`, it also says that the gain with the other sign is stable.
    """
    sources = _sources(result, attached, sign_advice)
    progress.stage("typesetting")
    return compiled(sources, **_ARCHIVAL)[0]


def page_pictures(result: ResultRecord | AuditRecord, attached: dict[str, bytes], ppi: float) -> list[bytes]:
    """The report's pages, each as a PNG."""
    return compiled(_sources(result, attached, sign_advice=False), format="png", ppi=ppi)


def _sources(result: ResultRecord | AuditRecord, attached: dict[str, bytes], sign_advice: bool) -> dict[str, bytes]:
    data = {
        "command": result.command,
        "sign_advice": sign_advice,
        "verdict": result.verdict,
        "digests": {name: hashlib.sha256(content).hexdigest() for name, content in attached.items()},
        "versions": pairs(result.versions),
        "typeset_with": [
            ("verifstab", __version__),
            *((name, metadata.version(name)) for name in ("typst", "matplotlib")),
        ],
    }
    if isinstance(result, ResultRecord):
        drawn = responses(result)
        data |= result_contents(result) | report_plots(result, drawn) | {"responses": responses_contents(result, drawn)}
    else:
        data |= campaign_contents(result)
    return _templates() | attached | {"contents.json": json.dumps(data, allow_nan=False).encode()}


def _templates() -> dict[str, bytes]:
    folder = files(__package__) / "templates"
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name.endswith(".typ")}
