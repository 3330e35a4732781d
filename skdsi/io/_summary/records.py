"""The records in a case's files: which vector lies in which slot, and the values of each step."""

import io
import math
import mmap
import os
import re
import struct
from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any

import numpy as np
import resfo
from resfo_utilities import InvalidSummaryKeyError, make_summary_key

from skdsi._data.ensembles.names import keyword_of, owner_of
from skdsi._numerics.arrays import Array
from skdsi.io._files import check_file, refusing_damage
from skdsi.io._options import is_wanted
from skdsi.io._summary.discovery import is_formatted

_SECONDS = {"DAYS": 86400, "DAY": 86400, "HOURS": 3600, "HOUR": 3600}
_CALENDAR = {"TIME", "YEARS", "DAY", "DAYS", "MONTH", "YEAR"}
# The arrays that describe each slot, of which a file may lack all but the first.
_OF_SLOTS = ("KEYWORDS", "UNITS", "WGNAMES", "NUMS", "LGRS", "NUMLX", "NUMLY", "NUMLZ")
_HEADER_SIZE = 24
# Fortran writes numbers in blocks, with the length of the block before and after it.
_BLOCK = 1000
# Mapping a file costs more than reading one of this size.
_SMALL_FILE = 2**20
# The whole records of some files, whether each ends a report step, and whether any is broken.
Steps = tuple[Array, Array, bool]


@dataclass(frozen=True, eq=False)
class Spec:
    """`slots` holds the name of each vector, which is empty for a placeholder."""

    slots: tuple[str, ...]
    units: tuple[str, ...]
    owners: frozenset[str]
    start: float
    seconds_per_unit: int
    restart: str
    first_report: int


def well_or_group(name: str) -> str:
    """Empty for a vector of anything else."""
    return keyword_of(owner_of(name)) if name[:1] in "WGCS" else ""


def read_spec(path: Path) -> Spec:
    check_file(path)
    with refusing_damage(path, "a summary specification"):
        if is_formatted(path):
            with path.open(encoding="latin-1") as stream:
                return _parse(stream)
        with open(path, "rb", buffering=0) as file:
            return _parse_binary(file.readall())


@lru_cache(maxsize=4)
def select_slots(spec: Spec, patterns: tuple[str, ...] | None) -> list[int]:
    """The slots that are asked for; by default all but the calendar, if there are others."""
    named = [slot for slot, name in enumerate(spec.slots) if name]
    if patterns is not None:
        return [slot for slot in named if is_wanted(spec.slots[slot], patterns)]
    results = [slot for slot in named if spec.slots[slot] not in _CALENDAR]
    return results or [slot for slot in named if slot != spec.slots.index("TIME")]


# The members of an ensemble often have the very same file.
@lru_cache(maxsize=4)
def _parse_binary(content: bytes) -> Spec:
    return _parse(io.BytesIO(content))


def _parse(stream: IO[Any]) -> Spec:
    arrays: dict[str, list[Any]] = defaultdict(list)
    for entry in resfo.lazy_read(stream):
        keyword = "WGNAMES" if (word := entry.read_keyword().strip()) == "NAMES" else word
        if keyword in (*_OF_SLOTS, "DIMENS", "STARTDAT", "RESTART"):
            cells = np.asarray(entry.read_array())
            arrays[keyword] = (np.char.decode(cells) if cells.dtype.kind == "S" else cells).tolist()
    if missing := [keyword for keyword in ("STARTDAT", "KEYWORDS") if not arrays[keyword]]:
        raise ValueError(f"it has no {missing[0]}")
    # A wrong count of slots is found out when the steps are read.
    count, nx, ny, _, _, restart_step = [*arrays["DIMENS"], *[None] * 6][:6]
    rows = zip_longest(*(arrays[keyword] for keyword in _OF_SLOTS))
    vectors = [_vector(row, nx, ny) for row in list(rows)[:count] if row[0] is not None]
    slots, units = tuple(name for name, _ in vectors), tuple(unit for _, unit in vectors)
    if "TIME" not in slots:
        raise ValueError("it has no TIME vector")
    if (time_unit := units[slots.index("TIME")].upper()) not in _SECONDS:
        raise ValueError(f"TIME is in {time_unit!r}, not in days or hours")
    day, month, year, hour, minute, microsecond = [*arrays["STARTDAT"], *[0] * 6][:6]
    start = datetime(year, month, day, hour, minute, microsecond // 10**6, tzinfo=UTC).timestamp()
    owners, restart = frozenset(map(well_or_group, slots)), "".join(arrays["RESTART"]).strip()
    first_report = (restart_step or 0) if restart else 0
    return Spec(slots, units, owners, start, _SECONDS[time_unit], restart, first_report)


def _vector(row: tuple[Any, ...], nx: int | None, ny: int | None) -> tuple[str, str]:
    """The name and unit of a slot, from its cells in `_OF_SLOTS`."""
    keyword, unit, owner, number, *local = (c.strip() if isinstance(c, str) else c for c in row)
    if owner != ":+:+:+:+" or not keyword.startswith(("W", "G")):
        with suppress(InvalidSummaryKeyError):
            return make_summary_key(keyword, number, owner, nx, ny, *local), unit or ""
    return "", ""


def read_steps(files: list[Path], spec: Spec, slots: list[int]) -> Steps:
    """Read the time and `slots` from every record, up to the first that is broken or missing."""
    read = _read_formatted if is_formatted(files[0]) else _read_binary
    n_slots, slots = len(spec.slots), [spec.slots.index("TIME"), *slots]
    if len(files) == 1:
        return read(files[0], n_slots, slots)
    parts: list[Steps] = []
    for at, file in enumerate(files):
        if cut := int(file.suffix[2:]) != int(files[0].suffix[2:]) + at:
            break
        parts.append(read(file, n_slots, slots))
        if cut := parts[-1][2]:
            break
    values, reported, _ = zip(*parts, strict=True)
    return np.concatenate(values), np.concatenate(reported), cut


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
        words = firsts[:, None] + (columns + 2 * (columns // _BLOCK))
        values = np.frombuffer(data, ">f4", size // 4).take(words).astype(np.float32)
    return values, _report_flags(len(records), report_starts), cut


@cache
def _step_pattern(n_slots: int) -> tuple[re.Pattern[bytes], int, int]:
    """Matches one step; also the lengths of a one-number record and of the values' record."""
    parts, lengths = [], []
    for keyword, count in (b"SEQHDR  ", 1), (b"MINISTEP", 1), (b"PARAMS  ", n_slots):
        kind = b"REAL" if keyword == b"PARAMS  " else b"INTE"
        header = struct.pack(">i8si4si", _HEADER_SIZE - 8, keyword, count, kind, _HEADER_SIZE - 8)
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
    return values, _report_flags(len(records), report_starts), cut or keyword == "MINISTEP"
