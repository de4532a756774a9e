"""The default metric, on scenes that it never saw and damage made by other code than its training's."""

import io
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from PIL import Image, ImageEnhance, ImageFilter, ImageOps
from test_stored_scores import items as stored_items

import siqa_nb as siqa
from siqa_nb.data.databases import scores_from
from siqa_nb.data.dataset import Dataset
from siqa_nb.data.distortions import distort_pair
from siqa_nb.media.pair import as_bytes
from siqa_nb.media.photos import load_pair
from siqa_nb.media.samples import motorcycle, motorcycle_disparity, sample_video
from siqa_nb.metrics.registry import METRICS
from siqa_nb.metrics.scoring import score_unchecked, shipped_model
from siqa_nb.metrics.siqa_lite import both_eyes
from siqa_nb.shipping.fitting import fit_two_eyes, two_eye_figures, waterloo_pairs
from siqa_nb.shipping.sources import HELD_OUT_SCENES, further_clean_pairs

FIRST_VERSION, SECOND_VERSION = (Path(__file__).parent / f"released/siqa-lite-v{n}.safetensors" for n in (1, 2))


def lite(picture):
    return score_unchecked(siqa.StereoPair.mono(np.asarray(picture)), "siqa-lite")


def missed(*values, reason):
    """A case whose bound stands, although the shipped model misses it. Its card says so."""
    return pytest.param(*values, marks=pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))


def saved(picture, codec, **options):
    picture.save(stream := io.BytesIO(), codec, **options)
    return Image.open(stream).convert("RGB")


def down_and_up(picture, factor, enlargement):
    return picture.reduce(factor).resize(picture.size, enlargement)


@pytest.fixture(scope="module")
def photo():
    return Image.fromarray(as_bytes(motorcycle(half=False).left[70:430, 50:690]))


LADDERS = {
    "blur": (lambda picture, sigma: picture.filter(ImageFilter.GaussianBlur(sigma)), [1, 3, 8, 12, 20, 50]),
    "JPEG": (lambda picture, quality: saved(picture, "JPEG", quality=quality), [50, 20, 5]),
    "compression": (lambda picture, quality: saved(picture, "WEBP", quality=quality), [40, 10, 0]),
    "pixelation": (lambda picture, factor: down_and_up(picture, factor, Image.Resampling.NEAREST), [2, 4, 8]),
    "upscaling": (lambda picture, factor: down_and_up(picture, factor, Image.Resampling.BICUBIC), [2, 4, 8]),
    "banding": (ImageOps.posterize, [4, 3, 2]),
    "oversharpening": (lambda picture, gain: picture.filter(ImageFilter.UnsharpMask(2, gain, 0)), [200, 600, 1500]),
    "underexposure": (lambda picture, gain: ImageEnhance.Brightness(picture).enhance(gain), [0.4, 0.15, 0.03]),
    "overexposure": (lambda picture, gain: ImageEnhance.Brightness(picture).enhance(gain), [2, 4, 8]),
}


@pytest.mark.parametrize("family", LADDERS)
def test_a_ladder_rises_ends_badly_and_is_named(photo, family):
    change, amounts = LADDERS[family]
    results = [lite(photo), *(lite(change(photo, amount)) for amount in amounts)]
    scores = [float(result) for result in results]
    assert scores[0] < 6 and (np.diff(scores) > 0).all() and scores[-1] >= 15, scores
    assert results[0].details["damage"]["left"] == "none" and results[-1].details["damage"]["left"] == family


@pytest.mark.parametrize("family", LADDERS)
def test_the_milder_rung_is_named_too(photo, family):
    change, amounts = LADDERS[family]
    assert lite(change(photo, amounts[-2])).details["damage"]["left"] == family


def grainy(picture, deviation):
    return as_bytes(
        np.asarray(picture) + deviation * np.random.default_rng(0).standard_normal((picture.height, picture.width, 1))
    )


@pytest.mark.parametrize(("size", "sigma"), [((640, 360), 2.5), ((640, 360), 6), ((2560, 1440), 14)])
def test_grain_does_not_hide_blur(photo, size, sigma):
    blurred = photo.resize(size, Image.Resampling.BICUBIC).filter(ImageFilter.GaussianBlur(sigma))
    plain, *with_grain = (lite(grainy(blurred, deviation)) for deviation in (0, 2, 6))
    assert float(plain) >= 15 and all(float(each) > float(plain) - 3 for each in with_grain)
    assert {each.details["damage"]["left"] for each in with_grain} == {"blur"}


def test_a_defocused_photograph_is_blurred_with_or_without_grain(data):
    for name in ("defocus", "defocus_grain"):
        result = score_unchecked(load_pair(data / f"awkward/motorcycle/{name}.jpg", layout="sbs"), "siqa-lite")
        assert float(result) >= 15 and result.details["damage"] == {"left": "blur", "right": "blur"}, name


def test_a_sharp_subject_before_a_soft_background_is_not_blurred(pair):
    view, disparity = Image.fromarray(as_bytes(pair.left)), np.nan_to_num(motorcycle_disparity(), nan=99)
    subject = Image.fromarray(np.uint8(255 * (disparity > np.quantile(disparity, 0.55)))).filter(ImageFilter.BoxBlur(2))
    soft = view.filter(ImageFilter.GaussianBlur(4))
    assert float(lite(Image.composite(view, soft, subject))) < 15 <= float(lite(soft))


@pytest.mark.parametrize("name", ["text.png", "cartoon.png"])
def test_clean_graphics_by_other_code_are_good_and_their_ladders_rise(data, name):
    picture = Image.open(data / "awkward/graphics" / name).convert("RGB")
    assert float(lite(picture)) < 15
    for change, amounts in [(grainy, [10, 20, 40]), (LADDERS["blur"][0], [1, 2, 4]), LADDERS["JPEG"]]:
        scores = [float(lite(each)) for each in (picture, *(change(picture, amount) for amount in amounts))]
        assert (np.diff(scores) > 0).all(), scores


def test_a_clean_night_scene_is_good_and_its_ruined_encode_is_not(data):
    clips = (siqa.read_video(data / f"awkward/graphics/night_{name}_sbs.mp4") for name in ("source", "crf36"))
    clean, ruined = (float(score_unchecked(clip, "siqa-lite")) for clip in clips)
    assert clean < 15 <= ruined


def test_no_score_is_below_zero(pair):
    details = [lite(view).details for view in (pair.left, np.full((64, 64), 128, np.uint8), pair.left[:64, :64])]
    assert min(min(each["left"], each["quality_map"].min()) for each in details) >= 0


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_real_video_worsens_with_its_quantiser(photo, tmp_path, codec):
    frames = [np.tile(np.asarray(photo)[60:252, 3 * n : 3 * n + 288], (1, 2, 1)) for n in range(5)]
    files = [sample_video(tmp_path / f"{qp}.mp4", frames, codec, {"qp": str(qp)}) for qp in (18, 36, 45, 51)]
    scores = [float(score_unchecked(siqa.read_video(file, layout="sbs"), "siqa-lite")) for file in files]
    assert scores[0] < 6 and (np.diff(scores) > 0).all() and scores[2] >= 15, scores


@pytest.mark.parametrize("scene", HELD_OUT_SCENES)
def test_an_unseen_clean_pair_is_excellent(data, scene):
    assert float(score_unchecked(load_pair(*sorted((data / "middlebury" / scene).glob("[vi]*"))), "siqa-lite")) < 6


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
@pytest.mark.parametrize(
    "name",
    [
        "camera/02-super-mario",
        "camera/spatial_photo",
        missed("camera/sugarshack", reason="the Nintendo 3DS photo is called good"),
        "middlebury_full/Books",
    ],
)
def test_camera_files_and_a_full_size_pair_are_excellent(data, name):
    assert float(score_unchecked(further_clean_pairs(data)[name], "siqa-lite")) < 6


@pytest.mark.parametrize(
    "name",
    [
        "im13_1",
        "im3_1",
        *(missed(each, reason="the scale is only borrowed") for each in ("im12_2", "im18_1", "im24_4")),
    ],
)
def test_a_whole_stereo_pair_scores_near_peoples_dmos(data, name):
    labels = scipy.io.loadmat(data / "live3d/data.mat", squeeze_me=True)
    dmos = pd.Series(labels["dmos"], labels["img_names"])
    (left,) = (data / "live3d/phase1_pairs").glob(f"*/{name}_l.bmp")
    result = siqa.score(load_pair(left, left.with_name(f"{name}_r.bmp")))
    assert float(result) == pytest.approx(dmos[f"{left.parent.name}\\{name}.bmp"], abs=10)


@pytest.mark.parametrize("bars", [[(45, 45), (0, 0)], [(0, 0), (80, 80)], [(31, 60), (17, 17)], [(0, 50), (0, 0)]])
@pytest.mark.parametrize("level", [0, 16])
@pytest.mark.parametrize("sigma", [0, 3])
def test_bars_do_not_move_a_score(photo, bars, level, sigma):
    picture = np.asarray(photo.filter(ImageFilter.GaussianBlur(sigma)))
    boxed = lite(np.pad(picture, [*bars, (0, 0)], constant_values=level))
    assert float(boxed) == pytest.approx(float(lite(picture)), abs=0.5)
    assert np.isfinite(boxed.details["quality_map"]).sum() == pytest.approx(photo.width * photo.height, rel=0.02)


@pytest.mark.parametrize("quality", [90, 30, 8])
def test_bars_that_were_compressed_with_the_picture_hardly_move_it(photo, quality):
    boxed = saved(ImageOps.expand(photo, (0, 45)), "JPEG", quality=quality)
    assert float(lite(boxed)) == pytest.approx(float(lite(saved(photo, "JPEG", quality=quality))), abs=2)


@pytest.mark.parametrize("metric", ["siqa-lite", "il-niqe"])
def test_a_black_leader_is_counted_and_left_out(pair, metric):
    black = pair.map(np.zeros_like)
    result = score_unchecked(siqa.StereoVideo.from_pairs([black, black, pair, black]), metric)
    assert float(result) == float(score_unchecked(pair, metric))
    assert (result.details["flat_frames"], result.details["frames"]) == (3, [2])


def test_a_clip_with_nothing_but_flat_frames_or_one_dead_eye_is_still_scored(pair):
    black = pair.map(np.zeros_like)
    blank = score_unchecked(siqa.StereoVideo.from_pairs([black] * 2), "siqa-lite")
    assert float(blank) == float(score_unchecked(black, "siqa-lite")) and blank.details["flat_frames"] == 2
    one_eyed = score_unchecked(
        siqa.StereoVideo.from_pairs([pair, siqa.StereoPair(pair.left, black.right)]), "siqa-lite"
    )
    assert one_eyed.details["frames"] == [0, 1]


@pytest.mark.parametrize(("metric", "step"), [("siqa-lite", 1), ("siqa-lite", 2), ("ssim", 1)])
def test_a_clip_names_its_worst_second(pair, metric, step):
    clean = siqa.StereoVideo.from_pairs([pair] * 14, rate=4)
    clip = siqa.StereoVideo.from_pairs([pair] * 6 + [distort_pair(pair, "wn", 0, 0.9)] * 4 + [pair] * 4, rate=4)
    details = score_unchecked(clip, metric, reference=clean if metric == "ssim" else None, frame_step=step).details
    assert (details["worst_second"]["start"], details["worst_second"]["frames"]) == (1.5, [6, 10 - step])
    if metric == "siqa-lite":
        assert details["damage"] == {"left": "none", "right": "noise"} and details["model_version"].startswith("3-")


def test_it_is_repeatable_and_treats_the_eyes_alike(pair):
    damaged = distort_pair(pair, "jpeg", 0.1, 0.8)
    scores = [float(siqa.score(each)) for each in (damaged, damaged, siqa.StereoPair(damaged.right, damaged.left))]
    assert len(set(scores)) == 1


@pytest.mark.parametrize("deviation", [missed(20, reason="noise in a large picture is judged too mildly"), 80])
def test_a_very_large_picture_is_judged_at_full_resolution(photo, deviation):
    large = np.tile(np.asarray(photo)[..., 1], (6, 4))
    noisy = as_bytes(large + deviation * np.random.default_rng(0).standard_normal(large.shape, np.float32))
    clean = lite(large)
    assert clean.details["quality_map"].shape == (1080, 1280) and float(lite(noisy)) > max(float(clean), 0) + 6


def test_the_rule_for_two_eyes_is_the_one_that_waterloo_gives(data):
    rated = waterloo_pairs(data / "waterloo")
    assert np.allclose(fit_two_eyes(rated), shipped_model("siqa-lite").tensors["two_eyes"], atol=0.02)
    assert min(two_eye_figures(rated).values()) >= 0.96


def test_more_damage_to_either_eye_never_improves_the_pair():
    scores = np.stack(np.meshgrid(*[np.linspace(0, 70, 71)] * 2), axis=-1)
    for kinds in np.ndindex(3, 3):
        likeness = np.broadcast_to(np.eye(3)[list(kinds)], (71, 71, 2, 3))
        surface = both_eyes(scores, likeness, shipped_model("siqa-lite").tensors["two_eyes"])
        assert min(np.diff(surface, axis=0).min(), np.diff(surface, axis=1).min()) > 0, kinds


def test_the_second_design_keeps_its_scores(pair):
    large = pair.map(lambda view: np.tile(view, (5, 5, 1)) // 16 * 16)  # it has room for all 60 tiles
    results = [
        score_unchecked(each, "siqa-lite", model=SECOND_VERSION)
        for each in (distort_pair(pair, "jpeg", 0.1, 0.8), large)
    ]
    assert list(map(float, results)) == pytest.approx([15.171, 13.724], abs=0.05)
    assert results[0].details["model_version"] == "2-7bef7f30"


@pytest.mark.filterwarnings("ignore::siqa_nb.StereoWarning")
def test_the_first_weights_of_the_third_design_keep_their_scores():
    result = siqa.score(stored_items(False)[0], model=SECOND_VERSION.with_name("siqa-lite-v3.safetensors"))
    assert float(result) == pytest.approx(10.978, rel=2e-3) and result.details["model_version"] == "3-28d3ae65"


def test_a_study_of_biq2021_is_no_fair_test():
    table = pd.DataFrame({"id": ["a"], "scene": "a", "left": "Images/ss01 (12).jpg", "score": 0.5})
    assert scores_from(Dataset("mine", table, False, "human")) & {*METRICS["siqa-lite"].seen_scores} == {"biq2021"}


def test_each_model_says_its_version(pair):
    assert siqa.score(pair, model=FIRST_VERSION).details["model_version"] == "1"
    assert siqa.score(siqa.StereoVideo.from_pairs([pair]), model=FIRST_VERSION).details["model_version"] == "1"
    model = shipped_model("siqa-lite")
    with pytest.raises(siqa.InputError, match="upgrade"):
        siqa.score(pair, model=replace(model, settings=model.settings | {"version": "4-0"}))


@pytest.mark.parametrize(
    "name", ["trunk.3.filter.weight", "trunk.14.mix.bias", "head.tile.weight", "whole.family.bias", "two_eyes"]
)
def test_a_damaged_model_is_refused(pair, name):
    model = shipped_model("siqa-lite")
    for tensors in (
        {key: each for key, each in model.tensors.items() if key != name},
        model.tensors | {name: np.ones(2)},
    ):
        with pytest.raises(siqa.InputError, match="not those of siqa-lite"):
            siqa.score(pair, model=replace(model, tensors=tensors))


def test_the_command_loads_no_heavy_library(pair, tmp_path):
    left, right = (Image.fromarray(as_bytes(view)) for view in pair.views)
    left.save(tmp_path / "photo.mpo", save_all=True, append_images=[right], quality=95)
    heavy = "{'torch', 'numba', 'pandas', 'onnx', 'sklearn', 'matplotlib'}"
    report = f"import atexit, sys; atexit.register(lambda: print(sorted({heavy} & set(sys.modules))))"
    program = f"{report}; from siqa_nb.cli.main import main; main()"
    command = [sys.executable, "-c", program, "score", tmp_path / "photo.mpo", "--json"]
    answer, loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert loaded == "[]"
    assert json.loads(answer)["model_version"] == shipped_model("siqa-lite").settings["version"]


@pytest.mark.parametrize(("users", "at_import"), [({}, "1"), ({"ORT_DISABLE_TELEMETRY": "0"}, "0")])
def test_telemetry_is_off_before_onnx_runtime_loads_unless_the_user_chose(users, at_import):
    # The program stops at the import, so the library never runs with its reports on.
    stop = "print(os.environ.get('ORT_DISABLE_TELEMETRY'), flush=True) or os._exit(0)"
    hook = f"sys.addaudithook(lambda event, what: event == 'import' and what[0] == 'onnxruntime' and ({stop}))"
    program = f"import os, sys, numpy, siqa_nb as siqa; {hook}; siqa.score(siqa.StereoPair.mono(numpy.eye(64)))"
    environment = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"} | users
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True).strip() == at_import
