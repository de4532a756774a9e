"""What the cards of siqa-lite and siqa-ref must say, from their records; test_recorded_figures holds them to it."""

import json
from pathlib import Path

from siqa_nb.lite.training.scenes import HELD_OUT_SCENES
from siqa_nb.metrics.scoring import shipped_model

RECORD = Path(__file__).parent.parent / "record"
CARDS = {"siqa-lite": "docs/model-card.md", "siqa-ref": "docs/siqa-ref.md"}
LITE, REF = (json.loads((RECORD / metric / "figures.json").read_text("utf-8")) for metric in CARDS)


def listed(figures, names, digits=3):
    return ", ".join(f"{figures[name]:.{digits}f}" for name in names)


def study_row(figures, study):
    found = figures["people"][study]
    untouched = "" if study == "tid2013" else f" {found['without_validation']:.3f}"
    return "| {srocc:.3f} [{low:.3f}, {high:.3f}] | {plcc:.3f} |".format_map(found) + f"{untouched} |"


def ladder_row(figures, kind):
    right = "{both} of {ladders} |".format_map
    unseen = right(figures["unseen_kinds"][kind]) if kind in figures["unseen_kinds"] else "|"
    return f"| {kind} | {right(figures['ladders'][kind])} {figures['ladders'][kind]['named']:.0%} | {unseen}"


def headline(metric, figures):
    found = (figures["people"].get(study) for study in ("waterloo-restaged", "live2d", "live_wild", "tid2013"))
    return f"| `{metric}` |" + "".join(f" {each['srocc']:.3f} |" if each else " |" for each in found)


def of_both(metric, figures):
    assert figures["model_version"] == shipped_model(metric).settings["version"], "the record is of another model"
    rows = [study_row(figures, study) for study in figures["people"]]
    words = [f"is for version `{figures['model_version']}`", *rows]
    return [("README.md", headline(metric, figures)), *((CARDS[metric], each) for each in words)]


CLEAN, WILD = LITE["clean"], LITE["people"]["live_wild"]
OF_LITE = [
    '{worst_tenth:.0%} are "fair" or worse'.format_map(WILD),
    '{best_fifth:.0%} are "good" or better'.format_map(WILD),
    listed(LITE["two_eyes"], ["phase 1", "phase 2"]),
    f"at most {max(CLEAN[scene] for scene in HELD_OUT_SCENES):.1f} |",
    f"at full size | {CLEAN['middlebury_full/Books']:.1f} |",
    listed(CLEAN, ["camera/02-super-mario", "camera/spatial_photo", "camera/sugarshack"], 1),
    listed(CLEAN, ["KITTI, grey", "KITTI, colour"], 1),
    "Of {rungs} such pictures, {same:.0%} keep their word, {no_better:.0%} get no better one, "
    "and {named:.0%}".format_map(LITE["grain_on_blur"]),
    *(ladder_row(LITE, kind) for kind in LITE["ladders"]),
]
OF_REF = [
    '{rises} of {ladders} rise at every step, {ends} end at "fair" or worse, and {named:.0%}'.format_map(
        REF["ladders"]["all"]
    )
]
CARD_FIGURES = [
    *of_both("siqa-lite", LITE),
    *of_both("siqa-ref", REF),
    *((CARDS["siqa-lite"], each) for each in OF_LITE),
    *((CARDS["siqa-ref"], each) for each in OF_REF),
]
