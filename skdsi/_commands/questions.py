"""What the flags ask of a forecast: a plan, derived series, a value, limits and a headline."""

from argparse import Namespace
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from typing import Any, cast

import numpy as np
import pandas as pd

from skdsi import io
from skdsi._data.ensembles.layout import Layout
from skdsi._data.ensembles.times import read_times
from skdsi._report.report import Report
from skdsi._report.wording import chance, number
from skdsi._results.posterior import Posterior
from skdsi._support.findings import notify
from skdsi._support.messages import listing
from skdsi.exceptions import InputError

VALUE = "NPV"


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
            text = f"These columns are not in the plan, so they are not used as controls: {others}."
            notify("columns-left-out", text, harmless=True)
            tables["controls"] = controls.loc[:, is_planned]
    return tables


def plan_of(args: Namespace) -> dict[str, float] | None:
    return once_each(getattr(args, "plan", None), "--plan", "a control") or None


def once_each(pairs: Any, flag: str, what: str) -> dict[str, float]:
    if len(values := dict(pairs or ())) < len(pairs or ()):
        raise InputError(f"{flag} gives {what} twice. Give each one value.")
    return values


def stand_in(
    args: Namespace, priors: pd.DataFrame, readings: pd.DataFrame, maps: Iterable[Any] = ()
) -> Posterior:
    """Two runs and the last observation, so that a faulty question fails before the long work."""
    runs = priors.iloc[:2].fillna(0).to_numpy(float).clip(-1e30, 1e30)
    present = readings[readings["status"] != "missing"]
    last = present.iloc[np.argsort(np.nan_to_num(read_times(present["time"].to_numpy())[0]))[-1:]]
    table = last.assign(p50=last["value"], prior_p50=np.nan)
    posterior = Posterior(runs, runs, Layout.of(priors, priors.shape), table, {}, None)
    # Only their names are looked at.
    posterior._maps = dict.fromkeys(maps, cast(Any, None))
    return with_derived(posterior, args)


def with_derived(posterior: Posterior, args: Namespace) -> Posterior:
    for name, series in args.sum or ():
        posterior = posterior.with_sum(name, listed(series, posterior))
    for name, series in args.cumulative or ():
        posterior = posterior.with_cumulative(name, listed(series, posterior))
    if args.price:
        prices = once_each(args.price, "--price", "a series")
        posterior = posterior.with_discounted_sum(VALUE, prices, args.discount or 0.0)
    return posterior


def report_on(posterior: Posterior, args: Namespace, **more: Any) -> Report:
    headline = args.headline or (VALUE if args.price else None)
    report = Report(posterior, headline=headline, limits=args.limit or [], **more)
    # The report cannot tell from its name that this is a sum over time.
    lead, view = report.headline, report.view
    if any(fnmatchcase(lead.name, name) for name, _ in args.cumulative or ()):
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
    lines = [line for sheet in report.reserves[:1] for line in sheet.sentences()]
    lines += report.change.change.sentences() if report.change else ()
    lines += [report.cases.sentence()] if report.cases else ()
    yield from (" ".join(line.split()) for line in lines)


def listed(text: str, posterior: Posterior) -> list[str]:
    """Names or patterns with + between them, unless that is part of one name."""
    is_one_name = text in posterior._layout.names.tolist()
    return [text] if is_one_name else list(map(str.strip, text.split("+")))
