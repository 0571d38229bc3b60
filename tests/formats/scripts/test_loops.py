"""The loop that a script closes says which plant, controller and timing are meant."""

import re
import shlex

import pytest

from verifstab import Family, InputError

G = "s = tf('s'); G = 2/(s*(s - 1));\n"
MATRICES = "A = [0 1; 3 -2]; B = [0; 2]; C = [1 0]; K = [4 1];\n"


@pytest.mark.parametrize(
    "text",
    [
        "T = feedback(pid(3, 1, 2)*G, 1);",
        "lead = ss(-20, 1, -570, 30); T = feedback(G*lead, 1);",
        "Gc = (4*s + 1)/(s + 9); L = series(Gc, G); T = feedback(L, 1); S = 1 - T; step(T/s)",
        "F = (4*s + 1)/(s + 9); T = feedback(G, F);",
        "k = 5; L = k*(s + 1)/(s + 9)*G; T = feedback(L, 1);",
        "C = pidtune(G, 'PD'); T = C*G/(1 + C*G);",
        "K = 3; T = feedback(K*G, 1); Gcl = tf(6, [1 -1 6]);",
        "Gc = 2 + s; Gc_more = (s + 1)/(s + 2); T = feedback(G*Gc*0.8*Gc_more, 1);",
        "C = 3 + 2*s; bode(C*G); L = C*G;",
        "sys_pid = pid(1, 2)*G; T = feedback(sys_pid, 1);",
    ],
)
def test_the_plant_is_told_from_its_controller(read, text):
    assert Family.of(read(G + text)).nominal.G == "2/(s*(s - 1))"


def test_an_open_loop_that_is_named_like_a_plant(read):
    assert read("motor = tf(1, [1 2]); C = pid(1, 2); G = C*motor;").G == "1/(s + 2)"


def test_a_sensors_gain_is_not_frozen_with_the_controller(read):
    text = "ke = 2; G = tf(1, [1 ke]); C = pid(3/ke, 1); T = feedback(C*G, 1);"
    assert read(text, vary={"ke": "10%"}).varying == ["ke"]
    with pytest.raises(InputError, match="varied gain is in the loop"):
        read(text.replace("G, 1)", "G, ke)"), vary={"ke": "10%"})


def test_a_sensor_and_a_written_gain_belong_to_the_plant(read):
    assert read(G + "H = 1/(s + 4); T = feedback(pid(1, 2)*G, H);").n == 3
    assert read("s = tf('s'); T = feedback(pid(1, 2)*8/(s + 4), 1);").B.item() == 8


@pytest.mark.parametrize(
    "text",
    [
        G + "X = 1/(s + 1); T = feedback(X*G, 1);",
        G + "T = feedback(G/s, 1);",
        G + "other = 1/(s + 7); T = feedback(pid(1, 2)*G, 1);",
        G + "inner = feedback(G, 3); T = feedback(pid(1, 2)*inner, 1);",
        G + "T = feedback(pid(1, 2)*G, 1, 1, 1);",
        G + "Gd = c2d(G, 0.5); T = feedback(3*Gd, 1);",
        MATRICES + "body = ss(A, B, C, 0); rig.plant = tf(1, [0.2 1])*body; K = lqr(A, B, eye(2), 1);",
        MATRICES + "P = ss(A, B, C, 0); T = feedback(2*P*tf(1, [0.2 1]), 1);",
        MATRICES + "body = ss(A, B, eye(2), 0); lag = tf(1, [1 1]); T = feedback(body*lag, K);",
        MATRICES + "body = ss(A, B, C, 0); whole = minreal(body*tf(1, [1 1]));",
        MATRICES + "body = ss(A, B, C, 0); plant = with_actuator(body);",
        MATRICES + "s = tf('s'); P = model_of(A, B)*exp(-s);",
        MATRICES + "Gc = ss(A, B, C, 0); F = tf([1 1], [1 2]); T = feedback(Gc*F, 1);",
        MATRICES + "F = lqi(ss(A, B, C, 0), eye(3), 1);",
        MATRICES + "A = A - B*K; T = ss(A, B, C, 0);",
        MATRICES + "K = lqr(A, B, eye(2), 1); [F, H] = c2d(A, B, 0.5); eig(F - H*K)",
        MATRICES + "K = lqr(A, B, eye(2), 1); T = feedback(tf(1, [1 9]), 3);",
    ],
)
def test_a_model_that_the_choice_does_not_account_for_is_asked_about(read, text):
    with pytest.raises(InputError, match="several plants"):
        read(text)


@pytest.mark.parametrize("holder", ["p.model", "c{2}"])
def test_a_model_in_a_struct_or_a_cell_that_may_have_changed(read, holder):
    with pytest.raises(InputError, match="changed afterwards"):
        read(f"{holder} = ss(-1, 1, 1, 0); {holder} = extend({holder});")


@pytest.mark.parametrize(
    "text",
    [
        "K = lqr(A, B, eye(2), 1); noisy = ss(A, [B eye(2)], C, 0);",
        "P = ss(A, B, C, 0); G = tf(2, [1 2 -3]); T = feedback(pid(1, 2)*G, 1);",
        "P = ss(A, B, C, 0); [n, d] = ss2tf(A, B, C, 0); G = tf(n, d); H = tf(P);",
        "F = A; H = B; clear A B; L = place(ss(F', C', H', 0), [-5 -6])';",
        "a = A; b = B; clear A B; P = ss(a, b, C, 0); T = ss(a - b*K, b, C, 0);",
        "K = lqr(A, B, eye(2), 1); reference = tf(1, [1 1]); [F, H] = c2d(A, B, 0.1); eig(A - B*K), eig(F - H*K)",
        "K = lqr(A, B, eye(2), 1); L = K*ss(A, B, eye(2), 0); T = feedback(L, 1);",
        "K = lqr(A, B, eye(2), 1); P = ss(A, B, C, 0); response = 0.2*P;",
        "plant = ss(A, B, C, 0); ctrl = ss(-1, 1, 1, 0);",
    ],
)
def test_what_is_plain_is_not_asked_about(read, text):
    system = read(MATRICES + text)
    assert (system.A.tolist(), system.B.tolist(), system.time) == ([[0, 1], [3, -2]], [[0], [2]], "continuous")


@pytest.mark.parametrize("text", ["K = place(A, B, [-2 -3]);", "[t, x] = ode45(f, [0 1], B);"])
def test_no_warning_of_a_sampled_plant_where_the_script_says_that_it_is_continuous(read, text):
    start = "A = [1 0.1; 0 1]; B = [0; 1];"
    assert "sampled plant" in read(start).notes[-1]
    assert not any("sampled plant" in note for note in read(start + text).notes)


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        (G + "T = feedback(pid(3, 1, 2)*G, 1);", "stable"),
        (G + "T = feedback(pid(3, 1, 2)*G, 1, +1);", "unstable"),
        (G + "T = feedback(pid(3, 1, 2)*G, 0.2);", "unstable"),
        (MATRICES + "eig(A - B*K)", "stable"),
        (MATRICES + "eig(A + B*K)", "unstable"),
        (MATRICES + "L = [9; 9]; P = ss(A, B, C, 0); R = ss(A - B*K - L*C, L, K, 0); feedback(P*R, 1)", "stable"),
        ("P = tf(1, [1 -1], 0.1); T = feedback(P, 1.9);", "stable"),
        ("P = tf(1, [1 -1], 0.1, 'InputDelay', 1); T = feedback(P, 1.9);", "unstable"),
    ],
)
def test_certify_takes_the_scripts_own_loop(write, cli, text, verdict):
    assert cli("certify", write("loop.m", text), "--json").json()["verdict"] == verdict


def test_several_loops_are_listed_and_each_can_be_chosen(write, cli):
    path = write("loop.m", G + "for Kd = [0.1 2], T = feedback(pid(3, 0, Kd)*G, 1); end")
    options = re.findall(r"(--controller .*-feedback)", cli("certify", path).err)
    assert [cli("certify", path, *shlex.split(option)).code for option in options] == [1, 0]


def test_the_loops_sign_is_not_overruled_and_a_plant_is_not_its_own_controller(write, cli):
    path = write("loop.m", G + "T = feedback(pid(3, 1, 2)*G, 1);")
    assert cli("certify", path, "--controller", path).code == 0
    assert "sign that was given is the other" in cli("certify", path, "--positive-feedback").err
    path = write("alone.m", "P = ss(-1, 1, 1, 0);")
    assert "P, which is the plant" in cli("certify", path, "--controller", path).err


@pytest.mark.parametrize(
    ("text", "options", "line"),
    [
        ("rig = linearize(m); lead = tf([1 1], [1 9]); feedback(lead*rig, 1)", {}, "certify(rig, lead)"),
        ("P = tf(n, d); C = tune(P); T = feedback(P, C, 1);", {}, "certify(P, -C)"),
        ("[F, H] = linmod(m); gain = dlqr(F, H, 1, 1);", {}, "certify(ss(F, H, eye(size(F)), 0, -1), gain)"),
        ("X = tf(1, [1 1]); Y = tf(1, [1 2]); feedback(X*Y, 1);", {}, "certify(X*Y, 1)"),
        ("model = tf(n, d);", {}, "stabilize(model)"),
        ("A = 1; B = 1;", {"vary": {"m": "5%"}}, "stabilize(ss(A, B, eye(size(A)), 0, your_Ts))"),
        ("A = [1", {}, "stabilize(your_plant)"),
    ],
)
def test_every_refusal_ends_with_the_toolbox_line(read, text, options, line):
    with pytest.raises(InputError) as refusal:
        read(text, **options)
    assert str(refusal.value).splitlines()[-1].partition("    %")[0] == f"  r = verifstab.{line}"


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("actuator_left_out", 2, "several plants"),
        ("closed_loop_taken_as_plant", 2, "several plants"),
        ("delay_in_the_state", 2, "delayss"),
        ("gain_through_roots", 2, "verifstab.certify("),
        ("lqi_integrator_left_out", 2, "lqi"),
        ("mass_matrix_in_lqr", 1, "mass matrix"),
        ("period_after_c2d", 2, "--time continuous"),
        ("sampled_loop_proved_as_continuous", 2, "--period"),
        ("sensor_frozen_under_vary", 1, "ke = 0.07"),
        ("square_output", 1, "UNSTABLE"),
        ("two_periods", 2, "must be the same"),
    ],
)
def test_scripts_that_were_misread(shared, cli, monkeypatch, name, code, words):
    monkeypatch.chdir(folder := shared / "loops" / "scripts")
    run = cli(*shlex.split((folder / f"{name}.m").read_text().partition("\n")[0])[3:])
    assert (run.code, words in run.out + run.err) == (code, True)
