import numpy as np
import pytest

from verifstab import InputError, Trajectories
from verifstab.learning.estimation.samples import Sample

T = np.arange(4.0)


def test_doubles_are_shared_and_the_callers_arrays_stay_writable():
    x, u = np.ones((5, 4, 2)), np.ones((5, 3, 1))
    data = Trajectories(T, x, u)
    assert np.shares_memory(data.x, x)
    assert (x.flags.writeable, data.x.flags.writeable) == (True, False)
    assert (data.n, data.m, data.held, data.time, data.paths, data.intervals) == (2, 1, True, None, 5, 15)


@pytest.mark.parametrize(
    ("x", "u", "expected"),
    [((4, 2), (4,), (1, 4, 2)), ((4,), (3,), (1, 4, 1)), ((5, 4, 2), (5, 3), (5, 4, 2)), ((5, 4), (5, 4), (5, 4, 1))],
)
def test_an_axis_of_length_one_may_be_left_out(x, u, expected):
    data = Trajectories(T, np.ones(x), np.ones(u))
    assert (data.x.shape, data.m) == (expected, 1)


@pytest.mark.parametrize(
    ("t", "x", "u", "message"),
    [
        (T, np.ones((5, 2, 4)), np.ones((5, 3, 1)), r"x is 5 x 2 x 4.*expected"),
        (T, np.ones((5, 4, 2)), np.ones((5, 2, 1)), r"u is 5 x 2 x 1"),
        (T, np.ones((4, 4)), np.ones((4, 4)), "one path or one state"),
        ([0, 1, 1, 2], np.ones((4, 2)), np.ones(4), "t does not increase after its value at sample 2"),
        (T, [[[0]] * 4, [[0], [0], [np.nan], [0]]], np.ones((2, 4, 1)), "x is NaN or infinite at sample 3 of path 2"),
        (T, np.ones((4, 2)) * 1j, np.ones(4), "real numbers"),
        (T, [[[0]] * 4, [[0]] * 3], np.ones(4), "from_paths"),
        ([0], [[0]], [0], "at least 2"),
    ],
)
def test_faults_are_named(t, x, u, message):
    with pytest.raises(InputError, match=message):
        Trajectories(t, x, u)


def test_held_and_sampled_paths_mix_only_in_discrete_time():
    paths = [(T, np.ones((4, 2)), np.ones((rows, 1))) for rows in (3, 4)]
    assert Trajectories.from_paths(paths, "discrete").paths == 2
    with pytest.raises(InputError, match="all in one way"):
        Trajectories.from_paths(paths)


@pytest.mark.parametrize("lengths", [[3, 7, 12] * 50, [5000], [900] + [2] * 40])
def test_the_chunks_share_no_interval_and_lose_none(lengths):
    paths = [(np.arange(size), 10_000 * k + np.arange(size), np.zeros(size)) for k, size in enumerate(lengths)]
    data = Trajectories.from_paths(paths)
    starts = np.concatenate([chunk.start[0] for chunk in Sample(data).chunks(True, 64)])
    assert sorted(starts) == [value for _, x, _ in paths for value in x[:-1]]
