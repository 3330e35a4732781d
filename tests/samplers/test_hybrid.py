import numpy as np
import pytest
from sklearn.decomposition import PCA

from skdsi import ESMDARegressor, HybridSampler, Observations, RejectionSampler
from skdsi._numerics.weights import effective_size, systematic_resample, temper
from skdsi.datasets import load_channel
from skdsi.metrics import coverage, crps, percentile_error
from skdsi.samplers._hybrid.modes import find_modes
from skdsi.samplers._hybrid.scores import NormalScores, tie_guide
from skdsi.samplers._hybrid.update import KernelRegression

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.ConflictWarning")


def walks(n, width, seed=0):
    return np.random.default_rng(seed).standard_normal((n, width)).cumsum(axis=1)


def walk_posterior(width, observed, values, noise):
    steps = np.arange(1, width + 1)
    prior = np.minimum.outer(steps, steps).astype(float)
    data = prior[np.ix_(observed, observed)] + noise**2 * np.eye(len(observed))
    gain = np.linalg.solve(data, prior[observed]).T
    return gain @ values, np.sqrt(np.diag(prior - gain @ prior[observed]))


def declines(n, seed):
    """Exponential declines, with water that breaks through at a random time."""
    rng, time = np.random.default_rng(seed), np.linspace(0, 1, 20)
    start, rate, arrival = np.exp(rng.normal([[5], [0.5], [-0.7]], 0.5, (3, n)))[:, :, None]
    return np.stack([start * np.exp(-rate * time), start * np.maximum(time - arrival, 0)], axis=1)


@pytest.mark.parametrize("transformer", [None, PCA()])
@pytest.mark.parametrize("noise", [3.0, 0.3, 1e-4])
def test_a_gaussian_prior_gives_the_closed_form(noise, transformer):
    observed, values = [1, 3, 5, 7], np.array([1.0, 0.5, 2.0, 3.0])
    sampler = HybridSampler(transformer, observed=observed, noise=noise, random_state=0)
    samples = sampler.fit(walks(8000, 12)).predict(values)
    mean, deviation = walk_posterior(12, observed, values, noise)
    np.testing.assert_allclose((samples.mean(axis=0) - mean) / deviation, 0, atol=0.1)
    np.testing.assert_allclose(samples.std(axis=0), deviation, rtol=0.07)


def test_it_is_closer_to_rejection_sampling_than_esmda_on_a_skewed_prior():
    bank, errors = declines(200_000, seed=0), []
    exact = RejectionSampler(weighted=True, n_samples=4000, random_state=0).fit(bank)
    samplers = [kind(random_state=0).fit(bank[:500]) for kind in (HybridSampler, ESMDARegressor)]
    for truth in declines(6, seed=1):
        observations = Observations(truth[0, [2, 6]], [2, 6], 0.1 * truth[0, [2, 6]])
        reference = exact.predict(observations)
        errors.append([percentile_error(s.predict(observations), reference) for s in samplers])
    hybrid, esmda = np.mean(errors, axis=0)
    assert hybrid < 0.06
    assert hybrid < 0.8 * esmda


def test_it_beats_esmda_against_the_bundled_exact_posteriors():
    data = load_channel()
    hybrid, esmda = (
        np.mean([percentile_error(s.predict(r.observations), r.samples) for r in data.references])
        for s in (kind(random_state=0).fit(data.priors) for kind in (HybridSampler, ESMDARegressor))
    )
    assert hybrid < 0.75 * esmda


@pytest.mark.parametrize(("n_members", "step"), [(50, 200), (10, 200), (100, 1)])
def test_it_is_about_as_good_as_esmda_where_weights_cannot_help(n_members, step):
    priors, truths = np.split(walks(n_members + 8, 1500), [n_members])
    observed, rng = np.arange(step - 1, 1200, step), np.random.default_rng(1)
    values = truths[:, observed] + 5 * rng.standard_normal((len(truths), len(observed)))
    hybrid, esmda = (
        np.mean([crps(samples, truth) for samples, truth in zip(cases, truths, strict=True)])
        for cases in (
            kind(observed=observed, noise=5.0, random_state=0).fit(priors).predict(values)
            for kind in (HybridSampler, ESMDARegressor)
        )
    )
    assert hybrid < 1.1 * esmda


def test_more_observations_than_members_do_not_collapse_it():
    priors, truths = np.split(walks(72, 600), [60])
    hybrid, esmda = (
        np.mean([coverage(sampler.predict(truth[:500])[:, 500:], truth[500:]) for truth in truths])
        for sampler in (
            kind(observed=range(500), noise=0.1, random_state=0).fit(priors)
            for kind in (HybridSampler, ESMDARegressor)
        )
    )
    assert esmda < 0.2
    assert hybrid == pytest.approx(0.8, abs=0.15)


def test_a_precise_linear_relation_survives_skewed_columns():
    rng = np.random.default_rng(0)
    causes = rng.lognormal(size=(600, 2))
    priors = np.column_stack([causes, causes @ [2, -3] + 0.01 * rng.standard_normal(600)])
    sampler = HybridSampler(observed=[0, 1], noise=0.001, constraints=False, random_state=0)
    forecast = sampler.fit(priors).predict([1.5, 0.5])[:, 2]
    assert forecast.mean() == pytest.approx(1.5, abs=0.005)
    assert forecast.std() == pytest.approx(np.hypot(0.01, 0.001 * np.sqrt(13)), rel=0.25)


def two_modes(n, seed=0):
    """The observed column 0 hints at the mode; the other columns are far apart in the two."""
    rng = np.random.default_rng(seed)
    sign = rng.choice([-1.0, 1.0], (n, 1))
    return rng.standard_normal((n, 10)) + sign * np.r_[0.5, np.full(9, 8.0)]


@pytest.mark.parametrize("transformer", [None, PCA()])
def test_modes_stay_apart_with_their_exact_probabilities(transformer):
    priors = two_modes(1500)
    sampler = HybridSampler(transformer, observed=[0], noise=0.1, random_state=0)
    forecast = sampler.fit(priors).predict([0.8])[:, 1:]
    assert np.abs(forecast).min() > 3
    assert (np.ptp(np.sign(forecast), axis=1) == 0).all()
    odds = np.exp(2 * 0.5 * 0.8 / 1.01)
    assert (forecast[:, 0] > 0).mean() == pytest.approx(odds / (1 + odds), abs=0.06)


def test_a_gap_in_one_column_among_many_stays_empty():
    priors = walks(800, 60)
    priors[:, -1] = np.where(priors[:, 20] > 0, 100, 0) + np.random.default_rng(1).normal(size=800)
    sampler = HybridSampler(observed=[5, 10, 15], noise=0.1, random_state=0)
    last = sampler.fit(priors).predict([0.5, 0.0, 0.5])[:, -1]
    assert 0.4 < (last > 50).mean() < 0.8
    assert ((last > 10) & (last < 90)).mean() < 0.02


def test_two_answers_to_one_observation_both_survive():
    rng = np.random.default_rng(0)
    cause = rng.standard_normal(3000)
    priors = np.column_stack([cause**2, cause])
    cause = HybridSampler(observed=[0], noise=0.1, random_state=0).fit(priors).predict([2.0])[:, 1]
    assert (cause > 0).mean() == pytest.approx(0.5, abs=0.1)
    assert (np.abs(np.abs(cause) - np.sqrt(2)) < 0.5).mean() > 0.9


@pytest.mark.parametrize("n", [30, 60, 500])
def test_no_modes_are_found_in_priors_that_have_one(n):
    for seed in range(15):
        for priors in (walks(n, 30, seed), declines(n, seed).reshape(n, -1), walks(n, 1, seed)):
            varying = np.flatnonzero(np.ptp(priors, axis=0))
            assert len(find_modes(priors, slice(None), varying, priors[:, :8] * 100)) == 1


def test_three_modes_are_found():
    labels = np.arange(300) % 3
    priors = np.random.default_rng(0).standard_normal((300, 5)) + 15 * labels[:, None]
    modes = find_modes(priors, slice(None), np.arange(5), priors[:, :0])
    assert sorted(set(labels[mode]).pop() for mode in modes) == [0, 1, 2]
    assert [len(mode) for mode in modes] == [100] * 3


@pytest.mark.parametrize("shape", [np.asarray, np.exp, lambda x: 100 + np.tanh(x / 4)])
def test_a_forecast_leaves_the_prior_range_when_the_data_ask(shape):
    priors = shape(walks(300, 6) / 3 + walks(300, 1, seed=1))
    value = priors[:, 4].max() + 0.3 * np.ptp(priors[:, 4])
    sampler = HybridSampler(observed=[4], noise=0.005 * priors[:, 4].std(), random_state=0)
    samples = sampler.fit(priors).predict([value])
    assert np.median(samples[:, 4]) == pytest.approx(value, abs=0.03 * np.ptp(priors[:, 4]))
    assert np.median(samples[:, 5]) > priors[:, 5].max()


def test_a_point_mass_keeps_its_exact_share():
    bank = np.maximum(walks(200_000, 6) + 1, [-np.inf] * 5 + [0])
    observations = Observations([-1.0, -2.0], [1, 3], 0.2)
    exact = RejectionSampler(weighted=True, random_state=0).fit(bank).predict(observations)
    samples = HybridSampler(random_state=0).fit(bank[:2000]).predict(observations)
    assert (samples[:, 5] == 0).mean() == pytest.approx((exact[:, 5] == 0).mean(), abs=0.04)


@pytest.mark.parametrize("n", [2, 3, 7, 200])
def test_scores_map_back_to_the_members(n):
    members = np.column_stack([declines(n, seed=0).reshape(n, -1), np.arange(n) % 2])
    guide = tie_guide(members, np.flatnonzero(np.ptp(members, axis=0)))
    columns = NormalScores(np.ascontiguousarray(members.T), guide)
    assert (np.diff(columns.knots, axis=1) > 0).all()
    np.testing.assert_allclose(columns.values(columns.scores), members.T, atol=1e-9)


def test_the_kernel_regression_recovers_a_curve_and_its_noise():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((400, 1))
    outputs = np.sin(inputs.T) + 0.1 * rng.standard_normal(400)
    move = KernelRegression(inputs).transfer(np.full((400, 1), 0.5), np.arange(400))
    assert move(outputs).mean() == pytest.approx(np.sin(0.5), abs=0.05)
    assert move(outputs).std() == pytest.approx(0.1, rel=0.4)


def test_tempering_keeps_the_size_asked_for_and_splits_the_likelihood():
    misfit = np.random.default_rng(0).standard_normal((1000, 3)) * [100, 10, 1] + 1
    weights, rest = temper(misfit, misfit.var(axis=0), 150)
    assert effective_size(weights) == pytest.approx(150, rel=1e-3)
    expected = np.exp(-(misfit**2) @ (1 - rest) / 2)
    np.testing.assert_allclose(weights, expected / expected.sum(), atol=1e-12)


def test_resampling_is_within_one_of_each_share():
    weights = np.random.default_rng(0).dirichlet(np.ones(20))
    drawn = systematic_resample(weights, 500, np.random.default_rng(1))
    assert np.abs(np.bincount(drawn, minlength=20) - 500 * weights).max() < 1
