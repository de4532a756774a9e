"""Our values against those of other people's programs."""

import numpy as np
import pandas as pd
import piq
import pytest
import skimage.data
import torch
from PIL import Image

import siqa_nb as siqa
from siqa_nb.data.distortions import distort
from siqa_nb.data.scenes import folder_scenes
from siqa_nb.evaluation.subjective import rejected_subjects, split_half
from siqa_nb.evaluation.votes import read_votes
from siqa_nb.learning.model_files import Model
from siqa_nb.media.images import read_image
from siqa_nb.metrics.baselines import striqe
from siqa_nb.metrics.baselines.adaboost3d import map_features
from siqa_nb.metrics.messai2022 import SalientPatches
from siqa_nb.vision.disparity import ssim_disparity
from siqa_nb.vision.filters import halve
from siqa_nb.vision.gabor import gabor_energy
from siqa_nb.vision.gbvs import gbvs
from siqa_nb.vision.nss import mscn_bytes
from siqa_nb.vision.patches import PatchSource, grid_corners
from siqa_nb.vision.saliency import cyclopean_saliency, depth_from_disparity
from siqa_nb.vision.shearlet import shearlet_bands, shearlet_transform
from siqa_nb.vision.similarity import ms_ssim


@pytest.fixture(scope="module")
def live(data):
    pair = siqa.read_pair(data / "live3d/phase2_pairs/003image_1_0.bmp", layout="sbs")
    return pair, dict(np.load(data / "expected/front_end_003image_1_0.npz"))


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def test_gabor_energy_is_messais(live):
    pair, expected = live
    energy = expected["gabor_energy_left_green"]
    assert np.abs(gabor_energy(pair.left[..., 1]) - energy).max() < 1e-3 * energy.max()


def test_saliency_is_messais(live):
    expected = live[1]
    depth = depth_from_disparity(expected["disparity_labels"] - 1.0)
    assert (
        correlation(cyclopean_saliency(expected["cyclopean"].astype(np.float32), depth), expected["saliency"]) >= 0.95
    )


@pytest.mark.parametrize(("search", "stated"), [("auto", 0.96), ((0, 25), 0.87)])
def test_saliency_from_our_own_front_end_is_as_close_as_the_captions_say(live, search, stated):
    saliency = SalientPatches().prepare(live[0], {"search": search})["saliency"]
    assert correlation(saliency, live[1]["saliency"]) == pytest.approx(stated, abs=0.01)


def test_gbvs_is_harels(live):
    assert correlation(gbvs(live[0].left), live[1]["gbvs_left"]) >= 0.9


def test_disparity_on_middlebury(data):
    wrong = []
    for name, pair in folder_scenes(data / "middlebury").items():
        truth = np.asarray(Image.open(next((data / "middlebury" / name).glob("disp*")))) / (4 if name == "Cones" else 3)
        wrong.append(np.abs(ssim_disparity(pair) - truth)[truth > 0] > 2)
    assert len(wrong) == 20
    assert np.concatenate(wrong).mean() <= 0.27


def test_shearlets_are_shearlabs(data):
    expected = pd.read_csv(data / "expected/shearlet_camera.csv").to_numpy()
    bands = shearlet_transform(skimage.data.camera()[128:384, 128:384].astype(float))
    np.testing.assert_array_equal(shearlet_bands(), expected[:, :3])
    np.testing.assert_allclose(
        np.c_[bands.std(axis=(1, 2)), bands[:, 100, 60], bands[:, 31, 200]], expected[:, 3:], atol=1e-4, rtol=0
    )


@pytest.mark.parametrize(
    ("metric", "values", "tolerance"),
    [
        ("psnr", (21.1136, 20.9872, 23.3003), 1e-3),
        ("ssim", (0.69934, 0.99775, 0.96690), 1e-3),
        ("ms-ssim", (0.66998, 0.99963, 0.95653), 1e-3),
        ("vif", (0.0701, 0.9713, 0.9265), 1e-3),
        ("piqe", (100.0, 21.62, 41.15), 0.5),
    ],
)
def test_planar_metrics(data, metric, values, tolerance):
    for name, value in zip(("I03", "I04", "I08"), values, strict=True):
        damaged, clean = (
            siqa.StereoPair(*[read_image(data / f"planar/{kind}/{name}.bmp")] * 2)
            for kind in ("distorted", "reference")
        )
        assert float(siqa.score(damaged, metric, reference=None if metric == "piqe" else clean)) == pytest.approx(
            value, abs=tolerance
        )


def test_striqe_is_khans(data, live, monkeypatch):
    damaged = siqa.read_pair(data / "live3d/phase2_pairs/003image_5_8.bmp", layout="sbs")
    damaged, clean = (each.map(lambda view: view[..., 1]) for each in (damaged, live[0]))
    monkeypatch.setattr(striqe, "both_disparities", lambda *_: [live[1]["disparity_labels"].astype(np.float32)] * 2)
    value, details = striqe.striqe(damaged, clean)
    assert (details["S1"], details["S2"]) == pytest.approx((14.760, 0.1633), rel=2e-3)
    assert value == pytest.approx(14.760**0.8 * 0.1633**0.2, rel=2e-3)


def kitti_clip(data, count, change=np.copy):
    files = sorted((data / "kitti/grey/left").iterdir())[:count]
    return siqa.StereoVideo.from_pairs([siqa.StereoPair.mono(change(read_image(file))) for file in files])


def test_speed_is_bampiss(data):
    spatial, temporal = np.array([[17.998, 17.868, 17.444], [27.848, 31.903, 31.065]])[:, [0, 1, 2, 2]]
    found = siqa.score(kitti_clip(data, 4, lambda frame: frame // 32 * 32), "speed", reference=kitti_clip(data, 4))
    assert found.details["per_frame"] == pytest.approx(spatial * temporal, rel=1e-3)
    assert (found.details["spatial"], found.details["temporal"]) == pytest.approx(
        (spatial.mean(), temporal.mean()), rel=1e-3
    )
    assert float(found) == pytest.approx(spatial.mean() * temporal.mean(), rel=1e-3)


def test_viideo_is_mittals(data):
    clip = kitti_clip(data, 32, lambda frame: frame[200:344, 500:680])
    assert float(siqa.score(clip, "viideo")) == pytest.approx(0.205911, rel=5e-3)


@pytest.mark.parametrize(("name", "listed"), [("I04", 24.00), ("I08", 22.45)])
def test_il_niqe_is_zhangs_under_their_model(data, name, listed):
    stored = np.load(data / "expected/ilniqe_model.npz")
    names = {"centre": "feature_mean", "axes": "components", "mean": "mu", "covariance": "cov"}
    model = Model("il-niqe", {}, {ours: stored[theirs] for ours, theirs in names.items()})
    found = siqa.score(data / f"planar/distorted/{name}.bmp", layout="mono", model=model)
    assert float(found) == pytest.approx(listed, rel=0.02)


def test_the_features_of_3d_adaboost_are_messais(live):
    fused, disparity = (each.astype(np.float32) for each in (live[1]["cyclopean"][..., 1], live[1]["disparity_labels"]))
    expected = [[0.048013, 0.066734, 0.070600], [0.042427, 0.069637, 0.065546], [0.22658, 0.12885, 0.25449]]
    np.testing.assert_allclose([map_features(each) for each in (fused, halve(fused), disparity)], expected, rtol=0.01)


def test_ms_ssim_is_piqs(pair):
    clean = pair.grey[0][:240, :368]
    damaged = distort(clean, "jpeg", 0.8)
    expected = piq.multi_scale_ssim(*(torch.tensor(image)[None, None] for image in (damaged, clean)), data_range=255)
    assert ms_ssim(damaged, clean) == pytest.approx(float(expected), abs=1e-4)


@pytest.mark.parametrize(
    ("phase", "srocc", "krocc", "raw", "best"),
    [(1, 0.9652, 0.8455, 0.9715, 0.9726), (2, 0.9474, 0.8239, 0.9559, 0.9581)],
)
def test_criteria_of_released_predictions(data, phase, srocc, krocc, raw, best):
    table = pd.read_csv(data / f"predictions/stereoqa_net_live{phase}.csv")
    criteria = siqa.evaluate(table.predicted, table.dmos)
    assert (criteria.srocc, criteria.krocc) == pytest.approx((srocc, krocc), abs=1e-4)
    # The very best fit on Phase II is a step between two points, which our bound on the slope rules out.
    assert best - 3e-4 < criteria.plcc < best + 1e-4
    assert raw - 1e-3 < siqa.evaluate(table.predicted, table.dmos, logistic=4).plcc < best


def test_our_coefficients_are_those_of_the_patch_database(data):
    database = siqa.load_dataset("live3d-1-patches", data)
    stored = database.item(database.table.id.tolist().index("jp2k/im3_1")).left
    grey = siqa.read_pair(*(data / f"live3d/phase1_pairs/jp2k/im3_1_{eye}.bmp" for eye in "lr")).grey[0]
    # The database's grid is centred, so it starts at row 4.
    ours = PatchSource(mscn_bytes(grey)[4:], grid_corners(grey.shape, 32), 32).cut()
    nearest = np.abs(stored[:, None].astype(float) - ours).mean(axis=(2, 3)).min(axis=1)
    assert np.median(nearest) < 5


def test_screening_of_real_votes(data):
    """sureal, whose deviation divides by N and not by BT.500's N - 1, also rejects s29 and s03."""
    assert siqa.dmos(data / "ratings/netflix_4_outliers.csv").rejected == ["s27", "s30"]
    opinion = siqa.dmos(data / "ratings/netflix.csv")
    assert opinion.rejected == []
    assert len(opinion.table) == 70
    assert split_half(opinion.scaled).plcc.mean() > 0.95


def test_agreement_counts_against_nobody(data):
    """sureal counts a stimulus that everyone agrees on against everyone; ten of those would reject the whole panel."""
    votes = read_votes(data / "ratings/netflix_4_outliers.csv").matrix
    assert rejected_subjects(pd.concat([votes, votes.iloc[:10] * 0 + 5])) == ["s27", "s30"]


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
def test_sed_siqa_is_khans(data, live):
    result = siqa.score(data / "live3d/phase2_pairs/003image_5_8.bmp", "sed-siqa", reference=live[0], layout="sbs")
    found = [float(result), result.details["left"], result.details["right"], result.details["left_share"]]
    assert found == pytest.approx([0.461972, 0.74076 * 0.66162, 0.37197 * 0.37428, 1305.5 / 1369.84], rel=2e-3)
