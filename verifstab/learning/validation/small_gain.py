"""The margin of a loop that is sampled and held, from a fit with earlier samples in it.

A plant differs from the fit by an error D, which feeds the regressor back to where the noise enters. So the loop
is stable for every D of r standard errors if its gain from the noise to the regressor, in those units, is below 1 / r
at every frequency (the small-gain theorem). Multiplicative noise closes a second loop at the same place, from the
variance of z to that of the noise, and mean-square stability asks that its gain be below 1 too. The margin is the
largest r for which both hold.

If the true loop has a pole outside the unit circle, a margin of r means that the fit errs by r standard errors on
that mode. Whatever the gain, the mode is a motion of the true plant, and at each frequency those span only m
dimensions. So r need only cover an n by m error at the worst frequency. That holds for every gain at once, and the
same data can therefore find the gain and test it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from verifstab import budget
from verifstab.arrays import Array
from verifstab.learning.estimation.drift import Estimate
from verifstab.learning.realisation import closed_loop, recursion, scaled
from verifstab.learning.validation.lyapunov import FASTEST_DECAY, LARGEST_MARGIN, bisected
from verifstab.linalg.packed import pack, unpack
from verifstab.model.controller import Controller

_GRID = np.concatenate([[0], np.geomspace(1e-6, 0.1, 60)[:-1], np.linspace(0.1, math.pi, 100)])  # radians a sample
_AROUND_POLE = np.array([0.2, 0.4, 0.7, 1, 1.5, 2.2, 3.3, 5, 8, 14, 30])  # times its distance from the circle
_SHARP = 0.1  # a pole nearer to the circle than this makes a peak that the grid could miss
_ANY = 1e-3  # a margin that is enough to show that there is one
_SILENT = 1e-10  # of the largest variance; a direction with less has no noise to multiply


@dataclass(frozen=True, eq=False)
class LaggedLoop:
    """The fit under a controller, with x, u and the noise in units of their own sizes. Decays are as in `Evidence`."""

    fit: Estimate
    controller: Controller
    entry: Array  # of a unit noise into x
    unit: Array  # takes the working noise to a unit one
    poles: np.ndarray

    @classmethod
    def of(cls, feedback: Controller, fit: Estimate) -> "LaggedLoop":
        weighting, controller = fit.weighting, scaled(feedback, fit)
        values, vectors = np.linalg.eigh(fit.noise)
        to_state = weighting.to_user / weighting.sizes[: weighting.n, None]
        entry = to_state @ vectors * np.sqrt(np.maximum(values, 0) + 1e-30)
        heard = values > _SILENT * values[-1]
        unit = (vectors * heard / np.sqrt(np.where(heard, values, 1))).T
        return cls(fit, controller, entry, unit, np.linalg.eigvals(closed_loop(fit, controller)[0]))

    @cached_property
    def _decay_of_mean(self) -> float:
        return min(-2 * math.log(np.abs(self.poles).max() + 1e-300), FASTEST_DECAY)

    @cached_property
    def decay(self) -> float:
        """NaN where the mean decays, and the noise may undo that."""
        if self._decay_of_mean <= 0:
            return self._decay_of_mean
        if not self.margin(0.0, _ANY) > 0:
            return math.nan
        return bisected(lambda decay: self.margin(decay, _ANY) > 0, self._decay_of_mean, 0.0)

    def _response(self, points: np.ndarray) -> Array:
        """From the noise to the working regressor, at these points of the z-plane."""
        (n, m), controller, taps = (self.fit.weighting.n, self.fit.weighting.m), self.controller, self.fit.taps
        powers, size = points[:, None] ** -np.arange(len(taps) + 0.0), n + m + controller.order
        # The unknowns are x, u and the controller's state, which keeps an integrator's pole out of the way.
        closed = points[:, None, None] * np.diag(np.repeat([1.0, 0, 1], [n, m, controller.order]))
        closed[:, :n, : n + m] -= np.tensordot(powers, recursion(self.fit), 1)
        closed[:, n : n + m] -= np.hstack([controller.D, -np.eye(m), controller.C])
        closed[:, n + m :] -= np.hstack([controller.B, np.zeros((controller.order, m)), controller.A])
        z = np.linalg.solve(closed, (np.eye(size, n) @ self.entry)[None].astype(complex))[:, : n + m]
        return np.tensordot(powers, taps * self.fit.weighting.sizes, 1) @ z

    def margin(self, decay: float, enough: float = LARGEST_MARGIN) -> float:
        """For that decay or more."""
        budget.check()
        if not decay < self._decay_of_mean:
            return -math.inf
        angles = self._angles(radius := math.exp(-decay / 2))
        response = self._response(radius * np.exp(1j * angles))
        errors = self._errors(response)
        most = min(1 / errors.max(), LARGEST_MARGIN)
        widths = np.gradient(angles) / math.pi
        widths[[0, -1]] /= 2
        noise_gain = self._noise_gain(response[:, : self.fit.weighting.noisy_rows])

        def fails(margin: float) -> bool:
            # An error of the mean raises the response at each frequency by at most 1 / (1 - its loop gain there).
            return not noise_gain(widths / np.square(1 - margin * errors), margin) < 1

        if fails(0.0):
            return -math.inf
        if (beyond := 1.001 * enough) < most and not fails(beyond):
            return beyond
        # The bisection is on the logarithm, and ends on the side that holds.
        return math.exp(
            -bisected(lambda log: not fails(math.exp(-log)), -math.log(most), -math.log(min(most, 1) / 100))
        )

    def _angles(self, radius: float) -> Array:
        sharp = self.poles[(np.abs(self.poles) > radius - _SHARP) & (self.poles.imag >= 0)]
        offsets = np.outer(radius - np.abs(sharp), np.concatenate([-_AROUND_POLE, [0], _AROUND_POLE]))
        return np.unique(np.clip(np.append(_GRID, np.abs(np.angle(sharp))[:, None] + offsets), 0, math.pi))

    def _errors(self, response: Array) -> Array:
        """At each frequency, the loop gain of an error of one standard error, in the direction where it is largest.

        That is for even noise. The groups' spread needs no such assumption, and counts where it is larger.
        """
        levered = self.fit.leverage_root @ response
        values, vectors = np.linalg.eigh(levered.conj().transpose(0, 2, 1) @ levered)
        worst = vectors[:, :, -1]
        moved = (self.unit @ self.fit.mean_errors) @ np.einsum("fij,fj->if", response, worst)
        spread = np.square(np.abs(np.einsum("gif,fi->gf", moved, worst.conj()))).sum(axis=0)
        return np.sqrt(np.maximum(values[:, -1], spread)) + 1e-300

    def _noise_gain(self, response: Array) -> Callable[[Array, float], float]:
        """The variance that a unit of noise comes back as, for weights on the frequencies and so many errors more."""
        fit, total = self.fit, pack(self.unit.T @ self.unit)
        nominal, errors = unpack(total @ fit.variation), unpack(total @ fit.variation_errors)
        # The variance is positive, and its mean is that of the residuals. That bounds what the data leave open.
        values, vectors = np.linalg.eigh(unpack(fit.undetermined))
        shapes = (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)
        nominal = nominal + len(self.unit) * np.tensordot(np.abs(values).max(axis=1, initial=0), shapes, 1)
        forms, flat = np.concatenate([nominal[None], errors]), response.reshape(len(response), -1)

        def gain(weights: Array, margin: float) -> float:
            moments = ((flat.conj().T * weights) @ flat).real.reshape(2 * response.shape[1:])
            own, *rest = np.tensordot(forms, moments, ([1, 2], [0, 2]))
            error = math.sqrt(max(np.linalg.eigvalsh((np.array(rest) @ np.array(rest)).sum(axis=0))[-1], 0))
            return float(np.linalg.eigvalsh(own)[-1]) + margin * error

        return gain
