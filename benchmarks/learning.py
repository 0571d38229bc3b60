"""How well `learn` learns, how honest its verdict is, and how it scales.

    python benchmarks/learning.py [PART ...] [--plants FOLDER] [--runs N] [--every N]

The learner never gets a model. Whether a gain stabilizes is proved afterwards.
"""

import argparse
import json
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from learning_logs import euler_logs, relative_error, run_parts, stabilizes

import verifstab
from verifstab import System

PAPER = verifstab.example("paper")
WEIGHTS = {"Q": PAPER.Q, "R": PAPER.R}


def paper(options):
    """100 open-loop paths of 100 steps of 0.01, with exploration of size 1, against the model-based gain."""
    optimal = verifstab.stabilize(PAPER).gain
    euler = partial(euler_logs, PAPER, 100, 100, 0.01)
    sources = {
        "simulate": lambda seed: verifstab.simulate(PAPER, 100, 100, 0.01, amplitude=1, seed=seed),
        "Euler at the sampling step": euler,
        "Euler, 20 substeps": partial(euler, substeps=20),
        "Euler at the sampling step, sinusoids": partial(euler, frequency=30),
        "Euler at the sampling step, slow sinusoids": partial(euler, frequency=10),
        "Euler, 20 substeps, sinusoids": partial(euler, substeps=20, frequency=30),
    }
    for name, source in sources.items():
        results = [verifstab.learn(source(seed), **WEIGHTS) for seed in range(0, 40, options.every)]
        errors = [relative_error(result.gain, optimal) for result in results]
        print(
            f"{name}: {sum(stabilizes(PAPER, result.gain) for result in results)} of {len(results)} stabilize, "
            f"{sum(map(assured, results))} assured; error median {np.median(errors):.2%}, largest {max(errors):.2%}"
        )


def regression(options):
    """Algorithm 2's own regression, from 20 starts of 2,000 paths of 20 steps, against Algorithm 1 by the same rule."""
    for exploration in ("noise", "sinusoids"):
        runs = {("adaptive", None): [], ("paper", 9): []}
        for seed in range(0, 10, options.every):
            logs = verifstab.simulate(PAPER, 2000, starts=20, exploration=exploration, seed=seed)
            for (rule, alpha0), results in runs.items():
                results.append(verifstab.learn(logs, **WEIGHTS, rule=rule, alpha0=alpha0, estimator="paper"))
        for (rule, alpha0), results in runs.items():
            exact = verifstab.stabilize(PAPER, rule=rule, alpha0=alpha0).gain
            errors = [relative_error(result.gain, exact) for result in results if result.gain is not None]
            print(
                f"{exploration}, {rule} rule: {sum(stabilizes(PAPER, result.gain) for result in results)} "
                f"of {len(results)} stabilize, {sum(map(assured, results))} assured; "
                f"error median {np.median(errors):.2%}, largest {max(errors):.2%}"
            )


def protocol(options):
    """Section 4 of the paper: 10,000 paths of 100 steps, with sinusoids, afresh at each step of its own rule."""
    for alpha0 in (9, 200):
        exact = verifstab.stabilize(PAPER, rule="paper", alpha0=alpha0)
        result = verifstab.learn(
            lambda K, e: verifstab.simulate(PAPER, 10_000, 100, 0.01, gain=K, exploration=e),
            **WEIGHTS,
            rule="paper",
            alpha0=alpha0,
            states=2,
            inputs=1,
            collect="each-step",
            exploration="sinusoids",
        )
        print(
            f"alpha0 = {alpha0}: {len(result.steps)} steps to K = {result.gain.round(4)}, {result.verdict}; "
            f"with the model, {len(exact.steps)} steps to {exact.gain.round(4)}; "
            f"they differ by {relative_error(result.gain, exact.gain):.2%}"
        )


def plants(options):
    """2,000 open-loop paths of 10 steps, of each noisy, continuous, stabilizable plant of up to 6 states."""
    if options.plants is None:
        print("skipped: give --plants FOLDER")
        return
    contents = (json.loads(path.read_text()) for path in sorted(options.plants.glob("*.json")))
    systems = [
        System(content["A"], content["B"], content.get("C"), content.get("D"), name=content["name"])
        for content in contents
        if len(content["A"]) <= 6 and "K" in content and content.get("time") != "discrete" and content.get("C")
    ][:: options.every]

    def euler(system, substeps):
        speed = np.linalg.norm(system.A, 2) + sum(np.linalg.norm(C, 2) ** 2 for C in system.C)
        return euler_logs(system, 2000, 10, 0.05 / speed, 0, substeps)

    sources = {
        "simulate": lambda system: verifstab.simulate(system, 2000, 10),
        "simulate, sinusoids": lambda system: verifstab.simulate(system, 2000, 10, exploration="sinusoids"),
        "Euler at the sampling step, inputs of size 1": partial(euler, substeps=1),
        "Euler, 10 substeps, inputs of size 1": partial(euler, substeps=10),
    }
    for name, source in sources.items():
        results = {system: verifstab.learn(source(system)) for system in systems}
        missed = [system for system, result in results.items() if not stabilizes(system, result.gain)]
        print(
            f"{name}: {len(systems) - len(missed)} of {len(systems)} stabilized, {sum(map(assured, results.values()))} "
            f"assured, {sum(assured(results[system]) for system in missed)} falsely; "
            f"missed: {', '.join(system.name for system in missed)}"
        )


def edge_cases(past):
    """Plants that no gain stabilizes if `past` is above 1, and that only just can be if it is below."""
    hidden = System([[-0.5, 0], [1, 1]], [0, 1], [[past, 0], [0.3, 0.2]])  # no input reaches x1
    noisy_input = System(1, 1, D=past * 0.5**0.5)
    stepped = System([[0.6, 0], [1, 1.1]], [0, 1], [[0.8 * past, 0], [0.1, 0.2]], time="discrete")
    spinning = System([[-0.5, 2, 0], [-2, -0.5, 0], [1, 0, 1]], [0, 0, 1], past * np.diag([1, 1, 0.3]))
    return {
        "a mode out of reach": (hidden, partial(euler_logs, hidden, 200, 10, 0.02, substeps=10)),
        "that mode, 200 steps in all": (hidden, partial(euler_logs, hidden, 20, 10, 0.02, substeps=10)),
        "that mode, Euler at a long step": (hidden, partial(euler_logs, hidden, 200, 10, 0.1)),
        "that mode, one path": (hidden, lambda seed: euler_logs(hidden, 1, 2000, 0.02, seed, gain=[[0, -3]])),
        "that mode, sinusoids": (hidden, partial(euler_logs, hidden, 200, 10, 0.02, substeps=10, frequency=15)),
        "noise in the input": (noisy_input, partial(euler_logs, noisy_input, 200, 10, 0.02, substeps=10, amplitude=3)),
        "that noise, 40 steps in all": (noisy_input, partial(euler_logs, noisy_input, 20, 2, 0.2, amplitude=3)),
        "discrete time": (stepped, partial(euler_logs, stepped, 200, 10, 1)),
        "discrete time, heavy tails": (stepped, partial(euler_logs, stepped, 200, 10, 1, tails=5)),
        "an oscillation out of reach": (spinning, lambda seed: verifstab.simulate(spinning, 200, 10, seed=seed)),
    }


def calibration(options):
    """False assurances at 95% on the edge of stability, and true ones a little inside it."""
    for (name, (_, source)), (system, inside) in zip(
        edge_cases(1 + 1e-9).items(), edge_cases(0.8).values(), strict=True
    ):
        false = sum(assured(verifstab.learn(source(seed), R=1)) for seed in range(options.runs))
        results = [verifstab.learn(inside(seed), R=1) for seed in range(options.runs // 5)]
        wrong = sum(assured(result) and not stabilizes(system, result.gain) for result in results)
        print(
            f"{name}: {false} of {options.runs} false assurances on the edge; "
            f"with 20% less noise, {sum(map(assured, results))} of {len(results)} assured, {wrong} falsely"
        )


def scale(options):
    """Time and working memory, beyond the data themselves, at 1e6 and 1e7 steps."""
    measured = []
    for paths in (10_000, 100_000):
        data = verifstab.simulate(PAPER, paths, 100, 0.005)
        start = time.process_time()
        result = verifstab.learn(data, **WEIGHTS)
        seconds = time.process_time() - start
        tracemalloc.start()
        verifstab.learn(data, **WEIGHTS)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        measured.append((seconds, megabytes))
        size = (data.x.nbytes + data.u.nbytes) / 1e6
        print(f"{data.intervals:,} steps ({size:.0f} MB): {result.verdict}, {seconds:.2f} s, {megabytes:.1f} MB")
    print(
        "ten times the data take {:.1f} times the time and {:.2f} times the memory".format(*np.divide(*measured[::-1]))
    )


def assured(result):
    return result.verdict == "likely-stable"


def main():
    parts = {part.__name__: part for part in (paper, regression, protocol, plants, calibration, scale)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--plants", type=Path, metavar="FOLDER", help="system files in JSON, with K if stabilizable")
    parser.add_argument("--runs", type=int, default=200, help="for each case of the calibration")
    parser.add_argument("--every", type=int, default=1, help="take only every N-th plant or seed, for a quicker run")
    run_parts(parser, parts)


if __name__ == "__main__":
    main()
