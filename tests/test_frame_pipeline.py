"""A clip's frames on their way to a metric: few are converted, several at once, and "auto" picks enough."""

import json
import threading
import weakref
from functools import partial

import av
import numpy as np
import pytest
from scipy import ndimage

import siqa_nb as siqa
from siqa_nb.core import threads as progress
from siqa_nb.media.frames import Frame
from siqa_nb.media.samples import sample_frames, sample_video
from siqa_nb.metrics.clip_scores import over_frames
from siqa_nb.metrics.scoring import score_unchecked

FRAMES = sample_frames(60)
QUICK = {"preset": "ultrafast", "crf": "15"}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Eleven seconds, and a copy whose frames 100 to 111 are blurred."""
    folder, frames = tmp_path_factory.mktemp("clips"), [FRAMES[abs(n % 118 - 59)] for n in range(275)]
    damaged = [ndimage.gaussian_filter(each, (2, 2, 0)) if 100 <= n < 112 else each for n, each in enumerate(frames)]
    return sample_video(folder / "a.mp4", damaged, options=QUICK), sample_video(folder / "b.mp4", frames, options=QUICK)


@pytest.fixture
def clips(files):
    return [siqa.read_video(file, layout="sbs") for file in files]


def test_a_file_is_opened_once_to_learn_of_it_and_once_to_score_it(files, monkeypatch):
    opened, original = [], av.open
    monkeypatch.setattr(av, "open", lambda name, **how: opened.append(name) or original(name, **how))
    clip = siqa.read_video(files[0], layout="sbs")
    assert len(opened) == 1
    siqa.score(clip, "piqe", frame_step=100)
    assert len(opened) == 2


def test_skipped_frames_are_not_converted(clips, monkeypatch):
    windows, original = [], Frame.image
    monkeypatch.setattr(Frame, "image", lambda frame, *window: windows.extend(window) or original(frame, *window))
    assert score_unchecked(clips[0], "psnr", reference=clips[1], frame_step=100).details["frames"] == [0, 100, 200]
    assert len(windows) == 3 * 4


def test_threads_change_no_score_and_hold_few_frames(clips, monkeypatch):
    scores = []
    for threads in ("1", "4"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        scores.append(siqa.score(clips[0], "psnr", reference=clips[1], frame_step=5).as_dict())
    assert scores[0] == scores[1]
    alive, lock = weakref.WeakSet(), threading.Lock()

    def count(pair, _):
        with lock:
            alive.add(pair)
            return len(alive), {}

    assert max(over_frames(count, clips[0], None, 1, False, threads=4)[1]["per_frame"]) < 12


def test_a_users_function_gets_its_frames_one_by_one(clips, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    callers = set()

    def mine(pair):
        callers.add(threading.get_ident())
        return 0.0

    siqa.score(clips[0], siqa.as_metric(mine, lower_is_better=True), frame_step=25)
    assert callers == {threading.get_ident()}


def test_auto_finds_the_mean_and_a_damaged_half_second(clips):
    def detail(pair, _):
        return float(np.abs(np.diff(pair.left, axis=1)).mean()), {}

    (mean, every), (estimate, auto) = (over_frames(detail, clips[0], None, step, False, False) for step in (1, "auto"))
    assert len(auto["frames"]) < 60 and estimate == pytest.approx(mean, rel=0.01)
    first, last = auto["worst_second"]["frames"]
    assert first <= 100 and last >= 111
    assert auto["worst_second"]["score"] == pytest.approx(every["worst_second"]["score"], rel=0.03)


def test_auto_counts_a_black_leader():
    black, lit = (siqa.StereoPair(*np.hsplit(frame, 2)) for frame in (0 * FRAMES[0], FRAMES[0]))
    result = siqa.score(siqa.StereoVideo.from_pairs([black] * 37 + [lit] * 200), "piqe", frame_step="auto")
    assert result.details["flat_frames"] == 37 and float(result) == pytest.approx(float(siqa.score(lit, "piqe")))
    with pytest.raises(siqa.InputError, match="or 'auto'"):
        siqa.score(lit, frame_step="all")


def test_the_command_chooses_auto_for_a_long_clip_and_says_so(files, siqa_command, monkeypatch):
    words = ["score", files[0], "--reference", files[1], "--layout", "sbs", "--metric", "psnr"]
    assert len(json.loads(siqa_command(*words, "--frame-step", 25, "--json")[1])["frames"]) == 11
    monkeypatch.setattr(
        progress, "tqdm", partial(lambda bar, *items, **how: bar(*items, **how | {"delay": 0}), progress.tqdm)
    )
    _, answer, bar = siqa_command(*words)
    assert "frame step auto" in answer and "of the 275 frames" in answer
    assert "275/275" in bar and bar.endswith("\n")
