"""The aquifer's runs, which are simulated as they are loaded, with their labels."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch
from threadpoolctl import threadpool_limits

from skdsi._data.measurements.observations import Observations
from skdsi._data.plan_view import PlanView
from skdsi._numerics.arrays import Array
from skdsi._support.checks import require
from skdsi.datasets import _aquifer_model as model
from skdsi.datasets._loaders import label_runs

_ABOUT = """\
Pumped valley aquifer

100 prior runs and one further run of groundwater flow in one layer of 40 x 56 cells of 100 m, some
of them inactive. Rain recharges the aquifer and a river along its southern edge drains it. PW1 and
PW2 pump at changing rates from 2020, and PW3 starts in April 2023. The runs differ in their field
of conductivity, and in storage, recharge and the conductance of the river's bed.

Each run has 11 series on the first of each month from 2020-02-01 to 2026-01-01: the head in the
monitoring wells MW1 to MW10, and the baseflow to the river. Its maps are the drawdown since
2020-01-01 at the start of 2023 to 2026, the head in each quarter of 2023 to 2025, and the
logarithm of the conductivity.

The observations are the monthly heads of the further run up to 2023-01-01, with independent
errors of 5 cm.
"""

_N_PRIORS = 100
_ERROR = 0.05
_MONTHS_READ = 36
_DRAWDOWN_MONTHS = slice(_MONTHS_READ, None, 12)
_HEAD_MONTHS = slice(_MONTHS_READ + 3, None, 3)
_START = "2020-01-01T00:00:00"
_UNITS = {f"head:{name}": "m" for name in model.MONITORING_WELLS} | {"baseflow": "m3/day"}


def load_aquifer() -> Bunch:
    """Load 100 runs of a pumped aquifer with their maps, and three years of monthly heads.

    The runs are simulated as they are loaded, which takes a second or two and always gives the
    same result. The maps need xarray, which comes with ``pip install ".[maps]"``.

    Returns
    -------
    Bunch
        With these attributes:

        priors : DataFrame of shape (100, 792)
            The heads in 10 wells and the river's baseflow at 72 monthly dates, in columns
            ``(series, time)``. ``attrs["units"]`` maps each series to its unit, and
            ``attrs["start"]`` is the start of the simulation as ISO text.
        maps : dict of DataArray
            ``"drawdown"`` at 4 yearly dates, ``"head"`` at 12 quarterly dates, and ``"log10_k"``,
            with the axes ``member``, ``time`` if there is one, ``row`` and ``column``.
            Inactive cells are NaN.
        observations : Observations
            360 heads of `truth`, with random errors added, and their standard deviations.
        truth : Series of shape (792,)
            The run behind the observations. It is not among the priors.
        true_maps : dict of DataArray
            The maps of that run.
        wells : DataFrame of shape (13, 5)
            The ``x``, ``y``, ``row``, ``column`` and ``kind`` of each well, by its name.
        pumping : DataFrame of shape (72, 3)
            The rate of each pumping well in m3/day, in the month that begins at each date.
        DESCR : str
            A description of the data.

    See Also
    --------
    load_pattern : A waterflood with many wells and an imperfect monthly history.

    Examples
    --------
    >>> from skdsi.datasets import load_aquifer
    >>> aquifer = load_aquifer()
    >>> aquifer.priors["head:MW1"].shape
    (100, 72)
    >>> dict(aquifer.maps["drawdown"].sizes)
    {'member': 100, 'time': 4, 'row': 40, 'column': 56}
    """
    xarray = require("xarray", "The aquifer dataset")
    # Unlike a Generator, RandomState promises the same numbers in every version of NumPy.
    rng, stresses = np.random.RandomState(1), model.monthly_stresses()
    with threadpool_limits(1):
        runs = [_run(model.draw_aquifer(rng), stresses) for _ in range(_N_PRIORS + 1)]
    results = {name: np.stack([run[name] for run in runs]) for name in runs[0]}

    names = {"series": np.array(list(_UNITS)), "units": np.array(list(_UNITS.values()))}
    frame = label_runs(results | names, "at_wells", model.DATES[1:].to_numpy())
    frame.attrs["start"] = _START
    truth = frame.iloc[_N_PRIORS].copy()
    read = truth.drop("baseflow", level="series")
    read = read[read.index.get_level_values("time") <= model.DATES[_MONTHS_READ]]
    readings = rng.normal(read, _ERROR).round(3)

    wells = _wells()
    maps = {
        name: xarray.DataArray(results[name], name=name, **_labels(unit, months, wells))
        for name, unit, months in [
            ("drawdown", "m", _DRAWDOWN_MONTHS),
            ("head", "m", _HEAD_MONTHS),
            ("log10_k", "log10(m/day)", None),
        ]
    }
    return Bunch(
        priors=frame.iloc[:_N_PRIORS].copy(),
        maps={name: each[:_N_PRIORS] for name, each in maps.items()},
        observations=Observations(readings, list(read.index), np.full(len(read), _ERROR)),
        truth=truth,
        true_maps={name: each.isel(member=_N_PRIORS, drop=True) for name, each in maps.items()},
        wells=wells,
        pumping=model.pumping(),
        DESCR=_ABOUT,
    )


def _run(aquifer: model.Aquifer, stresses: list[tuple[int, float, Array]]) -> dict[str, Array]:
    heads = model.simulate(aquifer, stresses)
    rows, columns = np.transpose(list(model.MONITORING_WELLS.values())) - 1
    return {
        "at_wells": np.vstack([heads[1:, rows, columns].T, model.baseflow(aquifer, heads[1:])]),
        "drawdown": (heads[0] - heads[_DRAWDOWN_MONTHS]).astype(np.float32),
        "head": heads[_HEAD_MONTHS].astype(np.float32),
        "log10_k": np.where(model.ACTIVE, aquifer.log10_conductivity, np.nan).astype(np.float32),
    }


def _centres(rows: Any, columns: Any) -> tuple[Array, Array]:
    west, north = model.NORTH_WEST
    return west + (columns - 0.5) * model.CELL, north - (rows - 0.5) * model.CELL


def _wells() -> pd.DataFrame:
    cells = model.MONITORING_WELLS | model.PUMPING_WELLS
    rows, columns = np.transpose(list(cells.values()))
    x, y = _centres(rows, columns)
    kinds = ["pumping" if name in model.PUMPING_WELLS else "monitoring" for name in cells]
    table = {"x": x, "y": y, "row": rows, "column": columns, "kind": kinds}
    return pd.DataFrame(table, pd.Index(list(cells), name="well"))


def _labels(unit: str, months: slice | None, wells: pd.DataFrame) -> dict[str, Any]:
    rows, columns = np.indices(model.SHAPE) + 1
    axes = {"member": np.arange(_N_PRIORS + 1)}
    if months is not None:
        axes["time"] = model.DATES[months].to_numpy()
    axes |= {"row": rows[:, 0], "column": columns[0]}
    x, y = _centres(rows, columns)
    plan = {"x": x, "y": y, "area": np.full(model.SHAPE, model.CELL**2)}
    polygons = PlanView(Bunch(shape=model.SHAPE, coords=plan)).polygons
    return {
        "dims": tuple(axes),
        "coords": axes | {name: (("row", "column"), values) for name, values in plan.items()},
        "attrs": {
            "units": unit,
            "length_unit": "m",
            "start": _START,
            "corners": polygons.reshape(*model.SHAPE, 4, 2),
            "wells": {well.Index: (well.x, well.y) for well in wells.itertuples()},
        },
    }
