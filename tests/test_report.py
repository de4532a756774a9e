"""The files of a whole smoke run."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from siqa_nb.experiments.study import Parameters, Study
from siqa_nb.papers.reproduce import PAPERS, catalogue
from siqa_nb.reporting.exhibits import Exhibit, published
from siqa_nb.reporting.table_layout import latex_table, lay_out


@pytest.fixture(scope="module")
def results(papermill, tmp_path_factory):
    if "SIQA_SMOKE_RESULTS" in os.environ:
        return Path(os.environ["SIQA_SMOKE_RESULTS"])
    folder = tmp_path_factory.mktemp("smoke")
    assert papermill(folder, "-p", "profile", "smoke", "-p", "cache_dir", "cache").returncode == 0
    return folder / "results"


def test_every_item_is_made(results):
    counts = {
        suffix: len([file for file in results.glob(f"*/*.{suffix}") if file.parent.name != "ours"])
        for suffix in ("csv", "tex", "png", "pdf")
    }
    assert counts == {"csv": 51, "tex": 51, "png": 31, "pdf": 31}
    record = json.loads((results / "run.json").read_text())
    assert (record["version"], record["failures"], record["data"]["demo"]["labels"]) == (
        1,
        [],
        "proxy labels, not human scores",
    )
    assert "Not run:" not in (results / "index.html").read_text()


def test_a_proxy_figure_never_stands_under_a_real_database(results):
    for file in results.glob("*/*.csv"):
        table = pd.read_csv(file, dtype=str).fillna("")
        proxy = table[table.measured_on.str.startswith("proxy")]
        assert proxy.database.str.startswith("demo").all() and (proxy.printed + proxy.difference).eq("").all(), file
        assert not table.measured_on.eq("human scores").any(), file
        assert (table.ours + table.note).ne("").all(), file


def test_our_cells_meet_the_printed_ones():
    """A misspelt label would leave our figure and the paper's on different lines."""
    study, unmatched = Study(Parameters("paper")), {}
    for name, function in catalogue().items():
        paper, kind, number = re.split("[/_]", name)
        if kind == "table" and paper != "ours":
            printed, cells = published(paper).query(f"table == {int(number)}"), function(study)
            places = {(cell.database, cell.column) for cell in cells}
            if name != "biswas2024/table_05":
                assert set(zip(printed.database, printed.column, strict=True)) <= places, name
            if len(printed) and (rows := {cell.row for cell in cells} - set(printed.row)):
                unmatched[name] = rows
    ours_only = {
        "messai2022/table_14",
        "wan2023/table_02",
        "wan2023/table_03",
        "wan2023/table_05",
        "wan2023/table_06",
        "wan2023/table_07",
    }
    assert set(unmatched) == ours_only | {f"biswas2024/table_0{number}" for number in (2, 3, 4, 5)}
    assert unmatched["biswas2024/table_02"] == {"CBSE, Eqs. 17-18 as printed"}


@pytest.mark.parametrize("paper", PAPERS[:5])
def test_the_printed_figures_are_in_the_papers(data, paper):
    file = data.parent / f"papers/{paper}.txt"
    if not file.exists():
        pytest.skip("the papers' text is absent")
    text = file.read_text()
    lines = [set(re.findall(r"\d+(?:\.\d+)?", line)) for line in text.splitlines()]
    for (table, row), cells in published(paper).groupby(["table", "row"]):
        wanted = set(cells.value)
        across = (paper, table) in {("messai2022", 2), ("messai2022", 11), ("zhou2019", 6), ("zhou2019", 7)}
        if (paper, table) == ("biswas2024", 5):
            assert "".join(cells.value) in re.sub(r"\s", "", text), row
        else:
            assert wanted <= set().union(*lines) if across else any(wanted <= line for line in lines), (table, row)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_tables_compile(results, tmp_path):
    awkward = r"[a] *R&D_1 50% $x^2$ #{~} \input{nothing} é猫 <b>"
    table = pd.read_csv(results / "liu2016/table_08.csv").assign(note="", printed_note="", measured_on="proxy labels")
    hostile = latex_table(Exhibit("a/b", awkward, {"Data": awkward}), lay_out(table.assign(row=awkward, printed="")))
    body = "\\clearpage\n".join([hostile, *(file.read_text() for file in sorted(results.glob("*/*.tex")))])
    (tmp_path / "all.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}" + f"\n{body}" + r"\end{document}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert run.returncode == 0, run.stdout[-2000:]
    assert "(54 pages" in run.stdout


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_report_works_offline_in_a_browser(results):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((results / "index.html").as_uri())
        assert all(url.startswith("file:") for url in requests)
        assert page.locator("nav a").count() == page.locator("section").count() == 84
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 1000).length") == 31
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert all(
            word in text
            for text in page.locator("section").all_inner_texts()
            for word in ("Data:", "Labels:", "Profile: smoke")
        )
        page.click('nav a[href="#liu2016/table_03"]')
        assert abs(page.locator(":target").bounding_box()["y"]) < 50
        assert page.locator(":target td.printed").last.evaluate("cell => getComputedStyle(cell).fontStyle") == "italic"
