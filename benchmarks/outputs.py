"""Controllers on measured outputs: how many plants get one, with its proof, and in how much CPU time.

    python benchmarks/outputs.py FOLDER [static] [auto] [noisy] [two-masses] [random] [--every N] [--seconds S]

FOLDER has the plants, with outputs.json beside it. `--every N` takes every N-th plant, and `--seconds` is the time
limit for a random one. Each controller is also judged by `truth.py`, or by eigenvalues where there is no noise. Exits
with 1 where a verdict is wrong.
"""

import argparse
import json
import statistics
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import truth
from flint import acb_mat, ctx

import verifstab
from verifstab import Family, Result, System

SMALL = 10  # states, for the noisy plants
NEAR_LIMIT = 0.9  # of the actuator noise that a known gain bears
RANDOM_PLANTS, RANDOM_STATES = 50, 20
UNSTABILIZABLE = {"REA4"}  # its last state grows, and no input reaches it

Plants = dict[str, System]


def is_stable(plant: System, result: Result) -> bool:
    controller, H = result.controller, np.eye(plant.n) if plant.H is None else plant.H
    if plant.channels:
        return truth.growth(plant, controller.to_dict()) < 0
    loop = np.block([[plant.A + plant.B @ controller.D @ H, plant.B @ controller.C], [controller.B @ H, controller.A]])
    poles = np.linalg.eigvals(loop)
    if (np.abs(poles).max() < 1) if plant.discrete else (poles.real.max() < 0):
        return True
    with ctx.workprec(300):  # the poles of a high-order loop can be too sensitive for doubles
        A, B, H, Ac, Bc, Cc, Dc = (acb_mat(M.tolist()) for M in (plant.A, plant.B, H, *controller.matrices(False)))
        blocks = [(A + B * Dc * H, B * Cc), (Bc * H, Ac)] if controller.order else [(A + B * Dc * H,)]
        rows = [
            [x for part in parts for x in part]
            for row in blocks
            for parts in zip(*(M.tolist() for M in row), strict=True)
        ]
        poles = np.array([complex(pole) for pole in acb_mat(rows).eig(algorithm="approx")])
    return bool(np.abs(poles).max() < 1 if plant.discrete else poles.real.max() < 0)


def tally(title: str, plants: Plants, order: int | str, limit: float = 600) -> tuple[dict[str, Result], int]:
    """Print what became of the plants. Returns the results that are stable, and the number of wrong verdicts."""
    stable, seconds, wrong, refuted = {}, [], 0, 0
    for name, plant in plants.items():
        start = time.process_time()
        result = verifstab.stabilize(plant, order=order, time_limit=limit)
        seconds.append(time.process_time() - start)
        if result.verdict == "stable" and verifstab.check(result).valid and is_stable(plant, result):
            stable[name] = result
        elif result.verdict == "unstabilizable" and name in UNSTABILIZABLE and verifstab.check(result).valid:
            refuted += 1
        else:
            wrong += result.verdict != "inconclusive"
            print(f"  {name}: {result.verdict} in {seconds[-1]:.1f} s. {result.reason}", flush=True)
    print(f"{title}: {len(stable)} of {len(plants)} proved stable, {refuted} refuted, {wrong} wrong")
    print(f"  CPU seconds: median {statistics.median(seconds):.2f}, longest {max(seconds):.1f}, all {sum(seconds):.0f}")
    if order == "auto" and stable:
        late = sum(any("time limit" in note for note in result.notes) for result in stable.values())
        orders = [result.controller.order for result in stable.values()]
        print(
            f"  orders: median {statistics.median(orders):g}, highest {max(orders)}; {late} cut short by time",
            flush=True,
        )
    return stable, wrong


def with_noise_and_units(plant: System, gain: np.ndarray, random: np.random.Generator) -> System:
    """Noise on each actuator, near the most that this static gain bears, and every unit changed by up to 100 times."""

    def noisy(size: float) -> System:
        return plant.replace(C=None, D=[size * plant.B * one for one in np.eye(plant.m)])

    # The loop bears the variance 1 / r, for the spectral radius r of the noise's map through the noise-free loop.
    flow, unit = (truth.moment_maps(noisy(size), {"D": gain}, None, 0)[0] for size in (0.0, 1.0))
    limit = np.abs(np.linalg.eigvals(np.linalg.solve(flow, unit - flow))).max() ** -0.5
    x, u, y = (10 ** random.uniform(-2, 2, size) for size in (plant.n, plant.m, plant.outputs))
    D = [D * u / x[:, None] for D in noisy(NEAR_LIMIT * limit).D]
    H = np.eye(plant.n) if plant.H is None else plant.H
    return System(plant.A * x / x[:, None], plant.B * u / x[:, None], D=D, H=H * x / y[:, None])


def random_plants() -> Iterator[tuple[str, System]]:
    """Gaussian entries, so that each is controllable and observable. About half of the modes are unstable."""
    for number in range(RANDOM_PLANTS):
        random = np.random.default_rng(number)
        n = int(random.integers(2, RANDOM_STATES + 1))
        m, p = random.integers(1, min(n, 3) + 1, 2)
        kind, size = [("continuous", 1.0), ("discrete", 2**0.5)][number % 2]
        A, B, H = size * random.normal(size=(n, n)) / n**0.5, random.normal(size=(n, m)), random.normal(size=(p, n))
        yield f"random {number} ({kind}, {n} states, {m} in, {p} out)", System(A, B, time=kind, H=H)


def two_masses() -> int:
    """The benchmark of Wie and Bernstein (1992): push one mass, measure the other, for any spring from 0.5 to 2."""
    A = [[0, 0, 1, 0], [0, 0, 0, 1], ["-k", "k", 0, 0], ["k", "-k", 0, 0]]
    family = Family(A, [0, 0, 1, 0], H=[[0, 1, 0, 0]], parameters={"k": [0.5, 1, 2]})
    start = time.process_time()
    result = verifstab.stabilize(family, order="auto")
    print(f"two masses: {result.verdict} in {time.process_time() - start:.1f} CPU seconds")
    if result.verdict != "stable":
        return result.verdict != "inconclusive"
    print(f"  order {result.controller.order}")
    return not all(is_stable(family.at(k=k), result) for k in np.linspace(0.5, 2, 151))


def main(folder: Path, wanted: list[str], every: int, seconds: float) -> int:
    index = json.loads((folder.parent / "outputs.json").read_text())
    plants = {name: verifstab.load(folder / f"{name}.json") for name in list(index)[::every]}
    wrong = 0
    if {"static", "noisy"} & set(wanted):
        static, wrong = tally("static", plants, 0)
        ratios = [r.cost / index[name]["cost"] for name, r in static.items() if r.cost and index[name]["order"] == 0]
        print(f"  cost over the prototype's: median {statistics.median(ratios):.4f}, highest {max(ratios):.4f}")
    if "auto" in wanted:
        wrong += tally("auto", plants, "auto")[1]
    if "noisy" in wanted:
        random = np.random.default_rng(0)
        small = {name: r.controller.D for name, r in static.items() if plants[name].n <= SMALL}
        noisy = {name: with_noise_and_units(plants[name], gain, random) for name, gain in small.items()}
        wrong += tally("static, with actuator noise and changed units", noisy, 0)[1]
    if "two-masses" in wanted:
        wrong += two_masses()
    if "random" in wanted:
        wrong += tally("random, auto", dict(list(random_plants())[::every]), "auto", seconds)[1]
    return int(wrong > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("wanted", nargs="*", default=["static", "auto", "noisy", "two-masses", "random"])
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=60)
    sys.exit(main(**vars(parser.parse_args())))
