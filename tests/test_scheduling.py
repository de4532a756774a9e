"""Which job runs where and when, with pretend GPUs; limits of memory; one decoding of a clip; remembered digests."""

import functools
import importlib
import itertools
import math
import os
import subprocess
import sys
import time
from concurrent.futures import Future
from pathlib import Path
from types import SimpleNamespace

import distributed
import numpy as np
import psutil
import pytest
import torch

import siqa_nb as siqa
from siqa_nb.core import machine
from siqa_nb.core.machine import Gpu, available_gigabytes, find_gpus
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.experiments.decode_once import in_step, shared_clip
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.study import Study
from siqa_nb.experiments.tasks import scene_jobs, score_items
from siqa_nb.experiments.trials import use
from siqa_nb.jobs import cache as digests
from siqa_nb.jobs import pools, runner
from siqa_nb.jobs.cache import Cache
from siqa_nb.jobs.pools import ClusterPool, LocalPool, map_in_pool
from siqa_nb.jobs.queue import Job, JobQueue, Priority
from siqa_nb.media import video
from siqa_nb.metrics.scoring import score_unchecked

PRETEND = [Gpu(f"cuda:{number}", "cpu", {"CUDA_VISIBLE_DEVICES": f"pretend {number}"}) for number in (0, 1)]


def job(name, *needs, **facts):
    return Job(name, name, needs=needs, **facts)


@pytest.fixture
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "_lazy_init", lambda: pytest.fail("a CUDA context was opened"))
    answers = {"cuda:0": 80.0, "cuda:1": 16.0}
    monkeypatch.setattr(machine, "_tried", lambda names: [answers.get(name, "invalid device") for name in names])
    return answers


def test_each_gpu_is_shown_to_one_worker(two_gpus, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5, 7")
    assert [gpu.environment["CUDA_VISIBLE_DEVICES"] for gpu in find_gpus()] == ["5", "7"]
    assert find_gpus("cuda:1") == [Gpu("cuda:1", "cuda", {"CUDA_VISIBLE_DEVICES": "7"}, 16)]
    assert Parameters(device=1).device == "cuda:1"
    with pytest.raises(siqa.InputError, match="cuda:2"):
        find_gpus("cuda:2")


def test_a_gpu_that_cannot_compute_is_left_out_with_the_reason(two_gpus):
    two_gpus["cuda:0"] = "no kernel image is available"
    with pytest.warns(siqa.StereoWarning, match="cuda:0 is not used: no kernel image"):
        assert [gpu.name for gpu in find_gpus()] == ["cuda:1"]
    with pytest.raises(siqa.InputError, match="no kernel image"):
        find_gpus("cuda")


@pytest.mark.parametrize(
    ("cores", "memory", "counts"), [(32, 500, [8, 2]), (8, 500, [3, 2]), (32, 45, [2, 2]), (2, 500, [1, 1])]
)
def test_a_gpu_trains_as_many_as_its_memory_and_the_computer_allow(two_gpus, monkeypatch, cores, memory, counts):
    monkeypatch.setattr(runner, "available_gigabytes", lambda: memory)
    monkeypatch.setattr(runner, "usable_cores", lambda gigabytes: cores)
    monkeypatch.setattr(pools._Worker, "submit", lambda self, work: Future())
    pool = runner.local_pool([job("net", gigabytes=6, gpu=True)], "auto")
    while pool.has_room(True, 6):
        pool.start(None, None, True, 6)
        busy = [each.environment["CUDA_VISIBLE_DEVICES"] for each in pool._workers if each.busy]
        assert len(busy) < 2 or len(set(busy)) == 2  # the second training goes to the other GPU
        assert not pool.has_room(True, math.inf)  # as a second try asks
    assert [busy.count(each) for each in dict.fromkeys(busy)] == counts


def test_both_gpus_train_while_the_video_is_still_running(tmp_path, monkeypatch):
    """The video ends only after both trainings have begun, and each training only after the other has."""

    def pretend(names, device):
        (tmp_path / names[0]).write_text(os.environ.get("CUDA_VISIBLE_DEVICES", ""))
        deadline = time.monotonic() + 120
        while names[0] != "patches" and not all((tmp_path / name).exists() for name in ("a", "b", "video")):
            assert time.monotonic() < deadline, "a job waited for another that it does not need"
            time.sleep(0.02)
        return dict.fromkeys(names)

    # Only the names travel, so that the workers need not import torch.
    monkeypatch.setattr(
        runner, "partial", lambda _, jobs, cache: (lambda names: lambda device: pretend(names, device))([jobs[0].name])
    )
    monkeypatch.setattr(runner, "find_gpus", lambda device: PRETEND)
    monkeypatch.setattr(runner, "usable_cores", lambda gigabytes: 1)
    patches = job("patches")
    jobs = [job("video", seconds=1e5), job("a", patches, gpu=True), job("b", patches, gpu=True)]
    assert runner.run_jobs(jobs, Cache(tmp_path), priorities={"a": Priority(1), "b": Priority(1)}) == {}
    seen = {name: (tmp_path / name).read_text() for name in ("a", "b", "video", "patches")}
    assert {seen["a"], seen["b"]} == {"pretend 0", "pretend 1"} and "pretend" not in seen["video"] + seen["patches"]


def test_a_dead_worker_costs_only_the_guilty_job(tmp_path):
    jobs = [Job(name, name, content="one scene") for name in "abcdefgh"]
    job_queue, pool, tried = JobQueue(jobs, {}), LocalPool(1), []
    while job_queue.unsettled:
        job_queue.take(bundle := job_queue.next_up()[0])
        tried.append(names := [each.key for each in bundle.jobs])
        done = pools.Finished(bundle, dict.fromkeys(names), pools.PROCESS_DIED * ("b" in names))
        runner._settle(done, job_queue, pool, Cache(tmp_path))
    assert tried[0] == ["a", "b"] and list(job_queue.failures) == ["b"] and "died" in job_queue.failures["b"]


def test_a_worker_loads_torch_only_when_it_must_and_then_on_one_thread(demo, tmp_path):
    job = Job("psnr", "psnr", score_items, {"metric": "psnr", "options": {}}, (demo.subset([0]),))

    def work(_, device):
        problem = runner.execute(job, Cache(tmp_path), device)
        loaded = {"torch", "sklearn"} & set(sys.modules)
        with runner.single_threaded():
            return problem, loaded, importlib.import_module("torch").get_num_threads()

    with LocalPool(1) as pool:
        assert list(map_in_pool(pool, work, [0], lambda _, problem: problem)) == [(0, (None, set(), 1))]


def test_on_a_cluster_gpu_work_goes_to_the_workers_that_declare_one():
    options = {
        "processes": False,
        "dashboard_address": None,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "protocol": "tcp://",
    }
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster) as client:

        def where(gpu):
            with ClusterPool(cluster.scheduler_address, "cuda") as pool:
                found = map_in_pool(pool, lambda _, device: (distributed.get_worker().name, device), range(6), max, gpu)
                return pool.gpus, {result for _, result in found}

        assert {device for _, device in where(gpu=True)[1]} == {"cuda"}  # where none declares one, any will do
        client.sync(cluster.workers[1].set_resources, GPU=1)
        assert where(gpu=True) == (1, {(1, "cuda")})
        assert {device for _, device in where(gpu=False)[1]} == {"cpu"}


def test_gpu_work_waits_for_a_worker_that_has_left_and_fails_if_none_returns(monkeypatch, capsys):
    options = {"processes": False, "dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:

        async def gpu_worker():
            place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            return await distributed.Worker(cluster.scheduler_address, resources={"GPU": 1}, nthreads=1, **place)

        def wait_until(condition):
            for _ in range(30):
                if found := condition(pool.finished()):
                    return found
            raise TimeoutError

        worker = cluster.sync(gpu_worker)
        with ClusterPool(cluster.scheduler_address, "cuda") as pool:
            cluster.sync(worker.close)
            wait_until(lambda _: not pool.gpus)
            pool.start("a network", lambda device: "trained", gpu=True)
            wait_until(lambda done: pytest.fail("a core took it") if done else "with a GPU" in capsys.readouterr().err)
            worker = cluster.sync(gpu_worker)
            assert wait_until(lambda done: done)[0].result == "trained"
        monkeypatch.setenv("SIQA_WORKER_WAIT", "1")
        with ClusterPool(cluster.scheduler_address, "cuda") as pool:
            cluster.sync(worker.close)
            pool.start("another", lambda device: "trained", gpu=True)
            with pytest.raises(siqa.InputError, match="the last worker with a GPU .* has left"):
                wait_until(lambda done: done)


@pytest.mark.parametrize("fault", ["CUDA out of memory", "cuDNN error: CUDNN_STATUS_NOT_INITIALIZED"])
def test_a_job_that_runs_out_of_gpu_memory_is_tried_again_in_a_fresh_process(tmp_path, monkeypatch, fault):
    def pretend(name, device):
        with (tmp_path / name).open("a") as tries:
            tries.write(f"{os.getpid()}\n")
        fails = name == "too large" or len((tmp_path / name).read_text().split()) == 1
        return {name: f"RuntimeError: {fault}" if fails else None}

    monkeypatch.setattr(runner, "partial", lambda _, jobs, cache: functools.partial(pretend, jobs[0].name))
    monkeypatch.setattr(runner, "find_gpus", lambda device: PRETEND[:1])
    failures = runner.run_jobs([job("unlucky", gpu=True), job("too large", gpu=True)], Cache(tmp_path))
    assert list(failures) == ["too large"] and fault in failures["too large"]
    assert [len(set((tmp_path / name).read_text().split())) for name in ("unlucky", "too large")] == [2, 2]


@pytest.mark.parametrize(
    "files",
    [
        {"proc/self/cgroup": "0::/", "memory.max": 3 << 20, "memory.current": 2 << 20, "memory.stat": "anon 5"},
        {
            "proc/self/cgroup": "5:cpu:/x\n4:memory:/docker/hidden",
            "memory/memory.limit_in_bytes": 3 << 20,
            "memory/memory.usage_in_bytes": 3 << 20,
            "memory/memory.stat": f"total_inactive_file {1 << 20}",
        },
    ],
)
def test_a_containers_memory_counts(files, tmp_path):
    for name, text in files.items():
        (path := tmp_path / ("" if name.startswith("proc") else "sys/fs/cgroup") / name).parent.mkdir(
            parents=True, exist_ok=True
        )
        path.write_text(f"{text}\n")
    assert available_gigabytes(tmp_path) == 1 / 1024


@pytest.mark.parametrize(
    "limit", [{"SLURM_MEM_PER_NODE": "16384"}, {"SLURM_MEM_PER_CPU": "256", "SLURM_CPUS_ON_NODE": "64"}]
)
def test_slurms_memory_sets_the_number_of_workers(limit, monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=512 << 30))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: SimpleNamespace(rss=1 << 30))
    monkeypatch.setattr(machine, "_room_in_groups", lambda root: [])
    monkeypatch.setattr(pools.loky, "cpu_count", lambda: 64)
    monkeypatch.setattr(runner, "find_gpus", lambda device: PRETEND[:1])
    for name, value in (limit | {"OMP_NUM_THREADS": "64"}).items():
        monkeypatch.setenv(name, value)
    pool = runner.local_pool([job("net", gigabytes=6, gpu=True), job("clip", gigabytes=1.5)], "auto")
    assert (pool.gpus, pool.cores) == (1, 4)  # of 15 GB, 7.5 go to the GPU's worker and 1.5 to the largest other job
    pool._workers[0].busy, pool._workers[0].gigabytes = True, 1.5
    assert pool.has_room(True, 6) and pool.has_room(False, 0) and not pool.has_room(False, 1.5)


def test_a_worker_ends_with_its_parent_though_its_parents_number_stays():
    """As on Windows, where getppid never changes."""
    watcher = "import os, sys, time; from siqa_nb.jobs.pools import _exit_with; parent = int(sys.argv[1]); "
    watcher += "os.getppid = lambda: parent; _exit_with(parent); print(flush=True); time.sleep(100)"
    with (
        subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent,
        subprocess.Popen([sys.executable, "-c", watcher, str(parent.pid)], stdout=subprocess.PIPE) as worker,
    ):
        worker.stdout.readline()
        assert worker.poll() is None
        parent.kill()
        assert worker.wait() == 1


def test_all_the_metrics_of_a_clip_share_one_decoding(tmp_path, monkeypatch):
    size = DemoSize(1, clips=1, clip_shape=(168, 240), fog_levels=((3, 3),))
    clips = build_demo(size, tmp_path, video=True).subset([0])
    change = siqa.as_metric(
        lambda clip, clean: sum(
            np.abs(b.left - a.left - d.left + c.left).mean()
            for (c, a), (d, b) in itertools.pairwise(zip(clean, clip, strict=True))
        ),
        lower_is_better=True,
        video=True,
    )
    metrics = {"psnr": {"frame_step": 3}, "ssim": {}, "piqe": {"frame_step": 5}, change: {}}
    jobs = [scene_jobs(score_items, clips, metric=metric, options=options)[0] for metric, options in metrics.items()]
    (bundle,) = JobQueue(jobs, {jobs[0].key: Priority(1)}, workers=8).next_up()
    frames, decoded, make = len(clips.item(0)), [], video.DecodedPair
    monkeypatch.setattr(video, "DecodedPair", lambda views: (decoded.append(1), make(views))[1])
    assert list(runner.execute_together(bundle.jobs, cache := Cache(tmp_path), "cpu").values()) == [None] * 4
    assert len(decoded) == 2 * (frames + 1)  # the clip and its reference; opening each makes a blank pair
    for each, (metric, options) in zip(jobs, metrics.items(), strict=True):
        reference = clips.reference(0) if metric != "piqe" else None
        alone = score_unchecked(clips.item(0), metric, reference=reference, **options)
        assert cache.read(each.key).arrays["predicted"][0] == float(alone)


def test_a_damaged_clip_fails_each_metric_that_reaches_the_damage(pair):
    clip = siqa.StereoVideo(lambda: [pair] * 3, 5)

    def count(most):
        try:
            return len(list(itertools.islice(shared_clip("clip", lambda: clip), most)))
        except siqa.InputError as error:
            return "truncated" in str(error)

    assert in_step([lambda most=most: count(most) for most in (5, 2, 4)]) == [True, 2, True]


def test_a_second_start_reads_no_media_but_what_has_changed(demo, tmp_path, monkeypatch):
    table = demo.table[:3].assign(left=[str(tmp_path / f"{n}.png") for n in range(3)], reference_left="")
    for source, copy in zip(demo.table.left, table.left, strict=False):
        Path(copy).write_bytes(Path(source).read_bytes())
        os.utime(copy, (1e9, 1e9))
    read, digest = [], digests.file_digest
    monkeypatch.setattr(digests, "file_digest", lambda file: (read.append(file.name), digest(file))[1])

    def start():
        digests._known.clear(), read.clear()
        study = Study(Parameters(cache_dir=tmp_path / "cache"), [type(demo)("mine", table, True, "user")])
        return study.jobs(study.trial(use("piqe"), "mine"))[0].key, list(read)

    key, first = start()
    assert first == ["0.png", "1.png", "2.png"] and start() == (key, [])
    with (tmp_path / "cache/digests.txt").open("ab") as record:
        record.write(b'\n["cut short\xff')
    (tmp_path / "1.png").write_bytes(Path(demo.table.left[5]).read_bytes())
    os.utime(tmp_path / "1.png", (1e9, 1e9))
    changed, again = start()
    assert changed != key and again == ["1.png"]
