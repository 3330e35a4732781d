import re
import shutil

import numpy as np
import pandas as pd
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

    def load(posterior, width=1200, scheme="light", **options):
        write_report(posterior, tmp_path / "report.html", overwrite=True, **options)
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(media="screen", color_scheme=scheme)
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


def test_packed_observations_read_as_written_ones_do(show, make_frame, condition, monkeypatch):
    priors = make_frame(AWKWARD) * np.repeat(10.0 ** np.arange(-3, 4), 10)
    observed = [*priors.columns[::3], ("Z", "2020-03-31"), (AWKWARD[0], "2020-03-15")]
    values = [*priors.iloc[0, ::3], 1.0, 9e6]
    posterior, tables = condition(priors, observed, values, noise=0.25)[0], []
    for written in (1000, 1):
        monkeypatch.setattr("skdsi._report.report.WRITTEN_ROWS", written)
        page = show(posterior)
        page.click("#observation-all")
        tables.append(page.inner_text("#observations table"))
    assert tables[0] == tables[1]
    assert "missing" in tables[1]
    page.locator("#observations tbody a").last.click()
    assert chart_name(page) == AWKWARD[-1]


def test_a_search_prefers_the_exact_well_and_leaves_no_stale_chart(show, make_frame, condition):
    names = ["WOPR:P12", "WOPR:P1-A", "WOPR:OP1", "WOPR:P1", "WWPR:P12", "WWPR:P1"]
    page = show(condition(make_frame(names), [0, 30])[0])
    for typed, expected in [("P1", 3), ("p12", 0), ("wwpr p1", 5), ("P1-", 1), ("wopr:*1", 2)]:
        page.fill("#series-search", typed)
        assert chart_name(page) == names[expected]
    page.fill("#series-search", "p1")
    assert page.locator("#series-list option").all_text_contents()[:3] == names[3::2] + names[1:2]
    for prefix, section in (("table", "forecast"), ("observation", "observations")):
        page.fill(f"#{prefix}-search", "P1")
        assert page.locator(f"#{section} tbody a").first.text_content() == "WOPR:P1"
        page.fill(f"#{prefix}-search", "P7")
        assert re.fullmatch(r"No \w+ match\.", page.inner_text(f"#{prefix}-count"))
    page.fill("#series-search", "P7")
    assert page.inner_text("#chart") == "No series matches \u201cP7\u201d."
    assert not page.locator("#chart svg").count()
    page.fill("#series-search", "")
    assert page.locator("#chart svg").is_visible()
    assert not page.locator("#no-chart").is_visible()


@pytest.fixture(scope="module")
def field(make_frame, condition):
    """44 series with long names, a large value, and 50 parameters, of which one sets the value."""
    names = [f"WOPR:{'NORTH_FLANK_SIDETRACK_' * (at % 4)}P{at}" for at in range(44)]
    priors = make_frame(names)
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 48))).add_prefix("MULT_" * 9)
    prices = {"WOPR:*": 4e5}
    value = condition(priors, range(6))[0].with_discounted_sum("NPV", prices).prior["NPV"]
    table = table.assign(driver=value.squeeze() / 1e9, **{f"fixed{at}": 1 for at in range(30)})
    posterior = condition(priors, [*range(6), *range(10, 440, 10)], parameters=table)[0]
    return posterior.with_discounted_sum("NPV", prices)


def test_every_parameter_can_be_reached_and_the_driver_stands_out(show, field):
    page = show(field)
    rows = page.locator("#parameters tbody tr:visible")
    assert rows.count() == 15
    page.click("#parameter-all")
    first, *others = rows.all_inner_texts()
    assert re.match(r"driver(\s+100\s% raises it){2}", first)
    assert [each.count("within noise") for each in others] == [2] * 48
    page.fill("#parameter-search", "_47")
    assert rows.count() == 1


# The texts that reach beyond their cell, their option, their caption or the page.
CUT = """() => [...document.querySelectorAll("th, td, option, figcaption, h2, h3, dd, li, p")]
    .filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.textContent)"""
WIDE = "(frames) => frames.map((each) => each.scrollWidth > each.clientWidth + 1)"


@pytest.mark.parametrize("width", [320, 390, 760])
def test_a_phone_shows_every_headline_figure_and_cuts_no_name(show, field, width):
    page = show(field, width)
    figures = page.locator("#cards td").all()
    assert len(figures) == 18
    assert len(figures[2].inner_text()) == len("210,000,000,000")
    assert not any(page.eval_on_selector_all("#cards .scroll", WIDE))
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(CUT) == []
    playwright.expect(page.locator("#forecast .hint")).to_be_visible()
    hints = [each.is_visible() for each in page.locator(".hint").all()]
    assert hints == page.eval_on_selector_all(".scroll", WIDE)


def test_a_printout_has_everything_or_says_what_it_lacks(show, field):
    page = show(field, 690)
    folded = page.locator("#parameters details p")
    assert not folded.is_visible()
    page.emulate_media(media="print")
    assert page.locator("#forecast tbody tr:visible").count() == 45
    assert page.locator("#parameters tbody tr:visible").count() == 49
    assert page.locator("#observations tbody tr:visible").count() == 40
    assert "The printout has 40 of 49 observations" in page.inner_text("#observations")
    assert "The printout has charts of 9 of the 45 series" in page.inner_text("#charts")
    assert "printout" not in page.inner_text("#forecast")
    assert not any(page.eval_on_selector_all(".scroll", WIDE))
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert folded.is_visible()
    page.evaluate("dispatchEvent(new Event('afterprint'))")
    page.emulate_media(media="screen")
    assert not folded.is_visible()
    page.fill("#table-search", "P43")
    page.emulate_media(media="print")
    assert "1 of 1 series that match, of 45" in page.inner_text("#forecast")


# The colour of each text, and that of the nearest ground behind it.
COLOURS = """() => [...document.querySelectorAll("main *:not(script, option)")]
    .filter((each) => [...each.childNodes].some((node) => node.data?.trim()))
    .map((each) => {
        let [ground, style] = [each, getComputedStyle(each)];
        const isClear = (node) => getComputedStyle(node).backgroundColor.endsWith(", 0)");
        while (isClear(ground)) ground = ground.parentNode;
        const ink = each instanceof SVGElement ? style.fill : style.color;
        return [ink, getComputedStyle(ground).backgroundColor];
    })"""


def luminance(colour):
    """As the Web Content Accessibility Guidelines define it."""
    shares = np.array(re.findall(r"[\d.]+", colour)[:3], float) / 255
    linear = np.where(shares < 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_both_themes_can_be_read_and_paper_is_light(show, quarter, mapped, with_outliers, scheme):
    posterior, parts = quarter(["A", "B"])
    for each, options in [(posterior, parts), (mapped, {}), (with_outliers([1e6]), {"notes": "?"})]:
        page = show(each, scheme=scheme, **options)
        for pair in {tuple(pair) for pair in page.evaluate(COLOURS)}:
            darker, lighter = sorted(map(luminance, pair))
            assert (lighter + 0.05) / (darker + 0.05) >= 4.5, pair
    ground = "getComputedStyle(document.body).backgroundColor"
    assert (luminance(page.evaluate(ground)) < 0.05) == (scheme == "dark")
    page.emulate_media(media="print")
    assert luminance(page.evaluate(ground)) == pytest.approx(1)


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


def test_without_scripts_every_series_remains_and_a_cut_table_says_so(
    browser, make_frame, condition, tmp_path
):
    priors = make_frame([f"W{at}" for at in range(21)])
    write_report(condition(priors, range(210), noise=5.0)[0], tmp_path / "report.html")
    page = browser.new_context(offline=True, java_script_enabled=False).new_page()
    page.goto((tmp_path / "report.html").as_uri())
    assert page.locator("#forecast tbody tr:visible").count() == 21
    assert page.locator("#observations tbody tr:visible").count() == 200
    assert "the first 200 of 210 observations" in page.inner_text("#observations")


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
    assert page.evaluate(CUT) == []
    page.select_option("#maps select", index=1)
    page.emulate_media(media="print")
    assert page.locator("#maps canvas:visible").count() == 4
    assert page.locator("select:visible").count() == 0
    assert page.inner_text("#maps .shown") == "axis 1 at 1"
    assert "The printout has this view only" in page.inner_text("#maps")


@pytest.mark.parametrize(("width", "media"), [(390, "screen"), (700, "print")])
def test_the_quarterly_sections_fit_and_keep_names_as_text(show, quarter, width, media):
    posterior, parts = quarter(AWKWARD)
    page = show(posterior, width, **parts)
    page.emulate_media(media=media)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not page.locator("main img, main script").count()
    assert page.evaluate(CUT) == []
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
