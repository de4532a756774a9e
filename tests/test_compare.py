"""Other people's methods beside ours."""

import importlib
import json
import subprocess
import sys
import threading

import distributed
import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

import siqa_nb as siqa
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.evaluation.splits import SplitPlan
from siqa_nb.metrics.own_code import fingerprint


def in_a_cell(text, name="mine", **variables):
    exec(text, cell := {"__name__": "__main__", "np": np, **variables})
    return cell[name]


def entries(cache):
    return {file: file.stat().st_mtime_ns for file in cache.glob("jobs/*/*") if len(file.name) == 64}


ERROR = "def mine(pair, reference): return np.mean(np.square(np.subtract(pair.views, reference.views)))"
FEATURES = "def stats(pair): return [np.log1p(np.abs(np.diff(pair.grey[0], n)).mean()) for n in (1, 2, 3)]"


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return build_demo(DemoSize(6, (64, 80), symmetric=2, asymmetric=1), tmp_path_factory.mktemp("six"))


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="module")
def methods():
    mine, features = in_a_cell(ERROR), in_a_cell(FEATURES, "stats")
    return ["psnr", siqa.as_metric(mine, lower_is_better=True), siqa.as_metric(features=features)]


@pytest.fixture(scope="module")
def result(database, methods, cache):
    near = pd.Series(database.table.score.to_numpy() + np.arange(90) * 7 % 5, database.table.id, name="near")
    return siqa.compare(database, methods, predictions=near[::-1], cache_dir=cache, reuse=True)


def test_the_three_kinds_of_method_get_one_protocol(result, database):
    criteria = result.criteria
    assert list(criteria.index) == ["psnr", "mine", "stats", "near"]
    assert list(result.predictions.index) == list(database.table.id) and result.predictions.notna().all(axis=None)
    assert criteria.srocc["mine"] == pytest.approx(criteria.srocc["psnr"])  # one is a falling function of the other
    assert criteria.srocc["stats"] == pytest.approx(stats.spearmanr(result.predictions.stats, database.table.score)[0])
    assert ((criteria.srocc_low < criteria.srocc) & (criteria.srocc < criteria.srocc_high)).all()
    assert result.significance.verdict["near"].eq("better").all()
    assert result.significance.verdict["mine", "psnr"] == "no clear difference"
    assert (result.significance.p_corrected >= result.significance.p).all()
    jpeg = result.predictions.query("distortion == 'jpeg'")
    assert result.by_distortion.jpeg["mine"] == pytest.approx(stats.spearmanr(jpeg.mine, jpeg.score)[0])
    assert set(result.by_symmetry) == {"symmetric", "asymmetric"}


def test_each_item_is_predicted_by_a_model_that_never_saw_its_scene(result, database, methods):
    training, test = SplitPlan().images(database.table.scene.to_numpy(), 2)
    model = siqa.train(methods[2], database.subset(training), progress=False)
    by_hand = [float(siqa.score(database.pair(row), methods[2], model=model)) for row in test]
    np.testing.assert_allclose(result.predictions.stats.iloc[test], by_hand, atol=1e-3)


def test_the_saved_files(result, database, tmp_path):
    page = result.save(tmp_path).read_text()
    assert "proxy labels" in page and page.count('src="data:image/png') == 2 and "http" not in page
    assert pd.read_csv(tmp_path / "criteria.csv", index_col=0).srocc_low["mine"] == pytest.approx(
        result.criteria.srocc_low["mine"], abs=1e-5
    )
    row = result.criteria.loc["mine"]
    cell = f"mine & {row.srocc:.3f} {{[}}{row.srocc_low:.3f}, {row.srocc_high:.3f}{{]}} & {row.krocc:.3f}"
    assert cell in (tmp_path / "criteria.tex").read_text()
    assert json.loads((tmp_path / "comparison.json").read_text())["version"] == 1
    again = siqa.compare(database, predictions=tmp_path / "predictions.csv")
    assert again.criteria.srocc.to_dict() == pytest.approx(result.criteria.srocc.to_dict(), abs=1e-9)
    assert "runs against" not in again.criteria.note["psnr"]
    with pytest.raises(siqa.InputError, match="also an input"):
        again.save(tmp_path)


def test_on_request_the_same_function_is_cached_and_an_edited_one_is_not(result, database, cache):
    before = entries(cache)
    siqa.compare(database, [siqa.as_metric(in_a_cell(ERROR), lower_is_better=True)], cache_dir=cache, reuse=True)
    assert entries(cache) == before
    edited = siqa.as_metric(in_a_cell(ERROR.replace("return ", "return 2 * ")), lower_is_better=True)
    found = siqa.compare(database, [edited], cache_dir=cache, reuse=True).predictions.mine
    np.testing.assert_allclose(found, 2 * result.predictions.mine)


def test_what_a_function_depends_on_is_in_its_fingerprint(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    network, weights, seen = torch.nn.Linear(2, 1), tmp_path / "weights.txt", set()
    text = "def mine(pair):\n import late_helper\n return helper.gain() * network(pair) * np.loadtxt(weights)"
    for name in ("early_helper.py", "late_helper.py", "weights.txt"):
        (tmp_path / name).write_text("def gain(): return 1")
    mine = in_a_cell(text, helper=(helper := importlib.import_module("early_helper")), network=network, weights=weights)
    changes = [
        lambda: None,
        lambda: network.bias.data.add_(1),
        lambda: weights.write_text("other weights"),
        lambda: (tmp_path / "late_helper.py").write_text("def gain(): return 2"),
        lambda: ((tmp_path / "early_helper.py").write_text("def gain(): return 3"), importlib.reload(helper)),
    ]
    for change in changes:
        change()
        seen |= {fingerprint(mine), fingerprint(mine)}
    del sys.modules["early_helper"]
    assert len(seen) == len(changes)


def test_a_fingerprint_survives_a_restart():
    program = """
import numpy as np
from siqa_nb.metrics.own_code import fingerprint
class Scale:
    def __call__(self, x): return x in {"a", "b", "c"} or np.abs(x)
scale = Scale()
print(fingerprint(lambda pair: scale(pair)))
"""
    assert len({subprocess.check_output([sys.executable, "-c", program]) for _ in range(2)}) == 1


def test_a_failing_function_is_reported_with_its_items(result, database, cache):
    marks = {database.pair(row).left.sum() for row in (3, 50)}
    fragile = in_a_cell("def mine(pair): return np.nan if pair.left.sum() in marks else 1", marks=marks)
    with pytest.warns(siqa.StereoWarning, match="mine is left out"):
        found = siqa.compare(database, ["psnr", siqa.as_metric(fragile, lower_is_better=True)], cache_dir=cache)
    assert all(f"returned NaN, on {database.table.id[row]}" in found.failures["mine"] for row in (3, 50))
    assert found.criteria.srocc["psnr"] == result.criteria.srocc["psnr"] and np.isnan(found.criteria.srocc["mine"])
    assert "not run" in found._repr_html_() and found.significance.empty


def test_a_comparison_in_which_nothing_worked_can_still_be_saved(database, cache, tmp_path):
    with pytest.warns(siqa.StereoWarning, match="returned NoneType"):
        found = siqa.compare(
            database.subset(range(5)), siqa.as_metric(lambda pair: None, lower_is_better=True), cache_dir=cache
        )
    assert "returned NoneType" in found.save(tmp_path).read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table[1:], "no value for 0_jp2k_0.png"),
        (lambda table: table.replace({"id": {"0_wn_1.png": "stray.png"}}), "0_wn_1.png.*database: stray.png"),
        (lambda table: pd.concat([table, table[2:3]]), "repeats 0_jp2k_2.png"),
        (lambda table: table.assign(predicted=[np.nan, *range(89)]), "no value for 0_jp2k_0.png"),
        (lambda table: table.assign(predicted=["high", *range(89)]), "high"),
        (lambda table: table.drop(columns="id"), "does not name its items"),
        (lambda table: {"psnr": table}, "taken twice"),
    ],
)
def test_wrong_predictions_are_named(database, change, message):
    table = database.table[["id"]].assign(predicted=1.0)
    with pytest.raises(siqa.InputError, match=message):
        siqa.compare(database, ["psnr"], predictions=change(table))


def test_what_cannot_work_is_refused_at_once(database):
    locked = siqa.as_metric(in_a_cell("def mine(pair): return lock", lock=threading.Lock()), lower_is_better=True)
    for metrics, message in [(["biswas2024"], "video"), ([len], "as_metric"), ([], "nothing"), ([locked], "workers")]:
        with pytest.raises(siqa.InputError, match=message):
            siqa.compare(database, metrics)


def test_several_databases_and_training_on_another(database, methods, cache):
    scenes = database.table.scene.unique()
    chosen = {"old": [0, 1, 2], "new": [3, 4], "mixed": [2, 5]}
    parts = [database.subset(database.table.scene.isin(scenes[rows]), name) for name, rows in chosen.items()]
    found = siqa.compare(parts[1:], methods[::2], train_on=parts[0], cache_dir=cache)
    assert list(found.criteria.index) == [(name, method) for name in ("new", "mixed") for method in ("psnr", "stats")]
    model = siqa.train(methods[2], parts[0], progress=False)
    by_hand = float(siqa.score(parts[1].pair(4), methods[2], model=model))
    assert found.predictions.stats["new"].iloc[4] == pytest.approx(by_hand, abs=1e-3)
    assert found.criteria.note["new", "stats"] == "" and "shares 1 scene" in found.criteria.note["mixed", "stats"]
    assert found.significance.verdict.eq("too few scenes to tell").all()


def test_a_shipped_model_is_flagged_on_scenes_that_it_has_seen(database, cache):
    few = database.subset([0, 1, 15, 16, 30, 31])
    few.table["scene"] = np.repeat(["Books", "Cones", "Baby"], 2)
    assert "has seen some of these" in siqa.compare(few, ["siqa-lite"], cache_dir=cache).criteria.note["siqa-lite"]


def test_video_on_a_cluster(tmp_path, methods):
    size = DemoSize(clips=2, clip_shape=(120, 240), fog_levels=((1, 1), (5, 5)), clip_frames=11)
    clips = build_demo(size, tmp_path, video=True)
    length = siqa.as_metric(lambda clip: len(clip) - clip.frame(0).left.std(), lower_is_better=True, video=True)
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as cluster:
        found = siqa.compare(
            clips,
            [*methods[1:], "biswas2024", length],
            frame_step=5,
            cache_dir=tmp_path,
            scheduler=cluster.scheduler_address,
        )
    assert not found.failures and "the shipped model" in found.about["Pristine model"]
    by_hand = siqa.score(clips.item(3), methods[1], reference=clips.reference(3), frame_step=5)
    assert found.predictions.mine.iloc[3] == pytest.approx(float(by_hand))


def test_the_command_runs_a_function_from_a_file(database, result, cache, tmp_path, siqa_command):
    (tmp_path / "neighbour.py").write_text(f"import numpy as np\n{ERROR}")
    (tmp_path / "own.py").write_text("import neighbour\ndef error(a, b): return neighbour.mine(a, b)")
    manifest = database.table.left[0].rpartition("/")[0] + "/demo.csv"
    status, out, _ = siqa_command(
        "compare", manifest, "psnr", f"{tmp_path}/own.py:error", "-o", tmp_path / "out", "--cache-dir", cache
    )
    assert status == 0 and "proxy labels" in out
    saved = pd.read_csv(tmp_path / "out/criteria.csv", index_col="method")
    assert saved.srocc["error"] == pytest.approx(result.criteria.srocc["mine"], abs=1e-5)
    status, _, error = siqa_command("compare", manifest, f"{tmp_path}/own.py:eror")
    assert status == 2 and "defines no eror" in error


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("dtype", [torch.uint8, torch.float32, torch.float64, torch.bfloat16])
def test_a_pair_takes_tensors(pair, dtype, batch):
    views = [torch.tensor(np.rint(view)).permute(2, 0, 1) for view in pair.views]
    views = [(view / 255).to(dtype).requires_grad_() if dtype.is_floating_point else view.to(dtype) for view in views]
    found = siqa.StereoPair(*(view[None] if batch else view for view in views))
    np.testing.assert_allclose(found.views, np.rint(pair.views), atol=0.5 * (dtype == torch.bfloat16))
    with pytest.raises(siqa.InputError, match="batch of 2"):
        siqa.StereoPair(torch.stack(views), views[0])


def test_score_takes_paths(database):
    row = database.table.iloc[4]
    by_path = siqa.score(row.left, "ssim", reference=row.reference_left, layout="sbs")
    assert float(by_path) == float(siqa.score(database.pair(4), "ssim", reference=database.reference(4)))
