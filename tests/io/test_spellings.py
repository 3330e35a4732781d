"""The same table, as other programs and other countries write it."""

import datetime

import openpyxl
import pandas as pd
import pytest

from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_observations
from skdsi.io._tables import delimited, xlsx

OBSERVATIONS = """\
series,date,value,error
WOPR:Brønn,2019-11-02,1412.5,40
WBHP:P2,2019-11-30,0.25,2
"""
ENSEMBLE = """\
REAL,DATE,WOPR:Brønn,WBHP:P2
0,2019-11-02,1412.5,40
0,2019-11-30,0.25,2
"""


def semicolons(text):
    return text.replace(",", ";")


def dates(form):
    def respell(text):
        for day in (2, 30):
            date = datetime.date(2019, 11, day)
            text = text.replace(str(date), date.strftime(form))
        return text

    return respell


RESPELLINGS = {
    "semicolons": semicolons,
    "tabs": lambda text: text.replace(",", "\t"),
    "bars": lambda text: text.replace(",", " | "),
    "spaces": lambda text: text.replace(",", "   "),
    "decimal commas": lambda text: semicolons(text).replace(".", ","),
    "quoted decimal commas": lambda text: text.replace("1412.5", '"1412,5"').replace(
        "0.25", '"0,25"'
    ),
    "thousands": lambda text: text.replace("1412.5", '"1,412.5"'),
    "thousands with points": lambda text: (
        semicolons(text).replace(".", ",").replace("1412", "1.412")
    ),
    "thousands with spaces": lambda text: text.replace("1412", "1\u00a0412"),
    "Fortran exponents": lambda text: text.replace("1412.5", "1.4125D+03"),
    "declared separator": lambda text: "sep=;\n" + semicolons(text),
    "Windows lines": lambda text: text.replace("\n", "\r\n"),
    "old Mac lines": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,,\n"),
    "titles": lambda text: "Field data, 2019\nExported by Kari,,,\n\n" + text,
    "units": lambda text: text.replace("\n", "\n,,[SM3/DAY],SM3/DAY\n", 1),
    "comments": lambda text: "# checked\n" + text + "# end\n",
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "letter case": lambda text: text.replace("series,date", "SERIES,Date").replace("REAL", "Real"),
    **{
        form: dates(form)
        for form in [
            *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%Y", "%d '%b' %Y"],
            *['"%B %d, %Y"', "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00:00 AM"],
        ]
    },
}


@pytest.fixture(params=["observations", "ensemble"])
def sample(request):
    """A clean text, and a function that checks what a file reads as."""

    def check(path, **options):
        if request.param == "observations":
            frame = read_observations(path, **options).to_frame()
            names, times, values = frame["series"], frame["time"], frame[["value", "error"]]
        else:
            member = read_ensemble(path, **options).iloc[0]
            frame = pd.DataFrame({name: member[name] for name in member.index.unique("series")})
            names, times, values = frame.columns, frame.index, frame
        assert list(names) == ["WOPR:Brønn", "WBHP:P2"]
        assert list(times) == [pd.Timestamp("2019-11-02"), pd.Timestamp("2019-11-30")]
        assert values.to_numpy().tolist() == [[1412.5, 40], [0.25, 2]]

    return (OBSERVATIONS if request.param == "observations" else ENSEMBLE), check


@pytest.mark.parametrize("respell", RESPELLINGS.values(), ids=RESPELLINGS)
def test_respelled_text_reads_the_same(sample, text_file, respell):
    text, check = sample
    check(text_file(respell(text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_are_recognised(sample, text_file, encoding):
    text, check = sample
    check(text_file(text, encoding=encoding))


def test_a_code_page_is_guessed_aloud_or_named(sample, text_file):
    text, check = sample
    with pytest.warns(InputWarning, match="cp1252.*`encoding="):
        check(text_file(text, encoding="cp1252"))
    check(text_file(text, encoding="cp850"), encoding="cp850")
    with pytest.raises(InputError, match="is not utf-8 text"):
        check(text_file(text, encoding="cp850"), encoding="utf-8")


@pytest.mark.parametrize("footer", ["Total,,1412.75,42", "Source: the operator"])
def test_a_footer_is_left_out_aloud(sample, text_file, footer):
    text, check = sample
    with pytest.warns(InputWarning, match="left out: line 4"):
        check(text_file(text + footer))


def test_a_stray_byte_does_not_garble_a_utf8_file(text_file):
    path = text_file("name,value,error,comment\nbrønnøy_åsgård,1,1,")
    path.write_bytes(path.read_bytes() + b"\xb5")
    with pytest.warns(InputWarning, match="line 2 has a byte"):
        assert read_observations(path).observed == ["brønnøy_åsgård"]


def test_a_workbook_with_notes_a_title_and_numbers_as_text(sample, tmp_path):
    text, check = sample
    headings, first, second = (line.split(",") for line in text.splitlines())
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Data")
    typed = [first[0], datetime.datetime(2019, 11, 2), 1412.5, 40]
    for row in (["Field data"], [], headings, typed, [], [second[0], "30.11.2019", "0,25", "2"]):
        sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    check(path)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="Data, Data Copy, as in `sheet='Data'`"):
        check(path)
    check(path, sheet="data")


def test_an_ambiguous_date_names_the_option(text_file):
    path = text_file("series,date,value,error\nFOPR,02/11/2019,1,1\n")
    with pytest.raises(InputError, match=r"line 2.*02/11/2019 is ambiguous.*`dayfirst=True`"):
        read_observations(path)
    assert read_observations(path, dayfirst=True).observed[0][1].month == 11
    assert read_observations(path, dayfirst=False).observed[0][1].month == 2


@pytest.mark.parametrize(
    ("number", "comma", "point"), [("1,234", 1.234, 1234), ("1.234", 1234, 1.234)]
)
def test_an_ambiguous_number_names_the_option(text_file, number, comma, point):
    path = text_file(f"series;days;value;error\nFOPR;30;{number};1\n")
    with pytest.raises(InputError, match=f"line 2, column value: .*{number}.*`decimal=','`"):
        read_observations(path)
    assert read_observations(path, decimal=",").values[0] == comma
    assert read_observations(path, decimal=".").values[0] == point


@pytest.mark.parametrize(
    ("cell", "date", "message"),
    [
        ("30-Nov-19", "2019-11-30", "two-digit year"),
        ("43799", "2019-11-30", "spreadsheet date"),
        ("2019-11-30T06:00+02:00", "2019-11-30 06:00", "time zone is ignored"),
    ],
)
def test_assumptions_about_dates_are_reported(text_file, cell, date, message):
    with pytest.warns(InputWarning, match=message):
        read = read_observations(text_file(f"series,date,value,error\nFOPR,{cell},1,1\n"))
    assert read.observed[0][1] == pd.Timestamp(date)


def test_a_time_of_day_in_its_own_column(text_file):
    read = read_observations(text_file("series,date,time,value,error\nh,2019-11-30,14:30,1,1\n"))
    assert read.observed[0][1] == pd.Timestamp("2019-11-30 14:30")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.25", "0,25", "line 3 has 5 cells under 4 headings"),
        ("0.25", '"0,25"', "line 3, column value: '0,25' is not a number"),
        ("WBHP", '"WBHP', "line 3: a quote is not closed"),
        ("2019-11-30", "2019-11-31", "line 3, column date: '2019-11-31' is not a date"),
        ("WBHP:P2", "", "line 3, column series is empty"),
        ("error", "value", "2 columns named value"),
        (OBSERVATIONS, "", "is empty"),
    ],
)
def test_a_mistake_is_named_with_its_place(text_file, old, new, message):
    with pytest.raises(InputError, match=message):
        read_observations(text_file(OBSERVATIONS.replace(old, new)))


def test_dates_in_both_orders_are_refused(text_file):
    with pytest.raises(InputError, match=r"line 3.*in one order"):
        read_observations(text_file("key,date,value,error\na,30/11/2019,1,1\na,11/30/2019,1,1\n"))


def test_size_limits(text_file, tmp_path, monkeypatch):
    headings = ",".join(f"c{column}" for column in range(20_000))
    with pytest.raises(InputError, match="lack more than 2,000,000 cells"):
        read_ensemble(text_file(headings + "\n1" * 1000))
    monkeypatch.setattr(delimited, "MAX_BYTES", 10)
    monkeypatch.setattr(xlsx, "MAX_UNPACKED_BYTES", 10)
    openpyxl.Workbook().save(tmp_path / "book.xlsx")
    for path in (text_file(ENSEMBLE), tmp_path / "book.xlsx"):
        with pytest.raises(InputError, match="past the limit"):
            read_ensemble(path)
