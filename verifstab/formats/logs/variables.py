"""Logs from the variables of a workspace."""

import math
import os
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from verifstab.arrays import Array, shape_text
from verifstab.errors import InputError
from verifstab.formats.io.refusals import listing, shown
from verifstab.formats.io.workspace import Node, Variable
from verifstab.formats.logs.clock import check_period
from verifstab.formats.logs.columns import Choices, Header, MissingColumnError
from verifstab.formats.logs.long_form import trajectories_of
from verifstab.formats.logs.samples import Samples
from verifstab.formats.systems.timing import settled_time, stated_time
from verifstab.limits import MAX_PACKING_RATIO, MAX_SYSTEM_ENTRIES
from verifstab.model.trajectories import Trajectories

_FREE_ENTRIES = 5_000_000  # that any file may declare


class _Variables(NamedTuple):
    scope: Node  # their struct
    t: Node | None
    x: list[Node]
    u: list[Node]
    exploration: list[Node]
    path: Node | None
    notes: tuple[str, ...]


def workspace_logs(root: Node, chosen: Choices, time: str | None) -> Trajectories:
    columns, notes = _numbered_columns(root, chosen)
    scope, t, xs, us, es, path, on_names = _chosen_variables(root, chosen, columns)
    notes += on_names
    time, dt = settled_time(stated_time(scope), time), chosen.dt
    nodes = [node for node in (t, *xs, *us, *es, path) if node is not None]
    _check_size([item for node in nodes for item in node.items or [node]], root.where)
    if xs[0].kind == "cell":
        paths, signals = _cell_paths(t, xs, us, es, dt)
        if _have_gaps([*chain(*paths), *signals]):
            return trajectories_of(_joined(paths, signals)._replace(notes=notes), time, dt)
        logs = Trajectories.from_paths(paths, time, notes=notes, exploration=signals or None)
    else:
        states, inputs, signals = ([_numbers(node) for node in nodes] for nodes in (xs, us, es))
        times = _even_times(states[0], dt) if t is None else _numbers(t)
        several = max(len(xs), len(us), len(es)) > 1
        if path is not None or several or columns or _is_one_flawed_path(times, states[0], inputs[0], signals):
            x, u = _side_by_side(xs, states, times.size), _side_by_side(us, inputs, times.size)
            e = _side_by_side(es, signals, times.size) if es else u[:, :0]
            samples = _samples(times.ravel(), x, u, e, path)._replace(timed=t is not None, notes=notes)
            return trajectories_of(samples, time, dt)
        times, x, u = _oriented(times, states[0], inputs[0])
        exploration = None if not es else _by_rows(signals[0], times.size) if len(x) == times.size else signals[0]
        if _have_gaps([times, x, u, *signals]) and (paths := _stacked_paths(times, x, u, signals)):
            samples = _joined(paths, list(np.atleast_3d(signals[0])) if es else [])
            return trajectories_of(samples._replace(notes=notes), time, dt)
        logs = Trajectories(times, x, u, time, notes=notes, exploration=exploration)
    check_period((batch.t for batch in logs.batches), dt)
    return logs


def _check_size(nodes: list[Node], where: str) -> None:
    """Measurements hardly pack, so a small file that declares long logs holds none."""
    entries = sum(math.prod(max(length, 1) for length in node.shape) for node in nodes)
    if entries > MAX_SYSTEM_ENTRIES:
        raise InputError(f"its logs are past the limit of {MAX_SYSTEM_ENTRIES:,} entries; keep fewer paths")
    if os.path.isfile(where) and entries > _FREE_ENTRIES + MAX_PACKING_RATIO * os.path.getsize(where) / 8:
        raise InputError(
            f"its logs unpack past the limit of {MAX_PACKING_RATIO} times its size; save them uncompressed"
        )


def _numbered_columns(root: Node, chosen: Choices) -> tuple[dict[str, Node], tuple[str, ...]]:
    """The columns that were given by number, of the one matrix that has them, and a note on which that is."""
    numbers = [number for number in chosen.numbers if str(number) not in root.fields]
    if not numbers:
        if chosen.part is not None:
            raise InputError("--column matrix goes with columns that are given by number, as in --column x=2,3")
        return {}, ()
    matrix = _log_matrix(root, chosen.part, max(numbers))
    _check_size([matrix], root.where)
    turned = matrix.shape[0] < matrix.shape[1]
    if not 0 < min(numbers) <= max(numbers) <= min(matrix.shape):
        raise InputError(f"{matrix.summary()} has signals 1 to {min(matrix.shape)}; check the numbers in --column")
    whole = cache(lambda: _numbers(matrix).T if turned else _numbers(matrix))
    columns = {
        str(k): Node(Variable("numbers", (max(matrix.shape),), partial(lambda k: whole()[:, k - 1], k)), "", str(k))
        for k in numbers
    }
    note = f"The numbered signals are the {'rows' if turned else 'columns'} of {matrix.summary()}."
    return columns, (note,) * (turned or len(root.fields) > 1)


def _log_matrix(root: Node, name: str | None, signals: int) -> Node:
    if name is not None:
        if (named := root.find(name)) is None:
            raise InputError(f"--column matrix: there is no variable {shown(name)!r}. It holds {root.contents()}")
        if named.kind != "numbers":
            raise named.refusal()
        offered = [named]
    else:
        offered = root.leaves() if root.kind == "struct" else [root]
    matrices = [node for node in offered if node.kind == "numbers" and len(node.shape) == 2 and min(node.shape) > 1]
    wide = [node for node in matrices if min(node.shape) >= signals] or matrices
    found = [node for node in wide if node.shape[0] != node.shape[1]] or wide
    if not found:
        held = listing(node.summary() for node in offered)
        raise InputError(f"columns by number need a matrix with a column for each signal, but it holds {held}")
    if len(found) > 1:
        raise InputError(
            f"the numbers in --column could be columns of {listing(node.summary() for node in found)}; "
            "choose one with --column matrix=NAME"
        )
    return found[0]


def _chosen_variables(root: Node, chosen: Choices, columns: dict[str, Node]) -> _Variables:
    """From the file itself, or else from the one struct in it that has them all."""
    found, refusal = [], None
    for scope in root.structs():
        offered = {name: node for name, node in scope.fields.items() if node.kind != "text"}
        offered |= {name: node for name in chosen.names if not name.isidentifier() and (node := scope.find(name))}
        offered |= columns
        nodes = list(offered.values())
        try:
            layout = Header(list(offered), in_workspace=True).layout(chosen)
        except MissingColumnError as error:
            refusal = refusal or error
            continue
        t, path = (None if k is None else nodes[k] for k in (layout.t, layout.path))
        xs, us, es = ([nodes[k] for k in role] for role in (layout.x, layout.u, layout.exploration))
        # As we save it. One that is not as long as u is a setting, such as an amplitude.
        if not es and (saved := offered.get("exploration")) and max(us[0].shape, default=0) in saved.shape:
            es = [saved] * all(saved is not node for node in (*xs, *us))
        found.append(_Variables(scope, t, xs, us, es, path, () if es else layout.notes))
        if scope is root:
            break
    if len(found) > 1:
        first = found[0][0].label
        raise InputError(
            f"the structs {listing(scope.label for scope, *_ in found)} all hold logs; choose one with "
            f"--column t={first}.t --column x={first}.x --column u={first}.u"
        )
    if not found:
        objects = [node for node in root.fields.values() if node.variable.matlab_class and node.kind != "struct"]
        raise MissingColumnError("\n".join([str(refusal), *(str(node.refusal()) for node in objects[:1])]))
    return found[0]


def _numbers(node: Node) -> Array:
    raw = node.raw()
    if isinstance(raw, list):  # from JSON
        return node.array()
    array = np.asarray(raw.toarray() if hasattr(raw, "toarray") else raw)
    if array.dtype.kind == "c":
        raise InputError(f"{node.label} has complex entries; logs must be real")
    return np.asarray(array, dtype=float, order="C")


def _even_times(x: Array, dt: float | None) -> Array:
    """With only a period, the samples run along the longer side of a matrix."""
    assert dt is not None
    return np.arange(x.shape[1] if x.ndim == 3 else max(x.shape, default=1), dtype=float) * dt


def _have_gaps(arrays: list[Array]) -> bool:
    return not all(np.isfinite([array.min(initial=0), array.max(initial=0)]).all() for array in arrays)


def _stacked_paths(t: Array, x: Array, u: Array, signals: list[Array]) -> list[tuple[Array, Array, Array]]:
    """Each path of arrays whose first axis counts paths. There are none if the shapes do not fit."""
    t = t.reshape(1, -1) if t.size in t.shape else t
    if t.ndim != 2 or any(array.ndim not in (2, 3) or len(array) != len(x) for array in (x, u, *signals)):
        return []
    if len(t) not in (1, len(x)) or x.shape[1] != t.shape[1] or x.shape == (t.size, t.size):
        return []
    return list(zip(np.broadcast_to(t, x.shape[:2]), np.atleast_3d(x), np.atleast_3d(u), strict=True))


def _joined(paths: list[tuple[Array, Array, Array]], signals: list[Array]) -> Samples:
    """Paths one below another, as a table has them."""
    parts = [_samples(t, x, u, signals[k] if signals else u[:, :0], None) for k, (t, x, u) in enumerate(paths)]
    if any(part.names != parts[0].names for part in parts):
        raise InputError("every path must have the same numbers of states and inputs")
    labels = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
    values, rows = np.vstack([part.values for part in parts]), np.arange(1, len(labels) + 1)
    joined = parts[0]._replace(values=values, paths=labels, rows=rows)
    return joined.noting("Rows are counted through all the paths, one after another.")


def _is_one_flawed_path(times: Array, x: Array, u: Array, signals: list[Array]) -> bool:
    """Whether it has the repeated stamps or the gaps that are mended in a table."""
    if x.ndim > 2 or u.ndim > 2 or max(times.shape, default=0) != times.size:
        return False
    t, states, inputs = _oriented(times, x, u)
    flawed = (np.diff(t.ravel()) == 0).any() or _have_gaps([t, states, inputs, *signals])
    return bool(flawed) and len(states) == t.size


def _oriented(t: Array, x: Array, u: Array) -> tuple[Array, Array, Array]:
    """One path may have a row or a column for each sample, as lsim and a hand-written loop give them."""
    samples = t.size
    if max(t.shape, default=0) != samples or x.ndim > 2 or u.ndim > 2:
        return t, x, u
    if x.ndim == u.ndim == 2 and len(x) == len(u) and x.shape[1] == samples:
        return t, x, u  # paths of one state and one input, whose last axis MATLAB has dropped
    return t, _by_rows(x, samples), _by_rows(u, samples)


def _by_rows(array: Array, samples: int) -> Array:
    array = np.atleast_1d(array)
    if array.ndim == 1:
        return array[:, None]
    fits = (samples, samples - 1)
    turned = array.shape[1] in fits and (len(array) not in fits or (len(array) < array.shape[1] == samples))
    return array.T if turned and array.ndim == 2 else array


def _side_by_side(nodes: list[Node], arrays: list[Array], samples: int) -> Array:
    arrays = [_by_rows(array, samples) for array in arrays]
    for node, array in zip(nodes, arrays, strict=True):
        if array.ndim != 2 or len(array) != len(arrays[0]) or len(array) not in (samples, samples - 1):
            raise InputError(f"{node.label} is {shape_text(array)}, but must have a row for each of {samples} times")
    return np.hstack(arrays)


def _cell_paths(
    t: Node | None, xs: list[Node], us: list[Node], es: list[Node], dt: float | None
) -> tuple[list[tuple[Array, Array, Array]], list[Array]]:
    """The paths, and any exploration in each."""
    count, paths, explorations = len(xs[0].items), [], []
    for node in (*xs, *us, *es, *([t] if t and t.kind == "cell" else [])):
        if len(node.items) != count:
            raise InputError(f"{node.summary()} must be a cell with {count} paths, like {xs[0].label}")
    # A variable at a time, since going back in a compressed file means starting again.
    states, inputs, signals = ([[_numbers(item) for item in node.items] for node in nodes] for nodes in (xs, us, es))
    clocks = [] if t is None else [_numbers(item).ravel() for item in t.items or [t]]
    for k in range(count):
        times = clocks[k % len(clocks)] if clocks else _even_times(states[0][k], dt)
        x, u, *exploration = (
            _side_by_side([node.items[k] for node in nodes], [arrays[k] for arrays in role], len(times))
            for nodes, role in ((xs, states), (us, inputs), (es, signals))
            if nodes
        )
        paths.append((times, x, u))
        explorations += exploration
    return paths, explorations


def _samples(times: Array, x: Array, u: Array, exploration: Array, path: Node | None) -> Samples:
    paths = None if path is None else path.array().ravel()
    if paths is None:  # held inputs are a row short
        u, exploration = (
            np.vstack([a, np.full((int(len(a) < len(times)), a.shape[1]), np.nan)]) for a in (u, exploration)
        )
    if not len(times if paths is None else paths) == len(times) == len(x) == len(u) == len(exploration):
        raise InputError("the times, the states, the inputs and any path must each have a row for every sample")
    parts = {"x": x, "u": u, "exploration": exploration}
    names = ["t", *(f"{role}{k + 1}" for role, part in parts.items() for k in range(part.shape[1]))]
    values, rows = np.column_stack([times, *parts.values()]), np.arange(1, len(times) + 1)
    return Samples(values, x.shape[1], paths, rows, names, signals=exploration.shape[1])
