"""The source distribution, and the wheel that is made from it, installed away from the checkout."""

import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

PROGRAM = """
import sys
import siqa_nb as siqa
from siqa_nb.data.databases import known_databases
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.reporting.cells import published

assert siqa.__file__.startswith(sys.argv[1])
assert len(known_databases()) == 11 and len(published("liu2016")) > 200 and "zhou2019" in siqa.list_metrics().index
database = build_demo(DemoSize(2, (96, 96), 2, 0), "cache")
model = siqa.train("brisque", database)
scores = [siqa.score(database.pair(row), model=model) for row in range(20)]
assert siqa.evaluate(scores, database.table.score).srocc > 0.5
print(siqa.score(database.pair(0)).metric)
"""


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    """A copy of the checkout, and the unpacked source distribution of that copy."""
    folder, made = tmp_path_factory.mktemp("sdist"), ("results", "build", "dist", "*.egg-info", "__pycache__")
    shutil.copytree(Path(__file__).parent.parent, folder / "checkout", ignore=shutil.ignore_patterns(".*", *made))
    build = "from setuptools.build_meta import build_sdist; build_sdist('..')"
    subprocess.run([sys.executable, "-c", build], cwd=folder / "checkout", check=True, capture_output=True)
    with tarfile.open(next(folder.glob("*.tar.gz"))) as archive:
        archive.extractall(folder / "unpacked", filter="data")
    return folder / "checkout", next((folder / "unpacked").iterdir())


def test_the_sdist_holds_all_that_the_tests_need(sdist):
    checkout, unpacked = sdist
    folders = ("nbs", "docs", "tests", "record", "assets", "data_manifest", "siqa_nb")
    needed = [checkout / name for name in ("Makefile", "setup.py", "pyproject.toml", "README.md", "NOTICE")]
    needed += [file for folder in folders for file in (checkout / folder).rglob("*") if file.is_file()]
    assert [file for file in needed if not (unpacked / file.relative_to(checkout)).is_file()] == []


def test_the_wheel_holds_the_manifests_and_the_models(sdist, tmp_path):
    source, target = shutil.copytree(sdist[1], tmp_path / "source"), tmp_path / "installed"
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
