"""What `stabilize`, `certify` and `learn` find, as a plain record. `api.results` adds plotting and saving."""

import platform
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cache
from importlib import metadata
from typing import Any, Self, TypedDict, TypeVar

from verifstab.arrays import Array
from verifstab.model.controller import Controller
from verifstab.model.deployment import Deployment
from verifstab.model.family import Family
from verifstab.model.problem import Problem
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.results.learning import Learning
from verifstab.results.margins import Margins, Requirements
from verifstab.results.steps import Step
from verifstab.version import RESULT_FORMAT, RESULT_VERSION, __version__


class Verdict(StrEnum):
    """The answer in a word. Each is a `str`, and equal to its word."""

    STABLE = "stable"
    UNSTABLE = "unstable"
    UNSTABILIZABLE = "unstabilizable"
    LIKELY_STABLE = "likely-stable"
    INCONCLUSIVE = "inconclusive"
    PASSED = "passed"  # this and the next are an audit's
    VIOLATED = "violated"

    __repr__ = str.__repr__


EXIT_CODES: dict[str, int] = {
    **dict.fromkeys([Verdict.STABLE, Verdict.LIKELY_STABLE, Verdict.PASSED], 0),
    **dict.fromkeys([Verdict.UNSTABLE, Verdict.UNSTABILIZABLE, Verdict.VIOLATED], 1),
    Verdict.INCONCLUSIVE: 3,
}


class Settings(TypedDict, total=False):
    """How the command was run. `certify` has only the last."""

    rule: str
    zeta: float
    decay: float | None  # the rate that was asked for
    alpha0: float | None
    step_bound: float | None  # ceil(alpha0 / alpha~) of Theorem 3.1
    order: int | str  # of the controller that was asked for, or "auto"
    negative_feedback: bool


class Solver(TypedDict):
    """What found the witness."""

    name: str
    options: dict[str, Any]


class Bounds(TypedDict):
    """Proved figures for the result's weights. Each is None where it was not proved."""

    cost_upper: float | None  # of the feedback, on every plant
    optimum_lower: float | None  # of any stabilizing feedback, on the nominal plant
    rms: dict[str, list[float]] | None  # of each entry of `x` and of `u`, under the additive noise W
    certificates: dict[str, dict[str, Any]]  # by the names above


@cache
def _installed() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("numpy", "scipy", "cvxpy", "scs", "clarabel", "python-flint")}


def software_versions() -> dict[str, str]:
    return {"verifstab": __version__, "python": platform.python_version(), **_installed()}


def heading(command: str, verdict: Verdict, reason: str) -> dict[str, Any]:
    """The fields with which every stored result begins."""
    stamp = {"format": RESULT_FORMAT, "version": RESULT_VERSION}
    return stamp | {"command": command, "verdict": str(verdict), "reason": reason}


@dataclass(frozen=True, eq=False, repr=False)
class ResultRecord:
    """A verdict, with the gain it is about and the evidence for it.

    The verdicts `stable`, `unstable` and `unstabilizable` come with a certificate that the checker accepted.
    `likely-stable` and `inconclusive` never have one.
    """

    command: str  # "stabilize", "certify" or "learn"
    verdict: Verdict
    reason: str
    gain: Array | None = None  # u = Kx
    certificate: dict[str, Any] | None = None
    prover: str | None = None  # "lmi", "lyapunov" or "hurwitz"
    steps: tuple[Step, ...] = ()
    system: System | None = None  # None for a gain learned with no model
    weights: Weights | None = None
    path_weights: Weights | None = None  # those of `steps`, where they are not `weights`
    cost: float | None = None  # of `gain` under `weights`, in floating point
    optimal: bool | None = None  # whether policy iteration converged for `weights` at the final discount
    settings: Settings = field(default_factory=Settings)
    solver: Solver | None = None
    margins: Margins | None = None
    learning: Learning | None = None  # the data, their excitation and the statistical evidence
    notes: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=software_versions)
    controller: Controller | None = None  # the feedback, where it is not a gain on the whole state
    deployment: Deployment | None = None  # the family and the timing, where `system` and `gain` are not the whole loop
    bounds: Bounds | None = None
    requirements: Requirements | None = None  # None where none was asked

    def __post_init__(self) -> None:
        """With no model, a controller is one for logs, and its states step once a row."""
        if self.system is None and self.controller and self.controller.order:
            object.__setattr__(self, "controller", replace(self.controller, time="discrete"))

    @classmethod
    def about(cls, problem: Problem, command: str, settings: Settings) -> Self:
        """The record of a problem on which nothing has been decided yet."""
        blank = cls(command, Verdict.INCONCLUSIVE, "", weights=problem.weights, settings=settings)
        return replace(blank, notes=problem.loop.system.notes).under(problem.loop)

    def under(self, loop: Deployment) -> Self:
        """The record with the fields that state the plants, the timing and the feedback set from `loop`."""
        loop = loop.under(loop.feedback)
        gain, controller = (None, loop.feedback) if isinstance(loop.feedback, Controller) else (loop.feedback, None)
        deployment = None if loop.is_plain else loop
        return replace(self, system=loop.system, gain=gain, controller=controller, deployment=deployment)

    @property
    def loop(self) -> Deployment | None:
        """The plants, the feedback and the timing, wherever there is a model."""
        if self.deployment or self.system is None:
            return self.deployment
        return Deployment(Family.of(self.system), self.controller or self.gain)

    @property
    def counterexample(self) -> dict[str, Any] | None:
        """The `parameters`, `period` and `system` of the plant that the certificate refutes, in a deployed loop."""
        return None if self.deployment is None else self.deployment.counterexample(self.certificate)

    @property
    def control_gain(self) -> Array | None:
        """The gain for u = -Kx, the sign that python-control and MATLAB use."""
        return None if self.gain is None else 0.0 - self.gain

    @property
    def exit_code(self) -> int:
        """What the command exits with: 0 for yes, 1 for a proved no, 3 for inconclusive. Requirements count."""
        statuses = {own["status"] for own in (self.requirements or {}).values()}
        code = EXIT_CODES[self.verdict]
        return 1 if code == 1 or "refuted" in statuses else 3 if "open" in statuses else code

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            **heading(self.command, self.verdict, self.reason),
            "gain": None if self.gain is None else self.gain.tolist(),
            "control_gain": None if self.control_gain is None else self.control_gain.tolist(),
            "controller": self.controller and self.controller.to_dict(),
            "prover": self.prover,
            "solver": self.solver,
            "cost": self.cost,
            "optimal": self.optimal,
            "notes": list(self.notes),
            "settings": self.settings,
            "steps": [step.to_dict() for step in self.steps],
            "weights": None if self.weights is None else self.weights.to_dict(),
            "path_weights": None if self.path_weights is None else self.path_weights.to_dict(),
            **self._loop_dict(),
            "counterexample": self.counterexample,
            "certificate": self.certificate,
            "margins": self.margins,
            "requirements": self.requirements,
            "bounds": self.bounds,
            "learning": self.learning,
            "versions": self.versions,
        }

    def _loop_dict(self) -> dict[str, Any]:
        absent = dict.fromkeys(("system", "parameters", "tolerances", "period", "delay", "latency", "loss"))
        absent["transfer_functions"] = None
        if (loop := self.loop) is None:
            return absent
        extras = loop.family.measurement_dict() | ({} if loop.system.W is None else {"W": loop.system.W.tolist()})
        extras |= {"period": loop.system.period} if loop.system.period else {}
        system = {"name": loop.system.name} | loop.family.model_dict() | extras
        stated = {"system": system, "transfer_functions": loop.origin and loop.origin.to_dict()}
        return absent | stated | loop.family.spread_dict() | loop.timing.to_dict()


Record = TypeVar("Record", bound=ResultRecord)
