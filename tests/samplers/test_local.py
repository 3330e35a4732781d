"""Few members and long histories: the forecast, its spread, and its cost."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skdsi import AutoSampler, CorrelatedNoise, ESMDARegressor, LocalSampler, Observations
from skdsi._numerics.gaussian_process import _slope, kernel
from skdsi.datasets import load_pattern
from skdsi.exceptions import InputError
from skdsi.metrics import crps

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")


def inside(samples, truth):
    low, high = np.percentile(samples, [10, 90], axis=0)
    return np.asarray((low <= truth) & (truth <= high))


def test_independent_random_walks_get_the_closed_form():
    rng = np.random.default_rng(0)
    runs = rng.standard_normal((201, 12, 30)).cumsum(axis=2)
    readings = runs[0, :, :20] + 0.5 * rng.standard_normal((12, 20))
    observed = np.broadcast_to(np.arange(30) < 20, (12, 30))
    sampler = LocalSampler(observed=observed, noise=0.5, random_state=0).fit(runs[1:])
    samples = sampler.predict(readings.ravel())

    prior = np.minimum.outer(np.arange(1.0, 31), np.arange(1.0, 31))
    gain = np.linalg.solve(prior[:20, :20] + 0.25 * np.eye(20), prior[:20])
    deviation = np.sqrt(np.diag(prior - prior[:, :20] @ gain))
    assert np.sqrt(np.mean(((samples.mean(axis=0) - readings @ gain) / deviation) ** 2)) < 0.35
    assert_allclose(samples.std(axis=0).mean(axis=0), deviation, rtol=0.2)


@pytest.mark.parametrize("n_members", [30, 60])
def test_bands_and_totals_are_calibrated_where_esmda_collapses(wells, read, n_members):
    priors, truths = wells(n_members), wells(30, seed=1)
    future = priors.columns.get_level_values("time") > 24
    sampler, smoother = (kind(random_state=0).fit(priors) for kind in (AutoSampler, ESMDARegressor))
    held, totals, errors = [], [], []
    for seed, truth in truths.iterrows():
        readings = read(truth, seed)
        ours, theirs = (each.predict(readings).loc[:, future] for each in (sampler, smoother))
        held.append([inside(each, truth[future]).mean() for each in (ours, theirs)])
        totals.append(inside(ours.sum(axis=1), truth[future].sum()))
        errors.append([crps(each, truth[future]).mean() for each in (ours, theirs)])
    ours, theirs = np.mean(held, axis=0)
    assert 0.72 < ours < 0.88
    assert theirs < 0.7
    assert np.mean(totals) > 0.65
    assert np.less(*np.mean(errors, axis=0))


def test_bands_from_ten_members_hold_four_truths_in_five():
    rng, held = np.random.default_rng(0), []
    observed = np.broadcast_to(np.arange(12) < 8, (12, 12))
    sampler = LocalSampler(observed=observed, noise=0.5, n_samples=200, random_state=0)
    for _ in range(20):
        truth, *priors = rng.standard_normal((11, 12, 12)).cumsum(axis=2)
        readings = truth[observed] + 0.5 * rng.standard_normal(observed.sum())
        samples = sampler.fit(np.array(priors)).predict(readings)
        held.append(inside(samples, truth)[~observed])
    assert np.mean(held) == pytest.approx(0.8, abs=0.08)


def test_many_wells_that_share_one_cause_are_pooled():
    rng = np.random.default_rng(0)
    shapes = np.cos(np.arange(12) / 4 + rng.uniform(0, 6, (60, 1)))
    priors = rng.standard_normal((100, 1, 1)) * shapes
    observed = np.broadcast_to(np.arange(12) < 8, (60, 12))
    sampler = LocalSampler(observed=observed, noise=1.0, random_state=0).fit(priors)
    causes = (sampler.predict(0.5 * shapes[observed]) / shapes)[:, :, -1]
    exact = 1 / np.sqrt(1 + (shapes[observed] ** 2).sum())
    assert np.median(causes.std(axis=0)) == pytest.approx(exact, rel=0.25)
    assert np.median(causes) == pytest.approx(0.5, abs=exact)


def test_samples_are_as_smooth_as_runs_and_do_not_jump_where_the_history_ends(wells, read):
    priors, truth = wells(), wells(1, seed=1).iloc[0]
    samples = LocalSampler(random_state=0).fit(priors).predict(read(truth))
    ours, usual = (
        np.abs(np.diff(np.log(runs.to_numpy()).reshape(len(runs), 6, -1), 2)).mean(axis=(0, 1))
        for runs in (samples, priors)
    )
    assert ours[23:].mean() < 1.5 * usual[23:].mean()
    assert ours[22:24].max() < 3 * usual[22:24].max()


def test_a_late_well_a_gap_and_an_unmeasured_series_are_forecast(wells, read):
    runs = wells(101)
    runs.loc[:, ("WOPR:P5", slice(30))] = 0.0
    runs[[("WBHP:P0", time) for time in range(1, 49)]] = -np.log(runs["WOPR:P0"])
    priors, truth = runs[1:], runs.iloc[0]
    table = read(truth[:-48]).to_frame()
    table = table[(table["series"] != "WOPR:P5") & ~table["time"].between(8, 16)]
    labels = list(zip(table["series"], table["time"], strict=True))
    readings = Observations(table["value"].to_numpy(), labels, table["error"].to_numpy())
    samples = LocalSampler(random_state=0).fit(priors).predict(readings)
    assert not samples["WOPR:P5"].loc[:, :30].any(axis=None)
    for entry, most in ((("WOPR:P1", 12), 0.2), (("WBHP:P0", 30), 0.3), (("WOPR:P5", 40), 0.95)):
        assert samples[entry].std() < most * priors[entry].std()
        assert abs(samples[entry].mean() - truth[entry]) < 3 * samples[entry].std()


def test_a_flat_matrix_is_forecast_as_well_as_a_labelled_one(wells, read):
    priors, truth = wells(), wells(1, seed=1).iloc[0]
    readings = read(truth)
    positions = priors.columns.get_indexer(readings.observed)
    flat = LocalSampler(observed=positions, noise=readings.noise, random_state=0)
    samples = flat.fit(priors.to_numpy()).predict(readings.values)
    labelled = LocalSampler(random_state=0).fit(priors).predict(readings)
    assert crps(samples, truth.to_numpy()).mean() < 1.2 * crps(labelled, truth).mean()


def test_laws_hold_and_leave_precise_totals_on_their_readings():
    data = load_pattern()
    truth, wells = data.truth, data.observations
    totals = [(name, time) for name in ("FOPT", "FWIR") for time in truth["FOPT"].index[:48]]
    readings = Observations(
        np.r_[wells.values, truth[totals]],
        [*wells.observed, *totals],
        np.r_[wells.noise, 0.005 * truth[totals]],
    )
    posterior = LocalSampler(random_state=0).fit(data.priors).assimilate(readings)
    samples, fit = posterior.samples, posterior.history_fit.set_index("series")
    assert not fit["missed"].any()
    assert fit.loc[["FOPT", "FWIR"], "misfit"].max() < 1
    assert samples.min(axis=None) >= 0
    assert_allclose(samples["FOPR"] + samples["FWPR"], samples["FWIR"], rtol=1e-3)
    oil = sum(samples[name] for name in samples.columns.unique(0) if name.startswith("WOPR"))
    assert_allclose(oil, samples["FOPR"], rtol=1e-3)


def test_correlated_errors_widen_the_forecast(wells, read):
    sampler, readings = (
        LocalSampler(random_state=0).fit(wells()),
        read(wells(1, seed=1).iloc[0], drift=0.99),
    )
    drifting = Observations(readings.values, readings.observed, CorrelatedNoise(readings.noise, 10))
    readings = read(wells(1, seed=1).iloc[0])
    spreads = [sampler.predict(each).std()[:, 24].mean() for each in (readings, drifting)]
    assert spreads[1] > 1.5 * spreads[0]


@pytest.mark.parametrize("discrepancy", [False, True])
def test_further_readings_give_what_a_fresh_sampler_gives(wells, read, discrepancy):
    priors, truths = wells(30), wells(2, seed=1)
    sampler = LocalSampler(discrepancy=discrepancy, random_state=0).fit(priors)
    unused = pickle.dumps(sampler)
    first = read(truths.iloc[0])
    values, entries, errors = first.values, first.observed, first.noise
    for readings in (
        read(truths.iloc[0], change=("WOPR:P2", range(15, 25), 0.3)),
        first,
        Observations(read(truths.iloc[1], seed=1).values, entries, errors),
        Observations(values, entries, 1.05 * errors),
        Observations(values, entries, 8 * errors),
        Observations(np.where(np.arange(len(values)) % 24 < 12, values, np.nan), entries, errors),
    ):
        fresh = clone(sampler).fit(priors).predict(readings)
        pd.testing.assert_frame_equal(sampler.predict(readings), fresh)
    assert len(pickle.dumps(sampler)) == len(unused)


def test_few_samples_have_the_median_of_many_for_each_well_and_for_their_sum(wells, read):
    sampler, readings = LocalSampler(discrepancy=False).fit(wells()), read(wells(1, seed=1).iloc[0])

    def volumes(n_samples, seed):
        samples = sampler.set_params(n_samples=n_samples, random_state=seed).predict(readings)
        by_well = samples.to_numpy().reshape(n_samples, 6, 48)[..., 24:].sum(axis=2)
        return np.column_stack([by_well, by_well.sum(axis=1)])

    many = volumes(400, 0)
    shares = np.array([(volumes(100, seed) < np.median(many, 0)).mean(axis=0) for seed in range(8)])
    # A random 100 of the 400 would miss one half by 0.035 on average.
    assert np.abs(shares - 0.5).mean(axis=0).max() < 0.02


def test_jobs_change_no_result(wells, read):
    readings = read(wells(1, seed=1).iloc[0])
    one, two = (LocalSampler(n_jobs=n, random_state=0).fit(wells()) for n in (1, 2))
    assert_allclose(one.predict(readings), two.predict(readings))
    with pytest.raises(InputError, match="n_jobs"):
        LocalSampler(n_jobs=0).fit(wells())


def test_scenarios_are_weighed_and_forecast_apart(wells, read):
    priors = pd.concat([wells(40), 10 * wells(40, seed=2)], ignore_index=True)
    sampler = AutoSampler(random_state=0).fit(priors, scenarios=np.repeat(["low", "high"], 40))
    truth = wells(1, seed=1).iloc[0]
    posterior = sampler.assimilate(read(truth))
    assert posterior.diagnostics["scenarios"].loc["low", "posterior"] > 0.99
    assert np.abs(posterior.samples.median() / truth - 1).mean() < 0.1


def test_the_likelihoods_gradient_matches_finite_differences():
    rng = np.random.default_rng(0)
    features, outputs = rng.standard_normal((2, 15, 4))
    blocks, logs = np.array([0, 0, 1, 1]), np.log([0.3, 0.1, 1.0, 0.3, 0.2])
    outputs /= 2

    def loss(logs):
        points = features * np.exp(logs[blocks] / 2)
        gram = kernel(points, points, np.exp(logs[2:])) + np.exp(logs[4]) * np.eye(15)
        return (np.vdot(outputs, np.linalg.solve(gram, outputs)) + np.linalg.slogdet(gram)[1]) / 2

    expected = [(loss(logs + step) - loss(logs - step)) / 0.02 for step in 0.01 * np.eye(5)]
    slope = _slope(np.exp(logs)[None], features[None], blocks, outputs[None])[0]
    assert_allclose(slope, expected, atol=2e-3)
