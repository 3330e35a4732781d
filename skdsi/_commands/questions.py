"""What the flags ask of a forecast: a plan, derived series, a value, limits and a headline."""

from argparse import Namespace
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import Any, cast

import numpy as np
import pandas as pd

from skdsi import io
from skdsi._data.ensembles.layout import Layout
from skdsi._report.report import Report
from skdsi._report.wording import chance, number
from skdsi._results.posterior import Posterior
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError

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


def check_questions(args: Namespace, priors: pd.DataFrame, maps: Iterable[Any] = ()) -> None:
    """Ask them of a stand-in, so that a misspelled name shows before the long work."""
    runs = priors.iloc[:2].fillna(0).to_numpy(float).clip(-1e30, 1e30)
    table = pd.DataFrame(columns=["series", "time", "value", "error", "status", "note", "p50"])
    stand_in = Posterior(runs, runs, Layout.of(priors, priors.shape), table, {}, None)
    # Only their names are looked at.
    stand_in._maps = dict.fromkeys(maps, cast(Any, None))
    answers_of(report_on(with_derived(stand_in, args), args))


def with_derived(posterior: Posterior, args: Namespace) -> Posterior:
    for name, series in args.sum or ():
        posterior = posterior.with_sum(name, _listed(series, posterior))
    for name, series in args.cumulative or ():
        posterior = posterior.with_cumulative(name, _listed(series, posterior))
    if args.price:
        posterior = posterior.with_discounted_sum(_VALUE, dict(args.price), args.discount or 0.0)
    return posterior


def report_on(posterior: Posterior, args: Namespace, **more: Any) -> Report:
    headline = args.headline or (_VALUE if args.price else None)
    report = Report(posterior, headline=headline, limits=args.limit or [], **more)
    # The report cannot tell from their names that these are sums over time.
    lead, view, layout = report.headline, report.view, posterior._layout
    if args.price and lead.name == _VALUE:
        priced = np.isin(layout.codes, layout.find_series([name for name, _ in args.price]))
        lead.remark = view.window(posterior.history_end, layout.label(layout.clock[priced].max()))
        rate = f"discounted at {100 * args.discount:g} % a year" if args.discount else ""
        lead.remark, lead.is_amount = f"{lead.remark}, {rate or 'not discounted'}", True
    elif any(fnmatchcase(lead.name, name) for name, _ in args.cumulative or ()):
        lead.remark = view.window(None, view.samples.find_one(lead.name).end)
        lead.is_amount = True
    return report


def chance_table(report: Report) -> pd.DataFrame | None:
    if not report.chances:
        return None
    return pd.concat(report.chances, names=["limit"]).reset_index("limit").reset_index(drop=True)


def answers_of(report: Report) -> dict[str, Any]:
    """The headline and the chances, for the record."""
    lead, levels = report.headline, ("p10", "p50", "p90", "prior_p10", "prior_p50", "prior_p90")
    headline = {"name": lead.name, "unit": lead.unit, "remark": lead.remark}
    figures = dict(zip(levels, [*lead.posterior, *lead.prior], strict=True))
    chances = {name: float(each["ever"].iloc[-1]) for name, each in report.chances.items()}
    return {"headline": headline | figures, "chances": chances}


def answer_lines(report: Report) -> Iterator[str]:
    lead = report.headline
    what = " ".join(filter(None, [lead.name, lead.unit and f"({lead.unit})", lead.remark]))
    spelled = (number(value, lead.posterior[2] - lead.posterior[0]) for value in lead.posterior)
    yield what + ": P10 {}, P50 {}, P90 {}.".format(*spelled)
    for name, share in answers_of(report)["chances"].items():
        yield f"Chance of {name}: {' '.join(chance(share).split())}."


def _listed(text: str, posterior: Posterior) -> list[str]:
    """Names or patterns with + between them, unless that is part of one name."""
    is_one_name = text in posterior._layout.names.tolist()
    return [text] if is_one_name else list(map(str.strip, text.split("+")))
