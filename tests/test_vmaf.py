"""`vmaf` is the mean of what FFmpeg's own filters give for the two views."""

import gc
import json
from contextlib import suppress

import av
import numpy as np
import pytest

import siqa_nb as siqa
from siqa_nb.media.samples import sample_frames

FRAMES = sample_frames(5)


def encoded(file, crf, pixels):
    with av.open(file, "w") as container:
        stream = container.add_stream("libx264", 25, {"crf": str(crf), "preset": "ultrafast"})
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = 64, 192, pixels
        for frame in FRAMES:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())
    return file


def run_ffmpeg(files, eye, log, step):
    graph = av.filter.Graph()
    vmaf = graph.add("libvmaf", log_path=str(log), log_fmt="json", n_subsample=str(step))
    for number, file in enumerate(files):
        crop = graph.add("crop", f"96:64:{96 * eye}:0")
        graph.add("movie", filename=str(file)).link_to(crop)
        crop.link_to(vmaf, 0, number)
    vmaf.link_to(graph.add("buffersink"))
    graph.configure()
    with suppress(EOFError):
        while True:
            graph.pull()


def by_ffmpeg(files, folder, step=1):
    logs = [folder / "left.json", folder / "right.json"]
    for eye, log in enumerate(logs):
        run_ffmpeg(files, eye, log, step)
    gc.collect()
    return [json.loads(log.read_text()) for log in logs]


@pytest.mark.parametrize(
    ("pixels", "step", "threads"),
    [(("yuv420p", "yuv420p"), 1, 1), (("yuv420p10le", "yuv420p10le"), 1, 4), (("yuv420p", "yuv420p"), 2, 2)],
)
def test_a_clip_gets_ffmpegs_score_with_its_motion(tmp_path, monkeypatch, pixels, step, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
    files = [encoded(tmp_path / f"{crf}.mp4", crf, form) for crf, form in zip((38, 5), pixels, strict=True)]
    logs = by_ffmpeg(files, tmp_path, step)
    result = siqa.score(files[0], "vmaf", reference=files[1], layout="sbs", frame_step=step)
    means = [log["pooled_metrics"]["vmaf"]["mean"] for log in logs]
    assert [result.details["left"], result.details["right"], float(result)] == pytest.approx([*means, np.mean(means)])
    assert logs[0]["pooled_metrics"]["integer_motion2"]["mean"] > 1
    assert result.details["frames"] == [frame["frameNum"] for frame in logs[0]["frames"]]


def test_a_still_gets_ffmpegs_score(tmp_path, save):
    files = save("coded.png", FRAMES[0] // 32 * 32), save("clean.png", FRAMES[0])
    expected = np.mean([log["pooled_metrics"]["vmaf"]["mean"] for log in by_ffmpeg(files, tmp_path)])
    assert float(siqa.score(files[0], "vmaf", reference=files[1], layout="sbs")) == pytest.approx(expected)


def test_a_build_without_libvmaf_is_named(pair, monkeypatch):
    monkeypatch.setattr(av.filter, "filters_available", set())
    with pytest.raises(siqa.InputError, match="libvmaf, which this build of PyAV lacks"):
        siqa.score(pair, "vmaf", reference=pair)
