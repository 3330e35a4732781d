"""A pumped valley aquifer: its layout, its prior, and a solver of its flow. Metres and days."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import gaussian_filter

from skdsi._numerics.arrays import Array

SHAPE = (40, 56)
CELL = 100.0
THICKNESS = 30.0
NORTH_WEST = (412_000.0, 5_634_000.0)
DATES = pd.date_range("2020-01-01", "2026-01-01", freq="MS", unit="s")

# Rows and columns count from 1.
MONITORING_WELLS = {
    "MW1": (12, 13),
    "MW2": (22, 9),
    "MW3": (19, 19),
    "MW4": (9, 25),
    "MW5": (27, 17),
    "MW6": (16, 27),
    "MW7": (25, 29),
    "MW8": (32, 25),
    "MW9": (11, 36),
    "MW10": (26, 45),
}
PUMPING_WELLS = {"PW1": (16, 16), "PW2": (20, 25), "PW3": (16, 41)}
# Each rate holds from its date until the next.
_RATES = {
    "PW1": {"2020-03": 600, "2021-05": 900, "2022-03": 400, "2022-08": 750},
    "PW2": {"2020-10": 700, "2021-11": 0, "2022-02": 800, "2024-01": 950},
    "PW3": {"2023-04": 450, "2024-07": 700},
}

_ROW, _COLUMN = np.indices(SHAPE) + 1
_RIVER_ROW = np.round(34 + 2.5 * np.sin(_COLUMN / 6.5 - 2.2) - 0.0022 * (_COLUMN - 22) ** 2)
_FROM_MIDDLE = (_COLUMN - 28.5) / 26.5 + 1j * (_ROW - 23) / 20.5
_BEARING = np.angle(_FROM_MIDDLE)
_EDGE = 1 + 0.07 * np.sin(3 * _BEARING + 0.6) + 0.06 * np.cos(5 * _BEARING - 1)
ACTIVE = (np.abs(_FROM_MIDDLE) < _EDGE) & (_ROW <= _RIVER_ROW)
RIVER = ACTIVE & (_ROW == _RIVER_ROW)
RIVER_STAGE = 52.0 - 0.06 * _COLUMN


class Aquifer(NamedTuple):
    """What differs between runs. The conductance is that of the river's bed in one cell."""

    log10_conductivity: Array
    storage: float
    recharge: float
    conductance: float


def draw_aquifer(rng: np.random.RandomState) -> Aquifer:
    lengths, margin = np.array([2.2, 3.2]), 13
    noise = rng.standard_normal(np.add(SHAPE, 2 * margin))
    smooth = gaussian_filter(noise, lengths)[margin:-margin, margin:-margin]
    field = smooth * np.sqrt(4 * np.pi * lengths.prod())
    return Aquifer(
        log10_conductivity=rng.normal(1.0, 0.15) + 0.45 * field,
        storage=0.04 * rng.lognormal(0, 0.35),
        recharge=0.15 / 365.25 * rng.lognormal(0, 0.2),
        conductance=300 * rng.lognormal(0, 0.5),
    )


def pumping() -> pd.DataFrame:
    """The rate of each well in the month that begins at each date."""
    changes = pd.DataFrame(_RATES, dtype=float).rename(index=pd.Timestamp)
    return changes.reindex(DATES[:-1]).ffill().fillna(0.0).rename_axis("time")


def seasons() -> Array:
    """Each month's recharge as a multiple of the mean. January is the wettest."""
    return 1 + 0.6 * np.cos(2 * np.pi * (DATES[:-1].month.to_numpy() - 1) / 12)


def monthly_stresses() -> list[tuple[int, float, Array]]:
    """Each month's days, its multiple of the mean recharge, and what is pumped from each cell."""
    pumped = np.zeros((len(DATES) - 1, *SHAPE))
    for name, rates in pumping().items():
        row, column = PUMPING_WELLS[name]
        pumped[:, row - 1, column - 1] = rates
    return list(zip((DATES[1:] - DATES[:-1]).days, seasons(), pumped, strict=True))


def simulate(aquifer: Aquifer, stresses: list[tuple[int, float, Array]]) -> Array:
    """The heads at `DATES`: a steady state without pumping, then one implicit step a month."""
    # Cells are numbered down the columns, which are short, so that the matrix has a narrow band.
    active = ACTIVE.T
    bands = _conductance_bands(10**aquifer.log10_conductivity.T * THICKNESS, active)
    bed = aquifer.conductance * RIVER.T[active]
    bands[0] += bed
    from_river, rain = bed * RIVER_STAGE.T[active], aquifer.recharge * CELL**2
    capacity = aquifer.storage * CELL**2

    factors = {}
    for days in {np.inf, *(days for days, _, _ in stresses)}:
        matrix = np.vstack([bands[0] + capacity / days, bands[1:]])
        factors[days] = cholesky_banded(matrix, lower=True, check_finite=False), True
    heads = [cho_solve_banded(factors[np.inf], from_river + rain)]
    for days, season, pumped in stresses:
        inflow = capacity / days * heads[-1] + from_river + rain * season - pumped.T[active]
        heads.append(cho_solve_banded(factors[days], inflow, check_finite=False))

    fields = np.full((len(heads), *active.shape), np.nan)
    fields[:, active] = heads
    return fields.swapaxes(1, 2)


def baseflow(aquifer: Aquifer, heads: Array) -> Array:
    """The net flow from the aquifer into the river, at each time of `heads`."""
    return aquifer.conductance * (heads[:, RIVER] - RIVER_STAGE[RIVER]).sum(axis=1)


def _conductance_bands(transmissivity: Array, active: Array) -> Array:
    """The five-point matrix of square cells with harmonic means, as its lower bands."""
    number = np.where(active, active.cumsum().reshape(active.shape) - 1, -1)
    pairs = np.hstack(
        [[number[:-1].ravel(), number[1:].ravel()], [number[:, :-1].ravel(), number[:, 1:].ravel()]]
    )
    first, second = pairs = pairs[:, pairs.min(axis=0) >= 0]
    conductance = 2 / (1 / transmissivity[active][pairs]).sum(axis=0)
    bands = np.zeros(((second - first).max() + 1, active.sum()))
    bands[second - first, first] = -conductance
    bands[0] = np.bincount(pairs.ravel(), np.tile(conductance, 2))
    return bands
