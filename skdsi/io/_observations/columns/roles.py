"""What each column of a table of readings is for: as the user says, or else as its heading does."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.headings import HEADINGS
from skdsi.io._cells.table import Table
from skdsi.io._cells.time_columns import RowTimes, read_row_times
from skdsi.io._observations.columns.flags import holds_readings
from skdsi.io._observations.columns.on_stream import ON_STREAM, is_downtime
from skdsi.io._observations.columns.parameter_codes import coded_heading
from skdsi.io._observations.columns.stated import stated_columns

_FLAG = "cd|code|flags?|qualifiers?|remarks?|quality|status|qc|qa"
_OF_A_VALUE = {
    "error": re.compile(r"err(?:or)?:(.+)|(.+?)(?:err|error)"),
    "unit": re.compile(r"(?:units?|uom):?(.+)|(.+?):?(?:units?|uom)"),
    "flag": re.compile(rf"(?:{_FLAG}):?(.+)|(.+?):?(?:{_FLAG})"),
}
# Folded headings. Those that could also head a series count only if they hold text.
_PATTERNS = {
    role: re.compile(pattern)
    for role, pattern in {
        "well": r"(well|wellbore|site|station|bore|borehole|piezometer|location)"
        r"(name|id|no\.?|nr|number|code)|uwi|api(number|no|1[024])",
        "well of text": r"location|piezometer|bore|peilbuis|messstelle|monitoringwell",
        "flag": r"(data|qc|qa|quality|value|result|lab)?(flags?|qualifiers?|remarks?|quality|status"
        r"|qc)(code|cd)?(\.\d+)?|approval(status)?|lev(status|age)cd|bijzonderheid|censored|sign"
        r"|(is|in)?valid|rejected|excluded?",
        "hours": r"on(stream|line|production)(hrs|hours|days|time)?|(up|run)time(hrs|hours|days|%)?"
        r"|(hrs|hours|days)(on(stream|line|prod(uction)?)?|prod(uced|ucing)?|flowing)?"
        r"|(prod(ucing|uction)?|flow(ing)?|op(erating)?|pump(ing)?|run)\.?(hrs|hours|days)",
        "reference_level": r"reference(level|elevation)",
        "zone": r"(lev)?tz(cd)?|timezone",
        "remark": r"(sub)?comments?|notes?|opmerking(en)?",
        "label": r"label|id|record|unnamed:0|(lev)?agencycd|sitetpcd|lev(dtacy|acy|src|meth)cd"
        r"|.*npdid.*|npd.*code|lastmodified|geometry|interpolationtype|measuringagency"
        r"|(timeseries|fieldvisit|fieldmeasurement|daily)id|observingprocedure(code)?",
        "counter": r"|index|no\.?|nr|row|rec|scan|seq",
    }.items()
}
_SETTINGS = ("errormode", "errormin", "restart", "weight", "obgnme", "lessthan", "greaterthan")
_OF_ERT_KEYS = ("number", "nx", "ny", "i", "j", "k", "lgrname")
_PARAMETER = ("parametercode", "parametercd", "parmcd", "parameter", "analyte")


class Roles:
    """Gives each column exactly one role.

    Attributes
    ----------
    of : the role of each column.
    owners : the columns of values that a column is for, unless it is for all.
    stated : the columns that the user gave to each role.
    times : the time of each row, unless the table has none.
    is_long : whether a row is one reading, so that a gap is a reading that is switched off.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.stated = table, stated_columns(table)
        self.of: dict[int, str] = {}
        self.owners: dict[int, Sequence[int]] = {}
        self._columns: dict[tuple[str, int | None], list[int]] = defaultdict(list)
        for role, columns in self.stated.items():
            self.give(role, columns)
        self._find_copies()
        self._find_names()
        self.times = self._find_times()
        self._find_others()
        self._find_values()
        self._find_owners()
        self.give("unused", self._free())

    def all(self, role: str, owner: int | None = None) -> list[int]:
        """The columns with this role that are for all values, or those for `owner` alone."""
        return self._columns.get((role, owner), [])

    def one(self, *roles: str) -> int | None:
        return next((at for role in roles for at in self.all(role)), None)

    def beside(self, role: str, value: int) -> list[int]:
        return self.all(role, value) + self.all(role)

    def give(self, role: str, columns: Iterable[int], *owners: int) -> None:
        for column in list(columns):
            if column in self.of:
                self._columns[self.of[column], None].remove(column)
            self.of[column] = role
            for owner in owners or [None]:
                self._columns[role, owner].append(column)
            if owners:
                self.owners[column] = owners

    def _free(self) -> list[int]:
        return [at for at in range(len(self.table.headings)) if at not in self.of]

    def _matching(self, pattern: str) -> list[int]:
        return [at for at in self._free() if _PATTERNS[pattern].fullmatch(self.table.folded[at])]

    def _headed(self, spellings: Sequence[str]) -> list[int]:
        """The free column with the likeliest of these headings, if there is one."""
        table, free = self.table, self._free()
        for spelling in spellings:
            if len(found := [at for at in free if table.folded[at] == spelling]) > 1:
                raise InputError(
                    f"{table.path} has {len(found)} columns named {spelling}, which differ. Keep "
                    f"one, or choose by {option('columns')} if their headings differ too."
                )
            if found:
                return found
        return []

    def _find(self, role: str, spellings: Sequence[str]) -> None:
        if not self.all(role):
            self.give(role, self._headed(spellings))

    def _find_copies(self) -> None:
        table, first = self.table, {self.table.folded[at]: at for at in self.of}
        for at in self._free():
            name = table.folded[at]
            is_again = first.setdefault(name, at) != at and not _PATTERNS["flag"].fullmatch(name)
            if is_again and name and table.is_copy(at, first[name]):
                self.give("copy", [at])

    def _find_names(self) -> None:
        """The columns that say what was measured, and where."""
        table = self.table
        if "well" not in self.stated:
            texts = [at for at in self._matching("well of text") if table.holds_text(at)]
            if not (self.all("value") or self._headed(HEADINGS["value"])):
                # One location beside several columns is not where their names differ.
                texts = [at for at in texts if len(table.distinct(at)[1]) > 1]
            self.give(
                "well", (self._headed(HEADINGS["well"]) or self._matching("well") or texts)[:1]
            )
            if self.all("well"):
                self.give("well", self._headed(["filternummer", "filternumber"]))
        self._find("value", ("obsval", *HEADINGS["value"]))
        plain = {"obsval", *HEADINGS["value"]}
        self.is_long = [table.folded[at] in plain for at in self.all("value")] == [True]
        if not self.is_long and not self._headed(HEADINGS["error"]):
            self._find("well", ["name"])
        is_named = self.is_long or not self.all("well")
        self._find("series", [name for name in HEADINGS["series"] if name != "name" or is_named])
        self.is_long |= bool(self.all("series"))
        if not self.all("value"):
            self.give("value", [at for at in self._free() if coded_heading(table, at)])
        if self.all("value") and not self.all("series"):
            self._find("parameter", _PARAMETER)
            self._find("statistic", ["statisticid", "statcd"] * bool(self.all("parameter")))
        self._find("unit", HEADINGS["unit"])
        self._find("datum", ["sldatumcd", "verticaldatum"])

    def _find_times(self) -> RowTimes | None:
        table = self.table
        if "time" in self.stated:
            return read_row_times(table, self.stated["time"], is_stated=True)
        self._headed(HEADINGS["date"]) or self._headed(HEADINGS["time"])
        if (times := read_row_times(table, self._free())) is None:
            return None
        if self._is_a_note(next(iter(times.parts)), times):
            return None
        self.give("time", times.parts)
        is_of_ert = "key" in table.folded
        if self.is_long and np.isnan(times.values).any():
            # ERT times some rows by DATE, and others by DAYS or HOURS.
            for at in self._headed(["days"]) + self._headed(["hours"]):
                overlaps = (table.is_filled(at) & ~np.isnan(times.values)).any()
                self.give("other time", [at] * (is_of_ert or not overlaps or at in times.repeats))
        self.give("repeat", [at for at in times.repeats if at not in self.of])
        if is_of_ert:
            self.give("repeat", self._headed(["days"]) + self._headed(["hours"]))
        return times

    def _is_a_note(self, column: int, times: RowTimes) -> bool:
        """Beside names that each stand for one entry, a date with an unusual heading is no time."""
        table, names = self.table, self.one("series")
        if names is None or table.folded[names] not in ("name", "obsnme") or len(times.parts) > 1:
            return False
        is_usual = table.folded[column] in (*HEADINGS["date"], *HEADINGS["time"])
        return not is_usual and len(table.distinct(names)[1]) == len(table)

    def _find_others(self) -> None:
        table = self.table
        self._find("error", (*HEADINGS["error"], "relativeerror"))
        if self.is_long:
            settings = {*_SETTINGS, *_OF_ERT_KEYS * ("keyword" in table.folded)}
            settings |= {"group", "obsgrp"} if "weight" in table.folded else {"obsgrp"}
            self.give("setting", [at for at in self._free() if table.folded[at] in settings])
        if self.times is not None:
            downtime = [at for at in self._free() if is_downtime(table, at)]
            for role, found in (("hours", self._matching("hours")), ("downtime", downtime)):
                if self.one(*ON_STREAM) is None:
                    self.give(role, [at for at in found if holds_readings(table, at)][:1])
            self.give("unused", [at for at in downtime if at not in self.of])
        if not self.all("reference_level"):
            self.give("reference_level", self._matching("reference_level")[:1])
        self.give("flag", filter(self._holds_codes, self._matching("flag")))
        for role in ("zone", "remark", "label"):
            self.give(role, self._matching(role))
        self.give("counter", filter(self._counts_rows, self._matching("counter")))

    def _holds_codes(self, column: int) -> bool:
        """A quality of 0.93 is a measurement."""
        return not any(re.match(r"-?\d*[.,]\d*[1-9]", t) for t in self.table.distinct(column)[1])

    def _counts_rows(self, column: int) -> bool:
        if not self.table.headings[column].strip():
            return column == 0
        texts = self.table.distinct(column)[1]
        if len(texts) < max(len(self.table), 2) or not all(map(str.isdecimal, texts)):
            return False
        return bool((np.diff(np.array(texts, dtype=float)) == 1).all())

    def _find_values(self) -> None:
        """With no column of values, each column of numbers is a series."""
        table = self.table
        unheaded = [at for at in self._free() if not table.headings[at]]
        is_loose = [self.is_long or holds_readings(table, at) for at in unheaded]
        if any(is_loose) and "value" not in self.stated:
            raise InputError(
                f"{table.path}: column {unheaded[is_loose.index(True)] + 1} has cells but no "
                "heading. Add one, and put quotes around a cell that holds the separator."
            )
        if self.all("value"):
            return
        if self.is_long or self.times is None or self._headed(HEADINGS["member"]):
            lacking = "value" if self.is_long else "time" if self.times is None else "series"
            raise InputError(
                f"{table.path} has no column named {lacking}. Its headings are "
                f"{listing(table.headings, 8)}; use series, date, value and error, or say which "
                f"is which, as in {option('columns', {'time': 'HEADING', 'value': 'HEADING'})}."
            )
        others = {*HEADINGS["date"], *HEADINGS["time"]}
        free = [at for at in self._free() if table.folded[at] not in others]
        self.give("value", [at for at in free if holds_readings(table, at)])
        if not self.all("value"):
            # What is all that a table holds is meant as its series, whatever its heading.
            spare = (
                self.all("hours") + self.all("downtime") + self.all("flag") + self.all("counter")
            )
            spare = [at for at in spare if table.headings[at] and table.folded[at] not in others]
            self.give("value", [at for at in spare if not table.holds_text(at)])
        if not self.all("value"):
            raise InputError(
                f"{table.path} has no numbers under its headings, {listing(table.headings)}. "
                "Separate the columns with commas, semicolons or tabs, or name the one with the "
                f"values, as in {option('columns', {'value': 'HEADING'})}."
            )

    def _find_owners(self) -> None:
        """Errors, units and flags may be for one value, as ``ERR:FOPR`` and ``FOPR_cd`` are."""
        table = self.table
        headed = defaultdict(list)
        for at, name in enumerate(table.folded):
            headed[name].append(at)
        chosen = {at for columns in self.stated.values() for at in columns}
        for role, pattern in _OF_A_VALUE.items():
            for at in [*self._free(), *self.all("value"), *self.all(role)]:
                match = pattern.fullmatch(table.folded[at])
                if not match or (at in chosen and self.of[at] != role):
                    continue
                named = headed[match[1] or match[2]]
                owners = [each for each in named if self.of.get(each) == "value"]
                if owners and (role != "flag" or self._holds_codes(at)):
                    self.give(role, [at], *owners)
                elif match[1] and ":" in match[0] and not named and role == "error":
                    name = table.headings[at]
                    raise InputError(f"{table.path} has {name}, but no column of its values.")
        values, errors = list(self.all("value")), list(self.all("error"))
        if len(values) > 1 and len(errors) == len(values):
            for error, value in zip(errors, values, strict=True):
                self.give("error", [error], value)
        elif len(errors) > 1 or (errors and len(values) > 1 and "error" not in self.stated):
            raise InputError(
                f"{table.path}: it is not clear which values {table.headings[errors[0]]} is the "
                f"error of. Head it as in ERR:{excerpt(table.headings[values[0]])}, or give one "
                f"error for all values, or one for each, in {option('columns')}."
            )
        self._pair_flags(sorted(values))

    def _pair_flags(self, values: list[int]) -> None:
        """Flags that alternate with the values are each for their neighbour."""
        flags = sorted(self.all("flag"))
        names = {re.sub(r"\.\d+$", "", self.table.folded[at]) for at in flags}
        if len(values) < 2 or len(flags) < 2 or (len(names) > 1 and len(flags) != len(values)):
            return
        for step in (-1, 1):
            if all(self.of.get(at + step) == "value" for at in flags):
                for at in flags:
                    self.give("flag", [at], at + step)
                return
