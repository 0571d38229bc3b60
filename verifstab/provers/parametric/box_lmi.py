"""Lemma 2.1's inequality for every plant in a box, as one LMI in the Bernstein coefficients of P, in CVXPY.

P is a polynomial in the parameters and, for a sampled loop, in the clock of `clock.py`. Each matrix that must be
definite is then a polynomial too, whose coefficients are linear in those of P, and it is enough that each of them is
definite. Entry-wise tolerances enter through multipliers (the S-procedure). Everything is posed in coordinates in which
the solution at the centre of the box is the identity, so that one margin serves all the inequalities.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from verifstab import sizes
from verifstab.arrays import Array
from verifstab.linalg.packed import pack, packed_size, symmetric_kron, unpack
from verifstab.model.dynamics import Dynamics
from verifstab.model.family import Member
from verifstab.provers import sdp
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.box import BoxLoops
from verifstab.provers.parametric.coefficients import Coefficients, GrowingLmi
from verifstab.provers.proof import PastLimit, rounded_outward, search, written
from verifstab.results.record import Solver

_MOST_ROUNDS = 8  # of posing more coefficients, for one solver
_ROUGH = {"eps_abs": 1e-4, "eps_rel": 1e-4}
_SCALE = 3  # over the number of coefficients, which share a dual of trace 1; from its default SCS is slow to find that
_ITERATIONS = (100, 500)  # of SCS, which settles a wide margin at once, a fair one soon, and a narrow one hardly ever
# The LMI leaves out the deviation of a row with no tolerance, and the checker does not. Its multiplier is free, and
# one this large makes up for that even at the margin of a bound.
_FIXED_ROW = 1e15
_BOUND_MARGIN = 1e-6  # keeps an optimised P strictly feasible after the solver's own tolerance


class BoxLmi(BoxLoops):
    """The LMI on one box."""

    def _coefficients(self, matrix_at: Callable[..., Array], degrees: Any) -> Array:
        """The Bernstein coefficients of a matrix that is a polynomial of these degrees in the loop."""
        return bernstein.fitted(np.array([matrix_at(*self.loop_at(at)) for at in bernstein.grid(degrees)]), degrees)

    def _times_P(self, operator_at: Callable[..., Array], degrees: Any) -> Any:
        """The matrix from the coefficients of P to those of its image under an operator that depends on the loop."""
        K, k = self._coefficients(operator_at, degrees), len(self.degrees)
        for d, own in zip(degrees, self.degrees, strict=True):
            K = np.tensordot(K, bernstein.multiplication(int(d), own), (0, 0))
        K = K.transpose(*range(2, 2 + 2 * k, 2), 0, *range(3, 2 + 2 * k, 2), 1)
        return scipy.sparse.csr_array(K.reshape(math.prod(K.shape[: k + 1]), -1))

    def _beside_P(self, matrix_at: Callable[..., Array], degrees: Any) -> Array:
        """The coefficients, one under another, of a term that has no P in it, at the degrees of one that has."""
        values = self._coefficients(matrix_at, degrees + self.degrees)
        return values.reshape(-1, values.shape[-1])

    def _flow_degrees(self) -> Any:
        """Beyond those of P. They must not exceed the checker's, whose coefficients are the harder to make definite."""
        own, domain = self.family.degrees, self.deployment.system.domain
        mass, drift, noise = own["E"], np.maximum(own["A"], own["B"]), np.maximum(own["C"], own["D"])
        parts = [2 * drift if domain.discrete else drift + mass, 2 * noise]
        parts += [2 * mass] * bool(domain.discrete or self.goal.rate or self.centre.ends)
        without_P = [drift] * bool(self.deployment.family.tolerances)
        without_P += [own["denominators"]] * (self.goal.claim == "rms")
        return np.max(parts + [2 * degrees - self.degrees for degrees in without_P], axis=0)

    def entries(self) -> int:
        """Roughly how many numbers the LMI's data have."""
        rows = math.prod((d + 1) * (own + 1) for d, own in zip(self._flow_degrees(), self.degrees, strict=True))
        width = self.N + self.deployment.system.n * bool(self.deployment.family.tolerances)
        clock = len(self.centre.ends) * (3 * self.centre.degree + 1) if self.centre.ends else 1
        return int(rows * clock * packed_size(width) * packed_size(self.N))

    @search
    def proposals(self) -> Iterator[tuple[dict[str, Any], Any, Solver]]:
        """Cells of a witness, each with the bound that it gives, if any, and what found it."""
        import cvxpy

        if self.entries() > sizes.BOX_LMI_UP_TO:
            raise PastLimit("the LMI for this many states, parameters and powers is past the limit of its size")
        S, N, ends, goal = self.S, self.N, self.centre.ends, self.goal
        each = math.prod(d + 1 for d in self.degrees) * packed_size(N)
        count = len(ends) * self.centre.degree + 1 if ends else 1
        x, tolerances = cvxpy.Variable(count * each), _Tolerances(self) if self.deployment.family.tolerances else None
        flow, size = self._flow(x, count, tolerances)
        blocks = [Coefficients([(scipy.sparse.eye_array(each, x.size), x)], N, self.degrees), flow]
        blocks += [self._jump(x, count)] if ends else []
        for block in blocks if self.entries() > sizes.BOX_LMI_WHOLE_UP_TO else ():
            block.pose_edges_only()
        margin: Any = cvxpy.Variable() if goal.claim == "stable" else cvxpy.Constant(_BOUND_MARGIN)
        others = tolerances.constraints() if tolerances else []
        if goal.claim == "stable":
            others.append(np.tile(pack(np.eye(N)), each // packed_size(N)) @ x[:each] == N * each / packed_size(N))
            objective = cvxpy.Maximize(margin)
        else:
            figures, units = self._figures(x, count)
            objective = cvxpy.Minimize(cvxpy.sum(cvxpy.max(figures, axis=0)))
        lmi = GrowingLmi(objective, blocks, margin, others)
        rough = _ROUGH | {"scale": float(f"{min(_SCALE / lmi.posed.sum(), 0.1):.1g}")}
        tries = [("SCS", rough | {"max_iters": k}) for k in _ITERATIONS if goal.claim == "stable"]
        for solver, options in tries + [("CLARABEL", {})] * (
            not tries or self.entries() < sizes.BOX_LMI_CLARABEL_UP_TO
        ):
            for _ in range(_MOST_ROUNDS):
                if not sdp.run(lmi.problem, solver, **options):
                    break
                x.value = bernstein.shortened(x.value)
                multipliers = tolerances.settled(size) if tolerances else {}
                if (definite := lmi.definite()).all():
                    coefficients = unpack(x.value.reshape(count, *(d + 1 for d in self.degrees), -1))
                    scale = Fraction(size) if goal.claim != "stable" or tolerances else None
                    bound = None if goal.claim == "stable" else self._bound(figures.value.max(axis=0) * units * size)
                    cell = bernstein.cell(coefficients, S, ends or None, scale) | multipliers
                    yield cell, bound, sdp.described(solver, **options)
                    break
                is_solved = definite[lmi.posed].all()
                lmi.pose_more()
                if not is_solved:
                    break

    def _flow(self, x: Any, count: int, tolerances: "_Tolerances | None") -> tuple[Coefficients, float]:
        """Minus what must be negative between samples, and the unit that P is in."""
        S, goal, degrees, ends = self.S, self.goal, self._flow_degrees(), self.centre.ends
        T = self.centre.flow if tolerances is None else tolerances.widened

        def value(_: Dynamics, loop: Dynamics, values: Any) -> Array:
            return symmetric_kron((S @ loop.E @ T[: self.N]).T)

        def drift(plain: Dynamics, loop: Dynamics, values: Any) -> Array:
            E, F, *noise = (S @ M @ T[: self.N] for M in (loop.E, loop.F, *loop.noise))
            F = F if tolerances is None else F + S @ tolerances.left @ T[self.N :]
            operator = Dynamics(E, F, noise, E, None, None, loop.domain).operator()
            return operator + goal.rate * value(plain, loop, values)

        def forcing(plain: Dynamics, _: Dynamics, values: dict[str, float]) -> Array:
            n = self.deployment.system.n
            own = (
                self.family.row_factors(values)[:, None] * T[:n] if goal.claim == "rms" else plain.signals @ T[: self.N]
            )
            return pack(own.T @ goal.forcing @ own)[:, None]

        matrix, repeats = self._times_P(drift, degrees), 1
        if ends:
            pieces = [
                np.eye(count)[i * self.centre.degree : (i + 1) * self.centre.degree + 1] for i in range(len(ends))
            ]
            lengths = np.diff([0.0, *map(float, ends)])
            slopes = [
                bernstein.derivative(self.centre.degree) @ own / h for own, h in zip(pieces, lengths, strict=True)
            ]
            matrix = _kron(np.vstack(pieces), matrix) - _kron(np.vstack(slopes), self._times_P(value, degrees))
            repeats = len(ends) * (self.centre.degree + 1)
        terms, constant, size = [(-matrix, x)], np.zeros(matrix.shape[0] // repeats), 1.0
        if goal.forcing is not None:
            # A singular forcing can have indefinite coefficients, and L(P) must be negative without it too.
            values, vectors = np.linalg.eigh(
                unpack(self._beside_P(forcing, degrees).reshape(-1, packed_size(T.shape[1])))
            )
            constant = pack(vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)).ravel()
            size = 2.0 ** math.frexp(np.abs(constant).max() or 1.0)[1]
        terms += [(-self._beside_P(tolerances.slack, degrees), tolerances.x)] if tolerances else []
        return Coefficients(terms, T.shape[1], degrees + self.degrees, np.tile(-constant / size, repeats)), size

    def _jump(self, x: Any, count: int) -> Coefficients:
        """P(0) - J'P(h)J, for each h that can be a period."""
        S, T, ends, period = self.S, self.centre.jump, self.centre.ends, self.deployment.timing.period
        assert period is not None
        degrees = self.family.degrees["E"] * (0 if self.goal.claim == "rms" else 2)
        after = self._times_P(lambda _, loop, values: symmetric_kron((S @ loop.after @ T).T), degrees)
        before = self._times_P(lambda _, loop, values: symmetric_kron((S @ loop.before @ T).T), degrees)
        sampled = np.eye(count)[(ends.index(Fraction(period.low)) + 1) * self.centre.degree :]
        fall = _kron(np.eye(count)[[0] * len(sampled)], before) - _kron(sampled, after)
        return Coefficients([(fall, x)], self.N, degrees + self.degrees)

    def _figures(self, x: Any, count: int) -> tuple[Any, Array]:
        """The coefficients of the cost, or of each signal's variance, in columns; and the unit of each column."""
        S, n, is_cost = self.S, self.deployment.system.n, self.goal.claim == "cost-upper"

        def figures(plain: Dynamics, loop: Dynamics, values: Any) -> Array:
            if is_cost:
                return pack((S @ loop.E)[:, :n] @ self.goal.sigma0 @ (S @ loop.E)[:, :n].T)[None]
            return pack(np.einsum("ik,jk->kij", S @ plain.signals.T, S @ plain.signals.T))

        units = np.maximum(figures(*self.loop_at(self.middle)) @ pack(np.eye(self.N)), 1e-300)
        matrix = self._times_P(lambda *at: figures(*at) / units[:, None], self.family.degrees["E"] * 2 * is_cost)
        return (_kron(np.eye(count)[: 1 if is_cost else count], matrix) @ x).reshape((-1, len(units)), order="C"), units

    def _bound(self, figures: Array) -> Any:
        if self.goal.claim == "cost-upper":
            return rounded_outward(figures[0], up=True, digits=6)
        return [rounded_outward(math.sqrt(max(x, 0)), up=True, digits=6) for x in figures]


class _Tolerances:
    """The deviation of the entries as free variables d, one for each row, with their multipliers as unknowns.

    `widened` takes the solver's variables to (w, d). The unknowns are each row's mu, and then each entry's l.
    """

    def __init__(self, lmi: BoxLmi) -> None:
        import cvxpy

        self._lmi, (plain, _, values), T = lmi, lmi.loop_at(lmi.middle), lmi.centre.flow
        self.left, right = np.eye(lmi.N, lmi.deployment.system.n), plain.signals
        if lmi.goal.claim == "rms":
            self.left, right = right.T, self.left.T
        self._right, corners = right @ T, [lmi.loop_at(at)[2] for at in np.ndindex(*[2] * len(lmi.box))]
        self._radii = np.max([np.abs(self._radii_at(at)) for at in (values, *corners)], axis=0)
        self.rows, self._used = len(self._radii), np.nonzero(self._radii)
        # In these units every multiplier is near 1, and a row's shares add up to 1.
        reach = self._radii * np.maximum(np.linalg.norm(self._right, axis=1), 1e-150)
        totals = np.where(reach.any(axis=1), reach.sum(axis=1), 1.0)
        gains = (
            totals
            * np.linalg.norm(lmi.S @ self.left, axis=0)
            * np.linalg.norm(lmi.S @ lmi.loop_at(lmi.middle)[1].E @ T, 2)
        )
        gains = np.where(gains > 0, gains, 1.0)
        units = totals / np.sqrt(gains)
        self._shares = (reach / totals[:, None])[self._used]
        self._mu_units = np.where(reach.any(axis=1), units**-2, _FIXED_ROW * gains**2)
        self._l_units = self._mu_units[self._used[0]] / self._shares
        self.widened = scipy.linalg.block_diag(T, np.diag(np.where(reach.any(axis=1), units, 0)))
        self.x = cvxpy.Variable(self.rows + len(self._shares))

    def _radii_at(self, values: dict[str, float]) -> Array:
        family = self._lmi.deployment.family
        plant = family.plant(Member(values, {}, None))
        radii = np.hstack([family.tolerances.get(role, 0.0) * getattr(plant, role) for role in "AB"])
        radii = radii * self._lmi.family.row_factors(values)[:, None]
        return radii.T if self._lmi.goal.claim == "rms" else radii

    def slack(self, plain: Dynamics, loop: Dynamics, values: dict[str, float]) -> Array:
        """The matrix from the unknowns to the packed form sum l_ij r_ij^2 z_j^2 - sum mu_i d_i^2."""
        d, z = np.eye(len(self.widened))[-self.rows :], np.pad(self._right, ((0, 0), (0, self.rows)))
        d, z = (pack(np.einsum("ki,kj->kij", M, M)) for M in (d, z))
        return np.vstack([-d, z[self._used[1]] * (self._radii_at(values)[self._used] ** 2 * self._l_units)[:, None]]).T

    def constraints(self) -> list[Any]:
        import cvxpy

        mu, ls = self.x[: self.rows], cvxpy.multiply(self.x[self.rows :], 1 / self._shares)
        own = [np.flatnonzero(self._used[0] == i) for i in range(self.rows)]
        return [mu[i] <= (cvxpy.harmonic_mean(ls[at]) / len(at) if len(at) else 1e3) for i, at in enumerate(own)]

    def settled(self, size: float) -> dict[str, Any]:
        """The multipliers as a certificate states them, with each mu as large as the row's l allow."""
        ls = np.maximum(self.x.value[self.rows :], 1e-12)
        spent = np.bincount(self._used[0], self._shares / ls, self.rows)
        self.x.value = np.concatenate([np.where(spent > 0, (1 - 1e-9) / np.maximum(spent, 1e-300), 1e3), ls])
        table = np.zeros(self._radii.shape)
        table[self._used] = ls * self._l_units
        rows = np.column_stack([self.x.value[: self.rows] * self._mu_units, table]) * size
        return {"multipliers": [[written(x) for x in row] for row in rows.tolist()]}


def _kron(clock: Array, matrix: Any) -> Any:
    return scipy.sparse.kron(scipy.sparse.csr_array(clock), matrix, format="csr")
