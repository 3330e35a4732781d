import re
import zipfile
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from skdsi import ESMDARegressor, Observations
from skdsi.diagnostics import explain_change, select_cases
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import write_workbook
from skdsi.io._workbook import tables

DATES = pd.date_range("2020-04-01", "2024-01-01", freq="QS")
WELLS = ["WOPR:A", "WOPR:B"]
LEVELS = [10, 50, 90]


def runs(names, times=DATES, level=100.0, spread=10.0, **attrs):
    """Each series is level in time."""
    values = np.random.default_rng(0).normal(level, spread, (60, len(names))).repeat(len(times), 1)
    frame = pd.DataFrame(values, columns=pd.MultiIndex.from_product([names, times]))
    frame.attrs = attrs
    return frame


def forecast(priors, values=(100.0,), entries=None, noise=10.0):
    sampler = ESMDARegressor(n_samples=50, random_state=0).fit(priors)
    return sampler.assimilate(Observations(values, entries or [priors.columns[0]], noise))


def readings(count):
    entries = [(well, date) for well in WELLS for date in DATES[:count]]
    return Observations([104.0] * count + [90.0] * count, entries, 10.0)


@pytest.fixture(scope="module")
def sampler():
    units = {**dict.fromkeys(WELLS, "SM3/DAY"), "WGOR:A": "SM3/SM3"}
    return ESMDARegressor(random_state=0).fit(runs(list(units), units=units, start="2020-01-01"))


@pytest.fixture(scope="module")
def oil(sampler):
    return sampler.assimilate(readings(4))


@pytest.fixture
def book(tmp_path):
    def write(posterior, **options):
        write_workbook(posterior, tmp_path / "book.xlsx", overwrite=True, **options)
        return openpyxl.load_workbook(tmp_path / "book.xlsx")

    return write


def rows(sheet, *start):
    """What follows the labels, in each row that begins with them."""
    found = (row[len(start) :] for row in sheet.values if row[: len(start)] == start)
    return [[value for value in row if value is not None] for row in found]


def text(sheet):
    return "\n".join(value for row in sheet.values for value in row if isinstance(value, str))


def lines_of_chart(book):
    def values(source):
        name, cells = source.numRef.f.split("!")
        return np.ravel(book[name.strip("'")][cells]).tolist()

    (chart,) = book["Summary"]._charts
    return {
        each.tx.v: [[cell.value for cell in values(axis)] for axis in (each.xVal, each.yVal)]
        for each in chart.series
    }


def test_the_summary_has_the_oil_to_come_and_a_chart_of_it(book, oil):
    made = book(oil.with_discounted_sum("NPV", {"WOPR:*": 2}, unit="USD"), title="North field")
    rates = oil.samples["WOPR:A"] + oil.samples["WOPR:B"]
    to_come = np.percentile(rates[DATES[-1]] * 1095, LEVELS)
    ((when, unit, *levels),) = rows(made["Summary"], "Oil still to come")
    assert (when, unit) == ("from 2021-01-01 to 2024-01-01, summed over 2 wells", "SM3")
    np.testing.assert_allclose(levels, to_come)
    np.testing.assert_allclose(rows(made["Summary"], "NPV")[0][1:], 2 * to_come)
    assert made["Summary"]["A1"].value == "North field"
    assert f": {round(to_come[1], -3):,.0f} SM3" in text(made["Summary"])
    lines = lines_of_chart(made)
    assert lines["Measured"] == [list(DATES[:4]), [194] * 4]
    assert lines["Last observation"][0] == [DATES[3]] * 2
    assert lines["Low (P10)"][0] == list(DATES)
    np.testing.assert_allclose(lines["Low (P10)"][1], rates.quantile(0.1))


def test_a_well_without_a_reading_does_not_lower_the_history(book):
    posterior = forecast(runs(WELLS))
    other = posterior.samples["WOPR:B", DATES[0]].mean()
    lines = lines_of_chart(book(posterior))
    assert "Measured" not in lines
    assert lines["Measured in some wells"][1] == [pytest.approx(100 + other)]


def test_years_hold_measured_volumes_and_then_the_forecast(book, oil):
    sheet = book(oil)["Yearly"]
    assert rows(sheet, "Series", "Unit", "Case") == [[2020, 2021, 2022, 2023]]
    low = oil.samples["WOPR:A", DATES[-1]].quantile(0.1)
    expected = [104 * 366, *[365 * low] * 3]
    np.testing.assert_allclose(rows(sheet, "WOPR:A", "SM3", "Low (P10)"), [expected])
    # A ratio has no volume.
    ratio = oil.samples["WGOR:A", DATES[0]].median()
    np.testing.assert_allclose(rows(sheet, "WGOR:A", "SM3/SM3", "Mid (P50)"), [[ratio] * 4])


def test_reserves_bring_their_assumptions_to_every_sheet(book, oil):
    options = {
        "economic_limit": 90,
        "groups": {"007": ["A"], "South": ["B"]},
        "licence_end": "2026-01-01",
    }
    table = oil.reserves("WOPR:*", tail=True, **options)
    made = book(oil, reserves=table, settings={"oil price": 400})
    levels = table.loc["total", ["1P", "2P", "3P"]].to_numpy(float)
    np.testing.assert_allclose(rows(made["Reserves"], "Total")[0][:3], levels)
    np.testing.assert_allclose(rows(made["Summary"], "Remaining oil")[0][2:], levels)
    np.testing.assert_allclose(rows(made["Summary"], "Ultimate oil")[0][2:], levels + 194 * 366)
    assert rows(made["Reserves"], "007") == rows(made["Reserves"], "WOPR:A") != []
    assert rows(made["Yearly"], "Series", "Unit", "Case")[0][-1] == 2025
    assert rows(made["Yearly"], "WOPR:B", "SM3", "Low (P10)")[0][1:] == [0] * 5
    for words in ("below 90 SM3/DAY", "6 % a year", "not a classification", "oil price: 400"):
        assert words in text(made["Notes"])
    by_year = oil.reserves("WOPR:*", by_year=True)
    shown = rows(book(oil, reserves=[table, by_year])["Yearly"], "Total", "SM3", "Mid (P50)")
    np.testing.assert_allclose(shown[0], by_year.loc["total", "2P"])


def test_the_change_adds_up_and_the_cases_are_named(book, sampler, oil):
    change = explain_change(sampler, readings(2), readings(4), "WOPR:*")
    with pytest.warns(InputWarning, match="No run is suitable"):
        cases = select_cases(oil, "WOPR:*", tolerance=1e-6)
    cases.attrs["units"] = {"WOPR:*": "SM3"}
    made = book(oil, change=change, cases=cases)
    assert "WOPR:*, SM3" in text(made["Cases"])
    steps = [
        "Earlier forecast",
        "Production against forecast",
        *(f"Revision of {w}" for w in WELLS),
    ]
    total = sum(rows(made["What changed"], step)[0][0] for step in steps)
    assert total == pytest.approx(rows(made["What changed"], "New forecast")[0][0])
    assert change.sentences()[0] in text(made["Summary"])
    assert rows(made["Cases"], "Low")[0][:2] == [str(cases.at["low", "member"]), 10]
    assert cases.at["low", "note"] in text(made["Cases"])


def test_heads_get_their_centimetres_and_no_volumes(book):
    names = ["head:MW1", "head:MW2"]
    priors = runs(names, [100, 365, 500], 1520, 0.1, units=dict.fromkeys(names, "m"))
    priors.attrs["time_unit"] = "days"
    posterior = forecast(priors, [1520.0], [("head:MW2", 100)], 0.1)
    made = book(posterior)
    middle = posterior.samples["head:MW2", 500].median()
    assert f"head:MW2 at 500 days: {middle:,.2f} m" in text(made["Summary"])
    assert rows(made["Yearly"], "Series", "Unit", "Case") == [["Year 1", "Year 2"]]
    assert made["Percentiles"]["E5"].number_format == "#,##0.00"
    assert made["Summary"]._charts[0].y_axis.scaling.min > 1519
    assert not re.search(r"(?i)reserves|volume|oil", "".join(map(text, made)))


def test_names_stay_text(book, tmp_path):
    names = ["=A1", "007", "1-2", "#N/A", "bell\a"]
    made = book(forecast(runs(names, DATES[:2])), title="=1+1", notes=["=2+2"])
    cells = made["Percentiles"]["A"][4::2]
    assert [cell.value for cell in cells] == [*names[:-1], "bell\\x07"]
    assert all(cell.data_type == "s" and cell.quotePrefix for cell in cells)
    with zipfile.ZipFile(tmp_path / "book.xlsx") as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
        assert len(sheets) == 5
        assert not any(b"<f>" in archive.read(name) for name in sheets)


def test_long_sheets_keep_their_headings_in_view_and_in_print(book, oil):
    made = book(oil, reserves=oil.reserves("WOPR:*"))
    for name, first in {"Reserves": "Name", "Yearly": "Series", "Percentiles": "Series"}.items():
        sheet = made[name]
        row = sheet[sheet.freeze_panes].row - 1
        assert (sheet.cell(row, 1).value, sheet.print_title_rows) == (first, f"${row}:${row}")
        assert (sheet.page_setup.orientation, sheet.page_setup.fitToWidth) == ("landscape", 1)


def test_warnings_reach_the_summary(book):
    with pytest.warns(InputWarning):
        posterior = forecast(runs(WELLS), [300.0])
    headline = SimpleNamespace(name="Oil", unit="STB", remark="by 2030", posterior=[1, 2, 3])
    made = book(posterior, notes="The gauge of B drifts.", headline=headline)
    for sheet in (made["Summary"], made["Notes"]):
        assert "The gauge of B drifts." in text(sheet)
        assert "conflict" in text(sheet)
    assert "Oil by 2030: 2.00 STB" in text(made["Summary"])


def test_a_long_forecast_is_thinned_and_says_so(book, oil, monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 10)
    sheet = book(oil)["Percentiles"]
    assert [row[1] for row in rows(sheet, "WOPR:A")] == list(DATES[::5])
    assert "one time in 5" in text(sheet)


@pytest.mark.parametrize(
    "priors",
    [
        runs(WELLS).to_numpy().reshape(60, 2, -1),
        runs(WELLS, [1]).to_numpy(),
        runs(["a", "b"], [1]).droplevel(1, axis=1),
        runs(WELLS, [2020, 2021, 2022], time_unit="calendar years"),
        runs(["FOPT", "x"], pd.date_range("1850", periods=3, freq="YS")),
        pd.concat([runs(WELLS[:1], [30, 60, 90]), runs(WELLS[1:], [90, 120])], axis=1),
    ],
    ids=["cube", "matrix", "plain", "calendar years", "before Excel's dates", "own times"],
)
def test_every_form_of_ensemble_gets_its_percentiles(book, priors):
    posterior = forecast(priors, entries=[0])
    shown = [row[4] for row in list(book(posterior)["Percentiles"].values)[4:]]
    np.testing.assert_allclose(shown, posterior.to_frame().median())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"path": "book.xls"}, "End it in .xlsx"),
        ({"posterior": runs(WELLS)}, "needs a Posterior"),
        ({"reserves": pd.DataFrame({"1P": [1]})}, "Posterior.reserves"),
        ({"change": "last quarter"}, "explain_change"),
        ({"cases": [1, 2]}, "select_cases"),
        ({"headline": "WOPR:*"}, "several series"),
        ({"headline": "FOPT"}, "No series matches"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, monkeypatch, oil, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        write_workbook(**{"posterior": oil, "path": "book.xlsx"} | options)
    assert not list(tmp_path.iterdir())


def test_a_workbook_is_replaced_only_if_asked(text_file, oil):
    with pytest.raises(InputError, match="`overwrite=True`"):
        write_workbook(oil, path := text_file("precious", "book.xlsx"))
    assert path.read_text() == "precious"
