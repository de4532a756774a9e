"""What the rivals were fitted on, their model files, and the choices that their sources leave open."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import siqa_nb as siqa
from siqa_nb.data.dataset import Dataset
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.data.distortions import distort_pair
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.study import Study, caution, pristine_text
from siqa_nb.experiments.trials import NotRun, use
from siqa_nb.jobs.queue import pending_stages
from siqa_nb.jobs.runner import execute
from siqa_nb.metrics.scoring import shipped_model

ADABOOST = Path(__file__).parent / "trained/3d-adaboost.safetensors"


def run_il_niqe(database, folder, **parameters):
    study = Study(Parameters("demo", cache_dir=str(folder), **parameters), [database])
    trial = study.trial(use("il-niqe"), study.given[0])
    for stage in pending_stages(study.jobs(trial), study.cache):
        assert [execute(job, study.cache, "cpu") for job in stage] == [None] * len(stage)
    return study.outcome(trial).whole.predicted, pristine_text(study, trial), caution(study, trial)


def test_il_niqe_is_never_tested_unmarked_on_a_scene_that_it_was_fitted_on(demo, tmp_path):
    unseen = demo.subset(demo.table.drop_duplicates("scene").index)
    scores, model, warning = run_il_niqe(unseen, tmp_path)
    assert "the shipped model (our fit" in model and not warning
    assert scores[0] == pytest.approx(float(siqa.score(unseen.pair(0), "il-niqe")), rel=1e-4)

    seen = Dataset("seen", unseen.table.assign(scene=["bikes", "caps", "house", "ocean"]), True, "proxy")
    scores, model, warning = run_il_niqe(seen, tmp_path)
    assert "all the other scenes" in model and not warning
    others = siqa.train("il-niqe", seen.subset([1, 2, 3]))
    assert scores[0] == pytest.approx(float(siqa.score(seen.pair(0), model=others)), rel=1e-3)
    assert "has seen some of these" in run_il_niqe(seen, tmp_path, pristine="shipped")[2]


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
def test_a_named_model_of_il_niqe_scores_the_frames_of_a_clip(pair, tmp_path):
    clips = build_demo(
        DemoSize(clips=1, clip_shape=(96, 96), fog_levels=((0, 4),), clip_frames=2), tmp_path, video=True
    )
    siqa.train("il-niqe", [pair]).save(file := tmp_path / "mine.safetensors")
    scores, model, _ = run_il_niqe(clips, tmp_path, pristine=str(file))
    assert "mine.safetensors" in model
    assert scores[0] == pytest.approx(float(siqa.score(clips.item(0), model=file, frame_step=25)), rel=1e-3)


def test_il_niqe_cannot_be_fitted_on_blank_pictures(pair):
    with pytest.raises(siqa.InputError, match="sharp patches"):
        siqa.train("il-niqe", [siqa.StereoPair.mono(np.zeros_like(pair.left))])


@pytest.mark.parametrize("metric", ["il-niqe", "3d-adaboost"])
def test_a_damaged_model_is_refused(metric, pair):
    model = shipped_model(metric) if metric == "il-niqe" else siqa.load_model(ADABOOST)
    small = siqa.StereoPair.mono(pair.left[:96, :96])
    for name, array in model.tensors.items():
        others = {key: value for key, value in model.tensors.items() if key != name}
        for tensors in (others, {**others, name: array[..., :1]}):
            with pytest.raises(siqa.InputError, match="damaged"):
                siqa.score(small, model=replace(model, tensors=tensors))


@pytest.mark.parametrize("settings", [{"networks": 20}, {"networks": 20, "search": [3]}])
def test_damaged_settings_of_3d_adaboost_are_named(settings, pair):
    with pytest.raises(siqa.InputError, match="search"):
        siqa.score(pair, model=replace(siqa.load_model(ADABOOST), settings=settings))


def test_3d_adaboost_follows_its_seed_and_survives_saving(demo, tmp_path):
    few = demo.subset(range(0, len(demo), 7))
    first, again, other = (siqa.train("3d-adaboost", few, networks=2, seed=seed, progress=False) for seed in (1, 1, 2))
    first.save(tmp_path / "model.safetensors")
    scores = [float(siqa.score(demo.pair(1), model=model)) for model in (tmp_path / "model.safetensors", again, other)]
    assert scores[0] == pytest.approx(scores[1]) and scores[0] != pytest.approx(scores[2])
    with pytest.raises(siqa.InputError, match="at least 3"):
        siqa.train("3d-adaboost", demo.subset([0, 1]), progress=False)
    with pytest.raises(siqa.InputError, match="networks"):
        siqa.train("3d-adaboost", few, networks=0, progress=False)


def test_striqe_sees_damage_in_a_2d_picture_and_says_that_it_has_no_depth(pair):
    clean, damaged = (siqa.StereoPair.mono(each.left) for each in (pair, distort_pair(pair, "jpeg", 0.8)))
    result = siqa.score(damaged, "striqe", reference=clean)
    assert float(result) == pytest.approx(result.details["S1"] ** 0.8) and float(result) > 1
    assert "no depth" in result.details["note"]


def test_striqe_takes_negative_disparity_and_an_exponent(pair):
    behind = siqa.StereoPair(pair.left[:, 40:], pair.right[:, :-40])
    result = siqa.score(distort_pair(behind, "wn", 0, 0.6), "striqe", reference=behind, a=0.85)
    assert float(result) == pytest.approx(result.details["S1"] ** 0.85 * result.details["S2"] ** 0.15)
    assert float(result) > 0
    with pytest.raises(siqa.InputError, match="a is 2"):
        siqa.score(pair, "striqe", reference=pair, a=2)


@pytest.mark.parametrize(("metric", "reason"), [("viideo", "at least 22 frames"), ("speed", "at least 145 pixels")])
def test_clips_that_a_rival_cannot_take_do_not_fail_the_run(metric, reason, tmp_path):
    size = DemoSize(clips=1, clip_shape=(96, 96), fog_levels=((0, 4),), clip_frames=2)
    study = Study(Parameters("demo", cache_dir=str(tmp_path)), [build_demo(size, tmp_path, video=True)])
    with pytest.raises(NotRun, match=reason):
        study.jobs(study.trial(use(metric), study.given[0]))


def test_a_run_can_be_kept_to_some_metrics(demo, tmp_path):
    study = Study(Parameters("demo", cache_dir=str(tmp_path), metrics="striqe, psnr"), [demo])
    assert study.jobs(study.trial(use("striqe"), study.given[0]))
    with pytest.raises(NotRun, match="not among this run's metrics"):
        study.jobs(study.trial(use("zhou2019"), study.given[0]))
    with pytest.raises(siqa.InputError, match="'strike'"):
        Parameters(metrics="strike")
