"""Turns where there are none, and the angles of each shipped method: python -m benchmarks.turns DATA OUT.json"""

import json
import logging
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

import pdnet
from benchmarks.events import read_all
from pdnet.datasets.koa_pd_nm import KoaPdNm
from pdnet.datasets.memory import InMemory
from pdnet.datasets.remap_turns import RemapTurns
from pdnet.measures.turning import turn_cues
from pdnet.transforms.base import Source, pose_of

CHOOSERS = ("Pt230", "Pt467", "Pt631", "Pt971")  # REMAP's people on whom the lifter and its measures were chosen
LIFTERS = ("simulated_lifter_v2",)


def listing(sources: Mapping[str, Source], lifter: str) -> list[int]:
    """In how many recordings `measure` lists a turn, and how many it measures."""
    found = []
    for source in sources.values():
        with suppress(pdnet.PdnetError):
            found.append(len(pdnet.measure(pose_of(source), task="turn", lifter=lifter)) > 0)
    return [sum(found), len(found)]


def angles(sources: Mapping[str, Source], lifter: str) -> pd.Series:
    return pdnet.load_model(lifter).predict_cohort(InMemory(sources=dict(sources))).table["prediction"]


def main(data: Path, output: Path) -> None:
    logging.disable(logging.WARNING)
    walkers, turners = KoaPdNm(root=data / "koa_pd_nm"), RemapTurns(root=data / "remap", focal_px=None)
    others = set(sorted({each.subject for each in walkers.recordings(labelled=False)})[1::2])
    held = {each.id for each in walkers.recordings(labelled=False) if each.subject in others}
    signs = {name: (source, turn_cues(pose_of(source))) for name, source in read_all(walkers).items() if name in held}
    walks = {name: source for name, (source, sign) in signs.items() if not (sign and sign.reversals)}
    turns = {name: source for name, source in read_all(turners).items() if not name.startswith(CHOOSERS)}
    results: dict[str, object] = {"choosers": CHOOSERS, "walkers": len(others)}
    for lifter in LIFTERS:
        whole = angles(walks, lifter)
        results[lifter] = {
            "walks": listing(walks, lifter),
            "turns": listing(dict(list(turns.items())[::3]), lifter),
            "walk_median_deg": whole.median(),
            "walks_over_45": [int((whole >= 45).sum()), len(whole)],
        }
    output.write_text(json.dumps(results, indent=1))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
