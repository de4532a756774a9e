"""Which edits throw a cached result away, and which do not."""

from dataclasses import replace

import pytest

import siqa_nb as siqa
from siqa_nb.core import versions
from siqa_nb.data import dataset as datasets
from siqa_nb.data.demo import DemoSize, build_demo
from siqa_nb.experiments import cache_keys
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.experiments.study import Study
from siqa_nb.experiments.trials import use
from siqa_nb.jobs.cache import Entry
from siqa_nb.metrics.registry import METRICS

METHODS = "psnr", "wan2023", "zhou2019", "messai2022"


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Adds a line to the text of a module, as the keys see it."""
    real, edited = versions._file_of, {}

    def forget():
        for remembered in (versions._definitions, versions._reached, versions._code_digest):
            remembered.cache_clear()

    def add(module, line):
        edited[f"siqa_nb.{module}"] = file = tmp_path / f"{module}.py"
        file.write_text(f"{real(f'siqa_nb.{module}').read_text()}\n{line}\n")
        forget()

    monkeypatch.setattr(versions, "_file_of", lambda module: edited.get(module) or real(module))
    yield add
    forget()


@pytest.fixture
def keys(demo, tmp_path):
    def keys_now(database=None, methods=METHODS):
        study = Study(
            Parameters("smoke", cache_dir=str(tmp_path / "cache")), [database or demo.subset(range(0, 80, 10))]
        )
        return {name: study.jobs(study.trial(use(name), study.given[0]))[0].key for name in methods}

    return keys_now


def changed(before, after):
    return {name for name in before if before[name] != after[name]}


@pytest.mark.parametrize(
    ("module", "line", "lost"),
    [
        ("media.formats.jpeg_xl", "read_jpeg_xl = None", []),
        ("media.video", "StereoVideo.frame = None", []),
        ("core.spreadsheets", "print()", []),
        ("jobs.runner", "print()", []),
        ("vision.filters", "def something_new(): ...", []),
        ("vision.shearlet", "print()", ["wan2023"]),
        ("vision.saliency", "cyclopean_saliency = None", ["messai2022"]),
        ("learning.cnn_training", "train_network = None", ["zhou2019", "messai2022"]),
        ("experiments.tasks", "split_samples = None", METHODS[1:]),
        ("experiments.tasks", "prepare_items = None", METHODS[1:]),
        ("media.pair", "luma = None", METHODS),
    ],
)
def test_an_edit_costs_the_results_that_it_could_change_and_no_others(keys, edit, module, line, lost):
    before = keys()
    edit(module, line)
    assert changed(before, keys()) == set(lost)


def test_a_reader_that_gives_other_pixels_changes_every_key(keys, edit, monkeypatch):
    before, read = keys(), datasets.load_pair
    edit("media.photos", "load_pair = None")
    monkeypatch.setattr(datasets, "load_pair", lambda *files: read(*files).map(lambda view: view + 0.01))
    assert changed(before, keys()) == set(METHODS)


def test_a_clip_follows_the_reader_of_video_and_not_those_of_pictures(keys, edit, tmp_path):
    clips = build_demo(DemoSize(1, clips=1, clip_shape=(64, 64), fog_levels=((3, 3),)), tmp_path, video=True)
    before = keys(clips, ["psnr"])
    edit("media.formats.jpeg_xl", "read_jpeg_xl = None")
    assert keys(clips, ["psnr"]) == before
    edit("media.frames", "print()")
    assert keys(clips, ["psnr"]) != before


def test_a_key_follows_the_libraries_that_it_uses_and_the_registry(keys, monkeypatch):
    before, installed = keys(), versions.library_versions()
    monkeypatch.setitem(installed, "torch", installed["torch"].partition("+")[0] + "+cu999")
    assert keys() == before
    for library, lost in {"torchvision": ["messai2022"], "av": [], "numba": METHODS, "pillow": METHODS}.items():
        monkeypatch.setitem(installed, library, "0")
        assert changed(before, before := keys()) == set(lost)
    monkeypatch.setitem(METRICS, "psnr", replace(METRICS["psnr"], min_side=17))
    assert changed(before, keys()) == {"psnr"}


def test_a_second_start_decodes_no_picture_again(keys, monkeypatch):
    before = keys()
    cache_keys._pixel_digests.clear()
    monkeypatch.setattr(cache_keys, "_decoded_digest", lambda *_: pytest.fail("a picture was decoded"))
    assert keys() == before


def test_pruning_keeps_what_the_code_can_use_and_what_is_not_ours(keys, edit, tmp_path, siqa_command):
    cache, before = Study(Parameters("smoke", cache_dir=str(tmp_path / "cache"))).cache, keys()
    for key in before.values():
        cache.write(key, Entry({}, {}))
    stays = [cache.folder / "jobs/mine/a.txt", cache.folder / "demo-notes/a.txt"]
    goes = [cache.folder / "jobs/ab/of 0.3.0", cache.folder / f"demo-{'0' * 16}/0.png"]
    for file in stays + goes:
        file.parent.mkdir(), file.write_bytes(bytes(10**6))
    demo = build_demo(DemoSize(1, symmetric=1, asymmetric=0), cache.folder)
    assert "--prune" in siqa_command("cache", "--cache-dir", cache.folder)[1]
    edit("vision.shearlet", "print()")
    assert siqa_command("cache", "--prune", "--cache-dir", cache.folder)[1].startswith("Removed 2.0 MB")
    assert [name for name, key in before.items() if not cache.has(key)] == ["wan2023"]
    assert [file for file in stays + goes if file.exists()] == stays and demo.pair(0)


def test_a_comparison_ends_with_the_size_of_the_cache(demo, tmp_path, capsys):
    siqa.compare(demo.subset(range(0, 80, 10)), ["psnr"], cache_dir=tmp_path)
    assert f"The cache in {tmp_path} holds 0.0 MB" in capsys.readouterr().err
