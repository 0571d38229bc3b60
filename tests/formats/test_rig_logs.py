"""Logs as rigs save them: with no header, no clock, repeated stamps or a row for each topic."""

from contextlib import ExitStack

import numpy as np
import pytest
from openpyxl import Workbook

from tests.formats.matlab73 import cell
from verifstab import InputError
from verifstab.formats.logs.columns import checked_columns
from verifstab.formats.logs.reading import content_logs
from verifstab.formats.sniffing import open_content

T = np.arange(40) / 8
X, U = np.column_stack([np.sin(T / 3), 1 + T**2]), np.random.default_rng(2).normal(size=(40, 1))
TABLE = np.column_stack([T, X, U])
NUMBERS = {"t": "1", "x": "2,3", "u": "4"}


def read(path, /, dt=None, **columns):
    with ExitStack() as stack:
        return content_logs(open_content(path, stack), str(path), checked_columns(columns), None, dt)


def text(rows, header="t,x1,x2,u\n", delimiter=","):
    return header + "".join(delimiter.join(repr(float(v)) for v in row).replace("nan", "") + "\n" for row in rows)


def table(logs):
    return np.column_stack([logs.t, logs.x[0], logs.u[0]]).tolist()


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", "  "])
@pytest.mark.parametrize("header", ["", "Rig 2, run of 3 May\n\n", "# a b c d\n", "a|b|c|d\ns|m|1/s|V\n"])
def test_columns_by_number(write, header, delimiter):
    logs = read(write("log.dat", text(TABLE, header.replace("|", delimiter), delimiter)), **NUMBERS)
    assert (table(logs), logs.notes) == (TABLE.tolist(), ())


def test_numbers_beside_names_and_with_decimal_commas(write):
    path = write("log.csv", text(TABLE, "Time (s);a;b;force\n", ";").replace(".", ","))
    for columns in ({"x": [2, 3], "u": 4}, {"x": "a,3", "u": "force"}):
        assert table(read(path, **columns)) == TABLE.tolist()


@pytest.mark.parametrize(
    ("header", "columns"), [("0,1,2,3\n", (0, "1,2", 3)), ("1,2,3,4\n", (1, "2,3", 4)), ("7,9,8,5\n", (7, "9,8", 5))]
)
def test_numbers_that_are_names(write, header, columns):
    logs = read(write("log.csv", text(TABLE, header)), **dict(zip("txu", columns, strict=True)))
    assert table(logs) == TABLE.tolist()
    assert "row 1" in logs.notes[0]


def test_a_column_of_paths_by_number(write):
    content = "".join(f"{run},{row}\n" for run in "ab" for row in text(TABLE, "").split())
    assert read(write("log.csv", content), path=1, t=2, x="3,4", u=5).x.tolist() == [X.tolist()] * 2


def test_one_matrix_in_any_container(save, tmp_path):
    np.save(tmp_path / "log.npy", TABLE)
    book = Workbook()
    for row in TABLE.tolist():
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    others = {"gain": 2.0, "A": np.eye(4), "current": U}
    mats = save(data=TABLE, **others), save("7.3", "rows", s={"ans": TABLE.T}), save("4", "old", data=TABLE)
    for path in (tmp_path / "log.npy", tmp_path / "log.xlsx", *mats):
        np.testing.assert_allclose(table(read(path, **NUMBERS)), TABLE, rtol=1e-14)
    path = save(first=TABLE, second=2 * TABLE)
    with pytest.raises(InputError, match="--column matrix=NAME"):
        read(path, **NUMBERS)
    assert table(read(path, matrix="second", **NUMBERS)) == (2 * TABLE).tolist()


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"u": 5}, "1 to 4"), ({"t": 0}, "from 1|1 to 4"), ({"u": 3}, "two things"), ({"t": None}, "--dt")],
)
def test_bad_numbers(write, save, columns, message):
    chosen = {role: names for role, names in (NUMBERS | columns).items() if names is not None}
    for path in (write("log.csv", text(TABLE, "")), save(data=TABLE)):
        with pytest.raises(InputError, match=message):
            read(path, **chosen)


def test_a_period_gives_the_times_or_must_agree_with_them(write, save):
    for path in (write("a.csv", text(TABLE[:, 1:], "x1,x2,u\n")), save(x=X.T, u=U), save("npz", x=X[None], u=U[None])):
        assert table(read(path, 0.125)) == TABLE.tolist()
    assert table(read(write("b.csv", text(TABLE, "")), 0.125, x="2,3", u=4)) == TABLE.tolist()
    assert [len(batch.t) for batch in read(save(x=cell(X, X[:9]), u=cell(U, U[:9])), 0.125).batches] == [40, 9]
    for path in (write("c.csv", text(TABLE)), save(t=T, x=X, u=U)):
        assert table(read(path, 0.126)) == TABLE.tolist()
        with pytest.raises(InputError, match=r"advance by 0\.125 a sample, but --dt is 0\.25"):
            read(path, 0.25)
        assert read(path, 0.25, t="none").t.tolist() == (2 * T).tolist()


def test_joined_files_with_no_clock_are_separate_paths(write):
    logs = read(write("log.csv", 2 * text(TABLE[:, 1:], "x1,x2,u\n")), 0.125)
    assert (logs.t.tolist(), logs.x.tolist()) == (T.tolist(), [X.tolist()] * 2)
    assert "new path starts at row 43" in logs.notes[0]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (text(TABLE) + "5.0,0.3", "Left out: row 42"),
        (text(TABLE[:9]) + "#1.1,2,3,4\n" + text(TABLE[9:], ""), "commented-out samples in row 11"),
        ("17\n" + text(TABLE), "numbers in row 1"),
        ("9,9,9,9\n" + text(TABLE), "numbers in row 1"),
        (text(np.insert(TABLE, 5, TABLE[5], axis=0)), "leaving out row 7"),
        (text(np.insert(TABLE, 5, [T[5], 9, 9, 9], axis=0)), "leaving out row 7"),
        (text(np.column_stack([np.where(T[5] == T, T[6], T), X, U])), "times of row 7 were spaced evenly"),
    ],
    ids=range(7),
)
def test_what_is_mended_is_noted(write, content, note):
    logs = read(write("log.csv", content))
    assert table(logs) == TABLE.tolist()
    assert note in "".join(logs.notes)


def test_a_clock_coarser_than_the_samples(write, save):
    for path in (write("log.csv", text(np.column_stack([T // 0.5 * 0.5, X, U]))), save(t=T // 0.5 * 0.5, x=X, u=U)):
        assert table(read(path, 0.125)) == TABLE.tolist()
        np.testing.assert_allclose(np.diff(read(path).t), 0.125, rtol=0.02)


def test_a_coarse_clock_keeps_its_pauses(write):
    paused = T + 100 * (T >= 2)
    logs = read(write("log.csv", text(np.column_stack([paused // 0.5 * 0.5, X, U]))))
    assert logs.t.tolist() == paused.tolist()


@pytest.mark.parametrize("other", [-1, 1.0001])
def test_interleaved_runs_are_not_taken_for_a_coarse_clock(write, other):
    with pytest.raises(InputError, match=r"time repeats at row 3.* path=NAME"):
        read(write("log.csv", text(np.stack([TABLE, TABLE * [1, other, other, 1]], axis=1).reshape(-1, 4))))


def topics(*parts):
    """Each part is a table's columns and their lag."""
    rows = np.full((len(T), len(parts), 4), np.nan)
    for k, (columns, lag) in enumerate(parts):
        rows[:, k, 0], rows[:, k, columns] = T + lag, TABLE[:, columns]
    return rows.reshape(-1, 4)


@pytest.mark.parametrize(
    "parts",
    [
        [([1, 2], 0), ([3], 0)],
        [([1, 2], 0), ([3], 0.01)],
        [([3], -0.01), ([1, 2], 0)],
        [([1], -0.01), ([2], 0), ([], 0.005), ([3], 0.01)],
        [([1, 2, 3], 0), ([], 0.05)],
    ],
)
def test_signals_on_alternate_rows(write, save, parts):
    for logs in (read(write("log.csv", text(topics(*parts)))), read(save(data=topics(*parts)), **NUMBERS)):
        assert (logs.t.tolist(), logs.x[0].tolist(), logs.u[0].tolist()) == (T.tolist(), X.tolist(), U[:-1].tolist())
        assert "merged into 40 samples" in logs.notes[0]


def test_an_input_that_changes_within_a_step_counts_by_its_mean(write):
    logs = read(write("log.csv", text(topics(([1, 2], 0), ([3], 0.0625)))))
    np.testing.assert_allclose(logs.u[0], (U[:-2] + U[1:-1]) / 2)
    assert logs.x[0].tolist() == X[1:].tolist()
    assert "at row 2, and those samples were left out" in logs.notes[0]


def test_alternate_rows_with_no_clock(write):
    logs = read(write("log.csv", text(topics(([1, 2], 0), ([3], 0))[:, 1:], "x1,x2,u\n")), 0.125)
    assert (logs.t.tolist(), logs.x[0].tolist(), logs.u[0].tolist()) == (T.tolist(), X.tolist(), U[:-1].tolist())


def test_a_dropout_is_not_filled_in(write):
    lost = TABLE.copy()
    lost[10:, 3] = np.nan
    with pytest.raises(InputError, match="row 12, column u is missing"):
        read(write("log.csv", text(lost)))


@pytest.mark.parametrize(
    ("name", "options", "steps"),
    [
        ("tclab_mimo_steps.txt", {"x": "Temperature 1,Temperature 2", "u": "2,3"}, 598),
        ("dcmotor_prbs.csv", {"x": "y"}, 4092),
        ("qube_servo_upright.csv", {"x": "theta,alpha", "u": "plant_input"}, 4353),
        ("cartpole_mppi_balancing.csv", {"x": "position,angle,positionD,angleD", "u": "Q"}, 1893),
        ("furuta_ros_plotjuggler.csv", {"t": 1, "x": "6,9,7,10", "u": 2}, 2074),
        ("balancer_pid.dat", {"t": 1, "x": "2,3,4", "u": 5}, 22698),
        ("hsm150_motor_step.mat", {"t": 1, "x": 4, "u": 5}, 19999),
        ("daisy_ball_beam.csv", {"x": "y", "dt": 0.1}, 999),
    ],
)
def test_real_logs(shared, name, options, steps):
    assert read(shared / "logs" / name, **options).intervals == steps
