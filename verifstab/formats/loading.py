"""Read a system, a gain, weights, logs, a certificate or a result from a file. docs/formats.md gives the rules."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from verifstab.arrays import Array, as_matrix
from verifstab.errors import InputError
from verifstab.formats.io.rawtext import StrPath, refuse_nulls
from verifstab.formats.io.refusals import shown, within
from verifstab.formats.io.workspace import Node, Variable
from verifstab.formats.logs.columns import checked_columns
from verifstab.formats.matlab.scripts.toolbox import ADVICE
from verifstab.formats.sniffing import Arrays, Content, Json, open_content
from verifstab.formats.systems import controllers
from verifstab.formats.systems.assembly import EXTRAS, build_system, small_matrix
from verifstab.formats.systems.design import check_cross_weight
from verifstab.formats.systems.documents import CERTIFICATE, format_of
from verifstab.formats.systems.dynamics import find_dynamics
from verifstab.formats.systems.feedback import Feedback, check_whole_loop, closed_loop
from verifstab.formats.systems.sources import File, Sources, checked_matrices, only_matrix
from verifstab.formats.systems.uses import fingerprint, uses_in
from verifstab.formats.systems.variation import check_certain
from verifstab.model.controller import Controller
from verifstab.model.family import Family
from verifstab.model.system import System

if TYPE_CHECKING:
    from verifstab.model.trajectories import Trajectories

Choices = Mapping[str, Any] | None

_WEIGHTS = ("Q", "R", "N", "Sigma0")


def read_any(
    path: StrPath | None,
    matrices: Choices,
    no_noise: bool,
    time: str | None,
    columns: Choices,
    vary: Choices = None,
    dt: float | None = None,
) -> Any:
    """What `verifstab.load` returns, with a result as a plain record."""
    from verifstab.formats.logs.reading import may_be_logs

    named, chosen = checked_matrices(matrices), checked_columns(columns)
    for_system, for_logs = bool(named or no_noise or vary), bool(chosen) or dt is not None
    if for_logs and (for_system or path is None):
        raise InputError(
            "columns and dt are for a file of logs, and matrices, no_noise and vary are for a system; give one kind"
        )
    if path is None:
        return read_system(None, named, no_noise, time, vary)
    with Sources() as sources:
        content = open_content(path, sources, line_noise=not for_system)
        with within(str(path)):
            if isinstance(content, Json) and format_of(content.value) and not (for_system or for_logs):
                if format_of(content.value) == CERTIFICATE:
                    return content.value
                from verifstab.results.stored import result_from_dict

                return result_from_dict(content.value)
            for_system |= isinstance(content, Arrays) and content.script is not None and bool(content.script.calls)
            if for_logs or (not for_system and may_be_logs(content, str(path))):
                return _logs(content, str(path), chosen, time, dt)
            if isinstance(content, str):
                refuse_nulls(content, str(path))
            return build_system(sources, _open(sources, path, named, content), named, no_noise, time, vary)


def holds_logs(path: StrPath) -> bool:
    """Whether `read_any` takes the file for logs when it is told nothing. A script or a pipe is not read twice."""
    from verifstab.formats.logs.reading import may_be_logs

    if str(path).lower().endswith(".m") or not os.path.isfile(path):
        return False
    with Sources() as sources:
        content = open_content(path, sources, line_noise=True)
        with within(str(path)):
            return not (isinstance(content, Json) and format_of(content.value)) and may_be_logs(content, str(path))


def _logs(content: Content, where: str, chosen: dict[str, Any], time: str | None, dt: float | None) -> "Trajectories":
    from verifstab.formats.logs.reading import content_logs

    return content_logs(content, where, chosen, time, dt)


def _open(sources: Sources, path: StrPath, named: dict[str, str], content: Content | None = None) -> File:
    keys = [part.strip().split(".")[0] for source in named.values() for part in source.split(",")]
    return sources.open(path, [*keys, *named.values()], content)


def read_system(
    path: StrPath | None,
    matrices: Choices = None,
    no_noise: bool = False,
    time: str | None = None,
    vary: Choices = None,
) -> System | Family:
    """A Family where the file has parameters, tolerances or expressions, or `vary` gives some, as {"m": "10%"}."""
    named = checked_matrices(matrices)
    with Sources() as sources:
        file = None if path is None else _open(sources, path, named)
        with within(str(path or "")):
            return build_system(sources, file, named, no_noise, time, vary)


def read_controller(path: StrPath, m: int, p: int, matrices: Choices = None) -> Controller:
    """The controller in a file, or in FILE:VARIABLE, for m inputs and p measurements, with the sign that it has there.

    `matrices` names its A, B, C and D where they are separate variables of a workspace.
    """
    named, member = checked_matrices(matrices), None
    if unknown := named.keys() - set("ABCD"):
        raise InputError(f"a controller has only A, B, C and D, not {min(unknown)}")
    if isinstance(path, str | os.PathLike) and not os.path.exists(path):
        head, _, tail = str(path).rpartition(":")
        path, member = (head, tail) if os.path.exists(head) else (path, None)
    with Sources() as sources:
        content = open_content(path, sources)
        with within(str(path)):
            if isinstance(content, Json) and not named:
                return controllers.document_controller(content.value, member, m, p)
            file = _open(sources, path, named, content)
            parts = {role: node for role in named for node in sources.resolve(role, named[role], _scopes(file))}
            if member is None:
                node = Node(Variable.of({}), str(path)) if named else controllers.only_controller(file)
            elif (found := sources.variable(member, _scopes(file))) is None:
                raise InputError(f"it has no variable {shown(member)!r}, only {file.root.contents()}")
            else:
                node = found
            return controllers.node_controller(file, node, parts, m, p)


def read_own_feedback(
    path: StrPath, plant: System, matrices: Choices, time: str | None, as_controller: bool
) -> Feedback | Controller | None:
    """That of the loop which the plant's own script closes around it.

    With `as_controller` the user has said that the file holds one, which without a loop is its other model.
    """
    named = checked_matrices(matrices)
    with Sources() as sources:
        file = _open(sources, path, named)
        with within(str(path)):
            if file.ours or not (file.script or as_controller):
                return None
            found = find_dynamics(sources, file, named, time)
            own = [use for use in found.own if use.is_transfer or use.print_of("B") == fingerprint(found.B)]
            loop = closed_loop([use for use in own if use.is_model or not as_controller], file.root)
            if loop and loop.is_gain:
                check_whole_loop(loop, file.script, [] if "A" in named else [x for x in found.uses if x not in own])
                check_certain(file, loop.node)
                return Feedback(small_matrix(loop.node, sources), None, loop.negative, loop.note)
            if not (loop or as_controller):
                return None
            node = loop.node if loop else controllers.only_controller(file, own)
            controller = controllers.node_controller(file, node, {}, plant.m, plant.outputs)
            return Feedback(None, controller, loop.negative, loop.note) if loop else controller


@contextmanager
def advising_toolbox(path: StrPath | None) -> Iterator[None]:
    """Where the file is a script, end a refusal of its loop as one of its reading ends."""
    try:
        yield
    except InputError as error:
        if not str(path).lower().endswith(".m") or not os.path.isfile(str(path)) or ADVICE in str(error):
            raise
        with Sources() as sources:  # which adds the advice on the way out
            with suppress(InputError):
                sources.open(str(path))
            raise error from None


def read_gain(path: StrPath, n: int, m: int, matrices: Choices = None) -> Array:
    """The m x n gain in a file, with the sign that it has there."""
    named = checked_matrices(matrices)
    with Sources() as sources:
        file = sources.open(path, ["gain", *named.values()])
        with within(str(path)):
            nodes = sources.resolve("K", named["K"], _scopes(file)) if "K" in named else []
            node = nodes[0] if nodes else _gain(file, n * m)
            check_certain(sources.file_of(node), node)
            return as_matrix(small_matrix(node, sources), node.label if node.name else "K", m, n, "inputs by states")


def _scopes(file: File) -> list[Node]:
    return [file.root] if file.root.kind == "struct" else []


def _gain(file: File, entries: int) -> Node:
    root = file.root
    if "K" in root.fields:
        return root.fields["K"]
    if file.ours and "gain" in root.fields:
        return root.fields["gain"]
    if file.ours and root.kind == "struct":
        raise InputError("it holds no gain; give a file with a matrix K, or a result that found a gain")
    # Judged by size, since a lower-case k is as often a counter or a stiffness.
    found = [node for struct in root.structs() if (node := struct.field("K")) and math.prod(node.shape) == entries]
    return found[0] if len(found) == 1 else only_matrix(root, "--matrix K=NAME")


def read_weights(path: StrPath, matrices: Choices = None) -> dict[str, Array]:
    """Any of Q, R, N and sigma0. Those of a workspace that holds other things too must be named."""
    named = checked_matrices(matrices)
    with Sources() as sources:
        file = _open(sources, path, named)
        with within(str(path)):
            root = file.root
            found = {role: [node] for role in _WEIGHTS if (node := root.field(role)) and node.name != "n"}
            unambiguous = file.ours or len(found) == len(root.fields)
            chosen = {role: sources.resolve(role, named[role], _scopes(file)) for role in _WEIGHTS if role in named}
            if not chosen and not (found and unambiguous):
                raise _no_weights(file, found)
            chosen = found | chosen if unambiguous else chosen
            check_cross_weight(uses_in(file), root, chosen)
            return {EXTRAS[role]: small_matrix(nodes[0], sources) for role, nodes in chosen.items() if nodes}


def _no_weights(file: File, found: dict[str, list[Node]]) -> InputError:
    if file.ours or file.root.kind != "struct":
        return InputError('it holds no Q, R or Sigma0; give a file such as {"Q": [[1, 0], [0, 2]], "R": 1}')
    options = " ".join(f"--matrix {role}={nodes[0].label}" for role, nodes in found.items()) or "--matrix Q=NAME"
    return InputError(
        f"it holds {file.root.contents()}. A workspace's weights are used only when named, as in {options}; "
        "or save Q, R and Sigma0 in a file of their own"
    )


def read_trajectories(path: StrPath, columns: Choices = None, dt: float | None = None) -> "Trajectories":
    chosen = checked_columns(columns)
    with Sources() as sources:
        content = open_content(path, sources, line_noise=True)
        with within(str(path)):
            return _logs(content, str(path), chosen, None, dt)


def parse_assignments(items: list[str] | None, option: str) -> dict[str, str]:
    """The NAME=VALUE pairs of a repeated option."""
    example = "t=time" if option == "--column" else "A=Atrue"
    assignments: dict[str, str] = {}
    for item in items or []:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise InputError(f"{option} takes NAME=VALUE, such as {option} {example}, not {item!r:.60}")
        if option == "--matrix":  # so that a command can route K or Q to another file, however it was typed
            name = name.capitalize()
        if name in assignments:
            raise InputError(f"{option} gives {name:.40} twice; give it once, with commas between several values")
        assignments[name] = value
    return assignments
