"""Polynomial matrix inequalities on a box, as one semidefinite program in the unknowns' Bernstein coefficients.

A polynomial matrix is definite if each of its coefficients is, and these are linear in those of the unknowns. One
inside the box is nearly a mean of those on its edges. So a large program is first posed on the edges alone, and then
gains whichever others its solution leaves short (constraint generation). The solution is always judged on them all.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from verifstab import sizes
from verifstab.arrays import Array
from verifstab.linalg.balancing import power_of_two
from verifstab.linalg.packed import pack, unpack
from verifstab.provers import sdp
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.varying import Varying
from verifstab.results.record import Solver

_FEWEST_ADDED = 30  # coefficients in a round; beyond that, half as many as are posed
_MOST_ROUNDS = 8  # of posing more coefficients, for one solver
_ROUGH = {"eps_abs": 1e-4, "eps_rel": 1e-4}
# Each where the one before breaks down. The first halves the time of a step, and is too rough for a bound. The last has
# ten times the default.
_CLARABEL: tuple[dict[str, Any], ...] = ({sdp.REFINEMENT: False}, {}, {"static_regularization_constant": 1e-7})
_SCALE = 3  # over the number of coefficients, which share a dual of trace 1; from its default SCS is slow to find that
_ITERATIONS = (100, 500)  # of SCS, which settles a wide margin at once, a fair one soon, and a narrow one hardly ever
_BOUND_MARGIN = 1e-6  # keeps an optimised solution strictly feasible after the solver's own tolerance
_LEAST_GAIN = 1e-10  # of a direction of the unknowns, beside the highest; below this, it is round-off
_ONCE = np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Unknown:
    """A polynomial whose values are vectors, such as packed matrices."""

    places: Any  # of its entries in a solution, with axes for the clock, for each axis of the box, and for the vector

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(size - 1 for size in self.places.shape[1:-1])


class Term(NamedTuple):
    """An operator on an unknown. Each row of `clock` combines the unknown's coefficients in the clock."""

    unknown: Unknown
    operator: Varying
    clock: Array = _ONCE


@dataclass(frozen=True, eq=False)
class Inequality:
    """The sum of the terms exceeds the constant. One that is not strict only ties unknowns together."""

    terms: Sequence[Term]
    constant: Varying | None = None
    is_strict: bool = True

    @property
    def degrees(self) -> Any:
        """They must not exceed the checker's, whose coefficients would then be the harder to make definite."""
        own = [np.add(term.unknown.degrees, term.operator.degrees) for term in self.terms]
        return np.asarray(reduce(np.maximum, own, self.constant.degrees if self.constant else 0), int)


class Program:
    def __init__(self, axes: int) -> None:
        self.axes, self.size = axes, 0
        self.inequalities: list[Inequality] = []
        self._ties: dict[int, int | None] = {}

    def unknown(self, size: int, degrees: Sequence[int] | None = None, in_clock: int = 1) -> Unknown:
        shape = (in_clock, *(degree + 1 for degree in degrees or [0] * self.axes), size)
        first, self.size = self.size, self.size + math.prod(shape)
        return Unknown(np.arange(first, self.size).reshape(shape))

    def require(self, terms: Sequence[Term], constant: Varying | None = None, is_strict: bool = True) -> Inequality:
        self.inequalities.append(Inequality(terms, constant, is_strict))
        return self.inequalities[-1]

    def tie(self, places: Any, others: Any = None) -> None:
        """These entries of a solution are exactly the others, or exactly zero."""
        targets = [None] * places.size if others is None else others.ravel().tolist()
        self._ties.update(zip(places.ravel().tolist(), targets, strict=True))

    def entries(self) -> int:
        """Roughly how many numbers the program's data have."""

        @cache
        def size(operator: Varying) -> int:
            return int(operator.at((0.5,) * self.axes).size)

        def of_term(term: Term, degrees: Any) -> int:
            own = np.array(term.unknown.degrees, int)
            pairs = int(np.prod((degrees - own + 1) * (own + 1)))
            return int(np.count_nonzero(term.clock)) * pairs * size(term.operator)

        return sum(max(of_term(term, own.degrees) for term in own.terms) for own in self.inequalities)

    def solutions(
        self,
        normalised: Sequence[Inequality] = (),
        least: Sequence[Unknown] = (),
        settle: Callable[[Array], None] | None = None,
        is_narrow: bool = False,
    ) -> Iterator[tuple[Array, Solver]]:
        """Those on which every strict inequality holds in doubles, from the quickest solver on.

        Their margin is widened while the mean eigenvalue of the `normalised` inequalities is 1, or else they have the
        `least` sum of these unknowns. `settle` corrects a solution in place, before it is judged. A program whose
        margin `is_narrow` goes straight to Clarabel, unless it has many axes. With few axes, Clarabel also ends
        sooner than a long run of SCS does.
        """
        product, entries = cache(_product), self.entries()
        blocks = {own: _Coefficients(own, self.size, product) for own in self.inequalities}
        for block in blocks.values() if entries > sizes.BOX_LMI_WHOLE_UP_TO else ():
            block.pose_edges_only()
        conic = _Conic(list(blocks.values()), self._free_entries(), [blocks[own] for own in normalised], least)
        posed = sum(block.posed.sum() for block in blocks.values())
        rough = _ROUGH | {"scale": float(f"{min(_SCALE / posed, 0.1):.1g}")}
        is_small = self.axes <= sizes.BOX_FEW_AXES_UP_TO and entries < sizes.BOX_LMI_FEW_AXES_UP_TO
        is_exacting = bool(least) or (is_narrow and (is_small or self.axes <= 1 or entries < sizes.BOX_LMI_CHEAP_UP_TO))
        iterations = () if is_exacting else _ITERATIONS[:1] if is_small else _ITERATIONS
        tries: list[Any] = [("SCS", rough | {"max_iters": k}) for k in iterations]
        fallbacks = list(_CLARABEL[bool(least) :])
        if is_exacting or is_small or entries < sizes.BOX_LMI_CLARABEL_UP_TO:
            tries.append(("CLARABEL", fallbacks.pop(0)))
        strict = [block for block in blocks.values() if block.is_strict]
        while tries:
            solver, options = tries.pop(0)
            for _ in range(_MOST_ROUNDS):
                if (found := conic.solve(solver, options)) is None:
                    if solver == "CLARABEL" and fallbacks:
                        tries.append((solver, fallbacks.pop(0)))
                    break
                x, margin = found
                if settle:
                    settle(x)
                lowest = {block: block.least_eigenvalues(x) for block in strict}
                if all((own > 0).all() for own in lowest.values()):
                    yield x, sdp.described(solver, **options)
                    break
                is_solved = all((own[block.posed] > 0).all() for block, own in lowest.items())
                # A rough solution would add many that Clarabel does not need.
                for block, own in lowest.items() if is_solved or not is_small else ():
                    block.pose_worst(own, max(margin, 0) / 2)
                if not is_solved:
                    break

    def _free_entries(self) -> Any:
        """The matrix from the entries that are not tied to a whole solution."""
        sources = {place: own for place in range(self.size) if (own := self._ties.get(place, place)) is not None}
        columns = np.unique(list(sources.values()), return_inverse=True)[1]
        return scipy.sparse.csr_array((np.ones(len(sources)), (list(sources), columns)), (self.size, columns.max() + 1))


def _product(operator: Varying, degrees: tuple[int, ...], own: tuple[int, ...]) -> Any:
    """The matrix from the coefficients of an unknown of its `own` degrees to those of its image, at `degrees`."""
    beyond, k = [d - e for d, e in zip(degrees, own, strict=True)], len(own)
    K = operator.coefficients(beyond)
    for d, e in zip(beyond, own, strict=True):
        K = np.tensordot(K, bernstein.multiplication(d, e), (0, 0))
    K = K.transpose(*range(2, 2 + 2 * k, 2), 0, *range(3, 2 + 2 * k, 2), 1)
    return scipy.sparse.csr_array(K.reshape(math.prod(K.shape[: k + 1]), -1))


class _Coefficients:
    """Those of one inequality, packed one under another: `matrix` times a solution, less `constant`."""

    def __init__(self, inequality: Inequality, size: int, product: Callable[..., Any]) -> None:
        degrees, self.is_strict = tuple(inequality.degrees.tolist()), inequality.is_strict
        repeats = max(len(term.clock) for term in inequality.terms)

        def placed(term: Term) -> Any:
            clock = scipy.sparse.coo_array(np.broadcast_to(term.clock, (repeats, term.clock.shape[1])))
            own = scipy.sparse.kron(clock, product(term.operator, degrees, term.unknown.degrees), format="coo")
            return scipy.sparse.csr_array(
                (own.data, (own.row, own.col + term.unknown.places.flat[0])), (own.shape[0], size)
            )

        self.matrix = reduce(lambda a, b: a + b, map(placed, inequality.terms))
        self.posed = np.ones(repeats * math.prod(d + 1 for d in degrees), bool)
        self.size = self.matrix.shape[0] // len(self.posed)
        self.order, self.constant = math.isqrt(2 * self.size), np.zeros(self.matrix.shape[0])
        if inequality.constant is not None:
            own = inequality.constant.coefficients(degrees).reshape(-1, self.size)
            self.constant = np.tile((_positive_parts(own) if self.is_strict else own).ravel(), repeats)
        inner = (np.arange(degree + 1) % max(degree, 1) > 0 for degree in degrees)
        self._on_edge = np.tile(np.ravel(reduce(np.add.outer, inner, np.zeros(1, int)) <= 1), repeats)

    def identities(self) -> Array:
        return np.tile(pack(np.eye(self.order)), len(self.posed))

    def least_eigenvalues(self, x: Array) -> Any:
        """Of each coefficient, posed or not."""
        return np.linalg.eigvalsh(unpack((self.matrix @ x - self.constant).reshape(-1, self.size)))[:, 0]

    def pose_edges_only(self) -> None:
        self.posed = self._on_edge | (not self.is_strict)

    def pose_worst(self, least_eigenvalues: Array, below: float) -> None:
        least = np.where(self.posed, np.inf, least_eigenvalues)
        worst = np.argsort(least)[: max(_FEWEST_ADDED, self.posed.sum() // 2)]
        self.posed[worst[least[worst] < below]] = True


def _positive_parts(packed: Array) -> Array:
    """A singular forcing can have indefinite coefficients, and its inequality must hold without it too."""
    values, vectors = np.linalg.eigh(unpack(packed))
    return pack(vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2))


class _Conic:
    """The program as a solver takes it. Its variables are the free entries, each in its own unit, and a margin."""

    def __init__(
        self, blocks: list[_Coefficients], free: Any, normalised: list[_Coefficients], least: Sequence[Unknown]
    ) -> None:
        self._blocks = sorted(blocks, key=lambda block: block.order > 1)
        largest = reduce(np.maximum, (abs(block.matrix @ free).max(axis=0).toarray().ravel() for block in blocks))
        self._free = free @ scipy.sparse.diags_array(1 / power_of_two(largest))
        self._cost, self._seeks_margin = np.zeros(free.shape[1] + 1), not least
        if least:
            self._cost[:-1] = sum(self._free[unknown.places.ravel()].sum(axis=0) for unknown in least)
            self._equation = np.eye(1, len(self._cost), len(self._cost) - 1), _BOUND_MARGIN
        else:
            self._cost[-1] = -1
            traces = sum(block.identities() @ block.matrix for block in normalised) @ self._free
            self._equation = np.append(traces, 0)[None], sum(block.order * len(block.posed) for block in normalised)

    def solve(self, solver: str, options: dict[str, Any]) -> tuple[Array, float] | None:
        """A solution and its margin."""
        rows = [np.repeat(block.posed, block.size) for block in self._blocks]
        pairs = list(zip(self._blocks, rows, strict=True))
        matrix = scipy.sparse.vstack([block.matrix[own] for block, own in pairs]) @ self._free
        margins = np.concatenate([block.identities()[own] * block.is_strict for block, own in pairs])
        A = scipy.sparse.vstack([self._equation[0], scipy.sparse.hstack([-matrix, margins[:, None]])], format="csc")
        b = np.concatenate([[self._equation[1]], *(-block.constant[own] for block, own in pairs)])
        orders = [block.order for block in self._blocks for _ in range(block.posed.sum())]
        minimiser = partial(sdp.minimiser, b=b, orders=orders, solver=solver, until_negative=self._seeks_margin)
        if len(self._cost) > sizes.BOX_LMI_DENSE_UP_TO:
            found = minimiser(self._cost, A, **options)
        else:
            basis = _orthonormalising(A)
            found = minimiser(self._cost @ basis, scipy.sparse.csc_array(A @ basis), **options)
            found = None if found is None else basis @ found
        return None if found is None else (self._free @ bernstein.shortened(found[:-1]), float(found[-1]))


def _orthonormalising(A: Any) -> Array:
    """Variables in which all columns but the margin's are orthonormal, since unknowns may nearly cancel each other."""
    _, gains, axes = np.linalg.svd(np.linalg.qr(A[:, :-1].toarray(), "r"), full_matrices=False)
    return np.asarray(scipy.linalg.block_diag(axes.T / np.maximum(gains, _LEAST_GAIN * gains[0]), 1))
