"""Which provers are asked about one loop that is not sampled, and in what order."""

from collections.abc import Iterator
from itertools import chain

from verifstab import sizes
from verifstab.arrays import as_choice
from verifstab.errors import InputError
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.model.system import System
from verifstab.provers import lmi, lyapunov, marginal
from verifstab.provers.proof import Witness

PROVERS = ("auto", "lmi", "lyapunov")


def checked_prover(prover: str, system: System) -> str:
    """The name of a prover that can take this system."""
    if as_choice(prover, "prover", PROVERS) == "lmi" and system.n > sizes.LMI_UP_TO:
        raise InputError(
            f"the LMI prover takes at most {sizes.LMI_UP_TO} states, and this system has {system.n}; "
            "use the prover 'auto' or 'lyapunov', whose certificates are checked just the same"
        )
    return prover


def support(loop: ExactLoop, prover: str, rate: float) -> Iterator[Witness]:
    """Proposals that the loop decays at least at `rate`."""
    return chain(_lmi_witnesses(loop, prover, rate), _lyapunov_support(loop, prover, rate))


def for_or_against(loop: ExactLoop, prover: str) -> Iterator[Witness]:
    """Proposals for either verdict, which share their solves. Refutations always come from the Lyapunov route."""
    if prover == "auto" and loop.n <= sizes.LMI_FIRST_UP_TO:
        # A plainly unstable loop would only send the SDP solvers on a long search.
        yield from (witness for witness in lyapunov.quick_witnesses(loop) if witness.direction is not None)
    yield from _lmi_witnesses(loop, prover, 0.0)
    yield from (witness for witness in loop_witnesses(loop) if witness.direction is not None or prover != "lmi")


def loop_witnesses(loop: ExactLoop) -> Iterator[Witness]:
    """Everything that the Lyapunov route can propose, for or against."""
    yield from lyapunov.witnesses(loop)
    yield from lyapunov.refutations(loop)
    yield from marginal.witnesses(loop)


def _lmi_witnesses(loop: ExactLoop, prover: str, rate: float) -> Iterator[Witness]:
    if prover == "lmi":
        yield from lmi.witnesses(loop, rate)
    elif prover == "auto" and loop.n <= sizes.LMI_FIRST_UP_TO:
        yield from lmi.witnesses(loop, rate, rounds=2)


def _lyapunov_support(loop: ExactLoop, prover: str, rate: float) -> Iterator[Witness]:
    if prover == "lmi":
        return
    doubts = 0
    for witness in lyapunov.witnesses(loop, -rate):
        if witness.direction is None:
            yield witness
        elif (doubts := doubts + 1) == 2:
            return  # two accurate solutions were indefinite, so more precision would not help
