"""MATLAB's ss and idss objects."""

import h5py
import numpy as np
import pytest

from tests.formats.matlab73 import cell
from verifstab import InputError, load
from verifstab.formats.io.subprocesses import WorkerProcess
from verifstab.formats.matlab import objects
from verifstab.formats.systems.sources import Sources

matio = pytest.importorskip("matio")
MatlabOpaque, MatlabOpaqueArray = matio.utils.matclass.MatlabOpaque, matio.utils.matclass.MatlabOpaqueArray

A, B, C, D = np.array([[0, 1.5], [-2, -3]]), np.array([[0.0], [1]]), np.array([[1.0, 0]]), np.zeros((1, 1))


def struct(**fields):
    record = np.empty((1, 1), dtype=[(name, object) for name in fields])
    record[0, 0] = tuple(fields.values())
    return record


def data(Ts=0.0, e=(), **delays):
    delay = struct(**{"Input": D, "Output": D, "Internal": np.zeros((0, 1))} | delays)
    return MatlabOpaque(
        {"a": A, "b": B, "c": C, "d": D, "e": np.array(e), "Ts": D + Ts, "Delay": delay}, "ltipack.ssdata"
    )


def ss(inner):
    return MatlabOpaque({"Data_": inner}, "ss")


def values(node):
    return {name: field.array().tolist() for name, field in node.fields.items()}


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_models_wherever_they_lie(tmp_path, version):
    variables = {
        "G": ss(data()),
        "s": struct(inner=struct(plant=ss(data(0.1, e=2 * np.eye(2))))),
        "c": cell(A, ss(data(-1))),
        "late": ss(data(Input=D + 2)),
        "hidden": ss(data(Internal=D)),
        "many": MatlabOpaqueArray(cell(ss(data()), ss(data())), "ss"),
        "unknown": MatlabOpaque({"Other": A}, "ss"),
    }
    matio.save_to_mat(str(tmp_path / "models.mat"), variables, version=version)
    plain = {"A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "D": D.tolist()}
    with Sources() as sources:
        root = sources.open(tmp_path / "models.mat").root
        assert (root.find("G").variable.matlab_class, values(root.find("G"))) == ("ss", plain | {"Ts": [[0]]})
        assert values(root.find("s.inner.plant")) == plain | {"Ts": [[0.1]], "E": [[2, 0], [0, 2]]}
        assert values(root.find("c{2}")) == plain | {"Ts": [[-1]]}
        assert values(root.find("late")) == plain | {"Ts": [[0]], "InputDelay": [[2]]}
        reasons = {
            "hidden": "internal delays",
            "many": "array of",
            "unknown": "ssdata(unknown)",
        }
        for name, reason in reasons.items():
            assert reason in str(root.find(name).refusal())


def test_a_models_outputs_delay_and_period_are_used(tmp_path):
    matio.save_to_mat(str(path := tmp_path / "model.mat"), {"G": ss(data(0.1, Input=D + 3))}, version="v7")
    system = load(path)
    assert (system.H.tolist(), system.period, system.latency.nominal) == (C.tolist(), 0.1, 0.3)


def test_matrices_are_not_taken_for_a_model_that_has_internal_delays(tmp_path):
    matio.save_to_mat(
        str(path := tmp_path / "model.mat"), {"A": A, "B": B, "G": ss(data(Internal=D + 1))}, version="v7"
    )
    with pytest.raises(InputError, match="internal delays"):
        load(path)


@pytest.mark.parametrize(
    ("matlab_class", "parts"),
    [
        ("tf", {"num": cell(np.array([[0, 2.0, 6]])), "den": cell(np.array([[1.0, 1, 0]]))}),
        ("zpk", {"z": cell(D - 3), "p": cell(-B), "k": D + 2}),
    ],
)
def test_a_scalar_transfer_function(tmp_path, matlab_class, parts):
    timing = {"Ts": D, "Delay": struct(Input=D + 0.25, Output=D, IO=D + 0.5)}
    model = MatlabOpaque({"Data_": MatlabOpaque(parts | timing, f"ltipack.{matlab_class}data")}, matlab_class)
    matio.save_to_mat(str(path := tmp_path / "model.mat"), {"P": model}, version="v7")
    assert load(path).G == "((2*s + 6)/(s^2 + s))*exp(-0.75*s)"
    (script := tmp_path / "design.m").write_text("load model; T = feedback(pid(1, 2)*P, 1);")
    assert load(script).G == load(path).G


def test_an_array_of_models_as_matlab_holds_it():  # which mat-io cannot write
    assert objects._model(ss(MatlabOpaqueArray(cell(data(), data()), "ltipack.ssdata"))) == {"fault": "array"}


def test_links_out_of_the_file_are_not_handed_to_mat_io(tmp_path):
    matio.save_to_mat(str(path := tmp_path / "model.mat"), {"G": ss(data())}, version="v7.3")
    assert objects._is_self_contained(path)
    with h5py.File(path, "r+") as file:
        file["#refs#/out"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "A")
    assert not objects._is_self_contained(path)


def test_a_reader_that_runs_out_of_time_leaves_the_advice(tmp_path, monkeypatch):
    (tmp_path / "slow_reader.py").write_text(
        "import time\n"
        "from verifstab.formats.matlab.objects import _answer, serve\n"
        "serve(lambda path, data: time.sleep(60) or _answer(path, data) if path else ({}, b''))\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(
        objects, "WorkerProcess", lambda _, *rest, **more: WorkerProcess(["slow_reader"], *rest, **more)
    )
    monkeypatch.setattr(objects, "_SECONDS", 0.1)
    matio.save_to_mat(str(tmp_path / "model.mat"), {"G": ss(data())}, version="v7")
    with Sources() as sources:
        assert "ssdata(G)" in str(sources.open(tmp_path / "model.mat").root.find("G").refusal())


def test_an_identified_model_needs_no_option(tmp_path):
    parts = {name: MatlabOpaque({"Value": M}, "param.Continuous") for name, M in zip("abcd", (A, B, C, D), strict=True)}
    inner = {"Structure": MatlabOpaque(parts, "pmodel.idss"), "Ts": D + 30, "Delay": data().properties["Delay"]}
    model = MatlabOpaque({"Data_": MatlabOpaque(inner, "idpack.ssdata")}, "idss")
    matio.save_to_mat(str(path := tmp_path / "model.mat"), {"fitted": model}, version="v7")
    system = load(path)
    assert (system.A.tolist(), system.B.tolist()) == (A.tolist(), B.tolist())
    assert (system.time, system.channels) == ("discrete", 0)


@pytest.mark.parametrize(
    ("name", "matlab_class", "shape", "Ts"),
    [("ss-object", "ss", (2, 1), 0), ("ss-object-docking", "ss", (6, 3), 0), ("idss-object", "idss", (6, 4), 60)],
)
def test_objects_that_matlab_saved(shared, name, matlab_class, shape, Ts):
    with Sources() as sources:
        (model,) = sources.open(shared / "files" / f"v5-{name}.mat").root.fields.values()
        assert (model.variable.matlab_class, model.fields["B"].shape) == (matlab_class, shape)
        assert (list(model.fields), model.fields["Ts"].array().item()) == (["A", "B", "C", "D", "Ts"], Ts)
