"""What a file's name, container and stream say of how it is shown."""

import shutil

import av
import numpy as np
import pytest

import siqa_nb as siqa
from siqa_nb.media.images import write_image
from siqa_nb.media.layouts import named_packing

pytestmark = pytest.mark.filterwarnings("ignore::siqa_nb.StereoWarning")


@pytest.fixture(scope="module")
def signals(data):
    return data / "awkward/signals"


def error(first, second):
    return np.abs(np.subtract(first.grey, second.grey)).mean()


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        *[("a_LRF.png", "sbs"), ("a_TBF.png", "tb"), ("a_Full_SBS.mp4", "sbs"), ("A.Half-OU.mkv", "tb-half")],
        *[("A.1080p.HSBS.mkv", "sbs-half"), ("A.3D.TAB.mkv", "tb"), ("a_360_TB.mp4", "tb"), ("a_180_LR.mp4", "sbs")],
        *[("0001_LR.png", None), ("new tab.png", None), ("newsbsite.png", None), ("a.3D.bt.709.mp4", None)],
    ],
)
def test_names(name, layout):
    assert getattr(named_packing(name), "name", None) == layout


def test_a_flag_and_a_statement_win_over_the_name(pair, tmp_path):
    write_image(file := tmp_path / "trip_TBF.png", np.hstack(pair.views))
    assert siqa.read_pair(file).notes == ["the layout tb is from the file's name"]
    assert siqa.read_pair(file, layout="sbs").shape == pair.shape and not siqa.read_pair(file, layout="sbs").notes
    assert siqa.read_pair(shutil.copy(file, file.with_suffix(".pns"))).shape == pair.shape


def test_one_pair_under_four_names(data):
    folder = data / "awkward/packings"
    first, *others = map(siqa.read_pair, [folder / name for name in NAMED])
    swapped = siqa.StereoPair(*first.views[::-1])
    assert all(error(first, other) < 0.25 * error(swapped, other) for other in others)
    with pytest.raises(siqa.InputError, match="anaglyph"):
        siqa.read_pair(folder / "bike_redcyan.jpg")


NAMED = ["bike_LRF_Full_SBS.jpg", "bike_TBF_fulltb.jpg", "rows_interleaved.png"]


def test_vmaf_follows_the_matrix_and_names_its_model(signals):
    how = {"reference": signals / "m709.mp4", "layout": "sbs"}
    result = siqa.score(signals / "m601.mp4", "vmaf", **how)
    assert float(result) > 98.5 and result.details["vmaf_model"] == "vmaf_v0.6.1"
    assert siqa.score(signals / "m601.mp4", "vmaf", screen="4k", **how).details["vmaf_model"] == "vmaf_4k_v0.6.1"
    assert float(siqa.score(signals / "m709_untagged.mp4", **how)) == 0


def test_the_same_light_under_hlg_and_pq(signals):
    how = {"reference": signals / "same_light_pq.mkv", "layout": "sbs"}
    assert float(siqa.score(signals / "same_light_hlg.mkv", "psnr", **how)) > 45


def test_a_stated_crop_and_stored_fields(signals, data):
    clean = siqa.read_pair(data / "awkward/left.png", data / "awkward/right.png")
    for name, frames in [("cropped_by_clap.mov", 3), ("hevc_fields.ts", 4)]:
        clip = siqa.read_video(signals / name, layout="sbs")
        assert (clip.shape, len(clip), len(list(clip))) == (clean.shape, frames, frames)
        assert not {"vertical", "one-eye"} & {*siqa.check(clip).problems}


def test_matroskas_crop(pair, tmp_path):
    frame = np.pad(np.uint8(np.hstack(pair.views)), [(0, 0), (0, 16), (0, 0)])
    with av.open(file := tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream("ffv1", 25, width=frame.shape[1], height=len(frame), pix_fmt="bgr0")
        container.mux([*stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")), *stream.encode()])
    # The element that says that the display size has no unit gives way to one of the same length for the crop.
    content = file.read_bytes()
    assert content.count(b"\x54\xb2\x81\x04") == 1
    file.write_bytes(content.replace(b"\x54\xb2\x81\x04", b"\x54\xdd\x81\x10"))
    assert error(siqa.read_video(file, layout="sbs").frame(0), pair) < 0.5


def test_the_depth_is_judged_as_it_is_shown(signals):
    found = siqa.check(signals / "stated_shift.mp4")
    assert [found.measures[f"{end}_percent"] for end in ("nearest", "farthest")] == pytest.approx([-2.5, -4.3], abs=0.2)
    assert found.problems == ["depth"] and any("+3%" in note for note in found.notes)
