"""What a GPU would do to the training loop and to scoring, brought about on the processor."""

import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
import torch
from torch import nn
from torch.overrides import TorchFunctionMode

import siqa_nb as siqa
from siqa_nb.benchmark import gpu_check
from siqa_nb.core.threads import parallel_map
from siqa_nb.learning import devices, long_runs
from siqa_nb.learning.backbones import QualityPredictor
from siqa_nb.learning.cnn_training import Recipe, seeded, train_network
from siqa_nb.learning.examples import Run
from siqa_nb.learning.stereoqa_net import KangNet, StereoQANet
from siqa_nb.metrics.learners import _kept_network

RELEASED = Path(__file__).parent / "released"
NETWORKS = [RELEASED / f"{name}-v1.safetensors" for name in ("kang2014", "zhou2019", "zhou2019-svr", "messai2022")]
CPU = torch.device("cpu")


class Line:
    """y = 2a - b. At the scaler's first factor its gradients overflow float16, so the first steps are skipped."""

    def __init__(self, stop_at=None, overflow_at=None):
        self.epochs, self.stop_at, self.overflow_at = 0, stop_at, overflow_at

    def steps(self, batch_size):
        return 20

    def batches(self, batch_size, rng):
        self.epochs += 1
        if self.epochs == self.stop_at:
            raise KeyboardInterrupt
        inputs = rng.normal(size=(20, batch_size, 2)).astype(np.float32)
        inputs[7] *= 1e6 if self.epochs == self.overflow_at else 1
        return ((x, x @ np.float32([2, -1])) for x in inputs)

    def loss(self, network, batch):
        return (network(batch[0])[:, 0].float() - batch[1]).square().mean()

    def validate(self, network, device):
        return {}


@pytest.fixture
def learn(monkeypatch):
    scaler = torch.amp.GradScaler
    monkeypatch.setattr(torch.amp, "GradScaler", lambda _, **options: scaler("cpu", **options))

    def run(task, precision, checkpoint=None, rate=0.02, optimizer="sgd", **options):
        monkeypatch.setattr(long_runs, "training_precision", lambda device: precision)
        with seeded(0):
            line = nn.Linear(2, 1)
        recipe = Recipe(8, optimizer=optimizer, learning_rate=rate)
        train_network(line, task, recipe, Run(device="cpu", checkpoint=checkpoint, **options))
        return line.weight.detach().numpy()[0]

    return run


def test_a_skipped_first_step_leaves_no_garbage_in_the_momentum(learn, monkeypatch):
    monkeypatch.setattr(torch, "empty_like", lambda like: torch.full_like(like, torch.nan))
    scales, update = [], torch.amp.grad_scaler.GradScaler.update
    monkeypatch.setattr(
        torch.amp.grad_scaler.GradScaler, "update", lambda self: (update(self), scales.append(self.get_scale()))
    )
    assert learn(Line(), torch.float16) == pytest.approx([2, -1], abs=0.05)
    assert scales[0] == 2**15  # halved, so the first step really was skipped


def test_one_overflow_in_16_bits_is_no_divergence(learn):
    assert learn(Line(overflow_at=2), torch.float16) == pytest.approx([2, -1], abs=0.05)
    for precision in (None, torch.float16):
        with pytest.raises(siqa.InputError, match="diverged"):
            learn(Line(), precision, rate=1e9)


@pytest.mark.parametrize("optimizer", ["sgd", "adamw"])
@pytest.mark.parametrize(("first", "then"), [(None, torch.float16), (torch.float16, None)])
def test_a_checkpoint_resumes_with_or_without_a_scaler(learn, tmp_path, first, then, optimizer):
    options = {"checkpoint": tmp_path / "c", "optimizer": optimizer, "rate": 0.05}
    with pytest.raises(KeyboardInterrupt):
        learn(Line(stop_at=2), first, **options)
    assert learn(rest := Line(), then, **options) == pytest.approx([2, -1], abs=0.25) and rest.epochs == 7


def test_checkpoints_go_by_the_clock(learn, tmp_path, monkeypatch):
    task, saved = Line(), []
    monkeypatch.setattr(long_runs.time, "monotonic", lambda: 50.0 * task.epochs)
    monkeypatch.setattr(long_runs.Logbook, "_save", lambda *_: saved.append(task.epochs))
    learn(task, None, tmp_path / "c")
    assert saved == [1, 4, 7]


class Layouts(TorchFunctionMode):
    """Whether each convolution and normalisation was given channels-last tensors."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_function__(self, function, types, arguments=(), options=None):
        if function.__name__ in ("conv2d", "batch_norm"):
            maps = [each for each in arguments if torch.is_tensor(each) and each.ndim == 4]
            self.seen |= {each.stride(3) > 1 for each in maps if each.shape[3] > 1}
        return function(*arguments, **options or {})


@pytest.mark.parametrize(
    ("build", "channels"),
    [
        (lambda: StereoQANet(width=0.1), 6),
        (lambda: KangNet(0.1), 2),
        (lambda: QualityPredictor("efficientnet-lite0", width=0.1), 3),
    ],
)
def test_an_apple_gpu_is_given_nothing_channels_last(monkeypatch, build, channels):
    assert devices.memory_layout(torch.device("mps")) == torch.contiguous_format
    monkeypatch.setattr(devices, "_CHANNELS_FIRST", {"cpu"})
    network = devices.place(build(), CPU)
    with Layouts() as layouts:
        network(devices.to_device(np.zeros((2, 32, 32, channels), np.uint8), CPU))
    assert layouts.seen == {False}


@pytest.mark.parametrize("model", NETWORKS, ids=lambda file: file.stem)
def test_scoring_touches_no_generator_and_no_gpu(pair, monkeypatch, model):
    _kept_network.cache_clear()
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    for owner, name in [(torch.cuda, "get_rng_state"), (torch.cuda, "_lazy_init"), (torch, "set_rng_state")]:
        monkeypatch.setattr(owner, name, lambda *_, name=name: pytest.fail(f"scoring called {name}"))
    before = torch.get_rng_state()
    assert np.isfinite(float(siqa.score(pair.map(lambda view: view[:64, :96]), model=model, device="cpu")))
    assert torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize("model", [*NETWORKS, RELEASED / "siqa-lite-v1.safetensors"], ids=lambda file: file.stem)
def test_a_callers_autocast_changes_no_score(pair, model):
    small = pair.map(lambda view: view[:64, :96])
    with torch.autocast("cpu", torch.bfloat16):
        inside = float(siqa.score(small, model=model))
    assert inside == pytest.approx(float(siqa.score(small, model=model)), rel=1e-5)


def test_auto_says_why_it_falls_back_to_the_processor(monkeypatch):
    monkeypatch.setattr(devices, "_working", {"cpu"})
    monkeypatch.setattr(devices, "kernel_fault", lambda device: "the driver is too old")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(shutil, "which", lambda program: program)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    with pytest.warns(siqa.StereoWarning, match="cuda is not used: the driver is too old"):
        assert devices.choose_device() == CPU
    with pytest.raises(siqa.InputError, match="the driver is too old"):
        devices.choose_device("cuda")


def test_the_gpu_check_runs_on_the_processor_and_reports_a_failure(tmp_path, monkeypatch):
    def broken(device, folder):
        raise RuntimeError("it broke")

    monkeypatch.setattr(gpu_check, "NETWORKS", dict(list(gpu_check.NETWORKS.items())[:3]))
    monkeypatch.setattr(gpu_check, "timing_lines", broken)
    monkeypatch.chdir(tmp_path)  # there is no tables.ipynb here
    with pytest.raises(SystemExit) as ended:
        gpu_check.main("cpu", "report.txt")
    title, *lines, _ = (tmp_path / "report.txt").read_text().splitlines()
    assert ended.value.code == 1 and "no GPU was tested" in title and lines[-1].endswith("it broke")
    states = ["skipped", "passed", "passed", "passed", "skipped", "skipped", "passed", "FAILED"]
    assert [line.split()[0] for line in lines[1:]] == states and not lines[0].startswith("FAILED"), lines


def test_a_data_loaders_worker_scores_on_the_processor(pair, monkeypatch):
    small = pair.map(lambda view: view[:64, :96])
    expected = float(siqa.score(small, model=NETWORKS[0], device="cpu"))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    loader = torch.utils.data.DataLoader(
        [0], num_workers=1, collate_fn=lambda _: float(siqa.score(small, model=NETWORKS[0])), timeout=120
    )
    assert list(loader) == pytest.approx([expected], abs=1e-3)


def overlap(guarded):
    """Two threads enter `guarded`, and leave it in the order in which they came."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(guarded, lambda *_: (first_in.set(), second_in.wait(60)))
        first_in.wait(60)
        second = threads.submit(guarded, lambda *_: (second_in.set(), first_out.wait(60)))
        first.result(), first_out.set(), second.result()


def test_threads_leave_the_warning_filters_and_blas_as_they_were(monkeypatch):
    from siqa_nb.core.errors import ignoring

    def quietly(work):
        with ignoring(".*: the two views are identical"):
            work()

    before = list(warnings.filters)
    overlap(quietly)
    assert warnings.filters == before
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        overlap(lambda work: parallel_map(work, range(2)))
        assert threadpoolctl.threadpool_info() == before
