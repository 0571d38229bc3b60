"""`verifstab simulate`."""

import json
import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

import verifstab
from verifstab.cli import options
from verifstab.cli.output import say, status
from verifstab.errors import InputError
from verifstab.limits import MAX_SYSTEM_ENTRIES
from verifstab.text import counted, printable


def command(
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="TRAJECTORIES", help="The file to write: .npz, .mat, .csv, .tsv or .xlsx."),
    ],
    system: options.SystemFile = None,
    paths: Annotated[int, Option(help="The number of paths or, with --starts, the number from each.")] = 2000,
    starts: Annotated[
        int | None,
        Option(help="Make this many groups of paths, each with one start and one exploration, for --estimator paper."),
    ] = None,
    steps: Annotated[int, Option(help="The number of steps in each path.")] = 20,
    dt: Annotated[float | None, Option(help="The time between samples. Left out, it suits the plant.")] = None,
    gain: options.Gain = None,
    negative_feedback: Annotated[
        bool, Option("--negative-feedback", help="The gain is for u = -Kx, as in MATLAB and python-control.")
    ] = False,
    exploration: Annotated[
        str, Option(metavar="noise|sinusoids", help="What is added to Kx: held noise, or a sampled sum of sinusoids.")
    ] = "noise",
    amplitude: Annotated[
        float | None, Option(help="The root mean square of the exploration. Left out, it suits the plant.")
    ] = None,
    frequency: Annotated[float | None, Option(help="Of the fastest sinusoid, in radians per unit of time.")] = None,
    seed: Annotated[int, Option(help="The same seed gives the same paths.")] = 0,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    as_json: options.AsJson = False,
) -> None:
    """Simulate a system under exploration, open-loop unless --gain is given, and write the logs."""
    from verifstab.formats.logs.writing import write_trajectories

    if negative_feedback and gain is None:
        raise InputError("--negative-feedback describes a gain; give one with --gain FILE")
    with status("simulating"):
        given, K = options.system_and_gain(system, gain, matrix, no_noise, time)
        plant = verifstab.Family.of(given).nominal
        if min(paths, steps) > 0 and (starts or 1) * paths * (steps + 1) * (plant.n + plant.m) > MAX_SYSTEM_ENTRIES:
            raise InputError(
                f"these paths and steps are past the limit of {MAX_SYSTEM_ENTRIES:,} numbers in a log that can be read "
                "back; simulate fewer at a time"
            )
        data = verifstab.simulate(
            plant,
            paths,
            steps,
            dt,
            gain=-K if K is not None and negative_feedback else K,
            exploration=exploration,
            amplitude=amplitude,
            frequency=frequency,
            seed=seed,
            starts=starts,
        )
        write_trajectories(data, output)
    step, kind = float(data.t[1]), "held" if data.held else "sampled"
    if as_json:
        sizes = {
            "paths": data.paths,
            "starts": starts,
            "steps": steps,
            "dt": step,
            "time": data.time,
            "input_kind": kind,
            "seed": seed,
        }
        say(json.dumps({"format": "verifstab-simulation", "version": 1, "file": str(output), **sizes}))
        return
    name, flag = printable(str(output)), " --time discrete" if plant.discrete else ""
    if plant is not given:
        say("simulated the nominal plant of the family")
    each = "" if starts is None else f" from each of {counted(starts, 'start')}"
    flag += "" if starts is None else " --estimator paper"
    say(f"wrote {name}: {counted(paths, 'path')} of {counted(steps, 'step')}{each}, dt = {step:g}, {kind} inputs")
    say(f"to learn a gain from them: verifstab learn {shlex.quote(name)}{flag}")
