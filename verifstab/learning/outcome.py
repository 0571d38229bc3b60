"""From logs to one fit, a feedback, and the evidence for it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from verifstab.learning.description import Description, describe
from verifstab.learning.design import GainDesign, Specification, best_design
from verifstab.learning.estimation.drift import Estimate
from verifstab.learning.evidence import Evidence, Loops, tested_fits, weigh
from verifstab.learning.identification import TOO_COARSE, Identification, identify
from verifstab.learning.realisation import static
from verifstab.model.controller import Controller
from verifstab.model.trajectories import Trajectories


@dataclass(frozen=True, eq=False)
class Outcome:
    """`design` is None for the user's own feedback, and `evidence` where no feedback could be put to the test."""

    data: Trajectories
    spec: Specification
    fit: Identification
    loops: Loops
    feedback: Controller | None
    evidence: Evidence | None
    design: GainDesign | None = None
    experiments: int | None = None

    @classmethod
    def of(cls, data: Trajectories, spec: Specification, fit: Identification, design: GainDesign) -> "Outcome":
        loops = spec.loops(fit, design.domain, design.memory)
        return cls(data, spec, fit, loops, design.feedback, design.evidence, design)

    def tested(self, risk: float) -> "Outcome":
        return replace(self, evidence=weigh(self.feedback, self.loops, self.fit, risk) if self.feedback else None)

    @property
    def estimate(self) -> Estimate:
        """The one that the evidence rests on, in the likeliest reading of the data."""
        return (tested_fits(self.fit, self.loops) or self.fit.estimates)[0]

    @property
    def in_steps(self) -> bool:
        """Whether rates are for a step. A gain that was designed in steps keeps that unit, however it is tested."""
        return self.design.domain.discrete if self.design else not self.loops.continuous

    @cached_property
    def plant(self) -> Description:
        return describe(self.fit)

    @cached_property
    def open_loop(self) -> Evidence | None:
        """The same evidence with no feedback at all."""
        return weigh(static(np.zeros((self.data.m, self.data.n))), self.loops, self.fit, self.spec.risk)

    @property
    def too_coarse(self) -> bool:
        """Whether the samples are too far apart to say anything of feedback that acts at once."""
        return self.loops.continuous and (self.fit.coarseness or 0.0) > TOO_COARSE

    @property
    def contradicted(self) -> bool:
        return bool(self.fit.faults) or self.too_coarse

    @property
    def assured(self) -> bool:
        return self.evidence is not None and self.evidence.passed and not self.contradicted


def learned(data: Trajectories, spec: Specification) -> Outcome:
    fit = identify(data, spec.domain, spec.holds, affine=bool(spec.memory))
    return Outcome.of(data, spec, fit, best_design(fit, spec))


def assessed(data: Trajectories, spec: Specification, feedback: Controller, held: bool) -> Outcome:
    """The evidence for the user's own feedback. `held`: it is known to run at the log's rate."""
    fit = identify(data, spec.domain, spec.holds, affine=bool(feedback.order))
    at_once = not (held or spec.domain.discrete or feedback.order) and (spec.domain_given or not fit.holds[0])
    loops = spec.loops(fit, spec.domain, 0) if at_once else Loops(continuous=False, held=True)
    return Outcome(data, spec, fit, loops, feedback, None).tested(spec.risk)
