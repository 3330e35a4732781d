"""Small problems with maps, whose right answers are known."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

import skdsi

SHAPE = 14, 18
WELLS = {"A": (3, 3), "B": (10, 4), "C": (6, 9), "D": (3, 14), "E": (11, 15)}
MONTHS, READ, ERROR = 30, 20, 0.05


def smooth_fields(count, seed=0, width=2.5):
    noise = np.random.default_rng(seed).standard_normal((count, *SHAPE))
    fields = gaussian_filter(noise, (0, width, width), mode="wrap")
    return fields * 2 * width * np.sqrt(np.pi)


def aquifer(count, seed=0):
    """Heads that are linear in three normal fields: the wells' series, and the heads by month."""
    level, fall, late = (smooth_fields(count, 3 * seed + at)[:, None] for at in range(3))
    time = np.arange(1, MONTHS + 1)[:, None, None] / MONTHS
    heads = 50 + level - time * (3 + fall) + 2 * np.maximum(time - READ / MONTHS, 0) * late
    series = np.hstack([heads[:, :, row, column] for row, column in WELLS.values()])
    columns = pd.MultiIndex.from_product([WELLS, 30.0 * np.arange(1, MONTHS + 1)])
    return pd.DataFrame(series, columns=columns), heads


def readings(run, seed=0):
    past = run[run.index.get_level_values(1) <= 30 * READ]
    values = np.random.default_rng(seed).normal(past.to_numpy(), ERROR)
    return skdsi.Observations(values, observed=list(past.index), noise=ERROR)


def forecast(priors, observations, maps, sampler=skdsi.AutoSampler, **settings):
    return sampler(random_state=0, **settings).fit(priors, maps=maps).assimilate(observations)


def roughness(fields):
    return np.nanmean(np.abs(np.diff(fields, 2)))
