"""The readers report what they find as data, and no library warns beside them."""

import datetime
import os
import re
import zipfile

import joblib
import numpy as np
import openpyxl
import pandas as pd
import pytest
import resfo

from skdsi._support.findings import Finding, collected
from skdsi.exceptions import InputError, InputWarning
from skdsi.io import read_ensemble, read_observations, read_parameters, split_history

pytestmark = pytest.mark.filterwarnings("error")

SHEET, STYLES, BOOK = "xl/worksheets/sheet1.xml", "xl/styles.xml", "xl/workbook.xml"
LONG = "REAL,DAYS,A,B\n0,1,1,{0}\n0,2,2,{0}\n1,1,3,{0}\n"


def history(path):
    columns = pd.MultiIndex.from_product([["WOPR:P1", "WOPRH:P1"], [30, 60, 90]])
    runs = pd.DataFrame([[100, 85, 70, 100, 85, 0]] * 2, columns=columns)
    return split_history(runs, relative_error=0.1)


def read_dropping(path):
    return read_ensemble(path, incomplete="drop")


@pytest.mark.parametrize(
    ("read", "text", "code", "series", "harmless"),
    [
        (read_dropping, LONG.format(5), "dropped-members", (), False),
        (read_ensemble, "REAL,A,B\n0,1,\n1,2,3\n", "empty-cells", (), False),
        (read_ensemble, LONG.format("") + "1,2,4,\n", "empty-series", ("B",), False),
        (read_ensemble, LONG.format("x") + "1,2,4,x\n", "text-columns", (), True),
        (read_observations, "series,value,error\nA,<1,1\nB,2,1\n", "inequalities", ("A",), True),
        (read_observations, "series,value,error\nA,,1\nB,2,1\n", "switched-off", ("A",), False),
        (read_parameters, "a,b\n5,2\n3,4\n", "unnamed-members", (), False),
        (history, "", "steered-runs", ("WOPR:P1",), False),
    ],
)
def test_a_finding_is_a_warning_at_the_callers_line(text_file, read, text, code, series, harmless):
    with pytest.warns(InputWarning) as caught:
        read(text_file(text))
    (finding,) = map(Finding.of, caught)
    assert (finding.code, finding.series, finding.harmless) == (code, series, harmless)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_a_finding_comes_back_from_a_worker(case, backend):
    os.utime(case("PAST"), (0, 0))
    case("PAST", formatted=True)
    # Only the worker that reads a restart looks for its base.
    restarts = [case(name, days=(120, 150), restart=("PAST", 3)) for name in "AB"]
    with joblib.parallel_config(backend), collected() as findings:
        read_ensemble(restarts, n_jobs=2)
    assert {finding.code for finding in findings} == {"twin-cases"}


@pytest.mark.parametrize("dimensions", [None, [], [99, 2, 2, 2, 0, 0]])
def test_a_specification_may_miscount_its_vectors(case, dimensions):
    spec = case()
    arrays = dict(resfo.read(spec)) | {"DIMENS  ": np.int32(dimensions or [])}
    if dimensions is None:
        del arrays["DIMENS  "]
    resfo.write(spec, list(arrays.items()))
    assert read_ensemble(spec)["FPR"].to_numpy().tolist() == [[270, 240, 210]]


def workbook(path, rows, part=SHEET, pattern="^", replacement="", formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, code in formats:
        book.active[cell].number_format = code
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    parts[part], count = re.subn(pattern, replacement, parts[part], count=1, flags=re.DOTALL)
    assert count
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return path


def after_the_cells(xml):
    return SHEET, "(?=</worksheet>)", xml


@pytest.mark.parametrize(
    "change",
    [
        (STYLES, "<cellStyles.*</cellStyles>", ""),
        (STYLES, "(<styleSheet[^>]*>).*(</styleSheet>)", r"\1\2"),
        after_the_cells('<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst>'),
        after_the_cells('<extLst><ext uri="{78C0D931-6437-407d-A8EE-F0AAD7539E65}"/></extLst>'),
        after_the_cells("<headerFooter><oddHeader>Rates</oddHeader></headerFooter>"),
        (
            BOOK,
            "<definedNames ?/>",
            '<definedNames><definedName name="x" localSheetId="7">A1</definedName></definedNames>',
        ),
    ],
    ids=["no default style", "no styles", "validation", "formatting", "header", "stray name"],
)
def test_what_openpyxl_would_warn_of_is_not_looked_at(tmp_path, change):
    path = workbook(tmp_path / "runs.xlsx", [["member", "head"], [0, 1.5], [1, 2]], *change)
    assert read_ensemble(path)["head"].tolist() == [1.5, 2]


def test_dates_follow_the_workbooks_epoch(tmp_path):
    rows = [["series", "date", "value", "error"], ["A", datetime.date(2020, 1, 31), 5, 1]]
    path = workbook(tmp_path / "obs.xlsx", rows, BOOK, "<workbookPr", '<workbookPr date1904="1"')
    assert read_observations(path).observed == [("A", pd.Timestamp("2024-02-01"))]


def test_a_number_that_no_date_can_show_is_refused_as_excel_shows_it(tmp_path):
    rows = [["member", "head"], [0, 1e9], [1, 2]]
    with pytest.raises(InputError, match="line 2, column head: '#VALUE!' is not a number"):
        read_ensemble(workbook(tmp_path / "runs.xlsx", rows, formats=[("B2", "yyyy-mm-dd")]))
