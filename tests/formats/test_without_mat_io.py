"""mat-io is not installed with the package on every Python. Only MATLAB's model objects need it."""

import sys

import numpy as np
import pytest
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from verifstab import InputError, load
from verifstab.formats.loading import read_gain, read_trajectories

A, B = np.array([[0, 1.5], [-2, -3]]), np.array([[0.0], [1]])
MODEL = MatlabObject(np.array([[(A, B)]], dtype=[("a", object), ("b", object)]), "ss")


@pytest.fixture(autouse=True)
def _absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "matio", None)


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3"])
def test_matrices_are_read(save, version):
    assert np.array_equal(load(save(version, A=A, B=B)).A, A)


@pytest.mark.parametrize("named", [{}, {"A": "G"}])
def test_a_model_object_says_what_to_install(tmp_path, named):
    savemat(path := tmp_path / "model.mat", {"G": MODEL})
    with pytest.raises(InputError, match=r"(?s)pip install mat-io.*ssdata\(G\)"):
        load(path, matrices=named)


@pytest.mark.parametrize("named", [{}, {"A": "A", "B": "B"}])
def test_a_model_object_beside_the_matrices_is_never_passed_over(tmp_path, named):
    """It may be the plant, or say that these matrices are sampled."""
    savemat(path := tmp_path / "both.mat", {"G": MODEL, "A": A, "B": B})
    with pytest.raises(InputError, match="pip install mat-io"):
        load(path, matrices=named)


def test_a_script_that_loads_a_model_object(tmp_path, write):
    savemat(tmp_path / "model.mat", {"G": MODEL})
    with pytest.raises(InputError, match="pip install mat-io"):
        load(write("design.m", "load model.mat\nK = lqr(G, eye(2), 1);"))


def test_a_gain_and_logs_beside_a_model_object_are_read(tmp_path):
    t = np.arange(5.0)[:, None]
    savemat(path := tmp_path / "session.mat", {"G": MODEL, "K": B.T, "t": t, "x": np.hstack([t, t**2]), "u": -t})
    assert np.array_equal(read_gain(path, 2, 1), B.T)
    assert read_trajectories(path).intervals == 4
