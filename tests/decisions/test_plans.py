import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA

from skdsi import (
    AutoSampler,
    ESMDARegressor,
    HybridSampler,
    LocalSampler,
    ModelError,
    Observations,
    RMLSampler,
    diagnostics,
    optimize_controls,
)
from skdsi._decisions.effect import Kernel, _deviance
from skdsi.exceptions import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::skdsi.exceptions.InputWarning")


@pytest.mark.parametrize("kind", [AutoSampler, LocalSampler, HybridSampler, ESMDARegressor])
def test_a_plan_that_was_never_run_is_forecast_as_the_simulator_would(tanks, kind):
    priors, controls, _ = tanks.ensemble()
    sampler = kind(random_state=0).fit(priors, controls=controls)
    for plan in ([3.7, 0.4], [0.3, 3.6]):
        ours = sampler.predict(tanks.readings(), controls=dict(zip("AB", plan, strict=True)))
        for entry in [("near", 12), ("far", 12)]:
            exact = tanks.exact(plan)[entry]
            assert abs(ours[entry].mean() - exact.mean()) < 0.75 * exact.std()
            # With or without controls, the local method is wide where runs have so few causes.
            most = 2.5 if issubclass(kind, LocalSampler) else 1.5
            assert 0.7 < ours[entry].std() / exact.std() < most


def test_plans_leave_the_past_alone_and_share_their_draws(tanks, planner):
    low, high = (planner.predict(tanks.readings(), controls={"A": a, "B": 2}) for a in (1, 3))
    is_past = low.columns.get_level_values("time") <= 6
    assert low.loc[:, is_past].equals(high.loc[:, is_past])
    gain, exact = (high - low)["near", 12], (tanks.exact([3, 2]) - tanks.exact([1, 2]))["near", 12]
    assert gain.mean() == pytest.approx(exact.mean(), rel=0.02)
    assert gain.std() == pytest.approx(exact.std(), rel=0.5)
    assert np.corrcoef(gain, low["near", 6])[0, 1] > 0.8
    assert (high - low)["far", 12].std() < 0.3 * low["far", 12].std()


def test_the_effect_depends_on_the_field(tanks, planner):
    for softness in (0.7, 1.5):
        ends = [planner.predict(tanks.readings(softness), controls=[a, 2]) for a in (1, 3)]
        assert (ends[1] - ends[0])["near", 12].mean() == pytest.approx(3.6 * softness, rel=0.03)


def test_an_effect_is_as_uncertain_as_least_squares_finds_it():
    rng, ratios = np.random.default_rng(0), []
    sampler, reading = ESMDARegressor(n_samples=200, random_state=0), Observations([0], ["past"], 1)
    for _ in range(60):
        (past, unseen), rates = rng.standard_normal((2, 40)), rng.uniform(-1, 1, (40, 2))
        priors = pd.DataFrame({"past": past, "future": past + rates @ [2, 1] + unseen})
        sampler.fit(priors, controls=pd.DataFrame(rates, columns=["A", "B"]))
        low, high = (sampler.predict(reading, controls=[a, 0])["future"] for a in (-0.5, 0.5))
        design = np.column_stack([rates, past, np.ones(40)])
        standard_error = np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
        ratios.append((high - low).std() / standard_error)
    # Least squares is told that the effect is linear, so it may be somewhat surer.
    assert 0.8 < np.median(ratios) < 1.5


def test_the_posterior_shows_the_prior_under_the_same_plan(tanks, planner):
    posterior = planner.assimilate(tanks.readings(), controls={"a": 0.5, "b": 0.5})
    exact = tanks.run(*tanks.ensemble()[2].to_numpy().T, [0.5, 0.5])["near", 12]
    row = posterior.summary().set_index(["series", "time"]).loc["near", 12]
    assert row[["prior_p10", "prior_p90"]].tolist() == pytest.approx(
        exact.quantile([0.1, 0.9]), rel=0.02
    )
    assert posterior.diagnostics["controls"] == {"A": 0.5, "B": 0.5}
    saved = pickle.loads(pickle.dumps(planner))
    assert saved.predict(tanks.readings(), controls=[0.5, 0.5]).equals(posterior.samples)


def predicted(sampler):
    return sampler.predict(controls=[1, 3])


def assimilated(sampler):
    return sampler.assimilate(controls=[1, 3]).samples


def optimized(sampler):
    def objective(controls, samples):
        return controls.sum() - samples["near", 12] ** 2 / 10

    return optimize_controls(sampler, objective=objective, n_trials=20).posterior.samples


@pytest.mark.parametrize("kind", [ESMDARegressor, LocalSampler])
@pytest.mark.parametrize("forecast", [predicted, assimilated, optimized])
def test_a_forecast_under_a_plan_leaves_no_trace(tanks, kind, forecast):
    priors, controls, _ = tanks.ensemble(30)
    readings = tanks.readings()
    # No member has this step, so it is warned of, and allowing for a discrepancy matters.
    warnings.simplefilter("ignore", InputWarning)
    values = readings.values + np.repeat([0, 0.6], 3)
    sampler = kind(observed=Observations(values, readings.observed), noise=0.08, random_state=0)
    before = forecast(sampler.fit(priors, controls=controls))
    for change in (
        {"random_state": 1},
        {"n_samples": 50},
        {"noise": 0.03},
        {"model_error": ModelError(bias=0.2)},
        {"discrepancy": True},
    ):
        sampler.set_params(**change)
        fresh = forecast(clone(sampler).fit(priors, controls=controls))
        assert not fresh.equals(before), change
        assert forecast(pickle.loads(pickle.dumps(sampler))).equals(fresh), change
        assert forecast(sampler).equals(fresh), change
        before = fresh


def test_controls_are_joined_by_name(tanks):
    priors, controls, _ = tanks.ensemble(40)
    others = pd.concat([controls.rename(str)[::-1], pd.DataFrame({"A": [9], "B": [9]}, ["base"])])
    one, other = (
        ESMDARegressor(random_state=0)
        .fit(priors, controls=table)
        .predict(tanks.readings(), controls=plan)
        for table, plan in [(controls, {"A": 1, "B": 2}), (others, pd.Series({"B": 2, "A": 1}))]
    )
    assert one.equals(other)


def test_laws_hold_under_any_plan(tanks):
    priors, controls, _ = tanks.ensemble(60)
    both = pd.concat({"both": priors["near"] + priors["far"]}, axis=1, names=["series", "time"])
    sampler = AutoSampler(random_state=0).fit(pd.concat([priors, both], axis=1), controls=controls)
    with pytest.warns(InputWarning, match=r"outside the range.*A = -9 \(0"):
        runs = sampler.predict(tanks.readings(), controls={"A": -9, "B": 1})
    assert runs.min(axis=None) >= 0
    assert runs["both"].to_numpy() == pytest.approx((runs["near"] + runs["far"]).to_numpy())


def test_scenarios_may_answer_differently():
    rng, labels = np.random.default_rng(0), np.repeat(["open", "sealed"], 60)
    past, rate = rng.standard_normal(120), rng.uniform(0, 1, 120)
    priors = pd.DataFrame(
        {"past": past, "future": past / 9 + rate * np.where(labels == "open", 1, 5)}
    )
    sampler = ESMDARegressor(random_state=0).fit(priors, scenarios=labels, controls={"rate": rate})
    posterior = sampler.assimilate(Observations([0], ["past"], 0.1), controls=[0.9])
    means = posterior.samples["future"].groupby(posterior.diagnostics["sample_scenarios"]).mean()
    assert means.tolist() == pytest.approx([0.9, 4.5], abs=0.05)


def test_doubtful_plans_and_designs_get_a_warning(tanks, planner):
    with pytest.warns(InputWarning, match="mixes the plans of all runs"):
        planner.predict(tanks.readings())
    priors, controls, causes = tanks.ensemble(60)
    sampler = ESMDARegressor().fit(priors, controls=controls.assign(B=4 - controls["A"]))
    with pytest.warns(InputWarning, match="combinations of controls"):
        sampler.predict(tanks.readings(), controls=[3, 3])
    with pytest.warns(InputWarning, match="correlated with the history"):
        sampler.fit(priors, controls=causes).predict(tanks.readings(), controls=[1, 1])


def test_checks_of_the_history_need_no_plan(tanks, planner):
    assert len(diagnostics.backtest(planner, tanks.ensemble()[0], tanks.readings()))


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"A": 1}, "no value for B"),
        ({"A": 1, "B": np.nan}, "no value for B"),
        ({"A": 1, "B": 1, "AA": 2}, "no control AA"),
        ({"A": 1, "B": "high"}, "one number for each of A, B"),
        ([1, 2, 3], "one number for each"),
    ],
)
def test_faulty_plans_are_refused(tanks, planner, plan, message):
    with pytest.raises(InputError, match=message):
        planner.predict(tanks.readings(), controls=plan)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(7), "lack the runs 7"),
        (lambda table: table.rename({7: 8}), "several rows for the runs 8"),
        (lambda table: table.assign(A="on"), "A are not numbers"),
        (
            lambda table: table.assign(B=table["B"].where(table.index != 3)),
            "run 3 has no finite B",
        ),
        (lambda table: table * 0, "same controls"),
        (lambda table: table.to_numpy()[1:], "19 rows for 20 runs"),
        (lambda table: np.random.default_rng(0).random((20, 9)), "too few"),
        (lambda table: "rates.csv", "read_parameters"),
    ],
)
def test_faulty_controls_are_refused(tanks, change, message):
    priors, controls, _ = tanks.ensemble(20)
    with pytest.raises(InputError, match=message):
        AutoSampler().fit(priors, controls=change(controls))


def test_samplers_that_cannot_plan_say_so(tanks):
    priors, controls, _ = tanks.ensemble(20)
    for sampler in (RMLSampler(), ESMDARegressor(PCA(2))):
        with pytest.raises(InputError, match=r"cannot take controls.*AutoSampler"):
            sampler.fit(priors, controls=controls)
    with pytest.raises(InputError, match="controls=table"):
        AutoSampler().fit(priors).predict(tanks.readings(), controls=[1, 1])


def test_the_kernels_gradient_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    data, point = [rng.standard_normal((15, width)) for width in (3, 2, 2)], rng.uniform(0.2, 1, 11)

    def at(point):
        return _deviance(Kernel(*np.split(point, [6, 9])), *data)

    slopes = [(at(point + step)[0] - at(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(11)]
    assert at(point)[1] == pytest.approx(slopes, abs=1e-5)
