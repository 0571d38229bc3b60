"""From a gain or a controller to a proof that it stabilizes, or that it does not."""

from collections.abc import Mapping
from typing import Any

from verifstab.api.arguments import checked_bounds, loop_of, other_reading
from verifstab.api.misplaced import NOT_FOR_LOGS, ONLY_FOR_LOGS, refuse_options
from verifstab.api.results import Result, public
from verifstab.errors import InputError
from verifstab.model.measurement import EITHER_GAIN
from verifstab.model.problem import Problem
from verifstab.model.trajectories import Trajectories
from verifstab.pipeline import certification
from verifstab.provers.gains import checked_prover
from verifstab.results.requirements import checked_requirements


def certify(
    system: Any,
    K: Any = None,
    prover: str = "auto",
    *,
    negative_feedback: bool | None = None,
    margins: bool = False,
    vary: Mapping[str, Any] | None = None,
    period: Any = None,
    delay: int = 0,
    controller: Any = None,
    bounds: bool = False,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    sigma0: Any = None,
    E: Any = None,
    H: Any = None,
    W: Any = None,
    time_limit: float | None = None,
    latency: Any = None,
    loss: Any = None,
    burst: float | None = None,
    on_loss: str | None = None,
    discretize: str | None = None,
    confidence: float | None = None,
    time: str | None = None,
    input_kind: str = "auto",
    dt: float | None = None,
    require: Mapping[str, Any] | None = None,
) -> Result:
    """Prove that a feedback makes every stated plant mean-square stable, or that it fails on one of them.

    By Lemma 2.1 of Zhang and Jia, the loop is stable exactly where some P > 0 has L(P) < 0. A prover searches for
    such a P, or for one that shows growth, and the checker decides it in exact arithmetic. The provers do not know
    how the feedback was found. docs/deployment.md explains families, timing and controllers.

    Args:
        system: A `System` or a `Family`, a model of python-control or scipy.signal, or a transfer function as text,
            whose parameters get their ranges from `vary`.
        K: The gain, m x n, for u = Kx. Left out, it is the system's own. A system with no input takes none.
        prover: What searches for the witness P: "auto", "lmi" (up to 64 states) or "lyapunov". For a family, "lmi"
            rules out the quicker witness that is interpolated between single plants.
        negative_feedback: The gain or the controller gives -u, as in MATLAB. The result's always gives u.
            With a transfer function as the controller, it must be given as True or False.
        margins: Also bracket the gain, phase, disk and delay margins and the decay rate; and, where they are stated,
            how far the noise, the tolerances, the period and the loss may grow. docs/margins.md defines them.
        vary: More ranges: {"m": "10%"} or {"m": (0.8, 1.2)} for a parameter, {"A": "1%"} for each entry of A or B.
        period: The controller samples a continuous plant this often, and holds its output. With (low, high), each
            interval may have any length between.
        delay: Whole samples from a measurement until its command is applied.
        controller: In place of K: a transfer function as text, a model object, or a dict with A, B, C and D (or D
            alone), for z[+] = Az + By (dz/dt in an unsampled continuous loop) and u = Cz + Dy, where y = Hx + Ju.
        bounds: Also prove bounds on this feedback's cost, on the best possible cost and, with W, on each signal's
            steady root mean square.
        Q: The state weight of those costs. Each of Q to W that is left out is the system's own.
        R: The input weight.
        N: The cross weight.
        sigma0: E xx' of the initial state.
        E: The mass matrix.
        H: The measurement.
        W: The covariance of additive noise.
        time_limit: Seconds for the proof, and as many again for the margins and for the bounds. Left out, it is a
            minute where anything varies, and otherwise an hour.
        latency: The time from a measurement until its command acts, or (low, high). With no period it is dead time,
            and a range is an unknown constant. With a period, each command may have its own within the range.
        loss: The long-run share of the commands that never act, or (low, high).
        burst: The mean length of a run of lost commands. Left out, losses are independent.
        on_loss: What the actuator then does: "hold" its last value, which is the default, or give "zero".
        discretize: How a continuous controller becomes the one that runs at the period: "tustin", "zoh" or "backward".
        confidence: For logs only, as are the next three, which act as in `learn`. Left out, it is 0.95.
        time: The logs' kind of time.
        input_kind: Whether their inputs were "held" or "sampled".
        dt: The time from one of their samples to the next.
        require: The least value of each of some margins, such as {"gain_margin": 6, "phase_margin": "45deg"}. Each is
            proved, refuted or left open in the result's `requirements`, and counts in its `exit_code`.

    Returns:
        A result that is `stable` or `unstable`, with a certificate, or `inconclusive`. From `Trajectories` in place
        of a system, it is `likely-stable`, which is statistical evidence and no proof, or `inconclusive`.

    Raises:
        InputError: Where there is no feedback, or an argument is malformed.
    """
    timing = {"period": period, "delay": delay, "latency": latency, "loss": loss, "burst": burst, "on_loss": on_loss}
    changes = {"Q": Q, "R": R, "N": N, "sigma0": sigma0, "E": E, "H": H, "W": W}
    for_logs: dict[str, Any] = {"confidence": confidence, "time": time, "input_kind": input_kind, "dt": dt}
    if isinstance(system, Trajectories):
        from verifstab.api.certify_logs import certify_logs

        asked = {"prover": prover, "margins": margins, "bounds": bounds, "vary": vary, "require": require}
        refuse_options(asked | timing | changes | {"period": None}, NOT_FOR_LOGS)
        running = {"negative_feedback": negative_feedback, "period": period, "discretize": discretize}
        return certify_logs(system, K, controller, time_limit=time_limit, **running, **for_logs)
    refuse_options(for_logs, ONLY_FOR_LOGS)
    loop = loop_of(system, vary, timing, K, controller, negative_feedback, discretize, **changes)
    plant = loop.system
    has_cost = bounds or any(weight is not None for weight in (plant.Q, plant.R, plant.N, plant.sigma0))
    problem = Problem(
        loop,
        weights=plant.weights() if has_cost else None,
        prover=checked_prover(prover, plant),
        margins=bool(margins),
        required=checked_requirements(require, loop.statement()) if require is not None else {},
        bounds=checked_bounds(bounds, loop.timing),
        negative_feedback=bool(negative_feedback),
    )
    result = certification(problem, time_limit)
    if (other := other_reading(system, loop, H)) and certification(
        Problem(other), time_limit
    ).verdict != result.verdict:
        raise InputError(EITHER_GAIN)
    return public(result)
