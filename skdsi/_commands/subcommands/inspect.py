"""``skdsi inspect``."""

from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skdsi import diagnostics
from skdsi._commands.console import Console
from skdsi._commands.flags import FLAGS_OF_KEYWORDS, keywords_in
from skdsi._commands.input_kinds import MEASUREMENTS, PRIORS, kind_of_input
from skdsi._commands.inputs import OF_OBSERVATIONS, read_inputs, read_priors, with_error_flags
from skdsi._commands.likely_causes import likely_causes
from skdsi._commands.map_inputs import listing_maps
from skdsi._commands.reading_sections import (
    account_sections,
    match_section,
    reading_sections,
    unread_section,
)
from skdsi._commands.record import sources_by_role
from skdsi._commands.text_table import table_lines
from skdsi._data.ensembles.times import describe_time
from skdsi._data.measurements.observations import Observations
from skdsi._methods import make_method
from skdsi._support.findings import collected, pass_on, recorded
from skdsi._support.messages import counted
from skdsi._views.tables import sorted_by_status
from skdsi.exceptions import InputError
from skdsi.io._observations import Account, read_understood
from skdsi.io._observations.meaning.completion import to_observations
from skdsi.io._observations.meaning.understood import Understood
from skdsi.io._options import Options

_MOST_ROWS = 30


@listing_maps
def inspect(args: Namespace, console: Console) -> None:
    most = None if args.all else _MOST_ROWS
    given = [args.priors, *sources_by_role(args).get("observations", ())]
    if (kind := kind_of_input(args)) == MEASUREMENTS:
        return _show(console, _readings(given, args, console, most)[1])
    # What a forecast would refuse is what the user has come to see.
    lenient = Namespace(**vars(args) | {"incomplete": args.incomplete or "drop"})
    if args.observations:
        readings, described = _readings(given[1:], args, console, most)
        observations, refusal = _completed(readings, args)
        priors = read_priors(lenient, console, observations)
        return _show(console, _both(priors, observations, args, console, described, refusal))
    try:
        with collected() as findings:
            priors, history = read_inputs(lenient, console)
    except InputError:
        if kind == PRIORS or not _can_read(given, args):
            pass_on(findings)
            raise
        return _show(console, _readings(given, args, console, most)[1])
    pass_on(findings)
    return _show(console, _both(priors, history, args, console))


def _can_read(sources: list[str], args: Namespace) -> bool:
    with suppress(InputError), collected():
        return bool(read_understood(sources, _options(args)))
    return False


def _show(console: Console, sections: list[list[str]]) -> None:
    console.show(*[line for section in sections for line in ("", *section)][1:])


def _readings(
    sources: list[str], args: Namespace, console: Console, most: int | None
) -> tuple[Understood, list[list[str]]]:
    """A file that is refused still has its columns shown."""
    options, accounts = _options(args), list[Account]()
    try:
        readings = read_understood(sources, options, accounts)
    except InputError:
        _show(
            console, account_sections(accounts, most) + unread_section(sources, accounts, options)
        )
        raise
    return readings, account_sections(accounts, most) + reading_sections(readings, most)


def _options(args: Namespace) -> Options:
    return Options(**keywords_in(args, OF_OBSERVATIONS, FLAGS_OF_KEYWORDS))


def _completed(readings: Understood, args: Namespace) -> tuple[Observations, str]:
    """The observations, and what is wrong with their errors, if they had to be given others."""
    try:
        return with_error_flags(to_observations(readings, _options(args)), args), ""
    except InputError as refusal:
        stand_in = replace(readings, errors=np.ones(len(readings)), scales=1.0)
        return to_observations(stand_in, Options()), str(refusal)


def _both(
    priors: pd.DataFrame,
    observations: Observations | None,
    args: Namespace,
    console: Console,
    described: Sequence[list[str]] = (),
    refusal: str = "",
) -> list[list[str]]:
    sampler = make_method("auto", drop_invalid=True, drop_unmatched=True, random_state=0)
    # Dropped members are listed below.
    with console.stage("Learning the ensemble"), recorded(unless="dropped-members"):
        sampler.fit(priors)
    most = None if args.all else _MOST_ROWS
    sections = [
        _members(sampler, priors, args, most),
        _series(sampler, most),
        _constraints(sampler, most),
    ]
    if observations is None:
        return sections
    if described:
        sections += [*described, match_section(observations, sampler.layout_, most)]
    if not refusal:
        try:
            return [*sections, _observations(sampler, observations, args, most)]
        except InputError as error:
            refusal = str(error)
    return [*sections, [f"A forecast would be refused: {refusal}"]]


def _members(sampler: Any, priors: pd.DataFrame, args: Namespace, most: int | None) -> list[str]:
    dropped = {str(name): why for name, why in sampler.dropped_.items()}
    names = [name for name in map(str, priors.index) if name not in dropped]
    shown = names if most is None or len(names) <= 6 else [*names[:3], "...", *names[-2:]]
    lines = [f"Runs: {len(names):,} ({', '.join(shown)})"]
    if dropped:
        n_incomplete = len(priors.attrs.get("dropped", {}))
        needs = {
            "--incomplete drop": n_incomplete and not args.incomplete,
            "--drop-invalid": len(dropped) > n_incomplete and not args.drop_invalid,
        }
        flags = " and ".join(flag for flag, needed in needs.items() if needed)
        lines.append(f"Left out: {len(dropped):,}" + (flags and f"; a forecast needs {flags}"))
        lines += table_lines(pd.DataFrame(dropped.items(), columns=["run", "reason"]), most)
    return lines


def _series(sampler: Any, most: int | None) -> list[str]:
    layout, members = sampler.layout_, sampler.priors_
    low, high = members.min(axis=0), members.max(axis=0)
    constant, times = low == high, pd.Index(layout.times)
    units = layout.attrs.get("units", {})
    table = pd.DataFrame(
        {
            "series": str(name),
            "unit": units.get(name, ""),
            "times": len(columns),
            "first": times[columns[0]],
            "last": times[columns[-1]],
            "lowest": low[columns].min(),
            "highest": high[columns].max(),
            "constant": int(constant[columns].sum()),
        }
        for name, columns in zip(layout.names, layout.series_columns(), strict=True)
    )
    if most is not None and len(table) > most:
        table = _by_keyword(table)
    timed = times[np.argsort(layout.clock)].dropna().unique()
    span = "none"
    if len(timed):
        span = f"{len(timed):,}, from {describe_time(timed[0])} to {describe_time(timed[-1])}"
    return [
        f"Times: {span}",
        f"Columns: {layout.n_columns:,}, of which {constant.sum():,} are the same in all runs",
        f"Series: {layout.n_series:,}",
        *table_lines(table, most),
    ]


def _by_keyword(table: pd.DataFrame) -> pd.DataFrame:
    """One row for all of WOPR:P1, WOPR:P2 and so on."""
    keywords = table["series"].str.replace(r":.*", ":*", regex=True).rename("keyword")
    grouped = table.groupby([keywords, "unit"], sort=False).agg(
        series=("series", "first"),
        count=("series", "size"),
        times=("times", "max"),
        first=("first", "min"),
        last=("last", "max"),
        lowest=("lowest", "min"),
        highest=("highest", "max"),
        constant=("constant", "sum"),
    )
    if len(grouped) == len(table):
        return table
    grouped = grouped.reset_index()
    grouped["series"] = grouped.pop("keyword").where(grouped["count"] > 1, grouped["series"])
    return grouped[["series", "count", *table.columns[1:]]]


def _constraints(sampler: Any, most: int | None) -> list[str]:
    rules = sampler.constraints_.query("kind != 'constant'")
    counts = rules["kind"].value_counts(ascending=True)
    tally = ", ".join(f"{kind} {count:,}" for kind, count in counts.items())
    # The rare kinds say the most, and must not be cut off or drowned by hundreds of signs.
    rules = rules.sort_values("kind", key=lambda kinds: kinds.map(counts), kind="stable")
    if most is not None and len(rules) > most:
        most = min(most, len(rules) - counts.get("sign", 0) + 3)
    return [f"Learned constraints: {tally or 'none'}", *table_lines(rules, most)]


def _observations(
    sampler: Any, observations: Observations, args: Namespace, most: int | None
) -> list[str]:
    table = diagnostics.conflict(sampler, observations)
    table, jointly = table.iloc[:-1], table.iloc[-1]
    tally = ", ".join(f"{n:,} {status}" for status, n in table["status"].value_counts().items())
    lines = [f"Observations: {len(table):,} ({tally})"]
    causes = likely_causes(sampler, table)
    n_conflicts = int((table["status"] == "conflict").sum())
    if jointly["status"] == "conflict" and not jointly["note"]:
        lines.append(f"Together they conflict with the prior (p = {jointly['p_value']:.2g}).")
    elif n_conflicts:
        lines.append(f"No run comes near {counted(n_conflicts, 'observation')}.")
    elif table["p_value"].notna().any() and not causes:
        they = "Without the outliers," if (table["status"] == "outlier").any() else "Together"
        lines.append(f"{they} they agree with the prior (p = {jointly['p_value']:.2g}).")
    lines += causes[:most]
    if hidden := len(causes) - len(causes[:most]):
        lines.append(f"... and {hidden:,} more; --all lists them")
    if (table["status"] == "no spread").any():
        lines.append('"no spread" means that all runs agree there, so nothing can be learned.')
    if (n_unmatched := int(table["prior_p50"].isna().sum())) and not args.drop_unmatched:
        unmatched = counted(n_unmatched, "observation")
        lines.append(f"A forecast needs --drop-unmatched for {unmatched}.")
    if most is not None and len(table) > most:
        # The series take turns, each with its farthest observation first.
        far = table.loc[table["deviation"].abs().sort_values(ascending=False, kind="stable").index]
        turns = far.groupby(["status", "series"], sort=False, dropna=False).cumcount()
        table = far.loc[turns.sort_values(kind="stable").index]
    table = sorted_by_status(table)
    columns = ["series", "time", "value", "error", "prior_p10", "prior_p90", "deviation"]
    return lines + table_lines(table[[*columns, "status", "note"]].round({"deviation": 1}), most)
