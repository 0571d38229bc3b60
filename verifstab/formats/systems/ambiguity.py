"""Refuse to guess what a workspace's C, D and E mean."""

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts.script import DESCRIPTOR_CALL
from verifstab.formats.matlab.scripts.values import EIGENVALUES
from verifstab.formats.systems.sources import File
from verifstab.formats.systems.uses import Use, fingerprint, is_zero
from verifstab.model.system import System

_Chosen = dict[str, list[Node]]
_CONVENTIONS = (
    "Elsewhere C and D are usually outputs (y = Cx + Du); here they are noise (dX = (AX + Bu) dt + (CX + Du) dW)."
)


def _present(name: str, scopes: list[Node]) -> Node | None:
    return next((node for scope in scopes if (node := scope.field(name)) and not node.empty), None)


def check_noise(chosen: _Chosen, scopes: list[Node], used: list[Node], plain: System, uses: list[Use]) -> None:
    """Where the user has named no noise, the file must have no C or D that is left unexplained."""
    roles = [role for role in "CD" if role not in chosen]
    if chosen.get("C") or chosen.get("D"):
        for other in roles:
            _check_partner(other, chosen, scopes, used, plain)
        return
    found = {role: node for role in roles if (node := _present(role, scopes)) and node not in used}
    found = {role: node for role, node in found.items() if not _is_explained(role, node, chosen, plain, uses)}
    found = {role: node for role, node in found.items() if _could_be_noise(role, node, scopes, plain)}
    if not found:
        return
    options = " ".join(f"--matrix {role}={node.label}" for role, node in found.items())
    mapping = {role: node.label for role, node in found.items()}
    cells = [node.summary() for node in scopes[0].fields.values() if node.kind == "cell"]
    raise InputError(
        f"it has {' and '.join(node.summary() for node in found.values())}, which is ambiguous. {_CONVENTIONS}\n"
        f"  for outputs, leave them out with --no-noise (in Python, no_noise=True)\n"
        f"  for noise, name it with {options} (in Python, matrices={mapping})"
        + (f"\n  other names work too, and a cell gives a channel for each item: {', '.join(cells[:6])}" * bool(cells))
    )


def _could_be_noise(role: str, node: Node, scopes: list[Node], plain: System) -> bool:
    """By its size, as one channel, as several in one matrix, or as a multiple of I. Zero noise changes nothing."""
    if node.kind != "numbers" or len(node.shape) != 2:
        return True
    if is_zero(node):
        return False
    (rows, columns), (n, width) = node.shape, (plain.A if role == "C" else plain.B).shape
    if role == "D" and (C := _present("C", scopes)) and C.shape[1:] == (n,) and C.shape[0] == rows != n:
        return False  # the feedthrough of those outputs
    return (rows, columns) == (1, 1) or (columns == width and not rows % n) or (rows == n and not columns % width)


def _is_explained(role: str, node: Node, chosen: _Chosen, plain: System, uses: list[Use]) -> bool:
    """As an output matrix of a model, as a damping c, or as a controller C."""
    if node.kind in ("struct", "text") or node.variable.matlab_class in ("ss", "tf", "zpk", "pid"):
        return node.name[-1].islower() or bool(node.variable.matlab_class)
    models = [use for use in uses if use.is_model]
    if models and fingerprint(node) in {use.print_of(role) for use in models}:
        return True
    if node.name in {use.call.feedback.name for use in uses if use.call and use.call.feedback}:
        return True
    is_coefficient = (node.shape == (1, 1) and plain.n > 1) or (node.kind == "unreadable" and bool(models))
    return node.name[-1].islower() and is_coefficient


def _check_partner(other: str, chosen: _Chosen, scopes: list[Node], used: list[Node], plain: System) -> None:
    """Where the file's own C is noise, its D may be too, and the other way round."""
    role, shape = ("C", plain.B.shape) if other == "D" else ("D", plain.A.shape)
    partner = _present(other, scopes)
    if _present(role, scopes) not in chosen[role] or partner is None or partner in used:
        return
    if partner.kind == "numbers":
        fits = partner.shape in (shape, shape[:1]) or len(partner.shape) > 2 or (shape == (1, 1) and not partner.shape)
        if not fits or not partner.array().any():
            return
    raise InputError(
        f"its {role} is named as noise, but it also has {partner.summary()}, which is ambiguous. Give "
        f"--matrix {other}={partner.label} if that is noise too, or --matrix {other}=none if it is not"
    )


def check_unread_descriptor(file: File, uses: list[Use]) -> None:
    if (
        file.script
        and not any("E" in use.node.fields for use in uses)
        and (call := file.script.mention(DESCRIPTOR_CALL))
    ):
        raise InputError(
            f"it has {call}, which cannot be followed. "
            "Name the mass matrix with --matrix E=NAME, or give --matrix E=none"
        )


def check_descriptors(A: Node, scopes: list[Node], used: list[Node], n: int) -> None:
    """Ask about what might be the E of E dx/dt = Ax + Bu: E itself, or Etrue beside Atrue."""
    own_name = A.name.rpartition(".")[2]
    names = ["E", own_name.replace("A", "E", 1) if "A" in own_name else "e" + own_name[1:] * own_name.startswith("a")]
    for E in (node for scope in scopes for name in names if (node := scope.field(name)) and node not in used):
        if E.empty or E.kind in ("text", "struct") or E.variable.matlab_class == EIGENVALUES:
            continue
        if E.kind == "unreadable" and E.name.rpartition(".")[2] not in names:  # an error e, beside a capital A
            continue
        square = E.shape == (n, n) or (n == 1 and E.shape in ((), (1,)))
        if E.kind == "numbers" and (not square or np.array_equal(E.array().reshape(n, n), np.eye(n))):
            continue
        raise InputError(
            f"it has {E.summary()}, which may be the mass (descriptor) matrix of E dx/dt = Ax + Bu.\n"
            f"  if it is, name it with --matrix E={E.label} (in Python, matrices={{'E': {E.label!r}}})\n"
            "  if it is something else, give --matrix E=none"
        )
