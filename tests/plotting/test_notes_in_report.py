"""What becomes of warnings, findings and a user's own notes."""

import copy
import warnings
from dataclasses import replace

import numpy as np
import pytest

from skdsi import AutoSampler
from skdsi._support.findings import Finding

PARTS = ("key-points", "doubts", "notes")


@pytest.fixture(scope="module")
def troubled(priors, condition):
    """A posterior that has lost its findings, as old saved ones have, and those findings."""
    broken = priors.copy()
    broken.iloc[5, 3] = np.nan
    observed = [("B", "2020-03-31"), ("A", "2020-03-15"), ("Z", "2020-03-31")]
    posterior, warned = condition(broken, observed, [500.0, 100.0, 1.0], noise=None)
    posterior._findings, findings = (), list(map(Finding.of, warned))
    assert {each.code for each in findings} >= {
        *("dropped-members", "unmatched", "conflict", "missed-history"),
        *("interpolated", "errors-assumed"),
    }
    return posterior, findings


def test_rewording_a_finding_changes_nothing_else(report, troubled):
    posterior, findings = troubled
    reworded = [replace(each, text=f"New words on {each.code}.") for each in findings]
    before, after = report(posterior, notes=findings), report(posterior, notes=reworded)
    for name in PARTS:
        expected = before(name)
        for old, new in zip(findings, reworded, strict=True):
            expected = expected.replace(old.text, new.text)
        assert after(name) == expected
    assert after("doubts").count("New words") == after("doubts").count("errors-assumed") == 1
    assert after("notes").endswith("doubt. New words on interpolated.")


def test_a_users_note_is_never_swallowed_whatever_it_begins_with(report, troubled):
    posterior, findings = troubled
    notes = [f"{each.text} We asked the operator." for each in findings]
    notes += ["A glyph is missing from the font.", "Rates are in bbl, and are converted."]
    text = report(posterior, notes=[*findings, *notes])("doubts")
    assert [text.count(note) for note in notes] == [1] * len(notes)


def test_a_posterior_brings_its_findings_and_knows_them_by_their_text(report, troubled):
    posterior, findings = troubled
    expected = list(map(report(posterior, notes=findings), PARTS))
    posterior = copy.copy(posterior)
    posterior._findings = tuple(findings)
    for notes in ([], [each.text for each in findings]):
        assert list(map(report(posterior, notes=notes), PARTS)) == expected


def test_warnings_of_outliers_and_downtime_are_not_repeated(report, wells, read):
    factors = np.ones(6 * 48)
    factors[5] = 10
    readings = read(wells(1, seed=1).iloc[0] * factors, change=("WOPR:P2", range(10, 16), 0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = AutoSampler(random_state=0).fit(wells()).assimilate(readings)
    assert {Finding.of(each).code for each in caught} == {"outliers", "downtime"}
    for notes in (caught, [each.message for each in caught]):
        part = report(posterior, notes=notes)
        assert "None found" in part("doubts")
        assert "1 outlier among" in part("fit")
        assert "taken in downtime" in part("fit")
