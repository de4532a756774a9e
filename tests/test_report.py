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

from siqa_nb import __version__
from siqa_nb.papers.catalogue import PAPERS
from siqa_nb.reporting.cells import Exhibit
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
    assert record["versions"]["siqa_nb"] == __version__
    assert "Not run:" not in (results / "index.html").read_text()


def test_a_proxy_figure_never_stands_under_a_real_database(results):
    for file in results.glob("*/*.csv"):
        table = pd.read_csv(file, dtype=str).fillna("")
        proxy = table[table.measured_on.str.startswith("proxy")]
        assert proxy.database.str.startswith("demo").all() and (proxy.printed + proxy.difference).eq("").all(), file
        assert not table.measured_on.eq("human scores").any(), file
        assert (table.ours + table.note).ne("").all(), file


def test_the_report_answers_first(results):
    page = (results / "index.html").read_text()
    places = [page.index(f'id="{name}"') for name in ("data", "absent", "ranking", "claims", "messai2022/table_01")]
    assert places == sorted(places) and "not found under data_root" not in page
    claims = pd.read_json(results / "claims.json")
    assert set(claims.paper) == set(PAPERS[:5]) and claims.verdict.eq("not tested").all()  # the labels are proxies


def test_each_figure_stands_in_its_own_row_and_column(results):
    table = pd.read_csv(results / "liu2016/table_03.csv").set_index(["row", "database", "column"])
    latex = (results / "liu2016/table_03.tex").read_text()
    section = (results / "index.html").read_text().split('id="liu2016/table_03"')[1].split("</table>")[0]
    columns = re.findall(r'scope="col">(\w+)', section)
    assert " & ".join(2 * columns) in latex and len(columns) == 4
    for row in ("MS-SSIM", "NN-MS-SSIM"):
        figures = [f"{table.ours[row, 'demo', column]:.3f}" for column in columns]
        assert re.findall(r'"proxy">([\d.]+)', section.split(f'"row">{row}<')[1])[:4] == figures
        assert f"\n{row} & ours & {' & '.join(figures)}" in latex
        printed = (rf"\textit{{{table.printed[row, 'live3d-1', column]:.4f}}}" for column in columns)
        assert " & ".join(printed) in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_tables_compile(results, tmp_path):
    awkward = r"[a] *R&D_1 50% $x^2$ #{~} \input{nothing} é猫 <b>" + "".join(
        map(chr, [*range(0xA1, 0x180), *range(0x391, 0x3CA)])
    )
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
    assert "(60 pages" in run.stdout


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_report_works_offline_in_a_browser(results):
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((results / "index.html").as_uri())
        assert all(url.startswith("file:") for url in requests)
        assert page.locator("nav a").count() == page.locator("section").count() == 90
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 1000).length") == 31
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert all(
            word in text
            for text in page.locator("section").all_inner_texts()
            for word in ("Data:", "Labels:", "Profile: smoke")
        )
        page.click('nav a[href="#liu2016/table_03"]')
        assert abs(page.locator(":target").bounding_box()["y"]) < 50
        assert not page.locator(":target td.printed").last.is_visible()
        page.click(":target summary")
        assert page.locator(":target td.printed").last.is_visible()
        assert page.locator(":target td.printed").last.evaluate("cell => getComputedStyle(cell).fontStyle") == "italic"


def smoke_cells(results, table):
    return pd.read_csv(results / f"{table}.csv").dropna(subset="ours")


def test_the_networks_have_the_parameters_that_messai_prints(results):
    counts = smoke_cells(results, "messai2022/table_01").query("column == 'parameters, millions'")
    differences = counts["difference"].dropna()
    assert len(differences) == 5 and (differences.abs() < 0.5).all()


def test_each_of_lius_combinations_follows_the_demos_labels(results):
    sroccs = smoke_cells(results, "liu2016/table_03").query("column == 'SROCC'")["ours"]
    assert len(sroccs) == 5 and (sroccs > 0.5).all()


def test_wans_five_settings_have_their_numbers_of_bands(results):
    bands = smoke_cells(results, "wan2023/table_07").query("column == 'bands'")["ours"]
    assert bands.astype(float).tolist() == [9, 13, 17, 33, 25]


def test_the_simulated_panel_agrees_with_itself_and_is_called_a_proxy(results):
    agreement = smoke_cells(results, "biswas2024/table_01").query("row == 'mean'")
    assert len(agreement) and (agreement["ours"] > 0.7).all() and agreement["measured_on"].str.startswith("proxy").all()
