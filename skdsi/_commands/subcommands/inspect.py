"""``skdsi inspect``."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from skdsi import diagnostics
from skdsi._commands.console import Console
from skdsi._commands.inputs import read_inputs
from skdsi._commands.text_table import table_lines
from skdsi._data.ensembles.times import describe_time
from skdsi._data.measurements.observations import Observations
from skdsi._methods import make_method
from skdsi._support.findings import recorded
from skdsi._support.messages import counted
from skdsi._views.tables import sorted_by_status

_MOST_ROWS = 30


def inspect(args: Namespace, console: Console) -> None:
    # What a forecast would refuse is what the user has come to see.
    lenient = Namespace(**vars(args) | {"incomplete": args.incomplete or "drop"})
    priors, observations = read_inputs(lenient, console)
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
    if observations is not None:
        sections.append(_observations(sampler, observations, args, most))
    console.show(*[line for section in sections for line in ("", *section)][1:])


def _members(sampler: Any, priors: pd.DataFrame, args: Namespace, most: int | None) -> list[str]:
    dropped = {str(name): why for name, why in sampler.dropped_.items()}
    names = [name for name in map(str, priors.index) if name not in dropped]
    shown = names if most is None or len(names) <= 6 else [*names[:3], "...", *names[-2:]]
    lines = [f"Members: {len(names):,} ({', '.join(shown)})"]
    if dropped:
        n_incomplete = len(priors.attrs.get("dropped", {}))
        needs = {
            "--incomplete drop": n_incomplete and not args.incomplete,
            "--drop-invalid": len(dropped) > n_incomplete and not args.drop_invalid,
        }
        flags = " and ".join(flag for flag, needed in needs.items() if needed)
        lines.append(f"Left out: {len(dropped):,}" + (flags and f"; a forecast needs {flags}"))
        lines += table_lines(pd.DataFrame(dropped.items(), columns=["member", "reason"]), most)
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
        f"Columns: {layout.n_columns:,}, of which {constant.sum():,} are the same in all members",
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
    if table["p_value"].notna().any():
        verdict = "conflict with" if jointly["status"] == "conflict" else "agree with"
        lines.append(f"Together they {verdict} the prior (p = {jointly['p_value']:.2g}).")
    if (n_unmatched := int(table["prior_p50"].isna().sum())) and not args.drop_unmatched:
        unmatched = counted(n_unmatched, "observation")
        lines.append(f"A forecast needs --drop-unmatched for {unmatched}.")
    table = sorted_by_status(table)
    columns = ["series", "time", "value", "error", "prior_p10", "prior_p90", "deviation"]
    return lines + table_lines(table[[*columns, "status", "note"]].round({"deviation": 1}), most)
