import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pdnet.datasets.pads import TASKS, Pads, read_pads
from pdnet.datasets.samples import prepare_samples
from pdnet.errors import PdnetError
from pdnet.measures.wrist_features import WristFeatures
from pdnet.transforms.wrists import WristSignals, WristTasks
from tests.wrists import CONDITIONS, TIMES, wrist_signals, write_pads

MOVEMENT = Path("pads/preprocessed/movement")


def samples(preparer=WristSignals, labelled=True, **options):
    cohort = Pads(root=Path("pads"), **options)
    return prepare_samples(cohort, preparer().suited_to(cohort), labelled)


def reasons(found, action="skipped"):
    return dict(found.notes[found.notes["action"] == action][["id", "reason"]].to_numpy())


def test_the_channels_are_tasks_then_wrists_then_sensors_then_axes():
    np.repeat(np.arange(132) / 100, 976).astype("<f4").tofile("001_ml.bin")
    found = read_pads(Path("001_ml.bin"))
    assert found.tasks[4] == "StretchHold"
    assert found.signals[4, 1, 1, 2, 0] == pytest.approx((4 * 12 + 6 + 3 + 2) / 100)


@pytest.mark.parametrize(
    ("against", "expected"),
    [
        ("healthy", {"PD": 2, "HC": 2}),
        ("other_disorders", {"PD": 2, "DD": 4}),
        ("essential_tremor", {"PD": 2, "ET": 2}),
        ("both", {"PD": 2, "HC": 2, "DD": 4}),
    ],
)
def test_each_comparison_has_its_own_people(against, expected):
    cohort = Pads(root=write_pads("pads", 8, CONDITIONS), against=against)
    assert Counter(recording.label for recording in cohort.recordings()) == expected
    assert cohort.classes[-1] == "PD" and set(cohort.classes) == set(expected)


@pytest.mark.parametrize("preparer", [WristSignals, WristFeatures])
def test_bad_files_are_skipped_and_listed(preparer):
    write_pads("pads", 14)
    whole = (MOVEMENT / "001_ml.bin").read_bytes()
    (MOVEMENT / "001_ml.bin").write_bytes(whole[:-4])
    (MOVEMENT / "002_ml.bin").write_bytes(b"")
    wrist_signals(3).astype(float).tofile(MOVEMENT / "003_ml.bin")
    (MOVEMENT / "004_ml.bin").write_bytes(np.random.default_rng(0).bytes(len(whole)))
    (MOVEMENT / "005_ml.bin").unlink()
    Path("pads/patients/patient_006.json").write_text("{")
    Path("pads/patients/patient_007.json").unlink()
    Path("pads/patients/patient_008.json").write_text(json.dumps({"condition": "PD?"}))
    (MOVEMENT / "009_ml.bin").write_bytes(bytes(len(whole)))
    expected = ["cut short", "found 0", "too long", "damaged", "no 005_ml.bin", "not JSON", "no label", "pd?", "no acc"]
    found = samples(preparer)
    assert list(found.table["id"]) == ["010", "011", "012", "013", "014"]
    for number, text in enumerate(expected, 1):
        assert text in reasons(found)[f"{number:03d}"]


def test_the_tasks_and_sensors_are_those_that_most_files_have():
    write_pads("pads", 3, tasks=TASKS[::2], accelerometers=False)
    wrist_signals(1).tofile(MOVEMENT / "001_ml.bin")
    chosen = WristSignals().suited_to(Pads(root=Path("pads")))
    assert (chosen.tasks, chosen.sensors) == (TASKS[::2], ("gyroscope",))
    assert samples().windows.shape == (3, 6, 2, 3, 976) and not len(samples().notes)


@pytest.mark.parametrize("preparer", [WristSignals, WristFeatures])
def test_signals_that_a_model_does_not_read_are_not_missing(preparer):
    write_pads("pads", 3, tasks=TASKS[::2], accelerometers=False)
    wrist_signals(1).tofile(MOVEMENT / "001_ml.bin")
    wrist_signals(2, tasks=TASKS[2::2], accelerometers=False).tofile(MOVEMENT / "002_ml.bin")
    assert samples(preparer).table["missing_share"].tolist() == pytest.approx([0, 1 / 6, 0])


def test_a_missing_task_is_warned_of_and_blank():
    write_pads("pads", 3)
    signals = wrist_signals(1)
    signals[6, 1, 1, 0, 500] = np.nan
    signals.tofile(MOVEMENT / "001_ml.bin")
    found, names = samples(WristFeatures), np.array(WristFeatures().suited_to(Pads(root=Path("pads"))).names)
    assert "DrinkGlas's gyroscope" in reasons(found, "warning")["001"]
    np.testing.assert_array_equal(np.isnan(found.windows[0]), np.char.startswith(names, "DrinkGlas_gyroscope"))


def test_labels_come_from_the_file_list_without_patients_and_are_not_needed_to_predict():
    write_pads("pads", 4)
    expected = Pads(root=Path("pads")).recordings()
    rows = pd.DataFrame([json.loads(path.read_text()) for path in sorted(Path("pads/patients").iterdir())])
    shutil.rmtree("pads/patients")
    with pytest.raises(PdnetError, match="no labels under pads"):
        samples()
    assert list(samples(labelled=False).table["id"]) == ["001", "002", "003", "004"]
    rows.astype({"id": int}).to_csv("pads/preprocessed/file_list.csv", index=False, sep=";", encoding="utf-16")
    assert Pads(root=Path("pads/preprocessed")).recordings() == expected


def test_features_know_a_tremor_and_do_not_know_its_side():
    options = WristFeatures(tasks=("StretchHold",), sensors=("gyroscope",))
    signals = wrist_signals(0) / 10
    signals[4, 0, 1, 0] += np.sin(2 * np.pi * 6 * TIMES)
    signals[4, 1, 1, 0] += 0.1 * np.sin(2 * np.pi * 6 * TIMES)
    left, right = (options.prepare(WristTasks(TASKS, each)).values[0] for each in (signals, signals[:, ::-1]))
    np.testing.assert_allclose(left, right, rtol=1e-5)
    found = {name.removeprefix("StretchHold_gyroscope_"): v for name, v in zip(options.names, left, strict=True)}
    assert found["steady_peak_hz"] == pytest.approx(6, abs=0.3)
    assert found["log_power_5_to_7_hz_asymmetry"] == pytest.approx(2, abs=0.01)
    assert found["log_power_5_to_7_hz"] == pytest.approx(np.log10(0.5 * 0.1), abs=0.05)


def test_the_real_release_is_read(real_data):
    cohort = Pads(root=real_data / "pads", against="essential_tremor")
    assert Counter(recording.label for recording in cohort.recordings()) == {"PD": 207, "ET": 21}
    assert cohort.usual_signals() == (tuple(task for task in TASKS if task[-1] != "2"), ("gyroscope",))
