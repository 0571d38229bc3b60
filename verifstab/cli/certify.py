"""`verifstab certify`."""

from typing import Annotated

from typer import Option

import verifstab
from verifstab.cli import logs, options
from verifstab.cli.output import finish, status


def command(
    system: options.SystemFile = None,
    plant: options.Plant = None,
    gain: options.Gain = None,
    controller: options.Controller = None,
    negative_feedback: options.NegativeFeedback = False,
    positive_feedback: options.PositiveFeedback = False,
    discretize: options.Discretize = None,
    vary: options.Vary = None,
    period: options.Period = None,
    delay: options.Delay = 0,
    latency: options.Latency = None,
    loss: options.Loss = None,
    burst: options.Burst = None,
    on_loss: options.OnLoss = None,
    prover: options.Prover = "auto",
    margins: options.Margins = False,
    require: options.Require = None,
    bounds: options.Bounds = False,
    time_limit: Annotated[
        float | None,
        Option(
            metavar="SECONDS",
            help="Give up after this long, reading the files included. Margins and bounds each get as long again. "
            "By default it is a minute where anything varies, and otherwise an hour.",
        ),
    ] = None,
    matrix: options.Matrices = None,
    no_noise: options.NoNoise = False,
    time: options.Time = None,
    column: logs.Columns = None,
    dt: logs.Dt = None,
    input_kind: logs.InputKind = "auto",
    confidence: logs.Confidence = None,
    as_json: options.AsJson = False,
    out: options.Out = None,
) -> None:
    """Prove that your gain or controller stabilizes, or that it does not.

    Stable means that E|x|^2 goes to zero, for every plant within the stated ranges. C and D are noise, not outputs.
    With logs in place of SYSTEM, the verdict is statistical evidence, as that of learn is, and no proof.
    """
    from verifstab.api.misplaced import NOT_FOR_LOGS, ONLY_FOR_LOGS, refuse_options
    from verifstab.formats.loading import advising_toolbox, parse_assignments
    from verifstab.pipeline import LONG_LIMIT

    with status("reading the plant") as show, advising_toolbox(system):
        with options.reading_within(LONG_LIMIT if time_limit is None else time_limit) as seconds_left:
            negative, matrices = (
                options.sign_from(negative_feedback, positive_feedback),
                parse_assignments(matrix, "--matrix"),
            )
            for_gain = {"K": matrices.pop("K")} if gain and "K" in matrices else {}
            if data := logs.logs_in(system, column, dt, as_system=bool(matrices)):
                refuse_options(
                    {"--plant": plant, "--vary": vary, "--matrix": bool(matrices), "--no-noise": no_noise}, NOT_FOR_LOGS
                )
                model, ranges, (K, feedback) = data, None, logs.feedback_on(data, gain, controller, for_gain)
            else:
                refuse_options({"--column": column, "--dt": dt}, ONLY_FOR_LOGS)
                model, K, ranges = options.plant_and_gain(system, plant, gain, matrix, no_noise, time, vary)
                model, K, feedback, negative = options.feedback_for(
                    system, model, K, controller, negative, matrix, time
                )
            time_limit = time_limit and seconds_left()
        show("certifying")
        result = verifstab.certify(
            model,
            K,
            prover,
            negative_feedback=negative,
            discretize=discretize,
            vary=ranges,
            margins=margins,
            require=options.requirements_from(require),
            period=period,
            delay=delay,
            latency=latency,
            loss=loss,
            burst=burst,
            on_loss=on_loss,
            controller=feedback,
            bounds=bounds,
            time_limit=time_limit,
            confidence=confidence,
            time=time if data else None,
            input_kind=input_kind,
        )
    finish(result, as_json, out)
