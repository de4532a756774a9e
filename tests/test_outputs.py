"""What a command may replace, and what a folder of results holds afterwards."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import siqa_nb as siqa
from siqa_nb.comparing import comparison
from siqa_nb.core.outputs import sole_writer
from siqa_nb.core.spreadsheets import csv_text
from siqa_nb.evaluation.subjective import simulated_votes
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.papers import live
from siqa_nb.papers.reproduce import Reproduction

RELEASED = Path(__file__).parent / "released"


@pytest.fixture
def desk(tmp_path, monkeypatch, save, pair, demo):
    """A user's folder: two photographs, two studies, votes, and a table of predictions."""
    monkeypatch.chdir(tmp_path)
    for name in "AB":
        save(f"{name}.jpg", np.hstack(pair.views))
    table = demo.table.assign(lower_is_better=True).drop(columns=["id", "listed_as", "note"])
    table[::4].to_csv("study.csv", index=False)
    table[1::4].drop(columns="distortion").to_csv("other.csv", index=False)
    votes = simulated_votes(table[::4].set_index("left"), 6)
    votes.stimuli.join(votes.matrix).rename_axis("stimulus").to_csv("votes.csv")
    shutil.copy("votes.csv", "more votes.csv")
    pd.DataFrame({"predicted": range(20), "mos": np.sqrt(range(20))}).to_csv("fit.csv")
    return tmp_path


def contents(folder):
    return {file: file.read_bytes() for file in Path(folder).rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("command", "theirs"),
    [
        ("score --layout sbs B.jpg --metric piqe --plot", "A.jpg"),
        ("check --layout sbs B.jpg --plot", "A.jpg"),
        ("evaluate fit.csv --plot", "A.jpg"),
        ("dmos votes.csv -o", "more votes.csv"),
        ("train brisque study.csv -o", "more votes.csv"),
        ("batch study.csv --metric piqe -j 1 -o", "more votes.csv"),
        ("benchmark --only manifest -o", "more votes.csv"),
    ],
)
def test_a_command_replaces_only_its_own_output(siqa_command, desk, command, theirs):
    before = contents(desk)
    status, out, error = siqa_command(*command.split(), theirs)
    assert (status, out, error.count("\n")) == (2, "", 1) and "--overwrite" in error and contents(desk) == before
    assert siqa_command(*command.split(), theirs, "--overwrite")[0] == 0
    assert Path(theirs).read_bytes() != before[desk / theirs]
    assert siqa_command(*command.split(), theirs)[0] == 0


@pytest.mark.parametrize("ending", ["png", "pdf", "svg"])
def test_somebody_elses_plot_is_not_ours(siqa_command, desk, ending):
    Figure().savefig(f"theirs.{ending}", dpi=150)
    assert siqa_command("evaluate", "fit.csv", "--plot", f"theirs.{ending}")[0] == 2
    assert [siqa_command("evaluate", "fit.csv", "--plot", f"ours.{ending}")[0] for _ in range(2)] == [0, 0]


def test_overwrite_never_reaches_an_input(siqa_command, desk):
    assert "also an input" in siqa_command("dmos", "votes.csv", "-o", "votes.csv", "--overwrite")[2]


def test_a_model_replaces_a_released_model_and_nothing_else(desk):
    model = siqa.load_model(RELEASED / "brisque-v1.safetensors")
    model.save(shutil.copy(RELEASED / "wan2023-v1.safetensors", "old.safetensors"))
    assert siqa.load_model("old.safetensors").metric == "brisque"
    with pytest.raises(siqa.InputError, match="not one of our models"):
        model.save("votes.csv")


def test_a_table_of_dmos_with_an_added_column_is_the_users(siqa_command, desk):
    siqa_command("dmos", "votes.csv", "-o", "d.csv")
    pd.read_csv("d.csv").assign(psnr=30).to_csv("d.csv", index=False)
    assert siqa_command("dmos", "votes.csv", "-o", "d.csv")[0] == 2


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_rewritten_file_keeps_its_permissions_and_its_link(siqa_command, desk, link):
    Path("real.csv").touch(0o600)
    link("real.csv", "d.csv")
    assert siqa_command("dmos", "votes.csv", "-o", "d.csv")[0] == 0
    assert Path("d.csv").samefile("real.csv") and Path("real.csv").stat().st_mode & 0o777 == 0o600
    assert len(pd.read_csv("real.csv")) == 20


def test_dmos_writes_a_workbook_in_which_names_stay_text(siqa_command, desk):
    votes = pd.read_csv("votes.csv")
    votes.assign(stimulus=["=1+1", *votes.stimulus[1:]]).to_csv("votes.csv", index=False)
    assert [siqa_command("dmos", "votes.csv", "-o", name)[0] for name in ("d.xlsx", "d.xlsx", "d.csv")] == [0] * 3
    book = pd.read_excel("d.xlsx")
    assert book.stimulus[0] == "=1+1" and book.dmos.tolist() == pytest.approx(pd.read_csv("d.csv").dmos, rel=1e-5)
    assert "workbook" in siqa_command("batch", "study.csv", "-o", "b.xlsx")[2]


def test_a_comparison_replaces_neither_a_page_nor_another_databases_tables(siqa_command, desk):
    Path("site").mkdir(), Path("site/index.html").write_text("<title>My site</title>")
    assert siqa_command("compare", "study.csv", "psnr", "-o", "out")[0] == 0
    Path("elsewhere").mkdir(), shutil.copy("other.csv", "elsewhere/study.csv")
    before = contents(desk)
    for database, folder in [("study.csv", "site"), ("other.csv", "out"), ("elsewhere/study.csv", "out")]:
        status, out, error = siqa_command("compare", database, "psnr", "-o", folder)
        assert (status, out, error.count("\n")) == (2, "", 1) and contents(desk) == before
    pd.read_csv("study.csv")[1:].to_csv("study.csv", index=False)  # a corrected manifest is the same database
    assert siqa_command("compare", "study.csv", "psnr", "-o", "out")[0] == 0
    Path("out/notes.txt").write_text("mine")
    assert Path("out/by_distortion.tex").exists()
    assert siqa_command("compare", "other.csv", "psnr", "-o", "out", "--overwrite")[0] == 0
    assert not Path("out/by_distortion.tex").exists() and Path("out/notes.txt").read_text() == "mine"


def test_a_failed_write_leaves_the_earlier_comparison_whole(desk, monkeypatch):
    siqa.compare("study.csv", ["psnr"], progress=False).save("out")
    before, second = contents("out"), siqa.compare("study.csv", ["ssim"], progress=False)
    monkeypatch.setattr(comparison, "render", lambda *_, **__: Path("no/such/template").read_text())
    with pytest.raises(siqa.InputError, match="cannot write"):
        second.save("out")
    assert contents("out") == before


def run_tables(only, overwrite=False, **parameters):
    parameters = {"databases": "study.csv", "metrics": "ssim"} | parameters
    run = Reproduction(Parameters("smoke", **parameters), only=only, output_dir="results", overwrite=overwrite)
    run.run()
    return run.write()


def tables_in_folder_and_page():
    files = {file.with_suffix("").relative_to("results").as_posix() for file in Path("results").rglob("*.csv")}
    assert files == set(re.findall(r'<section id="(.*?)"', Path("results/index.html").read_text()))
    assert files == set(json.loads(Path("results/run.json").read_text())["items"])
    return files


def test_a_run_with_only_keeps_the_earlier_tables_or_is_refused(desk):
    run_tables("wan2023/table_01"), run_tables("messai2022/table_02")
    assert tables_in_folder_and_page() == {"wan2023/table_01", "messai2022/table_02"}
    before = contents("results")
    for cause, change in {
        "other parameters": {"seed": 1},
        "not in the cache": {"cache_dir": "empty"},
        "another database": {"databases": "other.csv"},
    }.items():
        with pytest.raises(siqa.InputError, match=cause):
            run_tables("messai2022/table_02", **change)
    assert contents("results") == before
    run_tables("messai2022/table_02", overwrite=True, databases="other.csv")
    assert tables_in_folder_and_page() == {"messai2022/table_02"}


def test_a_run_that_fails_leaves_the_earlier_one_whole(desk, monkeypatch):
    run_tables("wan2023/table_01,messai2022/table_02")
    before, saved = contents("results"), live.save_exhibit

    def save_one(exhibit, folder):
        if exhibit.name.startswith("wan"):
            raise OSError("the disk is full")
        saved(exhibit, folder)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
        patch.setattr(live, "save_exhibit", save_one)
        run_tables("wan2023/table_01,messai2022/table_02", seed=1)
    assert contents("results") == before
    Path("broken.png").write_text("no picture")
    study = pd.read_csv("study.csv")
    study.assign(left=[*study.left[:-1], "broken.png"]).to_csv("study.csv", index=False)
    page = run_tables("wan2023/table_01,messai2022/table_02")
    assert "broken.png" in page.read_text() and before.items() <= contents("results").items()


def test_the_notebook_refuses_a_foreign_page_and_a_second_writer(desk):
    with sole_writer(Path("results/index.html")), pytest.raises(siqa.InputError, match="another run is writing"):
        run_tables("messai2022/table_02")
    Path("results/index.html").write_text("mine")
    with pytest.raises(siqa.InputError, match="overwrite"):
        Reproduction(Parameters("smoke"), only="messai2022/table_02")


def test_a_folder_of_an_earlier_release_is_replaced_by_the_same_command(desk):
    run_tables("messai2022/table_02")
    record = json.loads(Path("results/run.json").read_text())
    record["data"]["study"] = {"name": "study", "digest": "another", "items": 20}  # as the first release wrote it
    Path("results/run.json").write_text(json.dumps({name: record[name] for name in record if name != "pending"}))
    run_tables("messai2022/table_02")
    assert "source" in json.loads(Path("results/run.json").read_text())["data"]["study"]


def test_our_predictions_are_read_back_with_their_meaning(siqa_command, desk):
    mine = siqa.as_metric(lambda a, b: -abs(a.left - b.left).mean(), lower_is_better=False, name="-My-Net v2")
    first = siqa.compare("study.csv", ["psnr", "piqe", mine], progress=False)
    first.save("out")
    for given in ("out/predictions.csv", first.predictions):
        again = siqa.compare("study.csv", predictions=given, progress=False)
        assert again.criteria.srocc.to_dict() == first.criteria.srocc.to_dict() and first.criteria.srocc.min() > 0
    _, out, _ = siqa_command("evaluate", "out/predictions.csv", "--predicted", "psnr", "--json")
    assert json.loads(out)["srocc"] == pytest.approx(first.criteria.srocc["psnr"])
    first.predictions[["scene", "distortion", "symmetric", "score", "psnr"]].to_csv("as 0.3.0 wrote it.csv")
    old = siqa.compare("study.csv", predictions="as 0.3.0 wrote it.csv", progress=False)
    assert old.criteria.srocc["psnr"] == first.criteria.srocc["psnr"]


def test_a_name_that_batch_guards_is_known_to_compare(siqa_command, desk):
    study = pd.read_csv("study.csv")
    study.assign(left=[shutil.copy(study.left[0], "-5deg_left.png"), *study.left[1:]]).to_csv("study.csv", index=False)
    siqa_command("batch", "study.csv", "--metric", "psnr", "-j", 1, "-o", "psnr.csv")
    scores = pd.read_csv("psnr.csv")
    scores.assign(file=[scores.file[0], *study.left[1:]]).to_csv("psnr.csv", index=False)
    assert scores.file[0] == "'-5deg_left.png"
    assert siqa.compare("study.csv", predictions="psnr.csv", progress=False).criteria.srocc.item() > 0


def test_scene_names_that_differ_in_case_or_spaces_are_one_scene(desk):
    for file in ("study.csv", "votes.csv"):
        table = pd.read_csv(file)
        spelled = [[name, name.upper(), " ".join(name)][row % 3] for row, name in enumerate(table.scene)]
        table.assign(scene=spelled).to_csv(f"mixed {file}", index=False)
    assert siqa.load_dataset("mixed study.csv").table.scene.nunique() == 4
    assert siqa.dmos("mixed votes.csv").table.dmos.equals(siqa.dmos("votes.csv").table.dmos)


def test_a_manifest_lists_each_folder_once_for_all_its_rows(desk, monkeypatch):
    listed, iterdir, counts = [], Path.iterdir, []
    monkeypatch.setattr(Path, "iterdir", lambda folder: (listed.append(folder), iterdir(folder))[1])
    for rows in (2, 40):
        Path("m.csv").write_text("file,scene,score\n" + "".join(f"a.JPG,s{n},{n % 3}\n" for n in range(rows)))
        assert siqa.load_dataset("m.csv", lower_is_better=True).files() == [str(desk / "A.jpg")]
        counts.append(len(listed))
    assert counts[1] == 2 * counts[0]


def test_a_count_beside_an_empty_cell_stays_whole():
    table = pd.DataFrame({"splits": [2, None], "ours": [0.123456789, float("nan")]}, dtype=object)
    assert csv_text(table).splitlines() == ["splits,ours", "2,0.123457", ","]
