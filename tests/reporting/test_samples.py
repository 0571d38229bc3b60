from pathlib import Path

import pytest

import verifstab
from verifstab.formats.io.attachments import read_document
from verifstab.results.stored import result_from_dict

REPORTS = Path(__file__).parents[2] / "reports"
VERDICTS = {name: name for name in ("stable", "unstable", "unstabilizable")}
VERDICTS |= {"deployed": "stable", "pid": "stable", "learned": "likely-stable", "campaign": "passed"}


def test_the_committed_samples_check():
    for name, verdict in VERDICTS.items():
        assert result_from_dict(read_document(REPORTS / name / "report.pdf")).verdict == verdict
    assert (REPORTS / "page-one.png").stat().st_size < 200_000


@pytest.mark.parametrize("name", VERDICTS)
def test_each_sample_report_carries_the_result_beside_it(name):
    assert read_document(REPORTS / name / "report.pdf") == read_document(REPORTS / name / "result.json")
    assert verifstab.load(REPORTS / name / "result.json").verdict == VERDICTS[name]
