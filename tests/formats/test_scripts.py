"""Octave's text format."""

import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from verifstab import InputError, load
from verifstab.formats.io.workspace import Node, Variable
from verifstab.formats.matlab.octave import octave_variables

ITEM = "<cell-element>"
DOUBLES = st.floats(allow_nan=False, allow_infinity=False)
MATRICES = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=DOUBLES)


def value_of(variables, name="A"):
    return Node(Variable.of(variables), "file").find(name).array()


def octave(name, kind, body="", **keys):
    lines = [f"# name: {name}", f"# type: {kind}", *(f"# {key}: {value}" for key, value in keys.items()), body]
    return "\n".join(lines) + "\n\n"


@given(MATRICES, st.sampled_from(["matrix", "global matrix", "pages", "sparse matrix"]))
def test_an_octave_matrix_in_any_storage(matrix, kind):
    (rows, columns), entries = matrix.shape, matrix.tolist()
    if kind == "pages":
        text = octave("A", "matrix", "\n".join([f" {rows} {columns}", *map(repr, matrix.ravel("F").tolist())]), ndims=2)
    elif kind == "sparse matrix":
        triplets = [f"{i + 1} {j + 1} {entries[i][j]!r}" for j, i in np.argwhere(matrix.T)]
        text = octave("A", kind, "\n".join(triplets), nnz=len(triplets), rows=rows, columns=columns)
    else:
        text = octave("A", kind, "\n".join(" ".join(map(repr, row)) for row in entries), rows=rows, columns=columns)
    assert np.array_equal(value_of(octave_variables(text)), matrix)


def test_octave_containers_keep_their_members_to_themselves(write):
    text = "# Created by Octave\n" + "".join(
        [
            octave("s", "scalar struct", ndims="2\n 1 1", length=4),
            octave("A", "diagonal matrix", "7\n3", rows=2, columns=2),
            octave("B", "int16 matrix", " 2 1\n 4\n 5", ndims=2),
            octave("C", "cell", rows=1, columns=1),
            octave("<cell-element>", "float matrix", " 0.100000001 0\n 0 0", rows=2, columns=2),
            octave("time", "sq_string", "discrete", elements=1, length=8),
            octave("f", "function handle", "@<anonymous>\n@(x) A * x\n# length: 1"),
            octave("A", "scalar", "9"),
            octave("t", "double_range", "# base, limit, increment\n0 0.3 0.1"),
        ]
    )
    system = load(write("plant.txt", text), matrices={"C": "C"})
    assert (system.A.tolist(), system.B.tolist(), system.time) == ([[7, 0], [0, 3]], [[4], [5]], "discrete")
    assert system.C[0][0, 0] == float(np.float32(0.1))
    assert value_of(octave_variables(text), "t").tolist() == [[0, 0.1, 0.2, 0.3]]


def model(name, classname, **fields):
    """Each field of an object is saved in a cell of its own."""
    members = "".join(boxed(key, value) for key, value in fields.items())
    return octave(name, "class", classname=classname, length=len(fields)) + members


def boxed(name, item):
    return octave(name, "cell", rows=1, columns=1) + item


def item(*rows):
    return octave(ITEM, "matrix", "\n".join(rows), rows=len(rows), columns=len(rows[0].split()))


def test_the_model_objects_of_octaves_control_package(write):
    period = model(ITEM, "lti", tsam=item("0.25"))
    empty = octave(ITEM, "null_matrix", rows=0, columns=0)
    matrices = {"a": item("0 1", "2 3"), "b": item("0", "1"), "c": item("4 0"), "d": item("5"), "e": empty}
    system = load(write("plant.txt", model("S", "ss", **matrices, lti=period)))
    assert (system.A[1, 0], system.H.tolist(), system.J.item(), system.period) == (2, [[4, 0]], 5, 0.25)
    num, den = (boxed(ITEM, model(ITEM, "tfpoly", poly=item(row))) for row in ("2 1", "1 -3 0"))
    system = load(write("plant.txt", model("G", "tf", num=num, den=den, lti=period)))
    assert (system.G, system.period) == ("(2*z + 1)/(z^2 - 3*z)", 0.25)


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_models_that_octave_saves_in_a_mat_file(tmp_path):
    code = "pkg load control; G = zpk(-2, [0 1], 3, 0.5); S = dss(1, 2, 3, 4, 5); save -v7 g.mat G; save -v7 s.mat S"
    subprocess.run(["octave-cli", "-q", "--eval", code], cwd=tmp_path, capture_output=True, timeout=60)
    G, S = load(tmp_path / "g.mat"), load(tmp_path / "s.mat")
    assert (G.G, G.period) == ("(3*z + 6)/(z^2 - z)", 0.5)
    assert [getattr(S, role).item() for role in "ABHJE"] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (octave("A", "matrix", "1 2\n3", rows=2, columns=2), "3 entries and not 4"),
        (octave("A", "scalar", "1,5"), "'1,5', which is not a number"),
        (octave("A", "complex scalar", "(1,2)"), "complex"),
        (octave("A", "sparse matrix", "3 1 1", nnz=1, rows=1, columns=1), "damaged"),
        (octave("G", "class", classname="ss", length=1) + octave("a", "scalar", "1"), r"ssdata\(G\)"),
    ],
)
def test_octave_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write("plant.txt", text + octave("B", "scalar", "1")))
