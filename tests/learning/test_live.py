import numpy as np
import pytest

import verifstab
from benchmarks.learning_logs import relative_error, stabilizes
from verifstab import InputError, System, simulate


class Plant:
    def __init__(self, system, paths, steps=20):
        self.gains, self.runs, self.system, self.size = [], [], system, (paths, steps)

    def __call__(self, K, explore):
        self.gains.append(K)
        self.runs.append(simulate(self.system, *self.size, 0.01, gain=K, exploration=explore))
        return self.runs[-1].t, self.runs[-1].x, self.runs[-1].u


def test_ample_data_take_one_experiment_and_one_test(paper, learn, optimal):
    plant = Plant(paper, 200)
    result = learn(plant, states=2, inputs=1)
    assert (result.verdict, result.learning["data"]["experiments"]) == ("likely-stable", 2)
    np.testing.assert_array_equal(plant.gains, [[[0, 0]], result.gain])
    assert relative_error(result.gain, optimal) < 0.03
    assert (plant.runs[0].x[:, 0] != plant.runs[1].x[:, 0]).all()


def test_it_collects_more_when_the_data_fall_short(paper, learn):
    result = learn(Plant(paper, 1, 5), states=2, inputs=1, max_experiments=200, amplitude=3)
    assert result.verdict == "likely-stable"
    assert 4 < result.learning["data"]["experiments"] < 200
    assert stabilizes(paper, result.gain)


def test_the_papers_protocol_collects_under_each_steps_gain(paper, learn):
    plant = Plant(paper, 200)
    result = learn(plant, model=paper, rule="paper", alpha0=9, collect="each-step", exploration="sinusoids")
    assert (result.verdict, len(result.steps), result.learning["data"]["input_kind"]) == ("stable", 5, "sampled")
    np.testing.assert_array_equal(plant.gains[1:], [step.gain for step in result.steps])
    assert relative_error(result.gain, np.array([[-2.7313, -1.0266]])) < 0.05


def test_repeated_tests_share_the_risk_and_keep_to_the_budget():
    plant = Plant(System(1, 1, D=0.69), 50)
    result = verifstab.learn(plant, R=1, states=1, inputs=1, max_experiments=7, amplitude=5, seed=1)
    assert (result.verdict, len(plant.runs)) == ("inconclusive", 7)
    assert result.learning["evidence"]["required_margin"] > 2.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs `states` and `inputs`"),
        ({"states": 2, "inputs": 1, "Q": np.eye(3)}, "Q must be 2 x 2"),
        ({"states": 2, "inputs": 1, "amplitude": 0}, "must be positive"),
        ({"states": 2, "inputs": 1, "collect": "always"}, "'as-needed' or 'each-step'"),
    ],
)
def test_bad_options_are_refused_before_the_plant_runs(paper, options, message):
    plant = Plant(paper, 5)
    with pytest.raises(InputError, match=message):
        verifstab.learn(plant, **options)
    assert not plant.gains


def test_bad_returns_name_the_experiment(logs):
    for returned, message in [(None, "must return"), (logs, "2 states and 1 inputs, not 3"), ((0, 0, 0), "t is")]:
        with pytest.raises(InputError, match=f"experiment 1: .*{message}"):
            verifstab.learn(lambda K, e, returned=returned: returned, states=3, inputs=1)
