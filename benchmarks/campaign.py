"""How much faster two workers run an audit campaign than one. Needs two idle cores.

    python benchmarks/campaign.py [SYSTEMS]

Both times are of the whole command, with the start of its processes. The two results must be the same.
"""

import json
import subprocess
import sys
import time

TARGET = 1.7
SYSTEMS = 600


def campaign(systems: int, jobs: int) -> tuple[float, dict]:
    command = [sys.executable, "-m", "verifstab", "audit", "--random", str(systems), "--jobs", str(jobs), "--json"]
    start = time.perf_counter()
    run = subprocess.run(command, stdout=subprocess.PIPE)
    if run.returncode not in (0, 1):
        sys.exit(f"the campaign on {jobs} workers did not finish: exit code {run.returncode}")
    return time.perf_counter() - start, json.loads(run.stdout)


def main(systems: int) -> int:
    campaign(2, 2)  # so that neither timed run reads its modules from a cold disk
    (alone, first), (paired, second) = campaign(systems, 1), campaign(systems, 2)
    print(first["reason"])
    print(f"one worker   {alone:7.1f} s, {alone / systems:.3f} s a system")
    print(f"two workers  {paired:7.1f} s, {paired / systems:.3f} s a system")
    print(f"ratio        {alone / paired:7.2f} (target: at least {TARGET})")
    print("the results are " + ("the same" if first == second else "DIFFERENT"))
    return 0 if first == second and alone / paired >= TARGET else 1


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else SYSTEMS))
