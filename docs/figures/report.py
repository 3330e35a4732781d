"""Photograph the cards that a report opens with, with Chromium: python docs/figures/report.py"""

import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import skdsi

data = skdsi.datasets.load_anticline()
posterior = skdsi.AutoSampler(random_state=0).fit(data.priors).assimilate(data.observations)
valued = posterior.with_discounted_sum("NPV", {"WOPR:*": 400, "WWPR:*": -20}, 0.08, unit="USD")
picture = Path(__file__).with_suffix(".png")

with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
    skdsi.plotting.write_report(valued, path := Path(folder, "report.html"))
    quiet = ["--disable-background-networking", "--disable-quic", "--disable-gpu"]
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
    page = browser.new_context(offline=True, viewport={"width": 1000, "height": 900}).new_page()
    page.goto(path.as_uri())
    page.locator("#cards").screenshot(path=picture)
Image.open(picture).convert("RGB").quantize(128).save(picture, optimize=True)
