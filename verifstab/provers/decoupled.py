"""Parts of a plant that run on their own, and that only some combinations of the inputs reach.

A witness that no feedback stabilizes such a part must ignore the other combinations exactly, so it is singular, and
would not survive rounding. It is found for the part alone, where it can be strict, and is then lifted in rationals.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from flint import fmpq_mat

from verifstab import budget
from verifstab.linalg.rationals import Exact, doubles, identity, integers, pivot_columns, stacked
from verifstab.model.family import Family
from verifstab.provers.exact_loop import ExactPlant
from verifstab.provers.marginal import mode_rows, small_factors
from verifstab.provers.proof import written


@dataclass(frozen=True, eq=False)
class Part:
    """The plant that `states` x follows, under the input `inputs` u. Both are in reduced row echelon form."""

    plant: Family  # rounded to doubles
    states: Exact
    inputs: Exact

    def lifted(self, fields: dict[str, Any]) -> dict[str, Any]:
        """A witness in whole numbers and its direction, from the part's loop to that of the whole plant."""
        blocks = (len(fields["direction"]) - self.states.nrows()) // self.inputs.nrows()
        maps = [np.array(M.tolist(), dtype=object) for M in (self.states, *[self.inputs] * blocks)]
        rows = scipy.linalg.block_diag(*maps).tolist()
        lift, direction = fmpq_mat(integers(fmpq_mat(rows))), [0] * len(rows[0])
        for column, entry in zip(pivot_columns(rows), fields["direction"], strict=True):
            direction[column] = entry

        def form(P: list[list[Any]]) -> list[list[Any]]:
            whole = lift.transpose() * fmpq_mat([list(map(int, row)) for row in P]) * lift
            return [list(map(written, row)) for row in integers(whole)]

        def walked(node: dict[str, Any]) -> dict[str, Any]:
            if "P" in node:
                return node | {"P": [[powers, form(P)] for powers, P in node["P"]]}
            return {key: list(map(walked, children)) for key, children in node.items()}

        return fields | {"witness": walked(fields["witness"]), "direction": direction}


def parts(plant: ExactPlant) -> Iterator[Part]:
    """The whole plant, and the part around each rational factor of its modes, wherever that has fewer inputs."""
    system, A = plant.rounded, plant.pairs[0][0]
    if system.m == 1:
        return
    seen = []
    for rows in (identity(system.n), *(mode_rows(A, factor) for factor in small_factors(A, system.domain))):
        if not rows.nrows() or (states := _closure(rows, [X for X, _ in plant.pairs])) in seen:
            continue
        seen.append(states)
        inputs = _echelon(stacked(*(states * U for _, U in plant.pairs)))
        if 0 < inputs.nrows() < system.m:
            (own_A, *C), (B, *D) = (
                [doubles(states * pair[side])[:, pivot_columns(kept.tolist())] for pair in plant.pairs]
                for side, kept in enumerate((states, inputs))
            )
            yield Part(Family(own_A, B, C, D, time=system.time), states, inputs)


def _closure(rows: Exact, maps: list[Exact]) -> Exact:
    """The smallest row space that holds these rows, and that each map keeps."""
    rows = _echelon(rows)
    while (wider := _echelon(stacked(rows, *(rows * M for M in maps)))).nrows() > rows.nrows():
        budget.check()
        rows = wider
    return rows


def _echelon(M: Exact) -> Exact:
    reduced, rank = M.rref()
    return fmpq_mat(rank, M.ncols(), reduced.entries()[: rank * M.ncols()])
