"""Tables as people save them."""

import datetime
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from openpyxl import Workbook

from verifstab import InputError, load
from verifstab.formats.loading import read_gain, read_trajectories
from verifstab.formats.tables.grid import text_matrix

LOG = "path,t,x1,x2,u1\n1,0,1.5,-2,0.5\n1,0.5,1234.5,-3,0.25\n1,1,2,-4,\n2,0,3,-5,1e-05\n2,0.5,4,-6,7\n2,1,5,-7,\n"
ROWS = LOG.splitlines(keepends=True)
CLEAN = (
    [0, 0.5, 1],
    [[[1.5, -2], [1234.5, -3], [2, -4]], [[3, -5], [4, -6], [5, -7]]],
    [[[0.5], [0.25]], [[1e-5], [7]]],
)
GERMAN = LOG.replace(",", ";").replace(".", ",")

SAVED = {
    **{name: LOG.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Prüfstand 3, 20 °C\n" + LOG).encode("cp1252"),
    "crlf": LOG.replace("\n", "\r\n"),
    "cr": LOG.replace("\n", "\r"),
    "tabs": LOG.replace(",", "\t"),
    "spaces": LOG.replace(",", "   "),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "thousands": GERMAN.replace("1234,5", "1.234,5"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"').removesuffix('"'),
    "title": 'Rig 2; 5" pipe, run of 3 May\ndt = 0.5\n\n' + LOG,
    "blank rows": "\n" + LOG.replace("\n", "\n,,,,\n\n"),
    "case and spaces": LOG.upper().replace(",", " ,\xa0"),
    "unicode minus": LOG.replace("-", "−"),
    "units": LOG.replace("t,x1,x2,u1", "Time (s),x_1 [m],x(2),u [N]"),
    "row of units": ROWS[0] + "-,s,m,m/s,N\n" + "".join(ROWS[1:]),
    "savetxt": "# " + LOG.replace(",\n", ",nan\n") + "# the end\n",
    "joined files": "".join([*ROWS[:4], ROWS[0], *ROWS[4:]]),
    "interleaved": "".join(ROWS[k] for k in (0, 1, 4, 2, 5, 3, 6)),
    "named paths": LOG.replace("\n1,", "\n#1,").replace("\n2,", "\nrun b,"),
    "other columns": "".join(f'{k or ""},{row[:-1]},"a, b"\n' for k, row in enumerate(ROWS)),
    "trailing delimiter": LOG.replace("\n", ",\n"),
}


def contents(logs):
    return logs.t.tolist(), logs.x.tolist(), logs.u.tolist()


@pytest.mark.parametrize("how", SAVED)
def test_a_log_however_saved_reads_like_the_clean_one(write, how):
    assert contents(load(write("log.csv", SAVED[how]))) == CLEAN


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1234.5", '"1,234"', "mixes decimal points"),
        ("2,0.5,4", "2,-1,4", "time runs backwards at row 6: -1 after 0 in row 5"),
        ("-7,", "-7,1", "row 4, column u1 is missing; leave all inputs out"),
        ("-7,\n", "-7,\n3,0,1,1,\n", "row 8 is the only sample"),
        ("path", "run", "--column path=NAME"),
        ("x2", "x3", "x3 but no x2"),
        ("x2", "X1", "two columns for x1"),
        ("x1,x2", "angle,rate", "'angle', 'rate', 'u1'. Name yours with --column"),
        (ROWS[0], "", "no header"),
        ("".join(ROWS[1:]), "", "no rows"),
    ],
)
def test_a_fault_is_reported_with_its_place(write, old, new, message):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read_trajectories(write("log.csv", LOG.replace(old, new)))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1234.5", "", "row 3, column x1 is missing"),
        ("0.25", "NaN", "row 3, column u1 is missing"),
        ("1234.5", "1e999", "row 3, column x1 is infinite"),
        ("1234.5", "#DIV/0!", "row 3, column x1: '#DIV/0!' is not a number"),
        ("1234.5", "1_0", "row 3, column x1: '1_0' is not a number"),
        ("1234.5", "1234,5", "row 3 has 6 cells, but the header has 5"),
        ("1234.5", '"1234.5', "row 3 has 1 cell"),
        ("2,0.5,4", ",0.5,4", "row 6, column path is missing"),
    ],
)
def test_a_row_that_is_left_out_is_noted_with_its_place(write, old, new, cause):
    logs = read_trajectories(write("log.csv", LOG.replace(old, new)))
    assert logs.notes[0].startswith(f"3 rows could not be used ({cause}")
    assert logs.x.tolist() == [CLEAN[1]["row 3" in cause]]


def test_an_assignment_in_a_title_does_not_make_a_script(write):
    assert contents(load(write("log.txt", "K = [1 2]\n" + LOG))) == CLEAN


def test_a_short_row_is_not_read_shifted(write):
    with pytest.raises(InputError, match="row 3 has 3 cells"):
        load(write("log.csv", "t,x,u,heat\n0,1,2,20\n1,2,20\n2,3,4,20\n"))


def test_a_comma_that_may_group_thousands(write):
    text = "t\tx\tu\n0\t1,250\t1\n1\t2,500\t1\n"
    with pytest.raises(InputError, match="'1,250' in row 2, column x may be a decimal comma"):
        load(write("log.tsv", text))
    assert load(write("log.csv", text.replace("\t", ";"))).x.ravel().tolist() == [1.25, 2.5]


@pytest.mark.parametrize("states", [{"x": "угол, Rate"}, {"x": ["угол [rad]", "rate"]}, {"x2": "rate", "x1": "угол"}])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1251"])
def test_the_users_own_columns(write, states, encoding):
    path = write("log.csv", LOG.replace(ROWS[0], "run,clock,угол [rad],rate,force\n").encode(encoding))
    assert contents(load(path, columns={"path": "run", "t": "clock", "u": "force"} | states)) == CLEAN


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"x": "x1,x9"}, "no column 'x9'"), ({"u": "x1"}, "two things"), ({"y": "x1"}, "takes t, path")],
)
def test_bad_column_choices(write, columns, message):
    with pytest.raises(InputError, match=message):
        load(write("log.csv", LOG), columns=columns)


@pytest.mark.parametrize("times", [("2024-02-29 23:59:59.75", "2024-03-01T00:00:00.25"), ("9:59:59.75", "10:00:00.25")])
def test_clock_times_become_seconds(write, times):
    assert load(write("log.csv", "time,x,u\n{},1,2\n{},3,4\n".format(*times))).t.tolist() == [0, 0.5]


def workbook(path, **sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_notes_a_title_and_numbers_as_text(tmp_path):
    start, rows = datetime.datetime(2024, 5, 1), [row.strip().split(",") for row in ROWS]
    data = [[None, int(p), start + datetime.timedelta(seconds=float(t)), float(a), b, u] for p, t, a, b, u in rows[1:]]
    path = workbook(tmp_path / "log.xlsx", Notes=[["by", "me"]], Data=[["Rig 2"], [], [None, *rows[0]], *data])
    assert contents(load(path)) == CLEAN


def test_a_workbook_with_logs_on_two_sheets(tmp_path):
    header = ["t", "x", "u"]
    path = workbook(tmp_path / "log.xlsx", May=[header, [0, 1, 1], [1, None, 1]], June=[header, [0, 3, 1], [1, 4, 1]])
    with pytest.raises(InputError, match="--column sheet=NAME"):
        load(path)
    assert load(path, columns={"sheet": "june"}).x.ravel().tolist() == [3, 4]
    with pytest.raises(InputError, match="row 3, column x is missing"):
        load(path, columns={"sheet": "May"})


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from([",.", ", .", ";.", "\t.", "  .", ";,", " ; ,"]),
    st.sampled_from(["", "Gain of rig 2\n\n", "# saved 1, 2, 3\n"]),
)
def test_a_matrix_in_any_dialect_gives_the_same_bits(matrix, dialect, title):
    delimiter, mark = dialect[:-1], dialect[-1]
    text = "\n".join(delimiter.join(repr(x).replace(".", mark) for x in row) for row in matrix.tolist())
    assert text_matrix(title + text, decimal_comma=mark == ",")[0].tobytes() == matrix.tobytes()


@pytest.mark.parametrize(
    "text",
    [
        ",0,1\n0,1.5,2\n1,3,4\n",
        ",x1,x2\nu1,1.5,2\nu2,3,4\n",
        "x1,x2\n1.5,2\n3,4\n",
        "a,b,c\n-,m,s\n1.5,2\n3,4\n",
        "Gain,,\n,1.5,2\n,,\n,3,4\n",
        "1,5 2\n3 4,0\n",
        "1.5 2;\n3 4;\n",
        '"1,5",2\n3,4\n',
    ],
)
def test_labels_and_margins_around_a_matrix(write, text):
    assert read_gain(write("k.csv", text), 2, 2).tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2\n3\n", "row 2 has 1 cell where others have 2"),
        ("1,2\n,4\n", "row 2, column 1 is missing"),
        ("#DIV/0!,2\n3,4\n", "row 1, column 1"),
        ("1,2\nx,4\n", "row 2, column 1"),
    ],
)
def test_a_bad_cell_of_a_matrix(write, text, message):
    with pytest.raises(InputError, match=message):
        read_gain(write("k.csv", text), 2, 2)


def test_a_column_of_decimal_commas_is_read_like_its_companion(write):
    column = write("b.csv", "0,5\n1,5\n")
    assert load(write("a.csv", "0;1,5\n2;3\n"), matrices={"B": column}).B.tolist() == [[0.5], [1.5]]
    assert np.array_equal(load(write("a.csv", "0,1.5\n2,3\n"), matrices={"B": column}).B, [[0, 5], [1, 5]])


@pytest.mark.parametrize(
    "cell", ["1/2", "#DIV/0!", "#N/A", "#ЗНАЧ!", "Err:502", "=2*3", "5%", "(3)", "pi/2", "-k", "k/m", "NA", "TRUE", "½"]
)
@pytest.mark.parametrize("layout", ["{0},0\n{0}1,1\n", "{0},0\n{0},1\n", "{0},{0}\n1,2\n3,4\n", ",u\n{0},0\n{0},1\n"])
def test_what_may_be_a_value_is_never_a_label_or_a_title(cell, layout):
    if (cell, layout[0], layout[4]) == ("k/m", "{", "{") or ("}1" in layout and cell.isalpha()):
        layout = "{0},0\nb/m,1\n"  # F/N may head a column, and NA1 is a name
    with pytest.raises(InputError, match=r"row \d, column 1"):
        text_matrix(layout.format(cell), False)


@pytest.mark.parametrize("text", [",u2\n0.5,0\n0.3,1\n", ",1.5,2\nu2,3,4\n"])
def test_numbers_that_may_be_labels_are_asked_about(text):
    with pytest.raises(InputError, match=r"may be (labels|headings) or entries"):
        text_matrix(text, False)


@pytest.mark.parametrize("text", ["u1,u2\n1,\n2,\n", "u1,u2\n,1\n,2\n"])
def test_a_headed_column_with_no_entries(text):
    with pytest.raises(InputError, match="has a heading in row 1 but no entries"):
        text_matrix(text, False)


@pytest.mark.parametrize("labels", [("dx/dt", "dv/dt"), ("x (m)", "v (m/s)"), ("x1[k+1]", "x2[k+1]"), ("θ", "ω")])
def test_names_of_rows_are_still_labels(labels):
    assert text_matrix("{},1,2\n{},3,4\n".format(*labels), False)[0].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("row", ["#DIV/0!,#DIV/0!,#DIV/0!", "#N/A,#N/A,#N/A", "0s,1/2,3V", "=A1,=B1,=C1", "0,1,#N/A"])
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize(("header", "columns"), [(["t,x,u"], None), ([], {"t": 1, "x": 2, "u": 3})])
def test_a_spoilt_row_of_a_log_is_not_skipped(write, row, place, header, columns):
    rows = ["1.5,2,3", "2,3,4"]
    rows.insert(place, row)
    file, where = write("log.csv", "\n".join(header + rows) + "\n"), f"row {place + 1 + len(header)}, column"
    if place == 1 or row.startswith("="):  # no step is left, or the formulas were never calculated
        with pytest.raises(InputError, match=where):
            read_trajectories(file, columns)
    else:
        logs = read_trajectories(file, columns)
        assert logs.x.ravel().tolist() == [2, 3]
        assert where in logs.notes[0]


def resaved(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            for old, new in replacements:
                content = content.replace(b"<v></v>", b"<v />").replace(b"<v/>", b"<v />").replace(old, new)
            archive.writestr(name, content)
    return path


ZERO, TWENTY = (b"<v />", b"<v>0</v>"), (b"<v />", b"<v>20</v>")
CALCULATED, EDITED = (b'fullCalcOnLoad="1"', b""), (b"124519", b"191029")


@pytest.mark.parametrize("changes", [[], [ZERO], [CALCULATED], [TWENTY, EDITED]])
@pytest.mark.parametrize(
    "sheets",
    [
        {"A": [[1, "=10*2"], [0, 1]], "B": [[0], [1]]},
        {"A": [[1, 0], [0, 1]], "B": [[1, "=10*2"], [0, "=10*2"]]},
        {"A": [[1, 0], [0, 1]], "B": [["=10*2", 1], ["=10*2", 0]]},
        {"A": [[1]], "B": [[1]], "C": [["=10*2"]]},
        {"log": [["t", "x", "u"], [0, 1, 2], [1, 2, "=10*2"]]},
    ],
)
def test_a_formula_that_was_not_calculated(tmp_path, sheets, changes):
    path = resaved(workbook(tmp_path / "book.xlsx", **sheets), *changes)
    with pytest.raises(InputError, match=r"'=10\*2' was saved without being calculated"):
        load(path, matrices={"C": "C"} if "C" in sheets else None)


@pytest.mark.parametrize(("changes", "value"), [([ZERO, CALCULATED], 0), ([TWENTY, CALCULATED], 20), ([TWENTY], 20)])
def test_a_calculated_formula_gives_its_value(tmp_path, changes, value):
    assert load(resaved(workbook(tmp_path / "book.xlsx", A=[["=x"]], B=[[1]]), *changes)).A.item() == value


@pytest.mark.parametrize("cell", [datetime.datetime(2024, 1, 2), True, "#REF!"])
def test_what_a_spreadsheet_made_of_an_entry_is_no_label(tmp_path, cell):
    with pytest.raises(InputError, match="row 1, column 1"):
        load(workbook(tmp_path / "book.xlsx", A=[[1, 0], [0, 1]], B=[[cell, 0], [cell, 1]]))


def test_rows_out_of_order_are_not_passed_over(tmp_path):
    path = workbook(tmp_path / "log.xlsx", log=[["t", "x", "u"], [0, 1, 2], [1, 2, 3], [2, 3, 4]])
    with pytest.raises(InputError, match="out of order"):
        load(resaved(path, (b'<row r="3"', b'<row r="9"')))
