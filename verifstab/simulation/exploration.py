"""Signals that excite a plant on top of its feedback: u = Kx + e."""

from typing import Any

import numpy as np

from verifstab.arrays import Array, as_array, shape_text
from verifstab.errors import InputError

KINDS = ("noise", "sinusoids")
TONES = 20  # for each input


class Exploration:
    """The signal e for one experiment: `e(t)` has shape (m,), and `e(t, paths)` has shape (paths, m).

    "noise" is a new Gaussian draw at each call, to be held until the next sample. "sinusoids" is the paper's signal,
    a smooth function of t: a sum of tones of up to `frequency` radians per unit of time, with other phases on each
    path. `amplitude` is the root mean square of each input.
    """

    def __init__(self, kind: str, amplitude: Array, frequency: float, seed: np.random.SeedSequence) -> None:
        self.kind, self.amplitude, self.frequency = kind, amplitude, frequency
        self.held = kind == "noise"
        self.seed, self._phase_seed = seed.spawn(2)  # `seed` is for a simulator that draws the plant's own noise
        self._random = np.random.default_rng(seed)
        self._tones = frequency * (np.arange(TONES) + self._random.random((len(amplitude), TONES))) / TONES
        self._phases = np.empty((len(amplitude), 0, 2 * TONES))

    def __call__(self, t: float, paths: int | None = None) -> Array:
        count = 1 if paths is None else paths
        unit = self._random.standard_normal((count, len(self.amplitude))) if self.held else self._sum(t, count)
        return self.amplitude * (unit[0] if paths is None else unit)

    def _sum(self, t: float, paths: int) -> Array:
        if paths > self._phases.shape[1]:
            phases = np.random.default_rng(self._phase_seed).uniform(0, 2 * np.pi, (paths, *self._tones.shape))
            self._phases = np.concatenate([np.cos(phases), np.sin(phases)], axis=2).transpose(1, 0, 2).copy()
        waves = np.hstack([np.sin(self._tones * t), np.cos(self._tones * t)]) * np.sqrt(2 / TONES)
        return (self._phases[:, :paths] @ waves[:, :, None])[:, :, 0].T


def as_amplitude(value: Any, m: int) -> Array:
    amplitude = as_array(value, "amplitude")
    if amplitude.ndim > 1 or amplitude.size not in (1, m):
        raise InputError(f"amplitude must be one number, or one for each of {m} inputs, but is {shape_text(amplitude)}")
    if (amplitude < 0).any():
        raise InputError("amplitude must not be negative")
    return amplitude * np.ones(m)
