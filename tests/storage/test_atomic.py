import errno
import os
import stat
from types import SimpleNamespace

import pytest

from fairfare.storage import atomic

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("supported", [True, False])
def test_on_macos_a_file_and_its_folder_are_flushed_from_the_drives_cache(tmp_path, monkeypatch, supported):
    flushed = []

    def record(how, handle):
        flushed.append((how, "folder" if stat.S_ISDIR(os.fstat(handle).st_mode) else "file"))

    def control(handle, command):
        if not supported:
            raise OSError(errno.ENOTSUP, "a network drive")
        record(command, handle)

    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda handle: record("plain", handle))
    with atomic.new_file(tmp_path / "plan") as draft:
        draft.write_text("whole")
    how = "full" if supported else "plain"
    assert flushed == [(how, "file"), (how, "folder")]
