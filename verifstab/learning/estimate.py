"""Reduce paths to the moments of (3.13), a chunk at a time, and estimate the drift from them.

One noisy path is no expectation, and least squares on it is biased. So the equations are sums over intervals, each
weighted by a product of two entries of z at the interval's start: the noise that follows is independent of those.

By Ito's formula the change of xx' is x dx' + dx x' plus the quadratic variation. The noise in the first part has mean
zero, and is most of the sampling error. A first pass finds the mean change of x, so that the second can leave that
noise out of the sums. Their expectations stay those of (3.13).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from verifstab.arrays import Array
from verifstab.learning.adp import Drift, regress
from verifstab.learning.directions import Directions
from verifstab.learning.equations import Equations
from verifstab.learning.quadratic import packed_size, sandwich, squares
from verifstab.learning.samples import Intervals, Sample
from verifstab.learning.weighting import Weighting

_CHUNK_ENTRIES = 1 << 15  # of the products of one chunk, which then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Moments:
    """In working coordinates: the mean change of z for each integral of z, and the variation for each of zz'."""

    mean: Array
    variation: Array

    def rates(self, n: int, discrete: bool) -> Array:
        on_states = self.mean[:n]
        from_mean = 2 * sandwich(on_states, np.eye(*on_states.shape))
        return from_mean + self.variation + (sandwich(on_states) if discrete else 0)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a sample shows. The squared departures of `varied` from `whole` add up to the sampling variance."""

    whole: Moments
    varied: list[Moments]
    weighting: Weighting
    held: bool
    step: float  # the interval's length, as it counts for the quadrature error

    @property
    def drift(self) -> Drift:
        discrete = self.weighting.discrete
        return Drift(self.whole.rates(self.weighting.n, discrete), self.weighting.frame, discrete)


def estimate(sample: Sample, weighting: Weighting, directions: Directions, held: bool) -> Estimate:
    n, order, to_state = weighting.n, len(weighting.frame), scipy.linalg.inv(directions.whiten)
    mean, variation = Equations(order, n, squared=False), Equations(packed_size(order), n, squared=True)

    def chunks(shuffled: bool) -> Iterator[tuple[Intervals, Array | None]]:
        random = np.random.default_rng(0)
        for chunk in sample.chunks(held, max(1024, _CHUNK_ENTRIES // packed_size(order))):
            steps = weighting.apply(chunk[random.permutation(len(chunk))] if shuffled else chunk)[0]
            yield steps, directions.precision(steps.start)

    def mean_terms(steps: Intervals) -> tuple[Array, Array, Array]:
        return steps.start, weighting.integral(steps), directions.whiten @ steps.change[:n]

    def variation_terms(steps: Intervals) -> tuple[Array, Array, Array]:
        _, integral, change = mean_terms(steps)
        at_start = squares(steps.start)
        instruments = at_start * np.minimum(1 / steps.length, 10 / weighting.usual_step)
        return instruments, weighting.square_integral(steps, at_start), squares(change - mean.solution @ integral)

    input_changes, lengths = np.zeros((order, order - n)), np.zeros(2)
    for steps, precision in chunks(shuffled=False):
        mean.add(*mean_terms(steps), precision)
        input_changes += steps.start @ steps.change[n:].T
        duration = np.einsum("ij,ij->j", steps.start, steps.start) * steps.length
        lengths += duration.sum(), duration @ np.square(steps.length / weighting.usual_step)
    for steps, precision in chunks(shuffled=False):
        variation.add(*variation_terms(steps), precision)
    for steps, precision in chunks(shuffled=True):
        mean.add_scores(*mean_terms(steps), precision)
        variation.add_scores(*variation_terms(steps), precision)

    on_inputs, to_squares = regress(mean.plain, input_changes), sandwich(to_state)
    whole, *varied = (
        Moments(np.vstack([to_state @ (mean.solution + a), on_inputs]), to_squares @ (variation.solution + b))
        for a, b in [(0, 0), *zip(mean.errors(), variation.errors(), strict=True)]
    )
    return Estimate(whole, varied, weighting, held, weighting.usual_step * float(np.sqrt(lengths[1] / lengths[0])))
