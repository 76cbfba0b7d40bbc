from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.references import agreement_with_deng
from pdnet import PdnetError, write_keypoints
from pdnet.datasets.simulator.body import Taps, tap
from pdnet.datasets.ucsf import Ucsf
from pdnet.measures.deng import DengFeatures, metrics, segments
from pdnet.measures.tapping import measure_tapping
from tests.support import pdnet, simulated_walk, table


def tapped(fps=80, **options):
    rng = np.random.default_rng(0)
    hand, open_s = tap(Taps(**options), fps, rng)
    return replace(hand, keypoints=hand.keypoints + rng.normal(0, 0.0005, hand.keypoints.shape)), open_s


@pytest.mark.parametrize(("fps", "frequency", "amplitude"), [(80, 1.5, 0.04), (80, 5, 0.09), (30, 3, 0.06)])
def test_taps_have_their_times_amplitude_and_frequency(fps, frequency, amplitude):
    hand, open_s = tapped(fps, frequency_hz=frequency, amplitude_m=amplitude)
    found = measure_tapping(hand)
    np.testing.assert_allclose(found.open_s, open_s, atol=2 / fps)
    assert found.features["amplitude_mm_mean"] == pytest.approx(1000 * amplitude, rel=0.03)
    assert found.features["frequency_hz_mean"] == pytest.approx(frequency, rel=0.03)
    assert found.pauses == []


def test_planted_hesitations_and_freezes_are_counted():
    write_keypoints("hand.npz", tapped(decrement=0.4, pauses=((4, 0.3), (9, 2.0), (15, 0.5), (20, 1.2), (25, 0.4)))[0])
    pdnet("measure", "task=tapping", "input=hand.npz", "output=a.csv")
    row = table("a.csv").iloc[0]
    assert (row["taps"], row["interruptions"], row["freezes"]) == (30, 3, 2)
    assert row["longest_freeze_s"] == pytest.approx(2.0, abs=0.15)


def test_a_still_hand_has_no_taps():
    with pytest.raises(PdnetError, match="fewer than three taps"):
        measure_tapping(tapped(amplitude_m=0)[0])


def test_metrics_of_known_signals():
    sine = metrics(2 + np.sin(2 * np.pi * 3 * np.arange(150) / 30))
    expected = {
        "mean": 2,
        "sd": 0.5**0.5,
        "kurtosis": 1.5,
        "half_power_hz": 3,
        "power_2_to_4_hz": 1,
        "spectral_entropy": 0,
    }
    assert {name: sine[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    values = np.random.default_rng(0).exponential(size=200)
    assert (metrics(values)["mad"], metrics(values)["skewness"]) == pytest.approx(
        (stats.median_abs_deviation(values), stats.skew(values))
    )


def test_segments_keep_clear_of_invalid_frames_and_last_3_to_8_seconds():
    valid = np.ones(700, dtype=bool)
    valid[[80, 500]] = False
    assert segments(valid) == [slice(91, 290), slice(290, 490), slice(511, 700)]


def test_body_features_have_no_side_and_no_scale():
    body = simulated_walk(2, passes=1, camera_azimuth_deg=90, camera_distance_m=12).observed
    order = body.layout.mirror
    mirrored = replace(body, keypoints=body.keypoints[:, order] * [-3, 3], confidence=body.confidence[:, order])
    features = DengFeatures(part="body")
    np.testing.assert_allclose(features.prepare(mirrored).values, features.prepare(body).values, atol=0.02, rtol=0.01)


def test_real_labels_follow_the_code_book(real_data):
    visits = {r.id: r for r in Ucsf(root=real_data / "ucsf").recordings()}
    scores = {name: visits[name].conditions["clinical_score"] for name in ("31601_off", "20655_off", "21010_unknown")}
    assert scores == {"31601_off": "47", "20655_off": "32", "21010_unknown": ""}
    assert (visits["31601_off"].label, visits["20655_off"].label) == ("high", "low")
    gait = {r.id: r.label for r in Ucsf(root=real_data / "ucsf", target="3.10").recordings()}
    assert (gait["30605_off"], gait["30605_on"]) == ("high", None)


@pytest.mark.parametrize(
    ("part", "count", "median"), [pytest.param("body", 30, 0.6, marks=pytest.mark.slow), ("hand", 20, 0.8)]
)
def test_real_features_track_the_authors(real_data, part, count, median):
    agreement = agreement_with_deng(real_data, part, every=1 if part == "body" else 3)
    assert agreement.count() == count and agreement.median() > median
    assert agreement.filter(regex="_(mean|sd)").min() > 0.5  # a median alone would hide one wrong signal
