"""Finding observations in an ensemble."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skdsi import ESMDARegressor, ModelError, Observations
from skdsi._data.ensembles.layout import Layout
from skdsi._data.measurements.operator import match_entries
from skdsi.exceptions import InputError, InputWarning

SERIES = ["WOPR:OP1", "FOPT", "FPR"]
RUN = [100.0, 0.0, 3000.0, 3000.0, 250.0, 220.0]
DATES = pd.to_datetime(["2020-01-31", "2020-03-01"])


def ensemble(times=(30, 60), **attrs):
    columns = pd.MultiIndex.from_product([SERIES, times], names=["series", "time"])
    priors = pd.DataFrame(np.outer(np.linspace(1, 2, 30), RUN), columns=columns)
    priors.attrs = attrs
    return priors


def read(priors, *labels):
    """The first member's values at `labels`."""
    match = match_entries(list(labels), Layout.of(priors, priors.shape))
    return match(priors.to_numpy())[0].tolist()


def test_a_time_between_steps_follows_the_rule_of_its_series():
    labels = [("WOPR:OP1", 45), ("WOPR:OP1", 30), ("FOPT", 45), ("FPR", 40)]
    assert read(ensemble(), *labels) == pytest.approx([0, 100, 3000, 240])
    assert read(ensemble().iloc[:, ::-1], *labels) == pytest.approx([0, 100, 3000, 240])


def test_an_interpolated_observation_is_reported_and_acts_as_the_blend():
    priors = ensemble()
    priors["blend", 60] = (2 * priors["FPR", 30] + priors["FPR", 60]) / 3
    sampler = ESMDARegressor(noise=5.0, random_state=0).fit(priors)
    with pytest.warns(InputWarning, match="are interpolated: FPR at 40"):
        posterior = sampler.assimilate(Observations([300], [("FPR", 40)]))
    assert posterior.observations.loc[0, ["time", "note"]].tolist() == [40, "linear from 30 to 60"]
    assert_allclose(posterior.samples, sampler.predict(Observations([300], [("blend", 60)])))


def test_a_rate_holds_back_to_a_known_start_but_a_pressure_does_not():
    dated = ensemble(DATES, start="2020-01-01")
    assert read(dated, ("WOPR:OP1", "2020-01-10")) == [100]
    for priors, label in [
        (dated, ("FPR", "2020-01-10")),
        (dated, ("WOPR:OP1", "2019-12-01")),
        (ensemble(), ("WOPR:OP1", 10)),
    ]:
        with pytest.raises(InputError, match="lies outside its series"):
            read(priors, label)


@pytest.mark.parametrize(
    "time",
    ["2020-03-01", datetime.date(2020, 3, 1), np.datetime64("2020-03-01"), DATES[1], 60, 60.0],
)
def test_a_date_has_many_spellings(time):
    assert read(ensemble(DATES, start="2020-01-01"), ("FPR", time)) == [220]


def test_float32_times_match_within_their_precision_and_no_further():
    priors = ensemble(np.float32([3652.1, 7304.3]))
    assert read(priors, ("WOPR:OP1", 3652.1), ("FPR", 7304.3)) == [100, 220]
    assert read(priors, ("WOPR:OP1", 3652.11)) == [0]


@pytest.mark.parametrize("as_labels", [pd.DatetimeIndex, lambda dates: pd.Index(dates.tolist())])
def test_dates_after_2262_work(as_labels):
    priors = ensemble(as_labels(np.array(["2300-01-01", "2300-01-31"], "datetime64[s]")))
    observations = Observations([330, 360], [("FPR", "2300-01-31"), ("FPR", "2300-01-11")], 20)
    assert read(priors, *observations.observed) == pytest.approx([220, 240])
    with pytest.warns(InputWarning, match="interpolated"):
        posterior = ESMDARegressor(random_state=0).fit(priors).assimilate(observations)
    days = [str(time)[:10] for time in posterior.observations["time"]]
    assert days == ["2300-01-31", "2300-01-11"]
    assert str(posterior.with_cumulative("oil", "WOPR:*").summary()["time"].iloc[-1])[:4] == "2300"


@pytest.mark.parametrize(
    ("label", "message"),
    [
        (("WOPR:OP9", "2020-03-01"), "WOPR:OP9 at 2020-03-01 has no .* Closest names: WOPR:OP1"),
        (("FPR", "2021-01-01"), "FPR at 2021-01-01 lies outside .* Closest time: 2020-03-01"),
        (("FPR", 60), "no known start"),
        ("FPR", "has no time, but its series has several"),
    ],
)
def test_an_observation_that_is_not_there_is_named_or_left_out(label, message):
    good = ("FPR", "2020-01-31")
    observations = Observations([1, 300], [label, good], 5.0)
    sampler = ESMDARegressor(random_state=0).fit(ensemble(DATES))
    with pytest.raises(InputError, match=f"{message}.*drop_unmatched=True"):
        sampler.predict(observations)
    with pytest.warns(InputWarning, match="match nothing in the ensemble"):
        posterior = sampler.set_params(drop_unmatched=True).assimilate(observations)
    assert posterior.observations["status"].tolist() == ["missing", "used"]
    assert posterior.samples.equals(sampler.predict(Observations([300], [good], 5.0)))


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ([6], "outside the 6 columns"),
        ([], "no observations"),
        ([False] * 6, "False everywhere"),
        ([True] * 5, "mask has the shape"),
        ([("FPR", "2020-01-31")], "times are numbers"),
        ([("FPR", "31/01/2020")], "neither a number nor a date"),
        ([("FPR", 30, 1)], "not a .series, time. pair"),
        (1.5, "must be positions, a mask or labels"),
        ({3, 1}, "must be positions, a mask or labels"),
        (iter([3, 1]), "must be positions, a mask or labels"),
        (np.nonzero(np.eye(2)), "not a .series, time. pair"),
    ],
)
def test_senseless_entries_are_refused_at_fit(observed, message):
    with pytest.raises(InputError, match=message):
        ESMDARegressor(observed=observed).fit(ensemble())


def test_a_mask_of_zeros_and_ones_is_not_taken_for_positions_in_silence():
    with pytest.warns(InputWarning, match="A mask must hold True and False"):
        ESMDARegressor(observed=[0, 0, 1, 0, 1, 0]).fit(ensemble())


def test_positions_that_could_be_column_names_are_not_taken_in_silence():
    priors = ensemble().set_axis(range(1, 7), axis=1)
    with pytest.warns(InputWarning, match="Write 3.0 for that column"):
        assert read(priors, 3, 5) == [3000, 220]
    assert read(priors, 3.0, 5.0) == [3000, 250]


def test_values_under_numbered_columns_are_joined_by_number():
    priors = ensemble().set_axis(range(6), axis=1)
    sampler = ESMDARegressor(observed=[2, 5], noise=20.0, random_state=0).fit(priors)
    member = priors.iloc[9]
    expected = sampler.predict(member.to_numpy())
    for d_obs in (member[[5, 2]], member[::-1], member.to_frame().T[[5, 2]], dict(member[[5, 2]])):
        assert_allclose(sampler.predict(d_obs), expected)


def test_only_the_first_unknown_names_get_suggestions():
    priors = ensemble()
    labels = [(f"WOPR:X{number}", time) for number in range(30) for time in (30, 60)]
    match = match_entries(labels, Layout.of(priors, priors.shape), drop_unmatched=True)
    hinted = ["Closest names" in reason for reason in match.unmatched.values()]
    assert hinted == [True] * 40 + [False] * 20


def errors_of(priors, d_obs, **settings):
    sampler = ESMDARegressor(random_state=0, **settings).fit(priors)
    return sampler.assimilate(d_obs).observations["error"].tolist()


@pytest.mark.parametrize(
    "noise",
    [
        {"fpr": 3.0, "wopr:op1": 7.0},
        {(" fpr", "2020-03-01"): 3.0, ("Wopr:OP1", "2020-01-31"): 7.0},
        pd.Series([3.0, 7.0], DATES[::-1]),
    ],
)
def test_a_sampler_and_observations_join_labelled_errors_alike(noise):
    priors, labels = ensemble(DATES), [("WOPR:OP1", DATES[0]), ("FPR", DATES[1])]
    assert errors_of(priors, [150, 330], observed=labels, noise=noise) == [7, 3]
    assert errors_of(priors, Observations([150, 330], labels, noise)) == [7, 3]


def test_case_tells_apart_two_series_that_differ_in_nothing_else():
    given = Observations([1.0, 2.0], [("h", 1), ("H", 1)], {"H": 3.0, "h": 7.0})
    assert given.to_frame()["error"].tolist() == [7, 3]


def test_an_unmatched_entry_keeps_its_own_value_in_any_order():
    labels = [("FPR", 30), ("FPR:X", 30), ("FPR", 60)]
    sampler = ESMDARegressor(observed=labels, noise=20.0, drop_unmatched=True).fit(ensemble())
    values = pd.Series([375.0, 1.0, 330.0], pd.MultiIndex.from_tuples(labels))
    with pytest.warns(InputWarning, match="match nothing in the ensemble"):
        table = sampler.assimilate(values[::-1]).observations
    assert table["value"].tolist() == [375, 1, 330]


def test_limits_alone_do_not_place_a_model_error_that_has_no_labels():
    limit = Observations([], [], at_most=Observations([400.0], [("FPR", 30)], 1.0))
    sampler = ESMDARegressor(model_error=ModelError([1.0, 2.0]), random_state=0).fit(ensemble())
    with pytest.warns(InputWarning, match="model error is not known at the limits"):
        assert sampler.predict(limit)["FPR", 30].max() < 405


@pytest.mark.parametrize("series", ["FPR", "FPR:X"])
def test_a_time_that_cannot_be_read_is_never_left_out(series):
    sampler = ESMDARegressor(observed=[("FPR", 30), (series, "31/01/2020")], drop_unmatched=True)
    with pytest.raises(InputError, match="neither a number nor a date"):
        sampler.fit(ensemble())
