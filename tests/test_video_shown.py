"""Interlaced and squeezed video as a player shows it, and an encoding that is smaller than its reference."""

import json

import av
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import siqa_nb as siqa
from siqa_nb.media.frames import VideoOptions, kept_frame, yuv_to_rgb
from siqa_nb.media.pair import as_bytes
from siqa_nb.media.samples import motorcycle, sample_frames, sample_video

pytestmark = pytest.mark.filterwarnings("error::siqa_nb.core.errors.StereoWarning")
FINE = {"crf": "8", "preset": "veryfast"}
FIELDS = np.array(sample_frames(8))


def woven(top_first):
    frames, later = FIELDS[::2].copy(), np.s_[:, int(top_first) :: 2]
    frames[later] = FIELDS[1::2][later]
    return frames


def interlaced_file(file, codec, top_first):
    """The filter `setfield` flags the frames, from which the encoders take the order."""
    graph = av.filter.Graph()
    source = graph.add_buffer(width=192, height=64, format="rgb24", time_base="1/25")
    flag = graph.add("setfield", "tff" if top_first else "bff")
    graph.link_nodes(source, flag, graph.add("buffersink")).configure()
    with av.open(file, "w") as container:
        options = {"libx264": FINE, "mpeg2video": {"qmax": "2"}}.get(codec, {})
        stream = container.add_stream(codec, 25, {"flags": "+ildct+ilme", **options})
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = 64, 192, "yuv422p10le" if codec == "v210" else "yuv422p"
        stream.codec_context.field_order = 2 if top_first else 3
        for tick, pixels in enumerate(woven(top_first)):
            graph.push(av.VideoFrame.from_ndarray(pixels, "rgb24"))
            frame = graph.pull()
            frame.pts = tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return file


def error_of(clip):
    return np.abs([np.hstack(pair.views) for pair in clip] - FIELDS[::2]).mean()


@pytest.mark.parametrize("top_first", [True, False])
@pytest.mark.parametrize(
    ("name", "codec"), [("a.ts", "libx264"), ("a.mpg", "mpeg2video"), ("a.mkv", "ffv1"), ("a.mov", "v210")]
)
def test_flagged_video_is_deinterlaced_to_its_earlier_field(tmp_path, name, codec, top_first):
    file = interlaced_file(tmp_path / name, codec, top_first)
    shown, stored = (siqa.read_video(file, layout="sbs", as_stored=each) for each in (False, True))
    assert "deinterlaced" in shown.notes[0] and not stored.notes and len(shown) == 4
    assert error_of(shown) < 0.6 * error_of(stored)


def test_the_pictures_overrule_a_wrong_order_and_the_matrix_survives(tmp_path):
    file = sample_video(tmp_path / "a.ts", woven(True), options={**FINE, "x264-params": "bff=1:colormatrix=bt709"})
    shown, stored = (siqa.read_video(file, layout="sbs", as_stored=each) for each in (False, True))
    assert error_of(shown) < 0.6 * error_of(stored)
    assert shown.frame(1).eyes[0].frame.coding.matrix == "bt709"


def test_combing_stays_where_nothing_is_flagged_and_woven_eyes_stay_apart(tmp_path):
    plain = siqa.read_video(sample_video(tmp_path / "a.mp4", woven(True), options=FINE), layout="sbs")
    assert not plain.notes and np.abs(np.hstack(plain.frame(1).views) - woven(True)[1]).mean() < 7
    options, tags = {**FINE, "x264-params": "interlaced=1"}, {"stereo_mode": "row_interleaved_lr"}
    rows = siqa.read_video(sample_video(tmp_path / "a.mkv", woven(True), options=options, tags=tags))
    assert not rows.notes and np.abs(rows.frame(1).right[1::2] - FIELDS[3, 1::2]).mean() < 7


def test_eyes_in_turns_are_deinterlaced_apart(tmp_path):
    eyes = np.hsplit(FIELDS[0], 2)
    file = sample_video(tmp_path / "a.mp4", eyes * 4, options={**FINE, "x264-params": "interlaced=1:frame-packing=5"})
    clip = siqa.read_video(file)
    assert clip.notes and len(list(clip)) == 4 and np.abs(np.subtract(clip.frame(2).views, eyes)).mean() < 4


def with_display_size(file, width, height):
    """Overwrite the display size that FFmpeg has written, in two fields of one byte."""
    data = bytearray(file.read_bytes())
    data[data.index(b"\x54\xb0\x81") + 3], data[data.index(b"\x54\xba\x81") + 3] = width, height
    file.write_bytes(data)
    return file


@pytest.mark.parametrize(
    ("mode", "frame", "display"),
    [
        ("left_right", (192, 64), (96, 64)),
        ("left_right", (192, 64), (192, 64)),
        ("right_left", (96, 64), (96, 64)),
        ("left_right", (96, 64), (192, 64)),
        ("top_bottom", (96, 128), (96, 64)),
        ("bottom_top", (96, 128), (96, 128)),
        ("top_bottom", (96, 64), (96, 64)),
        ("top_bottom", (96, 64), (96, 128)),
    ],
)
def test_both_conventions_of_matroskas_display_size(tmp_path, mode, frame, display):
    pixels = np.asarray(Image.fromarray(FIELDS[0]).resize(frame))
    file = sample_video(tmp_path / "a.mkv", [pixels], tags={"stereo_mode": mode})
    assert siqa.read_video(with_display_size(file, *display)).shape == (64, 96)


def test_a_stretch_is_not_named_as_motion_blur_and_real_motion_blur_is(tmp_path):
    views = [as_bytes(view[:240, :352]) for view in motorcycle().views]
    smeared = [np.mean([np.roll(view, shift, 1) for shift in range(15)], 0).astype(np.uint8) for view in views]
    for pictures, is_smeared in [(views, False), (smeared, True)]:
        frame = Image.fromarray(np.hstack(pictures)).resize((352, 240))
        frame.save(tmp_path / "a.png")
        clip = sample_video(tmp_path / "a.mp4", [np.asarray(frame)], options={**FINE, "x264-params": "frame-packing=3"})
        for details in (siqa.score(tmp_path / "a.png", layout="sbs-half").details, siqa.score(clip).details):
            assert details["notes"] == ["each view was stretched from 176 x 240 to 352 x 240"]
            names = {*details["damage"].values()}
            assert names <= ({"motion blur"} if is_smeared else {"none", "upscaling", "blur"})


def test_the_files_of_other_programs(data):
    folder = data / "awkward/motorcycle"
    flagged, plain = (siqa.score(folder / name) for name in ("interlaced.ts", "progressive.ts"))
    assert "combing" not in flagged.details["damage"].values() and float(flagged) < float(plain) + 10
    assert float(siqa.score(folder / "interlaced.ts", "psnr", reference=folder / "progressive.ts")) > 25
    assert float(siqa.score(folder / "full_sbs_display_is_frame.mkv", "psnr", reference=folder / "full_sbs.mkv")) > 99
    assert siqa.read_video(folder / "half_sei.mp4").shape == (240, 352)
    assert "motion blur" not in siqa.score(folder / "half_sei.mp4").details["damage"].values()


@pytest.mark.parametrize(("pixels", "size"), [("yuv420p", (641, 361)), ("yuv422p10le", (640, 360))])
def test_a_large_frame_is_converted_as_a_small_one(pixels, size):
    picture = np.random.default_rng(0).integers(0, 256, (*size[::-1], 3), np.uint8)
    frame = kept_frame(av.VideoFrame.from_ndarray(picture, "rgb24").reformat(format=pixels), VideoOptions())
    window = np.s_[181:, 321:]
    assert_allclose(frame.image(window), yuv_to_rgb(frame.planes, *frame.coding)[window], atol=1e-4)


def test_a_smaller_encoding_is_scaled_up_on_request(tmp_path, siqa_command):
    small = [np.asarray(Image.fromarray(frame).reduce(2)) for frame in FIELDS[:2]]
    for name, frames in {"small": small, "large": FIELDS[:2]}.items():
        sample_video(tmp_path / f"{name}.mp4", frames, options=FINE)
        Image.fromarray(frames[0]).save(tmp_path / f"{name}.png")
    for ending in ("png", "mp4"):
        coded, source = tmp_path / f"small.{ending}", tmp_path / f"large.{ending}"
        for files in [(coded, source), (source, coded)]:
            with pytest.raises(siqa.InputError, match="scale_to_reference=True .--scale-to-reference"):
                siqa.score(files[0], "psnr", reference=files[1], layout="sbs", scale_to_reference=files[0] == source)
        pair = siqa.read_pair(coded, layout="sbs") if ending == "png" else siqa.read_video(coded, layout="sbs").frame(0)
        clean = (
            siqa.read_pair(source, layout="sbs") if ending == "png" else siqa.read_video(source, layout="sbs").frame(0)
        )
        by_hand = pair.map(lambda view: np.array(Image.fromarray(as_bytes(view)).resize((96, 64), Image.BICUBIC)))
        words = ["score", coded, "--reference", source, "--layout", "sbs", "--metric", "psnr", "--scale-to-reference"]
        answer = json.loads(siqa_command(*words, "--json")[1])
        first = answer.get("per_frame", [answer["score"]])[0]
        assert first == pytest.approx(float(siqa.score(by_hand, "psnr", reference=clean)), abs=0.05)
        assert "scaled up from 48 x 32 to the reference's 96 x 64" in siqa_command(*words)[1]
    crop = clean.map(lambda view: view[:, :80])
    with pytest.raises(siqa.InputError, match="crop of the reference"):
        siqa.score(crop, "psnr", reference=clean, scale_to_reference=True)
    with pytest.warns(siqa.StereoWarning, match="another shape"):
        siqa.score(crop, "psnr", reference=clean, scale_to_reference=True, line_up="skip")
