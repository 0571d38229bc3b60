"""What `audit` returns."""

from dataclasses import dataclass, field, fields
from typing import Any, Self, TypedDict

from verifstab.errors import InputError
from verifstab.results.record import EXIT_CODES, Verdict, heading, software_versions
from verifstab.results.schema import require_schema
from verifstab.text import counted

# A margin is the share of its limit that a case left unused: 1 is all of it, 0 none, and below 0 a violation.
MARGIN_EDGES = (0.0, 1e-9, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 0.9, 1.0)


@dataclass(frozen=True)
class _Entry:
    def __getitem__(self, key: str) -> Any:
        """`record["name"]` reads like the stored form."""
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True)
class Tally(_Entry):
    """How one guarantee fared. A case is one system, at one zeta, under one run of the method."""

    name: str
    source: str  # where the paper states it
    statement: str
    tried: int  # cases that were judged; a skipped case is not among them
    violations: int
    tightest_margin: float | None  # None where no case was tried
    tightest_case: str | None
    skipped: dict[str, int]  # by reason
    histogram: list[int]  # of the margins that held: count i is of those from MARGIN_EDGES[i] to the next edge


@dataclass(frozen=True)
class Violation(_Entry):
    """A case in which a guarantee did not hold."""

    guarantee: str
    case: str  # the system's name
    zeta: float
    run: str  # such as "paper rule, ADP"
    margin: float
    detail: str
    replay: str  # the name under which `save` writes `system`
    system: dict[str, Any]  # the content of a system file


@dataclass(frozen=True)
class Failure(_Entry):
    """A case that crashed, ran past the time limit, or allowed no check at all."""

    case: str
    zeta: float
    reason: str
    replay: str  # empty, like `system`, where nothing could be checked
    system: dict[str, Any]


class AuditSettings(TypedDict, total=False):
    """How the campaign was run."""

    random: int  # how many of the systems were drawn
    estimated: int  # how many were estimated from logs; left out where there are none
    seed: int
    rules: list[str]
    zetas: list[float]
    max_steps: int | None


@dataclass(frozen=True, repr=False)
class AuditRecord:
    """How each guarantee fared on some systems. It depends on the systems, the seed and the settings alone.

    The verdict is `violated` where any guarantee failed. Otherwise it is `inconclusive` where a case did not
    finish or nothing could be checked, and `passed` where neither happened.
    """

    systems: int
    guarantees: tuple[Tally, ...]
    violations: tuple[Violation, ...] = ()
    failures: tuple[Failure, ...] = ()
    settings: AuditSettings = field(default_factory=AuditSettings)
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
    def verdict(self) -> Verdict:
        if self.violations:
            return Verdict.VIOLATED
        return Verdict.INCONCLUSIVE if self.failures or not self.tried else Verdict.PASSED

    @property
    def reason(self) -> str:
        found = counted(len(self.violations), "violation") if self.violations else "No violation"
        scope = f"{found} in {counted(self.tried, 'check')}" if self.tried else "Nothing could be checked"
        text = f"{scope} on {counted(self.systems, 'system')}."
        if self.skipped:
            text += f" {counted(self.skipped, 'skipped check')} prove{'s' * (self.skipped == 1)} nothing."
        if self.failures:
            text += f" {counted(len(self.failures), 'case')} could not be audited in full."
        return " ".join(filter(None, [text, self.caveat]))

    @property
    def caveat(self) -> str | None:
        if not (count := self.settings.get("estimated")):
            return None
        which = (
            "The system was" if self.systems == 1 else f"Of the systems, {count:,} {'was' if count == 1 else 'were'}"
        )
        return f"{which} estimated from logs, and what holds for an estimate need not hold for the real plant."

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.verdict]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            **heading(self.command, self.verdict, self.reason),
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
    def from_dict(cls, stored: Any) -> Self:
        """The inverse of `to_dict`. Refuses a result whose verdict or counts disagree with its lists."""
        require_schema(stored)
        if stored["command"] != cls.command:
            raise InputError(f"this is a result of {stored['command']}, not of an audit; open it with verifstab.load")
        guarantees, violations, failures = (
            tuple(kind(*(item[key.name] for key in fields(kind))) for item in stored[name])
            for name, kind in {"guarantees": Tally, "violations": Violation, "failures": Failure}.items()
        )
        result = cls(stored["systems"], guarantees, violations, failures, stored["settings"], stored["versions"])
        if stored["verdict"] != result.verdict or not result._adds_up():
            raise InputError("this audit result's verdict, counts and violations disagree; run the audit again")
        return result

    def _adds_up(self) -> bool:
        return sum(tally.violations for tally in self.guarantees) == len(self.violations) and all(
            len(tally.histogram) == len(MARGIN_EDGES) - 1 and sum(tally.histogram) + tally.violations == tally.tried
            for tally in self.guarantees
        )
