"""The weights and the gain of a script's own design: how to name them, and what may not be left out."""

from collections.abc import Iterator

from verifstab.errors import InputError
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.systems.sources import File
from verifstab.formats.systems.uses import Use, fingerprint, is_zero

_Chosen = dict[str, list[Node]]


def check_cross_weight(uses: list[Use], root: Node, chosen: _Chosen) -> None:
    """A call's Q or R without its N is another cost."""
    if "N" in chosen:
        return
    named = {role: fingerprint(chosen[role][0]) for role in "QR" if chosen.get(role)}
    named = {role: key for role, key in named.items() if chosen[role][0].where == root.where}
    weighted = [use for use in uses if "Q" in use.node.fields] if named else []
    for use in [use for use in weighted if all(use.print_of(role) == key for role, key in named.items())] or weighted:
        if "N" in use.node.fields and not is_zero(use.node.fields["N"]):
            raise InputError(
                f"{use.words} is also given a cross weight, for the cost x'Qx + 2x'Nu + u'Ru. Name it too, with "
                f"--matrix N={use.matrix('N', root).label}, or leave it out with --matrix N=none"
            )


def notes(file: File, uses: list[Use], chosen: _Chosen) -> Iterator[str]:
    root = file.root
    designs = [use for use in uses if use.purpose is Purpose.DESIGN and "R" in use.node.fields]
    for use in designs[-1:] if "K" not in chosen else []:
        left = {role: node for role, node in use.node.fields.items() if role in "QRN" and role not in chosen}
        roles = [role for role, node in left.items() if node.kind == "numbers" and (role != "N" or not is_zero(node))]
        if options := " ".join(f"--matrix {role}={use.matrix(role, root).label}" for role in roles):
            yield f"The script's own weights, those of {use.words}, count only when named: {options}."
    N = None if file.ours or "N" in chosen or designs else root.fields.get("N")
    if N and chosen.keys() & {"Q", "R"} and len(N.shape) == 2 and N.shape != (1, 1) and not N.empty:
        yield f"{N.summary()} is not used. If it is the cross weight, name it: --matrix N=N."
    for K in chosen.get("K", []):
        if file.script and K.where == root.where and file.script.is_recomputed(K.name.partition("{")[0]):
            yield (
                f"{K.label} was computed again from the script, and its last digits may differ from MATLAB's. "
                "The verdict is about the gain that is stated here."
            )
