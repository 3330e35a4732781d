"""Users' files: their format, size and encoding, whole writes, and failures as our own error."""

import codecs
import os
import pkgutil
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType

from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, option
from skdsi.exceptions import InputError
from skdsi.io._scratch import clear_abandoned, deliver, scratch_in

MEGABYTE = 10**6

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Degrees, micro, squares and cubes, as in the heading of a logger's file.
_SIGNS_OF_UNITS = "\u00b0\u00b5\u00b2\u00b3".encode("cp1252")


def check_file(path: Path) -> None:
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise InputError(f"{excerpt(path, 500)} {problem}. Check the path.")


def check_size(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"{path} holds {size / MEGABYTE:,.0f} MB, past the limit of {limit / MEGABYTE:,.0f} MB "
            "for its format. Export fewer series or times."
        )


def unpacked_size(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist())


@contextmanager
def refusing_damage(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's failure on a damaged file, of whatever type, into an InputError."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:
        reason = excerpt(getattr(error, "strerror", None) or error)
        advice = "Check the file" if isinstance(error, OSError) else "Export it again"
        raise InputError(f"{path} cannot be read as {kind}: {reason}. {advice}.") from error


def read_text(path: Path, encoding: str | None, limit: int) -> str:
    """Decode a file, with its lines ended by a line feed."""
    check_file(path)
    check_size(path, path.stat().st_size, limit)
    with refusing_damage(path, "text"):
        text = _decode(path.read_bytes(), path, encoding)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\u200b", "")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            f"{path} is not text, nor a binary format that skdsi reads. If it is text, name its "
            f"encoding, as in {option('encoding', 'utf-16')}."
        )
    return text


def peek_text(path: Path) -> str:
    """The beginning of a file, decoded well enough to recognise its format."""
    with refusing_damage(path, "text"), path.open("rb") as file:
        head = file.read(100_000)
    return head.decode(_evident_encoding(head) or "utf-8", errors="ignore").lstrip("\ufeff")


def _evident_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Latin letters in UTF-16 have a zero in every other byte.
    even, odd = data[:200:2], data[1:200:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
            return encoding
    return None


def _decode(data: bytes, path: Path, encoding: str | None) -> str:
    known, example = encoding or _evident_encoding(data), option("encoding", "cp1252")
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        asked = option("encoding", encoding)
        raise InputError(f"{asked} is unknown. Use a name such as {example}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known:
            advice = f"Name the file's encoding, as in {example}"
            raise InputError(f"{path}, line {line} is not {known} text. {advice}.") from None
    mended = data.decode("utf-8", errors="replace")
    n_broken = mended.count("\ufffd")
    if len(mended) - len(mended.encode("ascii", errors="ignore")) > 4 * n_broken:
        text = f"{path}, line {line} has a byte that is not UTF-8, and is replaced by a mark."
        notify("broken-byte", text)
        return mended
    if b"\0" not in data and not data.translate(None, _SIGNS_OF_UNITS).isascii():
        notify(
            "assumed-encoding",
            f"{path}, line {line} is not UTF-8, so the file is read as Western European (cp1252). "
            f"If names look wrong, name the encoding, as in {option('encoding', 'cp1251')}.",
        )
    return data.decode("cp1252", errors="replace")


def find_format(package: str, path: Path) -> ModuleType | None:
    """The module of ``skdsi.io.<package>`` that has an ``accepts(path)``, which is true.

    So a new format is one new file in its package.
    """
    home = import_module(f"skdsi.io.{package}")
    for found in pkgutil.iter_modules(home.__path__):
        module = import_module(f"{home.__name__}.{found.name}")
        if "accepts" in vars(module) and module.accepts(path):
            return module
    return None


def check_free(path: Path, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file in it.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} already exists. Choose another name, or use {option('overwrite', True)}."
        )


@contextmanager
def drafting(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a name to write to. The file moves to `path` if the block ends without an error."""
    check_free(path, overwrite)
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch_in(path.parent) as scratch:
            yield (draft := scratch / path.name)
            # Another program may have taken the name during a long write.
            check_free(path, overwrite)
            draft.replace(path)


@contextmanager
def drafting_folder(path: Path, check: Callable[[], None]) -> Iterator[Path]:
    """Yield an empty folder, which takes the place of `path` if the block ends without an error.

    `check` raises if what is at `path` may not be replaced.
    """
    with _writing(path):
        target = path.resolve()
        clear_abandoned(target.parent)
        check()
        target.parent.mkdir(parents=True, exist_ok=True)
        with scratch_in(target.parent) as scratch:
            (draft := scratch / target.name).mkdir()
            yield draft
            check()
            deliver(scratch, [target.name] if target.exists() else [])


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = excerpt(error.strerror or error)
        raise InputError(f"{path} cannot be written: {reason}. Choose another place.") from error
