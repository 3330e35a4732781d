"""From the arguments to an ensemble and observations that fit it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skdsi import io
from skdsi._commands.console import Console
from skdsi._commands.flags import (
    FLAGS_OF_KEYWORDS,
    FLAGS_OF_PRIORS,
    MEANINGS,
    SPELLINGS,
    keywords_in,
)
from skdsi._commands.gridded_runs import read_series
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.measurements import Measurements, measure
from skdsi._data.measurements.noise import CorrelatedNoise
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.table import Defaults, resolve
from skdsi._support.findings import notify, recorded
from skdsi._support.messages import spelled_as
from skdsi.exceptions import InputError
from skdsi.io._cells.spellings import is_number, read_dates
from skdsi.io._options import check_patterns, is_wanted

OF_PRIORS = (
    *("series", "dates", "frequency", "iteration", "transpose", "incomplete"),
    *("start", "time_unit", "units", *SPELLINGS),
)
OF_OBSERVATIONS = ("relative_error", "error_floor", *SPELLINGS, *MEANINGS)


def read_inputs(args: Namespace, console: Console) -> tuple[pd.DataFrame, Any]:
    """The ensemble and the observations, which are None if there are none."""
    if args.history is None:
        # The small file comes first, so that its faults show at once.
        observations = read_observations(args) if args.observations else None
        return read_priors(args, console, observations), observations
    if not args.relative_error and not args.error_floor:
        raise InputError(
            "The runs' history vectors come without observation errors. Give those, as in "
            "--relative-error 10%."
        )
    until = None if args.history is True else args.history
    if until is not None and not is_number(until):
        (until,) = read_dates([until], args.dayfirst, lambda _: "--history")
    # The history vectors are needed even where --series does not name them.
    priors = read_priors(Namespace(**vars(args) | {"series": None}), console)
    if args.series:
        names = priors.columns.get_level_values(0)
        check_patterns(args.series, list(names.unique()))
        twins = names.astype(str).str.replace(r"^([^:]+)H(:|$)", r"\1\2", regex=True)
        wanted = {name for name in {*names, *twins} if is_wanted(name, args.series)}
        priors = priors.loc[:, names.isin(wanted) | twins.isin(wanted)]
    priors, observations = io.split_history(
        priors, until=until, relative_error=args.relative_error, error_floor=args.error_floor
    )
    return priors, with_error_flags(observations, args)


def read_priors(args: Namespace, console: Console, observations: Any = None) -> pd.DataFrame:
    if Path(args.priors).suffix.lower() in (".joblib", ".pkl", ".pickle"):
        raise InputError(
            f"{args.priors} is a pickle, which is never read as an ensemble. If it is a model "
            "that you trust, use skdsi predict."
        )
    # The sampler names members with empty cells too, and says what to do about them.
    quieter = recorded(unless="empty-cells")
    options = keywords_in(args, OF_PRIORS, FLAGS_OF_PRIORS)
    options |= {"n_jobs": args.jobs, "observations": observations}
    with console.stage("Reading the ensemble"), spelled_as(FLAGS_OF_PRIORS), quieter:
        priors = read_series(args, options)
    if len(priors) < 2:
        raise InputError(
            f"{args.priors} holds only one run, but an ensemble needs several. Give the folder or "
            "the table of all runs, or a pattern in quotes."
        )
    return priors


def read_observations(args: Namespace) -> Observations:
    options = keywords_in(args, OF_OBSERVATIONS, FLAGS_OF_KEYWORDS)
    return with_error_flags(io.read_observations(args.observations, **options), args)


def with_error_flags(observations: Observations, args: Namespace) -> Observations:
    if (share := args.relative_error or 0) >= 1:
        text = f"--relative-error is {100 * share:g} %. If you meant {share:g} %, write {share:g}%."
        notify("large-share", text)
    if vars(args).get("correlation_length") is not None:
        observations.noise = CorrelatedNoise(observations.noise, args.correlation_length)
    return observations


def check_observations(
    observations: Observations, priors: pd.DataFrame, drop_unmatched: bool
) -> Measurements:
    """Refuse now what a sampler would refuse only after it has been fitted."""
    matrix, defaults, faults = priors.to_numpy(), Defaults(drop_unmatched=drop_unmatched), []
    (table,), _ = resolve(observations, defaults, Layout.of(priors, priors.shape), matrix)
    with np.errstate(invalid="ignore"):
        measured = measure(table, np.ptp(matrix, axis=0), matrix[0])
    for part in (table, *(each for _, each in table.limits)):
        reasons, describe = part.operator.unmatched, part.operator.describe
        rows = np.flatnonzero(~np.isnan(part.values)).tolist()
        faults += [row in reasons and f"{describe(row)}, {reasons[row]}" for row in rows]
    if all(faults):
        raise InputError(f"No observation matches the ensemble. The first one, {faults[0]}")
    return measured
