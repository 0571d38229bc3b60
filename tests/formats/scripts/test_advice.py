"""The toolbox line that ends a refusal names the script's own plant, or else cannot be run as it stands."""

import pytest

PLANT = "A = [0 1; 3 0]; B = [0; 2];\n"
UNREAD = "K = mystery(1);\n"


@pytest.mark.parametrize(
    ("script", "plant"),
    [
        (UNREAD + "loop = A - B*K;", "ss(A, B, eye(size(A)), 0)"),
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
    assert run.err.strip().endswith(f"r = verifstab.certify({plant}, K)")
