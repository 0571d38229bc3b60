"""Latency and lost commands, against their true limits:  python benchmarks/links.py PLANTS [PART ...]

The parts are limits, long and public. The last reads loops/public.json beside the folder of plants. Times are CPU
seconds for one call, with its check.
"""

import argparse
import json
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits
from truth import first_crossing, growth, link_growth

import verifstab
from verifstab import Family, Result, System

INSIDE, OUTSIDE = 0.9, 1.1
MOST_STATES = 4
SHARE_OF_PERIOD = 0.4  # of the longest stable one, at which a plant is sampled
LONGEST_LATENCY = 4  # periods; the ground truth has the fourth power of the loop's order as its size
HIGHEST_LOSS = 0.9
LOSSES = {"loss, hold": {}, "loss, zero": {"on_loss": "zero"}, "loss in bursts of 3, with latency": {"burst": 3}}


def timed(call: object, *arguments: object, **options: object) -> tuple[Result, float]:
    start = time.process_time()
    result = call(*arguments, **options)
    return result, time.process_time() - start


def small_plants(folder: Path) -> Iterator[tuple[str, System, np.ndarray]]:
    for path in sorted(folder.glob("*.json")):
        stored = json.loads(path.read_text())
        if len(stored["A"]) <= MOST_STATES:
            system = System(
                stored["A"], stored["B"], stored.get("C"), stored.get("D"), stored.get("time", "continuous")
            )
            if (gain := verifstab.stabilize(system).gain) is not None:
                yield path.stem, system, gain


def sampling_period(system: System, gain: np.ndarray) -> float:
    """A share of the longest stable period, or where there is none, of the loop's slowest time constant."""
    A, noise = system.closed_loop(gain)
    rates = np.abs(np.linalg.eigvals(A))
    fastest = max(rates.max(), *np.abs(np.linalg.eigvals(system.A))) + sum(np.linalg.norm(G, 2) ** 2 for G in noise)
    start = next(h for h in 0.1 ** np.arange(1, 12) / fastest if growth(system, gain, h) < 0)
    longest = first_crossing(lambda h: growth(system, gain, h) < 0, start, 30 / rates.min(), 1.3)
    return SHARE_OF_PERIOD * (longest or 1 / rates.min())


def cases(system: System, gain: np.ndarray) -> Iterator[tuple[str, list[dict] | None]]:
    """For each kind of fault, the links just inside and outside its limit; None where the search finds no limit."""

    def around(link: dict, name: str, start: float, stop: float) -> list[dict] | None:
        def is_stable(value: float) -> bool:
            return value > stop or link_growth(system, gain, **link, **{name: value}) < 0

        limit = first_crossing(is_stable, start, stop, 1.5) if is_stable(start) else None
        return limit and [link | {name: share * limit} for share in (INSIDE, OUTSIDE)]

    link, late = {}, None
    if not system.discrete:
        link = {"period": (period := sampling_period(system, gain))}
        yield "latency", (late := around(link, "latency", period / 100, LONGEST_LATENCY * period))
    for kind, own in LOSSES.items():
        if late and "burst" in own:
            own = own | {"latency": late[0]["latency"] / 3}
        highest = own["burst"] / (own["burst"] + 1) / OUTSIDE if "burst" in own else HIGHEST_LOSS
        yield kind, around(link | own, "loss", 1e-3, highest)


def limits(folder: Path) -> None:
    tallies, times = defaultdict(Counter), defaultdict(list)
    for name, system, gain in small_plants(folder):
        for kind, links in cases(system, gain):
            tallies[kind]["plants with no limit"] += not links
            for link in links or ():
                result, seconds = timed(verifstab.certify, system, gain, **link)
                assert result.certificate is None or verifstab.check(result).valid
                true = "stable" if link_growth(system, gain, **link) < 0 else "unstable"
                outcome = {true: "decided", "inconclusive": "inconclusive"}.get(result.verdict, "WRONG")
                tallies[kind].update(["cases", outcome])
                times[kind].append(seconds)
                if outcome != "decided":
                    print(f"  {name}: {result.verdict} where it is {true}, with {link}", flush=True)
    for kind, tally in tallies.items():
        print(f"{kind}: {dict(tally)}; median {np.median(times[kind]):.2f} s, slowest {max(times[kind]):.1f} s")


def long(_: Path) -> None:
    """An integrator under a gain, whose limit with d whole samples of delay is known: kh = 2 sin(pi / (4d + 2))."""
    for samples in (50, 98):
        limit = 20 * np.sin(np.pi / (4 * samples + 2))
        late = {"latency": samples / 10}
        for noise, link in ((0, {"delay": samples}), (0, late), (0.1, late | {"loss": 0.1, "burst": 2})):
            for share in (INSIDE, OUTSIDE):
                result, seconds = timed(verifstab.certify, System(0, 1, D=noise), -share * limit, period=0.1, **link)
                size = len(json.dumps(result.certificate)) / 1e6
                print(
                    f"{link}, noise {noise}, {share:.0%} of the gain: {result.verdict}, {seconds:.1f} s, {size:.1f} MB"
                )


def public(folder: Path) -> None:
    for case in json.loads((folder.parent / "loops" / "public.json").read_text()):
        options = {"K" if key == "gain" else key: value for key, value in case["options"].items()}
        result, seconds = timed(getattr(verifstab, case["call"]), Family(**case["system"]), **options)
        mark = "right" if result.verdict == case["expected"] else f"NOT {case['expected']}"
        print(f"{result.verdict:14} {mark:14} {seconds:6.2f} s  {case['about']}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (limits, long, public)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for name in arguments.parts:
            parts[name](arguments.plants)
