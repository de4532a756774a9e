"""Our copies of the papers' tables, against the papers' text and against our own cells."""

import re
from pathlib import Path

import pytest

from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.study import Study
from siqa_nb.metrics.registry import METRICS
from siqa_nb.papers.catalogue import PAPERS, catalogue, printed_cells_computed
from siqa_nb.reporting.cells import published

# The order in which each paper prints its columns, from left to right.
DATABASES = ["", "live3d-1", "live3d-2", "weighted", "waterloo-1", "waterloo-2", "svbl", "irccyn", "lfovia-1"]
DATABASES += ["lfovia-2", "vad"]
OTHER_DATABASE_ORDER = {
    ("messai2022", 5): ["waterloo-1", "live3d-2"],
    ("messai2022", 13): ["live3d-1", "live3d-2", "waterloo-2", "waterloo-1"],
}
SUBSETS = {
    "messai2022": "JP2K JPEG WN BLUR FF symmetric asymmetric",
    "zhou2019": "JP2K JPEG WN BLUR FF symmetric asymmetric",
    "liu2016": "JPEG JP2K WN BLUR FF",
    "wan2023": "BLUR WN FF JPEG JP2K symmetric asymmetric",
    "biswas2024": "fog haze symmetric asymmetric",
}
CRITERIA = {
    "messai2022": "size parameters depth SROCC PLCC RMSE " + " ".join(f"0.{tenths}" for tenths in range(1, 10)),
    "zhou2019": "SROCC PLCC RMSE",
    "liu2016": "PLCC SROCC KROCC RMSE",
    "wan2023": "RMSE PLCC SROCC",
    "biswas2024": "PLCC SROCC RMSE",
}
# Tables that the paper prints the other way round: what one of its lines holds.
TURNED = {("messai2022", 2): ["database"], ("messai2022", 11): ["database", "subset"]}
TURNED |= {("zhou2019", number): ["database", "column"] for number in (6, 7)}
TURNED |= dict.fromkeys([("messai2022", 15), ("zhou2019", 11), ("liu2016", 8), ("liu2016", 11)], ["column"])
TURNED |= {("wan2023", 3): ["row", "column"], ("messai2022", 14): ["row", "column"]}


def place(paper, table, database, column):
    words = column.replace(",", "").split()
    subsets = [rank for rank, word in enumerate(SUBSETS[paper].split()) if word in words]
    criteria = [rank for rank, word in enumerate(CRITERIA[paper].split()) if word in words]
    return OTHER_DATABASE_ORDER.get((paper, table), DATABASES).index(database), subsets or [99], criteria


def misplaced(paper, printed, text):
    """The lines of our copy whose figures do not stand in that order on any line of the paper."""
    lines, wrong = [re.findall(r"\d+(?:\.\d+)?", line) for line in text.splitlines()], []
    for table, cells in printed.assign(subset=printed.column.str.split().str[0]).groupby("table"):
        for name, line in cells.groupby(TURNED.get((paper, table), ["row"])):
            if (paper, table) == ("biswas2024", 5):
                found = "".join(line.value) in re.sub(r"\s", "", text)
            else:
                ordered = sorted(
                    line.itertuples(), key=lambda cell: place(paper, cell.table, cell.database, cell.column)
                )
                found = any(all(cell.value in numbers for cell in ordered) for numbers in map(iter, lines))
            wrong += [] if found else [(table, *name)]
    return wrong


@pytest.fixture(params=PAPERS[:5])
def paper(request, data):
    if not (file := data.parent / f"papers/{request.param}.txt").exists():
        pytest.skip("the papers' text is absent")
    return request.param, file.read_text()


def test_the_printed_figures_are_in_the_papers_in_their_columns(paper):
    name, text = paper
    assert misplaced(name, published(name), text) == []


def test_swapped_columns_are_caught(paper):
    name, text = paper
    swapped = published(name).replace({"column": {"PLCC": "SROCC", "SROCC": "PLCC"}})
    assert misplaced(name, swapped, text)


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
            if len(printed) and (rows := {cell.row for cell in cells} - set(printed.row) - {"EfficientNet-Lite0"}):
                unmatched[name] = rows
    ours_only = {"messai2022/table_14", *(f"wan2023/table_0{number}" for number in (2, 3, 5, 6, 7))}
    assert set(unmatched) == ours_only | {f"biswas2024/table_0{number}" for number in (2, 3, 4, 5)}
    assert unmatched["biswas2024/table_02"] == {"CBSE, Eqs. 17-18 as printed"}


@pytest.mark.parametrize(
    ("name", "row"),
    [("biswas2024", row) for row in ("STRIQE", "SpEED", "VIIDEO", "ILNIQE")]
    + [("wan2023", "Khan"), ("messai2022", "3D-AdaBoost")],
)
def test_a_rival_that_we_have_is_computed_wherever_it_is_printed(name, row):
    study, tables = Study(Parameters("paper")), published(name).query("row == @row").table.unique()
    assert len(tables) >= 3
    for number in tables:
        assert row in {cell.row for cell in catalogue()[f"{name}/table_{number:02}"](study)}, number


def test_the_readme_counts_the_baselines():
    readme = (Path(__file__).parent.parent / "README.md").read_text()
    listed = readme.split("## The metrics")[1].split("baselines")[0]
    assert f"{sum(f'| `{name}` | ' not in listed for name in METRICS)} baselines" in readme


def test_the_readme_gives_the_share_of_cells_that_we_compute():
    met, total = printed_cells_computed()
    assert f"{met / total:.0%} of their {total:,} printed cells" in " ".join(
        (Path(__file__).parent.parent / "README.md").read_text().split()
    )
