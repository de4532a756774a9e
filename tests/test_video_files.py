"""Video as cameras and editors write it: stated layouts, cuts, and frames of equal time."""

import math
from functools import partial

import av
import numpy as np
import pytest
from made_video import (
    X265,
    add_to_sample_entry,
    box,
    copy_from_keyframe,
    set_edit,
    set_matrix,
    several_tracks,
    spatial_video,
    with_frame_packing,
)
from PIL import Image

import siqa_nb as siqa
from siqa_nb.media.samples import sample_frames, sample_video
from siqa_nb.media.video import is_video

pytestmark = pytest.mark.filterwarnings("error::siqa_nb.core.errors.StereoWarning")
FRAMES = sample_frames(32)
MOMENTS = np.array([np.hsplit(frame, 2) for frame in FRAMES])
FINE = {"crf": "10", "preset": "veryfast"}
FINE_HEVC = {"x265-params": f"{X265}:qp=12", "preset": "ultrafast"}
VERSION = bytes(4)


def assert_shows(clip, moments):
    """Each view is within a codec's error; the other eye, or a neighbouring frame, is over 20 levels off."""
    views = np.array([pair.views for pair in clip])
    assert len(clip) == len(moments) and views.shape == np.shape(moments)
    assert np.abs(views - moments).mean(axis=(2, 3, 4)).max() < 9


def packed(layout, right_first=False, count=2):
    moments = MOMENTS[:count, ::-1] if right_first else MOMENTS[:count]
    if layout == "turns":
        return list(np.concatenate(moments))
    if layout in ("sbs", "tb"):
        return [np.concatenate(views, axis=int(layout == "sbs")) for views in moments]
    row, column = np.indices((64, 96, 1))[:2]
    owner = {"rows": row, "columns": column, "checkerboard": row + column}[layout] % 2
    return [np.where(owner, second, first) for first, second in moments]


def test_the_comparison_tells_eyes_and_frames_apart():
    assert np.abs(np.diff(MOMENTS.astype(float), axis=0)).mean(axis=(2, 3, 4)).min() > 20
    assert np.abs(np.diff(MOMENTS.astype(float), axis=1)).mean(axis=(2, 3, 4)).min() > 20


@pytest.mark.parametrize("right_first", [False, True])
@pytest.mark.parametrize(
    ("layout", "modes"),
    {
        "sbs": ["left_right", "right_left"],
        "tb": ["top_bottom", "bottom_top"],
        "rows": ["row_interleaved_lr", "row_interleaved_rl"],
        "columns": ["col_interleaved_lr", "col_interleaved_rl"],
        "checkerboard": ["checkerboard_lr", "checkerboard_rl"],
        "turns": ["block_lr", "block_rl"],
    }.items(),
)
def test_matroska_stereo_mode(tmp_path, layout, modes, right_first):
    frames, tags = packed(layout, right_first), {"stereo_mode": modes[right_first]}
    file = sample_video(tmp_path / "a.mkv", frames, "libx264", {**FINE, "pixel_format": "yuv444p"}, tags)
    assert_shows(siqa.read_video(file), MOMENTS[:2])
    assert_shows(siqa.read_video(file, swap=True), MOMENTS[:2, ::-1])


@pytest.mark.parametrize("right_first", [False, True])
@pytest.mark.parametrize(
    ("name", "kind", "layout"),
    [("a.h264", kind, layout) for kind, layout in enumerate(["checkerboard", "columns", "rows", "sbs", "tb"])]
    + [("a.hevc", 3, "sbs"), ("a.hevc", 4, "tb")],
)
def test_frame_packing_sei(tmp_path, name, kind, layout, right_first):
    how = ("libx265", FINE_HEVC) if "hevc" in name else ("libx264", {**FINE, "pixel_format": "yuv444p"})
    file = sample_video(tmp_path / name, packed(layout, right_first), *how)
    assert_shows(siqa.read_video(with_frame_packing(file, kind, right_first, quincunx=kind == 0)), MOMENTS[:2])


def test_views_in_turns_have_half_the_rate_and_may_start_on_the_second(tmp_path):
    file = sample_video(
        tmp_path / "a.mp4", packed("turns", count=4), options={**FINE, "x264-params": "frame-packing=5"}
    )
    assert_shows(clip := siqa.read_video(file), MOMENTS[:4])
    assert clip.rate == 12.5
    assert_shows(siqa.read_video(set_edit(file, 1, 6)), MOMENTS[1:3])


@pytest.mark.parametrize(
    ("extra", "layout", "right_first"),
    [
        (box(b"st3d", VERSION, b"\1"), "tb", False),
        (box(b"st3d", VERSION, b"\2"), "sbs", False),
        (box(b"st3d", VERSION, b"\4"), "sbs", True),
        (
            box(b"vexu", box(b"eyes", box(b"stri", VERSION, b"\3")), box(b"pack", box(b"pkin", VERSION, b"over"))),
            "tb",
            0,
        ),
        (
            box(b"vexu", box(b"eyes", box(b"stri", VERSION, b"\13")), box(b"pack", box(b"pkin", VERSION, b"side"))),
            "sbs",
            1,
        ),
    ],
    ids=["st3d 1", "st3d 2", "st3d 4", "vexu over", "vexu side, reversed"],
)
def test_mp4_stereo_boxes(tmp_path, extra, layout, right_first):
    file = sample_video(tmp_path / "a.mp4", packed(layout, right_first), options=FINE)
    assert_shows(siqa.read_video(add_to_sample_entry(file, extra)), MOMENTS[:2])


@pytest.mark.parametrize(
    ("name", "layout", "note", "tags"),
    [
        ("a.mp4", "sbs", "frame-packing=3:sar=2/1", {}),
        ("a.ts", "tb", "frame-packing=4:sar=1/2", {}),
        ("a.mkv", "sbs", "sar=2/1", {"stereo_mode": "left_right"}),
    ],
)
def test_the_sample_aspect_ratio_stretches_squeezed_views(tmp_path, name, layout, note, tags):
    frames = [np.asarray(Image.fromarray(frame).resize((96, 64))) for frame in packed(layout)]
    file = sample_video(tmp_path / name, frames, options={**FINE, "x264-params": note}, tags=tags)
    clip = siqa.read_video(file)
    assert np.abs(np.subtract(clip.frame(1).views, MOMENTS[1])).mean() < 12
    np.testing.assert_array_equal(clip.frame(1).views, siqa.read_video(file, layout=f"{layout}-half").frame(1).views)


@pytest.mark.parametrize("left_layer", [0, 1])
def test_spatial_video_takes_its_eye_order_from_the_file(tmp_path, left_layer):
    layers = [MOMENTS[:3, left_layer], MOMENTS[:3, 1 - left_layer]]
    file = spatial_video(tmp_path / "a.hevc", layers, left_layer)
    assert_shows(siqa.read_video(file), MOMENTS[:3])
    with pytest.warns(siqa.StereoWarning, match="two separate views"):
        assert_shows(siqa.read_video(file, layout="mono"), MOMENTS[:3, [left_layer] * 2])


def test_apple_spatial_video(data, tmp_path):
    content = (data / "awkward/mv_hevc.mp4").read_bytes()
    usual = siqa.read_video(data / "awkward/mv_hevc.mp4")
    assert (len(list(usual)), usual.shape, usual.rate) == (10, (120, 160), 30)
    with av.open(data / "awkward/mv_hevc.mp4") as container:
        base = next(container.decode()).to_ndarray(format="rgb24")
    assert np.abs(usual.frame(0).left - base).mean() < np.abs(usual.frame(0).right - base).mean()
    without_note = content.replace(b"N\x01\xb0\x04", b"N\x01\xfe\x04")
    for exchanged in (
        content.replace(b"\xb0\x04\x04\x0d\x00", b"\xb0\x04\x04\x0a\x80"),
        without_note.replace(b"hero\0\0\0\0\1", b"hero\0\0\0\0\2"),
    ):
        (tmp_path / "a.mov").write_bytes(exchanged)
        np.testing.assert_array_equal(siqa.read_video(tmp_path / "a.mov").frame(9).views[::-1], usual.frame(9).views)


@pytest.mark.parametrize(
    ("name", "order", "titles"),
    [("a.avi", [0, 1], []), ("a.mov", [0, 1], []), ("a.mkv", [1, 0], ["Right eye", "LeftEye"]), ("a.mkv", [1, 0], "R")],
)
def test_a_track_for_each_eye(tmp_path, name, order, titles):
    file = several_tracks(tmp_path / name, [MOMENTS[:3, eye] for eye in order], titles)
    assert_shows(siqa.read_video(file), MOMENTS[:3])


def test_a_preview_track_is_no_eye(tmp_path):
    file = several_tracks(tmp_path / "a.mkv", [FRAMES[:2], MOMENTS[:2, 0]])
    with pytest.raises(siqa.InputError, match="one plain view"):
        siqa.read_video(file)
    assert_shows(siqa.read_video(file, layout="sbs"), MOMENTS[:2])


def test_a_layout_that_contradicts_the_file_is_followed_with_a_warning(tmp_path):
    file = sample_video(tmp_path / "a.mkv", packed("tb"), options=FINE, tags={"stereo_mode": "left_right"})
    with pytest.warns(siqa.StereoWarning, match=r"a.mkv states its layout \(sbs\) but was read as tb"):
        assert_shows(siqa.read_video(file, layout="tb"), MOMENTS[:2])
    with pytest.warns(siqa.StereoWarning, match="holds both views, but was read as one"):
        assert siqa.read_video(file, file).shape == (128, 96)
    sample_video(file, packed("sbs", True), options=FINE, tags={"stereo_mode": "right_left"})
    assert_shows(siqa.read_video(file, layout="sbs", swap=True), MOMENTS[:2])
    with pytest.warns(siqa.StereoWarning, match="right view first"):
        assert_shows(siqa.read_video(file, layout="sbs"), MOMENTS[:2, ::-1])


def test_a_title_that_is_not_utf8_does_no_harm(tmp_path):
    file = sample_video(tmp_path / "a.mkv", packed("sbs"), options=FINE, tags={"title": "caf??"})
    assert file.read_bytes().count(b"caf??") == 1
    file.write_bytes(file.read_bytes().replace(b"caf??", "café ".encode("latin-1")))
    assert_shows(siqa.read_video(file, layout="sbs"), MOMENTS[:2])


def test_a_2d_clip_is_shown_to_both_eyes(tmp_path):
    clip = siqa.read_video(sample_video(tmp_path / "a.mp4", MOMENTS[:2, 0], options=FINE), layout="mono")
    assert all(pair.is_mono for pair in clip)
    assert_shows(clip, MOMENTS[:2, [0, 0]])


def test_layouts_that_cannot_be_unpacked_are_refused_by_name(tmp_path):
    def plain(name, **how):
        return sample_video(tmp_path / name, FRAMES[:1], options=FINE, **how)

    second_eye = b"\0\0\0\1\x74\x40\0\x43\x80"
    (mvc := plain("mvc.h264")).write_bytes(mvc.read_bytes() + second_eye)
    for name, file in {
        "anaglyph": plain("a.mkv", tags={"stereo_mode": "anaglyph_cyan_red"}),
        "quincunx": with_frame_packing(plain("a.h264"), 3, quincunx=True),
        "stereo-custom": add_to_sample_entry(plain("a.mp4"), box(b"st3d", VERSION, b"\3")),
        "MVC": mvc,
    }.items():
        with pytest.raises(siqa.InputError, match=f"{name}.*cannot be unpacked"):
            siqa.read_video(file)
        with pytest.warns(siqa.StereoWarning, match=name):
            assert_shows(siqa.read_video(file, layout="sbs"), MOMENTS[:1])


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
@pytest.mark.parametrize("sideways", [False, True])
def test_the_whole_display_matrix_applies(tmp_path, signs, sideways):
    a, b, c, d = (0, *signs, 0) if sideways else (signs[0], 0, 0, signs[1])
    y, x = np.indices((192, 64) if sideways else (64, 192))
    across, down = a * x + c * y, b * x + d * y
    stored = FRAMES[0][down - down.min(), across - across.min()]
    file = set_matrix(sample_video(tmp_path / "a.mp4", [stored], options=FINE), a, b, c, d)
    assert_shows(siqa.read_video(file, layout="sbs"), MOMENTS[:1])


def test_a_stated_packing_survives_a_quarter_turn_and_a_slant_is_named(tmp_path):
    stored = [np.hstack([np.rot90(view) for view in MOMENTS[0]])]
    file = sample_video(tmp_path / "a.mp4", stored, options={**FINE, "x264-params": "frame-packing=3"})
    assert_shows(siqa.read_video(set_matrix(file, 0, 1, -1, 0)), MOMENTS[:1])
    with pytest.warns(siqa.StereoWarning, match="slant"):
        assert_shows(siqa.read_video(set_matrix(file, 0.5, 0.87, -0.87, 0.5)), MOMENTS[:1])


@pytest.mark.parametrize(("skipped", "shown"), [(0, 5), (3, 8), (11, 9)])
def test_an_edit_list_chooses_the_frames(tmp_path, skipped, shown):
    file = sample_video(tmp_path / "a.mp4", FRAMES, options={**FINE, "g": "8", "x264-params": "frame-packing=3"})
    assert_shows(siqa.read_video(set_edit(file, skipped, shown)), MOMENTS[skipped : skipped + shown])


OPEN_GROUPS = {
    "libx264": {**FINE, "x264-params": "keyint=8:min-keyint=8:scenecut=0:open-gop=1:bframes=3:b-adapt=0"},
    "libx265": {**FINE_HEVC, "x265-params": f"{X265}:qp=12:keyint=8:min-keyint=8:scenecut=0:bframes=3:b-adapt=0"},
    "mpeg2video": {"g": "8", "bf": "2", "qmax": "2", "sc_threshold": "1000000000"},
    "mpeg4": {"g": "8", "bf": "2", "qmax": "2", "sc_threshold": "1000000000"},
}


@pytest.mark.parametrize("codec", OPEN_GROUPS)
def test_a_cut_at_an_open_group_of_pictures(tmp_path, codec):
    whole = sample_video(tmp_path / "whole.mp4", FRAMES[:24], codec, OPEN_GROUPS[codec])
    for name in ("cut.mkv", "cut.mp4"):
        first = copy_from_keyframe(whole, tmp_path / name, 1)
        assert_shows(siqa.read_video(tmp_path / name, layout="sbs"), MOMENTS[first:24])


@pytest.mark.parametrize("codec", OPEN_GROUPS)
def test_a_transport_stream_that_starts_between_keyframes(tmp_path, codec):
    whole = sample_video(tmp_path / "whole.ts", FRAMES[:24], codec, OPEN_GROUPS[codec])
    with av.open(whole) as container:
        packets = [packet for packet in container.demux() if packet.size]
    keyframe = [packet for packet in packets if packet.is_keyframe][1]
    first = sum(packet.pts < keyframe.pts for packet in packets)
    (tmp_path / "late.ts").write_bytes(whole.read_bytes()[packets[2].pos + 77 :])
    assert_shows(late := siqa.read_video(tmp_path / "late.ts", layout="sbs"), MOMENTS[first:24])
    with pytest.warns(siqa.StereoWarning, match="nothing at the time of frames 0, 1"):
        assert float(siqa.score(late, "psnr", reference=siqa.read_video(whole, layout="sbs"))) == math.inf


@pytest.mark.parametrize(("codec", "options"), [("mpeg4", OPEN_GROUPS["mpeg4"] | {"bf": "0"}), ("libx264", FINE)])
def test_an_avi_with_skipped_frames(tmp_path, codec, options):
    ticks = [0, 1, 2, 4, 5, 8, 9]
    assert_shows(
        siqa.read_video(sample_video(tmp_path / "a.avi", FRAMES[:7], codec, options, ticks=ticks), layout="sbs"),
        MOMENTS[:7],
    )


@pytest.mark.parametrize(
    ("name", "codec", "tells_of_a_cut"),
    [
        ("a.mkv", "libx264", True),
        ("a.webm", "libvpx", True),
        ("a.mxf", "mpeg2video", True),
        ("a.avi", "mpeg4", True),
        ("a.flv", "libx264", True),
        ("a.wmv", "wmv2", True),
        ("a.ts", "libx264", True),
        ("a.mpg", "mpeg2video", False),
        ("a.h264", "libx264", False),
    ],
)
def test_a_clip_is_known_by_its_content_and_so_is_a_cut(tmp_path, name, codec, tells_of_a_cut):
    options = {"libx264": FINE, "libvpx": {"b": "2M"}}.get(codec, {"qmin": "2", "qmax": "2"})
    content = sample_video(tmp_path / name, FRAMES[:12], codec, options).read_bytes()
    for other in (tmp_path / "no ending", tmp_path / "a.mk3d", tmp_path / "a.png"):
        other.write_bytes(content)
        assert is_video(other)
        assert_shows(siqa.read_video(other, layout="sbs"), MOMENTS[:12])
    for share in (0.5, 0.9) * tells_of_a_cut:
        other.write_bytes(content[: int(share * len(content)) | 1])
        with pytest.raises(siqa.InputError, match="truncated"):
            list(siqa.read_video(other, layout="sbs"))


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.avi"])
def test_a_cut_exactly_between_two_frames_is_reported(tmp_path, name):
    whole, options = sample_video(tmp_path / "whole.mp4", FRAMES[:12], "mpeg4"), {"movflags": "faststart"}
    with av.open(whole) as old, av.open(tmp_path / name, "w", options=options if "mp4" in name else {}) as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        for packet in (packet for packet in old.demux() if packet.size):
            packet.stream, last = stream, bytes(packet)
            new.mux(packet)
    content = (tmp_path / name).read_bytes()
    assert len(siqa.read_video(tmp_path / name, layout="sbs")) == 12
    (tmp_path / name).write_bytes(content[: content.rindex(last) - {"a.mp4": 0, "a.mkv": 7, "a.avi": 8}[name]])
    with pytest.raises(siqa.InputError, match="truncated"):
        siqa.read_video(tmp_path / name, layout="sbs")


@pytest.mark.parametrize("name", ["a.mkv", "a.avi"])
def test_a_download_that_was_filled_up_with_zeros_is_reported(tmp_path, name):
    content = sample_video(tmp_path / name, FRAMES[:12], "mpeg4", {"g": "1"}).read_bytes()
    (tmp_path / name).write_bytes(content[: 2 * len(content) // 3].ljust(len(content), b"\0"))
    with pytest.raises(siqa.InputError, match="truncated"):
        siqa.read_video(tmp_path / name, layout="sbs")


def test_interlaced_video_is_counted_in_frames(tmp_path):
    file = sample_video(tmp_path / "a.ts", FRAMES[:6], options={**FINE, "x264-params": "interlaced=1"})
    assert_shows(clip := siqa.read_video(file, layout="sbs"), MOMENTS[:6])
    assert np.diff(clip.times) == pytest.approx([0.04] * 5)


def test_what_is_no_clip(tmp_path, save):
    (tmp_path / "notes.txt").write_text("Shot on Tuesday.\n" * 300)
    photo = save("a.png", FRAMES[0]).rename(tmp_path / "photo.mp4")
    paths = [photo, save("a.gif", FRAMES[0]), tmp_path / "notes.txt", tmp_path / "gone.png", tmp_path / ("x" * 300)]
    assert not any(map(is_video, paths)) and is_video(tmp_path / "gone.mp4")
    assert is_video(save("b.gif", FRAMES[0], save_all=True, append_images=[Image.fromarray(FRAMES[1])]))


def lossless(file, numbers, ticks=None, eye=slice(None)):
    frames = [FRAMES[number][:, eye] for number in numbers]
    return sample_video(file, frames, options={"qp": "0", "preset": "veryfast"}, ticks=ticks)


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.avi"])
@pytest.mark.parametrize("trim", [False, True])
def test_a_dropped_frame_is_reported_and_the_rest_compared_by_time(tmp_path, name, trim):
    kept = [0, 1, 2, 4, 5, 6, 9, 10, 11]
    clip = siqa.read_video(lossless(tmp_path / name, kept, kept), layout="sbs")
    whole = siqa.read_video(lossless(tmp_path / "whole.mp4", range(12)), layout="sbs")
    for reference in (whole, siqa.StereoVideo.from_pairs(list(whole))):
        with pytest.warns(siqa.StereoWarning, match="frames 3, 7, 8 of its reference"):
            result = siqa.score(clip, "psnr", reference=reference, trim=trim, frame_step=2)
        assert result.details["per_frame"] == [math.inf] * 5 and result.details["dropped_frames"] == [3, 7, 8]
    with pytest.warns(siqa.StereoWarning, match="its reference has nothing"):
        result = siqa.score(whole, "psnr", reference=clip, trim=trim)
    assert (float(result), result.details["frames"], result.details["extra_frames"]) == (math.inf, kept, [3, 7, 8])


def test_two_eyes_are_matched_by_time(tmp_path):
    left_kept, right_kept, both = [0, 1, 3, 4, 5, 6], [0, 1, 2, 3, 5, 6], [0, 1, 3, 5, 6]
    left = lossless(tmp_path / "l.mp4", left_kept, left_kept, slice(96))
    right = lossless(tmp_path / "r.mkv", right_kept, right_kept, slice(96, None))
    eyes = [
        [MOMENTS[n, eye] if n in kept else None for n in range(7)] for eye, kept in enumerate([left_kept, right_kept])
    ]
    for files in ([left, right], [several_tracks(tmp_path / "both.mkv", eyes)]):
        with pytest.warns(siqa.StereoWarning, match="nothing at the time of frame [23] "):
            clip = siqa.read_video(*files)
        assert_shows(clip, MOMENTS[both])
        assert clip.times == pytest.approx([number / 25 for number in both])


def test_slips_that_the_timestamps_hide(tmp_path):
    def scored(numbers, **how):
        file = sample_video(tmp_path / "a.mp4", [FRAMES[number] for number in numbers], options={"crf": "26"})
        return siqa.score(siqa.read_video(file, layout="sbs"), "psnr", reference=whole, **how).details

    whole = siqa.read_video(lossless(tmp_path / "whole.mp4", range(8)), layout="sbs")
    assert scored(range(8))["repeated_frames"] == []
    with pytest.warns(siqa.StereoWarning, match="repeated a picture at frames 3, 4"):
        assert scored([0, 1, 2, 2, 2, 5, 6, 7])["repeated_frames"] == [3, 4]
    with pytest.warns(siqa.StereoWarning, match="out of step with its reference from frame 3"):
        scored([0, 1, 2, 4, 5, 6, 7], trim=True)


def test_a_still_scene_with_noise_has_no_repeated_frames():
    rng, still = np.random.default_rng(0), siqa.StereoPair(*MOMENTS[0])
    noisy = [still.map(lambda view: view + rng.normal(0, 8, view.shape)) for _ in range(6)]
    clip, reference = siqa.StereoVideo.from_pairs([still] * 6), siqa.StereoVideo.from_pairs(noisy)
    assert siqa.score(clip, "psnr", reference=reference).details["repeated_frames"] == []


@pytest.mark.parametrize(
    ("ending", "codec"), [("y4m", "rawvideo"), ("mkv", "ffv1"), ("dpx", "dpx"), ("yuv", "rawvideo")]
)
def test_a_frame_that_is_too_large_is_not_called_damaged(tmp_path, ending, codec):
    with av.open(str(file := tmp_path / f"a.{ending}"), "w") as container:
        stream = container.add_stream(
            codec, 25, width=308, height=290, pix_fmt="rgb24" if codec == "dpx" else "yuv420p"
        )
        container.mux(stream.encode(av.VideoFrame.from_ndarray(np.zeros((290, 308, 3), np.uint8))) + stream.encode())
    data = file.read_bytes().replace(b"W308 H290", b"W20000 H20000")
    for side, order in [(side, order) for side in (308, 290) for order in ("big", "little")]:
        data = data.replace(side.to_bytes(2, order), (20000).to_bytes(2, order))
    file.write_bytes(data)
    with pytest.raises(siqa.InputError, match="20000 x 20000, over the limit"):
        (siqa.read_pair if ending == "dpx" else partial(siqa.read_video, size=(20000, 20000)))(file, layout="sbs")
