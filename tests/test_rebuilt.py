"""`siqa data NAME --build`, from folders laid out as the public downloads are."""

import hashlib

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.io import savemat

import siqa_nb as siqa
from siqa_nb.data import rebuilt
from siqa_nb.data.databases import title_of
from siqa_nb.data.dataset import Dataset
from siqa_nb.data.official_layouts import FOLDERS_2D
from siqa_nb.data.rebuilt import build_set, published_scores


@pytest.fixture
def few(monkeypatch):
    """Write only the first scene's damaged pictures, or some of LIVE's, to be quick."""
    waterloo, live = rebuilt._waterloo_pictures, rebuilt._live_pictures
    monkeypatch.setattr(rebuilt, "_waterloo_pictures", lambda items, *rest: waterloo(items[1:10:4], *rest))
    monkeypatch.setattr(rebuilt, "_live_pictures", lambda items, *rest: live(items[::110], *rest))


@pytest.fixture(scope="module")
def downloads(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads")
    for file in (data / "waterloo/scenes").iterdir():
        scene, eye = file.stem.split("_")
        (folder / scene).mkdir(exist_ok=True)
        whole = np.pad(np.asarray(Image.open(file)), [(15, 15), (0, 0), (0, 0)])
        Image.fromarray(whole).save(folder / scene / f"view{int(eye == 'right')}.bmp")
    savemat(folder / "IVCmosPh1.mat", {"any_name": pd.read_csv(data / "waterloo/phase1.csv")[["mos"]].to_numpy()})
    return folder


def digest(file):
    return hashlib.sha256(np.asarray(Image.open(file)).tobytes()).hexdigest()[:12]


def test_the_restaged_set_has_the_records_pixels_and_scores(downloads, data, few, tmp_path):
    table = pd.read_csv(build_set("waterloo-restaged", downloads, tmp_path))
    assert table["score"].tolist() == pd.read_csv(data / "waterloo/phase1.csv")["mos"].tolist()
    assert [digest(tmp_path / f"Art/right_{code}.bmp") for code in ("W1", "G1")] == ["8ff7ca8a5275", "36391b9282b7"]
    with pytest.raises(siqa.InputError, match="is that of waterloo-restaged;"):
        build_set("waterloo-restaged-b", downloads, tmp_path)


def test_another_lamp_is_accepted_for_two_scenes_only(downloads, few, tmp_path):
    (root := tmp_path / "root").mkdir()
    for each in downloads.iterdir():
        (root / each.name).symlink_to(each)

    def dim(scene):
        (root / scene).unlink(), (root / scene).mkdir()
        for file in (downloads / scene).iterdir():
            Image.open(file).point(lambda level: level * 0.9).save(root / scene / file.name)

    dim("Laundry")
    with pytest.warns(siqa.StereoWarning, match="light in Laundry"):
        assert "light in Laundry" in build_set("waterloo-restaged", root, tmp_path / "set").read_text()
    dim("Books")
    with pytest.raises(siqa.InputError, match="Books_left has other pixels"):
        build_set("waterloo-restaged", root, tmp_path / "set")


def test_live_is_rebuilt_with_its_published_scores(data, few, tmp_path):
    rated = pd.read_csv(data / "live2d/ratings.csv")
    places = [(kind, number) for _, kind, count in FOLDERS_2D for number in range(1, count + 1)]
    scores = rated.set_index(["distortion", "number"])["dmos"].reindex(places, fill_value=0)
    savemat(tmp_path / "dmos_realigned.mat", {"dmos_new": scores.to_numpy()})
    (tmp_path / "refimgs").symlink_to(data / "live2d/references")
    table = pd.read_csv(build_set("live2d", tmp_path, tmp_path / "set"))
    assert table["score"].tolist() == rated["dmos"].tolist()
    assert published_scores("live2d", None, data / "live2d/ratings.csv").tolist() == rated["dmos"].tolist()
    assert digest(tmp_path / "set/blur/img1.bmp") == "52eb3d162d05"
    assert "rebuilt LIVE" in title_of(Dataset("live2d", table.assign(id=table["left"]), True, "human"))


def test_scores_in_another_order_are_refused(tmp_path):
    savemat(tmp_path / "IVCmosPh1.mat", {"mos": np.random.default_rng(0).uniform(20, 90, 330)})
    with pytest.raises(siqa.InputError, match="do not follow the damage"):
        published_scores("waterloo-restaged", tmp_path)
    with pytest.raises(siqa.InputError, match="scores of live2d are missing.*dmos_realigned.mat"):
        published_scores("live2d", tmp_path)
