"""The stability, cost and rms of a deployed loop, by Kronecker products. It shares no code with the package."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from flint import acb_mat, arb_mat, ctx
from numpy.typing import NDArray

Array = NDArray[np.float64]


def growth(plant: object, feedback: object, period: float | None = None, delay: int = 0) -> float:
    """The long-run slope of log E|x|^2 for one plant. `feedback` is a gain, or a dict with A, B, C and D on y = Hx."""
    flow, jump, _ = moment_maps(plant, feedback, period, delay)
    if period is not None:
        shift = max(np.linalg.eigvals(flow).real.max(), 0)
        step = scipy.linalg.expm((flow - shift * np.eye(len(flow))) * period) @ jump
        rate = float(shift + np.log(np.abs(np.linalg.eigvals(step)).max() + 1e-300) / period)
        return _precise_growth(flow, jump, period) if 0 <= rate * period < 1e-8 else rate
    values = np.linalg.eigvals(flow)
    return float(np.log(np.abs(values).max() + 1e-300) if plant.time == "discrete" else values.real.max())


def _precise_growth(flow: Array, jump: Array, period: float) -> float:
    """In 200 bits, where a period is so short that round-off in doubles looks like growth."""
    with ctx.workprec(200):
        step = (arb_mat(flow.tolist()) * period).exp() * arb_mat(jump.tolist())
        radius = max(abs(value).mid() for value in acb_mat(step.mid()).eig(algorithm="approx"))
        return float(radius.log() / period)


def cost(
    plant: object, feedback: object, M: Array, sigma0: Array, period: float | None = None, delay: int = 0
) -> float:
    """The expected integral, or sum, of (x, u)'M(x, u), from E xx' = sigma0 with all else at rest."""
    flow, jump, signals = moment_maps(plant, feedback, period, delay)
    start = np.pad(sigma0, (0, signals.shape[1] - len(sigma0))).ravel()
    if period is None:
        total = _steady(plant, flow, start)
    else:
        step, integral = _over(flow, period)
        total = integral @ jump @ np.linalg.solve(np.eye(len(flow)) - step @ jump, start)
    return float((signals.T @ M @ signals).ravel() @ total)


def rms(plant: object, feedback: object, W: Array, period: float | None = None, delay: int = 0) -> Array:
    """The steady root mean square of each state and input under additive noise, at its worst between samples."""
    flow, jump, signals = moment_maps(plant, feedback, period, delay)
    entry = np.eye(signals.shape[1], len(W)) @ np.linalg.inv(np.eye(len(W)) if plant.E is None else plant.E)
    added = (entry @ W @ entry.T).ravel()
    if period is None:
        moments = [_steady(plant, flow, added)]
    else:
        step, integral = _over(flow, period)
        first = np.linalg.solve(np.eye(len(flow)) - jump @ step, jump @ integral @ added)
        moments = [step @ first + part @ added for step, part in (_over(flow, t) for t in np.linspace(0, period, 21))]
    return np.sqrt(np.max([np.diag(signals @ X.reshape(signals.shape[1], -1) @ signals.T) for X in moments], axis=0))


def _steady(plant: object, flow: Array, source: Array) -> Array:
    return np.linalg.solve((plant.time == "discrete") * np.eye(len(flow)) - flow, source)


def _over(flow: Array, time: float) -> list[Array]:
    """The exponential of the flow, and its integral."""
    size = len(flow)
    return np.hsplit(scipy.linalg.expm(np.pad(np.hstack([flow, np.eye(size)]), ((0, size), (0, 0))) * time)[:size], 2)


def moment_maps(plant: object, feedback: object, period: float | None, delay: int) -> tuple[Array, Array, Array]:
    """The maps of E ww' between samples and at one, and (x, u) as a map of w = (x, u held, z, delayed commands)."""
    n, m = plant.B.shape
    E = np.eye(n) if plant.E is None else plant.E
    H = np.eye(n) if plant.H is None else plant.H
    parts = feedback if isinstance(feedback, dict) else {"D": feedback}
    k, held = len(parts.get("A", [])), m * (period is not None)
    w = np.eye(n + held + k + delay * m)
    x, hold, z, queue = np.split(w, np.cumsum([n, held, k]))
    command, memory = np.asarray(parts["D"]) @ H @ x, z
    if k:
        command, memory = command + parts["C"] @ z, parts["A"] @ z + parts["B"] @ H @ x
    due, waiting = (queue[:m], np.vstack([queue[m:], command])) if delay else (command, queue)
    u = hold if held else due
    F, *Gs = (np.linalg.solve(E, X @ x + U @ u) for X, U in zip((plant.A, *plant.C), (plant.B, *plant.D), strict=True))
    F = np.vstack([F, 0 * w[n:]] if held else [F, memory, waiting])
    J = np.vstack([x, due, memory, waiting]) if held else w
    noise = sum(np.kron(G, G) for G in (np.vstack([G, 0 * w[n:]]) for G in Gs))
    flow = np.kron(F, F) if plant.time == "discrete" else np.kron(F, w) + np.kron(w, F)
    return flow + noise, np.kron(J, J), np.vstack([x, u])


def first_crossing(is_stable: Callable[[float], bool], start: float, stop: float, stride: float = 1.1) -> float | None:
    """The least value above `start` at which stability is lost, to four digits; None if it lasts until `stop`."""
    low = start
    while is_stable(high := low * stride):
        if (low := high) > stop:
            return None
    while high > low * 1.0001:
        low, high = (middle, high) if is_stable(middle := (low + high) / 2) else (low, middle)
    return low
