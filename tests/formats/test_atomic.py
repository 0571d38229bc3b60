"""A failed write leaves the folder as it was."""

import errno
import os
import signal
import stat
import sys
from contextlib import contextmanager
from itertools import count

import numpy as np
import pytest

from verifstab import InputError, Trajectories
from verifstab.formats.io.atomic import atomic_writer, write_atomically, write_together
from verifstab.formats.logs.writing import write_trajectories

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX limits, modes and signals")


def listing(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def room_for(size):
    """The system really refuses to write more, as on a full disk, even for root."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", [".npz", ".mat", ".csv", ".xlsx"])
def test_a_full_disk_keeps_the_earlier_logs(tmp_path, write, suffix):
    path, x = write(f"logs{suffix}", "earlier"), np.random.default_rng(0).random((1, 500, 2))
    with pytest.raises(InputError, match=f"cannot write .*logs{suffix}"), room_for(2000):
        write_trajectories(Trajectories(np.arange(500), x, x), path)
    assert listing(tmp_path) == {path.name: b"earlier"}


def test_a_full_disk_on_the_last_file_replaces_and_removes_none(tmp_path):
    write_together(tmp_path, {"a": b"1", "b": b"2", "c": b"3"})
    with pytest.raises(InputError, match="cannot write"), room_for(100):
        write_together(tmp_path, {"a": b"new", "b": None, "c": bytes(1000)})
    assert listing(tmp_path) == {"a": b"1", "b": b"2", "c": b"3"}


def test_a_full_disk_under_the_command_is_bad_input_and_keeps_the_earlier_run(cli, tmp_path, write_json):
    out, system = tmp_path / "out", write_json({"A": [[1]], "B": [[1]]})
    assert cli("stabilize", system, "--out", out).code == 0
    earlier = listing(out)
    with room_for(len(earlier["report.pdf"]) // 2):
        failed = cli("stabilize", write_json({"A": [[2]], "B": [[1]]}), "--out", out)
    assert (failed.code, listing(out)) == (2, earlier)


def test_ctrl_c_while_writing(tmp_path, write):
    def interrupted():
        with atomic_writer(write("a", "earlier")) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert listing(tmp_path) == {"a": b"earlier"}


def test_ctrl_c_while_replacing_waits_for_the_last_file(tmp_path, monkeypatch):
    write_together(tmp_path, {"a": b"1", "b": b"2", "stale": b"3"})
    replace, handler = os.replace, signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        write_together(tmp_path, {"a": b"4", "b": b"5", "stale": None})
    signal.signal(signal.SIGINT, handler)
    assert listing(tmp_path) == {"a": b"4", "b": b"5"}


def test_an_unwritable_folder(tmp_path, monkeypatch):
    def denied(path, mode):
        raise OSError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("verifstab.formats.io.atomic.open", denied, raising=False)  # modes do not stop root
    with pytest.raises(InputError, match="Permission denied; write elsewhere"):
        write_together(tmp_path, {"a": b"1"})


def test_places_that_cannot_be_written(tmp_path, write):
    (tmp_path / "out" / "b").mkdir(parents=True)
    with pytest.raises(InputError, match="it is a folder"):
        write_together(tmp_path / "out", {"a": b"1", "b": b"2"})
    assert os.listdir(tmp_path / "out") == ["b"]
    with pytest.raises(InputError, match="it is a file"):
        write_together(write("file", "x"), {"a": b"1"})
    with pytest.raises(InputError, match="create its folder"):
        write_atomically(tmp_path / "absent" / "a", b"1")


def test_permissions_and_links(tmp_path):
    umask = os.umask(0o027)
    try:
        (path,) = write_together(tmp_path / "new" / "folder", {"a": b"1", "b": None})
    finally:
        os.umask(umask)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    path.chmod(0o600)
    (link := tmp_path / "link").symlink_to(path)
    write_atomically(link, b"2")
    assert (link.is_symlink(), path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (True, b"2", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(pipe, b"through")
        assert (reader.read(), pipe.is_fifo()) == (b"through", True)


@pytest.mark.parametrize("failing", range(6))
def test_whichever_move_fails_the_earlier_files_stay(tmp_path, monkeypatch, failing):
    earlier = {"a": b"1", "b": b"2", "stale": b"3"}
    write_together(tmp_path, earlier)
    replace, moves = os.replace, count()

    def flaky(source, destination):
        visible = {content for name, content in listing(tmp_path).items() if not name.startswith(".")}
        assert visible <= set(earlier.values()) or visible == {b"new"}  # so a kill mixes no runs either
        if next(moves) == failing:
            raise OSError(errno.EBUSY, "Device or resource busy")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", flaky)
    with pytest.raises(InputError, match="close the program that has it open"):
        write_together(tmp_path, {"a": b"new", "b": b"new", "c": b"new", "stale": None})
    assert listing(tmp_path) == earlier
