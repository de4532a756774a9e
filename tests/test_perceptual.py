"""LPIPS and DISTS. These download VGG-16, and are too slow for the tests that every metric takes."""

import pytest

import siqa_nb as siqa
from siqa_nb.data.distortions import distort_pair
from siqa_nb.learning.starting_weights import COPIES, weights_file


@pytest.fixture(scope="module")
def vgg():
    try:
        return weights_file(COPIES["vgg16"])
    except siqa.InputError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize(
    ("metric", "values"), [("dists", (0.4742, 0.1424, 0.0287)), ("lpips", (0.7614, 0.2091, 0.0475))]
)
def test_the_authors_values(vgg, data, metric, values):
    for name, value in zip(("I03", "I04", "I08"), values, strict=True):
        damaged, clean = (data / f"planar/{kind}/{name}.bmp" for kind in ("distorted", "reference"))
        assert float(siqa.score(damaged, metric, reference=clean, layout="mono")) == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize("metric", ["lpips", "dists"])
def test_more_damage_scores_higher_with_no_network(vgg, pair, metric, monkeypatch):
    monkeypatch.setattr("socket.socket.connect", lambda *_: pytest.fail("the network was used"))
    clean = pair.map(lambda view: view[80:144, 150:214])
    outputs = [clean, *(distort_pair(clean, "blur", strength) for strength in (0.3, 0.8))]
    same, mild, strong = (float(siqa.score(each, metric, reference=clean, line_up="skip")) for each in outputs)
    assert same == pytest.approx(0, abs=1e-5) and 0.01 < mild < strong


def test_the_size_is_told_before_the_download_and_a_failure_stops_a_comparison(demo, monkeypatch, capsys, tmp_path):
    told = []

    def offline(*_, local_files_only=False, **__):
        told.extend([] if local_files_only else [capsys.readouterr().err])
        raise OSError("no route")

    monkeypatch.setattr("huggingface_hub.hf_hub_download", offline)
    with pytest.raises(siqa.InputError, match="no job was started.*weights=FILE"):
        siqa.compare(demo, ["lpips"], cache_dir=tmp_path)
    assert len(told) == 1 and "553 MB" in told[0]
