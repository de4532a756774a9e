"""A study from scores and votes alone: its splits, its opinion scores and its table for a paper."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import siqa_nb as siqa
from siqa_nb.evaluation.subjective import rejected_subjects


def write_study(path, seed=0):
    scores = np.random.default_rng(seed).uniform(0, 60, 120)
    table = pd.DataFrame({"file": [f"{row}.png" for row in range(120)], "scene": np.arange(120) // 12, "score": scores})
    table.assign(distortion=["blur", "jpeg"] * 60, lower_is_better=True).to_csv(path, index=False)
    return path


def guesses(study, **errors):
    table, rng = pd.read_csv(study), np.random.default_rng(1)
    columns = {name: table.score + rng.normal(0, error, len(table)) for name, error in errors.items()}
    return pd.DataFrame({"item": table.file, **columns})


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study.csv")


def test_predictions_need_no_pictures_but_metrics_do(study, siqa_command, tmp_path):
    guesses(study, predicted=5).to_csv(tmp_path / "theirs.csv", index=False)
    status, out, _ = siqa_command("compare", study, "--predictions", tmp_path / "theirs.csv", "-o", tmp_path / "out")
    expected = stats.spearmanr(guesses(study, predicted=5).predicted, pd.read_csv(study).score)[0]
    assert status == 0 and f"{expected:.3f}" in out
    with pytest.raises(siqa.InputError, match=r"0\.png"):
        siqa.compare(study, ["piqe"])


def test_real_scores_without_pictures(data):
    found = siqa.compare(data / "awkward/scores_only/study.csv", predictions=data / "awkward/scores_only/theirs.csv")
    assert found.criteria.srocc["musiq"] == pytest.approx(0.969, abs=5e-4)


def test_repeated_splits_give_the_median_of_their_test_sets(study, tmp_path):
    table, scores = guesses(study, good=4, poor=25).set_index("item"), pd.read_csv(study, index_col="file").score
    found, folds = siqa.compare(study, predictions=table, splits=21), siqa.splits(study, splits=21)
    assert folds.groupby("fold").scene.nunique().eq(2).all() and folds.fold.nunique() == 21
    by_hand = [stats.spearmanr(table.good[test.index], scores[test.index])[0] for _, test in folds.groupby("fold")]
    np.testing.assert_allclose(found.by_split.srocc["good"], by_hand)
    assert found.criteria.srocc["good"] == pytest.approx(np.median(by_hand))
    assert found.significance.verdict["good", "poor"] == "better" and "median" in found.about["Protocol"]
    found.save(tmp_path / "out")
    again = siqa.compare(study, predictions=tmp_path / "out/predictions.csv", splits=21)
    pd.testing.assert_frame_equal(again.by_split, found.by_split)
    for other, message in [({}, "same splits"), ({"splits": 21, "seed": 1}, "fold 0")]:
        with pytest.raises(siqa.InputError, match=message):
            siqa.compare(study, predictions=tmp_path / "out/predictions.csv", **other)


def test_a_method_trained_elsewhere_has_its_own_predictions_in_each_split(study):
    folds, scores = siqa.splits(study, splits=3, train_share=0.5), pd.read_csv(study, index_col="file").score
    theirs = folds.assign(predicted=scores[folds.index] * np.where(folds.fold == 1, -1, 1))
    found = siqa.compare(study, predictions={"theirs": theirs}, splits=3, train_share=0.5)
    np.testing.assert_allclose(found.by_split.srocc["theirs"], [1, -1, 1])


def test_repeated_splits_train_in_each_one(demo, tmp_path):
    mine = siqa.as_metric(features=lambda pair: [np.abs(np.diff(pair.grey[0], n)).mean() for n in (1, 2)], name="mine")
    found = siqa.compare(demo, [mine], splits=3, train_share=0.75, cache_dir=tmp_path)
    last = found.predictions.query("fold == 2")
    model = siqa.train(mine, demo.subset(~demo.table.scene.isin(last.scene)), progress=False)
    first = demo.pair(list(demo.table.id).index(last.index[0]))
    assert last.mine.iloc[0] == pytest.approx(float(siqa.score(first, model=model)), abs=1e-3)


def rows_of(latex):
    lines = latex.partition(r"\midrule")[2].partition(r"\bottomrule")[0].strip().splitlines()
    return {(cells := line.removesuffix(r" \\").split(" & "))[0]: cells[1:] for line in lines}


def test_the_table_for_a_paper(study, tmp_path):
    other = write_study(tmp_path / "other.csv", seed=5)
    parts = {"study": guesses(study, a=20, b=2, c=8), "other": guesses(other, a=2, b=20, c=8)}
    found = siqa.compare([study, other], predictions=pd.concat(parts, names=["database", None]).reset_index(0))
    latex = found.to_latex(columns=["RMSE", "srocc"], intervals=False, label="tab:main")
    assert r"\label{tab:main}" in latex and "& RMSE & SROCC & RMSE & SROCC" in latex and "elsewhere" not in latex
    bold = {name: ["textbf" in cell for cell in cells] for name, cells in rows_of(latex).items()}
    assert bold == {"b": [True, True, False, False], "c": [False] * 4, "a": [False, False, True, True]}
    for table in ("criteria", "significance", "by_distortion"):
        assert list(rows_of(found.to_latex(table))) == ["b", "c", "a"]
    for wrong, message in [({"columns": ["srcc"]}, "srocc"), ({"label": "a}b"}, "label")]:
        with pytest.raises(siqa.InputError, match=message):
            found.to_latex(**wrong)


def test_an_undefined_correlation_is_a_dash(study, tmp_path, siqa_command):
    found = siqa.compare(study, predictions=guesses(study, good=4).assign(flat=1.0))
    assert found.criteria.loc["flat", ["srocc", "krocc", "plcc"]].isna().all()
    assert [cell[:2] for cell in rows_of(found.to_latex())["flat"][:3]] == ["--"] * 3
    assert "flat: SROCC" not in (page := found.save(tmp_path / "out").read_text()) and ">–" in page
    assert rows_of(found.to_latex("by_distortion"))["flat"] == ["--", "--"]
    pd.read_csv(study).assign(predicted=1).to_csv(tmp_path / "flat.csv")
    assert re.search(r"srocc +-\n", siqa_command("evaluate", tmp_path / "flat.csv")[1])


def test_mean_opinion_scores_in_either_shape(tmp_path, siqa_command):
    wide = pd.DataFrame({"stimulus": ["z", "a", "m"], "s1": [1, 4, 3], "s2": [2, 5, None], "s3": [3, 3, 4]})
    wide.to_csv(tmp_path / "wide.csv", index=False)
    wide.melt("stimulus", var_name="subject", value_name="vote").dropna().to_csv(tmp_path / "long.csv", index=False)
    for name in ("wide.csv", "long.csv"):
        assert siqa_command("mos", tmp_path / name, "-o", tmp_path / "mos.csv")[0] == 0
        table = pd.read_csv(tmp_path / "mos.csv")
        assert list(table.stimulus) == ["z", "a", "m"] and list(table.mos) == [2, 4, 3.5]
        assert table.ci95[0] == pytest.approx(stats.t.ppf(0.975, 2) / np.sqrt(3), abs=1e-4)
    with pytest.raises(siqa.InputError, match="siqa mos"):
        siqa.dmos(tmp_path / "wide.csv")


def test_real_votes_without_references(data):
    opinion = siqa.mos(data / "awkward/votes_without_references.csv", screen="none")
    assert opinion.table.mos.iloc[:2].tolist() == pytest.approx([1.308, 2.077], abs=5e-4)
    assert siqa.mos(data / "ratings/netflix_4_outliers.csv").rejected == ["s27", "s30"]


@pytest.mark.parametrize(("stray", "rejected"), [(2.4, []), (3.2, [11])])
def test_screening_takes_the_deviation_of_a_sample(stray, rejected):
    """BT.500 divides by N - 1. Dividing by N would reject the viewer at 2.4 too."""
    votes = np.append(np.linspace(-1.4, 1.4, 11), stray)
    assert 2 <= stats.kurtosis(votes, fisher=False) <= 4 and stray - votes.mean() > 2 * votes.std()
    assert rejected_subjects(pd.DataFrame([votes, -votes] * 5)) == rejected
