"""Families from scripts, system files and stored results; and controllers."""

import json

import numpy as np
import pytest

from verifstab import InputError, System, certify, load, stabilize
from verifstab.checker import Outcome
from verifstab.formats.loading import read_controller, read_gain, read_system, read_weights
from verifstab.formats.systems import documents
from verifstab.model.family import Family

CART = """
M = 0.5; m = {m}; p.l = {l}; g = 9.81; b = 0.1; I = m*p.l^2/3;
mass = [M + m, -m*p.l; -m*p.l, I + m*p.l^2];
A = [zeros(2) eye(2); mass\\[0 0; 0 m*g*p.l], -inv(mass)*diag([b 0])];
B = [0; 0; ([1 0]/mass)'];
G = zeros(4); for k = 3:4, G(k, k) = 0.01/m; end
[n, m] = size(B); Q = p.l*eye(n); K = lqr(A, B, Q, 1);
if rank(ctrb(A, B)) < n, disp('not controllable'), end
"""
SPRING = {"A": [[0, 1], ["-k/m", "-1/3"]], "B": [0, "1/m"], "parameters": {"m": [0.8, 1, 1.5], "k": 2}}


def test_a_varied_script_is_the_script_with_other_numbers(write):
    named = {"C": "G", "K": "K", "Q": "Q"}
    path = write("cart.m", CART.format(m=0.2, l=0.3))
    family, nominal = (
        load(path, matrices=named, vary={"m": "10%", "p.l": "0.25:0.4", "B": "1%"}),
        load(path, matrices=named),
    )
    assert family.parameters == {"m": (0.18, 0.2, 0.22), "p.l": (0.25, 0.3, 0.4)}
    assert family.tolerances == {"B": 0.01}
    assert np.array_equal(family.nominal.K, nominal.K)
    assert np.array_equal(family.nominal.Q, nominal.Q)
    moved, expected = (
        family.at(**{"m": 0.21, "p.l": 0.39}),
        load(write("b.m", CART.format(m=0.21, l=0.39)), matrices=named),
    )
    assert all(np.allclose(getattr(moved, role), getattr(expected, role), rtol=1e-13) for role in "ABC")
    assert max(len(entry.text) for entry in family.expressions["A"].values()) < 150


@pytest.mark.parametrize("seed", range(12))
def test_an_inverse_with_parameters_divides_only_by_factors_of_the_determinant(write, seed):
    """At x = 0 the first pivot vanishes, and the matrix is still invertible."""
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 6))
    M = np.zeros((n, n))
    while abs(np.linalg.det(M)) < 0.5:
        M = random.integers(-3, 4, (n, n)) * (random.random((n, n)) < 0.6)
        M[0, 0] = 0
    rows = "; ".join(" ".join(map(str, row)) for row in M)
    family = load(
        write("p.m", f"x = 0.01; M = [{rows}]; M(1) = x; A = inv(M); B = ones({n}, 1)*x;"), vary={"x": "-0.02:0.02"}
    )
    for x in (0.0, 0.015):
        assert np.allclose(family.at(x=x).A @ (M + x * (np.arange(n * n) == 0).reshape(n, n)), np.eye(n))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A = sin(m)", "m reaches sin, on line 2.*vary that"),
        ("w = sqrt(m);\nA = m + w", "m reaches sqrt, on line 2"),
        ("A = m^0.5", "power that is not whole"),
        ("A = 2^m", "exponent"),
        ("A = m*(m > 1)", "comparison"),
        ("A = m; if m > 1, A = 2*m; end", "condition on line 2.*comparison"),
        ("v = [3 4]; A = m*v(m)", "index"),
        ("A = m; for k = 1:m, A = A + 1; end", "range"),
        ("A = max(m, 1)", "max"),
        ("[F, G] = c2d(m, 1, 0.1); K = dlqr(F, G, 1, 1)", "c2d.*--period"),
        ("F = m - lqr(m, 1, 1, 1); K = lqr(F, 1, 1, 1)", "several plants"),
        ("A = 3", "do not depend on it"),
        ("x = m; m = 3; A = x + m", "set a second time, on line 2"),
        ("m = 2*m; A = m", "set a second time"),
        ("if m > 1, K = lqr(m, B, 1, 1);\nelse, K = lqr(2*m, B, 1, 1); end", "which plant"),
    ],
)
def test_a_varied_parameter_is_never_frozen(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write("plant.m", f"m = 2; B = 1;\n{text}"), vary={"m": "10%"})


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"m": "5%", "J": "5%"}, "cannot vary J: it is computed from another"),
        ({"m": "5%", "w": "5%"}, "cannot vary w: the varied m reaches sqrt"),
        ({"mass": "5%"}, "Its scalars are m, J, w"),
        ({"v": "5%"}, "Only scalars"),
        ({"A": "0.1"}, "share such as"),
        ("m=5%", "must be a dict"),
    ],
)
def test_what_cannot_be_varied(write, vary, message):
    with pytest.raises(InputError, match=message):
        load(write("plant.m", "m = 2; J = 3*m; w = sqrt(m); v = [1 2]; A = [m J; w 0]; B = v';"), vary=vary)


def test_a_functions_result_a_loaded_number_and_a_damping_called_b_can_be_varied(write, save):
    save(stem="data", p={"m": 2.0})
    text = "load data; w = sqrt(2); B = 0.5; s = dss([0 1; -w -B], [0; 1], [1 0], 0, diag([1 p.m]));"
    family = load(write("plant.m", text), vary={"w": "1:2", "p.m": "10%", "B": "10%"})
    stated = family.model_dict()
    assert (stated["A"][1], stated["E"][1], family.tolerances) == (["-w", "-B"], [0, "p.m"], {})


def test_a_system_file_with_expressions(write_json):
    extras = {"C": [[[0, 0], ["0.1*k", 0]]], "E": [[1, 0], [0, "m"]], "H": [[1, 0]], "N": [0, 0.1], "W": 2}
    path = write_json(SPRING | extras | {"tolerances": {"A": "1%"}})
    family = load(path)
    plant = family.at(m=0.8)
    assert (plant.A[1].tolist(), plant.B[1, 0], plant.C[0][1, 0], plant.E[1, 1]) == ([-2.5, -1 / 3], 1.25, 0.2, 0.8)
    assert (plant.H.tolist(), plant.N[1, 0], plant.W[0, 0], family.tolerances) == ([[1, 0]], 0.1, 2, {"A": 0.01})
    assert load(write_json(family.to_dict(), "again.json")).to_dict() == family.to_dict()
    assert load(path, vary={"k": "50%"}).parameters["k"] == (1, 2, 3)
    assert load(write_json({"A": "-a", "B": 1, "parameters": {"a": [1, 3]}})).nominal.A.item() == -2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": None}, "k is not among the parameters"),
        ({"parameters": [1]}, "parameters must map"),
        ({"B": [0, "sin(m)"]}, "calls sin"),
        ({"A": [[0, 1], ["m"]]}, "row"),
        ({"Q": "m"}, "Q"),
    ],
)
def test_bad_families(write_json, change, message):
    with pytest.raises(InputError, match=f"file.json: .*{message}"):
        load(write_json(SPRING | change))


def test_a_workspace_gives_h_n_and_w_only_when_named_and_takes_tolerances(save):
    path = save(A=-np.eye(2), B=np.ones((2, 1)), H=np.ones((1, 2)), N=np.full((2, 1), 0.1), W=3.0, Q=1.0)
    plain, named = load(path, matrices={"Q": "Q"}), load(path, matrices={role: role for role in "HNW"})
    assert (plain.H, plain.N, plain.W) == (None,) * 3
    assert "--matrix N=N" in plain.notes[0]
    assert (named.H.shape, named.N[0, 0], named.W[1, 1]) == ((1, 2), 0.1, 3)
    assert load(path, vary={"A": "2%"}).tolerances == {"A": 0.02}
    with pytest.raises(InputError, match="cannot vary Q"):
        load(path, vary={"Q": "2%"})
    assert read_weights(save(Q=1.0, N=np.full((2, 1), 0.1))).keys() == {"Q", "N"}


@pytest.fixture(scope="module")
def result():
    return json.dumps(stabilize(System([[0, 1], [2, -1]], [0, 1])).to_dict())


def test_a_result_supplies_only_what_its_certificate_states(result, write_json, monkeypatch):
    stored = json.loads(result)
    stored["system"] |= {"K": [[9, 9]], "Q": 7, "H": [[1, 0]]}
    stored["weights"] |= {"A": [[5, 0], [0, 5]], "K": [[9, 9]]}
    monkeypatch.setattr(documents, "check_result", lambda document: Outcome(True, ""))  # were the keys to get past it
    system = read_system(write_json(stored))
    assert (system.K.tolist(), system.A[1, 0], system.Q[0, 0], system.H) == (stored["gain"], 2, 1, None)


@pytest.mark.parametrize("change", [{"gain": [[9, 9]]}, {"certificate": None}, {"verdict": "unstable"}])
def test_a_result_that_contradicts_its_certificate_supplies_nothing(result, write_json, change):
    path = write_json(json.loads(result) | change)
    for reader in (read_system, read_weights, lambda path: read_gain(path, 2, 1)):
        with pytest.raises(InputError, match="does not pass"):
            reader(path)


def test_a_forged_certificate_supplies_nothing(write_json):
    with pytest.raises(InputError, match="does not pass"):
        read_gain(write_json(certify(System(1, 1), -2).certificate | {"gain": [[0]]}), 1, 1)


@pytest.mark.parametrize(("sign", "verdict"), [(-1, "stable"), (1, "unstable")])
def test_a_stored_family_is_read_as_that_family(write_json, sign, verdict):
    family = Family("1/m", 1, parameters={"m": [0.8, 1, 1.5], "k": 2})
    stored = certify(family, controller={"D": 3 * sign}, period=0.1).to_dict()
    assert stored["verdict"] == verdict
    for document, nominal in ((stored["certificate"], 1.15), (stored, 1)):
        read = read_system(path := write_json(document))
        assert (read.model_dict(), read.parameters) == (family.model_dict(), {"m": (0.8, nominal, 1.5), "k": (2, 2, 2)})
        assert "timing" in read.nominal.notes[0]
        assert read_controller(path, 1, 1).D.tolist() == [[3 * sign]]


def test_stored_tolerances_and_a_mass_matrix_are_read_back(write_json):
    stored = certify(System(1, 1, E=2), -3, vary={"A": "1%"}).to_dict()
    for document in (stored, stored["certificate"]):
        read = read_system(write_json(document))
        assert (read.tolerances, read.nominal.E.item(), read.nominal.K.item()) == ({"A": 0.01}, 2, -3)


def test_a_controller_from_every_kind_of_file(write, write_json, save):
    parts = {"A": [[0.5]], "B": [[1, 2]], "C": [[3]], "D": [[0, 0]]}
    script = write("design.m", "G = ss(1, 1, 1, 0); ctrl = ss(0.5, [1 2], 3, 0, 0.01);")
    sources = [
        write_json(parts),
        write_json({"controller": parts}, "inner.json"),
        save(**parts | {"D": 0.0}),
        f"{save(stem='struct', pid=parts, x=1.0)}:pid",
        write("alone.m", "a = 0.5; K = ss(a, [1 2], 3, [0 0]);"),
        f"{script}:ctrl",
    ]
    found = [read_controller(source, 1, 2) for source in sources]
    assert [controller.to_dict() for controller in found] == [parts] * len(found)
    assert [(x.time, x.period) for x in found[-3:]] == [(None, None), ("continuous", None), ("discrete", 0.01)]
    assert read_controller(write_json({"D": [[1, 2]]}), 1, 2).order == 0
    assert (
        read_controller(write("n.m", "F = 0.5; G = [1 2]; L = 3;"), 1, 2, {"A": "F", "B": "G", "C": "L"}).to_dict()
        == parts
    )


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("c.m", "G = ss(1, 1, 1, 0); K = ss(2, 1, 1, 0);", r"G, K; say which .*c\.m:NAME"),
        ("c.m", "G = ss(1, 1, 1, 0); K = lqr(G, 1, 1);", "say which"),
        ("c.m", "G = ss(1, 1, 1, 0); K = pid(1, 2);", "say which"),
        ("c.m", "K = ss(1, 1, 1, 0, 'InternalDelay', 2);", "InternalDelay"),
        ("c.m", "K = dss(1, 1, 1, 0, 2);", "mass matrix"),
        ("c.m", "K = ss(1, 1, 1, 0, T);", "T has no value"),
        ("c.json", '{"D": 1, "Ts": 0.1}', "only A, B, C and D"),
        ("c.json", "[[1]]", "static"),
    ],
)
def test_a_controller_is_never_guessed(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read_controller(write(name, text), 1, 1)
