"""Weights by name from Hugging Face, and files of the wrong network."""

import socket

import huggingface_hub
import huggingface_hub.constants
import huggingface_hub.utils
import pytest
import safetensors.torch
import torch
import torchvision

import siqa_nb as siqa
from siqa_nb.data.dataset import Dataset
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.study import Study
from siqa_nb.experiments.trials import use
from siqa_nb.learning.backbones import QualityPredictor
from siqa_nb.learning.starting_weights import REVISIONS, weights_file
from siqa_nb.papers.messai2022 import with_backbone
from siqa_nb.papers.reproduce import Reproduction
from siqa_nb.reporting.cells import describe_run

RESNET = "timm/resnet18.a1_in1k"


@pytest.fixture(scope="module")
def real_resnet():
    try:
        return safetensors.torch.load_file(weights_file(RESNET))
    except siqa.InputError as error:
        pytest.skip(str(error))


def test_the_real_resnet_is_fine_tuned_and_downloaded_only_once(real_resnet, demo, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    few = demo.subset(range(0, len(demo), len(demo) // 6))
    settings = {"epochs": 1, "patches_per_image": 2, "learning_rate": 1e-4, "validation_share": 0, "progress": False}
    model = siqa.train("messai2022", few, backbone="resnet18", weights=RESNET, optimizer="adamw", **settings)
    moved = abs(model.tensors["trunk.7.1.conv2.weight"] - real_resnet["layer4.1.conv2.weight"].numpy()).max()
    assert 0 < moved < 1e-3 and model.settings["weights"] == RESNET
    with pytest.raises(siqa.InputError, match="not torchvision's resnet50"):
        QualityPredictor("resnet50", weights=RESNET)


def test_long_names_its_weights_and_takes_large_patches_from_large_pictures(real_resnet, demo, save, pair, tmp_path):
    files = {eye: str(save(f"{eye}.bmp", pair.left.repeat(3, 0).repeat(3, 1))) for eye in ("left", "right")}
    large = Dataset("large", demo.table.drop_duplicates("scene").assign(**files), True, "user")
    study = Study(Parameters("long", cache_dir=str(tmp_path)), [demo, large])
    trials = [study.trial(use("messai2022"), name) for name in study.given]
    assert [study.settings(trial)["patch_size"] for trial in trials] == [32, 64]
    caption = describe_run(study, trials[1:], [], True)["Settings changed from the paper's"]
    assert RESNET in caption and "not torchvision's" in caption and "patch_size" not in caption


@pytest.mark.parametrize(
    ("backbone", "weights"), [("resnet50", "timm/resnet50.a1_in1k"), ("efficientnet-lite0", "imagenet")]
)
def test_another_backbone_under_long_gets_its_own_weights(demo, tmp_path, backbone, weights):
    study = Study(Parameters("long", cache_dir=str(tmp_path), settings={"messai2022": {"backbone": backbone}}), [demo])
    assert study.settings(study.trial(use("messai2022"), study.given[0]))["weights"] == weights


def test_a_failed_download_is_named_and_a_mistyped_path_is_never_sent(demo, tmp_path, monkeypatch):
    asked = []

    def offline(name, *_, **__):
        asked.append(name)
        raise OSError("no route")

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", offline)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models").mkdir()
    for path in ("models/resnet18", "elsewhere/resnet18.pth"):
        with pytest.raises(siqa.InputError, match="does not exist"):
            QualityPredictor("resnet18", weights=path)
    study = Study(Parameters("long", cache_dir=str(tmp_path)), [demo])
    assert asked == []
    with pytest.raises(siqa.InputError, match=r"Hugging Face did not give it \(no route\)"):
        study.jobs(study.trial(use("messai2022", weights="somebody/resnet18"), study.given[0]))


@pytest.mark.parametrize(("profile", "file"), [("long", f"{RESNET}.*model.safetensors"), ("paper", "vgg16-.*pth")])
def test_missing_weights_stop_a_run_before_any_job_and_are_asked_for_once(demo, tmp_path, monkeypatch, profile, file):
    asked = []

    def offline(*_, local_files_only=False, **options):
        asked.extend([options.get("revision", "torchvision's")] * (not local_files_only))
        raise OSError("no route")

    monkeypatch.setattr(huggingface_hub, "hf_hub_download", offline)
    monkeypatch.setattr(torchvision.models._api, "load_state_dict_from_url", offline)
    parameters = Parameters(profile, databases=demo.manifest, cache_dir=str(tmp_path), max_splits=2)
    run = Reproduction(parameters, only="messai2022/table_04,messai2022/table_06", output_dir=tmp_path / "out")
    with pytest.raises(siqa.InputError, match=f"no job was started.*{file}.*weights=FILE"):
        run.run()
    assert asked == ([REVISIONS[RESNET]] if profile == "long" else ["torchvision's", REVISIONS["timm/vgg16.tv_in1k"]])
    assert not (tmp_path / "jobs").exists() and not (tmp_path / "out").exists()


@pytest.mark.parametrize("weights", ["somebody/resnet18", __file__])
def test_a_file_or_a_name_belongs_to_one_backbone(demo, tmp_path, weights):
    settings = {"messai2022": {"backbone": "resnet18", "weights": weights}}
    study = Study(Parameters("paper", cache_dir=str(tmp_path), settings=settings), [demo])
    trials = [study.trial(with_backbone(study, name), demo.name) for name in ("resnet18", "vgg16", "resnet50")]
    assert [study.settings(trial)["weights"] for trial in trials] == [weights, "imagenet", "imagenet"]


def test_telemetry_is_off_though_the_client_was_imported_first(monkeypatch):
    monkeypatch.setenv("HF_HUB_DISABLE_TELEMETRY", "")
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_DISABLE_TELEMETRY", False)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", lambda *_, **__: "file")
    assert "torch/" in huggingface_hub.utils.build_hf_headers()["user-agent"]
    weights_file(RESNET)
    assert "torch/" not in huggingface_hub.utils.build_hf_headers()["user-agent"]


@pytest.mark.parametrize(("backbone", "deeper"), [("resnet18", "resnet34"), ("resnet50", "resnet101")])
def test_a_deeper_network_is_not_taken_for_a_shallower_one(tmp_path, backbone, deeper):
    with torch.device("meta"):
        shapes = torchvision.models.get_model(deeper).state_dict()
    torch.save({name: torch.zeros(()).expand(each.shape) for name, each in shapes.items()}, tmp_path / "deep.pth")
    with pytest.raises(siqa.InputError, match=f"more layers.*not torchvision's {backbone}"):
        QualityPredictor(backbone, weights=tmp_path / "deep.pth")
