"""`verifstab check`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from verifstab.api.check import auditors_statement
from verifstab.cli import options
from verifstab.cli.checking import check_file
from verifstab.errors import InputError
from verifstab.results.ties import stating

_WEIGHTS = {"Q", "R", "N", "Sigma0"}


def command(
    file: Annotated[Path, Argument(metavar="FILE", help="A certificate, a result or a PDF report.")],
    expect: Annotated[
        str | None, Option(metavar="CLAIM", help="Accept only this claim, such as stable, unstable or unstabilizable.")
    ] = None,
    system: Annotated[Path | None, Option(metavar="FILE", help="Accept only a claim about this system.")] = None,
    plant: options.Plant = None,
    gain: options.Gain = None,
    controller: options.Controller = None,
    negative_feedback: options.NegativeFeedback = False,
    positive_feedback: options.PositiveFeedback = False,
    discretize: options.Discretize = None,
    vary: options.Vary = None,
    period: options.Period = None,
    delay: Annotated[int | None, Option(metavar="STEPS", help="Accept only this delay. With --period it is 0.")] = None,
    latency: options.Latency = None,
    loss: options.Loss = None,
    burst: options.Burst = None,
    on_loss: options.OnLoss = None,
    require: options.Require = None,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    as_json: options.AsJson = False,
) -> None:
    """Check the proof in a certificate, a result or a report.

    The check is in exact arithmetic, and exits with 0 where the proof is valid, whatever it claims. Any system, gain or
    timing that you give must be the one that the proof is about. The output says what was not compared. With
    --require, the loop must be stable, and the file's certificates must prove at least each of those margins.
    """
    timing = {"period": period, "delay": delay, "latency": latency, "loss": loss, "burst": burst, "on_loss": on_loss}

    def own(document: dict[str, Any]) -> dict[str, Any]:
        negative = options.sign_from(negative_feedback, positive_feedback)
        if not (system or plant or gain or controller or negative is not None or vary or matrix or no_noise or time):
            return auditors_statement(document, None, None, None, timing, None, None, discretize)
        from verifstab.arrays import as_choice
        from verifstab.formats.loading import parse_assignments, read_gain
        from verifstab.model.family import Family
        from verifstab.model.system import TIMES

        certificate = document.get("certificate", document)
        model, named = certificate["system"], parse_assignments(matrix, "--matrix")
        n, m, own_plant, K, ranges = len(model["B"]), len(model["B"][0]), None, None, None
        if system is not None or plant is not None or named.keys() >= {"A", "B"}:
            own_plant, K, ranges = options.plant_and_gain(system, plant, gain, matrix, no_noise, time, vary)
            K = Family.of(own_plant).nominal.K if K is None and "K" in named else K
        elif (
            unused := [f"--matrix {role}" for role in named if role != "K" or not gain]
            + ["--no-noise"] * no_noise
            + ["--vary"] * bool(vary)
        ):
            raise InputError(
                f"{unused[0]} describes your own system, so there is nothing to compare; add --system FILE"
            )
        elif gain is not None:
            K = read_gain(gain, n, m, named)
        p = len(model.get("H", range(n)))
        feedback = options.controller_from(controller, m, p, 1, p)  # an ideal PID is given on y, and gets dy/dt too
        statement = auditors_statement(document, own_plant, K, ranges, timing, feedback, negative, discretize)
        for key, roles in {"weights": _WEIGHTS, "W": {"W"}}.items():
            if named.keys() & roles and key in statement["carried"]:
                if not stating(document, key):
                    raise InputError(
                        f"this file states no {key}, so yours cannot be compared; leave --matrix out for it"
                    )
                statement[key] = statement["carried"][key]
        return statement | ({"time": as_choice(time, "time", TIMES)} if time else {})

    raise Exit(check_file(file, expect, own, as_json, options.requirements_from(require)))
