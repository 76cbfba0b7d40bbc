import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest

from tests.support import pdnet, refusal

CONTENT = np.random.default_rng(0).bytes(50_000)


def archive(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as file:
        for name in names:
            file.writestr(name, CONTENT)
    return content.getvalue()


@pytest.fixture
def server(monkeypatch):
    """Serves `body`, and breaks off the first answer at `cut` bytes."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(self.headers.get("Range", "bytes=0-")[6:-1]) * self.server.ranges
            self.server.starts.append(start)
            self.send_response(206 if start else 200)
            self.send_header("Content-Length", len(self.server.body) - start)
            self.end_headers()
            self.wfile.write(self.server.body[start : self.server.cut])
            self.server.cut = None

    monkeypatch.setenv("no_proxy", "*")
    with HTTPServer(("127.0.0.1", 0), Handler) as made:
        made.starts, made.cut, made.ranges = [], None, True
        made.command = ("download", "remap", f"url=http://127.0.0.1:{made.server_port}/a.zip")
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        yield made
        made.shutdown()


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_resumes(server, ranges, capsys):
    server.body, server.cut, server.ranges = archive("top/Turning/a.csv", "top/._a.csv"), 30_000, ranges
    assert "the same command resumes it" in refusal(*server.command)
    pdnet(*server.command)
    assert server.starts == [0, 30_000 * ranges]
    assert {str(p): p.read_bytes() for p in Path("data").rglob("*.*")} == {"data/remap/Turning/a.csv": CONTENT}
    assert "CC BY 4.0" in capsys.readouterr().out
    assert "already exists" in refusal(*server.command)


def test_a_browsers_unfinished_download_is_kept(server):
    server.body, theirs = archive("top/a.csv"), Path("data/remap.zip.part")
    theirs.parent.mkdir()
    theirs.write_bytes(b"half of it")
    pdnet(*server.command)
    assert theirs.read_bytes() == b"half of it"


@pytest.mark.parametrize("name", ["../outside.csv", "top/..\\..\\outside.csv"])
def test_a_member_outside_the_folder_is_refused(server, name):
    server.body = archive("top/a.csv", name)
    assert "would lie outside the folder" in refusal(*server.command)
    assert not list(Path().rglob("*.csv"))
