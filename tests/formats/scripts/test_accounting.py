"""No script does much work for few steps, and reading keeps to the time limit."""

import pytest

from verifstab import InputError, budget, load
from verifstab.formats.matlab.scripts import values

PLANT = "A = [0 1; 3 -2]; B = [0; 1];\n"
FIELDS = "".join(f"s.f{k} = 1;" for k in range(300))
ONES = ",".join(["1"] * 1000)


def test_a_vast_tree_of_shared_cells_is_refused(write):
    tree = "t = {0}; for level = 1:25, t = {t, t, t}; end\nswitch 7\ncase t\nB = -B;\nend\n"
    with pytest.raises(InputError, match="past the limit of 250,000 steps"):
        load(write("plant.m", PLANT + tree))


def test_a_case_still_matches_inside_cells(write):
    assert load(write("plant.m", PLANT + "switch 7\ncase {1, {3, 7}}\nB = -B;\nend\n")).B[1, 0] == -1


@pytest.mark.parametrize(
    ("setup", "statement", "least"),
    [
        ("x = ones(1, 1e6);", "if x, end", 500),
        ("x = zeros(1, 1e6) > 1;", "y = A(x);", 500),
        ("x = 9*ones(1, 1e6);", "y = A(x);", 500),
        ("x = 9*ones(1, 1e6);", "x(x, :, :) = [];", 500),
        ("x = ones(1, 1e6);", "y = zeros(x);", 500),
        (FIELDS, "y = s.f1;", 8),
        (f"t = '{'a' * 100_000}';", "y = strcmpi(t, t);", 100),
        ("", f"y = horzcat({ONES});", 100),
        ("", f"y = {{{ONES}}};", 100),
        ("", "switch 0\n" + "case 1\n" * 50 + "end", 100),
    ],
    ids=["condition", "mask", "bad index", "bad deletion", "bad size", "fields", "text", "arguments", "items", "cases"],
)
def test_work_that_leaves_no_large_result_is_paid_for(write, monkeypatch, setup, statement, least):
    budgets, start = [], values.Budget.__init__
    monkeypatch.setattr(values.Budget, "__init__", lambda self: budgets.append(self) or start(self))
    for text in (setup, f"{setup}\n{statement}"):
        load(write("plant.m", f"{PLANT}{text}\n"))
    assert budgets[0].steps - budgets[-1].steps >= least


def test_the_evaluator_stops_when_the_time_is_spent():
    with budget.limited(0), pytest.raises(budget.OutOfTime):
        values.Budget().step()


@pytest.mark.parametrize("command", ["stabilize", "certify"])
@pytest.mark.parametrize("version", ["script", "7", "7.3"])
def test_the_time_limit_covers_reading(cli, write, save, command, version):
    path = write("plant.m", PLANT) if version == "script" else save(version, A=[[1.0]], B=[[1.0]])
    run = cli(command, path, "--time-limit", 1e-9)
    assert (run.code, "ran out while the files were being read" in run.err) == (2, True)
