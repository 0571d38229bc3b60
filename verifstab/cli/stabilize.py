"""`verifstab stabilize`."""

from itertools import count
from typing import Annotated

from typer import Option

import verifstab
from verifstab.cli import options
from verifstab.cli.output import finish, status


def command(
    system: options.SystemFile = None,
    plant: options.Plant = None,
    vary: options.Vary = None,
    period: options.Period = None,
    delay: options.Delay = 0,
    latency: options.Latency = None,
    loss: options.Loss = None,
    burst: options.Burst = None,
    on_loss: options.OnLoss = None,
    order: Annotated[
        str | None,
        Option(metavar="N|auto", help="Find a controller with N states on the measurement y = Hx, or with the fewest."),
    ] = None,
    rule: options.Rule = "adaptive",
    alpha0: options.Alpha0 = None,
    zeta: options.Zeta = 10,
    decay: Annotated[
        float | None,
        Option(metavar="RATE", help="Prove that E|x|^2 falls like exp(-RATE t), or (1 - RATE)^k in discrete time."),
    ] = None,
    prover: options.Prover = "auto",
    margins: options.Margins = False,
    require: options.Require = None,
    bounds: options.Bounds = False,
    max_steps: Annotated[int, Option(metavar="N", help="Give up after this many steps of the search.")] = 10_000,
    time_limit: Annotated[
        float,
        Option(
            metavar="SECONDS",
            help="Stop after this long, reading the files included. A gain found by then is still proved.",
        ),
    ] = 3600,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
) -> None:
    """Find a stabilizing gain and prove it, or prove that there is none.

    Under u = +Kx, E|x|^2 then goes to zero for every plant within the stated ranges. C and D are noise, not outputs.
    """
    steps = count(1)
    from verifstab.formats.loading import advising_toolbox

    with status("reading the plant") as show, advising_toolbox(system):
        with options.reading_within(time_limit) as seconds_left:
            model, _, ranges = options.plant_and_gain(system, plant, None, matrix, no_noise, time, vary)
            time_limit = seconds_left()
        show("stabilizing")
        result = verifstab.stabilize(
            model,
            vary=ranges,
            period=period,
            delay=delay,
            latency=latency,
            loss=loss,
            burst=burst,
            on_loss=on_loss,
            order=order,
            bounds=bounds,
            rule=rule,
            alpha0=alpha0,
            zeta=zeta,
            prover=prover,
            decay=decay,
            margins=margins,
            require=options.requirements_from(require),
            max_steps=max_steps,
            time_limit=time_limit,
            on_step=lambda step: show(
                f"step {next(steps)}: discount {step.alpha - step.delta:.4g}, cost {step.cost:.4g}"
                if step.alpha > step.delta
                else "optimising the gain"
            ),
        )
    finish(result, as_json, out)
