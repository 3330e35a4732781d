"""What sets off the cells of a text file, judged by its rows and not by the lines above them."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice

from skdsi.io._tables.heading_row import DATE, HEAD_ROWS, MOST_ABOVE, NUMBER, TEXT, kinds_of

# Earlier ones win a tie: commas also occur in decimals, and in names such as BPR:1,2,3.
_SEPARATORS = "\t;|,"
_QUOTED = re.compile(r'"[^"]*"')
# A well may be named #1.
_NO_ROW = re.compile(r"\s*(?:#(?!\w)|$)")
_SETTING = re.compile(r"[^\t;|,=:]*(?:=|:(?:[\s;|,]|$))")
_CHARACTERS_SEEN, _CELLS_SEEN = 2000, 12


def find_separator(lines: Iterable[str]) -> str:
    """The separator that gives the most lines one and the same number of cells."""
    sample = [_QUOTED.sub("q", line) for line in _sample(lines)]

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in sample if separator in line)
        return max(counts.values(), default=0)

    def n_readings(separator: str | None) -> int:
        return sum(
            {DATE, NUMBER} <= set(_kinds(line, separator)) for line in sample[:5] + sample[-5:]
        )

    best = max(_SEPARATORS, key=agreement)
    present = sum(best in line for line in sample)
    spaced = sum(len(line.split(maxsplit=1)) > 1 for line in sample)
    if present < spaced / 4:
        return " "
    # Between spaces, commas may be decimal marks, and tabs may only line up some of the cells.
    lines_with = [line for line in sample if best in line and not _SETTING.match(line)]
    is_headed = any(
        not {DATE, NUMBER} & set(_kinds(line, best) + _kinds(line, None)) for line in lines_with[:2]
    )
    return " " if not is_headed and n_readings(None) > n_readings(best) else best


def _sample(lines: Iterable[str]) -> list[str]:
    """The first lines with values, each with the line above it, or else the first of any kind."""
    seen, sample = list[str](), dict[int, str]()
    for line in islice((each for each in lines if not _NO_ROW.match(each)), MOST_ABOVE):
        seen.append(line)
        if _has_values(line):
            sample |= {at: seen[at] for at in range(len(seen))[-2:]}
        if len(sample) >= HEAD_ROWS:
            break
    return list(sample.values()) or seen[:HEAD_ROWS]


def _has_values(line: str) -> bool:
    if _SETTING.match(line := line[:_CHARACTERS_SEEN].replace('"', "")):
        return False
    if any({DATE, NUMBER} & set(_kinds(line, each)) for each in _SEPARATORS if each in line):
        return True
    words = _kinds(line, None)
    return len(words) > 1 and words.count(TEXT) <= len(words) / 2


def _kinds(line: str, separator: str | None) -> str:
    return kinds_of(line[:_CHARACTERS_SEEN].split(separator)[:_CELLS_SEEN])
