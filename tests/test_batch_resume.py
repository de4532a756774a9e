"""A batch that finds its output already there."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from siqa_nb.cli import batch
from siqa_nb.core import versions
from siqa_nb.core.outputs import sole_writer

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def run(tmp_path, monkeypatch, save, pair, siqa_command):
    """Runs a batch in this process, and tells its status, its message and the files that it scored."""
    monkeypatch.chdir(tmp_path)
    for day, left in {"day1": 0, "day2": 150}.items():
        for name, top in {"a": 0, "b": 100}.items():
            save(f"{day}/{name}.png", np.hstack([view[top : top + 96, left : left + 96] for view in pair.views]))
    scored = []

    def score_here(entries, scoring, **_):
        for entry in entries:
            scored.append(entry.names[0])
            yield entry, batch._score_entry(entry, "cpu", dict(scoring), False)

    def run_batch(folder, *flags, layout=("--layout", "sbs")):
        scored.clear()
        status, _, error = siqa_command("batch", folder, "-o", "out.csv", "--metric", "piqe", *layout, *flags)
        return status, error, list(scored)

    monkeypatch.setattr(batch, "_scored", score_here)
    return run_batch


def test_another_folder_or_other_flags_are_refused(run):
    run("day1")
    shutil.copytree("day2", "day3", copy_function=lambda file, copy: shutil.copy(file, f"{copy}.png"))
    shutil.copytree("day2", "one alike"), shutil.copy("day1/a.png", "one alike")
    before = Path("out.csv").read_bytes()
    for status, error, scored in [
        *map(run, ["day2", "day3", "one alike"]),
        run("day1", layout=()),
        run("day1", layout=("--layout", "tb")),
        run("day1", "--swap"),
    ]:
        assert (status, error.count("\n"), scored) == (2, 1, []) and Path("out.csv").read_bytes() == before
    assert run("day2", "--overwrite")[::2] == (0, ["a.png", "b.png"])


def test_a_moved_or_copied_folder_resumes_and_a_changed_file_is_scored_again(run):
    run("day1")
    shutil.move("day1", "moved"), shutil.copytree("moved", "copied")
    assert run("moved")[::2] == run("copied")[::2] == run("copied", "--trim")[::2] == (0, [])
    shutil.copy("day2/b.png", "copied")
    assert run("copied")[::2] == (0, ["b.png"])


def test_a_missing_layout_can_be_added(run):
    assert run("day1", layout=())[0] == 2 and run("day1")[::2] == (0, ["a.png", "b.png"])
    assert pd.read_csv("out.csv").error.isna().all()


def test_a_score_that_was_deleted_is_made_again(run):
    run("day1")
    table = pd.read_csv("out.csv").assign(mos=[3, 4])
    table.assign(score=[None, table.score[1]]).to_csv("out.csv", index=False)
    assert run("day1")[2] == ["a.png"]
    pd.testing.assert_frame_equal(pd.read_csv("out.csv"), table)


def test_a_failure_does_not_replace_a_score(run):
    run("day1")
    scores, picture = pd.read_csv("out.csv").score.tolist(), Path("day1/a.png").read_bytes()
    Path("day1/a.png").write_bytes(picture[:99])
    assert run("day1")[2] == run("day1")[2] == ["a.png"]
    table = pd.read_csv("out.csv")
    assert table.score.tolist() == scores and table.warning[0].count("could not be scored again") == 1
    Path("day1/a.png").write_bytes(picture)
    run("day1")
    assert "could not" not in Path("out.csv").read_text()


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8"), (";", "utf-8-sig")])
def test_the_users_columns_and_rows_stay(run, monkeypatch, delimiter, encoding):
    run("day1")
    with Path("out.csv").open(newline="") as stream:
        header, first, second = csv.reader(stream)
    theirs = [["Our study"], ["My MOS", *header, "Score", ""], ["4,5", *first, "=A3", "né"], ["007", *second, "", "x"]]
    theirs += [["1", "by hand.png", "", "other", "3", *[""] * 8, "y"]]
    with Path("out.csv").open("w", newline="", encoding=encoding) as stream:
        csv.writer(stream, delimiter=delimiter).writerows(theirs)
    monkeypatch.setattr(versions, "package_version", lambda: "a later one")
    assert run("day1")[::2] == (0, ["a.png", "b.png"])
    with Path("out.csv").open(newline="", encoding=encoding) as stream:
        now = list(csv.reader(stream, delimiter=delimiter))
    assert [row[:11] + row[12:] for row in now] == [row[:11] + row[12:] for row in theirs]


def test_a_second_batch_on_one_output_is_refused(run):
    with sole_writer(Path("out.csv")):
        status, error, scored = run("day1")
    assert (status, scored) == (2, []) and "another run is writing" in error


def test_with_a_layout_no_files_are_paired(run):
    shutil.move("day1/a.png", "day1/turn_left.png"), shutil.move("day1/b.png", "day1/turn_right.png")
    assert run("day1")[2] == ["turn_left.png", "turn_right.png"] and pd.read_csv("out.csv").right.isna().all()
    assert run("day1", layout=())[0] == 2


@pytest.mark.parametrize("release", ["a0c5fe6", "07d15ed", "1d247fe"])
def test_a_released_table_is_resumed_on_its_own_files_only(run, release):
    earlier = pd.read_csv(shutil.copy(RELEASED / f"batch-{release}.csv", "out.csv"))
    assert run("day2")[0] == 2 and pd.read_csv("out.csv").equals(earlier)
    assert run("day1")[::2] == (0, ["a.png", "b.png"]) and run("day1")[2] == []
    assert pd.read_csv("out.csv").score.tolist() == pytest.approx(earlier.score, rel=1e-4)
