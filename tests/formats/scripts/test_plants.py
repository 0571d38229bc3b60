"""Which plant a script or a workspace means, and in which kind of time."""

import re

import numpy as np
import pytest
from scipy.linalg import expm

from tests.formats.matlab73 import cell
from verifstab import InputError, load, stabilize
from verifstab.formats.loading import read_weights

A, B = np.array([[0.0, 1], [2, -3]]), np.array([[0.0], [1]])
NEAR_I = np.array([[1, 0.1], [0, 1]])
PLANT = "A = [0 1; 2 -3]; B = [0; 1]; Q = eye(2); R = 2;\n"
OUTPUTS = "C = [1 0]; D = 0;\n"


def offered(refusal):
    return [{"A": A, "B": B} for A, B in re.findall(r"--matrix A=(\S+) --matrix B=(\S+)", str(refusal.value))]


@pytest.mark.parametrize(
    "text",
    [
        "a = 2; b = -3; Ac = [0 1; a b]; Bc = [0; 1]; K = lqr(Ac, Bc, eye(2), 1);",
        "A = 4; B = 0.3; F = [0 1; 2 -3]; G = [0 1]; K = place(F, G', [-1 -2]);",
        "a = 1; b = 2; G = ss([0 1; b -3*a], [0; 1], [1 0], 0);",
        "p.F = [0 1; 2 -3]; p.G = [0; 1]; if u, K = acker(p.F, p.G, [-1 -2]); else, K = place(p.F, p.G, q); end",
        PLANT + OUTPUTS + "sys = ss(A, B, C, D, 'StateName', {'x', 'v'}); sys.InputName = 'u'; K = lqr(sys, Q, R);",
        PLANT + OUTPUTS + "K = lqr(A, B, Q, R); Acl = A - B*K; step(ss(Acl, B, C, D)); L = place(A', C', [-5 -6])';",
        PLANT + OUTPUTS + "K = [5 6]; open = ss(A, B, C, D); closed = ss(A - B*K, B, C, D);",
        PLANT + OUTPUTS + "sys = ss(A, B, C, D); At = A'; Ct = C'; L = lqr(At, Ct, Q, R)'; o = ss(A - L*C, L, C, D);",
        PLANT + OUTPUTS + "Ts = 0.1; sys = ss(A, B, C, D); [K, S, E] = lqr(A, B, Q, R); d = c2d(sys, Ts);",
        PLANT + "for r = [1 10 100], K = lqr(A, B, Q, r); end; t = 0:5; x = t; clear A",
        PLANT + "c = 0.5; x = [1; 0]; for k = 1:5, dx = A*x + B; x = x + 0.1*dx; end; E = eig(A);",
    ],
)
def test_the_plant_is_what_the_calls_are_given(read, text):
    system = read(text)
    assert (system.A.tolist(), system.B.tolist(), system.time) == (A.tolist(), B.tolist(), "continuous")
    assert system.channels == 0


def test_a_note_says_which_call_it_was_and_that_a_is_another(read):
    system = read(PLANT + "Aa = [A, [0; 0]; 1 0 0]; Ba = [B; 0];\nK = lqr(Aa, Ba, eye(3), R);")
    assert system.n == 3
    assert re.search("Aa, Ba.* lqr on line 3.*--matrix A=A", system.notes[0])


@pytest.mark.parametrize(
    "text",
    [
        "K = lqr(A, B, Q, R); A2 = 2*A; K2 = lqr(A2, B, Q, R);",
        "for k = 1:2, K = lqr(k*A, B, Q, R); end",
        "K = lqr(A, B, Q, R); A = 2*A; K = lqr(A, B, Q, R);",
        "K = lqr(A, B, Q, R); A = 2*A;",
        "controller = ss(A, 1 + B, [1 0], 0); A = 2*A;",
        "s1 = ss(A, B, [1 0], 0); s2 = s1; s2.A = 2*A;",
        "if u, K = lqr(A, B, Q, R); else, K = lqr(2*A, B, Q, R); end",
    ],
)
def test_several_plants_are_listed_and_each_can_be_chosen(read, text):
    with pytest.raises(InputError, match="several plants") as refusal:
        read(PLANT + text)
    assert [read(PLANT + text, matrices=named).A[0, 1] for named in offered(refusal)] == [1, 2]


@pytest.mark.parametrize("text", ["pid = ss(0, 1, 1, 0);", "L = place(A', [1; 0], [-1 -2]);"])
def test_a_controller_or_an_observer_is_not_taken_for_the_plant(read, text):
    with pytest.raises(InputError, match="--matrix A=A --matrix B=B"):
        read(PLANT + text)


@pytest.mark.parametrize(
    "change", ["eval('s.Ts = 0.1')", "s(1, 1).InputDelay = 1", "s = extend(s)", "if u, s.Ts = 1; end"]
)
def test_a_model_that_may_have_changed_is_asked_about(read, change):
    text = f"s = ss([0 1; 2 -3], [0; 1], [1 0], 0);\n{change}"
    with pytest.raises(InputError, match=r"changed afterwards: .* on line 2") as refusal:
        read(text)
    assert np.array_equal(read(text, matrices=offered(refusal)[0]).A, A)


def test_a_plant_that_may_have_changed_since_its_call_is_asked_about(read):
    text = PLANT + "K = lqr(A, B, Q, R);\neval(command)"
    with pytest.raises(InputError, match="eval may change any variable, on line 3") as refusal:
        read(text)
    assert np.array_equal(read(text, matrices=offered(refusal)[0]).A, A)


@pytest.mark.parametrize("text", ["a = 1.2; b = 1.6; m = 3;", "A = 1.2; B = 1.6; Ac = eye(2); Bc = [0; 1];"])
def test_two_lengths_are_no_plant(read, text):
    with pytest.raises(InputError, match="no A"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "d = c2d(ss(A, B, [1 0], 0), 0.1); K = dlqr(d.A, d.B, Q, R);",
        "[F, G] = c2d(A, B, 0.1); K = place(F, G, [0.5 0.6]);",
        "s = ss(A, B, [1 0], 0); s = c2d(s, 0.1, 'zoh'); [F, G] = ssdata(s); K = lqr(s, Q, R);",
    ],
)
def test_a_sampled_plant_is_meant_in_the_form_that_is_designed_for(read, text):
    system = read(PLANT + text)
    assert system.discrete
    assert np.allclose(system.A, expm(0.1 * A))
    assert np.array_equal(read(PLANT + text, time="continuous").A, A)


def test_a_model_and_its_sampled_form_with_no_design_are_asked_about(read):
    text = PLANT + "s = ss(A, B, [1 0], 0); d = c2d(s, 0.1);"
    with pytest.raises(InputError, match=r"--matrix A=d\.A") as refusal:
        read(text)
    assert [read(text, matrices=named).time for named in offered(refusal)] == ["continuous", "discrete"]
    assert read(text, matrices={"A": "d"}).discrete


@pytest.mark.parametrize(
    "text",
    [
        *("K = dlqr(A, B, Q, R)", "L = dlqr(A', C', Q, R)", "P = idare(A, B, Q, R)", "P = dlyap(A', Q)"),
        *("s = ss(A, B, C, D, 0.1)", "s = ss(A, B, C, D, -1)", "s = ss(A, B, C, D, 'Ts', 1)", "s = ss(A, B, C, D, [])"),
        *("s = ss(A, B, C, D); s.Ts = 0.1", "s = ss(A, B, C, D); set(s, 'Ts', 0.1)", "step(ss(A, B, C, D, 1))"),
        "while true, K = dlqr(A, B, Q, R); end",
    ],
)
def test_a_discrete_call_settles_the_time(read, text):
    assert read(PLANT + text).discrete


@pytest.mark.parametrize(
    "text",
    [
        "for k = 1:9, x(:, k+1) = A*x(:, k) + B*u; end",
        "while u, x = (A - B*K)*x; end",
        "for k = 1:9, y = B*u + A*x; x = y; end",
        "x_next = A*x + B*u;",
        "F = A - B*[1 2]; for k = 1:9, x = F*x; end",
        "K = lqr(A, B, Q, R); for k = 1:9, x = A*x + B*u; end",
        "s = ss(A, B, C, D); K = dlqr(A, B, Q, R);",
        "s = ss(A, B, C, D, period);",
        "dt = 0.1; A = eye(2) + dt*A; K = lqr(A, B, Q, R);",
        "A = expm(A); B = 2*B;",
        "K = lqr(A, B, Q, R); step(ss(A - B*K, B, C, D, 0.1));",
        "p.sample_time = 0.1; K = place(A, B, [0.1 0.2]);",
        "P = dlyap(F, Q);",
        "for k = 1:9, x(k+1, :) = (A*x(k, :)' + B*u)'; end",
        "for k = 1:9, x(k+1, :) = x(k, :)*A' + u*B'; end",
        "f = @(z, u) A*z + B*u; for k = 1:9, x = f(x, u); end",
        "for k = 1:9, P = Q + A'*P*A; end",
        "s = idss(A, B, C, D);",
        "F = K = dlqr(A, B, Q, R);",
        "A = A/4; % a discrete model",
        "Ad = A; Bd = B; K = place(Ad, Bd, [0.1 0.2]);",
    ],
)
def test_any_other_sign_of_discrete_time_is_a_question(read, text):
    with pytest.raises(InputError, match=r"--time discrete.*--time continuous"):
        read(PLANT + text)
    assert read(PLANT + text, time="discrete").discrete


def test_time_may_not_contradict_a_model_and_overrules_a_function_with_a_note(read):
    with pytest.raises(InputError, match="ss on line 2 is in discrete time"):
        read(PLANT + "s = ss(A, B, C, D, 0.1);", time="continuous")
    assert "although dlqr on line 2" in read(PLANT + "K = dlqr(A, B, Q, R);", time="continuous").notes[1]


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        *(({name: A, "G": B}, {"A": name, "B": "G"}) for name in ("Ad", "A_d", "Phi", "Adisc", "Ak")),
        ({"discrete": {"A": A, "B": B}}, {}),
        ({"model": {"A": A, "B": B, "method": "zoh"}}, {}),
        ({"model": {"A": A, "B": B, "T": 0.01}}, {}),
        ({"A": NEAR_I, "B": B, "h": 0.1, "x0": B}, {}),
        ({"A": A / 4, "B": B, "dt": 0.1, "x0": B}, {}),
        ({"A": A, "B": B, "T_s": 0.1, "x0": B}, {}),
    ],
)
def test_signs_of_discrete_time_in_a_workspace(save, variables, named):
    with pytest.raises(InputError, match="--time discrete"):
        load(save(**variables), matrices=named)


def test_a_warning_where_nothing_says_and_a_looks_sampled(save, write_json, cli):
    path = save(A=NEAR_I, B=B)
    assert "Continuous time was assumed" in cli("stabilize", path).out
    assert "--time discrete" in load(write_json({"A": NEAR_I.tolist(), "B": [0, 1]})).notes[0]
    assert load(path, time="continuous").notes == load(save(A=A, B=B)).notes == ()


def test_the_mass_matrix_of_dss_is_used_and_any_other_when_named(read):
    text = PLANT + "M = [2 0; 0 3];"
    assert read(text + "s = dss(A, B, [1 0], 0, M);").E.tolist() == [[2, 0], [0, 3]]
    assert read(text, matrices={"E": "M"}).E.tolist() == [[2, 0], [0, 3]]
    assert read(text + "E = M; K = lqr(E\\A, E\\B, Q, R);").E is None
    with pytest.raises(InputError, match=r"dss.* on line 2.*--matrix E=NAME"):
        read(text + "model = @() dss(A, B, [1 0], 0, M);")
    with pytest.raises(InputError, match="--matrix E=M, or --matrix E=none"):
        read(text + "s = dss(A, B, [1 0], 0, M); t = ss(A, B, [1 0], 0);")


def test_only_the_c_that_ss_is_given_is_an_output(read):
    with pytest.raises(InputError, match="--no-noise"):
        read(PLANT + "C = 0.1*eye(2); s = ss(A, B, [1 0], 0);")


def test_weights_count_when_named_and_the_cross_weight_is_never_dropped(read, write):
    text = PLANT + "S = [0.1; 0.2]; K = lqr(A, B, 3*Q, R, S);"
    plain = read(text)
    named = dict(re.findall(r"--matrix (\w)=(\S*\w)", plain.notes[-1]))
    assert (plain.Q, plain.N, named) == (None, None, {"Q": "lqr@2.Q", "R": "R", "N": "S"})
    system = read(text, matrices=named)
    assert (system.Q[0, 0], system.R.item(), system.N.tolist()) == (3, 2, [[0.1], [0.2]])
    for reader in (lambda: read(text, matrices={"R": "R"}), lambda: read_weights(write("w.m", text), {"R": "R"})):
        with pytest.raises(InputError, match=r"--matrix N=S, .* --matrix N=none"):
            reader()
    assert read(text, matrices={"R": "R", "N": "none"}).N is None


def test_a_gain_from_lqr_is_computed_again_and_a_note_says_so(read):
    system = read(PLANT + "K = -lqr(A, B, Q, R); F = [1 2];", matrices={role: role for role in "KQR"})
    assert np.allclose(system.K, stabilize(system).gain)
    assert "last digits" in system.notes[-1]
    assert not any(
        "last digits" in note for note in read(PLANT + "K = lqr(A, B, Q, R); K = [1 2];", matrices={"K": "K"}).notes
    )


def test_channels_are_not_split_along_different_axes(save):
    path = save(A=A, B=B, C=np.arange(8.0).reshape(2, 2, 2), D=np.ones((2, 2, 1)))
    with pytest.raises(InputError, match="fits either way"):
        load(path, matrices={"C": "C", "D": "D"})


def test_empty_cells_count_as_the_zeros_that_they_stand_for(save):
    path = save(A=np.zeros((400, 400)), B=np.ones((400, 1)), N=cell(*[np.zeros((0, 0))] * 1000))
    with pytest.raises(InputError, match="together are past the limit"):
        load(path, matrices={"C": "N"})


@pytest.mark.parametrize(
    "text",
    [
        "A = [0.9 0.2; 0 1.1]; B = [0; 0.2];\nplant = ss(A, B, Cy, Dy);\nplant.Ts = 0.02;",
        "A = [0.9 0.2; 0 1.1]; B = [0; 0.2];\nobserver = dlqr(A', Cy', V, W)';",
        "Az = [0.9 0.2; 0 1.1]; Bz = [0; 0.2];\ngain = dlqr(Az, Bz, Qx, Ru);",
        "A = [-3 0.2; 0 0.1]; B = [0; 0.2];\nplant = ss(A, B, [1 0], 0, 0.02);",
    ],
    ids=["period set later", "dual design", "other names", "period in the call"],
)
def test_a_discrete_plant_is_not_read_as_continuous(read, text):
    system = read(text)
    assert (system.time, system.A[0, 1]) == ("discrete", 0.2)


@pytest.mark.parametrize(
    "text",
    [
        "A = -eye(2); B = [0; 1];\nfunction out = twice(in)\n  out = 2*in;\nend\nA = [0 1; 2 -3];",
        "a = 2;  % front axle\nb = 3;  % rear axle\nF = [0 1; a -b]; G = [0; 1];\nK = lqr(F, G, eye(2), 5);",
        "A = [0 1; + 2 -3]; B = [- 0; 1];",
        "k = 8; inertia = 4;\nA = [zeros(1, 1) 1; ...\n  k/inertia -12/inertia];\nB = [0; 4/inertia*[1]];",
    ],
    ids=["function in the middle", "scalars a and b", "spaced signs", "parameters"],
)
def test_ordinary_scripts_give_the_plant_that_running_them_would(read, text):
    system = read(text)
    assert (system.time, system.A.tolist(), system.B.tolist()) == ("continuous", A.tolist(), B.tolist())


def test_a_plant_that_is_built_from_blocks(read):
    text = PLANT + "C = [1 0];\nAi = [A zeros(2, 1); -C 0];\nBi = [B; 0];"
    system = read(text, matrices={"A": "Ai", "B": "Bi", "C": "none"})
    assert (system.time, system.A.tolist(), system.channels) == ("continuous", [[0, 1, 0], [2, -3, 0], [-1, 0, 0]], 0)


def test_sampled_matrices_beside_continuous_ones_in_a_struct(save):
    path = save(rig={"A": A, "B": B, "Ad": expm(A), "Bd": B})
    with pytest.raises(InputError, match="--time discrete"):
        load(path, matrices={"A": "rig.Ad", "B": "rig.Bd"})
