"""Scripts whose closed loop is not all that they say of the loop."""

import re

import numpy as np
import pytest

from verifstab import InputError

PLANT = "A = [0 1; 3 -2]; B = [0; 1]; K = [7 1]; M = [1 0; 0 -2];\n"
LAG = "s = tf('s'); G = 1/(s + 2)^3;\n"


@pytest.fixture
def certify(cli, write):
    return lambda text, *options: cli("certify", write("rig.m", text), *options)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (LAG + "C = 3; T = feedback(C*G, 1); C = 300; bode(C*G)", "C"),
        (LAG + "C = pid(3, 1); k = 1; T = feedback(k*C*G, 1); k = 100;", "k"),
        (PLANT + "closed = A - B*K; K = K/7;", "K"),
    ],
)
def test_a_feedback_that_changes_after_its_loop_is_asked_about(certify, text, name):
    assert f"changes {name} after the loop is closed" in certify(text).err


@pytest.mark.parametrize("closed", ["M\\(A - B*K)", "inv(M)*(A - B*K)", "mass(1)\\(A - B*K)"])
def test_a_matrix_that_divides_the_closed_loop_is_asked_about(certify, closed):
    text = f"{PLANT}poles = eig({closed});"
    assert "--matrix E=NAME" in certify(text).err
    assert (certify(text, "--matrix", "E=M").code, certify(text, "--matrix", "E=none").code) == (1, 0)


def test_the_mass_matrix_of_a_closed_loop_is_the_plants(certify):
    assert certify(PLANT + "Acl = A - B*K; T = dss(Acl, B, [1 0], 0, M);").code == 1
    assert certify(PLANT + "similar = M\\(A - B*K)*M;").code == 0


def test_an_outer_loop_that_is_only_analysed_is_asked_about(certify):
    inner = LAG + "K = 3; inner = feedback(K*G, 1);\n"
    assert "several plants" in certify(inner + "margin(50*inner/s^2)").err
    assert certify(inner + "step(inner/s); margin(inner)").code == 0


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("L = [-9; 0]; error = A - L*C;", "an observer on line 3"),
        ("T = [closed, 70*B; -C, 0];", "a larger matrix around A - B*K on line 3"),
        ("Areal = A + [0 0; 20 0]; T = Areal - B*K;", "another plant in the closed loop on line 3"),
    ],
)
def test_state_feedback_that_is_not_the_whole_loop_is_asked_about(certify, rest, cause):
    text = f"{PLANT}C = [1 0]; K = lqr(A, B, eye(2), 1); closed = A - B*K;\n{rest}"
    refusal = certify(text).err
    assert cause in refusal
    assert certify(text, *re.search(r"--matrix K=\S+ --\w+-feedback", refusal)[0].split()).code == 0


def test_unit_feedback_of_several_outputs(certify):
    result = certify("G = ss([1 0; 0 2], eye(2), [3 0; 1 3], 0); T = feedback(G, eye(2));", "--json").json()
    assert (result["verdict"], result["controller"]) == ("stable", {"D": [[-1, 0], [0, -1]]})


def test_a_refusal_after_reading_ends_with_the_toolbox_call(certify):
    err = certify("G = tf(1, [1 -0.3], 0.5); C = tf([1 0], [1 -1], 0.25); T = feedback(C*G, 1);").err
    assert "must be the same" in err
    assert err.count("verifstab.certify(G, C)") == 1


@pytest.mark.parametrize("entries", ["k/2", "k(1)*0.3", "k*100", "[0.5 k]*[1; 0]"])
def test_what_matlab_would_round_to_an_integer_is_not_read(read, save, entries):
    data = save(k=np.int8(3)).name
    with pytest.raises(InputError, match="int8"):
        read(f"load('{data}'); A = {entries}; B = 1;")


def test_loaded_integers_serve_where_nothing_is_rounded(read, save):
    data = save(k=np.int8(3), n=np.uint16(2), on=np.array(True)).name
    system = read(f"load('{data}'); A = eye(n)*double(k)/2*(k > 1); B = [on/4; double(2*k)]; B(n) = B(n)/4;")
    assert (system.A.tolist(), system.B.tolist()) == ([[1.5, 0], [0, 1.5]], [[0.25], [1.5]])
