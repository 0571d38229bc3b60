"""A loop in better coordinates. The change is made in high precision, so it loses nothing."""

import numpy as np
from flint import arb_mat

from verifstab import budget
from verifstab.arrays import Array
from verifstab.linalg.balancing import whitening
from verifstab.linalg.precise.loop import ExactLoop
from verifstab.linalg.rationals import Precise, inverse, precise

_LARGEST_FACTOR = 1e150  # the product of two larger entries would overflow


class Frame:
    """A loop in the coordinates z = Sx, which at first only balance it. Use it within `high_precision`.

    A form that doubles cannot hold for x is often tame in the coordinates in which an earlier, rough one is the
    identity.
    """

    def __init__(self, loop: ExactLoop, S: Precise | None = None) -> None:
        budget.check()
        self.loop = loop
        self.S = precise(np.diag(1 / loop.rounded.balancing_scale())) if S is None else S
        self._inverse = inverse(self.S)
        self.maps = [(self.S * arb_mat(M) * self._inverse).mid() for M in loop.maps]
        self.rounded = ExactLoop.of(self.maps, loop.domain).rounded

    @property
    def fits_doubles(self) -> bool:
        """Whether the entries leave room to be multiplied."""
        return all(np.abs(M).max() < _LARGEST_FACTOR for M in (self.rounded.A, *self.rounded.noise))

    def fitted_to(self, P: Array, resolution: float) -> "Frame":
        """The coordinates in which |P| is the identity, trusting its eigenvalues down to `resolution`."""
        return Frame(self.loop, (precise(whitening(P, resolution)) * self.S).mid())

    def lift(self, P: Precise) -> Precise:
        """The form z'Pz in terms of x."""
        return _congruent(P, self.S)

    def lower(self, P: Precise) -> Precise:
        """The form x'Px in terms of z."""
        return _congruent(P, self._inverse)

    def lift_direction(self, z: Precise) -> Precise:
        return (z * self._inverse.transpose()).mid()

    def drift(self, P: Precise, growth: float) -> Precise:
        """L(P) - growth P."""
        A, *noise = self.maps
        half = P * A
        total = (A.transpose() * half - P if self.loop.domain.discrete else half + half.transpose()) - P * growth
        for C in noise:
            total += C.transpose() * P * C
        return total.mid()


def _congruent(P: Precise, S: Precise) -> Precise:
    form = (S.transpose() * P * S).mid()
    return ((form + form.transpose()) * 0.5).mid()
