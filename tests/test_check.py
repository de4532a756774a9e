"""siqa.check on photos and clips with known faults."""

import json
import re
import subprocess
import sys
import weakref

import numpy as np
import pytest
from check_accuracy import blurred, compressed, looked_at, misplaced, noisy

import siqa_nb as siqa
from siqa_nb.media.video import camera_move


def pair_of(left, right):
    return siqa.StereoPair(np.clip(left, 0, 255), np.clip(right, 0, 255), data_range=255)


def shaky_views(pair, frames):
    places = 40 + np.random.default_rng(1).integers(-12, 13, (frames, 2))
    return [[view[y : y + 120, x : x + 200] for y, x in places] for view in pair.grey]


def clip_of(lefts, rights):
    return siqa.StereoVideo.from_pairs([pair_of(*views) for views in zip(lefts, rights, strict=False)], rate=25)


@pytest.mark.parametrize(
    ("spoil", "problem", "words"),
    [
        (lambda view: misplaced(view, down=50), "vertical", r"shift the right view up by (50\.[01]|49\.9) px"),
        (lambda view: misplaced(view, down=-3), "vertical", "too high .*shift the right view down"),
        (lambda view: misplaced(view, roll=1), "roll", "anticlockwise against .*degrees clockwise"),
        (lambda view: misplaced(view, scale=-2), "scale", r"smaller .*resize it to 10[12]\.\d%"),
        (lambda view: view / 2, "brightness", r"right view is 5\d% darker"),
        (lambda view: view * 1.4, "brightness", r"left view is 2\d% darker"),
        (lambda view: (view - 110) / 2 + 110, "brightness", "match their contrast"),
        (lambda view: view * [1, 1, 0.75], "colour", "yellower"),
        (lambda view: view @ [0.3, 0.59, 0.11], "colour", "paler"),
        (lambda view: blurred(view, 1.5), "sharpness", "right view is softer"),
        (lambda view: view[::-1, ::-1], "unrelated", "upside down"),
        (lambda view: view[:, ::-1], "unrelated", "mirrored"),
        (lambda view: 0 * view, "unrelated", "right view is blank"),
        (lambda view: noisy(0 * view + 128, 60), "unrelated", "same scene"),
    ],
)
def test_a_fault_is_named_alone_with_its_remedy(pair, spoil, problem, words):
    result = siqa.check(pair_of(pair.left, spoil(pair.right)), ignore="depth")
    assert result.problems == [problem] and re.search(words, str(result.findings[0]))


def test_following_the_remedies_mends_the_pair(pair):
    left, right = pair.left[:, :-40], misplaced(pair.right, down=-9)[:, 40:]
    wide = {"max_near": 4, "max_far": 5, "max_range": 9}
    vertical, depth = siqa.check(pair_of(left, right), **wide).findings
    down, across = (round(float(re.search(r"([\d.]+) px", each.remedy)[1])) for each in (vertical, depth))
    assert "down" in vertical.remedy and depth.remedy.endswith("to the right")
    mended = np.pad(right, ((down, 0), (across, 0), (0, 0)))[:-down, :-across]
    assert siqa.check(pair_of(left, mended), **wide).problems == []


def test_a_wide_screen_adds_divergence(pair):
    behind, wide = pair_of(pair.left[:, 10:], pair.right[:, :-10]), {"max_near": 9, "max_range": 9}
    assert siqa.check(behind, screen_width=1, **wide).problems == []
    (finding,) = siqa.check(behind, screen_width=10, **wide).findings
    assert "diverge" in finding.fault and finding.limit == pytest.approx(0.63)


def test_copies_are_identical_but_a_small_object_in_front_is_depth(pair):
    assert list(looked_at(compressed(pair.left, 60), compressed(noisy(pair.left, 3), 40))[1]) == ["identical"]
    left, right = pair.left.copy(), pair.left.copy()
    left[100:130, 200:230] = right[100:130, 194:224] = pair.right[30:60, 30:60]
    assert looked_at(left, right)[0]["relation"] == "stereo"


def test_black_bars_neither_relate_views_nor_hide_an_offset(pair):
    def boxed(view):
        return np.pad(view, ((40, 40), (30, 30), (0, 0)))

    assert list(looked_at(boxed(pair.left), boxed(pair.right[::-1]))[1]) == ["unrelated"]
    assert looked_at(boxed(pair.left[5:]), boxed(pair.right[:-5]))[0]["vertical_px"] == pytest.approx(5, abs=0.25)


@pytest.mark.parametrize("shape", [(1, 1), (8, 900), (31, 31), (32, 32), (33, 700), (700, 33), (200, 300)])
def test_tiny_or_bare_views_get_a_note_and_no_problem(shape):
    sky = np.linspace(100, 160, shape[0], dtype=np.float32)[:, None] + np.zeros(shape, np.float32)
    result = siqa.check(pair_of(noisy(sky, 3), noisy(sky, 3, seed=1)))
    assert result.problems == [] and str(result).startswith("cannot tell") and result.measures["vertical_px"] is None
    assert re.search("too (small|little texture) to tell", result.notes[0])


@pytest.mark.parametrize("shape", [(32, 32), (32, 340), (250, 33), (47, 61)])
def test_small_textured_views_give_plain_json(pair, shape):
    height, width = shape
    result = siqa.check(pair_of(pair.left[:height, 8 : 8 + width], pair.right[:height, :width]), ignore="depth")
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["problems"] == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_roll": -1}, "max_roll is -1"),
        ({"max_roll": None}, "max_roll is None"),
        ({"screen_width": 120}, "in metres"),
        ({"ignore": ["dept"]}, "choose one of"),
        ({"viewing": "tv"}, "choose one of.*headset"),
        ({"frame_step": 0}, "frame_step"),
        ({"roll": 1}, "max_roll"),
    ],
)
def test_bad_options_are_named(pair, options, message):
    with pytest.raises(siqa.InputError, match=message):
        siqa.check(pair, **options)


def test_a_frame_dropped_half_way_is_found_and_is_the_only_problem(pair):
    lefts, rights = shaky_views(pair, 33)
    del rights[16]
    result = siqa.check(clip_of(lefts, rights), ignore="depth", max_frame_offset=2, frame_step=4)
    assert result.problems == ["sync"] and result.measures["frame_offset"] == -1
    assert result.findings[0].eye == "left" and 16 <= result.moments[0].first <= 20


def test_a_steady_pan_is_not_called_out_of_step(pair):
    small = pair.map(lambda view: view[:120, :240])
    result = siqa.check(camera_move(small, 8, speed=(0, 4)), ignore="depth", frame_step=4)
    assert result.problems == [] and result.measures["frame_offset"] is None and "in step" in result.notes[-1]


def test_a_black_leader_passes_but_one_black_eye_does_not(pair):
    lefts, rights = shaky_views(pair, 8)
    lefts[:3] = rights[:3] = [0 * lefts[0]] * 3
    rights[6] = 0 * lefts[0]
    result = siqa.check(clip_of(lefts, rights), ignore="depth", max_frame_offset=0)
    assert [(each.finding.name, each.first, each.last) for each in result.moments] == [("unrelated", 6, 6)]
    assert result.snapshot.frame == 6 and "frame 6 (from 0:00.2): unrelated" in str(result)


def test_a_clip_streams(pair):
    lefts, rights = shaky_views(pair, 42)
    alive, most = weakref.WeakSet(), []

    def read():
        for views in zip(lefts[2:], rights, strict=False):
            alive.add(frame := pair_of(*views))
            most.append(len(alive))
            yield frame

    result = siqa.check(siqa.StereoVideo(read, 40), max_frame_offset=2, frame_step=10)
    assert result.measures["frame_offset"] == 2 and max(most) <= 6
    assert json.loads(json.dumps(result.as_dict(), allow_nan=False))["per_frame"]["frame"] == [0, 10, 20, 30]


def test_the_check_loads_no_torch_and_leaves_opencv_as_it_was():
    code = """
import sys, siqa_nb as siqa, siqa_nb.cli.main
assert "cv2" not in sys.modules
import cv2
from siqa_nb.media.samples import motorcycle
threads = cv2.getNumThreads()
assert siqa.check(motorcycle(), viewing="broadcast").problems == ["depth"]
assert cv2.getNumThreads() == threads and not {"torch", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
