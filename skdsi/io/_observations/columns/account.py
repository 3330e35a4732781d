"""What each column and each line above a table was taken for, and findings on what was not used."""

import re

import pandas as pd

from skdsi._data.ensembles.units import is_known, is_time
from skdsi._support.findings import notify
from skdsi._support.messages import excerpt, listing, option
from skdsi.exceptions import InputError
from skdsi.io._cells.series_names import is_mnemonic
from skdsi.io._cells.spellings import is_clock
from skdsi.io._cells.table import Table
from skdsi.io._cells.texts import Texts, sample_of
from skdsi.io._cells.time_columns import holds_dates
from skdsi.io._observations.columns.flags import decisive_flags
from skdsi.io._observations.columns.naming import Naming
from skdsi.io._observations.columns.on_stream import is_downtime
from skdsi.io._observations.columns.roles import Roles

_TAKEN_FOR = {
    "well": "the well",
    "series": "the series",
    "parameter": "what was measured",
    "statistic": "the statistic, such as a day's mean",
    "unit": "the unit",
    "datum": "the datum",
    "error": "the error",
    "flag": "flags",
    "reference_level": "the level that depths are measured from",
    "time": "a part of the time",
    "other time": "the time, where there is no other",
    "setting": "as ERT or PEST reads it",
    "ignore": "not used, as asked",
    "copy": "not used: a copy of another column",
    "repeat": "not used: it repeats the time",
    "counter": "not used: it counts the rows",
    "zone": "not used: times are read as written, whatever their zone",
    "remark": "not used: remarks",
    "label": "not used: a label",
    "unclear": "not used: it may be the time on stream",
    "unused": "not used",
}
_INERT = ("counter", "zone", "remark", "label")
# Such columns are for the eye, and only the account names them.
_ASIDES = re.compile(r"(sub)?comments?|notes?|label|id|step")
_WARNS_OF_A_READING = re.compile(
    r"(?i)\b(?:dry|frozen|do not use|reject(?:ed)?|invalid|faulty|suspect|unreliable)\b"
)
_IS_A_PART_OF_TIME = re.compile(r"hour|hrs?$|day|week|month|quarter|time|period|^(mes|dia|jour)$")


def account_of(roles: Roles, naming: Naming, said: dict[int, str]) -> list[tuple[str, str]]:
    """`said` has the columns that need words of their own."""
    table, account = roles.table, []
    for at, heading in enumerate(table.headings):
        text = said.get(at) or _TAKEN_FOR[roles.of[at]]
        if at in roles.owners:
            text += f" of {table.headings[roles.owners[at][0]]}"
        account.append((heading or f"column {at + 1}", text))
    for text in table.taken:
        place, colon, what = text.partition(": ")
        if what == f"the station is {table.site}" and not naming.uses_site:
            what = f"not used: {what}"
        account.append((place, what) if colon else ("above the table", text))
    return account + [(f"line {line}", f"not used: {excerpt(text)}") for line, text in table.above]


def note_unused_columns(roles: Roles, naming: Naming, series: Texts) -> None:
    """Name them, apart from those that may change a result. `series` are those of one column."""
    table, doubts, harmless = roles.table, [], list[int]()
    is_of_ert = "key" in table.folded
    for at, role in sorted(roles.of.items()):
        is_idle = role in ("unused", "unclear") or (role in _INERT and not is_of_ert)
        if not is_idle or not sample_of(table, at):
            continue
        if cure := _cure(roles, naming, series, at):
            doubts.append((at, cure))
        elif _ASIDES.fullmatch(table.folded[at]):
            continue
        elif role in _INERT or not roles.is_long or _follows_the_well(roles, naming, at):
            harmless += [at] * bool(table.headings[at] or at)
        else:
            doubts.append((at, ""))
    if doubts:
        cures = " ".join([cure for _, cure in doubts if cure][:3])
        it, them = ("it matters", "it") if len(doubts) == 1 else ("they matter", "them")
        cures = cures or f"If {it}, give {them} a role with {option('columns')}."
        notify("unused-columns", f"{_not_used(table, [at for at, _ in doubts])} {cures}")
    if harmless:
        is_text = all(roles.of[at] == "unused" and table.holds_text(at) for at in harmless)
        code = "text-columns" if is_text else "unused-columns"
        notify(code, _not_used(table, harmless, is_text), harmless=True)


def note_repeated_times(roles: Roles, series: Texts) -> None:
    """Whole numbers that tell rows of one time apart may be a part of the time, or of a name."""
    table = roles.table
    if roles.times is None or (roles.is_long and roles.one("hours") is None):
        return
    rows = pd.DataFrame({"series": series.codes, "time": roles.times.values})
    if rows.duplicated().sum() < len(table) / 4:
        return
    parts, hours = [table.headings[at] for at in roles.times.parts], roles.one("hours")
    ids, wells = roles.all("value")[:50] + roles.all("unused")[:50], roles.all("well")
    for at in [hours] * (hours is not None and "hours" not in roles.stated) + ids:
        assert at is not None
        texts, heading = Texts.of(table, at), table.headings[at]
        is_whole = all(map(str.isdecimal, texts.distinct))
        is_key = is_whole and not rows.assign(own=texts.codes).duplicated().any()
        is_timed = at == hours or _IS_A_PART_OF_TIME.search(table.folded[at])
        if is_key and (is_timed or (len(texts.distinct) <= len(table) / 2 and len(ids) > 1)):
            named = [*(table.headings[each] for each in wells), heading] if wells else heading
            role, given = ("time", [*parts, heading]) if is_timed else ("well", named)
            what = "is a part of the time" if is_timed else "names the well"
            text = f"{table.path}: only {excerpt(heading)} tells apart the rows of one time."
            notify(
                "repeated-times", f"{text} If it {what}, use {option('columns', {role: given})}."
            )
            return


def _not_used(table: Table, columns: list[int], is_text: bool = False) -> str:
    names = listing((table.headings[at] or str(at + 1) for at in sorted(columns)), 25)
    if len(columns) == 1:
        return f"{table.path}: the column {names} {'holds text, and ' * is_text}is not used."
    return f"{table.path}: the columns {names} {'hold text, and ' * is_text}are not used."


def _cure(roles: Roles, naming: Naming, series: Texts, column: int) -> str:
    """What to do about a column that looks as if it should have been used."""
    table, role, heading = roles.table, roles.of[column], roles.table.headings[column]
    is_text = table.holds_text(column)

    def advice(what: str, role: str, given: object = heading) -> str:
        return f"If {excerpt(heading)} {what}, use {option('columns', {role: given})}."

    if role == "unclear" and is_downtime(table, column):
        return f"{advice('is the downtime in hours', 'downtime')[:-1]} and {option('volumes')}."
    if role == "unclear":
        days, volumes = option("columns", {"days": heading}), option("volumes")
        hours = advice("is the time on stream", "hours")[:-1]
        return f"{hours} or {days}, or give the period of a share with {volumes}."
    if role in ("counter", "zone"):
        return ""
    if is_text and holds_dates(table, column):
        is_between = min(roles.all("value")) < column < max(roles.all("value"))
        cure = (
            f"If {excerpt(heading)} dates the columns after it, put those in a file of their own."
        )
        return cure if is_between else ""
    parts = [table.headings[at] for at in roles.times.parts] if roles.times else []
    if is_text and all(map(is_clock, sample_of(table, column))):
        hours = advice("is the time on stream", "hours")
        return f"{advice('is the time of day', 'time', [*parts, heading])} {hours}"
    if is_text and role != "label" and (flags := decisive_flags(table, column)):
        return advice(f"holds flags, such as {excerpt(flags[0])}", "flag")
    if not is_text:
        if role != "unused" or not re.search("time|hour|day|month|year|^t$", table.folded[column]):
            return ""
        return advice("is a part of the time", "time", [*parts, heading])
    texts = Texts.of(table, column)
    are_units = all(is_known(text) and not is_time(text) for text in texts.distinct[:100] if text)
    if role == "unused" and are_units and roles.one("unit") is None and "%" not in texts.distinct:
        return advice("holds the unit", "unit")
    if role == "remark" and (doubt := next(filter(_WARNS_OF_A_READING.search, texts.distinct), "")):
        cure = advice(f"holds flags, such as {excerpt(doubt)}", "flag")[:-1]
        return f"{cure} and {option('rejected')}."
    if role == "remark" or len(texts.distinct) < 2 or roles.times is None:
        return ""
    is_named = roles.one("well", "series") is not None or naming.uses_site
    if is_named and not all(map(_lacks_its_well, series.distinct[:100])):
        wells = [table.headings[at] for at in roles.all("well")]
        is_merged = role == "unused" and _tells_apart(roles, series, texts)
        return advice("tells series apart", "well", [*wells, heading]) if is_merged else ""
    is_merged = "" not in texts.distinct and _tells_apart(roles, series, texts)
    if role == "label" and not is_merged:
        return ""
    if role == "label" and len(texts.distinct) == len(table):
        return advice("names the well", "well")
    if is_merged:
        raise InputError(
            f"{table.path}: rows with the same time differ in {excerpt(heading)}, and would merge "
            f"into one series. If it names the well, use {option('columns', {'well': heading})}. "
            f"If not, use {option('columns', {'ignore': heading})}."
        )
    is_name = "" not in texts.distinct and len(texts.distinct) <= len(table) / 2
    return advice("names the well", "well") if is_name else ""


def _lacks_its_well(name: str) -> bool:
    return ":" not in name and name[:1] in "Ww" and is_mnemonic(name)


def _tells_apart(roles: Roles, series: Texts, texts: Texts) -> bool:
    """Whether some readings have the same series and time, and differ in `texts`."""
    assert roles.times is not None
    names = pd.factorize(series.array())[0]
    keys = pd.DataFrame({"series": names, "time": roles.times.values, "text": texts.codes})
    return bool(keys.duplicated(["series", "time"]).sum() > keys.duplicated().sum())


def _follows_the_well(roles: Roles, naming: Naming, column: int) -> bool:
    """Whether a column only describes each of several wells, as a coordinate does."""
    if roles.table.folded[column] in ("x", "y", "latitude", "longitude"):
        return True
    pairs = naming.wells.map(lambda *pair: pair, Texts.of(roles.table, column)).distinct
    wells, cells = zip(*set(pairs), strict=True)
    return 1 < len(wells) == len(set(wells)) == len(set(cells))
