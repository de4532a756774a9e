"""`help(siqa.name)` must be enough: every argument is explained, and the example runs."""

import doctest
import inspect
import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import yaml
from PIL import Image

import siqa_nb as siqa
from siqa_nb.evaluation.subjective import simulated_votes
from siqa_nb.media.pair import as_bytes
from siqa_nb.media.samples import sample_frames, sample_video

CHECKOUT = Path(__file__).parent.parent
NAMES = siqa.__all__


def explained(text, section):
    body = re.search(rf"^{section}:\n((?: +.*\n)+)", text, re.MULTILINE)
    return re.findall(r"^ {4}\**(\w+): \S", body[1], re.MULTILINE) if body else []


@pytest.mark.parametrize("name", NAMES)
def test_every_argument_is_explained(name):
    thing = getattr(siqa, name)
    text = inspect.getdoc(thing)
    assert "Example:\n    >>> " in text
    if inspect.isfunction(thing):
        assert explained(text, "Args") == list(inspect.signature(thing).parameters) and "Returns:" in text
    elif "Args:" in text:
        assert explained(text, "Args") == list(inspect.signature(thing).parameters)
    elif not issubclass(thing, Exception):  # a result, which users read and never make
        assert explained(text, "Attributes")


@pytest.fixture(scope="module")
def example_files(tmp_path_factory, pair, demo):
    """The files that docs/reference.md says the examples use."""
    folder = tmp_path_factory.mktemp("examples")
    for eye, view in zip(("left", "right"), pair.views, strict=True):
        Image.fromarray(as_bytes(view)).save(folder / f"{eye}.png")
    sample_video(folder / "clip.mp4", sample_frames(6))

    items = demo.table.iloc[::4]
    study = {"file": items["left"], "reference": items["reference_left"], "layout": "sbs", "lower_is_better": True}
    items[["scene", "score"]].assign(**study).to_csv(folder / "study.csv", index=False)

    votes = simulated_votes(demo.table[["scene", "score", "distortion"]])
    pd.concat([votes.stimuli, votes.matrix], axis=1).to_csv(folder / "votes.csv", index_label="stimulus")
    return folder


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, example_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(example_files, tmp_path / "files"))
    monkeypatch.setenv("SIQA_CACHE", str(example_files.parent / "examples-cache"))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(siqa, name)), {"siqa": siqa}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


def test_the_citation_file_agrees_with_the_package_and_the_notebooks():
    citation = yaml.safe_load((CHECKOUT / "CITATION.cff").read_text("utf-8"))
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    assert (citation["version"], citation["license"]) == (siqa.__version__, project["license"])
    assert len(citation["references"]) == 5
    for paper in citation["references"]:
        key = f"{paper['authors'][0]['family-names'].lower()}{paper['year']}"
        taught = (CHECKOUT / f"nbs/papers/{key}_method.ipynb").read_text("utf-8")
        assert paper["title"] in taught and paper.get("doi", "") in taught, key
