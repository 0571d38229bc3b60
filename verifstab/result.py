"""What `stabilize`, `certify` and `learn` return."""

import platform
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

from verifstab.arrays import Array
from verifstab.presentable import Presentable
from verifstab.steps import Step
from verifstab.system import System
from verifstab.version import RESULT_FORMAT, RESULT_VERSION, __version__
from verifstab.weights import Weights

FORMAT, VERSION = RESULT_FORMAT, RESULT_VERSION
EXIT_CODES = {"stable": 0, "likely-stable": 0, "unstable": 1, "unstabilizable": 1, "inconclusive": 3}


@cache
def _installed() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("numpy", "scipy", "cvxpy", "scs", "clarabel", "python-flint")}


def software_versions() -> dict[str, str]:
    return {"verifstab": __version__, "python": platform.python_version(), **_installed()}


@dataclass(frozen=True, eq=False, repr=False)
class Result(Presentable):
    """A verdict, with the gain it is about and the evidence for it.

    The verdicts `stable`, `unstable` and `unstabilizable` come with a certificate that the checker accepted.
    `likely-stable` and `inconclusive` never have one.
    """

    command: str  # "stabilize", "certify" or "learn"
    verdict: str
    reason: str
    gain: Array | None = None  # u = Kx
    certificate: dict[str, Any] | None = None
    prover: str | None = None  # "lmi" or "lyapunov"
    steps: tuple[Step, ...] = ()
    system: System | None = None  # None for a gain learned with no model
    weights: Weights | None = None
    path_weights: Weights | None = None  # those of `steps`, where they are not `weights`
    cost: float | None = None  # of `gain` under `weights`, in floating point
    optimal: bool | None = None  # whether policy iteration converged for `weights` at the final discount
    settings: dict[str, Any] = field(default_factory=dict)  # rule, alpha0, zeta, decay, step_bound, ...
    solver: dict[str, Any] | None = None  # name and options of what found the witness
    margins: dict[str, Any] | None = None  # see verifstab.provers.margins
    learning: dict[str, Any] | None = None  # the data, their excitation and the statistical evidence
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=software_versions)

    @property
    def control_gain(self) -> Array | None:
        """The gain for u = -Kx, the sign that python-control and MATLAB use."""
        return None if self.gain is None else 0.0 - self.gain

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
            "gain": None if self.gain is None else self.gain.tolist(),
            "control_gain": None if self.control_gain is None else self.control_gain.tolist(),
            "prover": self.prover,
            "solver": self.solver,
            "cost": self.cost,
            "optimal": self.optimal,
            "notes": list(self.notes),
            "settings": self.settings,
            "steps": [step.to_dict() for step in self.steps],
            "weights": None if self.weights is None else self.weights.to_dict(),
            "path_weights": None if self.path_weights is None else self.path_weights.to_dict(),
            "system": None if self.system is None else {"name": self.system.name, **self.system.model_dict()},
            "certificate": self.certificate,
            "margins": self.margins,
            "learning": self.learning,
            "versions": self.versions,
        }

    def __repr__(self) -> str:
        from verifstab.summary import summary_text

        return summary_text(self)
