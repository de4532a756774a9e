"""The faults of 2D-to-3D conversions, and the ordinary things that must not be taken for them."""

import io
import itertools

import cv2
import numpy as np
import pytest
from PIL import Image

import siqa_nb as siqa
from siqa_nb.checking.screening import Screening
from siqa_nb.data.scenes import folder_scenes
from siqa_nb.media.samples import converted, motorcycle

NEW = {"torn", "flicker", "pumping"}
STEADY = converted()


def checked(pairs):
    return siqa.check(siqa.StereoVideo.from_pairs(list(pairs), rate=24), ignore="depth", max_frame_offset=0)


def panned(pairs):
    return [pair.map(lambda view, x=2 * number: view[:, x : x + 320]) for number, pair in enumerate(pairs)]


def zoomed(pair, factor):
    matrix = cv2.getRotationMatrix2D((185, 125), 0, factor)
    return pair.map(lambda view: cv2.warpAffine(view, matrix, view.shape[1::-1]))


def with_a_subject(x, parallax):
    views = [view.copy() for view in STEADY.views]
    for view, start in zip(views, (x + parallax // 2, x - parallax // 2), strict=True):
        view[60:180, start : start + 110] = STEADY.left[::-1][90:210, 150:260]
    return siqa.StereoPair(*views)


@pytest.mark.parametrize("depths", [[2.5, 1.25] * 3, 2 + 0.6 * np.sin(np.arange(14) * 0.7)], ids=["jumps", "breathes"])
def test_pumping_is_found_in_its_frames(depths):
    result = checked(panned(map(converted, [depths[0]] * 4 + [*depths] + [depths[-1]] * 4)))
    assert result.problems == ["pumping"] and 30 < result.findings[0].size < 55  # slow swings are underrated
    assert result.moments[0].first >= 4 and result.moments[0].last < 4 + len(depths)


@pytest.mark.parametrize("eye", ["left", "right"])
@pytest.mark.parametrize("fault", ["exposure", "blotches"])
def test_flicker_is_found_in_its_eye(eye, fault):
    rng, pairs = np.random.default_rng(0), [STEADY] * 12
    for number in range(3, 9):
        views = dict(zip(("left", "right"), STEADY.views, strict=True))
        blotches = cv2.resize(rng.normal(0, 25, (20, 30)), (370, 250))[..., None] * (np.arange(370) // 20 == 9)[:, None]
        views[eye] = (views[eye] + blotches if fault == "blotches" else views[eye] * (1 - 0.1 * (number % 2))).clip(
            0, 255
        )
        pairs[number] = siqa.StereoPair(**views)
    (moment,) = (each for each in checked(panned(pairs)).moments if each.finding.name in NEW)
    assert (moment.finding.name, moment.finding.eye, moment.first) == ("flicker", eye, 3) and moment.last in (8, 9)


@pytest.mark.parametrize("eye", ["left", "right"])
def test_torn_edges_are_found_in_their_eye(eye):
    views = converted(tearing=3).views
    mirrored = [view[:, ::-1] for view in views[::-1]]
    (finding,) = siqa.check(siqa.StereoPair(*(views if eye == "right" else mirrored))).findings
    assert (finding.name, finding.eye) == ("torn", eye) and siqa.check(STEADY).problems == []


def with_noise(view):
    return (view + np.random.default_rng(0).normal(0, 10, view.shape)).clip(0, 255)


def as_jpeg_2000(view):
    Image.fromarray(view.round().astype(np.uint8)).save(stream := io.BytesIO(), "JPEG2000", quality_layers=[30])
    return np.asarray(Image.open(stream), np.float32)


@pytest.mark.parametrize(("damage", "known_alarms"), [(with_noise, set()), (as_jpeg_2000, {"Books"})])
def test_damage_to_one_whole_view_is_seldom_taken_for_a_tear(data, damage, known_alarms):
    pairs = folder_scenes(data / "middlebury")
    damaged = {name: siqa.StereoPair(pair.left, damage(pair.right), data_range=255) for name, pair in pairs.items()}
    assert pairs and {name for name, pair in damaged.items() if "torn" in siqa.check(pair).problems} <= known_alarms


def other_shot(depth):
    return converted(depth).map(lambda view: view[::-1])


ORDINARY = {
    "cuts": lambda: [*[STEADY] * 3, *[other_shot(1.25)] * 3] * 2,
    "one change of depth": lambda: map(converted, np.interp(range(10), [3, 6], [2.5, 1.25])),
    "a zoom in and out": lambda: (zoomed(STEADY, 1.25 - 0.25 * np.cos(step / 2)) for step in range(16)),
    "a subject that crosses": lambda: (with_a_subject(40 + 15 * step, 6) for step in range(12)),
    "a subject that comes and goes": lambda: (with_a_subject(120, 4 + 4 * (step % 3)) for step in range(12)),
    "a lamp that flickers in both eyes": lambda: [STEADY, STEADY.map(lambda view: 0.7 * view)] * 4,
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_event_is_none_of_them(name):
    assert not NEW & {*checked(ORDINARY[name]()).problems}


@pytest.mark.parametrize("name", ["steady", "pumping", "flicker"])
def test_converted_clips(data, name):
    assert siqa.check(data / f"awkward/converted/convert_{name}_sbs.mp4").problems == [name] * (name != "steady")


@pytest.mark.parametrize("name", ["clean", "torn"])
def test_converted_photos(data, name):
    files = [data / f"awkward/converted/convert_{each}.jpg" for each in ("left", f"{name}_right")]
    assert siqa.check(files).problems == [name] * (name == "torn")


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
@pytest.mark.parametrize("folder", ["middlebury", "middlebury_full", "camera"])
def test_no_false_alarm_on_real_photographs(data, folder):
    pairs = folder_scenes(data / folder)
    assert pairs and not [name for name, pair in pairs.items() if NEW & {*siqa.check(pair).problems}]


@pytest.mark.parametrize(("kind", "step"), [("grey", 1), ("grey", 3), ("colour", 1)])
def test_no_false_alarm_on_real_video(data, kind, step):
    eyes = [data / "kitti" / kind / eye for eye in ("left", "right")]
    assert not NEW & {*siqa.check(eyes, frame_step=step, max_frame_offset=0).problems}


def one_eyed(pair):
    return [
        any(each.name == "one-eye" for each in found)
        for found in (siqa.check(pair).findings, Screening(pair).findings())
    ]


def test_crops_of_a_clean_pair_seldom_have_anything_in_one_eye():
    whole = motorcycle(half=False)
    assert one_eyed(whole.map(lambda view: view[150:326, 250:538])) == [False, False]
    corners = list(itertools.product(range(0, 324, 50), range(0, 453, 50)))
    alarms = [one_eyed(whole.map(lambda view, y=y, x=x: view[y : y + 176, x : x + 288])) for y, x in corners]
    assert len(alarms) == 70 and np.sum(alarms, axis=0).max() <= 2
