import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import verifstab
from verifstab import InputError, example
from verifstab.api.results import public
from verifstab.results import schema
from verifstab.results.serialising import Unproved, certificate_bytes, certificate_digest, document_bytes
from verifstab.results.stored import result_from_dict

SCHEMA = schema.schema("result-1")
VALIDATOR = jsonschema.Draft202012Validator(SCHEMA)
REPORTS = Path(__file__).parents[2] / "reports"
DELETED = object()


def changed(document, path, value):
    *parents, last = path
    holder = document
    for key in parents:
        holder = holder[key]
    if value is DELETED:
        del holder[last]
    else:
        holder[last] = value
    return document


def paths(value, above=()):
    members = value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    return [path for key, member in members for path in [(*above, key), *paths(member, (*above, key))]]


def test_every_version_1_result_opens_and_loses_nothing(kind, stored):
    document = stored(kind)
    VALIDATOR.validate(document)
    result = public(result_from_dict(stored(kind)))
    assert result.verdict == kind
    again = result.to_dict()
    assert {key: again[key] for key in document} == document


@pytest.mark.usefixtures("no_input_margins")
def test_todays_results_conform_and_round_trip():
    paper = example("paper")
    logs = verifstab.simulate(paper, 100, 10)
    for result in (
        verifstab.stabilize(paper, Q=np.diag([1, 0]), decay=1, prover="lyapunov", margins=True),
        verifstab.stabilize(example("paper-remark")),
        verifstab.certify(verifstab.System([[0.5]], [[1]], time="discrete"), [[0]], margins=True),
        verifstab.learn(logs),
        verifstab.learn(logs, model=paper, prover="lyapunov"),
        verifstab.audit(paper, rule="adaptive", zeta=10, jobs=1),
    ):
        written = document_bytes(result.to_dict())
        VALIDATOR.validate(json.loads(written))
        assert document_bytes(result_from_dict(json.loads(written)).to_dict()) == written


def test_published_schema_is_the_packaged_one():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    assert json.loads((REPORTS / "result-1.schema.json").read_text()) == SCHEMA


def test_fields_of_a_later_release_are_passed_over(stored):
    document = changed(stored("stable"), ("steps", 0, "novelty"), 1) | {"novelty": [1]}
    assert result_from_dict(document).verdict == "stable"


@pytest.mark.parametrize(
    ("kind", "path", "value"),
    [
        ("stable", ("certificate",), None),
        ("stable", ("certificate", "P", 0, 0), -1),
        ("stable", ("gain", 0, 0), 0.0),
        ("stable", ("control_gain", 0, 0), 0.0),
        ("stable", ("system", "A", 0, 0), 300.0),
        ("stable", ("system", "time"), "discrete"),
        ("stable", ("margins", "decay_rate", "lower"), 99.0),
        ("stable", ("margins", "noise_factor", "lower"), 99.0),
        ("stable", ("settings", "decay"), 99.0),
        ("unstable", ("verdict",), "stable"),
        ("unstable", ("verdict",), "unstabilizable"),
        ("inconclusive", ("verdict",), "unstabilizable"),
        ("likely-stable", ("verdict",), "stable"),
        ("likely-stable", ("learning", "evidence", "margin"), 0.5),
    ],
)
def test_no_verdict_on_the_files_word(stored, kind, path, value):
    with pytest.raises(Unproved):
        result_from_dict(changed(stored(kind), path, value))


@pytest.mark.parametrize(
    ("kind", "path", "value", "message"),
    [
        ("stable", ("version",), 2, "unknown version 2.*upgrade"),
        ("stable", ("version",), True, "version must be 1, not true"),
        ("stable", ("format",), "other", "not a result"),
        ("stable", ("format",), "verifstab-certificate", "a certificate, not a result"),
        ("stable", ("certificate", "version"), 4, "its certificate: unknown version"),
        ("stable", ("steps", 1, "cost"), "high", r"steps\[1\].cost must be a finite number"),
        ("stable", ("cost",), float("nan"), "cost must be a finite number or null, not NaN"),
        ("stable", ("notes",), DELETED, "notes is missing"),
        ("stable", ("weights", "Q"), [[1.0]], "weights.Q must be 2 x 2"),
        ("stable", ("verdict",), "inconclusive", "certificate must be null"),
        ("likely-stable", ("learning", "evidence"), None, "learning.evidence must be an object"),
        ("violated", ("verdict",), "passed", "disagree"),
        ("violated", ("guarantees", 0, "skipped", "why"), 2**53, "skipped.why must be at most"),
        ("violated", ("violations", 0, "system"), [], r"violations\[0\].system must be an object"),
    ],
)
def test_a_malformed_result_names_its_fault(stored, kind, path, value, message):
    with pytest.raises(InputError, match=message) as raised:
        result_from_dict(changed(stored(kind), path, value))
    assert not isinstance(raised.value, Unproved)


def test_any_damage_is_refused_or_harmless(kind, stored):
    opened = []

    @settings(suppress_health_check=list(HealthCheck))
    @given(data=st.data())
    def holds(data):
        opened.append(opens_after_damage(kind, stored(kind), data))

    holds()
    assert 0.05 <= sum(opened) / len(opened) <= 0.95


def opens_after_damage(kind, document, data):
    values = [DELETED, None, True, -1, 0, 0.5, 1e308, "", "stable", [], [[]], [[1.5], [1.5, 2]], {}, {"a": 1}]
    document = changed(document, data.draw(st.sampled_from(paths(document))), data.draw(st.sampled_from(values)))
    # JSON Schema takes 1e308 for an integer, and we do not.
    fault = schema.first_fault(document, SCHEMA)
    assert (fault is None) == VALIDATOR.is_valid(document) or "whole number" in fault
    try:
        result = public(result_from_dict(document))
    except InputError:
        return False
    assert result.verdict == kind
    assert kind.upper() in repr(result)
    assert kind.upper() in result._repr_html_()
    return True


def test_a_certificates_bytes_are_frozen():
    system = {"time": "continuous", "A": [[1.0]], "B": [[1]], "C": [[[0.5]]], "D": [[[0]]]}
    certificate = {"format": "verifstab-certificate", "version": 1, "claim": "stable", "system": system}
    certificate |= {"gain": [[-2]], "P": [[1]], "rate": "3/2", "meta": {"by": "é"}}
    shuffled = json.loads(json.dumps(certificate, sort_keys=True))
    assert json.loads(certificate_bytes(shuffled)) == certificate
    assert certificate_digest(shuffled) == certificate_digest(certificate)
    assert certificate_digest(certificate) == "f860b265b7a5be055f35485d45eac73e40b86ae0496342e89dd82bef3f07b365"


def test_an_audit_result_is_not_made_from_another_kind(stored):
    with pytest.raises(InputError, match="not of an audit"):
        verifstab.AuditResult.from_dict(stored("stable"))


def test_json_is_strict():
    with pytest.raises(ValueError, match="JSON compliant"):
        document_bytes({"steps": [{"cost": float("inf")}]})
