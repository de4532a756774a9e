"""The three shipped models on pictures and video that they were not fitted on."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

import siqa_nb as siqa
from siqa_nb.data.distortions import distort_pair
from siqa_nb.experiments.lite_training import HELD_OUT_SCENES, carry_over
from siqa_nb.experiments.shipped_models import fog_ladders
from siqa_nb.media.photos import load_pair
from siqa_nb.metrics.scoring import shipped_model


@pytest.fixture(scope="module")
def held_out(data):
    pairs = {name: load_pair(*sorted((data / "middlebury" / name).glob("[vi]*"))) for name in HELD_OUT_SCENES}
    return carry_over(shipped_model("siqa-lite"), pairs)


def test_siqa_lite_finds_unseen_pristine_scenes_undamaged(held_out):
    assert held_out[0].pristine.max() < 12


def test_siqa_lite_ranks_jpeg_as_ms_ssim_does(held_out):
    assert held_out[1] >= 0.9


@pytest.mark.parametrize("kind", ["wn", "blur", "jpeg", "jp2k"])
@pytest.mark.parametrize("scene", HELD_OUT_SCENES)
def test_siqa_lite_orders_each_ladder(held_out, request, scene, kind):
    if (scene, kind) == ("Lampshade2", "blur"):
        request.applymarker(pytest.mark.xfail(strict=True, reason="a missed target; see docs/model-card.md"))
    assert held_out[0].loc[scene, kind]


def test_siqa_lite_reads_whole_pairs_as_it_learned_their_patches(data):
    labels = scipy.io.loadmat(data / "live3d/data.mat", squeeze_me=True)
    dmos = pd.Series(labels["dmos"], labels["img_names"])
    for left in (data / "live3d/phase1_pairs").glob("*/*_l.bmp"):
        result = siqa.score(load_pair(left, str(left).replace("_l.bmp", "_r.bmp")))
        assert float(result) == pytest.approx(dmos[f"{left.parent.name}\\{left.name.replace('_l', '')}"], abs=10)


def test_siqa_lite_is_repeatable_and_treats_the_eyes_alike(pair):
    damaged = distort_pair(pair, "jpeg", 0.1, 0.8)
    assert (
        float(siqa.score(damaged))
        == float(siqa.score(damaged))
        == float(siqa.score(siqa.StereoPair(damaged.right, damaged.left)))
    )


def test_siqa_lite_reduces_a_very_large_picture(pair):
    large = pair.map(lambda view: np.tile(view[..., 1], (5, 3)))
    assert siqa.score(large).details["quality_map"].shape == (625, 555)


def test_cbse_worsens_with_fog_and_haze_on_real_video(data):
    frames = [
        pair.map(lambda view: view[:360, 300:900])
        for pair in siqa.read_video(data / "kitti/grey/left", data / "kitti/grey/right")
    ]
    clip = siqa.StereoVideo.from_pairs(frames[20:30])
    models = {
        "own": siqa.train("biswas2024", [siqa.StereoVideo.from_pairs(frames[:16])]),
        "shipped": shipped_model("biswas2024"),
    }
    ladders = fog_ladders(clip, models, ["both"])
    assert (np.diff(ladders.to_numpy()) > 0).all(), ladders
