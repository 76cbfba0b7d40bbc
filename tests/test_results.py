import json
import shutil
from pathlib import Path

import pytest

from scripts.results import PARTS, claim, with_part
from scripts.runs import remove_stale
from tests.support import ROOT, document


@pytest.mark.parametrize("changed", [None, "folds.json", "metrics.json"])
def test_a_sweep_is_made_anew_if_other_code_started_or_scored_any_of_its_runs(tiny_run, changed):
    for name in "ab":
        shutil.copytree(tiny_run, f"sweep/{name}", ignore=shutil.ignore_patterns("explain", "folds"))
    if changed:
        content = document(f"sweep/b/{changed}")
        content.get("versions", content)["code"] = "other"
        Path("sweep/b", changed).write_text(json.dumps(content))
    remove_stale(Path("sweep"))
    assert Path("sweep").exists() == (changed is None)


def test_an_untrue_finding_stops_the_page():
    assert claim(2 > 1, "It wins.") == "It wins."
    with pytest.raises(SystemExit, match=r"no longer show this.*It wins"):
        claim(1 > 2, "It wins.")


@pytest.mark.parametrize("name", PARTS)
def test_only_the_generated_part_of_a_page_is_replaced(name):
    page = (ROOT / PARTS[name].page).read_text()
    before, marker, rest = page.partition(f"<!-- generated: {name} -->\n")
    assert with_part(page, name, "new \\1\n") == f"{before}{marker}new \\1\n{rest[rest.index('<!-- end -->') :]}"
