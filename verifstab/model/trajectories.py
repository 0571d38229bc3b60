"""Recorded states and inputs, validated once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from verifstab.arrays import Array, as_choice, shape_text
from verifstab.errors import InputError
from verifstab.text import counted

_SHAPES = "t is (T+1,), x is (paths, T+1, n), and u is (paths, T, m) if held or (paths, T+1, m) if sampled"
_SCAN = 1 << 18  # entries checked at once, so that validation needs no second copy of the data


@dataclass(frozen=True, eq=False)
class Batch:
    """Paths of one length: t is (T+1,) or (paths, T+1), x is (paths, T+1, n), u is (paths, T or T+1, m)."""

    t: Array
    x: Array
    u: Array
    exploration: Array | None = None  # like u, with any number of columns

    @property
    def paths(self) -> int:
        return self.x.shape[0]

    @property
    def intervals(self) -> int:
        return self.x.shape[1] - 1

    @property
    def held(self) -> bool:
        return self.u.shape[1] == self.intervals

    @property
    def signals(self) -> int:
        """The number of exploration signals."""
        return 0 if self.exploration is None else self.exploration.shape[2]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Trajectories:
    """Paths of one plant. One path may leave out the first axis. Doubles are not copied, so do not change them later.

    Args:
        t: The sampling times, increasing: (T+1,) or (paths, T+1).
        x: The whole state at those times: (paths, T+1, n).
        u: The input as applied: (paths, T, m) if held until the next sample, or (paths, T+1, m) if sampled.
        time: "continuous", "discrete", or None where the data do not say.
        notes: Sentences on how the data were read, such as rows that were dropped. `learn` repeats them in its result.
        exploration: The signal that was injected to excite the plant, where it was logged. It is laid out like `u`,
            with any number of columns.
    """

    batches: tuple[Batch, ...]
    time: str | None
    notes: tuple[str, ...]

    def __init__(
        self, t: Any, x: Any, u: Any, time: str | None = None, *, notes: Iterable[str] = (), exploration: Any = None
    ) -> None:
        self._fill([_explored(_batch(t, x, u), exploration)], time, notes)

    @classmethod
    def from_paths(
        cls,
        paths: Iterable[tuple[Any, Any, Any]],
        time: str | None = None,
        *,
        notes: Iterable[str] = (),
        exploration: Iterable[Any] | None = None,
    ) -> "Trajectories":
        """Paths that may differ in length, each a triple t (T+1,), x (T+1, n) and u (T, m) or (T+1, m).

        `exploration` has an array for each path, with a row for each row of its u.
        """
        paths = list(paths)
        signals = [None] * len(paths) if exploration is None else list(exploration) if np.iterable(exploration) else []
        if len(signals) != len(paths):
            raise InputError(f"exploration must have an array for each path, so {len(paths):,}, not {len(signals):,}")
        by_shape: dict[tuple[int, ...], list[Batch]] = {}
        for number, (path, signal) in enumerate(zip(paths, signals, strict=True), start=1):
            if not isinstance(path, tuple | list) or len(path) != 3:
                raise InputError(f"path {number} must be a triple (t, x, u)")
            try:
                batch = _explored(_batch(*path, one_path=True), signal)
            except InputError as error:
                raise InputError(f"path {number}: {error}") from None
            by_shape.setdefault((*batch.x.shape, *batch.u.shape, batch.signals), []).append(batch)
        return cls.from_batches([_stacked(alike) for alike in by_shape.values()], time, notes=notes)

    @classmethod
    def from_batches(
        cls, batches: Iterable[Batch], time: str | None = None, *, notes: Iterable[str] = ()
    ) -> "Trajectories":
        """Join the `batches` of other Trajectories of the same plant, without copying them."""
        joined = object.__new__(cls)
        joined._fill(list(batches), time, notes)
        return joined

    def _fill(self, batches: list[Batch], time: str | None, notes: Iterable[str]) -> None:
        if not batches:
            raise InputError("there are no paths; record at least one")
        sizes = sorted({(batch.x.shape[2], batch.u.shape[2]) for batch in batches})
        if len(sizes) > 1:
            raise InputError(f"every path must have the same numbers of states and inputs, but there are {sizes}")
        if len({batch.signals for batch in batches}) > 1:
            raise InputError("every path must have the same number of exploration signals, or none must have any")
        if time is not None:
            as_choice(time, "time", ("continuous", "discrete"))
        if time != "discrete" and len({batch.held for batch in batches}) > 1:
            raise InputError(
                "some paths have an input for each interval (held) and others for each sample (sampled); "
                "record them all in one way"
            )
        sentences = (notes,) if isinstance(notes, str) else tuple(map(str, notes))
        vars(self).update(batches=tuple(batches), time=time, notes=sentences)

    def evenly_timed(self, dt: float) -> "Trajectories":
        """The same samples, dt apart from time zero."""
        batches = [replace(batch, t=_read_only(dt * np.arange(batch.intervals + 1.0))) for batch in self.batches]
        return self.from_batches(batches, self.time, notes=self.notes)

    @property
    def n(self) -> int:
        return self.batches[0].x.shape[2]

    @property
    def m(self) -> int:
        return self.batches[0].u.shape[2]

    @property
    def held(self) -> bool:
        return all(batch.held for batch in self.batches)

    @property
    def paths(self) -> int:
        return sum(batch.paths for batch in self.batches)

    @property
    def intervals(self) -> int:
        """The number of steps from one sample to the next, over all paths."""
        return sum(batch.paths * batch.intervals for batch in self.batches)

    @property
    def t(self) -> Array:
        return self._only().t

    @property
    def x(self) -> Array:
        return self._only().x

    @property
    def u(self) -> Array:
        return self._only().u

    @property
    def exploration(self) -> Array | None:
        return self._only().exploration if self.batches[0].signals else None

    def _only(self) -> Batch:
        if len(self.batches) > 1:
            raise AttributeError("these paths differ in length, so read t, x and u from each of `batches`")
        return self.batches[0]

    def __repr__(self) -> str:
        return (
            f"<Trajectories: {counted(self.paths, 'path')}, {counted(self.intervals, 'step')}, "
            f"{counted(self.n, 'state')}, {counted(self.m, 'held input' if self.held else 'sampled input')}>"
        )


def _stacked(alike: list[Batch]) -> Batch:
    if len(alike) == 1:
        return alike[0]
    t = np.stack([batch.t for batch in alike])
    x, u = np.concatenate([batch.x for batch in alike]), np.concatenate([batch.u for batch in alike])
    signals = [batch.exploration for batch in alike if batch.exploration is not None]
    exploration = _read_only(np.concatenate(signals)) if signals else None
    return Batch(_read_only(t[0].copy() if (t == t[0]).all() else t), _read_only(x), _read_only(u), exploration)


def _explored(batch: Batch, exploration: Any) -> Batch:
    if exploration is None:
        return batch
    given = _doubles(exploration, "exploration")
    rows = batch.u.shape[:2]
    if given.shape[:2] == rows and given.ndim <= 3:
        signal = np.atleast_3d(given)
    else:
        signal = np.atleast_3d(given[None]) if given.ndim in (1, 2) else given
    if signal.ndim != 3 or signal.shape[:2] != rows or not signal.size:
        raise InputError(
            f"exploration is {shape_text(given)}, but must be laid out like u, which is {shape_text(batch.u)}, "
            "with any number of columns"
        )
    _check_entries(signal, "exploration")
    return replace(batch, exploration=_read_only(signal))


def _batch(t: Any, x: Any, u: Any, one_path: bool = False) -> Batch:
    t, x, u = _doubles(t, "t"), _doubles(x, "x"), _doubles(u, "u")
    given = f"t is {shape_text(t)}, x is {shape_text(x)} and u is {shape_text(u)}; expected: {_SHAPES}"
    if t.ndim == 2 and 1 in t.shape:
        t = t.reshape(-1)
    if t.ndim not in (1, 2) or not 1 <= x.ndim <= 3 or not 1 <= u.ndim <= 3:
        raise InputError(given)
    samples = t.shape[-1]
    if samples < 2:
        raise InputError(f"t has {counted(samples, 'sample')}, but a path needs at least 2")
    if x.ndim == 2 and not one_path and x.shape == (samples, samples):
        raise InputError(f"x could be one path or one state, so give it all three axes: {_SHAPES}")
    if x.ndim == 1 or (x.ndim == 2 and len(x) == samples and t.ndim == 1):
        x, u = x[None], u[None] if u.ndim < 3 else u
    # MATLAB drops a last axis of length 1.
    x, u = (array[..., None] if array.ndim == 2 else array for array in (x, u))
    fits = u.ndim == 3 and x.shape[1] == samples and len(u) == len(x) and u.shape[1] in (samples - 1, samples)
    if not fits or not x.size or not u.size or (t.ndim == 2 and len(t) != len(x)) or (one_path and len(x) > 1):
        raise InputError(given)
    _check_entries(t.reshape(-1, samples, 1), "t", increasing=True)
    _check_entries(x, "x")
    _check_entries(u, "u")
    return Batch(_read_only(t), _read_only(x), _read_only(u))


def _doubles(value: Any, name: str) -> Array:
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; cut the paths at the gaps and use Trajectories.from_paths")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(
            f"{name} has rows of different lengths; for paths of different lengths use Trajectories.from_paths"
        ) from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, not values of type {array.dtype.name}")
    return array.astype(float, copy=False)


def _check_entries(array: Array, name: str, increasing: bool = False) -> None:
    paths, samples, width = array.shape
    rows, columns = max(1, _SCAN // (samples * width)), max(1, _SCAN // width)
    for path in range(0, paths, rows):
        for sample in range(0, samples, columns):
            part = array[path : path + rows, sample : sample + columns + 1]
            if not np.isfinite(part).all():
                bad, fault = ~np.isfinite(part), "is NaN or infinite"
                remedy = "end the path there, and start a new one after the gap"
            elif increasing and (bad := part[:, 1:] <= part[:, :-1]).any():
                fault, remedy = "does not increase after its value", "sort each path by time and drop repeated rows"
            else:
                continue
            row, column, _ = np.argwhere(bad)[0]
            place = f"sample {sample + column + 1:,}" + (f" of path {path + row + 1:,}" if paths > 1 else "")
            raise InputError(f"{name} {fault} at {place}; {remedy}")


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
