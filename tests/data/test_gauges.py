"""Units with an offset or a datum, per cent, dead gauges, and dates against a model's days."""

import numpy as np
import pandas as pd
import pytest

from skdsi import ESMDARegressor, Observations
from skdsi._data.ensembles.units import conversion, is_depth, is_known, rescaling
from skdsi.exceptions import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("ignore::skdsi.exceptions.InputWarning")

STEPS = 30.0 * np.arange(1, 13)


def ensemble(name, low, high, **attrs):
    levels = np.random.default_rng(0).uniform(low, high, (60, 1)) * np.linspace(1, 0.98, 12)
    priors = pd.DataFrame(levels, columns=pd.MultiIndex.from_product([[name], STEPS]))
    priors.attrs = attrs
    return priors


def understood(priors, values, error=0.1, unit=None, times=STEPS):
    name = priors.columns[0][0]
    labels = [(name, time) for time in times[: len(values)]]
    observations = Observations(values, labels, error, units=unit and {name: unit})
    return ESMDARegressor(random_state=0).fit(priors).assimilate(observations).observations


@pytest.mark.parametrize(
    ("value", "stated", "wanted", "expected"),
    [
        (10, "barg", "BARSA", 11.01325),
        (0, "psig", "psia", 14.69595),
        (100, "kPa(g)", "barg", 1),
        (212, "degF", "\u00b0C", 100),
        (20, "C", "K", 293.15),
        (100, "ft NAVD88", "m", 30.48),
        (150, "cm t.o.v. NAP", "m NAP", 1.5),
        (10, "ft bgs", "m below ground", 3.048),
        (1, "cfs", "m3/d", 2446.5755),
        (1, "gpm", "m3/d", 5.450993),
        (1000, "mg/L", "kg/m3", 1),
        (1, "STBD", "SM3/DAY", 0.1589873),
        (35, "%", "SM3/SM3", 0.35),
        (2, "MillSm3", "SM3", 2e6),
    ],
)
def test_units_convert_as_the_handbooks_say(value, stated, wanted, expected):
    factor, offset = rescaling(stated, wanted)
    assert value * factor + offset == pytest.approx(expected, rel=1e-6)


def test_what_a_factor_cannot_convert_is_not_converted():
    assert conversion("barg", "bara") is None
    assert rescaling("ft NAVD88", "m NAP") is rescaling("m bgl", "m") is None
    assert is_depth("ft below land surface")
    assert not is_depth("m")
    assert not any(map(is_known, ["time", "pressure", "volume", "length"]))


@pytest.mark.parametrize("attrs", [{"units": {"WTHP:P1": "BARSA"}}, {}])
def test_a_gauge_pressure_gains_an_atmosphere_and_its_error_does_not(attrs):
    table = understood(ensemble("WTHP:P1", 20, 30, **attrs), [24.0], 0.5, "barg")
    assert table.loc[0, ["value", "error"]].tolist() == pytest.approx([25.01325, 0.5])


@pytest.mark.parametrize(
    ("top", "value", "unit", "expected"),
    [
        (0.6, 35, "%", 0.35),
        (60, 35, "%", 35),
        (60, 0.35, "fraction", 35),
        (0.6, 0.35, "frac", 0.35),
    ],
)
def test_the_runs_show_whether_they_are_in_per_cent(top, value, unit, expected):
    with pytest.warns(InputWarning, match="The ensemble is taken to have WWCT:P1 in"):
        table = understood(ensemble("WWCT:P1", top / 3, top), [value], value / 10, unit)
    assert table.loc[0, "value"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "theirs", "unit", "cure"),
    [("PZ1", "m", "m bgl", "reference_level"), ("WOPR:P1", "SM3/DAY", "Sm3", "volumes")],
)
def test_a_unit_that_cannot_be_converted_names_its_cure(name, theirs, unit, cure):
    with pytest.raises(InputError, match=cure):
        understood(ensemble(name, 20, 30, units={name: theirs}), [5.0], unit=unit)


@pytest.mark.parametrize(("name", "unit"), [("WBHP:P1", None), ("WBHP:P1", "barg"), ("PZ1", None)])
def test_a_dead_gauges_zeros_are_switched_off(name, unit):
    with pytest.warns(InputWarning, match=f"dead gauge .*: {name} at 180, "):
        table = understood(ensemble(name, 200, 220), [210.0] * 5 + [0.0] * 4, 2, unit)
    assert table["status"].tolist() == ["used"] * 5 + ["missing"] * 4
    assert "dead gauge" in table.loc[8, "note"]


@pytest.mark.parametrize(
    ("name", "low", "values"),
    [("WOPR:P1", 200, [210, 210, 0]), ("PZ1", -220, [110, 100, 0]), ("WWCT:P1", 200, [0, 0, 3])],
)
def test_a_zero_that_may_be_true_stays(name, low, values):
    assert "missing" not in set(understood(ensemble(name, low, 220), values, 2)["status"])


@pytest.mark.parametrize(("unit", "date"), [(None, "2021-03-02"), ("hours", "2021-01-03 12:00")])
def test_dates_meet_a_model_that_counts_from_its_start(unit, date):
    priors = ensemble("PZ1", 15, 20, start="2021-01-01", time_unit=unit)
    assert understood(priors, [17.0], times=[pd.Timestamp(date)])["time"].tolist() == [60]
    with pytest.raises(InputError, match=r"times are numbers.*start="):
        understood(ensemble("PZ1", 15, 20), [17.0], times=[date])
