"""Write logs, so that reading them back gives the same doubles."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePath
from typing import Any, BinaryIO

import numpy as np

from verifstab.errors import InputError
from verifstab.formats.io.atomic import StrPath, atomic_writer
from verifstab.formats.logs.long_form import long_form
from verifstab.model.trajectories import Trajectories


def write_trajectories(trajectories: Trajectories, path: StrPath) -> None:
    """In the format that the extension names."""
    write = _WRITERS.get(PurePath(path).suffix.lower())
    if write is None:
        raise InputError(f"cannot tell the format of {path}; end its name with one of {', '.join(_WRITERS)}")
    with atomic_writer(path) as file:
        write(trajectories, file)


def _variables(trajectories: Trajectories) -> dict[str, Any]:
    stated = {} if trajectories.time is None else {"time": trajectories.time}
    if len(trajectories.batches) == 1:
        arrays = {"t": trajectories.t, "x": trajectories.x, "u": trajectories.u}
        exploration = trajectories.exploration
    else:
        paths, values = long_form(trajectories)
        t, x, u, exploration = np.hsplit(values, np.cumsum([1, trajectories.n, trajectories.m]))
        arrays = {"path": paths, "t": t.ravel(), "x": x, "u": u}
    return arrays | ({"exploration": exploration} if trajectories.batches[0].signals else {}) | stated


def _write_mat(trajectories: Trajectories, file: BinaryIO) -> None:
    from scipy.io import savemat

    savemat(file, _variables(trajectories), oned_as="column")


def _header(trajectories: Trajectories) -> list[str]:
    counts = {"x": trajectories.n, "u": trajectories.m, "exploration": trajectories.batches[0].signals}
    return ["path", "t", *(f"{name}{k + 1}" for name, count in counts.items() for k in range(count))]


def _rows(trajectories: Trajectories) -> Iterator[tuple[int, list[float]]]:
    paths, values = long_form(trajectories)
    return zip(map(int, paths), (row.tolist() for row in values), strict=True)


def _write_text(delimiter: str, trajectories: Trajectories, file: BinaryIO) -> None:
    file.write((delimiter.join(_header(trajectories)) + "\n").encode())
    for path, row in _rows(trajectories):
        file.write(f"{path}{delimiter}{delimiter.join(map(repr, row))}\n".replace("nan", "").encode())


def _write_xlsx(trajectories: Trajectories, file: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    from verifstab.formats.tables.spreadsheet import MAX_COLUMNS, MAX_ROWS

    header, rows = _header(trajectories), trajectories.intervals + trajectories.paths
    if rows >= MAX_ROWS or len(header) > MAX_COLUMNS:
        raise InputError(f"{rows:,} rows of {len(header):,} cells do not fit a worksheet; write .npz or .csv instead")
    book = Workbook(write_only=True)
    book.properties.creator = "verifstab"
    book.properties.subject = trajectories.time and f"{trajectories.time} time"
    sheet = book.create_sheet("logs")

    def exact(value: float) -> Any:
        """openpyxl would keep only 16 digits, one too few."""
        cell = WriteOnlyCell(sheet, repr(value))
        cell.data_type = "n"
        return cell

    sheet.append(header)
    for path, row in _rows(trajectories):
        sheet.append([path, *(None if math.isnan(value) else exact(value) for value in row)])
    book.save(file)


_WRITERS: dict[str, Callable[[Trajectories, BinaryIO], None]] = {
    ".npz": lambda trajectories, file: np.savez(file, **_variables(trajectories)),
    ".mat": _write_mat,
    ".csv": partial(_write_text, ","),
    ".tsv": partial(_write_text, "\t"),
    ".xlsx": _write_xlsx,
}
