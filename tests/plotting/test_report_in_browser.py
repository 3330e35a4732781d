import re
import shutil

import numpy as np
import pytest

from skdsi.plotting import write_report

playwright = pytest.importorskip("playwright.sync_api")

AWKWARD = ["<script>", "</script>", "=1+1", "<!--", '"><img src=x>', "{{ 7*7 }}", "Å&amp;"]


@pytest.fixture(scope="module")
def browser():
    found = map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])
    if (executable := next(filter(None, found), None)) is None:
        pytest.skip("Chromium is not on PATH")
    quiet = ["--disable-background-networking", "--disable-quic", "--disable-gpu"]
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=executable, args=quiet)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def tab(browser):
    """An offline tab, and a list of its errors and its requests for anything but a report."""
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda sent: sent.url.endswith("/report.html") or faults.append(sent.url))
    return page, faults


@pytest.fixture
def show(tab, tmp_path):
    page, faults = tab

    def load(posterior, width=1200, **options):
        write_report(posterior, tmp_path / "report.html", **options)
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(media="screen")
        page.goto((tmp_path / "report.html").as_uri())
        return page

    faults.clear()
    yield load
    assert not faults


def readout(page, name):
    cells = page.locator("#chart .readout tr", has_text=name).locator("td").all_inner_texts()
    return [float(text.replace(",", "")) for text in cells]


def chart_name(page):
    return page.eval_on_selector("#chart figcaption", "caption => caption.firstChild.data")


def test_pointer_and_keyboard_read_out_the_percentiles(show, posterior, priors):
    page = show(posterior)
    page.focus("#chart svg")
    for key in ("Home", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    for name, runs in (("Prior", priors), ("Forecast", posterior.samples)):
        expected = np.percentile(runs["B", "2020-03-31"], [10, 50, 90])
        np.testing.assert_allclose(readout(page, name), expected, atol=0.051)
    assert re.search(r"2020-03-31.*Observed 101 ± 0\.5", page.text_content("#chart .readout"))
    page.keyboard.press("Escape")
    assert not page.text_content("#chart .readout")
    page.locator("#chart .observed").last.hover(force=True)
    assert re.search(r"2020-07-31.*Observed 102\.5", page.text_content("#chart .readout"))


def test_small_differences_in_large_values_survive(show, priors, condition):
    raised = priors + 3e7
    page = show(condition(raised, [0], [3e7 + 100])[0])
    page.focus("#chart svg")
    expected = np.percentile(raised["A"].iloc[:, -1], [10, 50, 90])
    np.testing.assert_allclose(readout(page, "Prior"), expected, rtol=0, atol=0.051)


def test_every_form_is_charted(show, form):
    page = show(form.posterior)
    assert page.locator("#chart .observed").count() == 1
    assert not re.search("NaN|undefined|Infinity|NaT|nan", page.inner_html("main"))
    assert page.locator("#chart svg text").count() >= 5


def test_a_gross_outlier_is_marked_at_the_edge_and_keeps_its_value(show, with_outliers):
    page = show(with_outliers([1e6, 101.0]))
    assert page.locator("#chart .observed[data-status=outlier]").count() == 2
    assert "100" in page.locator("#chart svg text").all_text_contents()
    page.locator("#chart .beyond").hover(force=True)
    assert "Observed 1,000,000 ± 2.00, outlier" in page.text_content("#chart .readout")


def test_constant_and_derived_series_are_charted(show, posterior):
    page = show(posterior.derive("Peak", lambda runs: runs.max(axis=1)))
    page.select_option("#series-list", label="C")
    page.focus("#chart svg")
    assert readout(page, "Forecast") == [7, 7, 7]
    page.click("#forecast a:text-is('Peak')")
    assert chart_name(page) == "Peak"
    assert "NaN" not in page.inner_html("#charts")


def test_names_stay_text_everywhere(show, make_frame, condition):
    priors = make_frame(AWKWARD)
    priors.attrs = {"units": dict(zip(AWKWARD, AWKWARD, strict=True)), "dropped": {"<b>": "<u>"}}
    posterior = condition(priors, [(name, "2020-01-31") for name in AWKWARD], [900.0] * 7)[0]
    text = " ".join(AWKWARD)
    page = show(posterior, title=text, notes=[text], settings={text: text})
    assert page.title() == page.text_content("h1") == text
    assert page.locator("script").count() == 2
    assert page.locator("img, u").count() == 0
    for place in ("#series-list option", "#forecast a", "#observations tbody a"):
        assert page.locator(place).all_text_contents() == AWKWARD
    page.fill("#series-search", "</script>")
    assert chart_name(page) == "</script>"


def test_500_series_and_2000_observations_can_be_searched(show, make_frame, condition):
    priors = make_frame([f"WOPR:P{at}" for at in range(500)], range(6), n_members=30)
    observed = [entry for entry in priors.columns if entry[1] < 4]
    page = show(condition(priors, observed, [100.0] * 1999 + [900.0], noise=5.0)[0])
    assert page.locator("#series-list option").count() == 500
    page.fill("#series-search", "w*p49")
    assert page.text_content("#series-count") == "11 of 500 series"
    page.fill("#series-search", "wopr:p49")
    page.keyboard.press("ArrowDown")
    assert chart_name(page) == "WOPR:P490"
    page.fill("#series-search", "(")
    assert page.text_content("#series-count") == "No series matches."

    shown = page.locator("#observations tbody tr:not([hidden])")
    assert shown.count() == 15
    assert "conflict" in shown.first.text_content()
    page.fill("#observation-search", "P317")
    assert shown.count() == 4
    shown.first.locator("a").click()
    assert chart_name(page) == "WOPR:P317"
    page.fill("#observation-search", "")
    page.select_option("#observation-status", "used")
    page.click("#observation-all")
    assert shown.count() == 1999


def test_the_table_sorts_all_series_and_not_only_those_shown(show, make_frame, condition):
    names = [f"W{at}" for at in range(40)]
    priors = make_frame(names) + np.repeat(50 * np.arange(40), 10)
    page = show(condition(priors, [("W7", "2020-01-31")], [450.0])[0])
    first = page.locator("#forecast tbody tr:not([hidden]) a")
    for heading, expected in [("P50", "W39"), ("P50", "W0"), ("Misfit", "W7"), ("Misfit", "W7")]:
        page.click(f"#forecast button:text-is('{heading}')")
        assert first.first.text_content() == expected
    page.click("#forecast button:text-is('Series')")
    assert first.all_text_contents() == names[:15]
    page.fill("#table-search", "w3")
    assert page.text_content("#table-count") == "Showing 11 of 11 that match, of 40."


def test_charts_mark_the_end_of_the_history_and_can_show_samples(show, posterior):
    page = show(posterior)
    line, reading = (page.locator(f"#chart .{name}").last for name in ("history-end", "observed"))
    assert line.get_attribute("d").split(",")[0] == reading.get_attribute("d").split(",")[0]
    assert page.locator(".sample").count() == 0
    page.check("#show-samples")
    assert page.locator("#chart .sample").count() == 20
    points = page.locator("#chart .sample").first.get_attribute("points").split()
    heights = [float(point.split(",")[1]) for point in points]
    assert np.corrcoef(heights, posterior.samples["B"].iloc[0])[0, 1] < -0.999


def test_it_fits_a_narrow_screen_and_prints_without_controls(show, make_frame, condition):
    page = show(condition(make_frame(["long_name_" * 12, "B"]), [0], [900.0])[0], width=340)
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
    page.emulate_media(media="print")
    assert page.locator("#chart svg").is_visible()
    # The buttons that sort are the table's headings, and stay.
    assert page.locator("input:visible, select:visible, :not(th) > button:visible").count() == 0


def test_without_scripts_the_forecast_and_observations_remain(browser, posterior, tmp_path):
    write_report(posterior, tmp_path / "report.html")
    page = browser.new_context(offline=True, java_script_enabled=False).new_page()
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#forecast tbody tr:visible").count() == 3
    assert page.locator("#observations tbody tr:visible").count() == 2
    assert page.locator("input:visible").count() == 0
