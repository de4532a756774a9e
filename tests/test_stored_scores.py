"""One stored score for each metric on scikit-image's pair, so that a changed result shows without any reference data.

The values are our own, from release 0.3.0, whose metrics test_outside_references held to other programs'.
That of siqa-lite is of its shipped weights; test_siqa_lite holds the earlier ones to theirs.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage.data import stereo_motorcycle

import siqa_nb as siqa

STORED = {
    "siqa-lite": 8.7679,
    "siqa-ref": 6.9157,
    "messai2022": 19.547,
    "zhou2019": 15.982,
    "liu2016": 0.98335,
    "wan2023": 2.7173,
    "biswas2024": 430.2,
    "psnr": 27.237,
    "disparity-error": 0.33715,
    "ssim": 0.90375,
    "ms-ssim": 0.98583,
    "vif": 0.57143,
    "vsi": 0.97649,
    "gsm": 0.98972,
    "vmaf": 78.455,
    "niqe": 8.9269,
    "piqe": 56.001,
    "brisque": 16.918,
    "benoit2009": 1.724,
    "chen2013": 0.98319,
    "kang2014": 24.842,
    "zhou2019-svr": 11.27,
    "striqe": 0.62445,
    "sed-siqa": 0.92583,
    "speed": 4.2918,
    "viideo": 0.53394,
    "il-niqe": 51.662,
    "3d-adaboost": 27.959,
}
FOLDER = Path(__file__).parent


def items(is_clip):
    """A damaged pair or clip and its original. No codec is used, since codecs differ between versions."""
    left, right = (view[100:356, 200:584] for view in stereo_motorcycle()[:2])
    pairs = [left // 24 * 24 + 6, ndimage.uniform_filter(right, (3, 3, 1))], [left, right]
    if not is_clip:
        return [siqa.StereoPair(*views) for views in pairs]
    windows = [np.s_[step : step + 200, 2 * step : 2 * step + 300] for step in range(22)]
    return [
        siqa.StereoVideo.from_pairs([siqa.StereoPair(views[0][window], views[1][window]) for window in windows])
        for views in pairs
    ]


def score_of(name):
    needs = siqa.list_metrics().loc[name]
    damaged, clean = items(needs.video_only)
    model = None
    if needs.needs_training:
        model = [*FOLDER.glob(f"trained/{name}.safetensors"), *FOLDER.glob(f"released/{name}*.safetensors")][0]
    return float(siqa.score(damaged, name, reference=clean if needs.needs_reference else None, model=model))


@pytest.mark.filterwarnings("ignore::siqa_nb.StereoWarning")
@pytest.mark.parametrize("name", siqa.list_metrics().index.drop(["lpips", "dists"]))  # see test_perceptual
def test_a_metric_keeps_its_score(name):
    assert score_of(name) == pytest.approx(STORED[name], rel=2e-3)
