"""Inequalities, against closed forms and against rejection sampling written out here."""

import joblib
import numpy as np
import pytest
from scipy.stats import ks_2samp, norm

from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    Observations,
    RejectionSampler,
    RMLSampler,
)
from skdsi.exceptions import ConflictWarning, InputError

SAMPLERS = [AutoSampler, ESMDARegressor, HybridSampler, LocalSampler, RMLSampler, RejectionSampler]
COVARIANCE = 0.7 ** np.abs(np.subtract.outer(range(4), range(4)))


def heads(n, seed=0):
    return np.random.default_rng(seed).multivariate_normal(np.zeros(4), COVARIANCE, n)


def accepted(bank, given):
    """The members of `bank` whose noisy readings pass, by plain rejection."""
    rng, keep = np.random.default_rng(5), np.ones(len(bank), bool)
    for column, value, error in zip(given.observed, given.values, given.noise, strict=True):
        keep &= rng.random(len(bank)) < np.exp(-0.5 * ((bank[:, column] - value) / error) ** 2)
    for sign, side in ((1, given.at_most), (-1, given.at_least)):
        if side is not None:
            readings = bank[:, side.observed] + rng.normal(0, side.noise, (len(bank), len(side)))
            keep &= (sign * (side.values - readings) > 0).all(axis=1)
    return bank[keep]


GIVEN = {
    "alone": Observations([], [], [], at_most=Observations([-0.3], [1], [0.1])),
    "with a reading": Observations([0.8], [0], [0.5], at_most=Observations([0.2], [1], [0.2])),
    "between": Observations(
        [0.5],
        [0],
        [0.5],
        at_most=Observations([1.0, 0.5], [1, 2], [0.1, 0.1]),
        at_least=Observations([-0.2], [2], [0.1]),
    ),
}


@pytest.mark.parametrize("kind", SAMPLERS)
@pytest.mark.parametrize("name", GIVEN)
def test_every_sampler_agrees_with_rejection(kind, name):
    size = 20_000 if kind is RejectionSampler else 1500
    sampler = kind(n_samples=1000, random_state=0).fit(heads(size))
    samples, exact = sampler.predict(GIVEN[name]), accepted(heads(100_000, 1), GIVEN[name])
    # LocalSampler pools linear and nonlinear estimates, and so is a little wide.
    most = 0.13 if kind is LocalSampler else 0.09
    assert ks_2samp(samples, exact, axis=0).statistic.max() < most


def test_a_limit_that_few_members_meet_gives_the_truncated_normal():
    limit = Observations([], [], [], at_least=Observations([2.8], [1], [1e-3]))
    samples = ESMDARegressor(n_samples=2000, random_state=0).fit(heads(3000)).predict(limit)
    mean = norm.pdf(2.8) / norm.sf(2.8)
    assert samples[:, 1].min() > 2.79
    assert samples[:, :3].mean(axis=0) == pytest.approx([0.7 * mean, mean, 0.7 * mean], abs=0.15)
    assert samples[:, 0].std() == pytest.approx(np.sqrt(0.51 + 0.49 * 0.077), abs=0.06)


def test_a_limit_that_all_members_meet_changes_nothing():
    sampler = ESMDARegressor(n_samples=1000, random_state=0).fit(heads(1000))
    plain = sampler.predict(Observations([0.8], [0], 0.5))
    limited = sampler.predict(Observations([0.8], [0], 0.5, at_most=Observations([40], [1], 0.1)))
    assert np.sort(limited, axis=0) == pytest.approx(np.sort(plain, axis=0))


def test_a_limit_weighs_scenarios():
    labels = np.repeat(["wet", "dry"], 1500)
    runs = heads(3000) + np.where(labels == "wet", 1.0, -1.0)[:, None]
    sampler = ESMDARegressor(random_state=0).fit(runs, scenarios=labels)
    posterior = sampler.assimilate(Observations([], [], [], at_most=Observations([0], [1], 0.01)))
    assert posterior.diagnostics["scenarios"].loc["wet", "posterior"] == pytest.approx(
        norm.cdf(-1), abs=0.03
    )
    assert (posterior.diagnostics["sample_scenarios"] == "wet").mean() == pytest.approx(
        norm.cdf(-1), abs=0.03
    )


def test_a_limit_that_few_members_meet_weighs_scenarios_by_their_tails():
    labels = np.repeat(["wet", "dry"], 8000)
    runs = heads(16_000) + np.where(labels == "wet", 0.25, -0.25)[:, None]
    sampler = ESMDARegressor(random_state=0).fit(runs, scenarios=labels)
    limit = Observations([], [], [], at_least=Observations([2.6], [1], 0.01))
    found = sampler.assimilate(limit).diagnostics
    wet, dry = norm.sf(2.6, loc=[0.25, -0.25])
    exact = pytest.approx(wet / (wet + dry), abs=0.06)
    assert found["scenarios"].loc["wet", "posterior"] == exact
    assert (found["sample_scenarios"] == "wet").mean() == exact


def test_limits_are_listed_and_saved(tmp_path):
    sampler = HybridSampler(observed=GIVEN["between"], random_state=0).fit(heads(200))
    posterior = sampler.assimilate()
    assert posterior.observations["status"].tolist() == ["used", "limit", "limit", "limit"]
    joblib.dump(sampler, tmp_path / "model.joblib")
    assert (joblib.load(tmp_path / "model.joblib").predict() == posterior.samples).all()


def test_a_limit_beyond_all_members_is_a_conflict():
    limit = Observations([0.0], [0], 0.5, at_least=Observations([9.0], [1], 0.1))
    with pytest.warns(ConflictWarning):
        posterior = ESMDARegressor(random_state=0).fit(heads(200)).assimilate(limit)
    assert np.isfinite(posterior.samples).all()


def test_a_limit_on_an_unknown_entry_is_refused():
    with pytest.raises(InputError, match="17"):
        ESMDARegressor().fit(heads(50)).predict(
            Observations([0.0], [0], 0.5, at_most=Observations([1.0], [17], 0.1))
        )
