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
    gain: options.Gain = None,
    controller: options.ControllerFile = None,
    negative_feedback: options.NegativeFeedback = False,
    vary: options.Vary = None,
    period: options.Period = None,
    delay: Annotated[int | None, Option(metavar="STEPS", help="Accept only this delay. With --period it is 0.")] = None,
    latency: options.Latency = None,
    loss: options.Loss = None,
    burst: options.Burst = None,
    on_loss: options.OnLoss = None,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    as_json: options.AsJson = False,
) -> None:
    """Check the proof in a certificate, a result or a report.

    The check is in exact arithmetic, and exits with 0 where the proof is valid, whatever it claims. Any system, gain or
    timing that you give must be the one that the proof is about. The output says what was not compared.
    """
    timing = {"period": period, "delay": delay, "latency": latency, "loss": loss, "burst": burst, "on_loss": on_loss}

    def own(document: dict[str, Any]) -> dict[str, Any]:
        if not (system or gain or controller or negative_feedback or vary or matrix or no_noise or time):
            return auditors_statement(document.get("certificate", document), None, None, None, timing, None)
        from verifstab.arrays import as_choice
        from verifstab.formats.loading import parse_assignments, read_controller, read_gain
        from verifstab.model.family import Family
        from verifstab.model.system import TIMES

        certificate = document.get("certificate", document)
        model, named = certificate["system"], parse_assignments(matrix, "--matrix")
        n, m, plant, K = len(model["B"]), len(model["B"][0]), None, None
        if system is not None or named.keys() >= {"A", "B"}:
            plant, K = options.system_and_gain(system, gain, matrix, no_noise, time, vary)
            K = Family.of(plant).nominal.K if K is None and "K" in named else K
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
        own = None if controller is None else read_controller(controller, m, len(model.get("H", range(n))))
        if negative_feedback and K is None and own is None:
            raise InputError("--negative-feedback describes a gain; give it with --gain FILE or --matrix K=NAME")
        if negative_feedback:
            K, own = None if K is None else 0.0 - K, own and own.negated()
        statement = auditors_statement(certificate, plant, K, None, timing, own)
        for key, roles in {"weights": _WEIGHTS, "W": {"W"}}.items():
            if named.keys() & roles and key in statement["carried"]:
                if not stating(document, key):
                    raise InputError(
                        f"this file states no {key}, so yours cannot be compared; leave --matrix out for it"
                    )
                statement[key] = statement["carried"][key]
        return statement | ({"time": as_choice(time, "time", TIMES)} if time else {})

    raise Exit(check_file(file, expect, own, as_json))
