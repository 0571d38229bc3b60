"""Find A and B in a file."""

from contextlib import suppress
from typing import NamedTuple

from verifstab.errors import InputError
from verifstab.formats.io.refusals import listing, shown, within
from verifstab.formats.io.workspace import Node, Variable
from verifstab.formats.matlab.scripts.control import Purpose
from verifstab.formats.matlab.scripts.loops import named_as_plant, written
from verifstab.formats.systems import plants, reach
from verifstab.formats.systems.sources import File, Sources
from verifstab.formats.systems.uses import Use, about, fingerprint, uses_in
from verifstab.limits import MAX_INPUTS, MAX_STATES

_MODEL_NAMES = {*"abcdeqrk", "sigma0", "name", "time", "ts", "dt"}


class Dynamics(NamedTuple):
    A: Node
    B: Node
    scopes: list[Node]  # the structs in which other names are looked up, innermost first
    uses: list[Use]  # all those of A's file
    own: list[Use]  # those that are about A
    notes: list[str]

    @property
    def is_transfer(self) -> bool:
        """A and B are then both the G of a tf object."""
        return self.A is self.B and self.A.kind == "text"


def find_dynamics(sources: Sources, file: File | None, named: dict[str, str], time: str | None) -> Dynamics:
    """What is named comes first, then what the file's calls and objects say, and then its names."""
    root = None if file is None else unpacked(file.root)
    scopes = [root] if root is not None and root.kind == "struct" else []
    A = sources.resolve("A", named["A"], scopes)[0] if "A" in named else None
    home = file if A is None else sources.file_of(A)
    uses = [] if home is None else uses_in(home)
    B: Node | None = None
    notes: list[str] = []
    if A is not None:
        A = A.fields.get("A") or A.fields.get("G") or A if _is_model(A, uses) else A
    elif file is not None and root is not None and uses and (stated := _stated(file, root, uses, time)):
        A, B, notes = stated
    elif (A := root and find_state_matrix(root)) is None:
        raise missing(file, root, None)
    own = about(A, uses, "A" in named)
    if A.parent and A is A.parent.fields.get("G") and A.kind == "text" and _is_model(A.parent, uses):
        return Dynamics(A, A, scopes, uses, own, notes)
    with within(A.where):
        if A.kind != "numbers" and not (A.kind == "text" and sources.file_of(A).ours):
            raise A.refusal()
    check_size(A, MAX_STATES, "states")
    if A.parent is not None and _is_model(A.parent, uses):
        B = B or A.parent.fields.get("B")
    elif A.parent is not None and scopes and A.where == scopes[0].where and A.parent is not root:
        scopes.insert(0, A.parent)
    if "B" in named:
        B = sources.resolve("B", named["B"], scopes)[0]
    B = B or _given_with(A, own, sources) or find_input_matrix(A, scopes)
    if B is None and root is not None and root.kind != "struct" and A is not root:
        B = root
    if B is None:
        raise missing(file, root, A)
    if root is not None and root.kind != "struct" and root not in (A, B):
        raise InputError("it holds one matrix, which nothing uses since --matrix gives both A and B; leave it out")
    return Dynamics(A, B, scopes, uses, own, notes * ("B" not in named))


def _is_model(node: Node, uses: list[Use]) -> bool:
    """Whether it is an object, or the arguments of a call."""
    return bool(node.variable.matlab_class) or any(use.node is node for use in uses)


def _by_name(root: Node, uses: list[Use]) -> tuple[Node, Node] | None:
    """The A and B that the names alone would give."""
    with suppress(InputError):  # several structs, among which the calls may choose
        if (own := find_state_matrix(root)) and own.parent and (partner := own.parent.field("B")):
            # Two numbers A and B are more often coefficients, unless nothing else looks like the plant.
            is_rival = own.shape != (1, 1) or (own.name == "A" and all(map(_is_stray_transfer, uses)))
            return (own, partner) if is_rival and own.shape[:1] == own.shape[1:] else None
    return None


def _stated(file: File, root: Node, uses: list[Use], time: str | None) -> tuple[Node, Node, list[str]] | None:
    by_name = _by_name(root, uses)
    if (use := plants.stated_plant(root, uses, time, by_name)) is None:
        return None
    A, B = [use.node.fields["G"]] * 2 if use.is_transfer else (use.matrix(role, root) for role in "AB")
    other = by_name[0] if by_name and fingerprint(by_name[0]) != use.print_of("A") else None
    aside = f" {other.label} is another matrix: --matrix A={other.label} takes that." if other else ""
    if A.kind == "unreadable":
        subject = f"the plant of {use.words}" if A.parent is use.node else A.label
        raise InputError(f"{subject} {A.text()}\n{aside.lstrip()}".rstrip())
    if use.call is None:
        return A, B, []
    options = f"--matrix A={use.node.label}" if use.is_transfer else f"--matrix A={A.label} --matrix B={B.label}"
    if file.script and use.purpose is not Purpose.DESIGN and (lost := file.script.lost(use.call)):
        raise InputError(
            f"the model of {use.words} may be changed afterwards: {lost}\nOr take it as it was made, with {options}"
        )
    if doubtful := _deciding_doubt(root, uses, time, use):
        raise reach.refusal(doubtful, "the plant", options)
    names = "" if A.parent is use.node else f" ({A.label}, {B.label})"
    if use.call.function == "feedback" and use.call.given and (product := written(use.call.given)):
        names = f" ({shown(product)})"
    return A, B, [f"The plant{names} is that of {use.words}.{aside}"]


def _deciding_doubt(root: Node, uses: list[Use], time: str | None, plant: Use) -> Use | None:
    """A call that may not be reached, where the script without such calls does not state the same plant."""
    if not (doubtful := reach.in_doubt(uses, lambda use: (use.plant, use.purpose))):
        return None
    certain = [use for use in uses if use not in doubtful]
    with suppress(InputError):
        by_name = _by_name(root, certain)
        if other := plants.stated_plant(root, certain, time, by_name):
            is_same = other.plant == plant.plant
        else:  # a model that the script ends with was made in any case
            is_same = tuple(map(fingerprint, by_name)) == plant.plant if by_name else plant.name is not None
        if is_same:
            return None
    return plant if plant in doubtful else next(iter(doubtful))


def _is_stray_transfer(use: Use) -> bool:
    return use.is_transfer and use.purpose is Purpose.MODEL and not named_as_plant(use.name)


def _given_with(A: Node, own: list[Use], sources: Sources) -> Node | None:
    """The input matrix that the file's calls pass along with A."""
    own = [use for use in own if use.purpose is not Purpose.OTHER]
    passed = [use for use in own if use.call and use.call.names.get("A") == A.name]
    partners = {use.print_of("B"): use.matrix("B", sources.file_of(A).root) for use in passed}
    if len(partners) > 1:
        options = listing(f"--matrix B={node.label}" for node in partners.values())
        raise InputError(f"{A.label} is used with several input matrices; choose one of {options}")
    return next(iter(partners.values()), None)


def unpacked(root: Node) -> Node:
    """Modelica saves [A B; C D] as one matrix ABCD, with the number of states as nx."""
    packed, order = root.fields.get("ABCD"), root.fields.get("nx")
    if packed is None or order is None or root.field("A") or len(packed.shape) != 2:
        return root
    check_size(packed, MAX_STATES + MAX_INPUTS)
    matrix, nx = packed.array(), order.array()
    if nx.size != 1 or nx.item() not in range(1, min(len(matrix) + 1, matrix.shape[1])):
        raise InputError(f"nx must be the number of states within {packed.summary()}, leaving a column for each input")
    n = int(nx.item())
    blocks = {"A": matrix[:n, :n], "B": matrix[:n, n:], "C": matrix[n:, :n], "D": matrix[n:, n:]}
    return Node(Variable.of({name: node.variable for name, node in root.fields.items()} | blocks), root.where)


def find_state_matrix(root: Node) -> Node | None:
    """The file itself if it is one matrix, else its A, else the A of the one struct that has one."""
    if root.kind != "struct":
        return root
    if {"A", "B"} <= root.fields.keys() and not _is_parameter(root.fields["A"]):
        return root.fields["A"]
    structs = [struct for struct in root.structs() if not struct.variable.matlab_class]
    found = [node for struct in structs if (node := struct.field("A")) and not _is_parameter(node)]
    found = [node for node in found if node.parent and node.parent.field("B")] or found
    found = [node for node in found if node.parent and {"A", "B"} <= node.parent.fields.keys()] or found
    if len(found) > 1:
        raise InputError(
            f"it holds several models: {listing(node.label for node in found)}. "
            f"Choose one, as in --matrix A={found[-1].label}; its B comes with it"
        )
    return found[0] if found else None


def _is_parameter(node: Node) -> bool:
    """A number called a is a coefficient where there is more than a model, and an A where there is a larger Ac."""
    if node.kind != "numbers" or set(node.shape) - {1} or node.parent is None:
        return False
    others = node.parent.fields
    larger = [name for name, other in others.items() if len(other.shape) == 2 and min(other.shape) > 1]
    if node.name.endswith("a"):
        return bool(larger) or any(name.lower() not in _MODEL_NAMES for name in others)
    return any(name[0] in "Aa" and len(set(others[name].shape)) == 1 for name in larger)


def find_input_matrix(A: Node, scopes: list[Node]) -> Node | None:
    """A's neighbour B. Where A is Ad or Atrue, a plain B may belong to another model, and is not taken for it."""
    if A.parent is None or not scopes or A.where != scopes[-1].where:
        return scopes[-1].field("B") if scopes else None
    return None if _namesake(A) else A.parent.field("B") or scopes[-1].field("B")


def _namesake(A: Node) -> Node | None:
    """The Btrue beside an Atrue."""
    name = A.name.rpartition(".")[2]
    renamed = name.replace("A", "B", 1) if "A" in name else "b" + name[1:] if name.startswith("a") else "B"
    return A.parent.fields.get(renamed) if A.parent and renamed.upper() != "B" else None


def missing(file: File | None, root: Node | None, A: Node | None) -> InputError:
    """There is no A, or else no B for this one."""
    role = "A" if A is None else "B"
    if root is None or root.kind != "struct":
        given = "no file was given" if root is None else "it holds one matrix"
        return InputError(f"{given}, and a system needs A and B; add --matrix {role}=FILE")
    leaves = root.leaves()
    models = [node for node in leaves if node.variable.matlab_class in ("ss", "tf", "zpk", "idss", "uss", "genss")]
    if A is None and models:
        return models[0].refusal()
    if A is not None and (B := _namesake(A)):
        return InputError(f"{A.label} has {B.label} beside it; say which matrix is B, as in --matrix B={B.label}")
    refusal = f"it has no {role}; it holds {root.contents()}. Name yours, as in {_suggestion(leaves, A)}"
    if A is not None and A.parent is not None and (C := A.parent.field("C")):
        refusal += f", and add --no-noise if {C.label} is an output matrix, or --matrix C={C.label} if it is noise"
    objects = [str(node.refusal()) for node in leaves if node.kind == "unreadable"]
    if file is not None and file.script and file.script.hidden:
        objects = [f"It may have more, since {file.script.hidden}"]
    return InputError("\n".join([refusal, *objects[:1]]))


def _suggestion(leaves: list[Node], A: Node | None) -> str:
    def first(role: str, fitting: list[Node]) -> Node | None:
        return next((node for node in fitting if role in node.name.rpartition(".")[2].upper()[:1]), None)

    matrices = [node for node in leaves if node.kind == "numbers" and len(node.shape) == 2]
    guess = A or first("A", [node for node in matrices if node.shape[0] == node.shape[1]])
    B = guess and (_namesake(guess) or first("B", [node for node in matrices if node.shape[:1] == guess.shape[:1]]))
    options = {"A": guess, "B": B} if A is None else {"B": B}
    names = {role: node.label if node else "NAME" for role, node in options.items()}
    return " ".join(f"--matrix {role}={name}" for role, name in names.items()) + f" (in Python, matrices={names})"


def check_size(node: Node, most: int, what: str = "rows or columns") -> None:
    if max(node.shape, default=0) > most:
        raise InputError(f"{node.summary()} is past the limit of {most:,} {what}")
