"""Model files that have been edited or damaged."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import siqa_nb as siqa
from siqa_nb.core.files import shipped
from siqa_nb.learning.model_files import Model

RELEASED = Path(__file__).parent / "released"
MODELS = [*sorted(RELEASED.glob("*.safetensors")), shipped("assets") / "niqe.safetensors"]
each_model = pytest.mark.parametrize("file", MODELS, ids=lambda file: file.stem)


@pytest.fixture(scope="module")
def small(pair):
    return pair.map(lambda view: view[:96, :96])


def with_setting(model, **settings):
    return replace(model, settings=model.settings | settings)


@each_model
def test_a_missing_or_mistyped_setting_is_named(file, small):
    model = siqa.load_model(file)
    unread = model.settings if model.metric == "siqa-lite" else ["weights", "most_patches"]  # scoring needs none
    for name in set(model.settings) - set(unread):
        lacking = replace(model, settings={key: value for key, value in model.settings.items() if key != name})
        for damaged in (lacking, with_setting(model, **{name: "x"}), with_setting(model, **{name: {"x": []}})):
            with pytest.raises(siqa.InputError, match=name):
                siqa.score(small, model=damaged)


@pytest.mark.parametrize(
    ("metric", "setting"),
    [
        ("zhou2019", {"width": 10000}),
        ("zhou2019", {"width": 4, "patch_size": 4096}),
        ("zhou2019-svr", {"kernel_size": 11}),
        ("kang2014", {"width": 10**400}),
        ("messai2022", {"backbone": "resnet50"}),
        ("wan2023", {"groups": ["similarity"]}),
        ("brisque", {"mscn": True}),
        ("brisque", {"colour": True}),
    ],
)
def test_settings_that_do_not_suit_the_arrays_take_no_memory(metric, setting, small):
    model = with_setting(siqa.load_model(RELEASED / f"{metric}-v1.safetensors"), **setting)
    with pytest.raises(siqa.InputError, match="not fit|width|colour"):
        siqa.score(small, model=model)


@each_model
def test_damaged_arrays_end_the_command_with_a_message(file, small, save, tmp_path, siqa_command):
    model, picture = siqa.load_model(file), save("p.png", np.hstack(small.views))
    name = max(model.tensors, key=lambda name: model.tensors[name].size)
    others, array = {key: each for key, each in model.tensors.items() if key != name}, model.tensors[name]
    for number, changed in enumerate([{name: array * np.nan}, {name: array[..., :1, :].ravel()}, {}]):
        replace(model, tensors=others | changed).save(path := tmp_path / f"{number}.safetensors")
        status, out, error = siqa_command("score", picture, "--layout", "sbs", "--model", path)
        assert (status, out) == (2, "") and "model" in error


def test_finite_weights_that_overflow_give_no_score(small):
    model = siqa.load_model(RELEASED / "kang2014-v1.safetensors")
    with pytest.raises(siqa.InputError, match="NaN or infinity"):
        siqa.score(small, model=replace(model, tensors={name: 1e30 * each for name, each in model.tensors.items()}))


@pytest.mark.parametrize(
    "change",
    [
        {"settings": [1]},
        {"metric": None},
        {"trained_on": "x"},
        {"version": "1"},
        {"format": "other"},
        {"labels": {"low": "0"}},
        {"labels": {"high": float("nan")}},
        {"labels": {"lower_is_better": "no"}},
        {"labels": 3},
    ],
)
def test_a_malformed_header_is_refused_on_loading(change, tmp_path):
    facts = Model("brisque", {}, {}).facts() | change
    safetensors.numpy.save_file({}, tmp_path / "m", {"siqa": json.dumps(facts)})
    with pytest.raises(siqa.InputError, match="damaged"):
        siqa.load_model(tmp_path / "m")


@pytest.mark.parametrize("settings", [{"b": 1}, {"a": "x"}, {"combination": []}, {"depth": 3}])
def test_a_tuned_models_settings_are_checked(settings, small):
    with pytest.raises(siqa.InputError, match=next(iter(settings))):
        siqa.score(small, reference=small, model=Model("liu2016", {"planar": "psnr", **settings}, {}))
