"""The tables do what their captions say, on a user's databases too."""

import copy
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import siqa_nb as siqa
from siqa_nb.data.dataset import Dataset
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.data.distortions import distort, distort_pair
from siqa_nb.data.scenes import packaged_scenes
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.study import Study, caution, pristine_text
from siqa_nb.experiments.trials import use
from siqa_nb.jobs.queue import pending_stages
from siqa_nb.jobs.runner import execute
from siqa_nb.metrics.baselines import planar
from siqa_nb.metrics.biswas2024 import CBSE
from siqa_nb.metrics.interface import RememberingPair
from siqa_nb.metrics.registry import METRICS
from siqa_nb.metrics.scoring import score_unchecked
from siqa_nb.papers import messai2022, wan2023
from siqa_nb.papers.kinds import columns_for, trials_alike
from siqa_nb.papers.ours import peoples_shares
from siqa_nb.papers.reproduce import Reproduction
from siqa_nb.reporting.cells import describe_run


def run_here(study, jobs):
    assert not any(execute(job, study.cache, "cpu") for stage in pending_stages(jobs, study.cache) for job in stage)


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    """A 2D database of six scenes, whose manifest has the name of a known database."""
    folder, rows = tmp_path_factory.mktemp("flat"), []
    for scene, pair in list(packaged_scenes((168, 168)).items())[:6]:
        Image.fromarray(pair.left.astype(np.uint8)).save(folder / f"{scene}.png")
        for name, kind in {"wn": "wn", "soft & <low>": "blur"}.items():
            for strength in (0.2, 0.55, 0.9):
                Image.fromarray(distort(pair.left, kind, strength).astype(np.uint8)).save(folder / f"{len(rows)}.png")
                rows.append((f"{len(rows)}.png", "mono", f"{scene}.png", scene, name, 100 - 90 * strength))
    table = pd.DataFrame(rows, columns=["file", "layout", "reference", "scene", "distortion", "score"])
    table.assign(lower_is_better=False, label_kind="human").to_csv(folder / "live3d-1.csv", index=False)
    table[:18].assign(lower_is_better=False).drop(columns="reference").to_csv(folder / "second.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def run(flat):
    only = "liu2016/table_09,liu2016/figure_03,wan2023/table_01,wan2023/table_04,wan2023/table_08,biswas2024/table_02"
    parameters = Parameters("smoke", cache_dir=str(flat / "cache"), databases=f"{flat}/live3d-1.csv, {flat}/second.csv")
    run = Reproduction(parameters, only=only, output_dir=flat / "out")
    run_here(run.study, run.jobs)
    run.write()
    return run


def test_a_users_databases_take_the_demos_place_and_no_others(run, flat):
    assert not list(flat.glob("cache/demo*"))
    table = pd.read_csv(flat / "out/wan2023/table_01.csv")
    measured = table.dropna(subset="ours")
    assert dict(zip(measured.database, measured.measured_on, strict=True)) == {
        "live3d-1 #2": "human scores",
        "second": "the user's own labels",
    }
    assert measured.printed.isna().all() and table.difference.isna().all()
    assert table.query("database == 'second' and row == 'SSIM'").note.str.contains("needs references").all()
    across = pd.read_csv(flat / "out/wan2023/table_08.csv").dropna(subset="ours")
    assert set(across.database) == {"live3d-1 #2-b", "second-b"}
    assert "soft & <low> SROCC" in set(pd.read_csv(flat / "out/wan2023/table_04.csv").dropna(subset="ours").column)
    assert "2D pictures" in run.exhibits["liu2016/figure_03"].caption()
    assert "second names no reference" in run.exhibits["liu2016/figure_03_2"].caption()


def test_the_report_judges_the_claims_and_folds_what_is_absent(run, flat):
    page = (flat / "out/index.html").read_text()
    assert "<low>" not in page and "not found under data_root" not in page and "<details>" in page
    claims = run.claims.set_index(["claim", "database"])
    saliency = claims.loc["Its weighting by saliency beats no weighting, which is scheme A.", "live3d-1 #2"]
    rows = pd.read_csv(flat / "out/liu2016/table_09.csv").query("column == 'SROCC' and database == 'live3d-1 #2'")
    gap = rows.set_index("row").ours.pipe(lambda ours: ours["Proposed"] - ours["Scheme A"])
    assert saliency.difference == pytest.approx(gap, abs=1e-5)
    assert saliency.verdict == "not tested" and "these pictures are 2D" in saliency.note
    assert "too few scenes" in claims.note["It beats the 2D no-reference BRISQUE and NIQE.", "second"]


def test_a_database_that_was_asked_for_and_is_missing_stops_the_run():
    for name, message in [("live-2d", "not found"), ("nowhere.csv", "does not exist"), ("lvie", "choose one of")]:
        with pytest.raises(siqa.InputError, match=message):
            Study(Parameters(databases=name))


@pytest.mark.parametrize("name", [name for name, entry in METRICS.items() if not (entry.video_only or entry.downloads)])
def test_a_mono_pair_scores_as_two_equal_views(name, flat):
    with warnings.catch_warnings(action="error"):
        mono, clean = (siqa.read_pair(flat / file, layout="mono") for file in ("4.png", "motorcycle.png"))
    entry, twice = METRICS[name], [siqa.StereoPair(each.left, each.left, data_range=255) for each in (mono, clean)]
    stored = (Path(__file__).parent / f"{stem}.safetensors" for stem in (f"released/{name}-v1", f"trained/{name}"))
    model = next(filter(Path.exists, stored)) if entry.needs_training else None
    with warnings.catch_warnings(action="ignore"):
        expected = siqa.score(twice[0], name, model=model, reference=twice[1] if entry.needs_reference else None)
    with warnings.catch_warnings(action="error", category=siqa.StereoWarning):
        found = siqa.score(mono, name, model=model, reference=clean if entry.needs_reference else None)
    assert float(found) == pytest.approx(float(expected), rel=1e-4)


def test_a_mono_pair_is_worked_on_once(flat, monkeypatch):
    calls = []
    monkeypatch.setattr(planar, "ms_ssim", lambda *views: calls.append(views) or 1.0)
    siqa.score(flat / "4.png", "ms-ssim", reference=flat / "motorcycle.png", layout="mono")
    assert len(calls) == 1


def test_shared_steps_change_no_score_and_are_charged_to_each_metric(pair):
    damaged, clean = distort_pair(pair, "jpeg", 0.3, 0.8), copy.copy(pair)
    variants = [{}, {"combination": "gc"}, {"depth": "disparity"}, {"search": (0, 9), "scheme": "B"}]
    alone = [float(score_unchecked(damaged, "liu2016", reference=clean, **options)) for options in variants]
    damaged, clean = RememberingPair(damaged), RememberingPair(clean)
    assert [float(score_unchecked(damaged, "liu2016", reference=clean, **options)) for options in variants] == alone
    assert len(damaged.steps) == 3 and damaged.seconds_spared > 0


def study_of(flat, scenes, origin="", **parameters):
    rows = {"id": range(4 * scenes), "left": f"{flat}/0.png", "layout": "mono", "score": np.arange(4.0 * scenes)}
    table = pd.DataFrame({**rows, "scene": np.arange(4 * scenes) // 4})
    return Study(Parameters("paper", **parameters), [Dataset("mine", table, True, "human", origin)])


def test_no_experiment_is_shown_twice(flat):
    study = study_of(flat, 8)
    cells = [cell for cell in messai2022.table_08(study) if cell.database == "mine" and cell.column == "SROCC"]
    assert [cell.trials[0].plan.train_share for cell in cells] == [6 / 8, 5 / 8, 4 / 8]
    assert "5 of 8 scenes (62%)" in cells[1].note
    shares = [trial.plan.train_share for trial in wan2023.figure_07(study).trials if trial.database == "mine"]
    assert shares == [count / 8 for count in range(1, 8)]


@pytest.mark.parametrize(("scenes", "metric", "count"), [(6, "wan2023", 6), (6, "zhou2019", 6), (8, "zhou2019", 10)])
def test_splits_are_distinct_and_test_every_scene_alike(flat, scenes, metric, count):
    study = study_of(flat, scenes)
    trial, names = study.trial(use(metric), "mine"), study.database("mine").table.scene.to_numpy()
    tested = [frozenset(names[trial.plan.images(names, index)[1]]) for index in range(trial.plan.count)]
    uses = Counter(scene for each in tested for scene in each)
    assert len(set(tested)) == len(tested) == count and len(uses) == scenes and np.ptp([*uses.values()]) <= 1
    assert f"{count} distinct splits" in describe_run(study, [trial], [], True)["Protocol"]


def test_untrained_rows_get_the_test_sets_of_the_trained_ones(flat):
    study, rows = study_of(flat, 8), {"a": use("piqe"), "b": use("wan2023")}
    both, alone = trials_alike(study, rows, "mine"), trials_alike(study, {"a": rows["a"]}, "mine")
    assert both["a"].plan == both["b"].plan and not both["a"].whole and alone["a"].whole


@pytest.mark.parametrize("origin", ["", "waterloo-1"])
def test_the_changed_settings_are_true_both_ways(flat, origin):
    def changed(**settings):
        study = study_of(flat, 8, origin, settings={"messai2022": settings})
        trial = study.trial(use("messai2022"), "mine")
        assert study.settings(trial)["validation_share"] == settings.get("validation_share", 0)
        return describe_run(study, [trial], [], True).get("Settings changed from the paper's", "")

    assert changed() == changed(epochs=50, search=[0, 25]) == ""
    assert changed(search="auto", validation_share=0.15) == "messai2022: validation_share 0.15, search auto"
    assert changed(patch_size=32) == ("messai2022: patch_size 32" if origin else "")


def test_a_shipped_model_is_marked_where_it_has_seen_the_scenes(flat):
    for origin, marked in {"waterloo-1": True, "waterloo-2": False}.items():
        study = study_of(flat, 6, origin)
        assert bool(caution(study, study.trial(use("niqe"), "mine"))) == marked


def test_cbse_is_fitted_on_other_scenes_or_on_the_users_model(tmp_path, monkeypatch):
    clips = build_demo(
        DemoSize(clips=4, clip_shape=(120, 240), fog_levels=((3, 3),), clip_frames=10), tmp_path, video=True
    )
    model = siqa.train("biswas2024", clips.subset(clips.table.scene != clips.table.scene[0]))
    model.save(tmp_path / "mine.safetensors")
    study, found = Study(Parameters("paper"), [clips]), {}
    assert "the shipped model" in pristine_text(study, study.trial(use("biswas2024"), clips.name))  # too few blocks
    assert CBSE().can_fit((1080, 1920), 3)
    monkeypatch.setattr(CBSE, "can_fit", lambda *_: True)
    for pristine, words in {None: "all the other scenes", f"{tmp_path}/mine.safetensors": "mine.safetensors"}.items():
        study = Study(Parameters("paper", cache_dir=str(tmp_path), pristine=pristine), [clips])
        trial = study.trial(use("biswas2024"), study.given[0])
        run_here(study, study.jobs(trial))
        assert words in pristine_text(study, trial)
        found[words] = study.outcome(trial).whole.predicted
    own, named = found.values()
    assert own[0] == pytest.approx(named[0], rel=1e-4) and own[7] != pytest.approx(named[7], rel=1e-2)
    assert named[0] == pytest.approx(float(siqa.score(clips.item(0), model=model)), rel=1e-4)


@pytest.mark.parametrize("phase", [1, 2])
def test_peoples_shares_are_those_of_the_waterloo_scores(data, phase):
    table = pd.read_csv(data / f"waterloo/phase{phase}.csv", dtype={"left_inferred": str, "right_inferred": str})
    mos = table.groupby(
        [table[["left_inferred", "right_inferred"]].apply(sorted, axis=1).str.join("/"), "ref"]
    ).mos.mean()
    for (kind, level), stored in peoples_shares().iloc[phase - 1].items():
        code = {"wn": "W", "blur": "G", "jpeg": "J"}[kind] + str(level)
        share = (mos["0/0"] - mos[f"0/{code}"]) / (mos["0/0"] - mos[f"{code}/{code}"])
        assert share.median() == pytest.approx(stored, abs=0.006)


def test_undamaged_items_get_no_column_of_their_own(flat):
    table = siqa.load_dataset(flat / "second.csv").table.assign(distortion=["none", "mixed", "wn"] * 6)
    study = Study(Parameters("smoke", cache_dir=str(flat / "cache")), [Dataset("mine", table, False, "human")])
    assert columns_for(study, "mine", ["WN SROCC"]) == ["WN SROCC", "mixed SROCC"]
