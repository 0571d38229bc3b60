"""No verdict rests on a call that the script may not reach."""

import re
import shlex

import pytest

from verifstab import InputError

MATRICES = "A = [0 1; 3 -2]; B = [0; 1]; K = [7 1];\n"
LAG = "G = tf(1, [1 3 2]); C = pid(3, 1);\n"


@pytest.fixture
def run(cli, write):
    return lambda command, text, *options: cli(command, write("rig.m", text), *options)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAG + "if u, T = feedback(C*G, 1); else, T = other(G); end", "u has no value"),
        (LAG + "switch pick(1)\ncase 1, T = feedback(C*G, 1);\nend", "pick is not among"),
        (LAG + "if u, return, end\nT = feedback(C*G, 1);", "u has no value"),
        (LAG + "try, T = feedback(C*G, 1); end", "try block"),
        (LAG + "if u, T = feedback(C*G, 1); elseif v, T = feedback(C*G, 1); end", "u has no value"),
        (MATRICES + "while u, poles = eig(A - B*K); end", "u has no value"),
        (MATRICES + "for k = 1:u, poles = eig(A - B*K); end", "u has no value"),
        (MATRICES + "close = @() A - B*K; if u, close(); end", "u has no value"),
        ("F = [0 1; 3 -2]; H = [0; 1]; K = [7 1]; A = F; B = H;\nif u, poles = eig(A - B*K); end", "u has no value"),
    ],
)
def test_a_loop_that_may_not_be_closed_is_refused_and_can_be_chosen(run, text, cause):
    refusal = run("certify", text)
    assert refusal.code == 2
    assert re.search(f"its loop depends on .* on line ., which may not be reached: .*{cause}.*line 2", refusal.err)
    assert run("certify", text, *shlex.split(re.search("choose with (.*)", refusal.err)[1])).code == 0


@pytest.mark.parametrize(
    "text",
    [
        LAG + "if u, T = feedback(C*G, 1); elseif v, T = feedback(G, C); else, S = 1/(1 + C*G); end",
        LAG + "if u, step(feedback(C*G, 1)), end\nT = feedback(C*G, 1);",
        MATRICES + "t = 0; x = B; while t < 9, x = x + 0.1*(A - B*K)*x; t = t + 0.1; end",
        MATRICES + "closed = A - B*K; if u, step(ss(A, B, [1 0], 0)), end",
    ],
)
def test_a_loop_that_is_closed_in_any_case_is_taken(run, text):
    assert run("certify", text).code == 0


@pytest.mark.parametrize(
    ("text", "what"),
    [
        (MATRICES + "F = 2*A; if u, K = lqr(F, B, eye(2), 1); end", "the plant"),
        ("p.F = [0 1; 2 -3]; p.G = [0; 1];\nif u, K = acker(p.F, p.G, [-1 -2]); end", "the plant"),
        ("\nif u, P = ss(-1, 1, 1, 0); else, P = other(); end", "the plant"),
        (LAG + "if u, T = feedback(C*G*tf(1, 1, 'InputDelay', 2), 1); end", "the plant"),
        (MATRICES + "if u, P = ss(A, B, eye(2), 0, 'InputDelay', 2); end", "the plant's delay"),
        (MATRICES + "if u, P = ss(A, B, eye(2), 0, 0.1); end", "the plant's period"),
        (MATRICES + "if u, P = dss(A, B, eye(2), 0, 2*eye(2)); end", "the plant's mass matrix"),
        (MATRICES + "while u, K = dlqr(A, B, eye(2), 1); end", "its kind of time"),
    ],
)
def test_a_plant_that_rests_on_such_a_call_is_refused_and_can_be_chosen(read, text, what):
    with pytest.raises(InputError, match=f"{what} depends on .* line 2, which may not be reached") as refusal:
        read(text)
    options = re.search("choose with (.*)", str(refusal.value))[1]
    matrices = dict(re.findall(r"--matrix (\w)=(\S+)", options))
    assert read(text, matrices=matrices, time="discrete" if "--time" in options else None).m == 1


@pytest.mark.parametrize(
    "text", [MATRICES + "if u, K = lqr(A, B, eye(2), 1); end", LAG + "if u, feedback(C*G, 1), end"]
)
def test_a_plant_that_is_the_same_without_that_call_is_taken(read, text):
    assert read(text).n == 2


def test_the_outputs_and_the_mass_matrix_of_such_a_model_are_asked_about(run):
    text = MATRICES + "if u, P = ss(A, B, [1 0], 0); end"
    assert "open what the controller measures" in run("stabilize", text, "--order", "1").err
    text = MATRICES + "closed = A - B*K; if u, T = dss(closed, B, [1 0], 0, -eye(2)); end"
    assert re.search("u has no value.*--matrix E=none", run("certify", text).err)


def test_a_call_that_only_some_of_a_varied_range_reaches(read):
    text = "m = 2;\nif m > 1, P = ss(-m, 1, 1, 0); else, P = other(m); end"
    with pytest.raises(InputError, match="depends on a varied parameter: a condition on line 2"):
        read(text, vary={"m": "0.5:3"})


@pytest.mark.parametrize(
    "text",
    [
        MATRICES + "if u, closed = A - B*K; else, closed = A + B*K; end",
        MATRICES + "F = 9*A; poles = @(A) eig(A - B*K); poles(A); poles(F);",
        "P = ss([0 1; 3 -2], [0; 1], [1 0], 0);\nfirst = feedback(10*P, 1);\nsecond = feedback(P, 1);",
    ],
)
def test_a_second_loop_is_not_overlooked(run, text):
    assert "several" in run("certify", text).err
