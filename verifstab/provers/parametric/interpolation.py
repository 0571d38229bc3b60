"""A witness for a box with no solver: solve the loop's own equation at a grid of plants, and interpolate.

It needs more room than the LMI, which chooses P for the whole box at once. But its cost hardly grows with the number
of coefficients, so it serves the large boxes on which the LMI is slow, or past its limit.
"""

from collections.abc import Iterator

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.packed import pack, unpack
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.box import Setting
from verifstab.provers.parametric.box_lmi import Proposal
from verifstab.provers.parametric.clock import Flow
from verifstab.provers.proof import search
from verifstab.results.record import Solver

SOLVER: Solver = {"name": "interpolated Lyapunov solutions", "options": {}}


@search
def proposals(setting: Setting) -> Iterator[Proposal]:
    """One cell of a witness for `stable`, unless some plant of the grid is not."""
    degrees, centre = setting.shape.degrees, setting.centre
    solutions = [_solution(setting, point) for point in bernstein.grid(degrees)]
    coefficients = np.moveaxis(bernstein.fitted(np.array(solutions), degrees), -3, 0)
    if np.linalg.eigvalsh(coefficients[0]).min() > 0:
        yield Proposal(bernstein.cell(bernstein.shortened(coefficients), centre.S, centre.ends or None), {}, SOLVER)


def _solution(setting: Setting, point: tuple[float, ...]) -> Array:
    """The coefficients in the clock, for the centre's slack, and scaled to the same size for every plant."""
    centre, rate, middle = setting.centre, setting.goal.rate, setting.middle
    loop = setting.cell.at(point).explicit(centre.S)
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
