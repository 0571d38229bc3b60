"""The Python side alone, on what only MATLAB's models state."""

import re

import numpy as np
import pytest

from verifstab import InputError
from verifstab.matlab import calls
from verifstab.matlab.exchange import Model


def model(**parts):
    return Model({name: np.atleast_2d(part) for name, part in ({"Ts": 0.0} | parts).items()})


@pytest.mark.parametrize(("gain", "verdict"), [(9.9, "stable"), (10.1, "unstable")])
def test_zeros_and_poles(gain, verdict):
    """s^3 + 3s^2 + 4s + 2 + k is stable for k below 10."""
    G = model(zeros=np.zeros((0, 1)), poles=[[-1], [-1 + 1j], [-1 - 1j]], gain=1.0)
    assert calls.certify([G, np.array([[gain]])])["verdict"] == verdict


def test_delays_that_are_not_the_loops_are_refused():
    parts, K = {"A": -np.eye(2), "B": np.eye(2), "C": np.eye(2), "D": np.zeros((2, 2))}, 3 * np.eye(2)
    assert calls.certify([model(**parts, InputDelay=[1.0, 1.0]), K])["verdict"] == "unstable"
    assert calls.certify([model(**parts, OutputDelay=[1.0, 1.0]), "controller", K])["verdict"] == "unstable"
    with pytest.raises(InputError, match="differs between channels"):
        calls.certify([model(**parts, InputDelay=[0.0, 1.0]), K])
    with pytest.raises(InputError, match="delays its outputs"):
        calls.certify([model(**parts, OutputDelay=[1.0, 1.0]), K])
    with pytest.raises(InputError, match="delays its outputs"):
        calls.stabilize([model(**parts, OutputDelay=[1.0, 1.0], Ts=0.1)])


@pytest.mark.parametrize("name", ["certify", "stabilize"])
def test_every_option_of_the_command_is_the_toolboxs_too(cli, name):
    flags = {flag.replace("-", "_") for flag in re.findall(r"^  --([\w-]+)", cli(name, "--help").out, re.MULTILINE)}
    with pytest.raises(InputError, match="unknown option") as refusal:
        getattr(calls, name)(["nothing"])
    about_files = {"plant", "matrix", "no_noise", "json", "column", "dt"}
    assert "period" in flags
    assert flags - about_files <= set(str(refusal.value).split("takes ")[1].split(", "))
