"""A researcher's own network, training loop, saved model and variants."""

import json
import shutil
import subprocess
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest
import torch

import siqa_nb as siqa
from siqa_nb.data.demo import DemoSize, build_demo

OWN_CODE = """
import json
from pathlib import Path
import numpy as np
import torch
from torch import nn

class Net(nn.Module):
    def __init__(self, channels=4):
        super().__init__()
        self.filters, self.head = nn.Conv2d(6, channels, 3), nn.Linear(channels, 1)

    def forward(self, patches):
        assert patches.shape[1:] == (6, 32, 32) and 0 <= patches.min() and patches.max() <= 1
        return self.head(self.filters(patches).abs().view(len(patches), -1, 900).mean(2))[:, 0]

def roughness(pair):
    return np.log1p(np.abs(np.diff(pair.grey[0])).mean())

def fit_curve(training, degree=2, log="", seed=None):
    table = training.table
    if log:
        (Path(log) / f"{seed}.json").write_text(json.dumps(list(table.id)))
    curve = np.polyfit([roughness(training.pair(row)) for row in range(len(training))], table.score, degree)
    return lambda pair: np.polyval(curve, roughness(pair))
"""
SHORT = {"epochs": 2, "patches_per_image": 2}


@pytest.fixture(scope="module")
def own():
    exec(OWN_CODE, cell := {"__name__": "__main__"})
    return cell


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return build_demo(DemoSize(5, (64, 80), symmetric=2, asymmetric=0), tmp_path_factory.mktemp("five"))


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    return tmp_path_factory.mktemp("seen")


@pytest.fixture(scope="module")
def methods(own):
    net = siqa.as_metric(network=own["Net"], name="My-Net v2")
    gaussian = siqa.variant("ssim", name="50% SSIM_&", downsample=True)
    return [net, siqa.variant(net, name="narrow", channels=1), siqa.as_metric(fit=own["fit_curve"]), gaussian]


@pytest.fixture(scope="module")
def result(database, methods, cache, seen):
    settings = {"My-Net v2": SHORT, "fit_curve": {"log": str(seen)}}
    return siqa.compare(database, methods, folds=2, settings=settings, cache_dir=cache)


def test_every_form_gets_a_row(result):
    assert not result.failures and list(result.criteria.index) == ["My-Net v2", "narrow", "fit_curve", "50% SSIM_&"]
    assert not np.allclose(result.predictions["narrow"], result.predictions["My-Net v2"])
    assert "narrow is My-Net v2 with" in result.about["Options"] and "channels 1" in result.about["Options"]


def test_no_test_scene_reaches_fit(result, database, seen):
    folds = siqa.splits(database, folds=2)
    assert folds.fold.equals(result.predictions.fold) and len(list(seen.iterdir())) == 2
    for fold in (0, 1):
        given = folds.loc[json.loads((seen / f"{fold}.json").read_text())]
        assert set(given.scene).isdisjoint(folds.scene[folds.fold == fold])
        assert len(given) == (folds.fold != fold).sum()


@pytest.mark.parametrize(("place", "settings"), [(0, SHORT), (2, {})])
def test_a_fold_is_what_train_and_score_give(result, database, methods, place, settings):
    tested = result.predictions.fold.to_numpy() == 0
    model = siqa.train(methods[place], database.subset(~tested), progress=False, **settings)
    by_hand = [float(siqa.score(database.pair(row), model=model)) for row in np.flatnonzero(tested)[:4]]
    np.testing.assert_allclose(result.predictions[methods[place].name][tested][:4], by_hand, atol=0.05)


def test_they_run_on_a_cluster(result, database, methods, tmp_path):
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **where) as cluster:
        how = {"settings": {"My-Net v2": SHORT}, "cache_dir": tmp_path, "scheduler": cluster.scheduler_address}
        found = siqa.compare(database, methods[::2], folds=2, **how)
    for name in ("My-Net v2", "fit_curve"):
        np.testing.assert_allclose(found.predictions[name], result.predictions[name], atol=0.05)


def test_the_command_trains_scores_and_compares(result, database, cache, tmp_path, siqa_command):
    (tmp_path / "mine.py").write_text(OWN_CODE)
    net, manifest, model = f"{tmp_path}/mine.py:Net", database.manifest, tmp_path / "net.safetensors"
    assert siqa_command("train", net, manifest, "-o", model, "--set", "epochs=1")[0] == 0
    scored = ["score", database.table.left[0], "--layout", "sbs", "--model", model, "--json"]
    assert np.isfinite(json.loads(siqa_command(*scored, "--metric", net)[1])["score"])
    batch = ["batch", manifest, "--jobs", 1]
    assert siqa_command(*batch, "--metric", net, "--model", model, "-o", tmp_path / "scores.csv")[0] == 0
    assert pd.read_csv(tmp_path / "scores.csv").score.notna().all()
    status, _, error = siqa_command(*scored)
    assert status == 2 and "FILE.py:NAME" in error
    status, _, error = siqa_command("train", f"{tmp_path}/mine.py:fit_curve:fit", manifest, "-o", tmp_path / "f")
    assert status == 2 and "holds no code" in error
    short = [word for name, value in SHORT.items() for word in ("--set", f"Net.{name}={value}")]
    how = ["--folds", 2, "-o", tmp_path / "out", "--cache-dir", cache, *short]
    assert siqa_command("compare", manifest, net, f"{tmp_path}/mine.py:fit_curve:fit", *how)[0] == 0
    saved = pd.read_csv(tmp_path / "out/predictions.csv")
    np.testing.assert_allclose(saved[["Net", "fit_curve"]], result.predictions[["My-Net v2", "fit_curve"]], atol=0.05)


def test_an_edited_network_does_not_resume_from_the_old_checkpoint(database, tmp_path):
    def trained(code, **how):
        exec(code, cell := {"__name__": "__main__"})
        return siqa.train(siqa.as_metric(network=cell["Net"]), database, progress=False, **SHORT, **how)

    first = trained(OWN_CODE, checkpoint=tmp_path / "run")
    assert trained(OWN_CODE, checkpoint=tmp_path / "run").history == first.history
    with pytest.raises(siqa.InputError, match="checkpoint"):
        trained(OWN_CODE.replace(".abs()", ".relu()"), checkpoint=tmp_path / "run")


def test_a_saved_model_is_flagged_on_the_scenes_that_it_learned_from(database, own, cache, tmp_path):
    learned = database.table.scene.isin(database.table.scene.unique()[:2])
    siqa.train("brisque", database.subset(learned), progress=False).save(path := tmp_path / "old.safetensors")
    loaded = siqa.load_model(path)
    wrapped = siqa.as_metric(lambda pair: float(siqa.score(pair, model=loaded)), lower_is_better=True, name="wrapped")
    with pytest.warns(siqa.StereoWarning, match="trained on 2 of these 5 scenes"):
        found = siqa.compare(database, [siqa.as_metric(model=path), wrapped, "psnr"], cache_dir=cache)
    assert list(found.criteria.note.str.contains("no fair test")) == [True, True, False]
    assert found.predictions.old.iloc[3] == pytest.approx(float(siqa.score(database.pair(3), model=path)))
    assert [line[:4] for line in found.to_latex().splitlines() if "textbf" in line] == ["psnr"]
    unseen = siqa.compare(database.subset(~learned), [siqa.as_metric(model=path)], cache_dir=cache)
    assert "no fair test" not in unseen.criteria.note["old"]


def test_a_saved_network_needs_its_class(database, own, methods, tmp_path):
    model = siqa.train(methods[1], database, progress=False, **SHORT)
    model.save(path := tmp_path / "net.safetensors")
    again = siqa.as_metric(model=path, network=own["Net"])
    assert float(siqa.score(database.pair(0), again)) == pytest.approx(float(siqa.score(database.pair(0), model=model)))
    with pytest.raises(siqa.InputError, match="give that metric too"):
        siqa.as_metric(model=path)


def test_a_variant_scores_as_its_options_do(database):
    pair, clean = database.pair(1), database.reference(1)
    found = siqa.score(pair, siqa.variant("striqe", a=0.1), reference=clean)
    assert float(found) == float(siqa.score(pair, "striqe", reference=clean, a=0.1))
    assert float(found) != float(siqa.score(pair, "striqe", reference=clean)) and found.metric == "striqe (a 0.1)"


def test_mistakes_are_named_before_any_training(database, own, methods):
    def compare(metric, **how):
        return siqa.compare(database, [metric], **how)

    two_scores = siqa.as_metric(network=lambda: torch.nn.Sequential(torch.nn.Flatten(), torch.nn.LazyLinear(2)))
    for mistake, message in [
        (lambda: siqa.as_metric(network=own["Net"]()), "give the class"),
        (lambda: siqa.as_metric(network=torch.nn.Linear), "no arguments"),
        (lambda: siqa.variant("liu2016", combinaton="gc"), "no option 'combinaton'"),
        (lambda: compare(two_scores), "one score for each"),
        (lambda: compare(methods[0], settings={"My-Net": SHORT}), "My-Net v2"),
        (lambda: compare(methods[0], settings={"My-Net v2": {"epoch": 1}}), "no option 'epoch'"),
        (lambda: siqa.train(siqa.as_metric(fit=lambda training: 3), database), "must return a function"),
    ]:
        with pytest.raises(siqa.InputError, match=message):
            mistake()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_tables_compile(result, tmp_path):
    short = result.to_latex(columns=["plcc", "srocc"], intervals=False, label="tab:main_results", caption="100% & more")
    tables = [short, *map(result.to_latex, ["criteria", "significance", "by_distortion", "by_symmetry"])]
    for guide in ("compare_your_method", "rank_methods"):
        cells = json.loads((Path(__file__).parents[1] / f"nbs/how_to/{guide}.ipynb").read_text("utf-8"))["cells"]
        printed = ["".join(output.get("text", "")) for cell in cells for output in cell.get("outputs", [])]
        (table,) = (text for text in printed if r"\begin{table*}" in text)
        tables.append(table)
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document} See \ref{tab:main_results}."
    (tmp_path / "paper.tex").write_text("\n".join([start, *tables, r"\end{document}"]))
    for _ in range(2):
        run = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True, input=b"")
    assert run.returncode == 0 and b"undefined references" not in run.stdout, run.stdout[-2000:]
