"""How many earlier samples the next one depends on, and after how many the input acts."""

from dataclasses import replace

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.estimation.samples import PILOT, Sample
from verifstab.learning.estimation.terms import LAG_EDGES, MAX_MEMORY, Terms
from verifstab.learning.estimation.weighting import RESOLVED, Weighting
from verifstab.model.trajectories import Trajectories

_ROWS_PER_UNKNOWN = 4  # with fewer, a fit follows its own noise
_ROWS_PER_LAG = 50  # no margin exceeds the root of this ratio, so the depth must leave it above that required
_MOST_SIGNALS = 200  # depth times (n + m): the closed loop's eigenvalues take its cube
_USABLE = 0.4  # the least share of intervals whose past is whole, with no gap or start of a path in it
_ONSET = 0.25  # of the input's largest effect, at any lag; the first lag that reaches it is the delay
_BEYOND_CHANCE = 5  # standard errors


def choose_terms(sample: Sample, held: bool, weighting: Weighting) -> Terms | None:
    """Terms that reach twice as far back as Akaike's criterion asks. None where the paths allow no lag at all.

    The criterion drops what the data cannot show to be there, which is not the same as absent. With the spare
    windows in the fit, a delay or a sensor noise that is too faint to show still widens the errors.
    """
    n, m = weighting.n, weighting.m
    terms = Terms(True, _most_windows(sample.data, n, m), step=weighting.usual_step)
    while terms.windows:
        budget.check()
        pilot = sample.pilot(held, PILOT, terms)[0]
        whole = ~weighting.is_gap(pilot.length)
        if whole.mean() >= _USABLE and (terms.windows == 1 or whole.sum() >= _ROWS_PER_UNKNOWN * len(pilot.start)):
            break
        terms = replace(terms, windows=terms.windows - 1)
    else:
        return None
    pilot = pilot[whole]
    root = weighting.roots(weighting.frame @ pilot.start[: n + m + 1])
    rows = pilot.start.copy()
    rows[n : n + m] += pilot.change[n : n + m] / 2
    rows = np.vstack([rows[terms.by_window(n, m)], pilot.change[:n]]) * root
    if rows.shape[1] <= len(rows) + 1:
        return None
    sizes = np.abs(rows).max(axis=1) + 1e-300
    sizes[-n:] = sizes[:n]
    triangle = np.asarray(np.linalg.qr(np.transpose(rows / sizes[:, None]), mode="r"))
    needed, exact = _akaike(triangle, rows.shape[1], n, m)
    reach = LAG_EDGES[needed] if exact else max(2, 2 * LAG_EDGES[needed])
    windows = min(terms.windows, int(np.searchsorted(LAG_EDGES, reach)))
    return replace(terms, windows=windows, delay=_delay(triangle, rows.shape[1], n, m, needed))


def _most_windows(data: Trajectories, n: int, m: int) -> int:
    length = sum(batch.paths * batch.intervals**2 for batch in data.batches) / data.intervals
    depth = max(1, min(length / 3, _MOST_SIGNALS / (n + m), max(2, data.intervals / _ROWS_PER_LAG)))
    unknowns = data.intervals / _ROWS_PER_UNKNOWN
    return max(1, min(int(np.searchsorted(LAG_EDGES, depth, side="right")), int(unknowns / (n + m))) - 1)


def _akaike(triangle: Array, count: int, n: int, m: int) -> tuple[int, bool]:
    """The windows with the least corrected criterion, and whether they leave nothing but round-off.

    `triangle` is the R of the regressors, in order of age, and the n changes after them.
    """
    scores = []
    for windows, unknowns in enumerate(range(n + m + 1, len(triangle) - n + 1, n + m)):
        deviations = np.linalg.svd(triangle[unknowns:, -n:], compute_uv=False) / np.sqrt(count)
        if deviations[0] < RESOLVED:
            return windows, True
        scores.append(np.log(deviations + RESOLVED).sum() + n * unknowns / (count - unknowns - n - 1))
    return int(np.argmin(scores)), False


def _delay(triangle: Array, count: int, n: int, m: int, windows: int) -> int:
    """The first lag at which the inputs' effect is not shown to be small beside the largest that is clear."""
    unknowns = (n + m) * (windows + 1) + 1
    inverse = np.linalg.pinv(triangle[:unknowns, :unknowns], rcond=RESOLVED)
    inputs = [range(n, n + m), *(range(first, first + m) for first in range(n + m + 1, unknowns, n + m))]
    effects = np.abs(inverse @ triangle[:unknowns, -n:])
    errors = np.outer(np.linalg.norm(inverse, axis=1), np.linalg.norm(triangle[unknowns:, -n:], axis=0))
    errors /= np.sqrt(count - unknowns)
    widths = np.diff(LAG_EDGES[: windows + 1], prepend=-1)
    clear, most = (
        (each / (np.linalg.norm(triangle[:, -n:], axis=0) + 1e-300))[inputs].max(axis=(1, 2)) / widths
        for each in (effects * (effects > _BEYOND_CHANCE * errors), effects + 2 * errors)
    )
    return min(int(np.argmax(most >= _ONSET * clear.max())), MAX_MEMORY)
