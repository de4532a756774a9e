"""The README and the docs give the record's results."""

import json

import pytest
from record_tables import RECORD, pages

from siqa_nb.metrics.scoring import shipped_model


def test_the_pages_have_the_records_present_tables():
    stale = [page.name for page, text in pages().items() if page.read_text("utf-8") != text]
    assert stale == [], "run `make export`"


@pytest.mark.parametrize("metric", ["siqa-lite", "siqa-ref"])
def test_the_record_is_of_the_shipped_model(metric):
    figures = json.loads((RECORD / metric / "figures.json").read_text("utf-8"))
    assert figures["model_version"] == shipped_model(metric).settings["version"]
