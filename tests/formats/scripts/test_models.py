"""Transfer functions, delays, outputs, uncertain parameters and neighbouring scripts."""

import numpy as np
import pytest

from verifstab import Family, InputError, load
from verifstab.formats.loading import read_controller, read_gain

PLANT = "A = [0 1; 3 -2]; B = [0; 2]; C = [1 0]; s = tf('s');\n"
POINT = 0.4 + 1.3j


def response(plant):
    system = Family.of(plant).nominal.explicit
    H = np.eye(system.n) if system.H is None else system.H
    through = 0 if system.J is None else system.J.item()
    return (H @ np.linalg.solve(POINT * np.eye(system.n) - system.A, system.B)).item() + through


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        ("G = tf([0 3 -1], [2 0.1 5]);", 2, lambda s: (3 * s - 1) / (2 * s**2 + 0.1 * s + 5)),
        ("G = -zpk(-1, [-2+3i, 0, -2-3i], 4);", 3, lambda s: -4 * (s + 1) / (s * ((s + 2) ** 2 + 9))),
        ("s = zpk('s'); G = (s - 1)/((s - 1)*(s + 2));", 2, lambda s: 1 / (s + 2)),
        ("s = tf('s'); G = 2 - 3/(s + 1)^2 + s^-1;", 3, lambda s: 2 - 3 / (s + 1) ** 2 + 1 / s),
        ("G = tf(1, conv([2 1], poly([-3 -4])));", 3, lambda s: 1 / ((2 * s + 1) * (s + 3) * (s + 4))),
        ("G1 = tf(1, [1 1]); G2 = tf(2, [1 0]); G = series(G1, G2);", 2, lambda s: 2 / (s * (s + 1))),
        ("p.G = tf(1, [1 zeros(1, 13) 2], 'InputName', 'u');", 14, lambda s: 1 / (s**14 + 2)),
        ("z = tf('z', 0.1); G = z^-2/(1 - 0.5/z);", 3, lambda z: 1 / (z * (z - 0.5))),
        ("G = tf(1, [1 -0.5], 'Ts', 0.1, 'InputDelay', 2);", 3, lambda z: 1 / (z**2 * (z - 0.5))),
    ],
)
def test_a_transfer_function_keeps_its_value_and_every_pole(read, text, order, expected):
    plant = read(text)
    assert (plant.n, Family.of(plant).nominal.period) == (order, 0.1 if "0.5" in text else None)
    assert np.isclose(response(plant), expected(POINT))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pid(2, 3, 4, 0.5)", lambda s: 2 + 3 / s + 4 * s / (0.5 * s + 1)),
        ("pid(2, 0, 4, 0.5)*tf(3)", lambda s: 6 + 12 * s / (0.5 * s + 1)),
        ("pid(2, 3, 4, 0.5, 0.25)", lambda z: 2 + 3 * 0.25 / (z - 1) + 4 / (0.5 + 0.25 / (z - 1))),
    ],
)
def test_a_pid(write, text, expected):
    found = read_controller(write("c.m", f"C = {text};"), 1, 1)
    value = found.C @ np.linalg.solve(POINT * np.eye(found.order) - found.A, found.B) + found.D
    assert np.isclose(value.item(), expected(POINT))
    assert found.period == (0.25 if "0.25" in text else None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("G = tf(1, [1 2], 0.1, 'Variable', 'z^-1');", "Variable"),
        ("G = tf(1, [1 2]); G.Ts = 0.1;", "Ts"),
        ("G = tf(1, [1 2]); G.den{1} = [1 -2];", "den"),
        ("G = tf(1, [1 2]); G(1, 1).ioDelay = 1;", "cannot be read"),
        ("G = tf(1, [1 2])*tf(1, [1 2], 0.1);", "different sampling periods"),
        ("G = tf({1, 2}, {[1 2], [1 3]});", "cannot be read"),
        ("s = tf('s'); G = exp(-s)/(s + 1) + 1/s;", "term of a sum"),
        ("s = tf('s'); G = exp(-s^2)/(s + 1);", "other than -T"),
        ("s = tf('s'); G = exp(2*s)/(s + 1);", "other than -T"),
        ("s = tf('s'); G = exp(-s)/(s + 1); G.OutputDelay = 2;", "OutputDelay"),
        ("G = zpk([], [-1+2i, -1], 1);", "conjugate"),
        ("G = tf(1, [1 2]); for k = 1:40, G = G*G; end", "cannot be read"),
    ],
)
def test_what_is_not_evaluated_refuses_the_model(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "P = ss(A, B, C, 0, 'InputDelay', 0.1, 'OutputDelay', 0.2);",
        "P = ss(A, B, eye(2), 0); P.OutputDelay = [0.3 0.3]; K = lqr(A, B, eye(2), 1);",
        "P = exp(-s*0.6/2)*ss(A, B, C, 0); K = place(A, B, [-1 -2]);",
        "m{1} = ss(A, B, C, 0); set(m{1}, 'InputDelay', 0.3);",
        "P = ss(A, B, C, 0); T = feedback(pid(1, 2)*P, exp(-0.3*s));",
        "clear A B; G = tf(1, [1 2], 'ioDelay', 0.1)*exp(-0.2*s);",
        "P = ss(A, B, C, 0, 0.1, 'InputDelay', 3);",
    ],
)
def test_a_delay_is_the_latency(read, text):
    assert Family.of(read(PLANT + text)).nominal.latency == pytest.approx((0.3, 0.3, 0.3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P = ss(A, B, C, 0); P.OutputDelay = d;", "d has no value"),
        ("P = ss(A, B, eye(2), 0, 'OutputDelay', [1 2]);", "differs between the channels"),
        ("P = ss(A, B, C, 0); late = P*exp(-s);", "differ in their delay"),
        ("P = ss(A, B, C, 0); P(1, 1).InputDelay = 1;", "may give the plant a delay"),
        ("P = ss(A, B, C, 0, 'InternalDelay', 1);", "InternalDelay"),
        ("P = delayss(A, B, C, 0, terms);", "delayss"),
        ("P = pade(ss(A, B, C, 0)*exp(-s), 2);", "pade"),
    ],
)
def test_any_other_delay_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(PLANT + text + " K = lqr(A, B, eye(2), 1);")


def test_a_delay_can_be_varied_unless_the_matrices_share_it(read):
    text = PLANT + "T = 0.2; P = ss(A, B, C, 0, 'InputDelay', 2*T);"
    assert read(text, vary={"T": "50%"}).latency == (0.2, 0.4, 0.6)
    with pytest.raises(InputError, match="both in the delay and in the matrices"):
        read(text.replace("P = ", "A = T*A; P = "), vary={"T": "50%"})


def test_a_models_outputs_and_feedthrough_are_the_measurement_and_vary_with_it(read, save):
    text = PLANT + "k = 4; P = ss(k*A, B, k*C, k/8); clear A"
    assert (read(text).H.tolist(), read(text).J.item()) == ([[4, 0]], 0.5)
    for named in ({}, {"H": "P.C"}):
        moved = read(text, matrices=named, vary={"k": "2:4"}).at(k=2)
        assert (moved.H.tolist(), moved.J.item()) == ([[2, 0]], 0.25)
    assert load(save(A=-1.0, B=1.0, C=2.0, D=0.5), matrices={"H": "C"}, no_noise=True).J.item() == 0.5


@pytest.mark.parametrize("models", ["P = ss(A, B, sensor, 0);", "P = ss(A, B, C, 0); S = ss(A, B, -eye(2), 0);"])
def test_outputs_that_are_open_refuse_a_controller_and_not_a_gain(write, write_json, cli, models):
    path, controller = write("plant.m", PLANT + models + "K = [-5 -1];"), write_json({"D": [[-5, -1]]})
    assert cli("certify", path, "--matrix", "K=K").code == 0
    assert "open what the controller measures" in cli("certify", path, "--controller", controller).err
    assert cli("certify", path, "--controller", controller, "--matrix", "H=none").code == 0


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", (2, 3, 4)),
        (", 'Percentage', 10", (2.7, 3, 3.3)),
        (", 'percent', [-10 20]", (2.7, 3, 3.6)),
        (", 'PlusMinus', [-0.1 0.2]", (2.9, 3, 3.2)),
        (", 'Range', [1 7]", (1, 3, 7)),
    ],
)
def test_ureal_gives_a_family(read, options, expected):
    start = f"mass = ureal('m', 3{options}); unused = ureal('u', 1);"
    for family in (read(start + "A = -1/mass; B = 1;"), read(start + "G = tf(mass, [mass 1]);")):
        assert family.parameters == {"m": expected}
        assert np.isclose(response(family.at(m=2.95)), 1 / (POINT + 1 / 2.95))


def test_vary_takes_the_place_of_ureals_range(read):
    assert read("m = ureal('m', 3); A = -m; B = 1;", vary={"m": "10%"}).parameters == {"m": (2.7, 3, 3.3)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A = sqrt(m);", "m reaches sqrt"),
        ("A = ureal('m', 3, 'Range', [0 9]) + m;", "two uncertain parameters"),
        ("A = ureal('k', 3, 'Mode', 'Range');", "ureal is given"),
        ("A = m.NominalValue;", "cannot be read"),
    ],
)
def test_ureal_is_never_frozen_in_the_plant(read, text, message):
    with pytest.raises(InputError, match=message):
        read(f"m = ureal('m', 3); B = 1; {text}")


def test_ureal_is_never_frozen_in_the_feedback(write):
    path = write("c.m", "k = ureal('k', 3); K = 2*k; C = tf(k, [1 1]); A = 1; B = 1;")
    readers = (read_gain, path), (read_controller, f"{path}:C"), (lambda *_: load(path, matrices={"K": "K"}), path)
    for reader, source in readers:
        with pytest.raises(InputError, match="depends on a ureal"):
            reader(source, 1, 1)


@pytest.mark.parametrize("call", ["setup", "setup();", "run('setup.m')", "run setup"])
def test_a_script_in_the_folder_is_followed(write, read, call):
    write("setup.m", "base\nk = twice(k); if k > 1, return, end\nk = 0;\nfunction y = twice(x)\ny = 2*x;\nend")
    write("base.m", "% the rig\nk = 3;")
    family = read(f"B = 1;\n{call}\nA = -k;", vary={"B": "1%"})
    assert family.nominal.A.item() == -6


def test_a_neighbours_parameters_vary_and_its_lines_are_named(write, read):
    write("setup.m", "k = 3;\nw = fzero(f, 1);")
    assert read("setup; A = -k; B = 1;", vary={"k": "1:4"}).parameters == {"k": (1, 3, 4)}
    with pytest.raises(InputError, match=r"fzero .* \(line 2 of setup.m\), on line 3"):
        read("B = 1;\n\nsetup\nA = w;")


@pytest.mark.parametrize("call", ["again", "broken", "run('../outer.m')", "link", "cd other; fine", "if u, fine, end"])
def test_a_neighbour_that_cannot_be_followed_spoils_what_it_may_set(write, tmp_path, call):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/link.m").symlink_to(write("outer.m", "A = 2;"))
    for name, text in {"again": "again", "broken": "A = [2", "fine": "A = 2;"}.items():
        write(f"inner/{name}.m", text)
    with pytest.raises(InputError, match="A cannot be read"):
        load(write("inner/plant.m", f"A = 1; {call}\nB = 1;"))


def test_load_finds_what_the_script_saved_and_not_the_older_file(read, save):
    save(stem="kept", A=-5.0, B=1.0)
    assert read("A = 2; B = 1; save kept A B; A = 3; load('kept.mat')").A.item() == 2
    for saving in ("save(name)", "save('kept', 'A', '-append')", "if u, save kept, end"):
        with pytest.raises(InputError, match="earlier save"):
            read(f"A = 2; B = 1; {saving}\nload kept")


def test_a_block_of_cvx_sets_only_its_variables(read):
    text = "n = 1; A = 2; B = 1; X = 3;\ncvx_begin quiet\nvariable X(n, n)\nminimize(X)\ncvx_end\n"
    assert read(text + "A = A*n;").A.item() == 2
    with pytest.raises(InputError, match="X is symbolic"):
        read(text + "A = X;")


def test_a_logical_array_takes_only_truth_values(read):
    assert read("M = eye(2) > 0; M(3) = 1; A = M - 2; B = [0; 1];").A.tolist() == [[-1, -1], [-2, -1]]
    with pytest.raises(InputError, match="logical array"):
        read("M = eye(2) > 0; M(2) = 1; M(3) = 0.5; A = M - 2; B = [0; 1];")


def test_every_argument_of_a_design_is_used_or_refuses_it(read):
    assert read(PLANT + "K = lqr(A, B, eye(2), 1, [], diag([2 3]));").E.tolist() == [[2, 0], [0, 3]]
    with pytest.raises(InputError, match="argument that verifstab does not know"):
        read(PLANT + "K = place(A, B, [-1 -2], 0.5);", matrices={"K": "K"})
