"""The toolbox line that ends a refusal names the script's own plant, or else cannot be run as it stands."""

import pytest

from verifstab import InputError

PLANT = "A = [0 1; 3 0]; B = [0; 2];\n"
UNREAD = "K = mystery(1);\n"


@pytest.mark.parametrize(
    ("script", "plant"),
    [
        (UNREAD + "loop = A - B*K;", "ss(A, B, eye(size(A)), 0, your_Ts)"),
        ("K = lqr(A, B, mystery(1), 1);", "ss(A, B, eye(size(A)), 0)"),
        (UNREAD + "A = A - B*K;", "your_plant"),
        ("K = lqr(A, B, mystery(1), 1, [0; 0], [2 0; 0 1]);", "your_plant"),
        ("G = ss(A, B, eye(2), 0); G.InputDelay = 1; K = lqr(A, B, mystery(1), 1);", "your_plant"),
        (UNREAD + "Gd = c2d(ss(A, B, eye(2), 0), 0.2); loop = Gd.a - Gd.b*K;", "Gd"),
    ],
)
def test_the_advised_plant(script, plant, tmp_path, cli):
    (path := tmp_path / "design.m").write_text(PLANT + script)
    run = cli("certify", path, "--matrix", "K=K", "--negative-feedback")
    assert run.code == 2
    assert f"r = verifstab.certify({plant}, K)" in run.err.splitlines()[-1]


MODEL = "P = ss(A, B, [1 0], 0);\n"
LAG = "G = tf(1, [1 1]); C = tune(G);\n"
MATRICES = "ss(A, B, eye(size(A)), 0)"
INTEGRATORS = "ss([P.a, 0*P.c'; -P.c, 0*P.c*P.c'], [P.b; -P.d], eye(sum(size(P.c))), 0)"


@pytest.mark.parametrize(
    ("script", "arguments"),
    [
        (MODEL + "K = lqi(P, eye(3), 1);", f"{INTEGRATORS}, K"),
        (MODEL + "P = c2d(P, 0.1); K = lqi(P, eye(3), 1);", "your_plant_with_integrators, K"),
        (MODEL + "P.InputDelay = 1; K = lqi(P, eye(3), 1);", "your_plant_with_integrators, K"),
        ("P = linearize(m); K = lqi(P, eye(3), 1);", "your_plant_with_integrators, K"),
        (MODEL + "K = lqi(P, eye(3), 1); K = K(1:2); P = 2*P;", "your_plant_with_integrators, your_gain"),
        ("K = -lqr(A, B, Q, 1);", f"{MATRICES}, your_gain"),
        ("K = lqr(A, B, Q, 1); K = 2*K;", f"{MATRICES}, your_gain"),
        ("K = lqr(A, B, Q, 1); if u, K = 2*K; end", f"{MATRICES}, your_gain"),
        ("poles = eig(A - B*lqr(A, B, Q, 1));", f"{MATRICES}, your_gain"),
        ("K = lqrd(A, B, eye(2), 1, 0.1);", "your_plant, K"),
        ("A = mystery(1); K = lqr(A, B, Q, 1); A = 2*A;", "your_plant, K"),
        ("K = lqr(A, B, Q, 1); closed = M\\(A - B*K);", "your_plant, K"),
        ("K = lqr(A, B, Q, 1); M = 2*eye(2); closed = M\\(A - B*K);", "your_plant, K"),
        ("K = lqr(A, B, Q, 1); L = [1; 1]; C = [1 0]; error = A - L*C;", "your_plant, your_controller"),
        ("K = lqr(A, B, Q, 1); x = (A - B*K)*x;", "ss(A, B, eye(size(A)), 0, your_Ts), K"),
        (MODEL + "K = lqr(P, Q, 1); P = ss(-1, 1, 1, 0);", "your_plant, K"),
        (MODEL + "K = lqr(P, Q, 1); whole = P*tf(1, [1 1]);", "your_plant, K"),
        (LAG + "T = feedback(C*G, 1);", "G, C"),
        (LAG + "Gd = c2d(G, 0.1); T = feedback(C*Gd, 1);", "Gd, C"),
        (LAG + "G = feedback(C*G, 1);", "your_plant, C"),
        (LAG + "L = C*G; C = 2*C; T = feedback(L, 1);", "G, your_controller"),
        (LAG + "T = feedback(C*G, 1); eval(text)", "your_plant, your_controller"),
        (LAG + "if u, T = feedback(C*G, 1); end", "your_plant, your_controller"),
        (LAG + "close = @(C) feedback(C*G, 1); T = close(2*C);", "G, your_controller"),
        ("G = f(1); H = ss(A, A, A, 0); C = pid(1, 2); T = feedback(G*C, H);", "your_plant, C"),
    ],
)
def test_a_name_is_advised_only_for_what_the_loop_had(script, arguments, read):
    with pytest.raises(InputError) as refusal:
        read(PLANT + script, matrices={"A": "missing"})
    assert f"r = verifstab.certify({arguments})" in str(refusal.value)
