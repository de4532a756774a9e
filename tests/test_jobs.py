"""The cache, interruptions, failures and the cluster."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import distributed
import pytest

from siqa_nb.experiments.parameters import Parameters
from siqa_nb.papers.reproduce import Reproduction

ONLY = "zhou2019/table_03,liu2016/table_02,wan2023/table_05"
SCRIPT = f"""
import sys
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.papers.reproduce import Reproduction
run = Reproduction(Parameters("smoke", cache_dir=sys.argv[1]), only="{ONLY}", output_dir=sys.argv[2])
run.run(), run.write(), run.check()
"""


def reproduce(folder, **parameters):
    run = Reproduction(
        Parameters("smoke", cache_dir=str(folder / "cache"), **parameters), only=ONLY, output_dir=folder / "out"
    )
    run.run(), run.write(), run.check()
    return run


def tables(folder):
    return {file.relative_to(folder): file.read_text() for file in folder.rglob("*.csv")}


def entries(folder):
    return {file: file.stat().st_mtime_ns for file in folder.glob("cache/jobs/*/*") if len(file.name) == 64}


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    reproduce(folder := tmp_path_factory.mktemp("local"))
    assert len(tables(folder / "out")) == 3
    return folder


def test_only_a_damaged_entry_is_computed_again(local):
    expected, before = tables(local / "out"), entries(local)
    run = reproduce(local)
    assert "0 to run" in run.summary() and entries(local) == before
    damaged = run.study.cache.path(run.jobs[0].key)
    damaged.write_bytes(damaged.read_bytes()[:-9])
    reproduce(local)
    assert [file for file, stamp in entries(local).items() if stamp != before[file]] == [damaged]
    assert tables(local / "out") == expected


def test_a_killed_run_resumes_and_two_runs_share_its_cache(local, tmp_path):
    def start(name):
        return subprocess.Popen(
            [sys.executable, "-c", SCRIPT, tmp_path / "cache", tmp_path / name], start_new_session=True
        )

    first = start("killed")
    wait_for(lambda: len(entries(tmp_path)) >= 5)
    os.killpg(first.pid, signal.SIGKILL)
    first.wait()
    kept = entries(tmp_path)
    assert len(kept) < len(entries(local))
    assert [run.wait() for run in [start("one"), start("two")]] == [0, 0]
    assert kept.items() <= entries(tmp_path).items()
    assert tables(tmp_path / "one") == tables(tmp_path / "two") == tables(local / "out")


def test_a_failed_job_names_itself_and_the_rest_finish(local, tmp_path, papermill):
    parameters = "{profile: smoke, only: zhou2019/table_03, settings: {kang2014: {learning_rate: 1e30}}}"
    run = papermill(tmp_path, "-y", parameters, "-p", "cache_dir", local / "cache")
    assert run.returncode != 0 and "kang2014 on demo, by scene, split 1" in run.stderr
    lines = (tmp_path / "results/zhou2019/table_03.csv").read_text().splitlines()
    assert "proxy labels" in lines[1] and "failed: training diverged" in lines[3]


def test_a_cluster_gives_the_same_tables_though_a_worker_is_killed(local, tmp_path):
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp://", dashboard_address=None)
        )
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            cluster.scheduler_address,
            "--host",
            "127.0.0.1",
        ]
        workers = [subprocess.Popen([*command, "--no-nanny", "--no-dashboard", "--nthreads", "1"]) for _ in range(2)]
        for worker in workers:
            stack.callback(worker.kill)
        cluster.wait_for_workers(2, timeout=120)
        done_at_kill = []

        def kill_midway():
            wait_for(lambda: len(entries(tmp_path)) >= 5)
            workers[0].kill()
            done_at_kill.append(len(entries(tmp_path)))

        threading.Thread(target=kill_midway, daemon=True).start()
        reproduce(tmp_path, scheduler=cluster.scheduler_address)
    assert done_at_kill[0] < len(entries(tmp_path))
    assert tables(tmp_path / "out") == tables(local / "out")
