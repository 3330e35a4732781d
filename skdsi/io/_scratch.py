"""Hidden folders for files in the making, and the clearing of those that a killed process left.

The owner of a scratch folder holds a lock on a file in it, which the system lifts however the
owner ends. Files are made in ``new``. What they replace waits in ``old`` until ``new`` is empty,
so a delivery that was cut short can be undone by anyone who gets the lock.
"""

import errno
import json
import os
import re
import secrets
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO

from skdsi._support.findings import notify

_PREFIX = ".skdsi-"
_NAME = re.compile(re.escape(_PREFIX) + "[a-z0-9_]{8}")
_NEW, _OLD, _LOCK, _DELIVERED = "new", "old", "lock", "delivered.json"
# A lock may be unknown to other machines, so their folders must also have lain idle this long.
_IDLE_SECONDS = 7 * 24 * 3600
# On NFS a process gets any lock that it holds already, and loses it on closing the file again.
_OURS: set[str] = set()


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """Give an empty folder inside `folder`, whose files `deliver` can move there."""
    clear_abandoned(folder)
    scratch = _make(folder)
    _OURS.add(scratch.name)
    try:
        with (scratch / _LOCK).open("wb", buffering=0) as lock:
            try:
                with suppress(OSError):
                    _take(lock)
                    lock.write(b"\n".join(_machine()))
                (scratch / _NEW).mkdir()
                yield scratch / _NEW
            finally:
                # If this fails, the folder stays for the next command to try.
                with suppress(OSError):
                    _empty(scratch)
    finally:
        _OURS.discard(scratch.name)
        _remove_if_emptied(scratch)


def temporary_folder() -> AbstractContextManager[Path]:
    """A scratch folder among the system's temporary files."""
    return scratch_in(Path(tempfile.gettempdir()))


def deliver(draft: Path, replaced: Iterable[str]) -> None:
    """Move all that is in `draft` into place, and remove the `replaced` names; or do nothing."""
    scratch, folder = draft.parent, draft.parent.parent
    stamps = {path.name: _stamp(path) for path in sorted(draft.iterdir())}
    (scratch / _DELIVERED).write_text(json.dumps(stamps), encoding="ascii")
    (scratch / _OLD).mkdir()
    for name in replaced:
        (folder / name).replace(scratch / _OLD / name)
    for name in stamps:
        (draft / name).replace(folder / name)


def clear_abandoned(folder: Path) -> None:
    """Remove the scratch folders whose owners have died, and undo what they left half done."""
    try:
        names = [name for name in os.listdir(folder) if _NAME.fullmatch(name)]
    except OSError:
        return
    for scratch in (folder / name for name in names if name not in _OURS):
        with suppress(OSError, ValueError):
            if _clear(scratch):
                text = f"An earlier command was stopped while it moved its files into {folder}. "
                notify("restored-files", f"{text}The former files are back.", harmless=True)


def _clear(scratch: Path) -> bool:
    """Say whether files were put back. An OSError means that the folder is to be left alone."""
    if scratch.is_symlink() or not {_NEW, _OLD, _LOCK, _DELIVERED}.issuperset(os.listdir(scratch)):
        return False
    if sys.platform != "win32" and scratch.stat().st_uid != os.geteuid():
        return False
    path = scratch / _LOCK
    is_local = path.exists() and not _machine().isdisjoint(path.read_bytes().splitlines())
    if not is_local:
        latest = max(each.lstat().st_mtime for each in (scratch, *scratch.rglob("*")))
        if time.time() - latest < _IDLE_SECONDS:
            return False
    with path.open("ab", buffering=0) as lock:
        try:
            _take(lock)
        except OSError as error:
            if is_local or error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):
                raise
        is_restored = _empty(scratch)
    _remove_if_emptied(scratch)
    return is_restored


def _make(folder: Path) -> Path:
    if sys.platform == "win32":
        # There, files that are made in a private folder stay private when they move.
        (scratch := folder / f"{_PREFIX}{secrets.token_hex(4)}").mkdir()
        return scratch
    return folder / Path(tempfile.mkdtemp(prefix=_PREFIX, dir=folder)).name


def _machine() -> set[bytes]:
    """The machine's name outlasts a restart, and its boot is the same in all containers."""
    marks = {f"host {socket.gethostname()}".encode(errors="replace")}
    with suppress(OSError):
        marks.add(b"boot " + Path("/proc/sys/kernel/random/boot_id").read_bytes().strip())
    return marks


def _take(lock: IO[bytes]) -> None:
    """Lock the file until it is closed, or raise an OSError at once."""
    lock.seek(0)
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _stamp(path: Path) -> list[list[int]]:
    """Tells whether a file, or any in a folder, has been changed."""
    files = sorted(each for each in (path, *path.rglob("*")) if not each.is_dir())
    return [[facts.st_size, facts.st_mtime_ns] for facts in map(os.lstat, files)]


def _empty(scratch: Path) -> bool:
    """Remove all but the lock, after undoing a delivery that was begun. Say if there was one."""
    new, old = scratch / _NEW, scratch / _OLD
    is_cut_short = new.is_dir() and old.is_dir() and any(new.iterdir())
    if is_cut_short:
        is_cut_short = _undo(scratch)
    for folder in (old, new):
        shutil.rmtree(folder, ignore_errors=True)
    (scratch / _DELIVERED).unlink(missing_ok=True)
    return is_cut_short


def _undo(scratch: Path) -> bool:
    """Say whether all former files are back. Cut short itself, this can be done again."""
    folder, new, old = scratch.parent, scratch / _NEW, scratch / _OLD
    record = scratch / _DELIVERED
    stamps = json.loads(record.read_bytes()) if record.exists() else {}
    for name in stamps.keys() & os.listdir(folder):
        if not os.path.lexists(new / name) and _stamp(folder / name) == stamps[name]:
            (folder / name).replace(new / name)
    former = os.listdir(old)
    for name in former:
        if not os.path.lexists(folder / name):
            (old / name).replace(folder / name)
    if not any(old.iterdir()):
        return bool(former)
    kept = old.replace(folder / f"former{scratch.name.removeprefix('.skdsi')}")
    notify(
        "restored-files",
        f"An earlier command was stopped while it moved its files into {folder}, and some have "
        f"been changed since. Those stay as they are, and their former versions are in {kept}.",
        harmless=True,
    )
    return False


def _remove_if_emptied(scratch: Path) -> None:
    """The lock goes last, and after it is closed, as Windows demands."""
    with suppress(OSError):
        if set(os.listdir(scratch)) <= {_LOCK}:
            (scratch / _LOCK).unlink(missing_ok=True)
            scratch.rmdir()
