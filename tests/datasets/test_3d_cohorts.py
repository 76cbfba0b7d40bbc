"""GIST and CARE-PD, on generated files in their layouts, and the sites of any cohort."""

import os
import pickle
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from pdnet import PdnetError, load_model, train
from pdnet.datasets.care_pd import CarePd
from pdnet.datasets.gist import Gist, read_gist
from pdnet.datasets.manifest import Manifest
from pdnet.io.pickles import read_pickle
from pdnet.skeleton import get_layout
from pdnet.training.folds import Folds
from tests.support import document, simulated_body

JOINTS = "h36m_3d_world_floorXZZplus_30f_or_longer"
QUICK = ("model=rocket", "model.backbone.repeats=1", "preprocess.max_windows=1", "folds.inner_k=2", "explain=none")


def write_gist(path, points, times):
    cells = np.dstack([np.tile(np.arange(25.0), (len(points), 1)), points]).reshape(len(points), -1)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.c_[times, cells], "%.6g", "\t")


def test_gist_through_a_wrapping_clock_and_broken_rows():
    points = np.random.default_rng(0).uniform(1, 2, (90, 25, 3))
    written = points.copy()
    written[10], written[20, 3], written[30, 4] = 0, np.nan, 1e200
    kept = np.r_[0:50, 49, 60:90]
    write_gist(path := Path("g/human2_stiff_legged13_SkeletonData5.csv"), written[kept], (58.5 + kept / 30) % 60)
    points[10], points[20, 3], points[30, 4], points[50:60] = np.nan, np.nan, np.nan, np.nan
    pose, (recording,) = read_gist(path), Gist(root="g").recordings()
    np.testing.assert_allclose(pose.keypoints, points, atol=0.02)
    assert (round(pose.fps), recording.subject, recording.label) == (30, "human2", "stiff_legged")
    np.savetxt(path, np.loadtxt(path)[:, ::-1], delimiter="\t")
    with pytest.raises(PdnetError, match=r"SkeletonData5.*numbered 0 to 24"):
        read_gist(path)


def test_real_kinect_joints_have_their_names(real_data):
    cohort = Gist(root=real_data / "gist")
    recordings = cohort.recordings()
    assert pd.Series([r.label for r in recordings]).value_counts().to_dict() == dict.fromkeys(cohort.classes, 160)
    pose, layout = cohort.read(next(r for r in recordings if r.label == "normal")), get_layout("kinect25")
    x, _, z = np.nanmedian(pose.keypoints, axis=0).T
    order = ("head_top", "upper_neck", "neck", "spine", "pelvis", "left_knee", "left_ankle", "left_big_toe")
    assert (np.diff(z[list(map(layout.joints.index, order))]) < 0).all()
    assert all(x[i] < x[layout.mirror[i]] for i, side in enumerate(layout.sides) if side == "left")
    assert (
        max(np.nanmedian(np.linalg.norm(pose.keypoints[:, a] - pose.keypoints[:, b], axis=1)) for a, b in layout.edges)
        < 0.5
    )


def write_care_pd(root=Path("care")):
    """Two cohorts with the same numbers for their people. One was filmed at 60 frames a second, and joblib saved it."""
    for offset, (cohort, fps) in enumerate((("BMCLab", 60), ("PD-GaM", 25))):
        joints, facts = {}, {}
        for person in range(4):
            body = (
                simulated_body(person + 4 * offset, fps)
                .to_layout("h36m17", allow_missing=True)
                .keypoints[..., [1, 2, 0]]
            )
            copies = {"_down0": body[::2], "_down1": body[1::2]} if fps == 60 else {"": body}
            joints |= {f"{person}__walk_1{end}": points for end, points in copies.items()}
            walk = {"pose": np.zeros((3, 72)), "fps": fps, "UPDRS_GAIT": np.int64(person % 2), "medication": None}
            facts[person] = {"walk_1": walk, "unscored": walk | {"UPDRS_GAIT": None}}
        (root / "h36m" / cohort).mkdir(parents=True)
        np.savez(root / "h36m" / cohort / JOINTS, **joints, **{"0__unscored": body})
        (root / f"{cohort}.pkl").write_bytes(pickle.dumps(facts))
        folds = {1: {"train": [2, 3], "eval": [0, 1]}, 2: {"train": [0, 1], "eval": [2, 3]}}
        (root / "folds/UPDRS_Datasets").mkdir(parents=True, exist_ok=True)
        (root / f"folds/UPDRS_Datasets/{cohort}_6fold_participants.pkl").write_bytes(pickle.dumps(folds))
    joblib.dump(pickle.loads((root / "BMCLab.pkl").read_bytes()), root / "BMCLab.pkl")
    return root


def test_care_pd_has_each_walk_once_at_its_rate():
    cohort = CarePd(root=write_care_pd())
    recordings = {recording.id: recording for recording in cohort.recordings()}
    assert len(recordings) == 10 and recordings["BMCLab_0__unscored"].label is None
    for name, person, fps in (("BMCLab_1__walk_1", 1, 30), ("PD-GaM_1__walk_1", 5, 25)):
        found = cohort.read(recordings[name])
        assert (found.fps, recordings[name].label) == (fps, "1")
        assert found.duration_s == pytest.approx(simulated_body(person).duration_s, abs=0.1)


@pytest.mark.parametrize("order", "CF")
def test_joblibs_arrays_are_read(order):
    content = {"a": np.arange(12.0).reshape(3, 4).copy(order), "b": [np.arange(5, dtype="i2"), "text"]}
    joblib.dump(content, "saved.pkl")
    np.testing.assert_equal(read_pickle(Path("saved.pkl")), content)


@pytest.mark.parametrize("kind", ["zlib", "gzip", "bz2", "xz", "lzma"])
def test_a_compressed_pickle_is_not_called_damaged(kind):
    joblib.dump({"a": np.arange(3)}, "saved.pkl", compress=kind)
    with pytest.raises(PdnetError, match=r"saved\.pkl.*compressed"):
        read_pickle(Path("saved.pkl"))


@pytest.mark.parametrize("name", ["PD-GaM.pkl", "folds/UPDRS_Datasets/BMCLab_6fold_participants.pkl"])
def test_care_pds_pickles_run_no_code(name):
    class Runs:
        def __reduce__(self):
            return os.mkdir, ("ran",)

    root = write_care_pd()
    (root / name).write_bytes(pickle.dumps({1: Runs()}))
    with pytest.raises(PdnetError, match=f"{name}.*would run"):
        CarePd(root=root).recordings()
    assert not Path("ran").exists()


@pytest.mark.slow
def test_care_pd_trains_in_its_published_folds_and_predicts_without_labels():
    root = write_care_pd()
    train("experiment=care_pd", f"data.root={root}", *QUICK, output_dir="run")
    assert document("run/folds.json")["folds"][0]["test"] == ["BMCLab_0", "BMCLab_1", "PD-GaM_0", "PD-GaM_1"]
    labelled = load_model("run").predict(root).table
    for path in root.rglob("*.pkl"):
        path.unlink()
    pd.testing.assert_frame_equal(load_model("run").predict(root).table, labelled)


@pytest.mark.slow
def test_each_site_is_left_out_and_reported():
    run = train(
        "experiment=care_pd", f"data.root={write_care_pd()}", "folds=leave_one_site_out", *QUICK, output_dir="run"
    )
    for fold, site in zip(document("run/folds.json")["folds"], ("BMCLab", "PD-GaM"), strict=True):
        assert [name.startswith(site) for name in fold["test"] + fold["train"] + fold["validation"]] == [True] * 4 + [
            False
        ] * 4
        rows, found = run.predictions.query(f"fold == {fold['index']}"), run.metrics["sites"][site]
        assert found["scores"]["accuracy"]["value"] == (rows["target"] == rows["prediction"]).mean()
        assert f"Site {site}, 4 people" in run.report.read_text() and f"Site {site}" in str(run)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "roles", "words"),
    [
        ("within", [("B", "BBB")] * 4, None),
        ("across", [("PPPP", "BBBB")], "across sites, with no local people"),
        ("leave_one_out", [("BBBB", "PPPP"), ("PPPP", "BBBB")], "across sites, with no local people"),
        ("adapted", [("BB", "BBPPPP")] * 2 + [("PP", "BBBBPP")] * 2, "across sites, with 2 local people"),
    ],
)
def test_each_of_care_pds_protocols_is_one_command(protocol, roles, words):
    """`roles` has the first letter of the cohort of each fold's test people, and of its other people."""
    run = train(f"experiment=care_pd_{protocol}", f"data.root={write_care_pd()}", *QUICK, "folds.k=2", output_dir="run")
    people = [(fold["test"], fold["train"] + fold["validation"]) for fold in document("run/folds.json")["folds"]]
    assert [tuple("".join(sorted(name[0] for name in role)) for role in fold) for fold in people] == roles
    for text in (str(run), run.report.read_text(), Path("run/model/README.md").read_text()):
        assert words in text if words else "across sites" not in text


def test_a_manifests_sites_are_tidied_and_do_not_change_what_the_cohort_is():
    Path("a.csv").write_text("path,subject,label\n1.npz,a,0\n2.npz,b,1\n3.npz,c,1\n")
    Path("b.csv").write_text("path,subject,label,Site\n1.npz,a,0,NA\n2.npz,b,1,na \n3.npz,c,1,NA\n")
    without, given = (Manifest(manifest=name) for name in ("a.csv", "b.csv"))
    assert {recording.conditions["site"] for recording in given.recordings()} == {"NA"}
    assert given.fingerprint(given.recordings()) == without.fingerprint(without.recordings())


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (None, "needs a `site` column"),
        ("xxxxxx", "at least two"),
        ("xyxyyy", "unlike a"),
        ([*"xxxyy", ""], "blank for e"),
    ],
)
def test_unclear_sites_are_refused(sites, message):
    with pytest.raises(PdnetError, match=message):
        Folds(protocol="leave_one_site_out").make([*"aabcde"], [*"010101"], sites=sites and pd.Series([*sites]))


def test_published_folds_that_name_other_people_are_refused():
    root = write_care_pd()
    folds = {1: {"train": ["00"], "eval": ["01"]}}
    (root / "folds/UPDRS_Datasets/BMCLab_6fold_participants.pkl").write_bytes(pickle.dumps(folds))
    with pytest.raises(PdnetError, match="it tests 01, and the walks are of 0, 1"):
        CarePd(root=root).recordings()
