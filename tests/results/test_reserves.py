import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from skdsi import AutoSampler, ESMDARegressor, Observations, Posterior
from skdsi._data.ensembles.layout import Layout
from skdsi.exceptions import InputError, InputWarning

YEAR = 365.25
DAYS = np.arange(1, 97) * 30.0
MONTHS = pd.date_range("2020-02-01", periods=48, freq="MS")
A, B = "WOPR:A", "WOPR:B"
LEVELS = ["1P", "2P", "3P"]
pytestmark = pytest.mark.filterwarnings("ignore:Where no observation")


def frame_of(series, times=DAYS, **attrs):
    parts = {name: pd.DataFrame(np.atleast_2d(v), columns=times) for name, v in series.items()}
    frame = pd.concat(parts, axis=1).astype(float)
    frame.attrs = attrs
    return frame


def posterior_of(series, times=DAYS, readings=(), **attrs):
    """Each reading is a series, a time, a value and perhaps a status."""
    frame, rows = frame_of(series, times, **attrs), [(*each, "used")[:4] for each in readings]
    table = pd.DataFrame(rows, columns=["series", "time", "value", "status"])
    runs, layout = frame.to_numpy(), Layout.of(frame, frame.shape)
    return Posterior(runs, runs, layout, table.assign(note="", p50=100.0), {}, None)


def best(posterior, series=A, **options):
    return posterior.reserves(series, **options).loc["total", "2P"]


def arps(days, b, start=300.0, decline=0.3 / YEAR):
    return start * (np.exp(-decline * days) if b == 0 else (1 + b * decline * days) ** (-1 / b))


def volume_to(rate, b, start=300.0, decline=0.3 / YEAR):
    """Arps' cumulative by the time that the rate has fallen to `rate`."""
    if b == 1:
        return start / decline * np.log(start / rate)
    return start**b / ((1 - b) * decline) * (start ** (1 - b) - rate ** (1 - b))


def step_means(b):
    return np.diff(volume_to(arps(np.r_[0, DAYS], b), b)) / 30


@pytest.mark.parametrize("b", [0, 0.33, 0.5, 1])
@pytest.mark.parametrize("limit", [120, 20])
@pytest.mark.parametrize("name", [A, "WOPT:A"])
def test_the_volume_to_the_limit_is_that_of_arps(b, limit, name):
    values = step_means(b) if name == A else 30 * step_means(b).cumsum()
    table = posterior_of({name: values}).reserves(name, economic_limit=limit, tail=0.001, after=500)
    whole, at_the_end = volume_to(limit, b), volume_to(arps(DAYS[-1], b), b)
    row, before = table.loc[name], volume_to(arps(500, b), b)
    # Within the runs, a well ends with a step.
    assert row["2P"] == pytest.approx(whole - before, rel=0.005, abs=15 * limit)
    assert row["ultimate"] == pytest.approx(row["2P"] + before, rel=1e-3)
    assert row["tail"] == pytest.approx(max(whole - at_the_end, 0), rel=0.015)
    assert row["tail_share"] == pytest.approx(row["tail"] / row["2P"])


def test_the_tail_turns_exponential_at_the_terminal_decline_and_ends_with_the_licence():
    terminal = -np.log(1 - 0.06) / YEAR
    switch = 1 / terminal - YEAR / 0.3

    def rate(day):
        return arps(min(day, switch), 1) * np.exp(-terminal * max(day - switch, 0))

    posterior = posterior_of({A: step_means(1)})
    for end in (1000, 4000, 15000):
        found = best(posterior, tail=True, licence_end=end)
        assert found == pytest.approx(quad(rate, 0, end)[0], rel=1e-3)


def test_a_plateau_falls_at_the_terminal_decline():
    row = posterior_of({A: np.full(96, 100)}).reserves(A, tail=0.1, economic_limit=20).loc[A]
    assert row["tail"] == pytest.approx(80 * YEAR / -np.log(0.9))


@pytest.mark.parametrize(
    ("steps", "factor", "gain"),
    [
        (np.s_[-2:], 0, 1),
        (np.s_[-1:], 0.1, 1),
        (np.s_[::5], 0.4, 1),
        (np.s_[78:88], 0, 1),
        (np.s_[:90], 0, 1),
        (np.s_[80:], 1.6, 1.6),
        (np.s_[84:], 0.6, 0.6),
        (np.s_[-6:], 0, 0),
    ],
    ids=["down", "part", "often", "planned", "drilled late", "workover", "choked", "abandoned"],
)
def test_the_tail_follows_the_late_flowing_rate(steps, factor, gain):
    rates = step_means(0.5)
    rates[steps] *= factor
    table = posterior_of({A: rates}).reserves(A, tail=0.001, licence_end=6000, economic_limit=10)
    expected = gain * quad(arps, DAYS[-1], 6000, args=(0.5,))[0]
    assert table.loc[A, "tail"] == pytest.approx(expected, rel=0.01)
    assert table.loc[A, "2P"] - table.loc[A, "tail"] == pytest.approx(30 * rates.sum())


def test_the_end_of_a_plateau_is_no_downtime():
    rates = arps(np.maximum(DAYS - 15 - 2520, 0), 0)
    tail = posterior_of({A: rates}).reserves(A, tail=True, economic_limit=20).loc[A, "tail"]
    assert tail == pytest.approx((arps(360, 0) - 20) * YEAR / 0.3, rel=0.02)


def test_random_downtime_goes_on_in_the_tail():
    rates = step_means(0.5) * (np.random.default_rng(0).random((200, 96)) > 0.1)
    tail = posterior_of({A: rates}).reserves(A, tail=0.001, licence_end=6000).loc[A, "tail"]
    assert tail == pytest.approx(0.9 * quad(arps, DAYS[-1], 6000, args=(0.5,))[0], rel=0.02)


def test_only_a_rate_that_stays_low_ends_a_well():
    rates = [0, 0, 50, 3, 0, 0, 40, 10, 9, 8, 9, 2]
    posterior = posterior_of({A: rates, B: rates}, np.arange(1, 13) * 100.0)
    table = posterior.reserves("WOPR:*", economic_limit={"b": 45, "*": 10})
    assert table["2P"].tolist()[:2] == [10300, 5000]
    assert best(posterior, economic_limit=60, tail=True) == 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("n_steps", [1, 2, 5, 40, 400])
def test_any_rates_give_a_finite_tail(n_steps):
    rng = np.random.default_rng(n_steps)
    shape = (60, n_steps)
    rates = np.exp(rng.normal(size=shape) * rng.uniform(0, 4, (60, 1)))
    rates *= rng.random(shape) > rng.uniform(-0.5, 1.2, (60, 1))
    table = posterior_of({A: rates}, np.arange(1, n_steps + 1) * 20.0).reserves(
        A, tail=True, economic_limit=0, by_year=True
    )
    assert np.isfinite(table).all(axis=None)
    assert (table > -1e-6).all(axis=None)


def test_totals_are_of_summed_samples_beside_the_arithmetic_sum():
    rates = np.linspace(0, 10, 11)[:, None] * np.ones(96)
    table = posterior_of({A: rates, B: 10 - rates}).reserves("WOPR:*")[LEVELS] / DAYS[-1]
    assert table.index.tolist() == [A, B, "total", "arithmetic sum"]
    assert_allclose(table, [[1, 5, 9], [1, 5, 9], [10, 10, 10], [2, 10, 18]])


@pytest.mark.parametrize(
    ("times", "attrs", "a_day"),
    [
        (MONTHS, {"start": "2020-01-01", "units": {A: "SM3/DAY"}}, 1),
        (MONTHS, {}, 1),
        (MONTHS, {"units": {A: "gpm"}}, 1440),
        (MONTHS, {"units": {A: "m3/year"}}, 1 / YEAR),
        ([487.0, 974, 1461], {"start": "2020-01-01", "time_unit": "days"}, 1),
        ([100.0, 24 * 1461], {"start": "2020-01-01", "time_unit": "hours", "units": {A: "l/d"}}, 1),
    ],
)
def test_years_split_the_steps_in_any_unit(times, attrs, a_day):
    posterior = posterior_of({A: np.ones(len(times))}, times, **attrs)
    options = {"after": "2021-03-11", "by_year": True, "economic_limit": 0.9}
    table = posterior.reserves(A, volume="ultimate", **options).loc[A] / a_day
    assert table.index.tolist() == [2020, 2021, 2022, 2023]
    assert_allclose(table[["2P", "produced"]].T, [[366, 365, 365, 365], [366, 69, 0, 0]])
    assert best(posterior, economic_limit=1.1) == 0


def test_years_without_dates():
    years = np.arange(2020.0, 2023)
    posterior = posterior_of({A: [1, 2, 3]}, years, time_unit="calendar years", units={A: "m3/y"})
    by_year = posterior.reserves(A, by_year=True).loc[A, "2P"]
    assert by_year.to_dict() == pytest.approx({2020: 1, 2021: 2, 2022: 3})
    posterior = posterior_of({A: step_means(0)})
    by_year = posterior.reserves(A, by_year=True, tail=True, economic_limit=5).loc[A, "2P"]
    assert by_year[1] == pytest.approx(volume_to(arps(YEAR, 0), 0), rel=1e-3)
    assert by_year.sum() == pytest.approx(best(posterior, tail=True, economic_limit=5))


def test_produced_is_measured_and_gaps_are_filled_and_named():
    readings = [(A, 30.0, 90), (A, 60.0, 0, "downtime"), (A, 90.0, 20, "outlier")]
    readings += [(A, 150.0, 9e9, "outlier"), (A, 180.0, 80), (A, 190.0, 70), (B, 30.0, 50)]
    readings += [(A, 2000.0, 5, "limit"), (A, 2100.0, np.nan, "missing"), (B, -30.0, 5, "missing")]
    rates = np.full((2, 96), [[90], [110]])
    posterior = posterior_of(dict.fromkeys([A, B, "WOPR:C"], rates), readings=readings)
    with pytest.warns(InputWarning, match=r"WOPR:C \(100 %\), WOPR:B .*WOPR:A"):
        table = posterior.reserves("WOPR:*", volume="produced")
    assert table.attrs["after"] == 190
    assert_allclose(table["1P"][:3], [30 * 390 + 700, 1500 + 16000, 19000])
    assert_allclose(table["filled"][:3], [6000, 16000, 19000])
    assert any(note.startswith("Outliers of WOPR:A") for note in table.attrs["notes"])
    assert any(note.startswith("Observations of WOPR:B that") for note in table.attrs["notes"])
    assert best(posterior) == pytest.approx(100 * (DAYS[-1] - 190))


def test_a_total_and_its_rate_share_their_readings():
    series = {A: np.full(96, 10), "WOPT:A": 10 * DAYS}
    for readings in ([("WOPT:A", 45.0, 300), ("WOPT:A", 60.0, 480)], [(A, 30.0, 7), (A, 60.0, 9)]):
        posterior = posterior_of(series, readings=readings)
        for name in series:
            row = posterior.reserves(name, after=70).loc[name]
            assert_allclose(row[["produced", "filled"]], [580, 100])


@pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")
@pytest.mark.parametrize("period", [1, 31, 90])
@pytest.mark.parametrize("has_hours", [False, True])
def test_volumes_of_any_period_add_up_through_a_sampler(period, has_hours):
    rng = np.random.default_rng(0)
    runs = rng.lognormal(0, 0.2, (40, 1)) * step_means(0.5)[:36]
    priors = frame_of({A: runs}, DAYS[:36], time_unit="days")
    days = np.arange(1, 560 // period + 1) * float(period)
    uptime = rng.binomial(period, 0.85, len(days)) / period
    rates = arps(days, 0.5) * uptime
    hours = {"uptime": uptime, "basis": "on-stream"} if has_hours else {}
    readings = Observations(rates, [(A, day) for day in days], noise=15, periods=period, **hours)
    posterior = AutoSampler(n_samples=40, random_state=0).fit(priors).assimilate(readings)
    row = posterior.reserves(A).loc[A]
    # A month that ends within a day of a step is taken to end with it.
    assert row["produced"] == pytest.approx(
        rates.sum() * period, rel=1e-3 if period == 31 else 1e-9
    )
    assert row["filled"] == 0


def test_missing_days_are_filled_and_not_taken_for_downtime():
    readings = [(A, float(day), 0 if day == 20 else 90) for day in (*range(1, 11), *range(20, 46))]
    row = posterior_of({A: np.full(96, 100)}, readings=readings).reserves(A).loc[A]
    assert_allclose(row[["produced", "filled"]], [35 * 90 + 900, 900])


def three_wells():
    return posterior_of({f"WOPR:{name}": np.full(96, 2**at) for at, name in enumerate("ABC")})


@pytest.mark.parametrize(
    "groups",
    [
        {"N": ["a", B, "A"], "S": "C"},
        {"N": "WOPR:[AB]", "S": {"C*"}},
        pd.DataFrame({"pad": ["N", "N", "S"], "id": ["A", "B ", "C"]}),
        pd.DataFrame({"pad": ["N", "N", "S"]}, ["A", "B", "C"]),
        pd.Series({"A": "N", "B": "N", "C": "S"}),
    ],
)
def test_groups_in_every_form(groups):
    table = three_wells().reserves("WOPR:*", groups=groups)
    assert (table["2P"][3:] / DAYS[-1]).to_dict() == {
        "N": 3,
        "S": 4,
        "total": 7,
        "arithmetic sum": 7,
    }


def test_a_table_of_wells_may_group_twice_and_what_it_misses_is_named():
    wells = pd.DataFrame({"Well": ["A", "B", "I1"], "pad": [1, 2, 2], "zone": [1, 1, None]})
    with pytest.warns(InputWarning) as caught:
        table = three_wells().reserves("WOPR:*", groups=wells)
    assert table.attrs["groups"] == {"pad 1": [A], "2": [B], "zone 1": [A, B]}
    columns, *missed = (str(each.message) for each in caught)
    assert "grouped by each of pad, zone" in columns
    assert [each.rpartition(": ")[2] for each in missed] == ["I1.", "WOPR:C."]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"series": "W*:A"}, "WBHP:A is not a rate"),
        ({"series": "WOP*"}, "count a volume twice"),
        ({"series": []}, "empty"),
        ({"volume": "proved"}, "one of remaining"),
        ({"economic_limit": -1}, "rate of 0 or more"),
        ({"economic_limit": {"Z": 1}}, "Z, in economic_limit, is none of the wells"),
        ({"tail": True}, "needs an end"),
        ({"tail": 6, "economic_limit": 1}, "such as 0.06"),
        ({"after": 9000}, "after the runs' end"),
        ({"after": 90, "licence_end": 60}, "after the licence's end"),
        ({"groups": {"N": ["A", "Z"]}}, "Z, in the group N"),
        ({"groups": {"total": "A"}}, "Two rows"),
        ({"groups": ["A"]}, "Give the groups"),
        ({"groups": pd.DataFrame({"well": ["X"], "pad": ["N"]})}, "none of the wells"),
    ],
)
def test_refusals(options, message):
    posterior = posterior_of(dict.fromkeys([A, "WOPT:A", "WBHP:A"], DAYS))
    with pytest.raises(InputError, match=message):
        posterior.reserves(**{"series": A} | options)


def test_an_ensemble_of_plain_arrays():
    runs = np.random.default_rng(0).uniform(1, 2, (20, 2, 5))
    posterior = ESMDARegressor(observed=[0], noise=1.0).fit(runs).assimilate([1.5])
    expected = posterior.samples[:, :, 1:].sum(axis=(1, 2)).mean()
    assert posterior.reserves([0, 1]).loc["total", "mean"] == pytest.approx(expected)


@pytest.mark.parametrize("times", [MONTHS, MONTHS - pd.Timedelta(days=1)])
def test_a_cumulative_with_no_start_keeps_its_first_month(times):
    with pytest.warns(InputWarning, match="no start date"):
        summed = posterior_of({A: np.ones(48)}, times).with_cumulative("V", A)
    assert summed.samples["V"].iloc[0, [0, 1, -1]].tolist() == [31, 60, 1461]


def test_a_pattern_in_the_name_makes_a_series_for_each_well():
    rates = {A: 1, B: 2, "WWPR:B": 6, "WWPR:A": 1, "q_1": 5, "FOPR": 3}
    posterior = posterior_of({name: np.full(96, rate) for name, rate in rates.items()})
    added = (
        posterior.with_cumulative("WOPT:*", "WOPR:*")
        .with_sum("WLPR:*", ["WOPR:*", "WWPR:*"])
        .with_water_cut("WWCT:*", "WWPR:*", "WOPR:*")
        .with_cumulative("sum_*", "q_*")
    )
    assert added.samples.xs(30, axis=1, level=1).iloc[0, 6:].to_dict() == {
        **{"WOPT:A": 30, "WOPT:B": 60, "WLPR:A": 2, "WLPR:B": 8},
        **{"WWCT:B": 0.75, "WWCT:A": 0.5, "sum_1": 150},
    }
    with pytest.raises(InputError, match="FOPR belongs to no well"):
        posterior.with_cumulative("WOPT:*", "FOPR")
    with pytest.raises(InputError, match="WWCT:B cannot be made"):
        posterior.with_water_cut("WWCT:*", "WWPR:A", "WOPR:*")


def value(prices, rate=0.0):
    return three_wells().with_discounted_sum("v", prices, rate).samples["v"].iloc[0, 0] / DAYS[-1]


def test_the_more_specific_price_wins_in_any_order():
    prices = {"WOPR:*": 100, "WOPR:[AB]": 10, A: 1}
    assert value(prices) == value(dict(reversed(prices.items()))) == 421
    crossed = {"WOPR:[AB]": 10, "WOPR:[BC]": 100}
    assert value(crossed | {B: 1}) == 412
    with pytest.raises(InputError, match="WOPR:B its price, and neither"):
        value(crossed)


@pytest.mark.filterwarnings("error")
def test_a_discount_rate_in_per_cent_is_warned_of():
    with pytest.warns(InputWarning, match="800 % a year. For 8 %, give 0.08"):
        assert value(A, 8) < value(A, 0.08)
