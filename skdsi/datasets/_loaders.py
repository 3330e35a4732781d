"""The bundled ensembles, each with its description."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from skdsi._data.measurements.observations import Observations
from skdsi.datasets._archive import DATA_FOLDER, label_field, label_runs, read_archive

_DESCRIPTION = """\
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
_DESCRIPTION = """\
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
_DESCRIPTION = """\
Pattern waterflood

100 prior and 40 held-out runs of incompressible oil-water flow on 40 x 60 cells with log-normal
permeability. Injectors I1 to I12 and producers P1 to P12 form five-spots, and P13 and P14 are
infill wells. All are held at fixed pressures. Five wells are drilled during the history and P14
after it, and three wells each are shut in for some months of the history and of the forecast.

Each run has 44 series for the 96 months of 2018 to 2025: FOPR, FWPR, FWIR, FOPT; WWIR of each
injector; WWPR and WOPR of each producer. A value is dated the first of the next month. Field rates
are sums over the wells, and FOPT adds up FOPR times the length of each month.

The observations are the monthly rates of each open well in one held-out run, up to 2022-01-01.
Their stated errors are 10 % of the reading, and at least 5 % of the series' typical size. They do
not tell that 40 % of the error variance is a drift lasting about 9 months, or that 8 readings are
gross: zero, or three or ten times too large. Five wells have a gap of 2 to 6 months.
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
            17 noisy values of `truth`, with their standard deviations.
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
    return label_field(archive, DATA_FOLDER / "anticline_observations.csv", _DESCRIPTION)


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
            Each has ``observations``, 12 noisy values with their standard deviations;
            ``truth``, the Series behind them, which is one of `truths`; ``samples``, a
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
    truths = label_runs(archive, "truths", archive["days"], first_member=len(priors))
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
    return Bunch(priors=priors, references=references, truths=truths, DESCR=_DESCRIPTION)


def load_pattern() -> Bunch:
    """Load 100 runs of a waterflood with 26 wells, and four years of imperfect monthly readings.

    Returns
    -------
    Bunch
        With these attributes:

        priors : DataFrame of shape (100, 4224)
            4 field totals and 40 well rates at 96 monthly dates, in columns ``(series, time)``.
            ``attrs["units"]`` maps each series to its unit, and ``attrs["start"]`` is the
            start of the simulation as ISO text.
        observations : Observations
            1,606 readings of the well rates of `truth`, with their stated standard deviations.
            The meters drift, a few readings are gross, and some months are missing.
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
    return label_field(archive, DATA_FOLDER / "pattern_observations.csv", _DESCRIPTION)


def _field_totals(
    rates: NDArray[np.float32], series: NDArray[np.str_], days: NDArray[Any]
) -> NDArray[np.float64]:
    """The series of `_FIELD_UNITS`, which would not be exact if stored in single precision."""
    oil, water, injection = (
        rates[:, np.char.startswith(series, keyword)].sum(axis=1, dtype=np.float64)
        for keyword in ("WOPR:", "WWPR:", "WWIR:")
    )
    total_oil = np.cumsum(oil * np.diff(days, prepend=0), axis=1)
    return np.stack([oil, water, injection, total_oil], axis=1)
