"""Notes on what a verdict hangs on. They are floating-point estimates, and no verdict depends on them."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.linalg.balancing import balance_loop
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.floating import BREAKDOWNS
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.precise.lyapunov import solvers
from verifstab.linalg.precise.riccati import closed
from verifstab.linalg.rationals import doubles, high_precision, precise
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.system import System
from verifstab.model.transfer import VARIABLES, TransferFunction, substituted
from verifstab.model.weights import Weights
from verifstab.results.record import ResultRecord, Verdict
from verifstab.synthesis.cost import precise_problem
from verifstab.synthesis.discount import Plan, discount_path
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.modes import ROUND_OFF, Mode, least_seen
from verifstab.synthesis.policy import looks_positive
from verifstab.synthesis.start import first_discount

Arguments = ParamSpec("Arguments")

NEGLIGIBLE_DECAY = 1e-10  # of the plant's speed; stiff physical models stay above it
BARELY_REACHED = 1e-8  # of the entries; the cost of moving such a mode is 1e16 times the usual, which is past doubles
_INVERSE_ITERATIONS = 4  # for the slowest mode, which in these notes is far slower than most others
_TERMS = 6  # of a combination of states that is written out
_MINOR = 1e-6  # of the largest term; a smaller one is left out


def _best_effort(diagnose: Callable[Arguments, tuple[str, ...]]) -> Callable[Arguments, tuple[str, ...]]:
    """A diagnostic whose floating point breaks down has nothing to say."""

    @wraps(diagnose)
    def guarded(*arguments: Arguments.args, **options: Arguments.kwargs) -> tuple[str, ...]:
        with suppress(*BREAKDOWNS):
            return diagnose(*arguments, **options)
        return ()

    return guarded


@_best_effort
def verdict_notes(result: ResultRecord, cost_matrix: Array | None = None) -> tuple[str, ...]:
    """What the verdict hangs on, judged on the nominal plant or on the one that is refuted.

    `cost_matrix` is the P of the result's gain and weights, which may spare a solve.
    """
    if (loop := result.loop) is None:
        return ()
    if "unseen" in (result.certificate or ()):  # the sensors are to blame, as the reason says
        return ()
    if result.verdict == Verdict.UNSTABILIZABLE and not loop.timing:  # with a timing, that may be to blame instead
        return blame_notes(loop.family.plant(loop.refuted(result.certificate) or loop.nominal))
    if result.verdict == Verdict.INCONCLUSIVE and loop.feedback is None and not budget.is_spent():
        return reach_notes(loop.system)
    if result.verdict != Verdict.STABLE:
        return _hidden_pole_notes(loop) if result.verdict == Verdict.UNSTABLE else ()
    slow: tuple[str, ...] = ()
    if loop.is_state_feedback:
        evidence = None if cost_matrix is None or not result.weights else (cost_matrix, result.weights.least_stage)
        slow = _decay_notes(loop.system, np.asarray(loop.feedback), evidence)
    elif not loop.timing.period:
        closed, no_input = Dynamics.closed(loop), np.zeros((loop.order, 1))
        slow = _decay_notes(System(closed.A, no_input, closed.noise, time=loop.system.time), no_input.T, None)
    return slow + (reach_notes(loop.system) if slow or loop.system.n <= sizes.DIAGNOSTICS_UP_TO else ())


def _hidden_pole_notes(loop: Deployment) -> tuple[str, ...]:
    """A pole that does not decay, and that a zero of the same transfer function hides from any feedback."""
    nominal = {name: own.nominal for name, own in (loop.family.parameters | loop.family.outside).items()}
    texts = {"plant": loop.origin.plant, "controller": loop.origin.controller} if loop.origin else {}
    return tuple(
        f"As it is written, the {part} has both a pole and a zero at {place}, as 1/s + 2/s has at 0. No pole is "
        f"cancelled, since a hidden mode is still a mode of the loop. If the real {part} has no such mode, write it "
        "in lowest terms."
        for part, text in texts.items()
        if text and (place := _hidden_pole(substituted(text, nominal)))
    )


def _hidden_pole(text: str) -> str | None:
    with suppress(InputError):
        transfer = TransferFunction.parsed(text)
        poles = np.roots(transfer.common_factor()[::-1])
        growth = np.abs(poles) - 1 if transfer.time == "discrete" else poles.real
        if transfer.time and len(poles) and growth.max() >= -ROUND_OFF:
            return f"{VARIABLES[transfer.time]} = {_pole(poles[growth.argmax()])}"
    return None


@_best_effort
def reach_notes(system: System) -> tuple[str, ...]:
    """The mode that is not stable by itself and that the inputs barely reach, if there is one."""
    mode = _least_reached(system)
    if mode is None or mode.distance > BARELY_REACHED:
        return ()
    if mode.distance < ROUND_OFF:
        how = "only through round-off in the model, if at all"
    else:
        how = f"so weakly that changing the model by about {mode.distance:.0e} of its size would cut it off"
    return (
        f"The inputs barely reach {_combination(mode)}, the mode at {_pole(mode.eigenvalue)}, which does not decay "
        f"by itself: they reach it {how}. If it is a redundant state or a conserved quantity, take it out of the "
        "model; otherwise add an input that acts on it.",
    )


@_best_effort
def blame_notes(system: System) -> tuple[str, ...]:
    """For a plant that is proved unstabilizable: the mode that no input reaches, or else the noise."""
    mode = _least_reached(system)
    if mode is not None and (mode.distance < ROUND_OFF or not system.channels):
        return (
            f"To blame is {_combination(mode)}, the mode at {_pole(mode.eigenvalue)}: it does not decay by itself, "
            "and no input steers it.",
        )
    if not system.channels:
        return ()
    plant = system.explicit
    channels = [i for i in range(plant.channels) if plant.C[i].any() or plant.D[i].any()]
    if plant.n <= sizes.DIAGNOSTICS_UP_TO and len(channels) <= sizes.DIAGNOSED_CHANNELS_UP_TO:
        for channel in sorted(channels, key=lambda i: np.abs(plant.C[i]).max() + np.abs(plant.D[i]).max()):
            if (others := [i for i in channels if i != channel]) and _stalls(plant, others):
                channels = others
    parts = {"the state (C)": plant.C, "the input (D)": plant.D}
    source = " and ".join(name for name, noise in parts.items() if any(noise[i].any() for i in channels))
    numbers = ", ".join(str(i + 1) for i in channels[: sizes.DIAGNOSED_CHANNELS_UP_TO]) + ", ..." * (
        len(channels) > sizes.DIAGNOSED_CHANNELS_UP_TO
    )
    named = f"channel {numbers}" if len(channels) == 1 else f"channels {numbers} together"
    return (f"To blame is the noise of {named}, on {source}: it adds more to E|x|^2 than feedback can take away.",)


def unweighted_mode(system: System, weights: Weights, alpha: float) -> str | None:
    """In words, a mode on the edge of stability that costs nothing if it is left alone."""
    if weights.definite:
        return None
    with suppress(*BREAKDOWNS):
        A, noise = system.closed_loop(weights.cheapest_gain)
        seen = np.vstack([weights.least_stage, *noise])
        mode = least_seen(system.domain.discounted(A, alpha), seen, system.domain, on_edge=True)
        if mode is not None and mode.distance < ROUND_OFF:
            states = [f"x{i + 1}" for i in _main_states(mode)]
            return f"a mode of {', '.join(states[:_TERMS])}" + ", ..." * (len(states) > _TERMS)
    return None


def _least_reached(system: System) -> Mode | None:
    return least_seen(system.explicit.A.T, system.explicit.B.T, system.domain)


def _stalls(plant: System, channels: list[int]) -> bool:
    """Whether the discount method fails with these noise channels alone."""
    part = System(plant.A, plant.B, [plant.C[i] for i in channels], [plant.D[i] for i in channels], plant.time)
    path = discount_path(ModelSource(part), part.weights(), first_discount(part), Plan())
    budget.check()  # a path that the time limit ended says nothing of the noise
    return not path.reached


@_best_effort
def _decay_notes(system: System, gain: Array, evidence: tuple[Array, Array] | None) -> tuple[str, ...]:
    loop, domain = system.loop(gain), system.domain
    speed = domain.speed(_speed(system.explicit.A, system.explicit.C) or _speed(loop.A, loop.noise))
    least = NEGLIGIBLE_DECAY * speed
    if evidence is not None and looks_positive(evidence[1] - 2 * least * evidence[0], strictly=True):
        return ()
    loop = loop.rescale(loop.balancing_scale()).shift(domain.discount_of(-least))
    if (plainly := _is_stable(loop)) is True:
        return ()
    if system.n <= sizes.DIAGNOSTICS_UP_TO and (rate := _decay_rate(system, gain)) is not None:
        if rate > least:
            return ()
        amount = f"about {rate:.1e}"
    elif plainly is False:
        amount = f"below {least:.1e}"
    else:
        return ()
    pace = "one step" if domain.discrete else f"the plant's own speed of about {speed:.2g}"
    return (
        f"The decay rate is {amount}, which is negligible beside {pace}. The proof holds for these exact numbers, but "
        "on the plant's time scale the slowest mode does not settle, and a tiny error in the model may make it grow.",
    )


def _speed(A: Array, noise: Any) -> float:
    """The size of the fastest mode, or of the largest coupling where all modes are at rest."""
    if len(A) <= sizes.DIAGNOSTICS_UP_TO and (fastest := float(np.abs(np.linalg.eigvals(A)).max())):
        return fastest
    scale = balance_loop(A, noise)
    return float(np.abs(A * scale / scale[:, None]).max())


def _is_stable(loop: ClosedLoop) -> bool | None:
    """Whether the loop is stable at its discount, or None where doubles cannot tell."""
    if not loop.in_working_units()[0].noise_free_discount() < loop.alpha:
        return False
    if (P := loop.solve(np.eye(loop.n), None, 0.1 / math.sqrt(loop.n))) is None:
        return None
    # Any residual below I would do, but it is computed for a rounded loop.
    rounding = ROUND_OFF * np.abs(P).max() * np.abs(loop.A).max() ** (2 if loop.domain.discrete else 1)
    if not np.linalg.norm(loop.apply(P) + np.eye(loop.n)) + rounding < 1:
        return None
    return bool(np.linalg.eigvalsh(P)[0] > 0)


def _decay_rate(system: System, gain: Array) -> float | None:
    """The decay rate of E|x|^2, by inverse iteration on L in high precision."""
    with high_precision():
        pairs = precise_problem(system, Weights.checked(system.n, system.m), 0.0)[0]
        for solver in solvers(ExactLoop.of(closed(pairs, precise(gain)), system.domain)):
            X = solver.unit
            for _ in range(_INVERSE_ITERATIONS):
                X = X * (1 / X.trace()).mid()
                if (X := solver.solve(X + precise(np.eye(system.n)) * 1e-9, 1e-2)) is None:
                    break
            else:
                return 1 / float(np.trace(doubles(X)))
    return None


def _main_states(mode: Mode) -> list[int]:
    return [int(i) for i in np.argsort(-mode.shares, kind="stable") if mode.shares[i] > _MINOR * mode.shares.max()]


def _combination(mode: Mode) -> str:
    """w'x for a left eigenvector w. A complex one is given by the states that it involves."""
    states = _main_states(mode)
    shown, more = sorted(states[:_TERMS]), len(states) > _TERMS
    weights = mode.vector / mode.vector[max(shown, key=lambda i: abs(mode.vector[i]))]
    if np.abs(weights[shown].imag).max() > _MINOR:
        return f"an oscillation of {', '.join(f'x{i + 1}' for i in shown)}" + ", ..." * more
    if len(states) == 1:
        return f"the state x{states[0] + 1}"
    terms = (f"{weights[i].real:+.4g} x{i + 1}" for i in shown)
    text = " ".join(f"{term[0]} {term[1:].removeprefix('1 ')}" for term in terms).removeprefix("+ ")
    return f"the combination {'-' + text[2:] if text[0] == '-' else text}" + " + ..." * more


def _pole(value: complex) -> str:
    noise = _MINOR * abs(value)
    real = f"{value.real if abs(value.real) > noise else 0:.4g}"
    return f"{real} +- {abs(value.imag):.4g}i" if abs(value.imag) > noise else real
