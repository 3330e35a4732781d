import json
import re
import shlex
from pathlib import Path
from textwrap import dedent

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest

from skdsi.cli import main
from skdsi.datasets import load_aquifer, load_pattern

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
OIL, AQUIFER = TUTORIALS = ROOT / "docs/tutorial-oil.md", ROOT / "docs/tutorial-aquifer.md"
FENCE = re.compile(r"^ *(`{3,})([^\n`]*)\n(.*?)^ *\1$", re.MULTILINE | re.DOTALL)

without_conflict = pytest.mark.filterwarnings("error::skdsi.exceptions.ConflictWarning")


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda path: path.name)


def run_snippets(page):
    text, names = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for block in FENCE.finditer(text):
        language, code = block[2].strip(), dedent(block[3])
        if language == "python":
            # Padded, so that a traceback shows the page's own lines.
            padding = "\n" * text.count("\n", 0, block.start(3))
            exec(compile(padding + code, page, "exec"), names)
        elif language == "console":
            for line in re.findall(r"^\$ skdsi (.*)", code.replace("\\\n", ""), re.MULTILINE):
                assert main(shlex.split(line, comments=True)) == 0, line


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def broken_links(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"\$\$.*?\$\$", "", prose(page), flags=re.S)):
        if re.match(r"[a-z]+:", link):
            continue
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    return broken


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@without_conflict
@each_of([page for page in PAGES if page not in TUTORIALS])
def test_snippets_run(page):
    run_snippets(page)


def follow(tutorial, capsys):
    """Run it, and check the excerpt of `inspect` that it shows and the results that it names."""
    run_snippets(tutorial)
    blocks = [each[3] for each in FENCE.finditer(tutorial.read_text(encoding="utf-8"))]
    (excerpt,) = (block for block in blocks if "taken for" in block)
    assert " ".join(excerpt.split()) in " ".join(capsys.readouterr().out.split())
    named = re.findall(r"`((?:demo|q3|q4|out)/[\w./-]+)`", prose(tutorial))
    assert named
    assert [name for name in named if not Path(name).exists()] == []


def assert_quoted(page, words, value, within):
    """The page has these `words`, and the last number in them is near the `value`."""
    assert words in " ".join(prose(page).split())
    quoted = float(re.findall(r"\d[\d,]*(?:\.\d+)?(?= |$)", words)[-1].replace(",", ""))
    assert value == pytest.approx(quoted, rel=within), words


def record(folder):
    return json.loads(Path(folder, "forecast.json").read_text(encoding="utf-8"))


def pooled(path):
    table = pd.read_csv(path)
    return table[table["series"] == "(all)"].mean(numeric_only=True)


def assert_checks_pass(folder, share_of_rivals):
    assert 0.7 < pooled(f"{folder}/calibration.csv")["coverage"] < 0.9
    scores = pooled(f"{folder}/backtest.csv")
    assert scores["forecast_crps"] < share_of_rivals * scores[["prior_crps", "level_crps"]].min()


@without_conflict
def test_the_oil_tutorial_gives_what_it_says(capsys):
    follow(OIL, capsys)
    third, fourth = record("q3"), record("q4")
    headline, reserves, change = third["headline"], third["reserves"], fourth["change"]
    daily, total = pd.read_csv("demo/daily-2021-q4.csv"), load_pattern().truth["FOPT"]
    truth = (total.iloc[-1] - total["2021-10-01"]) * daily["Hours on stream"].mean() / 24
    for quote in [
        ("P50, is about 500,000", headline["p50"], 0.03),
        ("P10, about 470,000", headline["p10"], 0.04),
        ("P90, about 530,000", headline["p90"], 0.04),
        ("a P50 of about 430,000", headline["prior_p50"], 0.01),
        ("goes on to produce about 540,000", truth, 0.01),
        ("the median, about 860,000", reserves["2P"], 0.05),
        ("About 40 % of the volume", 100 * reserves["tail_share"], 0.12),
        ("fallen by some 30,000", headline["p50"] - fourth["headline"]["p50"], 0.4),
        ("includes the 46,500", daily["Oil (Sm3)"].sum(), 0.01),
        ("risen by about 2 %", 100 * change["change"]["mean"] / change["before"]["mean"], 0.75),
    ]:
        assert_quoted(OIL, *quote)
    assert not third["conflict"]
    assert_checks_pass("q3", 0.5)
    assert not pd.read_csv("q4/cases.csv")["suitable"].any()
    for sheet in openpyxl.load_workbook("q4/forecast.xlsx").sheetnames:
        assert re.search(rf"[|,] {sheet}( \||,)", prose(OIL)), sheet


@without_conflict
def test_the_aquifer_tutorial_gives_what_it_says(capsys):
    follow(AQUIFER, capsys)
    found, aquifer = record("out"), load_aquifer()
    head, site = found["headline"], found["new_wells"]["sites"][0]
    area = pd.read_csv("out/areas.csv").iloc[-1]
    true_cells = float((aquifer.true_maps["drawdown"][-1] > 2).sum())
    for quote in [
        ("P50 is about 51.6", head["p50"], 0.003),
        ("the band is about 0.5", head["p90"] - head["p10"], 0.35),
        ("P50 is about 6.3", area["p50"] / 1e6, 0.05),
        ("a band from about 5.3", area["p10"] / 1e6, 0.1),
        ("to 6.8", area["p90"] / 1e6, 0.06),
        ("the right answer, which is 6.2", true_cells / 100, 0.01),
        ("is worth about 60", 100 * site["worth"], 0.25),
    ]:
        assert_quoted(AQUIFER, *quote)
    assert list(found["observations"]) == ["used"]
    assert_checks_pass("out", 0.2)
    pumped = aquifer.wells.loc["PW3"]
    assert np.hypot(site["x"] - pumped["x"], site["y"] - pumped["y"]) < 700


@each_of(PAGES)
def test_relative_links_resolve(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    "snippet", ["```python\nassert x == 2\n```", "```console\n$ skdsi inspect absent.csv\n```"]
)
def test_a_faulty_snippet_is_found(snippet, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nx = 1\n```\n\n```text\nx = 2\n```\n\n{snippet}\n")
    with pytest.raises(AssertionError):
        run_snippets(page)


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A title\n[a](#a-title) [b](page.md#other) ![c](absent.png)\n")
    assert broken_links(page) == ["page.md#other", "absent.png"]
