"""What the flags ask of a forecast: a plan, derived series, a value, limits and a headline."""

from argparse import Namespace
from typing import Any

import pandas as pd

from skdsi import io
from skdsi._data.ensembles.layout import Layout
from skdsi._results.posterior import Posterior
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError
from skdsi.plotting._forecast import Forecast
from skdsi.plotting._report.decisions import chances_of, influence_of
from skdsi.plotting._report.headline import find_headline
from skdsi.plotting._report.wording import chance, number

_VALUE = "NPV"


def read_member_tables(args: Namespace) -> dict[str, pd.DataFrame]:
    """The keywords of `fit`. An iteration is meant for them only if they are in FMU folders."""
    tables = {}
    for role in ("controls", "parameters"):
        if (source := getattr(args, role)) is not None:
            try:
                tables[role] = io.read_parameters(source)
            except InputError:
                if args.iteration is None:
                    raise
                tables[role] = io.read_parameters(source, iteration=args.iteration)
    plan, controls = plan_of(args), tables.get("controls")
    if plan and controls is not None and controls.attrs["layout"] == "fmu":
        # parameters.txt has the field's parameters beside the controls.
        is_planned = controls.columns.str.casefold().isin([name.casefold() for name in plan])
        if is_planned.any() and not is_planned.all():
            others = listing(controls.columns[~is_planned])
            text = f"Not in the plan, and so left out as parameters: {others}."
            notify("columns-left-out", text, harmless=True)
            tables["controls"] = controls.loc[:, is_planned]
    return tables


def plan_of(args: Namespace) -> dict[str, float] | None:
    pairs = getattr(args, "plan", None) or []
    if len(plan := dict(pairs)) < len(pairs):
        raise InputError("--plan gives a control twice. Give each one value.")
    return plan or None


def rehearse(args: Namespace, priors: pd.DataFrame) -> None:
    """Ask the questions of a stand-in, so that a misspelled name shows before the long work."""
    runs = priors.iloc[:2].fillna(0).to_numpy(float).clip(-1e30, 1e30)
    columns = ["series", "time", "value", "error", "status", "note", "p50"]
    Answers(
        Posterior(
            runs, runs, Layout.of(priors, priors.shape), pd.DataFrame(columns=columns), {}, None
        ),
        args,
    )


class Answers:
    """`posterior` has the derived quantities, and `headline` names the series to open with."""

    def __init__(self, posterior: Posterior, args: Namespace) -> None:
        for name, series in args.sum or ():
            posterior = posterior.with_sum(name, _listed(series, posterior))
        for name, series in args.cumulative or ():
            posterior = posterior.with_cumulative(name, _listed(series, posterior))
        if args.price:
            posterior = posterior.with_discounted_sum(
                _VALUE, dict(args.price), args.discount or 0.0
            )
        self.posterior, self.limits = posterior, args.limit or []
        self.headline = args.headline or (_VALUE if args.price else None)
        self._lead = find_headline(Forecast(posterior), self.headline)
        self._chances = chances_of(posterior, self.limits)
        self.influence = influence_of(posterior, self._lead)

    def chances(self) -> pd.DataFrame | None:
        if not self._chances:
            return None
        return pd.concat(self._chances, names=["limit"]).reset_index("limit").reset_index(drop=True)

    def facts(self) -> dict[str, Any]:
        lead, posterior, levels = self._lead, self.posterior, ("p10", "p50", "p90")
        headline: dict[str, Any] = {"name": lead.name, "unit": lead.unit, "remark": lead.remark}
        for prefix, runs in (("", posterior._samples), ("prior_", posterior._shown_prior)):
            headline |= zip((prefix + each for each in levels), lead.percentiles(runs), strict=True)
        chances = {name: float(each["ever"].iloc[-1]) for name, each in self._chances.items()}
        return {"headline": headline, "chances": chances}

    def lines(self) -> list[str]:
        lead, chances = self._lead, self.facts()["chances"]
        low, median, high = lead.percentiles(self.posterior._samples)
        what = " ".join(filter(None, [lead.name, lead.unit and f"({lead.unit})", lead.remark]))
        spelled = (number(value, high - low) for value in (low, median, high))
        return [
            what + ": P10 {}, P50 {}, P90 {}.".format(*spelled),
            *(
                f"Chance of {name}: {' '.join(chance(share).split())}."
                for name, share in chances.items()
            ),
        ]


def _listed(text: str, posterior: Posterior) -> list[str]:
    """Names or patterns with + between them, unless that is part of one name."""
    return (
        [text]
        if text in posterior._layout.names.tolist()
        else list(map(str.strip, text.split("+")))
    )
