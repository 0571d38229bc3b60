"""A large loop's margins, each as the leading eigenvalue of an operator on symmetric matrices.

Bisection solves the whole Lyapunov equation at every trial. In the drift's eigenvectors, a step here costs only a
few products. An iteration that settles on another eigenvalue overstates the margin, which the prover then finds out.
"""

import math
from collections.abc import Callable

import numpy as np

from verifstab import budget
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.edge import LARGEST_NOISE_FACTOR
from verifstab.linalg.large.modal import Modes
from verifstab.linalg.large.noise import Noise

_MOST_VECTORS = 40
_SETTLED = 2e-4  # relative change of the eigenvalue, in two steps running; a margin's bracket is 1e-2 wide
_RESIDUAL, _ROUND_OFF = 1e-2, 1e-12  # of a unit eigenvector, after the preconditioner
_CLEAR_OF_DRIFT = 1e-3  # the preconditioner's discount stays this share of the drift's own edge away from it


class PerronRoots:
    """Estimates of the margins of a stable loop with noise. Raises `LinAlgError` where it has too few eigenvectors."""

    def __init__(self, loop: ClosedLoop) -> None:
        self._loop, self._domain = loop.rescale(loop.balancing_scale()), loop.domain
        self._modes, self._identity = Modes(self._loop.A, loop.domain), np.eye(loop.n)

    def decay_rate(self) -> float | None:
        """Minus the rightmost eigenvalue of L; None where it does not settle."""
        if not -math.inf < (edge := self._modes.edge) < 0:
            return None
        past, lowest = (self._domain.growth_of(edge * (1 + sign * _CLEAR_OF_DRIFT)) for sign in (1, -1))
        noise = Noise(self._loop.noise, []).in_basis(*self._modes.basis(np.float64))

        def drift(P: Array) -> Array:
            half = self._modes.times(P)
            return noise.add_to(self._modes.times(half.T) - P if self._domain.discrete else half + half.T, P)

        def correction(growth: float, residual: Array) -> Array:
            alpha = self._domain.discount_of(min(max(growth, lowest), 0.0))
            return self._modes.solver(alpha, np.float64).solve(residual)

        growth = _rightmost(drift, correction, correction(lowest, self._identity))
        return -growth if growth is not None and past <= growth < 0 else None

    def noise_factor(self) -> float | None:
        """The factor f on the noise at which the loop is lost; None where it does not settle.

        1 / f^2 is the spectral radius of the map from P to the cost, without noise, of the forcing sum_i C_i'PC_i.
        """
        (V, inverse), solver = self._modes.basis(np.float64), self._modes.solver(0.0, np.float64)

        def cost(W: Array) -> Array:
            """In the loop's own coordinates, since in the modes' norm the noise is far from normal."""
            return -inverse.T @ solver.solve(V.T @ W @ V) @ inverse

        start = cost(self._identity)
        radius = _rightmost(lambda P: cost(self._loop.spread(P)), lambda value, left: left / value, start)
        return radius**-0.5 if radius is not None and LARGEST_NOISE_FACTOR**-2 < radius < 1 else None


def _rightmost(
    operator: Callable[[Array], Array], correction: Callable[[float, Array], Array], V: Array
) -> float | None:
    """Davidson's method from V. `correction(eigenvalue, residual)` is the next direction."""
    shape, values = V.shape, []
    (basis, images), H = np.empty((2, _MOST_VECTORS, V.size)), np.empty((_MOST_VECTORS, _MOST_VECTORS))
    for k in range(_MOST_VECTORS):
        budget.check()
        vector = symmetric_part(V).ravel()
        for _ in range(2):
            vector = vector - (basis[:k] @ vector) @ basis[:k]
        basis[k] = vector / np.linalg.norm(vector)
        if not np.isfinite(image := operator(basis[k].reshape(shape))).all():
            return None
        images[k] = image.ravel()
        H[: k + 1, k], H[k, :k] = basis[: k + 1] @ images[k], images[:k] @ basis[k]
        eigenvalues, vectors = np.linalg.eig(H[: k + 1, : k + 1])
        value, y = float(eigenvalues[index := np.argmax(eigenvalues.real)].real), vectors[:, index].real
        values.append(value)
        V = correction(value, (y @ images[: k + 1] - value * (y @ basis[: k + 1])).reshape(shape))
        is_settled = k > 1 and np.ptp(values[-3:]) < _SETTLED * abs(value) and not eigenvalues[index].imag
        if np.linalg.norm(V) < (_RESIDUAL if is_settled else _ROUND_OFF):
            return value
    return None
