import numpy as np
import pytest

from skdsi import ESMDARegressor
from skdsi._numerics import smoother
from skdsi._numerics.smoother import (
    advance,
    compose,
    esmda,
    esmda_step,
    inflation_factors,
    linear_esmda,
    perturbations,
    principal_axes,
    starting_members,
)
from skdsi.exceptions import InputError


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def centred(values):
    return values - values.mean(axis=0)


def kalman_posterior(priors, observed, values, noise):
    covariance = np.cov(priors.T)
    seen = covariance[observed]
    gain = np.linalg.solve(seen[:, observed] + np.diag(noise**2), seen).T
    mean = priors.mean(axis=0)
    return mean + gain @ (values - mean[observed]), covariance - gain @ seen


@pytest.mark.parametrize(("n", "m"), [(30, 4), (30, 30), (10, 50)])
def test_a_step_is_the_papers_update(n, m, rng):
    x, d_hm, e = (rng.standard_normal((n, width)) for width in (7, m, m))
    d_obs, alpha = rng.standard_normal(m), 3
    covariance = np.cov(x.T, d_hm.T)
    gain = covariance[:7, 7:] @ np.linalg.inv(covariance[7:, 7:] + alpha * np.eye(m))
    expected = x + (d_obs + np.sqrt(alpha) * e - d_hm) @ gain.T
    np.testing.assert_allclose(advance(x, esmda_step(d_obs - d_hm, alpha, e)), expected, atol=1e-12)


def test_the_gain_of_a_weak_observation_survives_beside_a_nearly_exact_one(rng):
    basis = np.linalg.qr(centred(rng.standard_normal((50, 2))))[0]
    rotation, sizes = np.array([[0.6, 0.8], [-0.8, 0.6]]), np.array([1e10, 7])
    gain = esmda_step(-basis * sizes @ rotation, 1, np.zeros((50, 2))).regression
    np.testing.assert_allclose(gain, basis * (sizes / (sizes**2 + 49)) @ rotation, atol=1e-7)


@pytest.mark.parametrize("kind", ["independent", "nearly repeated", "repeated", "constant"])
def test_perturbations_have_exact_moments_where_there_is_room(kind, rng):
    anomalies = centred(rng.standard_normal((60, 5)))
    if kind != "independent":
        copy = {"nearly repeated": anomalies[:, 0] + 1e-7 * anomalies[:, 1], "constant": 0}
        anomalies[:, 1] = copy.get(kind, anomalies[:, 0])
    noise = perturbations(anomalies, rng)
    np.testing.assert_allclose(noise.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.cov(noise.T), np.eye(5), atol=1e-10)
    np.testing.assert_allclose(anomalies.T @ noise, 0, atol=1e-9)


def test_perturbations_of_few_members_are_centred_and_of_unit_size(rng):
    noise = perturbations(np.zeros((4, 5000)), rng)
    np.testing.assert_allclose(noise.mean(axis=0), 0, atol=1e-12)
    assert np.mean(noise**2) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("n", "m", "scale"), [(40, 5, 1), (10, 60, 1), (10, 60, 1e8)])
def test_principal_axes_rebuild_the_covariance(n, m, scale, rng):
    observed = scale * (3 + rng.standard_normal((n, m)))
    axes, variances = principal_axes(observed)
    np.testing.assert_allclose(axes.T @ axes, np.eye(min(n - 1, m)), atol=1e-10)
    np.testing.assert_allclose(axes * variances @ axes.T, np.cov(observed.T), atol=1e-10 * scale**2)


@pytest.mark.parametrize("m", [0, 2, 15], ids=["no observations", "low rank", "dense"])
@pytest.mark.parametrize("resampled", [False, True])
def test_composed_steps_equal_the_steps_in_turn(m, resampled, rng):
    members = rng.standard_normal((40, 25))
    parents = rng.integers(40, size=70) if resampled else np.arange(40)
    moved, steps = esmda(members[parents], lambda state: 1 - state[:, :m], np.full(3, 3.0), rng)
    update = compose(steps, parents, 40)
    assert (update.right is None) == (m == 15)
    np.testing.assert_allclose(update.of(members), moved, atol=1e-11)
    np.testing.assert_allclose(update.of_rows(members.T), moved.T, atol=1e-11)
    np.testing.assert_allclose(update.rows(slice(7)).of(members), moved[:7], atol=1e-11)


@pytest.mark.parametrize(("n", "m"), [(100, 6), (20, 50)])
def test_steps_equal_iterative_ensemble_smoother_given_the_same_noise(n, m, rng):
    peer = pytest.importorskip("iterative_ensemble_smoother")
    members, values = rng.gamma(2, size=(n, 80)), rng.gamma(2, size=m)
    errors, inflation = rng.uniform(0.3, 1, m), inflation_factors([28 / 3, 7, 4, 2])
    _, steps = esmda(members, lambda state: (values - state[:, :m]) / errors, inflation, rng)

    other, theirs = peer.ESMDA(errors**2, values, alpha=inflation), members.T
    for (innovations, _), factor in zip(steps, inflation, strict=True):
        noise = (innovations * errors - (values - theirs[:m].T)) / np.sqrt(factor)
        assert np.std(noise / errors) == pytest.approx(1, abs=0.1)
        other.prepare_assimilation(Y=theirs[:m], truncation=1, observation_perturbations=noise.T)
        theirs = other.assimilate_batch(X=theirs)
    np.testing.assert_allclose(compose(steps, np.arange(n), n).of(members), theirs.T, atol=1e-9)


@pytest.mark.parametrize("steps", [1, 4, [28 / 3, 7, 4, 2]])
def test_the_sampler_meets_the_closed_form(steps, rng):
    priors = rng.standard_normal((4000, 6)) @ rng.standard_normal((6, 6))
    observed, values, noise = [0, 3], np.array([1.0, -2.0]), np.array([0.5, 1.5])
    sampler = ESMDARegressor(observed=observed, noise=noise, steps=steps, random_state=0)
    samples = sampler.fit(priors).predict(values)
    mean, covariance = kalman_posterior(priors, observed, values, noise)
    deviation = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose((samples.mean(axis=0) - mean) / deviation, 0, atol=0.04)
    np.testing.assert_allclose(
        (np.cov(samples.T) - covariance) / np.outer(deviation, deviation), 0, atol=0.05
    )
    # Exact moments of the perturbations leave no sampling error in the observed columns.
    np.testing.assert_allclose(np.cov(samples[:, observed].T), covariance[observed][:, observed])


@pytest.mark.parametrize("m", [13, 14, 15, 16, 60])
def test_as_many_observations_as_members_or_more_give_the_kalman_mean(m, rng):
    priors, values = rng.standard_normal((15, 90)), rng.standard_normal(m)
    update = linear_esmda(values - priors[:, :m], np.arange(15), np.ones(1), rng)
    mean, _ = kalman_posterior(priors, np.arange(m), values, np.ones(m))
    np.testing.assert_allclose(update.of(priors).mean(axis=0), mean, atol=1e-10)


@pytest.mark.parametrize("n_samples", [30, 12, 70])
@pytest.mark.parametrize(
    ("unit", "error", "is_rounded"),
    [(1, 1, True), (1e-45, 1, False), (1e40, 1, False), (1, 1e-5, False)],
    ids=["ordinary", "tiny", "huge", "exact observations"],
)
def test_a_long_product_rounds_only_differences(
    n_samples, unit, error, is_rounded, rng, monkeypatch
):
    values = rng.standard_normal((30, 200))
    innovations, members = (0.5 - values[:, :40]) / error, unit * (1e9 + values)
    members[:, -1] = 0.1 * unit
    update = linear_esmda(innovations, starting_members(30, n_samples, rng), np.full(2, 2), rng)
    ranges, exact = np.ptp(members, axis=0), update.of(members)
    np.testing.assert_array_equal(update.of_members(members, ranges, innovations), exact)

    monkeypatch.setattr(smoother, "_LONG_PRODUCT", 0)
    samples = update.of_members(members, ranges, innovations)
    assert samples.dtype == np.float64
    assert np.array_equal(samples, exact) != is_rounded
    if is_rounded:
        np.testing.assert_allclose(samples[:, :-1] - 1e9, update.of(values)[:, :-1], atol=3e-6)
        assert (samples[:, -1] == 0.1).all()


@pytest.mark.parametrize("n_samples", [3, 10, 25])
def test_all_members_start_equally_often(n_samples, rng):
    counts = np.bincount(starting_members(10, n_samples, rng), minlength=10)
    assert counts.tolist() == [-(-n_samples // 10)] * 10


@pytest.mark.parametrize("steps", [0, 2.5, "four", [], [2, 3], [1, -1, 1], [[2, 2]], 10**6])
def test_a_bad_schedule_is_refused(steps):
    with pytest.raises(InputError, match=r"steps|inflation"):
        inflation_factors(steps)
