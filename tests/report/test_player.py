import base64
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from pdnet import load_model, train
from pdnet.explain.timelines import Timeline
from pdnet.report.attributions import player
from tests.support import ONE, WALK, simulated_walk

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
NAME = "<script>window.ran=1</script><img src=x onerror=window.ran=1>"
PIXELS = """([left, width]) => {
  const canvas = document.querySelector("#player canvas");
  return canvas.getContext("2d").getImageData(left, 0, width, canvas.height - 24).data.join();
}"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A user's own cohort, as it is reported by default and with `explain.movement`."""
    folder, names = tmp_path_factory.mktemp("player"), [NAME, *(f"p{person}" for person in range(7))]
    rows = [
        {"pose": simulated_walk(person, passes=2).observed, "subject": name, "label": ("mild", "severe")[person % 2]}
        for person, name in enumerate(names)
    ]
    settings = [setting for setting in ONE if not setting.startswith("data.")]
    tested = {"test_subjects": [NAME, "p0"]}
    run = train(*settings, "explain=attribution", folds=tested, recordings=rows, output_dir=folder / "moving")
    shutil.copytree(run.path, folder / "default")
    run.explain("explain=attribution", "explain.movement=true")
    return folder


def embedded(page):
    return json.loads(re.search(r'<script type="application/json">(.*?)</script>', Path(page).read_text())[1])["people"]


def test_a_pose_is_packed_only_on_request():
    pose = np.random.default_rng(0).uniform(-1, 1, (30, len(WALK.joints), 2))
    lines, parts = {"a": Timeline({1: np.ones((30, len(WALK.joints) + 1))}, pose, 0.05)}, (*WALK.joints, "travel")
    (moving,), (still,) = (player(lines, WALK.layout, parts, movement)["people"] for movement in (True, False))
    np.testing.assert_allclose(np.frombuffer(base64.b64decode(moving["pose"]), "<i2") / 1000, pose.ravel(), atol=1e-3)
    assert still == moving | {"pose": None}


@pytest.mark.slow
def test_peoples_movement_is_embedded_only_on_request(runs):
    assert [person["pose"] for person in embedded(runs / "default/report.html")] == [None, None]
    assert not (runs / "default/explain/poses").exists()
    assert [bool(person["pose"]) for person in embedded(runs / "moving/report.html")] == [True, True]
    assert len(list((runs / "moving/explain/poses").glob("*.svg"))) == 2
    model, pose = load_model(runs / "default"), simulated_walk(20, passes=2).observed
    assert embedded(model.explain(pose).save("default"))[0]["pose"] is None
    assert embedded(model.explain(pose, movement=True).save("moving"))[0]["pose"]


@pytest.mark.skipif(not (CHROMIUM or os.environ.get("CI")), reason="Chromium is not installed")
@pytest.mark.parametrize("kind", ["default", "moving"])
@pytest.mark.slow
def test_the_player_in_chromium(runs, kind):
    report = Path(shutil.copy(runs / kind / "report.html", ".")).absolute()
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        choice, slider, clock = (page.locator(f"#player {tag}") for tag in ("select", "input", "output"))

        def shown(frame):
            """The skeleton's pixels, and the map's."""
            slider.fill(str(frame))
            return [hash(page.evaluate(PIXELS, span)) for span in ([0, 290], [420, 525])]

        expect(choice.locator("option")).to_contain_text([f"{NAME}, label mild", "p0, label severe"])
        body, chart = shown(30)
        expect(clock).to_have_text("1.50 s")
        later_body, later_chart = shown(45)
        expect(clock).to_have_text("2.25 s")
        assert later_body != body and later_chart != chart and shown(30) == [body, chart]

        choice.select_option(index=1)
        other_body, other_chart = shown(30)
        assert other_body != body and other_chart != chart
        seconds = simulated_walk(1, passes=2).observed.duration_s
        assert int(slider.get_attribute("max")) / WALK.fps == pytest.approx(seconds, abs=0.11)

        canvas = page.locator("#player canvas")
        canvas.click(position={"x": canvas.bounding_box()["width"] * (420 + 525 / 2) / 960, "y": 50})
        before = clock.inner_text()
        assert float(before.removesuffix(" s")) == pytest.approx(seconds / 2, abs=0.15)
        page.click("#player button")
        expect(clock).not_to_have_text(before)
        expect(page.locator("#player button")).to_have_text("Pause")

        assert ("holds nobody's movement" in page.inner_text("#player")) == (kind == "default")
        assert page.evaluate("window.ran") is None and not page.locator("img[src=x]").count()
        assert not errors and all(url == report.as_uri() or url.startswith("data:") for url in requests)
