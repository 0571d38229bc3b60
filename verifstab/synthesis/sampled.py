"""A sampled plant as a discrete one with multiplicative noise, to which the discount method applies.

Over one period with the input held, z = (x, u) is multiplied by a random matrix. Its mean is a matrix exponential,
and so is the map of its second moments. The covariance of its entries, factored, gives the noise channels. The
discrete system then has exactly the second moments of the continuous one at the samples, and its stage cost is the
integral of the continuous one over the period.
"""

import numpy as np
import scipy.linalg

from verifstab.arrays import Array, symmetric_part
from verifstab.limits import MAX_CHANNELS
from verifstab.linalg.packed import unpack
from verifstab.model.deployment import Deployment
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Family
from verifstab.model.ranges import Range
from verifstab.model.system import System
from verifstab.model.timing import Timing
from verifstab.model.weights import Weights
from verifstab.provers.parametric.clock import Flow

_NEGLIGIBLE = 1e-14  # of the second moments; a smaller variance is round-off


def sampled(system: System, weights: Weights, period: float) -> tuple[System, Weights]:
    """The plant, which has no mass matrix, and its weights, over a time `period` with the input held."""
    n, m = system.n, system.m
    held = Deployment(Family.of(system), np.zeros((m, n)), Timing(Range(period, period, period)))
    loop = Dynamics.of(held, held.nominal)
    scale = np.diag(S := loop.balancing(period))
    loop = loop.explicit(S)
    cost = Flow(loop, 0.0, loop.signals.T @ weights.M @ loop.signals).transition(period)[1]
    mean = scipy.linalg.expm(loop.F * period)[:n]
    maps = [mean, *(_noise_maps(loop, mean, period) if system.channels else [])]
    A, *C = (M[:, :n] * scale[:n] / scale[:n, None] for M in maps)
    B, *D = (M[:, n:] * scale[n:] / scale[:n, None] for M in maps)
    M = unpack(cost) * np.outer(scale, scale)
    return System(A, B, C, D, "discrete"), Weights(M[:n, :n], M[n:, n:], weights.sigma0, M[:n, n:])


def _noise_maps(loop: Dynamics, mean: Array, period: float) -> list[Array]:
    """Matrices G_i for which X = mean + sum_i G_i w_i has the moments E X_ia X_jb of the true transition."""
    (n, N), identity = mean.shape, np.eye(loop.order)
    generator = np.kron(loop.F, identity) + np.kron(identity, loop.F) + sum(np.kron(G, G) for G in loop.noise)
    moments = scipy.linalg.expm(generator * period).reshape(N, N, N, N)[:n, :n].transpose(0, 2, 1, 3).reshape(n * N, -1)
    values, vectors = np.linalg.eigh(symmetric_part(moments - np.outer(mean, mean)))
    kept = values > _NEGLIGIBLE * np.trace(moments)
    return list((vectors[:, kept] * np.sqrt(values[kept])).T.reshape(-1, n, N))[-MAX_CHANNELS:]
