import os
import re
import shutil
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect, sync_playwright

from pdnet import load_model, web, write_keypoints
from pdnet.settings import parse
from pdnet.transforms.read_options import ReadOptions
from pdnet.web import app
from tests.support import PDNET, pdnet, probabilities, simulated_walk

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")


@pytest.fixture
def client(learned_run, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    made = app.create_app(load_model(learned_run), app.Limits(max_upload_mib=1, max_queue=8))
    with TestClient(made, "http://127.0.0.1:8000") as opened:
        yield opened


def walk_file(person):
    write_keypoints(f"walks/{person}.npz", simulated_walk(person, seed=3, overlap=0).observed)
    return Path(f"walks/{person}.npz").read_bytes()


def outcome(client, response):
    while (job := client.get(f"/api/jobs/{response.json()['id']}").json())["status"] not in ("done", "failed"):
        time.sleep(0.02)
    return job


@pytest.mark.slow
def test_eight_uploads_at_once_each_get_their_own_result(client, learned_run):
    def send(content):
        return outcome(client, client.post("/api/jobs?name=same.npz", content=content))

    with ThreadPoolExecutor(8) as pool:
        jobs = list(pool.map(send, [walk_file(person) for person in range(8)]))
    pdnet("predict", f"model={learned_run}", "input=walks", "output=a.csv")
    np.testing.assert_allclose(
        [list(job["result"]["probabilities"].values()) for job in jobs], probabilities("a.csv"), atol=1e-6
    )
    compared = client.get("/api/compare", params={"off": jobs[2]["id"], "on": jobs[0]["id"]}).json()
    assert (compared["outcome"], compared["left_out"]) == ("cannot tell", [])  # its cohort has no repeats
    severity = probabilities("a.csv") @ np.arange(3)
    assert compared["change"] == pytest.approx(severity["0"] - severity["2"], abs=1e-5)
    assert [list(folder.iterdir()) for folder in Path().glob("pdnet-uploads-*")] == [[]]


def test_bad_uploads_get_a_message_and_leave_nothing(client):
    def refused(name, content, **more):
        response = client.post("/api/jobs", params={"name": name} | more, content=content)
        return response.status_code, response.json()["detail"]

    assert refused("a.npz", b"") == (422, "a.npz: the file is empty")
    too_large = (413, "a.mp4: the file is larger than the limit of 1 MiB")
    assert refused("a.mp4", bytes(2**20 + 1)) == refused("a.mp4", iter([bytes(2**20)] * 2)) == too_large
    assert "expected a file that ends in" in refused("a.exe", b"x")[1]
    assert "height_m" in refused("a.npz", b"x", height_m=170)[1]
    job = outcome(client, client.post("/api/jobs", params={"name": "../../a.npz"}, content=b"corrupt"))
    assert job["error"] == "a.npz: it is not an .npz archive, or it is cut short"
    assert not list(Path().rglob("*.npz")) + list(Path().rglob("*.mp4"))


def test_a_full_queue_says_so(client, monkeypatch):
    release, assess = threading.Event(), app.assess
    monkeypatch.setattr(app, "assess", lambda *given, **named: release.wait(30) and assess(*given, **named))
    codes = [client.post("/api/sample").status_code for _ in range(9)]
    release.set()
    assert codes == [202] * 8 + [429]


@pytest.mark.parametrize("headers", [{"Host": "other.invalid"}, {"Origin": "http://other.invalid"}, {"Origin": "null"}])
def test_other_sites_are_refused(client, headers):
    assert client.post("/api/sample", headers=headers).status_code == 403
    assert client.get("/", headers={"Origin": "http://127.0.0.1:8000"}).status_code == 200


@pytest.mark.skipif(not (CHROMIUM or os.environ.get("CI")), reason="Chromium is not installed")
@pytest.mark.slow
def test_the_page_in_chromium(learned_run):
    content, name = walk_file(2), "<img src=x onerror=alert(1)>.npz"
    pdnet("predict", f"model={learned_run}", "input=walks", "output=a.csv")
    with subprocess.Popen(
        [*PDNET, "serve", f"model={learned_run}", "port=0"], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
            assert "/api/jobs" in httpx.get(f"{address}/openapi.json", trust_env=False, timeout=60).json()["paths"]
            with sync_playwright() as driver:
                offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
                page = driver.chromium.launch(executable_path=CHROMIUM, args=[offline, "--no-proxy-server"]).new_page()
                requests, errors = [], []
                page.on("request", lambda request: requests.append(request.url))
                page.on("pageerror", lambda error: errors.append(error))
                page.goto(address)
                page.wait_for_selector("body[data-ready]")
                page.set_input_files("#file", {"name": name, "mimeType": "application/zip", "buffer": content})
                page.fill("[name=height_m]", "1.7")
                page.click("button.main")
                shown = [f"{100 * value:.1f}%" for value in probabilities("a.csv").iloc[0]]
                expect(page.locator(".probabilities td:last-child")).to_have_text(shown, timeout=60_000)
                expect(page.locator(".card h2")).to_have_text(f"1. {name}")
                expect(page.locator(".markers")).to_contain_text("speed (m/s)")
                with page.expect_download() as download:
                    page.click(".report")
                assert "&lt;img src=x" in Path(download.value.path()).read_text()
                page.click("#sample")
                page.click("#compare", timeout=60_000)
                expect(page.locator("#outcome")).to_contain_text("The score changed by")
                expect(page.locator("#left-out")).to_be_visible()  # the sample has no height
                assert not errors and all(url.startswith(address) for url in requests)
        finally:
            server.terminate()


def test_the_form_takes_the_size_of_the_picture():
    page = (Path(web.__file__).parent / "static/index.html").read_text()
    example = re.search(r'name="size_px" placeholder="such as (\w+)"', page)[1]
    assert parse(ReadOptions, {"size_px": example}, "upload").size_px == (1920, 1080)
