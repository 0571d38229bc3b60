"""Witnesses for and against a loop, from the equation L(P) - growth P = -I.

Any P that nearly solves it decides the question. If P is definite, the loop grows more slowly than `growth`.
If not, -P shows that it grows at least that fast. So the work is to solve it well enough: first in doubles,
then with residuals in high precision and in the coordinates of the last P, and at last, for a small loop,
wholly in high precision.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from verifstab import progress, sizes
from verifstab.arrays import Array, symmetric_part
from verifstab.linalg.balancing import power_of_two
from verifstab.linalg.edge import critical_discount
from verifstab.linalg.large.noise import Noise, thin_factors
from verifstab.linalg.precise.frame import Frame
from verifstab.linalg.precise.kronecker import negative_direction
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.precise.lyapunov import solvers
from verifstab.linalg.rationals import PRECISION, Precise, doubles, high_precision, integers, precise, shortened
from verifstab.model.system import System
from verifstab.provers.proof import Witness, search
from verifstab.results.record import Solver

_ROUNDED_RESIDUAL = 0.9  # any norm below 1 leaves L(P) - growth P negative definite; this leaves room for round-off
_CLEARLY_NEGATIVE = 1e-14  # of the largest eigenvalue; nearer zero, an eigenvalue's sign is round-off
_FACTORED = 2.0**-46  # times its order; the least eigenvalue, against the diagonal, that the quick check can show
_HINT_BITS = (18, 28, 53)  # the first fits one limb of the quick check, which then needs the fewest products
_SURE = 1e-9  # of its diagonal; a hint whose drift is nearer to singular than this is not worth an exact check


def witnesses(loop: ExactLoop, growth: float = 0.0) -> Iterator[Witness]:
    """Ever more careful proposals. Those for stability claim the rate -growth, and those against claim growth."""
    yield from quick_witnesses(loop, growth)
    yield from _careful_witnesses(loop, growth)


@search
def refutations(loop: ExactLoop) -> Iterator[Witness]:
    """Proposals at rates just below the loop's own growth, where the equation is easiest to solve."""
    growth = loop.domain.growth_of(critical_discount(loop.rounded, 1e-3))
    if 0 < growth < math.inf:
        for share in (0.99, 0.71):
            yield from (w for w in witnesses(loop, float(f"{share * growth:.4g}")) if w.direction is not None)


@search
def quick_witnesses(loop: ExactLoop, growth: float = 0.0) -> Iterator[Witness]:
    """Proposals from a loose solve in doubles, cut to as few bits as keep them valid."""
    discounted, identity = loop.rounded.shift(loop.domain.discount_of(growth)), np.eye(loop.n)
    scale = discounted.balancing_scale()
    for _ in range(2):
        progress.stage("solving for a witness")
        scaled = discounted.rescale(scale)
        P = scaled.solve(identity, None, 0.1 / math.sqrt(loop.n))
        if P is None:
            return
        for bits in (12, 24, 36, 53):
            short = shortened(P, bits)
            if np.linalg.norm(scaled.apply(short) + identity) < _ROUNDED_RESIDUAL:
                z = _negative_direction(short)
                lifted = short / scale / scale[:, None] * (1 if z is None else -1)
                if np.isfinite(lifted).all():
                    direction = None if z is None else integers(z * scale)[0]
                    whole = _kept(lifted) if z is None else integers(lifted)
                    yield Witness(whole, direction, abs(growth), solver=_solver("double"))
                break
        scale = scale / power_of_two(np.sqrt(np.abs(np.diag(P))))


@search
def hinted(hint: Array, system: System, gain: Array, rate: float, noise_factor: float) -> Iterator[Witness]:
    """A proposed V = x'Px as a form in Ex, cut to few bits. It is passed on only if floating point finds that it falls.

    The checker takes far longer to refuse a large witness than to accept one.
    """
    progress.stage("making a witness of the cost")
    E, P = system.E, hint
    if E is not None:
        factors = scipy.linalg.lu_factor(E.T, check_finite=False)
        for _ in range(2):
            P = scipy.linalg.lu_solve(factors, P.T, check_finite=False)
    F, noise = system.A + system.B @ gain, Noise.closing(system.C, list(map(thin_factors, system.C)), system.D, gain)
    P = symmetric_part(P)
    for bits in _HINT_BITS:
        if not _is_definite(short := shortened(P, bits), len(P) * _FACTORED):
            continue
        value = PE = short if E is None else short @ E
        if E is not None and (rate or system.discrete):
            value = E.T @ PE
        drift = F.T @ short @ F - value if system.discrete else (half := F.T @ PE) + half.T
        if _is_definite(-noise.add_to(drift + rate * value, noise_factor**2 * short), _SURE):
            yield Witness(_kept(short), None, rate, solver=_solver("double"))
            return


def _is_definite(M: Array, margin: float) -> bool:
    lowered = M.copy()
    lowered.flat[:: len(M) + 1] *= 1 - margin
    return bool(np.isfinite(M).all()) and not scipy.linalg.lapack.dpotrf(lowered.T, overwrite_a=True, clean=False)[1]


def _kept(P: Array) -> list[list[int]] | Array:
    return P if len(P) >= sizes.QUICK_CHECK_FROM else integers(P)


def _negative_direction(P: Array) -> Array | None:
    root = power_of_two(np.sqrt(np.abs(np.diag(P))))
    try:
        np.linalg.cholesky(P)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(P / root / root[:, None])
        if values[0] < -_CLEARLY_NEGATIVE * values[-1]:
            return np.rint(vectors[:, :1].T * 2**40) / root
    return None


@search
def _careful_witnesses(loop: ExactLoop, growth: float) -> Iterator[Witness]:
    progress.stage("solving for a witness in high precision")
    for solver in solvers(loop, growth):
        with high_precision():
            if solver.in_doubles:
                z = _negative_direction(doubles(solver.unit))
                z = None if z is None else precise(z)
            else:
                z = negative_direction(solver.unit)
            found = _lifted(solver.frame, solver.unit, z, growth)
        yield from found


def _lifted(frame: Frame, P: Precise, z: Precise | None, growth: float) -> list[Witness]:
    lifted = frame.lift(P if z is None else -P)
    direction = None if z is None else frame.lift_direction(z)
    return [
        Witness(
            integers(lifted, bits),
            None if direction is None else integers(direction, bits)[0],
            abs(growth),
            solver=_solver(f"{bits} bits"),
        )
        for bits in (100, PRECISION)
    ]


def _solver(precision: str) -> Solver:
    return {"name": "Lyapunov equation", "options": {"precision": precision}}
