"""Proved margins against the true ones:  python benchmarks/margins.py [PART ...] [--every K]

The parts are textbook, satellite and noise. Times are CPU seconds, and the time limit runs on that clock too, so
that a busy machine does not change what is proved.
"""

import argparse
import math
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import chain, islice, product
from types import SimpleNamespace
from typing import Any

import control
import numpy as np
from scipy.linalg import expm
from threadpoolctl import threadpool_limits

import verifstab
from verifstab import Family, System, budget

CAPS = {"gain_margin_up": 60, "gain_margin_down": 60, "phase_margin": 179, "disk_margin": 1.99}
NEAR = 0.97
s = control.tf("s")
LOOPS = [  # a plant and its controller; the last eight plants are unstable
    (25 / (s**3 + 10 * s**2 + 10 * s + 10), 1),
    (1 / (s + 1) ** 3, 2),
    (1 / (s + 1) ** 4, 0.5 + 0.25 / s),
    (1 / (s * (s + 1)), 1),
    (1 / (s * (s + 1) * (s + 2)), 1.5),
    (1 / (s * (s + 1) * (s + 5)), 10),
    (4 / (s * (s + 2)), 41.7 * (s + 4.41) / (s + 18.4)),
    (1 / (s * (s + 1) * (0.5 * s + 1)), 5 * (10 * s + 1) / (100 * s + 1)),
    (1 / s**2, 10 * (s + 1) / (s + 6)),
    (1 / (5 * s + 1), 2 + 1 / s),
    (1 / ((s + 1) * (0.2 * s + 1)), 2 + 2 / s),
    ((1 - s) / ((s + 1) * (s + 2)), 0.5 + 0.5 / s),
    ((2 - s) / (s * (s + 2)), 0.6),
    (1 / (s**2 + 0.4 * s + 1), 8 * (s + 1) / (s + 8)),
    (4 / (s * (s**2 + 0.8 * s + 4)), 0.3),
    (2 / (s**2 + 12 * s + 20), 30 + 60 / s),
    ((s + 1) ** 2 / s**3, 3),
    (1 / (s - 1), 3),
    (1 / (s - 1), 4 + 2 / s),
    (1 / (s * (s - 1)), 20 * (s + 1) / (s + 10)),
    (1 / (s**2 - 1), 15 * (s + 1) / (s + 6)),
    (1 / ((s - 1) * (s + 5)), 12),
    ((s + 2) / (s**2 - 0.5 * s + 4), 4),
    ((s + 1) / (s * (s - 1)), 4),
    (10 / ((s - 1) * (s + 4) * (s + 10)), 10),
]


def first_loss(is_stable: Callable[[float], bool], highest: float) -> float:
    low = 0.0
    for high in np.geomspace(highest / 200, highest, 30):
        if not is_stable(high):
            for _ in range(20):
                low, high = (middle, high) if is_stable(middle := (low + high) / 2) else (low, middle)
            return float(high)
        low = high
    return math.inf


def peer_margins(L: Any) -> dict[str, float]:
    """python-control's. It looks for no crossing at the two ends of the frequency axis, so those are added."""
    omega = np.geomspace(1e-3, 0.999999 * math.pi / L.dt if L.dt else 1e4, 1000)
    response = control.frd(L, omega) if L.dt else L  # its polynomial method is inaccurate at a short period
    gains, phases, _, _, crossovers, _ = control.stability_margins(response, returnall=True)
    ends = [complex(L(point)).real for point in ((1, -1) if L.dt else (0,))]
    decibels = 20 * np.log10([*(x for x in gains if x > 0), *(-1 / x for x in ends if -1e6 < x < -1e-9)])
    return {
        "gain_margin_up": min(decibels[decibels > 0], default=math.inf),
        "gain_margin_down": min(-decibels[decibels < 0], default=math.inf),
        "phase_margin": min(np.abs(phases), default=math.inf),
        "disk_margin": float(control.disk_margins(L, omega)[0]),
        "delay_margin": min(np.radians(np.mod(phases, 360)) / crossovers, default=math.inf),
    }


def is_stable_behind(G: Any, C: Any, delay: float) -> bool:
    """A sampled loop with any dead time, by the modified z-transform."""
    plant, h = control.ss(G), C.dt
    n, (whole, part) = plant.nstates, divmod(delay, h)
    late, early = (expm(np.block([[plant.A, plant.B], [np.zeros((1, n + 1))]]) * t) for t in (h - part, part))
    A = np.block([[(late @ early)[:n, :n], late[:n, :n] @ early[:n, n:]], [np.zeros((1, n + 1))]])
    model = control.ss(A, np.vstack([late[:n, n:], [[1]]]), np.hstack([plant.C, [[0]]]), 0, h)
    k = int(whole)
    queue = control.ss(np.eye(k, k=-1), np.eye(k, 1), np.eye(1, k, k - 1), 0, h) if k else 1
    return bool(np.abs(control.feedback(model * control.ss(C) * queue).poles()).max() < 1)


def textbook_loops() -> Iterator[tuple[str, tuple[Any, Any, dict[str, Any]], dict[str, float]]]:
    for G, stated in LOOPS:
        C = stated * control.tf(1, 1, 0)
        for own in (C, 1.3 * C):
            yield "continuous", (G, own, {}), peer_margins(G * own)
        delay = peer_margins(G * C)["delay_margin"]
        h = float(f"{min(delay, 2) / 4:.1g}")
        Gd, Cd = control.c2d(G, h), control.c2d(C, h, "tustin") if len(C.poles()) else control.tf(stated, 1, h)
        peer = peer_margins(Gd * Cd)
        delay = first_loss(lambda T, G=G, Cd=Cd: is_stable_behind(G, Cd, T), 2 * peer["delay_margin"])
        yield "discrete", (Gd, Cd, {}), peer | {"delay_margin": delay // h}
        yield "sampled", (G, Cd, {"period": h}), peer | {"delay_margin": delay}


def measured(plant: Any, *gain: Any, **options: Any) -> tuple[dict[str, float], float]:
    start = time.process_time()
    result = verifstab.certify(plant, *gain, margins=True, **options)
    seconds = time.process_time() - start
    assert result.verdict == "stable"
    assert verifstab.check(result).valid
    return {name: bracket["lower"] for name, bracket in result.margins.items() if bracket}, seconds


class Tally:
    """The share of each true margin that was proved, by the kind of loop."""

    def __init__(self) -> None:
        self.rows: dict[str, list[tuple[dict[str, float], float]]] = defaultdict(list)

    def add(self, kind: str, proved: dict[str, float], truth: dict[str, float], seconds: float) -> None:
        truth = {name: min(value, CAPS.get(name, math.inf)) for name, value in truth.items()}
        shares = {name: proved.get(name, 0) / x if x else 1.0 for name, x in truth.items() if x < math.inf}
        self.rows[kind].append((shares, seconds))
        if odd := {name: round(float(x), 3) for name, x in shares.items() if not NEAR <= x <= 1}:
            print(f"  {kind} loop {len(self.rows[kind])}: {odd}, {seconds:.1f} s", flush=True)

    def show(self) -> None:
        print("| Loops | Count | Above the truth | All within 3% | All but the delay | Median time | Longest |")
        for kind, rows in (*self.rows.items(), ("all", list(chain(*self.rows.values())))):
            above = sum(max(shares.values()) > 1 for shares, _ in rows)
            near = sum(min(shares.values()) >= NEAR for shares, _ in rows)
            others = sum(min((shares | {"delay_margin": 1}).values()) >= NEAR for shares, _ in rows)
            times = [seconds for _, seconds in rows]
            print(f"| {kind} | {len(rows)} | {above} | {near} | {others} | {np.median(times):.2f} | {max(times):.1f} |")


def textbook(every: int) -> None:
    tally = Tally()
    for kind, (G, C, options), truth in islice(textbook_loops(), 0, None, every):
        proved, seconds = measured(G, controller=C, negative_feedback=True, **options)
        tally.add(kind, proved, truth, seconds)
    tally.show()


def satellite(_: int) -> None:
    """Seiler, Packard and Gahinet (2020) find no limit to either input's gain, 90 degrees, and a disk of 0.0997."""
    plant = System([[0, 10], [-10, 0]], np.eye(2), H=[[1, 10], [-10, 1]])
    print(*measured(plant, controller={"D": -np.eye(2)}))


def second_moment_growth(A: Any, B: Any, C: Any, D: Any, K: Any, factors: Any, delay: float = 0.0) -> float:
    """With each input times its complex factor, and behind the Padé approximant of any delay."""
    n, m = B.shape
    lag = control.ss(control.tf(*control.pade(1, 6))) if delay else control.ss([], [], [], 1)
    a, b, c, d = (np.kron(M, np.eye(m)) for M in (lag.A / (delay or 1), lag.B / (delay or 1), lag.C, lag.D))
    x = np.eye(n, n + len(a))
    u = np.diag(factors) @ np.hstack([d @ K, c])
    F, G = np.vstack([A @ x + B @ u, np.hstack([b @ K, a])]), np.vstack([C @ x + D @ u, np.zeros((len(a), x.shape[1]))])
    identity = np.eye(len(F))
    return float(
        np.linalg.eigvals(np.kron(F, identity) + np.kron(identity, F.conj()) + np.kron(G, G.conj())).real.max()
    )


def true_margins(plants: list[tuple[Any, ...]]) -> dict[str, float]:
    m = plants[0][1].shape[1]

    def on_one_input(factor: Callable[[float], complex], highest: float) -> float:
        def is_stable(x: float) -> bool:
            each = (np.where(np.arange(m) == i, factor(x), 1) for i in range(m))
            return all(second_moment_growth(*plant, factors) < 0 for factors, plant in product(each, plants))

        return first_loss(is_stable, highest)

    def bears(delay: float) -> bool:
        return all(second_moment_growth(*plant, np.ones(m), delay) < 0 for plant in plants)

    return {
        "gain_margin_up": on_one_input(lambda x: 10 ** (x / 20), 60),
        "gain_margin_down": on_one_input(lambda x: 10 ** (-x / 20), 60),
        "phase_margin": on_one_input(lambda x: np.exp(1j * math.radians(x)), 179),
        "delay_margin": first_loss(bears, 10),
    }


def noise(every: int) -> None:
    tally = Tally()
    for seed in range(0, 12, every):
        random, m, has_range = np.random.default_rng(seed), 1 + (seed % 3 == 2), seed % 2
        A, B = random.normal(size=(2, 2)).round(2) + 0.5 * np.eye(2), random.normal(size=(2, m)).round(2)
        C, D = (0.2 * random.normal(size=(2, 2))).round(2), 0.15 * B
        entries = [[f"{A[0, 0]} + p", A[0, 1]], list(A[1])]
        family = Family(entries, B, [C], [D], parameters={"p": [-0.1, 0.1] if has_range else 0})
        if (K := verifstab.stabilize(family).gain) is None:
            continue
        plants = [(A + np.diag([p, 0]), B, C, D, K) for p in ((-0.1, 0, 0.1) if has_range else (0,))]
        proved, seconds = measured(family, K)
        tally.add("noise and a parameter" if has_range else "noise", proved, true_margins(plants), seconds)
    tally.show()


def main() -> None:
    parts = {"textbook": textbook, "satellite": satellite, "noise": noise}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--every", type=int, default=1, help="take only every K-th loop")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    vars(budget)["time"] = SimpleNamespace(monotonic=time.process_time)
    with threadpool_limits(1):
        for name in arguments.parts:
            print(f"## {name}")
            parts[name](arguments.every)


if __name__ == "__main__":
    main()
