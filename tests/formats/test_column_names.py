"""Any name that a message lists can be pasted into --column."""

import ast
import csv
import io
import random

import pytest

from verifstab import InputError, load
from verifstab.formats.loading import parse_assignments

PIECES = [
    "angle",
    "Angle",
    " ",
    "  ",
    ",",
    ", ",
    " [rad]",
    "(m/s)",
    '"',
    "'",
    "=",
    "θ",
    "角度",
    "\\",
    "#2",
    "\x1b",
    "%",
]
PIECES += ["a very long name of a signal, as a bus logger writes it", ";", "...", "1"]


@pytest.mark.parametrize("seed", range(60))
def test_listed_names_work_when_pasted_back(write, seed):
    rng = random.Random(seed)
    pool = ["p" + "".join(rng.choices(PIECES, k=rng.randint(0, 3))) for _ in range(5)]
    rows = [rng.choices(pool, k=5), *([10 * row + column for column in range(5)] for row in range(3))]
    csv.writer(content := io.StringIO(), delimiter=rng.choice(",;\t"), quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    file = write("log.csv", content.getvalue())
    with pytest.raises(InputError) as refusal:
        load(file)
    names = ast.literal_eval(str(refusal.value).partition("Its columns are ")[2].partition(". Name yours")[0])
    order = rng.sample(range(5), 4)
    # As Python reads it, as a shell leaves it, and with its quotes.
    for pasted in (str, lambda name: repr(name)[1:-1], repr):
        t, x1, x2, u = (pasted(names[k]) for k in order)
        logs = load(file, columns=parse_assignments([f"t={t}", f"x={x1},{x2}", f"u={u}"], "--column"))
        assert [logs.t[0], *logs.x[0, 0], logs.u[0, 0, 0]] == order


def test_columns_of_one_name_are_told_apart(write):
    file = write("log.csv", "t,v,v\n0,1,2\n1,3,4\n")
    with pytest.raises(InputError, match="'v #2', 'v #3'; give one of these"):
        load(file, columns={"x": "v", "u": "v"})
    assert load(file, columns={"x": "v #3", "u": "v #2"}).x.ravel().tolist() == [2, 4]
