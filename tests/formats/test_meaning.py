"""What a file's names mean is never guessed."""

import json

import numpy as np
import pytest

from tests.formats.matlab73 import cell
from verifstab import InputError, System, certify, load
from verifstab.formats.loading import parse_assignments, read_gain, read_weights

A, B = np.array([[0.0, 1], [-2, -3]]), np.array([[0.0], [1]])
C, D, K = np.array([[0.5, 0], [0.25, 0]]), np.array([[0.125], [0]]), np.array([[-1.0, -2]])
MODEL = {"A": A.tolist(), "B": B.tolist()}


@pytest.mark.parametrize("extra", [{"C": C}, {"D": D}, {"c": np.vstack([C, C])}, {"D": 0.5}])
@pytest.mark.parametrize("version", ["7", "npz"])
def test_a_c_or_d_is_ambiguous_and_both_remedies_are_given(save, cli, version, extra):
    path, (name,) = save(version, A=A, B=B, **extra), extra
    refused = cli("stabilize", path)
    assert refused.code == 2
    assert all(words in refused.err for words in (str(path), "--no-noise", f"--matrix {name.upper()}={name}"))
    assert load(path, no_noise=True).channels == 0


@pytest.mark.parametrize("extra", [{"c": C[:1]}, {"D": 0.0}, {"C": C[:1], "D": 0.5}, {"C": np.ones((3, 2))}])
def test_a_c_or_d_that_cannot_be_noise_is_not_asked_about(save, extra):
    assert load(save(A=A, B=B, **extra)).channels == 0


def test_noise_under_other_names_leaves_the_outputs_out(save):
    path = save(A=A, B=B, C=np.eye(2), D=cell(C), F=cell(D), G=2 * C)
    system = load(path, matrices={"C": "D", "D": "F"})
    assert np.array_equal(system.C, [C])
    assert np.array_equal(system.D, [D])
    assert np.array_equal(load(path, matrices={"C": "G, D{1}"}).C, [2 * C, C])


def test_naming_c_does_not_silently_drop_d(save):
    path = save(A=A, B=B, C=C, D=D)
    with pytest.raises(InputError, match=r"--matrix D=D .* --matrix D=none"):
        load(path, matrices={"C": "C"})
    with pytest.raises(InputError, match="--matrix D=D"):
        load(path, matrices={"C": "none"})
    assert not load(path, matrices={"C": "C", "D": "none"}).D[0].any()


@pytest.mark.parametrize("matrices", [{"C": "C"}, {"C": "C", "D": "D"}])
def test_matlabs_scalar_zero_d(save, matrices):
    assert np.array_equal(load(save(A=A, B=B, C=C, D=0.0), matrices=matrices).D, [0 * B])


def test_an_output_matrix_named_as_noise_is_explained(save, write_json):
    for path in (save(A=A, B=B, C=C[:1]), write_json(MODEL | {"C": [[1, 0]]})):
        with pytest.raises(InputError, match="not the output matrices"):
            load(path, matrices={"C": "C"})


def test_no_noise_and_named_noise_contradict(save):
    with pytest.raises(InputError, match="contradicts"):
        load(save(A=A, B=B, C=C), matrices={"C": "C"}, no_noise=True)


def test_a_workspaces_weights_and_gain_are_used_only_when_named(save):
    path = save(A=A, B=B, Q=3.0, R=2.0, K=K)
    unnamed, named = load(path), load(path, matrices={"Q": "Q", "k": "K"})
    assert (unnamed.Q, unnamed.R, unnamed.K, named.R) == (None,) * 4
    assert (named.Q.tolist(), named.K.tolist()) == ([[3, 0], [0, 3]], K.tolist())
    with pytest.raises(InputError, match="--matrix Q=Q --matrix R=R"):
        read_weights(path)
    assert read_weights(path, {"R": "R"}) == {"R": 2}


def test_weights_from_a_file_of_their_own_or_a_system_file(save, write_json):
    assert read_weights(save(Q=3.0, sigma0=4.0)) == {"Q": 3, "sigma0": 4}
    assert read_weights(write_json(MODEL | {"R": 2, "Sigma0": 5})) == {"R": 2, "sigma0": 5}
    with pytest.raises(InputError, match="no Q, R or Sigma0"):
        read_weights(write_json(MODEL))


@pytest.mark.parametrize(
    ("variables", "matrices"),
    [
        ({"A": A, "B": B, "E": 2 * np.eye(2)}, {}),
        ({"a": A, "b": B, "e": 2 * np.eye(2)}, {}),
        ({"sys": {"A": A, "B": B, "E": np.diag([1.0, 0])}}, {}),
        ({"Ar": A, "Br": B, "Er": C}, {"A": "Ar", "B": "Br"}),
    ],
)
def test_a_descriptor_is_never_dropped(save, variables, matrices):
    path = save(**variables)
    with pytest.raises(InputError, match=r"descriptor(.|\n)*--matrix E=[\w.]*[Ee]r? (.|\n)*--matrix E=none"):
        load(path, matrices=matrices, no_noise=True)
    assert load(path, matrices=matrices | {"E": "none"}).n == 2


def test_a_descriptor_is_seen_through_a_source_in_another_file(save):
    path = save(A=A, B=B, E=C)
    with pytest.raises(InputError, match="descriptor"):
        load(None, matrices={"A": f"{path}:A", "B": f"{path}:B"})


@pytest.mark.parametrize("E", [np.eye(2), np.zeros((0, 0)), 210e9, B])
def test_an_e_that_changes_nothing_or_cannot_be_a_descriptor(save, E):
    assert np.array_equal(load(save(A=A, B=B, E=E)).A, A)


@pytest.mark.parametrize("period", [{"Ts": 0.1}, {"Ts": -1.0}, {"dt": 0.1}])
def test_a_sampling_period_leaves_the_time_open(save, period):
    path = save(A=A, B=B, **period)
    with pytest.raises(InputError, match=r"--time discrete.*--time continuous"):
        load(path)
    assert [load(path, time=time).time for time in ("discrete", "continuous")] == ["discrete", "continuous"]


@pytest.mark.parametrize(
    "others", [{"Ts": 0.0}, {"dt": 0.01, "steps": 100.0}, {"time": np.arange(5.0)}, {"time": "12:30"}]
)
def test_continuous_where_nothing_says_otherwise(save, others):
    assert load(save(A=A, B=B, **others)).time == "continuous"


def test_time_may_not_contradict_the_file(write_json):
    assert load(write_json(MODEL), time="discrete").discrete
    with pytest.raises(InputError, match="time is discrete, but --time is continuous"):
        load(write_json(MODEL | {"time": "discrete"}), time="continuous")


def test_other_names_are_suggested_and_never_mixed(save):
    with pytest.raises(InputError, match="--matrix A=Atrue --matrix B=Btrue"):
        load(save(Atrue=A, Btrue=B, a=2.0, b=3.0))
    with pytest.raises(InputError, match="--matrix B=Bd"):
        load(save(A=A, B=B, Ad=C, Bd=D), matrices={"A": "Ad"})
    with pytest.raises(InputError, match=r"--matrix A=Atru: .*Atrue \(2 x 2\)"):
        load(save(Atrue=A, B=B), matrices={"A": "Atru"})


def test_several_models_in_one_file(save):
    path = save(slow={"A": A, "B": B}, fast={"A": C, "B": D})
    with pytest.raises(InputError, match=r"several models: slow.A, fast.A"):
        load(path)
    assert np.array_equal(load(path, matrices={"A": "fast.A"}).B, D)


@pytest.mark.parametrize(
    ("key", "advice"),
    [("Sigma", "mean 'Sigma0'"), ("tiem", "mean 'time'"), ("dt", "discrete"), ("n", "remove|mean"), ("zz", "remove")],
)
def test_a_misspelt_json_key_is_refused(write_json, key, advice):
    with pytest.raises(InputError, match=f"unknown key '{key}'.*({advice})"):
        load(write_json(MODEL | {key: 1}))


def test_json_keys_in_another_case_are_read_but_not_twice(write_json):
    system = load(write_json({"a": MODEL["A"], "B ": [0, 1], "Time": "Discrete", "sigma0": 2, "K": None}))
    assert (system.time, system.sigma0[0, 0], system.K) == ("discrete", 2, None)
    with pytest.raises(InputError, match="twice"):
        load(write_json(MODEL | {"a": 1}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": [[0, 1], [2]]}, "2 entries in row 1 and 1 in row 2"),
        ({"A": [[0, 1], [None, 2]]}, "row 2, column 1"),
        ({"A": [[0, True], [1, 2]]}, "True"),
        ({"A": [[0, 2**53 + 1], [1, 2]]}, "no double holds exactly"),
        ({"B": [[0, 1]]}, "transposed"),
        ({"C": [C.tolist(), [[1]]]}, "channel 2"),
        ({"C": [C.tolist(), 5]}, "channel 2"),
        ({"C": [C.tolist()] * 2, "D": [D.tolist()]}, "2 noise channels but D has 1"),
        ({"Q": [[1]]}, "Q must be 2 x 2"),
        ({"time": 0.1}, "time must be"),
        ({"time": True}, "time must be"),
        ({"name": 3}, "name must be text"),
    ],
)
def test_bad_json_names_the_file_and_the_field(write_json, change, message):
    with pytest.raises(InputError, match=f"file.json: .*{message}"):
        load(write_json(MODEL | change))


def test_a_gain_from_every_kind_of_file_keeps_its_sign(save, write, write_json):
    certificate = certify(System(A, B), K).certificate | {"gain": [["-1", "-4/2"]]}
    paths = [
        write_json(K.tolist(), "matrix.json"),
        write_json([-1, -2], "flat.json"),
        write_json(MODEL | {"K": K.tolist()}, "system.json"),
        write_json({"gain": K.tolist()}, "gain.json"),
        write_json(certificate, "certificate.json"),
        write("row.csv", "-1,-2\n"),
        write("column.txt", "-1\n-2\n"),
        write("bare.txt", "[-1 -2];"),
        write("script.m", "K = [-1, -2];"),
        save(stem="lone", F=K),
        save(stem="lower", a=A, k=K),
        save(stem="workspace", A=A, K=K, k=3.0),
        save(stem="struct", design={"K": K, "P": A}),
    ]
    assert [read_gain(path, 2, 1).tolist() for path in paths] == [K.tolist()] * len(paths)


def test_a_gain_among_several_must_be_named(save):
    path = save(K1=K, K2=2 * K)
    with pytest.raises(InputError, match="--matrix K=NAME"):
        read_gain(path, 2, 1)
    assert np.array_equal(read_gain(path, 2, 1, {"K": "K2"}), 2 * K)
    with pytest.raises(InputError, match="transposed"):
        read_gain(path, 1, 2, {"K": "K1"})


def test_our_own_result_serves_as_gain_and_as_system(cli, write, write_json):
    system = write_json(MODEL | {"C": C.tolist(), "R": 2})
    result = cli("stabilize", system, "--json").json()
    path = write("result.json", json.dumps(result))
    assert cli("certify", system, "--gain", path, "--json").json()["gain"] == result["gain"]
    assert cli("certify", path, "--json").json()["certificate"]["system"] == result["certificate"]["system"]
    assert load(path).verdict == "stable"
    assert load(write_json(result["certificate"], "certificate.json")) == result["certificate"]


def test_assignments():
    assert parse_assignments(["A = a=b.csv", "c=p,q"], "--matrix") == {"A": "a=b.csv", "C": "p,q"}
    for bad in (["A"], ["=a"], ["A="], ["A=a", "A=b"]):
        with pytest.raises(InputError, match="--matrix"):
            parse_assignments(bad, "--matrix")
    with pytest.raises(InputError, match="--matrix takes A, B"):
        load(None, matrices={"Z": "z"})
