"""The siqa command."""

import json
import resource
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import siqa_nb as siqa
from siqa_nb.data.distortions import distort_pair
from siqa_nb.media.samples import sample_frames, sample_video
from siqa_nb.media.video import camera_move, write_video


@pytest.fixture
def files(tmp_path, monkeypatch, save, pair):
    monkeypatch.chdir(tmp_path)
    damaged = distort_pair(pair, "jpeg", 0.7)
    pictures = {
        "l.png": damaged.left,
        "r.png": damaged.right,
        "cl.png": pair.left,
        "cr.png": pair.right,
        "clean.png": np.hstack(pair.views),
    }
    for name, pixels in pictures.items():
        save(name, pixels)
    return damaged


def test_help_loads_nothing_heavy():
    code = "import sys, siqa_nb; from siqa_nb.cli.main import main; main(['--help']);"
    code += "assert not {'torch', 'matplotlib'} & set(sys.modules)"
    assert "Example" in subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout


def test_score_as_json_with_a_plot(siqa_command, files):
    status, out, _ = siqa_command("score", "l.png", "r.png", "--json", "--plot", "seen.png")
    assert (
        status == 0
        and json.loads(out).items()
        >= {"metric": "siqa-lite", "score": float(siqa.score(files)), "lower_is_better": True}.items()
    )
    assert Image.open("seen.png").width > 500


@pytest.mark.parametrize(
    "arguments",
    [
        "l.png r.png --reference cl.png cr.png",
        "--reference cl.png cr.png l.png r.png",
        "l.png r.png --reference clean.png --layout sbs",
    ],
)
def test_references(siqa_command, files, pair, arguments):
    _, out, _ = siqa_command("score", *arguments.split(), "--metric", "liu2016", "--set", "planar=ssim", "--json")
    assert json.loads(out)["score"] == float(siqa.score(files, "liu2016", reference=pair, planar="ssim"))


def test_score_a_video(siqa_command, tmp_path, pair):
    write_video(tmp_path / "clip.mkv", camera_move(pair, 5))
    _, out, _ = siqa_command(
        "score", tmp_path / "clip.mkv", "--layout", "sbs", "--frame-step", 2, "--json", "--plot", tmp_path / "a.pdf"
    )
    result = json.loads(out)
    assert result["frames"] == [0, 2, 4] and result["score"] == pytest.approx(np.mean(result["per_frame"]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("score l.png", "--layout"),
        ("score none.mpo", "does not exist"),
        ("score l.png r.png --metric best", "choose one of"),
        ("score l.png r.png --metric ssim", "needs a reference"),
        ("score l.png r.png --model l.png", "not a siqa model"),
        ("score l.png r.png --plot r.png", "also an input"),
        ("score l.png r.png --plot l.png/a.png", "cannot write"),
        ("score l.png r.png --plot a.doc", "choose one of"),
        ("score l.png r.png --set model=3", "NAME=VALUE"),
        ("score l.png r.png --frame-step 0", "frame-step"),
        ("score --reference a b c", "unclear"),
        ("score", "Missing argument"),
        ("scroe", "No such command"),
        ("batch . -o l.png", "also an input"),
        ("batch . --metric wan2023", "needs a trained model"),
        ("train brisque live3d-1 -o m", "not found"),
        ("train brisque lvie -o m", "choose one of"),
        ("evaluate l.png", "not a text table"),
        ("dmos none.csv", "does not exist"),
        ("data --root nowhere", "does not exist"),
        ("benchmark --only nothing", "no row"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(siqa_command, files, arguments, message):
    status, out, error = siqa_command(*arguments.split())
    assert (status, out, error.count("\n")) == (2, "", 1) and message in error
    np.testing.assert_array_equal(siqa.read_pair("l.png", "r.png").views, files.views)


def test_batch_carries_on_resumes_and_keeps_names_as_text(siqa_command, tmp_path, save, pair):
    save("in/=1+1.png", np.hstack(pair.views))
    save("in/sub/été_L.png", np.hstack(pair.views))
    (tmp_path / "in/bad.png").write_text("no picture")
    command, output = (
        ["batch", tmp_path / "in", "--layout", "sbs", "--metric", "piqe", "-j", 2, "-o"],
        tmp_path / "out.csv",
    )
    assert siqa_command(*command, output)[:2] == (0, f"{output}: 2 scored, 1 with an error\n")
    table = pd.read_csv(output)
    assert table.file.tolist() == ["'=1+1.png", "bad.png", "sub/été_L.png"] and "not a picture" in table.error[1]
    assert table.score[0] == table.score[2] == pytest.approx(float(siqa.score(pair, "piqe")))

    # A marked score shows that its row is kept; the last row is cut short, as a kill would leave it.
    output.write_text(output.read_text().replace(output.read_text().splitlines()[1].split(",")[3], "-1", 1)[:-12])
    save("in/bad.png", np.hstack(pair.views))
    assert siqa_command(*command, output)[0] == 0
    assert pd.read_csv(output).score.tolist() == pytest.approx([-1, table.score[0], table.score[0]])

    before = output.read_text()
    with_niqe = ["niqe" if word == "piqe" else word for word in command]
    assert "another metric" in siqa_command(*with_niqe, output)[2] and output.read_text() == before
    (tmp_path / "notes.csv").write_text("mine")
    assert "not a batch's output" in siqa_command(*command, tmp_path / "notes.csv")[2]


def test_train_then_batch_then_evaluate(siqa_command, demo, tmp_path):
    manifest = next(iter({file.rsplit("/", 1)[0] for file in demo.files()})) + "/demo.csv"
    assert "proxy labels" in siqa_command("train", "brisque", manifest, "-o", tmp_path / "m")[1]
    assert "80 scored" in siqa_command("batch", manifest, "--model", tmp_path / "m", "-o", tmp_path / "b.csv")[1]
    pd.DataFrame({"Predicted": pd.read_csv(tmp_path / "b.csv").score, "DMOS": demo.table.score}).to_excel(
        tmp_path / "p.xlsx", index=False
    )
    _, out, _ = siqa_command("evaluate", tmp_path / "p.xlsx", "--json", "--plot", tmp_path / "fit.png")
    assert json.loads(out)["srocc"] > 0.8 and (tmp_path / "fit.png").exists()


def test_look_ups(siqa_command, data):
    listing = siqa_command("data", "--root", data)[1]
    assert "MSCN patches, 365 items: ready" in listing and "Phase I, 365 items: incomplete" in listing
    assert "siqa-lite" in siqa_command("metrics")[1]
    _, out, error = siqa_command("dmos", data / "ratings/netflix_4_outliers.csv")
    assert out.startswith("stimulus,scene,distortion,dmos") and "rejected: s27, s30;" in error


def test_batch_goes_by_content_and_names_what_it_passes_over(siqa_command, tmp_path, save):
    frames, folder, odd = sample_frames(2), tmp_path / "in", " cafe\u0301\rb.png"
    save("in/a.avif", frames[0]), save(f"in/{odd}", frames[0]), save("in/no ending", frames[0], format="PNG")
    sample_video(folder / "raw.h264", frames), sample_video(folder / "clip.mxf", frames, "mpeg2video")
    for name in ("turn_left.mkv", "turn_right.mkv"):
        sample_video(folder / name, frames, tags={"stereo_mode": "left_right"})
    (folder / "notes.txt").write_text("Shot on Tuesday.\n" * 300)
    (folder / "elsewhere").symlink_to(tmp_path)
    (folder / ".hidden").write_text("not ours")
    command = ["batch", folder, "--layout", "sbs", "--metric", "piqe", "-j", 2, "-o", output := folder / "out.csv"]
    for _ in ("first run", "resumed"):
        summary, *names = siqa_command(*command)[1].splitlines()
        assert "7 scored, 0 with an error, 2 passed over" in summary and names == ["  elsewhere", "  notes.txt"]
        table = pd.read_csv(output)
        assert len(table) == 7 and odd in set(table.file) and table.warning.isna().all()


def test_the_layout_goes_to_the_file_that_needs_it(siqa_command, tmp_path):
    frames, options = sample_frames(2), {"qp": "0"}
    plain = sample_video(tmp_path / "plain.mp4", frames, options=options)
    stacked = [np.vstack(np.hsplit(frame, 2)[::-1]) for frame in frames]
    tagged = sample_video(tmp_path / "tagged.mkv", stacked, options=options, tags={"stereo_mode": "bottom_top"})
    for item, reference in ((plain, tagged), (tagged, plain)):
        _, out, error = siqa_command(
            "score", item, "--reference", reference, "--layout", "sbs", "--metric", "ssim", "--json"
        )
        assert json.loads(out)["score"] > 0.99 and error == ""


@pytest.mark.parametrize("kind", ["table", "picture", "clip", "batch"])
def test_a_write_that_fails_half_way_names_its_file(tmp_path, pair, kind):
    from siqa_nb.cli.batch_table import BatchTable
    from siqa_nb.core.spreadsheets import write_table
    from siqa_nb.media.images import write_image

    def append(file):
        (table := BatchTable(file, resume=False)).put("a", {"warning": "long " * 2000})
        table.append("a")

    write = {
        "table": lambda file: write_table(file, pd.DataFrame({"n": range(2000)})),
        "picture": lambda file: write_image(file, pair.left),
        "clip": lambda file: write_video(file, camera_move(pair, 2)),
        "batch": append,
    }[kind]
    (file := tmp_path / "wanted.out").write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        with pytest.raises(siqa.InputError, match="cannot write .*wanted.out: File too large"):
            write(file)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert file.read_text().startswith("old") and list(tmp_path.iterdir()) == [file]
