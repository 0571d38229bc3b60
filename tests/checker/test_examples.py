"""The published examples, through every way of running the checker."""

import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import verifstab
from verifstab import checker

FOLDER = Path(__file__).parents[2] / "certificates"
CODES = {"valid": 0, "invalid": 1, "unreadable": 2}
EXAMPLES = [pytest.param(p, code, id=p.stem) for kind, code in CODES.items() for p in sorted(FOLDER.glob(f"{kind}/*"))]
SCHEMA = json.loads((FOLDER / "schema.json").read_text())


@pytest.mark.parametrize("flint_from", [0, 10**9], ids=["flint", "plain"])
@pytest.mark.parametrize(("path", "code"), EXAMPLES)
def test_the_checker_decides_each_example(path, code, flint_from, monkeypatch):
    monkeypatch.setattr(checker, "FLINT_FROM", flint_from)
    assert (checker.integer_type(2) is checker.PlainIntegers) == bool(flint_from)
    assert checker.main([str(path)]) == code


@pytest.mark.parametrize(("path", "code"), EXAMPLES)
def test_the_command_agrees(path, code, cli):
    assert cli("check", path).code == code


@pytest.mark.parametrize("path", sorted(FOLDER.glob("valid/*")), ids=lambda path: path.stem)
def test_valid_examples_match_the_schema(path):
    jsonschema.validate(json.loads(path.read_text()), SCHEMA)


@pytest.mark.parametrize(
    "name", ["boolean-entry", "decimal-string", "zero-denominator", "unknown-field", "dropped-cell"]
)
def test_the_schema_refuses_malformed_examples(name):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(json.loads((FOLDER / f"invalid/{name}.json").read_text()), SCHEMA)


def test_our_own_certificates_match_the_schema(paper):
    results = [verifstab.stabilize(paper), verifstab.certify(paper, [0, 0])]
    results.append(verifstab.stabilize(verifstab.example("paper-remark")))
    assert [result.verdict for result in results] == ["stable", "unstable", "unstabilizable"]
    for result in results:
        jsonschema.validate(result.certificate, SCHEMA)


def test_our_certificates_about_deployed_loops_match_the_schema():
    family, gain = verifstab.example("pendulum"), [[-6, -1.5]]
    sampled = verifstab.stabilize(family, period=0.01, delay=1, bounds=True, W=1)
    others = [verifstab.certify(family, gain, vary={"A": share}) for share in ("1%", "900%")]
    assert [result.verdict for result in (sampled, *others)] == ["stable", "stable", "unstable"]
    assert len(sampled.bounds["certificates"]) == 3
    for certificate in [result.certificate for result in (sampled, *others)] + [
        *sampled.bounds["certificates"].values()
    ]:
        jsonschema.validate(certificate, SCHEMA)


def costly(kind):
    """A certificate of a few kilobytes, which asks for too much of one kind of step."""
    claim = {"format": checker.FORMAT, "version": 3, "claim": "stable", "rate": 0}
    system = {"time": "discrete", "A": [[0]], "B": [[1]], "C": [], "D": []}
    if kind == "many inputs":
        fields = {"claim": "unstabilizable", "version": 1, "P": [[1]], "direction": [1]}
        return claim | fields | {"system": system | {"B": [[1] * 7000]}}
    if kind == "long queue":
        return claim | {"system": system, "gain": [[0.5]], "delay": 7000, "witness": {"hurwitz": {}}}
    if kind == "high degree":
        family = {"parameters": {name: [0.1, 0.2] for name in "abcde"}, "witness": {"hurwitz": {}}}
        return claim | family | {"system": system | {"A": [["a^64 + b^64 + c^64 + d^64 + e^64"]]}, "gain": [[0]]}
    n, random = 40, np.random.default_rng(0)
    C = random.integers(1, 10, size=(n, n)).astype(object)
    if kind == "long denominator":
        C[0, 0] = f"1/{7**4000}"
    else:  # only elimination decides a singular matrix, and tiny entries make its integers long
        np.fill_diagonal(C, 1e-300)
    C[:, -1] = C[:, 0]
    zeros = np.zeros((n, n), dtype=int)
    system = {"time": "continuous", "A": zeros.tolist(), "B": [[0]] * n, "C": [C.tolist()], "D": [[[0]] * n]}
    fields = {"claim": "unstable", "version": 1, "P": np.eye(n).tolist(), "direction": [1] * n, "gain": [[0] * n]}
    return claim | fields | {"system": system}


@pytest.mark.parametrize("kind", ["long denominator", "singular", "many inputs", "long queue", "high degree"])
def test_a_small_file_that_would_take_minutes_is_refused(kind, write_json, capsys, monkeypatch):
    monkeypatch.setattr(checker, "BASE_WORK", dict.fromkeys(checker.VERSIONS, 5e8))  # to spare the suite's time
    assert checker.main([str(write_json(costly(kind)))]) == 2
    assert "limit of work" in capsys.readouterr().out


def test_a_lone_copy_runs_with_nothing_installed(tmp_path, write_json):
    random = np.random.default_rng(0)
    system = verifstab.System(*(random.normal(size=(30, k)) / size for k, size in [(30, 5), (10, 1), (30, 40)]))
    certificate = verifstab.stabilize(system).certificate
    command = [sys.executable, "-I", "-S", shutil.copy(checker.__file__, tmp_path)]
    assert subprocess.run([*command, write_json(certificate)], capture_output=True).returncode == 0
    certificate["gain"] = (-np.array(certificate["gain"])).tolist()
    assert subprocess.run([*command, write_json(certificate)], capture_output=True).returncode == 1
    assert subprocess.run([*command, tmp_path / "absent.json"], capture_output=True).returncode == 2


def test_the_checker_imports_only_the_standard_library_and_flint():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text())))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"flint"}


@pytest.mark.parametrize("literal", ["1" * 4001, f'"{"1" * 4001}"', f'"1/{"1" * 4001}"', "0." + "1" * 4001])
def test_numbers_past_the_stated_length_are_refused(literal, tmp_path, capsys):
    text = (FOLDER / "valid/stable-scalar.json").read_text()
    path = tmp_path / "long.json"
    path.write_text(text.replace('"P": [[1]]', f'"P": [[{"1" * 4000}]]'))
    assert checker.main([str(path)]) == 0
    path.write_text(text.replace('"P": [[1]]', f'"P": [[{literal}]]'))
    assert checker.main([str(path)]) in (1, 2)
    assert "4000 digits" in "".join(capsys.readouterr())


def test_many_denominators_cannot_build_a_huge_number():
    certificate = json.loads((FOLDER / "valid/stable-two-states.json").read_text())
    certificate["system"]["A"] = [[f"1/{10**3000 + 1}", 1], [f"1/{10**3000 + 3}", -1]]
    assert "common denominator of A" in checker.check(certificate).reason


def test_a_short_file_cannot_ask_for_a_huge_matrix():
    certificate = json.loads((FOLDER / "valid/unstabilizable-input-noise.json").read_text())
    certificate["system"] |= {"B": [[0] * 100_000], "C": [], "D": []}
    assert "more than 8000" in checker.check(certificate).reason
