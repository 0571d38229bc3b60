"""How far a stable loop is from being lost: its decay rate, and the factor by which its noise can grow.

Each margin is a bracket. `lower` is proved by a certificate of its own; `upper` is a floating-point estimate.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from verifstab import progress
from verifstab.arrays import Array
from verifstab.linalg.edge import LARGEST_NOISE_FACTOR, critical_discount, critical_noise
from verifstab.linalg.floating import BREAKDOWNS, numerics
from verifstab.model.deployment import Deployment, Timing
from verifstab.model.system import System
from verifstab.provers.gains import prove_stable
from verifstab.provers.perron import PerronRoots
from verifstab.provers.proof import Proof
from verifstab.results.record import Bracket, Margins, Record, Verdict

WIDTH = 0.01  # of a bracket, relative to its lower end
_PROBE_UP_TO = 40  # states; up to here, the prover is also tried at the upper end
_MAX_PROOFS = 40


def with_margins(result: Record, seconds: float) -> Record:
    """The result with its margins. One plain loop has them only where it is stable, and takes no limit of `seconds`."""
    if (loop := result.loop) is None or loop.feedback is None:
        return result
    with numerics(loop.system.n), progress.within("margins"):
        if result.deployment is not None:
            from verifstab.provers.deployed import margins as deployed

            stable = result.certificate if result.verdict == Verdict.STABLE else None
            return replace(result, margins=deployed.margins(loop, stable, seconds) | (result.margins or {}))
        if result.verdict != Verdict.STABLE or result.margins is not None or result.gain is None:
            return result
        return replace(result, margins=margins(loop.system, result.gain))


def with_proved_share(result: Record, deadline: float) -> Record:
    """An inconclusive result, with the largest share of its tolerances that can be proved by the deadline."""
    from verifstab.provers.deployed.margins import tolerance_scale

    if (loop := result.loop) is None or loop.feedback is None or not (loop.family.varying or loop.family.tolerances):
        return result
    with numerics(loop.system.n), progress.within("finding the share of the tolerances that can be proved"):
        bracket = tolerance_scale(loop, None, deadline, below=1.0)
    if bracket is None:
        return replace(result, reason=f"{result.reason} No share of the tolerances was proved.")
    share = (
        f"{bracket['lower']:.1%} of the tolerances"
        if bracket["lower"]
        else "the nominal plant only, which is 0% of the tolerances"
    )
    found: Margins = {"decay_rate": None, "noise_factor": None, "tolerance_scale": bracket}
    return replace(result, reason=f"{result.reason} Stability is proved for {share}.", margins=found)


def negation_stabilizes(loop: Deployment) -> bool:
    """Whether the other sign of feedback is proved to stabilize the nominal plant, which points at a slip of sign."""
    if loop.feedback is None:
        return False
    if loop.is_plain:
        gain = np.asarray(loop.feedback)
        with progress.within("trying the other sign of the gain"):
            return bool(gain.any() and prove_stable(loop.system, -gain, "lyapunov"))
    from verifstab.model.dynamics import growth
    from verifstab.provers.deployed.verdicts import MAX_SAMPLED_ORDER, provable

    period = loop.timing.period and loop.timing.period.scaled(0)
    nominal = Deployment(loop.family.scaled(0), loop.feedback, Timing(period, loop.timing.delay))
    if (period and loop.order > MAX_SAMPLED_ORDER) or growth(nominal, nominal.nominal) < 0:
        return False
    return provable(nominal.negated(), math.inf) is not None


def margins(system: System, gain: Array) -> Margins:
    """The brackets `decay_rate` and `noise_factor`. One is None where nothing was proved, or there is no noise.

    The decay rate is a certificate's `rate`: E|x|^2 falls like exp(-rate t), or like (1 - rate)^k in discrete
    time. The noise factor multiplies every C_i and D_i; its certificate states them multiplied, exactly.
    """
    loop = system.loop(gain)
    probe, rate_limit = system.n <= _PROBE_UP_TO, loop.domain.fastest_decay
    roots = None
    if system.channels and not probe:
        with suppress(*BREAKDOWNS):
            roots = PerronRoots(loop)
    try:
        progress.stage("estimating the decay rate")
        decay = (roots and roots.decay_rate()) or -loop.domain.growth_of(critical_discount(loop, 5e-4))
        progress.stage("estimating how much more noise the loop bears")
        factor = (roots and roots.noise_factor()) or (critical_noise(loop) if system.channels else None)
    except BREAKDOWNS:
        return {"decay_rate": None, "noise_factor": None}

    def at_rate(rate: float) -> Proof | None:
        with progress.within(f"decay rate {rate:g}"):
            return None if rate >= rate_limit else prove_stable(system, gain, "lyapunov", rate)

    def at_factor(value: float) -> Proof | None:
        with progress.within(f"{value:g} times the noise"):
            return prove_stable(system, gain, "lyapunov", 0.0, value)

    decay, short = decay if decay > 0 else 1e-12 * np.abs(loop.A).max(), _short if probe else _short_in_binary
    return {
        "decay_rate": _bracket(at_rate, decay, 0.0, rate_limit, probe, _short),
        "noise_factor": None
        if factor is None
        else _bracket(at_factor, factor, 1.0, LARGEST_NOISE_FACTOR, probe, short),
    }


def _bracket(
    prove: Callable[[float], Proof | None],
    estimate: float,
    known: float,
    limit: float,
    probe: bool,
    short: Callable[[float], float],
) -> Bracket | None:
    """Prove just below the estimate. Where the estimate is off, search with the prover itself."""
    lower, upper, proof = known, math.inf, None
    trial, stride = max(min(short(estimate * (1 - WIDTH / 3)), limit), known), 1 + 2 * WIDTH / 3
    for _ in range(_MAX_PROOFS):
        if found := prove(trial):
            lower, proof = trial, found
        else:
            upper = trial
        if proof and not probe and upper == math.inf and estimate < limit:
            upper = short(lower * stride)
        if (proof and upper <= lower * (1 + 0.9 * WIDTH)) or lower >= limit or upper <= known:
            break
        if upper == math.inf:
            trial = min(short(lower * stride), limit)
        else:
            trial = short(math.sqrt(lower) * math.sqrt(upper)) if proof else max(short(upper / stride), known)
        stride = min(stride**3, 1e3)
    if proof is None:
        return None
    return {
        "lower": lower,
        "upper": upper if upper < math.inf else None,
        "upper_is_estimate": True,
        "certificate": proof.certificate,
    }


def _short(value: float) -> float:
    return float(f"{value:.4g}")


def _short_in_binary(value: float) -> float:
    """As fine as `_short`. A certificate states a large plant's noise times this, in little over half the digits."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2**12), exponent - 12) if math.isfinite(value) else value
