"""What every sampler promises, with or without a transformer."""

import copy
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError

import skdsi
from skdsi import (
    AutoSampler,
    CorrelatedNoise,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    Observations,
    PCAHistogramTransformer,
    RejectionSampler,
    RelativeNoise,
    RMLSampler,
)
from skdsi._conditioning.sampler import Sampler
from skdsi.exceptions import InputError, InputWarning

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.filterwarnings("ignore:The effective sample size"),
]

SAMPLERS = {
    "auto": AutoSampler(),
    "local": LocalSampler(),
    "esmda": ESMDARegressor(),
    "hybrid": HybridSampler(),
    "rml": RMLSampler(PCAHistogramTransformer(8, tails=True), tol=0.01),
    "rejection": RejectionSampler(),
    "esmda-histogram": ESMDARegressor(PCAHistogramTransformer(8)),
    "hybrid-pca": HybridSampler(PCA(8)),
}
# Any other sampler that is exported is held to the contract at its defaults.
SAMPLERS |= {
    name: kind()
    for name in skdsi.__all__
    if isinstance(kind := getattr(skdsi, name), type)
    and issubclass(kind, Sampler)
    and kind not in map(type, SAMPLERS.values())
}
COLUMNS = pd.MultiIndex.from_product([["A", "B"], [10, 20, 30, 40]], names=["series", "time"])
POSITIONS, LABELS = [1, 4, 6], [("A", 20), ("B", 10), ("B", 30)]
VALUES, ERRORS = np.array([0.5, -0.4, 0.9]), np.array([0.9, 1.1, 1.5])


def walks(n):
    return np.random.default_rng(0).standard_normal((n, 8)).cumsum(axis=1)


@pytest.fixture(params=SAMPLERS)
def sampler(request):
    return clone(SAMPLERS[request.param]).set_params(
        observed=POSITIONS, noise=ERRORS, random_state=0
    )


@pytest.fixture
def priors():
    return pd.DataFrame(walks(80), columns=COLUMNS)


@pytest.fixture
def member():
    """A full member with VALUES where observed, and nothing of use elsewhere."""
    row = pd.Series([np.nan, 0, 1e30, -7, 0, np.nan, 0, 3], COLUMNS)
    row.iloc[POSITIONS] = VALUES
    return row


FORMS = {
    "frame": lambda matrix: pd.DataFrame(matrix, columns=COLUMNS),
    "dated": lambda matrix: pd.DataFrame(
        matrix,
        columns=pd.MultiIndex.from_product([["A", "B"], pd.date_range("2020", periods=4)]),
    ),
    "ragged": lambda matrix: pd.DataFrame(
        matrix, columns=pd.MultiIndex.from_arrays([list("AAABBBBB"), [1, 2, 3, 0.5, 2, 4, 8, 9]])
    ),
    "plain": lambda matrix: pd.DataFrame(matrix, columns=list("stuvwxyz")),
    "cube": lambda matrix: matrix.reshape(-1, 2, 4),
    "matrix": lambda matrix: matrix,
    "fortran": np.asfortranarray,
}


@pytest.mark.parametrize("form", FORMS)
def test_samples_come_back_in_the_form_of_the_priors(sampler, form):
    priors = FORMS[form](walks(80))
    samples = sampler.fit(priors).predict(VALUES)
    assert type(samples) is type(priors)
    assert samples.shape == priors.shape
    if isinstance(priors, pd.DataFrame):
        pd.testing.assert_index_equal(samples.columns, priors.columns)
    observed = np.asarray(samples).reshape(80, 8)[:, POSITIONS]
    assert (observed.std(axis=0) < 0.8 * walks(80)[:, POSITIONS].std(axis=0)).all()


@pytest.mark.parametrize("form", ["frame", "plain", "cube", "matrix"])
def test_several_cases_add_a_leading_axis(sampler, form):
    sampler.set_params(n_samples=5).fit(FORMS[form](walks(80)))
    both = sampler.predict([VALUES, -VALUES])
    second = both.loc[1] if isinstance(both, pd.DataFrame) else both[1]
    assert_array_equal(second, sampler.predict(-VALUES))
    assert_array_equal(sampler.assimilate([VALUES, -VALUES])[1].samples, second)
    assert np.size(both) == 2 * 5 * 8


def test_every_spelling_of_observed_gives_the_same_samples(sampler, priors):
    expected = sampler.fit(priors).predict(VALUES)
    mask = np.isin(np.arange(8), POSITIONS)
    for observed in (
        np.array(POSITIONS),
        tuple(POSITIONS),
        [-7, -4, -2],
        mask,
        mask.tolist(),
        mask.reshape(2, 4),
        pd.Series(mask, COLUMNS),
        LABELS,
        [list(label) for label in LABELS],
        [("a", 20.0), ("b", "10"), (" B", np.int32(30))],
        COLUMNS[POSITIONS],
        pd.DataFrame(LABELS),
    ):
        assert_array_equal(sampler.set_params(observed=observed).predict(VALUES), expected)
        assert_array_equal(sampler.predict(Observations(VALUES, observed)), expected)


def test_every_spelling_of_noise_gives_the_same_samples(sampler, priors):
    expected = sampler.fit(priors).predict(VALUES)
    labelled = pd.Series(ERRORS, COLUMNS[POSITIONS])
    for noise in (
        ERRORS.tolist(),
        pd.Series(ERRORS),
        labelled[::-1],
        np.diag(ERRORS**2),
        pd.DataFrame(np.diag(ERRORS**2), labelled.index, labelled.index).iloc[::-1, [1, 0, 2]],
        RelativeNoise(ERRORS / np.abs(VALUES)),
        RelativeNoise(0.01, floor=labelled[::-1]),
        CorrelatedNoise(ERRORS, length=1e-3),
    ):
        assert_allclose(sampler.set_params(noise=noise).predict(VALUES), expected, atol=1e-6)
        for observed in (None, POSITIONS, LABELS):
            observations = Observations(VALUES, observed, noise)
            samples = sampler.set_params(noise=50.0).predict(observations)
            assert_allclose(samples, expected, atol=1e-6)


def test_every_spelling_of_the_values_gives_the_same_samples(sampler, priors, member):
    expected = sampler.fit(priors).predict(VALUES)
    narrow = member.iloc[POSITIONS]
    for d_obs in (
        VALUES.tolist(),
        pd.Series(VALUES),
        member.to_numpy(),
        member,
        member[::-1],
        narrow,
        narrow[::-1],
        narrow[::-1].to_dict(),
        member.iloc[[6, 3, 1, 4]],
        member.to_frame().T,
        Observations(VALUES),
        Observations(narrow),
        Observations(narrow[::-1], LABELS),
    ):
        assert_array_equal(sampler.predict(d_obs), expected)


def test_a_shaped_member_is_one_case(sampler, member):
    expected = sampler.fit(FORMS["cube"](walks(80))).predict(VALUES)
    shaped = member.to_numpy().reshape(2, 4)
    assert_array_equal(sampler.predict(shaped), expected)
    assert_array_equal(sampler.predict([shaped, shaped]), [expected, expected])
    with pytest.raises(InputError, match=r"shape \(4, 2\), but a run has \(2, 4\)"):
        sampler.predict([shaped.T, shaped.T])


def test_observations_serve_as_the_estimators_observed(sampler, priors):
    expected = sampler.fit(priors).predict(VALUES)
    sampler.set_params(observed=Observations(VALUES, LABELS, ERRORS), noise=None)
    sampler = clone(sampler).fit(priors)
    assert_array_equal(sampler.predict(), expected)
    assert_array_equal(sampler.predict(VALUES), expected)
    assert_array_equal(sampler.assimilate().samples, expected)


def test_new_observations_need_no_refit(sampler, priors):
    new = Observations([1.0, 2.0], [("A", 40), ("B", 40)], 2.0)
    expected = clone(sampler).set_params(observed=[3, 7], noise=2.0).fit(priors).predict([1.0, 2.0])
    assert_array_equal(sampler.fit(priors).predict(new), expected)


def test_the_samplers_errors_follow_their_entries(sampler, priors):
    sampler.fit(priors)
    table = sampler.assimilate(Observations(VALUES[[2, 0]], [LABELS[2], LABELS[0]])).observations
    assert table["error"].tolist() == [1.5, 0.9]
    with pytest.raises(InputError, match="errors lack the observed entry A at 10"):
        sampler.predict(Observations(VALUES, [0, 4, 6]))


@pytest.mark.parametrize("n_samples", [1, 2, 79, 203])
def test_any_number_of_samples_can_be_drawn(sampler, priors, n_samples):
    posterior = sampler.set_params(n_samples=n_samples).fit(priors).assimilate(VALUES)
    assert posterior.samples.shape == (n_samples, 8)
    assert np.isfinite(posterior.summary()[["p10", "p90", "std"]]).all(axis=None)


@pytest.mark.parametrize("n_samples", [0, 2.5, True])
def test_a_senseless_number_of_samples_is_refused(sampler, priors, n_samples):
    with pytest.raises(InputError, match="n_samples must be a whole number"):
        sampler.set_params(n_samples=n_samples).fit(priors)


def test_samples_that_cannot_fit_in_memory_are_refused_at_once(sampler, priors):
    with pytest.raises(InputError, match="GiB"):
        sampler.set_params(n_samples=10**12).fit(priors)


@pytest.mark.parametrize("seed", [0, None, np.random.RandomState(0), np.random.default_rng(0)])
def test_predict_changes_no_state(sampler, priors, seed):
    sampler.set_params(random_state=seed).fit(priors)
    before = joblib.hash(sampler)
    first = sampler.predict(VALUES)
    expected = first.to_numpy(copy=True)
    first.iloc[:] = 0
    sampler.assimilate(-VALUES)
    assert_array_equal(sampler.predict(VALUES), expected)
    assert joblib.hash(sampler) == before


def test_the_seed_decides_the_samples(sampler, priors):
    first, again, other = (
        clone(sampler).set_params(random_state=seed).fit(priors).predict(VALUES)
        for seed in (0, 0, 1)
    )
    assert first.equals(again)
    assert not first.equals(other)
    assert sampler.fit(priors).set_params(random_state=1).predict(VALUES).equals(other)


def test_inputs_are_never_written_to(sampler):
    priors, values, errors, positions = walks(80), VALUES.copy(), ERRORS.copy(), np.array(POSITIONS)
    for array in (priors, values, errors, positions):
        array.flags.writeable = False
    sampler.set_params(observed=positions, noise=errors).fit(priors)
    assert sampler.predict(values).flags.writeable


def test_later_changes_to_the_priors_do_not_reach_the_fit(sampler, priors):
    priors.attrs["units"] = {"A": "m"}
    expected = sampler.fit(priors).predict(VALUES)
    priors.iloc[:] = 0
    priors.attrs["units"]["A"] = expected.attrs["units"]["A"] = "ft"
    samples = sampler.predict(VALUES)
    assert samples.equals(expected)
    assert samples.attrs["units"] == {"A": "m"}


def test_a_copy_or_a_pickle_predicts_the_same(sampler, priors):
    sampler.set_params(observed=COLUMNS[POSITIONS], random_state=None).fit(priors)
    saved = pickle.dumps(sampler)
    assert b"pandas." not in saved
    for other in (pickle.loads(saved), copy.copy(sampler), copy.deepcopy(sampler)):
        assert other.predict(VALUES).equals(sampler.predict(VALUES))


def test_a_failed_refit_leaves_no_mixture_of_two_fits(sampler, priors):
    expected = sampler.fit(priors).predict(VALUES)
    with pytest.raises(InputError, match="outside the 3 columns"):
        sampler.fit(walks(80)[:, :3])
    assert sampler.predict(VALUES).equals(expected)


def test_changed_constraints_need_a_refit(sampler, priors):
    sampler.fit(priors).set_params(constraints=not sampler.constraints)
    with pytest.raises(NotFittedError, match="`constraints` has changed since the fit"):
        sampler.predict(VALUES)
    assert sampler.fit(priors).predict(VALUES).shape == priors.shape


def test_missing_errors_are_assumed_with_a_warning_at_the_callers_line(sampler, priors):
    sampler.set_params(observed=[1], noise=None, n_samples=3).fit(priors)
    with pytest.warns(InputWarning, match="No observation errors were given") as caught:
        table = sampler.assimilate([0.5]).observations
    assert caught[0].filename == __file__
    assert table["error"][0] == pytest.approx(0.1 * walks(80)[:, 1].std())


@pytest.mark.parametrize(
    ("d_obs", "message"),
    [
        ([1.0, 2.0], "expecting 3 features"),
        ([np.nan] * 3, "nothing to condition on"),
        ([0, np.inf, 0], "B at 10 is inf"),
        (["a", "b", "c"], "could not convert"),
        ([], "0 sample"),
        ([Observations(VALUES)] * 2, "one skdsi.Observations at a time"),
        (None, "Give the observed values"),
        (pd.Series(VALUES, COLUMNS[:3]), "lack the observed entry B at 10"),
    ],
)
def test_unusable_values_are_refused(priors, d_obs, message):
    sampler = ESMDARegressor(observed=POSITIONS, noise=ERRORS).fit(priors)
    with pytest.raises(InputError, match=message):
        sampler.predict(d_obs)


def test_the_linear_gaussian_posterior_is_exact_with_correlated_errors(sampler):
    if type(sampler) is LocalSampler:
        pytest.skip("It weighs each series by itself. test_local.py has its closed form.")
    correlation = np.array([[1, 0.7, -0.3], [0.7, 1, 0.2], [-0.3, 0.2, 1]])
    errors, values = correlation * np.outer(ERRORS, ERRORS), np.array([1.2, 0.2, 2.0])
    prior = np.minimum.outer(np.arange(1.0, 9), np.arange(1.0, 9))
    gain = prior[:, POSITIONS] @ np.linalg.inv(prior[np.ix_(POSITIONS, POSITIONS)] + errors)
    mean, covariance = gain @ values, prior - gain @ prior[POSITIONS]

    n = 200_000 if isinstance(sampler, RejectionSampler) else 4000
    samples = sampler.set_params(noise=errors, n_samples=4000).fit(walks(n)).predict(values)
    scale = np.sqrt(np.diag(covariance))
    assert np.abs((samples.mean(axis=0) - mean) / scale).max() < 0.1
    assert np.abs((np.cov(samples.T) - covariance) / np.outer(scale, scale)).max() < 0.12
