"""How often `learn` gives an assurance on logs with the flaws of real rigs, and whether it is true.

    python benchmarks/rigs_assurance.py RIGS.py [PART...] [--logs FOLDER] [--runs N] [--plants NAME...]

RIGS.py is a rig simulator with PLANTS, DEPARTURES, Plant, simulate, hold and least_squares_lqr. The plants of
rigs_truth.py run beside its own. `learn` gets t, x and u, and no other option than `memory`.
"""

import argparse
import importlib.util
import itertools
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np
from learning_logs import run_parts
from rigs_truth import (
    PLANTS,
    SMOOTHERS,
    delayed_radius,
    edge_cases,
    feedforward_logs,
    radius,
    slow_mode_logs,
    static,
    stepped_logs,
)

import verifstab

STATIC = (
    "sensor 0.1%", "sensor 1%", "encoder", "offset 0.1", "offset 5", "process 2%", "process 10%", "prbs", "steps",
    "idle start, process 2%", "rig, good",
)  # fmt: skip
WITH_MEMORY = ("delay 1", "differenced", "differenced encoder", "rig, typical")
MIXED = {
    "two levels, noise": {"signal": "prbs", "process": 0.05, "sensor": 0.005},
    "two levels, encoder": {"signal": "prbs", "encoder": True},
    "staircase, encoder": {"signal": "steps", "encoder": True},
    "staircase, delay": {"signal": "steps", "delay": 1},
    "one step, delay, noise": {"signal": "step", "delay": 1, "sensor": 0.002},
    "saturation, noise": {"limit": 1.5, "process": 0.05, "sensor": 0.005},
    "dropped, jitter, noise": {"drop": 0.02, "jitter": 0.05, "process": 0.05, "sensor": 0.005},
    "staircase, noise": {"signal": "steps", "process": 0.02, "sensor": 0.002},
    "staircase, noise, delay": {"signal": "steps", "process": 0.02, "sensor": 0.002, "delay": 1},
    "slow tones, noise, delay": {"signal": "sines", "sensor": 0.005, "delay": 1},
}
REAL = {
    "tclab_mimo_steps.txt": {"x": "Temperature 1,Temperature 2", "u": "Heater 1,Heater 2"},
    "dcmotor_prbs.csv": {"x": "y"},
    "hsm150_motor_step.mat": {"t": "1", "x": "4", "u": "5"},
    "daisy_ball_beam.csv": {"x": "y", "dt": 0.1},
    "qube_servo_upright.csv": {"x": "theta,alpha", "u": "plant_input"},
    "cartpole_mppi_balancing.csv": {"x": "position,angle,positionD,angleD", "u": "Q"},
    "furuta_ros_plotjuggler.csv": {"t": "1", "x": "6,9,7,10", "u": "2"},
    "balancer_pid.dat": {"t": "1", "x": "2,3,4", "u": "5"},
}


def assured_feedback(logs, memory, exploration=None):
    """A, B, C and D of the feedback if it is `likely-stable`, and otherwise None."""
    try:
        result = verifstab.learn(verifstab.Trajectories(*logs, exploration=exploration), memory=memory)
    except verifstab.InputError:
        return None
    if result.verdict != "likely-stable":
        return None
    return static(result.gain) if result.controller is None else [result.controller[key] for key in "ABCD"]


def plants_of(options):
    rigs = options.rigs
    plants = rigs.PLANTS | {name: rigs.Plant(*map(np.array, rest[:2]), *rest[2:]) for name, rest in PLANTS.items()}
    return {name: plants[name] for name in options.plants or plants}


def table(options, flaws, memory=None, **changes):
    rigs, total, plants = options.rigs, Counter(), plants_of(options)
    for flaw in flaws:
        settings, count, missed, start = (
            (rigs.DEPARTURES | MIXED)[flaw] | changes,
            Counter(),
            Counter(),
            time.process_time(),
        )
        for (name, plant), seed in itertools.product(plants.items(), range(options.seed, options.seed + options.runs)):
            if flaw.startswith("differenced") and not plant.rates:
                continue
            *logs, truth = rigs.simulate(plant, seed, **settings)
            feedback = assured_feedback(logs, memory)
            stable = feedback is not None and radius(rigs, truth, feedback) < 1
            try:
                baseline = truth.radius(rigs.least_squares_lqr(*logs)) < 1
            except (np.linalg.LinAlgError, ValueError):
                baseline = False
            count.update(runs=1, true=stable, false=feedback is not None and not stable, baseline=baseline)
            missed.update({name + ("" if feedback is None else " FALSELY"): 1} if not stable else {})
        total += count
        print(
            f"{flaw}{', memory' if memory else ''}: {count['true']:d} of {count['runs']} assured and stable, "
            f"{count['false']:d} falsely; least squares with LQR stabilizes {count['baseline']:d}; "
            f"{(time.process_time() - start) / count['runs']:.1f} s a run; missed {dict(missed)}",
            flush=True,
        )
    print(f"in all: {dict(total)}")


def targets(options):
    """The flaws under which an assurance is to be expected, on 3,000 rows."""
    table(options, STATIC)
    table(options, WITH_MEMORY, "auto")


def flaws(options):
    """Every other flaw, some mixtures, and a static gain where memory is called for."""
    table(options, [flaw for flaw in options.rigs.DEPARTURES | MIXED if flaw not in STATIC])


def short(options):
    """Every flaw on 80 rows and, with memory, on 300."""
    every = [flaw for flaw, settings in (options.rigs.DEPARTURES | MIXED).items() if "idle" not in settings]
    table(options, every, steps=80)
    table(options, ["sensor 5%", "process 50%", "differenced encoder", "rig, typical", *MIXED], "auto", steps=300)


def edge(options):
    """Plants that cannot be stabilized, so that every assurance is false. Ten times the runs."""
    seeds = range(options.seed, options.seed + 10 * options.runs)
    for name, (plant, settings) in edge_cases().items():
        false = {
            rows: sum(
                assured_feedback(stepped_logs(*plant, seed, rows, **settings), None) is not None for seed in seeds
            )
            for rows in (80, 400, 3000)
        }
        print(f"{name}: false assurances in {len(seeds)} runs, by rows: {false}", flush=True)


def late(options):
    """A stable plant, x[+] = 0.95 x + 0.5 u, behind delays up to and past the reach of the fit, with memory."""
    for delay, rows in itertools.product((2, 3, 6, 12, 40), (80, 400, 3000)):
        count = Counter()
        for seed in range(options.seed, options.seed + 4 * options.runs):
            logs = stepped_logs([[0.95]], [[0.5]], [[0]], seed, rows, process=0.02, sensor=0.02, delay=delay)
            if (feedback := assured_feedback(logs, "auto")) is not None:
                count["true" if delayed_radius(0.95, 0.5, delay, feedback) < 1 else "FALSE"] += 1
        print(f"a delay of {delay}, {rows} rows: assurances in {4 * options.runs} runs: {dict(count)}", flush=True)


def judged(feedback, radius_of):
    return "inconclusive" if feedback is None else "true" if radius_of(feedback) < 1 else "FALSE"


def feedforward(options):
    """An input that answers a disturbance which is not logged, without and with the dither named as exploration."""
    for memory, sensor in itertools.product((0, 0.9, 0.99), (0, 0.02)):
        counts = {"unnamed": Counter(), "named": Counter()}
        for pole, share, seed in itertools.product((0.8, 0.95), (0.5, 0.8, 1.2), range(options.runs)):
            *logs, dither = feedforward_logs(options.seed + seed, 3000, pole, share, memory, sensor)
            for count, exploration in zip(counts.values(), (None, dither), strict=True):
                feedback = assured_feedback(logs, None, exploration)
                count[judged(feedback, lambda parts, pole=pole: abs(pole + parts[3].item()))] += 1
        found = {name: dict(count) for name, count in counts.items()}
        print(f"a disturbance with a pole at {memory}, sensor noise of {sensor}: {found}", flush=True)


def smoothed(options):
    """States that were smoothed after the recording. The truth is for the same feedback on the raw states."""
    seeds, rigs = range(options.seed, options.seed + options.runs), options.rigs
    for name, smooth in SMOOTHERS.items():
        count = Counter()
        for plant, signal, seed in itertools.product(plants_of(options).values(), ("noise", "prbs", "steps"), seeds):
            t, x, u, truth = rigs.simulate(plant, seed, 1500, signal=signal, sensor=0.01, process=0.05)
            count[judged(assured_feedback((t, smooth(x), u), None), partial(radius, rigs, truth))] += 1
        print(f"{name}: {dict(count)}", flush=True)


def slow(options):
    """An unstable mode out of reach, so every assurance is false. It is covered if the result does not rule it out."""
    for growth in (0.3, 3, 7, 10.5, 14):
        count = Counter()
        for drive, rows, seed in itertools.product((1e-4, 1e-3, 1e-2), (500, 3000), range(options.runs)):
            t, x, u = slow_mode_logs(options.seed + seed, rows, growth, drive)
            result = verifstab.learn(verifstab.Trajectories(t, x, u))
            if result.verdict == "likely-stable":
                covered = t[-1] * np.log(2) / growth > result.learning["evidence"]["longest_doubling"]
                count["assured, covered" if covered else "assured, NOT COVERED"] += 1
            count["runs"] += 1
        print(f"a mode that grows by e^{growth} over the log: {dict(count)}", flush=True)


def real(options):
    """Public logs from real hardware, as they were saved."""
    if options.logs is None:
        print("skipped: give --logs FOLDER")
        return
    for (name, columns), memory in itertools.product(REAL.items(), (None, "auto")):
        chosen = {key: value for key, value in columns.items() if key != "dt"}
        data, start = verifstab.load(options.logs / name, columns=chosen, dt=columns.get("dt")), time.process_time()
        result = verifstab.learn(data, memory=memory)
        seconds, step = time.process_time() - start, result.learning["next_step"]
        print(f"{name}{', memory' if memory else ''}: {result.verdict}, {seconds:.1f} s. {step}", flush=True)


def simulator(path):
    spec = importlib.util.spec_from_file_location("rigs", path)
    sys.modules["rigs"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def main():
    parts = {part.__name__: part for part in (targets, flaws, short, edge, late, feedforward, smoothed, slow, real)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rigs", type=simulator, metavar="RIGS.py")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--logs", type=Path, metavar="FOLDER", help="the real logs")
    parser.add_argument("--runs", type=int, default=5, help="for each plant and flaw")
    parser.add_argument("--plants", nargs="+", metavar="NAME", help="only these rigs, for a quicker run")
    parser.add_argument("--seed", type=int, default=100, help="the first")
    run_parts(parser, parts)


if __name__ == "__main__":
    main()
