import json

import jsonschema
import pypdf
import pytest

import verifstab
from verifstab.results.schema import schema

SCRIPT = "m = 0.5; l = 0.5;\nA = [0 1; 9.81/l 0];\nB = [0; 1/(m*l^2)];\nK = [6 1.5];\nQ = eye(2);\nQ2 = 2*eye(2);\n"
FAMILY, GAIN = ["--vary", "m=10%", "--vary", "l=5%"], ["--matrix", "K=K", "--negative-feedback"]
TIMING = ["--period", "0.01", "--delay", "1"]


@pytest.fixture
def script(tmp_path):
    (tmp_path / "plant.m").write_text(SCRIPT)
    return tmp_path / "plant.m"


def pages(path):
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(path).pages]


@pytest.mark.slow
def test_a_script_goes_to_a_report_that_is_tied_to_it(cli, script, tmp_path):
    run = cli("certify", script, *GAIN, *FAMILY, *TIMING, "--out", tmp_path / "audit", "--json")
    assert (run.code, run.json()["certificate"]["parameters"]) == (0, {"m": [0.45, 0.55], "l": [0.475, 0.525]})
    jsonschema.validate(run.json(), schema("result-1"))
    cover, evidence, *_ = pages(report := tmp_path / "audit/report.pdf")
    assert all(
        text in cover for text in ("every plant", "0.475", "samples every 0.01", "1 sample late", "beyond the stated")
    )
    assert "sampling" not in cover
    assert "1/(m*l^2)" in evidence
    assert "shading" in evidence
    tied = cli("check", report, "--system", script, *GAIN, *FAMILY, *TIMING, "--json").json()
    assert (tied["valid"], tied["compared"]) == (True, ["system", "ranges", "timing", "gain"])
    assert cli("check", report, "--json").json()["not_checked"][:3] == [
        "that the system is yours",
        "that the period and the delay are yours",
        "that the gain is yours",
    ]
    for other in (
        ["--system", script],
        ["--system", script, "--vary", "m=20%", "--vary", "l=5%"],
        ["--system", script, *FAMILY, "--matrix", "K=K"],
        ["--period", "0.02", "--delay", "1"],
        ["--period", "0.01"],
        ["--time", "discrete"],
    ):
        assert cli("check", report, *other).code == 1, other


@pytest.mark.slow
def test_a_counterexample_is_on_page_one_and_in_the_result(cli, script, tmp_path):
    run = cli("certify", script, *GAIN, "--vary", "m=0.4:3", "--period", "0.01:0.02", "--out", tmp_path, "--json")
    assert (run.code, run.json()["counterexample"]["parameters"]) == (1, {"m": 3})
    assert "Counterexample" in pages(tmp_path / "report.pdf")[0]


def test_a_controller_with_memory_can_be_saved_certified_and_tied(cli, script, tmp_path):
    assert cli("stabilize", script, *TIMING, "--bounds", "--out", tmp_path).code == 0
    result = tmp_path / "result.json"
    assert verifstab.load(result).gain is None
    assert "of the best possible" in pages(tmp_path / "report.pdf")[0]
    assert cli("certify", script, "--controller", result, *TIMING).code == 0
    assert cli("check", result, "--controller", result).code == 0
    other = json.loads(result.read_text())["controller"] | {"D": [[-1, -1]]}
    (tmp_path / "other.json").write_text(json.dumps(other))
    assert "another controller" in cli("check", result, "--controller", tmp_path / "other.json").out
    assert cli("check", result, "--system", script, "--matrix", "Q=Q").code == 0
    assert "another set of weights" in cli("check", result, "--system", script, "--matrix", "Q=Q2").out


@pytest.mark.parametrize(
    "options",
    [
        ["--matrix", "A=A"],
        ["--matrix", "K=K"],
        ["--no-noise"],
        ["--negative-feedback"],
        ["--vary", "m=5%"],
        ["--delay", "1"],
    ],
)
def test_check_never_passes_over_what_was_named(cli, write_json, paper, options):
    assert cli("check", write_json(verifstab.stabilize(paper).certificate), *options).code == 2


def test_check_compares_a_gain_named_in_the_system_file_and_refuses_weights_that_it_cannot(cli, script, write_json):
    certificate = write_json(verifstab.stabilize(verifstab.load(script)).certificate)
    assert cli("check", certificate, "--system", script).code == 0
    assert "another gain" in cli("check", certificate, "--system", script, *GAIN).out
    assert cli("check", certificate, "--system", script, "--matrix", "Q=Q").code == 2


def test_a_rate_that_is_written_long_is_printed_at_its_true_size(cli, write_json):
    certificate = verifstab.certify(verifstab.System(-1, 1), 0).certificate | {"rate": f"{10**37}/{10**50}"}
    assert "rate 1e-13" in cli("check", write_json(certificate)).out


def test_the_summary_keeps_proved_figures_apart_from_estimates(paper):
    rounded = str(verifstab.certify(paper, [[-3, -1]], W=0.1, bounds=True))
    assert "(proved), so this is within 0.18% of it" in rounded
    assert "rms of u" in rounded
    assert "(estimate)" in str(verifstab.stabilize(paper))
