"""The public results: records that can print, plot and save themselves. Each of those loads when it is asked for."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from verifstab.model.system import System
from verifstab.results.audit import AuditRecord
from verifstab.results.learning import system_document
from verifstab.results.record import ResultRecord


class _Output:
    def _repr_html_(self: Any) -> str:
        from verifstab.reporting.text.notebook import result_html

        return result_html(self)

    def plot(self: Any) -> Any:
        """A matplotlib figure of the evidence, with the plots of the report."""
        from verifstab.reporting.plots.figures import result_figure

        return result_figure(self)

    def save(self: Any, directory: str | PathLike[str]) -> list[Path]:
        """Write result.json, certificate.json (where there is one) and report.pdf, and return their paths."""
        from verifstab.api.saving import save_result

        return save_result(self, Path(directory))


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultRecord, _Output):
    """What `stabilize`, `certify` and `learn` return: a verdict, with the gain it is about and the evidence for it.

    The verdicts `stable`, `unstable` and `unstabilizable` come with a certificate that the checker accepted.
    `likely-stable` and `inconclusive` never have one. Printing a result gives the command's summary.
    """

    @property
    def estimated_system(self) -> System | None:
        """The plant that was fitted to logs, on which the evidence rests. Its outputs y = Hx are the logged states."""
        model = self.learning.get("model") if self.learning else None
        return System(**system_document(model)) if model and model.get("estimate") else None

    def __repr__(self) -> str:
        from verifstab.reporting.text.summary import summary_text

        return summary_text(self)


@dataclass(frozen=True, repr=False)
class AuditResult(AuditRecord, _Output):
    """What `audit` returns: how each guarantee fared, with every violation and every case that did not finish."""

    def __repr__(self) -> str:
        from verifstab.reporting.text.audit import summary_text

        return summary_text(self)

    def save(self, directory: str | PathLike[str]) -> list[Path]:
        """Write result.json, report.pdf and, where anything went wrong, the folder of replays. Returns their paths."""
        return super().save(directory)


def public(record: ResultRecord | AuditRecord) -> Any:
    """The record as a `Result` or an `AuditResult`."""
    return (Result if isinstance(record, ResultRecord) else AuditResult)(**vars(record))
