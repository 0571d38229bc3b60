"""The first discount, at which K = 0 is stabilizing."""

import math
from contextlib import suppress
from decimal import ROUND_CEILING, Context

import numpy as np

from verifstab import sizes
from verifstab.arrays import Array
from verifstab.budget import OutOfTime
from verifstab.errors import InputError
from verifstab.model.system import System
from verifstab.model.weights import Weights
from verifstab.synthesis.model import ModelSource
from verifstab.synthesis.policy import Policy, evaluate

_CLEARANCE = 0.05  # above Lemma 3.1's bound, at which the loop could be exactly on the edge
_ROUND_OFF = 1e-12  # of the plant's speed; a bound that is nearer the target than this may be above it
_ON_EDGE = 1e-9  # of the path's length; an eigenvalue so near the target may be on either side of it
_SHARES = (1 / 64, 1 / 8)  # of that length above A's edge, which are tried where noise has moved the edge up
_WORTHWHILE = 1 / 4  # of that length; a start is nearer the edge, and so worse, and must spare steps to make up for it


def first_discount(system: System, target: float = 0.0, scale: Array | None = None) -> float:
    """A short number a little above Lemma 3.1's bound, or the target where that is above the bound already.

        alpha0 > (lambda_n(A + A') + |C|^2) / 2

    The lemma holds in any units x = scale * z, and good ones make its bound far smaller.
    """
    loop = system.loop(np.zeros((system.m, system.n)))
    loop = loop if scale is None else loop.rescale(scale)
    bound, speed = loop.safe_discount(), system.domain.speed(np.abs(loop.A).max()) or 1.0
    if bound < target - _ROUND_OFF * speed:
        return target
    if not abs(bound) < 1e300:
        return math.inf
    alpha0 = bound + _CLEARANCE * max(abs(bound), 0.01 * speed)
    return float(f"{alpha0:.3g}") if abs(bound) > 1e-3 * speed else alpha0


def lower_start(source: ModelSource, weights: Weights, alpha0: float, target: float, tolerance: float) -> Policy | None:
    """K = 0 at the target, or twice as far from it as A's own edge of stability, if it stabilizes there.

    Lemma 3.1's bound is far too high where A is far from normal, and each step down from it costs several solves.
    Noise moves the edge up, so two higher discounts are tried next. The guarantees need no more of alpha0 than that
    K = 0 stabilizes there.
    """
    if source.system.n < sizes.LOWER_START_FROM or not target < alpha0 < math.inf:
        return None
    zero = np.zeros_like(weights.cheapest_gain)
    edge = source.open_loop_edge(weights, alpha0, target)
    if edge is None:
        return None
    length, floor = alpha0 - target, max(edge, target)
    tries = [] if abs(edge - target) < _ON_EDGE * length else [floor + (floor - target)]
    tries += [floor + share * length for share in _SHARES if not tries or floor + share * length > tries[0]]
    for alpha in (alpha if alpha == target else float(f"{alpha:.3g}") for alpha in tries):
        worthwhile = edge < alpha < target + _WORTHWHILE * length
        if worthwhile and (first := evaluate(source, weights, zero, alpha, None, tolerance)) is not None:
            return first
    return None


def require_stabilizing(system: System, alpha0: float, period: float = 1.0) -> None:
    """Refuse a given alpha0 at which K = 0 is not stabilizing. Lemma 3.1's bound is enough, but not needed.

    Args:
        system: The plant that the loop will run on.
        alpha0: The first discount, per unit of the user's time. The advice is in the same unit.
        period: The length of one step of `system` in that unit, where it stands for a sampled plant.

    Raises:
        InputError: With a value that is accepted. If time runs out first, nothing is raised, and the loop reports it.
    """
    system = system.explicit
    enough, zero = first_discount(system) / period, np.zeros((system.m, system.n))
    weights = Weights.checked(system.n, system.m)
    with suppress(OutOfTime):
        if alpha0 >= enough or evaluate(ModelSource(system), weights, zero, alpha0 * period):
            return
        rounded_up = float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(repr(float(enough))))
        advice = f"; alpha0 = {rounded_up:g} does, by Lemma 3.1" if math.isfinite(rounded_up) else ""
        raise InputError(
            f"alpha0 = {alpha0:g} does not make K = 0 stabilizing{advice}. Leave alpha0 out to have it chosen for you"
        )
