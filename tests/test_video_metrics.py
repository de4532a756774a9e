"""What every metric that takes whole clips must do."""

import json
import math

import numpy as np
import pytest

import siqa_nb as siqa
from siqa_nb.data.distortions import distort_pair
from siqa_nb.media.video import camera_move
from siqa_nb.metrics.registry import METRICS
from siqa_nb.metrics.scoring import score_unchecked

pytestmark = pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")


@pytest.fixture(params=[name for name, entry in METRICS.items() if entry.video_only])
def metric(request):
    return request.param


@pytest.fixture(scope="module")
def pan(pair):
    return list(camera_move(pair.map(lambda view: view[:190, :290]), 22, (0.4, 1.3)))


@pytest.fixture
def frames(metric, pan):
    return pan[: METRICS[metric].min_frames]


def measure(metric, frames, clean, score=score_unchecked, **options):
    reference = siqa.StereoVideo.from_pairs(clean) if METRICS[metric].needs_reference else None
    return score(siqa.StereoVideo.from_pairs(frames), metric, reference=reference, **options)


def test_a_score_can_be_plotted_and_stored(metric, frames):
    result = measure(metric, [each.map(lambda view: 0.8 * view) for each in frames], frames, siqa.score)
    assert result.lower_is_better and 0 < float(result) < math.inf
    assert result.plot().get_suptitle().startswith(metric)
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["score"] == float(result)


def test_what_is_too_short_or_too_small_is_refused(metric, frames):
    with pytest.raises(siqa.InputError, match=f"at least {len(frames)}"):
        measure(metric, frames[1:], frames[1:])
    with pytest.raises(siqa.InputError, match="scores video"):
        siqa.score(frames[0], metric)
    side = METRICS[metric].min_side
    least = [each.map(lambda view: view[:side]) for each in frames]
    assert math.isfinite(float(measure(metric, [each.map(lambda view: 0.8 * view) for each in least], least)))
    tiny = [each.map(lambda view: view[1:]) for each in least]
    with pytest.raises(siqa.InputError, match=f"at least {side} x {side}"):
        measure(metric, tiny, tiny)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_odd_clips_give_a_finite_score_or_an_error(metric, frames):
    black = frames[0].map(np.zeros_like)
    for odd in ([black] * len(frames), frames[:1] * len(frames)):
        try:
            assert math.isfinite(float(measure(metric, odd, frames)))
        except siqa.InputError as error:
            assert "motion" in str(error)
    leader = [black] * 4 + frames
    assert math.isfinite(float(measure(metric, leader, leader)))


@pytest.mark.parametrize("metric", ["speed", "viideo"])
def test_the_score_is_the_mean_of_two_2d_clips(metric, frames):
    damaged = [distort_pair(each, "blur", 0.2, 0.8) for each in frames]
    alone = [
        float(
            measure(metric, *([siqa.StereoPair.mono(each.views[eye]) for each in clip] for clip in (damaged, frames)))
        )
        for eye in (0, 1)
    ]
    assert alone[0] != alone[1] and float(measure(metric, damaged, frames)) == pytest.approx(np.mean(alone))


@pytest.mark.parametrize("views", ["both views", "one view"])
@pytest.mark.parametrize("kind", ["wn", "blur", "jpeg"])
def test_speed_follows_a_ladder(pan, kind, views):
    def damaged(strength):
        return [
            distort_pair(each, kind, strength * (views == "both views"), strength, n) for n, each in enumerate(pan[:4])
        ]

    scores = [float(measure("speed", damaged(strength), pan[:4])) for strength in (0, 0.3, 0.65, 1)]
    assert scores[0] == 0 and (np.diff(scores) > 0).all()


def test_speed_refuses_a_frame_of_one_block(pan):
    small = [each.map(lambda view: view[:144, :144]) for each in pan[:2]]
    with pytest.raises(siqa.InputError, match="at least 145"):
        measure("speed", small, small)


def test_speed_trims_only_when_asked(pan):
    with pytest.raises(siqa.InputError, match="trim"):
        measure("speed", pan[:4], pan[:6])
    assert float(measure("speed", pan[:4], pan[:6], siqa.score, trim=True)) == 0


def test_speed_compares_frames_of_equal_time(pan):
    def timed(numbers):
        return siqa.StereoVideo(lambda: (pan[n] for n in numbers), len(numbers), 25, times=[n / 25 for n in numbers])

    with pytest.warns(siqa.StereoWarning, match="frame 3"):
        result = siqa.score(timed([0, 1, 2, 4, 5]), "speed", reference=timed(range(6)))
    assert float(result) == 0 and result.details["dropped_frames"] == [3]
