import itertools
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pdnet import read
from pdnet.errors import PdnetError
from pdnet.io.bvh import read_bvh, read_bvh_detections
from pdnet.io.files import read_text
from pdnet.io.tables import read_columns, read_numbers, read_rows
from tests.support import simulated_body, simulated_walk

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize(("encoding", "mark"), list(itertools.product(ENCODINGS, ",;\t")))
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, encoding, mark):
    rows = [["Étude"], [], [" SUBJECT", "Score "], ["007", "1"], ["", ""], ["Zoë", "2"]]
    (tmp_path / "a.csv").write_bytes("\r\n".join(map(mark.join, rows)).encode(encoding))
    assert [row.cells for row in read_columns(tmp_path / "a.csv", ["score", "subject"])] == [["1", "007"], ["2", "Zoë"]]


@pytest.mark.parametrize("name", ["Müller", "דוד", "Иван", "张三", "Dvořák", "5°"])
@pytest.mark.parametrize("others", [0, 4, 3000])
def test_utf8_is_never_taken_for_another_encoding(tmp_path, name, others):
    rows = [f"P{index:03}_{index}.csv;P{index:03};{index % 3}\n" for index in range(others)]
    text = "".join(["path;subject;label\n", *rows, f"{name}_4.csv;{name};1\n"])
    (tmp_path / "a.csv").write_bytes(text.encode())
    assert read_text(tmp_path / "a.csv") == text


def test_reading_as_windows_1252_is_reported(tmp_path, caplog):
    (tmp_path / "a.csv").write_bytes("path,subject\na.csv,Zoë\n".encode("cp1252"))
    assert "Zoë" in read_text(tmp_path / "a.csv")
    assert "reading it as Windows-1252" in caplog.text


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["title"], ["subject", "score"], ["007", 1.0]):
        book.active.append(row)
    book.save("a.xlsx")
    assert read_columns(tmp_path / "a.xlsx", ["subject", "score"])[0].cells == ["007", "1"]


def test_numbers_with_decimal_commas(tmp_path):
    values = np.random.default_rng(0).normal(size=(20, 4)).round(3)
    (tmp_path / "a.csv").write_text("a;b;c;d\n" + "\n".join(";".join(map(str, r)).replace(".", ",") for r in values))
    np.testing.assert_array_equal(read_numbers(tmp_path / "a.csv", 4), values)


@pytest.mark.parametrize(
    ("text", "cause"), [("", "empty"), ("1,2\n3\n", "line 2: expected 2 columns"), ("1,2\n3,x\n", "found 'x'")]
)
def test_bad_numbers_name_file_and_cause(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(PdnetError, match=rf"a\.csv: .*{cause}"):
        read_numbers(tmp_path / "a.csv", 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1,200;0.5\n", "'1,200' is ambiguous"),
        (b"1,200;5\n", "'1,200' is ambiguous"),
        (b"1.200;0,5\n", "'0,5' is ambiguous"),
        (b"1,2\n#REF!,3\n", "found '#REF!'"),
        ("é é\n1,2\n".encode() + b"\xff", "not a text file"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, content, cause):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(PdnetError, match=cause):
        read_numbers(tmp_path / "a.csv", 2)


SPACED = {
    "savetxt": lambda t: np.savetxt("a.txt", t),
    "comments": lambda t: np.savetxt("a.txt", t, "%10.3f", header="x, y; in px\n30 17", footer="end", newline="\r\n"),
    "commented headings": lambda t: np.savetxt("a.txt", t.iloc[:, ::-1], header=" ".join(t.columns[::-1])),
    "commas in headings": lambda t: np.savetxt("a.txt", t, header=",".join(t)),
    "commas throughout": lambda t: np.savetxt("a.txt", t, delimiter=",", header=",".join(t)),
    "headings": lambda t: t.to_csv("a.txt", sep=" ", index_label="frame"),
    "decimal commas": lambda t: t.to_csv("a.txt", sep=" ", index=False, decimal=",", na_rep="NA"),
    "quoted": lambda t: t.rename(columns=lambda name: name.replace("_", " ")).to_csv("a.txt", sep=" "),
    "aligned": lambda t: Path("a.txt").write_text("Trial 1 of 2\n" + t.to_string()),
}


@pytest.mark.parametrize("form", SPACED)
def test_keypoints_between_spaces(form):
    walk = simulated_walk(layout="coco17", passes=1).observed.frames(0, 12)
    points = walk.keypoints.copy()
    points[4, 3] = np.nan
    SPACED[form](pd.DataFrame(points.reshape(12, -1), columns=[f"{j}_{axis}" for j in walk.joints for axis in "xy"]))
    np.testing.assert_allclose(read("a.txt", layout="coco17", fps=30).keypoints, points, atol=1e-2)


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("1, 2, 3\n4, 5, 6", ["4", "5", "6"]),
        ("subject\nPatient 1\nPatient 2", ["Patient 2"]),
        ("path,subject\nwalk 1 2 3.npz,P 1\nwalk 4 5 6.npz,P 2", ["walk 4 5 6.npz", "P 2"]),
        ("a\tb\n1 200\t3\n1 300\t4", ["1 300", "4"]),
    ],
)
def test_cells_keep_their_spaces(text, last):
    Path("a.txt").write_text(text)
    assert read_rows(Path("a.txt"))[-1].cells == last


def test_a_lost_cell_between_spaces_is_refused():
    Path("a.txt").write_text("1 2 3\n4 6\n7 8 9\n")
    with pytest.raises(PdnetError, match=r"a\.txt: line 2: expected 3 columns, found 2"):
        read_rows(Path("a.txt"))


def write_bvh(declared, rows):
    hierarchy = "HIERARCHY\nROOT Hips\n{\nOFFSET 0 0 0\nCHANNELS 3 Xposition Yposition Zposition\n}"
    lines = "\n".join(" ".join(map(str, row)) for row in rows)
    Path("a.bvh").write_text(f"{hierarchy}\nMOTION\nFrames: {declared}\nFrame Time: 0.04\n{lines}\n")
    return Path("a.bvh")


@pytest.mark.parametrize("declared", [0, 9, 10, 900])
def test_a_bvh_files_rows_are_believed(declared):
    path = simulated_body().joint("pelvis")[:10]
    found = read_bvh_detections(write_bvh(declared, path))
    assert found.notes == (f"it declares {declared} frames and holds 10, which are read",) * (declared != 10)
    np.testing.assert_allclose(found.values[:, 0, :3], path, rtol=1e-5)


def test_a_bvh_file_may_be_cut_short_but_its_rows_must_fit_its_channels(caplog):
    assert len(read_bvh(write_bvh(9, [[1, 2, 3]] * 4 + [[1, 2]]))) == 4 and "incomplete row" in caplog.text
    with pytest.raises(PdnetError, match="declares 4 frames of 3 channels, and holds 24 numbers"):
        read_bvh(write_bvh(4, [[1, 2, 3, 4, 5, 6]] * 4))
