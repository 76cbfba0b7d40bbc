import io
from pathlib import Path

import pandas as pd
import pytest

from pdnet.commands.parts import with_rules_of_run
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.manifest import Manifest
from pdnet.errors import PdnetError
from pdnet.training.run import RunFolder
from tests.support import ROOT, TINY, document, pdnet, refusal, table, write_koa

QUICK = (*TINY[2:], "model=siamese_tcn")


def manifest_of(root, **more):
    rows = [(r.path, r.subject, r.label) for r in KoaPdNm(root=root).recordings()]
    return pd.DataFrame(rows[::-1], columns=["path", "subject", "label"]).assign(**more)


def listed(text, **options):
    Path("m.csv").write_text(text)
    return Manifest(manifest=Path("m.csv"), **options)


@pytest.mark.slow
def test_a_manifest_gives_the_built_in_readers_predictions(tmp_path):
    manifest_of(write_koa(tmp_path / "koa")).to_excel("m.xlsx", index=False, startrow=2)
    pdnet("train", *QUICK, "data=koa_pd_nm", "data.root=koa", "output_dir=a")
    pdnet("train", *QUICK, "data=manifest", "data.manifest=m.xlsx", "output_dir=b")
    assert Path("a/predictions.csv").read_text() == Path("b/predictions.csv").read_text()
    manifest_of(tmp_path / "koa").drop(columns="label").to_csv("unlabelled.csv", index=False)
    pdnet("predict", "model=a", "input=koa", "output=a.csv")
    pdnet("predict", "model=b", "input=unlabelled.csv", "output=b.csv")
    pd.testing.assert_frame_equal(table("a.csv"), table("b.csv").drop(columns=["path", "subject"]), check_exact=True)


@pytest.mark.slow
def test_folds_and_raters_come_from_their_columns(tmp_path):
    rows = manifest_of(write_koa(tmp_path / "koa"), fold=lambda t: t["subject"].str[-1], rater_a=lambda t: t["label"])
    rows.assign(rater_b="PD").to_csv("m.csv", index=False)
    pdnet("train", *QUICK, "data=manifest", "data.manifest=m.csv", "output_dir=run")
    assert [{person[-1] for person in fold["test"]} for fold in document("run/folds.json")["folds"]] == [
        {k} for k in "012"
    ]
    pdnet("evaluate", "run=run", "output_dir=again")
    accuracy = table("again/tables/raters.csv").set_index(["who", "against"])["accuracy"]
    assert accuracy["rater_a", "consensus"] == 1
    assert accuracy["rater_a", "rater_b"] == pytest.approx(1 / 3)
    assert accuracy["model", "consensus"] == pytest.approx(document("run/metrics.json")["sample"]["accuracy"]["value"])
    rows.assign(fold=range(len(rows))).to_csv("m.csv", index=False)
    assert "exactly one fold" in refusal("train", *QUICK, "data=manifest", "data.manifest=m.csv", "output_dir=bad")


@pytest.mark.slow
def test_inspect_names_a_confound(tmp_path, capsys):
    rows = manifest_of(
        write_koa(tmp_path / "koa", 12), view=lambda t: t["label"].map({"PD": "<b>clinic"}).fillna("home")
    )
    rows.to_csv("m.csv", index=False)
    pdnet("inspect", "data=manifest", "data.manifest=m.csv")
    assert "24 recordings of 12 people" in (text := capsys.readouterr().out)
    assert "The classes differ in view" in text and "differ in fps" not in text
    assert "&lt;b&gt;clinic" in Path("inspect.html").read_text()


def test_ids_stay_text_and_spellings_merge():
    cohort = listed("Path;Subject;Label\na.npz;007;10\nb.npz;p1 ;2,0\nc\\d.npz;P1;2\ne.npz;NA;\nA note\n")
    found = [(r.id, r.subject, r.label) for r in cohort.recordings()]
    assert found == [("a", "007", "10"), ("b", "P1", "2"), ("d", "P1", "2"), ("e", "NA", None)]
    assert (cohort.classes, cohort.ordered) == (("2", "10"), True)


def test_thresholds_and_consensus():
    scores = listed("path,subject,updrs\na,1,32\nb,2,33\n", label="updrs", thresholds=[32])
    assert [r.label for r in scores.recordings()] == ["up_to_32", "above_32"]
    rated = listed("path,subject,rater 1,rater 2,rater 3\na,1,0,2,2\nb,2,3,0,1\n")
    assert [r.label for r in rated.recordings()] == ["2", "1"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("path,subject,label\na,007,0\nb,7,1\n", "007 and 7 may be one person"),
        ("path,subject,label\na,1,0\na,2,1\n", "line 3 lists a a second time"),
        ("path,subject,label\na,,0\nb,2,1\n", "line 2 has no subject"),
        ("path,subject,score\na,1,0\n", "no column 'label'"),
        ("path,subject,label,height_m\na,1,0,172\nb,2,1,\n", "height_m in metres"),
        ("path,subject,label,height_m\na,1,0,171 m\nb,2,1,\n", "height_m in metres"),
        ("path,subject,label,height_m\na,1,0,71 kg\nb,2,1,\n", "line 2: expected height_m in m, found '71 kg'"),
        ("path,subject,label,height_m\n,,,cm\na,1,0,1.7\nb,2,1,\n", "its row of units says 'cm'"),
        ("path,subject,label,fps\na,1,0,33 ms\nb,2,1,\n", "line 2: expected fps in fps"),
        ("path,subject,label\na,1,0\nb,2,1\n,3,1\n", "line 4 has no path"),
        ("path,subject,label\na,1,0\nb,2,1\n,Max,1\n", "line 4 has no path"),
        ("path,subject,label\na,1,0\nb,2,1\n,P3,\n", "line 4 has no path"),
        ("label,path,subject\ngood,a,1\npoor,b,2\naverage,,3\n", "line 4 has no path"),
        ("path,subject,label,sex\n,P1,PD,m\na,2,PD,f\nb,3,NM,m\n", "line 2 has no path"),
        ("path,subject,label,fps\na,1,0,fast\nb,2,1,\n", "line 2, fps: Input should be a valid number"),
    ],
)
def test_mistakes_name_file_and_cause(text, cause):
    with pytest.raises(PdnetError, match=rf"m\.csv: .*{cause}"):
        listed(text).recordings()


HEADINGS = "path;subject;label;height_m;fps\n"
PEOPLE = "a.npz;P1;0;1.71;30\nb.npz;Max;1;1.65;50\nc.npz;SD;1;1.8;25\n"


def understood(cohort):
    return cohort.classes, cohort.recordings(), list(filter(None, cohort.cells("fps")))


@pytest.mark.parametrize(
    ("above", "below", "said"),
    [
        (";;0-4;m;Hz\n", "", "line 2 is left out as a row of units"),
        ("(file);(text);[class];[m];[frames/s]\n", "", "row of units"),
        ("", "Total;3;2;;\n", "totals or means: line 5"),
        ("", ";Mean (n=3);0.67;1.72;35\n;SD;0.58;0.08;13.2\n", "line 5, 6"),
        ("", ";;0.67;1.72;35\n", "line 5"),
        ("", ";;2;;\nFilmed in May\n", "line 5"),
    ],
)
def test_rows_of_units_and_totals_are_left_out_and_reported(above, below, said, caplog):
    plain = understood(listed(HEADINGS + PEOPLE))
    assert not caplog.text
    assert understood(listed(HEADINGS + above + PEOPLE + below)) == plain and said in caplog.text


def test_heights_and_rates_may_have_units(caplog):
    plain = understood(listed(HEADINGS + PEOPLE))
    rows = "a.npz;P1;0;1,71 m;30 fps\nb.npz;Max;1;165 cm;50Hz\nc.npz;SD;1;1.8;25\n"
    assert understood(listed(HEADINGS + rows)) == plain
    assert caplog.text.count("height_m is converted from cm to m") == 1


def test_a_score_has_one_unit():
    def scores(heading, *cells):
        rows = "".join(f"{n}.npz,{n},{cell}\n" for n, cell in enumerate(cells))
        return [
            r.label for r in listed(f"path,subject,{heading}\n{rows}", label=heading, task="regression").recordings()
        ]

    assert scores("tug", "9.5 s", "12 seconds") == scores("tug_s", "9.5 s", "12") == ["9.5", "12"]
    for column in (("tug", "9.5 s", "900 ms"), ("tug", "9.5 s", "900"), ("tug (ms)", "9.5 s", "12 s")):
        with pytest.raises(PdnetError, match=r"m\.csv: the column 'tug.*' mixes units"):
            scores(*column)


def test_the_table_may_be_on_any_one_sheet(caplog):
    def workbook(*names):
        with pd.ExcelWriter("m.xlsx") as book:
            for name in names:
                text = "column;meaning\npath;file\nsubject;person" if name == "Notes" else HEADINGS + PEOPLE
                pd.read_csv(io.StringIO(text), sep=";").to_excel(book, sheet_name=name, index=False)
        return understood(Manifest(manifest=Path("m.xlsx")))

    assert workbook("Notes", "Cohort") == understood(listed(HEADINGS + PEOPLE)) and not caplog.text
    with pytest.raises(PdnetError, match=r"m\.xlsx: the sheets 'Old', 'New' each have the columns path, subject"):
        workbook("Notes", "Old", "New")
    assert workbook("Old", "New") and "only the first is read" in caplog.text


def test_real_koa_as_a_manifest_is_the_same_cohort(real_data):
    manifest_of(real_data / "koa_pd_nm").to_csv("m.csv", index=False)
    cohorts = (Manifest(manifest=Path("m.csv")), KoaPdNm(root=real_data / "koa_pd_nm"))
    ours, theirs = ([c.classes, *((r.id, r.subject, r.label, r.path) for r in c.recordings())] for c in cohorts)
    assert ours == theirs


def test_the_fingerprint_is_the_one_that_stored_runs_hold():
    cohort = listed("path,subject,label,session\na,1,0,x\nb,1,1,x\nc,2,,\n")
    assert cohort.fingerprint(cohort.recordings()) == "be01f786be7b3c2b"


def test_another_hand_is_other_data_but_a_stored_run_reads_no_hand_as_before():
    def read(heading, side, stored=False):
        Path("m.csv").write_text(f"path,subject,label,{heading}\nx.npz,1,0,{side}\ny.npz,2,1,left")
        cohort = Manifest(manifest=Path("m.csv"))
        cohort = with_rules_of_run(RunFolder(ROOT / "tests/stored/v2/ridge"), cohort) if stored else cohort
        return cohort.fingerprint(cohort.recordings()), cohort.side_of(cohort.recordings()[0])

    assert read("hand", "left") == read("hand", "L")
    assert read("hand", "left")[0] != read("hand", "right")[0]
    assert read("hand", "left", stored=True) == read("note", "left")
