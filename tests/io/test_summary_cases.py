import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from skdsi._data.ensembles.names import series_kind
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble


def days_of(frame):
    return (frame["FOPT"].columns - pd.Timestamp("2020-01-01")).days.tolist()


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("formatted", [False, True])
def test_every_storage_gives_the_report_steps(case, tmp_path, split, formatted):
    case(days=(1, 30, 45, 60), ministeps=(1, 45), split=split, formatted=formatted)
    frame = read_ensemble(tmp_path)
    assert frame.to_numpy().tolist() == [[100, 100, 3000, 6000, 270, 240]]
    assert days_of(frame) == [30, 60]
    assert frame.columns.names == ["series", "time"]
    assert frame.columns.levels[1].dtype == "datetime64[s]"
    assert (frame.dtypes == np.float64).all()
    units = {"WOPR:P1": "SM3/DAY", "FOPT": "SM3", "FPR": "BARSA"}
    assert frame.attrs == {"units": units, "start": "2020-01-01", "dropped": {}}


@pytest.mark.parametrize(
    "name", ["A.B", "A.B.SMSPEC", "A.B.UNSMRY", "A.B.DATA", "A*", "**/*.UNSMRY"]
)
def test_any_file_of_a_case_names_it(case, tmp_path, name):
    case("A.B")
    assert read_ensemble(tmp_path / name).index.tolist() == ["A.B"]


@pytest.mark.parametrize(
    ("cases", "members"),
    [
        (["RUN-10", "RUN-2"], ["RUN-2", "RUN-10"]),
        (["low/CASE", "high/CASE"], ["high", "low"]),
        (["realization-10/iter-0/A-10", "realization-2/iter-0/A-2"], [2, 10]),
    ],
)
def test_members_are_named_after_their_cases(case, tmp_path, cases, members):
    for name in cases:
        case(name)
    assert read_ensemble(tmp_path).index.tolist() == members


def test_a_link_that_leads_in_a_circle_adds_no_member(case, tmp_path):
    case("runs/A")
    (tmp_path / "runs/again").symlink_to(tmp_path)
    assert read_ensemble(tmp_path).index.tolist() == ["A"]


def test_only_the_series_asked_for_are_read_from_records_of_several_blocks(case):
    vectors = {f"WBHP:W{well}": "BARSA" for well in range(2100)}
    spec = case(days=[30], values=[range(2100)], vectors=vectors)
    frame = read_ensemble(spec, series=["wbhp:w99?", "WBHP:W2099"])
    assert frame.iloc[0].tolist() == [*range(990, 1000), 2099]
    assert len(frame.attrs["units"]) == 11


def test_an_unknown_series_gets_the_closest_names(case):
    with pytest.raises(InputError, match=r"`series='WOPR:P9'`.*Closest names: WOPR:P1"):
        read_ensemble(case(), series="WOPR:P9")


def test_members_with_different_steps_are_aligned_by_date(case, tmp_path):
    case("A", days=(30, 60, 90))
    case("B", days=(30, 60, 90))
    case("C", days=(10, 20, 50, 90))
    with pytest.warns(InputWarning, match="report at different times"):
        frame = read_ensemble(tmp_path)
    assert days_of(frame) == [30, 60, 90]
    np.testing.assert_allclose(frame["FOPT"], [[3000, 6000, 9000]] * 3)


def test_a_rate_holds_backwards_and_the_rest_is_linear(case):
    spec = case(days=(30, 60), values=[[100, 3000, 250], [0, 4000, 270]])
    assert read_ensemble(spec, dates=[45]).iloc[0].tolist() == [0, 3500, 260]
    assert read_ensemble(spec, dates="2020-02-15").iloc[0].tolist() == [0, 3500, 260]


def test_before_the_first_step_totals_grow_from_zero(case):
    with pytest.warns(InputWarning, match="before the first step"):
        assert read_ensemble(case(), dates=[15]).iloc[0].tolist() == [100, 1500, 270]


def test_resampling_uses_the_steps_between_reports(case):
    spec = case(days=(30, 40, 60), values=[[1, 0, 0], [7, 0, 0], [2, 0, 0]], ministeps=[40])
    assert read_ensemble(spec, dates=[35], series="WOPR:*").iloc[0].tolist() == [7]


@pytest.mark.parametrize(
    ("frequency", "days"), [("monthly", [31, 60]), ("ME", [30, 59, 90]), (45, [45, 90])]
)
def test_frequency(case, frequency, days):
    frame = read_ensemble(case(), frequency=frequency)
    assert days_of(frame) == days
    np.testing.assert_allclose(frame["FOPT"].iloc[0], 100 * np.array(days))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": ["2021-01-01"]}, "2021-01-01 lies outside.*2020-01-01 to 2020-03-31"),
        ({"dates": ["soon"]}, "not a date"),
        ({"dates": [30], "frequency": "monthly"}, "not both"),
        ({"frequency": "often"}, "not a frequency"),
        ({"frequency": -3}, "not a frequency"),
        ({"frequency": "1s"}, "more than 1,000,000 times"),
        ({"frequency": "yearly"}, "gives no time"),
        ({"incomplete": "pad"}, "`incomplete='drop'`"),
        ({"iteration": 1}, "has no iterations"),
    ],
)
def test_options_that_cannot_be_met_are_refused(case, options, message):
    with pytest.raises(InputError, match=message):
        read_ensemble(case(), **options)


@pytest.fixture(params=["stops", "cut", "cut formatted", "gap in split files"])
def with_short_member(request, case, tmp_path):
    case("A")
    if request.param == "stops":
        case("B", days=(30, 60))
    elif request.param == "gap in split files":
        case("B", days=(30, 60, 75, 90), split=True).with_suffix(".S0003").unlink()
    else:
        formatted = "formatted" in request.param
        results = case("B", formatted=formatted).with_suffix(".FUNSMRY" if formatted else ".UNSMRY")
        results.write_bytes(results.read_bytes()[:-25])
    return tmp_path


def test_a_short_member_is_refused_with_its_last_date(with_short_member):
    with pytest.raises(InputError, match=r"run B .* at 2020-03-01.*`incomplete='drop'`"):
        read_ensemble(with_short_member)


def test_a_short_member_can_be_dropped(with_short_member):
    with pytest.warns(InputWarning, match="Dropped 1 of 2 runs: run B"):
        frame = read_ensemble(with_short_member, incomplete="drop")
    assert frame.index.tolist() == ["A"]
    assert "2020-03-01" in frame.attrs["dropped"]["B"]


def test_a_short_member_can_be_shut_in(with_short_member):
    with pytest.warns(InputWarning, match="shut in.*run B"):
        frame = read_ensemble(with_short_member, incomplete="shut-in")
    assert frame.loc["B"].tolist() == [100, 100, 0, 3000, 6000, 6000, 270, 240, 240]


def test_a_short_member_is_whole_up_to_its_end(case, tmp_path):
    case("A")
    case("B", days=(30, 60))
    assert read_ensemble(tmp_path, dates=[30, 60]).shape == (2, 6)


def test_members_with_nothing_to_hold_are_refused_or_dropped(case, tmp_path):
    case("realization-0/iter-0/A")
    case("realization-1/iter-0/A", days=())
    case("realization-2/iter-0/A").write_bytes(b"broken")
    (tmp_path / "realization-3").mkdir()
    message = "run 1 is empty, run 2 is unreadable.*run 3 has no summary files"
    with pytest.raises(InputError, match=message):
        read_ensemble(tmp_path)
    with pytest.warns(InputWarning, match=message):
        frame = read_ensemble(tmp_path, incomplete="shut-in")
    assert list(frame.attrs["dropped"]) == [1, 2, 3]


def test_a_pattern_does_not_hide_a_realization_without_results(case, tmp_path):
    case("realization-0/iter-0/A")
    (tmp_path / "realization-1/iter-0").mkdir(parents=True)
    with pytest.raises(InputError, match="run 1 has no summary files"):
        read_ensemble(tmp_path / "realization-*/iter-0")


def test_a_restart_is_joined_at_its_step(case):
    case("history/BASE", days=(30, 60, 70, 90, 120), ministeps=[70])
    spec = case("new/RUN", (100, 120), [[5, 6200, 1], [5, 6300, 2]], restart=("../history/BASE", 2))
    frame = read_ensemble(spec)
    assert days_of(frame) == [30, 60, 100, 120]
    assert frame["WOPR:P1"].iloc[0].tolist() == [100, 100, 5, 5]
    assert read_ensemble(spec, dates=[70])["FOPT"].iloc[0, 0] == 6050


def test_the_base_of_restarts_is_not_a_member(case, tmp_path):
    case("BASE", days=(30,))
    case("MIDDLE", days=(60,), restart=("/moved/BASE", 1))
    for name in "AB":
        case(name, days=(90,), restart=("MIDDLE", 2))
    with pytest.warns(InputWarning, match="not as runs of their own: BASE, MIDDLE"):
        frame = read_ensemble(tmp_path)
    assert frame.index.tolist() == ["A", "B"]
    assert days_of(frame) == [30, 60, 90]


def test_an_absent_base_is_reported_and_never_filled_in(case, tmp_path):
    spec = case("B", days=(60, 90), restart=("GONE", 1))
    with pytest.warns(InputWarning, match="restarts from GONE, which is absent"):
        assert days_of(read_ensemble(spec)) == [60, 90]
    case("A1")
    case("A2")
    with pytest.warns(InputWarning), pytest.raises(InputError, match="B begins at 2020-03-01"):
        read_ensemble(tmp_path)


def test_a_vector_that_only_the_restart_has_can_be_read_by_itself(case):
    case("BASE", days=(30,), vectors={"WOPR:P1": "SM3/DAY"})
    spec = case("RUN", days=(60, 90), restart=("BASE", 1))
    with pytest.warns(InputWarning, match="FOPT, FPR on one side of its restart only"):
        assert read_ensemble(spec).shape == (1, 3)
    with pytest.warns(InputWarning, match="no history"):
        assert days_of(read_ensemble(spec, series="FOPT")) == [60, 90]


def test_a_base_that_stops_too_soon_is_refused(case):
    case("BASE", days=(30,))
    with pytest.raises(InputError, match="BASE, which stops before the restart step"):
        read_ensemble(case("RUN", days=(90,), restart=("BASE", 2)))


def test_restarts_in_a_circle_are_refused(case):
    case("A", restart=("B", 1))
    with pytest.raises(InputError, match="circle"):
        read_ensemble(case("B", restart=("A", 1)))


def test_equal_copies_and_placeholders_pass_in_silence(case):
    vectors = [("FOPT", "SM3"), ("WOPR", "SM3/DAY"), ("FOPT", "SM3")]
    frame = read_ensemble(
        case(days=(30, 30, 60), values=[[1, 9, 1], [1, 8, 1], [2, 7, 2]], vectors=vectors)
    )
    assert frame.iloc[0].tolist() == [1, 2]


def test_copies_that_differ_are_reported(case):
    with pytest.warns(InputWarning, match="stores FOPT twice"):
        read_ensemble(case(days=[30], values=[[1, 2]], vectors=[("FOPT", "SM3")] * 2))
    with pytest.warns(InputWarning, match="stores 2020-01-31 twice"):
        read_ensemble(case(days=[30, 30], values=[[1], [2]], vectors={"FOPT": "SM3"}))


def test_a_resumed_run_supersedes_its_first_attempt(case):
    spec = case(
        days=[30, 60, 90, 45, 100], values=[[1], [2], [3], [4], [5]], vectors={"FOPT": "SM3"}
    )
    with pytest.warns(InputWarning, match="goes back in time"):
        assert read_ensemble(spec).iloc[0].tolist() == [1, 4, 5]


def test_float32_times_match_within_their_precision(case, tmp_path):
    late = np.float32(20000)
    for name, day in {"A": late, "B": late, "C": np.nextafter(late, np.float32(0))}.items():
        case(name, days=(30, day), values=[[1, 1, 1], [2, 2, 2]])
    frame = read_ensemble(tmp_path)
    assert days_of(frame) == [30, 20000]
    assert frame.loc["C"].tolist() == [1, 2] * 3


def test_a_float32_time_becomes_the_round_time_that_it_stands_for(case):
    frame = read_ensemble(case(days=[3000 + 7 / 24]))
    assert frame.columns[0][1] == pd.Timestamp("2028-03-19 07:00")


def test_time_in_hours_from_a_start_that_is_not_midnight(case):
    frame = read_ensemble(case(days=[2], time_unit="HOURS", start=(1, 1, 2020, 5, 4, 41_000_000)))
    assert frame.columns[0][1] == pd.Timestamp("2020-01-01 07:04:41")
    assert frame.attrs["start"] == "2020-01-01T05:04:41"


def test_dates_after_2262(case):
    frame = read_ensemble(case(days=(365, 110_000)), frequency="yearly")
    assert str(frame.columns[-1][1]) == "2321-01-01 00:00:00"


def test_members_in_other_units_are_converted_or_named(case, tmp_path):
    metric = read_ensemble(case("A", vectors={"FOPR": "SM3/DAY"})).iloc[0]
    case("B", vectors={"FOPR": "STB/DAY"})
    with pytest.warns(InputWarning, match="Runs B are in other units"):
        frame = read_ensemble(tmp_path)
    assert frame.attrs["units"] == {"FOPR": "SM3/DAY"}
    assert frame.loc["B"].tolist() == pytest.approx((metric / 6.28981).tolist(), rel=1e-6)
    case("C", vectors={"FOPR": "KG/DAY"})
    with pytest.raises(InputError, match=r"FOPR.*KG/DAY"):
        read_ensemble(tmp_path)


def test_series_are_matched_by_name_and_those_lacking_are_reported(case, tmp_path):
    case("A")
    case("B", values=[[7, 8]] * 3, vectors={"FPR": "BARSA", "FOPT": "SM3"})
    with pytest.warns(InputWarning, match="WOPR:P1 are missing from runs B"):
        assert read_ensemble(tmp_path).loc["B"].tolist() == [8, 8, 8, 7, 7, 7]


def test_iterations_are_never_mixed(case, tmp_path):
    case("realization-0/iter-0/A", days=[30])
    case("realization-0/iter-1/A", days=[60])
    case("realization-0/pred/A", days=[90])
    with pytest.raises(InputError, match="iter-0, iter-1, pred, as in `iteration='iter-0'`"):
        read_ensemble(tmp_path)
    for iteration, day in {0: 30, "iter-1": 60, "pred": 90}.items():
        assert days_of(read_ensemble(tmp_path, iteration=iteration)) == [day]


def test_two_cases_in_one_realization_are_refused(case, tmp_path):
    case("realization-0/iter-0/A")
    case("realization-0/iter-0/B")
    with pytest.raises(InputError, match="Run 0 has more than one case"):
        read_ensemble(tmp_path)


@pytest.mark.parametrize("name", ["absent.csv", "absent*", "."])
def test_a_source_without_an_ensemble_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"does not exist|No file matches|no summary cases"):
        read_ensemble(tmp_path / name)


def test_worker_processes_give_the_same_frame_and_bring_warnings_home(case, tmp_path):
    for name in "AB":
        case(name, days=(60, 90), restart=("GONE", 1))
    with pytest.warns(InputWarning, match="absent"):
        serial = read_ensemble(tmp_path)
    with pytest.warns(InputWarning, match="absent"), parallel_config("loky"):
        pd.testing.assert_frame_equal(read_ensemble(tmp_path, n_jobs=2), serial)


@pytest.mark.parametrize("progress", [True, False, None])
def test_the_progress_bar_stays_out_of_logs_unless_asked_for(case, capsys, progress):
    read_ensemble(case(), progress=progress)
    assert ("Reading" in capsys.readouterr().err) == bool(progress)


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("rate", "FOPR wopr:p1 WWCT:P1 GGIRH:G WGLIR:A WOPRL__3:A6 WTPRSEA:A COFR:A:1,1,1"),
        ("total", "FOPT WWITH:I1 WTPTSEA:A WOPTL_12:A"),
        ("state", "FPR BPR:1,1,1 FOIP RPR:1 gage_1"),
        ("well pressure", "WBHP:P1 WTHP:P1"),
    ],
)
def test_series_kinds(kind, names):
    assert {name: series_kind(name) for name in names.split()} == dict.fromkeys(names.split(), kind)
