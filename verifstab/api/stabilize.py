"""From a model to a stabilizing gain with its certificate."""

from collections.abc import Callable, Mapping
from typing import Any

from verifstab.api.arguments import checked_bounds, deployment_of, with_state_feedback
from verifstab.api.results import Result, public
from verifstab.arrays import as_count, as_number
from verifstab.errors import InputError
from verifstab.limits import MAX_STATES
from verifstab.model.closing import check_measurement_known, check_outputs
from verifstab.model.problem import Problem
from verifstab.model.system import System
from verifstab.pipeline import LONG_LIMIT, stabilization
from verifstab.provers.gains import checked_prover
from verifstab.results.requirements import checked_requirements
from verifstab.results.steps import Step
from verifstab.synthesis.discount import MAX_STEPS, Plan
from verifstab.synthesis.rules import StepRule


def stabilize(
    system: Any,
    Q: Any = None,
    R: Any = None,
    sigma0: Any = None,
    rule: str | StepRule = "adaptive",
    alpha0: float | None = None,
    zeta: float = 10,
    prover: str = "auto",
    *,
    decay: float | None = None,
    margins: bool = False,
    max_steps: int = MAX_STEPS,
    time_limit: float = LONG_LIMIT,
    on_step: Callable[[Step], None] | None = None,
    vary: Mapping[str, Any] | None = None,
    period: Any = None,
    delay: int = 0,
    bounds: bool = False,
    N: Any = None,
    E: Any = None,
    W: Any = None,
    latency: Any = None,
    loss: Any = None,
    burst: float | None = None,
    on_loss: str | None = None,
    order: int | str | None = None,
    require: Mapping[str, Any] | None = None,
) -> Result:
    """Find a gain K (u = Kx) by the discount method of Zhang and Jia, and prove that it stabilizes.

    Algorithm 1 lowers a discount from `alpha0` to zero, improving the gain by policy iteration on the way. The
    adaptive rule ends at the gain that minimises the expected integral (or sum) of x'Qx + u'Ru. The whole state is
    taken to be measured. The search is in floating point, and the verdict rests on an exact check alone.

    Args:
        system: A `System`, a `Family`, which gets one feedback for all, a model of python-control or scipy.signal, or
            a transfer function as text, whose parameters get their ranges from `vary`.
        Q: The state weight, positive semidefinite. Each weight that is left out is the system's own, or I.
        R: The input weight, positive definite.
        sigma0: E xx' of the initial state, positive definite.
        rule: "adaptive", "paper" (Algorithm 1 as published), or a function from a step's context to its length.
        alpha0: The first discount, at which K = 0 must stabilize. Left out, it comes from Lemma 3.1.
        zeta: The factor, above 1, by which one step may raise the cost.
        prover: What searches for the witness P: "auto", "lmi" (up to 64 states) or "lyapunov".
        decay: Prove that E|x|^2 falls like exp(-decay t), or like (1 - decay)^k in discrete time.
        margins: Also bracket the margins, as `certify` does.
        max_steps: The most discount steps.
        time_limit: Seconds for the search for a gain or a refutation. A gain found by then is still proved,
            for which there is as long again, and at least 15 seconds.
        on_step: Called with each step as it is taken.
        vary: More ranges: {"m": "10%"} or {"m": (0.8, 1.2)} for a parameter, {"A": "1%"} for each entry of A or B.
        period: The controller samples a continuous plant this often, and holds its output; or (low, high).
        delay: Whole samples from a measurement until its command is applied. The feedback then remembers the
            delayed commands, so the result has a `controller` in place of a `gain`.
        bounds: Also prove bounds on the cost, on the best possible cost and, with W, on each signal's steady root
            mean square.
        N: The cross weight, n x m: the stage cost is x'Qx + 2x'Nu + u'Ru, as in MATLAB.
        E: The mass matrix, in place of the system's own.
        W: The covariance of additive noise, in place of the system's own.
        latency: The time from a measurement until its command acts, or (low, high). With no period it is dead time,
            and a range is an unknown constant. With a period, each command may have its own within the range.
        loss: The long-run share of the commands that never act, or (low, high).
        burst: The mean length of a run of lost commands. Left out, losses are independent.
        on_loss: What the actuator then does: "hold" its last value, which is the default, or give "zero".
        order: Find a controller with this many states on the measurement y = Hx, or with "auto" the fewest that the
            search can prove. The result then has a `controller` in place of a `gain`. A transfer function gets "auto".
        require: The least value of each of some margins, such as {"gain_margin": 6, "phase_margin": "45deg"}. Each is
            proved, refuted or left open in the result's `requirements`, and counts in its `exit_code`. The design
            does not aim at them, but each that it misses comes with advice.

    Returns:
        A result that is `stable` or `unstabilizable`, with a certificate, or `inconclusive`.

    Raises:
        InputError: Where an argument is malformed, or K = 0 does not stabilize at the given `alpha0`.
    """
    timing = {"period": period, "delay": delay, "latency": latency, "loss": loss, "burst": burst, "on_loss": on_loss}
    loop = deployment_of(system, vary, timing, E=E, W=W)
    if not loop.system.has_input:
        raise InputError("the system has no B, so there is no input to stabilize it with; certify decides it as it is")
    if order is None and loop.system.G is not None:
        order = "auto"
    if loop.timing.dead_time:
        raise InputError(
            "a controller for a plant with dead time remembers its past commands, so it runs at a sampling period; "
            "give one (--period H)"
        )
    if order is None:
        loop = with_state_feedback(loop)
    else:
        check_measurement_known(loop.system)
    check_outputs(loop.family, loop.timing)
    problem = Problem(
        loop,
        weights=loop.system.weights(Q, R, sigma0, N),
        decay=_checked_decay(decay, loop.system),
        prover=checked_prover(prover, loop.system),
        order=_checked_order(order),
        margins=bool(margins),
        required=checked_requirements(require, loop.statement()) if require is not None else {},
        bounds=checked_bounds(bounds, loop.timing),
    )
    plan = Plan.checked(rule, zeta, max_steps=int(as_number(max_steps, "max_steps", at_least=1)), on_step=on_step)
    start = None if alpha0 is None else as_number(alpha0, "alpha0", at_least=0)
    return public(stabilization(problem, plan, start, as_number(time_limit, "time_limit", above=0)))


def _checked_order(order: Any) -> int | str | None:
    if order is None or order == "auto":
        return order
    if isinstance(order, str) and not (order.isascii() and order.isdigit() and len(order) < 10):
        raise InputError(f"order must be a number of states, such as 0 or 2, or auto, not {order!r:.40}")
    return as_count(int(order) if isinstance(order, str) else order, "order", 0, MAX_STATES)


def _checked_decay(decay: Any, system: System) -> float:
    rate = 0.0 if decay is None else as_number(decay, "decay", at_least=0)
    if rate >= system.domain.fastest_decay:
        raise InputError(f"in discrete time, decay is the share of E|x|^2 lost in a step, so below 1, not {rate:g}")
    return rate
