"""What the report and the command say of reserves, of a change of forecast, and of cases."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skdsi._data.ensembles.layout import Layout
from skdsi._report.wording import exact, number, percent
from skdsi._results.reserves import ARITHMETIC_SUM, TOTAL
from skdsi._support.messages import counted, listing
from skdsi._views.tables import check_table
from skdsi.diagnostics._change import Change
from skdsi.exceptions import InputError
from skdsi.io._workbook.subject import fluid_of, moment, period_of

LEVELS = ["1P", "2P", "3P"]
_WELLS_IN_WATERFALL = 12


class ReservesSheet:
    """A `table` from `Posterior.reserves`. `window` is the time that its volumes cover."""

    def __init__(self, table: Any, layout: Layout) -> None:
        check_table(table, "Posterior.reserves", [*LEVELS, "produced", "ultimate", "tail_share"])
        self.table, self._layout = table, layout
        self.facts = facts = table.attrs
        rows = {TOTAL, ARITHMETIC_SUM, *facts.get("wells", ()), *facts.get("groups", ())}
        if "wells" not in facts or not rows <= set(table.index.unique(0)):
            raise InputError("Give the whole table from `Posterior.reserves`, with all its rows.")
        self.is_yearly, self.total = table.index.nlevels > 1, table.loc[TOTAL]
        volume, fluid = facts["volume"].capitalize(), fluid_of(facts["wells"])
        if self.is_yearly and volume == "Ultimate":
            volume = "Produced and remaining"
        self.name = f"{volume} {fluid}" + " by year" * self.is_yearly
        self.unit, self.window = facts["unit"], period_of(layout, facts, facts["volume"])
        self.has_tail = bool(facts["terminal_decline"])
        self.has_cuts = bool(facts["economic_limit"] or facts["licence_end"] is not None)

    @staticmethod
    def figure(value: float, row: pd.Series) -> str:
        """With the last digit of the row's 2P, so that produced and remaining add up."""
        return number(value, min(row["3P"] - row["1P"], row["2P"] / 10) or row["2P"] / 10)

    def spell(self, value: float, signed: bool = False) -> str:
        """To the precision of the total. A `signed` move has no digits beyond that."""
        if signed and self.total["2P"] > 0:
            value = round(value, 2 - int(np.floor(np.log10(self.total["2P"]))))
        sign = "+" if signed and value > 0 else ""
        return f"{sign}{self.figure(value, self.total)} {self.unit}".strip()

    def rows(self) -> Iterator[tuple[str, str, pd.Series]]:
        """The kind, the label and the figures of each."""
        if self.is_yearly:
            yield from (("year", str(year), row) for year, row in self.total.iterrows())
            return
        yield "total", "Total", self.total
        if len(wells := self.facts["wells"]) > 1:
            yield "sum", "Arithmetic sum", self.table.loc[ARITHMETIC_SUM]
        for kind, names in (("group", self.facts["groups"]), ("well", wells * (len(wells) > 1))):
            yield from ((kind, str(name), self.table.loc[name]) for name in names)

    def sentences(self) -> list[str]:
        total, unit = self.total, f" ({self.unit})" * bool(self.unit)
        levels = ", ".join(f"{p} {self.figure(total[p], total)}" for p in LEVELS)
        lines = [
            f"{self.name}{unit} {self.window}: {levels}. 1P is the low case, our P10.",
            f"Produced up to {moment(self._layout, self.facts['after'])}: "
            f"{self.spell(total['produced'])}.",
        ]
        if self.has_tail:
            lines[-1] += f" {self.tail_sentence()}"
        return lines

    def tail_sentence(self) -> str:
        return (
            f"The tail after {moment(self._layout, self.facts['runs_end'])}, which is "
            f"extrapolated, makes up {percent(self.total['tail_share'])} of the "
            f"{self.facts['volume']} volume."
        )

    def assumptions(self) -> Iterator[str]:
        facts, units = self.facts, self._layout.attrs.get("units", {})
        if not (limits := facts["economic_limit"]):
            yield "No economic limit is applied."
        else:
            wells = pd.Series(limits).groupby(limits).groups
            unit = str(units.get(facts["wells"][0]) or "")
            unit = unit if "/" in unit or not unit else f"{unit} a day"
            each = [
                f"{exact(limit)} {unit}".strip() + f" for {listing(names)}" * (len(wells) > 1)
                for limit, names in wells.items()
            ]
            yield f"A well stops producing once its rate stays below {listing(each)}."
        if facts["licence_end"] is not None:
            yield f"The licence ends at {moment(self._layout, facts['licence_end'])}."
        if self.has_tail:
            yield (
                "The tail continues each sample past the end of the runs, with an Arps decline "
                f"fitted to it. The decline is never slower than "
                f"{100 * facts['terminal_decline']:g} % a year."
            )
        yield from facts["notes"]


class ChangeSheet:
    """The waterfall of a `change` as bars, on an axis of the move from the earlier forecast."""

    def __init__(self, change: Any) -> None:
        if not isinstance(change, Change):
            raise InputError("`change` must be what `skdsi.diagnostics.explain_change` returns.")
        self.change, steps = change, change.waterfall
        self.is_noise = bool(steps["within_noise"].iloc[-1])
        moves = steps.iloc[1:-1].rename(index=str).rename_axis("label").reset_index()
        is_well = moves["kind"] == "revision"
        moves["label"] = ("Revision of " + moves["label"]).where(
            is_well, moves["label"].str.capitalize()
        )
        if len(rest := moves[is_well].iloc[_WELLS_IN_WATERFALL:]) > 1:
            label = f"Revision of {counted(len(rest), 'other')}"
            others = [label, "revision", rest["value"].sum(), np.nan, False]
            moves = pd.DataFrame([*moves.drop(rest.index).to_numpy(), others], None, moves.columns)
        edges = np.r_[0, moves["value"].cumsum()]
        edges = (edges - edges.min()) / (np.ptp(edges) or 1.0)
        self.moves = moves.assign(left=np.fmin(edges[:-1], edges[1:]), width=abs(np.diff(edges)))
        self.first, self.last = edges[[0, -1]]
        # All is rounded as in the change's own sentences, so that the parts can be seen to add up.
        before, move = change.percentiles.loc["before"], change.percentiles.at["change", "p50"]
        size = max(before["p90"] - before["p10"], abs(move)) or 1.0
        self._decimals = 2 - int(np.floor(np.log10(size)))

    def spell(self, value: float, sign: str = "") -> str:
        if not (rounded := round(value, self._decimals)):
            return "0"
        return f"{rounded:{sign},.{max(self._decimals, 0)}f}"


class CasesSheet:
    """A `table` from `select_cases`, and the `quantities` that it was chosen by."""

    def __init__(self, table: Any) -> None:
        columns = ["member", "target", "weight", "misfit", "produced_gap", "suitable", "note"]
        check_table(table, "select_cases", columns)
        self.table, self.n_unsuitable = table, int((~table["suitable"]).sum())
        self.quantities = [name for name in table if f"{name} percentile" in table]

    def sentence(self) -> str:
        if self.n_unsuitable == len(self.table):
            return "Cases: no run is suitable. The table of cases has the nearest, and says why."
        each = (
            f"{case} is run {row['member']}" if row["suitable"] else f"no run suits {case}"
            for case, row in self.table.iterrows()
        )
        return f"Cases: {listing(each)}."
