"""Which provers are asked about a gain, and in what order."""

from collections.abc import Iterator
from itertools import chain

from verifstab import progress
from verifstab.arrays import Array, as_choice
from verifstab.errors import InputError
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.model.system import System
from verifstab.provers import lmi, lyapunov, marginal
from verifstab.provers.exact_loop import closed_exactly
from verifstab.provers.proof import Proof, Witness, first_proof

PROVERS = ("auto", "lmi", "lyapunov")


def checked_prover(prover: str, system: System) -> str:
    """The name of a prover that can take this system."""
    if as_choice(prover, "prover", PROVERS) == "lmi" and system.n > lmi.MAX_STATES:
        raise InputError(
            f"the LMI prover takes at most {lmi.MAX_STATES} states, and this system has {system.n}; "
            "use the prover 'auto' or 'lyapunov', whose certificates are checked just the same"
        )
    return prover


def prove_stable(
    system: System,
    gain: Array,
    prover: str = "auto",
    rate: float = 0.0,
    noise_factor: float = 1.0,
    hint: Array | None = None,
) -> Proof | None:
    """Prove that the gain gives at least the decay `rate`, with every noise matrix times `noise_factor`.

    `hint` proposes V = x'Px, such as the gain's cost, to spare a large plant a solve. A bad one only costs time.
    """

    def witnesses() -> Iterator[Witness]:
        if hint is not None and prover != "lmi" and system.n > lmi.QUICK_UP_TO:
            yield from lyapunov.hinted(hint, system, gain, rate, noise_factor)
        yield from support(closed_exactly(system, gain, noise_factor), prover, rate)

    with progress.within("proof"):
        return first_proof(witnesses(), system, gain, noise_factor)


def support(loop: ExactLoop, prover: str, rate: float) -> Iterator[Witness]:
    """Proposals that the loop decays at least at `rate`."""
    return chain(_lmi_witnesses(loop, prover, rate), _lyapunov_support(loop, prover, rate))


def decide(system: System, gain: Array, prover: str = "auto") -> Proof | None:
    """Prove the gain `stable` or `unstable`. Refutations always come from the Lyapunov route."""
    loop = closed_exactly(system, gain)

    def witnesses() -> Iterator[Witness]:
        if prover == "auto" and loop.n <= lmi.QUICK_UP_TO:
            # A plainly unstable loop would only send the SDP solvers on a long search.
            yield from (w for w in lyapunov.quick_witnesses(loop) if w.direction is not None)
        yield from _lmi_witnesses(loop, prover, 0.0)
        for witness in loop_witnesses(loop):
            if witness.direction is None and prover == "lmi":
                continue
            yield witness

    with progress.within("proof"):
        return first_proof(witnesses(), system, gain)


def loop_witnesses(loop: ExactLoop) -> Iterator[Witness]:
    """Everything that the Lyapunov route can propose, for or against."""
    yield from lyapunov.witnesses(loop)
    yield from lyapunov.refutations(loop)
    yield from marginal.witnesses(loop)


def _lmi_witnesses(loop: ExactLoop, prover: str, rate: float) -> Iterator[Witness]:
    if prover == "lmi":
        yield from lmi.witnesses(loop, rate)
    elif prover == "auto" and loop.n <= lmi.QUICK_UP_TO:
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
