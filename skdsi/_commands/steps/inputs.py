"""From the arguments to an ensemble and observations that fit it."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skdsi import io
from skdsi._commands.arguments.flags import FLAGS_OF_PRIORS
from skdsi._commands.terminal.console import Console
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.conversion import in_units_of
from skdsi._data.measurements.measurements import give_errors
from skdsi._data.measurements.noise import CorrelatedNoise
from skdsi._data.measurements.observations import Observations
from skdsi._data.measurements.operator import match_entries
from skdsi._support.messages import spelled_as
from skdsi.exceptions import InputError, InputWarning
from skdsi.io._cells.dates import read_dates
from skdsi.io._cells.numbers import is_number
from skdsi.io._common.options import check_patterns, is_wanted

Incomplete = Literal["raise", "drop"]


def read_inputs(
    args: Namespace, console: Console, incomplete: Incomplete = "raise"
) -> tuple[pd.DataFrame, Any]:
    """The ensemble and the observations, which are None if there are none."""
    if args.history is None:
        # The small file comes first, so that its faults show at once.
        observations = read_observations(args) if args.observations else None
        return read_priors(args, console, incomplete, observations), observations
    if not args.relative_error and not args.error_floor:
        raise InputError("The history has no errors. Give them, as in --relative-error 10%.")
    until = None if args.history is True else args.history
    if until is not None and not is_number(until):
        (until,) = read_dates([until], args.dayfirst, lambda _: "--history")
    # The history vectors are needed even where --series does not name them.
    priors = read_priors(Namespace(**vars(args) | {"series": None}), console, incomplete)
    if args.series:
        names = priors.columns.get_level_values(0)
        check_patterns(args.series, list(names.unique()))
        twins = names.astype(str).str.replace(r"^([^:]+)H(:|$)", r"\1\2", regex=True)
        wanted = {name for name in {*names, *twins} if is_wanted(name, args.series)}
        priors = priors.loc[:, names.isin(wanted) | twins.isin(wanted)]
    priors, observations = io.split_history(
        priors, until=until, relative_error=args.relative_error, error_floor=args.error_floor
    )
    return priors, _correlated(observations, args)


def read_priors(
    args: Namespace,
    console: Console,
    incomplete: Incomplete = "raise",
    observations: Observations | None = None,
) -> pd.DataFrame:
    """`incomplete` applies if its flag is not given."""
    if Path(args.priors).suffix.lower() in (".joblib", ".pkl", ".pickle"):
        raise InputError(
            f"{args.priors} is a pickle, which is never read as an ensemble. If it is a model "
            "that you trust, use skdsi predict."
        )
    with console.stage("Reading the ensemble"), spelled_as(FLAGS_OF_PRIORS):
        # The sampler names these members too, and says what to do about them.
        warnings.filterwarnings("ignore", "Members .* have empty cells or NaN", InputWarning)
        priors = io.read_ensemble(
            args.priors,
            series=args.series,
            dates=args.dates,
            frequency=args.frequency,
            iteration=args.iteration,
            incomplete=args.incomplete or incomplete,
            n_jobs=args.jobs,
            progress=False,
            encoding=args.priors_encoding,
            decimal=args.priors_decimal,
            dayfirst=args.priors_dayfirst,
            sheet=args.priors_sheet,
            transpose=args.transpose,
            observations=observations,
        )
    if len(priors) < 2:
        raise InputError(
            f"{args.priors} holds only one member, but an ensemble needs several. Give the folder "
            "or the table of all runs, or a pattern in quotes."
        )
    return priors


def read_observations(args: Namespace) -> Observations:
    observations = io.read_observations(
        args.observations,
        relative_error=args.relative_error,
        error_floor=args.error_floor,
        encoding=args.encoding,
        decimal=args.decimal,
        dayfirst=args.dayfirst,
        sheet=args.sheet,
    )
    return _correlated(observations, args)


def _correlated(observations: Observations, args: Namespace) -> Observations:
    if args.correlation_length is None:
        return observations
    return observations._with(noise=CorrelatedNoise(observations.noise, args.correlation_length))


def check_observations(
    observations: Observations, priors: pd.DataFrame, drop_unmatched: bool
) -> None:
    """Refuse now what a sampler would refuse only after it has been fitted."""
    layout, matrix, faults = Layout.of(priors, priors.shape), priors.to_numpy(), []
    for part in filter(len, [observations, *(each for _, each in observations._limits())]):
        part = in_units_of(part, layout)
        entries = match_entries(part.observed, layout, drop_unmatched)
        for row in np.flatnonzero(~np.isnan(part.values)).tolist():
            faults.append(
                row in entries.unmatched and f"{entries.describe(row)}, {entries.unmatched[row]}"
            )
        with np.errstate(invalid="ignore"):
            give_errors(part.values, entries, part.noise, np.ptp(matrix, axis=0), matrix[0], None)
    if all(faults):
        raise InputError(f"No observation matches the ensemble. The first, {faults[0]}")
