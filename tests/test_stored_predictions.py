"""A run's tables are made again from its stored predictions, with no pictures."""

import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import siqa_nb as siqa
from siqa_nb.experiments import stored_predictions
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.stored_predictions import PredictionStore, in_batches, missing_work, store_predictions
from siqa_nb.experiments.study import Study
from siqa_nb.experiments.trials import use
from siqa_nb.papers.catalogue import trials_in
from siqa_nb.papers.reproduce import Reproduction
from siqa_nb.reporting.cells import runnable
from siqa_nb.reporting.report import current_commit

TABLES = ["ours/table_01", "zhou2019/table_01"]


@pytest.fixture(scope="module")
def stored(demo, tmp_path_factory):
    """A folder with a finished run and its stored predictions. The pictures are then deleted."""
    folder = tmp_path_factory.mktemp("stored")
    shutil.copytree(Path(demo.manifest).parent, folder / "pictures")
    table = pd.read_csv(demo.manifest).assign(label_kind="human")
    table[table["scene"].isin(table["scene"].unique()[:3])].to_csv(
        manifest := folder / "pictures/study.csv", index=False
    )
    parameters = Parameters(
        "smoke", databases=str(manifest), metrics="psnr,brisque,kang2014", cache_dir=folder / "cache"
    )
    run = Reproduction(parameters, only=TABLES, output_dir=folder / "first")
    run.run(), run.write()
    store = PredictionStore(folder / "record")
    store.index["tables"] = TABLES
    trials = runnable(run.study, [trial for plan in run.plans.values() for trial in trials_in(plan)])
    store_predictions(store, run.study, trials, "abc")
    assert missing_work(PredictionStore(folder / "record"), run.study, trials) == []
    for file in [*folder.glob("pictures/*.png")]:
        file.unlink()
    shutil.rmtree(folder / "cache")
    return folder


def replayed(folder, output, record=None, scores=None, **parameters):
    scores = scores or folder / "pictures/study.csv"
    given = Parameters(record=record or folder / "record", databases=scores, cache_dir=output / "cache", **parameters)
    run = Reproduction(given, output_dir=output / "again")
    assert "0 to run" in run.summary()
    run.run(), run.write()
    return output / "again"


def test_the_tables_and_verdicts_are_the_same(stored, tmp_path):
    again = replayed(stored, tmp_path)
    for name in [*(f"{table}.csv" for table in TABLES), "claims.json"]:
        assert (again / name).read_text() == (stored / "first" / name).read_text(), name
    assert pd.read_csv(again / "ours/table_01.csv")["ours"].count() >= 9


def test_no_human_score_and_no_local_path_is_stored(stored):
    assert "score" not in pd.read_csv(stored / "record/predictions/items-study.csv")
    assert not any(str(stored) in file.read_text() for file in (stored / "record/predictions").iterdir())


def test_a_method_that_lacks_a_fold_is_not_judged_on_the_others(stored, tmp_path):
    shutil.copytree(stored / "record", tmp_path / "record")
    for file in tmp_path.glob("record/predictions/kang2014-*.csv"):
        pd.read_csv(file).query("fold == 0").to_csv(file, index=False)
    table = pd.read_csv(replayed(stored, tmp_path, tmp_path / "record") / "ours/table_01.csv")
    (note,) = table.query("row == 'kang2014' and column == 'SROCC by scene' and database == 'study'")["note"]
    assert note == "not run: the record has 1 of this method's 2 folds"


def test_other_scores_or_parameters_do_not_pass_unnoticed(stored, tmp_path):
    table = pd.read_csv(stored / "pictures/study.csv")
    table.assign(score=table["score"] + 1).to_csv(tmp_path / "study.csv", index=False)
    with pytest.warns(siqa.StereoWarning, match="differ from those of the record"):
        stored_predictions.Replay(Parameters(record=stored / "record", databases=tmp_path / "study.csv"))
    with pytest.raises(siqa.InputError, match="made with seed 0"):
        replayed(stored, tmp_path, seed=3)
    with pytest.raises(siqa.InputError, match="no human scores"):
        stored_predictions.Replay(Parameters(record=stored / "record"))


def test_methods_that_share_work_are_stored_in_one_batch(demo, tmp_path):
    study = Study(Parameters("smoke", databases=str(demo.manifest), cache_dir=tmp_path / "cache"))
    names = ["zhou2019", "psnr", "kang2014", "liu2016", "zhou2019-svr", "brisque"]
    trials = [study.trial(use(name), study.given[0], plan=study.plan(2, None)) for name in names]
    batches = in_batches(missing_work(PredictionStore(tmp_path), study, trials), at_once=1)
    assert [[trial.method.metric for trial, _ in batch] for batch in batches] == [
        ["psnr", "liu2016", "brisque"],
        *[["zhou2019", "zhou2019-svr"]] * 2,
        *[["kang2014"]] * 2,
    ]


def test_a_resumed_run_names_its_commit_as_clean_unless_the_code_changed(tmp_path):
    (tmp_path / "record").mkdir()
    for name in ("record/index.json", "code.py"):
        (tmp_path / name).write_text("first")
    author = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "first"]):
        subprocess.run(["git", *command], cwd=tmp_path, check=True, capture_output=True)
    commit = current_commit(tmp_path)
    assert len(commit) == 40
    (tmp_path / "record/index.json").write_text("one more fold")
    assert current_commit(tmp_path) == commit
    (tmp_path / "code.py").write_text("second")
    assert current_commit(tmp_path) == f"{commit}-dirty"
