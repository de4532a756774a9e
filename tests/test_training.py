"""The training loop, pretrained weights and model files."""

import json
import socket
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import safetensors.torch
import torch
import torchvision
from efficientnet_lite_pytorch import EfficientNet

import siqa_nb as siqa
from siqa_nb.data.distortions import distort_pair
from siqa_nb.learning import cnn_training, devices, long_runs
from siqa_nb.learning.backbones import BACKBONES, QualityPredictor
from siqa_nb.learning.examples import Examples, Run
from siqa_nb.learning.model_files import LabelScale
from siqa_nb.learning.starting_weights import packaged_weights
from siqa_nb.learning.stereoqa_net import KangNet, StereoQANet
from siqa_nb.metrics import patch_learner
from siqa_nb.metrics.learners import fit_model, learner_settings
from siqa_nb.metrics.registry import METRICS
from siqa_nb.vision.patches import PatchSource, grid_corners

TINY = {"width": 0.1, "epochs": 3, "patches_per_image": 2, "progress": False, "device": "cpu"}
RELEASED = Path(__file__).parent / "released"


def same_weights(first, second):
    return all(np.array_equal(array, second.tensors[name]) for name, array in first.tensors.items())


def test_training_is_repeatable_and_leaves_the_callers_seed_alone(demo):
    before = torch.get_rng_state()
    first, again, other = (siqa.train("zhou2019", demo, seed=seed, **TINY) for seed in (0, 0, 1))
    assert same_weights(first, again) and not same_weights(first, other)
    assert torch.equal(before, torch.get_rng_state())


def learn_noise(metric, pair, seed):
    """A network's guesses at the strength of noise on a part of the picture that it has not seen, and the truth."""
    learner = METRICS[metric].method()
    recipe = {"optimizer": "adamw", "schedule": "one-cycle", "learning_rate": 3e-3, "batch_size": 16, "epochs": 10}
    own = {"weights": None, "threshold": 0} if "weights" in learner.defaults else {}
    settings = learner_settings(metric, {**recipe, **own, "width": 0.125, "patches_per_image": 12}, False)
    halves, strengths = [pair.map(lambda view, x=x: view[60:188, x : x + 160]) for x in (0, 200)], np.linspace(0, 1, 16)
    seen, unseen = (
        [
            learner.sample(learner.prepare(distort_pair(half, "wn", s, seed=n), settings), settings)
            for n, s in enumerate(strengths)
        ]
        for half in halves
    )
    examples = Examples(seen, strengths, np.zeros(16))
    model = fit_model(metric, examples, LabelScale(), settings, Run(seed, "cpu"))
    return np.array([*map(np.mean, map(learner.predictor(model, "cpu"), unseen))]), strengths


@pytest.mark.parametrize("metric", [name for name, entry in METRICS.items() if entry.method().uses_patches])
def test_a_network_learns(metric, pair):
    """Where a short training ends depends on the processor, so the task is easy and the bounds are wide."""
    predicted, strengths = learn_noise(metric, pair, 0)
    assert np.corrcoef(predicted, strengths)[0, 1] > 0.7 and predicted[-4:].mean() - predicted[:4].mean() > 0.15


@pytest.mark.parametrize("side", [32, 45, 96])
def test_our_efficientnet_is_the_published_one(side, pair):
    theirs = EfficientNet.from_name("efficientnet-lite0", image_size=side).eval()
    theirs.load_state_dict(torch.load(packaged_weights(), "cpu", weights_only=True))
    ours = QualityPredictor("efficientnet-lite0", side, weights="imagenet").eval()
    patches = torch.tensor(np.stack(pair.views)[:, 80 : 80 + side, 150 : 150 + side]).permute(0, 3, 1, 2)
    expected = theirs.extract_features((patches - 127) / 128).mean(dim=(2, 3))
    assert torch.allclose(ours.trunk(ours.standardise(patches)), expected, atol=2e-3) and expected.max() > 0.2


@pytest.mark.parametrize("optimizer", ["sgd", "adamw"])
def test_an_interrupted_run_resumes_to_the_same_weights(demo, tmp_path, monkeypatch, optimizer):
    whole, epoch, epochs = siqa.train("zhou2019", demo, optimizer=optimizer, **TINY), cnn_training._epoch, []

    def fail_once(descent, objective, recipe, number, *rest):
        epochs.append(number)
        if epochs == [0, 1]:
            raise KeyboardInterrupt
        return epoch(descent, objective, recipe, number, *rest)

    monkeypatch.setattr(cnn_training, "_epoch", fail_once)
    with pytest.raises(KeyboardInterrupt):
        siqa.train("zhou2019", demo, optimizer=optimizer, checkpoint=tmp_path / "c", **TINY)
    resumed = siqa.train("zhou2019", demo, optimizer=optimizer, checkpoint=tmp_path / "c", **TINY)
    assert epochs == [0, 1, 1, 2] and resumed.history == whole.history and same_weights(whole, resumed)
    with pytest.raises(siqa.InputError, match="not a checkpoint of this data"):
        siqa.train("zhou2019", demo, seed=5, checkpoint=tmp_path / "c", **TINY)


@pytest.mark.parametrize(
    ("build", "channels"),
    [(lambda: StereoQANet(width=0.1), 6), (KangNet, 2), (lambda: QualityPredictor("alexnet", width=0.1), 3)],
)
@pytest.mark.filterwarnings("ignore:.*copying from a non-meta parameter")
def test_nothing_is_left_on_the_cpu(monkeypatch, build, channels):
    seen = set()

    def from_meta(tensor):
        seen.add(tensor.device.type)
        return np.ones(tensor.shape, np.float32)

    for module in (long_runs, devices):
        monkeypatch.setattr(module, "to_host", from_meta)
    examples = Examples(
        [PatchSource(np.zeros((64, 64, channels), np.uint8), grid_corners((64, 64), 32), 32)] * 2,
        np.array([0, 1.0]),
        np.arange(2),
    )
    network = build()
    network.register_forward_pre_hook(lambda _, inputs: seen.add(inputs[0].device.type))
    history = cnn_training.train_network(
        network, patch_learner.PatchRegression(examples, examples), cnn_training.Recipe(1), Run(device="meta")
    )
    assert seen == {"meta"} and "rmse" in history[0]
    assert all(weights.grad.is_meta for weights in network.parameters())


@pytest.mark.parametrize("backbone", BACKBONES)
def test_each_full_backbone_takes_every_patch_size(backbone):
    for side in (32, 128):
        assert QualityPredictor(backbone, side).eval()(torch.zeros(1, 3, side, side)).shape == (1, 1)


@pytest.mark.parametrize("name", ["weights.pth", "weights.safetensors"])
def test_local_weights_are_used_without_the_network(tmp_path, monkeypatch, name):
    monkeypatch.setattr(socket, "socket", None)
    state = torchvision.models.resnet18().state_dict()
    (torch.save if name.endswith("pth") else safetensors.torch.save_file)(state, tmp_path / name)
    assert torch.equal(
        QualityPredictor("resnet18", weights=tmp_path / name).trunk[7][1].conv2.weight, state["layer4.1.conv2.weight"]
    )
    with pytest.raises(siqa.InputError, match="not torchvision's vgg16"):
        QualityPredictor("vgg16", weights=tmp_path / name)


def test_imagenet_weights_come_through_torchvision_or_their_copy_or_are_an_error(monkeypatch, tmp_path):
    state = torchvision.models.resnet18().state_dict()
    monkeypatch.setattr(torchvision.models._api, "load_state_dict_from_url", lambda *_, **__: state)
    assert torch.equal(QualityPredictor("resnet18", weights="imagenet").trunk[0].weight, state["conv1.weight"])

    def offline(*_, **__):
        raise OSError("no route")

    monkeypatch.setattr(torchvision.models._api, "load_state_dict_from_url", offline)
    safetensors.torch.save_file(state, copy := tmp_path / "model.safetensors")
    monkeypatch.setattr("huggingface_hub.hf_hub_download", lambda *_, **__: copy)
    assert torch.equal(QualityPredictor("resnet18", weights="imagenet").trunk[0].weight, state["conv1.weight"])
    monkeypatch.setattr("huggingface_hub.hf_hub_download", offline)
    with pytest.raises(siqa.InputError, match="could not be downloaded"):
        QualityPredictor("resnet18", weights="imagenet")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_file_can_run_code(tmp_path, pair):
    torch.save(Trap(tmp_path / "sprung"), tmp_path / "trap.pth")
    with pytest.raises(siqa.InputError, match="not a siqa model"):
        siqa.score(pair, model=tmp_path / "trap.pth")
    with pytest.raises(siqa.InputError, match="no readable weights"):
        QualityPredictor("resnet18", weights=tmp_path / "trap.pth")
    assert not (tmp_path / "sprung").exists()


def test_a_model_of_a_later_format_or_another_metric_is_refused(tmp_path, pair):
    safetensors.numpy.save_file({}, tmp_path / "later", {"siqa": json.dumps({"format": "siqa-model", "version": 2})})
    with pytest.raises(siqa.InputError, match="upgrade"):
        siqa.load_model(tmp_path / "later")
    with pytest.raises(siqa.InputError, match="trained for brisque, not wan2023"):
        siqa.score(pair, "wan2023", model=RELEASED / "brisque-v1.safetensors")


def test_released_model_files_still_give_their_scores(pair):
    expected = json.loads((RELEASED / "scores.json").read_text())
    assert set(expected) == {file.name for file in RELEASED.glob("*.safetensors")}
    for name, value in expected.items():
        assert float(siqa.score(pair, model=RELEASED / name)) == pytest.approx(value, abs=0.05), name


@pytest.mark.parametrize(
    "setting",
    [{"interactions": 5}, {"kernel_size": 3.0}, {"mirror": "no"}, {"width": "x"}, {"epochs": 0}, {"schedule": "fast"}],
)
def test_a_wrong_setting_is_named(demo, setting):
    with pytest.raises(siqa.InputError, match=next(iter(setting))):
        siqa.train("zhou2019", demo.subset([0, 1, 25]), **(TINY | setting))


def test_a_model_follows_the_direction_of_its_labels(demo, pair):
    mos = type(demo)("mos", demo.table.assign(score=100 - demo.table.score), False, "user")
    as_dmos, as_mos = (siqa.score(pair, model=siqa.train("brisque", each)) for each in (demo, mos))
    assert as_dmos.lower_is_better and not as_mos.lower_is_better
    assert float(as_mos) == pytest.approx(100 - float(as_dmos), abs=0.3)


def test_a_model_from_patches_scores_whole_pairs(data, pair):
    database = siqa.load_dataset("live3d-1-patches", data)
    model = siqa.train("brisque", database)
    assert model.labels.kind == "human" and model.labels.low == pytest.approx(-8.7, abs=0.1)
    assert float(siqa.score(pair, model=model)) < 15
    with pytest.raises(siqa.InputError, match="whole pictures"):
        siqa.train("wan2023", database)


def test_the_saliency_weight_is_fitted_and_used(demo, pair):
    model = siqa.train("liu2016", demo.subset(range(12)), planar="ssim")
    damaged = pair.map(lambda view: view // 32 * 32)
    assert float(siqa.score(damaged, reference=pair, model=model)) == float(
        siqa.score(damaged, "liu2016", reference=pair, planar="ssim", a=model.settings["a"])
    )


@pytest.mark.parametrize("backbone", ["resnet18", "resnet50"])
def test_a_very_narrow_resnet_has_the_gradients_of_plain_convolutions(backbone):
    torch.manual_seed(0)
    network = QualityPredictor(backbone, width=0.06).to(memory_format=torch.channels_last)
    shortcuts = [layer for name, layer in network.named_modules() if name.endswith("downsample.0")]
    assert any(layer.stride == (2, 2) for layer in shortcuts)
    for layer in shortcuts:
        maps = torch.randn(32, layer.in_channels, 9, 8)
        plain = torch.nn.functional.conv2d(maps.double(), layer.weight.double(), stride=layer.stride)
        ours = layer(maps.contiguous(memory_format=torch.channels_last))
        expected, found = (torch.autograd.grad(each.square().mean(), layer.weight)[0] for each in (plain, ours))
        torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-4)
