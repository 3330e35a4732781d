import errno
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import pandas as pd
import pytest

from skdsi._commands.destination import Destination
from skdsi.exceptions import InputWarning
from skdsi.io import _scratch, write_table

FORMER = {"a": "former", "b": "former", "gone/c": "former", "mine.txt": "my own"}
NEW = {"a": "new", "b": "new", "d": "new", "mine.txt": "my own"}
# It delivers in each folder, and waits for ever after as many moves as the folder's name says.
WRITER = """
import importlib.util, sys, threading, types
from pathlib import Path

# The module by itself, since the package takes seconds to import.
sys.modules["skdsi._support.findings"] = types.SimpleNamespace(notify=None)
spec = importlib.util.spec_from_file_location("scratch", sys.argv[1])
spec.loader.exec_module(scratch := importlib.util.module_from_spec(spec))
replace, left, waiting = Path.replace, threading.local(), threading.Semaphore(0)

def wait():
    waiting.release()
    threading.Event().wait()

def move(source, target):
    left.moves -= 1
    return wait() if left.moves < 0 else replace(source, target)

def write(folder):
    left.moves = int(folder.name)
    with scratch.scratch_in(folder) as draft:
        for name in "abd":
            (draft / name).write_text("new")
        scratch.deliver(draft, ["a", "b", "gone"])
        wait()

Path.replace = move
for folder in sys.argv[2:]:
    threading.Thread(target=write, args=[Path(folder)]).start()
    waiting.acquire()
print("waiting", flush=True)
"""


@contextmanager
def writing(*folders):
    """Another process is at work in the `folders` during the block, and is then killed."""
    for folder in folders:
        (folder / "gone").mkdir(parents=True)
        for name, text in FORMER.items():
            (folder / name).write_text(text)
    line = [sys.executable, "-c", WRITER, _scratch.__file__, *folders]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "waiting\n"
            yield
        finally:
            process.kill()


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def hidden(folder):
    return list(folder.glob(".*"))


def next_command(folder):
    Destination(folder, ["other"], overwrite=False)


def age(folder):
    then = time.time() - 8 * 24 * 3600
    for path in (folder, *folder.rglob("*")):
        os.utime(path, (then, then))


@pytest.mark.parametrize("moves", range(7))
def test_a_kill_at_any_move_leaves_one_whole_result(moves, tmp_path, recwarn):
    with writing(folder := tmp_path / str(moves)):
        pass
    assert hidden(folder)
    next_command(folder)
    assert contents(folder) == (NEW if moves == 6 else FORMER)
    assert not hidden(folder)
    told = [each for each in recwarn if "former files are back" in str(each.message)]
    assert len(told) == (0 < moves < 6)


def test_the_folder_of_a_running_command_is_left_alone(tmp_path):
    with writing(folder := tmp_path / "4"):
        age(folder)
        before = set(folder.rglob("*"))
        next_command(folder)
        assert set(folder.rglob("*")) == before


def test_the_folder_of_this_process_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(_scratch, "_take", lambda lock: None)
    with _scratch.scratch_in(tmp_path) as draft:
        next_command(tmp_path)
        assert draft.exists()


def test_writing_a_file_clears_too(tmp_path):
    with writing(folder := tmp_path / "0"):
        pass
    write_table(pd.DataFrame({"x": [1]}), folder / "table.csv")
    assert not hidden(folder)
    assert contents(folder).keys() == {*FORMER, "table.csv"}


def test_a_file_that_was_edited_after_the_kill_stays_and_so_does_the_former(tmp_path):
    with writing(folder := tmp_path / "5"):
        pass
    (folder / "a").write_text("edited since")
    with pytest.warns(InputWarning, match="former versions are in"):
        next_command(folder)
    (kept,) = folder.glob("former-*")
    assert contents(folder) == FORMER | {"a": "edited since", f"{kept.name}/a": "former"}


@pytest.mark.parametrize("has_locks", [True, False])
def test_another_machine_s_folder_must_also_lie_idle(has_locks, tmp_path, monkeypatch):
    def refuse(lock):
        raise OSError(errno.ENOLCK, "No locks available")

    with writing(folder := tmp_path / "0"):
        pass
    monkeypatch.setattr(_scratch, "_machine", lambda: {b"host elsewhere"})
    if not has_locks:
        monkeypatch.setattr(_scratch, "_take", refuse)
    next_command(folder)
    assert len(hidden(folder)) == 1
    age(folder)
    next_command(folder)
    assert not hidden(folder)


def test_what_only_looks_like_a_scratch_folder_is_left_alone(tmp_path):
    for name in (".skdsi-notes/new/a", ".skdsi-settings/a", "elsewhere/new/a", ".skdsi-12345678"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("my own")
    (tmp_path / ".skdsi-abcdefgh").symlink_to(tmp_path / "elsewhere")
    age(tmp_path)
    before = contents(tmp_path)
    next_command(tmp_path)
    assert contents(tmp_path) == before
