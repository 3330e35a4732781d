import datetime

import numpy as np
import pandas as pd
import pytest
from pyarrow import feather, float32, timestamp

from skdsi import ESMDARegressor, Observations
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_parameters, write_ensemble, write_summary
from skdsi.io._summary_writing.smspec import SmspecWriter

DATES = pd.to_datetime(["2020-01-31", "2020-03-01 06:00", "2021-01-01"], format="ISO8601")
UNITS = {
    "FOPT": "SM3",
    "WOPR:P1": "SM3/DAY",
    "WOPRH:P1": "SM3/DAY",
    "WBHP:NO 15/9-F-12 AH T2": "BARSA",
    "GOPR:NORTH": "SM3/DAY",
    "RPR:12": "BARSA",
    "ROFT:1-2": "SM3",
    "AAQR:1": "SM3/DAY",
    "BPR:10,2,3": "BARSA",
    "BPR:1,20,1": "BARSA",
    "COFR:P1:3,4,5": "SM3/DAY",
    "SOFR:P1:7": "SM3/DAY",
}
SAMPLE = "samples/realization-{0}/iter-0/eclipse/model/FORECAST-{0}"


def ensemble(names=UNITS, times=DATES, **attrs):
    columns = pd.MultiIndex.from_product([list(names), times], names=["series", "time"])
    values = np.random.default_rng(0).lognormal(3, 1, (5, len(columns))).astype(np.float32)
    frame = pd.DataFrame(values.astype(float), pd.Index([0, 1, 2, 3, 7], name="member"), columns)
    frame.attrs = attrs
    return frame


@pytest.fixture
def peer(tmp_path):
    summary = pytest.importorskip("resdata.summary")
    return lambda case: summary.Summary(str(tmp_path / case), lazy_load=False)


@pytest.fixture
def posterior():
    priors = ensemble(["WOPR:P1", "WOPR:P2"], start="2020-01-01", units={"WOPR:P1": "SM3/DAY"})
    priors = pd.concat([priors * scale for scale in (1, 1.1, 1.2, 1.3)], ignore_index=True)
    parameters = pd.DataFrame({"PORO": np.linspace(0.1, 0.3, len(priors))})
    sampler = ESMDARegressor(n_samples=6, random_state=0).fit(priors, parameters=parameters)
    found = sampler.assimilate(Observations([30.0], [("WOPR:P1", DATES[0])], 20.0))
    return found.with_sum("FOPR", "WOPR:*").with_discounted_sum("NPV", {"FOPR": 400}, unit="USD")


def test_resdata_reads_every_kind_of_vector(tmp_path, peer):
    write_summary(frame := ensemble(units=UNITS, start="2020-01-01T12:00:00"), tmp_path)
    low, last = peer("percentiles/P10"), peer(SAMPLE.format(7))
    assert last.dates == list(DATES)
    for name, unit in UNITS.items():
        assert last.unit(name) == unit
        np.testing.assert_array_equal(last.numpy_vector(name), frame.loc[7, name])
        np.testing.assert_allclose(low.numpy_vector(name), frame[name].quantile(0.1), rtol=1e-6)


@pytest.mark.parametrize("files", ["samples", "samples/*/iter-0/share/results/unsmry/*.arrow"])
def test_the_samples_read_back(tmp_path, files):
    # Values are stored in blocks of 1,000.
    units = UNITS | {f"WWPR:W{number}": "SM3/DAY" for number in range(1100)}
    frame = ensemble(units, units=units, start="2020-01-01")
    write_summary(frame, tmp_path, formats=["smspec", "arrow"])
    read = read_ensemble(tmp_path / files)
    np.testing.assert_array_equal(read[frame.columns], frame)
    assert (list(read.index), read.attrs["units"]) == (list(frame.index), units)
    assert pd.Timestamp(read.attrs["start"]) == pd.Timestamp("2020-01-01")


def test_other_names_become_quantities_that_a_user_defined(tmp_path, peer):
    vectors = {
        "head:MW1": "WUHEAD:MW1",
        "head:Br\u00f8nn 2": "WUHEAD:Br\u00f8nn 2",
        "drawdown:MW1": "WUDRAWDO:MW1",
        "drawdown_max:MW1": "WUDRAWD2:MW1",
        "NPV": "FUNPV2",
        "FUNPV": "FUNPV",
        "TIME": "FUTIME",
        "flux": "FUFLUX",
        "gage_1_flow": "WUVALUE:gage_1_flow",
        "wopr:p1": "WOPR:p1",
        "BPR:0,1,1": "WUBPR:0,1,1",
        "WOPR:" + "A" * 120: "WUWOPR:" + "A" * 99,
        "WOPR:" + "A" * 121: "WUWOPR:" + "A" * 98 + "2",
    }
    frame = ensemble(vectors, units={"head:MW1": "m above NAP", "flux": "m3/day"})
    with pytest.warns(InputWarning) as caught:
        write_summary(frame, tmp_path)
    assert "head:MW1 is WUHEAD:MW1" in str(caught[0].message)
    assert "units of head:MW1 are too long" in str(caught[1].message)
    table = pd.read_csv(tmp_path / "vectors.csv", index_col="series")
    assert table["vector"].to_dict() == vectors
    assert table.loc["head:MW1", "unit"] == "m above NAP"
    ours, theirs = read_ensemble(tmp_path / "samples"), peer(SAMPLE.format(0))
    for name, vector in vectors.items():
        np.testing.assert_array_equal(ours[vector], frame[name])
        np.testing.assert_array_equal(theirs.numpy_vector(vector), frame.loc[0, name])


def test_series_with_their_own_times_share_one_axis(tmp_path, peer):
    values = {
        "FPR": {10: 1, 20: 2, 30: 3, 40: 4},
        "WOPR:P1": {10: 100, 30: 50},
        "WOPT:P1": {20: 1000, 40: 2000},
    }
    frame = pd.DataFrame({(name, t): [v] for name, own in values.items() for t, v in own.items()})
    frame.attrs["time_unit"] = "days"
    with pytest.warns(InputWarning, match="WOPR:P1, WOPT:P1 are interpolated"):
        write_summary(frame, tmp_path, start="2020-01-01")
    case = peer("percentiles/P50")
    np.testing.assert_array_equal(case.numpy_vector("WOPR:P1"), [100, 50, 50, np.nan])
    np.testing.assert_array_equal(case.numpy_vector("WOPT:P1"), [np.nan, 1000, 1500, 2000])
    assert case.end_date == datetime.date(2020, 2, 10)


def test_counted_times_keep_their_days(tmp_path, peer):
    with pytest.warns(InputWarning, match="taken as days and count from 2000-01-01"):
        write_summary(ensemble(["FOPR"], [0, 30.5]), tmp_path / "a")
    assert peer("a/percentiles/P50").days == [0, 30.5]
    write_summary(ensemble(["FOPR"], [12, 48], time_unit="hours"), tmp_path / "b", start=DATES[0])
    assert peer("b/percentiles/P50").days == [0.5, 2]
    write_summary(ensemble(["FOPR"], [2020, 2021], time_unit="calendar years"), tmp_path / "c")
    assert peer("c/percentiles/P50").days == [366, 731]


def test_arrow_fields_say_what_resdata_would(tmp_path, peer):
    units = UNITS | {"FOPT": "m\u00b3"}
    write_summary(ensemble(units=units), tmp_path, formats=("arrow", "smspec"), n_samples=1)
    (path,) = tmp_path.glob("samples/realization-0/iter-0/share/results/unsmry/*.arrow")
    schema, case = feather.read_table(path).schema, peer(SAMPLE.format(0))
    assert schema.types == [timestamp("ms"), *[float32()] * len(units)]
    assert schema.names == ["DATE", *units]
    assert schema.field("FOPT").metadata[b"unit"] == b"m3"
    assert schema.field("RPR:12").metadata[b"get_num"] == b"12"
    for name in ("FOPT", "WOPR:P1", "WOPRH:P1", "GOPR:NORTH", "RPR:12"):
        node, facts = case.smspec_node(name), schema.field(name).metadata
        expected = node.is_total(), node.is_rate(), node.is_historical(), node.keyword, node.wgname
        keys = b"is_total", b"is_rate", b"is_historical", b"keyword", b"wgname"
        assert [facts[key].decode("ascii") for key in keys] == list(map(str, expected))


def test_a_posterior_brings_its_numbers_and_parameters(tmp_path, peer, posterior):
    with pytest.warns(InputWarning, match="NPV is FUNPV"):
        write_summary(posterior, tmp_path, levels=[2.5, 50], n_samples=2)
    npv = posterior.samples["NPV"].to_numpy()
    middle = peer("percentiles/P50").numpy_vector("FUNPV")
    np.testing.assert_allclose(middle, [np.median(npv)] * 3, rtol=1e-6)
    assert (tmp_path / "percentiles/P2.5.UNSMRY").exists()
    np.testing.assert_allclose(read_parameters(tmp_path / "samples"), posterior.parameters[:2])


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("layout", ["wide", "fmu", "pest"])
def test_derived_quantities_are_in_every_layout(tmp_path, posterior, layout, suffix):
    write_ensemble(samples := posterior.to_frame(), path := tmp_path / f"s{suffix}", layout=layout)
    npv, read = samples["NPV"].to_numpy().ravel(), read_ensemble(path)
    table = pd.read_csv(path) if suffix == ".csv" else pd.read_parquet(path)
    np.testing.assert_allclose(table["NPV"], npv.repeat(3 if layout == "fmu" else 1))
    np.testing.assert_array_equal(read["FOPR"], samples["FOPR"])
    assert (npv == read["NPV"].to_numpy().T).all()


def test_only_our_own_files_are_replaced_and_only_by_a_whole_set(tmp_path, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def fill_the_disk(*_):
        raise OSError(28, "No space left on device")

    write_summary(ensemble(), out := tmp_path / "out")
    with pytest.raises(InputError, match="`overwrite=True`"):
        write_summary(ensemble(), out)
    write_summary(ensemble(), out, n_samples=1, overwrite=True)
    assert [path.name for path in (out / "samples").iterdir()] == ["realization-0"]
    before = files()
    monkeypatch.setattr(SmspecWriter, "write", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        write_summary(ensemble(), out, overwrite=True)
    assert files() == before
    (out / "percentiles" / "BASE.SMSPEC").write_text("precious")
    with pytest.raises(InputError, match="other contents"):
        write_summary(ensemble(), out, overwrite=True)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (pd.DataFrame({"a": [1.0]}), {}, "need times"),
        (np.ones((3, 3)), {}, "Give a Posterior"),
        (ensemble(), {"formats": "csv"}, "no format"),
        (ensemble(), {"n_samples": -1}, "whole number"),
        (ensemble(), {"start": 30}, "no date"),
        (ensemble(start="2020-01-01"), {"start": "2019-01-01"}, "starts on 2020-01-01"),
        (ensemble(["REAL"]), {"formats": "arrow"}, "their own REAL"),
        (ensemble(times=[1e7], time_unit="days"), {"start": DATES[0]}, "9999"),
        (ensemble(times=[1e4, 1e4 + 1e-4], time_unit="days"), {"start": DATES[0]}, "apart"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, frame, options, message):
    with pytest.raises(InputError, match=message):
        write_summary(frame, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())
