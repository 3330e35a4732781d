"""The bundled ensembles, each with its description."""

from itertools import product

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skdsi._data.measurements.observations import Observations
from skdsi._numerics.arrays import Array
from skdsi.datasets._archive import DATA_FOLDER, read_archive

_ANTICLINE = """\
Three-phase anticline

500 prior and 40 held-out OPM Flow runs of an oil field with dissolved gas, on 16 x 6 x 3 cells
with log-normal permeability. Producers P1 to P4 deplete it for 900 days, and injectors I1 to I3
then flood it until day 3,000. P2 is stopped from day 1,950 to day 2,070.

Each run has 24 summary vectors at 100 report dates, 30 days apart: FOPR, FOPT, FPR, FWIR, FWPR;
WBHP, WGOR, WOPR and WWPR of each producer; WWIR of each injector. The 17 observations are noisy
values of one held-out run at days 600 and 1,440, with errors of 10 % and at least 2.

The case is a coarse version of the 3D example in Jiang and Durlofsky, "Data-Space Inversion
Using a Recurrent Autoencoder for Time-Series Parameterization".
"""
_CHANNEL = """\
Channelised waterflood

800 prior and 100 held-out runs of incompressible oil-water flow through sand channels in mud, on
60 x 60 cells. Injectors I1 and I2 and producers P1 to P3 are held at fixed pressures.

Each run has 8 rates at days 30, 60, ..., 3,000: WWIR of each injector; WWPR and WOPR of each
producer. At every time, total injection equals total production.

Three held-out runs are observed in WWIR:I1, WWIR:I2, WWPR:P3 and WOPR:P3 at days 180, 360 and
540, with errors of 10 % and at least 10 m3/day. Each has an exact posterior, found by rejection
sampling of further runs. They were chosen among the held-out runs for being cheap to sample, so
their data lie well inside the prior.

The case follows the 2D example in Jiang and Durlofsky, "Data-Space Inversion Using a Recurrent
Autoencoder for Time-Series Parameterization", with geology of our own.
"""
_PATTERN = """\
Pattern waterflood

100 prior and 40 held-out runs of incompressible oil-water flow on 40 x 60 cells with log-normal
permeability. Injectors I1 to I12 and producers P1 to P12 form five-spots, and P13 and P14 are
infill wells. All are held at fixed pressures. Five wells are drilled during the history and P14
after it, and three wells each are shut in for some months of the history and of the forecast.

Each run has 44 series for the 96 months of 2018 to 2025: FOPR, FWPR, FWIR, FOPT; WWIR of each
injector; WWPR and WOPR of each producer. A value is dated the first of the next month. Field rates
are sums over the wells, and FOPT adds up FOPR times the length of each month.

The observations are the monthly rates of each open well in one held-out run, up to 2022-01-01.
Their stated errors are 10 % of the value, and at least 5 % of the series' typical size. They do
not show that 40 % of the error variance is a drift lasting about 9 months, or that 8 observations
are outliers: zero, or three or ten times too large. Five wells have a gap of 2 to 6 months.
"""

_FIELD_UNITS = {"FOPR": "SM3/DAY", "FWPR": "SM3/DAY", "FWIR": "SM3/DAY", "FOPT": "SM3"}


def load_anticline() -> Bunch:
    """Load 500 OPM Flow runs of a three-phase oil field, with observations of a further run.

    Returns
    -------
    Bunch
        With these attributes:

        priors : DataFrame of shape (500, 2400)
            24 summary vectors at 100 report dates, in columns ``(series, time)``.
            ``attrs["units"]`` maps each series to its unit, and ``attrs["start"]`` is the
            start of the simulation as ISO text.
        observations : Observations
            17 values of `truth`, with random errors added, and their standard deviations.
        truth : Series of shape (2400,)
            The run behind the observations. It is one of `truths`.
        truths : DataFrame of shape (40, 2400)
            Runs from the same distribution that are not among the priors.
        DESCR : str
            A description of the data.

    See Also
    --------
    load_channel : A waterflood with exact reference posteriors.
    load_pattern : A waterflood with many wells and an imperfect monthly history.

    Examples
    --------
    >>> from skdsi.datasets import load_anticline
    >>> anticline = load_anticline()
    >>> anticline.priors["WOPR:P1"].shape
    (500, 100)
    >>> anticline.priors.attrs["units"]["WOPR:P1"]
    'SM3/DAY'
    """
    archive = read_archive(DATA_FOLDER / "anticline.npz")
    return _label_field(archive, "anticline", _ANTICLINE)


def load_channel() -> Bunch:
    """Load 800 runs of a waterflood, with exact posteriors for three sets of observations.

    Returns
    -------
    Bunch
        With these attributes:

        priors : DataFrame of shape (800, 800)
            8 well rates at 100 times, in columns ``(series, time)`` with the time in days.
            ``attrs["units"]`` maps each series to its unit.
        references : list of three Bunch
            Each has ``observations``, 12 values with random errors added, and their standard
            deviations; ``truth``, the Series behind them, which is one of `truths`; ``samples``, a
            DataFrame of 800 equally weighted posterior runs, some of them repeated; and
            ``effective_sample_size``, the number of independent runs that those are worth.
        truths : DataFrame of shape (100, 800)
            Runs from the same distribution that are not among the priors.
        DESCR : str
            A description of the data.

    See Also
    --------
    load_anticline : A three-phase field simulated by OPM Flow.
    load_pattern : A waterflood with many wells and an imperfect monthly history.

    Examples
    --------
    >>> from skdsi.datasets import load_channel
    >>> channel = load_channel()
    >>> channel.priors["WOPR:P3"].shape
    (800, 100)
    >>> channel.references[0].observations
    <Observations: 12 values>
    """
    archive = read_archive(DATA_FOLDER / "channel.npz")
    priors = label_runs(archive, "priors", archive["days"])
    truths = label_runs(archive, "truths", archive["days"], first=len(priors))
    survivors = label_runs(archive, "survivors", archive["days"])
    observed = list(product(archive["observed_series"].tolist(), archive["observed_days"].tolist()))

    references = []
    for case, copies in enumerate(archive["copies"]):
        samples = survivors.take(np.repeat(survivors.index, copies))
        values, errors = archive["values"][case].ravel(), archive["errors"][case].ravel()
        references.append(
            Bunch(
                observations=Observations(values, observed=observed, noise=errors),
                truth=truths.loc[int(archive["true_runs"][case])].copy(),
                samples=samples.reset_index(drop=True).rename_axis(priors.index.name),
                effective_sample_size=float(archive["effective_sample_sizes"][case]),
            )
        )
    return Bunch(priors=priors, references=references, truths=truths, DESCR=_CHANNEL)


def load_pattern() -> Bunch:
    """Load 100 runs of a waterflood with 26 wells, and four years of imperfect monthly rates.

    Returns
    -------
    Bunch
        With these attributes:

        priors : DataFrame of shape (100, 4224)
            4 field totals and 40 well rates at 96 monthly dates, in columns ``(series, time)``.
            ``attrs["units"]`` maps each series to its unit, and ``attrs["start"]`` is the
            start of the simulation as ISO text.
        observations : Observations
            1,606 observations of the well rates of `truth`, with their stated standard deviations.
            The meters drift, a few observations are outliers, and some months are missing.
        truth : Series of shape (4224,)
            The run behind the observations. It is one of `truths`.
        truths : DataFrame of shape (40, 4224)
            Runs from the same distribution that are not among the priors.
        DESCR : str
            A description of the data.

    See Also
    --------
    load_anticline : A three-phase field simulated by OPM Flow.
    load_channel : A waterflood with exact reference posteriors.

    Examples
    --------
    >>> from skdsi.datasets import load_pattern
    >>> pattern = load_pattern()
    >>> pattern.priors["WOPR:P1"].shape
    (100, 96)
    >>> pattern.observations.to_frame()["time"].max()
    Timestamp('2022-01-01 00:00:00')
    """
    archive = read_archive(DATA_FOLDER / "pattern.npz")
    for name in ("priors", "truths"):
        totals = _field_totals(archive[name], archive["series"], archive["days"])
        archive[name] = np.concatenate([totals, archive[name]], axis=1)
    archive["series"] = np.concatenate([list(_FIELD_UNITS), archive["series"]])
    archive["units"] = np.concatenate([list(_FIELD_UNITS.values()), archive["units"]])
    return _label_field(archive, "pattern", _PATTERN)


def _field_totals(rates: Array, series: Array, days: Array) -> Array:
    """The series of `_FIELD_UNITS`, which would not be exact if stored in single precision."""
    oil, water, injection = (
        rates[:, np.char.startswith(series, keyword)].sum(axis=1, dtype=np.float64)
        for keyword in ("WOPR:", "WWPR:", "WWIR:")
    )
    total_oil = np.cumsum(oil * np.diff(days, prepend=0), axis=1)
    return np.stack([oil, water, injection, total_oil], axis=1)


def label_runs(archive: dict[str, Array], name: str, times: Array, first: int = 0) -> pd.DataFrame:
    """The runs stored as `name`, as an ensemble with columns ``(series, time)``."""
    runs, series = archive[name], archive["series"].tolist()
    members = pd.RangeIndex(first, first + len(runs), name="realization")
    # Levels in the order of the columns keep `frame[series, time]` free of pandas' warning about
    # an unsorted index.
    codes = np.indices(runs.shape[1:]).reshape(2, -1)
    columns = pd.MultiIndex([series, times], codes, names=["series", "time"])
    frame = pd.DataFrame(runs.reshape(len(runs), -1).astype(np.float64), members, columns)
    frame.attrs["units"] = dict(zip(series, archive["units"].tolist(), strict=True))
    return frame


def _label_field(archive: dict[str, Array], name: str, about: str) -> Bunch:
    """The runs in `archive` as dated ensembles, with the observations in the table beside it."""
    start = str(archive["start"])
    dates = np.datetime64(start, "s") + archive["days"].astype("timedelta64[D]")
    priors = label_runs(archive, "priors", dates)
    truths = label_runs(archive, "truths", dates, first=len(priors))
    priors.attrs["start"] = truths.attrs["start"] = start

    table = pd.read_csv(DATA_FOLDER / f"{name}_observations.csv", parse_dates=["date"])
    observed = list(zip(table["series"], table["date"], strict=True))
    readings = Observations(table["value"].to_numpy(), observed, table["error"].to_numpy())
    truth = truths.loc[int(archive["observed_run"])].copy()
    return Bunch(priors=priors, observations=readings, truth=truth, truths=truths, DESCR=about)
