"""What `audit` returns."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from verifstab.errors import InputError
from verifstab.guarantees.records import MARGIN_EDGES, Failure, Tally, Violation, stored_field
from verifstab.presentable import Presentable
from verifstab.result import FORMAT, VERSION, software_versions
from verifstab.text import counted

EXIT_CODES = {"passed": 0, "violated": 1, "inconclusive": 3}
REPLAYS = "replays"  # the folder of the systems that replay violations and failures


@dataclass(frozen=True, repr=False)
class AuditResult(Presentable):
    """How each guarantee fared on some systems. It depends on the systems, the seed and the settings alone.

    The verdict is `violated` where any guarantee failed. Otherwise it is `inconclusive` where a case did not
    finish or nothing could be checked, and `passed` where neither happened.
    """

    systems: int
    guarantees: tuple[Tally, ...]
    violations: tuple[Violation, ...] = ()
    failures: tuple[Failure, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)  # random, seed, rules, zetas, max_steps
    versions: dict[str, str] = field(default_factory=software_versions)

    # What every result has, and an audit leaves empty.
    command = "audit"
    gain = certificate = prover = None
    steps = ()

    @property
    def tried(self) -> int:
        return sum(tally.tried for tally in self.guarantees)

    @property
    def skipped(self) -> int:
        return sum(sum(tally.skipped.values()) for tally in self.guarantees)

    @property
    def verdict(self) -> str:
        return "violated" if self.violations else "inconclusive" if self.failures or not self.tried else "passed"

    @property
    def reason(self) -> str:
        found = counted(len(self.violations), "violation") if self.violations else "No violation"
        scope = f"{found} in {counted(self.tried, 'check')}" if self.tried else "Nothing could be checked"
        text = f"{scope} on {counted(self.systems, 'system')}."
        if self.skipped:
            text += f" {counted(self.skipped, 'skipped check')} prove{'s' * (self.skipped == 1)} nothing."
        if self.failures:
            text += f" {counted(len(self.failures), 'case')} could not be audited in full."
        return text

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.verdict]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": FORMAT,
            "version": VERSION,
            "command": self.command,
            "verdict": self.verdict,
            "reason": self.reason,
            "gain": None,
            "certificate": None,
            "prover": None,
            "steps": [],
            "systems": self.systems,
            "settings": self.settings,
            "margin_edges": list(MARGIN_EDGES),
            "guarantees": [tally.to_dict() for tally in self.guarantees],
            "violations": [violation.to_dict() for violation in self.violations],
            "failures": [failure.to_dict() for failure in self.failures],
            "versions": self.versions,
        }

    @classmethod
    def from_dict(cls, stored: Any) -> "AuditResult":
        """The inverse of `to_dict`. Refuses a result whose verdict or counts disagree with its lists."""

        def records(name: str, kind: Any) -> tuple[Any, ...]:
            items = stored_field(stored, name, list[Any], "")
            return tuple(kind.from_dict(item, f"{name}[{index}]") for index, item in enumerate(items))

        kinds = {"format": str, "version": int, "command": str}
        if [stored_field(stored, name, kind, "") for name, kind in kinds.items()] != [FORMAT, VERSION, cls.command]:
            raise InputError(f"this is not an audit result of version {VERSION}, which is what this release reads")
        result = cls(
            stored_field(stored, "systems", int, ""),
            records("guarantees", Tally),
            records("violations", Violation),
            records("failures", Failure),
            stored_field(stored, "settings", dict[str, Any], ""),
            stored_field(stored, "versions", dict[str, str], ""),
        )
        if stored.get("verdict") != result.verdict or not result._adds_up():
            raise InputError("this audit result's verdict, counts and violations disagree; run the audit again")
        return result

    def _adds_up(self) -> bool:
        return sum(tally.violations for tally in self.guarantees) == len(self.violations) and all(
            len(tally.histogram) == len(MARGIN_EDGES) - 1 and sum(tally.histogram) + tally.violations == tally.tried
            for tally in self.guarantees
        )

    def __repr__(self) -> str:
        from verifstab.guarantees.summary import summary_text

        return summary_text(self)

    def save(self, directory: str | PathLike[str]) -> list[Path]:
        """Write result.json, report.pdf and, where anything went wrong, the folder of replays. Returns their paths."""
        replays = self._save_replays(Path(directory) / REPLAYS)
        return super().save(directory) + replays

    def _save_replays(self, folder: Path) -> list[Path]:
        from verifstab.formats.atomic import write_together

        records: list[Violation | Failure] = [*self.violations, *self.failures]
        files: dict[str, bytes | None] = {}
        for record in (record for record in records if record.replay):
            # A stored result may come from anywhere, so it does not get to choose a path.
            if not (record.replay.endswith(".json") and record.replay[:-5].replace("-", "").isalnum()):
                raise InputError(f"the replay name {record.replay!r:.60} is not one of ours; run the audit again")
            files[record.replay] = (json.dumps(record.system) + "\n").encode()
        return [folder] if files and write_together(folder, files) else []
