"""Verdicts on a folder of plants, against those expected in the plants.json beside it.

    python benchmarks/plants.py FOLDER [stabilize] [certify] [lmi] [rescaled] [published]

Exits with 1 where a verdict is wrong or a run crashes. An inconclusive one is counted and named.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import verifstab
from verifstab import Result, System

SMALL = 30  # states
Plant = tuple[str, dict[str, Any], System]


def plants_in(folder: Path) -> list[Plant]:
    index = json.loads((folder.parent / "plants.json").read_text())
    return [(name, entry, verifstab.load(folder / f"{name}.json")) for name, entry in index.items()]


def rescaled(system: System, random: np.random.Generator) -> System:
    """The same plant with states and inputs permuted, and each in units changed by up to 2^10 either way."""
    S, U = (np.eye(k)[random.permutation(k)] * 2.0 ** random.integers(-10, 11, k) for k in (system.n, system.m))
    back = np.linalg.inv(S)
    noise = [back @ C @ S for C in system.C], [back @ D @ U for D in system.D]
    K = None if system.K is None else np.linalg.inv(U) @ system.K @ S
    return System(back @ system.A @ S, back @ system.B @ U, *noise, system.time, K=K)


def tally(title: str, plants: list[Plant], decide: Callable[[System], Result]) -> int:
    """Print how many plants got their expected verdict, and return the number of faults."""
    decided, faults, seconds = [], 0, []
    for name, entry, system in plants:
        start = time.perf_counter()
        try:
            result = decide(system)
        except Exception as error:
            print(f"  {name}: crashed with {error!r}")
            faults += 1
            continue
        seconds.append(time.perf_counter() - start)
        if result.verdict == entry["expected"] and verifstab.check(result, system=system).valid:
            decided.append(result)
        else:
            print(f"  {name}: {result.verdict}, expected {entry['expected']}")
            faults += result.verdict != "inconclusive"
    print(f"{title}: {len(decided)} of {len(plants)}, {faults} wrong or crashed")
    print(f"  seconds: median {statistics.median(seconds):.2f}, longest {max(seconds):.1f}, all {sum(seconds):.0f}")
    if found := [r for r in decided if r.command == "stabilize" and r.verdict == "stable"]:
        steps, small = [len(r.steps) for r in found], sum(r.system.n <= SMALL for r in found)
        possible = sum(entry["expected"] == "stable" and entry["n"] <= SMALL for _, entry, _ in plants)
        print(f"  stable among the stabilizable plants of up to {SMALL} states: {small} of {possible}")
        print(f"  optimal: {sum(r.optimal for r in found)} of {len(found)}")
        print(f"  steps: median {statistics.median(steps):g}, most {max(steps)}")
    return faults


def published_gain(entry: dict[str, Any], system: System) -> np.ndarray | None:
    """The source's optimal gain, or the gain of its Riccati solution X."""
    answers = entry.get("published", {})
    if "K" in answers or "X" not in answers:
        return np.array(answers["K"]) if "K" in answers else None
    X, pairs = np.array(answers["X"]), list(zip(system.C, system.D, strict=True))
    pairs += [(system.A, system.B)] if system.discrete else []
    cross = (0 if system.discrete else system.B.T @ X) + sum(U.T @ X @ M for M, U in pairs)
    return -np.linalg.solve(np.array(entry["R"]) + sum(U.T @ X @ U for _, U in pairs), cross)


def compare_published(plants: list[Plant]) -> int:
    print("published optima: the largest difference in the gain, absolute and relative to its largest entry")
    for name, entry, system in plants:
        if not {"K", "X"} & entry.get("published", {}).keys():
            continue
        try:
            result = verifstab.stabilize(system, entry["Q"], entry["R"])
        except verifstab.InputError as refusal:
            print(f"  {name:24}refused: {refusal}")
            continue
        theirs = published_gain(entry, system)
        gap, size = np.abs(result.gain - theirs).max(), np.abs(theirs).max() or 1
        print(f"  {name:24}{gap:9.1e}{gap / size:9.1e}  {entry['published']['kind']:.60}")
    return 0


def main(folder: Path, wanted: list[str]) -> int:
    plants = plants_in(folder if folder.name == "plants" or not (folder / "plants").is_dir() else folder / "plants")
    with_gain = [plant for plant in plants if plant[2].K is not None]
    small = [plant for plant in with_gain if plant[2].n <= SMALL]
    random = np.random.default_rng(0)
    moved = [(name, entry, rescaled(system, random)) for name, entry, system in plants]
    runs = {
        "stabilize": lambda: tally("stabilize", plants, verifstab.stabilize),
        "certify": lambda: tally("certify", with_gain, verifstab.certify),
        "lmi": lambda: tally("certify, LMI prover alone", small, lambda s: verifstab.certify(s, prover="lmi")),
        "rescaled": lambda: tally("stabilize, permuted and rescaled", moved, verifstab.stabilize),
        "published": lambda: compare_published(plants),
    }
    return int(sum(runs[name]() for name in wanted or runs) > 0)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]) if sys.argv[1:] else __doc__)
