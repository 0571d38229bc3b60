"""`verifstab certify`."""

from typing import Annotated

from typer import Option

import verifstab
from verifstab.cli import options
from verifstab.cli.output import finish, plotter_for, status


def command(
    system: options.SystemFile = None,
    gain: options.Gain = None,
    controller: options.ControllerFile = None,
    negative_feedback: options.NegativeFeedback = False,
    vary: options.Vary = None,
    period: options.Period = None,
    delay: options.Delay = 0,
    prover: options.Prover = "auto",
    margins: options.Margins = False,
    bounds: options.Bounds = False,
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Give up after this long: by default a minute where anything varies, and otherwise an hour.",
        ),
    ] = None,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
) -> None:
    """Prove that a gain or a controller from anywhere stabilizes every stated plant, or that it does not."""
    from verifstab.formats.loading import read_controller

    with status("reading the plant") as show:
        plant, K = options.system_and_gain(system, gain, matrix, no_noise, time, vary)
        nominal, plotter = verifstab.Family.of(plant).nominal, plotter_for(plant.n, out)
        show("certifying")
        result = verifstab.certify(
            plant,
            K,
            prover,
            negative_feedback=negative_feedback,
            margins=margins,
            period=period,
            delay=delay,
            controller=controller and read_controller(controller, nominal.m, nominal.outputs),
            bounds=bounds,
            time_limit=time_limit,
        )
    finish(result, as_json, out, plotter)
