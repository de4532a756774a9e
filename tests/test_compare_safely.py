"""A comparison gives no stale answer and no backwards verdict, and drops nothing in silence."""

import numpy as np
import pandas as pd
import pytest
from test_compare import entries, in_a_cell

import siqa_nb as siqa
from siqa_nb.comparing.predictions import read_predictions
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.reporting.table_layout import latex_text


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return build_demo(DemoSize(6, (32, 40), symmetric=2, asymmetric=0), tmp_path_factory.mktemp("six"))


@pytest.fixture
def rivals(database):
    """Predictions with that much noise, by name. They run as the scores do."""
    rng, table = np.random.default_rng(0), database.table
    return lambda **noise: pd.DataFrame(
        {"item": table.id} | {n: rng.normal(table.score, each) for n, each in noise.items()}
    )


def test_whatever_a_function_reads_as_it_runs_its_answer_is_fresh(database, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "helpers").mkdir()
    text = """
import functools, os
@functools.cache
def weights(): return float(open(os.path.join(folder, "gain.txt")).read())
def mine(pair):
    from helpers import sign
    return sign.SIGN * weights() * pair.left.std()
"""
    mine = siqa.as_metric(in_a_cell(text, folder=str(tmp_path / "helpers")), lower_is_better=True)
    few, found = database.subset(range(4)), []
    for sign, gain in [(1, 1), (2, 1), (2, 3)]:
        (tmp_path / "helpers/sign.py").write_text(f"SIGN = {sign}")
        (tmp_path / "helpers/gain.txt").write_text(str(gain))
        found.append(siqa.compare(few, [mine], cache_dir=tmp_path / "cache").predictions.mine.iloc[0])
    assert found == pytest.approx(few.pair(0).left.std() * np.array([1, 2, 6]))
    assert entries(tmp_path / "cache") == {}


def test_a_function_that_a_worker_cannot_rebuild_is_reported_with_its_cause(database, tmp_path):
    text = "class Brittle:\n def __reduce__(self): return int, ('x',)\nheld = Brittle()\ndef mine(pair): return held"
    with pytest.warns(siqa.StereoWarning, match="could not rebuild mine .ValueError: invalid literal"):
        siqa.compare(
            database.subset(range(4)), siqa.as_metric(in_a_cell(text), lower_is_better=True), cache_dir=tmp_path
        )


def test_a_method_that_runs_backwards_gets_no_verdict_until_it_is_turned(database, rivals, tmp_path, siqa_command):
    rivals(best=1, rough=25).eval("best = -best").to_csv(file := tmp_path / "theirs.csv", index=False)
    with pytest.warns(siqa.StereoWarning, match=r"lower_is_better=\{'best': False\} or --direction best=higher"):
        backwards = siqa.compare(database, predictions=file)
    assert backwards.significance.verdict.eq("no verdict").all() and backwards.criteria.group.eq("").all()
    turned = siqa.compare(database, predictions=file, lower_is_better={"Best": False})
    assert turned.significance.verdict["best", "rough"] == "better" and list(turned.criteria.group) == ["A", "B"]
    manifest = database.table.left[0].rpartition("/")[0] + "/demo.csv"
    status, out, _ = siqa_command("compare", manifest, "--predictions", file, "--direction", "best=higher")
    assert status == 0 and f"{turned.criteria.srocc['best']:.3f}" in out and "against" not in out
    for word, message in [("bset=lower", "none of the predictions"), ("best", "NAME=lower")]:
        assert message in siqa_command("compare", manifest, "--predictions", file, "--direction", word)[2]


@pytest.mark.parametrize(
    ("column", "cells", "why"),
    [
        ("musiq", "tensor([[76.0]])", "not plain numbers"),
        ("musiq", None, "empty"),
        ("predicted", range(60), "column predicted"),
    ],
)
def test_a_column_that_is_left_out_is_named(database, rivals, column, cells, why):
    table, lost = rivals(other=5).assign(**{column: cells}, scene="a"), "other" if column == "predicted" else column
    with pytest.warns(siqa.StereoWarning, match=f"left out: the column {lost} .*{why}") as caught:
        named = siqa.compare(database, predictions=table).about["Columns left out"]
    assert len(caught) == 1 and lost in named and "scene" in named and "item of" not in named


def test_methods_share_a_letter_exactly_when_they_cannot_be_told_apart(database, rivals):
    found = siqa.compare(database, predictions=rivals(**{f"m{n}": 1.3**n for n in range(13)}))
    letters, verdicts = found.criteria.group, found.significance.verdict
    assert {"better", "no clear difference"} <= set(verdicts) and "A" in letters[found.criteria.srocc.idxmax()]
    assert all(
        bool({*letters[a]} & {*letters[b]}) == (each == "no clear difference") for (a, b), each in verdicts.items()
    )
    shown = [text.get_text() for text in found.plot().axes[0].child_axes[0].get_yticklabels()]
    ranked = found.criteria.srocc.sort_values(ascending=False, kind="stable").index
    assert shown[::-1] == list(letters[ranked])
    assert " & ".join(ranked) in found.to_latex("significance") and repr(found).count("made elsewhere") == 1
    assert f"& {letters['m12']} \\\\" in found.to_latex() and "share a letter" in repr(found)


def test_every_letter_stays_distinct_in_latex():
    letters = [chr(number) for number in [*range(0x21, 0x7F), *range(0xA1, 0x250), *range(0x391, 0x460), 0x7F51]]
    assert len({*map(latex_text, letters)}) == len(letters) and latex_text("α-net") == r"$\alpha$-net"


@pytest.mark.filterwarnings("error:Glyph")
def test_names_stay_distinct_in_the_plots(database, rivals, tmp_path):
    found = siqa.compare(database, predictions=rivals(**{"α-net": 1, "模一": 20, "模二": 60}))
    names = {text.get_text() for text in found.plot().axes[0].get_yticklabels()}
    assert names == {"α-net *", "[U+6A21][U+4E00] *", "[U+6A21][U+4E8C] *"}
    assert "模二" in found.save(tmp_path).read_text("utf-8")


@pytest.mark.parametrize(("name", "summary"), [("Total", "sum"), ("Average", "mean"), ("", "mean")])
def test_a_summary_under_the_predictions_is_left_out(database, rivals, tmp_path, name, summary):
    table = rivals(near=1, far=30)
    last = pd.DataFrame([{"item": name, **table[["near", "far"]].agg(summary)}])
    pd.concat([table, last]).to_csv(tmp_path / "theirs.csv", index=False)
    with pytest.warns(siqa.StereoWarning, match="left out row 62"):
        methods = dict(read_predictions(tmp_path / "theirs.csv", database))
    np.testing.assert_allclose(methods["far"][0], table["far"])
    pd.concat([table, last.assign(item="stray.png", near=1, far=2)]).to_csv(tmp_path / "theirs.csv", index=False)
    with pytest.raises(siqa.InputError, match="not in the database: stray.png"):
        read_predictions(tmp_path / "theirs.csv", database)
