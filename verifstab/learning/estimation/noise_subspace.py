"""The subspace in which each step's noise lies, for weighting the equations of one interval against each other.

With fewer noise channels than states, a step is almost free of noise outside it, and weighting by the
inverse covariance is worth many times the data. The covariance is taken to be that of a factor model,
sum_k (G_k z)(G_k z)' + Lambda. It only sets weights: where it is wrong, the estimates are still unbiased.
"""

from dataclasses import dataclass, replace

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.estimation.regression import IvRegression
from verifstab.learning.estimation.samples import Intervals
from verifstab.learning.estimation.weighting import Weighting
from verifstab.linalg.packed import packed_size

_MOST_FACTORS, _SAMPLES, _ROUNDS = 4, 4000, 40  # these bound the work of EM, and cannot bias the estimates
_SAMPLES_PER_UNKNOWN = 20  # with fewer, sharp weights would rest the fit on a handful of intervals
_LEAST_VARIANCE = 1e-4  # of the mean variance in the same direction
_WORTHWHILE = 0.3  # the fall in log det of the covariance that pays for a factor


@dataclass(frozen=True, eq=False)
class NoiseFactors:
    """`factors` (k, n, n + m) and `rest` describe the noise of a working step, after `whiten`."""

    whiten: Array
    factors: Array
    rest: Array

    def precision(self, z: Array) -> Array | None:
        """The inverse covariance, (n, n, intervals), by one rank-one update for each factor. None stands for I."""
        if not len(self.factors):
            return None
        precision = np.broadcast_to(np.linalg.inv(self.rest)[:, :, None], (*self.rest.shape, z.shape[1]))
        for loading in self.factors @ z:
            image = np.einsum("ijk,jk->ik", precision, loading)
            image /= np.sqrt(1 + np.einsum("ik,ik->k", image, loading))
            precision = precision - image[:, None] * image
        return precision


def whitening(covariance: Array) -> Array:
    """T with T covariance T' = I, except that it does not blow up what is all but free of noise."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors.T / np.sqrt(np.maximum(values, 1e-6 * values[-1] + 1e-300))[:, None]


def fit_noise_factors(pilot: Intervals, weighting: Weighting) -> NoiseFactors:
    """Add factors one at a time, while each raises the likelihood enough."""
    n, order = weighting.n, len(weighting.frame)
    best = NoiseFactors(np.eye(n), np.empty((0, n, order)), np.eye(n))
    if weighting.even or weighting.terms.windows:
        return best
    steps, root = weighting.apply(pilot)
    steps = steps[root > 0]
    noise = weighting.residuals(steps)
    has_noise = np.square(noise).sum() > 1e-12 * np.square(steps.change[:n]).sum()
    if not has_noise or len(steps) < _SAMPLES_PER_UNKNOWN * packed_size(order):
        return best
    chosen = np.random.default_rng(0).permutation(len(steps))[: max(_SAMPLES, _SAMPLES_PER_UNKNOWN * n * order)]
    noise, z = (noise / np.sqrt(steps.length))[:, chosen], steps.start[:, chosen]
    whiten = whitening(noise @ noise.T / len(chosen))
    noise = whiten @ noise
    model = NoiseFactors(whiten, best.factors, noise @ noise.T / len(chosen) + _LEAST_VARIANCE * np.eye(n))
    least = _posterior(model, noise, z)[2]
    for _ in range(min(n - 1, _MOST_FACTORS)):
        model, better = _fitted(_with_another_factor(model, noise, z), noise, z)
        if not better < least - _WORTHWHILE:
            break
        best, least = model, better
    return best


def deviance(pilot: Intervals, weighting: Weighting) -> float:
    """-2 log likelihood for each interval, once the noise factors and the mean are fitted to the pilot."""
    model, (steps, root) = fit_noise_factors(pilot, weighting), weighting.apply(pilot)
    steps = steps[root > 0]
    terms = steps.start, weighting.integral(steps), model.whiten @ steps.change[: weighting.n]
    mean = IvRegression(len(steps.start), weighting.n, squared=False)
    mean.add(*terms, model.precision(steps.start))
    noise = (terms[2] - mean.solution @ terms[1]) / np.sqrt(steps.length)
    if not len(model.factors):
        variances = np.linalg.eigvalsh(noise @ noise.T / len(steps))
        return float(np.log(np.maximum(variances, 1e-6 * variances[-1] + 1e-300)).sum()) + weighting.n
    return _posterior(model, noise, steps.start)[2] - 2 * float(np.linalg.slogdet(model.whiten)[1])


def _with_another_factor(model: NoiseFactors, noise: Array, z: Array) -> NoiseFactors:
    """A start for EM: the leading direction of the products of z with the noise that the model leaves."""
    means = _posterior(model, noise, z)[0]
    root = np.linalg.cholesky(model.rest)
    left = np.linalg.solve(root, noise - ((model.factors @ z) * means[:, None]).sum(axis=0))
    products = (left[:, None] * (z / np.linalg.norm(z, axis=0))).reshape(-1, z.shape[1])
    leading = np.linalg.eigh(products @ products.T)[1][:, -1].reshape(len(noise), -1)
    factor = root @ leading * np.sqrt(len(noise) / 2)
    return replace(model, factors=np.concatenate([model.factors, factor[None]]), rest=model.rest / 2)


def _posterior(model: NoiseFactors, noise: Array, z: Array) -> tuple[Array, Array, float]:
    """The first and second moments of each interval's factors, and the mean of -2 log likelihood."""
    count, inverse = len(model.factors), np.linalg.inv(model.rest)
    loadings = model.factors @ z
    images = inverse @ loadings
    projections = np.einsum("kin,in->kn", images, noise)
    # Sweeping inverts all the small matrices together, and its pivots multiply to their determinants.
    covariance = np.einsum("kin,lin->kln", loadings, images) + np.eye(count)[:, :, None]
    terms = np.linalg.slogdet(model.rest)[1] + np.einsum("in,in->n", inverse @ noise, noise)
    for k in range(count):
        pivot = covariance[k, k].copy()
        column = covariance[k] / pivot
        covariance -= column[:, None] * column * pivot
        covariance[k] = covariance[:, k] = column
        covariance[k, k] = -1 / pivot
        terms += np.log(pivot)
    means = -np.einsum("kln,ln->kn", covariance, projections)
    return means, means[:, None] * means - covariance, float((terms - (means * projections).sum(axis=0)).mean())


def _fitted(model: NoiseFactors, noise: Array, z: Array) -> tuple[NoiseFactors, float]:
    """Maximum likelihood by EM, with the factors rescaled to unit variance in each round to speed it up."""
    (count, n, order), samples, last = model.factors.shape, z.shape[1], np.inf
    for _ in range(_ROUNDS):
        budget.check()
        means, seconds, now = _posterior(model, noise, z)
        if not now < last - 1e-3:
            break
        left = ((seconds[:, None] * z[:, None]).reshape(-1, samples) @ z.T).reshape(count * order, -1)
        right = (means[:, None] * z).reshape(-1, samples) @ noise.T
        solution = np.linalg.solve(left, right)
        rest = (noise @ noise.T - right.T @ solution) / samples
        factors = np.einsum("kl,kji->lij", np.linalg.cholesky(seconds.mean(axis=2)), solution.reshape(count, order, n))
        model, last = replace(model, factors=factors, rest=(rest + rest.T) / 2 + _LEAST_VARIANCE * np.eye(n)), now
    return model, last
