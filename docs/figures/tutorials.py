"""Follow the tutorials, and draw their pictures: python docs/figures/tutorials.py [FOLDER]

It needs the test extra, and Chromium. With a FOLDER the results are kept there, and used again.
"""

import io
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image
from playwright.sync_api import sync_playwright

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1]))

from tests.test_docs import run_snippets  # noqa: E402

COPIES = {
    "oil-forecast": "oil/q3/forecast.png",
    "aquifer-heads": "aquifer/out/forecast.png",
    "aquifer-drawdown": "aquifer/out/map_drawdown.png",
    "aquifer-new-wells": "aquifer/out/new_wells.png",
}
# The folder of the report, and the elements with which the picture begins and ends.
SCREENSHOTS = {
    "oil-report": ("oil/q3", "h1", "#headline"),
    "oil-reserves": ("oil/q3", "#reserves", "#reserves table"),
    "oil-change": ("oil/q4", "#change", "#change table"),
}
WIDEST = 1300


def save(source, name):
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
    picture = picture.quantize(
        method=Image.Quantize.MAXCOVERAGE, kmeans=50, dither=Image.Dither.NONE
    )
    picture.save(HERE / f"{name}.png", optimize=True)


def draw_daily_volumes():
    daily = pd.read_csv("oil/demo/daily-to-2021-09.csv", parse_dates=["Date"])
    figure, axes = plt.subplots(1, 2, figsize=(10, 3), sharey=True, layout="constrained")
    for ax, well in zip(axes, ["P1", "P2"], strict=True):
        own = daily[daily["Well"] == well]
        for column, colour in {"Oil (Sm3)": "tab:green", "Water (Sm3)": "tab:blue"}.items():
            ax.plot(own["Date"], own[column], ".", color=colour, markersize=2, label=column[:-6])
        ax.set(title=well, xticks=pd.date_range("2018", "2022", freq="YS"))
        ax.xaxis.set_major_formatter(plt.matplotlib.dates.DateFormatter("%Y"))
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Volume of the day, Sm3")
    axes[1].legend(markerscale=5, frameon=False)
    figure.savefig(drawn := io.BytesIO(), dpi=110)
    save(drawn, "oil-daily")


def take_screenshots():
    with sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-gpu"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_context(offline=True, viewport={"width": 1100, "height": 800}).new_page()
        for name, (folder, first, last) in SCREENSHOTS.items():
            page.goto(Path(folder, "report.html").resolve().as_uri())
            begin, end = (page.locator(each).first.bounding_box() for each in (first, last))
            height = end["y"] + end["height"] - begin["y"]
            clip = {"x": 0, "y": begin["y"] - 8, "width": 1100, "height": height + 12}
            save(io.BytesIO(page.screenshot(clip=clip, full_page=True)), name)
        browser.close()


with tempfile.TemporaryDirectory() as scratch, chdir(sys.argv[1] if sys.argv[1:] else scratch):
    for tutorial in ("oil", "aquifer"):
        if not Path(tutorial).exists():
            Path(tutorial).mkdir()
            with chdir(tutorial):
                run_snippets(HERE.parent / f"tutorial-{tutorial}.md")
    for name, source in COPIES.items():
        save(source, name)
    draw_daily_volumes()
    take_screenshots()
