"""The records in a case's files: which vector lies in which slot, and the values of each step."""

import io
import math
import mmap
import os
import re
import struct
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import resfo
from resfo_utilities import InvalidSummaryKeyError, SummaryReader, make_summary_key

from skdsi._numerics.arrays import Array
from skdsi._support.messages import listing
from skdsi.io._files import check_file, refusing_damage
from skdsi.io._options import is_wanted
from skdsi.io._summary.discovery import is_older, suffixes_beside

_SECONDS = {"DAYS": 86400, "DAY": 86400, "HOURS": 3600, "HOUR": 3600}
_CALENDAR = {"TIME", "YEARS", "DAY", "DAYS", "MONTH", "YEAR"}
_HEADER_SIZE = 24
# Fortran writes numbers in blocks, with the length of the block before and after it.
_BLOCK = 1000
_CLOCK_SECONDS = 2
# Mapping a file costs more than reading one of this size.
_SMALL_FILE = 2**20
_RESULTS = {
    False: re.compile(r"(?i)(unsmry)|s\d{4}"),
    True: re.compile(r"(?i)(funsmry)|a\d{4}"),
}


@dataclass(frozen=True, eq=False)
class Spec:
    """`slots` holds the name of each vector, which is empty for a placeholder."""

    slots: tuple[str, ...]
    units: tuple[str, ...]
    start: float
    time_slot: int
    seconds_per_unit: int
    restart: str
    restart_step: int

    @property
    def names(self) -> list[str]:
        return [name for name in self.slots if name]

    @cached_property
    def owners(self) -> frozenset[str]:
        return frozenset(map(owner_of, self.names))


def owner_of(name: str) -> str:
    """The well or group of a vector; empty for any other."""
    return name.split(":")[1] if name[:1] in "WGCS" and ":" in name else ""


def is_formatted(path: Path) -> bool:
    return path.suffix.lower() == ".fsmspec"


def read_spec(path: Path) -> Spec:
    check_file(path)
    with refusing_damage(path, "a summary specification"):
        if is_formatted(path):
            return _parse(partial(path.open, encoding="latin-1"))
        return _parse_binary(_bytes_of(path))


def _bytes_of(path: Path) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()


@lru_cache(maxsize=4)
def select_slots(spec: Spec, patterns: tuple[str, ...] | None) -> list[int]:
    """The slots that are asked for; by default all but the calendar, if there are others."""
    named = [slot for slot, name in enumerate(spec.slots) if name]
    if patterns is not None:
        return [slot for slot in named if is_wanted(spec.slots[slot], patterns)]
    results = [slot for slot in named if spec.slots[slot] not in _CALENDAR]
    return results or [slot for slot in named if slot != spec.time_slot]


# The members of an ensemble often have the very same file.
@lru_cache(maxsize=4)
def _parse_binary(content: bytes) -> Spec:
    return _parse(partial(io.BytesIO, content))


def _parse(opener: Callable[[], IO[Any]]) -> Spec:
    reader = SummaryReader(smspec=opener, summaries=[])
    with warnings.catch_warnings():
        # A wrong count of slots is found out when the steps are read.
        warnings.simplefilter("ignore")
        keywords = reader.summary_keywords
    nx, ny = map(int, reader.dimensions[:2]) if reader.dimensions else (None, None)
    slots = tuple(_name(keyword, nx, ny) for keyword in keywords)
    units = tuple((keyword.unit or "").strip() for keyword in keywords)
    if "TIME" not in slots:
        raise ValueError("it has no TIME vector")
    if (time_unit := units[slots.index("TIME")].upper()) not in _SECONDS:
        raise ValueError(f"TIME is in {time_unit!r}, not in days or hours")
    return Spec(
        slots=slots,
        units=units,
        start=float(np.datetime64(reader.start_date, "s").astype(np.int64)),
        time_slot=slots.index("TIME"),
        seconds_per_unit=_SECONDS[time_unit],
        restart=reader.restart or "",
        restart_step=_restart_step(opener) if reader.restart else 0,
    )


def _name(keyword: Any, nx: int | None, ny: int | None) -> str:
    if keyword.name == ":+:+:+:+" and keyword.summary_variable.startswith(("W", "G")):
        return ""
    number = None if keyword.number is None else int(keyword.number)
    local = (keyword.lgr_name, keyword.li, keyword.lj, keyword.lk)
    try:
        return make_summary_key(keyword.summary_variable, number, keyword.name, nx, ny, *local)
    except InvalidSummaryKeyError:
        return ""


def _restart_step(opener: Callable[[], IO[Any]]) -> int:
    with opener() as stream:
        for entry in resfo.lazy_read(stream):
            if entry.read_keyword() == "DIMENS  ":
                dimensions = np.asarray(entry.read_array())
                return int(dimensions[5]) if len(dimensions) > 5 else 0
    return 0


@dataclass
class Steps:
    """The whole records of some files, and whether anything broken followed them."""

    values: Array
    reported: Array
    cut: bool


def find_result_files(spec: Path, first_report: int) -> tuple[list[Path], list[str]]:
    """The unified file or the split files of the latest run, and notes on what else is there."""
    pattern, stem = _RESULTS[is_formatted(spec)], os.fspath(spec)[: -len(spec.suffix)]
    kinds: dict[bool, list[Path]] = {True: [], False: []}
    for suffix in suffixes_beside(spec):
        if (match := pattern.fullmatch(suffix)) and os.path.isfile(f"{stem}.{suffix}"):
            kinds[bool(match[1])].append(spec.with_suffix(f".{suffix}"))
    whole, parts, stale = kinds[True][:1], kinds[False], []
    if first_report and any(int(file.suffix[2:]) > first_report for file in parts):
        stale = [file for file in parts if 0 < int(file.suffix[2:]) <= first_report]
        parts = [file for file in parts if file not in stale]
    if len(parts) > 1:
        # A shorter rerun leaves the later files of the run before it.
        written = np.array([file.stat().st_mtime for file in parts])
        latest_after = np.maximum.accumulate(written[::-1])[::-1]
        is_end = np.minimum.accumulate(written)[:-1] > latest_after[1:] + _CLOCK_SECONDS
        count = int(is_end.argmax()) + 1 if is_end.any() else len(parts)
        parts, stale = parts[:count], stale + parts[count:]
    files = whole or parts
    if whole and parts:
        older, files = sorted((parts, whole), key=lambda files: files[-1].stat().st_mtime)
        stale += older
    notes = []
    if stale:
        names = listing(file.suffix for file in stale)
        notes.append(f"has files that seem left from an earlier run, which are not read: {names}")
    if files and is_older(files[-1], spec):
        notes.append("has results that are older than its SMSPEC file, as if from an earlier run")
    return files, notes


def read_steps(files: list[Path], formatted: bool, n_slots: int, slots: list[int]) -> Steps:
    """Read `slots` from every record, up to the first that is broken or missing."""
    read = _read_formatted if formatted else _read_binary
    if len(files) == 1:
        return read(files[0], n_slots, slots)
    values, reported, cut = [np.empty((0, len(slots)), np.float32)], [np.empty(0, bool)], False
    numbers = [int(file.suffix[2:]) for file in files if file.suffix[2:].isdigit()]
    for at, file in enumerate(files):
        if cut := bool(numbers) and numbers[at] != numbers[0] + at:
            break
        part = read(file, n_slots, slots)
        values.append(part.values)
        reported.append(part.reported)
        if cut := part.cut:
            break
    return Steps(np.concatenate(values), np.concatenate(reported), cut)


def _report_flags(n_records: int, report_starts: list[int] | Array) -> Array:
    """A record ends a report step if the next begins one, or if it is the last."""
    flags = np.zeros(n_records + 1, dtype=bool)
    flags[report_starts] = flags[n_records] = True
    return flags[1:]


def _read_binary(file: Path, n_slots: int, slots: list[int]) -> Steps:
    """Find the records, then gather only the wanted slots of all records at once."""
    with open(file, "rb", buffering=0) as stream, ExitStack() as stack:
        data: bytes | mmap.mmap
        if (size := os.fstat(stream.fileno()).st_size) < _SMALL_FILE:
            size = len(data := stream.readall())
        else:
            data = stack.enter_context(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
        records, report_starts, cut = _match_records(data, n_slots) or _walk_records(data, n_slots)
        firsts = (np.asarray(records, dtype=np.intp) + _HEADER_SIZE) // 4 + 1
        columns = np.array(slots, dtype=np.intp)
        words = firsts[:, None] + (
            columns + 2 * (columns // _BLOCK) if n_slots > _BLOCK else columns
        )
        values = np.frombuffer(data, ">f4", size // 4).take(words).astype(np.float32)
    return Steps(values, _report_flags(len(records), report_starts), cut)


@cache
def _step_pattern(n_slots: int) -> tuple[re.Pattern[bytes], int, int]:
    """Matches one step; also the lengths of a one-number record and of the values' record."""
    parts, lengths = [], []
    for record in (
        (b"SEQHDR  ", 1, b"INTE"),
        (b"MINISTEP", 1, b"INTE"),
        (b"PARAMS  ", n_slots, b"REAL"),
    ):
        header = struct.pack(">i8si4si", _HEADER_SIZE - 8, *record, _HEADER_SIZE - 8)
        lengths.append(_read_header(header, n_slots)[1])
        parts.append(re.escape(header) + b".{%d}" % (lengths[-1] - _HEADER_SIZE))
    return re.compile(b"(%s|)%s%s" % tuple(parts), re.DOTALL), lengths[0], lengths[2]


def _match_records(data: bytes | mmap.mmap, n_slots: int) -> tuple[Array, Array, bool] | None:
    """What `_walk_records` gives, in one quick pass, if the file is nothing but whole steps."""
    pattern, short, long = _step_pattern(n_slots)
    if not pattern.match(data):
        return None
    leads = np.fromiter(map(len, pattern.findall(data)), np.intp)
    ends = (leads + (short + long)).cumsum()
    return (ends - long, leads.nonzero()[0], False) if ends[-1] == len(data) else None


def _walk_records(data: bytes | mmap.mmap, n_slots: int) -> tuple[list[int], list[int], bool]:
    """The offsets of whole value records, those that start a report, and whether any is cut."""
    offset, records, report_starts, keyword = 0, [], [], b""
    while offset < len(data):
        keyword, length = _read_header(data[offset : offset + _HEADER_SIZE], n_slots)
        if not length or offset + length > len(data):
            break
        if keyword == b"PARAMS  ":
            records.append(offset)
        elif keyword == b"SEQHDR  ":
            report_starts.append(len(records))
        offset += length
    return records, report_starts, offset != len(data) or keyword == b"MINISTEP"


def _read_header(header: bytes, n_slots: int) -> tuple[bytes, int]:
    """The keyword of a record and its length in bytes, which is 0 if the header is broken."""
    if len(header) < _HEADER_SIZE:
        return b"", 0
    before, keyword, count, kind, after = struct.unpack(">i8si4si", header)
    wrong_values = keyword == b"PARAMS  " and (count != n_slots or kind != b"REAL")
    if not before == after == _HEADER_SIZE - 8 or count < 0 or wrong_values:
        return keyword, 0
    return keyword, _HEADER_SIZE + 4 * count + 8 * math.ceil(count / _BLOCK)


def _read_formatted(file: Path, n_slots: int, slots: list[int]) -> Steps:
    records, report_starts, keyword, cut = [], [], "", False
    with file.open(encoding="latin-1") as stream:
        try:
            for entry in resfo.lazy_read(stream, resfo.Format.FORMATTED):
                if (keyword := entry.read_keyword().strip()) == "PARAMS":
                    record = np.asarray(entry.read_array(), dtype=np.float32).reshape(n_slots)
                    records.append(record[slots])
                elif keyword == "SEQHDR":
                    report_starts.append(len(records))
        except (resfo.ResfoParsingError, ValueError, IndexError, TypeError, OverflowError):
            cut = True
    values = np.array(records, dtype=np.float32).reshape(-1, len(slots))
    return Steps(values, _report_flags(len(records), report_starts), cut or keyword == "MINISTEP")
