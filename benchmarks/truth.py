"""The stability, cost and rms of a deployed loop, by Kronecker products. It shares no code with the package."""

from collections.abc import Callable, Sequence
from itertools import pairwise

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


def link_growth(
    plant: object,
    feedback: object,
    period: float | Sequence[float] | None = None,
    delay: int = 0,
    latency: float = 0.0,
    loss: float = 0.0,
    burst: float | None = None,
    on_loss: str = "hold",
) -> float:
    """`growth` over a link with a constant latency and lost commands. `period` may be a cycle of periods.

    The state is x, the controller's, and the latest values that the actuator is to give, the newest first. A command's
    fate is drawn as it is sent, from a Markov chain with the states "delivered" and "lost".
    """
    n, m = plant.B.shape
    E, H = (np.eye(n) if M is None else M for M in (plant.E, plant.H))
    parts = feedback if isinstance(feedback, dict) else {"D": feedback}
    cycle = [1.0] if period is None else np.atleast_1d(period).tolist()
    k, depth = len(parts.get("A", [])), delay + 2 + int(latency / min(cycle))
    w = np.eye(n + k + depth * m)
    x, z, *values = np.split(w, [n, *range(n + k, len(w), m)])
    command, memory = np.asarray(parts["D"]) @ H @ x, z
    if k:
        command, memory = command + parts["C"] @ z, parts["A"] @ z + parts["B"] @ H @ x
    sends = [np.vstack([x, memory, new, *values[:-1]]) for new in (command, values[0] * (on_loss == "hold"))]

    rows, columns = np.triu_indices(len(w))
    upper, lower = rows * len(w) + columns, columns * len(w) + rows

    def kron(X: Array, Y: Array) -> Array:
        """On the upper triangle of a symmetric matrix, which is enough for second moments."""
        full = np.kron(X, Y)[upper]
        return full[:, upper] + full[:, lower] * (rows != columns)

    def moments(age: int, time: float) -> Array:
        """Over a time in which the plant gets the value that was sent `age` samples before the last."""
        pairs = zip((plant.A, *plant.C), (plant.B, *plant.D), strict=True)
        F, *Gs = (np.vstack([np.linalg.solve(E, X @ x + U @ values[age]), 0 * w[n:]]) for X, U in pairs)
        noise = sum(kron(G, G) for G in Gs)
        if period is None:
            return kron(step := np.vstack([F[:n], w[n:]]), step) + noise
        if not np.any(noise):
            return kron(step := scipy.linalg.expm(F * time), step)
        return scipy.linalg.expm((kron(F, w) + kron(w, F) + noise) * time)

    starts = loss if burst is None else loss / (1 - loss) / burst
    chain = [[1 - starts, starts], [1 - loss, loss] if burst is None else [1 / burst, 1 - 1 / burst]]
    if burst is None:  # the chain's state says nothing of the future, so its moments can be added up
        sample = sum(p * kron(J, J) for p, J in zip(chain[0], sends, strict=True))
    else:
        sample = np.block([[chain[old][new] * kron(sends[new], sends[new]) for old in (0, 1)] for new in (0, 1)])
    whole = np.eye(len(sample))
    for place, length in enumerate(cycle):
        due = latency - np.cumsum([0] + [cycle[(place - j) % len(cycle)] for j in range(1, depth)])
        breaks, between = sorted({0, length, *due[(due > 0) & (due < length)]}), np.eye(len(upper))
        for start, end in pairwise(breaks):
            between = moments(delay + min(int(np.sum(due > start)), depth - delay - 1), end - start) @ between
        whole = np.kron(np.eye(len(sample) // len(upper)), between) @ sample @ whole
    if not np.isfinite(whole).all():
        return np.inf
    return float(np.log(np.abs(np.linalg.eigvals(whole)).max() + 1e-300) / sum(cycle))


def first_crossing(is_stable: Callable[[float], bool], start: float, stop: float, stride: float = 1.1) -> float | None:
    """The least value above `start` at which stability is lost, to four digits; None if it lasts until `stop`."""
    low = start
    while is_stable(high := low * stride):
        if (low := high) > stop:
            return None
    while high > low * 1.0001:
        low, high = (middle, high) if is_stable(middle := (low + high) / 2) else (low, middle)
    return low
