import numpy as np
import pandas as pd
import pytest

import skdsi
from skdsi.metrics import crps
from tests.maps.fields import (
    ERROR,
    SHAPE,
    WELLS,
    aquifer,
    forecast,
    readings,
    roughness,
    smooth_fields,
)

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
PRIORS, HEADS = aquifer(100)
TRUTHS, TRUE_HEADS = aquifer(20, seed=1)
OBSERVED = readings(TRUTHS.iloc[0])
SAMPLERS = [
    skdsi.AutoSampler,
    skdsi.LocalSampler,
    skdsi.ESMDARegressor,
    skdsi.HybridSampler,
    skdsi.RMLSampler,
]


def at_wells(fields):
    return np.stack([fields[..., row, column] for row, column in WELLS.values()], axis=-1)


def from_wells(fields, count, noise=0.1, sampler=skdsi.ESMDARegressor, **settings):
    """A sampler that reads the first `count` of the `fields` at the wells."""
    model = sampler(observed=range(len(WELLS)), noise=noise, random_state=0, **settings)
    return lambda maps: model.fit(at_wells(fields[:count]), maps={"map": maps[:count]})


@pytest.mark.parametrize("sampler", [skdsi.AutoSampler, skdsi.RejectionSampler])
def test_a_normal_field_gets_the_mean_and_spread_of_kriging(sampler):
    fields, noise = smooth_fields(20_000), 0.7
    covariance = np.cov(np.hstack([at_wells(fields), fields.reshape(len(fields), -1)]).T)
    gain = np.linalg.solve(covariance[:5, :5] + noise**2 * np.eye(5), covariance[:5, 5:])
    spread = np.sqrt(covariance.diagonal()[5:] - (gain * covariance[:5, 5:]).sum(axis=0))
    values = np.array([1.0, -0.8, 0.5, 0.0, -1.0])
    fitted = from_wells(fields, 4000, noise, sampler, n_samples=300)(fields)
    found = fitted.assimilate(values).maps["map"]
    assert np.abs((found.mean().ravel() - values @ gain) / spread).mean() < 0.12
    assert np.mean(found.std().ravel() / spread) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("members", [20, 100])
def test_bands_hold_new_fields(members):
    fields = smooth_fields(members + 40)
    fitted, inside = from_wells(fields, members)(fields), []
    for truth in fields[members:]:
        noisy = np.random.default_rng(len(inside)).normal(at_wells(truth), 0.1)
        low, high = fitted.assimilate(noisy).maps["map"].percentiles([10, 90])
        inside.append((low <= truth) & (truth <= high))
    assert 0.75 < np.mean(inside) < 0.86


def test_a_map_that_the_readings_say_nothing_of_keeps_its_prior():
    other = smooth_fields(100, seed=9)
    found = forecast(PRIORS, OBSERVED, {"other": other}).maps["other"]
    assert np.abs(found.mean() - other.mean(axis=0)).mean() < 0.15
    assert np.mean(found.std() / other.std(axis=0)) == pytest.approx(1.03, abs=0.07)
    assert 0.97 < found.calibration["crps"] < 1.05


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_each_sample_agrees_with_its_wells(sampler):
    maps = {"head": HEADS[:, -1], "drawdown": HEADS[:, 0] - HEADS[:, -1]}
    posterior = forecast(PRIORS, OBSERVED, maps, sampler)
    series = np.stack([posterior.samples[well].to_numpy() for well in WELLS], axis=-1)
    head, drawdown = (np.asarray(posterior.maps[name]) for name in maps)
    assert at_wells(head) == pytest.approx(series[:, -1], abs=0.02)
    assert at_wells(drawdown) == pytest.approx(series[:, 0] - series[:, -1], abs=0.02)
    assert roughness(head) < 1.4 * roughness(maps["head"])


def test_two_maps_share_their_samples():
    field = smooth_fields(100, seed=9)
    found = forecast(PRIORS, OBSERVED, {"one": field, "other": 5 - 2 * field}).maps
    assert np.asarray(found["other"]) == pytest.approx(5 - 2 * np.asarray(found["one"]), abs=0.02)


def test_a_sum_over_the_map_goes_with_the_series_of_that_sum():
    field = smooth_fields(100, seed=9, width=1)
    priors = PRIORS.copy()
    priors["total", 900.0] = field.sum(axis=(1, 2))
    posterior = forecast(priors, OBSERVED, {"field": field})
    assert posterior.maps["field"].sum().corr(posterior.samples["total", 900.0]) > 0.85


def test_maps_change_no_sample_of_the_series():
    without = skdsi.AutoSampler(random_state=0).fit(PRIORS).assimilate(OBSERVED)
    assert forecast(PRIORS, OBSERVED, {"head": HEADS}).samples.equals(without.samples)
    assert without.maps == {}


def test_fronts_stay_sharp_and_within_their_limits():
    fields = smooth_fields(115)
    swept = np.where(fields > 0, 0.55 + 0.25 * np.tanh(fields), 0.2)
    fitted, ours, linear = from_wells(fields, 100)(swept), [], []
    predictors = np.column_stack([np.ones(115), at_wells(fields)])
    fit = predictors @ np.linalg.lstsq(predictors[:100], swept[:100].reshape(100, -1))[0]
    for at in range(100, 115):
        samples = np.asarray(fitted.assimilate(at_wells(fields[at])).maps["map"]).reshape(100, -1)
        assert samples.min() == 0.2
        assert samples.max() <= swept[:100].max()
        blurred = np.clip(fit[at] + swept[:100].reshape(100, -1) - fit[:100], 0.2, 0.8)
        # No run has a value between the two sides of the front.
        between = [np.mean((each > 0.25) & (each < 0.5)) for each in (samples, blurred)]
        assert between[0] < 0.7 * between[1]
        ours.append(crps(samples, swept[at].ravel()))
        linear.append(crps(blurred, swept[at].ravel()))
    assert np.mean(ours) < 0.95 * np.mean(linear)


def test_a_conductivity_is_forecast_as_well_as_its_logarithm():
    fields = smooth_fields(101)
    plain, logs = (
        from_wells(fields, 100)(maps).assimilate(at_wells(fields[100])).maps["map"]
        for maps in (np.exp(2 * fields - 10), 2 * fields - 10)
    )
    assert np.asarray(plain).min() > 0
    assert np.abs(np.log(plain.percentiles()) - logs.percentiles()).mean() < 0.35


def test_facies_stay_classes_and_follow_the_wells():
    fields = smooth_fields(100)
    facies = np.digitize(fields, [-0.5, 0.5]).astype(np.int8)
    found = from_wells(fields, 100)(facies).assimilate([1.5, -1.5, 0, 0, 0]).maps["map"]
    assert set(np.unique(found)) == {0, 1, 2}
    assert at_wells(found.percentiles(50)).tolist() == [2, 0, 1, 1, 1]


def test_cells_that_never_vary_keep_their_value():
    heads = HEADS[:, -1].copy()
    heads[:, :, 0] = 47.3
    found = forecast(PRIORS, OBSERVED, {"head": heads, "top": np.full((100, 3), 0.1)}).maps
    assert (found["head"][:, :, 0] == 47.3).all()
    assert (np.asarray(found["top"]) == 0.1).all()


def test_inactive_cells_are_those_of_a_member_that_suits_the_readings():
    fields = smooth_fields(100)
    maps, has_gap = fields.copy(), at_wells(fields)[:, 0] > 0
    maps[:, -1, -1] = np.nan
    maps[has_gap, 6:9, :3] = np.nan
    fitted = from_wells(fields, 100)(maps)
    for value, least, most in [(1.5, 0, 0.15), (0, 0.25, 0.75), (-1.5, 0.85, 1)]:
        found = fitted.assimilate([value, 0, 0, 0, 0]).maps["map"]
        active = found.active()
        assert (active[-1, -1], active[0, 0]) == (0, 1)
        assert least <= active[6, 0] <= most
        assert (active[6:9, :3] == active[6, 0]).all()
        assert (np.isnan(found.percentiles()) == (active == 0)).all()
    whole = from_wells(fields, 100)(fields).assimilate([value, 0, 0, 0, 0]).maps["map"]
    assert 1 < found.std()[6:9, :3].mean() / whole.std()[6:9, :3].mean() < 1.25


@pytest.mark.parametrize("sign", [1, -1], ids=["head", "drawdown"])
def test_a_cell_falls_dry_when_its_head_falls_to_the_bottom(sign):
    fields = smooth_fields(100)
    maps = sign * np.where(fields < -0.5, -np.inf, fields)
    maps[:, 0, 0] = -sign * np.inf
    found = from_wells(fields, 100)(maps).assimilate([-1.8, 1, -0.7, 0, 0]).maps["map"]
    dry = found.dry()
    assert dry[0, 0] == 1
    assert at_wells(dry)[0] > 0.85
    assert at_wells(dry)[1] < 0.05
    assert at_wells(dry)[2] > 0.3
    assert np.nanmin(sign * np.asarray(found)) >= -0.5
    assert np.isnan(found.percentiles(50)[WELLS["A"]])
    assert (found.chance(**{"below" if sign > 0 else "above": -sign * 0.5}) == dry).all()


def test_a_well_that_the_simulator_misses_widens_the_map_around_it():
    maps = {"head": HEADS[:, -1], "drawdown": HEADS[:, 0] - HEADS[:, -1]}
    run = TRUTHS.iloc[0].copy()
    wander = np.random.default_rng(3).standard_normal(30).cumsum()
    run["A"] = run["A"].to_numpy() + 8 * ERROR * wander
    sound, missed = (forecast(PRIORS, readings(each), maps) for each in (TRUTHS.iloc[0], run))
    for name in maps:
        ratio = missed.maps[name].std() / sound.maps[name].std()
        assert ratio[2:5, 2:5].mean() > 1.3
        assert ratio[2:5, 2:5].mean() > 1.2 * ratio[9:13, 13:17].mean()
    head = np.asarray(missed.maps["head"])
    assert at_wells(head)[:, 0] == pytest.approx(missed.samples["A"].iloc[:, -1], abs=0.05)


def test_maps_follow_the_plan():
    rates = pd.DataFrame({"Q": np.random.default_rng(0).uniform(0, 4, 100)})
    cone = np.exp(-((np.indices(SHAPE) - np.array([10, 10])[:, None, None]) ** 2).sum(axis=0) / 9)
    heads = HEADS[:, -1] - rates.to_numpy()[:, :, None] * cone
    priors = PRIORS.copy()
    priors.loc[:, (slice(None), 900.0)] = at_wells(heads)
    fitted = skdsi.AutoSampler(random_state=0).fit(priors, controls=rates, maps={"head": heads})
    low, high = (np.asarray(fitted.assimilate(OBSERVED, controls=[q]).maps["head"]) for q in (1, 3))
    assert (low - high).mean(axis=0)[10, 10] == pytest.approx(2, abs=0.3)
    assert (low - high).std(axis=0).max() < 0.2


def test_each_sample_has_the_map_of_its_scenario():
    scenarios = np.arange(100) % 2
    maps = {"sand": smooth_fields(100, seed=9) + 10 * scenarios[:, None, None]}
    sampler = skdsi.ESMDARegressor(random_state=0)
    sampler.fit(PRIORS, scenarios=scenarios, scenario_probabilities={0: 0.8, 1: 0.2}, maps=maps)
    posterior = sampler.assimilate(skdsi.Observations([50.0], observed=[("A", 30.0)], noise=5.0))
    drawn = posterior.diagnostics["sample_scenarios"]
    assert drawn.mean() == pytest.approx(0.2, abs=0.05)
    assert np.asarray(posterior.maps["sand"]).mean(axis=(1, 2)) == pytest.approx(10 * drawn, abs=2)


@pytest.mark.parametrize("count", [1, 7, 250])
def test_any_number_of_samples_can_be_drawn(count):
    found = forecast(PRIORS, OBSERVED, {"head": HEADS[:, -1]}, n_samples=count).maps["head"]
    assert found.shape == (count, *SHAPE)
    assert np.abs(np.asarray(found) - TRUE_HEADS[0, -1]).mean() < 1.6


def test_a_pipeline_takes_maps():
    model = skdsi.make_pipeline(skdsi.PCAHistogramTransformer(), skdsi.ESMDARegressor())
    found = model.fit(PRIORS, maps={"head": HEADS}).assimilate(OBSERVED).maps["head"]
    assert found.shape == HEADS.shape


def test_fields_that_were_run_several_times_do_not_narrow_the_bands():
    fields = smooth_fields(30)
    once, thrice = (
        from_wells(runs, len(runs))(runs).assimilate(np.zeros(5)).maps["map"]
        for runs in (fields, np.vstack([fields] * 3))
    )
    assert thrice.std().mean() == pytest.approx(once.std().mean(), rel=0.1)
