"""The exact structure that P(0) needs where two samples may follow each other at once.

Such a sample leaves some states as they are, so V cannot fall there, and its change is at best semidefinite. Round-off
would spoil that. So P is sought in exact coordinates that split those states from the ones that the sample replaces,
and P(0) has no block that joins the two.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from verifstab.linalg.packed import layout
from verifstab.linalg.rationals import exact, kernel
from verifstab.provers.parametric.bernstein import rounded_frame
from verifstab.provers.parametric.box import Setting
from verifstab.provers.parametric.free_inputs import Variables
from verifstab.provers.parametric.program import Program, Unknown
from verifstab.provers.proof import PastLimit


class Splitting:
    """`frame` takes Ew to the states that a sample keeps, and then to the others, which `variables` span."""

    def __init__(self, setting: Setting) -> None:
        loops, N = setting.cell.loops, setting.N
        if any(loops.degrees[name].any() for name in ("mass", "sample")):
            raise PastLimit(
                "a period's range that starts at 0 does not combine with parameters in E, H, J or a denominator"
            )
        pair = loops.dynamics(setting.cell.parameters(setting.cell.middle), exactly=True)
        back = exact(pair[0].before[:, :N]).inv()
        delivered, lost = (exact((loop.after - loop.before)[:, :N]) * back for loop in pair)
        unmoved = kernel(delivered)
        kept, replaced = _fractions(kernel(delivered.transpose())), _fractions(kernel(unmoved))
        rows = np.vstack([kept.reshape(-1, N), replaced.reshape(-1, N)])
        if not exact(rows).det() or any((lost * unmoved.transpose()).entries()):
            raise PastLimit("the loop does not settle under samples that follow each other ever faster")
        self._kept = len(kept)
        parts = np.hsplit(setting.centre.S[:, :N] @ np.linalg.inv(rows.astype(float)), [self._kept])
        roots = [rounded_frame(np.linalg.qr(part).R) for part in parts]
        self.frame = np.vstack([_fractions(exact(R) * exact(M)) for R, M in zip(roots, (kept, replaced), strict=True)])
        moved = np.linalg.inv(self.frame.astype(float) @ setting.middle.before[:, :N])[:, self._kept :]
        self.variables = Variables.of(setting, np.pad(moved, ((0, setting.legendre.size), (0, 0))))
        self._is_moved = np.isin(np.arange(setting.size), range(self._kept, N))

    def restrict(self, program: Program, P: list[Unknown]) -> None:
        """Where losses come in bursts, the two modes must also agree on the states that are kept."""
        row_moves, column_moves = (self._is_moved[indices] for indices in layout(len(self._is_moved))[:2])
        is_kept = ~row_moves & ~column_moves
        for own in P:
            program.tie(own.places[0][..., row_moves != column_moves])
            program.tie(own.places[0][..., is_kept], P[0].places[0][..., is_kept])


def _fractions(M: Any) -> Any:
    return np.array([[Fraction(int(x.p), int(x.q)) for x in row] for row in M.tolist()], dtype=object)
