import numpy as np
import pandas as pd
import pytest

from skdsi import AutoSampler, ESMDARegressor, Observations
from skdsi.datasets import load_aquifer
from skdsi.diagnostics import site_worth
from skdsi.exceptions import InputError

xr = pytest.importorskip("xarray")

MONTH, CELLS = 365.25 / 12, 40
DAYS = MONTH * np.array([0, 3, 6, 9, 12, 24])
X = np.arange(CELLS)
# The heads of a line of cells at six times, flattened, are Gaussian.
COVARIANCE = np.kron(
    np.exp(-np.abs(np.subtract.outer(DAYS, DAYS)) / 1500),
    np.exp(-0.5 * (np.subtract.outer(X, X) / 3) ** 2),
)
# The present reading is of the first cell. The forecast adds up the last heads of two others.
SEEN, WANTED = np.eye(len(COVARIANCE))[:1], np.zeros(len(COVARIANCE))
WANTED[[-CELLS + 12, -CELLS + 30]] = 1.0, 0.7
FORECAST, YEAR = ("flow", DAYS[-1]), (0, DAYS[-2])


def heads(n, seed=0):
    rng = np.random.default_rng(seed)
    flat = rng.multivariate_normal(0 * WANTED, COVARIANCE, n, method="eigh")
    return flat.reshape(n, len(DAYS), 1, CELLS)


def posterior_of(runs, values=None, unit="days", **settings):
    flat = runs.reshape(len(runs), -1)
    priors = pd.DataFrame({("head", 0.0): flat[:, 0], FORECAST: flat @ WANTED})
    values = runs if values is None else values
    columns = np.arange(values.shape[-1]) + 1
    coords = {"time": DAYS, "row": [1], "column": columns, "x": (("row", "column"), [10 * columns])}
    dims, attrs = ("member", "time", "row", "column"), {"time_unit": unit} if unit else {}
    maps = {"head": xr.DataArray(values, coords, dims, attrs=attrs)}
    sampler = ESMDARegressor(random_state=0, **settings).fit(priors, maps=maps)
    return sampler.assimilate(Observations([0.3], [("head", 0.0)], 0.1))


def exact_worth(cells, noise, months=range(13)):
    in_time = np.array([np.interp(MONTH * np.array(months), DAYS, row) for row in np.eye(6)]).T
    wells = [np.kron(in_time, np.eye(CELLS)[[cell]]) / noise for cell in cells]

    def variance(read):
        shared = read @ COVARIANCE @ WANTED
        among = read @ COVARIANCE @ read.T + np.eye(len(read))
        return WANTED @ COVARIANCE @ WANTED - shared @ np.linalg.solve(among, shared)

    return 1 - variance(np.vstack([SEEN / 0.1, *wells])) / variance(SEEN / 0.1)


@pytest.fixture(scope="module")
def large():
    return posterior_of(heads(500))


@pytest.fixture(scope="module")
def small():
    return posterior_of(heads(100))


@pytest.mark.parametrize(("noise", "every"), [(0.1, 1), (3.0, 1), (3.0, 6)])
def test_the_map_has_the_closed_form_of_a_gaussian_field(large, noise, every):
    step = None if every == 1 else every * MONTH
    found = site_worth(large, "head", FORECAST, noise=noise, period=YEAR, every=step)
    exact = np.array([exact_worth([cell], noise, range(0, 13, every)) for cell in X])
    assert found.readings == 12 // every + 1
    assert found.map.dims == ("row", "column")
    np.testing.assert_allclose(found.map[0], exact, atol=0.04 + 0.08 * exact.max())


def test_the_second_site_tells_what_the_first_does_not(large):
    sites = site_worth(large, "head", FORECAST, noise=0.1, period=YEAR, n_sites=2).sites
    cells = sites["column"].to_numpy() - 1
    np.testing.assert_allclose(cells, [12, 30], atol=1)
    assert list(sites) == ["x", "row", "column", "worth", "worth_error"]
    assert (sites["x"] == 10 * sites["column"]).all()
    exact = [exact_worth(cells[:count], 0.1) for count in (1, 2)]
    np.testing.assert_allclose(sites["worth"], exact, atol=0.06)


def test_the_worth_promised_by_a_hundred_samples_holds():
    gaps = []
    for seed in range(8):
        posterior = posterior_of(heads(100, seed))
        sites = site_worth(posterior, "head", FORECAST, noise=0.5, period=YEAR).sites
        gap = sites["worth"][3] - exact_worth(sites["column"] - 1, 0.5)
        gaps.append((gap, sites["worth_error"][3]))
    gaps, errors = np.transpose(gaps)
    assert -0.1 < gaps.mean() < 0.02
    assert 0.5 < gaps.std() / errors.mean() < 2


@pytest.mark.parametrize("n_samples", [100, 1000])
def test_thousands_of_cells_of_noise_are_worth_nothing(n_samples):
    noise = np.random.default_rng(1).standard_normal((100, len(DAYS), 1, 2000))
    posterior = posterior_of(heads(100), noise, n_samples=n_samples)
    found = site_worth(posterior, "head", FORECAST, noise=0.1)
    assert found.sites["worth"].max() < 0.05
    assert found.map.mean() < 0.01


def test_only_allowed_cells_with_values_are_chosen():
    runs = heads(100)
    values = runs.copy()
    values[..., 12] = np.nan
    values[::2, :, :, 11] = np.nan
    values[:, :, :, 13][runs[:, :, :, 13] < 0.5] = -np.inf
    allowed = xr.DataArray(X < 20, {"column": X + 1})
    posterior = posterior_of(runs, values)
    found = site_worth(posterior, "head", FORECAST, noise=0.1, n_sites=30, allowed=allowed)
    worth = found.map.to_numpy()[0]
    np.testing.assert_array_equal(np.isnan(worth), (X >= 20) | (X == 12))
    assert sorted(found.sites["column"] - 1) == [*range(12), *range(13, 20)]
    whole = site_worth(posterior_of(runs), "head", FORECAST, noise=0.1).map.to_numpy()[0]
    assert (worth[[11, 13]] < 0.8 * whole[[11, 13]]).all()


def test_every_spelling_of_a_forecast_gives_the_same(small):
    values = small.samples[FORECAST]
    spellings = [FORECAST, [FORECAST], "flow", values, 1e9 * values.to_numpy(), lambda r: r["flow"]]
    first, *others = (site_worth(small, "head", each, noise=0.1) for each in spellings)
    assert first.period == (0, DAYS[-1])
    for other in others:
        np.testing.assert_allclose(other.map, first.map, atol=1e-9)
        pd.testing.assert_frame_equal(other.sites, first.sites)


def test_a_month_is_counted_in_the_maps_own_unit_of_time():
    found = site_worth(
        posterior_of(heads(30), unit="years"), "head", "flow", noise=1, period=(0, 2)
    )
    assert found.readings == 25
    with pytest.raises(InputError, match=r"no known unit.*every"):
        site_worth(posterior_of(heads(30), unit=None), "head", "flow", noise=1)


def test_a_map_of_one_time_is_read_once(large):
    found = site_worth(large, large.maps["head"].sel(time=DAYS[4]), FORECAST, noise=1.0)
    assert (found.readings, found.period) == (1, None)
    np.testing.assert_allclose(found.map[0], [exact_worth([x], 1.0, [12]) for x in X], atol=0.07)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"measured": "level"}, "no map level. It has head"),
        ({"posterior": AutoSampler()}, "Give a Posterior"),
        ({"noise": 0}, "positive number"),
        ({"period": (0, 900)}, "within the times of the map head, 0 to 730.5"),
        ({"period": (90, 30)}, "run forwards"),
        ({"period": 90}, "first and a last time"),
        ({"period": ("2030-01-01", "2031-01-01")}, "is a date"),
        ({"every": -1}, "positive duration"),
        ({"n_sites": 0}, "n_sites"),
        ({"allowed": X < 0}, "no value in any cell"),
        ({"allowed": X}, "True or False"),
        ({"allowed": [True, False]}, "does not lie on the map's grid"),
        ({"forecast": np.ones(7)}, "each of the 100 samples"),
        ({"forecast": np.ones(100)}, "same in every sample"),
        ({"forecast": np.full(100, np.nan)}, "no value in some samples"),
    ],
)
def test_bad_input_is_refused(small, given, message):
    usual = {"posterior": small, "measured": "head", "forecast": FORECAST, "noise": 0.1}
    with pytest.raises(InputError, match=message):
        site_worth(**usual | given)


def test_samples_that_do_not_belong_together_or_are_too_few_are_refused(small):
    with pytest.raises(InputError, match="not its prior"):
        site_worth(small, small.maps["head"].prior, FORECAST, noise=0.1)
    with pytest.raises(InputError, match="needs at least 20 runs and as many samples, not 15"):
        site_worth(posterior_of(heads(15), n_samples=200), "head", FORECAST, noise=0.1)


def test_the_proposed_well_narrows_the_aquifers_forecast_about_as_promised():
    aquifer = load_aquifer()
    head, present = aquifer.maps["head"], aquifer.observations.to_frame()
    maps = {"drawdown": aquifer.maps["drawdown"].isel(time=-1)}

    def area(posterior):
        return posterior.maps["drawdown"].area(above=2.0)

    def fitted(priors, maps):
        # A ratio of variances from a hundred samples each would be mostly chance.
        return AutoSampler(n_samples=400, random_state=0).fit(priors, maps=maps)

    def variance_with(row, column):
        cell = {"row": row, "column": column, "time": head["time"][:5]}
        runs = pd.concat({"new": head.sel(cell).to_pandas()}, axis=1)
        values = [*present["value"], *aquifer.true_maps["head"].sel(cell).to_numpy()]
        labels = [*zip(present["series"], present["time"], strict=True), *runs.columns]
        sampler = fitted(aquifer.priors.join(runs), maps)
        return area(sampler.assimilate(Observations(values, labels, 0.05))).var()

    sampler = fitted(aquifer.priors, maps | {"head": head})
    posterior = sampler.assimilate(aquifer.observations)
    period, quarter = ("2023-04-01", "2024-04-01"), pd.Timedelta(days=91)
    found = site_worth(posterior, "head", area(posterior), noise=0.05, period=period, every=quarter)
    assert (found.readings, found.period) == (5, tuple(pd.to_datetime(period)))
    best, before = found.sites.loc[1], area(posterior).var()
    removed = 1 - variance_with(int(best["row"]), int(best["column"])) / before
    assert removed == pytest.approx(best["worth"], abs=0.3)
    assert removed > 1 - variance_with(30, 12) / before + 0.3
