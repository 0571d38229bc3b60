"""Hold the checker against another one: their answers on mutated certificates, their work and their speed.

    python benchmarks/checker_comparison.py OTHER [--mutants N] [--seed N] [--states N]

OTHER is the path of a checker.py, or a git revision. The exit code is 1 if the two differ for any reason but a rule
that the specification has gained since 0.2.0.
"""

import argparse
import contextvars
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

import numpy as np
from checker_mutations import EXAMPLES, Certificate, from_the_provers, mutants, published

import verifstab
from verifstab import checker
from verifstab.results.certificates import factorize

NEWER_RULES = (
    "an entry is no expression",
    "a power is not a whole number",
    "Sigma0 is not positive semidefinite",
    "W is not positive semidefinite",
)


def source_of(other: str) -> str:
    if Path(other).is_file():
        return Path(other).read_text()
    return subprocess.check_output(["git", "show", f"{other}:verifstab/checker.py"], cwd=EXAMPLES, text=True)


def loaded(path: Path) -> Any:
    spec: Any = spec_from_file_location("other_checker", path)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def exit_code(outcome: Any) -> int:
    return 0 if outcome.valid else 1 if outcome.readable else 2


def compare_answers(other: Any, certificates: list[Certificate]) -> int:
    """Print what was found, and return the count of differences that no newer rule explains."""
    agreed: Counter[tuple[str, int]] = Counter()
    differences: Counter[tuple[bool, int, int, str]] = Counter()
    for certificate in certificates:
        ours, theirs = checker.check(certificate), other.check(certificate)
        if exit_code(ours) == exit_code(theirs):
            agreed[certificate["claim"], exit_code(ours)] += 1
        else:
            is_explained = theirs.valid and ours.reason.startswith(NEWER_RULES)
            differences[is_explained, exit_code(theirs), exit_code(ours), ours.reason] += 1
    for claim in checker.CLAIMS:
        print(f"{claim:15} both accept {agreed[claim, 0]:5}, both refuse {agreed[claim, 1] + agreed[claim, 2]:5}")
    for (is_explained, theirs, ours, reason), count in sorted(differences.items()):
        print(f"{'newer rule' if is_explained else 'UNEXPLAINED'}: {count} go from exit {theirs} to {ours}: {reason}")
    return sum(count for (is_explained, *_), count in differences.items() if not is_explained)


def work(module: Any, certificate: Certificate) -> float:
    context = contextvars.copy_context()
    context.run(module.verify, certificate, factorize)
    return checker.allowance(certificate) - context[module.budget]


def large_certificates(n: int) -> dict[str, Certificate]:
    random = np.random.default_rng(0)
    A, B, C = (random.normal(size=(n, columns)) / size for columns, size in [(n, n**0.5), (n // 4, 1), (n, n)])
    result = verifstab.stabilize(verifstab.System(A, B, C), W=1, bounds=True)
    family = verifstab.certify(verifstab.example("pendulum"), [[-6, -1.5]], period=0.01, delay=1)
    found = {"stable": result.certificate, **result.bounds["certificates"]}
    return {f"{name}, {n} states": own for name, own in found.items()} | {"a sampled family": family.certificate}


def seconds_to_check(module: Any, certificate: Certificate) -> float:
    start = time.process_time()
    contextvars.copy_context().run(module.verify, certificate, factorize)
    return time.process_time() - start


def seconds_to_start(path: Path | str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-I", path, EXAMPLES / "valid/stable-scalar.json"], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def report_speed(name: str, pairs: list[tuple[float, float]]) -> None:
    ours, theirs = map(min, zip(*pairs, strict=True))
    print(f"{name:28} {ours:.3f} s of CPU, {ours / theirs:.2f} times the other's")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("other")
    parser.add_argument("--mutants", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--states", type=int, default=100, help="of the plant that is timed; 0 times nothing")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "checker.py")
        path.write_text(source_of(options.other))
        other, originals = loaded(path), published() + from_the_provers()
        originals = [certificate for certificate in originals if certificate["version"] in other.VERSIONS]
        unexplained = compare_answers(other, [*originals, *mutants(originals, options.mutants, options.seed)])
        large = large_certificates(options.states) if options.states else {}
        ratios = [work(checker, own) / work(other, own) for own in [*originals, *large.values()]]
        print(f"work charged: {min(ratios):.2f} to {max(ratios):.2f} times the other's")
        for name, own in large.items():
            report_speed(name, [(seconds_to_check(checker, own), seconds_to_check(other, own)) for _ in range(3)])
        if large:
            report_speed("start", [(seconds_to_start(checker.__file__), seconds_to_start(path)) for _ in range(15)])
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main())
