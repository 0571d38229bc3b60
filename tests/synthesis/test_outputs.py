"""Controllers on measured outputs, and feedback over a link."""

import numpy as np
import pytest

import verifstab
from benchmarks import truth
from verifstab import Family, System, budget, progress
from verifstab.linalg.edge import critical_discount
from verifstab.model.deployment import Deployment
from verifstab.model.growth import growth
from verifstab.model.timing import Timing
from verifstab.synthesis.outputs.descent import JointPolicy, started
from verifstab.synthesis.outputs.designer import Designer
from verifstab.synthesis.outputs.plant import MeasuredPlant, Structure

POSITION = System([[0, 1], [1, 0]], [0, 1], H=[[1, 0]])  # no static gain damps it
DAMPED = System([[0, 1], [1, -1]], [0, 1], [[0, 0], [0.2, 0]], [0, 0.1], H=[[1, 0]])
STEPPED = System([[1.1, 0.3], [0, 0.6]], [0.2, 1], [[0.1, 0], [0, 0.2]], [0, 0.1], "discrete", H=[[1, 0]])
LINKS = [
    (DAMPED, {}),
    (DAMPED, {"period": 0.2, "delay": 1}),
    (DAMPED, {"period": 0.2, "latency": 0.27}),
    (DAMPED, {"period": 0.25, "latency": 0.5, "loss": 0.3}),
    (DAMPED, {"period": 0.2, "latency": 0.07, "delay": 1, "loss": 0.3, "on_loss": "zero"}),
    (DAMPED, {"period": 0.2, "latency": 0.07, "loss": 0.2, "burst": 3}),
    (STEPPED, {"loss": 0.3, "delay": 1}),
    (STEPPED, {"loss": 0.2, "burst": 1, "on_loss": "zero"}),
]


def design_plant(system, link, structure):
    loop = Deployment(Family.of(system), None, Timing.checked(system.discrete, **link))
    plant = MeasuredPlant.of(loop, loop.nominal, system.weights(), structure, 1.0)
    return loop, plant, 0.3 * np.random.default_rng(0).normal(size=plant.shape)


@pytest.mark.parametrize(("system", "link"), LINKS)
def test_the_design_plant_has_the_second_moments_of_the_loop(system, link):
    structure = Structure(order=1, memory=int(bool(link)))
    loop, plant, F = design_plant(system, link, structure)
    closed = loop.under(structure.feedback(F, loop))
    own = 2 * critical_discount(plant.loop(plant.state_gain(F)), 1e-8) / plant.period
    judge = truth.link_growth if link else truth.growth
    assert own == pytest.approx(judge(system, closed.feedback.to_dict(), **link), rel=1e-6)
    assert own == pytest.approx(growth(closed, closed.nominal), rel=1e-4)


@pytest.mark.parametrize(("system", "link"), [LINKS[0], LINKS[5], (DAMPED.replace(J=0.7), {})])
def test_the_derivatives_are_those_of_the_cost(system, link):
    _, plant, F = design_plant(system, link, Structure(order=1))
    policy, step = started([plant, plant], F, 0.0, 0.2), 1e-6 * np.arange(1.0, 5.0)
    up, down = (policy.of(policy.plants, F + sign * step.reshape(2, 2), policy.alpha) for sign in (1, -1))
    assert np.log(up.cost / down.cost) / 2 == pytest.approx(policy.gradient @ step, rel=1e-4)
    up, down = (policy.at(policy.alpha + sign * 1e-5) for sign in (1, -1))
    assert (down.cost - up.cost) / 2e-5 == pytest.approx(policy.slope(), rel=1e-4)


def test_with_the_whole_state_measured_the_static_gain_is_the_optimal_one(paper):
    result, best = verifstab.stabilize(paper, order=0), verifstab.stabilize(paper)
    assert (result.gain, result.optimal, result.settings["step_bound"]) == (None, False, None)
    np.testing.assert_allclose(result.controller.D, best.gain, rtol=1e-3)
    assert result.cost == pytest.approx(best.cost)


@pytest.mark.parametrize(("system", "link"), [(DAMPED, {}), (STEPPED, {}), LINKS[1]])
def test_the_cost_is_the_users_with_the_controller_at_rest(system, link):
    result = verifstab.stabilize(system, Q=[[3, 0], [0, 0]], order=1, bounds=True, **link)
    assert (result.verdict, result.controller.order) == ("stable", 1)
    assert result.cost == pytest.approx(
        truth.cost(system, result.controller.to_dict(), np.diag([3, 0, 1]), np.eye(2), **link)
    )
    assert result.bounds["optimum_lower"] <= result.cost <= result.bounds["cost_upper"]


def test_auto_finds_the_fewest_states_with_moderate_poles_and_repeats(tmp_path):
    result, again = (verifstab.stabilize(POSITION, order="auto", decay=0.5) for _ in range(2))
    assert (result.verdict, result.controller.order, result.certificate["rate"]) == ("stable", 1, 0.5)
    assert result.controller.to_dict() == again.controller.to_dict()
    assert truth.growth(POSITION, result.controller.to_dict()) < -0.5
    assert abs(result.controller.A[0, 0]) < 30
    result.save(tmp_path / "saved")
    assert verifstab.check(verifstab.load(tmp_path / "saved" / "result.json")).valid


def test_an_observer_whose_cost_is_past_doubles_still_goes_to_the_provers(monkeypatch):
    monkeypatch.setattr(JointPolicy, "of", lambda *arguments: None)
    result = verifstab.stabilize(POSITION, order=2)
    assert (result.verdict, result.steps) == ("stable", ())
    assert any("No discount steps" in note for note in result.notes)


def test_a_failure_gives_the_discount_and_the_next_order(cli, write_json):
    done = cli("stabilize", write_json(POSITION.replace(A=[[0, 1], [1, 1]]).to_dict()), "--order", 0, "--json")
    assert (done.code, done.json()["controller"]) == (3, None)
    assert "stalled at alpha = 0.50" in done.json()["reason"]  # the poles add up to 1 under every gain
    assert "Try --order 1" in done.json()["reason"]


def test_the_proved_controller_is_kept_when_time_runs_out(monkeypatch):
    original = Designer.runs

    def runs(self, order, *rest):
        if order == 1:
            raise budget.OutOfTime
        return original(self, order, *rest)

    monkeypatch.setattr(Designer, "runs", runs)
    stages = []
    with progress.listening(stages.append):
        result = verifstab.stabilize(POSITION.replace(A=[[0, 1], [1, 1]]), order="auto")
    assert (result.verdict, result.controller.order) == ("stable", 2)
    assert any("time limit" in note for note in result.notes)
    assert any(stage.startswith("order 0, start 2: discount step") for stage in stages)


@pytest.mark.parametrize(
    ("system", "link"),
    [
        (System([[1, 0], [0, -1]], [1, 1], H=[[0, 1]]), {}),
        (System([[0, 1], [0, -1]], [0, 1], [[0, 0], [0.1, 0]], H=[[0, 1]]), {"period": 0.1, "loss": 0.1}),
        (System([[-0.1, 0], [0, -1]], [1, 1], [[1, 0], [0, 0]], H=[[0, 1]], E=[[2, 1], [0, 1]]), {}),
        (Family([[1.5, 0], [0, 0.5]], [1, 1], time="discrete", H=[["c", 1]], parameters={"c": [0, 1]}), {}),
    ],
    ids=["growing", "integrator", "grown by its noise", "in a family"],
)
def test_a_mode_that_the_sensors_cannot_see_is_refuted(system, link):
    result = verifstab.stabilize(system, order=0, **link)
    assert (result.verdict, "unseen" in result.certificate) == ("unstabilizable", True)
    assert verifstab.check(result).valid
    assert verifstab.stabilize(system, **link).verdict == "stable"


def test_a_plant_with_no_state_feedback_is_refuted_too():
    result = verifstab.stabilize(System([[1, 0], [0, -1]], [0, 1], H=[[1, 1]]), order=2)
    assert (result.verdict, "unseen" in result.certificate) == ("unstabilizable", False)


def test_one_controller_is_found_for_a_family_with_a_varying_sensor_and_feedthrough():
    family = Family([[0, 1], ["k", -1]], [0, 1], H=[["c", 0]], J=0.05, parameters={"k": [0, 3], "c": [0.8, 1.2]})
    result = verifstab.stabilize(family, order="auto")
    assert result.verdict == "stable"
    gain = result.controller.D[0, 0]
    assert gain / (1 - 0.05 * gain) * 0.8 < -3


def test_feedthrough_does_not_send_the_gain_to_infinity():
    """The best state gain is -2.41, which u = Fy only nears from -2 as F falls without end."""
    result = verifstab.stabilize(System(1, 1, H=2, J=1), order=0)
    assert result.verdict == "stable"
    assert -20 < result.controller.D[0, 0] < -1


@pytest.mark.parametrize("order", [None, "auto"])
@pytest.mark.parametrize(("system", "link"), [LINKS[2], LINKS[6], (STEPPED, {"loss": 0.1, "burst": 2})])
def test_a_feedback_is_designed_for_its_link(system, link, order):
    result = verifstab.stabilize(system, order=order, **link)
    assert result.verdict == "stable"
    feedback = result.controller.to_dict() if result.controller else result.gain
    assert truth.link_growth(result.system, feedback, **link) < 0


def test_one_feedback_is_found_for_ranges_of_the_plant_and_of_the_loss():
    family = Family("a", 1, time="discrete", parameters={"a": [1.0, 1.8]})
    result = verifstab.stabilize(family, loss=(0, 0.25), on_loss="zero")
    assert result.verdict == "stable"
    assert any("plants at once" in note for note in result.notes)
    gain = result.gain[0, 0]
    assert all(p * a**2 + (1 - p) * (a + gain) ** 2 < 1 for a in (1.0, 1.8) for p in (0, 0.25))


def test_a_command_that_acts_at_once_needs_no_memory_of_what_is_held():
    result = verifstab.stabilize(POSITION, period=0.2, loss=0.35)
    assert (result.verdict, result.controller, result.gain.shape) == ("stable", None, (1, 2))
    assert result.steps[0].alpha > 1  # the plant's own pole


@pytest.mark.parametrize(("link", "beyond"), [({}, {"loss": 0.26}), ({"burst": 1.2}, {"loss": 0.2, "burst": 1.4})])
def test_past_the_critical_loss_there_is_no_feedback(link, beyond):
    """x[+] = 2x + u bears a loss below 1/4. In bursts, it is the chance of a second loss that must be below that."""
    plant = System(2, 1, time="discrete")
    assert verifstab.stabilize(plant, loss=0.24, on_loss="zero", **link).verdict == "stable"
    assert verifstab.stabilize(plant, on_loss="zero", **beyond).verdict == "unstabilizable"
