"""A run's parameters, the order of its tables, and the report that grows while it runs."""

import json
from types import SimpleNamespace

import pandas as pd
import pytest
from conftest import CHECKOUT
from papermill.iorw import load_notebook_node
from papermill.parameterize import parameterize_notebook

import siqa_nb as siqa
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.jobs.queue import JobQueue, pending_stages
from siqa_nb.jobs.runner import execute_together
from siqa_nb.papers.catalogue import HEADLINES, choose_exhibits
from siqa_nb.papers.live import LiveReport
from siqa_nb.papers.reproduce import Reproduction
from siqa_nb.reporting import plan
from siqa_nb.reporting.plan import job_priorities


def plan_in_the_notebook(**parameters):
    """Run tables.ipynb as far as its plan, with the cell that papermill would add."""
    notebook = parameterize_notebook(load_notebook_node(str(CHECKOUT / "nbs/tables.ipynb")), parameters)
    names = {"In": []}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        names["In"].append(cell.source)
        exec(cell.source, names)
        if "reproduction" in names:
            return names["reproduction"]


def test_the_notebook_takes_what_papermill_makes_of_a_value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"zhou2019": {"learning_rate": "1e-3", "epochs": "1e1", "width": "5e-1"}}
    run = plan_in_the_notebook(
        profile="paper",
        only="wan2023/table_07",
        output_dir=2026,
        cache_dir=1.5,
        seed="3",
        max_splits=2.0,
        settings=settings,
    )
    assert run.write().as_posix() == "2026/index.html" and run.study.cache.folder == tmp_path / "1.5"
    given = run.study.parameters
    assert (given.seed, given.max_splits) == (3, 2)
    assert given.settings == {"zhou2019": {"learning_rate": 0.001, "epochs": 10, "width": 0.5}}
    assert Parameters(settings='{"kang2014": {"mirror": true}}').settings == {"kang2014": {"mirror": True}}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"profil": "paper"}, "no parameter 'profil'; did you mean profile"),
        ({"display": 1}, "no parameter 'display'"),
        ({"papers": 5}, "papers is '5'"),
        ({"only": True}, "only names 'True'"),
        ({"output_dir": None}, "output_dir is None"),
        ({"data_root": 2026}, "2026 does not exist"),
        ({"scenes": 2026}, "2026, which is no folder"),
        ({"cache_dir": __file__}, "not a writable folder"),
        ({"seed": "nan"}, "seed is nan"),
        ({"device": "gpu"}, "'gpu'"),
        ({"device": "gpu", "scheduler": "somewhere"}, "'gpu'"),
        ({"settings": "epochs=3"}, "settings must map"),
        ({"settings": {"kang2014": {"epochs": 0}}}, "kang2014: epochs is 0"),
        ({"settings": {"kang2014": {"learning_rate": "fast"}}}, "learning_rate is 'fast'"),
        ({"settings": {"zhou2019": {"kernel_size": 4}}}, "kernel_size is 4"),
        ({"settings": {"zhou2019": {"width": 10000}}}, "width is 10000"),
        ({"settings": {"messai2022": {"backbone": "vgg"}}}, "backbone is 'vgg'"),
        ({"settings": {"messai2022": {"width": 0.5}}}, "fit only width=1"),
        ({"settings": {"messai2022": {"weights": "gone.pth"}}}, "gone.pth does not exist"),
        ({"settings": {"messai2022": {"threshold": 3}}}, "threshold is 3"),
        ({"settings": {"wan2023": {"groups": ["all"]}}}, "groups is 'all'"),
        ({"settings": {"wan2023": {"search": "wide"}}}, "search is 'wide'"),
    ],
)
def test_a_wrong_parameter_stops_the_notebook_before_any_job(parameters, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(siqa.InputError, match=message):
        plan_in_the_notebook(**{"profile": "paper"} | parameters)


def test_our_costliest_table_is_made_only_on_request():
    run = Reproduction(Parameters("paper"))
    assert "ours/table_01" not in run.plans and "ours/table_02" in run.plans
    assert "ours/table_01 is left out" in run.summary()
    assert "ours/table_01" in Reproduction(Parameters("paper"), only="ours/table_01").plans
    assert "ours/table_01" in Reproduction(Parameters("paper"), "ours").plans
    assert "ours/table_01" in Reproduction(Parameters("long")).plans
    assert choose_exhibits("all", "headline") == list(HEADLINES)


def test_the_main_table_comes_first_and_is_written_as_it_grows(tmp_path, monkeypatch):
    main, other = "zhou2019/table_01", "liu2016/table_01"
    run = Reproduction(Parameters("smoke", cache_dir=tmp_path), only=[other, main], output_dir=tmp_path / "out")
    run.page_seconds, cache = 0, run.study.cache
    monkeypatch.setattr(plan, "rehearsed_seconds", lambda jobs, device: {job.key: 60 for job in jobs})
    costs = [line.split() for line in run.summary().splitlines() if line.startswith((main, other))]
    assert [line[0] for line in costs] == [main, other] and all(
        line[1:4] == [line[1]] * 2 + ["minutes"] for line in costs
    )
    job_queue = JobQueue(sum(pending_stages(run.jobs, cache), []), job_priorities(run.jobs_of, HEADLINES))
    (live := LiveReport(run.report, run.jobs_of, run.page_seconds)).watch(job_queue)

    def run_until(done):
        while not done():
            job_queue.take(bundle := job_queue.next_up()[0])
            execute_together(bundle.jobs, cache, "cpu")
            for job in bundle.jobs:
                job_queue.settle(job)
        live.pace.due_at = 0
        live.step()
        record, page = json.loads((run.folder / "run.json").read_text()), (run.folder / "index.html").read_text()
        table = pd.read_csv(run.folder / f"{main}.csv").dropna(subset="ours").fillna({"note": ""})
        return SimpleNamespace(pending=record["pending"], page=page, table=table.set_index("row"))

    early = run_until(lambda: job_queue.next_up()[0].jobs[0].arguments.get("splits") == [1])
    assert early.table.splits[["StereoQA-Net", "CNN", "FC-1024 + SVR"]].eq(1).all()
    assert early.table.note.str.startswith("provisional").all() and "Provisional" in early.page
    assert (
        early.pending == [main, other] and "The run is not finished" in early.page and "Kang's CNN on" not in early.page
    )
    later = run_until(lambda: job_queue.unsettled.isdisjoint(job.key for job in run.jobs_of[main]))
    assert (
        later.table.splits.eq(2).all() and "rovisional:" not in later.page and "provisional" not in {*later.table.note}
    )
    assert later.pending == [other] and not (run.folder / f"{other}.csv").exists()
