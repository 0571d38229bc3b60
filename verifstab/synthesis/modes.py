"""Modes that are not stable and that a matrix hardly sees, by the Popov-Belevitch-Hautus test."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.linalg.balancing import balance_loop, power_of_two
from verifstab.linalg.time_domain import TimeDomain

_NEAR_EDGE = 1e-4  # of the matrix's size; round-off can move a triple eigenvalue about this far
_NEWTON_STEPS = 3  # on an eigenvalue, which is inexact where it is repeated
_NEWTON_BELOW = 1e-3  # a larger distance is not due to such an error
ROUND_OFF = 1e-13  # a distance below this is zero as far as doubles can tell


class Mode(NamedTuple):
    """Av = eigenvalue v and Cv = 0, but for a change of the entries by `distance` of their size."""

    distance: float
    eigenvalue: complex
    vector: Any
    shares: Array  # the size of each entry of the vector, in units that even out the matrices


def least_seen(A: Array, C: Array, domain: TimeDomain, on_edge: bool = False) -> Mode | None:
    """Of the modes on or (unless `on_edge`) past the edge of stability, the one that the rows of C see least.

    None where they see all such modes well.
    """
    scale = balance_loop(A, [])
    A, C = A * scale / scale[:, None], C * scale
    C = C / power_of_two(np.abs(C).max(axis=1))[:, None]
    if not (np.isfinite(A).all() and np.isfinite(C).all()):
        return None
    size = domain.speed(np.abs(A).max()) or 1.0
    values, vectors = scipy.linalg.eig(A / size)
    values = values * size
    points = np.array([_admissible(value, domain, on_edge) for value in values])
    # The eigenvectors of a repeated eigenvalue are any basis, and a combination of them may be the hidden one.
    gaps = (np.abs(values - values[:, None]) / size + np.eye(len(A))).min(axis=0)
    moved = np.abs(points - values) / size
    doubts = np.minimum(np.abs(C @ vectors).max(axis=0), gaps) + moved
    near = (complex(points[i]) for i in np.argsort(doubts) if moved[i] < _NEAR_EDGE and values[i].imag >= 0)
    rest = complex(domain.discrete)  # of an integrator, which a computed eigenvalue only comes near
    at_rest = [rest] if np.abs(values - rest).min() < _NEAR_EDGE * size else []
    most = max(int(sizes.MODE_TEST_WORK / len(A) ** 3), 2)  # the likeliest two are always tested
    tried = list(dict.fromkeys([*at_rest, *near]))[:most]
    modes = []
    for point in tried:
        if (mode := _tested(A, C, point, domain, on_edge)) is not None:
            modes.append(mode)
            if mode.distance < ROUND_OFF:
                break
    best = min(modes, key=lambda mode: mode.distance, default=None)
    return best and best._replace(vector=best.vector * scale)


def _admissible(value: complex, domain: TimeDomain, on_edge: bool) -> complex:
    """The nearest point on the edge of stability, or past it."""
    if not on_edge and domain.mode_discount(np.array(value)) >= 0:
        return value
    return (value / abs(value) if value else 1) if domain.discrete else 1j * value.imag


def _is_far_from_singular(pencil: Any) -> bool:
    gram = pencil.conj().T @ pencil - _NEWTON_BELOW**2 * np.eye(pencil.shape[1])
    return bool(scipy.linalg.get_lapack_funcs("potrf", (gram,))(gram)[1] == 0)


def _tested(A: Array, C: Array, point: complex, domain: TimeDomain, on_edge: bool) -> Mode | None:
    """The least singular value of [A - point I; C], with each row and column measured against its own terms.

    None where it is plainly not small, which a Cholesky factor shows far sooner than singular values do.
    """
    n, best = len(A), Mode(math.inf, point, None, np.zeros(0))
    terms = np.abs(np.vstack([A, C])) + abs(point) * np.eye(n + len(C), n)
    rows = power_of_two(terms.max(axis=1))
    columns = power_of_two((terms / rows[:, None]).max(axis=0))
    for _ in range(_NEWTON_STEPS):
        budget.check()
        pencil = np.vstack([A - (point if point.imag else point.real) * np.eye(n), C]) / rows[:, None] / columns
        if best.vector is None and _is_far_from_singular(pencil):
            return None
        left, distances, right = np.linalg.svd(pencil, full_matrices=False)
        if not distances[-1] < best.distance / 2:
            break
        best = Mode(float(distances[-1]), point, right[-1].conj() / columns, np.abs(right[-1]))
        slope = np.vdot(left[:n, -1] / rows[:n], best.vector)
        if not (ROUND_OFF < best.distance < _NEWTON_BELOW and np.isfinite(step := best.distance / slope)):
            break
        point = _admissible(complex(point + step), domain, on_edge)
    return best
