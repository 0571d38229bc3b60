"""Stiff families, against their true limits:  python benchmarks/stiff.py LOOPS.json

LOOPS.json is a list of public cases, each with `system`, `options` and `expected`. Those with two or more ranges are
run. The truth comes from the eigenvalues of the loop on a grid of plants, which share no code with the provers. Times
are CPU seconds for one call, with its check.
"""

import argparse
import json
import time
from itertools import product
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

import verifstab
from verifstab import Family
from verifstab.provers.margins import tolerance_scale

POINTS = {2: 21, 3: 7, 4: 4, 5: 3}  # along each axis, by the number of axes


def is_stable(family: Family, options: dict, scale: float = 1.0) -> bool:
    """On a grid over the ranges, widened by `scale` about the nominal values, under negative feedback."""
    given = {key: np.array(M, float) for key, M in options["controller"].items()}
    A, B, C = (given.get(key, np.zeros(shape)) for key, shape in {"A": (0, 0), "B": (0, 1), "C": (1, 0)}.items())
    spans = [family.parameters[name] for name in family.varying]
    axes = [x.nominal + scale * (np.linspace(x.low, x.high, POINTS[len(spans)]) - x.nominal) for x in spans]
    for point in product(*axes):
        plant = family.at(**dict(zip(family.varying, point, strict=True)))
        F, G, n = plant.A, plant.B, plant.n
        if period := options.get("period"):
            F, G = np.hsplit(scipy.linalg.expm(period * np.block([[F, G], [np.zeros((1, n + 1))]]))[:n], [n])
        poles = np.linalg.eigvals(np.block([[F - G @ given["D"] @ plant.H, -G @ C], [B @ plant.H, A]]))
        if (np.abs(poles).max() - 1 if period else poles.real.max()) >= 0:
            return False
    return True


def true_scale(family: Family, options: dict, low: float = 1.0, high: float = 4.0) -> float:
    while high > 1.0001 * low:
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(family, options, middle) else (low, middle)
    return low


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loops", type=Path)
    verifstab.certify("1/(s + 1)", controller="1", negative_feedback=True)  # so that no time is that of an import
    wrong = 0
    for case in json.loads(parser.parse_args().loops.read_text()):
        family, options = Family(**case["system"]), case["options"]
        if case["call"] != "certify" or len(family.varying) < 2:
            continue
        start = time.process_time()
        result = verifstab.certify(family, **options)
        seconds, truth = time.process_time() - start, "stable" if is_stable(family, options) else "unstable"
        assert truth == case["expected"]
        wrong += result.verdict != "inconclusive" and not (result.verdict == truth and verifstab.check(result).valid)
        print(f"{case['about'][:70]:72}{result.verdict:13}{result.prover or '':9}{seconds:5.1f} s", flush=True)
        if "robstab" in case["about"]:
            start = time.process_time()
            margin = tolerance_scale(result.loop, result.certificate)
            seconds, limit = time.process_time() - start, true_scale(family, options)
            wrong += not margin["lower"] <= limit <= margin["upper"]
            print(f"  its margin is from {margin['lower']} to {margin['upper']}, in {seconds:.1f} s; truly {limit:.4f}")
    print(f"{wrong} wrong")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
