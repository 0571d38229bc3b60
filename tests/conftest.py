import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from verifstab import System
from verifstab.cli.main import run

SHARED = Path(os.environ.get("VERIFSTAB_SHARED", Path(__file__).parents[2] / "shared"))

_COMMON = {
    "deadline": None,
    "database": None,
    "derandomize": True,
    "suppress_health_check": [HealthCheck.too_slow],
}
settings.register_profile("quick", max_examples=40, **_COMMON)
settings.register_profile("thorough", max_examples=1000, **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture
def shared():
    """The folder of third-party plants and files, which is not part of the project."""
    if not (SHARED / "plants.json").exists():
        pytest.skip("the third-party plants are absent; set VERIFSTAB_SHARED to their folder")
    return SHARED


@pytest.fixture
def paper():
    """The example of Zhang and Jia, section 4, with its weights."""
    return System(
        [[3, 6], [11, -7]],
        [7, 2],
        [[0.6, 0.1], [-0.3, 0.7]],
        [0.2, 0.1],
        Q=[[7, 0], [0, 3]],
        R=2,
        name="paper",
    )


@pytest.fixture
def cli(capsys):
    """Run the command in this process. Gives `code`, `out`, `err` and `json()`."""

    def call(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, json=lambda: json.loads(out))

    return call


@pytest.fixture
def no_input_margins(monkeypatch):
    """For a test of the other margins, which need not wait for gain, phase, disk, delay and loss."""
    monkeypatch.setattr("verifstab.sizes.INPUT_MARGINS_UP_TO", 0)
    monkeypatch.setattr("verifstab.sizes.NOISY_INPUT_MARGINS_UP_TO", 0)


@pytest.fixture
def write_json(tmp_path):
    def write(content, name="file.json"):
        path = tmp_path / name
        path.write_text(json.dumps(content))
        return path

    return write
