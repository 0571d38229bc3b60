"""The pieces of the clock, on each of which P is a polynomial. Neighbours share the coefficient where they meet."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from verifstab.arrays import Array
from verifstab.model.modes import Modes
from verifstab.provers.parametric import bernstein

_LEAST_SHARE = Fraction(1, 8)  # of a stretch between two events; a shorter piece at its start would add nothing


@dataclass(frozen=True)
class Pieces:
    """Each matrix here takes the coefficients of P in the clock to other coefficients, one for each of its rows."""

    cuts: tuple[Fraction, ...] = (Fraction(0),)
    degree: int = 0

    @property
    def count(self) -> int:
        return (len(self.cuts) - 1) * self.degree + 1

    @property
    def ends(self) -> list[Fraction] | None:
        return list(self.cuts[1:]) or None

    def between(self, low: Fraction, high: Fraction) -> Array:
        """Those of P from one cut to another."""
        return np.eye(self.count)[self.cuts.index(low) * self.degree : self.cuts.index(high) * self.degree + 1]

    @property
    def first(self) -> Array:
        return np.eye(1, self.count)

    @property
    def values(self) -> Array:
        """Those of each piece in turn."""
        return np.vstack([self.between(*piece) for piece in pairwise(self.cuts)]) if self.ends else self.first

    @property
    def slopes(self) -> Array:
        """Those of each piece's derivative, at the same degree."""
        slope = bernstein.derivative(self.degree)
        return np.vstack([slope @ self.between(low, high) / float(high - low) for low, high in pairwise(self.cuts)])

    def weights(self, instant: float) -> Array:
        """A column of factors for the inequalities on `values`, which are below 1 on a piece shorter than `instant`.

        Two events can all but coincide: in doubles, 0.03 - 0.02 is 2e-18 short of 0.01. The slope between them would
        swamp the rest of the program. Weighted by its length, that piece only asks P to step down, as a jump does.
        """
        lengths = np.diff(np.array(self.cuts)).astype(float)
        weights = lengths / np.maximum(lengths, instant)
        return np.repeat(weights, self.degree + 1)[:, None] if self.ends else np.ones((1, 1))


def of_modes(modes: Modes, until_jump: list[Fraction], degree: int, parts: int) -> list[Pieces]:
    """Each mode's pieces of the time since the last sample. All break at the same times, and at each window's ends.

    P changes fastest just before a jump, so each stretch also breaks at the times `until_jump` before its end. In a
    window, P must bound every time of the jump at once, so no piece there is longer than one of so many `parts` of the
    longest period.
    """
    spans = [mode.clock for mode in modes.modes] + [jump.window for jump in modes.jumps]
    events = sorted({end for span in spans if span for end in span})
    cuts = set(events)
    for low, high in pairwise(events):
        cuts |= {high - time for time in until_jump if time < (high - low) * (1 - _LEAST_SHARE)}
    for low, high in pairwise(sorted(cuts)):
        if any(jump.window and jump.window.low <= low < jump.window.high for jump in modes.jumps):
            count = -((low - high) * parts // events[-1])
            cuts |= {low + (high - low) * k / count for k in range(count)}
    return [
        Pieces(tuple(cut for cut in sorted(cuts) if mode.clock.low <= cut <= mode.clock.high), degree)
        if mode.clock
        else Pieces()
        for mode in modes.modes
    ]
