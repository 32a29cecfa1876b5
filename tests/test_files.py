"""Every writer keeps links, pipes and modes, and a set of files changes whole or not at all."""

import os
import stat
from pathlib import Path

import pytest

import pyomo_dopf as dopf
from pyomo_dopf.base.files import require_writable, write_atomically, writing_together
from pyomo_dopf.grid.writers import matpower_writer
from tests import grids


@pytest.fixture(scope="module")
def result():
    return dopf.solve(grids.triangle(), "ptdf")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


WRITERS = {
    "result.json": lambda result, file: result.save(file.parent),
    "buses.csv": lambda result, file: result.save(file.parent),
    "areas.csv": lambda result, file: dopf.partition(result.network, 2).save(file),
    "area-2-of-2.json": lambda result, file: dopf.split(result.network, file.parent, 2),
    "case.m": lambda result, file: matpower_writer.write(result.network, file),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_link_a_mode_and_a_pipe_survive(name, result, tmp_path):
    kept, file = tmp_path / "kept", tmp_path / name
    kept.write_text("{}")
    kept.chmod(0o640)
    file.symlink_to("kept")
    WRITERS[name](result, file)
    assert file.is_symlink() and kept.stat().st_size > 10
    assert stat.S_IMODE(kept.stat().st_mode) == 0o640
    file.unlink()
    os.mkfifo(file)
    with os.fdopen(os.open(file, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        WRITERS[name](result, file)
        assert file.is_fifo() and reader.read() == kept.read_bytes()
    assert not list(tmp_path.glob(".*"))


def test_odd_targets(tmp_path):
    (tmp_path / "dangling").symlink_to("new/" + "x" * 255)
    write_atomically(tmp_path / "dangling", "text")
    assert (tmp_path / "new" / ("x" * 255)).read_text() == "text"
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(dopf.InputError, match="loop: cannot write"):
        write_atomically(tmp_path / "loop", "text")
    with (tmp_path / "log").open("wb", buffering=0) as log:
        log.write(b"one ")
        require_writable(f"/dev/fd/{log.fileno()}", False, "--report")
        write_atomically(f"/dev/fd/{log.fileno()}", "two ")
        log.write(b"three")
    assert (tmp_path / "log").read_text() == "one two three"


@pytest.mark.parametrize("has_hard_links", [True, False])
@pytest.mark.parametrize("failing", ["a", "b", "c"])
def test_a_failed_rename_is_undone(failing, has_hard_links, tmp_path, monkeypatch):
    for name in ("a", "c", "stale"):
        (tmp_path / name).write_text("old")
    before, replace = contents(tmp_path), Path.replace

    def refuse(*_, **__):
        raise PermissionError("refused")

    def rename(draft, file):
        return (
            refuse()
            if file.name == failing and draft.read_text() == "new"
            else replace(draft, file)
        )

    monkeypatch.setattr(Path, "replace", rename)
    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(dopf.InputError, match="refused"), writing_together() as drafts:
        drafts.remove(tmp_path / "stale")
        for name in ("a", "new/b", "c"):
            write_atomically(tmp_path / name, "new")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("write", "last"),
    [
        (lambda net, folder: dopf.solve(net, "ptdf").save(folder), "history.csv"),
        (lambda net, folder: dopf.compare(net, "ptdf,btheta").save(folder), "comparison.csv"),
        (lambda net, folder: dopf.split(net, folder, 2), "area-2-of-2.json"),
    ],
)
def test_a_failed_write_leaves_the_old_set(write, last, tmp_path):
    write(grids.triangle(), tmp_path)
    (tmp_path / last).unlink()
    (tmp_path / last / "in the way").mkdir(parents=True)
    before = contents(tmp_path)
    with pytest.raises(dopf.InputError, match=f"{last}: cannot write"):
        write(grids.ring(), tmp_path)
    assert contents(tmp_path) == before


def test_stale_tables_go_even_if_their_json_is_damaged(result, tmp_path):
    dopf.solve(grids.ODD["interface"], "ptdf").save(tmp_path)
    (tmp_path / "result.json").write_text("{")
    (tmp_path / "prices.csv").write_text("mine")
    result.save(tmp_path)
    assert {file.stem for file in tmp_path.iterdir()} == {
        *result.tables,
        "history",
        "result",
        "prices",
    }


def test_an_earlier_comparisons_results_do_not_outlive_it(tmp_path):
    for methods in ("ptdf,btheta", "ptdf"):
        dopf.compare(grids.triangle(), methods).save(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"comparison.csv", "ptdf"}
