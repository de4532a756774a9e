"""The official layouts, on trees of small pictures under the official names."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import scipy.io
from PIL import Image

import siqa_nb as siqa
from siqa_nb.data.databases import remarks_on, survey
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.media.samples import motorcycle

CLEAN = motorcycle().left[80:128, 150:214]


def write(path, dmos, packed=False):
    """Noise grows with the score, and the first pixel holds the score itself."""
    view = np.clip(CLEAN + np.random.default_rng(0).normal(0, dmos + 10, CLEAN.shape), 0, 255).astype(np.uint8)
    view[0, 0] = round(dmos) + 10
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.hstack([view, view]) if packed else view).save(path)


@pytest.fixture(scope="module")
def root(data, tmp_path_factory):
    root = tmp_path_factory.mktemp("databases")
    first, second = root / "downloads/LIVE/Phase1/3d_IQA_database", root / "Phase2"
    labels = scipy.io.loadmat(data / "live3d/data.mat", squeeze_me=True)
    for name, dmos in [
        *zip(labels["img_names"], labels["dmos"], strict=True),
        *((name, -10) for name in set(labels["ref_names"])),
    ]:
        for eye in "lr":
            write(first / name.replace("\\", "/").replace(".bmp", f"_{eye}.bmp"), dmos)
    labels = scipy.io.loadmat(data / "live3d/3DDmosRelease.mat", squeeze_me=True)
    for name, dmos in [
        *zip(labels["StiFilename"], labels["Dmos"], strict=True),
        *((name, -10) for name in set(labels["RefFilename"])),
    ]:
        write(second / "Stimuli" / name, dmos, packed=True)
    shutil.copyfile(data / "live3d/data.mat", first / "data.mat")
    shutil.copyfile(data / "live3d/3DDmosRelease.mat", second / "3DDmosRelease.mat")
    for phase in (1, 2):
        table = pd.read_csv(data / f"waterloo/phase{phase}.csv")
        for name, mos in zip(table.id, table.mos, strict=True):
            write(root / f"waterloo {phase}/3D/Session3DIQ/{name}.png", mos, packed=True)
        table[["id", "mos"]].to_excel(root / f"waterloo {phase}/3D/MOS.xlsx", index=False)
    return root


@pytest.mark.parametrize(
    ("name", "items", "scenes", "symmetric"),
    [("live3d-1", 365, 20, 365), ("live3d-2", 360, 8, 120), ("waterloo-1", 330, 6, 78), ("waterloo-2", 460, 10, 130)],
)
def test_counts_and_the_right_score_for_each_file(root, name, items, scenes, symmetric):
    database = siqa.load_dataset(name, root)
    assert (len(database), database.table.scene.nunique(), database.table.symmetric.sum()) == (items, scenes, symmetric)
    assert database.lower_is_better == name.startswith("live")
    assert [database.pair(row).right[0, 0, 0] - 10 for row in range(items)] == [
        round(score) for score in database.table.score
    ]
    assert database.reference(7).shape == CLEAN.shape[:2]


def test_live_distortions(root):
    assert siqa.load_dataset("live3d-1", root).table.distortion.value_counts().to_dict() == {
        "jp2k": 80,
        "jpeg": 80,
        "wn": 80,
        "ff": 80,
        "blur": 45,
    }
    table = siqa.load_dataset("live3d-2", root).table.set_index("id")
    assert table.loc["003image_5_8.bmp", ["distortion", "symmetric", "scene"]].tolist() == ["ff", False, "003"]


def test_an_incomplete_database_is_never_used(root, tmp_path):
    shutil.copytree(root / "Phase2", tmp_path / "Phase2", copy_function=os.link)
    (tmp_path / "Phase2/Stimuli/003image_2_5.bmp").unlink()
    assert survey(tmp_path)["live3d-2"].state == "incomplete"
    with pytest.raises(siqa.InputError, match="1 of 368 files.*003image_2_5.bmp"):
        siqa.load_dataset("live3d-2", tmp_path)


def test_vote_deviations_come_from_a_table_beside_the_database(root, tmp_path):
    (tmp_path / "Phase2").symlink_to(root / "Phase2")
    table = siqa.load_dataset("live3d-2", tmp_path).table
    deviations = pd.DataFrame({"file": table.id, "score_std": table.score.abs() / 4})
    deviations[::-1].to_csv(tmp_path / "live3d-2_std.csv", index=False)
    np.testing.assert_allclose(siqa.load_dataset("live3d-2", tmp_path).table.score_std, deviations.score_std)
    deviations[1:].to_csv(tmp_path / "live3d-2_std.csv", index=False)
    with pytest.raises(siqa.InputError, match=f"no value for {table.id[0]}"):
        siqa.load_dataset("live3d-2", tmp_path)


def test_live_2d(tmp_path):
    counts = {"jp2k": 227, "jpeg": 233, "wn": 174, "gblur": 174, "fastfading": 174}
    files = [f"{folder}/img{number}.bmp" for folder, count in counts.items() for number in range(1, count + 1)]
    dmos, references = np.arange(982.0) % 71, np.array([f"scene{n % 29}.bmp" for n in range(982)], object)
    for file, score in [*zip(files, dmos, strict=True), *((f"refimgs/{name}", -10) for name in set(references))]:
        write(tmp_path / file, score)
    copies = np.isin(np.arange(982), np.random.default_rng(0).permutation(982)[:203])
    scipy.io.savemat(tmp_path / "dmos.mat", {"dmos": dmos, "orgs": copies.astype(float)})
    scipy.io.savemat(tmp_path / "refnames_all.mat", {"refnames_all": references})
    database = siqa.load_dataset("live-2d", tmp_path)
    table, pairs = database.table, [database.pair(row) for row in range(779)]
    assert database.is_mono and pairs[0].is_mono and table.scene.nunique() == 29
    assert [pair.left[0, 0, 0] - 10 for pair in pairs] == list(table.score) == list(dmos[~copies])
    assert table.groupby(table.id.str.split("/").str[0]).distortion.first()[["gblur", "fastfading"]].tolist() == [
        "blur",
        "ff",
    ]
    assert table.reference_left.iloc[-1].endswith(references[~copies][-1])
    assert "not the realigned" in remarks_on(database)[-1]
    scipy.io.savemat(tmp_path / "dmos_realigned.mat", {"dmos_new": dmos + 1, "dmos_std": dmos / 2})
    realigned = siqa.load_dataset("live-2d", tmp_path).table
    assert list(realigned.score) == list(table.score + 1) and list(realigned.score_std) == list(table.score / 2)


def test_the_paper_profile_on_the_official_trees(root, tmp_path, papermill):
    tiny = {"width": 0.06, "epochs": 1, "patches_per_image": 1}
    only = "messai2022/table_02,messai2022/table_08,messai2022/figure_07,zhou2019/table_09,"
    only += "liu2016/table_02,liu2016/table_12,wan2023/table_05,biswas2024/figure_08"
    settings = {"messai2022": {**tiny, "weights": None}, "zhou2019": tiny, "kang2014": tiny}
    parameters = {
        "profile": "paper",
        "data_root": str(root),
        "cache_dir": "cache",
        "only": only,
        "max_splits": 2,
        "settings": settings,
    }
    run = papermill(tmp_path, "-y", json.dumps(parameters))
    assert run.returncode == 0, run.stderr[-3000:]
    assert "0 cached" in run.stderr and "svbl: not found" in run.stderr
    results = tmp_path / "results"
    ssim = pd.read_csv(results / "liu2016/table_02.csv").set_index(["row", "column"]).loc["SSIM", "SROCC"]
    assert (ssim.database, ssim.measured_on) == ("live3d-1", "human scores")
    assert ssim.ours > 0.99 and ssim.difference == pytest.approx(ssim.ours - 0.8767, abs=1e-5)
    assert pd.read_csv(results / "messai2022/table_08.csv").ours.notna().all()
    assert pd.read_csv(results / "messai2022/table_02.csv").query("printed_note.isna()").difference.eq(0).all()
    missing = pd.read_csv(results / "liu2016/table_12.csv")
    assert missing.ours.isna().all() and missing.note.eq("not run: svbl was not found under data_root").all()
    assert not list((tmp_path / "cache").glob("demo*"))


def test_the_demo_from_a_folder_keeps_siblings_together(data, tmp_path):
    demo = build_demo(DemoSize(shape=(64, 64), symmetric=1, asymmetric=0), tmp_path, data / "middlebury")
    assert len(demo) == 100 and demo.label_kind == "proxy"
    assert demo.table.scene.value_counts()[["Cloth", "Baby", "Cones"]].tolist() == [20, 15, 5]
