"""Statistical evidence that a gain stabilizes, from data that had no part in finding it.

The learner's data give a P > 0 that solves Lemma 2.1's inequality for their drift. If the true loop is not stable,
then v'L(P)v >= 0 for some v, and that v does not depend on the held-out data. So where their estimate of v'L(P)v is
more than t standard errors below zero for every v, a false assurance is no more likely than one Student variable
exceeding t. The number of directions, and of discretisations, costs nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.special

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.adp import Drift
from verifstab.learning.estimation.discretisation import Scheme, as_steps, discretisations
from verifstab.learning.estimation.drift import Estimate
from verifstab.linalg.packed import pack, symmetric_kron, unpack

LARGEST_MARGIN = 1e6  # standard errors; data without noise reach it
_SKEWNESS = math.sqrt(8)  # of the square of a Gaussian
_UNIT_ROOT = 1.5  # standard errors by which a fitted constant makes a drifting mode look stable (Dickey and Fuller)
_ROUNDS = 20  # of the search for the P with the best margin; any P is valid, so stopping early is safe
_AMPLE = 1000  # standard errors; past this margin a better P changes no verdict


@dataclass(frozen=True, eq=False)
class DecayTest:
    """Margins are in standard errors. A rate is that of E|x|^2; in discrete time, the share lost in a step."""

    required: float
    margin: float  # on the held-out data; -inf where the learner's own data show no decay
    training_margin: float  # on the learner's data, so optimistic
    rate: float | None = None
    least_rate: float | None = None  # the lower confidence bound, where the test passed

    @property
    def passed(self) -> bool:
        return self.margin > self.required

    def per_unit_of_time(self, step: float) -> "DecayTest":
        """Of a test in steps of that length."""
        rate, least = (r and -math.log(max(1 - r, 1e-300)) / step for r in (self.rate, self.least_rate))
        return replace(self, rate=rate, least_rate=least)


def decay_tests(
    gain: Array, training: Estimate, held_out: Estimate, risk: float, own_rate: bool, least: float = 0.0
) -> list[DecayTest]:
    """Test L(P) < 0 on the held-out data under each discretisation, the fitted one first. `least` is a margin."""
    required, schemes = max(_required_margin(held_out, risk), least), discretisations(training, own_rate)
    return [_decay_test(gain, training, held_out, scheme, required) for scheme in schemes]


def _required_margin(held_out: Estimate, risk: float) -> float:
    """Student's quantile for half of the risk, since the errors are only approximately Gaussian.

    Squared noise is skewed, so a small sample that understates it understates its error too. The second term is the
    Cornish-Fisher correction for that, with the intervals shared among the coordinates of z. The third was set by
    simulation, for samples of a few dozen intervals.
    """
    quantile = -float(scipy.special.stdtrit(len(held_out.replicates) - 1, risk / 2))
    count = held_out.intervals / (held_out.weighting.n + held_out.weighting.m)
    gaussian = float(scipy.special.ndtri(risk / 2))
    skew = _SKEWNESS * (2 * gaussian**2 + 1) / (6 * math.sqrt(count))
    return quantile + skew + 2 * skew**2 + _UNIT_ROOT * held_out.weighting.terms.constant


def training_margin(gain: Array, training: Estimate, own_rate: bool) -> float:
    """The margin on the learner's own data, if every discretisation decays. It guides the choice of a gain only."""
    own, *others = discretisations(training, own_rate)
    nominal = replace(training, mean_errors=training.mean_errors[:0], variation_errors=training.variation_errors[:0])
    try:
        if not all(training.drift.growth(_closed_loops(gain, nominal, scheme)[0]) < 0 for scheme in others):
            return -math.inf
        schemes = [own, as_steps] if own_rate and training.held else [own]
        return min(_witness(training.drift, _closed_loops(gain, training, scheme))[1] for scheme in schemes)
    except (np.linalg.LinAlgError, ValueError):
        return -math.inf


def _decay_test(gain: Array, training: Estimate, held_out: Estimate, scheme: Scheme, required: float) -> DecayTest:
    try:
        trained = _closed_loops(gain, training, scheme)
        P, own = _witness(training.drift, trained)
        if P is None:
            return DecayTest(required, -math.inf, own)
        tested, change = _closed_loops(gain, held_out, scheme), training.drift.frame[: len(P), : len(P)]
        change = change @ held_out.drift.to_user
        margin = _signed_margin(change.T @ P @ change, tested)
        rate, least = _decay_rate(held_out.drift, tested[0]), None
        if margin > required:
            # The P with the best margin shows little of the rate. One for a loop nearer to the edge shows more.
            shift = _decay_rate(training.drift, trained[0]) * min(0.9, max(0.0, 1 - 4 * required / own))
            nearer = _witness(training.drift, trained + shift * np.eye(trained.shape[1]))[0] if shift else None
            least = _least_rate(change.T @ (P if nearer is None else nearer) @ change, tested, rate, required)
    except (np.linalg.LinAlgError, ValueError):
        return DecayTest(required, -math.inf, -math.inf)
    return DecayTest(required, margin, own, rate if math.isfinite(rate) else None, least)


def _decay_rate(drift: Drift, closed_loop: Array) -> float:
    return -drift.domain.growth_of(drift.growth(closed_loop) / 2)


def _signed_margin(P: Array, closed_loops: Array) -> float:
    """Where L(P) < 0 fails, by how many standard errors it does in the worst direction."""
    L, errors = _drift_of(P, closed_loops)
    values, vectors = scipy.linalg.eigh(L, P)
    if values[-1] < 0:
        return _margin(L, errors)
    return -min(float(values[-1] / np.linalg.norm(errors @ vectors[:, -1] @ vectors[:, -1])), LARGEST_MARGIN)


def _closed_loops(gain: Array, fit: Estimate, scheme: Scheme) -> Array:
    """The closed loop's second-moment operator, and then that of each replicate."""
    n, domain, loop = fit.weighting.n, fit.weighting.domain, symmetric_kron(fit.drift.loop(gain))
    return np.array([scheme(moments, fit).rates(n, domain) @ loop for moments in [fit.nominal, *fit.replicates]])


def _drift_of(P: Array, closed_loops: Array) -> tuple[Array, Array]:
    """L(P), and matrices E such that the variance of v'L(P)v is the sum of (v'Ev)^2."""
    L = unpack(pack(P) @ closed_loops)
    round_off = 1e-13 * np.diag(unpack(np.abs(pack(P)) @ np.abs(closed_loops[0])).sum(axis=1))
    return L[0], np.concatenate([L[1:] - L[0], round_off[None]])


def _margin(L: Array, errors: Array) -> float:
    """A lower bound on -v'Lv over its standard error, for all v at once. Zero unless L < 0."""
    try:
        root = np.linalg.inv(np.linalg.cholesky(-L))
    except np.linalg.LinAlgError:
        return 0.0
    scaled = root @ errors @ root.T
    # For a unit v, the sum of (v'Ev)^2 is at most that of |Ev|^2, and at most its largest value over all unit matrices.
    variance = min(np.linalg.eigvalsh((scaled @ scaled).sum(axis=0))[-1], np.linalg.norm(pack(scaled), 2) ** 2)
    return min(1 / math.sqrt(variance), LARGEST_MARGIN) if variance > 0 else LARGEST_MARGIN


def _witness(drift: Drift, closed_loops: Array) -> tuple[Array | None, float]:
    """The solution of L(P) = -W with the best margin that we find, moving W to where the errors of L(P) are."""
    if not drift.growth(closed_loops[0]) < 0:
        return None, -math.inf
    factors = scipy.linalg.lu_factor(closed_loops[0].T)
    W, best, best_margin = np.eye(drift.n), None, -math.inf
    for _ in range(_ROUNDS):
        budget.check()
        P = unpack(scipy.linalg.lu_solve(factors, -pack(W)))
        L, errors = _drift_of(P, closed_loops)
        if np.linalg.eigvalsh(P)[0] > 0 and (margin := _margin(L, errors)) > best_margin:
            best, best_margin = P, margin
        # The geometric mean of W and the sum of E W^-1 E, whose fixed point balances the first bound in `_margin`.
        root = np.linalg.cholesky(W)
        scaled = np.linalg.inv(root) @ errors @ np.linalg.inv(root).T
        values, vectors = np.linalg.eigh((scaled @ scaled).sum(axis=0))
        if values[0] > 0.95 * values[-1] or best_margin > _AMPLE:
            break
        root = root @ vectors * np.maximum(values / values[-1], 1e-4) ** 0.25
        W = root @ root.T
        W += 1e-12 * np.trace(W) * np.eye(len(W))
    return best, best_margin


def _least_rate(P: Array, closed_loops: Array, rate: float, required: float) -> float:
    """The largest r up to `rate` for which L(P) + rP < 0 keeps the required margin, by bisection."""
    L, errors = _drift_of(P, closed_loops)
    return bisected(lambda r: _margin(L + r * P, errors) > required, rate, 0.0, 20)


def bisected(holds: Callable[[float], bool], failing: float, holding: float, halvings: int = 10) -> float:
    """The value nearest to `failing` that bisection finds to hold, where `holding` does."""
    for _ in range(halvings):
        middle = (failing + holding) / 2
        failing, holding = (failing, middle) if holds(middle) else (middle, holding)
    return holding
