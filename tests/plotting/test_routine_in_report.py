import re

import numpy as np
import pytest

from skdsi.exceptions import InputError


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"(?<!\S)[-+]?[\d,.]+\b", text)]


def test_reserves_have_both_sums_their_window_and_their_meaning(report, quarter):
    posterior, parts = quarter(["A", "B"])
    text = report(posterior, **parts)("reserves")
    wells = [posterior.samples[f"WOPR:{well}"].iloc[:, 6:] @ [31, 31, 30, 31] for well in "AB"]
    lows = [np.percentile(each, 10) for each in (sum(wells), *wells)]
    assert numbers(text.split("Total")[1])[0] == pytest.approx(lows[0], abs=50)
    assert numbers(text.split("Arithmetic sum")[1])[0] == pytest.approx(sum(lows[1:]), abs=50)
    assert "m3, from 2020-06-30 to 2020-10-31" in text
    assert "technical volumes" in text
    assert "this report's P10, which reserves reports call P90" in text


def test_a_tail_is_shown_apart_and_in_the_opening(report, quarter):
    posterior, _ = quarter(["A", "B"])
    options = {"tail": True, "licence_end": "2022-01-01", "economic_limit": {"A": 5, "B": 7}}
    tables = [posterior.reserves("WOPR:*", by_year=each, **options) for each in (False, True)]
    part, share = report(posterior, reserves=tables), tables[0].at["total", "tail_share"]
    assert f"extrapolated past the runs, makes up {100 * share:.0f} %" in part("quarter")
    assert "below 5 m3/d for WOPR:A, 7 m3/d for WOPR:B" in part("reserves")
    assert re.search(r"2021( [\d,]+){3} 100 %", part("reserves"))


def test_the_waterfall_adds_up_with_many_wells(report, quarter):
    posterior, parts = quarter([f"W{letter}" for letter in "ABCDEFGHIJKLMNO"])
    text = report(posterior, **parts)("change")
    assert "Revision of 3 others" in text
    rows = text.split("Earlier forecast")[1].split("Means add up")[0].replace("3 others", "")
    first, *moves, last = numbers(rows)
    assert len(moves) == 14
    assert first + sum(moves) == pytest.approx(last, abs=5 * len(moves))
    assert last == pytest.approx(parts["change"].waterfall["value"].iloc[-1], abs=5)


def test_members_that_will_not_do_are_named_but_are_no_doubt(report, quarter):
    posterior, parts = quarter(["A", "B"])
    part = report(posterior, **parts)
    assert "No run is suitable for 3 of the 3 cases" in part("cases")
    assert f"For low, run {parts['cases'].at['low', 'member']} is" in part("cases")
    assert "No run is suitable" not in part("doubts")
    assert "not suitable" not in report(posterior, cases=parts["cases"].assign(suitable=True))(
        "cases"
    )


@pytest.mark.parametrize("keyword", ["reserves", "change", "cases"])
def test_another_table_is_refused(report, posterior, keyword):
    with pytest.raises(InputError, match=r"Posterior\.reserves|skdsi\.diagnostics"):
        report(posterior, **{keyword: posterior.summary()})
