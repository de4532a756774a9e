"""`siqa check`, and the warnings that `siqa score` takes from the same code."""

import json
import warnings

import numpy as np
import pytest
from PIL import Image

import siqa_nb as siqa
from siqa_nb.core.versions import dependencies
from siqa_nb.media.video import camera_move, write_video


@pytest.fixture
def files(tmp_path, monkeypatch, save, pair):
    monkeypatch.chdir(tmp_path)
    save("in/good_l.png", pair.left), save("in/good_r.png", pair.right)
    save("in/low_l.png", pair.left[10:]), save("in/low_r.png", pair.right[:-10])


def test_strict_gates_and_json_is_versioned(siqa_command, files):
    assert siqa_command("check", "in/good_l.png", "in/good_r.png")[0] == 0
    assert siqa_command("check", "in/good_l.png", "in/good_r.png", "--strict")[0] == 0
    for flag in ("--viewing=headset", "--max-near=1"):
        assert siqa_command("check", "in/good_l.png", "in/good_r.png", "--strict", flag)[0] == 1
    assert siqa_command("check", "in/good_l.png", "in/good_r.png", "--strict", "--max-near=9", "--max-range=9")[0] == 0

    flags = "--json", "--strict", "--screen-width", "120cm", "--plot", "seen.png"
    status, out, error = siqa_command("check", "in/low_l.png", "in/low_r.png", *flags)
    result = json.loads(out)
    assert (status, error, result["version"], result["problems"]) == (1, "", 1, ["vertical", "depth"])
    assert result["findings"][0]["size"] == pytest.approx(10, abs=0.25) and result["limits"]["screen_width"] == 1.2
    assert Image.open("seen.png").width > 500


def test_a_folder_carries_on_but_strict_passes_no_unread_file(siqa_command, files, tmp_path):
    lenient = "--ignore", "depth", "--ignore", "vertical", "--strict"
    assert siqa_command("check", "in", *lenient)[0] == 0
    (tmp_path / "in/bad.png").write_text("no picture")
    assert siqa_command("check", "in", *lenient)[0] == 1

    status, out, _ = siqa_command("check", "in", "--json", "--ignore", "depth")
    bad, good, low = json.loads(out)["files"]
    assert status == 0 and bad["error"] and (good["problems"], low["problems"]) == ([], ["vertical"])
    assert (low["file"], low["right"]) == ("low_l.png", "low_r.png")


def test_other_files_in_a_folder_are_passed_over(siqa_command, files, tmp_path):
    (tmp_path / "in/notes.txt").write_text("mine")
    status, out, error = siqa_command("check", "in")
    assert status == 0 and out.endswith("2 checked, 1 with problems, 0 could not be read\n") and "notes.txt" in error
    (tmp_path / "empty").mkdir()
    assert "holds no pictures" in siqa_command("check", "empty")[2]


def test_a_clip_as_a_file_or_as_frames(siqa_command, tmp_path, save, pair):
    clip = camera_move(siqa.StereoPair(pair.left[6:156], pair.right[:150]), 3)
    write_video(tmp_path / "clip.mkv", clip)
    for number, frame in enumerate(clip):
        save(f"frames/{number}.png", np.hstack(frame.views))
    for source in ([tmp_path / "clip.mkv", "--plot", tmp_path / "clip.png"], [tmp_path / "frames", "--clip"]):
        out = siqa_command("check", *source, "--layout", "sbs")[1]
        assert "worst moments" in out and "frames 0 to 2" in out and "shift the right view up" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("in/good_l.png in/good_r.png --plot in/good_r.png", "also an input"),
        ("in --plot a.png", "one photo or clip"),
        ("in --screen-width wide", "no width"),
        ("in --screen-width 120", "in metres"),
        ("in --max-roll nan", "max_roll"),
        ("in --viewing tv", "is not one of"),
        ("in --ignore all", "is not one of"),
        ("none.mpo --strict", "does not exist"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(siqa_command, files, arguments, message):
    status, out, error = siqa_command("check", *arguments.split())
    assert (status, out, error.count("\n")) == (2, "", 1) and message in error


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda left, right: (left, right[::-1]), "unrelated"),
        (lambda left, right: (left[:, :185], left[:, 185:]), "unrelated"),
        (lambda left, right: (left, 0 * right), "unrelated"),
        (lambda left, right: (0 * left, 0 * right), "blank"),
        (lambda left, right: (left, left), "identical"),
        (lambda left, right: (left, right / 2), "brightness"),
        (lambda left, right: (left, np.where(np.hypot(*np.indices((250, 370, 1))[:2]) < 130, 60, right)), "one-eye"),
        (lambda left, right: (left[40:], right[:-40]), "vertical"),
    ],
)
def test_score_warns_of_photos_and_clips_alike(pair, spoil, problem):
    faulty = siqa.StereoPair(*spoil(*pair.views), data_range=255)
    for item in (faulty, siqa.StereoVideo.from_pairs([faulty] * 2)):
        with pytest.warns(siqa.StereoWarning) as caught:
            assert siqa.score(item, "psnr", reference=item).details["problems"] == [problem]
        assert len(caught) == 1 and caught[0].filename == __file__


def test_score_is_silent_on_sound_mono_and_tiny_views(pair):
    mono, tiny = siqa.StereoPair.mono(pair.left), pair.map(lambda view: view[:9, :9])
    clip = siqa.StereoVideo.from_pairs([mono] * 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for item in (pair, mono, siqa.StereoPair.mono(0 * pair.left), clip, tiny):
            assert siqa.score(item, "psnr", reference=item).details["problems"] == []


@pytest.mark.parametrize(("right", "problem"), [("in/low_r.png", "vertical"), ("in/low_l.png", "identical")])
def test_the_score_line_names_the_problem_and_warns_once(siqa_command, files, right, problem):
    with warnings.catch_warnings():
        warnings.simplefilter("always", siqa.StereoWarning)
        status, out, error = siqa_command("score", "in/low_l.png", right)
    assert status == 0 and out.endswith(f"problems: {problem}\n") and "excellent" not in out
    assert error.count("warning") == 1
    with pytest.warns(siqa.StereoWarning) as caught:
        siqa.score(("in/low_l.png", right), "piqe")
    assert len(caught) == 1


def test_the_tables_cache_does_not_depend_on_the_check():
    assert not [module for module in dependencies("siqa_nb.experiments.tasks") if ".checking." in module]
