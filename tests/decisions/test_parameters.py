import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import skdsi
from skdsi import Observations, diagnostics, plotting
from skdsi._data.ensembles.layout import Layout
from skdsi._decisions.formulas import _sum
from skdsi._decisions.parameters import draw_parameters
from skdsi._support.findings import collected
from skdsi.exceptions import InputError

SAMPLERS = ["AutoSampler", "ESMDARegressor", "HybridSampler", "LocalSampler", "RMLSampler"]


@pytest.mark.parametrize("name", SAMPLERS)
def test_the_linear_gaussian_closed_form(name):
    causes = pd.DataFrame(np.random.default_rng(0).standard_normal((1500, 3)), columns=list("abc"))
    model = np.array([[1, 1, 0], [1, -0.3, 0], [0, 2, 0]])
    sampler = getattr(skdsi, name)(random_state=0)
    sampler.fit(causes.to_numpy() @ model.T, parameters=causes[::-1])
    posterior = sampler.assimilate(Observations([1.0, 0.2], [0, 1], 0.6))
    covariance = np.linalg.inv(np.eye(3) + model[:2].T @ model[:2] / 0.36)
    drawn = posterior.parameters
    assert drawn.mean().tolist() == pytest.approx(
        covariance @ model[:2].T @ [1, 0.2] / 0.36, abs=0.08
    )
    assert drawn.cov().to_numpy() == pytest.approx(covariance, abs=0.08)
    assert np.corrcoef(drawn["b"], posterior.samples[:, 2])[0, 1] > 0.85


def test_parameters_change_no_sample_and_keep_their_kind(tanks):
    priors, _, causes = tanks.ensemble()
    table = causes.assign(
        fixed=7.5,
        layers=(3 * causes["softness"]).round().astype(int),
        facies=np.where(causes["softness"] > 1.1, "clay", "sand"),
    )
    sampler = skdsi.AutoSampler(random_state=0)
    posterior = sampler.fit(priors, parameters=table).assimilate(tanks.readings(1.35))
    assert posterior.samples.equals(sampler.fit(priors).predict(tanks.readings(1.35)))
    drawn = posterior.with_sum("both", ["near", "far"]).parameters
    assert drawn.dtypes.equals(table.dtypes)
    assert drawn["softness"].mean() == pytest.approx(1.35, abs=0.02)
    assert drawn["leak"].between(*causes["leak"].agg(["min", "max"])).all()
    assert drawn[["fixed", "layers", "facies"]].mode().iloc[0].tolist() == [7.5, 4, "clay"]


def test_the_table_and_the_plot_tell_constrained_from_driving(tanks):
    priors, controls, causes = tanks.ensemble()
    sampler = skdsi.AutoSampler(random_state=0).fit(priors, controls=controls, parameters=causes)
    posterior = sampler.assimilate(tanks.readings(), controls=[1, 3])
    table = diagnostics.parameter_influence(posterior, "far")
    leak, softness = table.itertuples()
    assert (leak.parameter, softness.parameter) == ("leak", "softness")
    assert leak.correlation > 0.8 > 0.3 > abs(softness.correlation)
    assert softness.narrowing > 0.8 > 0.25 > abs(leak.narrowing)
    assert softness.shift == pytest.approx(np.log(1.2) / 0.3, abs=0.2)
    for same in ([("far", 12)], lambda runs: runs["far", 12]):
        assert diagnostics.parameter_influence(posterior, same).equals(table)
    with pytest.raises(InputError, match="one series"):
        diagnostics.parameter_influence(posterior, "*")
    left, right = plotting.plot_parameter_influence(table, ax=Figure().subplots(1, 2))
    names = [text.get_text() for text in left.get_yticklabels()]
    assert right.patches[names.index("leak")].get_width() == pytest.approx(100 * leak.share)


def test_without_parameters_the_error_says_how_to_get_them(tanks):
    posterior = skdsi.ESMDARegressor().fit(tanks.ensemble(20)[0]).assimilate(tanks.readings())
    with pytest.raises(InputError, match="parameters=table"):
        diagnostics.parameter_influence(posterior, "far")


def _wells(n_runs=150):
    """Twelve wells that decline independently, so that no few components sum them up."""
    rng, days = np.random.default_rng(2), np.cumsum(np.tile([31.0, 28.0, 31.0, 30.0], 8))
    declines = rng.normal(-0.02, 0.008, (n_runs, 12, 1))
    logs = rng.normal(4, 0.3, (n_runs, 12, 1)) + rng.normal(
        declines, 0.004, (n_runs, 12, 32)
    ).cumsum(2)
    columns = pd.MultiIndex.from_product([[f"WOPR:P{at}" for at in range(12)], days])
    return pd.DataFrame(np.exp(logs).reshape(n_runs, -1), columns=columns)


def _formulas(runs):
    well = {at: runs[f"WOPR:P{at}"].to_numpy() for at in range(12)}
    steps = np.diff(runs["WOPR:P0"].columns, prepend=0)
    return pd.DataFrame(
        {
            "observed": well[0][:, 10],
            "future": well[0][:, -1],
            "in barrels": (6.29 * well[0][:, 25]).round(2),
            "logarithm": np.log(well[1][:, 20]),
            "valley": (well[2][:, -1] - 30) ** 2,
            "two wells": well[0][:, -1] + well[5][:, -1],
            "weighted": 3 * well[0][:, 20] - well[7][:, 28],
            "field": sum(well.values())[:, -1],
            "to come": sum(well.values())[:, 16:] @ steps[16:],
            "a year": well[0][:, 8:20] @ steps[8:20],
            "mean": well[1].mean(axis=1),
        }
    )


@pytest.mark.parametrize("name", ["AutoSampler", "ESMDARegressor"])
def test_a_formula_of_the_series_has_their_posterior(name):
    """The history swings about a run, which gives the default a discrepancy to add."""
    runs = _wells()
    history = runs.iloc[0, [32 * well + step for well in range(3) for step in range(16)]]
    history *= 1 + 0.15 * np.sin(np.arange(len(history)) / 2)
    sampler = getattr(skdsi, name)(random_state=0).fit(runs[1:], parameters=_formulas(runs)[1:])
    with collected():
        posterior = sampler.assimilate(Observations(history.to_numpy(), list(history.index), 1.0))
    assert posterior.discrepancy["share"].gt(0.05).any() == (name == "AutoSampler")
    expected = _formulas(posterior.samples)
    gaps = (posterior.parameters - expected).abs().quantile(0.9) / expected.std()
    assert gaps.max() < 0.03, gaps


def test_a_copy_has_the_closed_form_even_beyond_the_runs():
    runs = np.random.default_rng(0).standard_normal((2000, 60))
    table = pd.DataFrame({"copy": runs[:, 7], "sum": runs[:, 7] + runs[:, 9]})
    sampler = skdsi.ESMDARegressor(random_state=0).fit(runs, parameters=table)
    with collected():
        drawn = sampler.assimilate(Observations([3.9], [7], 0.2)).parameters
    assert drawn["copy"].max() > runs[:, 7].max()
    assert drawn.mean().tolist() == pytest.approx([3.9 / 1.04] * 2, abs=0.15)
    assert drawn.var().tolist() == pytest.approx([0.04 / 1.04, 1 + 0.04 / 1.04], rel=0.15)


@pytest.mark.parametrize("is_linear", [True, False])
def test_the_cause_of_all_entries_takes_no_discrepancy(is_linear):
    rng, times = np.random.default_rng(0), np.linspace(1, 2, 20)
    causes = rng.uniform(1, 2, (120, 3 if is_linear else 1))
    runs = causes @ rng.uniform(0, 1, (3, 20)) if is_linear else np.exp(-causes * times)
    simulated = runs[:50]
    real = simulated + rng.normal(0, runs.std(axis=0), simulated.shape)
    layout = Layout.of(runs, runs.shape)
    drawn = draw_parameters(pd.DataFrame(causes), runs, simulated, layout, rng, (runs, real))
    assert np.abs(drawn - causes[:50]).mean(axis=None) < 0.03


def test_a_close_fit_to_smooth_series_is_no_formula():
    rng, days = np.random.default_rng(0), np.arange(1, 25) * 30.0
    rate, arrival = rng.uniform([40, 100], [80, 320], (150, 2)).T[..., None]
    water = rate / (1 + np.exp((arrival - days) / 60))
    formula = _sum(rate[:, 0], water, [19, 23], rank=24)
    assert formula.residuals.std() < 1e-4 * rate.std()
    assert not formula.is_exact


@pytest.mark.parametrize("n_runs", [4, 12])
def test_a_few_runs_give_parameters_too(n_runs):
    runs, own = _wells(n_runs), np.random.default_rng(5).normal(size=n_runs)
    table = pd.DataFrame({"own": own, "copy": runs.iloc[:, 9].to_numpy()})
    with collected():
        sampler = skdsi.ESMDARegressor(random_state=0).fit(runs, parameters=table)
        posterior = sampler.assimilate(Observations([runs.iat[0, 3]], [3], 5.0))
    assert posterior.parameters["own"].between(own.min(), own.max()).all()
    found = diagnostics.parameter_influence(posterior, "WOPR:P0").set_index("parameter")
    assert found.at["own", "prior_share"] <= found.at["own", "prior_share_noise"] <= 1


def test_bands_of_parameters_hold_on_held_out_runs():
    runs, rng = _wells(240).iloc[:, :32], np.random.default_rng(3)
    last, own = runs["WOPR:P0"].iloc[:, -1], rng.standard_normal((240, 3))
    table = pd.DataFrame({"near": last + own[:, 0], "loose": last + 9 * own[:, 1], "no": own[:, 2]})
    observed = [("WOPR:P0", day) for day in runs["WOPR:P0"].columns[[10, 28]]]
    sampler = skdsi.ESMDARegressor(observed=observed, noise=1.0, random_state=0)
    sampler.fit(runs[:200], parameters=table[:200])
    inside = []
    for at in range(200, 240):
        with collected():
            drawn = sampler.assimilate(runs.loc[at, observed].to_numpy() + rng.normal(size=2))
        low, high = drawn.parameters.quantile([0.1, 0.9]).to_numpy()
        inside.append((low < table.loc[at]) & (table.loc[at] < high))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.1)


def test_shares_are_those_of_the_variance_and_noise_stays_within_its_mark():
    causes = pd.DataFrame(np.random.default_rng(0).standard_normal((800, 40))).add_prefix("p")
    runs = pd.DataFrame({"past": causes.p0, "sum": 2 * causes.p0 + causes.p1, "u": causes.p2**2})
    sampler = skdsi.ESMDARegressor(random_state=0)
    sampler.fit(runs, parameters=causes.assign(fixed=1, rock=["a", "b"] * 400))
    posterior = sampler.assimilate(Observations([0.3], ["past"], 0.02))
    table = diagnostics.parameter_influence(posterior, "sum").set_index("parameter")
    expected = causes[["p1", "p0"]].corrwith(runs["sum"], method="spearman") ** 2
    assert table["prior_share"][:2].to_dict() == pytest.approx(expected.to_dict(), abs=0.02)
    assert table.index[table["share"] > table["share_noise"]].tolist() == ["p1"]
    assert (table["prior_share"] > table["prior_share_noise"]).sum() == 2
    assert table.attrs == {"constant": ["fixed"], "text": ["rock"]}
    first = diagnostics.parameter_influence(posterior, "u").iloc[0]
    assert first["parameter"] == "p2"
    assert first["prior_share"] > 0.95 > 0.15 > abs(first["prior_correlation"])
    assert first["share"] > 0.9
