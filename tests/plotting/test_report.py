import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skdsi import ESMDARegressor, RejectionSampler, RMLSampler, diagnostics
from skdsi._report.report import Report
from skdsi._report.wording import change, number
from skdsi.exceptions import InputError
from skdsi.plotting import write_report


def calibration_table(coverages, error, crps=0.5):
    """The last coverage is that of all series together."""
    names = [*(f"W{at}" for at in range(len(coverages) - 1)), "(all)"]
    ranks = {f"rank_{at}": 0.1 for at in range(1, 11)}
    scores = {"coverage": coverages, "coverage_error": error, "crps": crps, "crps_error": 0.05}
    return pd.DataFrame({"series": names, **scores, **ranks})


def figures(text, row):
    cells = re.search(rf"{row} (\S+) (\S+) (\S+)", text).groups()
    return [float(cell.replace(",", "")) for cell in cells]


@pytest.mark.parametrize("names", [["FOPT"], ["FOPR"], ["WOPT:A", "WOPT:B"], ["WOPR:A", "WOPR:B"]])
def test_an_oil_field_opens_with_the_oil_still_to_come(report, make_frame, condition, names):
    priors = make_frame(["WBHP:A", *names], np.arange(10, 110, 10))
    priors.attrs = {}
    posterior = condition(priors, [("WBHP:A", 40), (names[0], 20)])[0]
    text = report(posterior)("headline")
    assert text.startswith(
        "Oil still to come from 40 to 100" + ", summed over 2" * (len(names) - 1)
    )
    expected = []
    for runs in (posterior.samples, priors):
        field = sum(runs[name] for name in names)
        oil = field[100] - field[40] if "PT" in names[0] else 10 * field.loc[:, 50:].sum(axis=1)
        expected.append(np.percentile(oil, [10, 50, 90]))
    for row, values in zip(
        ("Forecast", "Prior", "Shift"), [*expected, np.subtract(*expected)], strict=True
    ):
        assert figures(text, row) == pytest.approx(values, abs=0.1 * np.ptp(expected[0]))


def test_a_series_in_conflict_is_the_headline_only_on_request(report, make_frame, condition):
    posterior = condition(make_frame(["FOPT", "W", "FPR"]), [0, 10], [900.0, 100.0])[0]
    assert report(posterior)("headline").startswith("FPR m3/d, at 2020-10-31")
    assert report(posterior, headline="FOPT")("headline").startswith("FOPT")
    derived = posterior.derive("NPV", lambda runs: runs.sum(axis=1))
    assert report(derived)("headline").startswith("NPV")


def test_a_value_has_its_terms_and_the_oil_stands_beside_it(report, make_frame, condition):
    posterior = condition(make_frame(["WOPR:A", "WWPR:A"]), [5])[0]
    prices = {"WOPR:*": 400, "WWPR:A": -20.5}
    valued = posterior.with_discounted_sum("NPV", prices, 0.08, unit="USD").with_sum("L", "W*")
    part, period = report(valued), "from 2020-06-30 to 2020-10-31"
    card = part("headline")
    assert card.startswith(f"Net present value (NPV) USD, {period}, discounted at 8 % a year")
    assert "WOPR:* earns 400 USD per m3; WWPR:A costs 20.5 USD per m3" in card
    expected = np.percentile(valued.samples["NPV"], [10, 50, 90])
    assert figures(card, "Forecast") == pytest.approx(expected, abs=0.1 * np.ptp(expected))
    assert part("beside-1").startswith(f"Oil still to come m3, {period}")
    assert part("beside-1") in report(posterior)("headline")
    part = report(valued, headline="L")
    assert part("beside-1") in card
    assert part("beside-2").startswith("Oil still to come")
    volume = posterior.with_discounted_sum("Water", "WWPR:*", after="2020-02-29")
    assert report(volume)("headline").startswith("Oil still to come")
    assert report(volume, headline="Water")("headline").startswith("Water m3, from 2020-02-29 to")


def test_parameters_that_do_not_vary_are_named(report, priors, condition):
    table = pd.DataFrame({"depth": 3.0, "rock": ["sand", "clay"] * 30})
    text = report(condition(priors, [0], parameters=table)[0])("parameters")
    assert re.search("same in every run depth .*not numbers.* rock", text)


def test_the_table_has_every_series_with_its_shift_and_narrowing(report, posterior, priors):
    text = report(posterior)("forecast")
    after, before = (
        np.percentile(runs["B"].iloc[:, -1], [10, 50, 90]) for runs in (posterior.samples, priors)
    )
    assert figures(text, "B m3/d") == pytest.approx(after, abs=0.051)
    shift, narrowing = re.search(r"B m3/d.*? (\S+) % (\d+) % narrower", text).groups()
    assert int(shift) == round(100 * (after[1] - before[1]) / np.ptp(before))
    assert int(narrowing) == round(100 * (1 - np.ptp(after) / np.ptp(before)))
    assert "C m3/d 7.00 7.00 7.00" in text


def test_a_series_that_is_forecast_worse_than_the_prior_is_flagged(report, posterior):
    table = calibration_table([0.8] * 4, 0.04, [1.5, 1.05, 0.25, 0.9])
    part = report(posterior, calibration=table.assign(series=["A", "C", "B", "(all)"]))
    assert "-50 % worse than the prior" in part("forecast")
    assert part("forecast").count("worse than the prior") == 1
    assert "Check A. A is forecast worse than by the prior on held-out runs." in part("doubts")


def test_doubts_are_grouped_by_well_and_none_is_lost(report, make_frame, condition):
    names = [f"{rate}:P{well}" for rate in ("WOPR", "WWPR") for well in range(9)]
    observed = [(name, "2020-01-31") for name in names]
    text = report(condition(make_frame(names), observed, [900.0] * 18)[0])("doubts")
    assert "Every series of WOPR and WWPR" in text
    assert text.count("would fit") == 1


def test_what_has_no_bearing_on_the_forecast_is_no_doubt(report, priors, condition):
    posterior, warned = condition(priors, [("B", "2020-03-15"), ("C", "2020-03-31")], [100.0, 7.0])
    part = report(posterior, notes=warned)
    assert "None found" in part("doubts")
    assert "between two steps" in part("notes")


def test_the_chances_of_limits_are_those_after_the_history(report, posterior):
    later = posterior.samples["A"].loc[:, "2020-08-01":] > 101
    ever, at_end = 100 * later.any(axis=1).mean(), 100 * later.iloc[:, -1].mean()
    text = report(posterior, limits=["A > 101"])("chances")
    assert re.search(
        rf"A above 101 {ever:.0f} % \d+ % {at_end:.0f} % 2020-08-31 .*not in the", text
    )


def test_a_sound_forecast_raises_no_doubt(report, posterior):
    assert "None found" in report(posterior)("doubts")
    assert "No calibration check was run" in report(posterior)("doubts")


def test_each_doubt_is_given_once_though_its_warning_is_passed_too(report, priors, condition):
    broken = priors.copy()
    broken.iloc[5, 3] = np.nan
    observed = [("B", "2020-03-31"), ("C", "2020-03-31"), ("Z", "2020-03-31")]
    posterior, warned = condition(broken, observed, [500.0, 7.0, 1.0])
    part = report(posterior, notes=[*warned, "Well B was re-perforated."] * 2)
    for once in ("in conflict at 2020", "Z at 2020", "holds NaN", "re-perforated"):
        assert part("doubts").count(once) == 1
    assert part("doubts").count("times the observation error") == 1
    assert "1 of 3 observations not used" in part("doubts")
    assert "Reasons for doubt 4" in part("key-points")
    assert "C at 2020" not in part("doubts")
    assert re.search("B .* conflict .* Z .* missing .* C .* no spread", part("observations"))


def test_a_warning_of_something_the_posterior_does_not_show_is_kept(
    report, posterior, priors, condition
):
    broken = priors.copy()
    broken.iloc[5, 3] = np.nan
    (dropped,) = condition(broken, [25])[1]
    assert dropped in report(posterior, notes=dropped)("doubts")


def test_a_report_answers_without_being_written(posterior):
    report = Report(posterior, headline="A", limits="A>101", notes=["Mine."])
    last = posterior.samples["A"].iloc[:, -1]
    assert report.headline.posterior == pytest.approx(np.percentile(last, [10, 50, 90]))
    assert report.chances["A above 101"]["chance"].iloc[-1] == (last > 101).mean()
    assert [doubt.explanation for doubt in report.doubts] == ["Mine."]
    assert report.influence is None


def test_a_joint_conflict_is_a_doubt(report, condition):
    twins = np.random.default_rng(0).standard_normal((200, 1)).repeat(2, axis=1)
    posterior, warned = condition(twins, [0, 1], [1.0, -1.0], noise=0.05)
    text = report(posterior, notes=warned)("doubts")
    assert "Together, the observations are in conflict" in text
    assert text.count("no run comes close") == 1


@pytest.mark.parametrize(
    ("sampler", "doubt"),
    [
        (RejectionSampler(random_state=0), "effective sample size is only"),
        (RMLSampler(max_iter=1, random_state=0), "samples did not converge"),
    ],
)
def test_a_samplers_trouble_is_a_doubt(report, priors, condition, sampler, doubt):
    posterior, warned = condition(priors, [3, 25], sampler=sampler, noise=0.2)
    assert report(posterior)("doubts").count(doubt) == 1
    assert report(posterior, notes=warned)("doubts").count(doubt) == 1


def test_a_forecast_without_spread_is_a_doubt(report, condition):
    posterior, warned = condition(np.ones((5, 2, 3)), [0], [1.0])
    text = report(posterior, notes=warned)("doubts")
    assert text.count("forecast has no spread") == 1
    assert "No observation was used" in text


def test_a_collapsed_forecast_is_a_doubt(report, priors, condition):
    posterior = condition(priors, [9, 29], noise=1e-3)[0]
    assert "almost no spread" in report(posterior)("doubts")


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        (calibration_table([0.7, 0.7], 0.02), "bands are too narrow"),
        (calibration_table([0.93, 0.93], 0.02), "bands are too wide"),
        (calibration_table([0.7, 0.7], 0.08), "None found"),
        (calibration_table([0.81, 0.81], 0.001), "None found"),
        (calibration_table([0.8, 0.4, 0.8], 0.04), "W1 has a band that held 40 %"),
        (calibration_table([0.8] * 499 + [0.68, 0.8], 0.04), "None found"),
        (calibration_table([0.8, 1.0, 0.8], [0.12, 0.0, 0.1]), "None found"),
        (calibration_table([0.8, 0.8], 0.04, crps=1.3), "worse than the prior"),
    ],
)
def test_calibration_is_judged_against_its_standard_error(report, posterior, table, doubt):
    assert doubt in report(posterior, calibration=table)("doubts")


def test_calibration_scenarios_and_settings_are_recorded(report, priors, condition):
    labels = np.where(priors.iloc[:, 25] > 100, "high", "low")
    posterior = condition(priors, [25], [100.5], scenarios=labels)[0]
    sampler = ESMDARegressor(observed=[25], noise=0.5)
    table = diagnostics.calibration(sampler, priors, cv=2, n_truths=10)
    settings = {"seed": np.int64(3), "versions": {"numpy": "2.0"}, "series": ["Å"], "to": None}
    part = report(posterior, calibration=table, settings=settings)
    prior, given = 100 * posterior.diagnostics["scenarios"].loc["high"]
    assert f"high {prior:.0f} % {given:.0f} %" in part("scenarios")
    assert f"All series {100 * table['coverage'].iloc[-1]:.0f} %" in part("calibration")
    assert part("settings") == 'Settings seed 3 versions.numpy 2.0 series ["Å"] to null'


def test_a_file_is_replaced_only_on_request(posterior, tmp_path):
    path = tmp_path / "new" / "report.html"
    write_report(posterior, path, title="First")
    with pytest.raises(InputError, match=r"already exists.*overwrite=True"):
        write_report(posterior, path, title="Second")
    assert b"<h1>First" in path.read_bytes()
    write_report(posterior, str(path), title="Second", overwrite=True)
    assert b"<h1>Second" in path.read_bytes()
    with pytest.raises(InputError, match="is a folder"):
        write_report(posterior, tmp_path, overwrite=True)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(posterior, tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "report.html"
    path.write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        write_report(posterior, path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (1234567.0, 4e5, "1,230,000"),
        (34.7149, 0.25, "34.71"),
        (100.0, 1e-13, "100"),
        (1e-13, 50.0, "0"),
        (-4.834e-6, 1e-5, "-4.83e-06"),
    ],
)
def test_numbers_have_the_digits_that_their_spread_calls_for(value, spread, text):
    assert number(value, spread) == text


def test_a_range_can_also_stay_or_widen():
    words = [" ".join(change(share).split()) for share in (0.999, 0.001, -0.2, -2.0)]
    assert words == ["over 99 % narrower", "unchanged", "20 % wider", "3.00 times as wide"]
