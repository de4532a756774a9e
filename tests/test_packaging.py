"""The wheel, installed away from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

PROGRAM = """
import sys
import siqa_nb as siqa
from siqa_nb.data.databases import known_databases
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.reporting.exhibits import published

assert siqa.__file__.startswith(sys.argv[1])
assert len(known_databases()) == 11 and len(published("liu2016")) > 200 and "zhou2019" in siqa.list_metrics().index
database = build_demo(DemoSize(2, (96, 96), 2, 0), "cache")
model = siqa.train("brisque", database)
scores = [siqa.score(database.pair(row), model=model) for row in range(20)]
assert siqa.evaluate(scores, database.table.score).srocc > 0.5
print(siqa.score(database.pair(0)).metric)
"""


def test_the_wheel_holds_the_manifests_and_the_models(tmp_path):
    source, target = tmp_path / "source", tmp_path / "installed"
    shutil.copytree(
        Path(__file__).parent.parent,
        source,
        ignore=shutil.ignore_patterns(".*", "nbs", "results", "build", "*.egg-info", "__pycache__"),
    )
    subprocess.run(
        [
            sys.executable,
            "-m",
            "pip",
            "install",
            "--quiet",
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            "--target",
            target,
            source,
        ],
        check=True,
    )
    shutil.rmtree(source)
    environment = {**os.environ, "PYTHONPATH": str(target)}
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM, target], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert run.stdout == "siqa-lite\n", run.stderr
