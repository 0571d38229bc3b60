"""A fit as a state-space model, with nothing left out, and its loop under a controller."""

import numpy as np
import scipy.linalg

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.estimation.drift import Estimate
from verifstab.linalg.packed import pack, unpack
from verifstab.model.controller import Controller

_ROUNDS, _WORK = 100, 1e10  # of the search for noise channels, and the most of them times the cube of its order
_FAINT = 1e-2  # of the largest channel's variance; the fit's own error leaves channels of less


def static(gain: Array) -> Controller:
    return Controller(np.zeros((0, 0)), gain[:0], gain[:, :0], gain)


def recursion(fit: Estimate) -> Array:
    """The next x is the sum of recursion[j] times (x, u) of j samples back, each signal in units of its own size."""
    n, sizes = fit.weighting.n, fit.weighting.sizes
    taps = fit.weighting.to_user / sizes[:n, None] @ fit.mean @ (fit.taps * sizes)
    taps[0, :, :n] += np.eye(n)
    return taps


def observer_form(fit: Estimate) -> tuple[Array, Array]:
    """A and B of s[+] = As + Bu in those units. s is x, and then what the past adds to each later x."""
    n, stacked = fit.weighting.n, np.vstack(list(recursion(fit)))
    return np.hstack([stacked[:, :n], np.eye(len(stacked), len(stacked) - n)]), stacked[:, n:]


def without_delay(B: Array, n: int, delay: int) -> Array:
    """An observer form's B, for an input that comes that late. Any earlier effect moves there, which keeps the gain."""
    taps = B.reshape(-1, n, B.shape[1])
    return np.vstack([taps[: delay + 1].sum(axis=0), *taps[delay + 1 :], *np.zeros_like(taps[:delay])])


def scaled(controller: Controller, fit: Estimate) -> Controller:
    """For signals in those units."""
    of_x, of_u = np.split(fit.weighting.sizes, [fit.weighting.n])
    B, C, D = controller.B * of_x / of_x[0], controller.C * of_x[0] / of_u[:, None], controller.D * of_x / of_u[:, None]
    return Controller(controller.A, B, C, D)


def closed_loop(fit: Estimate, controller: Controller) -> tuple[Array, Array]:
    """The step of (s, the controller's state), and the map from that to (x, u). `controller` is `scaled`."""
    A, B = observer_form(fit)
    x = np.eye(fit.weighting.n, len(A) + controller.order)
    u = controller.D @ x + controller.C @ np.eye(controller.order, x.shape[1], len(A))
    return scipy.linalg.block_diag(A, controller.A) + np.vstack([B @ u, controller.B @ x]), np.vstack([x, u])


def steady_rms(fit: Estimate, controller: Controller, noise: Array) -> Array | None:
    """Of x and u, under a noise whose covariance is in those units. None where the loop does not settle."""
    step, signals = closed_loop(fit, scaled(controller, fit))
    if not np.abs(np.linalg.eigvals(step)).max() < 1:
        return None
    moment = scipy.linalg.solve_discrete_lyapunov(step, np.pad(noise, (0, len(step) - len(noise))), "bilinear")
    rms = np.sqrt(np.abs(np.diag(signals @ moment @ signals.T))) * fit.weighting.sizes
    return rms if np.isfinite(rms).all() else None


def noise_channels(variation: Array, n: int) -> Array:
    """Matrices G for which the sum of G zz' G' is near the fitted `variation`, which need not be of that form.

    The sum of vec(G) vec(G)' is semidefinite, and the variation fixes only its part that is symmetric in the two z.
    The rest is found by gradient descent on the size of the negative part.
    """
    order = len(unpack(variation[0]))
    units = np.eye(order * order).reshape(-1, order, order)
    known = unpack(pack(units + units.mT) @ variation.T / 2).reshape(order, order, n, n).transpose(2, 0, 3, 1)
    free = np.zeros_like(known)
    for _ in range(int(np.clip(_WORK / (n * order) ** 3, 1, _ROUNDS))):
        budget.check()
        values, vectors = np.linalg.eigh((known + free).reshape(n * order, -1))
        negative = (vectors * np.minimum(values, 0) @ vectors.T).reshape(known.shape)
        free -= (step := negative - negative.transpose(0, 3, 2, 1)) * 0.95
        if np.linalg.norm(step) < _FAINT**1.5 * values[-1]:
            break
    kept = values > _FAINT * max(values[-1], 0)
    return (vectors[:, kept] * np.sqrt(values[kept])).T.reshape(-1, n, order)[::-1]
