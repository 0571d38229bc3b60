"""The expectations of Algorithm 2, as means over the paths that share a start, and its rank condition."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.learning.estimation.samples import in_order, is_gap
from verifstab.learning.estimation.terms import PLAIN
from verifstab.learning.paper_regression import PaperSource
from verifstab.linalg.packed import packed_size, squares
from verifstab.linalg.time_domain import TimeDomain
from verifstab.model.trajectories import Trajectories
from verifstab.text import counted

FEWEST_PATHS = 10  # from one start; a mean of fewer is no expectation
_LEAST_SPREAD = 2.0  # of the groups' means, over what sampling error alone would give
_CHUNK = 1 << 20  # products of z that are held at one time
_SIMULATE = "`verifstab simulate --starts` makes such logs, and the default estimator needs no groups"


class RankConditionError(InputError):
    """The groups' means do not determine (3.15). More groups of the same kind seldom would."""


def check_groups(data: Trajectories) -> None:
    """Refuse logs with fewer groups of paths than (3.15) has unknowns."""
    found, needed = len(_grouped(data, FEWEST_PATHS)[1]), packed_size(data.n + data.m)
    if found < needed:
        raise InputError(
            f"the estimator 'paper' takes one equation from each group of at least {FEWEST_PATHS} paths that start at "
            f"exactly the same state. It has {needed} unknowns here, and these logs have {counted(found, 'such group')}"
            f". Record many paths from each of {needed} or more starts, and better from {3 * needed}; {_SIMULATE}"
        )


def paper_source(data: Trajectories, held: bool, domain: TimeDomain, step: float, alpha: float) -> PaperSource:
    """The mean moments of each group of paths. A path that shares its start with no other is left out.

    Args:
        data: The paths.
        held: Whether the inputs had a zero-order hold.
        domain: The kind of time.
        step: The usual time between samples.
        alpha: The least discount that these data must serve, at which the rank condition is checked.
    """
    labels, counts = _grouped(data, 2)
    n, longest = data.n, max(batch.intervals for batch in data.batches)
    s: Array = np.arange(longest, dtype=float) * (1.0 if domain.discrete else step)
    discount = np.exp(-2 * alpha * s)
    changes, integrals = (np.zeros((len(counts), longest, packed_size(size))) for size in (n, data.n + data.m))
    totals, first = [], 0
    for change, integral in _path_moments(data, held, domain, step):
        own, steps = labels[first : first + len(change)], change.shape[1]
        first, kept = first + len(change), own >= 0
        np.add.at(changes[:, :steps], own[kept], change[kept, :, : packed_size(n)])
        np.add.at(integrals[:, :steps], own[kept], integral[kept])
        totals.append(discount[:steps] @ integral[kept])
    changes, integrals = changes / counts[:, None, None], integrals / counts[:, None, None]
    means, own = discount @ integrals, labels[labels >= 0]
    if not _has_full_rank(means, (np.vstack(totals) - means[own]) / counts[own, None]):
        raise RankConditionError(
            f"the rank condition of (3.15) fails: the means of the {len(counts):,} groups of paths do not differ in "
            "every product of x and u by more than their sampling error. Give each start its own exploration signal, "
            "the same on all of its paths, since one that is drawn afresh for each path averages out. If that is so "
            f"already, record more paths from each start, or shorter ones if the state grows; {_SIMULATE}"
        )
    return PaperSource(changes, integrals, s, domain)


def _grouped(data: Trajectories, fewest: int) -> tuple[NDArray, NDArray]:
    """The group of each path, and the size of each group. A path in a group of under `fewest` gets -1."""
    starts = np.vstack([batch.x[:, 0] for batch in data.batches])
    _, labels, counts = np.unique(starts, axis=0, return_inverse=True, return_counts=True)
    large = counts >= fewest
    return np.where(large, np.cumsum(large) - 1, -1)[labels.ravel()], counts[large]


def _path_moments(data: Trajectories, held: bool, domain: TimeDomain, step: float) -> Iterator[tuple[Array, Array]]:
    """The change and the integral of pack(zz'), by path and interval, for some whole paths at a time."""
    for batch in data.batches:
        steps, size = batch.intervals, packed_size(data.n + data.m)
        for part in in_order(batch, held, max(steps, _CHUNK // size), PLAIN):
            before, after = squares(part.start), squares(part.start + part.change)
            if domain.discrete:
                is_step = ~is_gap(part.length, step)
                change, integral = (after - before) * is_step, before * is_step
            else:
                change, integral = after - before, (before + after) / 2 * part.length
            yield change.T.reshape(-1, steps, size), integral.T.reshape(-1, steps, size)


def _has_full_rank(means: Array, errors: Array) -> bool:
    """Whether the rows of `means` span every direction by more than `errors`, each path's part in their noise.

    Phi has full rank only if they do. A test in floating point would not do, since noise alone passes it.
    """
    if len(means) < means.shape[1]:
        return False
    sizes = np.abs(means).max(axis=0)
    try:
        triangle = np.linalg.qr(means / sizes, mode="r")
        relative_errors = scipy.linalg.solve_triangular(triangle, (errors / sizes).T, trans="T", check_finite=False)
        noise = np.linalg.norm(relative_errors, 2)
        return bool(_LEAST_SPREAD * noise < 1 and np.linalg.matrix_rank(triangle) == len(triangle))
    except np.linalg.LinAlgError:
        return False
