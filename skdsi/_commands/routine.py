"""What the flags ask each quarter: reserves, what changed, and cases to carry on with."""

import os
import re
from argparse import Namespace
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi import diagnostics, io
from skdsi._commands import questions
from skdsi._commands.console import Console
from skdsi._commands.inputs import check_observations, read_observations
from skdsi._conditioning.pipeline import model_of
from skdsi._data.measurements.observations import Observations
from skdsi._report.headline import Headline
from skdsi._report.routine import LEVELS, ReservesSheet
from skdsi._results.posterior import Posterior
from skdsi._results.reserves import TOTAL
from skdsi._results.wells import Wells
from skdsi._support.findings import collected
from skdsi._support.messages import listing
from skdsi.diagnostics._change import Change, change_between
from skdsi.diagnostics._quantities import Flow, quantity_of
from skdsi.diagnostics._shared_draws import forecast_both
from skdsi.exceptions import InputError
from skdsi.io._files import check_file
from skdsi.io._options import Options
from skdsi.io._tables import read_table
from skdsi.io._workbook.subject import fluid_of, moment

TABLES = {
    "reserves": ("reserves", "reserves_by_year"),
    "previous": ("change", "change_scores"),
    "cases": ("cases",),
}
# Two standard errors of a normal's median, for each unit from its P10 to its P90, in one sample.
_NOISE_OF_MEDIAN = 2 * 1.253 / 2.563
_REDRAWN = (
    "For this comparison, both forecasts were drawn again with the same random numbers. Its "
    "figures can therefore differ a little from those of the headline."
)


@dataclass
class Answers:
    """The keywords that the report and the workbook share."""

    reserves: list[pd.DataFrame] = field(default_factory=list)
    change: Change | None = None
    cases: pd.DataFrame | None = None

    def tables(self) -> dict[str, pd.DataFrame | None]:
        tables: dict[str, pd.DataFrame | None] = {"cases": self.cases}
        tables |= zip(TABLES["reserves"], map(_every_volume, self.reserves), strict=False)
        if change := self.change:
            tables["change"] = change.waterfall.assign(unit=change.unit)
            tables["change_scores"] = change.scores
        return tables

    def facts(self) -> dict[str, Any]:
        """For the record."""
        facts: dict[str, Any] = {}
        for table in self.reserves[:1]:
            kept = ("unit", "after", "runs_end", "licence_end", "terminal_decline", "notes")
            facts["reserves"] = table.loc[TOTAL].to_dict() | {key: table.attrs[key] for key in kept}
        if change := self.change:
            facts["change"] = {
                key: getattr(change, key) for key in ("name", "unit", "start", "end")
            }
            facts["change"] |= change.percentiles.to_dict("index")
            facts["change"]["within_noise"] = bool(change.waterfall["within_noise"].iloc[-1])
        if self.cases is not None:
            facts["cases"] = self.cases[["member", "weight", "suitable"]].to_dict("index")
        return facts


def _every_volume(table: pd.DataFrame) -> pd.DataFrame:
    """The same columns for both files, whether `table` is of the remaining or the ultimate."""
    produced, levels = table["produced"], table[[*LEVELS, "mean"]]
    remaining = levels.sub(produced * (table.attrs["volume"] == "ultimate"), axis=0)
    ultimate = remaining[LEVELS].add(produced, axis=0).add_prefix("ultimate_")
    every = pd.concat([remaining, table[["tail", "produced", "filled"]], ultimate], axis=1)
    every.insert(5, "tail_share", table["tail"] / remaining["mean"].replace(0, np.inf))
    every.attrs = {}
    return every.assign(unit=table.attrs["unit"]).reset_index()


class Routine:
    """Constructing it reads the small files that the flags name, so their faults show at once."""

    def __init__(self, args: Namespace) -> None:
        self._args = args
        self.tables = [name for flag in TABLES if vars(args)[flag] for name in TABLES[flag]]
        self._assumptions = {
            "economic_limit": questions.once_each(args.economic_limit, "--economic-limit", "a well")
            or None,
            "tail": args.terminal_decline or bool(args.tail),
            "licence_end": args.licence_end,
        }
        self._groups = _read_groups(args.group or [], vars(args).get("encoding"))
        self._previous = _read_previous(args) if args.previous else None

    def check(
        self, stand_in: Posterior, lead: Headline, priors: pd.DataFrame, drop_unmatched: bool
    ) -> None:
        """Ask everything of a stand-in for the forecast."""
        args, old = self._args, self._previous
        if args.cases and args.cases > len(priors):
            raise InputError(f"--cases is {args.cases}, but there are {len(priors):,} runs.")
        if isinstance(old, Observations):
            readings = check_observations(old, priors, drop_unmatched).to_frame()
            old = questions.stand_in(args, priors, readings)
        if isinstance(self._groups, pd.DataFrame):
            wells = Wells(self._table(stand_in).attrs["wells"])
            if named := [heading for heading in self._groups if wells.matching(heading)]:
                raise InputError(
                    f"{args.group[0]} begins with the well {named[0]}. Put headings above it, "
                    "such as Well,Group."
                )
        self._reserves(stand_in)
        if old is not None:
            change_between(old, stand_in, self._subject(stand_in, lead))
        if args.cases:
            diagnostics.select_cases(stand_in, self._criteria(stand_in, lead), 1)

    def answer(
        self,
        estimator: Any,
        observations: Observations,
        shown: Posterior,
        lead: Headline,
        console: Console,
    ) -> Answers:
        args, answers = self._args, Answers(self._reserves(shown))
        if (old := self._previous) is not None:
            new, notes = shown, []
            with console.stage("Comparing with the earlier forecast"):
                if isinstance(old, Observations):
                    with collected():
                        plan = questions.plan_of(args)
                        both = forecast_both(model_of(estimator), old, observations, plan)
                        old, new = (questions.with_derived(each, args) for each in both)
                    notes.append(_REDRAWN)
                change = change_between(old, new, self._subject(shown, lead, old))
                if answers.reserves and change.start != change.end:
                    notes.insert(0, self._move_of_reserves(old, shown, answers.reserves[0]))
                answers.change = replace(change, notes=(*notes, *change.notes))
        if args.cases:
            answers.cases = diagnostics.select_cases(shown, self._criteria(shown, lead), args.cases)
        return answers

    def _reserves(self, posterior: Posterior) -> list[pd.DataFrame]:
        if not self._args.reserves:
            return []
        table = partial(self._table, posterior, groups=self._groups)
        return [table(), table(volume="ultimate", by_year=True)]

    def _table(self, posterior: Posterior, **more: Any) -> pd.DataFrame:
        series = questions.listed(self._args.reserves, posterior)
        return posterior.reserves(series, **self._assumptions, **more)

    def _subject(self, posterior: Posterior, lead: Headline, old: Posterior | None = None) -> Any:
        """The headline. Unless the user chose that, the wells of the reserves stand for it."""
        args, layout = self._args, posterior._layout
        if args.price and lead.name == questions.VALUE:
            found = quantity_of(dict(args.price), layout, args.discount or 0.0)
        elif args.reserves and not args.headline:
            found = quantity_of(questions.listed(args.reserves, posterior), layout)
        else:
            found = quantity_of(lead.by_well, layout)
        if not isinstance(found, Flow):
            return replace(found, name=f"{lead.name} {lead.remark}".strip())
        codes, name = layout.find_series(list(found.prices)), found.name
        if name != questions.VALUE:
            fluid = fluid_of(layout.names[codes].tolist())
            name = f"the {fluid} volume" if old else f"{fluid} still to come"
        if old:
            end = min(
                layout.clock[np.isin(layout.codes, codes)].max(), np.nanmax(old._layout.clock)
            )
            name += f" (up to {moment(layout, layout.label(end))})"
        return replace(found, name=name)

    def _criteria(self, posterior: Posterior, lead: Headline) -> list[Any]:
        chosen = [
            self._subject(posterior, lead)
            if text == lead.name
            else quantity_of(questions.listed(text, posterior), posterior._layout)
            for text in self._args.cases_by or ()
        ]
        return chosen or [self._subject(posterior, lead)]

    def _move_of_reserves(self, old: Posterior, new: Posterior, table: pd.DataFrame) -> str:
        """The waterfall ends with the runs and knows no economic limit, as the headline does."""
        sheet, now = ReservesSheet(table, new._layout), table.loc[TOTAL]
        try:
            with collected():
                then = self._table(old).loc[TOTAL]
                earlier = self._table(new, after=old.history_end).loc[TOTAL]
        except InputError as error:
            return f"The earlier forecast gives no reserves under the present assumptions. {error}"
        produced = now["produced"] - earlier["produced"]
        revision = now["2P"] + produced - then["2P"]
        sides = ((then, old), (now, new))
        ranges = [(row["3P"] - row["1P"]) / np.sqrt(len(each._samples)) for row, each in sides]
        is_noise = abs(revision) <= _NOISE_OF_MEDIAN * np.hypot(*ranges)
        return (
            f"The 2P reserves, both under the present assumptions, went from "
            f"{sheet.spell(then['2P'])} to {sheet.spell(now['2P'])}: {sheet.spell(produced)} was "
            f"produced, and they were revised by {sheet.spell(revision, signed=True)}"
            f"{' (within sampling error)' if is_noise else ''}."
        )


def _read_previous(args: Namespace) -> Any:
    """An earlier result as a Posterior, or the readings that it was made from."""
    paths = [Path(each).expanduser() for each in args.previous]
    folders = [path.parent if path.suffix == ".json" else path for path in paths]
    if not (folders := [each for each in folders if each.is_dir()]):
        return read_observations(Namespace(**vars(args) | {"observations": args.previous}))
    if len(paths) > 1:
        raise InputError(f"--previous takes one result folder, not {listing(args.previous)}.")
    if os.path.exists(args.output) and folders[0].samefile(args.output):
        raise InputError(f"{folders[0]} is the earlier result, and would be replaced. Change -o.")
    return io.read_result(paths[0])._as_posterior()


def _read_groups(given: list[Any], encoding: str | None) -> Any:
    """A dict from pairs of a name and its wells, or the table in a file."""
    if all(isinstance(each, tuple) for each in given):
        groups: dict[str, list[str]] = {}
        for name, wells in given:
            groups.setdefault(name, []).extend(filter(None, re.split(r"\s*[,+]\s*", wells)))
        return groups or None
    if len(given) > 1:
        raise InputError("--group takes lists or one file. Put all the groups into that file.")
    check_file(path := Path(given[0]).expanduser())
    with suppress(UnicodeDecodeError):
        # The flag is for the measurements, and serves here only if it is needed.
        path.read_bytes().decode()
        encoding = None
    table = read_table(path, Options(encoding=encoding))
    columns = [table.names(at, required=False) for at in range(len(table.headings))]
    return pd.DataFrame(columns, table.headings).T.replace("", None).dropna(axis=1, how="all")
