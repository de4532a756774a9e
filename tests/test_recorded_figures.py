"""The README and the docs give the record's results, and those follow from its stored predictions."""

import json

import pandas as pd
import pytest
from record_tables import RECORD, pages

from siqa_nb import StereoWarning
from siqa_nb.experiments.parameters import Parameters
from siqa_nb.metrics.scoring import shipped_model
from siqa_nb.papers.reproduce import Reproduction


def test_the_pages_have_the_records_present_tables():
    stale = [page.name for page, text in pages().items() if page.read_text("utf-8") != text]
    assert stale == [], "run `make export`"


@pytest.mark.parametrize("metric", ["siqa-lite", "siqa-ref"])
def test_the_record_is_of_the_shipped_model(metric):
    figures = json.loads((RECORD / metric / "figures.json").read_text("utf-8"))
    assert figures["model_version"] == shipped_model(metric).settings["version"]


@pytest.mark.parametrize(
    ("run", "scores"), [("waterloo-restaged", "waterloo/phase1.csv"), ("live-2d", "live2d/ratings.csv")]
)
def test_the_records_tables_follow_from_its_predictions(run, scores, data, tmp_path):
    again = Reproduction(Parameters(record=RECORD / run, databases=data / scores), output_dir=tmp_path)
    again.run(), again.write()
    tables = sorted((RECORD / run).glob("*/table_*.csv"))
    assert len(tables) > 10
    for file in tables:
        recorded, made = pd.read_csv(file), pd.read_csv(tmp_path / file.relative_to(RECORD / run))
        # The logistic's fit may end elsewhere on another processor, and ranks cannot.
        ranks = recorded["column"].str.contains("SROCC")
        pd.testing.assert_series_equal(made["ours"][ranks], recorded["ours"][ranks], atol=1e-4, obj=str(file))


def test_a_figure_that_needs_more_than_predictions_says_so(tmp_path):
    stand_in = pd.read_csv(next(RECORD.glob("waterloo-restaged/predictions/kang2014-*.csv")))  # for people's scores
    stand_in.rename(columns={"predicted": "score"}).to_csv(tmp_path / "invented.csv", index=False)
    given = Parameters(record=RECORD / "waterloo-restaged", databases=tmp_path / "invented.csv")
    with pytest.warns(StereoWarning, match="differ from those of the record"):
        again = Reproduction(given, only="zhou2019/figure_03,zhou2019/figure_04", output_dir=tmp_path / "again")
    again.run(), again.write()
    assert "course of a training" in again.exhibits["zhou2019/figure_03"].about["Not run"]
    assert "Not run" not in again.exhibits["zhou2019/figure_04"].about
