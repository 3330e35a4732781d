import numpy as np
import pandas as pd
import pytest
from sklearn.decomposition import PCA

from skdsi import CorrelatedNoise, DistanceLocalization, ESMDARegressor, Observations
from skdsi.exceptions import InputError, InputWarning
from skdsi.metrics import coverage
from skdsi.samplers._esmda.localization import gaspari_cohn

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.ConflictWarning")

WELLS = {f"P{number}": (1000.0 * number, 0.0) for number in range(60)}
DAYS = [10, 20, 30, 40]


def independent_wells(n, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((n, len(WELLS), 1)) + 0.3 * rng.standard_normal((n, len(WELLS), 4))
    columns = pd.MultiIndex.from_product([[f"WBHP:{well}" for well in WELLS], DAYS])
    return pd.DataFrame(values.reshape(n, -1), columns=columns)


def test_gaspari_cohn_has_its_published_values():
    z = np.array([0, 0.5, 1, 1.5, 2, 7])
    np.testing.assert_allclose(gaspari_cohn(z), [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0])


@pytest.mark.parametrize("localization", [DistanceLocalization(WELLS, 400), "correlation"])
def test_a_small_ensemble_no_longer_collapses(localization):
    priors, truth = independent_wells(40), independent_wells(1, seed=1).iloc[0]
    seen = truth[truth.index.get_level_values(1) <= 20]
    noisy = seen + 0.3 * np.random.default_rng(2).standard_normal(len(seen))
    plain, local = (
        ESMDARegressor(localization=each, constraints=False, random_state=0)
        .fit(priors)
        .predict(Observations(noisy, noise=0.3))
        for each in (None, localization)
    )
    assert coverage(plain, truth) < 0.3
    assert coverage(local, truth) > 0.6
    assert (local.mean() - truth).std() < 0.65 * (plain.mean() - truth).std()


@pytest.mark.parametrize("by", ["distance", "correlation"])
def test_precise_readings_that_resemble_each_other_give_nearly_the_exact_map(by):
    # Their gains are large and cancel, so a taper on the gain itself does worse than the prior.
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 60)
    covariance = np.exp(-0.5 * (np.subtract.outer(x, x) / 0.15) ** 2)
    fields = rng.multivariate_normal(np.zeros(60), covariance, 120, method="eigh")
    priors, truths, seen, error = fields[:100], fields[100:], np.arange(15, 45), 0.003
    among = covariance[np.ix_(seen, seen)] + error**2 * np.eye(len(seen))
    gain = np.linalg.solve(among, covariance[seen])
    exact = np.sqrt(np.diag(covariance - covariance[:, seen] @ gain).mean())

    localization = DistanceLocalization(x, 0.2) if by == "distance" else by
    sampler = ESMDARegressor(localization=localization, observed=seen, noise=error, random_state=0)
    samples = sampler.fit(priors).predict(rng.normal(truths[:, seen], error))
    assert np.sqrt(((samples.mean(axis=1) - truths) ** 2).mean()) < 1.55 * exact
    low, high = np.percentile(samples, [10, 90], axis=1)
    assert 0.7 < ((low < truths) & (truths < high)).mean() < 0.9


def test_nothing_changes_beyond_twice_the_length_or_duration():
    priors = independent_wells(50)
    sampler = ESMDARegressor(localization=DistanceLocalization(WELLS, 600, duration=8))
    samples = sampler.fit(priors).predict(Observations([1.0], [("WBHP:P3", 10)], 0.1))
    changed = priors.columns[(samples.to_numpy() != priors.to_numpy()).any(axis=0)]
    neighbours = [(f"WBHP:P{well}", 10) for well in (2, 4)]
    assert set(changed) == {("WBHP:P3", 10), ("WBHP:P3", 20), *neighbours}


@pytest.mark.parametrize("noise", [0.5, CorrelatedNoise(0.5, length=20)])
def test_an_endless_reach_gives_plain_esmda(noise):
    priors = independent_wells(6000).iloc[:, :8]
    observations = Observations([1.0, 0.5, -1.0], list(priors.columns[[0, 1, 6]]), noise)
    places = pd.DataFrame(WELLS).T
    plain, local = (
        ESMDARegressor(localization=each, random_state=0).fit(priors).predict(observations)
        for each in (None, DistanceLocalization(places, 1e12))
    )
    np.testing.assert_allclose(local.mean(), plain.mean(), atol=0.02)
    np.testing.assert_allclose(local.cov(), plain.cov(), atol=0.02)


def test_a_well_without_coordinates_is_reported_but_a_field_total_is_not():
    priors = independent_wells(20).rename(columns={"WBHP:P0": "FPR", "WBHP:P1": "WBHP:Q"})
    with pytest.warns(InputWarning, match="1 series have no coordinates.*WBHP:Q"):
        ESMDARegressor(localization=DistanceLocalization(WELLS, 400)).fit(priors)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"localization": "distance"}, "must be a DistanceLocalization"),
        ({"localization": DistanceLocalization(WELLS)}, "length must be positive"),
        ({"localization": DistanceLocalization(WELLS, "far")}, "length must be positive"),
        ({"localization": DistanceLocalization({"X": (0, 0)}, 1)}, "name none of the series"),
        ({"localization": DistanceLocalization({"P1": (0, 0), "P2": (0,)}, 1)}, "same number"),
        ({"localization": DistanceLocalization(duration=-1)}, "positive duration"),
        ({"localization": DistanceLocalization()}, "needs coordinates"),
        ({"localization": "correlation", "transformer": PCA()}, "either a transformer"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        ESMDARegressor(**settings).fit(independent_wells(10))
