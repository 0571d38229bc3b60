"""Verdicts behind a dead time, against the true limit:  python benchmarks/dead_time.py [PART ...]

The parts are textbook, ranges and noise. The truth shares no code with the provers. Without noise it comes from the
frequencies at which the loop's gain is 1, and with noise from the second moments on a fine grid of time. Times are CPU
seconds for one call, with its check.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.polynomial import Polynomial
from threadpoolctl import threadpool_limits

import verifstab
from verifstab import System

INSIDE, OUTSIDE = 0.95, 1.05
s = Polynomial([0, 1])
ONE = s**0

# Each process as its numerator and denominator, with a proportional gain and an integral and a derivative time.
PROCESSES = {
    "lag": (ONE, s + 1, 2, 2, 0.1),
    "slow lag": (2 * ONE, 300 * s + 1, 3, 200, 10),
    "fast lag": (5 * ONE, 0.002 * s + 1, 1, 0.004, 0.0001),
    "integrator": (ONE, s, 0.5, 8, 0.3),
    "two lags": (ONE, (s + 1) * (5 * s + 1), 4, 6, 0.8),
    "three lags": (ONE, (s + 1) ** 3, 2, 3, 0.6),
    "four lags": (ONE, (s + 1) * (0.2 * s + 1) * (0.04 * s + 1) * (0.008 * s + 1), 4, 1, 0.1),
    "six lags": (ONE, (s + 1) ** 6, 1.2, 8, 1.5),
    "servo": (ONE, s * (s + 1), 1, 10, 0.5),
    "motor": (2 * ONE, s * (0.1 * s + 1) * (0.001 * s + 1), 5, 2, 0.05),
    "inverse response": (1 - 0.5 * s, (s + 1) ** 3, 1.3, 3, 0.5),
    "underdamped": (ONE, s**2 + 0.6 * s + 1, 1, 3, 0.6),
    "resonance": (25 * ONE, (s + 1) * (s**2 + s + 25), 0.9, 2, 0.02),
    "unstable pole": (ONE, s - 1, 2.5, 4, 0.1),
    "unstable with lag": (ONE, (s - 1) * (0.1 * s + 1), 3, 5, 0.1),
    "lead and lag": (2 * s + 1, (10 * s + 1) * (0.5 * s + 1), 6, 5, 0.05),
    "drum level": (1 - s, s * (4 * s + 1), 0.2, 40, 2),
}


def textbook_loops() -> Iterator[tuple[str, tuple[Polynomial, Polynomial], tuple[Polynomial, Polynomial]]]:
    """Each process under P, PI and a PID whose derivative is filtered, where a dead time can upset that loop."""
    for name, (above, below, gain, integral, derivative) in PROCESSES.items():
        pi, lag = (gain * (integral * s + 1), integral * s), derivative / 10 * s + 1
        pid = (pi[0] * lag + gain * derivative * s * pi[1], pi[1] * lag)
        for kind, controller in {"P": (gain * ONE, ONE), "PI": pi, "PID": pid}.items():
            if crossings(above * controller[0], below * controller[1]):
                yield f"{name}, {kind}", (above, below), controller


def crossings(above: Polynomial, below: Polynomial) -> list[tuple[float, float, int]]:
    """For each frequency of unit gain: the first dead time that puts poles there, the step to the next, their way."""
    excess = below * below(-s) - above * above(-s)
    in_square = Polynomial(excess.coef[::2] * (-1) ** np.arange(len(excess.coef[::2])))
    found = []
    for root in in_square.roots():
        if abs(root.imag) < 1e-9 * abs(root) and root.real > 1e-12:
            w = np.sqrt(root.real)
            phase = np.angle(-above(1j * w) / below(1j * w)) % (2 * np.pi)
            found.append((phase / w, 2 * np.pi / w, int(np.sign(in_square.deriv()(root.real)))))
    return found


def is_stable(above: Polynomial, below: Polynomial, dead_time: float) -> bool:
    """By counting the poles that cross the imaginary axis (Walton and Marshall's method)."""
    passed = (way * max(np.ceil((dead_time - first) / step), 0) for first, step, way in crossings(above, below))
    return bool(((above + below).roots().real >= 0).sum() + 2 * sum(passed) == 0)


def judged(cases: Iterator[tuple[str, bool, System, dict]]) -> None:
    tally, times = Counter(), []
    for name, truth, plant, options in cases:
        start = time.process_time()
        result = verifstab.certify(plant, **options)
        times.append(time.process_time() - start)
        is_right = result.verdict == ("stable" if truth else "unstable") and verifstab.check(result).valid
        tally[outcome := "right" if is_right else "inconclusive" if result.verdict == "inconclusive" else "WRONG"] += 1
        if not is_right or times[-1] > 3:
            print(f"  {name}: {outcome} in {times[-1]:.1f} s", flush=True)
    print(f"  {dict(tally)}, {tally['WRONG']} wrong; median {np.median(times):.2f} s, slowest {max(times):.1f} s")


def at_limits(from_zero: bool) -> Iterator[tuple[str, bool, System, dict]]:
    for name, process, controller in textbook_loops():
        above, below = process[0] * controller[0], process[1] * controller[1]
        assert is_stable(above, below, 0), name
        limit = min(first for first, _, _ in crossings(above, below))
        (A, B, H, _), own = (scipy.signal.tf2ss(N.coef[::-1], D.coef[::-1]) for N, D in (process, controller))
        matrices = dict(zip("ABCD", own, strict=True)) if controller[1].degree() else {"D": own[3]}
        for share in (INSIDE, OUTSIDE):
            latency = (0, share * limit) if from_zero else share * limit
            truth = share < 1 if from_zero else is_stable(above, below, share * limit)
            options = {"controller": matrices, "negative_feedback": True, "latency": latency}
            yield f"{name} at {share:.0%}", truth, System(A, B, H=H), options


def textbook() -> None:
    print(f"{len(list(textbook_loops()))} loops, at {INSIDE:.0%} and {OUTSIDE:.0%} of the longest dead time")
    judged(at_limits(from_zero=False))


def ranges() -> None:
    print("the same, for every dead time from 0 up to that")
    judged(at_limits(from_zero=True))


def noisy_radius(plant: System, K: np.ndarray, dead_time: float, steps: int = 24) -> float:
    """Of the map of the second moments over one of so many steps of the dead time, with the trapezoid's input."""
    n, dt = plant.n, dead_time / steps
    half = scipy.linalg.expm(plant.A * dt / 2)
    state = np.eye(n + steps + 1)  # x, and then the commands from the newest
    late = (state[[-1]] + state[[-2]]) / 2
    middle = half @ state[:n] + plant.B @ late * dt / 2
    moved, shaken = half @ (half @ state[:n] + plant.B @ late * dt), half @ (plant.C[0] @ middle + plant.D[0] @ late)
    F = np.vstack([moved, K @ moved, state[n:-1]])
    G = np.vstack([shaken, K @ shaken, 0 * state[n:-1]]) * np.sqrt(dt)
    rows, columns = np.triu_indices(len(F))
    whole = (np.kron(F, F) + np.kron(G, G)).reshape(*[len(F)] * 4)[rows, columns]
    folded = whole[:, rows, columns] + whole[:, columns, rows] * (rows < columns)
    return float(np.abs(np.linalg.eigvals(folded)).max())


def noisy_loops() -> Iterator[tuple[str, bool, System, dict]]:
    plants = {
        "integrator": (System(0, 1, 0, 0.5), [[-1]]),
        "unstable pole": (System(0.5, 1, 0.4, 0.2), [[-1.5]]),
        "servo": (System([[0, 1], [0, -1]], [0, 1], [[0, 0], [0, 0.3]], [0, 0.4]), [[-2, -1]]),
        "pendulum": (System([[0, 1], [4, 0]], [0, 1], [[0, 0], [0.8, 0]], [0, 0.15]), [[-9, -4]]),
    }
    for name, (plant, K) in plants.items():
        low, high = 0.01, 2.0
        for _ in range(11):
            middle = (low * high) ** 0.5
            low, high = (middle, high) if noisy_radius(plant, np.array(K), middle) < 1 else (low, middle)
        for share in (INSIDE, OUTSIDE):
            yield f"{name} at {share:.0%}", share < 1, plant, {"K": K, "latency": share * low}


def noise() -> None:
    print("with noise on the state and on the input")
    judged(noisy_loops())


def main() -> None:
    parts = {part.__name__: part for part in (textbook, ranges, noise)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="all of them if left out")
    with threadpool_limits(1):
        for name in parser.parse_args().parts or parts:
            parts[name]()


if __name__ == "__main__":
    main()
