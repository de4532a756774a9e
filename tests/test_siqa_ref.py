"""The default metric with a reference, on a scene that it never saw and through real encoders."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import siqa_nb as siqa
from siqa_nb.data.distortions import distort_pair
from siqa_nb.media.pair import as_bytes
from siqa_nb.media.samples import sample_video
from siqa_nb.metrics.scoring import shipped_model


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
def test_an_unchanged_pair_scores_exactly_zero_whatever_its_faults(pair):
    large = pair.map(lambda view: np.tile(view, (4, 5, 1))[:-3, :-7])
    for source in (pair, large, siqa.StereoPair(*pair.grey), *(distort_pair(pair, kind, 1) for kind in ("wn", "blur"))):
        result = siqa.score(source.map(np.copy), reference=source)
        assert (result.metric, float(result), result.details["level"]) == ("siqa-ref", 0, "excellent")
        assert result.details["damage"] == {"left": "none", "right": "none"} and not np.nanmax(
            result.details["quality_map"]
        )


def test_it_has_the_details_of_siqa_lite(pair):
    damaged = distort_pair(pair, "wn", 0, 0.8)
    details = siqa.score(damaged, reference=pair).details
    assert details.keys() == siqa.score(damaged).details.keys()
    assert details["left"] == 0 and details["right"] > 15 and details["damage"] == {"left": "none", "right": "noise"}
    assert details["quality_map"].shape == pair.shape


def test_a_blurred_eye_is_forgiven_more_than_a_noisy_one(pair):
    results = {kind: siqa.score(distort_pair(pair, kind, 0, 0.8), reference=pair) for kind in ("blur", "wn")}
    shares = {kind: float(result) / result.details["right"] for kind, result in results.items()}
    assert shares["blur"] < 0.3 < 0.45 < shares["wn"]


@pytest.mark.parametrize(
    "change", [lambda view: view.mean(axis=2), lambda view: view[..., ::-1], lambda view: view / 3]
)
def test_lost_colour_or_light_is_a_loss(pair, change):
    assert float(siqa.score(pair.map(change), reference=pair)) > 6


def test_bars_do_not_dilute_the_loss(pair):
    damaged = distort_pair(pair, "jpeg", 0.8)
    boxed, source = (each.map(lambda view: np.pad(view, [(60, 60), (0, 0), (0, 0)])) for each in (damaged, pair))
    assert float(siqa.score(boxed, reference=source)) == pytest.approx(float(siqa.score(damaged, reference=pair)))


@pytest.mark.parametrize("codec", ["libx264", "libx265"])
def test_it_rises_at_each_step_of_a_real_ladder_in_one_eye_and_in_both(pair, tmp_path, codec):
    def encoded(eye, quantiser):
        frames = [as_bytes(getattr(pair, eye))[40:232, 3 * n : 3 * n + 288] for n in range(3)]
        return sample_video(tmp_path / f"{eye}{quantiser}.mp4", frames, codec, {"qp": str(quantiser)})

    source, rungs = (
        (encoded("left", 1), encoded("right", 1)),
        [(encoded("left", qp), encoded("right", qp)) for qp in range(16, 52, 7)],
    )
    both = [float(siqa.score(files, reference=source)) for files in rungs]
    one = [float(siqa.score((source[0], files[1]), reference=source)) for files in rungs]
    assert (np.diff([0, *both]) > 0).all() and (np.diff([0, *one]) > 0).all(), (both, one)
    assert both[0] < 6 and both[-1] >= 15 and (np.array(one) < both).all()


def test_a_clip_names_its_worst_second(pair):
    small = pair.map(lambda view: view[:128, :192])
    source = siqa.StereoVideo.from_pairs([small] * 10, rate=4)
    clip = siqa.StereoVideo.from_pairs([small] * 4 + [distort_pair(small, "wn", 0, 0.9)] * 4 + [small] * 2, rate=4)
    details = siqa.score(clip, reference=source).details
    assert details["worst_second"]["frames"] == [4, 7] and details["left"] == 0 < details["right"]


def test_a_damaged_or_later_model_is_refused(pair):
    model = shipped_model("siqa-ref")
    for name in ("weights", "head.tile.weight", "two_eyes"):
        with pytest.raises(siqa.InputError, match="not those of siqa-ref"):
            siqa.score(pair, reference=pair, model=replace(model, tensors=model.tensors | {name: np.ones(2)}))
    with pytest.raises(siqa.InputError, match="upgrade"):
        siqa.score(pair, reference=pair, model=replace(model, settings=model.settings | {"version": "2-0"}))


def test_the_command_takes_it_for_a_reference_and_loads_no_slow_library(pair, tmp_path):
    for name, quality in [("source", 98), ("coded", 10)]:
        left, right = (Image.fromarray(as_bytes(view)) for view in pair.views)
        left.save(tmp_path / f"{name}.mpo", save_all=True, append_images=[right], quality=quality)
    report = "import atexit, sys; atexit.register(lambda: print('torch' in sys.modules))"
    program = f"{report}; from siqa_nb.cli.main import main; main()"
    command = [sys.executable, "-c", program, "score", "coded.mpo", "--reference", "source.mpo", "--json"]
    answer, loaded = subprocess.check_output(command, text=True, cwd=tmp_path).splitlines()
    assert loaded == "False" and json.loads(answer)["metric"] == "siqa-ref" and json.loads(answer)["score"] > 6
    command[2] = program.replace("'torch'", "'pandas'")
    assert subprocess.check_output([*command, "--metric", "psnr"], text=True, cwd=tmp_path).endswith("False\n")
