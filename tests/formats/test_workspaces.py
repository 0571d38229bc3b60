"""Every binary format gives back the doubles that were saved."""

import io
import os
import struct
import threading

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from tests.formats.matlab73 import cell
from verifstab import InputError, load

RANDOM = np.random.default_rng(0)
A, C1, C2 = RANDOM.normal(size=(3, 3, 3))
B, D1, D2 = RANDOM.normal(size=(3, 3, 2))
NOISE = {"C": "C", "D": "D"}


def same(got, *expected):
    return np.array_equal(np.array(got), np.array(expected[0] if len(expected) == 1 else expected))


@pytest.mark.parametrize("version", ["4", "6", "7", "7.3", "npz"])
def test_each_version_keeps_orientation_bits_and_time(save, version):
    system = load(save(version, A=A, B=B, C=C1, D=D1, time="discrete", other=np.arange(9.0)), matrices=NOISE)
    assert same([system.A, *system.C], A, C1)
    assert same([system.B, *system.D], B, D1)
    assert system.time == "discrete"


@pytest.mark.parametrize("version", ["4", "7", "7.3"])
def test_sparse_integer_and_lower_case(save, version):
    whole = np.array([[200, 0], [0, 1], [3, 255]], dtype=np.uint8)
    path = save(version, a=sparse.csc_array(np.triu(A)), b=whole, c=sparse.csc_array((3, 3)))
    system = load(path, matrices={"C": "c"})
    assert same([system.A, *system.C], np.triu(A), np.zeros((3, 3)))
    assert same(-system.B, -whole.astype(float))


@pytest.mark.parametrize("version", ["6", "7", "7.3"])
def test_a_nested_struct_with_cells_of_noise(save, version):
    plant = {"A": A, "B": B, "C": cell(C1, sparse.csc_array(C2)), "D": cell(D1, D2), "E": np.zeros((0, 0))}
    system = load(save(version, study={"year": 2020.0, "plant": plant}), matrices=NOISE)
    assert same([system.A, *system.C], A, C1, C2)
    assert same([system.B, *system.D], B, D1, D2)


@pytest.mark.parametrize(("version", "axis"), [("7", 2), ("7.3", 2), ("npz", 0)])
def test_a_cube_of_channels_follows_its_format(save, version, axis):
    path = save(version, A=A, B=B, C=np.stack([C1, C2, A], axis=axis))
    assert same(load(path, matrices={"C": "C"}).C, C1, C2, A)


@pytest.mark.parametrize("axis", [0, 2])
def test_channels_along_the_only_axis_that_fits(save, axis):
    assert same(load(save(A=A, B=B, C=np.stack([C1, C2], axis=axis)), matrices={"C": "C"}).C, C1, C2)


def test_single_precision_is_widened_exactly(save):
    assert same(load(save(A=A.astype(np.float32), B=B)).A, A.astype(np.float32))


def test_modelica_packs_four_matrices_in_one(save):
    system = load(save("4", nx=3.0, ABCD=np.block([[A, B], [C1[:1], D1[:1]]])), no_noise=True)
    assert same(system.A, A)
    assert same(system.B, B)


def element(order, kind, data):
    return struct.pack(order + "II", kind, len(data)) + data + bytes(-len(data) % 8)


def mat5(order, *arrays):
    header = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(order + "HH", 0x100, 0x4D49)
    return header + b"".join(element(order, 14, b"".join(element(order, *part) for part in parts)) for parts in arrays)


def test_big_endian_doubles_stored_as_bytes(write):
    def scalar(name, value):
        return (6, struct.pack(">II", 6, 0)), (5, struct.pack(">ii", 1, 1)), (1, name), (2, bytes([value]))

    system = load(write("old.mat", mat5(">", scalar(b"A", 200), scalar(b"B", 3))))
    assert (system.A.item(), system.B.item()) == (200, 3)


def test_an_ss_object_gets_the_line_that_exports_it(write, save):
    opaque = (6, struct.pack("<II", 17, 0)), (1, b"G"), (1, b"MCOS"), (1, b"ss")

    def object73(group, name):
        group.create_dataset(name, data=[1]).attrs["MATLAB_class"] = np.bytes_("ss")

    for path in (write("object.mat", mat5("<", opaque)), save("7.3", G=object73)):
        with pytest.raises(InputError, match=r"G is a MATLAB ss object(.|\n)*= ssdata\(G\); save\("):
            load(path)


def test_one_matrix_files(tmp_path, write):
    np.save(tmp_path / "a.npy", np.asfortranarray(A))
    sparse.save_npz(tmp_path / "c.npz", sparse.coo_array(C1))
    sparse.save_npz(tmp_path / "d.npz", sparse.csr_array(D1))
    mmwrite(tmp_path / "b.mtx", B, precision=17)
    sources = {"B": tmp_path / "b.mtx", "C": tmp_path / "c.npz", "D": tmp_path / "d.npz"}
    for system in (
        load(tmp_path / "a.npy", matrices=sources),
        load(None, matrices=sources | {"A": tmp_path / "a.npy"}),
    ):
        assert same([system.A, *system.C], A, C1)
        assert same([system.B, *system.D], B, D1)


@pytest.mark.parametrize(
    ("kind", "body", "expected"),
    [
        ("coordinate real symmetric", "2 2 2\n1 1 1D1\n2 1 -3", [[10, -3], [-3, 0]]),
        ("coordinate integer skew-symmetric", "% note\n\n2 2 1\n2 1 4", [[0, -4], [4, 0]]),
        ("array real general", "2 2\n1\n2\n3\n−4", [[1, 3], [2, -4]]),
        ("array real symmetric", "2 2\n1\n2\n3", [[1, 2], [2, 3]]),
        ("coordinate real general", "2 2 0", [[0, 0], [0, 0]]),
        ("coordinate real general", "2 2 1\n1 1 1,5", "line 3 is '1 1 1,5'"),
        ("coordinate real general", "2 2 2\n1 1 1", "declares 2 entries and has 1"),
        ("coordinate real general", "2 2 1\n3 1 1", "damaged"),
        ("coordinate real symmetric", "2 2 2\n1 2 1\n2 1 1", "row 1, column 2 twice"),
        ("coordinate pattern general", "2 2 1\n1 1", "no values"),
        ("coordinate complex general", "2 2 1\n1 1 1 1", "complex"),
        ("", "2 2 1\n1 1 1", "first line"),
    ],
)
def test_matrix_market(write, kind, body, expected):
    path, sources = write("a.mtx", f"%%MatrixMarket matrix {kind}\n{body}"), {"B": write("b.csv", "0\n1\n")}
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            load(path, matrices=sources)
    else:
        assert load(path, matrices=sources).A.tolist() == expected


def test_sheets_of_a_workbook_are_variables(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Notes on the plant"])
    for title, rows in {"A": [["State matrix"], [], [None, 0, 1], [None, -2, "−3,5"]], "B": [[0], [1]]}.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "plant.xlsx")
    system = load(tmp_path / "plant.xlsx")
    assert (system.A.tolist(), system.B.tolist()) == ([[0, 1], [-2, -3.5]], [[0], [1]])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_pipe_with_no_extension(save, tmp_path, version):
    os.mkfifo(pipe := tmp_path / "pipe")
    feeder = threading.Thread(target=pipe.write_bytes, args=[save(version, A=A, B=B).read_bytes()], daemon=True)
    feeder.start()
    assert same(load(pipe).A, A)


def test_objects_in_an_npz_are_never_unpickled(write, tmp_path):
    class Planted:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    np.savez(buffer := io.BytesIO(), A=np.array([Planted()]), B=B)
    with pytest.raises(InputError, match="never unpickles"):
        load(write("plant.npz", buffer.getvalue()))
    assert not (tmp_path / "ran").exists()
