"""No observation is ignored that has something to tell, and no law overrules it."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from skdsi import (
    AutoSampler,
    Constraints,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    ModelError,
    Observations,
    RejectionSampler,
    diagnostics,
)
from skdsi.exceptions import ConflictWarning, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore:The observations are too many")
MONTHS = 30.0 * np.arange(1, 13)


def frame(series):
    parts = {name: pd.DataFrame(values, columns=MONTHS) for name, values in series.items()}
    return pd.concat(parts, axis=1, names=["series", "time"])


def field_with_a_shut_well(n_gauges):
    rng = np.random.default_rng(n_gauges)
    is_open = np.arange(124) % 2 == 0
    series = {f"BPR:{k}": rng.normal(300, 30, (124, 1)) - MONTHS / 50 for k in range(n_gauges)}
    series["WOPR:X"] = is_open[:, None] * rng.normal(80, 6, (124, 1)) * np.exp(-MONTHS / 3000)
    return frame(series), is_open


@pytest.mark.parametrize(
    ("how", "n_gauges"),
    [*product(["hybrid", "scenarios"], [10, 50, 200]), ("auto", 10), ("auto", 50)],
)
def test_one_decisive_reading_decides_among_many(how, n_gauges):
    runs, is_open = field_with_a_shut_well(n_gauges)
    entries = [(name, 120.0) for name in runs.columns.unique("series")]
    kind = {"auto": AutoSampler, "hybrid": HybridSampler, "scenarios": ESMDARegressor}[how]
    sampler = kind(observed=entries, noise=[1.0] * n_gauges + [4.0], random_state=0)
    sampler.fit(runs[:120], scenarios=is_open[:120] if how == "scenarios" else None)
    for row in (120, 121):
        last = sampler.predict(runs.loc[row, entries].to_numpy())["WOPR:X", 360.0]
        assert ((last > 30) == is_open[row]).mean() > 0.95


@pytest.mark.parametrize("kind", [AutoSampler, ESMDARegressor, HybridSampler, LocalSampler])
def test_sums_and_integrals_leave_the_samples_on_the_data(kind):
    rng = np.random.default_rng(2)
    rates = np.exp(rng.normal(4, 0.5, (2, 106, 1)) + rng.normal(0, 0.2, (2, 106, 12)).cumsum(2))
    total = rates.sum(axis=0)
    runs = frame(
        {"WOPR:A": rates[0], "WOPR:B": rates[1], "FOPR": total, "FOPT": 30 * total.cumsum(axis=1)}
    )
    sampler = kind(constraints=True, random_state=0).fit(runs[:100])
    for entry in [("FOPT", 180.0), ("FOPR", 180.0)]:
        misfits = []
        for value in runs[entry][100:]:
            samples = sampler.predict(Observations([value], [entry], value / 100))
            misfits.append(np.sqrt(((100 * (samples[entry] / value - 1)) ** 2).mean()))
        assert np.median(misfits) < 2
        wells = samples["WOPR:A"] + samples["WOPR:B"]
        assert samples["FOPR"].to_numpy() == pytest.approx(wells.to_numpy())
        assert samples["FOPT"].to_numpy() == pytest.approx(30 * wells.cumsum(axis=1).to_numpy())


@pytest.mark.parametrize("kind", [AutoSampler, ESMDARegressor, HybridSampler])
def test_a_model_error_passes_learned_limits_but_not_signs_or_stated_bounds(kind):
    rng = np.random.default_rng(0)
    pressure = np.maximum(rng.normal(200, 15, (150, 1)) - MONTHS / 2, 120)
    coarse = frame(
        {"WBHP:A": pressure, "WWPR:A": np.maximum(MONTHS - rng.uniform(0, 400, (150, 1)), 0)}
    )
    error = ModelError.from_pairs(coarse[:30], coarse[:30] - 9)
    sampler = kind(observed=[("WBHP:A", 60.0)], noise=3, model_error=error, random_state=0)
    samples = sampler.fit(coarse).predict([160])
    assert samples["WBHP:A", 360.0].median() == pytest.approx(111, abs=0.5)
    assert samples["WWPR:A"].min(axis=None) == 0
    sampler.set_params(constraints=Constraints(lower={"WBHP:*": 115}))
    assert sampler.fit(coarse).predict([160])["WBHP:A"].min(axis=None) == 115


@pytest.mark.parametrize("kind", [ESMDARegressor, HybridSampler, RejectionSampler])
@pytest.mark.parametrize("through", ["noise", "model_error"])
def test_a_reading_of_a_known_entry_reveals_the_error_of_another(kind, through):
    runs = np.c_[np.full(4000, 5.0), np.random.default_rng(0).standard_normal(4000)]
    covariance = np.array([[1, 0.8], [0.8, 1]])
    settings = {"noise": covariance}
    if through == "model_error":
        settings = {
            "noise": np.sqrt(0.2),
            "model_error": ModelError(covariance=np.full((2, 2), 0.8)),
        }
    samples = kind(observed=[0, 1], random_state=0, **settings).fit(runs).predict([6.5, 1.0])
    # The first error is 1.5, so the second has the mean 1.2 and the variance 0.36.
    assert samples[:, 1].mean() == pytest.approx(-0.2 / 1.36, abs=0.05)
    assert samples[:, 1].var() == pytest.approx(0.36 / 1.36, abs=0.05)


def test_a_reading_far_from_a_flat_entry_is_a_conflict():
    runs = frame(
        {"FOPR": np.random.default_rng(0).normal(90, 9, (40, 12)), "FWPR": np.zeros((40, 12))}
    )
    given = Observations([88, 70], [("FOPR", 60), ("FWPR", 60)], 4)
    with pytest.warns(ConflictWarning, match="FWPR"):
        ESMDARegressor().fit(runs).assimilate(given)


def test_the_reported_prior_is_the_stated_one():
    labels = np.repeat(["near", "far"], 1500)
    runs = np.random.default_rng(0).standard_normal((3000, 2)) + 10.0 * (labels == "far")[:, None]
    weighted = ESMDARegressor(observed=[0], noise=1e3).fit(
        runs, scenarios=labels, scenario_probabilities={"near": 0.95, "far": 0.05}
    )
    row = weighted.assimilate([0]).summary().iloc[1]
    assert row[["prior_p10", "prior_p90"]].tolist() == pytest.approx([-1.25, 1.62], abs=0.15)
    error = ModelError.from_pairs(runs[:20], runs[:20] + 3)
    shifted = ESMDARegressor(observed=[0], noise=1e3, model_error=error).fit(runs[:1500])
    assert shifted.assimilate([0]).summary()["prior_p50"].iloc[1] == pytest.approx(3, abs=0.1)


def test_data_worth_has_the_model_error_and_the_scenario_probabilities():
    labels = np.repeat(["narrow", "wide"], 3000)
    cause = np.random.default_rng(0).standard_normal(6000) * np.where(labels == "wide", 3, 1)
    sampler = ESMDARegressor(observed=[0], noise=1.0, model_error=ModelError(covariance=3.0))
    sampler.fit(
        np.c_[cause, cause],
        scenarios=labels,
        scenario_probabilities={"narrow": 0.875, "wide": 0.125},
    )
    table = diagnostics.data_worth(sampler, None, 1, proposed=[0], proposed_noise=1.0)
    # The prior's variance is 2, and the errors' 4.
    assert table["std_alone"].tolist() == pytest.approx([np.sqrt(4 / 3)] * 2, rel=0.03)


def test_a_repeated_reading_is_named():
    runs = np.random.default_rng(0).standard_normal((50, 3))
    with pytest.warns(InputWarning, match="more than once|repeat|twice"):
        ESMDARegressor().fit(runs).assimilate(Observations([0.3, 0.3], [1, 1], 0.5))


def test_copies_of_members_are_named_and_do_not_flatter_a_cross_validation():
    unrelated = np.tile(np.random.default_rng(0).standard_normal((25, 1, 70)), (2, 1, 1))
    where = Observations(np.zeros(60), range(60), 1e-3)
    with pytest.warns(InputWarning, match="25 of 50 runs are identical copies"):
        sampler = ESMDARegressor(observed=where).fit(unrelated)
    assert sampler.score(unrelated[:5]) < -1
    with pytest.warns(InputWarning, match="identical copies"):
        ranked = diagnostics.compare(unrelated, where, ["esmda"], n_truths=10)
    assert ranked["crps"].iloc[0] > 1
