import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from skdsi import ESMDARegressor, Posterior
from skdsi._data.ensembles.layout import Layout
from skdsi.exceptions import InputError

DATES = pd.to_datetime(["2021-01-01", "2022-01-01", "2023-01-01", "2024-01-01"])
WATER = np.array([[0, 9, 0, 0], [0, 0, 9, 9], [0, 0, 0, 9], [0, 0, 0, 0]], float)


def posterior_of(series, times=DATES, last_reading=0, **attrs):
    frame = pd.concat({name: pd.DataFrame(v, columns=times) for name, v in series.items()}, axis=1)
    frame.attrs = attrs
    table = pd.DataFrame({"time": [times[last_reading], times[-1]], "status": ["used", "missing"]})
    runs = frame.to_numpy(float)
    return Posterior(runs, runs / 2, Layout.of(frame, frame.shape), table, {}, None)


def test_the_chance_at_each_time_and_ever():
    posterior = posterior_of({"WWPR:A": WATER, "WWPR:B": WATER[::-1]})
    table = posterior.chance("WWPR:A", above=5)
    assert table["time"].tolist() == list(DATES)
    assert table["chance"].tolist() == [0, 0.25, 0.25, 0.5]
    assert table["ever"].tolist() == [0, 0.25, 0.5, 0.75]
    assert not table["prior_ever"].any()
    assert posterior.chance("WWPR:A", above=5, after="2022-01-01")["ever"].tolist() == [0.25, 0.5]
    assert posterior.chance("WWPR:*", above=5)["ever"].iloc[-1] == 1
    assert posterior.chance("WWPR:A", below=5)["chance"].tolist() == [1, 0.75, 0.75, 0.5]


@pytest.mark.parametrize("times", [DATES, [10, 20, 30, 40]])
def test_the_first_passage_is_missing_where_there_is_none(times):
    first = posterior_of({"WWPR:A": WATER}, times).first_passage("WWPR:A", above=5)
    assert first[:3].tolist() == list(times[1:])
    assert first.isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize("after", [None, "2022-07-01"])
@pytest.mark.parametrize("rate", [0, 0.1])
def test_a_discounted_sum_is_the_integral_of_rates_or_of_their_totals(rate, after):
    oil, days = np.array([[9.0, 8, 6, 5]]), np.array([366, 731, 1096, 1461])
    total = (oil * np.diff(days, prepend=0)).cumsum(axis=1)
    posterior = posterior_of({"FOPR": oil, "FOPT": total, "FWPR": oil[:, ::-1]}, start="2020-01-01")
    begin = 366 if after is None else 912

    def cash(day):
        step = np.searchsorted(days, day)
        return (50 * oil[0, step] - 3 * oil[0, 3 - step]) / (1 + rate) ** ((day - begin) / 365.25)

    for source in ("FOPR", "FOPT"):
        valued = posterior.with_discounted_sum("NPV", {source: 50, "FW*": -3}, rate, after=after)
        assert valued.samples["NPV"].iloc[0, 0] == pytest.approx(
            quad(cash, begin, 1461, points=days)[0]
        )


def test_series_alone_give_their_volume_in_its_unit():
    units = {"WOPR:A": "SM3/DAY", "WOPR:B": "SM3/DAY"}
    series = {name: np.ones((1, 3)) for name in units}
    posterior = posterior_of(series, [24, 48, 96], units=units, time_unit="hours")
    assert posterior.history_end == 24
    row = posterior.with_discounted_sum("left", "WOPR:*").summary().iloc[-1]
    assert (row["p50"], row["prior_p50"], row["unit"]) == (
        pytest.approx(6),
        pytest.approx(3),
        "SM3",
    )


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda p: p.chance("WWPR:A"), "Give a limit"),
        (lambda p: p.chance("WWPR:A", above=np.nan), "must be numbers"),
        (lambda p: p.chance("WWPR:Z", above=1), "No series matches"),
        (lambda p: p.chance("WWPR:A", above=1, after="2030-01-01"), "no time after"),
        (lambda p: p.with_discounted_sum("v", {"WWPR:A": "dear"}), "must be a number"),
        (lambda p: p.with_discounted_sum("v", "WWPR:A", "8%"), "such as 0.08"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(InputError, match=message):
        ask(posterior_of({"WWPR:A": WATER}))


def steady(rates, times, **attrs):
    """A posterior in which each series keeps its rate."""
    columns = pd.MultiIndex.from_product([rates, times])
    values = np.repeat(list(rates.values()), len(times)) + np.linspace(-1e-6, 1e-6, 12)[:, None]
    priors = pd.DataFrame(values, columns=columns)
    priors.attrs = attrs
    return ESMDARegressor(observed=[0], noise=1.0).fit(priors).assimilate([values[5, 0]])


@pytest.mark.parametrize(("unit", "a_year"), [("m3/year", 100), ("m3/day", 36525)])
def test_calendar_years_are_summed_from_the_first(unit, a_year):
    years = np.arange(2020.0, 2026)
    posterior = steady({"Q": 100.0}, years, units={"Q": unit}, time_unit="calendar years")
    summed = posterior.with_cumulative("V", "Q").with_discounted_sum("all", "Q", after=2019).samples
    assert summed["V"].mean().tolist() == pytest.approx(a_year * np.arange(1, 7))
    assert summed["all"].mean(axis=None) == pytest.approx(6 * a_year)
    assert summed.attrs["units"]["V"] == "m3"


@pytest.mark.parametrize(
    "add",
    [
        lambda posterior: posterior.with_sum("X", "W*"),
        lambda posterior: posterior.with_cumulative("X", "W*"),
        lambda posterior: posterior.with_water_cut("X", "WWPR:A", "WOPR:A"),
        lambda posterior: posterior.with_discounted_sum("X", "W*"),
        lambda posterior: posterior.with_discounted_sum("X", {"W*": 2.0}),
    ],
)
def test_rates_are_added_only_in_like_units(add):
    rates = {"WWPR:A": 5.0, "WOPR:A": 5.0}
    alike = steady(rates, [1.0, 2.0], units={"WWPR:A": "SM3/DAY", "WOPR:A": "m3/d"})
    assert_allclose(add(alike).samples["X"], add(steady(rates, [1.0, 2.0])).samples["X"], 1e-5)
    with pytest.raises(InputError, match="their units are"):
        add(steady(rates, [1.0, 2.0], units={"WWPR:A": "SM3/DAY", "WOPR:A": "STB/DAY"}))
