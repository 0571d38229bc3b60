"""A family with no noise and no timing, proved stable by its characteristic polynomial, with no solver.

A root can leave the left half-plane only through infinity, through zero, or as one of a pair on the imaginary axis.
These make the first coefficient, the last, or the Hurwitz determinant of order N - 1 vanish. So a box is stable if one
plant in it is, and those three keep their signs. The checker forms them, and the search here is for the cells on which
their Bernstein coefficients show it.
"""

import math
from contextvars import copy_context
from fractions import Fraction
from typing import Any

import numpy as np

from verifstab import budget, checker, progress, sizes
from verifstab.arrays import Array
from verifstab.model.deployment import Deployment
from verifstab.model.family import Member
from verifstab.model.growth import growth
from verifstab.provers.parametric import bernstein
from verifstab.provers.parametric.polynomials import Box, ClearedFamily, most_bent
from verifstab.provers.proof import PastLimit, Proof, Unstable, certified

_MOST_CELLS, _DEEPEST = 256, 60
_SEARCH_WORK = 3e9  # in the checker's units; a larger determinant is left to the LMI


def applies(loop: Deployment) -> bool:
    family = loop.family
    has_noise = any(np.any(M) for M in (*loop.system.C, *loop.system.D)) or any(family.expressions[x] for x in "CD")
    is_small = loop.order <= sizes.HURWITZ_UP_TO and family.axes <= sizes.FAMILY_PARAMETERS_UP_TO
    return is_small and bool(family.varying) and not (has_noise or loop.timing.ranges or family.tolerances or loop.disk)


def prove(loop: Deployment, rate: float = 0.0) -> Proof:
    """That every plant decays at least at `rate`. Raises `Unstable` with one that does not, or else `PastLimit`."""
    progress.stage("testing the signs of the characteristic polynomial")
    fields = loop.statement() | ClearedFamily(loop).statement() | {"rate": rate or 0}
    radius = {"radius": math.nextafter(math.sqrt(1 - rate), 0)} if rate and loop.system.discrete else {}
    spans = sorted(loop.family.parameters.items())
    box = {name: (Fraction(span.low), Fraction(span.high)) for name, span in spans if span.varies}
    try:
        signed = copy_context().run(_coefficients, fields, Fraction(radius.get("radius", 1)))
    except checker.Refusal as refusal:
        lowest = _corner(loop, box, (0,) * len(box))
        if growth(loop, lowest) >= 2 * loop.system.domain.discount_of(-rate):
            raise Unstable(lowest) from None
        raise PastLimit(str(refusal)) from None
    witness = {"hurwitz": _Cover(loop).tree(signed, box)} | radius
    if (proof := certified("stable", fields | {"witness": witness}, "hurwitz", None)) is None:
        raise PastLimit("checking the signs of the characteristic polynomial is past the checker's limit")
    return proof


def _coefficients(fields: dict[str, Any], radius: Fraction) -> list[Array]:
    """Those of the three polynomials on the whole box, scaled so that none is above 1, and the first is positive."""
    checker.interrupt.set(budget.check)
    checker.budget.set(_SEARCH_WORK)
    statement = checker.read_statement({"format": checker.FORMAT, "version": 3, "claim": "stable"} | fields)
    box, found = statement.scope.box, []
    for polynomial in checker.hurwitz_polynomials(statement, radius):
        degrees = [checker.degree_in(1 + axis, [polynomial]) for axis in range(len(checker.varying(box)))]
        whole = checker.bernstein_on(polynomial, box, box)
        largest, own = max(map(abs, whole.values())), np.zeros([degree + 1 for degree in degrees])
        for powers, multiple in whole.items():
            index = powers[1 : 1 + len(degrees)]
            own[index] = multiple / (largest * math.prod(map(math.comb, degrees, index)))
        found.append(own * np.sign(own.flat[0]))
    return found


class _Cover:
    def __init__(self, loop: Deployment) -> None:
        self._loop, self._cells = loop, 1

    def tree(self, signed: list[Array], box: Box, depth: int = 0) -> dict[str, Any]:
        """`signed` has the Bernstein coefficients, on this box, of the polynomials that must be positive."""
        budget.check()
        if not (undecided := [own for own in signed if own.min() <= 0]):
            return {}
        for own in undecided:  # at a corner, the coefficient is the value
            corners = own[np.ix_(*[[0, -1]] * own.ndim)]
            if corners.min() <= 0:
                raise Unstable(_corner(self._loop, box, np.unravel_index(corners.argmin(), corners.shape)))
        self._cells += 1
        if self._cells > _MOST_CELLS or depth == _DEEPEST:
            raise PastLimit("the characteristic polynomial comes too near the edge of stability")
        worst = np.unravel_index(undecided[0].argmin(), undecided[0].shape)
        axis = most_bent(undecided[0][tuple(slice(max(int(i) - 1, 0), i + 2) for i in worst)])
        low, high = box[name := list(box)[axis]]
        halves = zip(*(bernstein.halves(own, axis) for own in undecided), strict=True)
        ranges = {"low": (low, (low + high) / 2), "high": ((low + high) / 2, high)}
        return {"split": name} | {
            key: self.tree(list(half), box | {name: ends}, depth + 1)
            for (key, ends), half in zip(ranges.items(), halves, strict=True)
        }


def _corner(loop: Deployment, box: Box, sides: Any) -> Member:
    values = {name: float(box[name][side]) for name, side in zip(box, sides, strict=True)}
    return loop.nominal._replace(parameters=loop.family.nominal_values | values)
