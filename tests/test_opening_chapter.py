"""The figures that the course's first chapter quotes from Waterloo IVC 3D Phase I, against that study's scores."""

import ast
from pathlib import Path

import nbformat
import pandas as pd
import pytest

CHAPTER = Path(__file__).parent.parent / "nbs/01_two_eyes.ipynb"
# The strongest of four levels of blur, and the second of four levels of noise.
CONDITIONS = {"clean": "0", "blurred": "G4", "noisy": "W2"}


@pytest.fixture(scope="module")
def rated(data):
    return pd.read_csv(data / "waterloo/phase1.csv", dtype={"left_inferred": str, "right_inferred": str})


def quoted(name):
    lines = [line for cell in nbformat.read(CHAPTER, 4).cells for line in cell.source.splitlines()]
    (line,) = (line for line in lines if line.startswith(f"{name} = "))
    return ast.literal_eval(line.partition(" = ")[2])


def by_scene(rated, *views):
    eyes = zip(rated["left_inferred"], rated["right_inferred"], strict=True)
    pairs = rated[[sorted(each) == sorted(views) for each in eyes]].set_index("ref")
    assert len(pairs) == pairs.index.nunique() == 6
    return pairs


@pytest.mark.parametrize(("name", "code"), CONDITIONS.items())
def test_the_quoted_scores_are_the_means_over_six_scenes(rated, name, code):
    one, both = by_scene(rated, "0", code), by_scene(rated, code, code)
    means = {"alone": both["mos_left_2d"].mean(), "one_eye": one["mos"].mean(), "both_eyes": both["mos"].mean()}
    assert {table: quoted(table)[name] for table in means} == {table: round(mean) for table, mean in means.items()}


def test_the_order_turns_round_in_every_scene(rated):
    blurred, noisy = (by_scene(rated, "0", CONDITIONS[name]) for name in ("blurred", "noisy"))
    views = ["mos_left_2d", "mos_right_2d"]
    assert (blurred["mos"] > noisy["mos"]).all()
    assert (blurred[views].mean(axis=1) < noisy[views].mean(axis=1)).all()
