"""Reduce paths to the moments of (3.13), a chunk at a time, and estimate the drift from them.

One noisy path is no expectation, and least squares on it is biased. So the equations are sums over intervals, each
weighted by a product of two entries of z at the interval's start: the noise that follows is independent of those.

By Ito's formula the change of xx' is x dx' + dx x' plus the quadratic variation. The noise in the first part has mean
zero, and is most of the sampling error. A first pass finds the mean change of x, so that the second can leave that
noise out of the sums. Their expectations stay those of (3.13).

A constant and earlier samples enter as further entries of z, which no gain acts on. The constant's square is then
the additive noise, and drops out of the drift.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.adp import Drift, regress
from verifstab.learning.estimation import excitation
from verifstab.learning.estimation.noise_subspace import fit_noise_factors
from verifstab.learning.estimation.regression import IvRegression
from verifstab.learning.estimation.samples import PILOT, Intervals, Sample
from verifstab.learning.estimation.weighting import Weighting
from verifstab.linalg.packed import pack, packed_size, squares, symmetric_kron, unpack
from verifstab.linalg.time_domain import TimeDomain

_CHUNK_ENTRIES = 1 << 15  # of the products of one chunk, which then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Moments:
    """In working coordinates: the mean change of z for each integral of z, and the variation for each of zz'."""

    mean: Array
    variation: Array

    def rates(self, n: int, domain: TimeDomain) -> Array:
        """Ito: E xx' drifts by F E[zx'] + its transpose + the variation; a discrete step adds F E[zz'] F'."""
        on_states = self.mean[:n]
        from_mean = 2 * symmetric_kron(on_states, np.eye(*on_states.shape))
        return from_mean + self.variation + (symmetric_kron(on_states) if domain.discrete else 0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a sample shows, in working coordinates. The squares of the errors add up to the sampling variance."""

    mean: Array  # the mean change of x, for each integral of the regressor
    variation: Array  # its packed variance, for each product of the regressor's noisy rows
    mean_errors: Array
    variation_errors: Array
    noise: Array  # the covariance of a weighted residual
    leverage_root: Array  # see `IvRegression`
    undetermined: Array  # orthonormal rows: the products on which the data cannot show the variance's dependence
    on_inputs: Array | None  # the mean change of u, if it bends between samples
    weighting: Weighting
    intervals: int
    held: bool
    step: float  # the interval's length, as it counts for the quadrature error
    condition_number: float
    late: bool = False  # the plant is taken to answer half a sample later than it seemed to

    @property
    def curved(self) -> bool:
        return self.on_inputs is not None

    @cached_property
    def nominal(self) -> Moments:
        """For deviations from the operating point. Only a fit without windows has these."""
        return self._moments(self.mean, self.variation)

    @cached_property
    def replicates(self) -> list[Moments]:
        return list(map(self._moments, self.mean + self.mean_errors, self.variation + self.variation_errors))

    def _moments(self, mean: Array, variation: Array) -> Moments:
        order = self.weighting.n + self.weighting.m
        on_all = self.weighting.feedthrough @ mean if self.on_inputs is None else np.vstack([mean, self.on_inputs])
        return Moments(on_all[:, :order], variation[:, : packed_size(order)])

    @cached_property
    def taps(self) -> Array:
        """(depth + 1, rows, n + m): how z = (x, u), so many samples back, enters the working regressor."""
        weighting = self.weighting
        taps = weighting.frame @ weighting.terms.taps(weighting.n, weighting.m)
        if self.late:
            taps = np.concatenate([taps, 0 * taps[:1]])
            taps[:, :, weighting.n :] = (taps + np.roll(taps, 1, axis=0))[:, :, weighting.n :] / 2
        return taps

    @cached_property
    def drift(self) -> Drift:
        """For ADP. It takes the noise to be multiplicative only where the weights found it so."""
        weighting, order = self.weighting, self.weighting.n + self.weighting.m
        if weighting.terms.windows:
            return self._drift_with_memory()
        frame, moments = weighting.frame[:order, :order], self.nominal
        if weighting.even:
            moments = replace(moments, variation=0 * moments.variation)
        # The rates do not depend on the overall size of the data, which could overflow a cost.
        return Drift(moments.rates(weighting.n, weighting.domain), frame / np.abs(frame).max(), weighting.domain)

    def _drift_with_memory(self) -> Drift:
        """Of the state (x, then x and u one sample back, two back, ...), each signal in units of its own size."""
        weighting, n, m, sizes = self.weighting, self.weighting.n, self.weighting.m, self.weighting.sizes
        history = np.hstack(list(self.taps * sizes))
        order = [*range(n), *range(n + m, history.shape[1]), *range(n, n + m)]  # z = (that state, u)
        regressor, to_state = history[:, order], weighting.to_user / sizes[:n, None]
        change = np.vstack([to_state @ self.mean @ regressor, np.eye(len(order))[: -n - m, order]])
        change[n:] -= np.eye(len(change), len(order))[n:]
        variation = np.zeros((packed_size(len(change)), packed_size(len(order))))
        if not weighting.even:
            noisy = symmetric_kron(regressor[: weighting.noisy_rows])
            variation[: packed_size(n)] = symmetric_kron(to_state) @ self.variation @ noisy
        frame = np.diag(sizes.min() / np.tile(sizes, len(self.taps))[order])
        rates = Moments(change, variation).rates(len(change), weighting.domain)
        return Drift(rates, frame, weighting.domain, change if weighting.even else None)

    def inflated_drift(self, errors: float) -> Drift:
        """The drift with extra noise, of about that many standard errors of the variation and of their shape.

        Sampling error makes the estimated noise negative in some directions, and policy iteration seeks those out.
        """
        spread = np.array([other.variation - self.nominal.variation for other in self.replicates])
        on_states, on_z = (_root_of_squares(unpack(part)) for part in (spread.transpose(0, 2, 1), spread))
        extra = np.outer(pack(on_states), pack(on_z)) / (np.linalg.norm(spread) + 1e-300)
        return replace(self.drift, rates=self.drift.rates + errors * extra)

    @property
    def input_effect(self) -> float:
        """The size of the inputs' effect on the mean of the state, in standard errors, at the lag where it is best."""
        n = self.weighting.n
        inputs = self.taps[:, :, n:] / np.abs(self.taps[0, :, n:]).max(axis=0)
        effects = np.linalg.norm(self.mean @ inputs, axis=(1, 2))
        errors = np.sqrt(np.square(self.mean_errors[:, None] @ inputs).sum(axis=(0, 2, 3)))
        return float((effects / (errors + 1e-100)).max())


def _root_of_squares(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh((matrices @ matrices).sum(axis=(0, 1)))
    return vectors * np.sqrt(np.abs(values)) @ vectors.T


def estimate_drift(sample: Sample, pilot: Intervals, weighting: Weighting, held: bool, straight: bool) -> Estimate:
    """Solve (3.13) by instrumental variables. `straight`: a sampled input has no curvature between samples."""
    n, m, order, head = weighting.n, weighting.m, len(weighting.frame), weighting.noisy_rows
    factors = fit_noise_factors(pilot, weighting)
    to_state, basis, z = scipy.linalg.inv(factors.whiten), None, weighting.apply(pilot)[0].start[:head]
    if sample.explored:  # the noise's dependence shows only on products that the instruments have
        z = weighting.apply(sample.instruments.pilot(held, PILOT, weighting.terms)[0])[0].start[:head]
    if weighting.terms.constant:
        basis, condition = excitation.determined_products(z)
    else:
        condition = excitation.condition_number(z)
    mean = IvRegression(order, n, squared=False)
    variation = IvRegression(packed_size(head) if basis is None else len(basis), n, squared=True)
    size = max(1024, _CHUNK_ENTRIES // packed_size(head))
    kept = list(sample.chunks(held, size, weighting.terms)) if sample.data.intervals <= len(pilot) else None

    def chunks(shuffled: bool) -> Iterator[tuple[Intervals, Array, Array | None]]:
        random = np.random.default_rng(0)
        others = sample.instruments.chunks(held, size, weighting.terms) if sample.explored else None
        for chunk in kept or sample.chunks(held, size, weighting.terms):
            budget.check()
            rows = random.permutation(len(chunk)) if shuffled else slice(None)
            steps, instruments = weighting.instrumented(chunk[rows], next(others)[rows] if others else None)
            yield steps, instruments, factors.precision(instruments)

    def mean_terms(steps: Intervals, instruments: Array) -> tuple[Array, Array, Array]:
        return instruments, weighting.integral(steps), factors.whiten @ steps.change[:n]

    def variation_terms(steps: Intervals, instruments: Array) -> tuple[Array, Array, Array]:
        _, integral, change = mean_terms(steps, instruments)
        at_start = squares(steps.start[:head])
        products = squares(instruments[:head]) if sample.explored else at_start
        products = products * np.minimum(1 / steps.length, 10 / weighting.usual_step)
        regressors = weighting.square_integral(steps, at_start)
        if basis is not None:
            products, regressors = basis @ products, basis @ regressors
        return products, regressors, squares(change - mean.solution @ integral)

    input_changes, lengths, noise, count = np.zeros((order, m)), np.zeros(2), np.zeros(packed_size(n)), 0
    for steps, instruments, precision in chunks(shuffled=False):
        mean.add(*mean_terms(steps, instruments), precision)
        input_changes += instruments @ steps.change[n : n + m].T
        duration = np.einsum("ij,ij->j", steps.start, steps.start) * steps.length
        lengths += duration.sum(), duration @ np.square(steps.length / weighting.usual_step)
        count += int(np.count_nonzero(duration))
    for steps, instruments, precision in chunks(shuffled=False):
        variation.add(*(terms := variation_terms(steps, instruments)), precision)
        noise += terms[2].sum(axis=1)
    for steps, instruments, precision in chunks(shuffled=True):
        mean.add_scores(*mean_terms(steps, instruments), precision)
        variation.add_scores(*variation_terms(steps, instruments), precision)

    to_squares, basis = symmetric_kron(to_state), np.eye(packed_size(head)) if basis is None else basis
    curved = not (held or straight or weighting.domain.discrete)
    return Estimate(
        mean=to_state @ mean.solution,
        variation=to_squares @ variation.solution @ basis,
        mean_errors=to_state @ mean.errors(),
        variation_errors=to_squares @ variation.errors() @ basis,
        noise=unpack(to_squares @ noise) / max(count - order, 1),
        leverage_root=mean.leverage_root,
        undetermined=scipy.linalg.null_space(basis).T,
        on_inputs=regress(mean.plain, input_changes) if curved else None,
        weighting=weighting,
        intervals=count,
        held=held,
        step=weighting.usual_step * float(np.sqrt(lengths[1] / lengths[0])),
        condition_number=condition,
    )
