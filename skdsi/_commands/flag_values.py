"""Conversion of the text after a flag, with a refusal that says what is wanted."""

import math
import os
from argparse import ArgumentTypeError
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


def _checked(
    convert: Callable[[str], Any], accept: Callable[[Any], bool], wanted: str
) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if accept(value := convert(text)):
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"needs {wanted}, not {text!r}")

    return read


def _count_or_share(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)


def _share_or_percent(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


def _share_a_year(text: str) -> float:
    if 1 <= (value := _share_or_percent(text)) < math.inf and not text.endswith("%"):
        raise ArgumentTypeError(
            f"{value:g} would mean {100 * value:g} %. Write {value:g}% or {value / 100:g}"
        )
    return value


def _split(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def _pair(text: str) -> tuple[str, str]:
    name, _, value = map(str.strip, text.rpartition("="))
    return name, value


def _named_number(text: str) -> tuple[str, float]:
    name, value = _pair(text)
    return name, float(value)


def _is_finite(pair: tuple[str, float]) -> bool:
    return bool(pair[0]) and math.isfinite(pair[1])


def _role(text: str) -> tuple[str, str]:
    role, _, heading = map(str.strip, text.partition("="))
    return role.lower().replace("-", "_"), heading


def _pair_or_file(text: str) -> tuple[str, str] | str:
    return text if "=" not in text or os.path.isfile(text) else _pair(text)


def _level(text: str) -> float | tuple[str, float] | str:
    with suppress(ValueError):
        return float(text)
    return text if _pair_or_file(text) == text else _named_number(text)


def _limit(text: str) -> tuple[str, float]:
    return _named_number(text if "=" in text else f"*={text}")


def name_and_file(text: str) -> tuple[str, str]:
    """Of QUANTITY, NAME=FILE or FILE. What is not given is empty."""
    if os.path.isfile(os.path.expanduser(text)) and "." in text:
        return "", text
    name, has_file, file = map(str.strip, text.partition("="))
    return (name, file) if has_file or not set(text) & set("./\\") else ("", text)


def output_path(text: str) -> Path:
    if not text:
        raise ArgumentTypeError("needs a path, but it is empty")
    return Path(text).expanduser()


several = _checked(int, lambda value: value >= 2, "a whole number of at least 2")
count = _checked(int, lambda value: value >= 1, "a whole number of at least 1")
seed = _checked(int, lambda value: 0 <= value < 2**31, f"a whole number from 0 to {2**31 - 1}")
jobs = _checked(int, lambda value: value >= 1 or value == -1, "a count, or -1 for every core")
positive = _checked(float, lambda value: 0 < value < math.inf, "a number above 0")
not_negative = _checked(float, lambda value: 0 <= value < math.inf, "a number of at least 0")
share = _checked(_share_or_percent, lambda value: 0 <= value < math.inf, "a share: 0.1 or 10%")
discount = _checked(_share_a_year, lambda value: 0 <= value < math.inf, "a share: 0.08 or 8%")
decline = _checked(_share_a_year, lambda value: 0 < value < 1, "a share a year, such as 6%")
times = _checked(_split, bool, "dates or numbers with commas between them")
layers = _checked(_split, bool, "numbers with commas between them")
not_empty = _checked(str, bool, "a path")
axes = _checked(lambda text: tuple(_split(text)), bool, "names with commas between them")
map_source = _checked(
    str.strip,
    lambda text: text and "=" not in (text[0], text[-1]),
    "a quantity such as drawdown, or NAME=FILE",
)
named_series = _checked(_pair, all, "NAME=SERIES, such as 'FOPR=WOPR:*'")
named_unit = _checked(_pair, all, "NAME=UNIT, such as WOPR=Sm3/day")
role = _checked(_role, all, "ROLE=HEADING, such as time=DATEPRD")
pair_or_file = _checked(_pair_or_file, lambda value: value and value[0], "OLD=NEW, or a file")
level = _checked(
    _level,
    lambda value: _is_finite(value) if isinstance(value, tuple) else value != "",
    "a number, WELL=NUMBER, or a file",
)
rate_limit = _checked(
    _limit, lambda pair: _is_finite(pair) and pair[1] >= 0, "a rate such as 15, or WELL=RATE"
)
group = _checked(_pair_or_file, lambda value: value and all(value), "NAME=WELL,WELL, or a file")
price = _checked(_named_number, _is_finite, "SERIES=PRICE, such as FOPR=400")
plan = _checked(
    lambda text: list(map(_named_number, _split(text))),
    lambda pairs: pairs and all(map(_is_finite, pairs)),
    "NAME=VALUE for each control, such as Q1=900,Q2=400",
)
components = _checked(
    _count_or_share,
    lambda value: value >= 1 if isinstance(value, int) else 0 < value < 1,
    "a count, or a share between 0 and 1",
)
