"""What real photographs bring to siqa.check: things in one eye, frames, and depth that depends on the viewer."""

import json
import re

import check_accuracy as known
import check_one_eye as paint
import numpy as np
import pytest

import siqa_nb as siqa
from siqa_nb.checking.borders import find_border
from siqa_nb.media.samples import sample_frames


def pair_of(left, right):
    return siqa.StereoPair(left, right, data_range=255)


def with_box(view, x, y, width, height, colour=(60, 150, 70)):
    view = view.copy()
    view[y : y + height, x : x + width] = colour
    return view


@pytest.mark.parametrize("eye", ["left", "right"])
@pytest.mark.parametrize("colour", [(60, 150, 70), (0, 0, 0)])
def test_a_cover_is_named_with_its_eye_region_and_share(pair, eye, colour):
    views = {"left": pair.left, "right": pair.right}
    views[eye] = with_box(views[eye], 60, 180, 100, 70, colour)
    result = siqa.check(pair_of(**views))
    (finding,) = json.loads(json.dumps(result.as_dict()))["findings"]
    assert (finding["name"], finding["eye"]) == ("one-eye", eye) and "bottom left" in finding["sentence"]
    assert finding["region"] == pytest.approx([60, 180, 100, 70], abs=10)
    assert finding["size"] == pytest.approx(100 * 7000 / 370 / 250, rel=0.2)


def test_a_tiny_clean_crop_raises_no_alarm():
    assert not any("one-eye" in siqa.check(pair_of(*np.hsplit(frame, 2))).problems for frame in sample_frames(32)[22:])


@pytest.mark.parametrize("kind", [*paint.COVERS, *paint.MARKS], ids=lambda kind: kind.__name__)
def test_each_kind_is_found(pair, kind):
    right, where = paint.painted(pair.right, kind, np.random.default_rng(1), 0.08)
    finding = paint.one_eye([pair.left, right])
    assert finding.eye == "right" and paint.lies_on(finding.region, where)


def test_the_plot_outlines_a_cover_unless_it_is_let_pass(pair):
    covered = pair_of(pair.left, with_box(pair.right, 60, 180, 100, 70))
    (outline,) = siqa.check(covered).plot().axes[0].patches
    assert outline.get_xy().min(0) == pytest.approx([60, 180], abs=8)
    assert siqa.check(covered, max_one_eye=10).problems == []
    assert not siqa.check(covered, ignore="one-eye").plot().axes[0].patches


def test_a_view_that_is_mostly_covered_is_not_called_unrelated(pair):
    result = siqa.check(pair_of(pair.left, with_box(pair.right, 0, 0, 370, 165)))
    assert [(each.name, each.eye) for each in result.findings] == [("one-eye", "right")]


def test_black_borders_and_a_caption_in_both_eyes_raise_no_alarm(pair):
    assert not paint.one_eye([pair.left, with_box(pair.right, 0, 0, 25, 250, 0)])
    assert not paint.one_eye(known.captioned(*pair.views, across=False))


def test_a_clip_has_the_moments_of_a_logo(pair):
    marked = pair_of(paint.painted(pair.left, paint.logo, np.random.default_rng(1), 0)[0], pair.right)
    clip = siqa.StereoVideo.from_pairs([pair] * 2 + [marked] * 5 + [pair, marked] + [pair] * 4, rate=25)
    result = siqa.check(clip, ignore="depth", max_frame_offset=0)
    assert [(each.finding.name, each.first, each.last) for each in result.moments] == [("one-eye", 2, 6)]
    assert result.measures["one_eye"] == result.as_dict()["moments"][0]["eye"] == "left"


def test_borders_change_no_measure(pair):
    bare = siqa.check(pair).measures
    for done, *views in known.with_borders(*pair.views):
        result = siqa.check(pair_of(*views))
        assert result.problems == [] and "left out" in result.notes[1], done
        assert known.parallax_error(result.measures, bare) < 0.3 and abs(result.measures["vertical_px"]) < 0.3, done


def test_faults_inside_a_frame_are_still_found_where_they_are(pair):
    right = with_box(pair.right[:-6], 60, 150, 100, 70)
    vertical, cover = siqa.check(pair_of(*known.mounted(pair.left[6:], right, "white", 10, 10, 10))).findings
    assert vertical.size == pytest.approx(6, abs=0.3) and cover.region[:2] == pytest.approx((78, 187), abs=8)


def test_bars_that_are_shown_with_the_picture_are_no_frame(pair):
    def padded(view, rows, columns=(0, 0)):
        return np.pad(view, (rows, columns, (0, 0)))

    assert not find_border(pair.map(lambda view: padded(view, (30, 30))))
    assert not find_border(pair_of(with_box(pair.left, 0, 0, 8, 250, 0), with_box(pair.right, 362, 0, 8, 250, 0)))
    aligned = siqa.check(pair_of(padded(pair.left[:-8], (0, 8)), padded(pair.right[8:], (8, 0))))
    assert aligned.problems == [] and aligned.measures["border"] is None


@pytest.fixture
def offset(pair):
    """The motorcycle far behind the screen, on a canvas so wide that its depth suits a monitor."""
    return pair_of(
        np.hstack([pair.left, pair.right[:, ::-1]])[:, 90:], np.hstack([pair.right, pair.left[:, ::-1]])[:, :-90]
    )


def test_an_offset_is_a_fault_only_where_no_viewer_removes_it(offset):
    for options in ({}, {"max_roll": 1}, {"viewing": "phone"}, {"viewing": "monitor"}):
        result = siqa.check(offset, **options)
        assert result.problems == [] and re.search(r"comfortable .* [\d.]+ px to the left", result.notes[0])
    for options in ({"viewing": "cinema"}, {"max_far": 2}, {"screen_width": 1}, {"viewing": "phone", "max_far": 4}):
        assert siqa.check(offset, **options).problems == ["depth"]
    assert siqa.check(siqa.StereoVideo.from_pairs([offset]), max_frame_offset=0).problems == ["depth"]
    assert not any("comfortable" in note for note in siqa.check(offset, ignore="depth").notes)


def test_the_advised_shift_makes_a_photograph_comfortable(offset):
    comfort = siqa.check(offset).comfort
    shift = -round(comfort["phone"])
    assert comfort["cinema"] is None
    assert siqa.check(pair_of(offset.left[:, :-shift], offset.right[:, shift:])).comfort["phone"] == 0


def test_the_owner_of_a_headset_is_not_told_to_move_the_lenses(pair):
    result = siqa.check(pair, viewing="headset")
    assert result.as_dict()["viewing"] == "headset" and result.limits.max_near == pytest.approx(1.75)
    assert re.fullmatch(r"show it at 5\d% of the screen's width, or shoot from further away", result.findings[0].remedy)


@pytest.mark.parametrize(
    ("name", "layout", "problems", "border"),
    [
        ("finger", "sbs", ["one-eye"], None),
        ("subtitle_across", "sbs", ["one-eye"], None),
        ("framed", "sbs", [], "frame"),
        ("framepacked", "tb", [], "gap"),
    ],
)
def test_the_awkward_motorcycles_keep_their_parallax(data, name, layout, problems, border):
    result = siqa.check(data / f"awkward/motorcycle/{name}.jpg", layout=layout, viewing="broadcast")
    assert (result.problems, result.measures["border"]) == (problems, border)
    assert known.parallax_error(result.measures, {"nearest_percent": 0.5, "farthest_percent": -1.27}) < 0.1


@pytest.mark.parametrize("name", paint.CAMERAS["tuning"])
def test_a_camera_s_file_passes(data, name):
    assert siqa.check(data / "camera" / name).problems == []


def test_a_clip_s_gap_is_remembered_in_a_shot_too_dark_to_show_it(pair):
    def packed(left, right):
        return pair_of(np.pad(left, ((0, 14), (0, 0), (0, 0))), np.pad(right, ((14, 0), (0, 0), (0, 0))))

    fading = np.clip(4 * np.sin(np.linspace(0, np.pi, 250)) - 1, 0, 1)[:, None, None]
    dark = packed(pair.left * fading, pair.right * fading)
    result = siqa.check(siqa.StereoVideo.from_pairs([packed(*pair.views), dark, dark]), max_frame_offset=0)
    assert "vertical" in siqa.check(dark).problems and "vertical" not in result.problems
