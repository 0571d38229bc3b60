"""Put a System, or a Family of them, together from a file and the user's choices."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from verifstab.arrays import Array
from verifstab.errors import InputError
from verifstab.formats.io.refusals import within
from verifstab.formats.io.workspace import Node
from verifstab.formats.systems import ambiguity, design, properties
from verifstab.formats.systems.dynamics import check_size, find_dynamics
from verifstab.formats.systems.sources import NOTHING, File, Sources
from verifstab.formats.systems.stated import stated_family
from verifstab.formats.systems.timing import model_time
from verifstab.formats.systems.transfers import transfer_plant
from verifstab.formats.systems.uses import Use, is_zero
from verifstab.formats.systems.variation import Variation, check_certain, entries
from verifstab.limits import MAX_CHANNELS, MAX_INPUTS, MAX_STATES, MAX_SYSTEM_ENTRIES
from verifstab.model.family import Family
from verifstab.model.system import System

# A file's names, and those in Python.
EXTRAS = {"Q": "Q", "R": "R", "N": "N", "Sigma0": "sigma0", "K": "K", "H": "H", "J": "J", "W": "W"}

_Reader = Callable[[Node], Any]


def build_system(
    sources: Sources,
    file: File | None,
    named: dict[str, str],
    no_noise: bool,
    time: str | None,
    vary: Mapping[str, Any] | None = None,
) -> System | Family:
    if no_noise and any(named.get(role, NOTHING).lower() != NOTHING for role in "CD"):
        raise InputError("--no-noise contradicts --matrix C or D, which name noise; give one or the other")
    if not isinstance(vary, Mapping | None) or not all(isinstance(name, str) for name in vary or ()):
        raise InputError(f"vary must be a dict such as {{'m': '10%'}}, not {vary!r:.40}")
    if file is not None and file.ours and (stated := stated_family(file, named, no_noise, time, vary)):
        return stated.nominal if stated.is_plain and not stated.outside else stated
    A, B, scopes, uses, own, notes = found = find_dynamics(sources, file, named, time)
    home = sources.file_of(A)
    if found.is_transfer:
        family = transfer_plant(home, found, named, time, vary or {})
        return family.nominal if family.is_plain and not family.outside else family
    check_size(B, MAX_INPUTS, "states or inputs")
    document = file if file is not None and file.ours and file.root.kind == "struct" else home
    models = properties.speaking(own)
    delayed = properties.delayed_model(home, models, "A" in named)
    chosen = {role: sources.resolve(role, source, scopes) for role, source in named.items() if role not in ("A", "B")}
    properties.check_reached(own, chosen)
    used = [A, B, *(node for nodes in chosen.values() for node in nodes)]
    if file is not None and file.ours:
        keys = [role for role in ("C", "D", "E", *EXTRAS) if not (no_noise and role in ("C", "D"))]
        chosen = {role: [file.root.fields[role]] for role in keys if role in file.root.fields} | chosen
    if "E" not in chosen and (E := properties.mass_matrix(own, home.root, B)):
        chosen["E"] = [E]

    def read(node: Node) -> Any:
        return entries(node, sources.file_of(node).ours)

    def model(read: _Reader, *noise: Any, **others: Any) -> Family:
        E = next((read(node) for node in chosen.get("E", []) if not node.empty), None)
        return Family(read(A), read(B), *noise, E=E, **document.spread | others)

    for node in chosen.get("E", []):
        check_size(node, MAX_STATES, "states")
    plain = model(read, period=None).nominal
    # A's own file counts too, so that naming it as a source hides neither its E nor its kind of time.
    in_model = any(use.node is A.parent for use in own) or bool(A.parent and A.parent.variable.matlab_class)
    nearest = home.root if in_model else A.parent
    homes = list(dict.fromkeys([nearest, *scopes] if nearest else scopes))
    if "E" not in chosen and not in_model:
        ambiguity.check_descriptors(A, homes, used, plain.n)
        ambiguity.check_unread_descriptor(home, uses)
    time, time_notes = model_time(home, A, B, plain, homes, own, [use for use in uses if use not in own], time)
    if not no_noise and not (file is not None and file.ours):
        ambiguity.check_noise(chosen, homes, used, plain, uses)
    design.check_cross_weight(own or uses, home.root, chosen)
    for H in chosen.get("H", []):
        if "J" not in chosen and not sources.file_of(H).ours and (J := properties.feedthrough(H, uses, used)):
            chosen["J"] = [J]
    for K in chosen.get("K", []):
        check_certain(sources.file_of(K), K)
    notes = [*document.notes, *notes, *time_notes, *design.notes(home, own, chosen)]
    name = title.text() if nearest and (title := nearest.field("name")) and title.kind == "text" else None
    variation = Variation(home, vary or {}, A, B)

    def read_varied(node: Node) -> Any:
        return variation.entries(node) if variation.covers(node) else read(node)

    extras: dict[str, Any] = {}
    for role, key in EXTRAS.items():
        for node in chosen.get(role, [])[:1]:
            may_vary = role in ("H", "J") and (sources.file_of(node).ours or variation.reaches(node))
            extras[key] = read_varied(node) if may_vary else small_matrix(node, sources)
    outputs = {} if chosen.keys() & {"H", "J"} else _model_outputs(models, B, plain, read_varied)
    if "H" in named:
        extras["offers_state"] = False
    if time == "discrete" and (period := properties.period(models or own)):
        extras["period"] = period
    C, D = _noise(sources, read_varied, chosen.get("C", []), chosen.get("D", []), plain)
    ranges = document.spread.get("parameters") or {}
    if variation.parameters:
        extras["parameters"] = ranges | variation.parameters
    family = model(read_varied, C, D, time, name=name, notes=notes, **extras | outputs)
    delay = properties.delay_in_time(delayed, read_varied) if delayed else 0.0
    family = variation.settled(family, delay).varied(variation.others)
    is_open = not outputs and "H" not in chosen and properties.has_other_outputs(models, plain.n)
    family = family.marked(open_outputs=is_open)
    return family.nominal if family.is_plain else family


def _model_outputs(models: list[Use], B: Node, plain: System, read: _Reader) -> dict[str, Any]:
    """H and J. State feedback does not need them, so those that cannot be read refuse only a controller."""
    with suppress(InputError):
        if found := properties.outputs(models, B):
            C, D = found
            check_size(C, MAX_STATES)
            H, J = read(C), read(D)
            if H.shape[1:] == (plain.n,) and len(H) and (is_zero(D) or J.shape == (len(H), plain.m)):
                return {"H": H, "J": J if J.shape == (len(H), plain.m) else None, "offers_state": True}
    return {}


def _noise(sources: Sources, read: _Reader, Cs: list[Node], Ds: list[Node], plain: System) -> list[list[Any]]:
    """Sizes are judged before anything is read."""
    for node in (*Cs, *Ds):
        if node.kind == "cell" and math.prod(node.shape) > MAX_CHANNELS:
            raise InputError(f"{node.summary()} is past the limit of {MAX_CHANNELS:,} noise channels")
    Cs, Ds = (
        [item for node in nodes for item in (node.items if node.kind == "cell" else [node])] for nodes in (Cs, Ds)
    )
    for node in (*Cs, *Ds):
        check_size(node, MAX_STATES, f"states or {MAX_CHANNELS:,} noise channels")
    # An empty item, or a 0, stands for a whole matrix of zeros.
    sizes = (max(math.prod(node.shape), M.size) for nodes, M in ((Cs, plain.A), (Ds, plain.B)) for node in nodes)
    if plain.A.size + plain.B.size + sum(sizes) > MAX_SYSTEM_ENTRIES:
        raise InputError(f"A, B, C and D together are past the limit of {MAX_SYSTEM_ENTRIES:,} entries")
    roles = ((Cs, plain.A.shape), (Ds, plain.B.shape))
    _check_axes(sources, [(node, shape) for nodes, shape in roles for node in nodes if len(node.shape) == 3])
    return [
        [M for node in nodes for M in _channels(node, read, shape, sources.file_of(node), alone=len(nodes) == 1)]
        for nodes, shape in roles
    ]


def _pages_last(node: Node, shape: tuple[int, ...], file: File) -> bool:
    last, first = node.shape[:2] == shape, node.shape[1:] == shape
    return file.pages_last if last == first else last


def _check_axes(sources: Sources, stacks: list[tuple[Node, tuple[int, ...]]]) -> None:
    """A stack that fits both ways follows its format, unless another in the same file shows that the author did not."""
    for node, shape in stacks:
        file = sources.file_of(node)
        if node.shape[:2] == node.shape[1:] == shape and not file.ours and shape != (1, 1):
            for other, its in stacks:
                if other.where == node.where and _pages_last(other, its, file) != file.pages_last:
                    axis = "first" if file.pages_last else "last"
                    raise InputError(
                        f"{other.summary()} has its channels along the {axis} axis, against the custom of this format, "
                        f"and {node.summary()} fits either way. Stack both along the other axis, or save each "
                        "channel under a name of its own and list them, as in --matrix C=C1,C2"
                    )


def _channels(node: Node, read: _Reader, shape: tuple[int, ...], file: File, alone: bool) -> list[Any]:
    if node.empty:
        return [] if alone else [np.zeros(shape)]
    if file.ours and len(node.shape) == 3:  # one by one, so that a refusal names the channel
        return list(node.raw())
    array = read(node)
    if array.ndim == 3:
        return list(np.moveaxis(array, 2, 0) if _pages_last(node, shape, file) else array)
    if array.size == 1 and array.item() == 0 and not file.ours:  # MATLAB's D = 0
        return [] if alone and shape != (1, 1) else [np.zeros(shape)]
    # Always with two axes, so that a list of channels cannot be taken for the rows of one matrix.
    return [array.reshape(shape) if array.ndim < 2 and 1 in shape and array.size == shape[0] else np.atleast_2d(array)]


def small_matrix(node: Node, sources: Sources) -> Array:
    """A weight or a gain. MATLAB has no number that is not a 1 x 1 matrix."""
    with within(node.where):
        check_size(node, MAX_STATES)
        array = node.array()
    return array.reshape(()) if array.size == 1 and not sources.file_of(node).ours else array
