"""Trajectories of a known system, as its logs would record them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.random import Generator

from verifstab import budget
from verifstab.arrays import Array, as_choice, as_count, as_matrix, as_number
from verifstab.errors import InputError
from verifstab.linalg.floating import numerics
from verifstab.model.family import Family, undelayed
from verifstab.model.interop import is_model_object
from verifstab.model.measurement import check_state_gain
from verifstab.model.system import System
from verifstab.model.trajectories import Trajectories
from verifstab.simulation.exploration import KINDS, TONES, Exploration, as_amplitude

MAX_ENTRIES = 500_000_000  # of the logs and the working arrays together: 4 GB
MAX_STEPS = 10_000_000  # of one path, counting substeps: several minutes
MAX_TOTAL_STEPS = 5_000_000_000  # the same, over all paths
_WORKING_COPIES = 6  # of z, and of each channel's noise, that a substep holds for each path
TOLERANCE = 1e-4  # on the error in E xx' over one sample, as a share of its change
MAX_SUBSTEPS = 4096  # a sample that needs more is far too long to learn from
_RATE_TIMES_DT = 0.1  # the trapezoid rule is then right to about 0.1%
_FREQUENCY_TIMES_DT = 0.3  # about twenty samples to a period of the fastest tone
_FREQUENCY_TIMES_SUBSTEP = 0.05  # so that freezing e over a substep errs by about 1e-4


def simulate(
    system: System | Family,
    paths: int = 2000,
    steps: int = 20,
    dt: float | None = None,
    *,
    gain: Any = None,
    exploration: str | Exploration = "noise",
    amplitude: Any = None,
    frequency: float | None = None,
    x0: Any = None,
    seed: int = 0,
    starts: int | None = None,
) -> Trajectories:
    """Simulate dx = (Ax + Bu) dt + sum_i (C_i x + D_i u) dW_i, or its discrete-time form, under u = Kx + e.

    A mass matrix is divided out, and Gaussian noise of covariance (or intensity) W is added where the system has one.
    Continuous time takes substeps of weak order two, enough that E xx' errs by 1e-4 of its change over a sample.

    Args:
        system: The plant; of a family, its nominal one.
        paths: The number of independent paths or, with `starts`, the number from each start.
        steps: The number of sampling intervals in each.
        dt: Their length. Left out, about a tenth of the fastest time constant, or 1 in discrete time.
        gain: K. Left out, zero.
        exploration: "noise" (all of u is held between samples), "sinusoids" (sampled), or the e that `learn` passes.
        amplitude: The root mean square of e, or of each entry. Left out, e moves x about as fast as the plant does.
        frequency: Of the fastest sinusoid, in radians per unit of time. Left out, 0.3 / dt, or pi / dt if discrete.
        x0: One initial state, or one for each path (or start). Left out, Gaussian with the system's Sigma0, or I.
        seed: Of the initial states, the noise and the exploration.
        starts: Make this many groups of paths, as `learn(estimator="paper")` needs. The paths of a group share their
            initial state and their e, and differ in the plant's noise alone.

    Returns:
        The paths, as `learn` takes them.

    Raises:
        InputError: Where an argument is malformed, or the simulation is past the limits on memory or steps.
    """
    family = undelayed(Family.of(system), "simulate")
    if gain is not None and is_model_object(system):
        check_state_gain(family)
    system = family.nominal.explicit
    if system.G is not None and gain is not None:
        raise InputError(
            "a gain is on the state, and a transfer function has none that you chose; give a state-space model"
        )
    if system.period and dt is not None and not math.isclose(as_number(dt, "dt"), system.period, rel_tol=1e-6):
        raise InputError(f"the model has a period of {system.period:g}, which is not dt; leave dt out")
    dt = system.period or dt
    paths, steps, seed = as_count(paths, "paths"), as_count(steps, "steps"), as_count(seed, "seed", 0)
    starts, repeats = (paths, 1) if starts is None else (as_count(starts, "starts"), paths)
    kind = exploration.kind if isinstance(exploration, Exploration) else as_choice(exploration, "exploration", KINDS)
    _check_memory(system, starts, repeats, steps, kind)
    _check_steps(starts * repeats, steps, 1)
    K = np.zeros((system.m, system.n)) if gain is None else system.checked_gain(gain)
    root = scipy.linalg.cholesky(system.weights().sigma0, lower=True)
    with numerics(system.n):
        rate = _fastest_rate(system, K, root)
        dt = _default_dt(system, rate) if dt is None else as_number(dt, "dt", above=0)
        if not math.isfinite(dt * steps):
            raise InputError(f"steps times dt is past the range of doubles; use a smaller dt than {dt:g}")
        if not isinstance(exploration, Exploration):
            fastest_tone = (math.pi if system.discrete else _FREQUENCY_TIMES_DT) / dt
            exploration = Exploration(
                kind,
                _amplitude(system, rate, root) if amplitude is None else as_amplitude(amplitude, system.m),
                fastest_tone if frequency is None else as_number(frequency, "frequency", above=0),
                np.random.SeedSequence(seed),
            )
        elif amplitude is not None or frequency is not None:
            raise InputError("this exploration has its amplitude and frequency already; give them to `learn`")
        elif len(exploration.amplitude) != system.m:
            raise InputError(f"the exploration has {len(exploration.amplitude)} inputs, but the system has {system.m}")
        # Each experiment on a live plant has its own exploration, and so gets its own noise.
        random = np.random.default_rng([seed, *exploration.seed.spawn(1)[0].generate_state(4)])
        run = _run_discrete if system.discrete else _run_continuous
        try:
            first = np.repeat(_initial_states(x0, starts, root, random), repeats, axis=0)
            x, u = run(system, K, exploration, repeats, dt, steps, first, random)
        except MemoryError:
            raise InputError("these paths and steps do not fit in the memory; simulate fewer at a time") from None
    if not (np.isfinite(x[:, -1]).all() and np.isfinite(u[:, -1]).all()):
        raise InputError("the state overflowed; use fewer steps, a smaller dt or a stabilizing gain")
    return Trajectories(dt * np.arange(steps + 1), x, u, system.time)


def _check_memory(system: System, starts: int, repeats: int, steps: int, kind: str) -> None:
    channels = 0 if system.discrete else system.channels  # discrete time takes them one by one
    copies = steps + 1 + _WORKING_COPIES * (1 + channels)
    phases = 0 if kind == "noise" else 5 * TONES * system.m  # with their sines and cosines, and a copy of those
    if starts * (repeats * copies * (system.n + system.m) + phases) + steps > MAX_ENTRIES:
        raise InputError(
            f"these paths and steps take more than the limit of {MAX_ENTRIES:,} numbers in memory; "
            "simulate fewer at a time"
        )


def _check_steps(paths: int, steps: int, substeps: int) -> None:
    if steps * substeps > MAX_STEPS or paths * steps * substeps > MAX_TOTAL_STEPS:
        cure = f". Each step takes {substeps:,} substeps here, so use a smaller dt, or" if substeps > 1 else ";"
        raise InputError(
            f"the simulation is past the limit of {MAX_STEPS:,} steps in a path, or {MAX_TOTAL_STEPS:,} in all{cure} "
            "simulate fewer at a time"
        )


def _initial_states(x0: Any, count: int, root: Array, random: Generator) -> Array:
    if x0 is None:
        return random.standard_normal((count, len(root))) @ root.T
    rows = 1 if np.ndim(np.asarray(x0, dtype=object)) < 2 else count
    given = as_matrix(x0, "x0", rows, len(root), "one state, or one row for each path or start")
    return np.broadcast_to(given, (count, len(root)))


def _shared(exploration: Exploration, paths: int, repeats: int) -> Callable[[float], Array]:
    """e(t) for each path, where each run of `repeats` paths has the same."""
    return lambda t: np.repeat(exploration(t, paths // repeats), repeats, axis=0)


def _empty_logs(first: Array, steps: int, m: int, held: bool) -> tuple[Array, Array]:
    x = np.empty((len(first), steps + 1, first.shape[1]))
    x[:, 0] = first
    return x, np.empty((len(first), steps + 1 - held, m))


def _run_discrete(
    system: System, K: Array, explore: Exploration, repeats: int, dt: float, steps: int, first: Array, random: Generator
) -> tuple[Array, Array]:
    paths, added = len(first), _additive_root(system)
    (x, u), e = _empty_logs(first, steps, system.m, held=True), _shared(explore, paths, repeats)
    for k in range(steps):
        budget.check()
        u[:, k] = x[:, k] @ K.T + e(k * dt)
        x[:, k + 1] = x[:, k] @ system.A.T + u[:, k] @ system.B.T + random.standard_normal((paths, len(added))) @ added
        for C, D in zip(system.C, system.D, strict=True):
            x[:, k + 1] += (x[:, k] @ C.T + u[:, k] @ D.T) * random.standard_normal((paths, 1))
    return x, u


def _run_continuous(
    system: System, K: Array, explore: Exploration, repeats: int, dt: float, steps: int, first: Array, random: Generator
) -> tuple[Array, Array]:
    """A held input is a constant over the sample. A smooth one closes the loop, and e is frozen over each substep."""
    (paths, n), held = first.shape, explore.held
    A, C = system.closed_loop(0 * K if held else K)
    F = np.hstack([A, system.B])
    G = np.array([np.hstack(pair) for pair in zip(C, system.D, strict=True)]).reshape(-1, *F.shape)
    typical = np.diag(np.concatenate([np.square(first).mean(axis=0), explore.amplitude**2]))
    loop = np.block([[np.eye(n), 0 * K.T], [K * held, np.eye(system.m)]])
    least = 1 if held else math.ceil(min(explore.frequency * dt / _FREQUENCY_TIMES_SUBSTEP, 1e9))
    start, added = loop @ (typical if typical.any() else np.eye(len(loop))) @ loop.T, _additive_root(system)
    count = substeps_needed(F, G, dt, start, least, added)
    _check_steps(paths, steps, count)
    substep = Substep(F, G, dt / count, added)
    (x, u), e = _empty_logs(first, steps, system.m, held), _shared(explore, paths, repeats)
    for k in range(steps):
        u[:, k] = x[:, k] @ K.T + e(k * dt)
        z = np.hstack([x[:, k], u[:, k]])
        for part in range(count):
            budget.check()
            if not held:
                z[:, n:] = e((k + (part + 0.5) / count) * dt)
            z = substep.advance(z, random)
        x[:, k + 1] = z[:, :n]
    if not held:
        u[:, -1] = x[:, -1] @ K.T + e(steps * dt)
    return x, u


def _additive_root(system: System) -> Array:
    """S with S'S = W. It has no rows where there is no additive noise."""
    if system.W is None:
        return np.empty((0, system.n))
    values, vectors = np.linalg.eigh(system.W)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


def _fastest_rate(system: System, K: Array, root: Array) -> float:
    """The largest rate of the drift or the noise, with the loop open or closed. In discrete time, one step."""
    if system.discrete:
        return 1.0
    rates = []
    for A, C in (system.closed_loop(0 * K), system.closed_loop(K)):
        # The Perron root of the magnitudes does not depend on units, and no cancellation can hide a rate from it.
        size = np.abs(A) + sum(np.abs(M) * np.abs(np.linalg.eigvals(np.abs(M))).max() for M in C)
        if not np.isfinite(size).all():
            raise InputError("the closed loop overflows; check the gain's units")
        rates.append(float(np.abs(np.linalg.eigvals(size)).max()))
    return max(rates) or float(np.linalg.norm(np.linalg.solve(root, system.A @ root), 2)) or 1.0


def _amplitude(system: System, rate: float, root: Array) -> Array:
    def size(matrix: Array) -> Array:
        return np.linalg.norm(scipy.linalg.solve_triangular(root, matrix, lower=True), axis=0)

    reach = np.sqrt(size(system.B) ** 2 / rate**2 + sum(size(D) ** 2 for D in system.D) / rate)
    return (1.0 if system.discrete else 3.0) / np.where(reach > 0, reach, 1)


def _default_dt(system: System, rate: float) -> float:
    """Rounded down to 1, 2 or 5 times a power of ten."""
    value = 1.0 if system.discrete else _RATE_TIMES_DT / rate
    power = math.floor(math.log10(value))
    return float(f"{max(digit for digit in (1, 2, 5) if digit == 1 or digit * 10.0**power <= value)}e{power}")


class Substep:
    """Half a step of exact drift, a step of noise, and half a step of drift (Strang splitting).

    The noise takes the simplified Taylor step of weak order two, so the whole has that order, and with no noise it
    is exact. Additive noise, of intensity added' added, comes in two halves around it. It moves many paths at once:
    each row of z is (x, v), for a constant input v.
    """

    def __init__(self, F: Array, G: Array, length: float, added: Array | None = None) -> None:
        n, order = F.shape
        drift = np.vstack([F, np.zeros((order - n, order))])
        self.half_drift: Array = scipy.linalg.expm(drift * (length / 2))  # of order n + m
        self.noise = G * math.sqrt(length)  # (channels, n, n + m)
        self.half_added = np.empty((0, n)) if added is None else added * math.sqrt(length / 2)

    def advance(self, z: Array, random: np.random.Generator) -> Array:
        z = z @ self.half_drift.T
        channels, n, _ = self.noise.shape
        self._add_noise(z, random)
        if channels:
            draws = random.standard_normal((channels, len(z), 1))
            kicks = z @ self.noise.transpose(0, 2, 1)
            first = (draws * kicks).sum(axis=0)
            inner = draws * first - kicks
            if channels > 1:
                # The areas between pairs of channels: (b c' - c b') / sqrt(2) has their variances, at far less cost.
                b, c = random.choice([-1.0, 1.0], (2, *draws.shape))
                inner += (b * (c * kicks).sum(axis=0) - c * (b * kicks).sum(axis=0)) / math.sqrt(2)
            z[:, :n] += first + (inner @ self.noise[:, :, :n].transpose(0, 2, 1)).sum(axis=0) / 2
        self._add_noise(z, random)
        return z @ self.half_drift.T

    def _add_noise(self, z: Array, random: np.random.Generator) -> None:
        if rows := len(self.half_added):
            z[:, :rows] += random.standard_normal((len(z), rows)) @ self.half_added

    def advance_moment(self, moment: Array) -> Array:
        """What `advance` does to E zz', exactly."""
        moment = self.half_drift @ moment @ self.half_drift.T
        n, added = self.noise.shape[1], self.half_added.T @ self.half_added
        moment[:n, :n] += added
        first = (self.noise @ moment @ self.noise.transpose(0, 2, 1)).sum(axis=0)
        on_states = self.noise[:, :, :n]
        moment[:n, :n] += added + first + (on_states @ first @ on_states.transpose(0, 2, 1)).sum(axis=0) / 2
        return self.half_drift @ moment @ self.half_drift.T


def substeps_needed(F: Array, G: Array, dt: float, moment: Array, at_least: int, added: Array | None = None) -> int:
    """Double the substeps of one sample until doubling again moves the moment, from `moment`, within tolerance."""
    n = len(F)

    def after(count: int) -> Array:
        substep, now = Substep(F, G, dt / count, added), moment
        for _ in range(count):
            budget.check()
            now = substep.advance_moment(now)
        return now[:n, :n]

    count = at_least
    coarse = after(count) if count <= MAX_SUBSTEPS else moment
    while count <= MAX_SUBSTEPS and np.isfinite(coarse).all():
        fine = after(2 * count)
        root = np.sqrt(np.diag(fine) + np.diag(moment)[:n]) + 1e-150
        error, change = (np.abs((fine - other) / root / root[:, None]).max() for other in (coarse, moment[:n, :n]))
        # At order two, the whole error is 4/3 of what one doubling removes.
        if error * 4 / 3 <= TOLERANCE * change + 1e-13:
            return count
        count, coarse = 2 * count, fine
    raise InputError(f"dt = {dt:g} is too long for this plant to be simulated accurately; use a smaller dt")
