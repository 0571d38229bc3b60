"""The injected signal stays beside the input that it was part of."""

import numpy as np
import pytest

from verifstab import InputError, Trajectories, load
from verifstab.formats.logs.writing import write_trajectories


def explored(lengths, held):
    rng = np.random.default_rng(0)
    paths = [(np.arange(k), rng.normal(size=(k, 2)), rng.normal(size=(k - held, 1))) for k in lengths]
    return Trajectories.from_paths(paths, exploration=[u * [2, 3] for _, _, u in paths])


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".mat", ".xlsx"])
@pytest.mark.parametrize(("lengths", "held"), [([5], True), ([5, 5], False), ([5, 7, 5], True)])
def test_it_is_saved_and_read_back(tmp_path, suffix, lengths, held):
    write_trajectories(explored(lengths, held).evenly_timed(0.5), file := tmp_path / f"log{suffix}")
    logs = load(file)
    assert (logs.paths, logs.held) == (len(lengths), held)
    for batch in logs.batches:
        assert np.array_equal(batch.exploration, batch.u * [2, 3])


def test_it_is_read_from_the_column_that_is_named(tmp_path):
    (file := tmp_path / "log.csv").write_text("t,x,u,exploration\n0,1,2,7\n1,3,4,8\n2,5,,9\n")
    assert load(file).exploration is None
    assert load(file, columns={"exploration": "exploration"}).exploration.tolist() == [[[7], [8]]]
    assert load(file, columns={"exploration": "u"}).exploration.tolist() == [[[2], [4]]]


@pytest.mark.parametrize("name", ["dither", "PRBS [V]", "u_excitation"])
def test_a_column_that_may_be_the_injected_signal_is_pointed_out(tmp_path, name):
    (table := tmp_path / "log.csv").write_text(f"t,x,u,setpoint,{name}\n0,1,2,0,7\n1,3,4,0,8\n2,5,,0,9\n")
    np.savez(arrays := tmp_path / "log.npz", t=[0, 1, 2], x=[1, 3, 5], u=[2, 4], setpoint=[0, 0], **{name: [7, 8]})
    for file in (table, arrays):
        (note,) = load(file).notes
        advised = note.partition("--column exploration=")[2].partition(":")[0]
        named = load(file, columns={"exploration": advised})
        assert (named.exploration.tolist(), named.notes) == ([[[7], [8]]], ())
        assert load(file, columns={"u": name}).notes == ()


def test_an_amplitude_is_no_signal(tmp_path):
    np.savez(file := tmp_path / "log.npz", t=[0, 1, 2], x=[1, 3, 5], u=[2, 4], exploration=0.1, dither=[7, 8])
    assert load(file).exploration is None
    assert load(file, columns={"exploration": "dither"}).exploration.tolist() == [[[7], [8]]]


@pytest.mark.parametrize("signal", [[1, 2, 3], 1.0, [1, np.nan], np.ones((2, 2, 1))])
def test_one_that_does_not_fit_the_input_is_refused(signal):
    with pytest.raises(InputError, match="exploration is"):
        Trajectories([0, 1, 2], [1, 3, 5], [2, 4], exploration=signal)
