"""Windows' rules for files, emulated on Linux. No test has run on Windows itself."""

import errno
import os
import shutil
import sys
from pathlib import Path

import pytest
from support import answer, rae

from rae_tasks.cli.parser import as_a_shell_expands
from rae_tasks.workflows.batch import entries_from_templates


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="it finds open files through /proc")
def test_no_file_is_flushed_read_only_or_moved_or_removed_while_open(easy, registered, monkeypatch):
    import fcntl

    def fsync(descriptor):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")

    def unless_open(action):
        def guarded(*paths, **options):
            held = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
            if held & set(map(os.path.realpath, paths)):
                raise PermissionError(errno.EACCES, "The file is in use", str(paths[0]))
            return action(*paths, **options)

        return guarded

    monkeypatch.setattr(os, "fsync", fsync)
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, unless_open(getattr(os, name)))
    assert rae("register", *easy[1:], "--out", "out").status == 0
    assert answer("out") == answer(registered.folder)
    assert rae("apply", "out", easy[2], "--out", "applied").status == 0
    assert rae("register", *easy[1:], "--out", "out", "--no-export").status == 0
    assert rae("cache", "out", "--prune").status == 0
    assert not any(":" in path.name for path in Path().rglob("*"))


def test_wildcards_are_expanded_and_no_folder_is_named_like_a_device(easy, monkeypatch):
    names = [shutil.copy(easy[2], name) for name in ("AUX.tif", "b.tif")]
    assert [entry.name for entry in entries_from_templates(str(easy[1]), names, Path("out"), {})] == ["AUX-2", "b"]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        expanded = as_a_shell_expands(["*.tif", "gone.tif"])
    assert expanded == [*names, "gone.tif"]
