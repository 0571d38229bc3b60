"""`verifstab learn`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import verifstab
from verifstab.cli import options
from verifstab.cli.logs import Columns, Dt, InputKind
from verifstab.cli.output import finish, status
from verifstab.errors import InputError

_WEIGHTS = ("q", "r", "n", "sigma0")


def command(
    trajectories: Annotated[
        Path, Argument(metavar="TRAJECTORIES", help="Logs: .npz or MAT with t, x and u, or a table.")
    ],
    model: Annotated[
        Path | None,
        Option(metavar="SYSTEM", help="Certify the learned gain on this system. The learner never sees it."),
    ] = None,
    time: options.Time = None,
    weights: Annotated[Path | None, Option(metavar="FILE", help="A file with any of Q, R, N and Sigma0.")] = None,
    sigma0_from_data: Annotated[
        bool, Option("--sigma0-from-data", help="Estimate Sigma0 from the initial states.")
    ] = False,
    rule: options.Rule = "adaptive",
    alpha0: options.Alpha0 = None,
    zeta: options.Zeta = 10,
    confidence: Annotated[float, Option(help="Of the verdict likely-stable, where there is no model.")] = 0.95,
    input_kind: InputKind = "auto",
    column: Columns = None,
    dt: Dt = None,
    memory: Annotated[
        str | None,
        Option(
            metavar="N|auto",
            help="Let the controller use N earlier samples too, for a delay, a missing state or angle-only logs.",
        ),
    ] = None,
    estimator: Annotated[
        str,
        Option(
            metavar="fitted|paper",
            help="'fitted' fits A and B first, and suits any logs. 'paper' is Algorithm 2's own regression, which "
            "fits no model and needs many paths from each of several starts (see simulate --starts).",
        ),
    ] = "fitted",
    prover: options.Prover = "auto",
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    as_json: options.AsJson = False,
    out: options.Out = None,
) -> None:
    """Learn a gain from logs, with statistical evidence or, given a model, a proof."""
    from verifstab.formats.loading import parse_assignments, read_system, read_trajectories, read_weights
    from verifstab.learning.estimation.excitation import ExcitationError

    matrices = parse_assignments(matrix, "--matrix")
    for_weights = {name: matrices.pop(name) for name in list(matrices) if weights and name.lower() in _WEIGHTS}
    if model is None and (matrices or no_noise):
        raise InputError("--matrix and --no-noise describe the files of --model and --weights; give that file too")
    with status("reading") as show:
        chosen: dict[str, Any] = {} if weights is None else dict(read_weights(weights, for_weights))
        if sigma0_from_data:
            chosen["sigma0"] = "data"
        data = read_trajectories(trajectories, parse_assignments(column, "--column"), dt=dt)
        system = None if model is None else read_system(model, matrices, no_noise, time or data.time)
        show("learning")
        try:
            result = verifstab.learn(
                data,
                **chosen,
                model=system,
                rule=rule,
                alpha0=alpha0,
                zeta=zeta,
                time=time,
                confidence=confidence,
                input_kind=input_kind,
                prover=prover,
                estimator=estimator,
                memory=int(memory) if memory and memory.isdecimal() and len(memory) < 10 else memory,
                on_step=lambda step: show(f"discount {max(step.alpha - step.delta, 0):.4g}, cost {step.cost:.4g}"),
            )
        except ExcitationError as error:
            raise InputError(f"{trajectories}: {error}") from None
    finish(result, as_json, out)
