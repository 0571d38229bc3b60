"""Which loops a learned controller must be shown to stabilize, and by what margin the data show it.

A margin is a number of standard errors that the fit can be moved, in any direction, with the loop still mean-square
stable. `validation.lyapunov` bounds it for a fit on the present sample, and `validation.small_gain` for one with
earlier samples.

The first is used only where the data show that the noise vanishes with x and u; merely failing to show additive noise
is not enough. It is conservative for a lightly damped oscillation, whose frequency must be known well before one P
fits both halves of the data.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

from verifstab.arrays import Array
from verifstab.learning.estimation.drift import Estimate
from verifstab.learning.estimation.excitation import ExcitationError
from verifstab.learning.identification import Identification
from verifstab.learning.validation.lyapunov import DecayTest, decay_tests, training_margin
from verifstab.learning.validation.small_gain import required_margin, small_gain_margin, small_gain_test

SAFE_MARGIN = 4.5  # a margin on the learner's own data at which the held-out test usually passes at 95%
_HEADROOM = 1.05  # on what a lagged fit's test requires, which runs on the learner's own data


@dataclass(frozen=True)
class Loops:
    """How a controller may be run, and so must be tested."""

    continuous: bool  # as feedback that acts at once
    held: bool  # at the log's own rate, with its output held over each sample


def put_to_test(
    gain: Array, loops: Loops, training: Identification, held_out: Identification, risk: float
) -> list[DecayTest]:
    """Every test that the gain must pass. Rates are for a unit of time if the loop may be continuous, else for a step.

    Where `held_out` is `training` itself, it must have lagged fits, since only their test allows for that.
    """
    tests = [small_gain_test(gain, fit, _required(fit, held_out, risk)) for fit in held_out.lagged]
    if loops.continuous:
        least = max((test.required for test in tests), default=0.0)
        tests = [test.per_unit_of_time(held_out.weighting.usual_step) for test in tests]
        for pair in zip(training.estimates, held_out.estimates, strict=True):
            tests += decay_tests(gain, *pair, risk, loops.held and not held_out.lagged, least)
    elif not tests and gain.shape[1] == held_out.weighting.n:
        with suppress(ExcitationError):
            tests = decay_tests(gain, training.stepped(0), held_out.stepped(0), risk, False)
    return tests


def in_sample_margin(gain: Array, loops: Loops, training: Identification, risk: float) -> float:
    """The margin on the learner's own data, scaled so that SAFE_MARGIN is enough. It only guides the choice of gain."""
    margins = [small_gain_margin(gain, fit) for fit in training.lagged]
    if loops.continuous:
        margins += [training_margin(gain, fit, loops.held and not training.lagged) for fit in training.estimates]
    elif not margins and gain.shape[1] == training.weighting.n:
        margins.append(training_margin(gain, training.stepped(0), False))
    enough = max((_HEADROOM * _required(fit, training, risk) for fit in training.lagged), default=SAFE_MARGIN)
    return min(margins, default=-math.inf) * SAFE_MARGIN / enough


def _required(fit: Estimate, data: Identification, risk: float) -> float:
    """Half of the risk is for errors that are not quite Gaussian. The fits to small and large signals must pass too."""
    return required_margin(fit, risk / 2) + (data.nonlinearity.errors if data.nonlinearity else 0.0)
