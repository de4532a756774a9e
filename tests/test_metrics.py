"""What every image metric must do."""

import math
from pathlib import Path

import numpy as np
import pytest

import siqa_nb as siqa
from siqa_nb.data.distortions import distort_pair
from siqa_nb.metrics.registry import METRICS

IMAGE_METRICS = [name for name, metric in METRICS.items() if not (metric.video_only or metric.downloads)]
TRAINED = Path(__file__).parent / "trained"
# Methods that fail a ladder as published; their notebooks show it.
KNOWN_FAILURES = {
    ("sed-siqa", "blur", "one view"),
    ("messai2022", "blur", "one view"),
    ("chen2013", "blur", "one view"),
}


@pytest.fixture(scope="module", params=IMAGE_METRICS)
def metric(request):
    return request.param


@pytest.fixture(scope="module")
def model(metric, demo, tmp_path_factory):
    if not METRICS[metric].needs_training:
        return None
    if (stored := TRAINED / f"{metric}.safetensors").exists():
        return stored  # make.py there says why; test_training and the notebooks check that networks learn
    path = tmp_path_factory.mktemp("model") / "model.safetensors"
    unseen = demo.subset(demo.table.scene != "motorcycle")
    siqa.train(metric, unseen, progress=False).save(path)
    return path


@pytest.fixture
def measure(metric, model):
    def score(pair, reference):
        return siqa.score(pair, metric, model=model, reference=reference if METRICS[metric].needs_reference else None)

    return score


@pytest.mark.parametrize("views", ["both views", "one view"])
@pytest.mark.parametrize("kind", ["wn", "blur", "jpeg"])
def test_a_ladder_moves_the_declared_way(metric, measure, pair, kind, views, request):
    if (metric, kind, views) in KNOWN_FAILURES:
        reason = "fusion hides blur in one eye; the method's notebook shows it"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    scores = [
        measure(distort_pair(pair, kind, strength * (views == "both views"), strength), pair)
        for strength in (0.3, 0.65, 1)
    ]
    damage = [float(score) if score.lower_is_better else -float(score) for score in scores]
    # Each step must be far larger than any difference in rounding.
    assert min(np.diff(damage)) > 1e-3 * max(map(abs, damage))


@pytest.mark.parametrize("name", [name for name in IMAGE_METRICS if METRICS[name].needs_reference])
def test_identical_pairs_get_the_best_value(name, pair):
    best = {"psnr": math.inf, "benoit2009": 2, "striqe": 0, "siqa-ref": 0, "disparity-error": 0}.get(name, 1)
    expected = pytest.approx(97.43, abs=0.01) if name == "vmaf" else pytest.approx(best, abs=1e-6)
    assert float(siqa.score(pair, name, reference=pair)) == expected


def test_odd_pictures_give_a_finite_score_or_an_error(metric, measure, pair):
    small = pair.map(lambda view: view[:171, :203])
    black, flat = small.map(np.zeros_like), small.map(lambda view: 0 * view + 127.3)
    odd = [
        black,
        flat,
        siqa.StereoPair(*small.grey),
        small.map(lambda view: 255 - view),
        siqa.StereoPair(small.left, small.left),
    ]
    for test, reference in [*((each, small) for each in odd), (small, black), (black, flat), (flat, flat)]:
        try:
            value = float(measure(test, reference))
        except siqa.InputError:
            continue
        assert math.isfinite(value) or (metric == "psnr" and test is reference)


def test_the_type_of_the_pixels_does_not_matter(measure, pair):
    views = [view.astype(np.uint8) for view in distort_pair(pair, "jpeg", 0.5).views]
    forms = [
        views,
        [257 * view.astype(np.uint16) for view in views],
        [view / 255 for view in views],
        [view.astype(np.float32) for view in views],
    ]
    assert len({float(measure(siqa.StereoPair(*form), pair)) for form in forms}) == 1


def test_the_smallest_size_works_and_a_smaller_one_is_refused(metric, measure, pair):
    side = {"liu2016": 161, "zhou2019": 32, "zhou2019-svr": 32, "kang2014": 32}.get(metric, METRICS[metric].min_side)
    clean = pair.map(lambda view: view[80 : 80 + side, 150 : 150 + side])
    assert math.isfinite(float(measure(clean.map(lambda view: 0.8 * view), clean)))
    if side > 1:
        tiny = clean.map(lambda view: view[1:])
        with pytest.raises(siqa.InputError, match=f"at least {side} x {side}"):
            measure(tiny, tiny)


def test_a_score_can_be_plotted_and_printed(metric, measure, pair):
    result = measure(distort_pair(pair, "wn", 0.5), pair)
    assert result.plot().get_suptitle().startswith(metric)
    assert metric in result._repr_html_()
    assert ("labels" in result.details) == METRICS[metric].needs_training  # the demo's labels are proxies


def test_what_is_missing_is_named(pair):
    for name in IMAGE_METRICS:
        if METRICS[name].needs_training:
            with pytest.raises(siqa.InputError, match="needs a trained model"):
                siqa.score(pair, name)
        if METRICS[name].needs_reference:
            with pytest.raises(siqa.InputError, match="needs a reference"):
                siqa.score(pair, name)
            with pytest.raises(siqa.InputError, match="does not line up.* 370 x 249"):
                siqa.score(pair, name, reference=pair.map(lambda view: view[1:]))
            with pytest.raises(siqa.InputError, match="same size"):
                siqa.score(pair, name, reference=pair.map(lambda view: view[1:]), line_up="skip")


@pytest.mark.parametrize(
    "options",
    [
        {"combination": "xx"},
        {"planar": "fsim"},
        {"a": -1},
        {"a": "big"},
        {"search": (5, 1)},
        {"search": "all"},
        {"colour": 1},
    ],
)
def test_a_wrong_option_is_named(pair, options):
    with pytest.raises(siqa.InputError, match=next(iter(options))):
        siqa.score(pair, "liu2016", reference=pair, **options)


@pytest.mark.parametrize("planar", ["psnr", "ssim", "ms-ssim", "gsm", "vif"])
@pytest.mark.parametrize("combination", ["ew", "vs", "gc", "nn"])
def test_every_variant_of_liu2016_follows_damage(pair, combination, planar):
    mild, severe = (
        float(
            siqa.score(distort_pair(pair, "blur", s), "liu2016", reference=pair, combination=combination, planar=planar)
        )
        for s in (0.2, 0.8)
    )
    assert mild > severe


@pytest.mark.filterwarnings("ignore::siqa_nb.StereoWarning")
@pytest.mark.parametrize("name", ["liu2016", "chen2013"])
def test_fused_on_the_stronger_view_blur_costs_alike_in_either_eye(name, pair):
    def scores(anchor):
        blurred = (distort_pair(pair, "blur", *strengths) for strengths in [(0.8, 0), (0, 0.8), (0.8, 0.8)])
        return [float(siqa.score(each, name, reference=pair, anchor=anchor)) for each in blurred]

    left, right, both = scores("stronger")
    assert abs(left - right) < 0.3 * (1 - both)
    left, right, both = scores("left")
    assert right - left > 0.3 * (1 - both)
