"""What the user asked of a reader."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from numbers import Real
from typing import Any

from skdsi._support.messages import closest, excerpt, listing, option
from skdsi.exceptions import InputError


@dataclass(frozen=True)
class Options:
    """The keywords of `read_ensemble` and `read_observations`, as every format receives them."""

    series: tuple[str, ...] | None = None
    dates: Any = None
    frequency: Any = None
    iteration: Any = None
    incomplete: str = "raise"
    n_jobs: int | None = None
    progress: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | None = None
    transpose: bool | None = None
    relative_error: float | None = None
    error_floor: float | None = None
    observations: Any = None
    start: Any = None
    time_unit: str | None = None
    units: Any = None
    columns: Any = None
    name: str | None = None
    rename: Any = None
    volumes: str | None = None
    dated_by: str | None = None
    basis: str | None = None
    reference_level: Any = None
    missing: Any = None
    rejected: Any = None

    def __post_init__(self) -> None:
        choices: dict[str, tuple[Any, ...]] = {
            "incomplete": ("raise", "drop", "shut-in"),
            "decimal": (None, ".", ","),
            "dayfirst": (None, True, False),
            "transpose": (None, True, False),
            "volumes": (None, "day", "month", "year"),
            "dated_by": (None, "start", "end"),
            "basis": (None, "calendar", "on-stream"),
        }
        for name, allowed in choices.items():
            if (value := getattr(self, name)) not in allowed:
                spelled = ", ".join(option(name, one) for one in allowed if one is not None)
                raise InputError(f"{value!r} is not a choice of {name}. Use one of {spelled}.")
        for name in ("relative_error", "error_floor"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise InputError(f"{option(name, value)} must be a number that is not negative.")
        for name, pair in (("columns", {"time": "Date"}), ("units", {"WOPR": "Sm3/day"})):
            if not isinstance(value := getattr(self, name), Mapping | None):
                raise InputError(
                    f"{name} must be a dict, as in {option(name, pair)}, not {excerpt(value)}."
                )
        if self.name is not None and not (isinstance(self.name, str) and self.name.strip()):
            raise InputError(f"{option('name', self.name)} must be the name of a series.")
        if self.dates is not None and self.frequency is not None:
            raise InputError(f"Give either {option('dates')} or {option('frequency')}, not both.")
        if self.n_jobs == 0:
            one, every = option("n_jobs", 1), option("n_jobs", -1)
            raise InputError(
                f"At least one process is needed to read the runs. Use {one}, or {every} for all."
            )
        if self.series == ():
            example = option("series", "WOPR:*")
            raise InputError(f"No series are asked for. Name some, as in {example}.")

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        return cls(**{name: arguments[name] for name in arguments if name in cls.__annotations__})


def is_wanted(name: object, patterns: Sequence[str]) -> bool:
    folded = str(name).casefold()
    return any(folded == each or fnmatchcase(folded, each) for each in map(str.casefold, patterns))


def check_patterns(patterns: Sequence[str], names: Sequence[Any]) -> None:
    """Refuse a pattern that matches none of `names`."""
    for pattern in patterns:
        if not any(is_wanted(name, [pattern]) for name in names):
            asked, meant = option("series", pattern), closest(pattern, names)
            raise InputError(f"{asked} matches no series of the ensemble. {meant}")


def pick_iteration(choices: Sequence[str], wanted: Any, where: object) -> str:
    """The one of `choices` that is meant. 0 stands for iter-0, and a part for the whole."""
    if wanted is None:
        if len(choices) == 1:
            return choices[0]
        problem = "holds several ensembles or iterations, which cannot be mixed"
    else:
        folded = str(wanted).casefold()
        spellings = {folded, f"iter-{folded}", folded.removeprefix("iter-")}
        matches = [choice for choice in choices if choice.casefold() == folded] or [
            choice for choice in choices if spellings & set(choice.casefold().split("/"))
        ]
        if len(matches) == 1:
            return matches[0]
        problem = f"holds {'more than one' if matches else 'no'} iteration {wanted}"
    if not any(choices):
        raise InputError(f"{where} has no iterations. Leave out {option('iteration', wanted)}.")
    raise InputError(
        f"{where} {problem}. Choose from {listing(choices, limit=20)}, "
        f"as in {option('iteration', choices[0])}."
    )
