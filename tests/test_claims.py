"""A verdict on a paper's claim is given only where the run can bear it."""

import numpy as np
import pandas as pd
import pytest

from siqa_nb.data.dataset import Dataset
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.study import Study
from siqa_nb.experiments.trials import Outcome, use
from siqa_nb.papers.catalogue import PAPERS, notebook_of
from siqa_nb.reporting.cells import Cell
from siqa_nb.reporting.claims import Claim, judge_claims

METHODS = {"net": use("zhou2019"), "worse": use("psnr"), "better": use("vif"), "near": use("ssim")}
METHODS |= {"Chen": use("chen2013")}
NOISE = {"zhou2019": 6, "psnr": 20, "vif": 1, "ssim": 7.4, "chen2013": 20}


@pytest.fixture
def judge(save, pair, tmp_path):
    left, right = (str(save(f"{eye}.png", view[:64, :64])) for eye, view in zip("lr", pair.views, strict=True))

    def run(*claims, eyes="unequal", profile="long", note="", other_papers=()):
        rng, rows = np.random.default_rng(0), np.arange(400)
        columns = {"id": rows, "left": left, "right": left if eyes == "2D" else right, "scene": rows // 40}
        columns["note"] = note
        table = pd.DataFrame(
            {**columns, "score": rng.uniform(0, 60, 400), "symmetric": (rows % 2 == 0) | (eyes == "equal")}
        )
        study = Study(Parameters(profile, cache_dir=str(tmp_path)), [data := Dataset("mine", table, True, "human")])
        predicted = {name: table.score + rng.normal(0, noise, 400) for name, noise in NOISE.items()}
        study.outcome = lambda trial: Outcome(
            data, table.assign(row=rows, predicted=predicted[trial.method.metric]), True
        )
        cells = [Cell(row, "mine", "SROCC", (study.trial(method, "mine"),), None) for row, method in METHODS.items()]
        return judge_claims(study, {"paper": claims, "other": other_papers}, {"table": cells})

    return run


def beats(rival, **how):
    return Claim(f"It beats {rival}.", "table", "net", (rival,), **how)


def test_a_fair_run_supports_and_contradicts(judge):
    found = judge(beats("worse", source="Table I"), beats("better"), beats("better", margin=0.15))
    assert list(found.verdict) == ["supported", "contradicted", "supported"] and found.source[0] == "Table I"
    assert found.difference[1] == pytest.approx(found.difference[2]) and "trained otherwise" in found.note[1]


@pytest.mark.parametrize(
    ("claim", "run", "note"),
    [
        (beats("worse", needs_stereo=True), {"eyes": "2D"}, "about stereo"),
        (beats("worse", needs_unequal_eyes=True), {"eyes": "equal"}, "about unequal eyes"),
        (beats("worse", needs_one_of=("fog",)), {}, "about fog"),
        (beats("Chen"), {"note": "restaged: look-alikes"}, "chen2013 does far worse"),
        (beats("better"), {"eyes": "2D"}, "clearly behind, but the pictures are 2D"),
        (beats("better"), {"profile": "demo"}, "clearly behind, but the model is not the paper's (width 0.25)"),
    ],
)
def test_another_experiment_than_the_papers_says_only_what_was_seen(judge, claim, run, note):
    found = judge(claim, **run).iloc[0]
    assert found.verdict == "not tested" and note in found.note and abs(found.difference) > 0.03


def test_a_verdict_on_part_of_a_database_says_so(judge):
    part, whole = judge(beats("worse", subset="symmetric"), beats("worse")).itertuples()
    assert part.difference != whole.difference and "symmetric items only" in part.note and "only" not in whole.note


def test_the_number_of_claims_is_allowed_for(judge):
    alone = judge(beats("near")).iloc[0]
    among_many = judge(*[beats("near")] * int(0.05 / alone.p + 1)).iloc[0]
    assert (alone.verdict, among_many.verdict) == ("supported", "no clear difference")
    assert among_many.p == alone.p < 0.05 < among_many.p_corrected and "clear alone" in among_many.note


def test_other_papers_claims_do_not_change_a_verdict(judge):
    found = judge(beats("near"), other_papers=[beats("near")] * 50).iloc[0]
    assert found.verdict == "supported" and found.p_corrected == found.p


def test_only_chen_and_only_restaged_pictures_rule_out_a_verdict(judge):
    assert judge(beats("Chen")).verdict[0] == judge(beats("worse"), note="restaged").verdict[0] == "supported"


def test_every_claim_says_where_its_paper_makes_it():
    assert all(claim.source.startswith("Section") for paper in PAPERS for claim in notebook_of(paper)["CLAIMS"])
