"""A witness for a box with no solver: solve the loop's own equation at a grid of plants, and interpolate.

It needs more room than the LMI, which chooses P for the whole box at once. But its cost hardly grows with the number
of coefficients, so it serves the large boxes on which the LMI is slow, or past its limit.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.closed_loop import ClosedLoop
from verifstab.linalg.packed import pack, unpack
from verifstab.model.deployment import Deployment
from verifstab.model.rounds import Round
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.box import Setting
from verifstab.provers.parametric.box_lmi import Proposal
from verifstab.provers.parametric.clock import Flow, at_every_end
from verifstab.provers.parametric.varying import Point
from verifstab.provers.proof import search
from verifstab.results.record import Solver

SOLVER: Solver = {"name": "interpolated Lyapunov solutions", "options": {}}
_STEP = 0.01  # of a jump's slack; P falls by this across a mode, which may be too short for doubles to follow the flow


def applies(loop: Deployment) -> bool:
    """Whether each plant has one equation to solve: there is no free variable, and only a fixed latency makes modes."""
    timing = loop.timing
    has_free_inputs = loop.family.tolerances or timing.dead_time or loop.disk
    return not (has_free_inputs or timing.loss or (timing.has_modes and timing.varies))


@search
def proposals(setting: Setting) -> Iterator[Proposal]:
    """One cell of a witness for `stable`, unless some plant of the grid is not."""
    degrees, has_modes = setting.shape.degrees, setting.deployment.timing.has_modes
    solutions = [_in_modes(setting, at) if has_modes else [_solution(setting, at)] for at in bernstein.grid(degrees)]
    modes = [np.moveaxis(bernstein.fitted(np.array(own), degrees), -3, 0) for own in zip(*solutions, strict=True)]
    pairs = list(zip(modes, setting.pieces, strict=True))
    if all(np.linalg.eigvalsh(own[0]).min() > 0 for own, pieces in pairs if not pieces.cuts[0]):
        leaves = [bernstein.cell(bernstein.shortened(own), setting.centre.S, pieces.ends) for own, pieces in pairs]
        yield Proposal({"modes": leaves} if has_modes else leaves[0], {}, SOLVER)


def _slack_roots(setting: Setting) -> list[Array]:
    """R with R'R for the centre's slack between samples, and then at one, in the coordinates of P."""
    centre = setting.centre
    return [np.linalg.inv(centre.S @ setting.middle.E @ T) for T in (centre.flow, centre.jump)]


def _solution(setting: Setting, point: Point) -> Array:
    """The coefficients in the clock, for the centre's slack, and scaled to the same size for every plant."""
    centre, rate = setting.centre, setting.goal.rate
    loop = setting.cell.at(point).explicit(centre.S)
    between, at_sample = _slack_roots(setting)
    slack = between.T @ between
    if not centre.ends:
        P = ClosedLoop(loop.F, loop.noise, loop.domain, loop.domain.discount_of(-rate)).solve(slack)
        if P is None:
            raise np.linalg.LinAlgError
        return P[None] / np.trace(P)
    flow = Flow(loop, rate, slack)
    start = flow.periodic(float(centre.ends[-1]), at_sample.T @ at_sample)
    return _followed(flow, start, np.diff([0.0, *map(float, centre.ends)]), centre.degree) / np.trace(start)


def _in_modes(setting: Setting, point: Point) -> list[Array]:
    """The same for each mode. They are solved in coordinates in which the slack at a jump is the identity."""
    cell, nominal, identity = setting.cell, setting.deployment.nominal, np.eye(setting.N)
    between, R = _slack_roots(setting)
    stated = Round.of(cell.loops.modes, nominal._replace(parameters=nominal.parameters | cell.parameters(point)))
    cleared = cell.at(point).E @ np.linalg.inv(stated.loop.E)  # P is a form in Ew with each row's fractions cleared
    own, between = stated.in_frame(R @ setting.centre.S @ cleared), between @ np.linalg.inv(R)
    flow = Flow(own.loop, setting.goal.rate, between.T @ between)
    V = own.periodic(flow, identity)
    at_ends, least_slack = at_every_end(own, flow, V)
    size = np.exp(np.linalg.slogdet(V[0])[1] / setting.N)  # it varies more smoothly than the trace
    modes = []
    for mode, pieces in enumerate(setting.pieces):
        backwards = _followed(flow, at_ends[mode][0], np.diff(np.array(pieces.cuts))[::-1], pieces.degree)
        backwards += np.linspace(0, _STEP * least_slack, len(backwards))[:, None, None] * identity
        modes.append(unpack(pack(R.T @ backwards[::-1] @ R)) / size)
    return modes


def _followed(flow: Flow, start: Array, lengths: Iterable[float], degree: int) -> Array:
    """The coefficients of the flow from `start`, on pieces of these lengths."""
    coefficients, fit = [pack(start)], bernstein.interpolation(degree)
    for length in lengths:
        coefficients += list(fit @ flow.values(coefficients[-1], float(length), degree))[1:]
    return unpack(np.array(coefficients))
