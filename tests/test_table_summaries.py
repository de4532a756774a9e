"""Rows and columns that are in a table but are not its data."""

import json
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest

import siqa_nb as siqa
from siqa_nb.core.spreadsheets import read_sheet, write_table
from siqa_nb.core.summaries import without_summary_rows
from siqa_nb.evaluation.subjective import simulated_votes
from siqa_nb.evaluation.votes import read_votes

pytestmark = pytest.mark.filterwarnings("error")
RNG = np.random.default_rng(0)
DMOS = RNG.uniform(5, 60, 30)
SCORES = pd.DataFrame(
    {"name": [f"im{n}" for n in range(30)], "predicted": DMOS / 60 + RNG.normal(0, 0.1, 30), "dmos": DMOS}
)
PANEL = simulated_votes(pd.DataFrame({"scene": np.repeat(list("abcdef"), 5), "score": DMOS, "distortion": "fog"}), 12)
VOTES = PANEL.matrix.set_axis([f"s{n:02}" for n in range(12)], axis=1)
WIDE = PANEL.stimuli.join(VOTES).rename_axis("stimulus").reset_index().astype({"stimulus": str})


def summary(label, statistic, table=SCORES):
    return pd.DataFrame([{"name": label, **table[["predicted", "dmos"]].agg(statistic)}])


def items_of(tmp_path, table, digits=4):
    table.round(digits).to_csv(tmp_path / "t.csv", index=False)
    return (
        without_summary_rows(read_sheet(tmp_path / "t.csv", [["dmos"]]), ["predicted", "dmos"])
        .text("name", False)
        .tolist()
    )


HALVES = SCORES[:15], SCORES[15:]
WITH_SUMMARIES = {
    "total": [SCORES, summary("Total", "sum")],
    "no label": [SCORES, summary("", "sum")],
    "another language": [SCORES, summary("Összesen", "sum"), summary("Átlag", "mean"), summary("Szórás", "std")],
    "mean on top": [summary("Keskiarvo", "mean"), SCORES],
    "sorted into the middle": [HALVES[0], summary("im all", "sum"), HALVES[1]],
    "subtotals": [
        HALVES[0],
        summary("", "sum", HALVES[0]),
        HALVES[1],
        summary("", "sum", HALVES[1]),
        summary("", "sum"),
    ],
    "means of groups": [HALVES[0], summary("Mean", "mean", HALVES[0]), HALVES[1], summary("Mean", "mean", HALVES[1])],
    "a block": [SCORES, *(summary(name.upper(), name) for name in ("mean", "median", "std", "min", "max", "count"))],
    "out of date": [SCORES, summary("Grand total:", "sum", SCORES[3:])],
    "half filled": [SCORES, summary("Average", "mean").drop(columns="predicted")],
}


@pytest.mark.parametrize("digits", [3, 15])
@pytest.mark.parametrize("kind", WITH_SUMMARIES)
def test_summary_rows_are_left_out(tmp_path, kind, digits):
    with pytest.warns(siqa.StereoWarning, match="left out row"):
        assert items_of(tmp_path, pd.concat(WITH_SUMMARIES[kind]), digits) == SCORES.name.tolist()


def test_items_that_resemble_summaries_stay(tmp_path):
    renamed = SCORES.replace({"im0": "Max", "im7": "total", "im9": "median", "im29": "total_eclipse.png"})
    outlier = pd.concat([SCORES, pd.DataFrame([{"name": "worst", "predicted": 9.0, "dmos": 900.0}])])
    filters = SCORES.assign(filter=["mean", "median", "max"] * 10)
    small = [
        pd.DataFrame({"name": "x", "predicted": values, "dmos": 10 * np.array(values)})
        for values in ([1, 2, 3, 6], [1, 2, 4, 5, 3], range(21))
    ]
    rng = np.random.default_rng(1)
    grades = [
        pd.DataFrame(rng.integers(1, 6, (12, 2)), columns=["predicted", "dmos"]).assign(name="x") for _ in range(30)
    ]
    for table in (renamed, outlier, filters, *small, *grades):
        assert items_of(tmp_path, table) == table.name.tolist()


def test_evaluate_is_not_lifted_by_a_total(siqa_command, tmp_path):
    warnings.simplefilter("default")
    SCORES.to_csv(tmp_path / "clean.csv", index=False)
    pd.concat(WITH_SUMMARIES["total"]).to_csv(tmp_path / "total.csv", index=False)
    clean, (_, out, error) = (
        siqa_command("evaluate", tmp_path / "clean.csv", "--json"),
        siqa_command("evaluate", tmp_path / "total.csv", "--json"),
    )
    assert json.loads(out) == json.loads(clean[1]) and "left out row 32 (Total)" in error


def test_a_manifest_with_a_total(tmp_path, save):
    for name in ("a.png", "b.png", "mean"):
        save(name, np.zeros((4, 4)), format="PNG")
    (tmp_path / "m.csv").write_text("file,scene,score,notes\na.png,x,1\nb.png,y,3\nmean,z,2\nTotal,,6\n")
    with pytest.warns(siqa.StereoWarning, match=r"left out row 5 \(Total\)"):
        assert siqa.load_dataset(tmp_path / "m.csv", lower_is_better=True).table.score.tolist() == [1, 3, 2]


def votes_of(tmp_path, table, long=False):
    table = table.melt(list(WIDE)[:4], var_name="subject", value_name="vote") if long else table
    table.to_csv(tmp_path / "v.csv", index=False)
    return read_votes(tmp_path / "v.csv").matrix


NOT_SUBJECTS = {
    "Bitrate (Mbps)": RNG.integers(1, 6, 36),
    "débit": RNG.choice([500, 1000, 4000], 36),
    "tasa": ["750", "1.000", "2.000", "3.000", "4.000", "5.000"] * 5 + ["2.000"] * 6,
    "quantiser": RNG.choice([22, 27, 32, 37], 36),
    "megabits": RNG.choice([1, 2, 4, 8, 16], 36),
    "metric": RNG.uniform(0.7, 1, 36),
    "keskiarvo": VOTES.mean(axis=1).to_numpy(),
    "strength": [1, 2, 3, 4, 5] * 6 + [0] * 6,
    "no": range(36),
}


@pytest.mark.parametrize("long", [False, True])
@pytest.mark.parametrize("name", NOT_SUBJECTS)
def test_a_numeric_column_is_no_viewer(tmp_path, name, long):
    long = long and name != "tasa"  # among other people's votes, 1.000 is a one
    with pytest.warns(siqa.StereoWarning, match=f"(?i)column {name[:7]}.*not a subject"):
        assert_same_votes(votes_of(tmp_path, WIDE.assign(**{name: NOT_SUBJECTS[name]}), long), VOTES)


def assert_same_votes(matrix, expected):
    assert list(matrix) == list(expected)
    np.testing.assert_allclose(matrix, expected)


def test_on_a_continuous_scale(tmp_path):
    votes = (18 * VOTES + np.random.default_rng(2).normal(0, 5, VOTES.shape)).round(1)
    extras = {
        "no": range(36),
        "metric": NOT_SUBJECTS["metric"],
        "átlag": votes.mean(axis=1),
        "szórás": votes.std(axis=1),
    }
    table = WIDE.assign(**{name: np.asarray(values) for name, values in {**votes, **extras}.items()})
    with pytest.warns(siqa.StereoWarning, match="not a subject"):
        assert_same_votes(votes_of(tmp_path, table.round(2)), votes)


def test_odd_subjects_are_still_subjects(tmp_path):
    odd = {"s12": RNG.integers(1, 6, 36), "s13": 6 - VOTES.s00, "s14": VOTES.s01.clip(3, 4), "s15": VOTES.s02 - 0.5}
    table = WIDE.assign(**{name: np.asarray(values) for name, values in odd.items()})
    assert votes_of(tmp_path, table).shape[1] == 16
    assert votes_of(tmp_path, WIDE.set_axis([*list(WIDE)[:4], "SD", "Max", "N", *"abcdefghi"], axis=1)).shape[1] == 12
    with pytest.warns(siqa.StereoWarning, match="s03 on 0, 55, is far off the scale"):
        assert votes_of(tmp_path, WIDE.assign(s03=[55, *VOTES.s03[1:]])).shape[1] == 12


def test_a_viewer_who_gives_fractions_is_kept_and_a_doubtful_column_stops_the_reading(tmp_path, siqa_command):
    fractions = WIDE.assign(s03=np.asarray(VOTES.s03.clip(upper=4) + 0.7))
    named = fractions.set_axis([*list(WIDE)[:4], "Ann", "Bo", "Cy", "Di", *"efghijkl"], axis=1)
    assert votes_of(tmp_path, fractions).shape[1] == votes_of(tmp_path, named, long=True).shape[1] == 12
    doubtful = {"Di": named, "anna": WIDE.rename(columns={"s03": "anna"}), "s04": WIDE.assign(s04=20 * WIDE.s04)}
    for name, table in doubtful.items():
        with pytest.raises(siqa.InputError, match=f"column {name} .* may or may not be a subject"):
            votes_of(tmp_path, table)
        warnings.filterwarnings("ignore", ".*far off the scale")
        assert "12 subjects kept" in siqa_command("dmos", tmp_path / "v.csv", "--screen", "none", "--subject", name)[2]


@pytest.mark.parametrize(("label", "statistic"), [("Mean", "mean"), ("Yhteensä", "sum")])
def test_a_summary_row_among_votes(tmp_path, label, statistic):
    with pytest.warns(siqa.StereoWarning, match="left out row 38"):
        table = pd.concat([WIDE, pd.DataFrame([{"stimulus": label, **VOTES.agg(statistic).round(2)}])])
        assert_same_votes(votes_of(tmp_path, table), VOTES)


@pytest.mark.parametrize("long", [False, True])
def test_repeated_votes_are_averaged(tmp_path, long):
    again, expected = WIDE[:2].assign(**dict.fromkeys(VOTES, 3.0)).assign(s05=np.nan), VOTES.copy()
    expected.iloc[:2] = ((VOTES.iloc[:2] + 3) / 2).assign(s05=VOTES.s05[:2])
    with pytest.warns(siqa.StereoWarning, match="averaged in 22 case"):
        assert_same_votes(votes_of(tmp_path, pd.concat([WIDE, again]), long), expected)


def test_composed_and_decomposed_accents_are_one_name(tmp_path):
    lines = [
        "stimulus,scene,is_reference,subject,vote",
        "été,café,1,Zoë,5",
        "été,café,1,René,4",
        "flé,café,0,Zoë,2",
        "flé,café,0,René,1",
    ]
    mixed = [
        unicodedata.normalize(form, line) for form, line in zip(["NFC", "NFC", "NFD", "NFD", "NFC"], lines, strict=True)
    ]
    (tmp_path / "v.csv").write_text("\n".join(mixed), "utf-8")
    votes = read_votes(tmp_path / "v.csv")
    assert votes.matrix.to_dict("list") == {"René": [4, 1], "Zoë": [5, 2]} and set(votes.stimuli.scene) == {"café"}
    (tmp_path / "t.csv").write_text(unicodedata.normalize("NFD", "qualité\n3"), "utf-8")
    assert read_sheet(tmp_path / "t.csv", [["Qualité"]]).only_one(["Qualité"]) == "qualité"


def test_line_breaks_in_names_do_not_split_rows(tmp_path):
    names = ["a\rb", "c\nd", 'e"\r\n"f']
    write_table(tmp_path / "t.csv", pd.DataFrame({"file": names, "score": [1, 2, 3]}))
    assert read_sheet(tmp_path / "t.csv", [["file"]]).text("file").tolist() == names


def test_real_tables(data):
    for name in ("netflix.csv", "netflix_4_outliers.csv"):
        assert (
            read_votes(data / "ratings" / name).matrix.shape == pd.read_csv(data / "ratings" / name).iloc[:, 3:].shape
        )
    with pytest.warns(siqa.StereoWarning, match="column bitrate"):
        assert siqa.dmos(data / "awkward/votes_with_bitrate.csv").rejected == ["s27", "s30"]
