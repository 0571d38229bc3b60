"""One round of a loop whose timing is fixed: a period, a cycle of periods, or a step in discrete time.

The loop goes through the same stages in each round, and only the fates of its commands are random. So the expected
value of a form V at the end of a round is a linear map T of V, and the loop is stable where T has a radius below 1.
A form is a stack of matrices here, with one for each state of the channel.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg

from verifstab import budget, sizes
from verifstab.arrays import Array
from verifstab.linalg.balancing import balance_loop
from verifstab.linalg.edge import closeness, edge_between
from verifstab.linalg.krylov import gmres
from verifstab.linalg.moments import MomentFlow
from verifstab.linalg.packed import pack, packed_size, unpack
from verifstab.linalg.time_domain import CONTINUOUS
from verifstab.linalg.triangular import TriangularSolver
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.model.modes import Jump, Modes

_RESTARTS = 4  # of GMRES, each against the true residual
_SOLVED, _ROUGHLY = 1e-12, 1e-4  # residuals, as shares of the right-hand side: for a witness, and to tell its sign
_GROWTH_ACCURACY = 1e-4  # relative
_LARGEST_EXCESS = 600.0  # the logarithm of a radius, over that of the mean, past which doubles overflow
_DEADBEAT = -40.0  # the logarithm of a radius that doubles cannot tell from zero


class Branch(NamedTuple):
    """One outcome of a jump, from one state of the channel to the next."""

    source: int
    target: int
    probability: float
    after: Array  # wide, where the command is free
    noise: tuple[Array, ...] = ()  # of a step in discrete time


class Leg(NamedTuple):
    """A stage's flow, and the jump that ends it. A step in discrete time is a leg of length 1 with no flow."""

    length: Fraction
    next_stage: int
    branches: tuple[Branch, ...]

    def pulled_back(self, V: Array) -> Array:
        """The expected value of V after the jump, as a form in what comes before it."""
        width = self.branches[0].after.shape[1]
        result = np.zeros((*V.shape[:-2], width, width))
        for source, target, probability, after, noise in self.branches:
            for M in (after, *noise):
                result[..., source, :, :] += probability * (M.T @ V[..., target, :, :] @ M)
        return result

    def mapped(self, change: Callable[[Array, int], Array]) -> "Leg":
        """With `change` applied to each map, which is also given the channel's state."""
        branches = (
            own._replace(after=change(own.after, own.source), noise=tuple(change(G, own.source) for G in own.noise))
            for own in self.branches
        )
        return self._replace(branches=tuple(branches))


@dataclass(frozen=True, eq=False)
class Round:
    """`path` lists the stages of a round in their order, and its last leg ends in the first sample of the next.

    Where an arrival coincides with a sample, the path takes the arrival first. The stage that the other order passes
    through has a leg too, of length 0. All but `in_frame` needs a round that it returned.
    """

    loop: Dynamics  # its flow
    legs: tuple[Leg, ...]  # by stage
    path: tuple[int, ...]
    channels: int = 1

    @classmethod
    def of(cls, modes: Modes, member: Member) -> "Round":
        loops, channels = modes.dynamics(member), modes.channels
        loop, N = loops[0], loops[0].order
        share = modes.deployment.nominal.loss

        def branches(jump: Jump) -> Iterator[Branch]:
            for outcome in jump.outcomes:
                if probability := outcome.weight.at(share) / jump.weight.at(share):
                    start, own = (
                        (jump.source % channels, outcome.target % channels, probability),
                        loops[outcome.is_lost],
                    )
                    if jump.kind == "step":
                        yield Branch(*start, own.F, tuple(G for G in own.noise if G.any()))
                    else:
                        yield Branch(
                            *start, modes.after(jump, outcome, loops)[:, : N if jump.kind == "arrival" else None]
                        )

        exits = {jump.source: jump for jump in sorted(modes.jumps, key=lambda jump: jump.kind == "arrival")}
        legs = []
        for first in range(0, len(modes.modes), channels):
            clock, jumps = modes.modes[first].clock, [exits[first + channel] for channel in range(channels)]
            length, target = clock.high - clock.low if clock else Fraction(1), jumps[0].outcomes[0].target // channels
            legs.append(Leg(length, target, tuple(branch for jump in jumps for branch in branches(jump))))
        # The first stage of the last place has the fewest commands in flight, so a sample ends it.
        last = next(i for i, mode in enumerate(modes.modes) if mode.place == modes.modes[-1].place) // channels
        path = [legs[last].next_stage]
        while path[-1] != last:
            path.append(legs[path[-1]].next_stage)

        F, *noise = (M[:, :N] * (not loop.domain.discrete) for M in (loop.F, *loop.noise))
        flow = Dynamics(loop.E[:, :N], F, noise, loop.before[:, :N], None, loop.signals[:, :N], CONTINUOUS)
        return cls(flow, tuple(legs), tuple(path), channels)

    @classmethod
    def sampled(cls, loop: Dynamics, period: float) -> "Round":
        """For a loop with one mode."""
        return cls(loop, (Leg(Fraction(period), 0, (Branch(0, 0, 1.0, loop.after),)),), (0,))

    @property
    def order(self) -> int:
        return self.loop.order

    @property
    def duration(self) -> float:
        return float(sum(self.legs[stage].length for stage in self.path))

    def in_frame(self, S: Array) -> "Round":
        """For the state z = SEw."""
        N, back = self.order, np.linalg.inv(S @ self.loop.before)
        legs = (leg.mapped(lambda M, _: S @ np.hstack([M[:, :N] @ back, M[:, N:]])) for leg in self.legs)
        return replace(self, loop=self.loop.explicit(S), legs=tuple(legs))

    def balancing(self) -> Array:
        """A diagonal S for which `in_frame` has rows and columns of one size."""
        N = self.order
        own = self.in_frame(np.eye(N))
        branches = [branch for leg in own.legs for branch in leg.branches]
        size = np.abs(own.loop.F) * self.duration + np.max([np.abs(each.after[:, :N]) for each in branches], axis=0)
        return np.diag(1 / balance_loop(size, [*own.loop.noise, *(G[:, :N] for each in branches for G in each.noise)]))

    def under(self, gains: Array) -> "Round":
        """With the free command set to a gain times the state. There is one gain for each state of the channel."""
        N = self.order
        legs = (
            leg.mapped(lambda M, own: M[:, :N] + M[:, N:] @ gains[own] if M.shape[1] > N else M) for leg in self.legs
        )
        return replace(self, legs=tuple(legs))

    def flow(self, rate: float = 0.0, forcing: Array | None = None) -> MomentFlow:
        return MomentFlow(
            self.loop.F, self.loop.noise, rate, np.zeros_like(self.loop.F) if forcing is None else forcing
        )

    def at_ends(self, flow: MomentFlow, V: Array, slack: Array | None) -> dict[int, Array]:
        """The form at the end of each leg of the path, from V at the end of the last. Each jump adds `slack`.

        With no slack, the flow's forcing is left out too, so that this is linear in V.
        """
        ends = {self.path[-1]: V}
        for earlier, later in zip(self.path[-2::-1], self.path[::-1], strict=False):
            V = self.legs[earlier].pulled_back(flow.after(V, float(self.legs[later].length), slack is not None))
            ends[earlier] = V = V if slack is None else V + slack
        return ends

    def earlier(self, flow: MomentFlow, V: Array, slack: Array | None = None) -> Array:
        """The form one round before V. With no slack it is T(V). A free command is among its variables."""
        first = self.path[0]
        V = flow.after(self.at_ends(flow, V, slack)[first], float(self.legs[first].length), slack is not None)
        V = self.legs[self.path[-1]].pulled_back(V)
        return V if slack is None else V + np.pad(slack, (0, V.shape[-1] - self.order))

    def periodic(self, flow: MomentFlow, slack: Array) -> Array:
        """The V that equals the form one round before it. It is definite only if the loop decays at the flow's rate."""
        gained = self.earlier(flow, np.zeros((self.channels, self.order, self.order)), slack)
        return self._resolvent(flow)(1.0, gained, _SOLVED)

    def growth(self) -> float:
        """The long-run slope of log E|w|^2."""
        shift = max(self.flow().fastest_growth(), 0.0)  # keeps the exponential from overflowing
        flow = self.flow(-shift)
        is_random = bool(flow.noise) or any(len(leg.branches) > 1 or leg.branches[0].noise for leg in self.legs)
        if not is_random:
            return shift + 2 * _log_radius(self._mean_by_channel(flow)) / self.duration
        if self._unknowns <= sizes.ROUND_SPECTRUM_UP_TO:
            return shift + _log_radius(self._matrix(flow)) / self.duration

        resolvent, identity = self._resolvent(flow), np.array([np.eye(self.order)] * self.channels)

        def solved(growth: float) -> Array:
            return scipy.linalg.block_diag(*resolvent(math.exp((shift - growth) * self.duration), identity, _ROUGHLY))

        # The mean square grows at least as fast as the square of the mean, and seldom much faster.
        unsafe = shift + max(2 * _log_radius(self._mean_by_channel(flow)), _DEADBEAT) / self.duration
        excess = max(abs(unsafe), _GROWTH_ACCURACY / self.duration) / 4
        while closeness(solved(unsafe + excess)) is None:
            unsafe, excess = unsafe + excess, 4 * excess
            if not excess * self.duration < _LARGEST_EXCESS:
                raise np.linalg.LinAlgError
        return edge_between(solved, unsafe + excess, unsafe, _GROWTH_ACCURACY)

    @property
    def _unknowns(self) -> int:
        return self.channels * packed_size(self.order)

    def _matrix(self, flow: MomentFlow) -> Array:
        """T, on packed forms."""
        basis = unpack(np.eye(self._unknowns).reshape(self._unknowns, self.channels, -1))
        return pack(self.earlier(flow, basis)).reshape(self._unknowns, -1).T

    def _chain(self) -> tuple[Array, float]:
        """The long-run probability of each state of the channel, and the factor by which a round forgets that state."""
        chain = np.eye(self.channels)
        for stage in self.path:
            step = np.zeros_like(chain)
            for branch in self.legs[stage].branches:
                step[branch.source, branch.target] += branch.probability
            chain = chain @ step
        if self.channels == 1:
            return np.ones(1), 0.0
        leaving = chain[0, 1] + chain[1, 0]
        return np.array([chain[1, 0], chain[0, 1]]) / leaving if leaving else np.full(2, 0.5), 1 - leaving

    def _mean_by_channel(self, flow: MomentFlow) -> Array:
        """The map of the mean state, split by the state of the channel, from the end of one round to the next."""
        N = self.order
        mean = np.eye(self.channels * N)
        for leg in (self.legs[stage] for stage in self.path[-1:] + self.path[:-1]):
            moved = flow.mean_map(float(self.legs[leg.next_stage].length))
            step = np.zeros((self.channels, N, self.channels, N))
            for branch in leg.branches:
                step[branch.target, :, branch.source] += branch.probability * moved @ branch.after
            mean = step.reshape(mean.shape) @ mean
        return mean

    def _resolvent(self, flow: MomentFlow) -> Callable[[float, Array, float], Array]:
        """A function of c, W and a tolerance that solves V = c T(V) + W."""
        if self._unknowns <= sizes.ROUND_MATRIX_UP_TO:
            T = self._matrix(flow)

            def directly(factor: float, W: Array, _: float) -> Array:
                V = np.linalg.solve(np.eye(len(T)) - factor * T, pack(W).ravel()).astype(float)
                return unpack(V.reshape(self.channels, -1))

            return directly

        # GMRES, preconditioned by the equation of the mean, which noise and loss change only in a few rows.
        shares, memory = self._chain()
        by_channel = self._mean_by_channel(flow).reshape(self.channels, self.order, self.channels, self.order)
        triangle, U = scipy.linalg.schur(np.einsum("aibj,b->ij", by_channel, shares), check_finite=False)

        def iteratively(factor: float, W: Array, tolerance: float) -> Array:
            common, apart = (
                TriangularSolver(np.ascontiguousarray(triangle * math.sqrt(factor * own)), stein=True)
                for own in (1.0, max(memory, 0.0))
            )

            def step(R: Array) -> tuple[Array, Array]:
                turned = U.T @ R @ U
                average = np.tensordot(shares, turned, 1)
                Z = common.solve(-average)[None]
                if self.channels > 1:
                    Z = Z + np.multiply.outer([-shares[1], shares[0]], apart.solve(turned[0] - turned[1]))
                Z = U @ Z @ U.T
                Z = (Z + Z.swapaxes(1, 2)) / 2
                return Z, Z - factor * self.earlier(flow, Z)

            V, residual, goal = np.zeros_like(W), W, tolerance * float(np.linalg.norm(W))
            for _ in range(_RESTARTS):
                budget.check()
                V, previous = V + gmres(step, residual, goal / 2)[0], np.linalg.norm(residual)
                residual = W + factor * self.earlier(flow, V) - V
                if not goal < np.linalg.norm(residual) < previous / 4:
                    break
            return V

        return iteratively


def _log_radius(M: Array) -> float:
    return math.log(radius) if (radius := np.abs(np.linalg.eigvals(M)).max()) > 0 else -math.inf
