import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import LogNorm, to_hex

from skdsi._report import map_data
from skdsi._views.panels import DRY, INACTIVE
from skdsi.exceptions import InputError, InputWarning
from skdsi.plotting import plot_map, write_report


def picture(ax):
    return ax.images[0].get_array().filled(np.nan)


def sheets(path):
    page = path.read_text(encoding="utf-8")
    return list(
        map(json.loads, re.findall(r'<script type="application/json">(.*?)</script>', page))
    )


def test_the_panels_show_the_samples_of_the_chosen_time_and_layer(mapped):
    head = mapped.maps["head"]
    axes = plot_map(head, time="2020-02-29", layer=2, above=101, below=99)
    samples, members = (np.asarray(each)[:, 1, 1] for each in (head, head.prior))
    band, before = (np.percentile(each, [10, 50, 90], axis=0) for each in (samples, members))
    narrowing = 1 - np.ptp(band, axis=0) / np.ptp(before, axis=0)
    expected = [*band, narrowing, (samples > 101).mean(axis=0), (samples < 99).mean(axis=0)]
    # The first row lies in the south.
    np.testing.assert_allclose([picture(ax)[::-1] for ax in axes], expected, atol=1e-9)
    assert len({ax.images[0].get_clim() for ax in axes[:3]}) == 1
    assert axes[0].images[0].get_extent() == [1000, 1600, 5000, 5400]
    assert axes[0].figure.get_suptitle() == "head (m), 2020-02-29, layer 2"
    assert [(text.get_text(), text.xy) for text in axes[4].texts] == [("B", (1450, 5150))]


def test_inactive_and_dry_cells_have_colours_of_their_own(mapped):
    axes = plot_map(mapped.maps["head"], layer=1)
    (figure := axes[1].figure).canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1]

    def colours(column):
        x, y = axes[1].transData.transform((1050 + 100 * column, 5050)).astype(int)
        return {to_hex(each / 255) for each in pixels[y - 6 : y + 6, x - 6 : x + 6].reshape(-1, 4)}

    assert (colours(0), colours(1)) == ({INACTIVE}, {DRY})
    assert [len(colours(column)) > 1 for column in (2, 3, 4)] == [True, True, False]
    assert len(figure.legends[0].get_texts()) == 5


def test_a_plain_array_has_its_first_row_on_top_and_may_have_a_truth(priors, condition):
    cube = np.exp(2 * np.random.default_rng(1).standard_normal((60, 2, 3, 4)))
    rock = condition(priors, [0], maps={"k": cube})[0].maps["k"]
    _, given = plt.subplots(1, 5)
    with pytest.warns(InputWarning, match="not on the grid: far"):
        axes = plot_map(rock, layer=1, truth=cube[0], wells={"far": (9, 9), "$": (4, 1)}, ax=given)
    np.testing.assert_array_equal(picture(axes[4]), cube[0, 1])
    assert axes[4].get_ylim() == (3.5, 0.5)
    assert isinstance(axes[0].images[0].norm, LogNorm)
    axes[0].figure.canvas.draw()


def test_wells_may_be_given_by_row_and_column(mapped):
    wells = pd.DataFrame({"name": ["W"], "row": [4], "column": [2]})
    assert plot_map(mapped.maps["head"], wells=wells)[0].texts[0].xy == (1150, 5350)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "2020-02-01"}, "no time 2020-02-01. It has 2020-01-31, 2020-02-29, 2020-03-31"),
        ({"layer": 0}, "no layer 0. It has 1, 2"),
        ({"above": "deep"}, "Give a number as the limit"),
        ({"wells": ["B"]}, "x and y of each name"),
        ({"truth": np.zeros((5, 5))}, "does not lie on the map's grid"),
    ],
)
def test_bad_choices_are_refused_before_a_figure_is_made(mapped, options, message):
    with pytest.raises(InputError, match=message):
        plot_map(mapped.maps["head"], **options)
    assert not plt.get_fignums()


def test_the_report_gives_the_calibration_and_the_area(mapped, report):
    part = report(mapped, limits=["HEAD>101", "B>101"])
    head = mapped.maps["head"]
    assert "checked on 60 held-out runs" in part("maps")
    assert f"held {100 * head.calibration['coverage']:.0f} %" in part("maps")
    areas = 100**2 * (np.asarray(head)[:, -1, 1] > 101).sum(axis=(1, 2))
    shown = re.search(r"head above 101 2020-03-31, layer 2 (\S+) (\S+) (\S+)", part("maps"))
    figures = [float(each.replace(",", "")) for each in shown.groups()]
    np.testing.assert_allclose(figures, np.percentile(areas, [10, 50, 90]), rtol=5e-3)
    assert "B above 101" in part("chances")
    assert "head" not in part("chances")
    with pytest.raises(InputError, match="The maps are head"):
        report(mapped, limits=["hed>1"])


def test_a_large_map_is_thinned_and_says_so(priors, condition, report, tmp_path, monkeypatch):
    xarray = pytest.importorskip("xarray")
    monkeypatch.setattr(map_data, "_MOST_VALUES", 70_000)
    ramp = np.linspace(0, 1, 8 * 70 * 70).reshape(8, 70, 70)
    values = priors["B"].to_numpy()[:20, :1, None, None] + ramp
    head = xarray.DataArray(values, {"time": np.arange(8)}, ["member", "time", "row", "column"])
    text = report(condition(priors[:20], [0], maps={"head": head})[0])("maps")
    assert "shows 3,600 of 4,900 cells" in text
    assert "it has 3 of the 8 choices of time" in text
    (sheet,) = sheets(tmp_path / "report.html")
    assert sheet["frames"][-1]["label"] == "time 7"
    assert sum(len(each["words"]) for f in sheet["frames"] for each in f["fields"]) < 2.7 * 70_000


def test_a_map_without_a_plan_is_named_and_the_others_are_drawn(priors, condition, tmp_path):
    xarray = pytest.importorskip("xarray")
    values = priors["B"].to_numpy()
    maps = {"curve": xarray.DataArray(values, dims=["member", "time"]), "strip": values}
    maps["flat"] = np.ones((60, 2, 3, 2, 2))
    write_report(condition(priors, [0], maps=maps)[0], path := tmp_path / "report.html")
    assert "The map curve is not drawn" in path.read_text(encoding="utf-8")
    assert [len(each["frames"]) for each in sheets(path)] == [1, 6]
