"""What every kind of result can do. Plotting and typesetting load only when they are asked for."""

from os import PathLike
from pathlib import Path
from typing import Any


class Presentable:
    def _repr_html_(self: Any) -> str:
        from verifstab.reporting.notebook import result_html

        return result_html(self)

    def plot(self: Any) -> Any:
        """A matplotlib figure of the evidence."""
        from verifstab.reporting.figures import result_figure

        return result_figure(self)

    def save(self: Any, directory: str | PathLike[str]) -> list[Path]:
        """Write result.json, certificate.json (where there is one) and report.pdf, and return their paths."""
        from verifstab.reporting.saving import save_result

        return save_result(self, Path(directory))
