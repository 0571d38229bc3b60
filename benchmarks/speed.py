"""Speed and memory, as ratios to a peer in the same run. Every time of ours includes the exact check.

    python benchmarks/speed.py [lmi] [schur] [lqr] [scaling] [check] [command]

Each measurement runs in a fresh process on one BLAS thread, after its imports and a small warm-up.
"""

import json
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import scipy.linalg

import verifstab


def dense_plant(n: int, noisy: bool = True, seed: int = 0) -> verifstab.System:
    random, m, root = np.random.default_rng(seed), n // 4, np.sqrt(n)
    A, B = random.standard_normal((n, n)) / root - 0.3 * np.eye(n), random.standard_normal((n, m))
    C, D = 0.3 * random.standard_normal((n, n)) / root, 0.1 * random.standard_normal((n, m)) / root
    return verifstab.System(A, B, C, D) if noisy else verifstab.System(A, B)


def ours(system: verifstab.System) -> None:
    result = verifstab.stabilize(system)
    if (result.verdict, result.optimal) != ("stable", True):
        raise RuntimeError(f"the benchmark plant was not solved:\n{result}")


def by_hand(system: verifstab.System) -> None:
    """The textbook route: LMI synthesis in X = inv(P) and Y = KX, then Lemma 2.1 for that gain."""
    import cvxpy

    A, B, C, D, identity = system.A, system.B, system.C[0], system.D[0], np.eye(system.n)
    X, Y = cvxpy.Variable(A.shape, symmetric=True), cvxpy.Variable(B.T.shape)
    drift, noise = A @ X + B @ Y, C @ X + D @ Y
    block = cvxpy.bmat([[drift + drift.T, noise], [noise.T, -X]])
    cvxpy.Problem(cvxpy.Minimize(0), [X >> identity, block << -np.eye(2 * system.n)]).solve(solver="SCS")
    A, (C,) = system.closed_loop(Y.value @ np.linalg.inv(X.value))
    P = cvxpy.Variable(A.shape, symmetric=True)
    cvxpy.Problem(cvxpy.Minimize(0), [P >> identity, A.T @ P + P @ A + C.T @ P @ C << -identity]).solve(solver="SCS")


def lqr(system: verifstab.System) -> None:
    import control

    control.lqr(system.A, system.B, np.eye(system.n), np.eye(system.m))


WORK = {"ours": ours, "by_hand": by_hand, "lqr": lqr, "schur": lambda system: scipy.linalg.schur(system.A)}


def measure_here(work: str, n: int, noisy: bool, repeats: int) -> None:
    WORK[work](dense_plant(24, noisy))
    system, seconds = dense_plant(n, noisy), []
    for _ in range(repeats):
        start = time.perf_counter()
        WORK[work](system)
        seconds.append(time.perf_counter() - start)
    print(json.dumps([statistics.median(seconds), _gigabytes(resource.getrusage(resource.RUSAGE_SELF))]))


def _gigabytes(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


@cache
def measure(work: str, n: int, repeats: int, noisy: bool = True) -> tuple[float, float]:
    """The median time in seconds, and the process's peak memory in GB."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--measure", json.dumps([work, n, noisy, repeats])]
    seconds, memory = json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)
    return seconds, memory


def against_lmi() -> str:
    (mine, _), (peer, _) = measure("ours", 50, 9), measure("by_hand", 50, 1)
    return f"n = 50: {mine:.3f} s; CVXPY and SCS by hand {peer:.1f} s; {peer / mine:.0f} times faster (30, aim 100)"


def against_schur() -> str:
    (mine, memory), (peer, _) = measure("ours", 500, 3), measure("schur", 500, 9)
    return (
        f"n = 500: {mine:.2f} s, {memory:.2f} GB (1 GB); one Schur form {peer:.3f} s; "
        f"{mine / peer:.0f} times its time (200, aim 50)"
    )


def against_lqr() -> str:
    (mine, _), (peer, _) = measure("ours", 200, 5, False), measure("lqr", 200, 5, False)
    return f"n = 200, no noise: {mine:.2f} s; control.lqr {peer:.2f} s; {mine / peer:.1f} times its time (aim 3)"


def scaling() -> str:
    (large, memory), (small, _) = measure("ours", 1000, 1), measure("ours", 500, 3)
    return f"n = 1,000: {large:.1f} s, {memory:.2f} GB (4 GB); {large / small:.1f} times n = 500 (10)"


def check_start() -> str:
    program = shutil.which("verifstab", path=Path(sys.executable).parent) or "verifstab"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "certificate.json")
        path.write_text(json.dumps(verifstab.stabilize(verifstab.example("paper")).certificate))
        commands = [[program, "check", str(path)], [sys.executable, "-c", "import numpy"]]
        rounds = [[_wall_time(command) for command in commands] for _ in range(21)]
    mine, peer = map(statistics.median, zip(*rounds, strict=True))
    return f"check, 2 states: {mine:.3f} s; import numpy {peer:.3f} s; {mine / peer:.2f} times its time (2)"


def _wall_time(command: list[str]) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


def whole_command() -> str:
    """What a user waits for at 200 states, from the start of the process, with and without the report."""
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "plant.json"), Path(folder, "out")
        path.write_text(json.dumps(dense_plant(200).to_dict()))
        for label, options in {"": [], " --out": ["--out", out]}.items():
            start = time.perf_counter()
            run = subprocess.Popen(
                [sys.executable, "-m", "verifstab", "stabilize", path, *options], stdout=subprocess.PIPE
            )
            _, status, usage = os.wait4(run.pid, 0)
            if status:
                raise RuntimeError("the benchmark plant was not solved")
            lines.append(
                f"stabilize{label}, n = 200: {time.perf_counter() - start:.1f} s, {_gigabytes(usage):.2f} GB (1 GB)"
            )
        sizes = ", ".join(f"{file.name} {file.stat().st_size / 1e6:.1f} MB" for file in sorted(out.iterdir()))
    return "\n".join(lines) + f"; {sizes}"


ROWS = {
    "lmi": against_lmi,
    "schur": against_schur,
    "lqr": against_lqr,
    "scaling": scaling,
    "check": check_start,
    "command": whole_command,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure_here(*json.loads(sys.argv[2]))
    else:
        print("Targets are in brackets.")
        for name in sys.argv[1:] or ROWS:
            print(ROWS[name](), flush=True)
