"""The history that runs carry in vectors such as WOPRH."""

import numpy as np
import pandas as pd
import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import split_history

DATES = pd.date_range("2021-01-01", periods=16, freq="MS")
SPREAD = np.linspace(0.7, 1.4, 6)[:, None]


def runs(histories, **exact):
    """Each series lies around its history, and goes on where that has ended."""
    series = {}
    for name, values in histories.items():
        mnemonic, colon, owner = name.partition(":")
        series[name] = exact.get(mnemonic, SPREAD) * np.where(values, values, max(values))
        series[f"{mnemonic}H{colon}{owner}"] = np.tile(values, (6, 1))
    return pd.concat(
        {k: pd.DataFrame(v, columns=DATES[: v.shape[1]]) for k, v in series.items()}, axis=1
    )


def values_of(observations):
    return observations.to_frame().groupby("series")["value"].agg(list).to_dict()


def test_the_history_measures_its_twin_until_it_ends():
    frame = runs({"WOPR:A": [90, 80, 70, 0], "WWPR:A": [0, 5, 9, 0], "WBHP:A": [200, 0, 180, 0]})
    priors, observations = split_history(frame, relative_error=0.1)
    assert list(priors.columns.unique(0)) == ["WOPR:A", "WWPR:A", "WBHP:A"]
    assert values_of(observations) == {
        "WOPR:A": [90, 80, 70],
        "WWPR:A": [0, 5, 9],
        "WBHP:A": [200, 180],
    }
    assert observations.noise[[0, 3]] == pytest.approx([9, 0.07])


@pytest.mark.parametrize("until", ["2021-02-15", DATES[1]])
def test_it_can_end_earlier(until):
    _, observations = split_history(runs({"WOPR:A": [9, 8, 7, 6]}), until=until, error_floor=1)
    assert values_of(observations) == {"WOPR:A": [9, 8]}


@pytest.mark.parametrize("name", ["WOPR:A", "WOPT:A"])
@pytest.mark.parametrize("targets", [[25] * 11, [25] * 6 + [20] * 5, [25] * 8 + [0] * 3])
def test_the_targets_that_opm_flow_reports_as_history_are_none(name, targets):
    rates = np.array([9, 8, 7, 7.5, 6, *targets])
    days = np.diff(DATES, prepend=DATES[:1]) / pd.Timedelta(days=1)
    frame = runs({name: rates if name == "WOPR:A" else 100 + (rates * days).cumsum()})
    with pytest.warns(InputWarning, match="taken to end at 2021-05-01"):
        assert len(split_history(frame, relative_error=0.1)[1]) == 5
    with pytest.warns(InputWarning, match="stays constant after 2021-05-01"):
        assert len(split_history(frame, until="2021-07-01", relative_error=0.1)[1]) == 7


@pytest.mark.parametrize(
    "history", [[9] * 12, np.repeat([9, 8, 7, 6], 3), [9, 8, 7, 5, 5, 5, 4, 3, 2, 3, 2, 1]]
)
def test_a_history_may_itself_stand_still(history):
    assert len(split_history(runs({"WOPR:A": [*history, 0, 0]}), error_floor=1)[1]) == 12


def test_what_the_simulator_derives_is_not_counted_again():
    histories = {
        "WOPR:A": [9, 8, 0, 0],
        "WWPR:A": [1, 2, 0, 0],
        "WWCT:A": [0.1, 0.2, 0, 0],
        "WOPT:A": [270, 510, 510, 510],
        "FOPR": [9, 8, 0, 0],
        "FGPR": [900, 800, 0, 0],
    }
    _, observations = split_history(runs(histories), relative_error=0.1)
    assert values_of(observations) == {"WOPR:A": [9, 8], "WWPR:A": [1, 2], "FGPR": [900, 800]}


def test_a_rate_that_steered_the_well_is_named():
    frame = runs({"WOPR:A": [9, 8, 7, 0], "WWPR:A": [1, 2, 3, 0]}, WOPR=np.ones((6, 1)))
    with pytest.warns(InputWarning, match="steered by the history of WOPR:A:"):
        split_history(frame, relative_error=0.1)


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        ([9, 8, 0, 0], {}, "without observation errors"),
        ([0, 0, 0, 0], {"error_floor": 1}, "hold no history"),
        ([9, 8, 0, 0], {"error_floor": 1, "until": "2019-01-01"}, "leaves no history"),
    ],
)
def test_refusals(history, options, message):
    with pytest.raises(InputError, match=message):
        split_history(runs({"WOPR:A": history}), **options)


def predicted(name, level=100.0, since=8):
    """From `since` on, the history vector copies each member's result."""
    steps = np.arange(16)
    own = SPREAD * level * np.exp(-steps / 30)
    history = np.where(steps < since, level * np.exp(-steps / 25), own)
    mnemonic, colon, owner = name.partition(":")
    pair = {name: own, f"{mnemonic}H{colon}{owner}": history}
    is_total = mnemonic.endswith("PT")
    frames = {
        k: pd.DataFrame(v.cumsum(1) if is_total else v, columns=DATES) for k, v in pair.items()
    }
    return pd.concat(frames, axis=1).astype(np.float32)


@pytest.mark.parametrize("until", [None, DATES[7]])
@pytest.mark.parametrize("name", ["FOPR", "FOPT", "GGPT:N", "WWCT:A", "WGOR:A", "WBHP:A", "WWIR:I"])
def test_results_that_a_prediction_copies_are_no_history(name, until):
    with pytest.warns(InputWarning, match=f"From 2021-09-01, the history of {name} repeats"):
        _, observations = split_history(predicted(name), until=until, relative_error=0.1)
    assert [time for _, time in observations.observed] == list(DATES[:8])


def test_copies_end_the_history_of_vectors_that_go_on_with_targets():
    targets = runs({"WWIR:I": np.linspace(50, 80, 16)})
    frame = pd.concat([predicted("WOPR:A"), predicted("WOPR:B", since=5), targets], axis=1)
    with pytest.warns(InputWarning, match="repeats each run's own results"):
        counts = split_history(frame, relative_error=0.1)[1].to_frame()["series"].value_counts()
    assert counts.to_dict() == {"WOPR:A": 8, "WOPR:B": 5, "WWIR:I": 8}


def test_a_prediction_alone_holds_no_history():
    with pytest.raises(InputError, match="hold no history"):
        split_history(predicted("FOPR", since=0), relative_error=0.1)
