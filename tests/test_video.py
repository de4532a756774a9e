"""Reading and scoring video."""

import tracemalloc

import av
import numpy as np
import pytest

import siqa_nb as siqa
from siqa_nb.media.video import camera_move

COLOUR = np.array([200, 60, 30])
YUV = {("bt601", False): (101, 94, 192), ("bt709", False): (91, 101, 191), ("bt709", True): (88, 97, 199)}


@pytest.fixture
def encode(tmp_path):
    def write(
        name, frames=12, size=(64, 48), rate=25, codec="libx264", planes=None, form="yuv420p", tags=None, options=None
    ):
        rng = np.random.default_rng(0)
        with av.open(tmp_path / name, "w", options=options or {}) as container:
            stream = container.add_stream(codec, rate)
            encoder = stream.codec_context
            encoder.width, encoder.height, encoder.pix_fmt = *size, form
            for key, value in (tags or {}).items():
                setattr(stream.codec_context, key, value)
            for _ in range(frames):
                frame = av.VideoFrame(*size, form)
                for index, plane in enumerate(frame.planes):
                    kind = np.dtype("<u2" if "10" in form else "u1")
                    count = plane.buffer_size // kind.itemsize
                    plane.update(
                        (np.full(count, planes[index]) if planes else rng.integers(16, 235, count))
                        .astype(kind)
                        .tobytes()
                    )
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize(("matrix", "full"), YUV)
@pytest.mark.parametrize("bits", [8, 10])
def test_range_and_matrix_are_honoured(encode, matrix, full, bits):
    tags = {"colorspace": {"bt601": 6, "bt709": 1}[matrix], "color_range": 1 + full}
    planes = [value << (bits - 8) for value in YUV[matrix, full]]
    file = encode("a.mkv", 2, codec="ffv1", planes=planes, form="yuv420p10le" if bits == 10 else "yuv420p", tags=tags)
    np.testing.assert_allclose(siqa.read_video(file, layout="sbs").frame(1).right[5, 5], COLOUR, atol=1.6)


def test_raw_yuv_keeps_ten_bits(tmp_path):
    luma = np.arange(500, 564).reshape(8, 8)
    (tmp_path / "a.yuv").write_bytes(3 * np.concatenate([luma.ravel(), np.full(32, 512)]).astype("<u2").tobytes())
    clip = siqa.read_video(tmp_path / "a.yuv", layout="tb", size=(8, 8), pixel_format="yuv420p10le")
    assert len(clip) == 3
    np.testing.assert_allclose(clip.frame(2).right[..., 1], (luma[4:] - 64) * 255 / 876, atol=1e-3)
    with pytest.raises(siqa.InputError, match="give its size"):
        siqa.read_video(tmp_path / "a.yuv", layout="tb")


def test_folders_are_read_in_natural_order(tmp_path, save):
    for eye in ("left", "right"):
        for number in (10, 2, 1):
            save(f"{eye}/f{number}.png", np.full((8, 8), number * (2 if eye == "right" else 1)))
    (tmp_path / "left/Thumbs.db").write_text("not a frame")
    clip = siqa.read_video(tmp_path / "left", tmp_path / "right")
    assert [(pair.left[0, 0], pair.right[0, 0]) for pair in clip] == [(1, 2), (2, 4), (10, 20)]


def test_streams_that_do_not_match(encode):
    left = encode("left.mp4")
    assert len(list(siqa.read_video(left, left))) == 12
    for message, right in {
        "differ in size": encode("a.mp4", size=(64, 32)),
        "differ in rate, 25 and 30": encode("b.mp4", rate=30),
        "12 frames.*has 10.*trim": encode("c.mp4", 10),
    }.items():
        with pytest.raises(siqa.InputError, match=message):
            siqa.read_video(left, right)
        with pytest.raises(siqa.InputError, match=message.replace("differ in size", "same size")):
            siqa.score(siqa.read_video(left, left), "psnr", reference=siqa.read_video(right, right))
    short = siqa.read_video(left, right, trim=True)
    assert len(siqa.score(siqa.read_video(left, left), "ssim", reference=short, trim=True).details["per_frame"]) == 10


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("a.mp4", {}),
        ("a.mp4", {"options": {"movflags": "faststart"}}),
        ("a.mkv", {}),
        ("a.avi", {}),
        ("a.y4m", {"codec": "wrapped_avframe"}),
    ],
)
def test_a_truncated_file(encode, name, how):
    file = encode(name, 30, **how)
    assert len(list(siqa.read_video(file, layout="sbs"))) == 30
    file.write_bytes(file.read_bytes()[: int(0.61 * file.stat().st_size)])
    with pytest.raises(siqa.InputError, match="truncated"):
        list(siqa.read_video(file, layout="sbs"))


def test_cbse_says_what_it_needs(pair):
    for message, item in {
        "8 frames.*at least 9": camera_move(pair, 8),
        "scores video": pair,
        "at least 120": camera_move(pair.map(lambda view: view[:100]), 9),
    }.items():
        with pytest.raises(siqa.InputError, match=message):
            siqa.score(item, "biswas2024")


@pytest.mark.parametrize("level", [0, 128])
def test_cbse_of_a_flat_clip_is_finite(level):
    flat = siqa.StereoVideo.from_pairs([siqa.StereoPair(*np.full((2, 120, 130), level, np.uint8))] * 9)
    assert all(
        np.isfinite(float(siqa.score(flat, "biswas2024", distance=reading))) for reading in ("bhattacharyya", "printed")
    )


@pytest.mark.parametrize("metric", ["biswas2024", "piqe"])
def test_frames_are_not_kept(encode, metric, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # the peak of several threads depends on how they happen to overlap

    def peak(frames):
        clip = siqa.read_video(encode("a.mp4", frames, (320, 128)), layout="sbs")
        tracemalloc.start()
        siqa.score(clip, metric)
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    peak(10)  # compiles the kernels and fills the caches
    assert peak(120) < 1.1 * peak(12)
