"""The check's targets on a few of the reference pairs. check_accuracy.py measures them on all."""

import check_accuracy as known
import numpy as np
import pytest

import siqa_nb as siqa


@pytest.mark.parametrize("scene", ["Baby3", "Cloth3", "Laundry"])
def test_middlebury(data, scene):
    left, right, truth = known.middlebury(data / "middlebury" / scene)
    assert (known.alignment_errors(left, right) <= [0.25, 0.1, 0.2]).all()
    assert not any(known.looked_at(*views)[1] for _, *views in known.harmless(left, right))
    assert all(problem in known.looked_at(*views)[1] for _, problem, *views in known.no_pairs(left, right, []))

    measures = known.looked_at(left, right, quick=False)[0]
    found = measures["nearest_percent"], measures["farthest_percent"]
    assert found == pytest.approx(100 * np.percentile(truth, [99, 1]) / left.shape[1], abs=0.5)
    assert measures["swapped"] is False
    assert known.looked_at(*known.converged(left, right, measures)[::-1], quick=False)[0]["swapped"] is True


@pytest.mark.parametrize(("kind", "offset"), [("colour", 0), ("colour", -2)])
def test_kitti_out_of_step(data, kind, offset):
    result = siqa.check(known.kitti_clip(data, kind, offset), ignore="depth", frame_step=8, max_frame_offset=3)
    assert result.measures["frame_offset"] == offset and result.problems == ["sync"] * bool(offset)


def test_a_view_ruined_by_blur_is_soft_and_not_unrelated(data):
    result = siqa.check(siqa.read_pair(data / "live3d/phase2_pairs/003image_5_8.bmp", layout="sbs"))
    assert [(finding.name, finding.eye) for finding in result.findings] == [("sharpness", "right")]


def test_a_codec_s_marks_on_a_smooth_ramp_are_not_measured(data):
    result = siqa.check(siqa.read_video(data / "awkward/mv_hevc.mp4"), frame_step=3)
    assert result.measures["frame_offset"] is None and not {"vertical", "depth"} & set(result.problems)
