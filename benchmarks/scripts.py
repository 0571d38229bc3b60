"""Compare the plant that verifstab reads from each MATLAB script in a folder with the one that Octave computes.

    python benchmarks/scripts.py FOLDER

Octave runs the scripts, so read them first. FOLDER/meant.json gives for each script's name the plant that its author
meant, as {"plant": "an Octave expression", "latency": 0.5}, or null where it has several. Octave's control package has
no delays, so the latency is the label's own. A script with null is misread if any plant is taken from it.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import verifstab

POINTS = np.array([0.3 + 0.7j, -1.1 + 2.3j, 9 + 17j])  # at which two transfer functions are compared
NO_DISPLAY = "figure plot subplot step impulse bode rlocus rlocfind title xlabel ylabel legend grid hold"
NO_DISPLAY += " axis gtext print pause clf close clc graphics_toolkit"

# A statement that Octave cannot run is skipped, since the scripts were written for MATLAB.
DRIVER = r"""
pkg load control; warning('off', 'all');
function run_lines(lines)
  first = 1;
  while first <= numel(lines)
    for last = first:numel(lines)
      try, evalin('base', strjoin(lines(first:last), "\n")); catch fault
        if strncmp(fault.message, 'parse error', 11), continue, end
      end
      first = last; break
    end
    first++;
  end
end
run_lines(regexprep(strsplit(fileread('script.txt'), "\n"), '^function .*', ''));
plant__ = eval(fileread('plant.txt'));
if isa(plant__, 'ss'), [a__, b__] = ssdata(plant__); else, [a__, b__] = tfdata(plant__, 'v'); end
printf("\n@%s|%.17g|%s|%s\n", class(plant__), plant__.tsam, sprintf('%.17g ', a__'), sprintf('%.17g ', b__'));
"""


def octave_plant(path: Path, expression: str) -> tuple[str, float, np.ndarray, np.ndarray]:
    """Its class, its period, and either A and B by rows or the numerator and the denominator."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(path.parent, Path(name, "scripts")))
        for function in NO_DISPLAY.split():
            (folder / f"{function}.m").write_text(f"function {function}(varargin)\nend\n")
        shutil.copy(path, folder / "script.txt")
        (folder / "plant.txt").write_text(expression)
        (folder / "driver__.m").write_text(DRIVER)
        command = ["octave-cli", "-q", "driver__.m"]
        run = subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL, timeout=60)
    if b"\n@" not in run.stdout:
        sys.exit(f"Octave did not give {expression} for {path.name}:\n{run.stderr.decode(errors='replace')}")
    kind, period, *arrays = run.stdout.rpartition(b"\n@")[2].decode().split("|")
    first, second = (np.array(text.split(), dtype=float) for text in arrays)
    return kind, float(period), first, second


def close(found: np.ndarray, expected: np.ndarray) -> bool:
    return found.shape == expected.shape and np.allclose(found, expected, rtol=1e-9, atol=1e-12)


def is_meant(system: verifstab.System, path: Path, meant: dict) -> bool:
    kind, period, first, second = octave_plant(path, meant["plant"])
    latency = system.latency.nominal if system.latency else 0
    if system.discrete != bool(period) or (system.period or 0) != max(period, 0) or latency != meant.get("latency", 0):
        return False
    plant = system.explicit
    if kind == "ss":
        return close(plant.A.ravel(), first) and close(plant.B.ravel(), second)
    if (plant.outputs, plant.m, plant.n) != (1, 1, len(second) - 1):
        return False
    H = np.eye(plant.n) if plant.H is None else plant.H
    response = np.array([(H @ np.linalg.solve(s * np.eye(plant.n) - plant.A, plant.B)).item() for s in POINTS])
    return close(
        response + (0 if plant.J is None else plant.J.item()), np.polyval(first, POINTS) / np.polyval(second, POINTS)
    )


def outcome(path: Path, meant: dict | None) -> tuple[str, str]:
    try:
        system = verifstab.Family.of(verifstab.load(path)).nominal
    except verifstab.InputError as error:
        cause = str(error).removeprefix(f"{path}: ").partition("\n")[0]
        return "refused" if meant else "asked, and has several plants", cause[:110]
    return "read rightly" if meant and is_meant(system, path, meant) else "MISREAD", system.describe()


def main(folder: str) -> int:
    counts = Counter[str]()
    for name, meant in json.loads(Path(folder, "meant.json").read_text()).items():
        verdict, detail = outcome(Path(folder, name), meant)
        counts[verdict] += 1
        print(f"{name:36} {verdict}: {detail}")
    print(f"\nOf {counts.total()} scripts:", "; ".join(f"{count} {verdict}" for verdict, count in counts.most_common()))
    return int(counts["MISREAD"] > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 2 else __doc__)
