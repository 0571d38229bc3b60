"""A script's variables have the values that running it gives, or none."""

import json
import tracemalloc
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from verifstab import InputError, load
from verifstab.formats.io.workspace import Node
from verifstab.formats.matlab.scripts import values
from verifstab.formats.matlab.scripts.folder import Folder
from verifstab.formats.matlab.scripts.script import Script

ANSWERS = json.loads((Path(__file__).parent / "answers.json").read_text())
WRITTEN = [case for case in ANSWERS if case[0].startswith("%")]
DOUBLES = st.floats(allow_nan=False, allow_infinity=False)
MATRICES = arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=DOUBLES)


def workspace(text):
    return Node(Script(text, Folder("", None, ExitStack())).root, "file")


def value_of(text, name="A"):
    return workspace(text).find(name).array()


def agrees(node, shape, entries):
    return list(node.shape) == shape and np.allclose(node.raw().ravel("F"), entries, rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize(("script", "answers"), WRITTEN, ids=[script.split("\n")[0] for script, _ in WRITTEN])
def test_written_scripts_give_octaves_values(script, answers):
    fields = workspace(script).fields
    assert [name for name, answer in answers.items() if not agrees(fields[name], *answer)] == []


def test_random_scripts_give_octaves_values():
    """Except where they divide by a matrix that is not square, or is singular."""
    refused = 0
    for script, answers in ANSWERS[len(WRITTEN) :]:
        ((name, answer),) = answers.items()
        node = workspace(script).fields[name]
        refused += node.kind == "unreadable"
        assert agrees(node, *answer) if node.kind == "numbers" else "square" in node.text(), script
    assert refused < len(ANSWERS) / 50


@given(MATRICES, st.data())
def test_a_literal_in_any_layout_gives_the_same_bits(matrix, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    def row(entries):
        words = [pick(f"{x!r}", f"{x:+.17e}", f"{x:.17E}".replace("E", "D")) for x in entries]
        return "".join(word + pick(" ", ",", " , ", "\t", " ... more ]\n ") for word in words[:-1]) + words[-1]

    transposed = pick("", "'", ".'")
    rows = (matrix.T if transposed else matrix).tolist()
    body = "".join(row(entries) + pick(";", "\n", " ;\n", " % it's a ] note\n", "; ...\n% note\n") for entries in rows)
    text = pick("", "clc; clear all\n", "%{\nA = 1\n%}\n", "s = 'A = 2; %', ") + f"A = [{body}]{transposed}"
    assert value_of(text + pick("", ";", "; % A = 3", "\ndisp(A)")).tobytes() == matrix.tobytes()


def test_a_large_table_of_numbers_is_read_and_arithmetic_in_one_is_not_misread():
    matrix = np.random.default_rng(0).normal(size=(250, 250))
    body = ";\n".join(" ".join(map(repr, row)) for row in matrix.tolist())
    assert np.array_equal(value_of(f"A = [{body}]';"), matrix.T)
    assert value_of(f"A = [{'1 ' * 1000} 5 - 3]").shape == (1, 1001)


def test_any_text_is_read_or_refused():
    words = ("...", "if ", "end", "for k=", "while ", "function ", "s.A", "{1}", "%{\n", "ss(", "lqr(", "try ", "A=")
    pieces, read = [*"A=[]{}();,'\"%.-1 \n:^@~\\", *words, "switch ", "case ", "else ", "break", "clear ", "load "], []

    @given(st.lists(st.sampled_from(pieces), max_size=25))
    def holds(chosen):
        read.append(False)
        with suppress(InputError):
            assert all(node.summary() for node in workspace("".join(chosen)).leaves())
            read[-1] = True

    holds()
    assert sum(read) >= len(read) / 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A = foo(2); A = 2;", 2),
        ("A = 1; return\nA = 2", 1),
        ("A = 1; x(A) = 2; [K, S] = lqr(A, B); A == 3; y = A'; plot(A); figure; hold on; A", 1),
        ("function A = plant()\nA = 1;\nend\nfunction other()\nA = 2;\nend", 1),
        ("function A = plant()\nA = 1;\nfunction other()\nA = 2;", 1),
        ("A = 1;\nfunction y = f(x)\nA = 3; y = x;\nend\nA = 5;", 5),
        ("[~, A] = f(2);\nfunction [x, y] = f(a, b)\nif nargin < 2, b = 3; end\nx = 0; y = a*b;\nend", 6),
        ("A = eye(1);\nfunction y = eye(n)\ny = 7;\nend", 7),
        ("A = 1; x = = 3;\ny = (1 +* 2);\nA = A + 1", 2),
        ("A = 1; if u, x = 2; else, y = 3; end, while u, z = A; end, try, w = 1; catch, end", 1),
        ("A = 1; x = 0; for k = 1:1e6, x = x + k; end; A = A + 1;", 2),
        ("A = 1; x = zeros(1e5); y = 1:1e12; z = kron(ones(3000), ones(3000)); A = A + 1;", 2),
        ("p.a = 1; p.b = 2; if u, p.b = 3; end; A = p.a;", 1),
        ("p.a = 1; other; p.a = 4; A = p.a;", 4),
        ("other; clear all; A(1) = 3;", 3),
        ("A = 1; x = 2; clearvars -except A; clear x*; S = load('absent');", 1),
        ("A = 1; if rank(ctrb(A, 1)) < 1, return, end; A = 2;", 2),
        ("A = 1; A =2; A= A +1; A =[A 1]; A(2) =[];", 3),
        ("A = f(2);\nfunction y = f(x)\narguments\nx (1,1) double\nend\ny = 2*x;\nend", 4),
        ("A = 1;\n!ls\nx = A ';", 1),
    ],
)
def test_what_cannot_be_followed_spoils_nothing_else(text, expected):
    assert value_of(text).tolist() == [[expected]]


@pytest.mark.parametrize(
    "change",
    [
        *("A = foo(1)", "A(1) = rand", "[A, B] = ssdata(G)", "A = [1_0]", "A = B", "A = B = 3", "A = [1 2](1)"),
        *("A = [1 ...\n% note\n2]", "A = [1 -...\n2]", "A = 2^-1^2", "A = 'a' + 1", "A = int8(1)/2", "A = [1,,2]"),
        *("load other", "eval('A = 1')", "other_script", "other_script()", "run('x.m')", "assignin('base', 'A', 1)"),
        *("x = foo(evalc('A = 1'))", "feval('eval', 'A = 1')", "cellfun(@eval, c)", "load(name)", "load other A"),
        *("syms A", "clear(name)", "clear -regexp ^A", "eval(['A = ' 1 +* 2])", "global A; A = 1; foo(1)"),
        *(f"if u{branch} end" for branch in (", A = 2;", " A = 2;", ", else A = 2;", " if y, end; A = 2;", ", clear;")),
        *("if u, return, end\nA = 2", "switch u, case 1, A = 2; end", "try, A = 2; end", "try, catch A, end"),
        *("for A = u, end", "for k = 1:n, A = 2; end", "while u, A = 2; end", "for k = 1:1e6, A = A + 1; end"),
        "for k = 1:3, if u, break, end, A = k; end",
        "for k = 1:3, A = k; if u, break, end, end",
        "for k = 1:3, if u, continue, end, A = k; end",
        "for k = 1:3, if u, return, end, end, A = 2;",
        "x = 0; y = 0; while u, if y, A = 2; end, y = x; x = 1; end",
        "f();\nfunction f()\nassignin('caller', 'A', 2);\nend",
        "f();\nfunction f()\nevalin('caller', 'A = 2'); clear\nend",
        "A = f(1);\nfunction y = f(x)\ny = f(x) + f(x);\nend",
        "if u\nA = 2;",
        "if x(1)(2) +* 1, end\nA = 2;",
        "clear A; other; A(2) = 1",
    ],
)
def test_what_may_have_changed_is_refused_with_its_line(change):
    with pytest.raises(InputError, match=r"A cannot be read: .* on line [2-9]"):
        value_of(f"A = [1 2];\n{change}")


def test_the_line_that_is_named_is_the_one_to_blame():
    with pytest.raises(InputError, match=r"fzero is not among .* on line 2"):
        value_of("x = foo(1);\nk = fzero(1);\nc = 2*k;\nA = [0 1;\n -c 0];")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("B = 1\nA = [1 2; 3]", "1 entries in row 2 but 2 in row 1, on line 2"),
        ("B = 1\nA = [1 2", r"\[ on line 2 is never closed"),
        ("B = 1\nA = [NaN]", "NaN"),
        ("B = 1\nA = sqrt(-1)", "complex"),
        ("B = 1\nA = inv([1 2; 2 4])", "singular"),
        ("A = " + "[" * 10_000, "limit of 32 levels"),
        ("if 1\n" * 40 + "end\n" * 40, "limit of 32 levels"),
        ("A = [" + "x " * 250_000 + "]", "limit of 500,000 characters"),
        ("A = 1" + "^1" * 6000, "limit of 5,000 operators"),
        ("A =\n\n    0.3333\n\nB =\n\n    1\n", "rounded printout"),
        ("A = 1; B = 1; clear A", "no A"),
        ("parameters\nB = 1;", "no A(.|\n)*parameters may change any variable, on line 1"),
        ("A = 1; B = 1; do A = 2; until u", "cannot parse"),
        ("A = 1; B = 1; C = eye(1);", "--no-noise"),
        ("A = 1; B = 1; E = diag(m);", "descriptor"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write("plant.m", text))


@pytest.mark.parametrize(
    "text",
    [
        "A = 1; for k = 1:60, A = [A A]; end",
        "A = 1; A(1e4, 1e4) = 1;",
        "for k = 1:50, c{k} = ones(300); end; A = c{end};",
        "A = 0; for i = 1:999, for j = 1:999, for k = 1:999, A = A + 1; end, end, end",
        "s.a = 1; for k = 1:60, s.a = s; s.b = s; end; other; A = s.a;",
        "A = ones(400)^1e9;",
    ],
)
def test_the_budgets_hold(monkeypatch, text):
    monkeypatch.setattr(values, "MAX_SCRIPT_ENTRIES", 1_000_000)
    monkeypatch.setattr(values, "MAX_SCRIPT_STEPS", 10_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            value_of(text)
        assert tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()


def test_a_script_is_never_run(write, tmp_path):
    text = f"A = 1; B = 2; system('touch {tmp_path}/ran'); x = __import__('os').mkdir('{tmp_path}/ran');"
    assert load(write("plant.m", text)).B.item() == 2
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_structs_cells_and_text_however_saved(write, encoding):
    text = "Müller's plant\r\np.A = –1;\xa0p.B = 2;\r\np.C = {3, [4]}; p.C{3} = 5; p.time = 'discrete';\r\n"
    system = load(write("plant.txt", text.encode(encoding)), matrices={"C": "C"})
    assert (system.A.item(), np.ravel(system.C).tolist(), system.time) == (-1, [3, 4, 5], "discrete")


@pytest.mark.parametrize("version", ["4", "7", "7.3"])
@pytest.mark.parametrize(
    "text", ["load data; A = -k/m;", "m = 8; load('data.mat', 'k'); A = -4*k/m;", "s = load('./data'); A = -s.k/s.m;"]
)
def test_load_reads_a_mat_file_beside_the_script(save, write, version, text):
    save(version, "data", k=3.0, m=2.0)
    assert load(write("plant.m", f"{text} B = 1;")).A.item() == -1.5


@pytest.mark.parametrize("call", ["load ../data", "load link", "cd other; load own"])
def test_load_reads_nothing_outside_the_folder(save, write, tmp_path, call):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/link.mat").symlink_to(save(stem="data", A=3.0))
    save(stem="inner/own", A=3.0)
    with pytest.raises(InputError, match="load cannot read"):
        load(write("inner/plant.m", f"A = 1; {call}\nB = 1;"))


def test_a_function_file_beside_the_script_hides_matlabs(write):
    write("setup.m", "function setup(x)\nassignin('caller', 'A', x);")
    with pytest.raises(InputError, match="setup may change"):
        load(write("plant.m", "A = 1; B = 1; setup(2)"))
    write("kron.m", "% mine\nfunction y = kron(a, b)\ny = 0;")
    with pytest.raises(InputError, match="kron is not among"):
        load(write("plant.m", "A = kron(1, 2); B = 1;"))
