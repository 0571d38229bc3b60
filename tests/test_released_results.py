"""Results that earlier releases wrote. The files in released/ are never written again."""

import json
from pathlib import Path

import pytest

import verifstab


@pytest.mark.parametrize("file", sorted((Path(__file__).parent / "released").glob("*.json")), ids=lambda f: f.stem)
def test_it_opens_whole_and_its_proof_stands(file):
    stored, result = json.loads(file.read_text()), verifstab.load(file)
    assert result.to_dict().items() >= stored.items()
    assert str(result).startswith(stored["verdict"].upper())
    if stored["verdict"] != "likely-stable":
        assert verifstab.check(stored, expect=stored["verdict"]).valid
