"""Third-party files: each is read as an independent reader reads it, by following the remedy that it is given."""

import re

import h5py
import numpy as np
import pytest
from scipy.io import loadmat, mmread

from verifstab import InputError, load


def dense(matrix):
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def holds(system, A, B):
    return np.array_equal(system.A, dense(A)) and np.array_equal(system.B, dense(B))


@pytest.fixture
def files(shared):
    return shared / "files"


@pytest.mark.parametrize(
    "name",
    ["slicot-building", "slicot-pde", "sparse-iss", "lowercase-MRdemo2M", "compleib-je1", "square-C-ABCD"],
)
def test_outputs_are_asked_about_only_where_they_could_be_noise(files, name):
    path, is_square = files / f"v5-{name}.mat", name == "square-C-ABCD"
    if is_square:
        with pytest.raises(InputError, match=r"--no-noise(.|\n)*--matrix C="):
            load(path)
    system, saved = load(path, no_noise=is_square), {key.upper(): value for key, value in loadmat(path).items()}
    assert holds(system, saved["A"], saved["B"])
    assert (system.channels, system.R) == (0, None)


@pytest.mark.parametrize("name", ["other-names", "struct"])
def test_the_suggested_names_work(files, name):
    path = files / f"v5-{name}.mat"
    with pytest.raises(InputError) as refusal:
        load(path)
    system = load(path, matrices=dict(re.findall(r"--matrix ([AB])=(\S+)", str(refusal.value))), no_noise=True)
    saved = loadmat(path)
    assert holds(system, *(saved["sys"][0, 0].tolist()[:2] if name == "struct" else (saved["Atrue"], saved["Btrue"])))


def test_a_whole_workspace_with_noise_in_cells(files, cli):
    path = files / "v5-workspace-pang.mat"
    system, saved = load(path, matrices={"C": "D", "D": "F"}), loadmat(path)
    assert np.array_equal(system.C, [saved["D"][0, 0]])
    assert np.array_equal(system.D, [saved["F"][0, 0]])
    named = ("--matrix", "C=D", "--matrix", "D=F")
    assert cli("certify", path, *named).code == 2
    assert cli("certify", path, *named, "--matrix", "K=K", "--negative-feedback").code == 0


def test_versions_4_and_73(files):
    packed = loadmat(files / "v4-modelica-abcd_mimo.mat")["ABCD"]
    assert holds(load(files / "v4-modelica-abcd_mimo.mat", no_noise=True), packed[:3, :3], packed[:3, 3:])
    with h5py.File(files / "v73-statespace.mat", locking=False) as file:
        assert holds(load(files / "v73-statespace.mat", no_noise=True), file["A"][()].T, file["B"][()].T)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ss-object", (2, 1, "continuous")),
        ("ss-object-docking", (6, 3, "continuous")),
        ("idss-object", (6, 4, "discrete")),
    ],
)
def test_a_model_object_needs_no_option(files, name, expected):
    system = load(files / f"v5-{name}.mat")
    assert (system.n, system.m, system.time, system.channels) == (*expected, 0)


@pytest.mark.parametrize("name", ["build", "heat-cont"])
def test_matrix_market(files, name):
    A, B = (files / f"mtx-{name}-{role}.mtx" for role in "AB")
    assert holds(load(A, matrices={"B": B}), mmread(A), mmread(B))


def test_octave_text(files, paper):
    saved = loadmat(files / "v5-slicot-building.mat")
    assert holds(load(files / "resaved-octave-text-building.txt"), saved["A"], saved["B"])
    system = load(files / "resaved-octave-text-paper.txt", matrices={role: role for role in "CDQR"})
    assert system.to_dict() | {"name": "paper"} == paper.to_dict()
