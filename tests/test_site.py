"""The site: its order, its links, and how it looks in a browser with no network."""

import html
import os
import re
import shutil
from pathlib import Path

import nbformat
import pytest
from build_site import build
from markdown_it import MarkdownIt
from playwright.sync_api import sync_playwright
from reading_order import HEADING, markdown_of, reading_order

import siqa_nb as siqa

pytestmark = pytest.mark.filterwarnings("ignore::sphinx.deprecation.RemovedInSphinx11Warning")
CHECKOUT = Path(__file__).parent.parent
NOTEBOOKS = sorted(file for file in CHECKOUT.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in file.parts)


def links_in(markdown):
    return re.findall(r'<a href="([^"]+)"', MarkdownIt().enable("table").render(markdown))


def sidebar(site):
    tree = (site / "index.html").read_text("utf-8").split('class="sidebar-tree"')[1].split("</aside>")[0]
    return re.findall(r'href="([^"#]+)\.html"', tree)


def stem(file):
    return file.resolve().relative_to(CHECKOUT.resolve()).with_suffix("").as_posix()


@pytest.fixture(scope="module")
def site():
    if "SIQA_SITE" in os.environ:
        return Path(os.environ["SIQA_SITE"])
    assert build(CHECKOUT) == 0
    return CHECKOUT / "build/site"


@pytest.fixture
def page():
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright:
        options = {"executable_path": shutil.which("chromium"), "args": ["--disable-background-networking"]}
        yield playwright.chromium.launch(**options).new_page(offline=True)


def test_the_sidebar_has_the_tours_order_and_then_every_other_notebook(site):
    linked = links_in(markdown_of(CHECKOUT / "nbs/index.ipynb").split(HEADING)[1])
    order, shown = ["nbs/index", *(stem(CHECKOUT / "nbs" / link) for link in linked)], sidebar(site)
    assert shown[: len(order)] == order
    assert len(set(shown)) == len(shown) and {stem(file) for file in NOTEBOOKS} <= set(shown)
    parts = [
        "Start here",
        "The course",
        "The five papers",
        "How-to",
        "Six of their rivals",
        "Our own default",
        "Reference",
        "The machinery",
    ]
    assert list(reading_order(CHECKOUT)) == parts


@pytest.mark.parametrize(("part", "folder"), [("The course", ""), ("The five papers", "papers"), ("How-to", "how_to")])
def test_a_folder_lists_its_notebooks_in_the_reading_order(part, folder):
    listed = sorted(file for file in (CHECKOUT / "nbs" / folder).glob("*.ipynb") if file.stem != "index")
    assert [CHECKOUT / entry.path for entry in reading_order(CHECKOUT)[part]] == listed


def test_the_notebooks_links_work_in_jupyterlab():
    """It opens a file by its relative path, and names a notebook's headings in its own way."""
    links = [(file, link) for file in NOTEBOOKS for link in links_in(markdown_of(file)) if "://" not in link]
    assert len(links) > 100
    for file, link in links:
        path, _, heading = link.partition("#")
        assert (file.parent / path).is_file() and not (heading and path.endswith(".ipynb")), (file, link)


def test_each_chapter_has_a_problem_a_picture_and_a_way_on():
    *chapters, last = reading_order(CHECKOUT)["The course"]
    assert len(chapters) == 17 and last.path == "nbs/tables.ipynb"
    for chapter in chapters:
        file = CHECKOUT / chapter.path
        prose = markdown_of(file)
        assert "## The problem" in prose and links_in(prose.partition("## Try it")[2]), file
        assert '"image/' in file.read_text("utf-8"), file


@pytest.mark.parametrize("paper", ["messai2022", "zhou2019", "liu2016", "wan2023", "biswas2024"])
def test_a_papers_page_shows_the_code_of_one_table_and_folds_the_rest(site, paper):
    html = (site / f"nbs/papers/{paper}_tables.html").read_text("utf-8")
    functions = r'class="nf">((?:table|figure)_\d\d)<'
    unfolded = re.sub(r"<details.*?</details>", "", html, flags=re.DOTALL)
    assert len(re.findall(functions, unfolded)) == 1 < len(re.findall(functions, html))


def test_the_reference_has_every_public_name(site):
    text = (site / "docs/reference.html").read_text("utf-8")
    assert all(f'id="siqa_nb.{name}"' in text for name in siqa.__all__)


def test_every_equation_renders_offline(site, page):
    page.goto((site / "nbs/02_disparity.html").as_uri())
    page.evaluate("MathJax.startup.promise")
    assert page.locator(".math").count() == page.locator(".math > mjx-container > svg").count() > 10
    pattern = r'class="math [^>]*>\s*\\[(\[](.*?)\\[)\]]</'
    pages = (file.read_text("utf-8") for file in site.glob("nbs/**/*.html"))
    equations = sorted({html.unescape(tex) for text in pages for tex in re.findall(pattern, text, re.DOTALL)})
    faulty = 'all => all.filter(tex => /<merror|mathcolor="red"/.test(MathJax.tex2mml(tex)))'
    assert len(equations) > 100
    assert page.evaluate(faulty, [*equations, r"\frac{1", r"\nosuchword"]) == [r"\frac{1", r"\nosuchword"]


def test_search_and_the_records_reports_work_offline(site, page):
    page.goto((site / "search.html").as_uri() + "?q=rivalry")
    page.wait_for_selector('ul.search a[href*="03_gabor_energy.html"]')
    page.goto((site / "record/README.html").as_uri())
    with page.expect_navigation():
        page.click('article a[href="live-2d/index.html"]')
    assert page.evaluate("document.images.length > 0 && [...document.images].every(image => image.naturalWidth)")


@pytest.mark.parametrize("width", [360, 1280])
def test_no_page_is_wider_than_the_screen(site, page, width):
    page.set_viewport_size({"width": width, "height": 800})
    for name in ("index", "nbs/how_to/compare_your_method", "nbs/03_gabor_energy", "docs/reference"):
        page.goto((site / f"{name}.html").as_uri())
        page.evaluate("window.MathJax?.startup?.promise")
        assert page.evaluate("document.documentElement.scrollWidth") <= width, name


def write_notebook(file, markdown):
    file.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(markdown)]), file)


@pytest.fixture
def small_checkout(tmp_path, monkeypatch):
    monkeypatch.setattr(siqa, "__all__", ["InputError"])
    pages = {
        "README.md": "# Home",
        "docs/reference.md": "# Names",
        "docs/development.md": "# Development\n## Layers",
        "record/README.md": "# Record",
        "record/run/index.html": "<p>A report</p>",
    }
    for path, text in pages.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")
    write_notebook(tmp_path / "nbs/index.ipynb", f"# Tour\n{HEADING}\n### Last\n- [Names](../docs/reference.md)")
    write_notebook(tmp_path / "nbs/new/page.ipynb", "# New\n[The tour](../index.ipynb)")
    return tmp_path


def test_a_broken_link_fails_the_build_until_it_is_mended(small_checkout, capsys):
    notebook, report = small_checkout / "nbs/new/page.ipynb", small_checkout / "record/run/index.html"
    assert build(small_checkout) == 0 and "nbs/new/page" in sidebar(small_checkout / "build/site")
    for link in ("[a](gone.ipynb)", "[a](../../docs/development.md#gone)", "![a](gone.png)"):
        write_notebook(notebook, f"# New\n{link}")
        assert build(small_checkout) != 0 and "gone" in "".join(capsys.readouterr())
    assert build(small_checkout) != 0, "a second run must not forget the fault"
    write_notebook(notebook, "# New")
    for tag in ('<a href="gone.csv">a</a>', '<script src="http://localhost/gone.js"></script>'):
        report.write_text(tag)
        assert build(small_checkout) != 0 and "gone." in capsys.readouterr().out
    report.write_text("<p>Mended</p>")
    assert build(small_checkout) == 0
