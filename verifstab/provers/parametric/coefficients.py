"""The Bernstein coefficients of a matrix that must be definite, of which a large LMI poses only those that bind.

A coefficient inside the box is nearly a mean of those on its edges. So the solver is first given the edges alone, and
then whichever others its solution leaves short (constraint generation). The solution is always judged on them all.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse

from verifstab.linalg.packed import packed_size, unpack

_FEWEST_ADDED = 30  # in a round; beyond that, half as many as are posed


class Coefficients:
    """Symmetric matrices of one `order`, packed one under another, which are affine in CVXPY's variables.

    They are `constant` plus each matrix of `terms` times its variable. `degrees` are those in the parameters; the
    coefficients of a clock repeat that pattern.
    """

    def __init__(self, terms: list[tuple[Any, Any]], order: int, degrees: Sequence[int], constant: Any = 0.0) -> None:
        self._terms, self._order = [(scipy.sparse.csr_array(M), variable) for M, variable in terms], order
        self._constant = np.broadcast_to(constant, terms[0][0].shape[0])
        inner = (np.arange(degree + 1) % max(degree, 1) > 0 for degree in degrees)
        on_edge = np.ravel(reduce(np.add.outer, inner, np.zeros(1, int)) <= 1)
        self._on_edge = np.resize(on_edge, len(self._constant) // packed_size(order))
        self.posed = np.ones_like(self._on_edge)

    def pose_edges_only(self) -> None:
        self.posed = self._on_edge.copy()

    def at_least(self, margin: Any) -> Any:
        """The constraint that no eigenvalue of a posed coefficient is below the margin."""
        size, order = packed_size(self._order), self._order
        rows = np.repeat(self.posed, size)
        packed = sum((M[rows] @ variable for M, variable in self._terms), self._constant[rows])
        unpacking = scipy.sparse.csr_array(unpack(np.eye(size)).reshape(size, -1).T)
        spread = scipy.sparse.kron(scipy.sparse.eye_array(int(self.posed.sum())), unpacking, format="csr")
        return (spread @ packed).reshape((-1, order, order), order="C") >> margin * np.eye(order)

    def least_eigenvalues(self) -> Any:
        """Of each coefficient, posed or not, at the variables' values."""
        packed = sum((M @ variable.value for M, variable in self._terms), self._constant)
        return np.linalg.eigvalsh(unpack(packed.reshape(-1, packed_size(self._order))))[:, 0]

    def pose_below(self, margin: float) -> bool:
        """Pose the worst of those that fall below the margin. Returns whether there were any."""
        least = np.where(self.posed, np.inf, self.least_eigenvalues())
        worst = np.argsort(least)[: max(_FEWEST_ADDED, self.posed.sum() // 2)]
        self.posed[added := worst[least[worst] < margin]] = True
        return bool(added.size)


class GrowingLmi:
    """A CVXPY problem in which each posed coefficient of the `blocks` is at least the `margin`, beside the `others`."""

    def __init__(self, objective: Any, blocks: list[Coefficients], margin: Any, others: list[Any]) -> None:
        self._objective, self._blocks, self._margin, self._others = objective, blocks, margin, others

    @cached_property
    def problem(self) -> Any:
        import cvxpy

        return cvxpy.Problem(self._objective, [block.at_least(self._margin) for block in self._blocks] + self._others)

    @property
    def posed(self) -> Any:
        return np.concatenate([block.posed for block in self._blocks])

    def definite(self) -> Any:
        """For each coefficient, posed or not, whether the variables' values make it so."""
        return np.concatenate([block.least_eigenvalues() for block in self._blocks]) > 0

    def pose_more(self) -> None:
        if sum(block.pose_below(max(float(self._margin.value), 0) / 2) for block in self._blocks):
            del self.problem
