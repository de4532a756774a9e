"""Where `siqa batch` runs, what its key holds, and paths as Windows has them."""

import importlib
import ntpath
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import cv2
import distributed
import numpy as np
import pandas as pd
import pytest

import siqa_nb as siqa
from siqa_nb.cli import batch
from siqa_nb.core import files, versions
from siqa_nb.core.machine import Gpu
from siqa_nb.data import manifests
from siqa_nb.data.distortions import distort_pair
from siqa_nb.data.scenes import paired
from siqa_nb.jobs import pools
from siqa_nb.jobs.pools import LocalPool, map_in_pool
from siqa_nb.jobs.runner import single_threaded
from siqa_nb.metrics import registry

MODEL = Path(__file__).parent / "released/kang2014-v1.safetensors"


@pytest.fixture
def photos(save, pair):
    for name, top in {"a": 0, "b": 100}.items():
        file = save(f"in/{name}.png", np.hstack([view[top : top + 96, :96] for view in pair.views]))
    return file.parent


def test_a_network_gets_one_process_a_gpu_and_other_work_sees_none(monkeypatch):
    monkeypatch.setattr(pools, "find_gpus", lambda device: [Gpu("cuda:0", "cuda", {"CUDA_VISIBLE_DEVICES": "3"})])

    def workers(device, jobs):
        pool, on_gpus = pools.pool_for(device, jobs, None)
        with pool:
            seen = map_in_pool(
                pool,
                lambda _, device: (os.getpid(), device, *map(os.getenv, ["CUDA_VISIBLE_DEVICES", "OMP_NUM_THREADS"])),
                range(8),
                max,
                on_gpus,
            )
            return [facts for _, *facts in {result for _, result in seen}]

    assert workers("auto", 16) == [["cuda", "3", "16"]]
    assert workers("cpu", 2) == [["cpu", "-1", "1"]] * 2


def test_a_batch_on_a_cluster(siqa_command, photos, tmp_path):
    options = {
        "processes": False,
        "dashboard_address": None,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "protocol": "tcp://",
    }
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        command = ["batch", photos, "--layout", "sbs", "--model", MODEL, "-o", tmp_path / "o.csv"]
        assert siqa_command(*command, "--scheduler", cluster.scheduler_address)[0] == 0
        assert cluster.workers[0].state.executed_count == 2
    expected = [float(siqa.score(photos / name, layout="sbs", model=MODEL)) for name in ("a.png", "b.png")]
    assert pd.read_csv(tmp_path / "o.csv").score.tolist() == pytest.approx(expected, abs=1e-3)


def test_rows_of_another_version_or_shipped_model_are_scored_again(siqa_command, photos, tmp_path, monkeypatch):
    asked, output = [], tmp_path / "o.csv"

    def scored(entries, **_):
        asked.extend(entry.names[0] for entry in entries)
        return [(entry, {"score": 1}) for entry in entries]

    def run():
        asked.clear()
        assert siqa_command("batch", photos, "--layout", "sbs", "--metric", "niqe", "-o", output)[0] == 0
        return "".join(name[0] for name in asked)

    monkeypatch.setattr(batch, "_scored", scored)
    monkeypatch.setattr(registry, "shipped", lambda folder: tmp_path / folder)
    shutil.copytree(files.shipped("assets"), tmp_path / "assets")
    assert (run(), run()) == ("ab", "")
    replace(siqa.load_model(model := tmp_path / "assets/niqe.safetensors"), trained_on={}).save(model)
    assert (run(), run()) == ("ab", "")
    monkeypatch.setattr(registry, "code_version", lambda *_, **__: "edited")
    assert (run(), run()) == ("ab", "")
    # As format 1 wrote it; and one of its files has gone since.
    output.write_text(re.sub(r"v3(\.\w{8}-\w{12}-\w{8})\S+", r"v1\1", output.read_text()))
    (photos / "b.png").unlink()
    assert (run(), run()) == ("a", "")
    table = pd.read_csv(output, keep_default_na=False)
    assert table.score.tolist() == [1, 1] and table.warning.tolist() == ["", "scored by another version of the metric"]


def test_a_file_on_another_drive_keeps_its_whole_name(monkeypatch):
    monkeypatch.setattr(files, "os", SimpleNamespace(path=ntpath, fspath=os.fspath))
    entry = batch._entry(r"C:\study", [r"D:\photos\l.png", r"C:\study\sub\r.png"], [], {"layout": None}, {})
    assert entry.names == ["D:/photos/l.png", "sub/r.png"]


@pytest.mark.parametrize(
    "name",
    [
        r"\\host\share\a.png",
        "//host/share/a.png",
        r"/\host\share\a.png",
        r"\\host@SSL\dav\a.png",
        r"\\?\UNC\host\share\a.png",
        r"\\.\UNC\host\share\a.png",
        r"\??\UNC\host\share\a.png",
        r"\\?\GLOBALROOT\Device\Mup\host\share\a.png",
        r"\\?\C:\..\UNC\host\share\a.png",
    ],
)
def test_every_spelling_of_another_computer_is_known(name):
    assert manifests.network_host(name, on_windows=True)


@pytest.mark.parametrize("column", ["file", "right", "reference"])
def test_a_manifest_cannot_reach_out_unasked(column, tmp_path, monkeypatch, siqa_command):
    cells = {"file": "a.png", "scene": "s", "score": 1} | {column: r"\\host\share\a.png"}
    pd.DataFrame([cells]).to_csv(manifest := tmp_path / "m.csv", index=False)
    touched, stat = [], os.stat

    def guarded(path, **options):
        if str(path).startswith("//"):
            touched.append(path)
            raise FileNotFoundError(path)
        return stat(path, **options)

    monkeypatch.setattr(os, "stat", guarded)
    with pytest.raises(siqa.InputError, match=f"{column}.*another computer.*SIQA_TRUSTED_HOSTS=host"):
        siqa.load_dataset(manifest, lower_is_better=True)
    assert siqa_command("batch", manifest, "-o", tmp_path / "o.csv")[0] == 2 and not touched
    monkeypatch.setenv("SIQA_TRUSTED_HOSTS", "other, HOST")
    with pytest.raises(siqa.InputError, match="does not exist"):
        siqa.load_dataset(manifest, lower_is_better=True)
    assert touched


def test_a_manifest_may_name_its_own_computer():
    manifests._require_nearby(r"\\lab\share\study", r"\\LAB\other\a.png")
    with pytest.raises(siqa.InputError, match="another computer"):
        manifests._require_nearby(r"\\lab\share\study", r"\\elsewhere\other\a.png")


def test_a_graph_and_the_library_that_runs_it_are_part_of_a_key(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "shipped", lambda folder: tmp_path / folder)
    shutil.copytree(files.shipped("assets"), tmp_path / "assets")
    before = registry.find_metric("siqa-lite").version(), versions.package_version()
    (tmp_path / "assets/siqa-lite-trunk.onnx").write_bytes(b"another graph")
    monkeypatch.setitem(versions.library_versions(), "onnxruntime", versions.library_versions()["onnxruntime"] + ".1")
    assert registry.find_metric("siqa-lite").version() != before[0] and versions.package_version() != before[1]


def test_a_folder_whose_frames_were_replaced_is_scored_again(siqa_command, save, pair, tmp_path):
    (manifest := tmp_path / "clips.csv").write_text("left,right\nl,r\n")
    levels, dates = [], {}
    for each in (pair, distort_pair(pair, "blur", 0.9)):
        frames = [save(f"{eye}/0.bmp", view) for eye, view in zip("lr", each.views, strict=True)]
        for path in (*frames, tmp_path / "l", tmp_path / "r"):  # as a copy that keeps its dates would leave them
            os.utime(path, ns=(0, dates.setdefault(path, path.stat().st_mtime_ns)))
        siqa_command("batch", manifest, "-o", tmp_path / "o.csv", "-j", 1)
        levels += list(pd.read_csv(tmp_path / "o.csv").level)
    assert levels[0] == "excellent" and levels[1] in ("poor", "bad")


def test_a_word_that_score_withholds_is_withheld_everywhere(siqa_command, save, pair, tmp_path):
    files = [save(f"in/{eye}_0001.png", pair.left) for eye in "LR"]
    siqa_command("batch", tmp_path / "in", "-o", tmp_path / "o.csv", "-j", 1)
    (row,) = pd.read_csv(tmp_path / "o.csv", keep_default_na=False).itertuples()
    assert (row.file, row.right, row.level) == ("L_0001.png", "R_0001.png", "") and "identical" in row.warning
    with pytest.warns(siqa.StereoWarning):
        result = siqa.score(files)
    assert result.details["level"] == "excellent" and "excellent" not in result._repr_html_()


@pytest.mark.parametrize(
    "names",
    [
        "L_0001 R_0001 L_0002 R_0002",
        "L0001 R0001 cam-l-2 cam-r-2 7L 7R",
        "L/0001 R/0001 L/L_2 R/R_2 left/l_3 right/r_3",
        "l/a_l l/a_r r/a_l r/a_r size_l_left size_l_right size_r_left size_r_right",
    ],
)
def test_files_are_paired_by_a_mark_of_the_eye_anywhere_in_their_paths(names, tmp_path):
    found, alone = [tmp_path / f"{name}.png" for name in names.split()], [tmp_path / "lock.png", tmp_path / "rock.png"]
    expected = [*zip(found[::2], found[1::2], strict=True), *((file, None) for file in alone)]
    assert sorted(paired(tmp_path, sorted(found + alone))) == sorted(expected)


def test_opencv_keeps_to_one_thread_in_every_kind_of_worker():
    with LocalPool(1) as pool:
        assert [*map_in_pool(pool, lambda *_: importlib.import_module("cv2").getNumThreads(), [0], max)] == [(0, 1)]
    before = cv2.getNumThreads()
    with single_threaded():
        assert cv2.getNumThreads() == 1
    assert (pools._alone(lambda _: cv2.getNumThreads(), "cpu"), cv2.getNumThreads()) == (1, before)
