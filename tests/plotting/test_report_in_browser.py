import re
import shutil

import numpy as np
import pytest

from skdsi._views.panels import DRY, INACTIVE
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


def point_at(page, row, column):
    """The values that the panels show for a cell of `mapped`, counted from 0."""
    box = (plan := page.locator("#maps .plan").first).bounding_box()
    place = {"x": box["width"] * (column + 0.5) / 6, "y": box["height"] * (3.5 - row) / 4}
    plan.hover(position=place)
    return page.locator("#maps output").all_text_contents()


def colours_of(page, panel, row, column):
    script = """(canvas, [across, down]) => {
        const copy = new OffscreenCanvas(20, 1).getContext("2d");
        copy.drawImage(canvas, -Math.round(across * canvas.width), -down * canvas.height);
        return [...copy.getImageData(0, 0, 20, 1).data];
    }"""
    canvas = page.locator("#maps canvas").nth(panel)
    values = canvas.evaluate(script, [(column + 0.4) / 6, (3.5 - row) / 4])
    return {"#{:02x}{:02x}{:02x}".format(*each) for each in np.reshape(values, (-1, 4))}


def test_a_map_reads_out_the_chosen_time_and_layer(show, mapped):
    page = show(mapped, limits=["head>101"])
    for time, date in ((2, "2020-03-31"), (0, "2020-01-31")):
        page.select_option("#maps [aria-label=time]", label=date)
        page.select_option("#maps [aria-label=layer]", label="layer 2")
        samples = np.asarray(mapped.maps["head"])[:, time, 1, 1, 4]
        shown = [float(text.split()[0]) for text in point_at(page, 1, 4)]
        np.testing.assert_allclose(shown[:3], np.percentile(samples, [10, 50, 90]), atol=0.011)
        assert shown[4] == round(100 * np.mean(samples > 101))
    assert page.text_content("#maps .place").startswith("B; row 2; column 5; x 1,45")
    page.locator("#maps .plan").first.press("ArrowUp")
    assert page.text_content("#maps .place").startswith("row 3; column 5")


def test_inactive_dry_and_partly_active_cells_are_told_apart(show, mapped):
    page = show(mapped)
    inactive, dry, partly_dry, partly_active, wet = (colours_of(page, 1, 0, at) for at in range(5))
    assert (inactive, dry) == ({INACTIVE}, {DRY})
    assert dry < partly_dry
    assert inactive < partly_active
    assert len(wet - inactive - dry) == len(wet) == 1
    assert [point_at(page, 0, at)[1] for at in (0, 1)] == ["inactive", "dry"]
    point_at(page, 0, 3)
    assert re.search(r"active in \d+\s% of the samples", page.text_content("#maps .place"))
    assert page.locator("[data-mark]:visible").count() == 4
    page.select_option("#maps [aria-label=layer]", label="layer 2")
    assert page.locator("[data-mark]:visible").count() == 0


def test_maps_keep_names_as_text_fit_a_phone_and_print(show, priors, condition):
    name, cube = " ".join(AWKWARD) + "long_name_" * 12, priors.to_numpy().reshape(60, 2, 3, 5)
    wells = {each: (1 + at % 5, 1 + at // 5) for at, each in enumerate(AWKWARD)}
    page = show(condition(priors, [0], maps={name: cube})[0], width=390, wells=wells)
    assert page.text_content("#maps h3").strip() == name
    assert page.locator("#maps .plan").first.locator(".well").all_text_contents() == AWKWARD
    assert (page.locator("script").count(), page.locator("img").count()) == (3, 0)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    page.select_option("#maps select", index=1)
    page.emulate_media(media="print")
    assert page.locator("#maps canvas:visible").count() == 4
    assert page.locator("select:visible").count() == 0
    assert page.inner_text("#maps .shown") == "axis 1 at 1"


@pytest.mark.parametrize(("width", "media"), [(390, "screen"), (700, "print")])
def test_the_quarterly_sections_fit_and_keep_names_as_text(show, quarter, width, media):
    posterior, parts = quarter(AWKWARD)
    page = show(posterior, width, **parts)
    page.emulate_media(media=media)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not page.locator("main img, main script").count()
    for name in AWKWARD:
        assert f"WOPR:{name}" in page.inner_text("#reserves")
        assert f"Revision of WOPR:{name}" in page.inner_text("#waterfall")
    assert AWKWARD[0] in page.inner_text("#cases")
    high = page.locator("#reserves .total td").nth(2).bounding_box()
    assert high["x"] + high["width"] <= width
    bars = [each.bounding_box() for each in page.locator("#waterfall .fall i").all()[1:-1]]
    moves, scale = parts["change"].waterfall["value"].iloc[1:-1], page.locator(".fall").first
    expected = moves.abs() / np.ptp(np.r_[0, moves.cumsum()]) * scale.bounding_box()["width"]
    np.testing.assert_allclose([each["width"] for each in bars], expected, atol=2.1)
    assert max(each["x"] + each["width"] for each in bars) <= width
