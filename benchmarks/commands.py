"""What a user waits for, from the start of the process: python benchmarks/commands.py"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from speed import dense_plant

import verifstab


def check_start() -> str:
    program = shutil.which("verifstab", path=Path(sys.executable).parent) or "verifstab"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "certificate.json")
        path.write_text(json.dumps(verifstab.stabilize(verifstab.example("paper")).certificate))
        commands = [[program, "check", str(path)], [sys.executable, "-c", "import numpy"]]
        rounds = [[_wall_time(command) for command in commands] for _ in range(21)]
    mine, peer = map(statistics.median, zip(*rounds, strict=True))
    return f"check, 2 states: {mine:.3f} s; import numpy {peer:.3f} s; {mine / peer:.2f} times its time"


def _wall_time(command: list[object]) -> float:
    start = time.perf_counter()
    subprocess.run(list(map(str, command)), check=True, capture_output=True)
    return time.perf_counter() - start


def whole_command(noisy: bool) -> str:
    """What a user waits for at 200 states, from the start of the process, with and without the report."""
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "plant.json"), Path(folder, "out")
        path.write_text(json.dumps(dense_plant(200, noisy).to_dict()))
        command = [sys.executable, "-m", "verifstab", "stabilize", path]
        rounds = [(_wall_time(command), _wall_time([*command, "--out", out])) for _ in range(5)]
        sizes = ", ".join(f"{file.name} {file.stat().st_size / 1e6:.1f} MB" for file in sorted(out.iterdir()))
    plain, saved = map(statistics.median, zip(*rounds, strict=True))
    case = f"n = 200 {'with' if noisy else 'without'} noise"
    return f"stabilize, {case}: {plain:.2f} s; with --out {saved:.2f} s, {saved / plain:.1f} times its time; {sizes}"


if __name__ == "__main__":
    print(check_start(), whole_command(True), whole_command(False), sep="\n", flush=True)
