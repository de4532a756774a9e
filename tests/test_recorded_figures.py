"""The README and the docs give the record's figures. To hold one more, add a line to `FIGURES`."""

import re
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from card_figures import CARD_FIGURES

from siqa_nb.reporting.record import recorded_cells, recorded_claims

CHECKOUT = Path(__file__).parent.parent
RECORD = CHECKOUT / "record"
README, RESULTS = "README.md", "docs/results.md"
STEREO, SET_B, FLAT, PATCHES = "waterloo-restaged", "waterloo-restaged-b", "live-2d", "live3d-1-splits"
cells_of, CLAIMS = cache(recorded_cells), recorded_claims(RECORD)


def cell(table, row, column="SROCC", run=FLAT):
    """Our one figure in that place."""
    cells = cells_of(RECORD, table, run).dropna(subset="ours")
    (found,) = cells[(cells["row"] == row) & (cells["column"] == column)].itertuples()
    return found


def value(*place, digits=3, **run):
    return f"{cell(*place, **run).ours:z.{digits}f}"


def spread(*place, **run):
    return f"{value(*place, **run)} ± {cell(*place, **run).spread:.3f}"


def ranked(metric, **run):
    found = cell("ours/table_01", metric, "SROCC by scene", **run)
    return f"| `{metric}` | {found.ours:.3f} [{found.low:.3f}, {found.high:.3f}] |"


def ranked_in_full(metric, **run):
    plcc = value("ours/table_01", metric, "PLCC by scene", **run)
    return f"{ranked(metric, **run)} {plcc} | {value('ours/table_01', metric, 'RMSE by scene', digits=1, **run)} |"


def ranking(run):
    return list(cells_of(RECORD, "ours/table_01", run).dropna(subset="ours")["row"].unique())


def on_stereo(metric):
    parts = [value("ours/table_01", metric, f"{kind} SROCC", run=STEREO) for kind in ("symmetric", "asymmetric")]
    parts += [value("ours/table_01", metric, "SROCC by scene", run=SET_B) if metric in ranking(SET_B) else "not run"]
    return f"{ranked_in_full(metric, run=STEREO)} {' | '.join(parts)} |"


def on_both(metric):
    return f"{ranked(metric, run=STEREO)} {value('ours/table_01', metric, 'SROCC by scene')} |"


def side_by_side(table, rows, form, run):
    return f"| {'2D' if run == FLAT else 'Stereo'} | {' | '.join(form(table, row, run=run) for row in rows)} |"


def difference(found):
    return f"{found.difference:+.3f} [{found.low:.3f}, {found.high:.3f}]"


def judged(found):
    again = CLAIMS[(CLAIMS["database"] == "restaged Waterloo b") & (CLAIMS["claim"] == found.claim)]
    on_b = "".join(f"{each.difference:+.3f}, {each.verdict}" for each in again.itertuples()) or "not run"
    mark = " †" * any(again["verdict"] != found.verdict)
    return f"| `{found.paper}` | {found.claim} | {difference(found)} | {found.verdict}{mark} | {on_b} |"


def one_eye(row, **run):
    shares = (value("ours/table_03", row, column, digits=2, **run) for column in ("WN 3", "BLUR 3", "JPEG 3", "gap"))
    return f"| {row if row.startswith('People') else f'`{row}`'} | {' | '.join(shares)} |"


def by_split(row, units=("scene", "image", "patch")):
    return "".join(f" {spread('ours/table_02', row, f'SROCC by {unit}', run=PATCHES)} |" for unit in units)


def printed(table, row, database):
    cells = cells_of(RECORD, table)
    (found,) = cells["printed"][(cells["row"] == row) & (cells["database"] == database) & (cells["column"] == "SROCC")]
    return found


HEADLINE = "vif liu2016 ms-ssim psnr messai2022 brisque zhou2019 wan2023"
ONE_EYE = "striqe sed-siqa wan2023 messai2022 ms-ssim il-niqe zhou2019 chen2013 liu2016 3d-adaboost vif"
ABLATIONS = [
    ("ours/table_04", ["After both", "No interaction"], spread),
    ("messai2022/table_04", ["Saliency guided, RGB", "Without saliency, RGB", "Saliency guided, grey"], spread),
    ("liu2016/table_03", ["NN-MS-SSIM", "EW-MS-SSIM", "VS-MS-SSIM", "GC-MS-SSIM", "MS-SSIM"], value),
    ("liu2016/table_09", ["Proposed", "Scheme A", "Scheme B", "Scheme C"], value),
    ("wan2023/table_06", ["FI + FC + FS", "FI", "FC", "FS"], spread),
]
STEREO_CLAIMS = list(CLAIMS[CLAIMS["database"] == "restaged Waterloo"].itertuples())
FOG = pd.read_csv(RECORD / "cbse-fog/ladders.csv")[list("12345")].to_numpy()
ZHOU_PRINTS = printed("zhou2019/table_01", "StereoQA-Net", "LIVE 3D Phase I")

# A page, and words that must stand in it once.
FIGURES = [
    *CARD_FIGURES,
    *((README, on_both(metric)) for metric in HEADLINE.split()),
    (README, f"`sed-siqa` reaches {value('ours/table_01', 'sed-siqa', 'SROCC by scene', run=STEREO)} on stereo"),
    *((RESULTS, on_stereo(metric)) for metric in ranking(STEREO)),
    *((RESULTS, judged(found)) for found in STEREO_CLAIMS),
    *((RESULTS, side_by_side(*ablation, STEREO)) for ablation in ABLATIONS),
    *((RESULTS, side_by_side(*ablation, FLAT)) for ablation in ABLATIONS[1:]),
    *((RESULTS, ranked_in_full(metric)) for metric in ranking(FLAT)),
    *((RESULTS, one_eye(f"People, Waterloo IVC Phase {phase}")) for phase in ("I", "II")),
    *((RESULTS, one_eye(metric)) for metric in ONE_EYE.split()),
    *((RESULTS, f"| {row} |{by_split(row)}") for row in ("StereoQA-Net", "Kang's CNN")),
    (RESULTS, f"| its FC-1024 with an SVR |{by_split('FC-1024 + SVR')}"),
    (RESULTS, "features with an SVR |" + by_split("BRISQUE's 18 features + SVR", ["scene", "image"])),
    (RESULTS, f"The paper prints {ZHOU_PRINTS} from"),
    *((RESULTS, ", ".join(f"{score:.1f}" for score in ladder)) for ladder in FOG),
]


def text_of(page):
    return " ".join((CHECKOUT / page).read_text("utf-8").replace("−", "-").replace("**", "").split())


def times_said(words, text):
    return len(re.findall(rf"(?<![\d.-]){re.escape(words)}(?!\d)", text))


@pytest.mark.parametrize("page", sorted({page for page, _ in FIGURES}))
def test_a_page_gives_the_records_figures(page):
    text = text_of(page)
    assert [words for where, words in FIGURES if where == page and times_said(words, text) != 1] == []
