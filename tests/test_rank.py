"""Methods ranked by their outputs."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy import ndimage, stats
from skimage.metrics import peak_signal_noise_ratio

import siqa_nb as siqa
from siqa_nb.data.originals import match_originals, scenes_in
from siqa_nb.experiments import output_scores
from siqa_nb.experiments.cache_keys import prune
from siqa_nb.jobs.cache import Cache
from siqa_nb.media.samples import sample_video

METHODS = {"My-Net & co": "ours", "blur": "blur"}


@pytest.fixture
def scored(tmp_path, monkeypatch, save, pair):
    """Works in a folder of six scenes, in this process, and lists the scores that are computed."""
    monkeypatch.chdir(tmp_path), monkeypatch.setenv("SIQA_CACHE", str(tmp_path / "cache"))
    for scene in range(6):
        for eye, view in enumerate(pair.views):
            original = view[25 * scene : 25 * scene + 96, 40 * scene : 40 * scene + 128]
            save(f"gt/{scene:04}/hr{eye}.png", original), save(f"gt/{scene:04}/lr{eye}.png", original[::4, ::4])
            save(f"ours/{scene:04}_{'LR'[eye]}_x4.png", ndimage.gaussian_filter(original, (0.6, 0.6, 0)))
            save(f"blur/{scene:04}/lr{eye}.png", ndimage.gaussian_filter(original, (0.7, 0.7, 0)))
            for quality in (10, 30, 60, 85):
                save(f"jpeg/q{quality}/{scene:04}_{'LR'[eye]}.jpg", original, quality=quality)
    wanted = []

    def here(pool, work, scenes, *_):
        for scene in scenes:
            wanted.extend(scene.wanted)
            yield scene, work(scene, "cpu")

    monkeypatch.setattr(output_scores, "map_in_pool", here)
    return wanted


def test_the_table_is_the_plain_loops(scored):
    ranking = siqa.rank(METHODS, "gt", convention="nafssr")
    loop = [
        np.mean(
            [
                peak_signal_noise_ratio(*(np.asarray(Image.open(file)) for file in files))
                for files in [(f"gt/{scene:04}/hr{eye}.png", f"blur/{scene:04}/lr{eye}.png") for eye in (0, 1)]
            ]
        )
        for scene in range(6)
    ]
    assert list(ranking.table.index) == list(METHODS) and list(ranking.table) == ["psnr", "ssim"]
    np.testing.assert_allclose(ranking.scenes.psnr["blur"], loop, atol=1e-5)
    row = ranking.intervals.loc["psnr", "blur"]
    assert [row.low, row.high] == pytest.approx(stats.t.interval(0.95, 5, np.mean(loop), stats.sem(loop)), abs=1e-4)
    test = ranking.significance.loc["psnr", "My-Net & co", "blur"]
    assert test.p == pytest.approx(stats.ttest_rel(ranking.scenes.psnr["My-Net & co"], loop).pvalue, rel=1e-3)
    assert test.verdict == "better" and "NAFSSR" in ranking.to_latex()


def test_a_second_run_does_only_what_is_new(scored):
    siqa.rank(["ours"], "gt", "psnr")
    assert prune(Cache(Path("cache"))) == 0
    shutil.copy("blur/0002/lr0.png", "ours/0002_L_x4.png"), scored.clear()
    siqa.rank(["ours"], "gt", ["psnr", "gsm"])
    assert sorted(scored) == [("ours", "gsm")] * 6 + [("ours", "psnr")]
    assert (
        siqa.rank(["ours"], "gt", "psnr", crop=4).table.psnr.item()
        != siqa.rank(["ours"], "gt", "psnr").table.psnr.item()
    )


def test_a_scene_counts_for_every_method_or_for_none(scored):
    whole = siqa.rank(METHODS, "gt", "psnr").scenes.psnr
    shutil.rmtree("blur/0003"), Path("ours/0001_R_x4.png").write_bytes(Path("ours/0001_R_x4.png").read_bytes()[:200])
    with pytest.raises(siqa.InputError, match=r"0003 \(no output from blur\).*common_scenes"):
        siqa.rank(METHODS, "gt", "psnr")
    with pytest.warns(siqa.StereoWarning, match="0003, 0001"):
        ranking = siqa.rank(METHODS, "gt", "psnr", common_scenes=True)
    assert ranking.table.psnr.to_dict() == pytest.approx(
        whole.unstack()[["0000", "0002", "0004", "0005"]].mean(axis=1).to_dict()
    )
    assert "0001_R_x4.png" in ranking.missing["0001"] and "0003, 0001" in ranking.to_latex()


def test_outputs_that_do_not_line_up_are_refused_or_corrected(scored):
    for file in Path("ours").iterdir():
        Image.open(file).crop((0, 0, 125, 93)).save(file)
    with pytest.raises(siqa.InputError, match="line_up=True"):
        siqa.rank(["ours"], "gt")
    assert "lined up" in siqa.rank(["ours"], "gt", line_up=True).about["Notes"]


def test_own_metrics_variants_and_blind_ones(scored):
    error = siqa.as_metric(lambda a, b: np.abs(a.left - b.left).mean(), lower_is_better=True, name="error")
    ranking = siqa.rank(METHODS, "gt", [error, siqa.variant("psnr", "left", views="left"), "piqe"], views="right")
    assert ranking.significance.verdict["error", "My-Net & co", "blur"] == "better"
    assert "left is psnr with views left; piqe with views right" in ranking.about["Options"]
    assert ranking.about["Convention"].endswith("except as the options say")
    blind = siqa.rank(METHODS, metrics="piqe", views="right")
    assert blind.table.piqe.equals(ranking.table.piqe)


def test_an_untouched_output_has_an_infinite_mean_and_no_verdict(scored):
    shutil.copytree("gt", "copy", ignore=shutil.ignore_patterns("lr*"))
    ranking = siqa.rank(["copy", "ours"], "gt")
    assert ranking.table.psnr["copy"] == np.inf and ranking.significance.verdict["psnr"].eq("no verdict").all()
    assert "inf" in ranking.save("out").read_text()


def test_curves_and_bd_rate(scored):
    folders = {f"{codec} {quality}": f"jpeg/q{quality}" for codec in ("jpeg", "lean") for quality in (60, 10, 85, 30)}
    by_size = siqa.rank(folders, "gt", "psnr", rates="files").rates
    bits = 8 * sum(file.stat().st_size for file in Path("jpeg/q10").iterdir())
    assert by_size.bpp["jpeg 10"] == pytest.approx(bits / (12 * 96 * 128))
    (by_size.bpp * np.where(by_size.codec == "lean", 0.8, 1)).to_csv("rates.csv", sep=";", decimal=",")
    error = siqa.as_metric(lambda a, b: np.abs(a.left - b.left).mean(), lower_is_better=True, name="error")
    ranking = siqa.rank(folders, "gt", ["psnr", error], rates="rates.csv")
    np.testing.assert_allclose(ranking.bd_rate.loc[["jpeg", "lean"]], [[0, 0], [-20, -20]], atol=1e-6)
    assert [line.get_label() for line in ranking.plot().axes[0].lines] == ["jpeg", "lean"]
    assert "lean & -20.0 & -20.0" in (ranking.save("out").parent / "bd_rate.tex").read_text()


def test_clips_with_their_own_bit_rates(scored, pair):
    frames = [np.hstack([view[:96, step : step + 128] for view in pair.views]).astype(np.uint8) for step in range(5)]
    files = [sample_video(Path(f"crf{crf}.mp4"), frames, options={"crf": str(crf)}, rate=10) for crf in (5, 25, 40)]
    ranking = siqa.rank(files[1:], files[0], ["psnr", "vmaf"], layout="sbs", rates="files")
    assert ranking.rates["kbit/s"]["crf25"] == pytest.approx(8 * files[1].stat().st_size / 1000 / 0.5)
    assert ranking.table.vmaf["crf40"] == float(siqa.score(files[2], "vmaf", reference=files[0], layout="sbs"))


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"rates": "files"}, "not a codec's bit rate"),
        ({"rates": {"blur": 1}}, "no row for My-Net"),
        ({"metrics": ["psnr", "psnr"]}, "twice"),
        ({"metrics": "brisque"}, "trained model"),
        ({"metrics": "siqa-ref", "convention": "nafssr"}, "none of these metrics"),
        ({"reference": None}, "needs the originals"),
        ({"reference": "nowhere"}, "nowhere"),
    ],
)
def test_mistakes_are_named_before_the_work(scored, how, message):
    with pytest.raises(siqa.InputError, match=message):
        siqa.rank(METHODS, **{"reference": "gt", **how})
    assert not scored


@pytest.mark.parametrize(
    ("originals", "outputs"),
    [
        ("{}/hr{}.png", "{}/sr{}.png"),
        ("{}_{}_GT.png", "results/{}_{}_NAFSSR-T.png"),
        ("{1}/{0}.png", "{0}x4_{1}.jpg"),
        ("img_{}_{}.png", "IMG{}_out_{}.png"),
    ],
)
def test_the_fields_names(tmp_path, save, originals, outputs):
    for folder, pattern in {"gt": originals, "out": outputs}.items():
        for scene in (1, 2, 10, 11):
            for eye in "01" if "r{}" in pattern else ["left", "right"] if "{1}/" in pattern else "LR":
                save(f"{folder}/{pattern.format(scene, eye)}", np.full((8, 8), 20 * scene))
    theirs, ours = scenes_in(tmp_path / "gt"), scenes_in(tmp_path / "out")
    matches = match_originals(ours, theirs)
    assert len(matches) == 4
    for original, output in matches.items():
        assert len({Image.open(file).getpixel((0, 0)) for file in [*theirs[original], *ours[output]]}) == 1
        assert len(theirs[original]) == len(ours[output]) == 2


def test_two_outputs_for_one_original_are_refused():
    with pytest.raises(siqa.InputError, match="both a_x2 and a_x4"):
        match_originals(["a_x2", "a_x4", "b_x2", "b_x4"], ["a", "b"])


def test_the_command_with_real_workers(scored, siqa_command, monkeypatch):
    monkeypatch.setattr(output_scores, "map_in_pool", siqa.jobs.pools.map_in_pool)
    command = ["rank", "ours/", "blur", "--reference", "gt", "--metric", "psnr", "--metric", "gsm", "-o", "out"]
    assert siqa_command(*command)[0] == siqa_command(*command, "--set", "crop=2")[0] == 0
    table = pd.read_csv("out/table.csv", index_col="method")
    assert table.psnr["ours"] > table.psnr["blur"] and json.loads(Path("out/ranking.json").read_text())["version"] == 1
    status, _, error = siqa_command("rank", "ours", "--reference", "blur", "-o", "out")
    assert status == 2 and "--overwrite" in error


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_table_compiles(scored):
    tables = "".join(siqa.rank(METHODS, "gt", convention="ipassr").to_latex(intervals=each) for each in (False, True))
    assert tables.count(r"My-Net \& co & \textbf") == 2
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    Path("paper.tex").write_text(f"{start}\n{tables}\\end{{document}}")
    assert subprocess.run(["pdflatex", "-halt-on-error", "paper"], capture_output=True, input=b"").returncode == 0


def test_a_batch_takes_a_folder_of_originals(scored, siqa_command):
    shutil.rmtree("gt/0005")
    assert (
        siqa_command("batch", "ours", "--reference", "gt", "--metric", "psnr", "--convention", "nafssr", "-j", 1)[0]
        == 0
    )
    table = pd.read_csv("siqa-scores.csv")
    with pytest.warns(siqa.StereoWarning, match="no original was found for 0005"):
        expected = siqa.rank(["ours"], "gt", "psnr", convention="nafssr").scenes.psnr
    assert list(table.score[:5]) == pytest.approx(list(expected)) and "reference" in table.error[5]


def test_a_batch_takes_one_original_for_all(scored, siqa_command, save, pair):
    packed = np.hstack([view[:96, :128] for view in pair.views])
    source, *coded = save("source.png", packed), *(save(f"coded/{q}.jpg", packed, quality=q) for q in (20, 80))
    assert siqa_command("batch", "coded", "--reference", source, "--layout", "sbs", "-j", 1)[0] == 0
    expected = [float(siqa.score(file, "siqa-ref", reference=source, layout="sbs")) for file in coded]
    assert list(pd.read_csv("siqa-scores.csv").score) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "words",
    [
        "batch ours --metric psnr --metric ssim",
        "score a.png --layout sbs --layout=tb",
        "score a.mp4 --full-range --limited-range",
        "score a.png --set crop=1 --set crop=2",
        "rank ours --reference gt --reference blur",
        "rank ours --convention ecsic --set convention=nafssr",
        "batch ours -o a.csv --output b.csv",
    ],
)
def test_no_flag_is_dropped(siqa_command, words):
    status, _, error = siqa_command(*words.split())
    assert status == 2 and "twice" in error
