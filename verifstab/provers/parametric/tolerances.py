"""Entry-wise tolerances in the LMI of a cell, by the S-procedure."""

from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.linalg.packed import pack
from verifstab.provers.parametric.box import Setting
from verifstab.provers.parametric.program import Program, Term
from verifstab.provers.parametric.varying import Point, Varying, squares
from verifstab.provers.proof import written

# The LMI leaves out the deviation of a row with no tolerance, and the checker does not. Its multiplier is free, and
# one this large makes up for that even at the margin of a bound.
_FIXED_ROW = 1e15
_IDLE = 1e3  # what the LMI takes for that multiplier, in its own units


class Tolerances:
    """The deviation of the entries as free variables d, one for each row, with their multipliers as unknowns.

    The unknowns are each row's mu, and then each entry's l. `entry` times d, in the LMI's units, is added to Fw.
    `wide` takes the LMI's other variables to w and its free variables.
    """

    def __init__(self, setting: Setting, program: Program, wide: Array) -> None:
        self._setting, cell, centre = setting, setting.cell, setting.centre
        left, self._right = Varying.of(np.eye(setting.N, setting.deployment.system.n)), cell["signals"]
        if setting.goal.claim == "rms":
            left, self._right = self._right.T, left.T
        corners = [tuple(map(float, corner)) for corner in np.ndindex(*[2] * len(cell.box))]
        self._radii = np.max([np.abs(self._radii_at(at)) for at in (cell.middle, *corners)], axis=0)
        self.rows, self._used = len(self._radii), np.nonzero(self._radii)
        # In these units every multiplier is near 1, and a row's shares add up to 1.
        reach = self._radii * np.maximum(np.linalg.norm(self._right.at(cell.middle) @ wide, axis=1), 1e-150)
        totals = np.where(reach.any(axis=1), reach.sum(axis=1), 1.0)
        gains = totals * np.linalg.norm(centre.S[:, : setting.N] @ left.at(cell.middle), axis=0)
        gains = gains * np.linalg.norm(centre.S @ setting.typical.E @ centre.flow, 2)
        gains = np.where(gains > 0, gains, 1.0)
        units = totals / np.sqrt(gains)
        self._shares = (reach / totals[:, None])[self._used]
        self._mu_units = np.where(reach.any(axis=1), units**-2, _FIXED_ROW * gains**2)
        self._l_units = self._mu_units[self._used[0]] / self._shares
        self.entry = left @ np.diag(np.where(reach.any(axis=1), units, 0))
        self._unknown = program.unknown(self.rows + len(self._shares))
        for row in range(self.rows):
            self._bound_multiplier(program, row)

    def _radii_at(self, point: Point) -> Array:
        cell, family = self._setting.cell, self._setting.deployment.family
        plant = family.at(**cell.parameters(point))
        radii = np.hstack([family.tolerances.get(role, 0.0) * getattr(plant, role) for role in "AB"])
        radii = radii * (cell["rows"].at(point) / cell["flow"].at(point))[:, None]
        return radii.T if self._setting.goal.claim == "rms" else radii

    def _bound_multiplier(self, program: Program, row: int) -> None:
        """mu sum_j share_j / l_j <= 1, which says that diag(l) is at least mu times the square of the shares' roots."""
        own = np.flatnonzero(self._used[0] == row)
        operator = np.zeros((self.rows + len(self._shares), *[max(len(own), 1)] * 2))
        operator[row] = -np.sqrt(np.outer(self._shares[own], self._shares[own])) if len(own) else -1
        operator[self.rows + own, range(len(own)), range(len(own))] = 1
        constant = None if len(own) else Varying.of(np.array([-_IDLE]))
        program.require([Term(self._unknown, Varying.of(pack(operator).T))], constant, is_strict=False)

    def term(self, wide: Array, deviations: Array) -> Term:
        """sum l_ij r_ij^2 z_j^2 - sum mu_i d_i^2, for these maps from the LMI's variables."""
        family, axes = self._setting.cell.loops.family, len(self._setting.cell.box)
        assert family is not None
        degrees = np.pad(family.degrees("AB"), (0, axes - len(family.axes)))
        weights = Varying(2 * degrees, lambda at: self._radii_at(at)[self._used] ** 2 * self._l_units)
        in_z = squares((self._right @ wide).mapped(lambda z: z[self._used[1]])) * weights
        return Term(self._unknown, in_z.product(-squares(deviations), lambda own, in_d: np.hstack([in_d, own])))

    def settle(self, x: Array) -> None:
        """Make each mu as large as the row's l allow."""
        places = self._unknown.places.ravel()
        ls = np.maximum(x[places[self.rows :]], 1e-12)
        spent = np.bincount(self._used[0], self._shares / ls, self.rows)
        x[places] = np.concatenate([np.where(spent > 0, (1 - 1e-9) / np.maximum(spent, 1e-300), _IDLE), ls])

    def fields(self, x: Array, unit: float) -> dict[str, Any]:
        """The multipliers as a certificate states them."""
        mu, ls = np.split(x[self._unknown.places.ravel()], [self.rows])
        table = np.zeros(self._radii.shape)
        table[self._used] = ls * self._l_units
        rows = np.column_stack([mu * self._mu_units, table]) * unit
        return {"multipliers": [[written(x) for x in row] for row in rows.tolist()]}
