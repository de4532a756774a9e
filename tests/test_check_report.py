"""The page that `siqa check --report` writes."""

import datetime
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import siqa_nb as siqa
from siqa_nb.media.pair import as_bytes
from siqa_nb.media.samples import converted, panorama_room, sample_video

NAME = "<img src=x onerror=alert(1)> {{ 7 * 7 }} & a very long name without any break_" + "x" * 60 + "_sbs.png"


@pytest.fixture
def folder(tmp_path, save):
    room = panorama_room("180", 360)
    save(f"job/{NAME}", np.hstack(converted(tearing=3).views))
    save("job/room_180_LR.png", np.hstack([room.left, np.roll(room.right, 8, 1)]))
    save("job/sound_tb.png", np.vstack(converted().views))
    frames = [as_bytes(np.hstack(converted(depth).views)) for depth in [2.5, 1.25] * 3]
    sample_video(tmp_path / "job/pumps_sbs.mp4", frames, options={"crf": "12"})
    (tmp_path / "job/broken_sbs.jpg").write_bytes(b"\xff\xd8\xff")
    return tmp_path / "job"


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_it_opens_offline_on_a_phone_and_a_desktop(folder, siqa_command):
    days = [datetime.date.today().isoformat()]
    assert siqa_command("check", folder, "--report", report := folder.parent / "report.html")[0] == 0
    days.append(datetime.date.today().isoformat())
    assert str(folder) not in report.read_text()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for width in (360, 1280):
            page, requests = browser.new_page(offline=True, viewport={"width": width, "height": 800}), []
            page.on("request", lambda request, seen=requests: seen.append(request.url))
            page.goto(report.as_uri())
            page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
            assert requests == [report.as_uri()] and page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 100)")
        text = page.inner_text("body")
        assert NAME in page.locator("h2").all_inner_texts() and any(day in text for day in days)
        assert page.locator("h3").all_inner_texts() == ["torn", "pumping", "Over time", "depth"]
        assert all(each.locator("img").count() for each in page.locator(".problem").all())
    wanted = [siqa.__version__, "Layout: tb", "a 180 panorama", "could not be read", "turn apart, in degrees\t0.5"]
    assert not [words for words in wanted if words not in text]


def test_it_replaces_only_an_earlier_report(folder, siqa_command):
    photo, report = folder / "sound_tb.png", folder / "report.html"
    assert [siqa_command("check", photo, "--report", report)[0] for _ in range(2)] == [0, 0]
    assert "no problems found" in report.read_text() and str(folder) not in report.read_text()
    report.write_text("mine")
    status, _, error = siqa_command("check", photo, "--report", report)
    assert status == 2 and "--overwrite" in error and report.read_text() == "mine"
    assert siqa_command("check", photo, "--report", photo, "--overwrite")[0] == 2
