"""A row that is no sample splits its path, and every step that is left is one that was logged."""

import numpy as np
import pytest
from openpyxl import Workbook

from tests.formats.matlab73 import cell
from verifstab import InputError, load

RANDOM = np.random.default_rng(3)
TABLE = np.column_stack([100 + np.arange(40) / 8, RANDOM.normal(size=(40, 3))]).round(4)
HEADER, LINES = b"t,x1,x2,u\n", [b"%.4f,%.4f,%.4f,%.4f\n" % tuple(row) for row in TABLE]
NUMBERS = {"t": 1, "x": [2, 3], "u": 4}


def runs(logs, table=TABLE):
    """The first and last sample of each path, which must be consecutive rows of the table."""
    spans = []
    for batch in logs.batches:
        for x, u in zip(batch.x, batch.u, strict=True):
            first = table[:, 1].tolist().index(x[0, 0])
            assert x.tolist() == table[first : first + len(x), 1:3].tolist()
            assert u.tolist() == table[first : first + len(u), 3:].tolist()
            spans.append((first, first + len(x) - 1))
    return sorted(spans)


def text(table):
    return HEADER.decode() + "".join(",".join(map(str, row)).replace("nan", "") + "\n" for row in table)


@pytest.mark.parametrize(
    "line",
    [
        *(b"102.5,%s,1,1" % word for word in (b"", b"NaN", b"NA", b"#N/A", b"inf", b"ovf", b"1.2.3", b"1\xff\x002")),
        *(b"102.5,1,1,", b",1,1,1", b"#N/A,#N/A,#N/A,#N/A", b"102.5,1", b"102.5,1,1", b"102.5,1,102.6,1,1,1"),
        *(b"102102.5,1,1,1", b"ets Jun  8 2016 00:22:57", b"WARN,low,battery,now", b'"\xfe\x00\x81', b"== boot =="),
    ],
)
def test_a_bad_row_splits_the_path(write, line):
    logs = load(write("log.csv", b"".join([HEADER, *LINES[:20], line + b"\n", *LINES[21:]])))
    assert runs(logs) == [(0, 19), (21, 39)]
    assert logs.notes[0].startswith("1 row could not be used (row 22")


@pytest.mark.parametrize("line", [HEADER, b",,,\n", b"\n", b"# restarted\n"])
def test_the_clock_says_whether_a_pause_lost_samples(write, line):
    assert runs(load(write("log.csv", b"".join([HEADER, *LINES[:20], line, *LINES[20:]])))) == [(0, 39)]
    assert runs(load(write("log.csv", b"".join([HEADER, *LINES[:20], line, *LINES[21:]])))) == [(0, 19), (21, 39)]
    assert runs(load(write("log.csv", b"".join([HEADER, *LINES[20:], line, *LINES[:20]])))) == [(0, 19), (20, 39)]


def test_no_cut_number_is_read_as_whole(write):
    whole = b"".join(LINES)
    for cut in range(1, len(LINES[0]) - 1):
        for header, columns in ((HEADER, None), (b"", NUMBERS)):
            logs = load(write("log.csv", header + whole[cut:]), columns=columns)
            assert runs(logs) == [(1, 39)]
            assert logs.notes
    for cut in range(1, len(LINES[20]) - 1):
        start, rest = HEADER + b"".join(LINES[:20]) + LINES[20][:cut], LINES[20][cut:] + b"".join(LINES[21:])
        assert runs(load(write("log.csv", start))) in ([(0, 19)], [(0, 20)])  # with no input, it ends a held path
        for message in (b"\nlow battery\n", b"low battery\n"):
            assert runs(load(write("log.csv", start + message + rest))) == [(0, 19), (21, 39)]


def test_a_cut_is_seen_among_numbers_of_varying_length(write):
    lines = "".join(f"{k},{k + 1},{0 if k == 3 else 700 + k}\n" for k in range(30))
    assert load(write("log.csv", "t,x,u\n" + lines[:-2])).u.ravel()[-1] == 728
    assert load(write("log.csv", "t,x,u\n" + lines[:-1])).u.ravel()[-1] == 729


def test_a_whole_last_row_needs_no_line_end(write):
    logs = load(write("log.csv", HEADER + b"".join(LINES).rstrip()))
    assert (runs(logs), logs.notes) == ([(0, 39)], ())


def test_held_inputs_stay_held_and_lone_samples_are_counted(write):
    table = TABLE.copy()
    table[[10, 12], 1] = table[-1, 3] = np.nan
    logs = load(write("log.csv", text(table)))
    assert (runs(logs), logs.held) == ([(0, 9), (13, 39)], True)
    assert logs.notes[0].startswith("3 rows could not be used")


def test_lost_states_are_not_taken_for_an_inputs_own_rows(write):
    table = TABLE.copy()
    table[[5, 15, 25], 1:3] = np.nan
    assert runs(load(write("log.csv", text(table)))) == [(0, 4), (6, 14), (16, 24), (26, 39)]


def test_with_no_clock_each_path_starts_at_zero(write):
    lines = [line.partition(b",")[2] for line in (HEADER, *LINES[:20], b"0,Booting\n", *LINES[20:])]
    logs = load(write("log.csv", b"".join(lines)), dt=0.5)
    assert runs(logs) == [(0, 19), (21, 39)]  # nothing shows that the row after the message has all its digits
    assert [batch.t[0] for batch in logs.batches] == [0, 0]


def test_a_message_splits_every_path_that_it_may_belong_to(write):
    lines = [b"%d," % (k // 20) + LINES[k] for k in np.arange(40).reshape(2, 20).T.ravel()]
    logs = load(write("log.csv", b"".join([b"path," + HEADER, *lines[:20], b"?,?,?,?,?\n", *lines[21:]])))
    assert runs(logs) == [(0, 9), (11, 19), (20, 29), (30, 39)]


def test_signals_on_separate_rows_are_not_merged_over_a_message(write):
    lines = [b"%.4f,%.4f,%.4f,\n%.4f,,,%.4f\n" % (t, a, b, t, u) for t, a, b, u in TABLE]
    logs = load(write("log.csv", b"".join([HEADER, *lines[:20], b"bus off\n", *lines[21:]])))
    assert runs(logs) == [(0, 19), (21, 39)]


def test_the_exploration_is_split_with_the_input(write):
    lines = [line.rstrip() + b",%d\n" % k for k, line in enumerate(LINES)]
    lines[20] = LINES[20].rstrip() + b",\n"
    logs = load(write("log.csv", b"t,x1,x2,u,e\n" + b"".join(lines)), columns={"exploration": "e"})
    assert [batch.exploration.ravel().tolist() for batch in logs.batches] == [[*range(20)], [*range(21, 40)]]


def test_a_workbook(tmp_path):
    book, rows = Workbook(), TABLE.tolist()
    rows[10][1], rows[20][3], rows[30] = "#N/A", None, ["operator paused"]
    for row in [["t", "x1", "x2", "u"], *rows]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert runs(load(tmp_path / "log.xlsx")) == [(0, 9), (11, 19), (21, 29), (31, 39)]


@pytest.mark.parametrize("column", range(4))
def test_arrays(save, column):
    table = TABLE.copy()
    table[10, column] = np.nan
    assert runs(load(save(t=table[:, 0], x=table[:, 1:3], u=table[:, 3]))) == [(0, 9), (11, 39)]
    t, x, u = np.split(table.reshape(2, 20, 4), [1, 3], axis=2)
    for file in (save("npz", t=t[..., 0], x=x, u=u[:, :-1]), save(t=cell(*t), x=cell(*x), u=cell(*u[:, :-1]))):
        assert (runs(load(file)), load(file).held) == ([(0, 9), (11, 19), (20, 39)], True)


@pytest.mark.parametrize(
    ("line", "cause"),
    [(b"1,on,2,3\n", "row 13, column x1: 'on' is not a number"), (b"1,5,2,5,3,5\n", "row 13 has 6 cells")],
)
def test_a_log_of_mostly_bad_rows_is_refused_with_their_cause(write, line, cause):
    with pytest.raises(InputError, match=f"{cause}.* 31 of its 41 rows"):
        load(write("log.csv", b"".join([HEADER, *LINES[:10], b"boot\n", line * 30])))


@pytest.mark.parametrize("number", [b"(1.5)", b"1.5-"])
def test_negative_numbers_are_not_passed_over_for_their_notation(write, number):
    with pytest.raises(InputError, match=r"row 22, column x1: .* correct the cell"):
        load(write("log.csv", b"".join([HEADER, *LINES[:20], b"102.5,%s,1,1\n" % number, *LINES[21:]])))
