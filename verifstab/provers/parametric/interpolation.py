"""A witness for a box with no solver: solve the loop's own equation at a grid of plants, and interpolate.

It needs more room than the LMI, which chooses P for the whole box at once. But its cost hardly grows with the number
of coefficients, so it serves the large boxes on which the LMI is slow, or past its limit.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.packed import pack, unpack
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.box import BoxLoops
from verifstab.provers.parametric.clock import Flow
from verifstab.provers.proof import search
from verifstab.results.record import Solver

SOLVER: Solver = {"name": "interpolated Lyapunov solutions", "options": {}}


@search
def proposals(loops: BoxLoops) -> Iterator[tuple[dict[str, Any], None, Solver]]:
    """One cell of a witness for `stable`, unless some plant of the grid is not."""
    solutions = [_solution(loops, point) for point in bernstein.grid(loops.degrees)]
    coefficients = np.moveaxis(bernstein.fitted(np.array(solutions), loops.degrees), -3, 0)
    if np.linalg.eigvalsh(coefficients[0]).min() > 0:
        yield bernstein.cell(bernstein.shortened(coefficients), loops.S, loops.centre.ends or None), None, SOLVER


def _solution(loops: BoxLoops, point: tuple[float, ...]) -> Array:
    """The coefficients in the clock, for the centre's slack, and scaled to the same size for every plant."""
    centre, rate, middle = loops.centre, loops.goal.rate, loops.loop_at(loops.middle)[1]
    loop = loops.loop_at(point)[1].explicit(centre.S)
    between, at_sample = (np.linalg.inv(centre.S @ middle.E @ T) for T in (centre.flow, centre.jump))
    slack = between.T @ between
    if not centre.ends:
        P = ClosedLoop(loop.F, loop.noise, loop.domain, loop.domain.discount_of(-rate)).solve(slack)
        if P is None:
            raise np.linalg.LinAlgError
        return P[None] / np.trace(P)
    flow, fit = Flow(loop, rate, slack), bernstein.interpolation(centre.degree)
    start = flow.periodic(float(centre.ends[-1]), at_sample.T @ at_sample)
    coefficients = [pack(start)]
    for length in np.diff([0.0, *map(float, centre.ends)]):
        coefficients += list(fit @ flow.values(coefficients[-1], length, centre.degree))[1:]
    return unpack(np.array(coefficients)) / np.trace(start)
