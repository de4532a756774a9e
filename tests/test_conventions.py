"""The 2D metrics as other papers compute them, and the error in depth."""

import io

import cv2
import numpy as np
import pytest
from PIL import Image
from skimage.data import stereo_motorcycle

import siqa_nb as siqa
from siqa_nb.data.scenes import folder_scenes
from siqa_nb.metrics.baselines.disparity_error import disparity_error
from siqa_nb.vision import disparity
from siqa_nb.vision.disparity import ssim_disparity, warp


@pytest.fixture(scope="module")
def score():
    left, right = (view[:, :740].astype(int) for view in stereo_motorcycle()[:2])
    blocks = (right.reshape(250, 2, 370, 2, 3).sum(axis=(1, 3)) + 2) // 4
    output, original = (
        siqa.StereoPair(*(view.astype(np.uint8) for view in views))
        for views in [(left // 16 * 16 + 8, blocks.repeat(2, 0).repeat(2, 1)), (left, right)]
    )
    return lambda metric, **options: float(siqa.score(output, metric, reference=original, **options))


@pytest.mark.parametrize(
    ("metric", "options", "values"),
    [
        ("psnr", {"convention": "nafssr"}, [34.8513, 26.8826, 30.8669, 34.8596]),
        ("psnr", {"channels": "y"}, [39.4658, 28.4732, 33.9695, 39.4958]),
        ("ssim", {"convention": "nafssr"}, [0.92394, 0.89575, 0.90984, 0.92698]),
        ("ssim", {"convention": "ipassr"}, [0.92467, 0.89621, 0.91044, 0.92768]),
        ("ms-ssim", {"convention": "ecsic"}, [0.98438, 0.99441, 0.98940, 0.98527]),
    ],
)
def test_the_values_of_those_papers_scripts(score, metric, options, values):
    found = [score(metric, views=views, **options) for views in ("left", "right", "mean")]
    found.append(score(metric, views="left", crop=(0, 0, 64, 0), **options))
    assert found == pytest.approx(values, abs=1e-4)
    assert "convention" not in options or score(metric, **options) == found[2]


def test_the_defaults_are_our_own(score):
    assert [*map(score, ["psnr", "ssim", "ms-ssim"])] == pytest.approx([29.2497, 0.92330, 0.99330], abs=1e-4)


@pytest.mark.parametrize("metric", ["psnr", "vif", "vsi", "gsm", "piqe", "niqe"])
def test_one_view_without_its_margin(pair, metric):
    def scored(change, **options):
        reference = change(pair) if siqa.list_metrics().needs_reference[metric] else None
        return float(siqa.score(change(pair.map(lambda view: view // 24 * 24)), metric, reference=reference, **options))

    by_hand = scored(lambda each: siqa.StereoPair.mono(each.right[4:-4, 4:-4]))
    assert scored(lambda each: each, views="right", crop=4) == pytest.approx(by_hand)
    assert metric not in ("piqe", "niqe") or np.isfinite(scored(lambda each: each, views="mean"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crop": -1}, "whole number"),
        ({"crop": (1, 2)}, "top, bottom"),
        ({"crop": 300}, "at least"),
        ({"views": "both"}, "left"),
        ({"channels": "hsv"}, "luma"),
        ({"convention": "naf"}, "nafssr"),
    ],
)
def test_wrong_options_are_named(score, options, message):
    with pytest.raises(siqa.InputError, match=message):
        score("ssim", **options)


def depth_errors(pair):
    def jpeg(view):
        Image.fromarray(view.astype(np.uint8)).save(stream := io.BytesIO(), "JPEG", quality=30)
        return np.asarray(Image.open(stream))

    half = warp(pair.left, ssim_disparity(siqa.StereoPair(pair.right, pair.left)) / 2)
    outputs = [pair, pair.map(jpeg), siqa.StereoPair(pair.left, half), siqa.StereoPair(pair.left, pair.left)]
    return [disparity_error(output, pair)[0] for output in outputs]


def test_disparity_error_puts_jpeg_above_half_the_depth_and_that_above_none(pair):
    errors = depth_errors(pair)
    assert errors[0] == 0 and min(np.diff(errors)) > 0 and errors[2] == pytest.approx(errors[3] / 2, rel=0.15)
    moved = siqa.StereoPair(pair.left, np.roll(pair.right, -40, axis=1))
    assert disparity_error(moved, pair)[0] == pytest.approx(40, abs=4)


def test_disparity_error_on_middlebury(data):
    for name, pair in folder_scenes(data / "middlebury").items():
        assert min(np.diff(depth_errors(pair))) > 0, name


def test_a_large_pair_is_matched_from_coarse_to_fine_with_no_loss(monkeypatch):
    *views, truth = stereo_motorcycle()
    large = siqa.StereoPair(*(cv2.resize(view, None, fx=3, fy=3, interpolation=cv2.INTER_CUBIC) for view in views))

    def wrong():
        return np.mean(np.abs(ssim_disparity(large)[1::3, 1::3] / 3 - truth)[np.isfinite(truth)] > 2)

    quick = wrong()
    monkeypatch.setattr(disparity, "LARGE_PIXELS", 10**9)
    assert quick < min(wrong(), 0.27)
