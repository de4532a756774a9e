"""CBSE's shipped model on video that it was not fitted on."""

import numpy as np

import siqa_nb as siqa
from siqa_nb.metrics.scoring import shipped_model
from siqa_nb.shipping.shipped_models import fog_ladders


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
