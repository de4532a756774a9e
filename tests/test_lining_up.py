"""An input that does not line up with its reference is refused or corrected, and damage is never taken for that."""

import numpy as np
import pandas as pd
import pytest

import siqa_nb as siqa
from siqa_nb.checking.lining_up_clips import Lining
from siqa_nb.cli.main import main
from siqa_nb.data.damage import DAMAGE, damage
from siqa_nb.media.images import write_image
from siqa_nb.media.pair import as_bytes
from siqa_nb.media.resizing import resize
from siqa_nb.media.video import camera_move

pytestmark = pytest.mark.filterwarnings("ignore::siqa_nb.StereoWarning")


@pytest.fixture(scope="module")
def files(data):
    return data / "awkward/lining_up"


@pytest.mark.parametrize(
    ("name", "source", "found", "value"),
    [
        ("excerpt_from_frame8_sbs", "source_sbs", "starts at frame 8 of the reference", 0.5),
        ("encode_eyes_swapped_sbs", "source_sbs", "eyes exchanged", 0.4),
        ("letterbox_cropped_sbs", "letterbox_source_sbs", "crop of the reference, 384 x 160 from row 28", 0.5),
        ("small_late2", "small_source", "starts at frame 2 of the reference", 3.1),
        ("small_shift1px", "small_source", "shifted 1 row", 0),
    ],
)
def test_a_misplaced_encode_is_refused_and_then_corrected(files, name, source, found, value):
    how = {"reference": files / f"{source}.mp4", "layout": "sbs"}
    with pytest.raises(siqa.InputError, match=f"{found}.*--line-up"):
        siqa.score(files / f"{name}.mp4", **how)
    result = siqa.score(files / f"{name}.mp4", line_up=True, **how)
    assert float(result) == pytest.approx(value, abs=0.6) and found in " ".join(result.details["notes"])


@pytest.mark.parametrize(("name", "layout", "value"), [("encode_tb", "tb", 0.5), ("encode_halfsbs", "sbs-half", 3.6)])
def test_the_reference_may_be_packed_otherwise(files, name, layout, value, tmp_path):
    for file, plain in [(name, "coded"), ("source_sbs", "master")]:
        (tmp_path / f"{plain}.mp4").write_bytes((files / f"{file}.mp4").read_bytes())
    told = siqa.score(tmp_path / "coded.mp4", reference=tmp_path / "master.mp4", layout=layout, reference_layout="sbs")
    by_name = siqa.score(files / f"{name}.mp4", reference=files / "source_sbs.mp4")
    assert [float(told), float(by_name)] == pytest.approx([value] * 2, abs=0.3)


def test_an_unrelated_clip_gets_no_score_and_one_in_step_does(files):
    how = {"reference": files / "small_source.mp4", "layout": "sbs"}
    for line_up in (False, True):
        with pytest.raises(siqa.InputError, match="does not show the same scene"):
            siqa.score(files / "small_other_scene.mp4", line_up=line_up, **how)
    assert float(siqa.score(files / "small_other_scene.mp4", line_up="skip", **how)) > 27
    assert float(siqa.score(files / "small_late0.mp4", **how)) == pytest.approx(3.1, abs=0.1)


def test_a_trimmed_picture_is_cropped_and_never_scaled(files):
    item, clean = ([files / f"upscaled_{name}_{eye}.png" for eye in "lr"] for name in ("trimmed", "original"))
    for scale in (False, True):
        with pytest.raises(siqa.InputError, match="crop.*--line-up") as refused:
            siqa.score(item, "psnr", reference=clean, scale_to_reference=scale)
        assert "--scale-to-reference" not in str(refused.value)
    assert float(siqa.score(item, "psnr", reference=clean, line_up=True)) == pytest.approx(26.19, abs=0.01)


def test_half_the_rate_and_a_changing_size(files):
    source = files / "rate60_source_sbs.mp4"
    slower = siqa.score(files / "rate30_sbs.mp4", "psnr", reference=source)
    assert float(slower) == pytest.approx(36, abs=0.1) and "equal time" in " ".join(slower.details["notes"])
    assert len(slower.details["frames"]) == 12
    assert float(siqa.score(source, "psnr", reference=files / "rate30_sbs.mp4")) == pytest.approx(float(slower))
    with pytest.raises(siqa.InputError, match="--scale-to-reference"):
        siqa.score(files / "size_changes_sbs.ts", "psnr", reference=source)
    changing = siqa.score(files / "size_changes_sbs.ts", "psnr", reference=source, scale_to_reference=True)
    assert len(changing.details["frames"]) == 24 and min(changing.details["per_frame"]) > 22
    assert "size changes midway" in " ".join(changing.details["notes"])


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda view: np.roll(view, 4, axis=1), "shifted 4 columns to the right"),
        (lambda view: np.roll(view, (-2, -1), axis=(0, 1)), "2 rows up and 1 column to the left"),
        (lambda view: np.pad(view, [(0, 6), (0, 14), (0, 0)]), "has a border"),
        (lambda view: view[20:-20], "crop of the reference, 370 x 210 from row 20 and column 0"),
    ],
)
def test_a_copy_that_is_only_misplaced_is_perfect_once_lined_up(pair, change, found):
    with pytest.raises(siqa.InputError, match=found):
        siqa.score(pair.map(change), "psnr", reference=pair)
    assert float(siqa.score(pair.map(change), "psnr", reference=pair, line_up=True)) == np.inf


def test_a_smaller_copy_without_its_bars_is_scaled_and_cropped(pair):
    boxed = pair.map(lambda view: np.pad(view, [(30, 30), (0, 0), (0, 0)]))
    result = siqa.score(pair.map(lambda view: resize(view, (125, 185))), "psnr", reference=boxed, line_up=True)
    assert float(result) > 24 and "from row 30" in result.details["notes"][-1]


def test_an_offset_behind_a_black_leader_and_an_early_start(pair):
    moving = list(camera_move(pair, 14, speed=(1, 3)))
    master = [moving[0].map(lambda view: 0 * view)] * 10 + moving
    late, whole = (siqa.StereoVideo.from_pairs(frames, 25) for frames in (master[4:], master))
    assert Lining(late, whole).findings == ["starts at frame 4 of the reference"]
    assert Lining(whole, late).findings == ["reaches the start of the reference at its frame 4"]
    assert float(siqa.score(whole, "psnr", reference=late, line_up=True)) == np.inf


@pytest.mark.parametrize("kind", DAMAGE)
def test_the_strongest_damage_raises_no_alarm(pair, kind):
    views = [damage(as_bytes(view), kind, DAMAGE[kind].severe) for view in pair.views]
    for damaged in (siqa.StereoPair(*views), siqa.StereoPair(pair.left, views[1], data_range=255)):
        lining = Lining(damaged, pair)
        assert (lining.findings, lining.is_unrelated) == ([], False)


def test_the_command_and_a_batch_take_the_same_step(pair, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_image("clean.png", np.vstack(pair.views))
    write_image("swapped.png", np.hstack(pair.views[::-1]))
    pd.DataFrame({"file": ["swapped.png"], "reference": ["clean.png"]}).to_csv("list.csv", index=False)
    flags = ["--layout", "sbs", "--reference-layout", "tb", "--metric", "ssim"]
    for command in (["score", "swapped.png", "--reference", "clean.png"], ["batch", "list.csv"]):
        assert main([*command, *flags]) == 2 and "eyes exchanged" in capsys.readouterr().err
        assert main([*command, *flags, "--line-up"]) == 0
    (row,) = pd.read_csv("siqa-scores.csv").itertuples()
    assert row.score == pytest.approx(1) and "lined up" in row.warning
