"""Manifests, score tables and vote tables, however they were saved."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import siqa_nb as siqa
from siqa_nb.core.spreadsheets import read_sheet
from siqa_nb.data.dataset import item_names, join_by_item

NAMES = st.text("abcéü ,;'\"-09", min_size=1, max_size=8).map(lambda name: f"x{name}x")
ROWS = st.lists(st.tuples(NAMES, st.integers(-9999, 9999).map(lambda number: number / 100)), min_size=1, max_size=6)


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
@given(
    rows=ROWS,
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "xlsx"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    comma=st.booleans(),
    untidy=st.booleans(),
)
def test_every_way_of_saving_reads_the_same(tmp_path, rows, delimiter, encoding, ending, case, comma, untidy):
    body = [[name, str(value).replace(".", ",") if comma else value] for name, value in rows]
    lines = [["Scores of 2026"], []] * untidy + [[case("scene"), case(" score")], *[["", ""]] * untidy, *body]
    file = tmp_path / "table"
    if encoding == "xlsx":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(line)
        book.save(file)
    else:
        csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator=ending).writerows(lines)
        file.write_bytes(text.getvalue().encode(encoding))
    sheet = read_sheet(file, [["scene"], ["score"]])
    assert list(zip(sheet.text("scene"), sheet.numbers("score"), strict=True)) == rows


@pytest.mark.filterwarnings("ignore::siqa_nb.core.errors.StereoWarning")
@given(start=st.sampled_from([b"", b"scene,score\n", b"PK\x03\x04", b"\xff\xfe"]), content=st.binary(max_size=60))
def test_any_bytes_are_read_or_refused(tmp_path, start, content):
    (tmp_path / "table").write_bytes(start + content)
    try:
        assert np.isfinite(read_sheet(tmp_path / "table", [["score"]]).numbers("score")).all()
    except siqa.InputError as error:
        assert "table" in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,scene\na.png,x", "no column score"),
        ("file,scene,score", "no rows"),
        ("file,scene,score,Score\na.png,x,1,2", "row 1: 2 columns are called score"),
        ("file,scene,score\na.png,x,1\n\na.png,x,high", "row 4, column score: 'high' is not a number"),
        ("file,scene,score\na.png,x,inf", "row 2, column score"),
        ("file,scene,score\na.png,,1", "row 2, column scene"),
        ("file,scene,score\na.png,x,1,5", "row 2: more cells"),
        ("file;scene;score\na.png;x;1,5\na.png;x;1.234", "row 3, column score.*decimal or thousands"),
        ("file,scene,score\nb.png,x,1", "row 2, column file.*does not exist"),
        ("file,scene,score,layout\na.png,x,1,wide", "row 2, column layout"),
        ("file,scene,score,symmetric\na.png,x,1,maybe", "row 2, column symmetric"),
        ("file,scene,score,lower_is_better\na.png,x,1,false", "both lower and higher"),
        ("file,scene,score,manifest_version\na.png,x,1,2", "upgrade"),
    ],
)
def test_a_wrong_manifest_is_named_by_row_and_column(tmp_path, save, pair, text, message):
    save("a.png", pair.left)
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(siqa.InputError, match=message):
        siqa.load_dataset(tmp_path / "m.csv", lower_is_better=True)


def test_a_code_page_can_be_named(tmp_path, save, pair):
    save("Łódź/l.png", pair.left), save("Łódź/r.png", pair.right)
    (tmp_path / "m.csv").write_text("left,right,scene,score\nŁódź\\l.png,Łódź\\r.png,Łódź,3", "cp1250")
    database = siqa.load_dataset(tmp_path / "m.csv", lower_is_better=False, encoding="cp1250")
    assert database.table.scene[0] == "Łódź"
    np.testing.assert_array_equal(database.pair(0).right, pair.right)


VOTES = "stimulus,scene,is_reference,p,q\nref,a,1,5,4\nx,a,0,4,4\ny,a,0,3,2\nz,a,0,2,0\n"


def test_a_stray_byte_does_not_garble_a_utf8_table(tmp_path):
    (tmp_path / "t.csv").write_bytes("scene,score\ncafé,1\n".encode() + b"th\xe9,2\n")
    with pytest.raises(siqa.InputError, match="row 3.*not UTF-8"):
        read_sheet(tmp_path / "t.csv", [["score"]])


def test_a_column_of_remarks_is_not_a_subject(tmp_path):
    (tmp_path / "v.csv").write_text(VOTES.replace("\n", ",seen\n"))
    with pytest.warns(siqa.StereoWarning, match="column seen"):
        assert list(siqa.dmos(tmp_path / "v.csv").scaled) == ["p", "q"]


def test_dmos_by_hand(tmp_path):
    (tmp_path / "v.csv").write_text(VOTES)
    assert siqa.dmos(tmp_path / "v.csv").table.dmos.tolist() == pytest.approx([100 / 3, 50, 200 / 3])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ref,a,1", "ref,a,0", "scene a has no hidden references"),
        ("x,a,0", "x,a,1", "scene a has 2 hidden references"),
        ("3,2\nz,a,0,2,0", "3,4\nz,a,0,2,4", "subject q always votes the same"),
        ("y,a,0,3,2", "x,b,0,3,2", "row 4.*described differently"),
        ("3,2", "3,good", "row 4, column q"),
    ],
)
def test_wrong_votes_are_named(tmp_path, old, new, message):
    (tmp_path / "v.csv").write_text(VOTES.replace(old, new))
    with pytest.raises(siqa.InputError, match=message):
        siqa.dmos(tmp_path / "v.csv")


def test_long_and_wide_votes_with_gaps_agree(data, tmp_path):
    wide = pd.read_csv(data / "ratings/netflix.csv")
    wide.loc[3:6, "s05"] = np.nan
    wide.to_csv(tmp_path / "wide.csv", index=False)
    wide.melt(list(wide)[:3], var_name="subject", value_name="vote").dropna().to_excel(
        tmp_path / "long.xlsx", index=False
    )
    table = siqa.dmos(tmp_path / "wide.csv").table
    pd.testing.assert_frame_equal(table, siqa.dmos(tmp_path / "long.xlsx").table)
    assert sorted(set(table.votes)) == [25, 26]  # nobody is rejected


def test_a_manifests_ids_name_its_items_and_its_files_still_do(tmp_path, save, pair):
    for name in "ab":
        save(f"bikes/{name}.png", pair.left[:16, :32])
    manifest = tmp_path / "bikes/Manifest.csv"
    manifest.write_text("ID,file,layout,scene,score\n007,a.png,sbs,x,1\nb.png,b.png,sbs,y,2\n")
    database = siqa.load_dataset(manifest, lower_is_better=True)
    assert (database.name, list(item_names(database))) == ("bikes", ["007", "b.png"])
    for name in ("007", "a.png"):
        assert list(join_by_item(database, ["b.png", name], [2, 1], "mine.csv")) == [1, 2]
    manifest.write_text("id,file,layout,scene,score\n1,a.png,sbs,x,1\n1,b.png,sbs,y,2\n")
    assert list(item_names(siqa.load_dataset(manifest, lower_is_better=True))) == ["a.png", "b.png"]
