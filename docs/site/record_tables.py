"""`make export`: write the tables of results in the README and the docs from `record/`.

A page marks each such table with `<!-- from the record: NAME -->` and `<!-- end -->`. NAME is a function here.
"""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from siqa_nb.papers.catalogue import PAPERS, notebook_of
from siqa_nb.reporting.record import findings, recorded_cells

CHECKOUT = Path(__file__).parents[2]
RECORD = CHECKOUT / "record"
STEREO, SET_B, FLAT, PATCHES = "waterloo-restaged", "waterloo-restaged-b", "live-2d", "live3d-1-splits"
RANKING = "ours/table_01"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


@cache
def measured(table: str, run: str) -> pd.DataFrame:
    """Our cells of a table in one run, by row and column."""
    return recorded_cells(RECORD, table, run).dropna(subset="ours").set_index(["row", "column"])


def cell(table: str, run: str, row: str, column: str = "SROCC", digits: int = 3, absent: str = "not run") -> str:
    """A number, with its interval or its deviation over the folds if it has one."""
    if (row, column) not in measured(table, run).index:
        return absent
    found = measured(table, run).loc[row, column]
    text = f"{found['ours']:z.{digits}f}"
    if pd.notna(found.get("low")):
        return f"{text} [{found['low']:.3f}, {found['high']:.3f}]"
    return f"{text} ± {found['spread']:.3f}" if pd.notna(found["spread"]) else text


def bare(text: str) -> str:
    return re.split(r" [±\[]", text)[0]


def methods(table: str, run: str) -> list[str]:
    return list(measured(table, run).index.unique("row"))


def _ranked(run: str, name: str) -> list[str]:
    of = partial(cell, RANKING, run, name)
    return [f"`{name}`", of("SROCC by scene"), of("PLCC by scene"), of("RMSE by scene", 1)]


_RANKED = ["Method", "SROCC, with its 95% interval", "PLCC", "RMSE"]


def stereo_ranking() -> str:
    rows = []
    for name in methods(RANKING, STEREO):
        subsets = [bare(cell(RANKING, STEREO, name, f"{kind} SROCC")) for kind in ("symmetric", "asymmetric")]
        rows.append([*_ranked(STEREO, name), *subsets, bare(cell(RANKING, SET_B, name, "SROCC by scene"))])
    return markdown([*_RANKED, "Symmetric", "Asymmetric", "Set `b`"], rows)


def flat_ranking() -> str:
    return markdown(_RANKED, (_ranked(FLAT, name) for name in methods(RANKING, FLAT)))


_MAIN_ROWS = {  # each paper's own row, in its table of Waterloo IVC if it has one
    "messai2022": ("table_07", "Proposed"),
    "zhou2019": ("table_01", "StereoQA-Net"),
    "wan2023": ("table_02", "Proposed"),
    "liu2016": ("table_07", "NN-MS-SSIM"),
}


def _printed(paper: str) -> list[str]:
    """A paper's first printed SROCC with its database, and ours in the same table."""
    table, row = _MAIN_ROWS[paper]
    cells = recorded_cells(RECORD, f"{paper}/{table}", STEREO).dropna(subset="printed")
    first = cells[(cells["row"] == row) & (cells["column"] == "SROCC")].iloc[0]
    return [f"*{first['printed']}*, {first['database']}", bare(cell(f"{paper}/{table}", STEREO, row))]


def headline() -> str:
    rows = []
    for name in [*_MAIN_ROWS, "sed-siqa", "brisque", "vif", "psnr"]:
        stereo, flat = (cell(RANKING, run, name, "SROCC by scene") for run in (STEREO, FLAT))
        printed, like_it = _printed(name) if name in _MAIN_ROWS else ("", "")
        rows.append([f"`{name}`", printed, like_it, stereo, bare(flat)])
    header = ["Method", "Printed in its paper", "Look-alike stereo, by the paper's statistic", "The same, pooled"]
    return markdown([*header, "Rebuilt 2D"], rows)


def claims() -> str:
    found, rows = findings(RECORD, [claim for paper in PAPERS for claim in notebook_of(paper)["CLAIMS"]]), []
    on_b = found[found["database"] == "restaged Waterloo b"].dropna(subset="difference").set_index(["paper", "claim"])
    for each in found[found["database"] == "restaged Waterloo"].itertuples():
        verdict, second = each.verdict, "not run"
        if (each.paper, each.claim) in on_b.index:
            other = on_b.loc[each.paper, each.claim]
            verdict += " †" * (other["verdict"] != verdict)
            second = f"{other['difference']:+.3f}, {other['verdict']}"
        gap = f"{each.difference:+.3f} [{each.low:.3f}, {each.high:.3f}]" if pd.notna(each.difference) else ""
        rows.append([f"`{each.paper}`", each.claim, gap, verdict, second])
    return markdown(["Paper", "Claim", "Difference, with its 95% interval", "Verdict", "Set `b`"], rows)


_ABLATIONS = {  # a table, and what we call some of its rows
    "ours/table_04": {"After both": "`zhou2019`", "No interaction": "without its interactions"},
    "messai2022/table_04": {
        "Saliency guided, RGB": "`messai2022`",
        "Without saliency, RGB": "without saliency",
        "Saliency guided, grey": "in grey",
    },
    "liu2016/table_03": {
        "NN-MS-SSIM": "`liu2016`, which combines the eyes by NN",
        "EW-MS-SSIM": "by eye weighting",
        "VS-MS-SSIM": "by vector summation",
        "GC-MS-SSIM": "by gain control",
    },
    "liu2016/table_09": {
        "Scheme A": "scheme A: no saliency",
        "Scheme B": "scheme B: times saliency",
        "Scheme C": "scheme C: 1 + saliency",
    },
    "wan2023/table_06": {
        "FI + FC + FS": "`wan2023`",
        "FI": "the views' statistics alone",
        "FC": "the fused bands' statistics alone",
        "FS": "the views' similarity alone",
    },
}


def ablations() -> str:
    rows = []
    for table, names in _ABLATIONS.items():
        has = {run: (RECORD / run / f"{table}.csv").exists() for run in (STEREO, FLAT)}
        for row, name in names.items():
            rows.append([name, *(cell(table, run, row, absent="none") if has[run] else "not run" for run in has)])
    return markdown(["Method or variant", "Look-alike stereo", "Rebuilt 2D"], rows)


def anchors() -> str:
    of, rows = partial(cell, "ours/table_08", STEREO), []
    for name in ("liu2016", "chen2013", "wan2023"):
        for anchor, row in {"left": name, "stronger": f"{name}, stronger"}.items():
            figures = [of(row, f"{subset}SROCC") for subset in ("", "symmetric ", "asymmetric ")]
            rows.append([f"`{name}`", anchor, *figures])
    return markdown(["Method", "Anchor", "All pairs", "Symmetric", "Asymmetric"], rows)


def one_eye() -> str:
    table = "ours/table_03"
    columns = {"WN 3": "Noise", "JPEG 3": "JPEG", "BLUR 3": "Blur"}
    columns |= {"BLUR 3, left eye": "Blur, left eye", "BLUR 3, right eye": "Blur, right eye", "gap": "Gap"}
    rows = []
    for row in methods(table, FLAT):
        name, absent = (row, "") if row.startswith("People") else (f"`{row}`", "not run")
        rows.append([name, *(cell(table, FLAT, row, each, 2, absent) for each in columns)])
    return markdown(["", *columns.values()], sorted(rows, key=lambda row: row[-1]))


def patch_splits() -> str:
    units, table = ("scene", "image", "patch"), "ours/table_02"
    rows = [
        [row, *(cell(table, PATCHES, row, f"SROCC by {unit}") for unit in units)] for row in methods(table, PATCHES)
    ]
    return markdown(["Method", *(f"By {unit}" for unit in units)], rows)


def fog() -> str:
    ladders = pd.read_csv(RECORD / "cbse-fog/ladders.csv")
    rows = [[f"{each:.1f}" if isinstance(each, float) else each for each in row] for row in ladders.to_numpy()]
    return markdown([name if not name.isdigit() else f"level {name}" for name in ladders.columns], rows)


def _figures(metric: str) -> dict[str, Any]:
    return json.loads((RECORD / metric / "figures.json").read_text("utf-8"))


_STUDIES = {
    "waterloo-restaged": "[restaged Waterloo](databases.md#restaged-waterloo): 330 **look-alike** stereo pairs",
    "waterloo-restaged-b": "its set `b`, from which no model learned",
    "live2d": "[rebuilt LIVE](databases.md#live-2d): 438 **2D** pictures",
    "live_wild": "LIVE in the Wild: 930 real **2D** photographs",
    "biq2021": "BIQ2021's test set: 2,000 real **2D** photographs",
    "tid2013": "rebuilt TID2013: 1,500 **2D** pictures, 12 kinds of damage",
}


def _against_people(metric: str) -> str:
    figures, rows = _figures(metric), []
    for study, title in _STUDIES.items():
        if found := figures["people"].get(study):
            untouched = "" if study in ("tid2013", "biq2021") else f"{found['without_validation']:.3f}"
            rows.append([title, "{srocc:.3f} [{low:.3f}, {high:.3f}] | {plcc:.3f}".format_map(found), untouched])
    table = markdown(["Study", "SROCC, with its 95% interval", "PLCC", "SROCC without the validation scenes"], rows)
    return f"These results are of version `{figures['model_version']}`.\n\n{table}"


def defaults() -> str:
    studies = {
        "waterloo-restaged": "Look-alike stereo",
        "live2d": "Rebuilt LIVE, 2D",
        "live_wild": "LIVE in the Wild, 2D",
        "biq2021": "BIQ2021, 2D",
        "tid2013": "Rebuilt TID2013, 2D",
    }
    rows = []
    for metric in ("siqa-lite", "siqa-ref"):
        people = _figures(metric)["people"]
        rows.append([f"`{metric}`", *(f"{people[each]['srocc']:.3f}" if each in people else "" for each in studies)])
    return markdown(["", *studies.values()], rows)


def lite_against_people() -> str:
    figures = _figures("siqa-lite")
    wild, eyes = figures["people"]["live_wild"], figures["two_eyes"]
    subsets = figures["people"]["biq2021"]["by_distortion"]
    return f"{_against_people('siqa-lite')}\n\n" + (
        "Within BIQ2021's subsets the SROCC is {ss01:.3f} for ss01 (accidental faults), {ss02:.3f} for ss02 "
        "(deliberate ones) and {ss03:.3f} for ss03 (from Unsplash). ".format_map(subsets)
        + f'Of the tenth of LIVE in the Wild that people liked least, {wild["worst_tenth"]:.0%} are labelled "fair" '
        f'or worse. Of the best fifth, {wild["best_fifth"]:.0%} are "good" or better.\n\n'
        "Given people's own scores of each view, the rule for two eyes orders Waterloo's unequal pairs with an SROCC "
        f"of {eyes['phase 1']:.3f} in Phase I and {eyes['phase 2']:.3f} in Phase II, each scene by a rule fitted "
        "without it."
    )


def lite_without_people() -> str:
    figures, rows = _figures("siqa-lite"), []
    clean = markdown(["Clean picture", "Score"], ([name, f"{score:.1f}"] for name, score in figures["clean"].items()))
    grain = (
        "Grain of deviation 2 to 6 should not hide a blur. Of {rungs} such pictures, {same:.0%} keep the same quality "
        "label, {no_better:.0%} get no better one, and {named:.0%} are still named as blurred."
    ).format_map(figures["grain_on_blur"])
    right = "{both} of {ladders}".format_map
    for kind, found in figures["ladders"].items():
        unseen = figures["unseen_kinds"].get(kind)
        rows.append([kind, right(found), f"{found['named']:.0%}", right(unseen) if unseen else ""])
    drawn = markdown(
        ["Drawn pictures", "Count", 'Clean ones that are "good" or better', "Noise rises", "Blur rises", "JPEG rises"],
        ([kind, *map(str, counts.values())] for kind, counts in figures["drawn"].items()),
    )
    return "\n\n".join(
        [clean, drawn, grain, markdown(["Ladders", "Right", "Named", "Right, if never trained on"], rows)]
    )


def ref_against_people() -> str:
    return _against_people("siqa-ref")


def ref_ladders() -> str:
    words = '{rises} of {ladders} rise at every step, and {ends} end at "fair" or worse. '
    words += "The damage is rightly named in {named:.0%} of their pictures."
    return words.format_map(_figures("siqa-ref")["ladders"]["all"])


_MARKED = re.compile(r"(<!-- from the record: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def pages() -> dict[Path, str]:
    """Each page, as it reads with the record's present numbers."""

    def fill(marked: re.Match[str]) -> str:
        make: Callable[[], str] = globals()[marked[2]]
        return f"{marked[1]}\n{make()}\n\n{marked[3]}"

    files = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/*.md"))]
    return {file: _MARKED.sub(fill, file.read_text("utf-8")) for file in files}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
