import os
import shutil
import stat
from types import SimpleNamespace

import pytest

from tkgk._apps.files.safety import FileError, check_output, check_room, writing

posix = pytest.mark.skipif(os.name != "posix", reason="needs modes, links and pipes")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "x").write_text("old")
    with pytest.raises(FileError), writing(tmp_path / "x") as draft:
        draft.write_text("half")
        raise OSError("disk full")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_the_mode_is_kept_through_a_link(mode, tmp_path):
    (tmp_path / "x").touch()
    (tmp_path / "x").chmod(mode)
    (tmp_path / "link").symlink_to("x")
    with writing(tmp_path / "link") as draft:
        assert not draft.stat().st_mode & 0o077
        draft.write_text("new")
    assert (tmp_path / "x").read_text() == "new"
    assert stat.S_IMODE((tmp_path / "x").stat().st_mode) == mode


def test_the_draft_is_synced_before_it_takes_the_name(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(
        os, "fsync", lambda fd: seen.append((os.fstat(fd).st_size, (tmp_path / "x").exists()))
    )
    with writing(tmp_path / "x") as draft:
        draft.write_text("new")
    assert seen == [(3, False)]


@posix
def test_what_cannot_be_written_is_found_first(tmp_path):
    os.mkfifo(tmp_path / "pipe.npy")
    (tmp_path / "astray.npy").symlink_to("gone/x.npy")
    (tmp_path / "loop.npy").symlink_to("loop.npy")
    causes = {"pipe": "regular", "astray": "folder", "loop": "links", "x" * 300: "too long"}
    for name, cause in causes.items():
        with pytest.raises(FileError, match=cause):
            check_output(tmp_path / f"{name}.npy", [".npy"], [])
    with pytest.raises(FileError, match="regular"), writing(tmp_path / "pipe.npy"):
        pass
    assert len(list(tmp_path.iterdir())) == 3


def test_a_full_disk_is_found_first(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    check_room(tmp_path / "x", 1000)
    with pytest.raises(FileError, match="room for 1,000"):
        check_room(tmp_path / "x", 1001)
