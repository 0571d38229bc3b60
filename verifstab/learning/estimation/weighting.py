"""Working coordinates, and a weight for each interval, fitted to a pilot sample.

Where the noise grows with the state, an interval counts by the inverse of the variance that its start predicts. A
weight that depends only on the start leaves (3.13) true, whatever it is: a poor one costs accuracy, and adds no bias.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.adp import regress, state_to_user
from verifstab.learning.estimation import excitation
from verifstab.learning.estimation.rounding import coarsely_rounded
from verifstab.learning.estimation.samples import Intervals, is_gap
from verifstab.learning.estimation.terms import AFFINE, PLAIN, Terms
from verifstab.linalg.packed import packed_size, squares, unpack
from verifstab.linalg.time_domain import TimeDomain

RESOLVED = 1e-9  # of a signal's size; what is left below this is taken for round-off
_WHITENINGS, _REFITS = 6, 3  # fixed-point rounds; unconverged weights cost accuracy only
_DWARFED = 300  # times the best ratios of state to input; past it, the noise of the state hides the input
_LEAST_VARIANCE = 0.1  # of the mean over directions, which keeps any one interval's leverage under ten times the mean
_LONG_GAP = 3  # times the usual step; the quadrature error of an interval grows as its length cubed
_FEWEST = 60  # intervals; with fewer, no test could show an offset or a delay beside multiplicative noise
_AMPLE = 500  # intervals; with more, the test for additive noise in each state has the power to object
_DECISIVE = 10  # a fall of the deviance, beyond two for each unknown, that even noise gives about once in a thousand


@dataclass(frozen=True, eq=False)
class Weighting:
    """The working regressor is `frame` times the raw one, and a step's variance is |spread z|^2 + floor of its head z.

    The frame centres and whitens. Its block for (x, u) is lower triangular, and it has no row for a window that
    repeats the rows before it.
    """

    n: int
    m: int
    domain: TimeDomain
    usual_step: float
    frame: Array
    spread: Array
    floor: float = 0.0
    terms: Terms = PLAIN

    @property
    def even(self) -> bool:
        """Whether the noise showed no dependence on the state or the input."""
        return not self.spread.any()

    @property
    def noisy_rows(self) -> int:
        return self.spread.shape[1]

    def roots(self, start: Array) -> Array:
        """Of the weights of intervals with these working regressors."""
        deviation = self.spread @ start[: self.noisy_rows]
        root = 1 / np.sqrt(np.einsum("ij,ij->j", deviation, deviation) + self.floor)
        root[~np.isfinite(root)] = 0
        return root

    def apply(self, raw: Intervals, by: Intervals | None = None) -> tuple[Intervals, Array]:
        """The intervals in working coordinates, each times the root of its weight (or that of `by`), and the roots."""
        start = self.frame @ raw.start
        root, relative = self.roots(start if by is None else self.frame @ by.start), raw.length / self.usual_step
        if self.domain.discrete:
            root[self.is_gap(raw.length)] = 0
        elif relative.max() > _LONG_GAP:
            root *= np.minimum(1, _LONG_GAP / relative) ** 2
        length = np.ones(len(raw)) if self.domain.discrete else raw.length
        change = self.frame[:, : self.n + self.m] @ raw.change[: self.n + self.m]
        return Intervals(start * root, change * root, length), root

    def is_gap(self, length: Array) -> NDArray[np.bool_]:
        return is_gap(length, self.usual_step)

    @cached_property
    def to_user(self) -> Array:
        return state_to_user(self.frame, self.n)

    @cached_property
    def to_states(self) -> Array:
        """`to_user` without its units: each row has a largest entry of 1."""
        return self.to_user / np.abs(self.to_user).max(axis=1, keepdims=True)

    @cached_property
    def feedthrough(self) -> Array:
        """The change of the working z that comes with a change of the working state, while u stays as it is."""
        return np.vstack([np.eye(self.n), self.frame[self.n : self.n + self.m, : self.n] @ self.to_user])

    @property
    def centre(self) -> Array:
        """The weighted mean of z = (x, u), or zero where there is no constant."""
        order = self.n + self.m
        if not self.terms.constant:
            return np.zeros(order)
        return -scipy.linalg.solve_triangular(self.frame[:order, :order], self.frame[:order, order], lower=True)

    @cached_property
    def sizes(self) -> Array:
        """Of x and u about the centre, as the weighted data have them."""
        order = self.n + self.m
        return np.hypot.reduce(state_to_user(self.frame, order), axis=1) * (
            abs(self.frame[order, order]) if self.terms.constant else 1
        )

    def integral(self, steps: Intervals) -> Array:
        """Of the regressor over each interval, by the trapezoid rule. In discrete time only a sampled input moves."""
        if not self.domain.discrete:
            return (steps.start + steps.change / 2) * steps.length
        if not self.terms.constant:
            return steps.start
        by_state = self.frame[:, : self.n] @ self.to_user @ steps.change[: self.n]
        return steps.start + (steps.change - by_state) / 2

    def square_integral(self, steps: Intervals, at_start: Array) -> Array:
        """Of pack(zz') over each interval, given its value at the start."""
        if self.domain.discrete:
            return at_start
        return (at_start + squares(steps.start + steps.change)) * (steps.length / 2)

    def instrumented(self, raw: Intervals, instruments: Intervals | None) -> tuple[Intervals, Array]:
        """The working intervals and their instruments, which are z at the start unless others are given."""
        steps = self.apply(raw, instruments)[0]
        return steps, (steps if instruments is None else self.apply(instruments)[0]).start

    def mean_fit(self, steps: Intervals, instruments: Array | None = None) -> Array:
        """[A B] from E dx = [A B] z dt, with z at the start as the usual instrument for its integral."""
        instruments = steps.start if instruments is None else instruments
        return regress(instruments @ self.integral(steps).T, instruments @ steps.change[: self.n].T)

    def residuals(self, steps: Intervals) -> Array:
        """What is left of each change of the state, once the mean change that these same intervals show is out."""
        return steps.change[: self.n] - self.mean_fit(steps) @ self.integral(steps)


def fit_weighting(pilot: Intervals, n: int, m: int, domain: TimeDomain, terms: Terms) -> tuple[Weighting, Array]:
    """Also returns the share of each input that is exploration."""
    if (informative := where_input_counts(pilot, n, m)) is not None:
        with suppress(excitation.ExcitationError, np.linalg.LinAlgError):
            return _fitted(pilot[informative], n, m, domain, terms)
    return _fitted(pilot, n, m, domain, terms)


def where_input_counts(pilot: Intervals, n: int, m: int) -> NDArray[np.bool_] | None:
    """The intervals in which the state does not dwarf the input, if they are a minority.

    A long log of an unstable plant is like that. Coordinates that suit the rest of it would hide the input.
    """
    sizes = np.abs(pilot.start[: n + m]) / _scales(pilot.start[: n + m])[:, None]
    ratios = sizes[:n].max(axis=0) / sizes[n:].max(axis=0)
    ordered = np.sort(ratios[ratios > 0])
    rank = max(2 * packed_size(len(sizes)), len(ordered) // 200)
    if rank >= len(ordered):
        return None
    informative = ratios <= _DWARFED * ordered[rank]
    # An input that is off does not hide its own effect, as a huge state does.
    return informative if informative.mean() < 0.5 * np.isfinite(ratios).mean() else None


def noise_vanishes(pilot: Intervals, plain: Weighting) -> bool:
    """Whether the data show that any noise shrinks with z. Failing to show the opposite is not that."""
    with_constant = Intervals(
        np.vstack([pilot.start, np.ones(len(pilot))]), np.vstack([pilot.change, np.zeros(len(pilot))]), pilot.length
    )
    if not _noisy_states(plain, pilot).any():
        return True
    if len(pilot) < _FEWEST or coarsely_rounded(pilot, plain.n):
        return False
    try:
        even = _whitened(_unweighted(with_constant, replace(plain, terms=AFFINE)), with_constant)
        return _fits_better(plain, pilot, even, with_constant)
    except np.linalg.LinAlgError:  # a few samples dwarf the rest, which additive noise does not bring about
        return True


def _scales(rows: Array) -> Array:
    return np.array([np.quantile(np.abs(row[row != 0]), 0.1) if row.any() else 1.0 for row in rows])


def _unweighted(pilot: Intervals, like: Weighting) -> Weighting:
    spread = np.zeros((1, like.terms.noisy_rows(like.n, like.m)))
    return replace(like, frame=np.diag(1 / _scales(pilot.start)), spread=spread, floor=1.0)


def _fitted(pilot: Intervals, n: int, m: int, domain: TimeDomain, terms: Terms) -> tuple[Weighting, Array]:
    if terms.windows:
        pilot = pilot[np.isfinite(pilot.length)]
    if len(pilot) <= len(pilot.start) + n:
        raise np.linalg.LinAlgError
    excitation.check_variation(pilot.start[: n + m], n)
    usual_step = terms.step if terms.windows else float(np.quantile(pilot.length, 0.5, method="lower"))
    even = _unweighted(pilot, Weighting(n, m, domain, usual_step, np.empty(0), np.empty(0), terms=terms))
    weighting = replace(even, spread=np.eye(even.noisy_rows), floor=0.0)
    rows = weighting.apply(pilot)[0].start
    if terms.constant:
        rows = excitation.centred(rows, rows[n + m])
    shares = excitation.independent_shares(rows[: n + m], n)[n:]
    if terms.windows:
        # Without noise, earlier samples determine some of the later ones, under any controller.
        kept = np.insert(excitation.new_shares(np.delete(rows, n + m, axis=0)) > RESOLVED, n + m, True)
        if not kept[: even.noisy_rows].all():
            return _fitted(pilot, n, m, domain, replace(terms, delay=0))
        even, weighting = (replace(each, frame=each.frame[kept]) for each in (even, weighting))
    if terms.constant and coarsely_rounded(pilot, n):
        # A reading that sticks looks free of noise, and weights would hand the fit to those.
        return _whitened(even, pilot), shares
    for _ in range(1 if terms.windows else _WHITENINGS):
        weighting = replace(_whitened(weighting, pilot), spread=np.eye(even.noisy_rows))
    if not terms.constant:
        excitation.condition_number(weighting.apply(pilot)[0].start)
    for _ in range(_REFITS):
        budget.check()
        weighting = _whitened(_refitted(weighting, pilot), pilot)
    if terms.constant:
        with suppress(np.linalg.LinAlgError):
            even = _whitened(even, pilot)
            return weighting if _fits_better(weighting, pilot, even, pilot) else even, shares
    return weighting, shares


def _noisy_states(weighting: Weighting, pilot: Intervals) -> NDArray[np.bool_]:
    steps, to_user = weighting.apply(pilot)[0], weighting.to_states
    noise, state = (
        np.abs(to_user @ rows).max(axis=1) for rows in (weighting.residuals(steps), steps.start[: weighting.n])
    )
    return noise > RESOLVED * state


def _fits_better(weighting: Weighting, pilot: Intervals, even: Weighting, its_pilot: Intervals) -> bool:
    """Whether the weights make the residuals decisively likelier than even ones do.

    One weight cannot suit states whose noise grows in different directions, so in a large sample the best state counts.
    """
    (steps, root), (even_steps, even_root) = weighting.apply(pilot), even.apply(its_pilot)
    counted, noisy = (root > 0) & (even_root > 0), _noisy_states(weighting, pilot)
    if not noisy.any():
        return False

    def deviances(of: Weighting, steps: Intervals, root: Array) -> Array:
        residuals = (of.to_user @ (of.residuals(steps) / np.sqrt(steps.length)))[noisy][:, counted]
        return 2 * counted.sum() * (np.log(np.hypot.reduce(residuals, axis=1)) - np.log(root[counted]).mean())

    falls = deviances(even, even_steps, even_root) - deviances(weighting, steps, root)
    fall = falls.max() if counted.sum() > _AMPLE and not weighting.terms.constant else falls.mean()
    return bool(fall > _DECISIVE + 2 * packed_size(weighting.noisy_rows))


def _whitened(weighting: Weighting, pilot: Intervals) -> Weighting:
    """The same weights, in coordinates where the weighted mean of zz' is I. Taking the constant first centres them."""
    rows, order = weighting.apply(pilot)[0].start, list(range(len(weighting.frame)))
    if weighting.terms.constant:
        order.insert(0, order.pop(weighting.n + weighting.m))
    root = np.transpose(np.linalg.qr(rows[order].T, mode="r")) / np.sqrt(len(pilot))
    frame = scipy.linalg.solve_triangular(root, weighting.frame[order], lower=True, check_finite=False)
    back, head = np.argsort(order), weighting.noisy_rows
    if not np.isfinite(frame).all():
        raise np.linalg.LinAlgError
    return replace(weighting, frame=frame[back], spread=weighting.spread @ root[np.ix_(back, back)][:head, :head])


def _refitted(weighting: Weighting, pilot: Intervals) -> Weighting:
    steps, root = weighting.apply(pilot)
    steps, root = steps[root > 0], root[root > 0]
    variance = np.square(weighting.residuals(steps)).sum(axis=0) / steps.length
    if not 0 < variance.mean() < np.inf:
        return weighting
    variance /= variance.mean()
    head = steps.start[: weighting.noisy_rows]
    products = squares(head)
    values, vectors = np.linalg.eigh(unpack(np.linalg.lstsq(products @ products.T, products @ variance, 1e-12)[0]))
    spread = np.sqrt(np.maximum(values, _LEAST_VARIANCE * np.abs(values).mean()))[:, None] * vectors.T
    predicted = np.square(spread @ head).sum(axis=0)

    def deviance(floor: float) -> float:
        model = predicted + floor * root**2
        return float(np.log(np.mean(variance / model)) + np.log(model).mean())

    # Rounding and additive noise do not vanish with the state, and must not hand the fit to its smallest samples.
    floors = np.quantile(predicted / root**2, [0.01, 0.1, 0.5])
    floor = min([0.0, *floors], key=lambda floor: deviance(floor) + (0.01 if floor else 0))
    return replace(weighting, spread=spread, floor=float(floor))
